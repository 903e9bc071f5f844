"""Encoding one column, as numbers or as labels."""

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.formatting import list_values
from dowhy_amw.inputs.encoding.design import MISSING_LABEL, Block, indicator_name
from dowhy_amw.inputs.values.categories import as_categories, check_identifier, check_labels
from dowhy_amw.inputs.values.columns import (
    as_floats,
    check_range,
    gaps_in,
    in_utc,
    is_blank,
    is_number,
    is_rounding_error,
    is_time,
    require_a_value,
)
from dowhy_amw.inputs.values.missing_codes import check_codes


class Coding(ABC):
    """How one column is encoded. It is learnt from the fitted rows.

    Attributes
    ----------
    name
    labels : list of str
        A name for each encoded column.
    num_numbers : int
        How many of those it writes into a matrix. A factor keeps codes instead.
    has_blank_label : bool
        Whether blank text is one of a factor's labels, and so no gap.
    alerts : list of Alert
    """

    labels: list[str]
    num_numbers = 0
    has_blank_label = False

    def __init__(self, column: pd.Series, known: pd.Series, role: str) -> None:
        self.name = column.name
        self.alerts: list[Alert] = []
        self._role = role
        self._has_gaps = len(known) < len(column)

    @abstractmethod
    def block(self, column: pd.Series, matrix: Floats) -> Block:
        """Encode some rows. Any numbers are written into ``matrix``."""

    @abstractmethod
    def filled(self, column: pd.Series, block: Block) -> list[pd.Series]:
        """Return the column without gaps, for a model that encodes for itself."""

    def _gaps(self, column: pd.Series) -> Bools:
        gaps = gaps_in(column)
        if not self._has_gaps and gaps.any():
            raise ValueError(
                f"The {self._role} {self.name!r} has missing values in {gaps.sum()} of "
                f"{len(gaps)} rows, and had none in the fitted rows. Leave those rows out or fill "
                "them in."
            )
        return gaps


def coding_of(column: pd.Series, role: str, with_reference: bool) -> Coding:
    """Learn the coding that suits a column."""
    known = column
    gaps = gaps_in(column)
    if gaps.any():
        require_a_value(column, role)
        known = column[~gaps]
    if is_number(column) or is_time(column):
        return _NumberCoding(column, known, role)
    return _LabelCoding(column, known, role, with_reference)


class _NumberCoding(Coding):
    """A number or a time, and an indicator of its gaps, which take the median."""

    def __init__(self, column: pd.Series, known: pd.Series, role: str) -> None:
        super().__init__(column, known, role)
        self._origin = in_utc(known).min() if is_time(column) else None
        self._is_zero = False
        values = self._numbers(known)
        if is_rounding_error(values):
            self._is_zero = True
            values = np.zeros(len(values))
        check_range(values, self.name)
        self._fill = np.median(values) if self._has_gaps else 0.0
        self.labels = [str(self.name)]
        if self._has_gaps:
            self.labels.append(indicator_name(self.name))
        self.num_numbers = len(self.labels)
        if is_number(column) and not self._has_gaps:
            self.alerts += check_identifier(column)
        if is_number(column):
            self.alerts += check_codes(values, self.name, role)

    def block(self, column: pd.Series, matrix: Floats) -> Block:
        gaps = self._gaps(column)
        if self._has_gaps:
            matrix[:, 1] = gaps
        if not gaps.any():
            matrix[:, 0] = self._numbers(column)
        else:
            matrix[:, 0] = self._fill
            if not gaps.all():
                matrix[~gaps, 0] = self._numbers(column[~gaps])
        return Block(self.name, tuple(self.labels), matrix, is_time=is_time(column))

    def filled(self, column: pd.Series, block: Block) -> list[pd.Series]:
        if not self._has_gaps:
            return [column]
        assert block.values is not None
        values, indicator = block.values.T
        return [pd.Series(values, name=self.name), pd.Series(indicator > 0, name=self.labels[1])]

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


class _LabelCoding(Coding):
    """An indicator for each label. A gap is one more label."""

    def __init__(self, column: pd.Series, known: pd.Series, role: str, reference: bool) -> None:
        super().__init__(column, known, role)
        self._categories = as_categories(known).categories
        self.has_blank_label = any(map(is_blank, self._categories))
        self.alerts += check_labels(known, self._categories)
        names = [str(category) for category in self._categories]
        if self._has_gaps:
            # A label may be spelt as the one for gaps is.
            names = [f'"{name}"' if name == MISSING_LABEL else name for name in names]
            names.append(MISSING_LABEL)
        shown = list(range(len(names)))
        # Without a reference, which label sorts first cannot affect the estimate.
        if reference and len(self._categories) > 1:
            del shown[0]
        elif self._has_gaps and not reference:
            shown.sort(key=names.__getitem__)
        self.labels = [f"{self.name} = {names[j]}" for j in shown]
        if reference and self._has_gaps:
            self.labels[-1] = indicator_name(self.name)
        # The reference label has no column, which is marked by -1.
        self._column_of_label = np.full(len(names), -1)
        self._column_of_label[shown] = np.arange(len(shown))

    def block(self, column: pd.Series, matrix: Floats) -> Block:
        gaps = self._gaps(column)
        codes, distinct = pd.factorize(column)
        label = self._categories.get_indexer(distinct.astype(object))
        if (label < 0).any():
            raise ValueError(
                f"The {self._role} {self.name!r} has labels that were not fitted: "
                f"{list_values(distinct[label < 0])}. Use {list_values(self._categories)}."
            )
        if gaps.any():
            # The code of a gap is -1, which picks the last.
            label = np.append(label, -1)
        columns = self._column_of_label[label][codes]
        return Block(self.name, tuple(self.labels), codes=columns, has_missing_label=self._has_gaps)

    def filled(self, column: pd.Series, block: Block) -> list[pd.Series]:
        if not self._has_gaps:
            return [column]
        # As text, because an encoder cannot sort labels of mixed types.
        text = column.astype(object).map(str).mask(self._gaps(column), MISSING_LABEL)
        return [text.astype("category") if isinstance(column.dtype, pd.CategoricalDtype) else text]
