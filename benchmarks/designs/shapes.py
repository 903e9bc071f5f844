"""Designs with a known effect, beyond those in ``dowhy_amw.simulate``.

Unless a design says otherwise, it has five independent standard normal covariates, an index
t = (2 x1 + x2 - x3 + x4) / √7, and a logit that is linear in t, so the built-in score is right.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import causaldata
import numpy as np
import pandas as pd
from scipy.special import expit

from dowhy_amw.simulate import Simulation

NAMES = [f"x{j}" for j in range(1, 6)]
CPS_COVARIATES = ["age", "educ", "black", "hisp", "marr", "nodegree", "re74", "re75"]
_ROWS_FOR_THE_TRUTH = 4_000_000


def normal(rng, n):
    """Return independent standard normal covariates."""
    return rng.normal(size=(5, n))


def additive(sd):
    """Return normal noise whose sd is a number or a function of t."""
    return lambda rng, mean, t: mean + rng.normal(size=len(t)) * (sd(t) if callable(sd) else sd)


def bernoulli(rng, mean, t):
    """Return an event."""
    return 1.0 * (rng.random(len(t)) < mean)


def log_normal(sigma, zeros=0.0):
    """Return a log-normal amount, which is zero in a share of the rows."""

    def draw(rng, mean, t):
        amount = mean * rng.lognormal(-(sigma**2) / 2, sigma, len(t))
        return amount * (rng.random(len(t)) >= zeros) / (1 - zeros)

    return draw


_USUAL_NOISE = additive(0.5)


@dataclass(frozen=True)
class Design:
    """The mean outcome as a function of (t, x, a), its noise, and the logit of the score."""

    mean: Callable
    noise: Callable = _USUAL_NOISE
    slope: float = 2.0
    intercept: float = 0.0
    covariates: Callable = normal
    bend: float = 0.0

    def __call__(self, n: int = 1000, *, random_state: int) -> Simulation:
        """Draw a data set."""
        rng = np.random.default_rng(random_state)
        x, t, score = self._rows(rng, n)
        a = rng.binomial(1, score)
        frame = pd.DataFrame(x.T, columns=NAMES).assign(
            a=a, y=self.noise(rng, self.mean(t, x, a), t)
        )
        return Simulation(frame, NAMES, NAMES, NAMES, self.effects)

    @cached_property
    def effects(self) -> dict[str, float]:
        """The population's effects, by simulation."""
        x, t, score = self._rows(np.random.default_rng(0), _ROWS_FOR_THE_TRUTH)
        effect = self.mean(t, x, 1) - self.mean(t, x, 0)
        shares = {"ate": None, "att": score, "atc": 1 - score}
        return {target: float(np.average(effect, weights=w)) for target, w in shares.items()}

    def _rows(self, rng, n):
        x = self.covariates(rng, n)
        t = (2 * x[0] + x[1] - x[2] + x[3]) / np.sqrt(7)
        return x, t, expit(self.intercept + self.slope * t + self.bend * (x[4] ** 2 - 1))


def shaped(curve, **more):
    """Return the design y = curve(t) + x5 / 2 + a + noise."""
    return Design(lambda t, x, a: curve(t) + x[4] / 2 + a, **more)


@cache
def _cps():
    return causaldata.cps_mixtape.load_pandas().data.astype(
        dict.fromkeys([*CPS_COVARIATES, "re78"], float)
    )


def cps_placebo(n: int = 1000, *, random_state: int) -> Simulation:
    """Give real CPS respondents a treatment that does nothing, mostly to the young and poor."""
    rng = np.random.default_rng(random_state)
    frame = _cps().iloc[rng.integers(len(_cps()), size=n)].reset_index(drop=True)
    logit = (
        1.5
        - frame.re75 / 7000
        - frame.re74 / 15000
        - (frame.age - 30) / 15
        + frame.black
        - frame.marr
    )
    frame = frame.assign(a=rng.binomial(1, expit(logit)), y=frame.re78)
    return Simulation(frame, *[CPS_COVARIATES] * 3, dict.fromkeys(("ate", "att", "atc"), 0.0))


# The preset was developed on these.
DEVELOPED_ON = {
    "saturating": shaped(lambda t: 2 * np.tanh(1.5 * t)),
    "wave": shaped(lambda t: np.sin(2 * t)),
    "bump": shaped(lambda t: 2 * np.exp(-2 * (t - 1) ** 2)),
    "exponential": shaped(np.exp),
    "gamma-costs": Design(
        lambda t, x, a: np.exp(t / 2 + x[4] / 4 + a / 4),
        lambda rng, mean, t: mean * rng.gamma(1.0, size=len(t)),
        slope=1.5,
    ),
    "log-normal": Design(lambda t, x, a: np.exp(t / 3 + x[4] / 3 + a / 5), log_normal(1.2), 1.5),
    "spend": Design(lambda t, x, a: np.exp(t / 3 + a / 4), log_normal(1.0, 0.8), 1.0, -1.5),
    "binary": Design(lambda t, x, a: expit(np.tanh(2 * t) + x[4] / 2 + a / 2), bernoulli),
    "rare-event": Design(lambda t, x, a: expit(-3.2 + t / 2 + x[4] / 2 + a / 2), bernoulli, 1.5),
    "rare-treatment": shaped(
        lambda t: t + t**2 / 4, noise=additive(1.0), slope=1.2, intercept=-3.2
    ),
    "uneven-noise": shaped(lambda t: np.abs(t), noise=additive(lambda t: np.exp(t / 2) / 2)),
    "CPS-placebo": cps_placebo,
}
# Held out.
HELD_OUT = {
    "kink": shaped(lambda t: 2 * np.maximum(t - 0.5, 0)),
    "step": shaped(lambda t: 1.5 * (t > 1)),
    "fast-wave": shaped(lambda t: np.sin(4 * t), slope=1.5),
    "long-tailed-x": shaped(
        lambda t: np.arcsinh(2 * t), slope=1.5, covariates=lambda rng, n: rng.standard_t(5, (5, n))
    ),
    "discrete-x": Design(
        lambda t, x, a: x[0] * x[1] + t + a * (1 + x[4]),
        additive(1.0),
        covariates=lambda rng, n: rng.integers(-1, 2, (5, n)).astype(float),
    ),
    "counts": Design(
        lambda t, x, a: np.exp(1 + np.tanh(t) / 2 + x[4] / 4 - a / 3),
        lambda rng, mean, t: rng.poisson(mean),
        1.5,
        -1.0,
    ),
    "long-tailed-y": Design(
        lambda t, x, a: np.logaddexp(0, t) + a * (1 + t / 2),
        lambda rng, mean, t: mean + rng.standard_t(3, len(t)),
    ),
    "wrong-score": Design(lambda t, x, a: t + x[4] + a * (1 + x[0]), additive(1.0), 1.5, bend=0.8),
}
RARE_SPEND = Design(lambda t, x, a: np.exp(t / 4 + a / 4), log_normal(1.0, 0.99), 0.5, -3.3)
