"""The yes-or-no questions that a tree may ask of a column, in its own units and labels."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Literal

import numpy as np
import pandas as pd

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.policy.cutoffs import is_short, round_between
from dowhy_amw.core.policy.tree_search import edges, quantile_cuts
from dowhy_amw.inputs.encoding.encoder import Encoder
from dowhy_amw.inputs.options.declared import Missing
from dowhy_amw.inputs.values.columns import (
    find_column,
    in_own_precision,
    is_number,
    is_time,
    without_blanks,
)

# Up to this many labels, every way to divide them is tried.
_FEW_LABELS = 5


@dataclass(frozen=True)
class Condition:
    """What is true of the rows on one side of a question. Only "among" has several values."""

    column: Hashable
    relation: Literal["at most", "over", "among", "not among"]
    values: tuple[Any, ...]
    or_missing: bool = False


@dataclass(frozen=True)
class TreeQuestion:
    """Whether a column is at most a ``cut``, or else has one of some ``codes``."""

    column: Hashable
    if_yes: Condition
    if_no: Condition
    cut: float = -np.inf
    codes: tuple[float, ...] = ()

    def asked(self, values: Floats) -> Bools:
        """Return the answers for the numbers that `TreeReader.read` gives."""
        is_yes = np.isin(values, self.codes) if self.codes else values <= self.cut
        return is_yes | np.isnan(values) if self.if_yes.or_missing else is_yes


class TreeReader:
    """Reads a column as the models read it, so new rows get the same errors. It holds no rows."""

    def __init__(self, frame: pd.DataFrame, name: Hashable, missing: Missing) -> None:
        self._name = name
        self._encoder = Encoder([name], missing)
        self._encoder.fit_transform(frame)

    def read(self, frame: pd.DataFrame) -> Floats:
        """Return some rows' numbers or codes, with NaN for a missing value."""
        [block] = self._encoder.transform(frame).blocks
        column = find_column(frame, self._name, "covariate")
        if block.values is not None:
            values = np.where(block.values[:, 1:].any(axis=1), np.nan, block.values[:, 0])
            return in_own_precision(values, column)
        assert block.codes is not None
        is_gap = without_blanks(column).isna().to_numpy()
        return np.where(is_gap & block.has_missing_label, np.nan, block.codes)


