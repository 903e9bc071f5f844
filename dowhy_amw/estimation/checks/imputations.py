"""Whether some analyses are of one question, so that they can be pooled."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from dowhy_amw.alerts import Doubt
from dowhy_amw.core.arrays import Bools
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.options.learners import model_name
from dowhy_amw.inputs.values.columns import list_values

_OF_THE_OUTCOME = ("event", "event_value", "censored_value", "horizon", "measure")
_OF_THE_TARGET = ("trim", "caliper", "exact", "sample_weight")
_OF_THE_METHOD = (
    "preset",
    "score_adjustment",
    "inference",
    "sample_effect",
    "cluster",
    "confidence_level",
)


def require_one_question(fits: Sequence[Fit]) -> None:
    """Raise if the target, the outcome or the arms differ."""
    first = _question(fits[0])
    for position, fit in enumerate(fits[1:], start=2):
        differing = [(name, own) for name, own in _question(fit).items() if own != first[name]]
        if differing:
            name, own = differing[0]
            problem = f"{name} is {first[name]!r} in the first and {own!r} in number {position}"
        elif _picks_other_rows(fits[0], fit):
            problem = f"target is another subgroup in number {position} than in the first"
        else:
            continue
        raise ValueError(
            f"These results cannot be pooled: the {problem}. Run the same analysis on each imputed "
            "data set."
        )


def about_imputations(fits: Sequence[Fit]) -> Iterator[Doubt]:
    """Yield a doubt if the results do not look like those of one analysis, imputed anew."""
    first, *others = map(_method, fits)
    used = fits[0].study.columns_read
    if differing := [name for name in first if any(own[name] != first[name] for own in others)]:
        yield Doubt(
            f"The pooled results differ in {list_values(differing)}, so their spread is not due "
            "to the imputations alone. Run the same analysis on each imputed data set."
        )
    if len({fit.estimate for fit in fits}) == 1 or all(
        _unchanged(fits[0], own, used).all() for own in fits[1:]
    ):
        yield Doubt(
            "The pooled estimates are equal or come from the same data, so the interval allows "
            "for no missing data. Check that each result is of another imputation, and that the "
            "imputations are random draws."
        )


def _question(fit: Fit) -> dict[str, Any]:
    study, (control, treated) = fit.study, fit.arm_values
    return {
        "target": fit.target,
        "treatment": study.treatment.name,
        "outcome": study.outcome.name,
        "treated arm": treated,
        "control arm": control,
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
    same = np.full(len(one.study.index), len(one.study.index) == len(other.study.index))
    names = [name for name in names if name in other.study.source.columns]
    for name in names if same.any() else ():
        columns = (fit.study.further([name], "column")[[name]].iloc[:, 0] for fit in (one, other))
        first, second = (own.astype(str).fillna("").to_numpy() for own in columns)
        # A column that differs throughout, such as the imputation's number, tells nothing.
        if (is_equal := first == second).any() or name in one.study.columns_read:
            same &= is_equal
    return same
