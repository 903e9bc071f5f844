"""Dropout and censoring where both of their linear models are wrong.

Run ``python -m benchmarks.gaps``. It resumes where it stopped.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.harness import study

NAMES, HORIZON = ["x0", "x1", "x2"], 2.0


def _people(rng, n):
    x = rng.normal(size=(3, n))
    return x, rng.binomial(1, expit(x[0] / 2 - x[2] / 3))


@dataclass(frozen=True)
class Dropout:
    """The mean outcome, and the chance that it is missing."""

    mean: Callable
    missing: Callable

    def arguments(self, n: int, seed: int) -> dict:
        """Return a data set with the arguments that analyse it."""
        rng = np.random.default_rng(seed)
        x, a = _people(rng, n)
        y = np.where(rng.random(n) < self.missing(x, a), np.nan, rng.normal(self.mean(x, a)))
        frame = pd.DataFrame(x.T, columns=NAMES).assign(a=a, y=y)
        return {"frame": frame, "covariates": NAMES, "missing_outcomes": "weight"}

    @property
    def truth(self) -> float:
        """The ATE."""
        x, _ = _people(np.random.default_rng(0), 1_000_000)
        return float(np.mean(self.mean(x, 1) - self.mean(x, 0)))


@dataclass(frozen=True)
class Censored:
    """The event's rate, that of censoring, and the power of time in the cumulative hazards."""

    rate: Callable
    censoring: Callable
    power: Callable = lambda x: 1.0

    def arguments(self, n: int, seed: int) -> dict:
        """Return a data set with the arguments that analyse it."""
        rng = np.random.default_rng(seed)
        x, a = _people(rng, n)
        rates = np.array([self.rate(x, a), self.censoring(x, a)])
        event, lost = (rng.exponential(size=(2, n)) / rates) ** (1 / self.power(x))
        frame = pd.DataFrame(x.T, columns=NAMES)
        frame = frame.assign(a=a, y=np.minimum(event, lost), died=event < lost)
        return {"frame": frame, "covariates": NAMES, "event": "died", "horizon": HORIZON}

    @property
    def truth(self) -> float:
        """The difference in risk."""
        x, _ = _people(np.random.default_rng(0), 1_000_000)
        control, treated = (np.exp(-self.rate(x, a) * HORIZON ** self.power(x)) for a in (0, 1))
        return float(np.mean(control - treated))


DEVELOPED_ON = {
    "dropout at both ends": Dropout(
        lambda x, a: a * x[0] ** 2 + x[0], lambda x, a: np.minimum(0.9, expit(x[0] ** 2 - 1.5))
    ),
    "dropout by a product": Dropout(
        lambda x, a: a + 1.5 * x[0] * x[1] + x[2],
        lambda x, a: 0.1 + 0.6 * a * expit(2 * x[0] * x[1]),
    ),
    "censoring at both ends": Censored(
        lambda x, a: 0.2 * np.exp(1.6 * (np.abs(x[0]) > 1)),
        lambda x, a: 0.05 + 0.9 * a * (np.abs(x[0]) > 1),
    ),
}
HELD_OUT = {
    "dropout in a ring": Dropout(
        lambda x, a: a * (1 + x[2] / 2) + 2 * np.exp(-(x[0] ** 2 + x[1] ** 2) / 2),
        lambda x, a: 0.1 + 0.65 * (1 - a) * np.exp(-(x[0] ** 2 + x[1] ** 2) / 2),
    ),
    "censoring by a rule": Censored(
        lambda x, a: 0.15 * np.exp(1.5 * ((x[0] > 0) == (x[1] > 0)) - a / 2),
        lambda x, a: 0.05 + 0.8 * (1 - a) * ((x[0] > 0) == (x[1] > 0)),
    ),
    "hazards that cross": Censored(
        lambda x, a: 0.3 * np.exp(0.8 * np.cos(2 * x[1]) - 0.3 * a),
        lambda x, a: 0.08 + 0.6 * a * expit(3 * np.cos(2 * x[1])),
        lambda x: np.where(x[2] > 0, 1.6, 0.7),
    ),
}
DESIGNS = DEVELOPED_ON | HELD_OUT


def analyse(cell: str, seed: int) -> pd.DataFrame:
    """Return the ATE under both presets."""
    design = DESIGNS[cell]
    return pd.DataFrame(
        study.measure(preset, design.truth, seed, **design.arguments(3000, seed), preset=preset)
        for preset in ("flexible", "robust")
    )


def main() -> None:
    """Print the bias and the coverage."""
    runs = study.run("gaps", analyse, DESIGNS, study.data_sets(__doc__, 30))
    study.show("Both linear models of the gap wrong", study.digest(runs))


if __name__ == "__main__":
    main()
