"""The test that several correlated estimates have the same expected value."""

import numpy as np
from scipy.special import fdtrc

from dowhy_amw.core.arrays import Floats


def same_in_all(
    estimates: Floats, covariance: Floats, freedom: Floats, units: float = np.inf
) -> float:
    """Return the p-value of Wald's test, with Welch's correction for estimated variances.

    ``freedom`` holds the degrees of freedom of each estimate's standard error. The covariance
    comes from ``units`` clusters, and with few of those Hotelling's law is the stricter one.
    """
    count, contrasts = len(estimates), np.diff(np.eye(len(estimates)), axis=0)
    gaps, spread = contrasts @ estimates, contrasts @ covariance @ contrasts.T
    if not (rank := int(np.linalg.matrix_rank(spread, hermitian=True))):
        return float(np.allclose(estimates, estimates[0]))
    statistic = gaps @ np.linalg.pinv(spread, hermitian=True) @ gaps
    precision = 1 / covariance.diagonal().clip(min=1e-12 * covariance.max())
    doubt = ((1 - precision / precision.sum()) ** 2 / freedom).sum() / (count**2 - 1)
    welch = float(fdtrc(rank, 1 / (3 * doubt), statistic / rank / (1 + 2 * (count - 2) * doubt)))
    if units == np.inf:
        return welch
    return max(
        welch, float(fdtrc(rank, units - rank, statistic / rank * (units - rank) / (units - 1)))
    )
