"""Translating `AMWLearner`'s arguments into the package's options."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, get_args

from econml.inference._inference import BootstrapInference, Inference
from econml.sklearn_extensions.linear_model import StatsModelsLinearRegression
from sklearn.linear_model import LinearRegression

from dowhy_amw.alerts.data import Host
from dowhy_amw.core.uncertainty.estimates import IntervalType
from dowhy_amw.inputs.options.arguments import check_choice, reject_delayed_entry
from dowhy_amw.inputs.options.declared import PRESETS, Options
from dowhy_amw.inputs.options.learners import checked_model
from dowhy_amw.inputs.study import Study
from dowhy_amw.inputs.values.categories import as_flag

_UNSUPPORTED = {
    "freq_weight": "matching needs each row. Pass the rows before they were aggregated.",
    "sample_var": "matching needs each row. Pass the rows before they were aggregated.",
    "cache_values": "it has no refit_final. Leave it out; the weights and scores are in result_.",
}


class _Default:
    """Marks an argument that the user did not give, which a preset may so fill in."""


class _DefaultText(_Default, str):
    pass


class _DefaultFalse(_Default, int):
    def __repr__(self) -> str:
        return "False"


DEFAULT_K: Any = _DefaultText("cv")
DEFAULT_ADJUSTMENT: Any = _DefaultFalse(0)


def as_filled(params: dict[str, Any]) -> dict[str, Any]:
    """Return a learner's parameters with the values that its preset gives those left out.

    The marks do not survive a file, so the values themselves must be right.
    """
    preset = PRESETS.get(params["preset"], {}) if isinstance(params["preset"], str) else {}
    for name, default in (("k", DEFAULT_K), ("score_adjustment", DEFAULT_ADJUSTMENT)):
        if isinstance(params[name], _Default) and params[name] != preset.get(name, default):
            params[name] = _DefaultText(preset[name]) if name in preset else default
    return params


def as_options(params: Mapping[str, Any], inference: Any) -> dict[str, Any]:
    """Return the options that a learner's parameters and ``fit``'s ``inference`` amount to."""
    options = {
        name: value
        for name, value in params.items()
        if hasattr(Options, name) and not isinstance(value, _Default)
    }
    for theirs, ours, method in (
        ("model_propensity", "propensity_model", "predict_proba"),
        ("model_regression", "outcome_model", "predict"),
    ):
        model = params[theirs]
        options[ours] = None if _is_auto(model) else checked_model(model, theirs, method)
    folds = options["cross_fit"] = params["cv"]
    if folds is not None and not (isinstance(folds, Integral) and int(folds) > 0):
        raise ValueError(
            f"cv must be a number of folds, or 1 for no cross-fitting; got {folds!r}. The folds "
            "are stratified by arm; to keep groups whole, pass groups to fit."
        )
    return options | _inference_options(inference, options)


def reject_unsupported(arguments: Mapping[str, Any]) -> None:
    """Raise for an argument of ``fit`` that would change the answer and cannot be honoured."""
    for name, value in arguments.items():
        if name not in _UNSUPPORTED:
            reject_delayed_entry(name)
            raise TypeError(f"fit got the unknown argument {name!r}. Options go in AMWLearner().")
        if value is not None and value is not False:
            raise ValueError(f"AMWLearner cannot honour {name}: {_UNSUPPORTED[name]}")


def bootstrap_kind(inference: Any) -> IntervalType:
    """Return how draws are to make an interval."""
    if type(inference) is not BootstrapInference:
        return "percentile"
    kind: IntervalType = inference._bootstrap_type
    check_choice("bootstrap_type", kind, get_args(IntervalType))
    return kind


def is_foreign(inference: Any) -> bool:
    """Say whether ``inference`` is an object that does its own work."""
    return isinstance(inference, Inference) and type(inference) is not BootstrapInference


def final_model(model: Any) -> Any:
    """Return a copy of ``model_final``, or None if it is plain least squares."""
    if (
        type(model) in (LinearRegression, StatsModelsLinearRegression)
        and model.fit_intercept
        and not getattr(model, "positive", False)
    ):
        return None
    return checked_model(model, "model_final", "predict")


def named_arms(params: Mapping[str, Any]) -> tuple[Any, Any] | None:
    """Return the control and the treatment value or values, if the user gave them."""
    control, treated, listed = (
        params[n] for n in ("control_value", "treatment_value", "categories")
    )
    if control is None and treated is None and _is_auto(listed):
        return None
    if _is_auto(listed):
        return 0 if control is None else control, 1 if treated is None else treated
    if control is not None or treated is not None or isinstance(listed, str) or len(listed) < 2:
        raise ValueError(
            "Name the arms once: with categories=[control, treated, ...], or with treatment_value "
            "and control_value."
        )
    control, *arms = listed
    return control, arms if arms[1:] else arms[0]


def default_arms(study: Study) -> tuple[Any, Any]:
    """Return the control and the other level or levels, in sorted order, as EconML takes them."""
    levels = study.treatment.levels
    if len(levels) == 2 and {as_flag(level) for level in levels} == {0, 1}:
        return study.treatment.arm_values(1, 0)
    control, *arms = sorted(levels, key=lambda level: (isinstance(level, str), level))
    if len(arms) > 1:
        if control != 0:
            Host.SORTED_CONTROL(control=control).issue()
        return control, arms
    if (control, *arms) != (0, 1):
        Host.SORTED_ARMS(control=control, treated=arms[0]).issue()
    return control, arms[0]


def _inference_options(inference: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    if type(inference) is BootstrapInference:
        # EconML's own resampling would use the global seed, and split clusters and a row's copies.
        return {
            "inference": "bootstrap",
            "num_simulations": inference._n_bootstrap_samples,
            "n_jobs": inference._n_jobs if options["n_jobs"] is None else options["n_jobs"],
            "progress": bool(inference._verbose) or options["progress"],
        }
    if not is_foreign(inference):
        check_choice("inference", inference, ["auto", "bootstrap", "analytic", None])
        return {} if inference in ("auto", None) else {"inference": inference}
    if type(inference).__module__.startswith("econml."):
        raise ValueError(
            f"{type(inference).__name__} takes the per-row terms to be independent, and matched "
            "ones are not. Use inference='analytic', 'bootstrap' or a BootstrapInference."
        )
    return {}


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"
