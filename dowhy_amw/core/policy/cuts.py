"""Where a tree may cut a column, so that no group that gains or loses is too small to find."""

from collections.abc import Iterator

import numpy as np

from dowhy_amw.core.arrays import Floats

# An edge may be put wherever it keeps all but this share of its group's reward.
_LEEWAY = 0.01


def quantile_cuts(values: Floats, count: int) -> Floats:
    """Return at most ``count`` of some values, evenly spaced in rank."""
    shares = np.arange(1, count + 1) / (count + 1)
    return np.unique(np.quantile(values, shares, method="lower"))


def edges(values: Floats, rewards: Floats) -> Iterator[tuple[float, float]]:
    """Yield pairs of values, between which a group that gains or loses has an edge."""
    distinct, position = np.unique(values, return_inverse=True)
    totals = np.append(0.0, np.bincount(position, rewards).cumsum())
    is_rarer_side = rewards > 0 if np.mean(rewards > 0) < 0.5 else rewards < 0
    spans = [*_of_best_run(totals), *_of_best_run(-totals)]
    if is_rarer_side.any():
        # A group that a second column helps to define shows in no run, but has a range.
        shares = np.array([0.25, 1, 99, 99.75]) * _LEEWAY
        ends = np.quantile(position[is_rarer_side], shares, method="lower")
        spans += [(ends[0], ends[1]), (ends[2] + 1, ends[3] + 1)]
    for first, last in spans:
        if first > 0 and last < len(distinct):
            yield float(distinct[first - 1]), float(distinct[last])


def _of_best_run(totals: Floats) -> Iterator[tuple[int, int]]:
    """Yield the first and the last place for each end of the run along which totals rise most."""
    stop = int(np.argmax(totals - np.minimum.accumulate(totals)))
    start = int(totals[: stop + 1].argmin())
    for end in (start, stop):
        is_far = np.abs(totals - totals[end]) > _LEEWAY * (totals[stop] - totals[start])
        far = np.flatnonzero(is_far)
        yield far[far < end].max(initial=-1) + 1, far[far > end].min(initial=len(totals)) - 1
