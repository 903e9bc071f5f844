"""Designs in which both linear models are wrong."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy.special import expit

from dowhy_amw import simulate

_ROWS_FOR_THE_TRUTH = 2_000_000


def normal(rng, n):
    """Return six independent standard normal covariates."""
    return rng.normal(size=(6, n))


def uniform(rng, n):
    """Return six independent covariates from 0 to 1."""
    return rng.random((6, n))


@dataclass(frozen=True)
class Design:
    """The logit of the score, and the mean outcome. Without ``noise`` the outcome is an event."""

    logit: Callable
    mean: Callable
    covariates: Callable = normal
    noise: float | None = 1.0

    def __call__(self, n: int = 1000, *, random_state: int) -> simulate.Simulation:
        """Draw a data set."""
        rng = np.random.default_rng(random_state)
        x = self.covariates(rng, n)
        a = rng.binomial(1, expit(self.logit(x)))
        mean = self.mean(x, a)
        y = rng.binomial(1, mean) if self.noise is None else rng.normal(mean, self.noise)
        names = [f"x{j}" for j in range(len(x))]
        frame = pd.DataFrame(x.T, columns=names).assign(a=a, y=y)
        return simulate.Simulation(frame, names, names, names, self.effects)

    @cached_property
    def effects(self) -> dict[str, float]:
        """The population's effects, by simulation."""
        x = self.covariates(np.random.default_rng(0), _ROWS_FOR_THE_TRUTH)
        effect, score = self.mean(x, 1) - self.mean(x, 0), expit(self.logit(x))
        return {"ate": float(effect.mean()), "att": float(effect @ score / score.sum())}


def _rule(x):
    return ((x[0] > 0.3) & (x[1] > -0.2)) | ((x[2] < -0.6) & (x[3] > 0))


def _hill(x):
    return np.exp(-((x[0] - 0.5) ** 2 + (x[1] + x[2]) ** 2 / 2) / 1.5)


# The flexible preset was developed on these.
DEVELOPED_ON = {
    "product": Design(
        lambda x: x[0] / 2 + x[1] * x[2], lambda x, a: x[0] + x[1] * x[2] + x[3] / 2 + a
    ),
    "Kang-Schafer": simulate.kang_schafer,
    "bent": partial(simulate.curved, strength=0.75, bend=0.75),
    "hill": Design(
        lambda x: 3 * _hill(x) - 1 + x[3] / 3, lambda x, a: 4 * _hill(x) + x[4] + a * (1 + x[0] / 2)
    ),
    "ripple": Design(
        lambda x: 1.5 * np.sin(np.pi * x[0] * x[1] * 2) + x[2] - 1,
        lambda x, a: 3 * np.sin(np.pi * x[0] * x[1] * 2) + 4 * (x[2] - 0.5) ** 2 + x[3] + a,
        uniform,
    ),
    "cycle": Design(
        lambda x: np.sin(2 * x[0] + x[1]) + x[2] / 2,
        lambda x, a: 1.5 * np.sin(2 * x[0] + x[1]) + x[2] + x[3] / 2 + a,
    ),
    "radius": Design(
        lambda x: 1.5 - np.sqrt(x[0] ** 2 + x[1] ** 2 + x[2] ** 2) + x[3] / 3,
        lambda x, a: 2 * np.sqrt(x[0] ** 2 + x[1] ** 2 + x[2] ** 2) + x[3] + a * (1 + x[4] / 2),
    ),
    "quotient": Design(
        lambda x: (x[0] + 0.2) / (x[1] + 0.3) - 1 - x[2],
        lambda x, a: 2 * (x[0] + 0.2) / (x[1] + 0.3) + x[2] * x[3] + a,
        uniform,
        0.5,
    ),
    "rule, event": Design(
        lambda x: 1.8 * _rule(x) - 0.8 + x[4] / 3,
        lambda x, a: expit(1.8 * _rule(x) - 1.2 + x[5] / 2 + a / 2),
        noise=None,
    ),
}


def _bodies(rng, n):
    """Height in metres, weight in kilograms, age, a skewed lab value, and two correlated scores."""
    z = rng.normal(size=(6, n))
    body = [1.7 + 0.1 * z[0], 75 * np.exp(0.1 * z[0] + 0.17 * z[1]), 55 + 12 * z[2]]
    return np.array([*body, np.exp(0.6 * z[3] + 0.2 * z[2]), z[4], 0.6 * z[4] + 0.8 * z[5]])


