"""Cutting a column into groups."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from dowhy_amw.inputs.columns import as_floats, find_column, is_number, is_time, read_column


def group_labels(
    frame: pd.DataFrame, name: Hashable, num_quantiles: int, fill: bool, role: str
) -> pd.Series:
    """Return each row's group. If gaps are filled for the models, they form a group here."""
    read = find_column if fill else read_column
    column = read(frame, name, role).reset_index(drop=True)
    if not (is_number(column) or is_time(column)) or column.nunique() <= max(2, num_quantiles):
        return column
    if is_number(column):
        known = column.dropna()
        floats = pd.Series(as_floats(known, role), known.index, name=name)
        column = floats.reindex(column.index)
    edges = column.quantile(np.linspace(0, 1, num_quantiles + 1)).tolist()
    lowest, highest = edges[0], edges[-1]
    # A heap at either end, such as zero earnings or a top code, gets a bin of its own.
    if edges[1] == lowest:
        edges.insert(0, lowest - (column[column > lowest].min() - lowest))
    if edges[-2] == highest:
        edges.append(column[column < highest].max())
    return pd.cut(column, sorted(set(edges)), include_lowest=True)
