"""The joint model's effect in each row, of the study or of other data."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.joint.adjustment import JointFit
from dowhy_amw.core.joint.predictors import Predictors, RowPredictions
from dowhy_amw.core.joint.rows import RowModel
from dowhy_amw.core.matching.support import is_stranded
from dowhy_amw.core.models.flexible import features_of
from dowhy_amw.core.models.scores import SEPARATED_LOGIT, logits_of_chance
from dowhy_amw.core.regression.basis import blocks
from dowhy_amw.core.runner import one_blas_thread
from dowhy_amw.core.sample import ARMS, CONTROL, TREATED
from dowhy_amw.core.uncertainty.estimates import Wald
from dowhy_amw.core.uncertainty.influence import Influence
from dowhy_amw.effects.held_out import levelled, predict_held_out, row_model_of
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.options.arguments import check_choice
from dowhy_amw.inputs.roles.sampling import read_score
from dowhy_amw.inputs.values.table import Table
from dowhy_amw.planning.models import joint_design, standardised_rows

# A new row is unlike all fitted ones if a covariate passes their range by this share of it.
_BEYOND_RANGE = 0.1
_OWN_GROUPS = "use effects_by for groups that you choose"


class Predicted(NamedTuple):
    """Some rows' outcomes under both arms, shape (2, m), and their effects."""

    outcomes: Floats
    effects: Wald


