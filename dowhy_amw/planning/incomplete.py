"""The models of censoring and of dropout."""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats, Ints, determines
from dowhy_amw.core.flexible.settings import StackSettings
from dowhy_amw.core.models.flexible import Flexible
from dowhy_amw.core.models.scores import finite_logits, logits_of_chance
from dowhy_amw.core.models.standardised import Standardised
from dowhy_amw.core.regression.glm import Regression
from dowhy_amw.core.runner import Runner
from dowhy_amw.core.sample import Sample
from dowhy_amw.core.unobserved.censoring import Censoring
from dowhy_amw.core.unobserved.completion import Completer
from dowhy_amw.core.unobserved.cox import Covariates
from dowhy_amw.core.unobserved.dropout import Dropout, Visit
from dowhy_amw.core.unobserved.hazards import LearntHazard
from dowhy_amw.inputs.encoding.design import Block, Design, regression_on
from dowhy_amw.inputs.options.declared import Options
from dowhy_amw.inputs.options.learners import is_flexible
from dowhy_amw.inputs.roles.outcome import Outcome, seen_throughout
from dowhy_amw.inputs.study import Study

# A smaller stratum cannot have a chance of its own, and shares one with the other small ones.
_LEAST_STRATUM = 20


class CompletionDesigns(NamedTuple):
    """What leaving the study may depend on, and what the unknown outcomes may."""

    of_leaving: Design
    of_outcome: Design


def make_completer(
    study: Study, sample: Sample, subgroup: Bools | None, options: Options, runner: Runner
) -> Completer | None:
    """Return the models of why some outcomes are unknown, and of what they would have been."""
    if study.outcome.known is None:
        return None
    designs = completion_designs(study, subgroup)
    if study.outcome.follow_up is not None:
        return _censoring(study.outcome, designs, sample, options, runner)
    return _dropout(study, designs, sample, options)


def completion_designs(study: Study, subgroup: Bools | None) -> CompletionDesigns:
    """Return the covariates of those models."""
    conditions = list(_conditions(study, subgroup))
    whole = study.whole_design()
    if study.supplied_score is not None:
        logit = finite_logits(logits_of_chance(study.supplied_score))[0]
        whole = whole.with_blocks([_one_column("the propensity score", logit)])
    if study.censoring_design is None:
        whole = whole.with_blocks(conditions)
        return CompletionDesigns(whole, whole)
    always_kept = whole.only(study.always_kept).blocks
    of_leaving = study.censoring_design.with_blocks([*always_kept, *conditions])
    return CompletionDesigns(of_leaving, whole.with_blocks(of_leaving.blocks))


def strata_block(fitted: Ints, wanted: Ints) -> Block:
    """Return some rows' strata as a factor, in which the small ones of a study share a label."""
    sizes = np.bincount(fitted)
    merged = np.where(sizes >= _LEAST_STRATUM, np.arange(len(sizes)), -1)
    used, codes = np.unique(merged, return_inverse=True)
    return Block("the exact strata", tuple(map(str, used)), codes=codes[wanted])


def flexible_model(design: Design, sample: Sample) -> Flexible:
    """Prepare a design for the models that tune themselves."""
    return Flexible(Standardised.of(*design.dense_and_factors(), sample.rows), StackSettings())


def _censoring(
    outcome: Outcome, designs: CompletionDesigns, sample: Sample, options: Options, runner: Runner
) -> Censoring:
    follow_up, horizon = outcome.follow_up, outcome.horizon
    assert follow_up is not None
    assert horizon is not None
    for_leaving, for_outcome = _flexible_models(designs, sample, options)

    def hazard(model: Flexible | None, ended: Bools) -> LearntHazard | None:
        if model is None:
            return None
        return LearntHazard.of(model, sample, follow_up.time, ended, runner)

    hazards = (
        hazard(for_leaving, follow_up.is_censored(horizon)),
        hazard(for_outcome, follow_up.has_event(horizon)),
        hazard(for_outcome, follow_up.has_competing(horizon)),
    )
    of_events = of_censoring = _cox_covariates(designs.of_outcome)
    if designs.of_leaving is not designs.of_outcome:
        of_censoring = _cox_covariates(designs.of_leaving)
    return Censoring(follow_up, horizon, outcome.measure, of_censoring, of_events, hazards)


def _dropout(study: Study, designs: CompletionDesigns, sample: Sample, options: Options) -> Dropout:
    outcomes = [*study.history, study.outcome]
    is_same = designs.of_leaving is designs.of_outcome
    visits = []
    for outcome, seen in zip(outcomes, seen_throughout(outcomes), strict=True):
        if outcome.known is not None and seen is not None:
            for_leaving, for_outcome = _flexible_models(designs, sample, options)
            of_outcome = regression_on(designs.of_outcome)
            if is_same:
                visits.append(Visit(seen, of_outcome, of_outcome, for_outcome, for_outcome))
            else:
                of_staying = regression_on(designs.of_leaving)
                visits.append(Visit(seen, of_staying, of_outcome, for_leaving, for_outcome))
        earlier = [_one_column(outcome.name, outcome.values)]
        designs = CompletionDesigns(*(design.with_blocks(earlier) for design in designs))
    return Dropout(tuple(visits))


def _flexible_models(
    designs: CompletionDesigns, sample: Sample, options: Options
) -> tuple[Flexible | None, Flexible | None]:
    """Return a flexible model for each design, if the analysis is flexible."""
    is_wanted = is_flexible(options.propensity_model) or is_flexible(options.outcome_model)
    is_wanted |= options.has_learner and options.score_adjustment == "joint"
    if not is_wanted or not designs.of_outcome.blocks:
        return None, None
    # A formula is the user's own choice of form.
    has_formula = any("~" in str(name) for name in options.censoring_covariates or ())
    for_leaving = None
    if designs.of_leaving.blocks and not has_formula:
        for_leaving = flexible_model(designs.of_leaving, sample)
    return for_leaving, flexible_model(designs.of_outcome, sample)


def _conditions(study: Study, subgroup: Bools | None) -> Iterator[Block]:
    """Yield what the analysis conditions on. A completed outcome must be right within those."""
    if subgroup is not None:
        yield _one_column("the subgroup", subgroup.astype(np.float64))
    if study.stratum is not None:
        strata = strata_block(study.stratum, study.stratum)
        factors = (block.codes for block in study.whole_design().blocks if block.codes is not None)
        assert strata.codes is not None
        is_covariate = any(determines(codes, strata.codes) for codes in factors)
        if study.censoring_design is not None or not is_covariate:
            yield strata


def _one_column(name: Hashable, values: Floats) -> Block:
    return Block(name, (str(name),), values[:, None])


def _cox_covariates(design: Design) -> Covariates:
    rest, factors = design.large_factors()
    starts = np.cumsum([0, *(len(block.labels) for block in factors)])
    codes = np.array([block.codes for block in factors], dtype=np.intp)
    labels = codes.reshape(len(factors), design.num_rows) + starts[:-1, None]
    return Covariates(Regression.of(rest.matrix).basis[1:], labels, int(starts[-1]))
