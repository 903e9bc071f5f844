"""Turning a frame into the arrays of the core. Rows are matched up by position, never by index."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.columns import (
    as_categories,
    as_covariate,
    as_floats,
    is_number,
    is_time,
    list_values,
    read_column,
)
from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.sample import CONTROL, TREATED, MatchScale, Sample

Target = str | Callable[[pd.DataFrame], Any]

MAX_ENCODED_COLUMNS = 2000
_TARGET_ARMS = {"ate": [CONTROL, TREATED], "att": [TREATED], "atc": [CONTROL]}


@dataclass(frozen=True, eq=False)
class Design:
    """A model's covariates as numbers: the covariate behind each column, and the matrix."""

    sources: tuple[Hashable, ...]
    matrix: Floats

    @property
    def covariates(self) -> list[Hashable]:
        """The covariates, each once."""
        return list(dict.fromkeys(self.sources))


@dataclass(frozen=True, eq=False)
class Study:
    """A frame's variables, checked and copied, before arms and a target are picked.

    ``level_of_row`` holds positions in ``levels``, the treatment's two values.
    """

    index: pd.Index
    treatment: Hashable
    outcome: Hashable
    levels: list[Any]
    level_of_row: Ints
    outcome_values: Floats
    score_design: Design
    outcome_design: Design

    def column_names(self) -> list[Hashable]:
        """List the columns that were read."""
        covariates = self.score_design.sources + self.outcome_design.sources
        return [self.treatment, self.outcome, *dict.fromkeys(covariates)]

    def level_position(self, value: Any, argument: str) -> int:
        """Return where ``value`` stands among the treatment's levels."""
        if not isinstance(value, Hashable) or value not in self.levels:
            raise ValueError(
                f"{argument}={value!r} does not occur in the treatment {self.treatment!r}, whose "
                f"values are {list_values(self.levels)}. Name the arms with treatment_value and "
                "control_value."
            )
        return self.levels.index(value)

    def arms(self, treatment_value: Any, control_value: Any) -> Ints:
        """Return each row's arm."""
        treated = self.level_position(treatment_value, "treatment_value")
        if treated == self.level_position(control_value, "control_value"):
            raise ValueError(
                f"treatment_value and control_value are both {treatment_value!r}. Give each one "
                f"of the values of {self.treatment!r}: {list_values(self.levels)}."
            )
        return np.where(self.level_of_row == treated, TREATED, CONTROL)

    def sample(self, arm: Ints, target: str, match_on: MatchScale) -> Sample:
        """Return the arrays for the ATE, the ATT or the ATC."""
        values = self.outcome_values
        low, high = float(values.min()), float(values.max())
        two_valued = low < high and ((values == low) | (values == high)).all()
        return Sample(
            arm=arm,
            outcome=values,
            outcome_levels=(low, high) if two_valued else None,
            score_design=self.score_design.matrix,
            outcome_design=self.outcome_design.matrix,
            in_target=np.isin(arm, _TARGET_ARMS[target]),
            match_on=match_on,
            counts=np.ones(len(arm), dtype=np.intp),
            rows=np.arange(len(arm)),
        )


class OneArmError(ValueError):
    """The treatment takes one value only."""


def read_study(
    frame: pd.DataFrame,
    treatment: Hashable,
    outcome: Hashable,
    score_covariates: Iterable[Hashable],
    outcome_covariates: Iterable[Hashable],
) -> Study:
    """Check and encode the columns that an analysis uses; the others are not looked at.

    Parameters
    ----------
    frame : DataFrame
    treatment, outcome : column names
    score_covariates, outcome_covariates : iterables of column names

    Returns
    -------
    Study
        It shares no memory with ``frame``.
    """
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"The data must be a pandas DataFrame; got {type(frame).__name__}.")
    if not len(frame):
        raise ValueError("The data have no rows. Check the filters that produced them.")
    if treatment == outcome:
        raise ValueError(f"{treatment!r} is both the treatment and the outcome. Name two columns.")
    # Sorted, because DoWhy's order follows the hash seed and would show in the last digits.
    score_names = sorted(set(score_covariates), key=repr)
    outcome_names = sorted(set(outcome_covariates), key=repr)
    for role, name in (("treatment", treatment), ("outcome", outcome)):
        if name in score_names or name in outcome_names:
            raise ValueError(f"The {role} {name!r} is also listed as a covariate. Remove it there.")

    levels, level_of_row = _read_treatment(frame, treatment)
    outcome_values = _read_outcome(frame, outcome)
    score_design = encode(frame, score_names)
    outcome_design = score_design if outcome_names == score_names else encode(frame, outcome_names)
    return Study(
        frame.index.copy(deep=True),
        treatment,
        outcome,
        levels,
        level_of_row,
        outcome_values,
        score_design,
        outcome_design,
    )


