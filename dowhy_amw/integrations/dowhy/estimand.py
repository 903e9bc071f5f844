"""Reading DoWhy's identified estimand."""

import copy
from collections.abc import Hashable, Iterator
from typing import Any

from dowhy.causal_identifier.identified_estimand import IdentifiedEstimand

from dowhy_amw.inputs.values.columns import list_values

_GENERAL = "general_adjustment"


def copy_estimand(estimand: IdentifiedEstimand) -> IdentifiedEstimand:
    """Copy all that can change. A deep copy would spend milliseconds on immutable formulas."""
    copied = copy.copy(estimand)
    vars(copied).update(_copy_containers(vars(estimand)))
    return copied


def _copy_containers(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _copy_containers(item) for key, item in value.items()}
    return copy.copy(value) if isinstance(value, list | set) else value


def check_identifier(estimand: IdentifiedEstimand) -> None:
    """Raise unless the effect is to be identified by adjustment."""
    method = estimand.identifier_method
    if method != _GENERAL and not method.startswith("backdoor"):
        raise ValueError(
            f"AMW adjusts for confounders, so it cannot estimate the {method!r} estimand. Use "
            "'backdoor.amw' or 'general_adjustment.amw'; in direct use, first call "
            "estimand.set_identifier_method('backdoor')."
        )


def read_estimand(estimand: IdentifiedEstimand) -> tuple[Hashable, list[Hashable], list[Hashable]]:
    """Return the treatment, the outcomes and the sorted adjustment set."""
    check_identifier(estimand)
    method = estimand.identifier_method
    treatments, outcomes = estimand.treatment_variable, estimand.outcome_variable
    if len(treatments) != 1:
        raise ValueError(
            f"AMW takes one treatment and one outcome or several; got the treatments {treatments}. "
            "Build a model for each."
        )
    if (estimand.estimands or {}).get(method) is None:
        raise ValueError(
            f"DoWhy found no {method} adjustment set for the effect of {treatments[0]!r} on "
            f"{outcomes[0]!r}. Check the graph for a path between them and for unobserved "
            "confounders."
        )
    return treatments[0], list(outcomes), sorted(_valid_set(estimand), key=repr)


def about_adjustment_set(estimand: IdentifiedEstimand) -> Iterator[str]:
    """Yield a warning if the set that is adjusted for is not the one that DoWhy shows."""
    shown, used = (
        sorted(own, key=repr) for own in (current_adjustment_set(estimand), _valid_set(estimand))
    )
    if shown != used:
        yield (
            f"With optimize_backdoor=True, DoWhy's backdoor set ({list_values(shown) or 'empty'}) "
            "may leave a back door open or hold a mediator. The estimate adjusts for its general "
            f"adjustment set ({list_values(used) or 'empty'}) instead. Call identify_effect() "
            "without optimize_backdoor."
        )


def _valid_set(estimand: IdentifiedEstimand) -> list[Hashable]:
    """Return the adjustment set. DoWhy's optimised search is often wrong, so it is not trusted."""
    is_optimised = getattr(estimand.identifier, "optimize_backdoor", False)
    if not is_optimised or estimand.identifier_method == _GENERAL:
        return current_adjustment_set(estimand)
    if (general := estimand.get_general_adjustment_variables()) is None:
        raise ValueError(
            f"No observed variables close every back door from {estimand.treatment_variable[0]!r} "
            f"to {estimand.outcome_variable[0]!r}, so adjustment cannot give the effect. The set "
            "that optimize_backdoor=True found is not valid. Call identify_effect() without it."
        )
    return list(general)


def current_adjustment_set(estimand: IdentifiedEstimand) -> list[Hashable]:
    """Return the variables filed under the estimand's identifier, a refuter's new cause too."""
    try:
        # Without the key, general adjustment gives the default set, which lacks the new cause.
        return list(estimand.get_adjustment_set(estimand.identifier_method) or [])
    except KeyError:
        return []
