"""Exact K-nearest matching on a score. See "Matching and ties" in docs/method.md."""

from dataclasses import dataclass

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.compiled import Loop

# Distances this close are equal: rounding in a model fit must not break a tie.
TIE_TOLERANCE = 1e-10
_RELATIVE_TOLERANCE = 8 * np.finfo(np.float64).eps
_UNUSED = np.empty((0, 0), dtype=np.intp)


class Matcher:
    """Focal rows and donors in order of score, ready for any K.

    A focal row's K nearest donors are one window of the sorted donors, so the totals come from
    the windows' ends. Each K costs O(n) time and memory, however many rows tie.

    Parameters
    ----------
    donor_scores, donor_counts : ndarray of shape (donors,)
        The rows that can be taken, in rising order, and the copies of each (at least one).
    focal_scores, demand : ndarray of shape (focal,)
        The rows that take matches, in rising order, and what each hands out to its donors.
    donor_weights : ndarray of shape (donors,), optional
        A focal row's donors share its demand in proportion to these.
    donor_strata : ndarray of shape (donors,), optional
        If given, both sides are in order of stratum first, and ``reach`` keeps to the stratum.
    reach : ndarray of shape (2, focal), optional
        The start and the stop of the donors that each focal row may take, at least one.
    """

    def __init__(
        self,
        donor_scores: Floats,
        donor_counts: Ints,
        focal_scores: Floats,
        demand: Floats,
        donor_weights: Floats | None = None,
        donor_strata: Ints | None = None,
        reach: Ints | None = None,
    ) -> None:
        opens_tie = opens_a_tie(donor_scores)
        if donor_strata is not None:
            opens_tie[1:] |= donor_strata[1:] != donor_strata[:-1]
        self._tie = opens_tie.cumsum() - 1
        self._mass = donor_counts if donor_weights is None else donor_counts * donor_weights
        self._tie_sizes = np.bincount(self._tie, donor_counts)
        self._tie_of_copy = self._tie.repeat(donor_counts)
        self._edges = np.zeros(len(self._tie_sizes) + 1, dtype=np.intp)
        self._edges[1:] = self._tie_sizes.cumsum()
        # A donor at infinity on either side saves the kernel from checking its bounds.
        copies = donor_scores[opens_tie][self._tie_of_copy]
        self._line = np.concatenate(([-np.inf], copies, [np.inf]))
        self._demand = np.ascontiguousarray(demand, dtype=np.float64)

        self._reach = _UNUSED
        lowest = copies[0]
        highest = copies[-1]
        if reach is not None:
            self._reach = self._edges[np.array([self._tie[reach[0]], self._tie[reach[1] - 1] + 1])]
            lowest, highest = copies[self._reach[0]], copies[self._reach[1] - 1]
        # Beyond the last donor the neighbours no longer change, but precision would be lost.
        self._focal = np.minimum(np.maximum(focal_scores, lowest), highest)

        self._weight_before = np.empty(0)
        self._heaviest = 1.0
        if donor_weights is not None:
            of_tie = np.bincount(self._tie, self._mass) / self._tie_sizes
            self._weight_before = np.append(0.0, of_tie[self._tie_of_copy].cumsum())
            self._heaviest = float(of_tie.max())

    @property
    def mean_tie_size(self) -> float:
        """The number of donors that share a donor's score, on average."""
        return float(self._tie_sizes @ self._tie_sizes / len(self._tie_of_copy))

    def weights(self, k: int) -> Floats:
        """Return M/K for each donor.

        Parameters
        ----------
        k : int
            Matches per focal row. One with fewer donors in reach takes them all.

        Returns
        -------
        ndarray of shape (donors,)
            The weight of one copy of each donor, per unit of its own weight. Over all copies,
            and times their own weights, these sum to the focal rows' demand.
        """
        k = min(k, len(self._tie_of_copy))
        taken = np.bincount(self._tie_of_copy, self._steps(k)[:-1].cumsum()) / self._tie_sizes
        # No true share is this small: it is what rounding leaves on a donor never taken.
        least = self._demand.min(initial=1.0) / self._heaviest / len(self._tie_of_copy)
        taken[taken < least / 2] = 0.0
        return taken[self._tie] / k

    def totals(self, values: Floats, ks: list[int]) -> Floats:
        """Return, for each K, the donors' total of ``values`` under their match weights."""
        means = np.bincount(self._tie, self._mass * values) / self._tie_sizes
        # A window's total is the sum from its start onwards less that from its end onwards.
        onwards = np.append(means[self._tie_of_copy][::-1].cumsum()[::-1], 0.0)
        capped = (min(k, len(self._tie_of_copy)) for k in ks)
        return np.array([self._steps(k) @ onwards / k for k in capped])

    def windows(self, k: int) -> "Windows":
        """Return the donors that each focal row takes. Every donor must have one copy."""
        ends = np.empty((4, len(self._focal)), dtype=np.intp)
        self._steps(min(k, len(self._tie)), ends)
        tie, edges = self._tie, self._edges
        slots = np.minimum(k, np.diff(self._reach, axis=0)[0] if self._reach.size else len(tie))
        nearer, tied = ends[2] - ends[1], ends[3] - ends[0] - (ends[2] - ends[1])
        fraction = (slots - nearer) / np.maximum(tied, 1)
        start, stop = edges[tie[ends[0]]], edges[tie[ends[3] - 1] + 1]
        return Windows(start, stop, ends, fraction, edges[tie], edges[tie + 1])

    def _steps(self, k: int, ends: Ints = _UNUSED) -> Floats:
        steps = np.zeros(len(self._tie_of_copy) + 1)
        donors = self._line, self._tie_of_copy, self._edges, self._weight_before
        _mark_windows.run(
            len(self._focal), *donors, self._focal, self._demand, self._reach, k, steps, ends
        )
        return steps


