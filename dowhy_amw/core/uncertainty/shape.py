"""How far a studentised estimate is from normal: its degrees of freedom and its skewness."""

from collections.abc import Iterable, Mapping

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.estimator.outcomes import OutcomeFit
from dowhy_amw.core.estimator.support import effective_size
from dowhy_amw.core.joint.model import JointFit
from dowhy_amw.core.sample import Sample


def noise_of(
    sample: Sample,
    outcomes: Mapping[int, OutcomeFit],
    arms: Iterable[int],
    joint: JointFit | None = None,
) -> tuple[Floats, dict[int, Floats]]:
    """Return each row's sd of noise, and each of these arms' centred residuals.

    The noise is even within an arm, unless an adjustment has measured how it varies.
    An arm with no model takes the other's predictions.
    """
    noise, residuals = np.zeros(len(sample.arm)), {}
    for arm in arms:
        fit, own = outcomes.get(arm) or next(iter(outcomes.values())), sample.members(arm)
        left = sample.outcome[own] - (fit.predicted if joint is None else joint.predicted[arm])[own]
        left -= left.mean()
        residuals[arm], precision = left, np.ones(1)
        if joint is not None:
            precision = joint.precision[own]
        elif arm in outcomes and fit.curve is not None:
            precision = fit.curve.precision
        shape = 1 / np.sqrt(precision * np.mean(1 / precision))
        noise[own] = shape * np.sqrt(left @ left / len(left))
    return noise, residuals


def satterthwaite(sample: Sample, spread: Floats, loading: Floats) -> float:
    """Return the degrees of freedom, given the sd that each row's noise gives the estimate.

    When a few heavy donors carry the variance, their residuals estimate it poorly.
    """
    parts = spread**2 if spread.any() else loading * sample.in_target
    if sample.cluster is not None:
        parts = np.asarray(np.bincount(sample.cluster, parts), dtype=np.float64)
    return max(1.0, effective_size(parts / parts.max()) - 1)


def skewness(spread: Floats, residuals: Mapping[int, Floats]) -> float:
    """Return the estimate's skewness, given each row's signed sd and each arm's residuals.

    The arms are pooled for the shape of the noise: a small one seldom shows its own long tail.
    """
    sizes = {arm: len(own) for arm, own in residuals.items() if own.any()}
    if not sizes or not spread.any():
        return 0.0
    shapes = [np.sqrt(size) * _third_moment(residuals[arm]) for arm, size in sizes.items()]
    of_noise = np.average(shapes, weights=list(sizes.values()))
    return float(np.clip(of_noise * _third_moment(spread), -1, 1))


def clustered_skewness(influence: Floats, cluster: Ints) -> float:
    """Return the estimate's skewness from its clusters' influences."""
    return _third_moment(np.asarray(np.bincount(cluster, influence), dtype=np.float64))


def _third_moment(values: Floats) -> float:
    scaled = values / (np.linalg.norm(values) or 1.0)
    return float((scaled * scaled) @ scaled)
