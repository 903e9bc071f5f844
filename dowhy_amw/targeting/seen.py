"""What the study showed of a column, to tell which new rows a rule should not decide."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.inputs.options.declared import KEEPS_GAPS
from dowhy_amw.inputs.study import Study
from dowhy_amw.inputs.values.columns import (
    MAX_MAGNITUDE,
    find_column,
    gaps_in,
    in_utc,
    is_blank,
    is_number,
    is_time,
    without_blanks,
)

_LEVELS = np.linspace(0, 1, 101)
# A value is far out if it passes the study's range by this share of it.
_FAR_OUT = 0.5
# With so many distinct values, a batch shows where it lies as a whole.
_TELLING_VALUES = 20
# It is squeezed if nearly all of those lie among less than this share of the study's.
_SQUEEZED = 0.05


@dataclass(frozen=True, eq=False)
class SeenColumn:
    """A summary of one column, which holds none of its rows.

    Attributes
    ----------
    name, dtype
    has_gaps : bool
    labels : list or None
        A factor's. Blank text is among them unless it counts as a gap.
    blanks : list
        The blank texts that count as gaps.
    percentiles : ndarray or None
        Those of the distinct values of a number or a time.
    """

    name: Hashable
    dtype: Any
    has_gaps: bool
    labels: list[Any] | None
    blanks: list[Any]
    percentiles: Floats | None

    @classmethod
    def of(cls, study: Study, name: Hashable) -> "SeenColumn":
        """Summarise one of a study's columns."""
        column = find_column(study.further([name], "covariate"), name, "covariate")
        known = column[~gaps_in(column)]
        has_gaps = len(known) < len(column)
        if is_number(column) or is_time(column):
            percentiles = np.quantile(np.unique(_numbers(known)), _LEVELS)
            return cls(name, column.dtype, has_gaps, None, [], percentiles)
        distinct = known.unique().tolist()
        blanks = list(filter(is_blank, distinct)) if study.missing in KEEPS_GAPS else []
        # In the order of the rows, they would tell which label came first.
        labels = sorted((label for label in distinct if label not in blanks), key=repr)
        return cls(name, None, has_gaps or bool(blanks), labels, blanks, None)

    def is_unknown(self, frame: pd.DataFrame) -> Bools:
        """Mark the rows with a new label, a new gap or an infinite number."""
        column = find_column(frame, self.name, "covariate")
        is_gap = gaps_in(without_blanks(column))
        if self.labels is not None:
            codes, distinct = pd.factorize(column)
            known = set(self.labels)
            is_label = np.array([*(label in known for label in distinct.tolist()), False])[codes]
            return ~(is_label | (is_gap & self.has_gaps))
        is_unknown = is_gap & (not self.has_gaps)
        if is_number(column):
            is_unknown[~is_gap] = np.abs(_numbers(column[~is_gap])) > MAX_MAGNITUDE
        return is_unknown

    def is_far(self, frame: pd.DataFrame) -> Bools:
        """Mark the rows that lie far out, or all if the batch as a whole lies elsewhere."""
        column = find_column(frame, self.name, "covariate")
        is_far = np.zeros(len(column), dtype=bool)
        is_known = ~gaps_in(column)
        if self.percentiles is None or not (is_number(column) or is_time(column)):
            return is_far
        values = _numbers(column[is_known])
        low, high = self.percentiles[[0, -1]]
        # A constant column has no part in any rule.
        margin = _FAR_OUT * (high - low) or np.inf
        is_far[is_known] = (values < low - margin) | (values > high + margin)
        distinct = np.unique(values)
        if len(distinct) < _TELLING_VALUES or low == high:
            return is_far
        is_outside = np.mean((values < low) | (values > high)) > 0.5
        ranks = np.interp(np.quantile(distinct, [0.05, 0.95]), self.percentiles, _LEVELS)
        return is_known if is_outside or np.ptp(ranks) < _SQUEEZED else is_far


def seen_columns(study: Study, names: Iterable[Hashable]) -> list[SeenColumn]:
    """Summarise each of some columns once. None stands for no column."""
    return [SeenColumn.of(study, name) for name in dict.fromkeys(names) if name is not None]


def _numbers(known: pd.Series) -> Floats:
    if not is_time(known):
        return known.to_numpy(dtype=np.float64)
    origin = pd.Timedelta(0) if known.dtype.kind == "m" else pd.Timestamp(0, tz="UTC")
    return (in_utc(known) - origin).dt.total_seconds().to_numpy(dtype=np.float64)
