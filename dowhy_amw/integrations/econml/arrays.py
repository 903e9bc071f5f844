"""Turning EconML's separate arrays into one frame. Rows go by position."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.alerts.data import Host
from dowhy_amw.core.arrays import Floats
from dowhy_amw.formatting import list_values
from dowhy_amw.inputs.values.columns import is_number
from dowhy_amw.inputs.values.table import as_pandas

_GLANCE_ROWS = 20


@dataclass(frozen=True, eq=False)
class Arrays:
    """The arguments of ``fit`` as one frame, and the columns that each became."""

    frame: pd.DataFrame
    outcomes: list[Hashable]
    treatment: Hashable
    cluster: Hashable
    sample_weight: Hashable
    modifiers: list[Hashable]
    controls: list[Hashable]


def join_arrays(Y: Any, T: Any, X: Any, W: Any, groups: Any, sample_weight: Any) -> Arrays:
    """Join the arguments. A column of both X and W counts once."""
    given = {"Y": Y, "T": T, "X": X, "W": W, "groups": groups, "sample_weight": sample_weight}
    tables = {key: as_table(v, key) for key, v in given.items() if v is not None or key in "YT"}
    if len({len(table) for table in tables.values()}) > 1:
        sizes = ", ".join(f"{key} has {len(table)}" for key, table in tables.items())
        raise ValueError(f"The arguments need the same number of rows, but {sizes}.")

    columns: dict[Hashable, pd.Series] = {}
    names: dict[str, list[Hashable]] = {key: [] for key in given}
    for key in ("X", "W"):
        for name, column in tables[key].items() if key in tables else ():
            if not columns.setdefault(name, column).equals(column):
                raise ValueError(f"X and W hold different columns called {name!r}. Rename one.")
            names[key].append(name)
    for key in ("Y", "T", "groups", "sample_weight"):
        if key == "Y" and tables[key].shape[1] > 1:
            if not tables[key].columns.is_unique:
                raise ValueError("Y has two columns of one name. Rename one.")
            names[key] = [
                _add(columns, column, name, f"{name}_") for name, column in tables[key].items()
            ]
        elif key in tables:
            names[key].append(_add_single(columns, tables[key], key))
    for outcome in names["Y"]:
        _reject_outcome_copy(columns, outcome, names["X"] + names["W"])

    frame = pd.DataFrame(columns, copy=False).set_axis(_index(given, len(tables["Y"])))
    cluster, weight = (next(iter(names[key]), None) for key in ("groups", "sample_weight"))
    return Arrays(frame, names["Y"], names["T"][0], cluster, weight, names["X"], names["W"])


def as_table(values: Any, argument: str) -> pd.DataFrame:
    """Return a frame on a plain index. Columns without names are called X0, X1 and so on."""
    values = values.toarray() if hasattr(values, "toarray") else as_pandas(values)
    if np.ndim(values) not in (1, 2):
        raise ValueError(
            f"{argument} must be an array, a Series or a DataFrame with one row for each unit; "
            f"got a {type(values).__name__} with {np.ndim(values)} dimensions."
        )
    table = pd.DataFrame(values).reset_index(drop=True)
    if set(table.columns) == set(range(table.shape[1])):
        table.columns = [f"{argument}{j}" for j in table.columns]
    return table


def new_modifiers(X: Any, fitted: list[Hashable]) -> pd.DataFrame:
    """Return rows of X under the fitted names: a frame's by name, and an array's by position."""
    table = as_table(X, "X")
    unnamed = [f"X{j}" for j in range(len(fitted))]
    if not len(table):
        raise ValueError("X has no rows. Check the filters that produced it.")
    if set(fitted) <= set(table.columns) and (fitted != unnamed or table.shape[1] == len(fitted)):
        return table
    if table.shape[1] != len(fitted) or unnamed not in (fitted, list(table.columns)):
        raise ValueError(
            f"X has the columns {list_values(table.columns)}, but was fitted with "
            f"{list_values(fitted)}. Pass the same ones."
        )
    return table.set_axis(fitted, axis=1)


def _add_single(columns: dict[Hashable, pd.Series], table: pd.DataFrame, argument: str) -> Hashable:
    if table.shape[1] != 1:
        raise ValueError(f"{argument} must be one column; got {table.shape[1]}. Fit once for each.")
    name: Hashable = table.columns[0]
    return _add(columns, table[name], argument if name == f"{argument}0" else name, argument)


def _add(
    columns: dict[Hashable, pd.Series], column: pd.Series, name: Hashable, other: str
) -> Hashable:
    # A Series often keeps the name of the column that it was computed from.
    if not columns.get(name, column).equals(column):
        name = other
    while not columns.setdefault(name, column).equals(column):
        name = f"{name}_"
    return name


def _reject_outcome_copy(
    columns: dict[Hashable, pd.Series], outcome: Hashable, covariates: list[Hashable]
) -> None:
    for name in covariates:
        if _are_equal_numbers(columns[name], columns[outcome]):
            raise ValueError(
                f"The outcome is also listed as a covariate: {name!r} equals Y. Remove it there."
            )


def _are_equal_numbers(first: pd.Series, second: pd.Series) -> bool:
    def floats(column: pd.Series, size: int | None) -> Floats:
        return column[:size].to_numpy(np.float64, na_value=np.nan)

    if first.empty or not (is_number(first) and is_number(second)):
        return False
    # The first few rows nearly always settle it.
    return all(np.array_equal(floats(first, n), floats(second, n)) for n in (_GLANCE_ROWS, None))


def _index(given: dict[str, Any], size: int) -> pd.Index:
    indexed = {key: v.index for key, v in given.items() if isinstance(v, pd.Series | pd.DataFrame)}
    first_key, first = next(iter(indexed.items()), ("", pd.RangeIndex(size)))
    for key, index in indexed.items():
        if not index.equals(first) and index.is_unique and index.isin(first).all():
            Host.INDEX_ORDER(first=first_key, second=key).issue()
    return first
