"""Noticing what restates the outcome or the treatment, and start-stop rows."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
from scipy.stats import rankdata

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.alerts.data import Column, DataSet
from dowhy_amw.core.arrays import Bools, Floats, Ints, are_ranges
from dowhy_amw.inputs.study import Study

_ROWS_TO_COMPARE, _LEAST_ROWS = 500, 20
# A copy in other units, rounded or on a log scale, keeps nearly all of the order.
_SAME_ORDER = 0.999
_CLEAR_T = 3
# With this many, chance could not put every event in a cluster's last row.
_MANY_EVENTS = 10
# With fewer rows outside the largest group, groups could follow the outcome by chance.
_TELLING_ROWS = 10


def check_leaks(study: Study) -> Iterator[Alert]:
    """Yield an alert for each covariate that puts the rows in the same order as one of those."""
    outcome, treatment = study.outcome, study.treatment
    everyone = np.arange(len(study.index))
    if outcome.follow_up is not None:
        yield from _check_against(study, "outcome", outcome.name, outcome.follow_up.time, everyone)
        yield from _check_against(
            study, "outcome", outcome.name, 1.0 * outcome.follow_up.event, everyone
        )
    else:
        known = everyone if outcome.known is None else everyone[outcome.known]
        yield from _check_against(study, "outcome", outcome.name, outcome.values, known)
    yield from _check_against(
        study, "treatment", treatment.name, 1.0 * treatment.level_of_row, everyone
    )


def _check_against(
    study: Study, role: str, name: Hashable, values: Any, rows: Ints
) -> Iterator[Alert]:
    rows = _some(values, rows)
    blocks = study.listed.blocks
    if not blocks or len(rows) < _LEAST_ROWS:
        return
    sources = [block.source for block in blocks for _ in block.columns]
    columns = [column[rows] for block in blocks for column in block.columns]
    ranks = rankdata([values[rows], *columns], axis=1)
    ranks -= ranks.mean(axis=1, keepdims=True)
    sizes = np.linalg.norm(ranks, axis=1)
    is_copy = np.abs(ranks[1:] @ ranks[0]) > _SAME_ORDER * sizes[1:] * sizes[0]
    is_treated = study.treatment.level_of_row[rows] > 0
    leaks = {}
    for j in np.flatnonzero(is_copy):
        alike = ranks[1 + j] * np.sign(ranks[1 + j] @ ranks[0])
        keeps_order = (np.diff(alike[np.lexsort((alike, ranks[0]))]) >= 0).all()
        if keeps_order or role == "treatment":
            leaks[sources[j]] = Column.LEAK
        elif not _differs_by_arm(ranks[0] - alike, is_treated):
            # An earlier measurement can be as close, but an effect would set it apart.
            leaks[sources[j]] = Column.NEARLY_A_LEAK
    for source, code in leaks.items():
        yield code(column=source, role=role, original=name)


def _differs_by_arm(values: Floats, is_treated: Bools) -> bool:
    products = (values - values.mean()) * (is_treated - is_treated.mean())
    return bool(abs(products.sum()) > _CLEAR_T * np.linalg.norm(products))


def _some(values: Floats, rows: Ints) -> Ints:
    """Return a few rows, with some of the rarer values of a column that is nearly constant."""
    if len(rows) <= 2 * _ROWS_TO_COMPARE:
        return rows
    spaced = rows[:: len(rows) // _ROWS_TO_COMPARE]
    others = rows[values[rows] != np.median(values[spaced])]
    return np.union1d(spaced, others[:: 1 + len(others) // _ROWS_TO_COMPARE])


def check_subgroup(study: Study, subgroup: Bools | None) -> Iterator[Alert]:
    """Yield an alert if a target function picks its rows by their outcomes."""
    if subgroup is None or not study.variables.outcomes:
        return
    group = subgroup.astype(np.intp)
    if is_cut_of_outcome(study, group) and not is_cut_of_covariate(study, group):
        yield DataSet.SUBGROUP_BY_OUTCOME(outcome=study.outcome.name)


def is_cut_of_outcome(study: Study, group: Ints) -> bool:
    """Say whether the groups of a study's rows are ranges of its outcome."""
    outcome = study.outcome
    values = outcome.values if outcome.follow_up is None else outcome.follow_up.time
    is_telling = len(group) - np.bincount(group).max() >= _TELLING_ROWS
    return bool(is_telling and are_ranges(group, values))


def is_cut_of_covariate(study: Study, group: Ints) -> bool:
    """Say whether they are one group, or ranges of one covariate."""
    columns = (column for block in study.listed.blocks for column in block.columns)
    return not np.ptp(group) or any(are_ranges(group, column) for column in columns)


def check_start_stop(study: Study) -> Iterator[Alert]:
    """Yield an alert if only the latest row of a cluster ever has an event."""
    follow_up, cluster = study.outcome.follow_up, study.cluster
    if follow_up is None or cluster is None:
        return
    sizes = np.bincount(cluster)
    ended = follow_up.event | follow_up.competing
    shared = np.flatnonzero(ended & (sizes[cluster] > 1))
    if len(shared) < _MANY_EVENTS or np.bincount(cluster[shared]).max() > 1:
        return
    # The time may be each row's stop or its length, so the rows' own order counts too.
    for clock in (follow_up.time, np.arange(len(cluster), dtype=np.float64)):
        latest = np.full(len(sizes), -np.inf)
        np.maximum.at(latest, cluster, clock)
        if (clock[shared] == latest[cluster[shared]]).all():
            yield DataSet.START_STOP(outcome=study.outcome.name)
            return
