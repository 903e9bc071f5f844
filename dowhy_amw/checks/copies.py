"""Noticing that the rows are copies of fewer people, as stacked imputations are."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.data import DataSet
from dowhy_amw.core.arrays import Ints
from dowhy_amw.inputs.study import Study

# The columns in which mice, SAS, SPSS and Stata number the imputations.
_COUNTER = re.compile(r"(?i)\.imp|_?imputation_?|_mi_m|_mj|imp(_?(num|number|id))?")
# Discrete rows repeat by chance, but this many kinds do not all repeat a multiple of m times.
_MANY_KINDS = 30
_GLANCE_ROWS = 3
_LEAST_OBSERVED = 0.25
_GLANCE_VALUES, _FEW_COPIED = 50_000, 15
# Rows are copies if those that agree in one way nearly always agree in all, and if that is so for
# this share of an arm.
_NEARLY_ALWAYS, _MUCH_OF_AN_ARM = 0.85, 0.1


def check_copies(study: Study) -> Iterator[Alert]:
    """Yield an alert if each person seems to be there several times, and is taken for several."""
    if study.cluster is not None:
        return
    if alert := _by_counter(study) or _by_index(study) or _by_values(study):
        yield alert
    elif count := _num_resampled(study):
        yield DataSet.RESAMPLED(count=count)


def _by_counter(study: Study) -> Alert | None:
    for name in study.source.columns:
        if isinstance(name, str) and _COUNTER.fullmatch(name) and name not in study.columns_read:
            sizes = study.source.frame({name: "column"})[[name]].iloc[:, 0].value_counts()
            sizes = sizes[sizes > 0]
            if 1 < len(sizes) < sizes.min() == sizes.max():
                return DataSet.COPIES_BY_COUNTER(column=name, count=len(sizes))
    return None


def _by_index(study: Study) -> Alert | None:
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
        return DataSet.COPIES_BY_INDEX(count=sizes[0])
    return None


def _by_values(study: Study) -> Alert | None:
    """Look at the columns that had no gaps, whose every value occurs a multiple of m times."""
    if not study.variables.outcomes or _copies(study.outcome.values) == 1:
        return None
    person = _joined(pd.factorize(study.outcome.values)[0], study.treatment.level_of_row)
    if _copies(person) == 1:
        return None
    columns = [column for block in study.listed.blocks for column in block.columns]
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
    return DataSet.COPIES_BY_VALUES(count=count)


def _num_resampled(study: Study) -> int:
    """Count the rows that repeat others, unless chance could explain that.

    Rows that share their covariates by chance often differ in their arm or outcome, and those that
    share their outcome by chance differ in their covariates. Copies do neither.
    """
    outcome, arm = study.outcome, study.treatment.level_of_row
    values = outcome.values if outcome.follow_up is None else outcome.follow_up.time
    glance = values[:: 1 + len(values) // _GLANCE_VALUES]
    if not study.listed.blocks or len(np.unique(glance)) == len(glance):
        return 0
    of_covariates = _covariate_patterns(study)
    of_outcome = pd.factorize(values)[0]
    of_row = _joined(_joined(of_covariates, of_outcome), arm)
    row_count = np.bincount(of_row)[of_row]
    # Agreeing on the commonest outcome, such as no event, shows little.
    is_telling = of_outcome != np.bincount(of_outcome).argmax()
    if not study.variables.outcomes:
        is_telling[:] = False
    for partial_key in (of_covariates, of_outcome):
        partial_count = np.bincount(partial_key)[partial_key]
        for level in range(len(study.treatment.levels)):
            rows = is_telling & (arm == level)
            repeated = rows & (partial_count > 1)
            copied = repeated & (partial_count == row_count)
            if (
                copied.sum() > max(_NEARLY_ALWAYS * repeated.sum(), _MUCH_OF_AN_ARM * rows.sum())
                and len(np.unique(of_row[copied])) >= _FEW_COPIED
            ):
                return len(of_row) - int(of_row.max()) - 1
    return 0


def _covariate_patterns(study: Study) -> Ints:
    """Return a number for each distinct row of covariates, from a random sum of the columns."""
    rng = np.random.default_rng(0)
    total = np.zeros(len(study.index))
    for block in study.listed.blocks:
        for column in block.columns:
            centred = column - np.mean(column)
            total += centred * (rng.uniform(1, 2) / (np.abs(centred).max() or 1.0))
    return pd.factorize(total)[0]


def _copies(values: Any) -> int:
    """Return the largest number that divides every value's count."""
    if np.gcd.reduce([np.count_nonzero(values == value) for value in values[:_GLANCE_ROWS]]) == 1:
        return 1
    return int(np.gcd.reduce(np.bincount(pd.factorize(values)[0])))


def _joined(groups: Ints, values: Any) -> Ints:
    codes = pd.factorize(values)[0]
    return pd.factorize(groups * (codes.max() + 1) + codes)[0]
