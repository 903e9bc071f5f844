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

from benchmarks.designs.public_data import Case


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


def _skewed(rng, n):
    """Return a skewed amount, an age, two flags and four correlated scores."""
    z = rng.normal(size=(8, n))
    flags = 1.0 * (z[2:4] > [[0], [0.7]])
    return np.vstack([np.exp(z[0] / 1.5), 50 + 12 * z[1], flags, 0.8 * z[4:] + 0.6 * z[0]])


def _need(x):
    return 2.5 * np.log(x[0]) + (x[1] - 50) / 8 + x[2] - 0.8


def _wide(rng, n):
    return 0.9 * rng.normal(size=(30, n)) + 0.45 * rng.normal(size=n)


# Held out.
HELD_OUT = {
    "no effect, skewed covariates": Design(
        lambda x: np.sqrt(x[0]) * x[1] / 25 + np.cos(2 * x[4]), lambda x: 0, _need, _skewed
    ),
    "nearly constant, 30 covariates": Design(
        lambda x: np.tanh(x[0] + x[1]) + x[2:12].sum(axis=0) / 5,
        lambda x: 0.8 + x[5] / 20,
        lambda x: x[:4].sum(axis=0) / 1.5,
        _wide,
        1.0,
    ),
    "constant, an event": Design(
        lambda x: 0.1 + 0.5 * expit(2 * x[0] * x[1] + x[2]),
        lambda x: 0.15,
        lambda x: 1.5 * index(x),
        noise=None,
    ),
    "a product": Design(_wave, lambda x: 1 + x[5] * x[6] / 2),
    "fades with age, in one group": Design(
        lambda x: np.log(x[0]) + x[1] / 20,
        lambda x: 2 * x[2] * expit((50 - x[1]) / 6),
        _need,
        _skewed,
    ),
}


def _beyond(x, start):
    return np.maximum(index(x) - start, 0)


# The effect changes where one arm is scarce: at an index of 0.5 a fifth are controls, and at 1.5
# one in a hundred. The hinges in the score were developed on these.
BENT = {
    "bends at both ends": Design(_wave, lambda x: 1 + np.maximum(np.abs(index(x)) - 0.5, 0) ** 2),
    "reverses": Design(_line, lambda x: 1 - 2.5 * _beyond(x, 0.6)),
    "jumps": Design(_wave, lambda x: 1 + 1.5 * (index(x) > 1)),
    "grows with need": Design(
        lambda x: np.log(x[0]) + x[1] / 20,
        lambda x: np.logaddexp(0, _need(x) - 1.5) / 2,
        _need,
        _skewed,
    ),
}
# Held out, and made to break it.
STARTS_INSIDE = {
    "vanishes at low scores": Design(
        lambda x: np.tanh(2 * index(x)) + x[4] / 2, lambda x: 1.5 * expit(4 * (index(x) + 0.8))
    ),
    "harms the frail": Design(
        lambda x: np.sqrt(x[0]) + np.cos(x[4]),
        lambda x: 0.8 - 0.5 * np.maximum(_need(x) - 1, 0),
        _need,
        _skewed,
    ),
    "doubles past a threshold": Design(
        lambda x: x[0] / 2 + x[1] ** 2 / 3,
        lambda x: 1 + (x[0] > 0.7),
        lambda x: 2.5 * x[0] + x[2] / 2,
        noise=1.0,
    ),
    "a peak in the tail": Design(
        _line,
        lambda x: 0.5 + 1.5 * np.exp(-2 * (index(x) - 1.2) ** 2),
        lambda x: 2.5 * index(x) - 0.5,
    ),
    "accelerates, an event": Design(
        lambda x: 0.1 + 0.2 * expit(index(x) + x[3]),
        lambda x: 0.6 * expit(3 * (index(x) - 1)),
        noise=None,
    ),
}
STARTS_OUTSIDE = {
    "jumps out of sight": Design(
        lambda x: _line(x) - 3 * (index(x) > 1.5),
        lambda x: 1 + 3 * (index(x) > 1.5),
        lambda x: 5 * index(x),
    ),
}
