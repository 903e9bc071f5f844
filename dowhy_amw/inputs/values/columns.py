"""Reading one column of a frame as checked numbers."""

import re
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.formatting import list_values

_INVISIBLE = " \t\r\n\0\u00a0\u200b\ufeff"
MAX_MAGNITUDE = 1e100
# Beyond this, one value hides a column's other variation from the logistic solver.
_MAX_RANGE_RATIO = 1e6
_ROWS_TO_JUDGE_RANGE = 1000
_ROUNDING = 1e-8
_DIGITS_LEFT = 12
_VALUES_LEFT = 20
_NUMBERS = ("boolean", "integer", "floating", "mixed-integer-float", "decimal")


class GapError(ValueError):
    """A column has missing values."""


def require_column(columns: Collection[Hashable], name: Hashable, role: str) -> None:
    """Raise unless ``name`` is among the data's columns."""
    if not isinstance(name, Hashable) or name not in columns:
        is_sum = role == "covariate" and isinstance(name, str) and re.search(r"[+*:(]", name)
        raise ValueError(
            f"The {role} {name!r} is not a column of the data. Check its spelling; "
            f"the columns are {list_values(columns)}."
            + (f' If it is a formula, start it with a tilde: "~ {name}".' if is_sum else "")
        )


def find_labels(frame: pd.DataFrame, name: Hashable, role: str) -> pd.Series:
    """Return the column called ``name``, which must exist once, with its values as they are."""
    require_column(frame.columns, name, role)
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise ValueError(f"The {role} {name!r} names {column.shape[1]} columns. Rename them.")
    if isinstance(column.dtype, pd.ArrowDtype) and hasattr(column.dtype.pyarrow_dtype, "ordered"):
        return pd.Series(column.array.__arrow_array__().to_pandas().array, column.index, name=name)
    return column


