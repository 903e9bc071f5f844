"""Sorting DoWhy's keyword arguments into its own and ours."""

from collections.abc import Mapping
from typing import Any

from dowhy_amw.alerts.data import Host
from dowhy_amw.inputs.options.arguments import check_choice, check_num_quantiles, reject_unknown
from dowhy_amw.inputs.options.declared import Options
from dowhy_amw.inputs.options.parsing import parse_options

_BASE_NAMES = [
    "need_conditional_estimates",
    "num_quantiles_to_discretize_cont_cols",
    "num_null_simulations",
    "sample_size_fraction",
]
_OF_THE_CALL = ["treatment_value", "control_value", "target_units", "target", "effect_modifiers"]
# The options of DoWhy's own estimators that we cannot honour, and what takes their place.
_NO_CLIPPING = "Matching needs no clipping, so leave it out. To restrict the population, use trim."
_BY_MATCHES = "Its weights are match counts, so leave it out. The option k sets their number."
_OF_OTHER_ESTIMATORS = {
    "weighting_scheme": _BY_MATCHES,
    "num_strata": _BY_MATCHES,
    "clipping_threshold": _BY_MATCHES,
    "num_matches_per_unit": "Give the number of matches as k, or leave it to be chosen.",
    "distance_metric": "It matches on the propensity score, so leave it out.",
    "exact_match_cols": "Give those columns as exact.",
    "min_ps_score": _NO_CLIPPING,
    "max_ps_score": _NO_CLIPPING,
    "propensity_score_column": "It writes nothing to your data, and the scores are in "
    "estimate.propensity_scores. To supply your own, name their column as propensity_score.",
    "regression_estimator": "Give a scikit-learn model as outcome_model, or leave it out.",
    "glm_family": "Give a scikit-learn model as outcome_model, or leave it out.",
}
_METHODS = ("bootstrap", "analytic")
_INFERENCE_NAMES = ["num_simulations", "num_null_simulations", "sample_size_fraction"]


def split_params(params: Mapping[str, Any]) -> tuple[Options, dict[str, Any]]:
    """Return our options, and the arguments for DoWhy's base class."""
    given = dict(params)
    # DoWhy adds this key for the dotted method name.
    given.pop("dowhy_amw_estimator", None)
    reject_fit_params(given.pop("fit_params", None) or {})
    # For the short name DoWhy passes init_params both packed and unpacked.
    for name, value in (given.pop("init_params", None) or {}).items():
        if given.setdefault(name, value) is not value:
            raise ValueError(f"{name} is in both method_params and init_params. Give it once.")

    if misplaced := [name for name in _OF_THE_CALL if name in given]:
        raise ValueError(
            f"{misplaced[0]} is no option of the estimator. Pass it to estimate_effect itself, "
            "beside method_params, as "
            f"{'target_units' if misplaced[0] == 'target' else misplaced[0]}=..."
        )
    _translate(given)
    base = {name: given.pop(name) for name in _BASE_NAMES if name in given}
    _check_resampling(base)
    if "num_quantiles_to_discretize_cont_cols" in base:
        check_num_quantiles(base["num_quantiles_to_discretize_cont_cols"])
    options = parse_options(given, _BASE_NAMES)
    base.update(num_simulations=options.num_simulations, confidence_level=options.confidence_level)
    return options, base


def written(params: Mapping[str, Any]) -> dict[str, str]:
    """Return some arguments as text, which can be compared and pickled whatever they are."""
    return {name: repr(value) for name, value in params.items()}


def check_repeated(params: Mapping[str, Any], of_constructor: Mapping[str, str]) -> None:
    """Raise for an argument of ``estimate_effect`` unless the constructor was given the same."""
    for name, value in written(params).items():
        if of_constructor.get(name) != value:
            raise TypeError(
                f"estimate_effect cannot set {name}. Give options to the estimator's constructor, "
                "or in method_params."
            )


def reject_fit_params(fit_params: Mapping[str, Any]) -> None:
    """Raise for any fit parameter, since a refuter's refit would drop it."""
    if fit_params:
        raise ValueError(
            f"AMW takes no fit_params; got {', '.join(fit_params)}. Put options directly in "
            "method_params, or in the estimator's constructor."
        )


def check_inference_method(method: Any) -> None:
    """Raise for a kind of inference that AMW does not offer."""
    check_choice("The inference method", method, [None, False, True, "default", *_METHODS])


def named_method(*requests: Any) -> Any:
    """Return the first of some requests for inference that names its kind, or None."""
    return next((r for r in requests if isinstance(r, str) and r in _METHODS), None)


def requested_inference(
    method: Any, params: Mapping[str, Any], default: str
) -> tuple[str, int | None]:
    """Check the arguments of a call for inference; return its kind, and its number of draws."""
    check_inference_method(method)
    reject_unknown(params, _INFERENCE_NAMES)
    _check_resampling(params)
    kind = named_method(method, default)
    count = params.get("num_simulations")
    if kind == "analytic" and count is not None:
        raise ValueError('Analytic inference makes no draws. For those, pass method="bootstrap".')
    return kind, count


def _translate(given: dict[str, Any]) -> None:
    """Rename the option of DoWhy's estimators that we share, and refuse their others."""
    for name, advice in _OF_OTHER_ESTIMATORS.items():
        if name in given:
            raise ValueError(f"AMW has no option {name!r}. {advice}")
    if "propensity_score_model" in given:
        if "propensity_model" in given:
            raise ValueError("propensity_score_model is propensity_model. Give only one of them.")
        given["propensity_model"] = given.pop("propensity_score_model")


def _check_resampling(params: Mapping[str, Any]) -> None:
    if params.get("sample_size_fraction") not in (None, 1):
        raise ValueError(
            "sample_size_fraction must be 1: draws of another size would give the interval of "
            "another study. To save time, lower num_simulations or set n_jobs."
        )
    if params.get("num_null_simulations") is not None:
        Host.NULL_SIMULATIONS().issue()
