"""Each row's effect as predicted by models that did not see its outcome."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.estimator.matched import MatchedSample
from dowhy_amw.core.estimator.outcome_model import OutcomeModel
from dowhy_amw.core.joint.adjustment import JointFit
from dowhy_amw.core.joint.predictors import RowPredictions
from dowhy_amw.core.joint.rows import RowModel
from dowhy_amw.core.models.model import in_row_order
from dowhy_amw.core.resampling import deal, means_by_fold
from dowhy_amw.core.runner import Runner, Stream, one_blas_thread
from dowhy_amw.core.sample import ARMS
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.planning.models import usual_folds

T = TypeVar("T")


def row_model_of(matched: MatchedSample) -> RowModel:
    """Return what predicts each row's effect, for a fit that is known to be the joint model's."""
    assert isinstance(matched.adjusted, JointFit)
    return matched.adjusted.row_model


def deal_folds(fit: Fit, repeat: int = 0) -> Ints:
    """Return the fold of each of a repeat's rows: one of five, or in a large study of two."""
    sample = fit.repeats[repeat].sample
    rng = fit.plan.runners[repeat].generator(Stream.RANKING)
    return deal(sample, usual_folds(sample), rng)


@one_blas_thread()
def without_each_fold(
    fit: Fit, fold: Ints, task: Callable[[MatchedSample, Bools], T], repeat: int = 0
) -> list[T]:
    """Fit the outcome's models without each fold. A task gets that fit, and the fold's rows."""
    matched = fit.repeats[repeat]
    runner = fit.plan.runners[repeat]
    outcome = fit.outcome.tuned_as(matched)
    of_fold = partial(_without_fold, outcome, matched, fold, runner.seed, task)
    try:
        return runner.map(of_fold, np.unique(fold).tolist(), Stream.RANKING)
    except FitError as error:
        raise ValueError(
            f"Cannot predict the effect of {fit.study.treatment.name!r} from four fifths of the "
            f"rows: {error}. There are too few to look for differences."
        ) from None


def predict_held_out(analysis: Analysis, repeat: int) -> tuple[Ints, RowPredictions]:
    """Return the fold of each of a repeat's rows, and what the other folds predict for it."""
    fit = analysis.fit
    fold = deal_folds(fit, repeat)
    by_fold = without_each_fold(fit, fold, _predict_fold, repeat)
    outcomes = in_row_order([rows.outcomes for rows in by_fold], fold)
    variances = in_row_order([rows.variances for rows in by_fold], fold)
    return fold, RowPredictions(outcomes, variances)


def levelled(fold: Ints, predictions: RowPredictions, mass: Floats) -> RowPredictions:
    """Give every fold the same mean effect.

    A fold's level moves against its own outcomes, which would bias any ranking across folds.
    """
    effects = predictions.effects
    shift = np.average(effects, weights=mass) - means_by_fold(effects, fold, mass)
    outcomes = predictions.outcomes + np.outer([-0.5, 0.5], shift)
    return RowPredictions(outcomes, predictions.variances)


def _predict_fold(matched: MatchedSample, is_held: Bools) -> RowPredictions:
    model = row_model_of(matched)
    return model.predict(model.fitted_rows.take(np.flatnonzero(is_held)))


def _without_fold(
    outcome: OutcomeModel,
    matched: MatchedSample,
    fold: Ints,
    seed: int,
    task: Callable[[MatchedSample, Bools], T],
    which: int,
) -> T:
    """Run a task on models in which a fold's rows have no weight."""
    sample = replace(matched.sample, weight=matched.sample.mass * (fold != which))
    model_fit = outcome.unadjusted(sample, list(ARMS), Runner(seed + which))
    adjusted = outcome.adjustment.fit(sample, matched.scores, model_fit)
    return task(replace(matched, adjusted=adjusted), fold == which)
