"""The encoder, which learns from the fitted rows how to turn any rows into a design."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.alerts.data import Column
from dowhy_amw.inputs.encoding.codings import Coding, coding_of
from dowhy_amw.inputs.encoding.design import Block, Design
from dowhy_amw.inputs.encoding.formula import variables_of
from dowhy_amw.inputs.encoding.terms import Term, with_terms
from dowhy_amw.inputs.options.declared import KEEPS_GAPS, Missing
from dowhy_amw.inputs.values.columns import (
    find_column,
    gaps_in,
    is_number,
    is_time,
    read_column,
    without_blanks,
)


class Encoder:
    """Encodes some columns, and the terms of a formula.

    Parameters
    ----------
    names : list
    missing : str
        The option. Where gaps are kept, they are filled and marked.
    role : str
        What the columns are called in messages.
    with_reference : bool
        Leave out each factor's first label, so that coefficients can be read.

    Attributes
    ----------
    variables : list
        The columns that it reads.
    """

    def __init__(
        self,
        names: list[Hashable],
        missing: Missing,
        role: str = "covariate",
        with_reference: bool = False,
    ) -> None:
        self.variables = variables_of(names)
        self._names = names
        self._missing = missing
        self._role = role
        self._with_reference = with_reference
        self._codings: list[Coding] = []
        self._usual: dict[Hashable, Any] = {}
        # With a formula: the fitted rows' variables, and the blocks that were made of them.
        self._fitted_terms: tuple[pd.DataFrame, tuple[Block, ...]] | None = None

    @property
    def labels(self) -> list[str]:
        """A name for each encoded column of the variables."""
        return [label for coding in self._codings for label in coding.labels]

    def relabelled(self, names: list[str]) -> list[str]:
        """Return the labels that those would have if the variables had other names."""
        return [
            name + label.removeprefix(str(coding.name))
            for coding, name in zip(self._codings, names, strict=True)
            for label in coding.labels
        ]

    def fit_transform(self, frame: pd.DataFrame, keep_raw: bool = False) -> Design:
        """Learn the encoding, and return these rows' design. It shares no memory with them."""
        columns = self._read(frame)
        self._codings = [coding_of(column, self._role, self._with_reference) for column in columns]
        if self._missing == "pass":
            self._usual = _usual_values(columns)
        if not any(isinstance(name, Term) for name in self._names):
            return self._plain_design(columns, len(frame), keep_raw)
        plain = self._plain_design(columns, len(frame), keep_raw=True)
        design = with_terms(plain, self._names, keep_raw)
        assert plain.raw is not None
        self._fitted_terms = plain.raw, design.blocks
        return design

    def transform(self, frame: pd.DataFrame) -> Design:
        """Return the design of new rows."""
        as_given = (find_column(frame, name, self._role) for name in self.variables)
        columns = [
            self._with_usual(column if coding.has_blank_label else without_blanks(column))
            for column, coding in zip(as_given, self._codings, strict=True)
        ]
        if self._fitted_terms is None:
            return self._plain_design(columns, len(frame), keep_raw=False)
        plain = self._plain_design(columns, len(frame), keep_raw=True)
        fitted_raw, fitted_blocks = self._fitted_terms
        # Beside the fitted rows a factor keeps its labels, and any other change shows.
        both = pd.concat([fitted_raw, plain.raw], ignore_index=True)
        blocks = with_terms(replace(plain, raw=both), self._names, keep_raw=False).blocks
        pairs = zip(blocks, fitted_blocks, strict=True)
        return Design(len(frame), tuple(_new_rows_of(*pair, len(frame)) for pair in pairs))

    def _read(self, frame: pd.DataFrame) -> list[pd.Series]:
        if self._missing in KEEPS_GAPS:
            return [without_blanks(find_column(frame, name, self._role)) for name in self.variables]
        return [read_column(frame, name, self._role) for name in self.variables]

    def _with_usual(self, column: pd.Series) -> pd.Series:
        """Fill the gaps of a column that had none in the fitted rows, and say so."""
        gaps = gaps_in(column)
        if column.name not in self._usual or not gaps.any():
            return column
        usual = self._usual[column.name]
        Column.NEW_MISSING(
            column=column.name, count=gaps.sum(), total=len(gaps), usual=usual
        ).issue()
        return column.astype(object).mask(gaps, usual).infer_objects()

    def _plain_design(self, columns: list[pd.Series], size: int, keep_raw: bool) -> Design:
        widths = [coding.num_numbers for coding in self._codings]
        starts = np.cumsum([0, *widths])
        numbers = np.empty((size, starts[-1]), order="F")
        blocks, raw_columns = [], []
        for j, (coding, column) in enumerate(zip(self._codings, columns, strict=True)):
            block = coding.block(column, numbers[:, starts[j] : starts[j + 1]])
            blocks.append(block)
            if keep_raw:
                raw_columns += [
                    part.reset_index(drop=True) for part in coding.filled(column, block)
                ]
        raw = pd.concat(raw_columns, axis=1).copy() if raw_columns else None
        alerts = tuple(alert for coding in self._codings for alert in coding.alerts)
        return Design(size, tuple(blocks), raw, alerts, numbers)


def _usual_values(columns: list[pd.Series]) -> dict[Hashable, Any]:
    """Return the median or the commonest label of each column that has no gaps."""
    return {
        column.name: column.median() if is_number(column) or is_time(column) else column.mode()[0]
        for column in columns
        if not gaps_in(column).any()
    }


def _new_rows_of(block: Block, fitted: Block, num_new: int) -> Block:
    """Take the fitted rows off a term that was evaluated on them and on the new ones."""
    part = "values" if block.codes is None else "codes"
    values = getattr(block, part)
    if len(values) == num_new:
        return block
    if block.labels != fitted.labels or not np.allclose(values[:-num_new], getattr(fitted, part)):
        raise ValueError(
            f"The term {block.source!r} depends on which rows there are, or the new rows have a "
            "label that was not fitted. List its columns as plain covariates, which the flexible "
            "models bend by themselves."
        )
    return replace(block, **{part: values[-num_new:]})
