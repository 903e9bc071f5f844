"""The noise: each row's precision, and with clusters their random intercepts."""

from dataclasses import dataclass

import numpy as np

from dowhy_amw.core.arrays import Floats, effective_size
from dowhy_amw.core.joint.clusters import RandomEffects, fit_random_effects
from dowhy_amw.core.joint.predictors import Predictors
from dowhy_amw.core.joint.settings import JointSettings
from dowhy_amw.core.sample import ARMS, CONTROL, TREATED, Sample

# The log variance is fitted by this many damped steps, on at most so many rows of each arm.
_ROUNDS = 10
_DAMPING = 0.7
_MOST_ROWS = 50_000
_LARGEST_EXPONENT = 50


@dataclass(frozen=True, eq=False)
class Noise:
    """How much each row says.

    Attributes
    ----------
    unit : float
        The root mean square of the outcome model's residuals. The joint model works in this unit.
    is_present : bool
        Whether there is any noise beyond rounding.
    precision : ndarray of shape (n,)
        p, one over each row's variance, up to a factor. It is zero at other treatment levels.
    weights : ndarray of shape (n,)
        Those times the survey weights, scaled so that each row's own noise has a variance of one.
    clusters : RandomEffects or None
    """

    unit: float
    is_present: bool
    precision: Floats
    weights: Floats
    clusters: RandomEffects | None


def fit_noise(sample: Sample, rows: Predictors, settings: JointSettings) -> Noise:
    """Measure the noise by the outcome model's held-out residuals."""
    arm = np.minimum(sample.arm, TREATED)
    mass = compared_mass(sample)
    residuals = sample.outcome - np.choose(arm, rows.predicted)
    rounding = 1e-9 * np.abs(sample.outcome).max() or 1.0
    unit = max(np.sqrt(np.average(residuals**2, weights=mass)), rounding)
    residuals /= unit

    precision = fit_precision(sample, residuals**2, rows.predicted / unit, rows.logits[0], settings)
    weights = mass * precision
    weights *= effective_size(mass) / max(weights @ residuals**2, 1e-6 * weights.sum())
    clusters = None
    if sample.cluster is not None:
        clusters = fit_random_effects(
            sample.cluster, arm, weights, precision, residuals, settings.largest_cluster_share
        )
        weights = weights / clusters.row_share
    return Noise(unit, rounding < unit, precision, weights, clusters)


def compared_mass(sample: Sample) -> Floats:
    """Return each row's mass, which here is zero at other levels of the treatment."""
    return sample.mass * (sample.arm <= TREATED)


def fit_precision(
    sample: Sample, squares: Floats, predicted: Floats, logit: Floats, settings: JointSettings
) -> Floats:
    """Fit a log-linear model of the squared residuals in each arm, and return its inverse."""
    columns = np.array([*predicted, np.abs(predicted[TREATED] - predicted[CONTROL]), logit])
    columns -= columns.mean(axis=1, keepdims=True)
    columns /= columns.std(axis=1, keepdims=True).clip(min=1e-6)
    # Far out the variance is then a power of the prediction, where an exponential would run away.
    columns = np.arcsinh(columns)
    squares = squares + 1 / settings.quietest_arm**2

    precision = np.zeros(len(squares))
    for rows in map(sample.members, ARMS):
        design = np.vstack([np.ones(len(rows)), columns[:, rows], np.abs(columns[:2, rows])])
        mass = sample.mass[rows] / sample.mass[rows].mean()
        some = slice(None, None, 1 + len(rows) // _MOST_ROWS)
        slopes = _gamma_regression(design[:, some], squares[rows][some], mass[some], settings)
        log_variance = (slopes @ design).clip(-_LARGEST_EXPONENT, np.log(squares[rows].max()))
        unbounded = np.exp(-log_variance)
        most = min(settings.heaviest_precision * np.median(unbounded), settings.quietest_arm)
        precision[rows] = unbounded.clip(max=most)
    return precision


def _gamma_regression(
    design: Floats, squares: Floats, mass: Floats, settings: JointSettings
) -> Floats:
    """Return the penalised slopes of the log of the mean square. The first column is a constant."""
    penalty = np.diag([0.0] + [settings.variance_penalty] * (len(design) - 1))
    hessian = (design * mass) @ design.T + penalty
    slopes = np.zeros(len(design))
    slopes[0] = np.log(np.average(squares, weights=mass))
    for _ in range(_ROUNDS):
        log_variance = (slopes @ design).clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        excess = (squares * np.exp(-log_variance) - 1).clip(max=settings.heaviest_outlier)
        gradient = design @ (mass * excess) - penalty @ slopes
        slopes += _DAMPING * np.linalg.solve(hessian, gradient)
    return slopes
