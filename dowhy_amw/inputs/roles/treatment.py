"""Reading the treatment, and finding the two arms among its levels."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.data import Column
from dowhy_amw.core.arrays import Ints
from dowhy_amw.formatting import list_values
from dowhy_amw.inputs.values.categories import as_flag, is_gap_mark, is_misspelling, reject_twins
from dowhy_amw.inputs.values.columns import (
    as_floats,
    find_labels,
    is_blank,
    is_number,
    without_blanks,
    without_gaps,
)

MAX_TREATMENT_LEVELS = 20
_STRAY_ROWS, _STRAY_SHARE = 10, 0.02


class OneArmError(ValueError):
    """The treatment takes one value only."""


@dataclass(frozen=True, eq=False)
class Treatment:
    """A treatment's name, its values, and the position of each row's among those."""

    name: Hashable
    levels: list[Any]
    level_of_row: Ints

    @classmethod
    def read(cls, labels: pd.Series) -> "Treatment":
        """Check the column that `treatment_labels` gave."""
        column = without_gaps(labels, "treatment").infer_objects()
        name = labels.name
        level_of_row, distinct = pd.factorize(column)
        if is_number(column):
            as_floats(column, "treatment")
        if len(distinct) == 1:
            raise OneArmError(
                f"The treatment {name!r} is {list_values(distinct)} in every row. The data must "
                "hold both treated and control rows."
            )
        if len(distinct) > max(2, min(MAX_TREATMENT_LEVELS, len(column) / 2)):
            raise ValueError(
                f"The treatment {name!r} has {len(distinct)} values in {len(column)} rows "
                f"({list_values(distinct)}), like a continuous one. AMW compares at most "
                f"{MAX_TREATMENT_LEVELS} levels. Group it into arms, or for the effect of a dose "
                "use EconML's LinearDML or CausalForestDML."
            )
        levels = distinct.tolist()
        reject_twins(column, levels, "treatment")
        return cls(name, levels, level_of_row)

    def arm_values(self, treatment_value: Any, control_value: Any) -> tuple[Any, Any]:
        """Return the control and the treatment value that the user means.

        The defaults, 0 and 1, also find "0" and "1", no and yes, and false and true. Of two levels,
        naming one leaves the other.
        """
        values = [control_value, treatment_value]
        is_default = [
            np.ndim(v) == 0 and v is not pd.NA and v == arm for arm, v in enumerate(values)
        ]
        for arm in (0, 1):
            if not is_default[arm] or self._has(arm):
                continue
            others = [level for level in self.levels if level != values[1 - arm]]
            spelt = [level for level in self.levels if as_flag(level) == arm]
            if not is_default[1 - arm] and len(others) == 1 and not is_blank(others[0]):
                values[arm] = others[0]
            elif len(spelt) == 1:
                values[arm] = spelt[0]
        return values[0], values[1]

    def pairs(self, treatment_value: Any, control_value: Any) -> list[tuple[Any, Any]]:
        """Return `arm_values`, or for a list of treatment values those of each.

        A list of all levels but one leaves that as the default control.
        """
        if is_list(control_value):
            raise ValueError(
                f"control_value must be one value of {self.name!r}; got {control_value!r}. To "
                "compare several arms with it, give a list as treatment_value."
            )
        if isinstance(treatment_value, tuple) and not self._has(treatment_value):
            treatment_value = list(treatment_value)
        values = listed_arms(treatment_value)
        if len(values) == 1:
            return [self.arm_values(values[0], control_value)]
        positions = [self.position(value, "treatment_value") for value in values]
        if not values or len(set(positions)) < len(values):
            raise ValueError(
                f"treatment_value must list each arm of {self.name!r} once; got "
                f"{list_values(values) or 'none'}. Its values are {list_values(self.levels)}."
            )
        control, _ = self.arm_values(values[0], control_value)
        unlisted = [level for j, level in enumerate(self.levels) if j not in positions]
        is_default = control is not pd.NA and control == 0
        if is_default and not self._has(0) and len(unlisted) == 1 and not is_blank(unlisted[0]):
            [control] = unlisted
        if self.position(control, "control_value") in positions:
            raise ValueError(
                f"The control, {control!r}, is also in the list treatment_value. Take it out, or "
                f"name another value of {self.name!r} as control_value."
            )
        return [(control, self.levels[position]) for position in positions]

    def numbered(self, arm_values: tuple[Any, Any]) -> list[Any]:
        """List the levels in the order in which `arms` numbers them."""
        return [*arm_values, *self.other_levels(arm_values)]

    def position(self, value: Any, argument: str) -> int:
        """Return where ``value`` stands among the levels."""
        if not self._has(value):
            raise ValueError(
                f"{argument}={value!r} does not occur in the treatment {self.name!r}, whose "
                f"values are {list_values(self.levels)}. Name the arms with treatment_value and "
                "control_value."
            )
        return self.levels.index(value)

    def arms(self, control_value: Any, treatment_value: Any) -> Ints:
        """Return each row's arm; other levels get higher numbers."""
        treated = self.position(treatment_value, "treatment_value")
        control = self.position(control_value, "control_value")
        if treated == control:
            raise ValueError(
                f"treatment_value and control_value are both {treatment_value!r}. Give each one "
                f"of the values of {self.name!r}: {list_values(self.levels)}."
            )
        others = [level for level in range(len(self.levels)) if level not in (control, treated)]
        return np.argsort([control, treated, *others])[self.level_of_row]

    def other_levels(self, arm_values: Sequence[Any]) -> dict[Any, int]:
        """Count the rows at each level that is not compared."""
        if len(self.levels) == 2:
            return {}
        sizes = zip(self.levels, np.bincount(self.level_of_row).tolist(), strict=True)
        return {level: size for level, size in sizes if level not in arm_values}

    def check_other_levels(self, arm_values: Sequence[Any]) -> Iterator[Alert]:
        """Yield an alert for each further level that may be no treatment at all."""
        for level, size in self.other_levels(arm_values).items():
            fields = {"treatment": self.name, "level": level, "count": size}
            twins = [other for other in self.levels if is_misspelling(level, other)]
            if is_gap_mark(level, self.levels):
                yield Column.LEVEL_MARKS_MISSING(**fields)
            elif twins:
                yield Column.LEVEL_MISSPELT(**fields, twin=twins[0])
            elif size < min(_STRAY_ROWS, _STRAY_SHARE * len(self.level_of_row)):
                yield Column.LEVEL_RARE(**fields)

    def _has(self, value: Any) -> bool:
        return isinstance(value, Hashable) and value is not pd.NA and value in self.levels


def is_list(value: Any) -> bool:
    """Say whether an argument lists several arms. A tuple may be one label."""
    return isinstance(value, list | range | np.ndarray | pd.Series | pd.Index | ExtensionArray)


def listed_arms(treatment_value: Any) -> list[Any]:
    """Return the values that an argument names, one or several."""
    if isinstance(treatment_value, set | frozenset):
        raise ValueError("treatment_value is a set, which has no order. Give the arms as a list.")
    is_one = not is_list(treatment_value) or getattr(treatment_value, "ndim", 1) == 0
    return [treatment_value] if is_one else list(treatment_value)


def treatment_labels(frame: pd.DataFrame, name: Hashable, arms: Sequence[Any]) -> pd.Series:
    """Return the treatment's column, in which blank text is missing unless it is an arm."""
    column = find_labels(frame, name, "treatment")
    return column if names_a_blank(arms) else without_blanks(column)


def names_a_blank(arm_values: Sequence[Any]) -> bool:
    """Say whether the user compares blank text, which is then no missing value."""
    return any(is_blank(value) for named in arm_values for value in listed_arms(named))
