"""Checking the user's options, and filling in the rest."""

import datetime
import math
import secrets
from collections.abc import Hashable, Iterable, Mapping
from itertools import islice
from numbers import Real
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from dowhy_amw.core.estimator.plan import Criterion, Inference
from dowhy_amw.core.matching.pools import MatchScale
from dowhy_amw.core.matching.trimming import Trim
from dowhy_amw.core.models.model import FOLDS
from dowhy_amw.core.models.scikit_learn import takes_weights
from dowhy_amw.core.unobserved.follow_up import Measure
from dowhy_amw.inputs.options.arguments import (
    MOST_CANDIDATES,
    MOST_FOLDS,
    MOST_REPEATS,
    MOST_WORKERS,
    check_choice,
    check_integer,
    check_level,
    check_num_simulations,
    column_names,
    is_between,
    is_integer,
    reject_unknown,
)
from dowhy_amw.inputs.options.declared import PRESETS, Missing, Options, Preset, Selector
from dowhy_amw.inputs.options.learners import checked_model, is_flexible, is_users

_CLASHES = {
    ("propensity_score", "propensity_model"): "the first supplies the score",
    ("propensity_score", "propensity_covariates"): "the first supplies the score",
    ("covariate_selection", "propensity_model"): "the lasso selects for the built-in models",
    ("covariate_selection", "outcome_model"): "the lasso selects for the built-in models",
    ("event", "missing_outcomes"): "a row that drops out is censored at its last known time",
}
_CHOICES = {
    "k_criterion": get_args(Criterion),
    "reselect_k": (False, True),
    "match_on": get_args(MatchScale),
    "covariate_selection": (None, *get_args(Selector)),
    "score_adjustment": (False, True, "spline", "gp", "joint"),
    "sample_effect": (False, True),
    "measure": get_args(Measure),
    "missing": get_args(Missing),
    "missing_outcomes": (None, "weight"),
    "progress": (None, False, True),
}
_MODELS = ("propensity_model", "outcome_model")
_OF_THE_DESIGN = [
    *("preset", "k", "match_on", "propensity_covariates", "propensity_model", "propensity_score"),
    *("cross_fit", "cluster", "sample_weight", "exact", "trim", "caliper", "missing"),
    *("balance_tolerance", "random_state", "n_jobs", "progress"),
]


def parse_options(given: Mapping[str, Any], host_names: Iterable[str] = ()) -> Options:
    """Return checked options, with ``random_state`` settled so that later draws repeat.

    ``host_names`` are the entry point's other arguments, which are offered for a misspelt option.
    """
    reject_unknown(given, [*Options().given(), *host_names])
    preset = given.get("preset", Options.preset)
    check_choice("preset", preset, get_args(Preset))
    values = {**Options().given(), "random_state": None, "inference": None, **given}
    values |= {name: value for name, value in PRESETS[preset].items() if given.get(name) is None}
    if values["propensity_score"] is not None:
        values["propensity_model"] = given.get("propensity_model")
    for name, choices in _CHOICES.items():
        check_choice(name, values[name], choices)
    _parse_columns(values)
    _parse_models(values)
    _parse_inference(values)
    _parse_design(values)
    _parse_outcome(values)
    _reject_clashes(values)
    _parse_joint(values, given)
    _parse_k(values, given)
    _check_workers(values["n_jobs"])
    values["random_state"] = _seed(values["random_state"])
    return Options(**values)


def parse_design_options(given: Mapping[str, Any], host_names: Iterable[str]) -> Options:
    """Do the same for a study that has no outcome, and refuse the options about one."""
    for name in given:
        if name in Options().given() and name not in _OF_THE_DESIGN:
            raise ValueError(
                f"check_design has no outcome and makes no estimate, so {name} has nothing to act "
                f"on. Leave it out. The options of a design are: {', '.join(_OF_THE_DESIGN)}."
            )
    k = given.get("k")
    if k == "cv":
        raise ValueError('k="cv" needs an outcome. In check_design, give a number or k="rule".')
    return parse_options({**given, "k": "rule" if k is None else k}, host_names)


def require_analytic(inference: Any) -> None:
    """Raise if the bootstrap is asked for the effect in the rows at hand."""
    if inference == "bootstrap":
        raise ValueError(
            'sample_effect holds the rows fixed, and inference="bootstrap" draws them anew. Use '
            'inference="analytic", or leave out sample_effect.'
        )


