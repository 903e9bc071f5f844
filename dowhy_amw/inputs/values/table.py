"""The user's data frame, of any library that narwhals reads."""

from collections.abc import Hashable, Iterable
from typing import Any

import narwhals.stable.v2 as nw
import pandas as pd

from dowhy_amw.inputs.values.columns import require_column

# From version 3, a shallow copy is as safe as a deep one.
_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


class Table:
    """The rows as they were when it was made. Columns become pandas columns only when asked for.

    Later changes to the user's frame do not reach it. A lazy query is run once, because its rows
    may come in another order each time.

    Attributes
    ----------
    columns : list
        The names, in order.
    """

    def __init__(self, data: Any) -> None:
        self._query = None
        if isinstance(data, pd.DataFrame):
            self._data: Any = data.copy(deep=not _COPIES_ON_WRITE)
        elif isinstance(wrapped := nw.from_native(data, pass_through=True), nw.LazyFrame):
            self._data = wrapped.collect()
            self._query = data
        elif isinstance(wrapped, nw.DataFrame):
            self._data = wrapped.select(nw.all())
        else:
            raise TypeError(
                "The data must be a pandas DataFrame, or a frame of polars, pyarrow or another "
                f"library that narwhals reads; got {type(data).__name__}."
            )
        self.columns = list(self._data.columns)

    @property
    def index(self) -> pd.Index:
        """The rows' labels, which in another library's frame are their positions."""
        if isinstance(self._data, pd.DataFrame):
            return self._data.index.copy()
        return pd.RangeIndex(len(self._data))

    def reread(self, data: Any) -> "Table":
        """Return the table of data that may have changed. The same query is not run again."""
        return self if data is self._query else Table(data)

    def frame(self, roles: dict[Hashable, str]) -> pd.DataFrame:
        """Return a frame that has these columns, each named with its role, and perhaps others."""
        for name, role in roles.items():
            require_column(self.columns, name, role)
        if isinstance(self._data, pd.DataFrame):
            return self._data
        names = [name for name in self.columns if name in roles]
        chosen = self._data.select(self._data_columns(names))
        return pd.DataFrame({name: as_series(chosen[name]) for name in names}, copy=False)

    def only(self, names: list[Hashable]) -> "Table":
        """Return the table of some columns, in this one's order."""
        if self._query is None and len(names) == len(self.columns):
            return self
        return Table(self.frame(dict.fromkeys(names, "column"))[self.in_order(names)])

    def whole(self) -> pd.DataFrame:
        """Return every column."""
        return self.frame(dict.fromkeys(self.columns, "column"))

    def in_order(self, names: Iterable[Hashable]) -> list[Hashable]:
        """Return names that have no order of their own, such as a set's, in the frame's."""
        position = {name: i for i, name in enumerate(self.columns)}
        return sorted(set(names), key=lambda name: (position.get(name, -1), repr(name)))

    def _data_columns(self, names: list[Any]) -> Any:
        # By position: some libraries read a name such as "*" as a pattern.
        return nw.nth([self.columns.index(name) for name in names])


def as_pandas(values: Any) -> Any:
    """Return another library's frame or series as pandas has it, and anything else as it is."""
    if isinstance(values, pd.DataFrame | pd.Series):
        return values
    wrapped: Any = nw.from_native(values, pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.Series):
        return as_series(wrapped).rename(wrapped.name or None)
    if isinstance(wrapped, nw.DataFrame | nw.LazyFrame):
        return Table(wrapped).whole()
    return values


def as_series(column: Any) -> pd.Series:
    """Return a narwhals series as pandas would hold it, with no integer passing through a float."""
    dtype = column.dtype
    has_gaps = column.null_count() > 0
    if dtype.is_float() or (not has_gaps and (dtype.is_integer() or dtype == nw.Boolean)):
        return pd.Series(column.to_numpy(), copy=True)
    if dtype == nw.Enum:
        return pd.Series(pd.Categorical(column.to_list(), list(dtype.categories), ordered=True))
    if dtype == nw.Categorical and column.implementation.is_pyarrow():
        return column.to_native().to_pandas()
    if dtype == nw.Datetime and dtype.time_zone:
        in_utc = as_series(column.dt.convert_time_zone("UTC").dt.replace_time_zone(None))
        return in_utc.dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    if dtype in (nw.Date, nw.Datetime, nw.Duration):
        return pd.Series(column.to_numpy(), copy=True)
    return pd.Series(column.to_list(), dtype="category" if dtype == nw.Categorical else object)
