"""Exact K-nearest matching on a score, with ties shared."""

import numba
import numpy as np

from dowhy_amw.core.arrays import Floats, Ints

# Distances this close are equal: rounding in a model fit must not break a tie.
TIE_TOLERANCE = 1e-10
_RELATIVE_TOLERANCE = 8 * np.finfo(np.float64).eps


class Matcher:
    """Seekers and donors in order of score, ready for any K.

    A seeker's K nearest donors are one window of the sorted donors, so the totals come from
    the windows' ends. Each K costs O(n) time and memory, however many rows tie.

    Parameters
    ----------
    donor_scores, donor_counts : ndarray of shape (donors,)
        The rows that can be taken, in rising order, and the copies of each (at least one).
    seeker_scores, seeker_counts : ndarray of shape (seekers,)
        The rows that take matches, in rising order, and their copies.
    """

    def __init__(
        self, donor_scores: Floats, donor_counts: Ints, seeker_scores: Floats, seeker_counts: Ints
    ) -> None:
        opens_tie = np.ones(len(donor_scores), dtype=bool)
        np.greater(donor_scores[1:] - donor_scores[:-1], TIE_TOLERANCE, out=opens_tie[1:])
        self._tie = opens_tie.cumsum() - 1
        self._counts = donor_counts
        self._tie_scores = donor_scores[opens_tie]
        self._tie_sizes = np.bincount(self._tie, donor_counts)
        self._tie_of_copy = self._tie.repeat(donor_counts)
        self._edges = np.zeros(len(self._tie_sizes) + 1, dtype=np.intp)
        self._edges[1:] = self._tie_sizes.cumsum()
        # A donor at infinity on either side saves the kernel from checking its bounds.
        self._line = np.concatenate(([-np.inf], self._tie_scores[self._tie_of_copy], [np.inf]))
        # Beyond the last donor the neighbours no longer change, but precision would be lost.
        self._seekers = np.minimum(np.maximum(seeker_scores, self._line[1]), self._line[-2])
        self._demand = seeker_counts

    @property
    def mean_tie_size(self) -> float:
        """The number of donors that share a donor's score, on average."""
        return float(self._tie_sizes @ self._tie_sizes / len(self._tie_of_copy))

    def weights(self, k: int) -> Floats:
        """Return M/K for each donor.

        Parameters
        ----------
        k : int
            Matches per seeker. If there are fewer donors, every seeker takes them all.

        Returns
        -------
        ndarray of shape (donors,)
            The weight of one copy of each donor. All copies sum to the number of seekers.
        """
        k = min(k, len(self._tie_of_copy))
        taken = np.bincount(self._tie_of_copy, self._steps(k)[:-1].cumsum()) / self._tie_sizes
        # No true share is this small: it is what rounding leaves on a donor never taken.
        taken[taken < 0.5 / len(self._tie_of_copy)] = 0.0
        return np.asarray(taken[self._tie] / k)

    def totals(self, values: Floats, ks: list[int]) -> Floats:
        """Return, for each K, the sum over all donors' copies of M/K times their ``values``."""
        means = np.bincount(self._tie, self._counts * values) / self._tie_sizes
        # A window's total is the sum from its start onwards less that from its end onwards.
        onwards = np.append(means[self._tie_of_copy][::-1].cumsum()[::-1], 0.0)
        capped = (min(k, len(self._tie_of_copy)) for k in ks)
        return np.array([self._steps(k) @ onwards / k for k in capped])

    def trend(self, values: Floats) -> tuple[Floats, Floats]:
        """Smooth the donors' ``values`` along the score; return that at donors and at seekers."""
        size = len(self._tie_of_copy)
        # So few bins that no donor, however heavy its weight, pulls the curve to itself.
        num_bins = max(1, round(size ** (1 / 3) / 2))
        middles = (self._edges[:-1] + self._edges[1:]) * num_bins // (2 * size)
        bins, scores = middles[self._tie], self._tie_scores[self._tie]
        sizes = np.bincount(bins, self._counts)
        centres, means = (
            np.bincount(bins, self._counts * column)[sizes > 0] / sizes[sizes > 0]
            for column in (scores, values)
        )
        return np.interp(scores, centres, means), np.interp(self._seekers, centres, means)

    def _steps(self, k: int) -> Floats:
        steps = np.zeros(len(self._tie_of_copy) + 1)
        _mark_windows(
            self._line, self._tie_of_copy, self._edges, self._seekers, self._demand, k, steps
        )
        return steps


# Plain loops over arrays that the caller allocates: anything more takes seconds to compile.
@numba.njit(nogil=True, error_model="numpy")
def _mark_windows(
    line: Floats,
    tie_of_copy: Ints,
    edges: Ints,
    seekers: Floats,
    demand: Ints,
    k: int,
    steps: Floats,
) -> None:
    """Fill ``steps`` with the change in matches at each copy. Copy ``j`` is ``line[j + 1]``."""
    start = 0
    for i in range(len(seekers)):
        seeker, wanted = seekers[i], demand[i]
        while line[start + k + 1] - seeker < seeker - line[start + 1]:
            start += 1
        stop = start + k
        behind, ahead = seeker - line[start + 1], line[stop] - seeker
        radius = behind if behind > ahead else ahead
        slack = TIE_TOLERANCE + _RELATIVE_TOLERANCE * (abs(seeker) + radius)
        # On each side, the one donor that could be as far away as the K-th.
        left = start - (behind < radius - slack)
        right = stop - (ahead >= radius - slack)
        low, high = line[left + 1], line[right + 1]
        if (seeker - low <= radius + slack) & (high - seeker <= radius + slack) & (low < high):
            left, right = tie_of_copy[left], tie_of_copy[right]
            first, last = edges[left], edges[right + 1]
            inner_start, inner_stop = edges[left + 1], edges[right]
            nearer = inner_stop - inner_start
            share = wanted * (k - nearer) / (last - first - nearer)
            steps[first] += share
            steps[last] -= share
            steps[inner_start] += wanted - share
            steps[inner_stop] -= wanted - share
        else:
            # A tie on one side only is shared out when its total is divided by its size.
            steps[start] += wanted
            steps[stop] -= wanted
