"""Exact K-nearest matching on a score, with ties shared."""

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints

# Distances this close are equal: rounding in a model fit must not break a tie.
TIE_TOLERANCE = 1e-10


class Matcher:
    """Seekers and donors, sorted once to serve every K.

    A seeker's K nearest donors are one window of the sorted donors, so the totals come from
    the windows' ends. Each K costs O(n log n) time and O(n) memory, however many rows tie.

    Parameters
    ----------
    donor_scores, donor_counts : ndarray of shape (donors,)
        The rows that can be taken, and how many copies there are of each (at least one).
    seeker_scores, seeker_counts : ndarray of shape (seekers,)
        The rows that take matches, and their copies.
    """

    def __init__(
        self, donor_scores: Floats, donor_counts: Ints, seeker_scores: Floats, seeker_counts: Ints
    ) -> None:
        order = np.argsort(donor_scores)
        copies = donor_counts[order]
        self._donors = np.repeat(donor_scores[order], copies)
        self._first_copy = np.empty_like(order)
        self._first_copy[order] = np.cumsum(copies) - copies

        # Beyond the last donor the neighbours no longer change, but precision would be lost.
        within_reach = np.clip(seeker_scores, self._donors[0], self._donors[-1])
        self._seekers, position = np.unique(within_reach, return_inverse=True)
        self._demand = np.bincount(position, weights=seeker_counts)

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
        donors, seekers = self._donors, self._seekers
        k = min(k, len(donors))
        radius = self._kth_distance(k)
        slack = TIE_TOLERANCE + 8 * np.spacing(np.abs(seekers) + radius)

        # The outer window holds all who are as near as the K-th; the inner, all who are nearer.
        outer_start = donors.searchsorted(seekers - (radius + slack), "left")
        outer_stop = donors.searchsorted(seekers + (radius + slack), "right")
        inner_start = donors.searchsorted(seekers - (radius - slack), "right")
        inner_stop = donors.searchsorted(seekers + (radius - slack), "left")
        inner_stop = np.maximum(inner_stop, inner_start)

        nearer = inner_stop - inner_start
        tied_share = self._demand * (k - nearer) / (outer_stop - outer_start - nearer)
        steps = self._steps(outer_start, outer_stop, tied_share)
        steps += self._steps(inner_start, inner_stop, self._demand - tied_share)
        taken = np.cumsum(steps)[self._first_copy]
        # No true share is this small: it is what rounding leaves on a donor never taken.
        taken[taken < 0.5 / len(donors)] = 0.0
        return taken / k

    def _kth_distance(self, k: int) -> Floats:
        donors, seekers = self._donors, self._seekers
        # A window slides right once the seeker passes the midpoint of the two donors it swaps.
        start = np.searchsorted((donors[:-k] + donors[k:]) / 2, seekers)
        return np.maximum(seekers - donors[start], donors[start + k - 1] - seekers)

    def _steps(self, start: Ints, stop: Ints, amount: Floats) -> Floats:
        size = len(self._donors) + 1
        return np.asarray(np.bincount(start, amount, size) - np.bincount(stop, amount, size))
