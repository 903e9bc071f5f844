"""Whether some columns predict the treatment, given an adjustment set.

The test multiplies the treatment's residual by each column's, and asks whether the products have
a mean of zero. It holds if either regression on the set is right, and a column that predicts the
treatment perfectly does not upset it.
"""

import numpy as np
from scipy.special import chdtrc, expit

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.regression.absorbed import AnyRegression
from dowhy_amw.core.regression.projection import Columns, Projection
from dowhy_amw.core.sample import Sample
from dowhy_amw.core.uncertainty.influence import covariance_of_totals

# A column with this share of its variance left is a combination of the others.
_EXPLAINED = 1e-10


def treatment_residuals(sample: Sample, regression: AnyRegression) -> Floats:
    """Return each level's indicator less its fitted chance, shape (levels - 1, n)."""
    residuals = []
    for level in range(1, sample.num_levels):
        at_level = (sample.arm == level).astype(np.intp)
        logits, _ = regression.logistic(sample.rows, sample.mass, at_level)
        residuals.append(at_level - expit(logits[0, sample.rows]))
    return np.array(residuals)


def p_value_of_columns(sample: Sample, residuals: Floats, columns: Floats, given: Columns) -> float:
    """Test columns of shape (q, n), each of variance one, beyond those that are ``given``."""
    fit = Projection(given, np.arange(len(sample.rows)), sample.mass)
    left = fit.residuals(columns)
    left = left[left.var(axis=1) > _EXPLAINED]
    if not len(left):
        return 1.0
    products = np.vstack([left * sample.mass * residual for residual in residuals])
    totals = products.sum(axis=1)
    spread = covariance_of_totals(products, sample.cluster)
    rank = np.linalg.matrix_rank(spread, hermitian=True)
    statistic = totals @ np.linalg.pinv(spread, hermitian=True) @ totals
    return float(chdtrc(max(rank, 1), statistic))


def p_value_of_factor(sample: Sample, residuals: Floats, label: Ints) -> float:
    """Test a factor that has too many labels for indicators, one label at a time."""
    unit = np.arange(len(label)) if sample.cluster is None else sample.cluster
    _, first, cell = np.unique(
        unit * (label.max() + 1) + label, return_index=True, return_inverse=True
    )
    squared_z = []
    for residual in residuals:
        by_cell = np.bincount(cell, sample.mass * residual)
        totals = np.bincount(label[first], by_cell)
        variances = np.bincount(label[first], by_cell**2)
        squared_z.append(totals[variances > 0] ** 2 / variances[variances > 0])
    return float(chdtrc(max(1, sum(map(len, squared_z))), sum(map(np.sum, squared_z))))
