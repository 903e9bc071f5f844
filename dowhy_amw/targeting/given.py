"""Reading what the user knows of each row: a rule, a cost or a priority."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from dowhy_amw.core.arrays import Floats, determines
from dowhy_amw.core.policy.gains import Stakes
from dowhy_amw.core.sample import CONTROL
from dowhy_amw.estimation.arms import Arms
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.formatting import list_values
from dowhy_amw.inputs.options.arguments import check_choice
from dowhy_amw.inputs.roles.functions import RowFunction
from dowhy_amw.inputs.roles.groups import is_column_name
from dowhy_amw.inputs.values.columns import (
    as_floats,
    find_column,
    find_labels,
    gaps_in,
    in_own_precision,
    is_number,
)
from dowhy_amw.inputs.values.table import Table

# The key, in the attrs of a learnt rule's decisions, of the outcomes that it was learnt from.
LEARNT_FROM = "dowhy_amw.learnt_from"
# With fewer rows on one side, a cut could follow the outcome by chance.
_TELLING_ROWS = 10

_ToNumbers = Callable[[pd.Series], Floats]


@dataclass(frozen=True, eq=False)
class Source:
    """Where a number for each row comes from. It holds no row of the study.

    Attributes
    ----------
    role : {"rule", "cost", "priority"}
    column : column name, or None
    formula : RowFunction, float or None
        The function or the constant, if there is no column. With neither, values were given.
    """

    role: str
    column: Hashable = None
    formula: RowFunction | float | None = None

    def at(self, table: Table) -> Floats:
        """Return the numbers of new rows."""
        if isinstance(self.formula, float):
            return np.full(len(table.index), self.formula)
        if self.formula is not None:
            answer = self.formula(table.whole())
            return in_own_precision(_unnamed_numbers(answer, self.role), answer)
        if self.column is None:
            raise ValueError(
                f"The {self.role} was given as values for the study's rows, so it is unknown for "
                "new ones. Give it as a column's name or as a function of the frame."
            )
        frame = table.frame({self.column: self.role})
        return in_own_precision(_numbers(frame, self.column, self.role), frame[self.column])


class Given(NamedTuple):
    """The numbers of the study's rows, and their source.

    If they are a learnt rule's decisions, ``learnt_from`` is the fingerprint of its outcomes.
    """

    values: Floats
    source: Source
    learnt_from: str | None = None


def read_given(fit: Fit, given: Any, role: str, to_numbers: _ToNumbers | None = None) -> Given:
    """Read a column's name, a function of the frame, or a value for each of the study's rows."""
    study = fit.study
    to_numbers = to_numbers or partial(_unnamed_numbers, role=role)
    if callable(given):
        read = _of_function(fit, given, role, to_numbers)
    elif is_column_name(given, study.source.columns):
        if given in _consequences(fit):
            _refuse_consequence(role, f"is {given!r}")
        column = find_labels(study.further([given], role), given, role)
        read = Given(to_numbers(column), Source(role, column=given))
    else:
        column = study.row_values(given, f"The {role}")
        read = Given(to_numbers(column), Source(role), column.attrs.get(LEARNT_FROM))
    _reject_copies(fit, read)
    return read


def read_rule(arms: Arms, rule: Any) -> Given:
    """Return the number of each row's arm, counted from one, or zero for the control."""
    if len(arms) > 1:
        return read_given(arms.fit, rule, "rule", partial(_arm_numbers, arms.values))
    rule_values = read_given(arms.fit, rule, "rule")
    if len(others := np.setdiff1d(rule_values.values, [0, 1])):
        raise ValueError(
            f"The rule must be True or False in each row; it holds {list_values(others)}. "
            "Compare it with a cutoff, or to judge a ranking use targeting(priority=...)."
        )
    return rule_values


def read_costs(arms: Arms, cost: Any) -> list[Given]:
    """Return what each arm costs. A mapping may give each its own, and leave out the free ones."""
    control, *values = arms.values
    if not isinstance(cost, Mapping):
        return [_read_cost(arms.fit, cost)] * len(arms)
    if unknown := [arm for arm in cost if arm not in arms.values]:
        raise ValueError(
            f"cost names {list_values(unknown)}, and the arms are {list_values(values)}. Give "
            "them as they are in the data."
        )
    if _read_cost(arms.fit, cost.get(control, 0)).values.any():
        raise ValueError(
            f"cost gives the control, {control!r}, a cost of its own. Leave it out, and give each "
            "arm what it costs beyond the control."
        )
    return [_read_cost(arms.fit, cost.get(arm, 0)) for arm in values]


def stakes_of(fit: Fit, costs: Sequence[Given], lower_is_better: Any) -> Stakes:
    """Return what each arm is worth."""
    check_choice("lower_is_better", lower_is_better, [False, True])
    by_arm = np.array([cost.values for cost in costs])
    return Stakes(-1.0 if lower_is_better else 1.0, by_arm, fit.subgroup)


