"""Noticing a covariate that restates the outcome or the treatment, and start-stop rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.stats import rankdata

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.inputs.study import Study

_ROWS_TO_COMPARE, _LEAST_ROWS = 500, 20
# A copy in other units, rounded or on a log scale, keeps nearly all of the order.
_SAME_ORDER = 0.999
# With this many, chance could not put every event in a cluster's last row.
_MANY_EVENTS = 10


def check_leaks(study: Study) -> Iterator[str]:
    """Yield a warning for each covariate that puts the rows in the same order as one of those."""
    outcome, level = study.outcome, study.treatment.level_of_row
    known = np.arange(len(level)) if outcome.known is None else np.flatnonzero(outcome.known)
    responses: list[tuple[str, Any, Ints]] = [(f"outcome {outcome.name!r}", outcome.values, known)]
    if (follow_up := outcome.follow_up) is not None:
        parts = follow_up.time, follow_up.event
        responses = [(f"outcome {outcome.name!r}", 1.0 * own, np.arange(len(own))) for own in parts]
    responses.append((f"treatment {study.treatment.name!r}", 1.0 * level, np.arange(len(level))))
    columns = [
        (block.source, column)
        for block in study.listed.blocks
        for column in ([block.codes] if block.values is None else block.values.T)
    ]
    for role, values, rows in responses:
        if not columns or len(rows := _some(values, rows)) < _LEAST_ROWS:
            continue
        ranks = rankdata([values[rows], *(np.asarray(own)[rows] for _, own in columns)], axis=1)
        ranks -= ranks.mean(axis=1, keepdims=True)
        sizes = np.linalg.norm(ranks, axis=1)
        is_copy = np.abs(ranks[1:] @ ranks[0]) > _SAME_ORDER * sizes[1:] * sizes[0]
        for name in dict.fromkeys(columns[j][0] for j in np.flatnonzero(is_copy)):
            yield (
                f"The covariate {name!r} is a copy of the {role}, perhaps in other units. "
                "Adjusting for it hides the effect. Remove it from the covariates."
            )


def _some(values: Floats, rows: Ints) -> Ints:
    """Return a few rows, with some of the rarer values of a column that is nearly constant."""
    if len(rows) <= 2 * _ROWS_TO_COMPARE:
        return rows
    spaced = rows[:: len(rows) // _ROWS_TO_COMPARE]
    others = rows[values[rows] != np.median(values[spaced])]
    return np.union1d(spaced, others[:: 1 + len(others) // _ROWS_TO_COMPARE])


def check_start_stop(study: Study) -> Iterator[str]:
    """Yield a warning if only the latest row of a cluster ever has an event."""
    follow_up, cluster = study.outcome.follow_up, study.cluster
    if follow_up is None or cluster is None:
        return
    sizes, ended = np.bincount(cluster), follow_up.event | follow_up.competing
    shared = np.flatnonzero(ended & (sizes[cluster] > 1))
    if len(shared) < _MANY_EVENTS or np.bincount(cluster[shared]).max() > 1:
        return
    # The time may be each row's stop or its length, so the rows' own order counts too.
    for clock in (follow_up.time, np.arange(len(cluster), dtype=np.float64)):
        latest = np.full(len(sizes), -np.inf)
        np.maximum.at(latest, cluster, clock)
        if (clock[shared] == latest[cluster[shared]]).all():
            yield (
                f"Only a cluster's last row ever has the event, as if each person's follow-up in "
                f"{study.outcome.name!r} were cut into start-stop rows. The earlier rows count as "
                "censored people, so the risks are too low. Make one row for each person, with the "
                "first row's covariates and treatment, the last stop time and the last status."
            )
            return
