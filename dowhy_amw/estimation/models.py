"""Setting up a study's models, and wording the ways in which fitting them fails."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from dowhy_amw.core.adjustment.covariate_curves import can_bend
from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.errors import (
    FitError,
    FollowUpError,
    LearnerError,
    NoMatchError,
    SeparationError,
    TooFewRowsError,
    TrimError,
)
from dowhy_amw.core.estimator.outcomes import OutcomeModel
from dowhy_amw.core.estimator.pipeline import Models
from dowhy_amw.core.models.learners import predicts_classes
from dowhy_amw.core.models.predictors import BuiltIn, Known, Learner, Model, as_logits
from dowhy_amw.core.models.scores import separates
from dowhy_amw.core.regression.absorbed import AbsorbedRegression, AnyRegression
from dowhy_amw.core.regression.glm import Regression
from dowhy_amw.core.sample import ARMS, CONTROL, TREATED, Sample
from dowhy_amw.core.unobserved.censoring import Censoring
from dowhy_amw.core.unobserved.completion import Dropout
from dowhy_amw.inputs.columns import list_values
from dowhy_amw.inputs.design import Block, Design
from dowhy_amw.inputs.learners import features_for, offers
from dowhy_amw.inputs.options import Options
from dowhy_amw.inputs.outcome import seen_throughout
from dowhy_amw.inputs.study import Study

# A Gaussian process refits a learner's covariates if each arm has this many rows for each.
_ROWS_PER_COVARIATE = 10


def build_models(
    study: Study, sample: Sample, options: Options, like: Models | None = None
) -> Models:
    """Return the unfitted models that the options ask for, or ``like`` for a new outcome."""
    _check_outcome_model(study, sample, options.outcome_model)
    if like is not None:
        return replace(like, gaps=gaps_model(study))
    score: Model
    if study.supplied_score is None:
        score = _model(options.propensity_model, study.score_design, absorb=sample.num_levels == 2)
    else:
        score = Known(as_logits(np.array([1 - study.supplied_score, study.supplied_score])), {})
    shares_design = isinstance(score, BuiltIn) and study.outcome_design is study.score_design
    if shares_design and options.outcome_model is None:
        model = score
    else:
        model = _model(options.outcome_model, study.outcome_design)

    covariates = model.regression if isinstance(model, BuiltIn) else None
    smaller, width = min(map(sample.size, ARMS)), len(study.outcome_design.labels)
    bending: tuple[Floats, ...] = ()
    if covariates is None and smaller >= _ROWS_PER_COVARIATE * width:
        covariates = _regression(study.outcome_design)
        numeric = [
            block.values for block in study.outcome_design.blocks if block.values is not None
        ]
        bending = can_bend([column for values in numeric for column in values.T])
    folds, is_learned = options.num_folds(options.outcome_model), options.outcome_model is not None
    spans_score = model is score and folds == 1 and sample.num_levels == 2
    adjustment = options.score_adjustment
    return Models(
        score,
        1 if isinstance(score, Known) else options.num_folds(options.propensity_model),
        OutcomeModel(model, folds, adjustment, covariates, is_learned, spans_score, bending),
        options.match_on,
        options.trim,
        options.caliper,
        gaps_model(study),
    )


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


@contextmanager
def explaining_fit(study: Study, sample: Sample, options: Options) -> Iterator[None]:
    """Turn the core's failures into errors that name the columns and a remedy."""
    both = f"Cannot fit the models for {study.treatment.name!r} and {study.outcome.name!r}"
    try:
        yield
    except SeparationError:
        raise ValueError(_separation_message(study, sample, options)) from None
    except TooFewRowsError as error:
        raise ValueError(
            f"Cannot model {study.outcome.name!r}: for the treatment {study.treatment.name!r}, "
            f"{error}. Use more rows, fewer outcome_covariates or covariate_selection."
        ) from None
    except TrimError as error:
        raise ValueError(
            f"Cannot trim the treatment {study.treatment.name!r} with trim={options.trim!r}: "
            f"{error}. Widen the bounds, or look for a covariate that restates the treatment."
        ) from None
    except NoMatchError as error:
        limits = {"exact": options.exact, "caliper": options.caliper}
        given = " and ".join(f"{name}={v!r}" for name, v in limits.items() if v is not None)
        raise ValueError(f"With {given}, {error}. Use coarser strata or a wider caliper.") from None
    except FollowUpError as error:
        raise ValueError(f"{both}: {error}. Choose an earlier horizon.") from None
    except FitError as error:
        raise ValueError(
            f"{both}: {error}. Look for extreme values in the covariates, or for an arm too small "
            "to cross-fit."
        ) from None
    except LearnerError as error:
        raise ValueError(f"{both}: {error}. Check that model on these columns.") from error


def _regression(design: Design, absorb: bool = True) -> AnyRegression:
    others, codes = design.split() if absorb else (design.matrix, None)
    return Regression.of(others) if codes is None else AbsorbedRegression.of(others, codes)


def _model(learner: Any, design: Design, absorb: bool = True) -> Model:
    if learner is None:
        return BuiltIn(_regression(design, absorb))
    return Learner(learner, features_for(learner, design))


def _check_outcome_model(study: Study, sample: Sample, model: Any) -> None:
    if model is None or not predicts_classes(model):
        return
    name = type(model).__name__
    if study.outcome.known is not None:
        option = "missing_outcomes" if study.outcome.follow_up is None else "event"
        raise ValueError(
            f"With {option}, unknown values of {study.outcome.name!r} are replaced by weighted "
            f"ones, and the outcome_model, {name}, is a classifier. Use a regressor."
        )
    if sample.outcome_levels is None and sample.outcome.min() < sample.outcome.max():
        raise ValueError(
            f"The outcome {study.outcome.name!r} has more than two values, but its model, {name}, "
            f"is a classifier. Use a regressor, which serves for any outcome."
        )
    if not offers(model, "predict_proba"):
        raise ValueError(
            f"The model for the outcome {study.outcome.name!r}, {name}, predicts classes and not "
            f"their probabilities. Use a regressor, or wrap it in CalibratedClassifierCV."
        )


def _separation_message(study: Study, sample: Sample, options: Options) -> str:
    design, treated, control = study.score_design, sample.arm == TREATED, sample.arm == CONTROL
    alone = [
        block.source for block in design.blocks if _separates(block, sample.rows, treated, control)
    ]
    causes = alone or design.covariates
    if options.propensity_score is not None:
        causes = [options.propensity_score]
    overfitted = options.propensity_model is not None and options.cross_fit == 1
    return (
        f"Complete separation: the treatment {study.treatment.name!r} is predicted perfectly "
        f"by {list_values(causes)}, so no treated row resembles a control. "
        + ("A flexible propensity_model needs cross_fit. " if overfitted else "")
        + "Remove what merely restates the treatment, or with few rows use fewer "
        "covariates or covariate_selection. If the arms truly do not overlap, the effect cannot be "
        "estimated."
    )


def _separates(block: Block, rows: Ints, treated: Bools, control: Bools) -> bool:
    if block.codes is not None:
        return not np.isin(block.codes[rows[treated]], block.codes[rows[control]]).any()
    assert block.values is not None
    columns = block.values[rows].T
    return any(separates(c, treated, control) or separates(c, control, treated) for c in columns)
