"""Whether some analyses are of one question, so that they can be pooled."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NoReturn

import numpy as np

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.results import Pooling
from dowhy_amw.core.arrays import Bools
from dowhy_amw.core.sample import CONTROL, TREATED
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.options.learners import model_name
from dowhy_amw.inputs.study import Study

_OF_THE_OUTCOME = ("event", "event_value", "censored_value", "horizon", "measure")
_OF_THE_TARGET = ("trim", "caliper", "exact", "sample_weight")
_OF_THE_METHOD = (
    "preset",
    "score_adjustment",
    "balance_tolerance",
    "inference",
    "sample_effect",
    "cluster",
    "confidence_level",
)


def require_one_question(fits: Sequence[Fit]) -> None:
    """Raise if the target, the outcome or the arms differ."""
    first = _question(fits[0])
    for position, fit in enumerate(fits[1:], start=2):
        for name, value in _question(fit).items():
            if value != first[name]:
                _refuse(
                    f"{name} is {first[name]!r} in the first and {value!r} in number {position}"
                )
        if _picks_other_rows(fits[0], fit):
            _refuse(f"target is another subgroup in number {position} than in the first")


def check_imputations(fits: Sequence[Fit]) -> Iterator[Alert]:
    """Yield an alert if the results do not look like those of one analysis, imputed anew."""
    first, *others = map(_method, fits)
    if differing := [name for name in first if any(other[name] != first[name] for other in others)]:
        yield Pooling.METHODS_DIFFER(differing=differing)
    used = fits[0].study.columns_read
    are_equal = len({fit.estimate for fit in fits}) == 1
    if are_equal or all(_unchanged(fits[0], other, used).all() for other in fits[1:]):
        yield Pooling.SAME_DATA()


def _refuse(problem: str) -> NoReturn:
    raise ValueError(
        f"These results cannot be pooled: the {problem}. Run the same analysis on each imputed "
        "data set."
    )


def _question(fit: Fit) -> dict[str, Any]:
    return {
        "target": fit.target,
        "treatment": fit.study.treatment.name,
        "outcome": fit.study.outcome.name,
        "treated arm": fit.arm_values[TREATED],
        "control arm": fit.arm_values[CONTROL],
        **{f"outcome's {name}": getattr(fit.options, name) for name in _OF_THE_OUTCOME},
        **{f"target's {name}": getattr(fit.options, name) for name in _OF_THE_TARGET},
    }


def _method(fit: Fit) -> dict[str, Any]:
    options = fit.options
    return {
        "number of rows": len(fit.study.index),
        "covariates": {*fit.study.listed.covariates},
        "propensity_model": model_name(options.propensity_model),
        "outcome_model": model_name(options.outcome_model),
        **{name: getattr(options, name) for name in _OF_THE_METHOD},
    }


def _picks_other_rows(one: Fit, other: Fit) -> bool:
    """Say whether two subgroups mostly differ, among the rows that imputation left alone."""
    if one.subgroup is None or other.subgroup is None or len(one.subgroup) != len(other.subgroup):
        return False
    same = _unchanged(one, other, one.study.source.columns)
    first, second = one.subgroup[same], other.subgroup[same]
    return bool((first & second).sum() < (first | second).sum() / 2)


def _unchanged(one: Fit, other: Fit, names: list[Hashable]) -> Bools:
    """Mark the first study's rows that have the same values in the second."""
    size = len(one.study.index)
    if size != len(other.study.index):
        return np.zeros(size, dtype=bool)
    is_same = np.ones(size, dtype=bool)
    for name in names:
        if name not in other.study.source.columns:
            continue
        is_equal = _as_text(one.study, name) == _as_text(other.study, name)
        # A column that differs throughout, such as the imputation's number, tells nothing.
        if is_equal.any() or name in one.study.columns_read:
            is_same &= is_equal
    return is_same


def _as_text(study: Study, name: Hashable) -> Any:
    column = study.further([name], "column")[[name]].iloc[:, 0]
    return column.astype(str).fillna("").to_numpy()
