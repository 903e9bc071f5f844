"""Wording the ways in which fitting the models fails."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from dowhy_amw.core.arrays import determines
from dowhy_amw.core.errors import (
    ChoiceError,
    FitError,
    FollowUpError,
    LearnerError,
    NoMatchError,
    SeparationError,
    SubgroupError,
    TooFewRowsError,
    TrimError,
)
from dowhy_amw.core.models.scores import separates
from dowhy_amw.core.sample import ARMS, Sample
from dowhy_amw.formatting import list_values
from dowhy_amw.inputs.encoding.design import Block, Design
from dowhy_amw.inputs.options.declared import Options, Trait
from dowhy_amw.inputs.question import Question
from dowhy_amw.inputs.study import Study


@contextmanager
def explaining_fit(studies: Sequence[Study], sample: Sample, options: Options) -> Iterator[None]:
    """Turn the core's failures into errors that name the columns and a remedy."""
    try:
        yield
    except FitError as error:
        raise ValueError(_explanation(error, studies[error.outcome], sample, options)) from None
    except LearnerError as error:
        remedy = "Check that model on these columns"
        if options.missing == "pass":
            remedy = 'With missing="pass" it gets NaN; if it cannot take that, use "indicator"'
        raise ValueError(f"{_cannot_fit(studies[error.outcome])}: {error}. {remedy}.") from error


@contextmanager
def naming_arm(question: Question) -> Iterator[None]:
    """Say which of several arms is the treated one in an error's message."""
    try:
        yield
    except ValueError as error:
        if question.sample.has_several_arms:
            control, treated = question.arm_values
            error.args = (f"For {treated!r} against {control!r}: {error}",)
        raise


def _explanation(error: FitError, study: Study, sample: Sample, options: Options) -> str:
    treatment = study.treatment.name
    match error:
        case SeparationError():
            return _separation_message(study, sample, options)
        case TooFewRowsError():
            return (
                f"Cannot model {study.outcome.name!r}: for the treatment {treatment!r}, "
                f"{error}. Use more rows, fewer outcome_covariates or covariate_selection."
            )
        case TrimError():
            return (
                f"Cannot trim the treatment {treatment!r} with trim={options.trim!r}: "
                f"{error}. Widen the bounds, or look for a covariate that restates the treatment."
            )
        case NoMatchError():
            limits = options.in_use(Trait.LIMITS_MATCHES)
            given = " and ".join(f"{name}={getattr(options, name)!r}" for name in limits)
            return f"With {given}, {error}. Use coarser strata or a wider caliper."
        case FollowUpError():
            return f"{_cannot_fit(study)}: {error}. Choose an earlier horizon."
        case ChoiceError(args=(reason, num_donors)):
            return (
                f"Cannot choose K for the treatment {treatment!r}: {reason}. "
                f'Fix K, as in k={min(5, num_donors)} or k="rule", or use fewer covariates.'
            )
        case SubgroupError():
            return (
                "No row of the subgroup is left by trim, exact, caliper or sample_weight. Widen "
                "those, or the target."
            )
    return (
        f"{_cannot_fit(study)}: {error}. Look for extreme values in the covariates, or for an arm "
        "too small to cross-fit."
    )


def _cannot_fit(study: Study) -> str:
    start = f"Cannot fit the models for {study.treatment.name!r}"
    return f"{start} and {study.outcome.name!r}" if study.variables.outcomes else start


def _separation_message(study: Study, sample: Sample, options: Options) -> str:
    design = study.score_design
    causes = [block.source for block in design.blocks if _separates(block, sample)]
    if options.propensity_score is not None:
        causes = [options.propensity_score]
    is_overfitted = options.propensity_model is not None and options.cross_fit == 1
    hint = "A flexible propensity_model needs cross_fit. " if is_overfitted else ""
    if options.cluster is None and not causes and _has_whole_groups(design, sample):
        hint += (
            "Some rows share their covariates and their arm, as if whole groups such as schools "
            "had been treated together. If so, name the groups' column with cluster. "
        )
    return (
        f"Complete separation: the treatment {study.treatment.name!r} is predicted perfectly by "
        f"{list_values(causes or design.covariates)}, so no treated row resembles a control. "
        f"{hint}Remove what merely restates the treatment, or with few rows use fewer covariates "
        "or covariate_selection. If the arms truly do not overlap, the effect cannot be "
        "estimated."
    )


def _has_whole_groups(design: Design, sample: Sample) -> bool:
    """Say whether the covariates whose values repeat pick out groups that are all of one arm."""
    group = np.zeros(len(sample.rows), dtype=np.intp)
    for column in (column for block in design.blocks for column in block.columns):
        codes = np.unique(column[sample.rows], return_inverse=True)[1]
        if codes.max() < len(codes) / 2:
            group = np.unique(group * (codes.max() + 1) + codes, return_inverse=True)[1]
    return determines(group, sample.arm) and np.bincount(group).max() > 1


def _separates(block: Block, sample: Sample) -> bool:
    control, treated = (sample.arm == arm for arm in ARMS)
    if block.codes is not None:
        codes = block.codes[sample.rows]
        return not np.isin(codes[treated], codes[control]).any()
    columns = (column[sample.rows] for column in block.columns)
    return any(separates(c, treated, control) or separates(c, control, treated) for c in columns)
