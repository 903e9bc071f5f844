"""The user's own text, tables and figures. Their text stays text."""

import re
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.formatting import in_full, significant, with_minus
from dowhy_amw.labels import Labels
from dowhy_amw.report.elements import PageTable, Picture, Section, Text

# A report is for reading, and a longer frame is likely the data themselves.
_MOST_ROWS = 1000


def of_text(text: str) -> Section:
    """Return a paragraph for each part between blank lines."""
    return Section("Notes", [Text(part) for part in re.split(r"\n\s*\n", text.strip())])


def of_frame(frame: pd.DataFrame, labels: Labels) -> Section:
    """Return a frame as a table, with its index unless that only numbers the rows."""
    if len(frame) > _MOST_ROWS or not frame.shape[1]:
        raise ValueError(
            f"A table in a report needs a column and at most {_MOST_ROWS:,} rows; got one of shape "
            f"{frame.shape}. Add a summary of it."
        )
    header = [_joined(name) for name in frame.columns]
    rows = [[_cell(value) for value in row] for row in frame.astype(object).itertuples(index=False)]
    index = frame.index
    if index.name is not None or not index.equals(pd.RangeIndex(len(index))):
        # Only the index takes the labels. A header such as "size" may not mean the data's column.
        header.insert(0, _joined(labels.of_each(filter(None, index.names))))
        for row, name in zip(rows, index, strict=True):
            row.insert(0, _joined(name) if index.name is None else labels.level(index.name, name))
    has_prose = len(header) > 1 and any(isinstance(value, str) for value in frame.iloc[:, -1])
    return Section("Table", [PageTable(header, rows, has_prose)])


def of_figure(figure: Any) -> Section:
    """Return a figure as it stands, under its own title."""
    title = figure.get_suptitle() or next((ax.get_title() for ax in figure.axes), "")
    note = Text("The analyst added this figure. It is not computed from this report.", "note")
    return Section(
        title or "Figure", [Picture.of_figure(figure, title or "A further figure"), note]
    )


def _joined(name: Any) -> str:
    return ", ".join(map(str, name)) if isinstance(name, tuple) else str(name)


def _cell(value: Any) -> str:
    """Write a fraction to four digits, but never round away a whole part."""
    if np.ndim(value) == 0 and pd.isna(value):
        return ""
    if not isinstance(value, Real) or isinstance(value, Integral):
        return str(value)
    number = float(value)
    is_large = np.isfinite(number) and abs(number) >= 1000
    return with_minus(in_full(round(number)) if is_large else significant(number, 4))
