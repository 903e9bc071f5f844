"""Reading one column of a frame as checked numbers."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from dowhy_amw.core.arrays import Floats

_LISTED_VALUES = 8
_MAX_MAGNITUDE = 1e100
# Up to this many labels, text is taken as categories without further questions.
_FEW_LABELS = 20
# Beyond this, one value hides a column's other variation from the logistic solver.
_MAX_RANGE_RATIO = 1e6
_NUMBER_LIKE = r"[\s$€£+-]*[\d.,\s]*\d[\d.,\s]*(?:[eE][+-]?\d+)?[%€\s]*"


def read_column(frame: pd.DataFrame, name: Hashable, role: str) -> pd.Series:
    """Return the column called ``name``, which must exist once and have no gaps."""
    if not isinstance(name, Hashable) or name not in frame.columns:
        raise ValueError(
            f"The {role} {name!r} is not a column of the data. Check its spelling; "
            f"the columns are {list_values(frame.columns)}."
        )
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise ValueError(f"The {role} {name!r} names {column.shape[1]} columns. Rename them.")
    if missing := int(column.isna().sum()):
        raise ValueError(
            f"The {role} {name!r} has missing values in {missing} of {len(column)} rows. "
            "Drop those rows or fill them in first."
        )
    if types.is_object_dtype(column) and types.infer_dtype(column) in (
        "boolean",
        "integer",
        "floating",
        "mixed-integer-float",
        "decimal",
    ):
        return column.astype(np.float64)
    return column


def is_number(column: pd.Series) -> bool:
    """Say whether a column holds real numbers or booleans."""
    numeric = types.is_numeric_dtype(column) or column.dtype.kind == "b"
    return bool(numeric and not types.is_complex_dtype(column))


def is_time(column: pd.Series) -> bool:
    """Say whether a column holds dates or durations."""
    return column.dtype.kind in "mM"


def as_floats(column: pd.Series, role: str) -> Floats:
    """Return a copy of a column of numbers or times, all finite. Times count in seconds."""
    if is_time(column):
        column = (column - column.min()).dt.total_seconds()
    values: Floats = column.to_numpy(dtype=np.float64, copy=True)
    if infinite := int((~np.isfinite(values)).sum()):
        raise ValueError(
            f"The {role} {column.name!r} has infinite or undefined values in {infinite} of "
            f"{len(values)} rows. Drop those rows or replace the values."
        )
    if np.abs(values).max() > _MAX_MAGNITUDE:
        raise ValueError(
            f"The {role} {column.name!r} has values beyond {_MAX_MAGNITUDE:g}, too large to "
            "compute with. Rescale it."
        )
    return values


def as_covariate(column: pd.Series) -> Floats:
    """Return a numeric covariate, unless a few values dwarf all the others."""
    values = as_floats(column, "covariate")
    last, tail = len(values) - 1, max(1, len(values) // 100)
    ranks = [0, tail, last - tail, last]
    least, low, high, most = np.partition(values, ranks)[ranks]
    bulk = high - low
    if bulk > 8 * np.spacing(abs(high)) and most - least > _MAX_RANGE_RATIO * bulk:
        raise ValueError(
            f"The covariate {column.name!r} runs from {least:g} to {most:g}, though nearly all of "
            f"it lies between {low:g} and {high:g}, and cannot be fitted reliably. Replace any "
            "code for a missing value, or transform the column, as with a logarithm."
        )
    return values


def as_categories(column: pd.Series) -> pd.Categorical:
    """Return a covariate's labels, unless they look like identifiers or misread numbers."""
    labels = pd.Categorical(column).remove_unused_categories()
    found = labels.categories
    if len(found) <= _FEW_LABELS:
        return labels
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    if not declared and found.astype(str).str.fullmatch(_NUMBER_LIKE).mean() > 0.5:
        raise ValueError(
            f"The covariate {column.name!r} looks like numbers stored as text "
            f"({list_values(found)}). Convert it to numbers, or if these are labels, "
            "use astype('category')."
        )
    if len(found) > len(column) / 2:
        raise ValueError(
            f"The covariate {column.name!r} has {len(found)} labels in {len(column)} rows, like "
            "an identifier. Leave it out, or group its labels."
        )
    return labels


def list_values(values: Iterable[Any]) -> str:
    """Quote the first few of some values, for a message."""
    listed = list(values)
    shown = [repr(v.item() if isinstance(v, np.generic) else v) for v in listed[:_LISTED_VALUES]]
    rest = len(listed) - len(shown)
    return ", ".join(shown) + (f" and {rest} more" if rest else "")