class RowEffects:
    """An analysis's effect as a function of all its covariates.

    ``what`` names the user's call, for the error if the analysis cannot predict new rows.
    That error ends with what to do ``otherwise``.
    """

    def __init__(self, analysis: Analysis, what: str, otherwise: str = _OWN_GROUPS) -> None:
        _require_flexible(analysis.fit, what, otherwise)
        self.analysis = analysis

    def __getstate__(self) -> dict[str, Any]:
        return {"analysis": self.analysis}

    @property
    def covariates(self) -> list[Hashable]:
        """The columns that the effect may depend on."""
        fit = self.analysis.fit
        of_score = fit.study.score_encoder.variables if fit.study.supplied_score is None else []
        names = [*of_score, *fit.study.outcome_encoder.variables, *fit.study.exact]
        return list(dict.fromkeys(names))

    @property
    def columns(self) -> list[Hashable]:
        """Those, and any supplied score."""
        score = self.analysis.fit.study.score_name
        return self.covariates if score is None else [*self.covariates, score]

    @property
    def degrees_of_freedom(self) -> float:
        """Those of the standard errors, which are few if the clusters are."""
        sample = self.analysis.fit.sample
        return len(sample.rows if sample.cluster is None else np.unique(sample.cluster)) - 1

    def rows(self, data: Any) -> pd.DataFrame:
        """Return the columns of some data, or with None of the study's own rows."""
        if data is None:
            return self.analysis.fit.study.further(self.columns, "covariate")
        frame = Table(data).frame(dict.fromkeys(self.columns, "covariate"))
        if not len(frame):
            raise ValueError("The data have no rows. Check the filters that produced them.")
        return frame

    def table(self, data: Any, held_out: bool) -> pd.DataFrame:
        """Return the table that `AMWResult.conditional_effects` describes."""
        check_choice("held_out", held_out, [False, True])
        if held_out and data is not None:
            raise ValueError(
                "held_out is for the study's own rows, and cannot be combined with data. New "
                "rows are held out already, so leave out one of the two."
            )
        frame = self.rows(data)
        predicted, is_extrapolated = self.at(frame)
        if held_out:
            predicted = self._held_out(predicted)
        low, high = predicted.effects.interval(self.analysis.fit.plan.level)
        columns = {
            "estimate": predicted.effects.estimate,
            "std_error": predicted.effects.scale,
            "conf_low": low,
            "conf_high": high,
            "if_control": predicted.outcomes[CONTROL],
            "if_treated": predicted.outcomes[TREATED],
            "extrapolated": is_extrapolated,
        }
        return pd.DataFrame(columns, frame.index.copy())

    def at(self, frame: pd.DataFrame) -> tuple[Predicted, Bools]:
        """Predict some rows, and mark those that are extrapolated."""
        predictions, marks = [], []
        for rows, predicted in self._by_block(frame):
            predictions.append(predicted)
            marks.append(self._is_extrapolated(rows))
        return self._joined(predictions), np.concatenate(marks)

    def in_study(self, held_out: bool = False) -> Floats:
        """Return the effects of the study's own rows."""
        usual = self._joined([predicted for _, predicted in self._by_block(self.rows(None))])
        return (self._held_out(usual) if held_out else usual).effects.estimate

    def effects_at(self, frame: pd.DataFrame) -> Wald:
        """Return only the effects."""
        return self._joined([predicted for _, predicted in self._by_block(frame)]).effects

    @one_blas_thread()
    def covariance_of_totals(self, frame: pd.DataFrame, weights: Floats) -> Floats:
        """Return the covariance of sums of some rows' effects, with weights of shape (q, rows)."""
        repeats = [
            model.covariance_of_totals(rows, weights)
            for model, rows in zip(self._models, self._predictors(frame), strict=True)
        ]
        return np.mean(repeats, axis=0)

    @property
    def _models(self) -> list[RowModel]:
        return self.analysis.derived(_anchored_models)

    def _by_block(self, frame: pd.DataFrame) -> Iterator[tuple[Predictors, RowPredictions]]:
        """Yield each block of rows as the first repeat sees it, and all repeats' prediction."""
        for block in blocks(len(frame), 32):
            with one_blas_thread():
                by_repeat = self._predictors(frame.iloc[block])
                pairs = zip(self._models, by_repeat, strict=True)
                predicted = _over_repeats([model.predict(rows) for model, rows in pairs])
            yield by_repeat[0], predicted

    def _joined(self, by_block: list[RowPredictions]) -> Predicted:
        return self._within_range(RowPredictions(*map(np.hstack, zip(*by_block, strict=True))))

    def _held_out(self, usual: Predicted) -> Predicted:
        """Replace the fitted rows' predictions. No model saw the outcomes of the others."""
        fit = self.analysis.fit
        repeats = []
        for repeat, matched in enumerate(fit.repeats):
            fold, predictions = self.analysis.derived(predict_held_out, repeat)
            held_out = levelled(fold, predictions, matched.sample.mass)
            of_all = RowPredictions(usual.outcomes.copy(), usual.effects.scale**2)
            of_all.outcomes[:, matched.sample.rows] = held_out.outcomes
            of_all.variances[matched.sample.rows] = held_out.variances
            repeats.append(of_all)
        return self._within_range(_over_repeats(repeats))

    def _within_range(self, predictions: RowPredictions) -> Predicted:
        outcome = self.analysis.fit.study.outcome
        outcomes = predictions.outcomes.clip(*outcome.bounds)
        effects = outcomes[TREATED] - outcomes[CONTROL]
        errors = np.sqrt(predictions.variances)
        return Predicted(
            outcomes, Wald(effects, errors, self.degrees_of_freedom, limit=outcome.largest_effect)
        )

    def _predictors(self, frame: pd.DataFrame) -> list[Predictors]:
        """Return what each repeat's joint model needs to know of some rows."""
        fit = self.analysis.fit
        study, first = fit.study, fit.matched
        design = study.outcome_encoder.transform(frame)
        for_outcome = standardised_rows(first.adjusted.model_fit.learnt.scale, design)
        for_score = for_joint = for_outcome
        if study.supplied_score is None and fit.score.model is not fit.outcome.model:
            score_design = study.score_encoder.transform(frame)
            for_score = standardised_rows(first.scores.fit.learnt.scale, score_design)
        if fit.study.exact:
            design = joint_design(design, study, study.strata_of(frame))
            for_joint = standardised_rows(row_model_of(first).scale, design)

        by_repeat = []
        for matched in fit.repeats:
            model = row_model_of(matched)
            score = matched.scores.fit.learnt
            logits = score.predict(for_score) if score.can_predict else self._supplied(frame, model)
            rows = Predictors(
                x=for_joint.x,
                labels=for_joint.labels,
                logits=logits,
                predicted=matched.adjusted.model_fit.learnt.predict(for_outcome),
                x_of_features=[*(for_score.x for _ in features_of(score)), for_outcome.x],
            )
            by_repeat.append(rows)
        return by_repeat

    def _supplied(self, frame: pd.DataFrame, model: RowModel) -> Floats:
        """Read the rows' logits. As in the fit, a score of 0 or 1 goes to the end of the range."""
        logits = logits_of_chance(read_score(frame, self.analysis.fit.study.score_name, 2))
        fitted = model.fitted_rows.logits
        at_an_end = logits.clip(fitted.min(), fitted.max())
        return np.where(np.abs(logits) < SEPARATED_LOGIT, logits, at_an_end)

    def _is_extrapolated(self, rows: Predictors) -> Bools:
        logits_by_arm, low, high = self._support
        lacks_an_arm = np.any([is_stranded(rows.logits[0], seen) for seen in logits_by_arm], axis=0)
        is_outside = ((low > rows.x.T) | (high < rows.x.T)).any(axis=1)
        return lacks_an_arm | is_outside

    @cached_property
    def _support(self) -> tuple[list[Floats], Floats, Floats]:
        """Each arm's logits in rising order, and the limits of each covariate."""
        fit = self.analysis.fit
        fitted = row_model_of(fit.matched).fitted_rows
        logits_by_arm = [np.sort(fitted.logits[0, fit.sample.arm == arm]) for arm in ARMS]
        margin = _BEYOND_RANGE * np.ptp(fitted.x, axis=1)
        return logits_by_arm, fitted.x.min(axis=1) - margin, fitted.x.max(axis=1) + margin