def read_target(frame: pd.DataFrame, target: Target, arm: Ints) -> tuple[str, Bools | None]:
    """Return the population to match for, and the subgroup of it if a function picks one."""
    if isinstance(target, str) and target in _TARGET_ARMS:
        return target, None
    if not callable(target):
        found = repr(target) if isinstance(target, str) else f"a {type(target).__name__}"
        raise ValueError(
            "The target (target_units in DoWhy) must be 'ate', 'att', 'atc' or a function that "
            f"marks rows of the data, such as lambda df: df.age > 40; got {found}."
        )

    marks = target(frame.copy())
    aligned = not isinstance(marks, pd.Series) or marks.index.equals(frame.index)
    subgroup = np.array(marks)
    if not aligned or subgroup.shape != arm.shape or subgroup.dtype != bool:
        raise ValueError(
            "The target function must return True or False for each row of the data, in the "
            "data's order and with no missing values, as lambda df: df.age > 40 does."
        )
    num_controls, num_treated = np.bincount(arm[subgroup], minlength=2)
    if not num_controls or not num_treated:
        raise ValueError(
            f"The target function picks {num_treated} treated and {num_controls} control rows; a "
            "subgroup needs both. Define it by covariates, or for one arm use 'att' or 'atc'."
        )
    return "ate", subgroup


def encode(frame: pd.DataFrame, names: list[Hashable]) -> Design:
    """Return covariates as numbers, with one indicator for each label of a categorical one."""
    parts: dict[Hashable, Any] = {}
    widths = {}
    for name in names:
        column = read_column(frame, name, "covariate")
        if is_number(column) or is_time(column):
            parts[name], widths[name] = column, 1
        else:
            parts[name] = as_categories(column)
            widths[name] = len(parts[name].categories)
    if sum(widths.values()) > MAX_ENCODED_COLUMNS:
        widest = max(widths, key=widths.__getitem__)
        raise ValueError(
            f"The covariates encode to {sum(widths.values())} columns and the limit is "
            f"{MAX_ENCODED_COLUMNS}; {widest!r} takes {widths[widest]}. Group rare labels, or use "
            "fewer covariates."
        )

    matrix = np.zeros((len(frame), sum(widths.values())))
    sources: list[Hashable] = []
    for name, part in parts.items():
        if isinstance(part, pd.Categorical):
            # No reference level: which label sorts first must not affect the estimate.
            matrix[np.arange(len(frame)), len(sources) + part.codes.astype(np.intp)] = 1.0
        else:
            matrix[:, len(sources)] = as_covariate(part)
        sources += [name] * widths[name]
    return Design(tuple(sources), matrix)


def _read_treatment(frame: pd.DataFrame, name: Hashable) -> tuple[list[Any], Ints]:
    level_of_row, found = pd.factorize(read_column(frame, name, "treatment"))
    levels = found.tolist()
    if len(levels) == 1:
        raise OneArmError(
            f"The treatment {name!r} is {levels[0]!r} in every row. The data must hold both "
            "treated and control rows."
        )
    if len(levels) > 2:
        raise ValueError(
            f"The treatment {name!r} has {len(levels)} values ({list_values(levels)}), and AMW "
            "needs a binary one. Recode it as two arms, or keep the rows of the two to compare."
        )
    return levels, level_of_row


def _read_outcome(frame: pd.DataFrame, name: Hashable) -> Floats:
    column = read_column(frame, name, "outcome")
    if not is_number(column):
        raise ValueError(
            f"The outcome {name!r} has type {column.dtype}, with values "
            f"{list_values(column.unique())}. Convert it to numbers or booleans."
        )
    return as_floats(column, "outcome")