class TreeColumn:
    """One column of the study.

    Attributes
    ----------
    reader : TreeReader
    values : ndarray of shape (n,)
        What that gives for the study's rows.
    """

    def __init__(self, frame: pd.DataFrame, name: Hashable, missing: Missing) -> None:
        self._name = name
        self.reader = TreeReader(frame, name, missing)
        self.values = self.reader.read(frame)
        self._has_gaps = bool(np.isnan(self.values).any())
        known = np.flatnonzero(~np.isnan(self.values))
        self._distinct, first = np.unique(self.values[known].astype(np.float64), return_index=True)
        # Each of those as the user wrote it.
        self._raw = find_column(frame, name, "covariate").iloc[known[first]]

    def questions(self, rows: Ints, effects: Floats, count: int) -> Iterator[TreeQuestion]:
        """Yield about ``count`` questions that divide some rows, which have these effects."""
        is_known = ~np.isnan(self.values[rows])
        values = self.values[rows][is_known].astype(np.float64)
        if self._has_gaps:
            yield TreeQuestion(
                self._name,
                Condition(self._name, "among", (), or_missing=True),
                Condition(self._name, "not among", ()),
            )
        for gaps_say_yes in (False, True) if self._has_gaps else (False,):
            if is_number(self._raw) or is_time(self._raw):
                for cut in self._cuts(values, effects[is_known], count):
                    yield self._at_most(cut, gaps_say_yes)
            else:
                for codes in _label_sets(values, effects[is_known], count):
                    yield self._among(codes, gaps_say_yes)

    def _cuts(self, values: Floats, effects: Floats, count: int) -> list[float]:
        """Return quantiles and the edges of small groups, with no more digits than they need."""
        distinct = np.unique(values)
        if len(distinct) <= count + 1:
            cuts = distinct[:-1].tolist()
        elif is_time(self._raw):
            cuts = [*quantile_cuts(values, count), *(low for low, _ in edges(values, effects))]
        else:
            cuts = _rounded(quantile_cuts(values, count))
            cuts += [
                low if low.is_integer() else round_between(low, high)
                for low, high in edges(values, effects)
            ]
        return sorted(set(cuts if is_time(self._raw) else map(self._as_written, cuts)))

    def _as_written(self, cut: float) -> float:
        """Move a cut off any value from which its written form differs by rounding alone."""
        stored = float(self.values.dtype.type(cut))
        above = int(self._distinct.searchsorted(max(cut, stored), "right"))
        is_on_a_value = 0 < above < len(self._distinct) and self._distinct[above - 1] == stored
        if is_on_a_value and (stored != cut or not is_short(cut)):
            return round_between(stored, self._distinct[above])
        return cut

    def _at_most(self, cut: float, gaps_say_yes: bool) -> TreeQuestion:
        gaps_say_no = self._has_gaps and not gaps_say_yes
        if len(self._distinct) == 2 and (is_time(self._raw) or all(map(is_short, self._distinct))):
            low, high = self._raw.tolist()
            if_yes = Condition(self._name, "among", (low,), gaps_say_yes)
            if_no = Condition(self._name, "among", (high,), gaps_say_no)
        else:
            shown = self._as_given([cut]) if is_time(self._raw) else (cut,)
            if_yes = Condition(self._name, "at most", shown, gaps_say_yes)
            if_no = Condition(self._name, "over", shown, gaps_say_no)
        return TreeQuestion(self._name, if_yes, if_no, cut=cut)

    def _among(self, codes: tuple[float, ...], gaps_say_yes: bool) -> TreeQuestion:
        gaps_say_no = self._has_gaps and not gaps_say_yes
        if_yes = Condition(self._name, "among", self._as_given(codes), gaps_say_yes)
        if_no = Condition(self._name, "not among", if_yes.values, gaps_say_no)
        if len(self._distinct) <= _FEW_LABELS:
            others = self._as_given(np.setdiff1d(self._distinct, codes))
            if_no = Condition(self._name, "among", others, gaps_say_no)
        return TreeQuestion(self._name, if_yes, if_no, codes=codes)

    def _as_given(self, values: Any) -> tuple[Any, ...]:
        return tuple(self._raw.iloc[self._distinct.searchsorted(values)].tolist())


def _rounded(cuts: Floats) -> list[float]:
    """Return some cuts with no more digits than it takes to tell them apart."""
    if len(cuts) < 2:
        return list(cuts.tolist())
    decimals = -np.floor(np.log10(np.gradient(cuts))).astype(int)
    return list(map(round, cuts.tolist(), decimals.tolist()))


def _label_sets(codes: Floats, effects: Floats, count: int) -> list[tuple[float, ...]]:
    """Return sets of labels: all of a few, or else the ends of their order by mean effect."""
    means = pd.Series(effects).groupby(codes).mean().sort_values(kind="stable")
    ranked = means.index.tolist()
    if len(ranked) <= _FEW_LABELS:
        sizes = range(1, len(ranked) // 2 + 1)
        return [chosen for size in sizes for chosen in combinations(sorted(ranked), size)]
    even = np.linspace(1, len(ranked) - 1, count).round().astype(int)
    cuts = np.union1d(even, np.clip(np.count_nonzero(means <= 0), 1, len(ranked) - 1))
    ends = [min(ranked[:cut], ranked[cut:], key=len) for cut in cuts]
    singles = [[code] for code in ranked] if len(ranked) <= count else []
    return list(dict.fromkeys(tuple(sorted(chosen)) for chosen in [*singles, *ends]))