def _mass(x):
    return np.abs(x[1] / x[0] ** 2 - 24) / 4


def _to_a_clinic(x):
    clinics = np.array([[0.2, 0.3], [0.8, 0.25], [0.55, 0.8]])
    return np.min([np.hypot(x[0] - east, x[1] - north) for east, north in clinics], axis=0)


def _season(x):
    return np.cos(2 * np.pi * x[0]) * (0.5 + x[1]) + np.sin(4 * np.pi * x[2]) / 2


def _saddle(x):
    return np.tanh(x[0] * x[1] + x[2] ** 2 / 2 - 0.5)


def _two_of_four(x):
    return np.sum([x[0] > 0.5, x[1] < -0.3, np.abs(x[2]) > 1, x[3] + x[4] > 0.7], axis=0) >= 2


def _ring(x):
    return np.exp(-2 * (np.hypot(x[0], x[1]) - 1.2) ** 2)


def _wide(rng, n):
    """Twenty-five correlated covariates."""
    return 0.85 * rng.normal(size=(25, n)) + 0.5 * rng.normal(size=n)


def _worst(x):
    return x[:4].max(axis=0)


def _share(x):
    return np.exp(x[0]) / np.exp(x[:3]).sum(axis=0)


def _angle(x):
    return np.cos(3 * np.arctan2(x[1], x[0]))


# Harder shapes, which it was also developed on.
DEVELOPED_ON |= {
    "body mass": Design(
        lambda x: 0.8 * _mass(x) - 1 + (x[2] - 55) / 24 + np.log(x[3]) / 2,
        lambda x, a: (
            1.5 * _mass(x) + np.log(x[3]) * x[2] / 55 + x[5] / 2 + a * (0.5 + _mass(x) / 2)
        ),
        _bodies,
    ),
    "nearest clinic": Design(
        lambda x: 1.3 - 6 * _to_a_clinic(x) + x[2] - 0.5,
        lambda x, a: 7 * _to_a_clinic(x) + x[2] + x[3] + a,
        uniform,
    ),
    "seasons": Design(
        lambda x: _season(x) + x[3] - 0.5,
        lambda x, a: 1.2 * _season(x) + x[4] + a * (0.5 + x[1]),
        uniform,
    ),
    "saddle": Design(
        lambda x: 1.3 * _saddle(x) + x[3] / 2, lambda x, a: 2 * _saddle(x) + x[3] + x[4] / 2 + a
    ),
    "two of four": Design(
        lambda x: 1.6 * _two_of_four(x) - 0.8, lambda x, a: 1.5 * _two_of_four(x) + x[5] / 2 + a
    ),
    "ring, event": Design(
        lambda x: 2 * _ring(x) - 1.2 + x[2] / 2,
        lambda x, a: expit(2.2 * _ring(x) - 2 + x[3] / 2 + a / 2),
        noise=None,
    ),
    "worst of four, wide": Design(
        lambda x: _worst(x) - 1 + x[4:14].sum(axis=0) / 15,
        lambda x, a: 1.5 * _worst(x) + x[8:20].sum(axis=0) / 6 + a,
        _wide,
    ),
    "share": Design(
        lambda x: 8 * (_share(x) - 0.4) ** 2 - 0.5 + x[3] / 2,
        lambda x, a: np.exp(2 * _share(x)) + x[3] / 2 + a * (0.5 + _share(x)),
    ),
    "pinwheel": Design(lambda x: _angle(x) + x[2] / 2, lambda x, a: _angle(x) + x[2] + a),
}


def _kidney(x):
    """Clearance, as in the formula of Cockcroft and Gault, from age, weight and a lab value."""
    return np.log((140 - x[2]).clip(min=10) * x[1] / (72 * x[3])) - 4.4


def _low(x):
    return np.logaddexp(0, -3 * _kidney(x)) / 2


def _two_peaks(x):
    return sum(
        np.exp(-((x[0] - p) ** 2 + (x[1] - q) ** 2) / 0.06) for p, q in ((0.3, 0.7), (0.7, 0.3))
    )


def _gap(x):
    return np.sqrt((x[0] - x[1]) ** 2 + (x[2] - x[3]) ** 2)


def _tide(x):
    return np.sin(2 * np.pi * (x[0] + x[1] ** 2))


def _triage(x):
    return np.where(x[0] > 0.4, x[1] > -0.5, (x[2] > 0.3) & (x[3] < 0.5))


