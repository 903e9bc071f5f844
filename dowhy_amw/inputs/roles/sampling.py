"""Reading the columns that describe a study's design: clusters, weights, strata and a score."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pandas as pd

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.data import Column
from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.formatting import list_values
from dowhy_amw.inputs.roles.treatment import Treatment
from dowhy_amw.inputs.values.categories import check_lookalikes, reject_twins
from dowhy_amw.inputs.values.columns import (
    as_floats,
    find_column,
    is_number,
    read_column,
    read_labels,
)

# Beyond this ratio, sums of weights would lose the lightest rows to rounding.
_WIDEST_WEIGHTS = 1e12
_MOST_LABELS_TO_COMPARE = 5000


def read_cluster(frame: pd.DataFrame, name: Hashable, treatment: Treatment) -> Ints:
    """Return each row's cluster, numbered from zero."""
    cluster = _numbered(frame, name, "cluster")
    for position, level in enumerate(treatment.levels):
        of_level = cluster[treatment.level_of_row == position]
        if len(of_level) > 1 and of_level.min() == of_level.max():
            raise ValueError(
                f"All rows with the treatment {level!r} lie in one cluster of {name!r}, so its "
                "effect cannot be told from that cluster's. Use data with more clusters."
            )
    return cluster


def read_strata(frame: pd.DataFrame, names: Sequence[Hashable]) -> Ints:
    """Return each row's combination of these columns, numbered from zero."""
    strata = _numbered(frame, names[0], "exact column")
    for name in names[1:]:
        more = _numbered(frame, name, "exact column")
        strata = pd.factorize(strata * (more.max() + 1) + more)[0]
    return strata


def check_group_labels(frame: pd.DataFrame, name: Hashable, role: str) -> Iterator[Alert]:
    """Yield an alert if one group may have been split in two, or several merged."""
    column = frame[name]
    if column.dtype.kind in "OUT" and len(labels := column.unique()) <= _MOST_LABELS_TO_COMPARE:
        yield from check_lookalikes(name, [*map(str, labels)], role)
    if column.dtype.kind == "f":
        limit = 2.0 ** (24 if column.dtype.itemsize <= 4 else 53)
        if column.abs().max() > limit:
            yield Column.ROUNDED_IDENTIFIERS(role=role, column=name, limit=limit)


def check_weights(frame: pd.DataFrame, name: Hashable) -> None:
    """Raise unless every row has a weight of zero or more, whatever becomes of other gaps."""
    column = find_column(frame, name, "sample_weight")
    if not is_number(column):
        raise ValueError(
            f"The sample_weight {name!r} has type {column.dtype}, with values "
            f"{list_values(column.unique())}. Convert it to numbers."
        )
    values = column.to_numpy(np.float64, na_value=np.nan)
    for problem, marks in (("missing", np.isnan(values)), ("negative", values < 0)):
        if marks.any():
            raise ValueError(
                f"The sample_weight {name!r} is {problem} in {marks.sum()} of {len(values)} rows. "
                "Give every row a weight, with zero for those to leave out."
            )


def read_weights(frame: pd.DataFrame, name: Hashable) -> Floats:
    """Return the weights, scaled so that the positive ones average one."""
    weights = as_floats(find_column(frame, name, "sample_weight"), "sample_weight")
    positive = weights[weights > 0]
    if not len(positive):
        raise ValueError(f"The sample_weight {name!r} is zero in every row. Check how it was made.")
    least, most = positive.min(), positive.max()
    if most > _WIDEST_WEIGHTS * least:
        raise ValueError(
            f"The sample_weight {name!r} runs from {least:g} to {most:g}, too wide a range to "
            "compute with. Set the negligible weights to zero."
        )
    return weights / (most if least == most else positive.mean())


def read_score(frame: pd.DataFrame, name: Hashable, num_levels: int) -> Floats:
    """Return a score that was computed elsewhere."""
    column = read_column(frame, name, "propensity score")
    if num_levels > 2:
        raise ValueError(
            f"The propensity score {name!r} is one column, but the treatment has {num_levels} "
            "levels. Keep the rows of two levels, or give a propensity_model."
        )
    outside = int((~column.between(0, 1)).sum()) if is_number(column) else len(column)
    if outside:
        raise ValueError(
            f"The propensity score {name!r} is not a number from 0 to 1 in {outside} of "
            f"{len(column)} rows. Give each row's probability of treatment, not its logit."
        )
    return as_floats(column, "propensity score").copy()


def _numbered(frame: pd.DataFrame, name: Hashable, role: str) -> Ints:
    column = read_labels(frame, name, role)
    numbers, distinct = pd.factorize(column)
    if not is_number(column):
        reject_twins(column, distinct.tolist(), role)
    return np.asarray(numbers)
