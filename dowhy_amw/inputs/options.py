"""The options, declared once for every door."""

import difflib
import secrets
import sys
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any, Literal, get_args

import numpy as np

from dowhy_amw.core.adjustment import Adjustment
from dowhy_amw.core.pools import MatchScale
from dowhy_amw.core.runner import Runner
from dowhy_amw.core.selection import Criterion, KSearch
from dowhy_amw.inputs.learners import checked_learner

Inference = Literal["bootstrap", "analytic"]
Missing = Literal["raise", "drop", "indicator"]
Preset = Literal["paper", "robust"]

_DEFAULT_FOLDS = 5
_PRESETS: dict[str, dict[str, str]] = {
    "paper": {},
    "robust": {"k": "rule", "score_adjustment": "gp", "inference": "analytic"},
}


@dataclass(frozen=True)
class Options:
    """Checked options; `estimate_amw` describes each. Build them with `parse_options`."""

    preset: Preset = "paper"
    k: int | Literal["cv", "rule"] = "cv"
    k_grid: tuple[int, ...] | None = None
    k_criterion: Criterion = "squared_gap"
    reselect_k: bool = False
    match_on: MatchScale = "logit"
    propensity_covariates: tuple[Hashable, ...] | None = None
    outcome_covariates: tuple[Hashable, ...] | None = None
    propensity_model: Any = None
    outcome_model: Any = None
    propensity_score: Hashable = None
    cross_fit: int | None = None
    score_adjustment: Adjustment = False
    inference: Inference = "bootstrap"
    cluster: Hashable = None
    missing: Missing = "raise"
    num_simulations: int = 500
    confidence_level: float = 0.95
    random_state: int = 0
    n_jobs: int | None = None
    progress: bool | None = None

    def with_fixed_k(self, k: int) -> "Options":
        """Return these options with the choice of K settled."""
        return replace(self, k=k, k_grid=None, k_criterion=Options.k_criterion)

    def k_search(self) -> KSearch:
        """Return the rule for choosing K."""
        return KSearch(self.k_grid, self.k_criterion)

    def num_folds(self, model: Any) -> int:
        """Return the folds for a user's model, or with None for the built-in one."""
        return self.cross_fit or (1 if model is None else _DEFAULT_FOLDS)

    @property
    def has_learner(self) -> bool:
        """Whether the user gave a model."""
        return self.propensity_model is not None or self.outcome_model is not None

    def runner(self, slow: bool = False) -> Runner:
        """Return the runner. Only ``slow`` tasks repay the cost of starting processes."""
        progress = _is_interactive() if self.progress is None else self.progress
        return Runner(self.random_state, self.n_jobs, progress, threads=not slow)


