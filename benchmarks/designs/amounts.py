"""Designs of amounts, counts and events, in which each row's effect is known.

Each has six covariates. Unless it says otherwise they are standard normal, and treatment goes by
a logit of x0 - x1 / 2, where x0 is the main cause of the outcome.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from benchmarks.designs.public_data import Case


def spending(rng, mean):
    """Draw amounts of which 70% are zero."""
    return rng.binomial(1, 0.3, len(mean)) * rng.gamma(2, mean / 0.6)


def sizes(rng, mean):
    """Draw log-normal amounts."""
    return mean * rng.lognormal(-0.5, 1, len(mean))


def counts(rng, mean):
    """Draw negative binomial counts."""
    return rng.poisson(rng.gamma(2, mean / 2))


def events(rng, mean):
    """Draw zeros and ones."""
    return rng.binomial(1, mean)


def _normal(rng, n):
    return rng.normal(size=(6, n))


def _randomised(x):
    return 0 * x[0]


@dataclass(frozen=True)
class Amounts:
    """The mean outcome under control, that under treatment given it, and how to draw outcomes."""

    untreated: Callable
    treated: Callable
    draw: Callable
    rows: int = 4000
    logit: Callable = lambda x: x[0] - x[1] / 2
    covariates: Callable = _normal

    def __call__(self, seed: int) -> tuple[Case, np.ndarray]:
        """Draw a data set, and return each row's baseline too."""
        rng = np.random.default_rng(seed)
        x = self.covariates(rng, self.rows)
        untreated = self.untreated(x)
        treated = self.treated(untreated, x)
        a = rng.binomial(1, expit(self.logit(x)))
        y = self.draw(rng, np.where(a, treated, untreated))
        return Case.of(pd.DataFrame(x.T).add_prefix("x"), a, y, treated - untreated), untreated


def _growing(x):
    return np.exp(2 + x[0])


def _visits(x):
    return np.exp(0.7 * x[0] + 0.4 * x[2] * (x[3] > 0))


def _odds_times(ratio):
    return lambda risk, x: expit(logit(risk) + np.log(ratio))


DEVELOPED_ON = {
    "spending, a lift of 30%, randomised": Amounts(
        _growing, lambda m, x: 1.3 * m, spending, logit=_randomised
    ),
    "sizes, a cut of 25%": Amounts(
        lambda x: np.exp(0.8 * x[0] + np.sin(x[2])), lambda m, x: 0.75 * m, sizes
    ),
    "counts, a lift of 50%": Amounts(_visits, lambda m, x: 1.5 * m, counts),
    "counts, a lift that varies": Amounts(
        _visits, lambda m, x: m * np.exp(0.3 + 0.3 * x[4]), counts
    ),
    "a rare event, an odds ratio, randomised": Amounts(
        lambda x: expit(x[0] - 4.8), _odds_times(1.8), events, 8000, _randomised
    ),
    "a common event, an odds ratio": Amounts(
        lambda x: expit(1.5 * x[0] + x[2] - 1), _odds_times(2.5), events
    ),
    "spending, no effect": Amounts(_growing, lambda m, x: m, spending),
    "counts, a constant difference": Amounts(_visits, lambda m, x: m + 0.5, counts),
    "an event, a constant difference": Amounts(
        lambda x: 0.6 * expit(2 * x[0] - 1), lambda m, x: m + 0.1, events
    ),
    "sizes, a difference in one group": Amounts(
        lambda x: np.exp(0.7 * x[0]), lambda m, x: m + 0.8 * (x[4] > 0.5), sizes
    ),
}
HELD_OUT = {
    "claims on skewed covariates, a lift of 20%": Amounts(
        lambda x: 1 + 2 * x[0] + x[2] * (x[3] > 1),
        lambda m, x: 1.2 * m,
        sizes,
        logit=lambda x: np.log(x[0]) - np.log(x[1]) / 2,
        covariates=lambda rng, n: rng.lognormal(size=(6, n)),
    ),
    "visits that peak, halved": Amounts(
        lambda x: 0.3 + 4 * np.exp(-((x[0] - 0.5) ** 2)) * expit(2 * x[2]),
        lambda m, x: m / 2,
        counts,
        2000,
    ),
    "deaths, a risk ratio of 0.6": Amounts(
        lambda x: expit(1.2 * x[0] + 0.5 * np.abs(x[2]) - 3), lambda m, x: 0.6 * m, events, 8000
    ),
    "spending on skewed covariates, a constant difference": Amounts(
        lambda x: 2 + 3 * np.sqrt(x[0]) * x[2],
        lambda m, x: m + 1.5,
        spending,
        logit=lambda x: np.log(x[0]),
        covariates=lambda rng, n: rng.exponential(size=(6, n)),
    ),
}