def _parse_columns(values: dict[str, Any]) -> None:
    for name in ("cluster", "propensity_score", "sample_weight", "event"):
        if not isinstance(values[name], Hashable):
            raise ValueError(
                f"{name} must be the name of a column; got a {type(values[name]).__name__}. Add "
                "the values to the data first, as with frame.assign()."
            )
    for name in ("propensity_covariates", "outcome_covariates", "censoring_covariates"):
        if isinstance(values[name], set | frozenset):
            values[name] = frozenset(values[name])
        elif values[name] is not None:
            values[name] = column_names(values[name])


def _parse_models(values: dict[str, Any]) -> None:
    for name, method in zip(_MODELS, ("predict_proba", "predict"), strict=True):
        values[name] = checked_model(values[name], name, method)
    learners = [name for name in _MODELS if values[name] is not None]
    if values["missing"] == "pass" and not learners:
        raise ValueError(
            'missing="pass" hands gaps to the models, and the built-in propensity_model and '
            'outcome_model cannot take them. Use preset="flexible", give models that take NaN, '
            'or use missing="indicator".'
        )
    folds = values["cross_fit"]
    if isinstance(folds, bool | np.bool_):
        folds = FOLDS if folds else 1
    elif folds is not None:
        folds = check_integer("cross_fit, the number of folds,", folds, 1, MOST_FOLDS)
    repeats = check_integer("cross_fit_repeats", values["cross_fit_repeats"], 1, MOST_REPEATS)
    for name in learners:
        if is_flexible(values[name]) and folds == 1:
            raise ValueError(
                f"{_named(values, name)} tunes itself on held-out folds, so cross_fit must be at "
                "least 2. Leave out cross_fit."
            )
    has_default_folds = bool(learners) or values["score_adjustment"] == "joint"
    is_cross_fitted = has_default_folds if folds is None else folds > 1
    if repeats > 1 and not is_cross_fitted:
        raise ValueError(
            "cross_fit_repeats draws the folds again, but no model is cross-fitted here. Leave "
            'it out, set cross_fit=5, or use preset="flexible".'
        )
    values.update(cross_fit=folds, cross_fit_repeats=repeats)


def _parse_inference(values: dict[str, Any]) -> None:
    if values["inference"] is None:
        is_built_in = all(values[name] is None for name in _MODELS)
        values["inference"] = (
            "bootstrap" if is_built_in and not values["sample_effect"] else "analytic"
        )
    check_choice("inference", values["inference"], get_args(Inference))
    if values["sample_effect"]:
        require_analytic(values["inference"])
    values["num_simulations"] = check_num_simulations(values["num_simulations"])
    values["confidence_level"] = check_level(values["confidence_level"])


def _parse_k(values: dict[str, Any], given: Mapping[str, Any]) -> None:
    values["k_grid"] = _grid(values["k_grid"])
    if not (isinstance(values["k"], str) and values["k"] in ("cv", "rule")):
        values["k"] = check_integer('k, unless it is "cv" or "rule",', values["k"], least=1)
    if values["k"] == "cv":
        return
    fixed_by = f"preset={values['preset']!r}" if given.get("k") is None else f"k={values['k']!r}"
    for name in ("k_grid", "k_criterion", "reselect_k"):
        if values[name] != getattr(Options, name):
            raise ValueError(
                f"{name} is for choosing K, but {fixed_by} fixes it. Leave out {name}, or set "
                'k="cv".'
            )


