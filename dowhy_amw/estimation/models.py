"""Setting up a study's models."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dowhy_amw.core.adjustment.covariate_curves import can_bend
from dowhy_amw.core.adjustment.kinds import Adjustment, GaussianProcess, Spline
from dowhy_amw.core.estimator.outcome_model import OutcomeModel
from dowhy_amw.core.estimator.pipeline import Pipeline
from dowhy_amw.core.matching.score_model import ScoreModel
from dowhy_amw.core.models.flexible import Flexible
from dowhy_amw.core.models.learners import predicts_classes
from dowhy_amw.core.models.predictors import BuiltIn, Known, Learner, Model, as_logits
from dowhy_amw.core.regression.absorbed import AbsorbedRegression, AnyRegression
from dowhy_amw.core.regression.glm import Regression
from dowhy_amw.core.sample import ARMS, Sample
from dowhy_amw.core.unobserved.censoring import Censoring
from dowhy_amw.core.unobserved.completion import Dropout
from dowhy_amw.inputs.design import Block, Design
from dowhy_amw.inputs.learners import features_for, is_flexible, is_users, offers
from dowhy_amw.inputs.options import Options
from dowhy_amw.inputs.outcome import seen_throughout
from dowhy_amw.inputs.study import Study

# A Gaussian process refits a learner's covariates if each arm has this many rows for each.
_ROWS_PER_COVARIATE = 10
_ROWS_PER_LINE = 4


def build_pipeline(studies: Sequence[Study], sample: Sample, options: Options) -> Pipeline:
    """Return the unfitted models that the options ask for. The studies differ in the outcome."""
    study = studies[0]
    score = _score_model(study, sample, options)
    kind = Flexible if is_flexible(options.outcome_model) else BuiltIn
    is_same = isinstance(score.model, kind) and not is_users(options.outcome_model)
    if is_same and study.outcome_design is study.score_design:
        model = score.model
    else:
        model = _model(options.outcome_model, study.outcome_design)
    folds, adjustment = options.num_folds(options.outcome_model, len(sample.rows)), Adjustment()
    if options.score_adjustment == "gp" and isinstance(model, BuiltIn):
        spans_score = model is score.model and folds == 1 and sample.num_levels == 2
        adjustment = GaussianProcess(model.regression, spans_score=spans_score)
    elif options.score_adjustment == "gp":
        adjustment = process_for_learner(study, sample, model)
    elif options.score_adjustment:
        adjustment = Spline(bends=options.score_adjustment == "spline")
    for own in studies:
        _check_outcome_model(own, options.outcome_model)
    return Pipeline(score, tuple(outcome_model(own, model, folds, adjustment) for own in studies))


def outcome_model(study: Study, model: Model, folds: int, adjustment: Adjustment) -> OutcomeModel:
    """Return the second stage for a study's outcome."""
    outcome = study.outcome
    return OutcomeModel(
        outcome.values, outcome.model_levels, model, folds, adjustment, gaps_model(study)
    )


def process_for_learner(study: Study, sample: Sample, model: Model) -> GaussianProcess:
    """Return the Gaussian process that corrects a flexible outcome model, or a user's."""
    design, donors = study.outcome_design, sample.num_donors()
    if isinstance(model, Flexible):
        # Its bends are fitted again as shapes, and its lines too if the rows allow.
        for own in (design, design.large_factors()[0]):
            if donors >= _ROWS_PER_LINE * len(own.labels) and own.can_stack():
                return GaussianProcess(_regression(own))
        return GaussianProcess()
    if min(map(sample.size, ARMS)) < _ROWS_PER_COVARIATE * len(design.labels):
        return GaussianProcess(beside_predictions=True)
    numeric = [column for b in design.blocks if b.values is not None for column in b.values.T]
    return GaussianProcess(_regression(design), beside_predictions=True, bending=can_bend(numeric))


def _score_model(study: Study, sample: Sample, options: Options) -> ScoreModel:
    model: Model
    if study.supplied_score is None:
        model = _model(options.propensity_model, study.score_design, absorb=sample.num_levels == 2)
        folds = options.num_folds(options.propensity_model, len(sample.rows))
    else:
        model = Known(as_logits(np.array([1 - study.supplied_score, study.supplied_score])), {})
        folds = 1
    return ScoreModel(model, folds, options.match_on, options.trim, options.caliper)


def gaps_model(study: Study) -> Censoring | Dropout | None:
    """Return the model of why some outcomes are unknown, on the covariates of either model."""
    outcome, design = study.outcome, study.whole_design()
    if outcome.known is None:
        return None
    if outcome.follow_up is not None and outcome.horizon is not None:
        return Censoring(outcome.follow_up, outcome.horizon, Regression.of(design.matrix))
    visits, outcomes = [], [*study.history, outcome]
    for own, seen in zip(outcomes, seen_throughout(outcomes), strict=True):
        if own.known is not None and seen is not None:
            visits.append((seen, _regression(design)))
        design = design.with_blocks([Block(own.name, (str(own.name),), own.values[:, None])])
    return Dropout(tuple(visits))


def _regression(design: Design, absorb: bool = True) -> AnyRegression:
    others, codes = design.split() if absorb else (design.matrix, None)
    return Regression.of(others) if codes is None else AbsorbedRegression.of(others, codes)


def _model(learner: Any, design: Design, absorb: bool = True) -> Model:
    if learner is None:
        return BuiltIn(_regression(design, absorb))
    if is_flexible(learner):
        rest, factors = design.large_factors()
        return Flexible.of(rest.matrix, [b.codes for b in factors if b.codes is not None])
    return Learner(learner, features_for(learner, design))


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
