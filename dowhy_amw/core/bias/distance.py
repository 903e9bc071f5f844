"""The Kolmogorov-Smirnov distance between two weighted groups of rows."""

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints


def ks_distance(values: Floats, contrasts: Floats) -> Floats:
    """Return the largest gap between two groups' distribution functions.

    Parameters
    ----------
    values : ndarray of shape (n,)
    contrasts : ndarray of shape (..., n)
        Each row's share of its group: positive in one, and negative in the other.
    """
    order = values.argsort()
    ends_a_tie = np.append(np.diff(values[order]) > 0, True)
    gaps = contrasts[..., order].cumsum(axis=-1)[..., ends_a_tie]
    return np.abs(gaps).max(axis=-1).round(12)


def evenly_drawn(weights: Floats, count: int) -> Ints:
    """Return ``count`` positions that stand for weighted rows, without any randomness."""
    totals = weights.cumsum()
    return totals.searchsorted((np.arange(count) + 0.5) / count * totals[-1])
