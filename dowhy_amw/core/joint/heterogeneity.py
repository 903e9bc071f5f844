"""Whether predictions that never saw a row's outcome tell how large its effect is.

See "The test of heterogeneity" in docs/method.md.
"""

import numpy as np
from scipy.special import expit, stdtr

from dowhy_amw.core.arrays import Floats, Ints, totals_by
from dowhy_amw.core.regression.projection import Columns, Projection
from dowhy_amw.core.sample import CONTROL, TREATED, Sample

# Each fold's outcomes rank the other folds, which can double the variance of a statistic.
BETWEEN_FOLDS = 2.0


def means_by_fold(values: Floats, fold: Ints, mass: Floats) -> Floats:
    """Return, for each row, the weighted mean of its fold."""
    sizes = np.bincount(fold, mass).clip(min=1e-300)
    return (np.bincount(fold, mass * values) / sizes)[fold]


def ranked_groups(effects: Floats, fold: Ints, mass: Floats, count: int) -> Ints:
    """Cut each fold into groups of about equal weight, by rising effect. Ties stay together."""
    groups = np.zeros(len(effects), dtype=np.intp)
    for which in np.unique(fold):
        rows = np.flatnonzero(fold == which)
        tie = np.unique(effects[rows], return_inverse=True)[1]
        weights = np.bincount(tie, mass[rows])
        middles = (weights.cumsum() - weights / 2) / (weights.sum() or 1.0)
        groups[rows] = (count * middles[tie]).clip(max=count - 1)
    return groups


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
