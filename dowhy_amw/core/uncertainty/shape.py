"""How far a studentised estimate is from normal: its degrees of freedom and its skewness."""

from collections.abc import Iterable

import numpy as np

from dowhy_amw.core.adjustment.adjustment import AdjustedFit
from dowhy_amw.core.arrays import Floats, effective_size, totals_by
from dowhy_amw.core.sample import Sample


def noise_of(
    sample: Sample, adjusted: AdjustedFit, arms: Iterable[int]
) -> tuple[Floats, dict[int, Floats]]:
    """Return each row's sd of noise, and each of these arms' centred residuals.

    The noise is even within an arm, unless the adjustment has measured how it varies.
    """
    sds = np.zeros(len(sample.arm))
    centred = {}
    for arm in arms:
        residuals, precision = adjusted.noise(sample, arm)
        centred[arm] = residuals - residuals.mean()
        relative = 1 / np.sqrt(precision * np.mean(1 / precision))
        sds[sample.members(arm)] = relative * np.sqrt(centred[arm] @ centred[arm] / len(residuals))
    return sds, centred


def satterthwaite(sample: Sample, row_sds: Floats, loading: Floats) -> float:
    """Return the degrees of freedom, given the sd that each row's noise gives the estimate.

    When a few heavy donors carry the variance, their residuals estimate it poorly.
    """
    variances = row_sds**2 if row_sds.any() else np.abs(loading) * sample.in_target
    if not variances.any():
        return np.inf
    if sample.cluster is not None:
        variances = totals_by(sample.cluster, variances)
    return max(1.0, effective_size(variances / variances.max()) - 1)


def skewness(row_sds: Floats, residuals: Iterable[Floats]) -> float:
    """Return the estimate's skewness, given each row's signed sd and each arm's residuals.

    The arms are pooled for the shape of the noise: a small one seldom shows its own long tail.
    """
    noisy = [values for values in residuals if values.any()]
    if not noisy or not row_sds.any():
        return 0.0
    sizes = [len(values) for values in noisy]
    by_arm = np.sqrt(sizes) * [skewness_of_sum(values) for values in noisy]
    of_noise = np.average(by_arm, weights=sizes)
    return float(np.clip(of_noise * skewness_of_sum(row_sds), -1, 1))


def skewness_of_sum(parts: Floats) -> float:
    """Return the sum of the cubes over the sum of the squares to the power of 3/2."""
    scaled = parts / (np.linalg.norm(parts) or 1.0)
    return float((scaled * scaled) @ scaled)
