"""Encoding covariates and effect modifiers as a matrix."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.alerts import warn
from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.inputs.encoding.design import MISSING_LABEL, Block, Design, indicator_name
from dowhy_amw.inputs.encoding.formula import variables_of
from dowhy_amw.inputs.encoding.terms import Term, check_terms, evaluate
from dowhy_amw.inputs.values.columns import (
    as_floats,
    check_range,
    find_column,
    gaps_in,
    in_utc,
    is_number,
    is_rounding_error,
    is_time,
    list_values,
    read_column,
    require_a_value,
    without_blanks,
)
from dowhy_amw.inputs.values.labels import as_categories, check_identifier, check_labels
from dowhy_amw.inputs.values.missing_codes import check_codes


class Encoder:
    """Learns from some rows how to turn columns into numbers, and does so for any rows.

    Parameters
    ----------
    columns : list of Series
        From `read_columns`. Gaps are filled, and marked where they were.
    role : str
        What the columns are called in messages.
    with_reference : bool
        Leave out each factor's first label, so that coefficients can be read.
    """

    def __init__(
        self, columns: list[pd.Series], role: str = "covariate", with_reference: bool = False
    ) -> None:
        self._codings = [_coding(column, role, with_reference) for column in columns]
        self.labels = [label for coding in self._codings for label in coding.labels]

    def design(self, columns: list[pd.Series], size: int, keep_raw: bool = False) -> Design:
        """Return ``size`` encoded rows, which share no memory with the columns."""
        width = sum(len(coding.labels) for coding in self._codings if isinstance(coding, _Numbers))
        numbers, start, blocks, raw = np.empty((size, width), order="F"), 0, [], []
        for coding, column in zip(self._codings, columns, strict=True):
            labels = tuple(coding.labels)
            if isinstance(coding, _Labels):
                blocks.append(
                    Block(
                        coding.name,
                        labels,
                        codes=coding.columns(column),
                        has_missing_label=coding.has_gaps,
                    )
                )
                raw += [coding.filled(column)] if keep_raw else []
                continue
            own = numbers[:, start : start + len(labels)]
            coding.write(column, own)
            blocks.append(Block(coding.name, labels, own, is_time=is_time(column)))
            raw += coding.filled(column, own) if keep_raw else []
            start += len(labels)
        return Design(
            size,
            tuple(blocks),
            pd.concat([c.reset_index(drop=True) for c in raw], axis=1).copy() if raw else None,
            tuple(doubt for coding in self._codings for doubt in coding.doubts),
            numbers,
        )

    def relabelled(self, names: list[str]) -> list[str]:
        """Return the labels that the columns would have under other names."""
        pairs = zip(self._codings, names, strict=True)
        return [
            name + label.removeprefix(str(own.name)) for own, name in pairs for label in own.labels
        ]


def read_columns(
    frame: pd.DataFrame, names: list[Hashable], fill: bool, role: str
) -> list[pd.Series]:
    """Return some columns. Unless gaps are to be filled, one is an error."""
    if fill:
        return [without_blanks(find_column(frame, name, role)) for name in names]
    return [read_column(frame, name, role) for name in names]


def usual_values(columns: list[pd.Series]) -> dict[Hashable, Any]:
    """Return the median or the commonest label of each column that has no gaps."""
    return {
        column.name: column.median() if is_number(column) or is_time(column) else column.mode()[0]
        for column in columns
        if not gaps_in(column).any()
    }


def with_usual(columns: list[pd.Series], usual: dict[Hashable, Any]) -> list[pd.Series]:
    """Return new rows' columns with those values in their gaps, and warn if there were any."""
    found = []
    for column in columns:
        if column.name in usual and (gaps := gaps_in(column)).any():
            value = usual[column.name]
            warn(
                f"The column {column.name!r} is missing in {gaps.sum()} of {len(gaps)} new rows, "
                f"and never was in the fitted ones. Those rows take its usual value, {value}. Fill "
                "them in yourself if you know better."
            )
            column = column.astype(object).mask(gaps, value).infer_objects()
        found.append(column)
    return found


def encode(
    frame: pd.DataFrame, names: list[Hashable], fill: bool = False, keep_raw: bool = False
) -> Design:
    """Return columns and a formula's terms as numbers, with an indicator for each label."""
    has_terms = any(isinstance(name, Term) for name in names)
    columns = read_columns(frame, variables_of(names), fill, "covariate")
    design = Encoder(columns).design(columns, len(frame), keep_raw or has_terms)
    return replace(with_terms(design, names, keep_raw) if has_terms else design, names=tuple(names))


def with_terms(design: Design, names: list[Hashable], keep_raw: bool) -> Design:
    """Return the design of some columns and terms, given that of the variables which they use."""
    terms = [name for name in names if isinstance(name, Term)]
    assert design.raw is not None
    plain = {block.source: block for block in design.blocks}
    made = evaluate(terms, design.raw)
    blocks = [made[name] if isinstance(name, Term) else plain[name] for name in names]
    for name, block in plain.items():
        # A variable that was filled in for a term needs its indicator too.
        if name not in names and block.values is not None and len(block.labels) > 1:
            blocks.append(
                Block(block.labels[1], block.labels[1:], block.values[:, 1:], variables=(name,))
            )
    raw = None
    if keep_raw:
        of_terms = Design(design.num_rows, tuple(block for block in blocks if block.variables))
        own = [c for name in names for c in (name, indicator_name(name)) if c in design.raw]
        raw = pd.concat(
            [design.raw[own], pd.DataFrame(of_terms.matrix, columns=of_terms.labels)], axis=1
        )
    return Design(
        design.num_rows, tuple(blocks), raw, (*design.doubts, *check_terms(made, design.raw))
    )