def _check_workers(n_jobs: Any) -> None:
    if n_jobs is not None and (not is_integer(n_jobs) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None, a number of workers or -1 for all; got {n_jobs!r}.")
    check_integer("n_jobs", abs(n_jobs or 1), 1, MOST_WORKERS)


def _parse_joint(values: dict[str, Any], given: Mapping[str, Any]) -> None:
    if values["score_adjustment"] != "joint" or values["cross_fit"] != 1:
        return
    if given.get("score_adjustment") is not None:
        raise ValueError(
            'score_adjustment="joint" builds on held-out predictions, so cross_fit must be at '
            'least 2. Leave out cross_fit, or use score_adjustment="gp".'
        )
    values["score_adjustment"] = "gp"


def _named(values: dict[str, Any], name: str) -> str:
    """Name an option, and the preset if that may have set it."""
    is_presets = isinstance(values[name], str) and name in PRESETS[values["preset"]]
    return f"the {name} of preset={values['preset']!r}" if is_presets else name


def _parse_design(values: dict[str, Any]) -> None:
    if values["exact"] is not None:
        if np.ndim(values["exact"]) and not isinstance(values["exact"], list | tuple | pd.Index):
            raise ValueError(
                "exact must name a column or several. Add the values to the data first."
            )
        values["exact"] = column_names(values["exact"]) or None
    if values["trim"] is not None:
        values["trim"] = _trim(values["trim"])
    if values["caliper"] is not None:
        if not is_between(values["caliper"], 0, math.inf):
            raise ValueError(
                "caliper must be a positive number of standard deviations of the logit, such as "
                f"0.2; got {values['caliper']!r}."
            )
        values["caliper"] = float(values["caliper"])
    values["balance_tolerance"] = _tolerance(values["balance_tolerance"])
    for name in _MODELS:
        model = values[name]
        if values["sample_weight"] is not None and is_users(model) and not takes_weights(model):
            raise ValueError(
                f"The {name}, {type(model).__name__}, cannot take a sample_weight. Use a model "
                "whose fit can, or the built-in one."
            )


def _parse_outcome(values: dict[str, Any]) -> None:
    if isinstance(named := values["censored_value"], set | frozenset) or np.ndim(named) == 1:
        values["censored_value"] = tuple(sorted(named, key=repr)) or 0
    for name in ("event_value", "censored_value"):
        if not isinstance(values[name], Hashable):
            raise ValueError(
                f"{name} must be one label of the event column; got {values[name]!r}. To join "
                "several labels, recode the column."
            )
    is_incomplete = values["event"] is not None or values["missing_outcomes"] is not None
    if values["censoring_covariates"] is not None and not is_incomplete:
        raise ValueError(
            "censoring_covariates is for censoring or dropout. Name the event's column with event, "
            'or set missing_outcomes="weight".'
        )
    horizon = values["horizon"]
    if values["event"] is None:
        for name in ("horizon", "measure", "event_value", "censored_value"):
            if values[name] is not None and values[name] != getattr(Options, name):
                raise ValueError(f"{name} is for a time to an event. Name that column with event.")
    elif (
        isinstance(horizon, datetime.timedelta | np.timedelta64) and pd.Timedelta(horizon).value > 0
    ):
        values["horizon"] = pd.Timedelta(horizon)
    elif not is_between(horizon, 0, math.inf):
        raise ValueError(
            "event needs a horizon: a positive time, in the outcome's units, by which the risk is "
            f"taken; got {horizon!r}."
        )


def _reject_clashes(values: dict[str, Any]) -> None:
    for (first, second), reason in _CLASHES.items():
        if values[first] is not None and values[second] is not None:
            raise ValueError(
                f"{first} and {_named(values, second)} cannot be combined: {reason}, so leave out "
                f"{first if first == 'covariate_selection' else second}."
            )


def _trim(trim: Any) -> Trim:
    if isinstance(trim, str) and trim in ("common", "crump"):
        return "common" if trim == "common" else "crump"
    if is_between(trim, 0, 0.5):
        return float(trim), 1 - float(trim)
    pair = list(trim) if isinstance(trim, list | tuple | np.ndarray) else []
    if (
        len(pair) == 2
        and all(isinstance(end, Real) for end in pair)
        and 0 <= pair[0] < pair[1] <= 1
    ):
        return float(pair[0]), float(pair[1])
    raise ValueError(
        'trim must be a score between 0 and 0.5 such as 0.05, a pair such as (0.1, 0.9), "common" '
        f'or "crump"; got {trim!r}.'
    )


def _tolerance(tolerance: Any) -> float | Literal[False]:
    is_flag = isinstance(tolerance, bool | np.bool_)
    if tolerance is None or (is_flag and not tolerance):
        return False
    if is_flag or not isinstance(tolerance, Real) or not 0 <= float(tolerance) < math.inf:
        raise ValueError(
            "balance_tolerance must be the largest standardised difference to leave, such as "
            f"0.05, or False for no balancing; got {tolerance!r}."
        )
    return float(tolerance)


def _grid(grid: Any) -> tuple[int, ...] | None:
    if grid is None:
        return None
    values = list(islice(grid, MOST_CANDIDATES + 1)) if isinstance(grid, Iterable) else []
    if len(values) > MOST_CANDIDATES:
        raise ValueError(f"k_grid is limited to {MOST_CANDIDATES:,} values. List a few dozen.")
    if not values:
        raise ValueError(f"k_grid must list the candidates, such as [1, 5, 10]; got {grid!r}.")
    return tuple(sorted({check_integer("Each value in k_grid", k, least=1) for k in values}))


def _seed(random_state: Any) -> int:
    if random_state is None:
        return secrets.randbits(32)
    if isinstance(random_state, np.random.RandomState | np.random.Generator):
        return int.from_bytes(random_state.bytes(4), "little")
    return check_integer("random_state, unless None or a NumPy generator,", random_state, least=0)
