"""Setting up a study's models."""

from dataclasses import replace
from typing import Any

import numpy as np

from dowhy_amw.core.adjustment.covariate_curves import can_bend
from dowhy_amw.core.adjustment.kinds import Adjustment, GaussianProcess, Spline
from dowhy_amw.core.arrays import Ints
from dowhy_amw.core.estimator.outcome_model import OutcomeModel
from dowhy_amw.core.estimator.pipeline import Pipeline
from dowhy_amw.core.joint.adjustment import Joint
from dowhy_amw.core.matching.score_model import ScoreModel
from dowhy_amw.core.models.cross_fitting import FOLDS
from dowhy_amw.core.models.flexible import Flexible
from dowhy_amw.core.models.learners import predicts_classes
from dowhy_amw.core.models.predictors import BuiltIn, Known, Learner, Model, as_logits
from dowhy_amw.core.models.standardised import Standardised
from dowhy_amw.core.sample import ARMS, Sample
from dowhy_amw.estimation.gaps import gaps_model, strata_block
from dowhy_amw.estimation.question import Question
from dowhy_amw.inputs.encoding.design import MAX_ENCODED_COLUMNS, Design, regression_on
from dowhy_amw.inputs.options.declared import Options
from dowhy_amw.inputs.options.learners import features_for, is_flexible, is_users, offers
from dowhy_amw.inputs.study import Study

# A Gaussian process refits a learner's covariates if each arm has this many rows for each.
_ROWS_PER_COVARIATE = 10
_ROWS_PER_LINE = 4
_MODELS = ("propensity_model", "outcome_model")


def build_pipeline(question: Question, options: Options) -> Pipeline:
    """Return the unfitted models that the options ask for."""
    studies, study, sample = question.studies, question.studies[0], question.sample
    if options.preset == "flexible" and not study.whole_design().blocks:
        # With nothing to learn, folds would only add noise to the arms' means.
        plain: dict[str, Any] = {
            name: None for name in _MODELS if is_flexible(getattr(options, name))
        }
        options = replace(options, **plain)
    score = _score_model(study, sample, options)
    kind = Flexible if is_flexible(options.outcome_model) else BuiltIn
    is_same = isinstance(score.model, kind) and not is_users(options.outcome_model)
    if is_same and study.outcome_design is study.score_design:
        model = score.model
    else:
        model = _model(options.outcome_model, study.outcome_design, sample, options)
    folds, adjustment = options.num_folds(options.outcome_model, len(sample.rows)), Adjustment()
    if is_joint := options.score_adjustment == "joint" and _can_be_joint(study):
        folds = options.cross_fit or (FOLDS if folds == 1 else folds)
    if options.extrapolates and isinstance(model, BuiltIn):
        spans_score = model is score.model and folds == 1 and sample.num_levels == 2
        adjustment = GaussianProcess(model.regression, spans_score=spans_score)
    elif options.extrapolates:
        adjustment = process_for_learner(study, sample, model)
    elif options.score_adjustment:
        adjustment = Spline(bends=options.score_adjustment == "spline")
    if is_joint:
        adjustment = Joint(_for_joint(study, sample, model), adjustment)
    for own in studies:
        _check_outcome_model(own, options.outcome_model)
    outcomes = (
        OutcomeModel(
            own.outcome.values,
            own.outcome.model_levels,
            model,
            folds,
            adjustment,
            gaps_model(own, sample, question.subgroup, options),
        )
        for own in studies
    )
    return Pipeline(score, tuple(outcomes))


def _can_be_joint(study: Study) -> bool:
    """Say whether there are covariates to learn from, and not too many for one regression."""
    width = len(study.outcome_design.large_factors()[0].labels)
    return bool(study.whole_design().blocks) and width <= MAX_ENCODED_COLUMNS


def joint_design(design: Design, study: Study, stratum: Ints | None) -> Design:
    """Return an outcome model's covariates with the rows' exact strata, which both arms share."""
    if stratum is None or study.stratum is None:
        return design
    return design.with_blocks([strata_block(study.stratum, stratum)])


def _for_joint(study: Study, sample: Sample, model: Model) -> Standardised:
    if isinstance(model, Flexible) and study.stratum is None:
        return model.covariates
    design = joint_design(study.outcome_design, study, study.stratum)
    return Standardised.of(*design.dense_and_factors(), sample.rows)


def process_for_learner(study: Study, sample: Sample, model: Model) -> GaussianProcess:
    """Return the Gaussian process that corrects a flexible outcome model, or a user's."""
    design, donors = study.outcome_design, sample.num_donors()
    if isinstance(model, Flexible):
        # Its bends are fitted again as shapes, and its lines too if the rows allow.
        for own in (design, design.large_factors()[0]):
            if donors >= _ROWS_PER_LINE * len(own.labels) and own.can_stack():
                return GaussianProcess(regression_on(own))
        return GaussianProcess()
    if min(map(sample.size, ARMS)) < _ROWS_PER_COVARIATE * len(design.labels):
        return GaussianProcess(beside_predictions=True)
    numeric = [column for b in design.blocks if b.values is not None for column in b.values.T]
    return GaussianProcess(
        regression_on(design), beside_predictions=True, bending=can_bend(numeric)
    )


def _score_model(study: Study, sample: Sample, options: Options) -> ScoreModel:
    model: Model
    if study.supplied_score is None:
        model = _model(
            options.propensity_model, study.score_design, sample, options, sample.num_levels == 2
        )
        folds = options.num_folds(options.propensity_model, len(sample.rows))
    else:
        model = Known(as_logits(np.array([1 - study.supplied_score, study.supplied_score])), {})
        folds = 1
    return ScoreModel(model, folds, options.match_on, options.trim, options.caliper)


def _model(
    learner: Any, design: Design, sample: Sample, options: Options, absorb: bool = True
) -> Model:
    if learner is None:
        return BuiltIn(regression_on(design, absorb))
    if is_flexible(learner):
        return Flexible(Standardised.of(*design.dense_and_factors(), sample.rows))
    design = design.unfilled() if options.missing == "pass" else design
    return Learner(options.users(learner), features_for(learner, design))


def _check_outcome_model(study: Study, model: Any) -> None:
    if not is_users(model) or not predicts_classes(model):
        return
    name = type(model).__name__
    if study.outcome.known is not None:
        option = "missing_outcomes" if study.outcome.follow_up is None else "event"
        raise ValueError(
            f"With {option}, unknown values of {study.outcome.name!r} are replaced by weighted "
            f"ones, and the outcome_model, {name}, is a classifier. Use a regressor."
        )
    if study.outcome.levels is None and np.ptp(study.outcome.values) > 0:
        raise ValueError(
            f"The outcome {study.outcome.name!r} has more than two values, but its model, {name}, "
            f"is a classifier. Use a regressor, which serves for any outcome."
        )
    if not offers(model, "predict_proba"):
        raise ValueError(
            f"The model for the outcome {study.outcome.name!r}, {name}, predicts classes and not "
            f"their probabilities. Use a regressor, or wrap it in CalibratedClassifierCV."
        )
