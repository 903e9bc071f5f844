"""The plan, with its models of the score and of the outcome, and the score adjustment."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dowhy_amw.core.adjustment.adjustment import Adjustment
from dowhy_amw.core.adjustment.arm_by_arm import ArmByArm, GaussianProcess, Spline
from dowhy_amw.core.adjustment.covariate_curves import can_bend
from dowhy_amw.core.arrays import Bools, Ints
from dowhy_amw.core.balance.balancing import BalanceGoal
from dowhy_amw.core.estimator.outcome_model import OutcomeModel
from dowhy_amw.core.estimator.plan import Plan
from dowhy_amw.core.joint.adjustment import Joint
from dowhy_amw.core.joint.settings import JointSettings
from dowhy_amw.core.matching.score_model import ScoreModel
from dowhy_amw.core.models.built_in import BuiltIn
from dowhy_amw.core.models.flexible import Flexible
from dowhy_amw.core.models.given import Known, Learner
from dowhy_amw.core.models.model import FOLDS, Model
from dowhy_amw.core.models.scikit_learn import UserModel, predicts_classes
from dowhy_amw.core.models.scores import logits_of_chance
from dowhy_amw.core.models.standardised import Standardised
from dowhy_amw.core.runner import Runner
from dowhy_amw.core.sample import ARMS, Sample
from dowhy_amw.inputs.encoding.design import MAX_ENCODED_COLUMNS, Design, regression_on
from dowhy_amw.inputs.encoding.features import features_for
from dowhy_amw.inputs.options.declared import Options
from dowhy_amw.inputs.options.learners import is_flexible, is_users, offers
from dowhy_amw.inputs.question import Question
from dowhy_amw.inputs.study import Study
from dowhy_amw.planning.incomplete import flexible_model, make_completer, strata_block

# From this many rows, half of them fit a flexible model about as well as four fifths.
_TWO_FOLDS_FROM = 100_000
# A Gaussian process refits a learner's covariates if each arm has this many rows for each.
_ROWS_PER_COVARIATE = 10
_ROWS_PER_LINE = 4
# The flexible models multiply up to three columns in single precision, which ends near 1e38.
_FURTHEST_SDS = 1e9


def make_plan(question: Question, options: Options) -> Plan:
    """Return the unfitted models, the choice of K and the inference that the options ask for."""
    [plan] = make_plans([question], options)
    return plan


def make_plans(questions: Sequence[Question], options: Options) -> list[Plan]:
    """Return those of each arm, which share the prepared covariates."""
    question = questions[0]
    study = question.studies[0]
    sample = question.sample
    if not study.whole_design().blocks:
        # With nothing to learn, folds would only add noise to the arms' means.
        options = replace(
            options,
            propensity_model=None
            if is_flexible(options.propensity_model)
            else options.propensity_model,
            outcome_model=None if is_flexible(options.outcome_model) else options.outcome_model,
        )
    score = _score_model(study, sample, options)
    score = replace(score, balance=_balance_goal(study, question.subgroup, options))
    if _can_share_model(study, options):
        model = score.model
    else:
        model = _model(options.outcome_model, study.outcome_design, sample, options)
    return [_plan(of_arm, score, model, options) for of_arm in questions]


def _plan(question: Question, score: ScoreModel, model: Model, options: Options) -> Plan:
    study = question.studies[0]
    sample = question.sample
    folds = _num_folds(options.outcome_model, sample, options)
    is_joint = options.score_adjustment == "joint" and _can_be_joint(study)
    if is_joint and folds == 1:
        folds = FOLDS
    spans_score = model is score.model and folds == 1 and sample.num_levels == 2
    adjustment = _arm_by_arm(study, sample, model, options, spans_score)
    if is_joint:
        adjustment = Joint(_joint_covariates(study, sample, model), adjustment, JointSettings())

    runner = make_runner(options)
    outcomes = []
    for study in question.studies:
        _check_outcome_model(study, options.outcome_model)
        completer = make_completer(study, sample, question.subgroup, options, runner)
        outcome = study.outcome
        outcomes.append(
            OutcomeModel(
                outcome.values,
                outcome.model_levels,
                model,
                folds,
                adjustment,
                completer,
                bounds=outcome.bounds,
            )
        )
    return Plan(
        score=score,
        outcomes=tuple(outcomes),
        subgroup=question.subgroup,
        k=options.k,
        k_grid=options.k_grid,
        k_criterion=options.k_criterion,
        inference=options.inference,
        num_draws=options.num_simulations,
        reselects_k=options.reselect_k,
        is_for_sample=options.sample_effect,
        level=options.confidence_level,
        num_repeats=options.cross_fit_repeats,
        runner=runner,
    )


def make_runner(options: Options) -> Runner:
    """Return what runs the folds. A user's model may not be safe to share between threads."""
    progress = options.progress
    if progress is None:
        progress = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    has_users_model = is_users(options.propensity_model) or is_users(options.outcome_model)
    return Runner(options.random_state, options.n_jobs, progress, threads=not has_users_model)


