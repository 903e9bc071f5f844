"""Calling a user's function of the frame, so that each answer goes to the row that it is about."""

import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.alerts.alert import AMWWarning
from dowhy_amw.core.arrays import Ints
from dowhy_amw.inputs.roles.groups import row_values
from dowhy_amw.inputs.values.columns import is_number
from dowhy_amw.inputs.values.table import as_pandas

# Answers that stay with their rows correlate nearly perfectly from one batch to another.
_LEAST_CORRELATION = 0.5


@dataclass(frozen=True, eq=False)
class RowFunction:
    """A function that gives a value for each row of a frame.

    Attributes
    ----------
    what : str
        Its name in a message.
    by_position : bool
        Whether its answer only numbers the rows, as an array or the result of a merge does.
        Otherwise the answer goes by its index.
    """

    function: Callable[[pd.DataFrame], Any]
    what: str
    by_position: bool

    @classmethod
    def of(
        cls, function: Callable[[pd.DataFrame], Any], frame: pd.DataFrame, answer: Any, what: str
    ) -> "RowFunction":
        """Find out how to read its answer, whose index of 0 to n may be the frame's or fresh."""
        answer = as_pandas(answer)
        if np.ndim(answer) != 1 or not _is_numbered(answer):
            return cls(function, what, by_position=False)
        for_half = _tried(function, frame.iloc[_half(frame)])
        if for_half is None:
            return cls(function, what, by_position=True)
        is_fixed = len(for_half) == len(answer)
        return cls(function, what, by_position=_is_numbered(for_half) and not is_fixed)

    def __call__(self, frame: pd.DataFrame) -> pd.Series:
        """Return its answer, on the frame's index."""
        return self.aligned(self.function(frame.copy()), frame)

    def aligned(self, answer: Any, frame: pd.DataFrame) -> pd.Series:
        """Do so for an answer that is at hand."""
        if self.by_position and isinstance(answer, pd.Series) and len(answer) == len(frame):
            answer = answer.set_axis(frame.index)
        elif self.by_position and isinstance(answer, pd.Series):
            answer = answer.to_numpy()
        return row_values(answer, frame.index, None, f"{self.what}'s answer")

    def require_order(self, frame: pd.DataFrame, answer: pd.Series) -> None:
        """Raise if it puts the rows in another order, and then forgets which is which."""
        if not self.by_position:
            return
        rows = _half(frame)
        half = frame.iloc[rows]
        for_half = _tried(self.function, half)
        if for_half is None or len(for_half) != len(half):
            return
        if not _correlation(answer.iloc[rows], for_half) < _LEAST_CORRELATION:
            return
        # A seeded lot does not follow the rows either. But it reads none, or mixes in anew.
        for_copies = _tried(self.function, half.iloc[np.zeros(len(half), dtype=np.intp)])
        reads_rows = for_copies is None or not np.array_equal(for_copies, for_half)
        for_reversed = _tried(self.function, half.iloc[::-1])
        if reads_rows and Counter(np.ravel(for_reversed)) == Counter(for_half):
            raise ValueError(
                f"{self.what} gives its answers in another order than the rows that it gets, as "
                "after sorting or merging, and without their index. Keep the rows' order, as "
                'merge(how="left") does, or return a Series on their index.'
            )


def _is_numbered(answer: Any) -> bool:
    return not isinstance(answer, pd.Series) or answer.index.equals(pd.RangeIndex(len(answer)))


def _half(frame: pd.DataFrame) -> Ints:
    return np.random.default_rng(0).permutation(len(frame))[: len(frame) // 2]


def _tried(function: Callable[[pd.DataFrame], Any], frame: pd.DataFrame) -> Any:
    """Return the answer for other rows than the user's, or None if the function needs those."""
    try:
        with warnings.catch_warnings():
            # The user is warned about their own rows.
            warnings.simplefilter("ignore", AMWWarning)
            answer = as_pandas(function(frame.copy()))
    except Exception:
        return None
    return answer if np.ndim(answer) == 1 else None


def _correlation(first: Any, second: Any) -> float:
    """Return that of the ranks, which is NaN if either is constant."""
    both = pd.Series([*first, *second])
    numbers = both.to_numpy(np.float64) if is_number(both) else pd.factorize(both)[0]
    return float(pd.DataFrame(numbers.reshape(2, -1).T).corr("spearman").iloc[0, 1])
