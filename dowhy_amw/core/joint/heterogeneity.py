"""Whether predictions that never saw a row's outcome tell how large its effect is."""

import numpy as np
from scipy.special import expit, stdtr

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.regression.projection import Columns, Projection
from dowhy_amw.core.sample import TREATED, Sample

# Each fold's outcomes rank the other folds, which can double the variance of the statistic.
_BETWEEN_FOLDS = 2.0


def standardised_by_fold(effects: Floats, fold: Ints, mass: Floats) -> Floats:
    """Return predicted effects with mean 0 and variance 1 in each fold, whose levels differ."""
    sizes = np.bincount(fold, mass).clip(min=1e-300)
    centred = effects - (np.bincount(fold, mass * effects) / sizes)[fold]
    spread = np.sqrt(np.bincount(fold, mass * centred**2) / sizes)
    return np.asarray(centred / np.where(spread > 0, spread, np.inf)[fold])


def ranked_groups(effects: Floats, fold: Ints, mass: Floats, count: int) -> Ints:
    """Cut each fold into groups of about equal weight, by rising effect. Ties stay together."""
    groups = np.zeros(len(effects), dtype=np.intp)
    for rows in (np.flatnonzero(fold == own) for own in np.unique(fold)):
        tie = np.unique(effects[rows], return_inverse=True)[1]
        weights = np.bincount(tie, mass[rows])
        middles = (weights.cumsum() - weights / 2) / (weights.sum() or 1.0)
        groups[rows] = (count * middles[tie]).clip(max=count - 1)
    return groups


def p_value(sample: Sample, logit: Floats, held_out: Floats, fold: Ints, weights: Floats) -> float:
    """Test that the effect does not rise with its held-out prediction.

    It is the best linear predictor of Chernozhukov, Demirer, Duflo and Fernández-Val: a
    regression of the outcome's residual on the treatment's residual times the prediction. Only
    rows that could have had either arm have a say, so a bend where one is absent has none.

    Parameters
    ----------
    sample : Sample
    logit : ndarray of shape (n,)
    held_out : ndarray of shape (2, n)
        Each row's outcome under both arms, from the other folds.
    fold, weights : ndarray of shape (n,)
    """
    effects, chance = held_out[1] - held_out[0], expit(logit)
    surprise = (sample.arm == TREATED) - chance
    ranking = standardised_by_fold(effects, fold, weights * chance * (1 - chance))
    others = Columns(np.array([np.ones(len(fold)), surprise, ranking]))
    fit = Projection(others, np.arange(len(fold)), weights / weights.mean())
    residual, product = (
        own - others.at(fit.coefficients(own))
        for own in (sample.outcome - held_out[0] - chance * effects, surprise * ranking)
    )
    pulls = weights * product * residual
    if sample.cluster is not None:
        pulls = np.bincount(sample.cluster, pulls)[np.bincount(sample.cluster, weights) > 0]
    if (spread := np.sqrt(_BETWEEN_FOLDS * len(pulls) * pulls.var(ddof=1))) == 0:
        return 1.0
    return float(stdtr(len(pulls) - 1, -pulls.sum() / spread))
