"""Intervals that hold for several outcomes at once."""

import numpy as np
from scipy.special import ndtr

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.runner import one_blas_thread
from dowhy_amw.core.uncertainty.laws import Draws, tail_rank
from dowhy_amw.core.uncertainty.variance import covariance
from dowhy_amw.estimation.analysis import Analysis

_NORMAL_DRAWS = 50_000


@one_blas_thread()
def simultaneous_intervals(analyses: list[Analysis], level: float) -> Floats:
    """Return the ends, shape (outcomes, 2), from the law of the largest standardised error."""
    laws = [analysis.inference.uncertainty() for analysis in analyses]
    pointwise = np.array([law.interval(level) for law in laws])
    scales = np.array([law.std_error() for law in laws])
    varies = scales > 0
    if varies.sum() < 2:
        return pointwise
    if isinstance(laws[0], Draws):
        draws = np.array([law.values for law in laws if isinstance(law, Draws)])[varies]
        errors = np.abs(draws - draws.mean(axis=1, keepdims=True)) / scales[varies, None]
        largest = np.sort(errors.max(axis=0))[-max(1, 2 * tail_rank(draws.shape[1], level))]
        joint = pointwise.copy()
        joint[varies] = draws.mean(axis=1)[:, None] + largest * np.outer(scales[varies], [-1, 1])
    else:
        influences = [
            own.inference.influence.of_means(own.fit.subgroup)[2].influence for own in analyses
        ]
        sampling = covariance(
            np.array(influences)[varies], analyses[0].inference.influence.units.cluster
        )
        correlation = sampling / np.outer(scales[varies], scales[varies])
        np.fill_diagonal(correlation, 1.0)
        each = 2 * ndtr(_largest_of_normals(correlation, level)) - 1
        joint = np.array([law.interval(each) for law in laws])
    return np.column_stack([np.minimum(joint, pointwise)[:, 0], np.maximum(joint, pointwise)[:, 1]])


def _largest_of_normals(correlation: Floats, level: float) -> float:
    """Return a quantile of the largest of some normals' sizes. Its own seed keeps it repeatable."""
    variances, axes = np.linalg.eigh(correlation)
    root = (axes * np.sqrt(variances.clip(min=0))) @ axes.T
    normals = np.random.default_rng(0).standard_normal((_NORMAL_DRAWS, len(root))) @ root
    return float(np.quantile(np.abs(normals).max(axis=1), level))
