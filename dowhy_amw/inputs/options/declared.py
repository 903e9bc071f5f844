"""The options, declared once for every entry point."""

import datetime
import math
import secrets
import sys
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from enum import Enum
from numbers import Real
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from sklearn import get_config

from dowhy_amw.core.choice.selection import Criterion, KSearch
from dowhy_amw.core.matching.pools import MatchScale
from dowhy_amw.core.matching.trimming import Trim
from dowhy_amw.core.models.cross_fitting import FOLDS
from dowhy_amw.core.models.learners import UserModel, takes_weights
from dowhy_amw.core.runner import Runner
from dowhy_amw.core.unobserved.follow_up import Measure
from dowhy_amw.inputs.options.arguments import (
    check_choice,
    check_integer,
    check_level,
    check_num_simulations,
    column_names,
    is_between,
    is_integer,
    reject_unknown,
)
from dowhy_amw.inputs.options.learners import FLEXIBLE, checked_model, is_flexible, is_users

Inference = Literal["bootstrap", "analytic"]
Missing = Literal["raise", "drop", "indicator", "pass"]
Selector = Literal["outcome", "double"]
Preset = Literal["paper", "robust", "flexible"]

# From this many rows, half of them fit a flexible model about as well as four fifths.
_TWO_FOLDS_FROM = 100_000
_CLASHES = {
    ("propensity_score", "propensity_model"): "the first supplies the score",
    ("propensity_score", "propensity_covariates"): "the first supplies the score",
    ("covariate_selection", "propensity_model"): "the lasso selects for the built-in models",
    ("covariate_selection", "outcome_model"): "the lasso selects for the built-in models",
    ("event", "missing_outcomes"): "a row that drops out is censored at its last known time",
}
_ROBUST = {"k": "rule", "score_adjustment": "gp", "inference": "analytic"}
PRESETS: dict[str, dict[str, str]] = {
    "paper": {},
    "robust": _ROBUST,
    "flexible": _ROBUST
    | {"score_adjustment": "joint", "propensity_model": FLEXIBLE, "outcome_model": FLEXIBLE},
}


class Trait(Enum):
    """What other code must know of an option."""

    DESIGN = "It changes the rows that count, their weights or their independence."
    NEEDS_FIT = "The target's rows or their outcomes are known only after a fit."
    LIMITS_MATCHES = "It says who may be matched to whom."


def _option(*traits: Trait) -> Any:
    return field(default=None, metadata={"traits": (Trait.DESIGN, *traits)})


@dataclass(frozen=True)
class Options:
    """Checked options; `estimate_amw` describes each. Build them with `parse_options`."""

    preset: Preset = "paper"
    k: int | Literal["cv", "rule"] = "cv"
    k_grid: tuple[int, ...] | None = None
    k_criterion: Criterion = "squared_gap"
    reselect_k: bool = False
    match_on: MatchScale = "logit"
    propensity_covariates: Collection[Hashable] | None = None
    outcome_covariates: Collection[Hashable] | None = None
    covariate_selection: Selector | None = None
    propensity_model: Any = None
    outcome_model: Any = None
    propensity_score: Hashable = None
    cross_fit: int | None = None
    cross_fit_repeats: int = 1
    score_adjustment: bool | Literal["spline", "gp", "joint"] = False
    inference: Inference = "bootstrap"
    sample_effect: bool = False
    cluster: Hashable = _option()
    sample_weight: Hashable = _option()
    exact: tuple[Hashable, ...] | None = _option(Trait.NEEDS_FIT, Trait.LIMITS_MATCHES)
    trim: Trim | None = _option(Trait.NEEDS_FIT)
    caliper: float | None = _option(Trait.NEEDS_FIT, Trait.LIMITS_MATCHES)
    event: Hashable = _option(Trait.NEEDS_FIT)
    event_value: Hashable = None
    censored_value: Hashable = 0
    horizon: Any = None
    measure: Measure = "risk"
    censoring_covariates: Collection[Hashable] | None = None
    missing: Missing = "raise"
    missing_outcomes: Literal["weight"] | None = _option(Trait.NEEDS_FIT)
    num_simulations: int = 500
    confidence_level: float = 0.95
    random_state: int = 0
    n_jobs: int | None = None
    progress: bool | None = None
    # Those of scikit-learn when the analysis began. Every later fit of a user's model gets them.
    _settings: dict[str, Any] = field(default_factory=get_config, repr=False, compare=False)

    def given(self) -> dict[str, Any]:
        """Return the keywords that give these options."""
        return {name: value for name, value in vars(self).items() if name != "_settings"}

    def users(self, model: Any) -> UserModel:
        """Return a user's model, with the settings that it is always fitted under."""
        return UserModel(model, self._settings)

    def in_use(self, trait: Trait) -> list[str]:
        """Name the options that have a trait and were given."""
        having = (own.name for own in fields(self) if trait in own.metadata.get("traits", ()))
        return [name for name in having if getattr(self, name) is not None]

    def with_fixed_k(self, k: int) -> "Options":
        """Return these options with the choice of K settled."""
        return replace(self, k=k, k_grid=None, k_criterion=Options.k_criterion)

    def k_search(self) -> KSearch:
        """Return the rule for choosing K."""
        return KSearch(self.k_grid, self.k_criterion)

    def num_folds(self, model: Any, num_rows: int) -> int:
        """Return the folds for one of the models; None is the built-in one."""
        if self.cross_fit or model is None:
            return self.cross_fit or 1
        return 2 if is_flexible(model) and num_rows >= _TWO_FOLDS_FROM else FOLDS

    @property
    def extrapolates(self) -> bool:
        """Whether the score adjustment allows for extrapolation in the interval."""
        return self.score_adjustment in ("gp", "joint")

    @property
    def keeps_gaps(self) -> bool:
        """Whether rows with a gap in a covariate are analysed."""
        return self.missing in ("indicator", "pass")

    @property
    def has_learner(self) -> bool:
        """Whether a model is not the built-in one."""
        return self.propensity_model is not None or self.outcome_model is not None

    def runner(self, slow: bool = False) -> Runner:
        """Return the runner. Only ``slow`` tasks repay the cost of starting processes."""
        progress = _is_interactive() if self.progress is None else self.progress
        return Runner(self.random_state, self.n_jobs, progress, threads=not slow)

    def fold_runner(self) -> Runner:
        """Return the runner for folds. A user's model may not be safe to share between threads."""
        return self.runner(slow=is_users(self.propensity_model) or is_users(self.outcome_model))


