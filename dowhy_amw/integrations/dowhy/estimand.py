"""Reading DoWhy's identified estimand."""

import copy
from collections.abc import Hashable, Iterator
from typing import Any

from dowhy.causal_identifier.identified_estimand import IdentifiedEstimand

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.data import Host
from dowhy_amw.formatting import list_values

_GENERAL = "general_adjustment"
_NOT_OFFERED = {
    "nonparametric-cde": "the controlled direct effect",
    "nonparametric-nde": "the natural direct effect",
    "nonparametric-nie": "the natural indirect effect",
}


def copy_estimand(estimand: IdentifiedEstimand) -> IdentifiedEstimand:
    """Copy all that can change. A deep copy would spend milliseconds on immutable formulas."""
    copied = copy.copy(estimand)
    vars(copied).update(_copy_containers(vars(estimand)))
    return copied


def _copy_containers(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _copy_containers(item) for key, item in value.items()}
    return copy.copy(value) if isinstance(value, list | set) else value


def require_adjustment(estimand: IdentifiedEstimand) -> None:
    """Raise unless the effect is to be identified by adjustment."""
    kind = str(getattr(estimand.estimand_type, "value", estimand.estimand_type))
    if kind in _NOT_OFFERED:
        raise ValueError(
            f"AMW estimates total effects, and does not offer {_NOT_OFFERED[kind]} "
            f"(estimand_type={kind!r}), alone or as a stage of another estimator. Identify the "
            "effect without estimand_type, or use one of DoWhy's estimators for mediation."
        )
    method = estimand.identifier_method
    if method != _GENERAL and not method.startswith("backdoor"):
        raise ValueError(
            f"AMW adjusts for confounders, so it cannot estimate the {method!r} estimand. Use "
            "'backdoor.amw' or 'general_adjustment.amw'; in direct use, first call "
            "estimand.set_identifier_method('backdoor')."
        )


def warn_if_unidentified(estimand: IdentifiedEstimand) -> None:
    """Warn now if the optimised search found no set, since DoWhy then returns None unfitted."""
    is_optimised = getattr(estimand.identifier, "optimize_backdoor", False)
    if is_optimised and (estimand.estimands or {}).get(estimand.identifier_method, True) is None:
        Host.NO_OPTIMISED_SET().issue()


def read_estimand(estimand: IdentifiedEstimand) -> tuple[Hashable, list[Hashable], list[Hashable]]:
    """Return the treatment, the outcomes and the sorted adjustment set."""
    require_adjustment(estimand)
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
            "confounders. AMW is not offered as a stage of two_stage_regression."
        )
    return treatments[0], list(outcomes), sorted(_valid_set(estimand), key=repr)


def check_adjustment_set(estimand: IdentifiedEstimand) -> Iterator[Alert]:
    """Yield an alert if the set that is adjusted for is not the one that DoWhy shows."""
    shown = sorted(current_adjustment_set(estimand), key=repr)
    used = sorted(_valid_set(estimand), key=repr)
    if shown != used:
        yield Host.OPTIMISED_SET_REPLACED(
            shown=list_values(shown) or "empty", used=list_values(used) or "empty"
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
