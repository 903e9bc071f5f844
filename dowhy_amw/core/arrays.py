"""Names for the array types that the core passes around, and the helpers that all of it uses."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]


def totals_by(group: Ints, values: Floats, num_groups: int = 0) -> Floats:
    """Return the total of some values in each group."""
    return np.asarray(np.bincount(group, values, num_groups), dtype=np.float64)


def effective_size(weights: Floats) -> float:
    """Return the number of equally weighted rows that would be as precise (Kish)."""
    return float(weights.sum() ** 2 / (weights @ weights))


def with_short_tails(standardised: Floats) -> Floats:
    """Return values that, beyond two standard deviations, go on only as their logarithm."""
    inside = standardised.clip(-2, 2)
    return inside + np.sign(standardised) * np.log1p(np.abs(standardised - inside))


def determines(codes: Ints, others: Ints) -> bool:
    """Say whether rows with the same code always have the same value of ``others``."""
    of_code = np.zeros(codes.max() + 1, dtype=np.intp)
    of_code[codes] = others
    return bool((of_code[codes] == others).all())


def are_ranges(groups: Ints, values: Floats) -> bool:
    """Say whether each group is one unbroken range of some values, as cutting them gives."""
    # A glance at a long column settles the usual case.
    for rows in (slice(None, None, 1 + len(values) // 1000), slice(None)):
        order = np.argsort(values[rows], kind="stable")
        changes = np.diff(groups[rows][order]) != 0
        splits_a_tie = (np.diff(values[rows][order])[changes] == 0).any()
        if splits_a_tie or changes.sum() >= len(np.unique(groups[rows])):
            return False
    return True
