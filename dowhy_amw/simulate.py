"""Data with a known effect, for trying out estimators."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit

from dowhy_amw.core.arrays import Floats

__all__ = ["Simulation", "curved", "kang_schafer", "paper"]

_PAPER_SIGNS = np.array([1, 1, 1, 1, -1, -1, -1, -1, 1, -1, 1, -1])
_QUADRATURE_NODES = 48


@dataclass(frozen=True, eq=False)
class Simulation:
    """One simulated data set.

    Attributes
    ----------
    frame : DataFrame
        The treatment ``a``, the outcome ``y`` and every covariate.
    raw_covariates : list of str
        The confounders as an analyst would have them. Linear models on these are wrong.
    propensity_covariates : list of str
        The columns on which the built-in score is right.
    outcome_covariates : list of str
        The columns on which the built-in outcome model is right.
    effects : dict
        The population's true ``"ate"``, ``"att"`` and ``"atc"``.
    """

    frame: pd.DataFrame
    raw_covariates: list[str]
    propensity_covariates: list[str]
    outcome_covariates: list[str]
    effects: dict[str, float]


def paper(
    n: int = 1000,
    *,
    strength: float = 1.0,
    control_noise: float = 4.0,
    treated_noise: float = 1.0,
    random_state: int | None = None,
) -> Simulation:
    """Draw from the design in section 5 of Xu, Zhang and Yang. The treatment has no effect.

    Parameters
    ----------
    n : int, default 1000
    strength : float, default 1
        Scales the logit of the score. The paper uses 1 (extreme) and 0.3.
    control_noise, treated_noise : float, default 4 and 1
        The standard deviation of the outcome's noise in each arm.
    random_state : int, optional

    Returns
    -------
    Simulation
    """
    rng = _generator(n, random_state)
    z = rng.uniform(1 - np.sqrt(3), 1 + np.sqrt(3), size=(12, n))
    waves = [np.sin(z[4] - z[5]), np.cos(z[4] + z[5]), np.sin(z[6]), np.cos(z[6] - 1)]
    steps = [z[7] > 0.4, z[7] > -0.4, z[8] > 0.3, z[9] > -0.3]
    x = np.array([*np.exp(z[:2]), *np.log((z[2:4] + 1) ** 2), *waves, *steps])
    x -= x.mean(axis=1, keepdims=True)
    spread = x.std(axis=1, ddof=1, keepdims=True)
    x /= np.where(spread > 0, spread, 1.0)
    index = _PAPER_SIGNS @ x
    a = rng.binomial(1, expit(strength * index))
    y = 0.2 * index + rng.normal(scale=np.take([control_noise, treated_noise], a))
    return _without_effect(a, y, right=_named("x", x), raw=_named("z", z))


def kang_schafer(n: int = 1000, *, random_state: int | None = None) -> Simulation:
    """Draw from Kang and Schafer's (2007) design, with a treatment of no effect for missingness.

    Parameters
    ----------
    n : int, default 1000
    random_state : int, optional

    Returns
    -------
    Simulation
    """
    rng = _generator(n, random_state)
    z = rng.normal(size=(4, n))
    a = rng.binomial(1, expit(np.array([-1, 0.5, -0.25, -0.1]) @ z))
    y = 210 + np.array([27.4, 13.7, 13.7, 13.7]) @ z + rng.normal(size=n)
    seen = [
        np.exp(z[0] / 2),
        z[1] / (1 + np.exp(z[0])) + 10,
        (z[0] * z[2] / 25 + 0.6) ** 3,
        (z[1] + z[3] + 20) ** 2,
    ]
    return _without_effect(a, y, right=_named("z", z), raw=_named("x", np.array(seen)))


def curved(
    n: int = 1000, *, strength: float = 1.5, bend: float = 0.0, random_state: int | None = None
) -> Simulation:
    """Draw data with a curved outcome and an effect that varies.

    With x1 to x4 and the noise independent and standard normal::

        logit of the score = strength * (x1 - x2 / 2 + x3 / 2) + bend * (x2² - 1)
        y = x1 + x4 + x1² / 2 + x2² + sin(2 x3) + a * (1 + x1 + x3² / 2) + noise

    Parameters
    ----------
    n : int, default 1000
    strength : float, default 1.5
        Overlap is good at 0.5 and poor at 2.
    bend : float, default 0
        At zero the built-in score is right on the raw covariates, and only the outcome is curved.
    random_state : int, optional

    Returns
    -------
    Simulation
    """
    rng = _generator(n, random_state)
    x = rng.normal(size=(4, n))
    a = rng.binomial(1, _curved_score(x, strength, bend))
    curves = {f"x{j + 1}_squared": x[j] ** 2 for j in range(3)} | {"x3_wave": np.sin(2 * x[2])}
    y = x[0] + x[3] + x[0] ** 2 / 2 + x[1] ** 2 + curves["x3_wave"] + a * _curved_effect(x)
    raw = _named("x", x)
    return Simulation(
        pd.DataFrame({"a": a, "y": y + rng.normal(size=n), **raw, **curves}),
        raw_covariates=[*raw],
        propensity_covariates=[*raw, "x2_squared"] if bend else [*raw],
        outcome_covariates=[*raw, *curves],
        effects=_curved_truth(strength, bend),
    )


def _curved_score(x: Floats, strength: float, bend: float) -> Floats:
    return expit(strength * (x[0] - x[1] / 2 + x[2] / 2) + bend * (x[1] ** 2 - 1))


def _curved_effect(x: Floats) -> Floats:
    return 1 + x[0] + x[2] ** 2 / 2


def _curved_truth(strength: float, bend: float) -> dict[str, float]:
    nodes, weights = hermegauss(_QUADRATURE_NODES)
    x = np.array(np.meshgrid(nodes, nodes, nodes))
    density = np.prod(np.meshgrid(weights, weights, weights), axis=0)
    score, effect = _curved_score(x, strength, bend), _curved_effect(x)
    return {
        target: float(np.average(effect, weights=density * share))
        for target, share in (("ate", 1.0), ("att", score), ("atc", 1 - score))
    }


def _generator(n: int, random_state: int | None) -> np.random.Generator:
    if not isinstance(n, int | np.integer) or n < 2:
        raise ValueError(f"n, the number of rows, must be an integer of at least 2; got {n!r}.")
    return np.random.default_rng(random_state)


def _named(prefix: str, columns: Floats) -> dict[str, Floats]:
    return {f"{prefix}{j}": column for j, column in enumerate(columns, start=1)}


def _without_effect(
    a: object, y: object, right: dict[str, Floats], raw: dict[str, Floats]
) -> Simulation:
    frame = pd.DataFrame({"a": a, "y": y, **right, **raw})
    effects = dict.fromkeys(("ate", "att", "atc"), 0.0)
    return Simulation(frame, [*raw], [*right], [*right], effects)