def _saturated(x):
    dose, half = np.exp(x[0] / 2), np.exp(x[1] / 2)
    return dose**2 / (dose**2 + half**2) * (1 + np.tanh(x[2]))


def _valley(x):
    return np.exp(-((x[1] - x[0] ** 2 / 2 + 0.5) ** 2))


def _band(x):
    return np.abs(x[0] + x[1] - x[2] / 2) < 0.9


def _high_risk(x):
    return 0.9 * x[0] + 0.6 * x[1] - 0.5 * x[2] + 0.3 * x[3] + 0.3 * x[4] > 0.6


def _wedge(x):
    return (x[0] + x[1] / 2 > 0) & (x[2] - 0.7 * x[3] < 0.5)


# The edge search was developed on these.
DEVELOPED_ON |= {
    "triage": Design(
        lambda x: 1.6 * _triage(x) - 0.8 + x[4] / 3, lambda x, a: 1.5 * _triage(x) + x[5] / 2 + a
    ),
    "slanted band": Design(
        lambda x: 1.2 * _band(x) - 0.6 + x[3] / 3, lambda x, a: 1.2 * _band(x) + x[3] + a
    ),
    "risk score": Design(
        lambda x: 1.8 * _high_risk(x) - 0.8 + x[5] / 3,
        lambda x, a: 1.5 * _high_risk(x) + x[0] / 2 + x[5] / 2 + a,
    ),
    "wedge": Design(
        lambda x: 1.8 * _wedge(x) - 0.8 + x[5] / 3, lambda x, a: 1.5 * _wedge(x) + x[4] / 2 + a
    ),
}


def _obese(x):
    return x[1] / x[0] ** 2 > 30


def _tier(x):
    return np.digitize(x[2] - 0.8 * x[7] + 0.5 * x[11] + 0.4 * x[19], [-0.8, 1.0])


def _eligible(x):
    return x[0] + 0.5 * x[1] + 0.8 * x[2] > 1.3


def _in_town(x):
    return np.hypot(x[0] - 0.45, x[1] - 0.55) < 0.35


DEVELOPED_ON |= {
    "two peaks": Design(
        lambda x: 2 * _two_peaks(x) - 1.2 + x[2],
        lambda x, a: 2.5 * _two_peaks(x) + x[3] + a * (0.5 + x[2]),
        uniform,
    ),
}
# Held out. The last four are made to break the edge search.
HELD_OUT = {
    "clearance": Design(
        lambda x: 1.5 * _low(x) - 0.8 + x[4] / 3, lambda x, a: 2 * _low(x) + x[5] / 2 + a, _bodies
    ),
    "distance apart": Design(
        lambda x: 1.2 - 0.7 * _gap(x) + x[4] / 3, lambda x, a: _gap(x) + x[4] / 2 + x[5] + a
    ),
    "tide": Design(
        lambda x: _tide(x) + x[2] - 0.5, lambda x, a: _tide(x) + 2 * x[3] * x[2] + a, uniform
    ),
    "saturation": Design(
        lambda x: 1.5 * _saturated(x) - 1 + x[3] / 3,
        lambda x, a: 2.5 * _saturated(x) + x[4] / 2 + a * (0.5 + _saturated(x)),
    ),
    "valley, event": Design(
        lambda x: 1.8 * _valley(x) - 1 + x[2] / 3,
        lambda x, a: expit(2 * _valley(x) - 1.8 + x[3] / 2 + a / 2),
        noise=None,
    ),
    "obesity": Design(
        lambda x: 1.6 * _obese(x) - 0.6 + x[4] / 3,
        lambda x, a: 1.4 * _obese(x) + x[2] / 24 + x[5] / 2 + a,
        _bodies,
    ),
    "tiers, wide": Design(
        lambda x: _tier(x) - 1 + x[0] / 3, lambda x, a: _tier(x) + x[:6].sum(axis=0) / 4 + a, _wide
    ),
    "eligibility, event": Design(
        lambda x: 1.8 * _eligible(x) - 0.8 + x[3] / 2,
        lambda x, a: expit(1.6 * _eligible(x) - 1.5 + x[4] + a / 2),
        uniform,
        None,
    ),
    "town limits": Design(
        lambda x: 1.5 * _in_town(x) - 0.8 + x[2] / 2,
        lambda x, a: 1.3 * _in_town(x) + x[3] + a,
        uniform,
    ),
}
