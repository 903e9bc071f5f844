"""Tests that the effect is the same: in several groups, or whatever its prediction.

See "The test of heterogeneity" in docs/method.md.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, expit, fdtrc, stdtr

from dowhy_amw.core.arrays import Floats, Ints, totals_by
from dowhy_amw.core.regression.projection import Columns, Projection
from dowhy_amw.core.resampling import BETWEEN_FOLDS, means_by_fold
from dowhy_amw.core.sample import CONTROL, TREATED, Sample


class Comparison(NamedTuple):
    """Some groups' effects, their covariance and degrees of freedom, and the number of clusters."""

    estimates: Floats
    covariance: Floats
    degrees_of_freedom: Floats
    num_clusters: float = np.inf

    def take(self, groups: Ints) -> "Comparison":
        """Return some of the groups."""
        covariance = self.covariance[np.ix_(groups, groups)]
        freedom = self.degrees_of_freedom[groups]
        return Comparison(self.estimates[groups], covariance, freedom, self.num_clusters)


def same_in_all(groups: Comparison) -> float:
    """Return the p-value of Wald's test, with Welch's correction for estimated variances.

    With few clusters Hotelling's distribution may be stricter, and is then used.
    """
    statistic, rank = _wald_statistic(groups.estimates, groups.covariance)
    if not rank:
        return float(np.allclose(groups.estimates, groups.estimates[0]))
    count = len(groups.estimates)
    clusters = groups.num_clusters
    precision = 1 / groups.covariance.diagonal().clip(min=1e-12 * groups.covariance.max())
    shares = precision / precision.sum()
    correction = ((1 - shares) ** 2 / groups.degrees_of_freedom).sum() / (count**2 - 1)
    f_ratio = statistic / rank
    welch = fdtrc(rank, 1 / (3 * correction), f_ratio / (1 + 2 * (count - 2) * correction))
    if clusters == np.inf:
        return float(welch)
    hotelling = fdtrc(rank, clusters - rank, f_ratio * (clusters - rank) / (clusters - 1))
    return float(max(welch, hotelling))


def same_in_all_pooled(imputations: Sequence[Comparison]) -> float:
    """Return that p-value from several imputations, or from the only data set.

    It is adapted from Li, Raghunathan and Rubin (1991), who take the missing values to cost each
    difference the same share of its information.
    """
    count = len(imputations)
    if count == 1:
        return same_in_all(imputations[0])
    estimates = np.array([groups.estimates for groups in imputations])
    within = np.mean([groups.covariance for groups in imputations], axis=0)
    contrasts = np.diff(np.eye(len(within)), axis=0)
    rank = len(contrasts)
    between = np.atleast_2d(np.cov(contrasts @ estimates.T))
    relative = between @ np.linalg.pinv(contrasts @ within @ contrasts.T)
    increase = (1 + 1 / count) * max(np.trace(relative) / rank, 1e-12)

    size = rank * (count - 1)
    if size > 4:
        of_imputations = 4 + (size - 4) * (1 + (1 - 2 / size) / increase) ** 2
    else:
        of_imputations = size * (1 + 1 / rank) * (1 + 1 / increase) ** 2 / 2
    pooled = Comparison(
        estimates.mean(axis=0),
        within * (1 + increase),
        np.mean([groups.degrees_of_freedom for groups in imputations], axis=0),
        imputations[0].num_clusters,
    )
    statistic, _ = _wald_statistic(pooled.estimates, pooled.covariance)
    # The stricter of the two limits holds: few rows, or few imputations.
    return max(same_in_all(pooled), float(fdtrc(rank, of_imputations, statistic / rank)))


def all_zero(estimates: Floats, covariance: Floats, freedom: float) -> float:
    """Return the p-value of Hotelling's test, whose covariance has these degrees of freedom."""
    # Less a zero that is known, the estimates are their own differences.
    statistic, rank = _wald_statistic(np.append(0.0, estimates), np.pad(covariance, (1, 0)))
    if not rank:
        return float(np.allclose(estimates, 0))
    if np.isinf(freedom):
        return float(chdtrc(rank, statistic))
    freedom = max(freedom, rank)
    left = freedom - rank + 1
    return float(fdtrc(rank, left, statistic * left / (rank * freedom)))


def _wald_statistic(estimates: Floats, covariance: Floats) -> tuple[float, int]:
    """Return the chi-squared statistic of the estimates' differences, and its rank."""
    contrasts = np.diff(np.eye(len(estimates)), axis=0)
    differences = contrasts @ estimates
    spread = contrasts @ covariance @ contrasts.T
    statistic = differences @ np.linalg.pinv(spread, hermitian=True) @ differences
    return float(statistic), int(np.linalg.matrix_rank(spread, hermitian=True))


def heterogeneity_p_value(
    sample: Sample, logit: Floats, held_out: Floats, fold: Ints, weights: Floats
) -> float:
    """Test that the effect does not rise with its held-out prediction.

    It is adapted from the best linear predictor of Chernozhukov, Demirer, Duflo and Fernández-Val:
    a regression of the outcome's residual on the treatment's residual times the prediction.
    Only rows that could have had either arm have a say, so a bend where one is absent has none.

    Parameters
    ----------
    sample : Sample
    logit : ndarray of shape (n,)
    held_out : ndarray of shape (2, n)
        Each row's outcome under both arms, from the other folds.
    fold, weights : ndarray of shape (n,)
    """
    effects = held_out[TREATED] - held_out[CONTROL]
    chance = expit(logit)
    treatment_residual = (sample.arm == TREATED) - chance
    outcome_residual = sample.outcome - held_out[CONTROL] - chance * effects

    overlap = weights * chance * (1 - chance)
    centred = effects - means_by_fold(effects, fold, overlap)
    spread = np.sqrt(means_by_fold(centred**2, fold, overlap))
    ranking = centred / np.where(spread > 0, spread, np.inf)

    controls = Columns(np.array([np.ones(len(fold)), treatment_residual, ranking]))
    fit = Projection(controls, np.arange(len(fold)), weights / weights.mean())
    regressor = fit.residuals(treatment_residual * ranking)
    scores = weights * regressor * fit.residuals(outcome_residual)
    if sample.cluster is not None:
        scores = totals_by(sample.cluster, scores)[np.bincount(sample.cluster, weights) > 0]
    error = np.sqrt(BETWEEN_FOLDS * len(scores) * scores.var(ddof=1))
    return float(stdtr(len(scores) - 1, -scores.sum() / error)) if error else 1.0
