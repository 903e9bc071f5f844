"""Simulated cohorts with a known effect on a time to an event."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

HORIZON = 4.0


def _usual_rate(d, a):
    return 0.2 * np.exp(d.x / 2 - a / 2)


def _bent_rate(d, a):
    return _usual_rate(d, a) * np.exp(0.4 * d.x**2)


def _closing_date(rng, d):
    return 6 - d.entry


@dataclass(frozen=True, eq=False)
class Cohort:
    """The event's rate, the end of follow-up, a competing rate, and the options that it needs."""

    rate: Callable = _usual_rate
    end: Callable = _closing_date
    competing: Callable = lambda d, a: 1e-12
    options: dict = field(default_factory=dict)

    def __call__(self, n: int, seed: int) -> pd.DataFrame:
        """Draw times y. The status is 1 for the event, 2 for a competing one and 0 if censored."""
        rng = np.random.default_rng(seed)
        d = _people(rng, n)
        times = [
            self.end(rng, d),
            *(rng.exponential(size=n) / own(d, d.a) for own in (self.rate, self.competing)),
        ]
        return d.assign(y=np.min(times, axis=0), status=np.argmin(times, axis=0))

    def arguments(self, n: int, seed: int) -> dict:
        """Return a data set with the arguments that analyse it."""
        shared = {"covariates": ["x", "entry"], "event": "status", "horizon": HORIZON}
        return {"frame": self(n, seed), **shared, **self.options}


def _people(rng, n):
    d = pd.DataFrame({"x": rng.normal(size=n), "entry": rng.uniform(0, 5, n)})
    d = d.assign(site=rng.integers(2, size=n), score=expit(d.x / 2 + (d.entry - 2.5) / 2))
    return d.assign(a=rng.binomial(1, d.score))


COHORTS = {
    "closing date": Cohort(),
    "wrong hazard": Cohort(
        _bent_rate,
        lambda rng, d: rng.exponential(6 * np.exp(-0.6 * d.x)),
    ),
    "wrong hazard, no censoring": Cohort(
        _bent_rate, lambda rng, d: 1e9 * rng.exponential(size=len(d))
    ),
    "wrong censoring": Cohort(end=lambda rng, d: rng.exponential(12 / (0.5 + (d.x + 0.5) ** 2))),
    "strata": Cohort(
        lambda d, a: _usual_rate(d, a) * np.exp(a * d.site - d.site / 2 - a / 2),
        lambda rng, d: rng.exponential(np.where(d.site, 4, 30)),
        options={"exact": "site"},
    ),
    "competing events": Cohort(
        end=lambda rng, d: np.minimum(8 - d.entry, rng.exponential(10 * np.exp(-d.x / 2))),
        competing=lambda d, a: 0.12 * np.exp(0.3 * d.x + 0.4 * a),
        options={"event_value": 1},
    ),
}


@cache
def truth(name: str, measure: str, target: str) -> float:
    """Return the population's effect, from the formulas for constant rates."""
    d, cohort, means = _people(np.random.default_rng(0), 1_000_000), COHORTS[name], []
    for a in (0, 1):
        total = cohort.rate(d, a) + cohort.competing(d, a)
        share, ended = cohort.rate(d, a) / total, -np.expm1(-total * HORIZON)
        means.append(share * (ended if measure == "risk" else ended / total - HORIZON))
    return float(np.average(means[1] - means[0], weights=d.score if target == "att" else None))