class _Coding:
    """What is common to the ways of encoding one column."""

    labels: list[str]

    def __init__(self, column: pd.Series, known: pd.Series, role: str) -> None:
        self.name, self._role, self.has_gaps = column.name, role, len(known) < len(column)
        self.doubts: list[str] = []

    def _gaps(self, column: pd.Series) -> Bools:
        gaps = gaps_in(column)
        if not self.has_gaps and gaps.any():
            raise ValueError(
                f"The {self._role} {self.name!r} has missing values in {gaps.sum()} of {len(gaps)} "
                "rows, and had none in the fitted rows. Leave those rows out or fill them in."
            )
        return gaps


class _Numbers(_Coding):
    """A number or a time, and an indicator of its gaps, which take the median."""

    def __init__(self, column: pd.Series, known: pd.Series, role: str) -> None:
        super().__init__(column, known, role)
        self._origin = in_utc(known).min() if is_time(column) else None
        self._is_zero = False
        if is_rounding_error(values := self._numbers(known)):
            self._is_zero, values = True, np.zeros(len(values))
        check_range(values, self.name)
        self._fill = np.median(values) if self.has_gaps else 0.0
        self.labels = [str(self.name)] + [indicator_name(self.name)] * self.has_gaps
        if is_number(column) and not self.has_gaps and (doubt := check_identifier(column)):
            self.doubts.append(doubt)
        if is_number(column):
            self.doubts += check_codes(values, self.name, role)

    def write(self, column: pd.Series, matrix: Floats) -> None:
        gaps = self._gaps(column)
        if not gaps.any():
            matrix[:, 0] = self._numbers(column)
            matrix[:, 1:] = 0.0
            return
        matrix[:, 0], matrix[:, 1] = self._fill, gaps
        if not gaps.all():
            matrix[~gaps, 0] = self._numbers(column[~gaps])

    def filled(self, column: pd.Series, matrix: Floats) -> list[pd.Series]:
        if not self.has_gaps:
            return [column]
        gaps = pd.Series(matrix[:, 1] > 0, name=indicator_name(self.name))
        return [pd.Series(matrix[:, 0], name=self.name), gaps]

    def _numbers(self, column: pd.Series) -> Floats:
        kind = "m" if isinstance(self._origin, pd.Timedelta) else "M"
        if not (is_number(column) if self._origin is None else column.dtype.kind == kind):
            raise ValueError(
                f"The {self._role} {self.name!r} has type {column.dtype}, unlike in the fitted "
                "rows. Convert it."
            )
        if self._origin is not None:
            column = (in_utc(column) - self._origin).dt.total_seconds()
        return np.zeros(len(column)) if self._is_zero else as_floats(column, self._role)


class _Labels(_Coding):
    """An indicator for each label. A gap is one more label."""

    def __init__(self, column: pd.Series, known: pd.Series, role: str, reference: bool) -> None:
        super().__init__(column, known, role)
        self._categories = as_categories(known).categories
        self.doubts += check_labels(known, self._categories)
        names = [*map(str, self._categories)]
        if self.has_gaps:
            # A label may be spelt as the one for gaps is.
            names = [f'"{own}"' if own == MISSING_LABEL else own for own in names] + [MISSING_LABEL]
        shown = list(range(len(names)))
        # Without a reference, which label sorts first cannot affect the estimate.
        if reference and len(self._categories) > 1:
            del shown[0]
        elif self.has_gaps and not reference:
            shown.sort(key=names.__getitem__)
        self.labels = [f"{self.name} = {names[j]}" for j in shown]
        if reference and self.has_gaps:
            self.labels[-1] = indicator_name(self.name)
        self._column_of_label = np.full(len(names), -1)
        self._column_of_label[shown] = np.arange(len(shown))

    def columns(self, column: pd.Series) -> Ints:
        """Return the position of each row's indicator, or -1 for the reference label."""
        gaps = self._gaps(column)
        codes, found = pd.factorize(column)
        label = self._categories.get_indexer(found.astype(object))
        if (label < 0).any():
            raise ValueError(
                f"The {self._role} {self.name!r} has labels that were not fitted: "
                f"{list_values(found[label < 0])}. Use {list_values(self._categories)}."
            )
        # The code of a gap is -1, which picks the last.
        return np.asarray(
            self._column_of_label[np.append(label, -1) if gaps.any() else label][codes]
        )

    def filled(self, column: pd.Series) -> pd.Series:
        if not self.has_gaps:
            return column
        # As text, because an encoder cannot sort labels of mixed types.
        text = column.astype(object).map(str).mask(self._gaps(column), MISSING_LABEL)
        return text.astype("category") if isinstance(column.dtype, pd.CategoricalDtype) else text


def _coding(column: pd.Series, role: str, with_reference: bool) -> _Numbers | _Labels:
    known, gaps = column, gaps_in(column)
    if gaps.any():
        require_a_value(column, role)
        known = column[~gaps]
    if is_number(column) or is_time(column):
        return _Numbers(column, known, role)
    return _Labels(column, known, role, with_reference)