def parse_options(given: Mapping[str, Any], host_names: Iterable[str] = ()) -> Options:
    """Check the user's options and fill in the rest.

    Parameters
    ----------
    given : mapping
    host_names : iterable of str
        Other names that the entry point accepts, offered for a misspelt option.

    Returns
    -------
    Options
        With ``random_state`` settled to an integer, so that later draws repeat.
    """
    reject_unknown(given, [*Options().given(), *host_names])
    preset = given.get("preset", Options.preset)
    check_choice("preset", preset, get_args(Preset))
    values = {**Options().given(), "random_state": None, "inference": None, **given}
    values |= {name: value for name, value in PRESETS[preset].items() if given.get(name) is None}
    if values["propensity_score"] is not None:
        values["propensity_model"] = given.get("propensity_model")
    check_choice("sample_effect", values["sample_effect"], [False, True])
    _parse_models(values)
    _parse_design(values)
    _parse_outcome(values)
    _reject_clashes(values)

    check_choice("k_criterion", values["k_criterion"], get_args(Criterion))
    check_choice("match_on", values["match_on"], get_args(MatchScale))
    check_choice("inference", values["inference"], get_args(Inference))
    check_choice("missing", values["missing"], get_args(Missing))
    if (
        values["missing"] == "pass"
        and values["propensity_model"] is values["outcome_model"] is None
    ):
        raise ValueError(
            'missing="pass" hands gaps to the models, and the built-in propensity_model and '
            'outcome_model cannot take them. Use preset="flexible", give models that take NaN, or '
            'use missing="indicator".'
        )
    check_choice(
        "score_adjustment", values["score_adjustment"], [False, True, "spline", "gp", "joint"]
    )
    _parse_joint(values, given)
    check_choice("reselect_k", values["reselect_k"], [False, True])
    check_choice("progress", values["progress"], [None, False, True])
    values["num_simulations"] = check_num_simulations(values["num_simulations"])
    values["confidence_level"] = check_level(values["confidence_level"])
    values["k_grid"] = _grid(values["k_grid"])
    for name in ("propensity_covariates", "outcome_covariates", "censoring_covariates"):
        if isinstance(values[name], set | frozenset):
            values[name] = frozenset(values[name])
        elif values[name] is not None:
            values[name] = column_names(values[name])
    n_jobs = values["n_jobs"]
    if n_jobs is not None and (not is_integer(n_jobs) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None, a number of workers or -1 for all; got {n_jobs!r}.")

    if not (isinstance(values["k"], str) and values["k"] in ("cv", "rule")):
        values["k"] = check_integer('k, unless it is "cv" or "rule",', values["k"], least=1)
    if values["k"] != "cv":
        fixed_by = f"preset={preset!r}" if given.get("k") is None else f"k={values['k']!r}"
        for name in ("k_grid", "k_criterion", "reselect_k"):
            if values[name] != getattr(Options, name):
                raise ValueError(
                    f"{name} is for choosing K, but {fixed_by} fixes it. "
                    f'Leave out {name}, or set k="cv".'
                )
    values["random_state"] = _seed(values["random_state"])
    return Options(**values)


def _parse_models(values: dict[str, Any]) -> None:
    for name, method in (("propensity_model", "predict_proba"), ("outcome_model", "predict")):
        values[name] = checked_model(values[name], name, method)
    for name in ("cluster", "propensity_score", "sample_weight", "event"):
        if not isinstance(values[name], Hashable):
            raise ValueError(
                f"{name} must be the name of a column; got a {type(values[name]).__name__}. "
                "Add the values to the data first, as with frame.assign()."
            )

    folds = values["cross_fit"]
    if isinstance(folds, bool | np.bool_):
        values["cross_fit"] = FOLDS if folds else 1
    elif folds is not None:
        values["cross_fit"] = check_integer("cross_fit, the number of folds,", folds, least=1)
    _check_cross_fitting(values)
    if values["inference"] is None:
        built_in = values["propensity_model"] is None and values["outcome_model"] is None
        values["inference"] = (
            "bootstrap" if built_in and not values["sample_effect"] else "analytic"
        )
    if values["sample_effect"]:
        require_analytic(values["inference"])


def require_analytic(inference: Any) -> None:
    """Raise if the bootstrap is asked for the effect in the rows at hand."""
    if inference == "bootstrap":
        raise ValueError(
            'sample_effect holds the rows fixed, and inference="bootstrap" draws them anew. Use '
            'inference="analytic", or leave out sample_effect.'
        )


def _parse_joint(values: dict[str, Any], given: Mapping[str, Any]) -> None:
    if values["score_adjustment"] != "joint" or values["cross_fit"] != 1:
        return
    if given.get("score_adjustment") is not None:
        raise ValueError(
            'score_adjustment="joint" builds on held-out predictions, so cross_fit must be at '
            'least 2. Leave out cross_fit, or use score_adjustment="gp".'
        )
    values["score_adjustment"] = "gp"


def _check_cross_fitting(values: dict[str, Any]) -> None:
    repeats = check_integer("cross_fit_repeats", values["cross_fit_repeats"], least=1)
    models = [name for name in ("propensity_model", "outcome_model") if values[name] is not None]
    for name in models:
        if is_flexible(values[name]) and values["cross_fit"] == 1:
            raise ValueError(
                f"{_named(values, name)} tunes itself on held-out folds, so cross_fit must be at "
                "least 2. Leave out cross_fit."
            )
    if (
        repeats > 1
        and (
            values["cross_fit"] or (FOLDS if models or values["score_adjustment"] == "joint" else 1)
        )
        == 1
    ):
        raise ValueError(
            "cross_fit_repeats draws the folds again, but no model is cross-fitted here. Leave it "
            'out, set cross_fit=5, or use preset="flexible".'
        )
    values["cross_fit_repeats"] = repeats


def _named(values: dict[str, Any], name: str) -> str:
    """Name an option, and the preset if that may have set it."""
    is_presets = isinstance(values[name], str) and name in PRESETS[values["preset"]]
    return f"the {name} of preset={values['preset']!r}" if is_presets else name


def _parse_design(values: dict[str, Any]) -> None:
    check_choice("covariate_selection", values["covariate_selection"], [None, *get_args(Selector)])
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
    for name in ("propensity_model", "outcome_model"):
        model = values[name]
        if values["sample_weight"] is not None and is_users(model) and not takes_weights(model):
            raise ValueError(
                f"The {name}, {type(model).__name__}, cannot take a sample_weight. Use a model "
                "whose fit can, or the built-in one."
            )


def _parse_outcome(values: dict[str, Any]) -> None:
    check_choice("measure", values["measure"], get_args(Measure))
    check_choice("missing_outcomes", values["missing_outcomes"], [None, "weight"])
    if isinstance(named := values["censored_value"], set | frozenset) or np.ndim(named) == 1:
        values["censored_value"] = tuple(sorted(named, key=repr)) or 0
    for name in ("event_value", "censored_value"):
        if not isinstance(values[name], Hashable):
            raise ValueError(
                f"{name} must be one label of the event column; got {values[name]!r}. To join "
                "several labels, recode the column."
            )
    has_gaps = values["event"] is not None or values["missing_outcomes"] is not None
    if values["censoring_covariates"] is not None and not has_gaps:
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


def _grid(grid: Any) -> tuple[int, ...] | None:
    if grid is None:
        return None
    values = list(grid) if isinstance(grid, Iterable) else []
    if not values:
        raise ValueError(f"k_grid must list the candidates, such as [1, 5, 10]; got {grid!r}.")
    return tuple(sorted({check_integer("Each value in k_grid", k, least=1) for k in values}))


def _seed(random_state: Any) -> int:
    if random_state is None:
        return secrets.randbits(32)
    if isinstance(random_state, np.random.RandomState | np.random.Generator):
        return int.from_bytes(random_state.bytes(4), "little")
    return check_integer("random_state, unless None or a NumPy generator,", random_state, least=0)


def _is_interactive() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
