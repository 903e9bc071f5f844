"""Finding each row's group, from a column's name or from its values."""

from collections.abc import Hashable, Sequence
from itertools import pairwise
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.options.declared import KEEPS_GAPS
from dowhy_amw.inputs.roles.groups import Bins, group_labels
from dowhy_amw.inputs.values.table import Table


def named_modifier(fit: Fit, source: Table, name: Hashable) -> pd.DataFrame:
    """Return the study's rows of a column to group by, as a frame."""
    if name in (fit.study.treatment.name, fit.study.outcome.name, fit.study.event_name):
        _refuse_to_group(repr(name))
    return fit.study.rows_of(source.frame({name: "effect modifier"})[[name]])


def given_modifier(fit: Fit, values: Any) -> pd.DataFrame:
    """Return the same for a Series or an array."""
    study = fit.study
    column = study.row_values(values, "The column to group by")
    codes = pd.factorize(column)[0]
    events = () if study.outcome.events is None else (study.outcome.events,)
    for barred in (study.treatment.level_of_row, study.outcome.values, *events):
        if np.array_equal(codes, pd.factorize(barred)[0]) and _ranks_alike(column, barred):
            _refuse_to_group("The column to group by")
    return column.to_frame("group" if column.name is None else column.name)


def group_keys(fit: Fit, modifiers: Sequence[pd.DataFrame], bins: Bins) -> list[pd.Series]:
    """Return each row's group, from the modifier in each data set.

    A number with many values is cut into bins, at the same points in all data sets.
    """
    first = modifiers[0]
    is_imputed = any(not modifier.equals(first) for modifier in modifiers[1:])
    stacked = pd.concat(modifiers) if is_imputed else first
    keeps_gaps = fit.study.missing in KEEPS_GAPS
    keys = group_labels(stacked, first.columns[0], bins, keeps_gaps, "effect modifier")
    if not is_imputed:
        return [keys] * len(modifiers)
    starts = np.cumsum([0, *map(len, modifiers)])
    return [keys[start:stop].reset_index(drop=True) for start, stop in pairwise(starts)]


def _ranks_alike(column: pd.Series, values: Any) -> bool:
    """Say whether two columns with the same ties are one, which many ties show by themselves."""
    return not column.is_unique or np.array_equal(column.rank(), pd.Series(values).rank())


def _refuse_to_group(what: str) -> NoReturn:
    raise ValueError(
        f"{what} is the treatment or the outcome, so it cannot be an effect modifier. Group by "
        "something measured before treatment."
    )
