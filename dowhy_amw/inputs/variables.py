"""The columns that an entry point names, and the role of each."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.data import DataSet
from dowhy_amw.formatting import list_values
from dowhy_amw.inputs.encoding.formula import expand, variables_of
from dowhy_amw.inputs.options.arguments import MOST_COVARIATES, column_names
from dowhy_amw.inputs.options.declared import Options
from dowhy_amw.inputs.values.table import Table


@dataclass(frozen=True)
class Variables:
    """The columns that an entry point names, besides those in the options.

    Attributes
    ----------
    covariates
        Names or a formula, in the order that a model gets them. A set takes the frame's order.
    modifiers : sequence
        They enter the outcome models.
    added : sequence
        They enter both models, even one that has covariates of its own.
    arms : sequence
        The treatment values that were named. Blank text is a missing value unless it is one.
    alerts : sequence of Alert
        About how they were chosen.
    """

    treatment: Hashable
    outcomes: Sequence[Hashable]
    covariates: Any
    modifiers: Sequence[Hashable] = ()
    added: Sequence[Hashable] = ()
    arms: Sequence[Any] = ()
    alerts: Sequence[Alert] = ()


class ModelTerms(NamedTuple):
    """The columns and terms of each model, and any alert about them."""

    score: list[Hashable]
    outcome: list[Hashable]
    censoring: list[Hashable]
    alerts: list[Alert]


def model_terms(table: Table, variables: Variables, options: Options) -> ModelTerms:
    """Say which model gets what."""

    def in_order(names: Any, default: list[Hashable]) -> list[Hashable]:
        if names is None:
            return default
        if isinstance(names, set | frozenset):
            return table.in_order(names)
        return expand(column_names(names), table.columns)

    everything = in_order(variables.covariates, [])
    score = in_order(options.propensity_covariates, everything)
    outcome = in_order(options.outcome_covariates, everything) + list(variables.modifiers)
    if options.outcome_covariates is None and isinstance(variables.covariates, set | frozenset):
        outcome = table.in_order(outcome)
    censoring = in_order(options.censoring_covariates, [])
    used = {*variables_of(score + outcome + censoring), *(options.exact or ())}
    unused = [name for name in variables_of(everything) if name not in used]
    return ModelTerms(
        score=list(dict.fromkeys([*score, *variables.added])),
        outcome=list(dict.fromkeys([*outcome, *variables.added])),
        censoring=censoring,
        alerts=[DataSet.UNUSED_COVARIATES(columns=unused)] if unused else [],
    )


def column_roles(variables: Variables, terms: ModelTerms, options: Options) -> dict[Hashable, str]:
    """Return the role of each column that is used."""
    covariates = variables_of(terms.score + terms.outcome + terms.censoring)
    if len(covariates) > MOST_COVARIATES:
        raise ValueError(
            f"The covariates are limited to {MOST_COVARIATES:,} columns; got {len(covariates):,}. "
            "Keep those that may confound, or replace them by their principal components."
        )
    treatment = variables.treatment
    if treatment in variables.outcomes:
        raise ValueError(f"{treatment!r} is both the treatment and the outcome. Name two columns.")
    roles = {treatment: "treatment", **dict.fromkeys(variables.outcomes, "outcome")}
    others = [
        (options.event, "event"),
        *((name, "covariate") for name in covariates),
        *((name, "exact column") for name in options.exact or ()),
        (options.cluster, "cluster"),
        (options.propensity_score, "propensity score"),
        (options.sample_weight, "sample_weight"),
    ]
    for name, role in others:
        if roles.get(name) in ("treatment", "outcome", "event"):
            article = "an" if role.startswith("e") else "a"
            raise ValueError(
                f"The {roles[name]} {name!r} is also listed as {article} {role}. Remove it there, "
                "and from any formula."
            )
        if name is not None:
            roles.setdefault(name, role)
    return roles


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
