"""Each row's effect as predicted by models that did not see its outcome."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dowhy_amw.core.adjustment.adjustment import EffectModel, RowPredictions
from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.estimator.outcome_model import OutcomeModel
from dowhy_amw.core.estimator.terms import MatchedSample
from dowhy_amw.core.joint.heterogeneity import means_by_fold
from dowhy_amw.core.models.model import FOLDS, in_row_order
from dowhy_amw.core.resampling import deal
from dowhy_amw.core.runner import Runner, Stream, one_blas_thread
from dowhy_amw.core.sample import ARMS
from dowhy_amw.estimation.fit import Fit


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The fold of each of a sample's rows, and what the other folds predict for it."""

    fold: Ints
    predictions: RowPredictions

    def levelled(self, mass: Floats) -> RowPredictions:
        """Give every fold the same mean effect.

        A fold's level moves against its own outcomes, which would bias any ranking across folds.
        """
        effects = self.predictions.effects
        shift = np.average(effects, weights=mass) - means_by_fold(effects, self.fold, mass)
        outcomes = self.predictions.outcomes + np.outer([-0.5, 0.5], shift)
        return RowPredictions(outcomes, self.predictions.variances)


def effect_model_of(matched: MatchedSample) -> EffectModel:
    """Return the effect model of a fit that is known to have one."""
    model = matched.adjusted.effect_model
    assert model is not None
    return model


@one_blas_thread()
def predict_held_out(fit: Fit, repeat: int = 0) -> HeldOut:
    """Fit the outcome's models five more times, each without a fifth of the rows."""
    matched = fit.repeats[repeat]
    runner = fit.options.repeat_runners()[repeat]
    fold = deal(matched.sample, FOLDS, runner.generator(Stream.RANKING))
    task = partial(_without_fold, fit.outcome.tuned_as(matched), matched, fold, runner.seed)
    try:
        by_fold = runner.map(task, np.unique(fold).tolist(), Stream.RANKING)
    except FitError as error:
        raise ValueError(
            f"Cannot predict the effect of {fit.study.treatment.name!r} from four fifths of the "
            f"rows: {error}. There are too few to look for differences."
        ) from None
    outcomes = in_row_order([rows.outcomes for rows in by_fold], fold)
    variances = in_row_order([rows.variances for rows in by_fold], fold)
    return HeldOut(fold, RowPredictions(outcomes, variances))


def _without_fold(
    outcome: OutcomeModel, matched: MatchedSample, fold: Ints, seed: int, which: int
) -> RowPredictions:
    """Predict a fold from models in which its rows have no weight."""
    sample = replace(matched.sample, weight=matched.sample.mass * (fold != which))
    model_fit = outcome.unadjusted(sample, list(ARMS), Runner(seed + which))
    adjusted = outcome.adjustment.fit(sample, matched.scores, model_fit)
    model = effect_model_of(replace(matched, adjusted=adjusted))
    return model.predict(model.fitted_rows.take(np.flatnonzero(fold == which)))