def find_column(frame: pd.DataFrame, name: Hashable, role: str) -> pd.Series:
    """Return the column called ``name``, with boxed numbers and times unboxed."""
    column = find_labels(frame, name, role)
    dtype = column.dtype
    if isinstance(dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if not isinstance(dtype, np.dtypes.ObjectDType):
        return column
    kind = types.infer_dtype(column.dropna())
    if kind == "integer" and (whole := column.infer_objects()).dtype.kind in "iu":
        return whole
    if kind in _NUMBERS:
        return column.where(column.notna(), np.nan).astype(np.float64)
    if kind in ("date", "datetime", "datetime64"):
        return pd.to_datetime(column, utc=True)
    return pd.to_timedelta(column) if kind == "timedelta" else column


def read_column(frame: pd.DataFrame, name: Hashable, role: str) -> pd.Series:
    """Return the column called ``name``, which must have no gaps."""
    column = find_column(frame, name, role)
    return without_gaps(without_blanks(column) if role == "outcome" else column, role)


def read_labels(frame: pd.DataFrame, name: Hashable, role: str) -> pd.Series:
    """Return a column that names groups. Its values never pass through floats, which merge some."""
    return without_gaps(without_blanks(find_labels(frame, name, role)), role).infer_objects()


def is_blank(value: Any) -> bool:
    """Say whether a value is text with nothing visible in it."""
    return isinstance(value, str | bytes) and not (
        value.strip() if isinstance(value, bytes) else value.strip(_INVISIBLE).strip()
    )


def without_blanks(column: pd.Series) -> pd.Series:
    """Return a column in which blank text is missing, as Stata, SAS and spreadsheets mean it."""
    if is_number(column) or is_time(column):
        return column
    codes, distinct = pd.factorize(column)
    blanks = [code for code, label in enumerate(distinct.tolist()) if is_blank(label)]
    return column.mask(np.isin(codes, blanks)) if blanks else column


def gaps_in(column: pd.Series) -> Bools:
    """Mark the missing values. NumPy does so in a fraction of pandas' time."""
    if column.dtype == np.float64:
        return np.asarray(np.isnan(column.values))
    return np.asarray(column.array.isna())


def require_a_value(column: pd.Series, role: str) -> None:
    """Raise if a column is empty."""
    if gaps_in(column).all():
        raise ValueError(
            f"The {role} {column.name!r} is missing in every row. Check how it was read, or "
            "leave it out."
        )


def without_gaps(column: pd.Series, role: str) -> pd.Series:
    """Return a column, or raise if it has missing values."""
    if missing := np.count_nonzero(gaps_in(column)):
        if role != "treatment":
            require_a_value(column, role)
        never = 'It is never filled in: use missing="drop", or drop those rows first.'
        remedy = {
            "covariate": 'Use missing="drop" for complete rows, missing="indicator" to fill in, '
            'or missing="pass" with models that take gaps, such as the flexible ones.',
            "effect modifier": "Drop those rows or fill them in first.",
            "outcome": f'{never} For dropout, use missing_outcomes="weight".',
        }.get(role, never)
        text = not (
            is_number(column) or is_time(column) or role in ("covariate", "effect modifier")
        )
        raise GapError(
            f"The {role} {column.name!r} has missing values in {missing} of {len(column)} rows"
            f"{', blank text included' if text else ''}. {remedy}"
        )
    return column


def is_number(column: pd.Series) -> bool:
    """Say whether a column holds real numbers or booleans."""
    dtype = column.dtype
    return bool(dtype.kind in "biuf" or (dtype.kind != "c" and types.is_numeric_dtype(dtype)))


def is_time(column: pd.Series) -> bool:
    """Say whether a column holds dates or durations."""
    return column.dtype.kind in "mM"


def in_utc(column: pd.Series) -> pd.Series:
    """Return dates in a form that can be subtracted from any others, and durations as they are."""
    return pd.to_datetime(column, utc=True) if column.dtype.kind == "M" else column


def is_rounding_error(values: Floats) -> bool:
    """Say whether a column is only what subtracting nearly equal numbers leaves.

    Size alone cannot tell, since units may be tiny. But such leftovers have few binary digits,
    or few values.
    """
    if np.abs(values[:100]).max() > _ROUNDING or (size := np.abs(values).max()) > _ROUNDING:
        return False
    has_few_digits = not (np.frexp(values)[0] * 2**_DIGITS_LEFT % 1).any()
    return bool(has_few_digits or (size < 1e-15 and len(np.unique(values)) <= _VALUES_LEFT))


def as_floats(column: pd.Series, role: str) -> Floats:
    """Return a column of numbers or times, all finite; perhaps a view. Times count in seconds."""
    if is_time(column):
        column = (column - column.min()).dt.total_seconds()
    values: Floats = column.to_numpy(dtype=np.float64)
    if values.min() >= -MAX_MAGNITUDE and values.max() <= MAX_MAGNITUDE:
        return values
    if infinite := int((~np.isfinite(values)).sum()):
        raise ValueError(
            f"The {role} {column.name!r} has infinite or undefined values in {infinite} of "
            f"{len(values)} rows. Drop those rows or replace the values."
        )
    raise ValueError(
        f"The {role} {column.name!r} has values beyond {MAX_MAGNITUDE:g}, too large to "
        "compute with. Rescale it."
    )


def in_own_precision(values: Floats, column: pd.Series) -> Floats:
    """Return a column's numbers so that they compare with a cutoff as the column itself does."""
    dtype = getattr(column.dtype, "numpy_dtype", column.dtype)
    return values.astype(dtype) if dtype in (np.float32, np.float16) else values


def check_range(values: Floats, name: Hashable) -> None:
    """Raise if a few values of a covariate dwarf all the others."""
    least, most = values.min(), values.max()
    # Part of a long column settles the usual case, and the whole settles any doubt.
    for judged in (values[:: 1 + len(values) // _ROWS_TO_JUDGE_RANGE], values):
        tail = min(max(1, len(judged) // 100), len(judged) - 1)
        low, high = np.sort(judged)[[tail, -1 - tail]]
        if most - least <= _MAX_RANGE_RATIO * (high - low):
            return
    # Rows that are equal but for rounding have no spread for the others to hide.
    if high - low > 8 * np.spacing(max(abs(high), min(1e3, max(most, -least)))):
        raise ValueError(
            f"The covariate {name!r} runs from {least:g} to {most:g}, though nearly all of "
            f"it lies between {low:g} and {high:g}, and cannot be fitted reliably. Replace any "
            "code for a missing value, or transform the column, as with a logarithm."
        )