def parse_options(given: Mapping[str, Any], host_names: Iterable[str] = ()) -> Options:
    """Check the user's options and fill in the rest.

    Parameters
    ----------
    given : mapping
    host_names : iterable of str
        Other names that the door accepts, offered for a misspelt option.

    Returns
    -------
    Options
        With ``random_state`` settled to an integer, so that later draws repeat.
    """
    reject_unknown(given, [*(field.name for field in fields(Options)), *host_names])
    preset = given.get("preset", Options.preset)
    check_choice("preset", preset, get_args(Preset))
    values = {**vars(Options()), "random_state": None, "inference": None, **given}
    values |= {name: value for name, value in _PRESETS[preset].items() if given.get(name) is None}
    _parse_models(values)

    check_choice("k_criterion", values["k_criterion"], get_args(Criterion))
    check_choice("match_on", values["match_on"], get_args(MatchScale))
    check_choice("inference", values["inference"], get_args(Inference))
    check_choice("missing", values["missing"], get_args(Missing))
    check_choice("score_adjustment", values["score_adjustment"], [False, True, "spline", "gp"])
    check_choice("reselect_k", values["reselect_k"], [False, True])
    check_choice("progress", values["progress"], [None, False, True])
    values["num_simulations"] = check_num_simulations(values["num_simulations"])
    values["confidence_level"] = check_level(values["confidence_level"])
    values["k_grid"] = _grid(values["k_grid"])
    for name in ("propensity_covariates", "outcome_covariates"):
        values[name] = None if values[name] is None else column_names(values[name])
    n_jobs = values["n_jobs"]
    if n_jobs is not None and (not _is_integer(n_jobs) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None, a number of workers or -1 for all; got {n_jobs!r}.")

    if not (isinstance(values["k"], str) and values["k"] in ("cv", "rule")):
        values["k"] = _integer('k, unless it is "cv" or "rule",', values["k"], least=1)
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
        values[name] = checked_learner(values[name], name, method)
    for name in ("cluster", "propensity_score"):
        if not isinstance(values[name], Hashable):
            raise ValueError(
                f"{name} must be the name of a column; got a {type(values[name]).__name__}. "
                "Add the values to the data first, as with frame.assign()."
            )
    for name in ("propensity_model", "propensity_covariates"):
        if values["propensity_score"] is not None and values[name] is not None:
            raise ValueError(f"propensity_score supplies the score, so leave out {name}.")

    folds = values["cross_fit"]
    if isinstance(folds, bool | np.bool_):
        values["cross_fit"] = _DEFAULT_FOLDS if folds else 1
    elif folds is not None:
        values["cross_fit"] = _integer("cross_fit, the number of folds,", folds, least=1)
    if values["inference"] is None:
        built_in = values["propensity_model"] is None and values["outcome_model"] is None
        values["inference"] = "bootstrap" if built_in else "analytic"


def reject_unknown(given: Iterable[str], known: list[str]) -> None:
    """Raise for the first name that is not known, and offer the nearest that is."""
    for name in given:
        if name not in known:
            nearest = difflib.get_close_matches(name.lower(), known, n=1)
            hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
            raise ValueError(f"Unknown option {name!r}.{hint} The options are: {', '.join(known)}.")


def check_choice(name: str, value: object, choices: Iterable[object]) -> None:
    """Raise unless ``value`` is one of ``choices``."""
    if not isinstance(value, Hashable) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_level(level: Any) -> float:
    """Return a confidence level as a float, or raise."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(
            f"confidence_level must lie strictly between 0 and 1, such as 0.95; got {level!r}."
        )
    return float(level)


def check_num_simulations(count: Any) -> int:
    """Return a number of bootstrap draws as an int, or raise."""
    return _integer("num_simulations", count, least=2)


def check_num_quantiles(count: Any) -> int:
    """Return a number of quantile bins as an int, or raise."""
    return _integer("The number of quantiles", count, least=1)


def column_names(names: Any) -> tuple[Hashable, ...]:
    """Return one name or several as a tuple, each once, in the order given."""
    several = isinstance(names, Iterable) and not isinstance(names, str)
    return tuple(dict.fromkeys(names)) if several else (names,)


def _is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _integer(name: str, value: Any, least: int) -> int:
    if not _is_integer(value) or value < least:
        raise ValueError(f"{name} must be an integer of at least {least}; got {value!r}.")
    return int(value)


def _grid(grid: Any) -> tuple[int, ...] | None:
    if grid is None:
        return None
    values = list(grid) if isinstance(grid, Iterable) else []
    if not values:
        raise ValueError(f"k_grid must list the candidates, such as [1, 5, 10]; got {grid!r}.")
    return tuple(sorted({_integer("Each value in k_grid", k, least=1) for k in values}))


def _seed(random_state: Any) -> int:
    if random_state is None:
        return secrets.randbits(32)
    if isinstance(random_state, np.random.RandomState | np.random.Generator):
        return int.from_bytes(random_state.bytes(4), "little")
    return _integer("random_state, unless None or a NumPy generator,", random_state, least=0)


def _is_interactive() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
