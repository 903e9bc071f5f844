"""Setting up a study's models, and wording the ways in which fitting them fails."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from dowhy_amw.alerts import warn
from dowhy_amw.core.errors import FitError, LearnerError, SeparationError, TooFewRowsError
from dowhy_amw.core.glm import Regression
from dowhy_amw.core.learners import predicts_classes
from dowhy_amw.core.models import BuiltIn, Known, Learner, Model, as_logits
from dowhy_amw.core.outcomes import OutcomeModel
from dowhy_amw.core.pipeline import Models
from dowhy_amw.core.sample import ARMS, CONTROL, TREATED, Sample
from dowhy_amw.core.scores import separates
from dowhy_amw.inputs.columns import list_values
from dowhy_amw.inputs.design import Design
from dowhy_amw.inputs.learners import features_for, offers
from dowhy_amw.inputs.options import Options
from dowhy_amw.inputs.study import Study

# A Gaussian process is fitted beside a learner's covariates if each arm has this many rows for each.
_ROWS_PER_COVARIATE = 10


def model_covariates(
    covariates: Iterable[Hashable],
    options: Options,
    also_in_outcome: Iterable[Hashable] = (),
    warn_unused: bool = True,
) -> tuple[list[Hashable], list[Hashable]]:
    """Return the covariates of the score and of the outcome models."""
    everything = list(covariates)
    score, outcome = (
        list(everything if own is None else own)
        for own in (options.propensity_covariates, options.outcome_covariates)
    )
    outcome += also_in_outcome
    unused = [name for name in everything if name not in score + outcome]
    if unused and warn_unused:
        warn(
            f"Neither model adjusts for {list_values(unused)}. Add what confounds the effect to "
            "propensity_covariates or outcome_covariates."
        )
    return score, outcome


def build_models(
    study: Study, sample: Sample, options: Options, like: Models | None = None
) -> Models:
    """Return the unfitted models that the options ask for, with the score of ``like`` if given."""
    _check_outcome_model(study, sample, options.outcome_model)
    score: Model
    if like is not None:
        score = like.score
    elif study.supplied_score is None:
        score = _model(options.propensity_model, study.score_design)
    else:
        score = Known(as_logits(np.array([1 - study.supplied_score, study.supplied_score])), {})
    shares_design = isinstance(score, BuiltIn) and study.outcome_design is study.score_design
    if shares_design and options.outcome_model is None:
        model = score
    else:
        model = _model(options.outcome_model, study.outcome_design)

    covariates = model.regression if isinstance(model, BuiltIn) else None
    smaller, width = min(map(sample.size, ARMS)), len(study.outcome_design.labels)
    if covariates is None and smaller >= _ROWS_PER_COVARIATE * width:
        covariates = Regression.of(study.outcome_design.matrix)
    folds, is_learned = options.num_folds(options.outcome_model), options.outcome_model is not None
    return Models(
        score,
        1 if isinstance(score, Known) else options.num_folds(options.propensity_model),
        OutcomeModel(model, folds, options.score_adjustment, covariates, is_learned),
        options.match_on,
    )


@contextmanager
def explaining_fit(study: Study, sample: Sample, options: Options) -> Iterator[None]:
    """Turn the core's failures into errors that name the columns and a remedy."""
    both = f"Cannot fit the models for {study.treatment!r} and {study.outcome!r}"
    try:
        yield
    except SeparationError:
        raise ValueError(_separation_message(study, sample, options)) from None
    except TooFewRowsError as error:
        raise ValueError(
            f"Cannot model {study.outcome!r}: for the treatment {study.treatment!r}, {error}. "
            "Use more rows or fewer outcome_covariates."
        ) from None
    except FitError as error:
        raise ValueError(
            f"{both}: {error}. Look for extreme values in the covariates, or for an arm too small "
            "to cross-fit."
        ) from None
    except LearnerError as error:
        raise ValueError(f"{both}: {error}. Check that model on these columns.") from error


def _model(learner: Any, design: Design) -> Model:
    if learner is None:
        return BuiltIn(Regression.of(design.matrix))
    return Learner(learner, features_for(learner, design))


def _check_outcome_model(study: Study, sample: Sample, model: Any) -> None:
    if model is None or not predicts_classes(model):
        return
    name = type(model).__name__
    if sample.outcome_levels is None and sample.outcome.min() < sample.outcome.max():
        raise ValueError(
            f"The outcome {study.outcome!r} has more than two values, but its model, {name}, is a "
            "classifier. Use a regressor, which serves for any outcome."
        )
    if not offers(model, "predict_proba"):
        raise ValueError(
            f"The model for the outcome {study.outcome!r}, {name}, predicts classes and not their "
            "probabilities. Use a regressor, or wrap it in CalibratedClassifierCV."
        )


def _separation_message(study: Study, sample: Sample, options: Options) -> str:
    design, treated, control = study.score_design, sample.arm == TREATED, sample.arm == CONTROL
    alone = [
        name
        for name, values in zip(design.sources, design.matrix.T, strict=True)
        if separates(values, treated, control) or separates(values, control, treated)
    ]
    causes = list(dict.fromkeys(alone)) or design.covariates
    if options.propensity_score is not None:
        causes = [options.propensity_score]
    overfitted = options.propensity_model is not None and options.cross_fit == 1
    return (
        f"Complete separation: the treatment {study.treatment!r} is predicted perfectly "
        f"by {list_values(causes)}, so no treated row resembles a control. "
        + ("A flexible propensity_model needs cross_fit. " if overfitted else "")
        + "Remove what merely restates the treatment, or with few rows use fewer "
        "covariates. If the arms truly do not overlap, the effect cannot be estimated."
    )
