"""Cutting a column into groups."""

from collections.abc import Hashable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.core.arrays import Bools
from dowhy_amw.inputs.options.arguments import check_integer
from dowhy_amw.inputs.values.columns import as_floats, find_column, is_number, is_time, read_column
from dowhy_amw.inputs.values.table import as_pandas

Bins = int | tuple[float, ...]


def checked_bins(bins: Any) -> Bins:
    """Return a number of quantile bins, or the points to cut at."""
    if np.ndim(bins) == 0:
        return check_integer("bins, unless it lists the points to cut at,", bins, least=1)
    points = tuple(bins)
    if (
        not points
        or not all(isinstance(p, Real) for p in points)
        or not (np.diff(points) > 0).all()
    ):
        raise ValueError(f"bins must list rising numbers, such as [40, 65]; got {bins!r}.")
    return points


def group_labels(
    frame: pd.DataFrame, name: Hashable, bins: Bins, fill: bool, role: str
) -> pd.Series:
    """Return each row's group. If gaps are filled for the models, they form a group here."""
    read = find_column if fill else read_column
    column = read(frame, name, role).reset_index(drop=True)
    if isinstance(bins, tuple):
        if not is_number(column):
            raise ValueError(f"bins lists numbers, and {name!r} holds none. Leave out bins.")
        # Rows beyond the outer points form groups too, so that none is lost.
        return pd.cut(column.astype(np.float64), sorted({-np.inf, *bins, np.inf}))
    if not (is_number(column) or is_time(column)) or column.nunique() <= max(2, bins):
        return column
    if is_number(column):
        known = column.dropna()
        floats = pd.Series(as_floats(known, role), known.index, name=name)
        column = floats.reindex(column.index)
    edges = column.quantile(np.linspace(0, 1, bins + 1)).tolist()
    lowest, highest = edges[0], edges[-1]
    # A heap at either end, such as zero earnings or a top code, gets a bin of its own.
    if edges[1] == lowest:
        edges.insert(0, lowest - (column[column > lowest].min() - lowest))
    if edges[-2] == highest:
        edges.append(column[column < highest].max())
    return pd.cut(column, sorted(set(edges)), include_lowest=True)


def is_column_name(given: Any, columns: Sequence[Hashable]) -> bool:
    """Say whether an argument is meant as a column's name, and not as its values."""
    is_plain = given is None or isinstance(given, str | bytes | Real | tuple | np.generic)
    return is_plain or type(given) in set(map(type, columns))


def row_values(values: Any, source_index: pd.Index, kept: Bools | None, what: str) -> pd.Series:
    """Return a value for each of a study's rows, from a Series by its index or else by position.

    ``kept`` marks the rows of the data that are in the study. Values for all the data serve too.
    """
    index = source_index if kept is None else source_index[kept]
    is_indexed, values = isinstance(values, pd.Series), as_pandas(values)
    if np.ndim(values) != 1:
        raise ValueError(
            f"{what} must be one column; got a {type(values).__name__}. Give a value for each "
            "row. An expression must be evaluated on your data first."
        )
    column = (values if is_indexed else pd.Series(values)).copy()
    if not is_indexed and len(column) in (len(index), len(source_index)):
        column.index = index if len(column) == len(index) else source_index
    elif not is_indexed:
        raise ValueError(
            f"{what} has {len(column)} values, and the study has {len(index)} rows. Give one for "
            "each row."
        )
    if column.index.equals(index):
        return column
    if column.index.equals(source_index):
        return column[kept]
    if not (column.index.is_unique and index.is_unique and index.isin(column.index).all()):
        raise ValueError(
            f"{what} is a Series whose index is not that of the study's rows. Give it the data's "
            "index, or pass .to_numpy() to go by position."
        )
    return column.loc[index]
