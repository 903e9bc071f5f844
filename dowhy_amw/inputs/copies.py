"""Noticing that the rows are copies of fewer people, as stacked imputations are."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.core.arrays import Ints
from dowhy_amw.inputs.study import Study

# The columns in which mice, SAS, SPSS and Stata number the imputations.
_COUNTER = re.compile(r"(?i)\.imp|_?imputation_?|_mi_m|_mj|imp(_?(num|number|id))?")
# Discrete rows repeat by chance, but this many kinds do not all repeat a multiple of m times.
_MANY_KINDS = 30
_GLANCE_ROWS = 3
_LEAST_OBSERVED = 0.25


def check_copies(study: Study) -> Iterator[str]:
    """Yield a warning if each person seems to be there several times, and is taken for several."""
    if study.cluster is not None:
        return
    if sign := _by_counter(study) or _by_index(study) or _by_values(study):
        yield (
            f"The rows look like copies of the same people: {sign}. They count as independent, so "
            "the interval is too narrow. For multiple imputation, estimate on each completed data "
            "set and combine the results with dowhy_amw.pool. For repeated measurements, name the "
            "person's column with cluster."
        )


def _by_counter(study: Study) -> str | None:
    for name in study.source.columns:
        if isinstance(name, str) and _COUNTER.fullmatch(name) and name not in study.columns_read:
            sizes = study.source.frame({name: "column"})[[name]].iloc[:, 0].value_counts()
            sizes = sizes[sizes > 0]
            if 1 < len(sizes) < sizes.min() == sizes.max():
                return f"the column {name!r} numbers {len(sizes)} data sets of one size"
    return None


def _by_index(study: Study) -> str | None:
    if study.index.is_unique:
        return None
    person = pd.factorize(study.index, use_na_sentinel=False)[0]
    sizes = np.bincount(person)
    if len(sizes) < _MANY_KINDS or sizes.min() != sizes.max():
        return None
    order = person.argsort(kind="stable").reshape(len(sizes), -1)
    arms, values = study.treatment.level_of_row[order], study.outcome.values[order]
    # An outcome may have been imputed too.
    if (arms == arms[:, :1]).all() and (values == values[:, :1]).all(axis=1).mean() > 0.5:
        return f"each index label occurs {sizes[0]} times, with the same treatment"
    return None


def _by_values(study: Study) -> str | None:
    """Look at the columns that had no gaps, whose every value occurs a multiple of m times."""
    if not study.variables.outcomes or _copies(study.outcome.values) == 1:
        return None
    person = _joined(pd.factorize(study.outcome.values)[0], study.treatment.level_of_row)
    if _copies(person) == 1:
        return None
    blocks = study.listed.blocks
    columns = [own for b in blocks for own in ([b.codes] if b.values is None else b.values.T)]
    for column in columns:
        if _copies(column) > 1 and _copies(joined := _joined(person, column)) > 1:
            person = joined
    count = _copies(person)
    # An imputed column still repeats where it was observed, and a panel's changes with time.
    repeats = (np.bincount(_joined(person, column)) for column in columns)
    if person.max() < _MANY_KINDS or any(
        sizes[sizes % count == 0].sum() < _LEAST_OBSERVED * len(person) for sizes in repeats
    ):
        return None
    return f"all their complete columns repeat in sets of {count} rows"


def _copies(values: Any) -> int:
    """Return the largest number that divides every value's count."""
    if np.gcd.reduce([np.count_nonzero(values == own) for own in values[:_GLANCE_ROWS]]) == 1:
        return 1
    return int(np.gcd.reduce(np.bincount(pd.factorize(values)[0])))


def _joined(groups: Ints, values: Any) -> Ints:
    codes = pd.factorize(values)[0]
    return np.asarray(pd.factorize(groups * (codes.max() + 1) + codes)[0])