def predicts_effects(fit: Fit) -> bool:
    """Say whether a fit has all the models that `RowEffects` needs."""
    adjusted = fit.matched.adjusted
    has_score = fit.matched.scores.fit.learnt.can_predict or fit.study.supplied_score is not None
    return has_score and adjusted.model_fit.learnt.can_predict and isinstance(adjusted, JointFit)


def _require_flexible(fit: Fit, what: str, otherwise: str) -> None:
    if not fit.study.whole_design().blocks:
        raise ValueError(f"{what} needs covariates for the effect to depend on. Name some.")
    if not predicts_effects(fit):
        raise ValueError(
            f'{what} needs preset="flexible", with its own propensity_model, outcome_model and '
            f"score_adjustment. Estimate again with that, or {otherwise}."
        )


def _anchored_models(analysis: Analysis) -> list[RowModel]:
    """Return each repeat's joint model, whose mean over the target is that repeat's estimate."""
    effects, fit = RowEffects(analysis, "Each row's effect"), analysis.fit
    of_study = effects._predictors(effects.rows(None))
    by_repeat = zip(of_study, analysis.influences, fit.row_means, strict=True)
    return [_anchored(*parts, fit.subgroup) for parts in by_repeat]


def _anchored(
    rows: Predictors, influence: Influence, row_means: Floats, subgroup: Bools | None
) -> RowModel:
    """Tie one repeat's model to its estimate, given all of the study's rows."""
    sample = influence.matched.sample
    shares = np.zeros(len(rows))
    shares[sample.rows] = influence.matched.shares(subgroup) * sample.in_target
    # The rows are given, so which were sampled is no part of the error.
    effect = replace(influence, row_means=row_means).wald(subgroup)
    return row_model_of(influence.matched).anchored(rows, shares, effect.estimate, effect.scale)


def _over_repeats(repeats: list[RowPredictions]) -> RowPredictions:
    effects = Wald.over_repeats([Wald(rows.effects, np.sqrt(rows.variances)) for rows in repeats])
    return RowPredictions(np.mean([rows.outcomes for rows in repeats], axis=0), effects.scale**2)
