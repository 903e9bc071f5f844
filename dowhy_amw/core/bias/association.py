"""Whether some columns, or some groups of rows, know more than an adjustment set does.

The test of columns multiplies the treatment's residual by each column's, and asks whether the
products have a mean of zero. It holds if either regression on the set is right, and a column that
predicts the treatment perfectly does not upset it.

With clusters its statistic cannot pass their number, so a few could never show anything. The
relation is then also tested within the clusters, and between them.
"""

import numpy as np
from scipy.special import chdtrc, expit, stdtr

from dowhy_amw.core.arrays import Floats, Ints, totals_by
from dowhy_amw.core.models.flexible import unexplained
from dowhy_amw.core.models.standardised import Standardised
from dowhy_amw.core.regression.absorbed import AnyRegression
from dowhy_amw.core.regression.projection import Columns, Projection
from dowhy_amw.core.runner import Runner
from dowhy_amw.core.sample import Sample
from dowhy_amw.core.uncertainty.influence import covariance_of_totals

# A column with this share of its variance left is a combination of the others.
_EXPLAINED = 1e-10
_FEW_CLUSTERS = 50

_BY_CHANCE = 1e-4
_CLEAR_T = 3.5
# The flexible models leave less than this share of most functions of the covariates.
_UNEXPLAINED = 0.25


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
    products = _products(left * sample.mass, residuals)
    overall = _p_value(products, covariance_of_totals(products, sample.cluster))
    if sample.cluster is None:
        return overall
    _, cluster = np.unique(sample.cluster, return_inverse=True)
    p_values = [overall, _within(cluster, sample.mass, residuals, left)]
    if cluster.max() < _FEW_CLUSTERS:
        p_values.append(_between(cluster, sample.mass, residuals, left, fit))
    return min(1.0, len(p_values) * min(p_values))


def _products(columns: Floats, residuals: Floats) -> Floats:
    return np.vstack([columns * residual for residual in residuals])


def _p_value(products: Floats, covariance: Floats) -> float:
    totals = products.sum(axis=1)
    rank = np.linalg.matrix_rank(covariance, hermitian=True)
    statistic = totals @ np.linalg.pinv(covariance, hermitian=True) @ totals
    return float(chdtrc(max(rank, 1), statistic))


def _cluster_means(cluster: Ints, mass: Floats, columns: Floats) -> Floats:
    totals = np.array([totals_by(cluster, mass * column) for column in columns])
    return totals / totals_by(cluster, mass)


def _within(cluster: Ints, mass: Floats, residuals: Floats, columns: Floats) -> float:
    """Test what varies within clusters, with the rows' variance times any design effect."""
    residuals = residuals - _cluster_means(cluster, mass, residuals)[:, cluster]
    columns = columns - _cluster_means(cluster, mass, columns)[:, cluster]
    columns = columns[columns.var(axis=1) > _EXPLAINED]
    if not len(columns) or residuals.var() < _EXPLAINED:
        return 1.0
    products = _products(columns * mass, residuals)
    centred = products - np.outer(products.sum(axis=1), mass / mass.sum())
    design_effect = np.trace(covariance_of_totals(centred, cluster)) / np.sum(centred**2)
    return _p_value(products, max(1.0, design_effect) * products @ products.T)


def _between(
    cluster: Ints, mass: Floats, residuals: Floats, columns: Floats, given: Projection
) -> float:
    """Test the correlation of the clusters' means, one column at a time."""
    # Covariates that describe whole clusters use up degrees of freedom.
    freedom = -1.0
    for which in range(cluster.max() + 1):
        inside = 1.0 * (cluster == which)
        freedom += np.average(given.residuals(inside[None])[0], weights=mass * inside)
    first, second = (_cluster_means(cluster, mass, values) for values in (residuals, columns))
    sizes = np.outer(np.sum(first**2, axis=1), np.sum(second**2, axis=1))
    if freedom < 0.5 or not (sizes > _EXPLAINED).any():
        return 1.0
    shared = np.max((first @ second.T) ** 2 / (sizes + _EXPLAINED))
    t = np.sqrt(freedom * shared / (1 - shared))
    return float(sizes.size * 2 * stdtr(freedom, -t))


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


def goes_beyond(covariates: Standardised, group: Ints, residuals: Floats, runner: Runner) -> bool:
    """Say whether groups predict a model's residuals, and do so by more than their covariates.

    The first alone would also be true of any function of the covariates that the model misses.
    """
    residuals = residuals - residuals.mean()
    sizes = np.bincount(group)
    means = (np.bincount(group, residuals) / sizes.clip(min=1))[group]
    between = means @ means / (residuals.var() or 1.0)
    if not chdtrc(np.count_nonzero(sizes) - 1, between) < _BY_CHANCE:
        return False
    left = unexplained(covariates, means / means.std(), runner)
    products = left * residuals
    is_clear = products.sum() > _CLEAR_T * np.linalg.norm(products)
    return bool(is_clear and left.var() > _UNEXPLAINED)
