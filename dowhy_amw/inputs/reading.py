"""Turning a frame into a study. Rows are matched up by position, never by index."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.core.arrays import Bools
from dowhy_amw.inputs.encoding.design import Design
from dowhy_amw.inputs.encoding.encoder import encode
from dowhy_amw.inputs.encoding.formula import expand, variables_of
from dowhy_amw.inputs.options.arguments import column_names
from dowhy_amw.inputs.options.declared import Options
from dowhy_amw.inputs.options.learners import encodes_for_itself
from dowhy_amw.inputs.roles import sampling
from dowhy_amw.inputs.roles.outcome import Outcome, read_outcome, seen_throughout
from dowhy_amw.inputs.roles.treatment import Treatment, treatment_labels
from dowhy_amw.inputs.study import Study
from dowhy_amw.inputs.values.columns import (
    find_labels,
    list_values,
    require_a_value,
    without_blanks,
)
from dowhy_amw.inputs.values.table import Table
from dowhy_amw.inputs.variables import Variables


def read_studies(table: Table, variables: Variables, options: Options) -> list[Study]:
    """Check and encode the columns that an analysis uses; the others are not looked at.

    Parameters
    ----------
    table : Table
    variables : Variables
    options : Options

    Returns
    -------
    list of Study
        One for each outcome.
    """
    if len(variables.outcomes) > 1 and options.event is not None:
        raise ValueError("event needs one outcome, the follow-up time, and not a list of outcomes.")
    if not isinstance(variables.covariates, set | frozenset):
        everything = expand(column_names(variables.covariates), table.columns)
        variables = replace(variables, covariates=everything)
    score_names, outcome_names, censoring_names, doubts = _model_covariates(
        table, variables, options
    )
    roles = _roles(variables, variables_of(score_names + outcome_names + censoring_names), options)
    frame = table.frame(roles)
    if not len(frame):
        raise ValueError("The data have no rows. Check the filters that produced them.")
    if options.sample_weight is not None:
        sampling.check_weights(frame, options.sample_weight)
    levels = treatment_labels(frame, variables.treatment, variables.arms)
    kept = _complete_rows(frame, roles, levels, options, doubts)
    if kept is not None:
        frame, levels = frame[list(roles)][kept], levels[kept]

    treatment = Treatment.read(levels)
    if options.trim is not None and len(treatment.levels) > 2:
        raise ValueError(
            f"trim bounds one score, but the treatment {treatment.name!r} has "
            f"{len(treatment.levels)} levels. Keep the rows of two levels, or use a caliper."
        )
    outcomes = [read_outcome(frame, name, options) for name in variables.outcomes]
    # A design has none, and takes a blank one.
    outcomes = outcomes or [Outcome(None, np.zeros(len(frame)))]
    fill = options.keeps_gaps
    keep_raw = any(map(encodes_for_itself, (options.propensity_model, options.outcome_model)))
    score_design = outcome_design = encode(frame, score_names, fill, keep_raw)
    if outcome_names != score_names:
        outcome_design = encode(frame, outcome_names, fill, keep_raw)
    censoring_design = encode(frame, censoring_names, fill)
    if options.missing == "pass":
        _require_takers(score_design, outcome_design, options)
    listed = score_design.with_blocks(outcome_design.blocks)
    if rest := [n for n in variables_of(score_names + outcome_names) if n not in listed.covariates]:
        listed = listed.with_blocks(encode(frame, rest, fill).blocks)
    doubts += dict.fromkeys(score_design.doubts + outcome_design.doubts + censoring_design.doubts)
    for name, role in roles.items():
        if role in ("cluster", "exact column"):
            doubts += sampling.check_group_labels(frame, name, role)

    cluster, weight, score = options.cluster, options.sample_weight, options.propensity_score
    shared: dict[str, Any] = {
        "source": table,
        "variables": variables,
        "index": frame.index.copy(deep=True),
        "kept": kept,
        "treatment": treatment,
        "score_design": score_design,
        "outcome_design": outcome_design,
        "censoring_design": None if options.censoring_covariates is None else censoring_design,
        "listed": listed,
        "always_kept": (*variables.modifiers, *variables.added, *(options.exact or ())),
        "cluster": None if cluster is None else sampling.read_cluster(frame, cluster, treatment),
        "weight": None if weight is None else sampling.read_weights(frame, weight),
        "stratum": None if options.exact is None else sampling.read_strata(frame, options.exact),
        "supplied_score": None
        if score is None
        else sampling.read_score(frame, score, len(treatment.levels)),
        "columns_read": list(roles),
    }
    studies = []
    for j, (outcome, seen) in enumerate(zip(outcomes, seen_throughout(outcomes), strict=True)):
        history = () if outcome.known is None else tuple(outcomes[:j])
        own = [*variables.doubts, *doubts, *outcome.doubts, *_returned(outcome, seen)]
        studies.append(Study(outcome=outcome, history=history, doubts=own, **shared))
    return studies


def outcome_names(table: Table, outcome: Any) -> list[Hashable] | None:
    """Return the names in a list of outcomes, or None if ``outcome`` is one name."""
    if isinstance(outcome, str) or not isinstance(outcome, Iterable):
        return None
    if isinstance(outcome, tuple) and outcome in table.columns:
        return None
    names = list(outcome)
    if isinstance(outcome, set | frozenset) or not names or len(set(names)) < len(names):
        raise ValueError(
            "The outcome must be a column's name, or a list of different names in the order in "
            f"which they were measured; got {list_values(names) or 'none'}."
        )
    return names


def _model_covariates(
    table: Table, variables: Variables, options: Options
) -> tuple[list[Hashable], list[Hashable], list[Hashable], list[str]]:
    """Return the columns and terms of the score, the outcome and censoring, and any warning."""

    def listed(names: Any) -> list[Hashable]:
        if isinstance(names, set | frozenset):
            return table.in_order(names)
        return expand(column_names(names), table.columns)

    everything, modifiers = listed(variables.covariates), list(variables.modifiers)
    own_score, own_outcome = options.propensity_covariates, options.outcome_covariates
    score = everything if own_score is None else listed(own_score)
    outcome = (everything if own_outcome is None else listed(own_outcome)) + modifiers
    if own_outcome is None and isinstance(variables.covariates, set | frozenset):
        outcome = table.in_order(outcome)
    censoring = listed(options.censoring_covariates or ())
    used = {*variables_of(score + outcome + censoring), *(options.exact or ())}
    doubts = []
    if unused := [name for name in variables_of(everything) if name not in used]:
        doubts.append(
            f"Neither model adjusts for {list_values(unused)}. Add what confounds the effect to "
            "propensity_covariates or outcome_covariates."
        )
    score, outcome = (list(dict.fromkeys([*names, *variables.added])) for names in (score, outcome))
    return score, outcome, censoring, doubts


def _roles(
    variables: Variables, covariates: list[Hashable], options: Options
) -> dict[Hashable, str]:
    """Return the role of each column that is used."""
    treatment = variables.treatment
    if treatment in variables.outcomes:
        raise ValueError(f"{treatment!r} is both the treatment and the outcome. Name two columns.")
    roles = {treatment: "treatment", **dict.fromkeys(variables.outcomes, "outcome")}
    others = [(options.event, "event"), *((name, "covariate") for name in covariates)]
    others += [(name, "exact column") for name in options.exact or ()]
    others += [(options.cluster, "cluster"), (options.propensity_score, "propensity score")]
    for name, role in [*others, (options.sample_weight, "sample_weight")]:
        if roles.get(name) in ("treatment", "outcome", "event"):
            raise ValueError(
                f"The {roles[name]} {name!r} is also listed as {'an' if role[0] == 'e' else 'a'} "
                f"{role}. Remove it there, and from any formula."
            )
        if name is not None:
            roles.setdefault(name, role)
    return roles


def _complete_rows(
    frame: pd.DataFrame,
    roles: dict[Hashable, str],
    treatment: pd.Series,
    options: Options,
    doubts: list[str],
) -> Bools | None:
    """Mark the rows to keep, if ``missing="drop"`` leaves some out, and add the warning."""
    if options.missing != "drop":
        return None
    kept, counts, gappy = np.ones(len(frame), dtype=bool), [], set()
    for name, role in roles.items():
        if role == "outcome" and options.missing_outcomes == "weight":
            continue
        column = (
            treatment if role == "treatment" else without_blanks(find_labels(frame, name, role))
        )
        require_a_value(column, role)
        gaps = column.isna().to_numpy()
        kept &= ~gaps
        if gaps.any():
            counts.append(f"{name!r} in {gaps.sum()}")
            gappy.add(role)
    if not counts:
        return None
    where = f"missing values ({', '.join(counts)})"
    if not kept.any():
        raise ValueError(f'Every row has {where}. Leave out a column, or use missing="indicator".')
    remedies = ["impute and use dowhy_amw.pool"]
    if "covariate" in gappy:
        remedies.append('set missing="indicator" for the covariates')
    if "outcome" in gappy and options.event is None:
        remedies.append('set missing_outcomes="weight" for the outcome')
    doubts.append(
        f"Dropped {(~kept).sum()} of {len(kept)} rows for {where}. The estimate describes the "
        "complete rows, and is biased if they differ from the others. To keep the others, "
        f"{', or '.join(remedies)}."
    )
    return kept


def _require_takers(score: Design, outcome: Design, options: Options) -> None:
    """Raise if gaps would be passed to a built-in model."""
    for name, design in (("propensity_model", score), ("outcome_model", outcome)):
        is_supplied = name == "propensity_model" and options.propensity_score is not None
        gappy = [*design.gaps, *(b.source for b in design.blocks if b.has_missing_label)]
        if gappy and getattr(options, name) is None and not is_supplied:
            raise ValueError(
                f'With missing="pass", the built-in {name} would get the gaps in '
                f'{list_values(gappy)}, and it cannot take them. Use preset="flexible", give a '
                f'{name} that takes NaN, or use missing="indicator".'
            )


def _returned(outcome: Outcome, seen: Bools | None) -> list[str]:
    if outcome.known is None or seen is None or not (count := int((outcome.known & ~seen).sum())):
        return []
    return [
        f"{count} rows have the outcome {outcome.name!r} but lack an earlier one. They count as "
        "having dropped out at their first gap. To use them, analyse this outcome alone."
    ]