def _read_cost(fit: Fit, cost: Any) -> Given:
    """Return the cost of treating each row. A number is a cost, and never a column's name."""
    if isinstance(cost, Real) or cost is None:
        if cost is None or isinstance(cost, bool) or not np.isfinite(float(cost)):
            raise ValueError(
                f"The cost must be a finite number or a column, in the outcome's units; got "
                f"{cost!r}."
            )
        values = np.full(len(fit.study.index), float(cost))
        return Given(values, Source("cost", formula=float(cost)))
    costs = read_given(fit, cost, "cost")
    of_controls = costs.values[fit.given.rows[fit.given.arm == CONTROL]]
    if costs.values.any() and not of_controls.any():
        raise ValueError(
            "The cost is zero in every control row, as what was spent would be. Give what "
            "treating each row would cost, whether or not it was treated."
        )
    return costs


def _arm_numbers(values: list[Any], labels: pd.Series) -> Floats:
    _reject_gaps(labels, "values" if labels.name is None else labels.name, "rule")
    codes, distinct = pd.factorize(labels)
    # True equals 1, but does not say which arm is meant.
    is_flag = labels.dtype.kind == "b"
    if unknown := [label for label in distinct.tolist() if is_flag or label not in values]:
        raise ValueError(
            f"The rule must give each row one of the labels {list_values(values)}; it holds "
            f"{list_values(unknown)}. Map its values to those."
        )
    return np.array([values.index(label) for label in distinct.tolist()], dtype=np.float64)[codes]


def _consequences(fit: Fit) -> list[Hashable]:
    """List the columns that are not known when the treatment is chosen."""
    names = [fit.study.treatment.name, *fit.study.variables.outcomes, fit.study.event_name]
    return [name for name in names if name is not None]


def _of_function(
    fit: Fit, function: Callable[[pd.DataFrame], Any], role: str, to_numbers: _ToNumbers
) -> Given:
    """Call a function, and again with the treatment and the outcomes moved to other rows."""
    frame = fit.study.rows_of(fit.study.source.whole())
    as_given = function(frame.copy())
    formula = RowFunction.of(function, frame, as_given, f"The {role}")
    answer = formula.aligned(as_given, frame)
    values = to_numbers(answer)
    order = np.random.default_rng(0).permutation(len(frame))

    def changes_with(names: list[Hashable]) -> bool:
        shuffled = frame.copy()
        for name in names:
            shuffled[name] = frame[name].array.take(order)
        # A fitted model may round otherwise from one call to the next.
        return not np.allclose(to_numbers(formula(shuffled)), values, rtol=1e-9, atol=0)

    consequences = _consequences(fit)
    if not changes_with(consequences):
        formula.require_order(frame, answer)
        return Given(values, Source(role, formula=formula), answer.attrs.get(LEARNT_FROM))
    if changes_with([]):
        raise ValueError(
            f"The {role} gives another answer each time that it is called. Seed it, or pass the "
            "values of one call."
        )
    read = [name for name in consequences if changes_with([name])]
    _refuse_consequence(role, f"reads {list_values(read or consequences)}")


def _unnamed_numbers(column: pd.Series, role: str) -> Floats:
    name = "values" if column.name is None else column.name
    return _numbers(column.to_frame(name), name, role)


def _reject_gaps(column: pd.Series, name: Hashable, role: str) -> None:
    if missing := np.count_nonzero(gaps_in(column)):
        raise ValueError(
            f"The {role} {name!r} has missing values in {missing} of {len(column)} rows. Fill "
            "them in, since a decision is needed for every row."
        )


def _numbers(frame: pd.DataFrame, name: Hashable, role: str) -> Floats:
    column = find_column(frame, name, role)
    _reject_gaps(column, name, role)
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(column.dtype.categories.dtype)
    if not is_number(column):
        wanted = "True or False" if role == "rule" else "a number"
        raise ValueError(
            f"The {role} {name!r} must be {wanted} in each row; it holds "
            f"{list_values(column.unique())}. Convert it."
        )
    return as_floats(column, role).copy()


def _reject_copies(fit: Fit, given: Given) -> None:
    """Raise if the treatment settles the values, or they only rise or fall with the outcome."""
    study = fit.study
    values = given.values
    if len(values) - np.count_nonzero(values == np.median(values)) < _TELLING_ROWS:
        return
    if determines(study.treatment.level_of_row, pd.factorize(values)[0]):
        _refuse_consequence(given.source.role, f"follows {study.treatment.name!r} exactly")
    columns: list[tuple[Hashable, Any]] = []
    if study.outcome.follow_up is None:
        columns.append((study.outcome.name, study.outcome.values))
    if study.outcome.events is not None:
        columns.append((fit.study.event_name or study.outcome.name, study.outcome.events))
    for name, column in columns:
        if _is_monotone(values, column):
            _refuse_consequence(given.source.role, f"follows {name!r} exactly")


def _is_monotone(values: Floats, column: Any) -> bool:
    """Say whether some values are a function of a column, which never falls or never rises."""
    order = np.argsort(column)
    steps = np.diff(values[order])
    if steps[np.diff(np.asarray(column, dtype=np.float64)[order]) == 0].any():
        return False
    return bool(steps.min() >= 0 or steps.max() <= 0)


def _refuse_consequence(role: str, how: str) -> NoReturn:
    raise ValueError(
        f"The {role} {how}, which is the treatment or the outcome. Neither is known when you "
        "choose whom to treat, so use only what was measured before treatment."
    )
