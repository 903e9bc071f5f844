"""Designs with poor overlap in which each row's effect is known.

Unless a design says otherwise, it has eight standard normal covariates, an index
i = (x0 - x1 + x2 / 2) / 1.5, a logit of 3 i, and noise with a standard deviation of 0.6.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.public_data import Case


def index(x):
    """Return the standardised combination of covariates that drives the treatment."""
    return (x[0] - x[1] + x[2] / 2) / 1.5


def _normal(rng, n):
    return rng.normal(size=(8, n))


@dataclass(frozen=True)
class Design:
    """The mean outcome under control, and the effect. Without ``noise`` the outcome is an event."""

    baseline: Callable
    effect: Callable
    logit: Callable = lambda x: 3 * index(x)
    covariates: Callable = _normal
    noise: float | None = 0.6

    def __call__(self, n: int, seed: int) -> Case:
        """Draw a data set, whose truth is the population's."""
        rng = np.random.default_rng(seed)
        x = self.covariates(rng, n)
        a, effects = rng.binomial(1, expit(self.logit(x))), self.effect(x) * np.ones(n)
        mean = self.baseline(x) + a * effects
        y = rng.binomial(1, mean) if self.noise is None else rng.normal(mean, self.noise)
        names = [f"x{j}" for j in range(len(x))]
        return Case(pd.DataFrame(x.T, columns=names).assign(a=a, y=y), names, self.truth, effects)

    @cached_property
    def truth(self) -> dict[str, float]:
        """The population's effects, by simulation."""
        x = self.covariates(np.random.default_rng(0), 1_000_000)
        effects, score = self.effect(x) * np.ones(x.shape[1]), expit(self.logit(x))
        return {"ate": float(effects.mean()), "att": float(effects @ score / score.sum())}


def _wave(x):
    return np.sin(2 * index(x)) + x[3] / 2


def _line(x):
    return index(x) + x[3] / 2


# The joint model was developed on these.
DEVELOPED_ON = {
    "constant, wavy baseline": Design(_wave, lambda x: 1),
    "constant, linear baseline": Design(_line, lambda x: 1),
    "a step": Design(_wave, lambda x: 1 + (x[4] > 0)),
    "a slope": Design(lambda x: index(x) ** 2 / 2 + np.abs(x[3]), lambda x: 1 + x[0] / 3),
    "a kink in the tail": Design(_line, lambda x: 1 + 1.5 * np.maximum(index(x) - 0.5, 0)),
}
