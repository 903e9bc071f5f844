"""Checks of single arguments."""

import difflib
import math
import re
from collections.abc import Hashable, Iterable
from numbers import Integral, Real
from typing import Any

# What MatchIt, WeightIt, DoubleML and scikit-learn call our options.
_OTHER_SPELLINGS = {
    "ratio": "k",
    "n_neighbors": "k",
    "weights": "sample_weight",
    "s.weights": "sample_weight",
    "distance": "propensity_model",
    "ps": "propensity_score",
    "discard": "trim",
    "ml_m": "propensity_model",
    "ml_g": "outcome_model",
    "n_folds": "cross_fit",
    "cv": "cross_fit",
    "n_rep": "cross_fit_repeats",
    "seed": "random_state",
    "groups": "cluster",
}
_ENTRY_NAMES = re.compile(
    r"(delayed_)?(entry|enter|start|tstart|t0|left_trunc\w*)(_?(time|col|age))?"
)
# Far above any real use. Beyond these a run would seem to hang.
MOST_DRAWS = 1_000_000
MOST_FOLDS = 10_000
MOST_REPEATS = 1000
MOST_WORKERS = MOST_CANDIDATES = MOST_COVARIATES = 10_000


def reject_delayed_entry(name: str) -> None:
    """Raise if an argument's name asks for left truncation."""
    if _ENTRY_NAMES.fullmatch(name.lower()):
        raise ValueError(
            f"Delayed entry is not offered, so there is no option {name!r}, and ignoring it would "
            "bias the risks. Count time from each row's own entry, or use a landmark: keep the "
            "rows that have entered and are still at risk at one time, and count from there."
        )


def reject_unknown(given: Iterable[str], known: list[str]) -> None:
    """Raise for the first name that is not known, and offer the nearest that is."""
    for name in given:
        if name not in known:
            reject_delayed_entry(name)
            ours = [option for option in known if option == _OTHER_SPELLINGS.get(name.lower())]
            nearest = ours or difflib.get_close_matches(name.lower(), known, n=1)
            hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
            if name.lower() == "estimand":
                hint = ' Write target="att", or in DoWhy target_units="att" beside method_params.'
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
    return check_integer("num_simulations", count, least=2, most=MOST_DRAWS)


def check_num_quantiles(count: Any) -> int:
    """Return a number of quantile bins as an int, or raise."""
    return check_integer("The number of quantiles", count, least=1)


def column_names(names: Any) -> tuple[Hashable, ...]:
    """Return one name or several as a tuple, each once, in the order given."""
    several = isinstance(names, Iterable) and not isinstance(names, str)
    return tuple(dict.fromkeys(names)) if several else (names,)


def is_integer(value: Any) -> bool:
    """Say whether a value is an integer and no boolean."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def check_integer(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """Return an integer from ``least`` to ``most``, or raise."""
    if not is_integer(value) or value < least:
        raise ValueError(f"{name} must be an integer of at least {least}; got {value!r}.")
    if value > most:
        raise ValueError(f"{name} is limited to {most:,}; got {value:,}. Use a smaller number.")
    return int(value)


def is_between(value: Any, low: float, high: float) -> bool:
    """Say whether a value is a number strictly between two others."""
    return isinstance(value, Real) and not isinstance(value, bool) and low < float(value) < high