@dataclass(frozen=True, eq=False)
class Windows:
    """The run of sorted donors, from ``start`` to ``stop``, among which each focal row shares."""

    start: Ints
    stop: Ints
    _ends: Ints
    _fraction: Floats
    _tie_start: Ints
    _tie_stop: Ints

    def pairs(self) -> tuple[Ints, Ints, Floats]:
        """Return every focal row, its donor, and the part of one match that the donor makes."""
        sizes = self.stop - self.start
        focal_row = np.arange(len(sizes)).repeat(sizes)
        donor = np.arange(len(focal_row)) + (self.stop - sizes.cumsum())[focal_row]
        low, high, fraction = (
            self._tie_start[donor],
            self._tie_stop[donor],
            self._fraction[focal_row],
        )
        outer, inner = (
            (np.minimum(high, stop[focal_row]) - np.maximum(low, start[focal_row])).clip(min=0)
            for start, stop in (self._ends[[0, 3]], self._ends[[1, 2]])
        )
        return focal_row, donor, (inner + fraction * (outer - inner)) / (high - low)


def opens_a_tie(scores: Floats) -> Bools:
    """Mark each of some sorted scores that differs from the one before."""
    opens = np.ones(len(scores), dtype=bool)
    np.greater(scores[1:] - scores[:-1], TIE_TOLERANCE, out=opens[1:])
    return opens


# Plain loops over arrays that the caller allocates: anything more takes seconds to compile.
@Loop
def _mark_windows(
    line: Floats,
    tie_of_copy: Ints,
    edges: Ints,
    weight_before: Floats,
    focal: Floats,
    demand: Floats,
    reach: Ints,
    most: int,
    steps: Floats,
    ends: Ints,
) -> None:
    """Fill ``steps`` with the change in matches at each copy. Copy ``j`` is ``line[j + 1]``.

    ``weight_before``, ``reach`` and ``ends``, which receives each window, may be empty.
    """
    start = 0
    floor = 0
    ceiling = len(tie_of_copy)
    k = most
    for i in range(len(focal)):
        focal_row, wanted = focal[i], demand[i]
        if len(reach):
            floor, ceiling = reach[0, i], reach[1, i]
            k = most if ceiling - floor > most else ceiling - floor
            start = floor if start < floor else ceiling - k if start > ceiling - k else start
        while line[start + k + 1] - focal_row < focal_row - line[start + 1] and start + k < ceiling:
            start += 1
        stop = start + k
        behind, ahead = focal_row - line[start + 1], line[stop] - focal_row
        radius = behind if behind > ahead else ahead
        slack = TIE_TOLERANCE + _RELATIVE_TOLERANCE * (abs(focal_row) + radius)
        # On each side, the one donor that could be as far away as the K-th.
        left = start - (behind < radius - slack)
        right = stop - (ahead >= radius - slack)
        low, high = line[left + 1], line[right + 1]
        # A tie on one side only is shared out when its total is divided by its size.
        first = start
        inner_start = start
        last = stop
        fraction = 0.0
        is_split = (
            (focal_row - low <= radius + slack)
            & (high - focal_row <= radius + slack)
            & (low < high)
        )
        if is_split and left >= floor and right < ceiling:
            left, right = tie_of_copy[left], tie_of_copy[right]
            first, inner_start = edges[left], edges[left + 1]
            stop, last = edges[right], edges[right + 1]
            fraction = (k - stop + inner_start) / (last - first - stop + inner_start)
        if len(weight_before):
            whole = weight_before[last] - weight_before[first]
            inner = weight_before[stop] - weight_before[inner_start]
            wanted *= most / (inner + fraction * (whole - inner))
        elif k < most:
            wanted *= most / k
        if len(ends):
            ends[0, i] = first
            ends[1, i] = inner_start
            ends[2, i] = stop
            ends[3, i] = last
        if fraction:
            steps[first] += wanted * fraction
            steps[last] -= wanted * fraction
            wanted -= wanted * fraction
        steps[inner_start] += wanted
        steps[stop] -= wanted
