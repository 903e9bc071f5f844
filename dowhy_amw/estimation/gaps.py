"""Setting up the models of censoring and dropout."""

from collections.abc import Iterator

import numpy as np

from dowhy_amw.core.arrays import Bools, Ints
from dowhy_amw.core.models.flexible import Flexible
from dowhy_amw.core.models.predictors import as_logits, finite_logits
from dowhy_amw.core.models.standardised import Standardised
from dowhy_amw.core.regression.glm import Regression
from dowhy_amw.core.sample import Sample
from dowhy_amw.core.unobserved.censoring import Censoring
from dowhy_amw.core.unobserved.cox import Covariates
from dowhy_amw.core.unobserved.dropout import Dropout, GapModel
from dowhy_amw.core.unobserved.hazards import LearntHazard
from dowhy_amw.inputs.encoding.design import Block, Design, regression_on
from dowhy_amw.inputs.options.declared import Options
from dowhy_amw.inputs.roles.outcome import seen_throughout
from dowhy_amw.inputs.study import Study

# A smaller stratum cannot have a chance of its own, and shares one with the other small ones.
_LEAST_STRATUM = 20


def gaps_model(
    study: Study, sample: Sample, subgroup: Bools | None, options: Options
) -> Censoring | Dropout | None:
    """Return the models of why some outcomes are unknown, and of what they would have been."""
    outcome = study.outcome
    if outcome.known is None:
        return None
    leaving, whole = gap_designs(study, subgroup)
    is_flexible = options.preset == "flexible"
    # A formula is the user's own choice of form.
    has_form = any("~" in str(name) for name in options.censoring_covariates or ())

    def for_stack(design: Design, is_wanted: bool) -> Standardised | None:
        if not (is_wanted and design.blocks):
            return None
        return Standardised.of(*design.dense_and_factors(), sample.rows)

    if (follow_up := outcome.follow_up) is not None and (horizon := outcome.horizon) is not None:
        of_events = _covariates(whole)
        of_censoring = of_events if leaving is whole else _covariates(leaving)
        columns = for_stack(leaving, is_flexible and not has_form), for_stack(whole, is_flexible)
        endings = (follow_up.is_censored, follow_up.has_event, follow_up.has_competing)
        learnt = tuple(
            None
            if own is None
            else LearntHazard.of(own, sample, follow_up.time, ended(horizon), options.fold_runner())
            for own, ended in zip((*columns, columns[1]), endings, strict=True)
        )
        return Censoring(follow_up, horizon, outcome.measure, of_censoring, of_events, learnt)

    def model(design: Design, is_wanted: bool) -> GapModel:
        columns = for_stack(design, is_wanted)
        return GapModel(regression_on(design), None if columns is None else Flexible(columns))

    visits, outcomes, is_same = [], [*study.history, outcome], leaving is whole
    for own, seen in zip(outcomes, seen_throughout(outcomes), strict=True):
        if own.known is not None and seen is not None:
            of_outcome = model(whole, is_flexible)
            of_staying = of_outcome if is_same else model(leaving, is_flexible and not has_form)
            visits.append((seen, of_staying, of_outcome))
        earlier = [Block(own.name, (str(own.name),), own.values[:, None])]
        leaving, whole = leaving.with_blocks(earlier), whole.with_blocks(earlier)
    return Dropout(tuple(visits))


def gap_designs(study: Study, subgroup: Bools | None) -> tuple[Design, Design]:
    """Return what leaving the study may depend on, and what the unknown outcomes may."""
    conditions, whole = list(_conditions(study, subgroup)), study.whole_design()
    if study.supplied_score is not None:
        chances = np.array([1 - study.supplied_score, study.supplied_score])
        name = "the propensity score"
        whole = whole.with_blocks([Block(name, (name,), finite_logits(as_logits(chances)).T)])
    if study.censoring_design is None:
        whole = whole.with_blocks(conditions)
        return whole, whole
    leaving = study.censoring_design.with_blocks(
        [*whole.only(study.always_kept).blocks, *conditions]
    )
    return leaving, whole.with_blocks(leaving.blocks)


def _conditions(study: Study, subgroup: Bools | None) -> Iterator[Block]:
    """Yield what the analysis conditions on. A completed outcome must be right within those."""
    if subgroup is not None:
        yield Block("the subgroup", ("the subgroup",), subgroup.astype(np.float64)[:, None])
    if study.stratum is not None:
        strata = strata_block(study.stratum, study.stratum)
        same = (b.codes for b in study.whole_design().blocks if b.codes is not None)
        if study.censoring_design is not None or not any(
            _determines(own, strata.codes) for own in same
        ):
            yield strata


def strata_block(fitted: Ints, wanted: Ints) -> Block:
    """Return some rows' strata as a factor, in which the small ones of a study share a label."""
    sizes = np.bincount(fitted)
    merged = np.where(sizes >= _LEAST_STRATUM, np.arange(len(sizes)), -1)
    used, codes = np.unique(merged, return_inverse=True)
    return Block("the exact strata", tuple(map(str, used)), codes=codes[wanted])


def _determines(codes: Ints, others: Ints | None) -> bool:
    found = np.zeros(codes.max() + 1, dtype=np.intp)
    found[codes] = others
    return bool((found[codes] == others).all())


def _covariates(design: Design) -> Covariates:
    rest, factors = design.large_factors()
    starts = np.cumsum([0, *(len(block.labels) for block in factors)])
    labels = np.array([b.codes for b in factors], dtype=np.intp).reshape(
        len(factors), design.num_rows
    )
    return Covariates(
        Regression.of(rest.matrix).basis[1:], labels + starts[:-1, None], int(starts[-1])
    )