def process_for_learner(study: Study, sample: Sample, model: Model) -> GaussianProcess:
    """Return the Gaussian process that corrects a flexible outcome model, or a user's."""
    design = study.outcome_design
    if isinstance(model, Flexible):
        # Its lines are fitted again, as far as the rows allow.
        for lines in (design, design.large_factors()[0]):
            if sample.num_donors() >= _ROWS_PER_LINE * len(lines.labels) and lines.can_stack():
                return GaussianProcess(regression_on(lines))
        return GaussianProcess()
    if min(map(sample.size, ARMS)) < _ROWS_PER_COVARIATE * len(design.labels):
        return GaussianProcess(beside_predictions=True)
    numeric = [column for block in design.blocks if block.codes is None for column in block.columns]
    return GaussianProcess(
        regression_on(design), beside_predictions=True, bending=can_bend(numeric)
    )


def joint_design(design: Design, study: Study, stratum: Ints | None) -> Design:
    """Return an outcome model's covariates with the rows' exact strata, which both arms share."""
    if stratum is None or study.stratum is None:
        return design
    return design.with_blocks([strata_block(study.stratum, stratum)])


def standardised_rows(fitted: Standardised, design: Design) -> Standardised:
    """Return new rows on the scale of the fitted ones, unless a value is too large to use."""
    with np.errstate(over="ignore"):
        rows = fitted.at(*design.dense_and_factors())
    is_huge = np.abs(rows.x) > _FURTHEST_SDS
    if is_huge.any():
        column = int(is_huge.any(axis=1).argmax())
        name = design.large_factors()[0].names_of([fitted.columns[column]])
        raise ValueError(
            f"The covariate {name!r} lies over {_FURTHEST_SDS:g} standard deviations from its "
            f"fitted values in {is_huge[column].sum()} of {design.num_rows} new rows. Check its "
            "units, and replace any code for a missing value."
        )
    return rows


def _score_model(study: Study, sample: Sample, options: Options) -> ScoreModel:
    if options.trim is not None and not sample.can_trim:
        raise ValueError(
            f"trim bounds one score, but the treatment {study.treatment.name!r} has "
            f"{sample.num_levels} levels. Keep the rows of two levels, use a caliper, or compare "
            "the arms together with a list as treatment_value."
        )
    model: Model
    if study.supplied_score is None:
        can_absorb = sample.num_levels == 2
        model = _model(options.propensity_model, study.score_design, sample, options, can_absorb)
        folds = _num_folds(options.propensity_model, sample, options)
    else:
        model = Known(logits_of_chance(study.supplied_score))
        folds = 1
    return ScoreModel(model, folds, options.match_on, options.trim, options.caliper)


def _balance_goal(study: Study, subgroup: Bools | None, options: Options) -> BalanceGoal | None:
    """Return the goal for every row of the balance table, whether or not a model uses it."""
    listed = study.listed
    if options.balance_tolerance is False or not listed.blocks:
        return None
    _, large_factors = listed.large_factors()
    return BalanceGoal(options.balance_tolerance, listed.blocks, large_factors, subgroup)


def _model(
    asked: Any, design: Design, sample: Sample, options: Options, can_absorb: bool = True
) -> Model:
    """Return the model for a value of ``propensity_model`` or ``outcome_model``."""
    if asked is None:
        return BuiltIn(regression_on(design, can_absorb))
    if is_flexible(asked):
        return flexible_model(design, sample)
    if options.missing == "pass":
        design = design.unfilled()
    return Learner(UserModel(asked, options.sklearn_config), features_for(asked, design))


def _can_share_model(study: Study, options: Options) -> bool:
    """Say whether the score's prepared covariates serve the outcome too."""
    if study.supplied_score is not None or study.outcome_design is not study.score_design:
        return False
    asked = options.propensity_model, options.outcome_model
    return all(model is None for model in asked) or all(map(is_flexible, asked))


def usual_folds(sample: Sample) -> int:
    """Return the number of folds that suits the flexible models."""
    return 2 if len(sample.rows) >= _TWO_FOLDS_FROM else FOLDS


def _num_folds(asked: Any, sample: Sample, options: Options) -> int:
    if options.cross_fit or asked is None:
        return options.cross_fit or 1
    return usual_folds(sample) if is_flexible(asked) else FOLDS


def _arm_by_arm(
    study: Study, sample: Sample, model: Model, options: Options, spans_score: bool
) -> Adjustment:
    """Return the adjustment that was asked for, or the one that a joint model falls back on."""
    match options.score_adjustment:
        case "gp" | "joint" if model.is_learner:
            return process_for_learner(study, sample, model)
        case "gp" | "joint":
            return GaussianProcess(model.linear_form, spans_score=spans_score)
        case "spline":
            return Spline(bends=True)
    return Spline(bends=False) if options.score_adjustment else ArmByArm()


def _can_be_joint(study: Study) -> bool:
    """Say whether there are covariates to learn from, and not too many for one regression."""
    width = len(study.outcome_design.large_factors()[0].labels)
    return bool(study.whole_design().blocks) and width <= MAX_ENCODED_COLUMNS


def _joint_covariates(study: Study, sample: Sample, model: Model) -> Standardised:
    if isinstance(model, Flexible) and study.stratum is None:
        return model.covariates
    design = joint_design(study.outcome_design, study, study.stratum)
    return Standardised.of(*design.dense_and_factors(), sample.rows)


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
