"""Spending a budget on rows in order of their priority. Ties share what is left."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dowhy_amw.core.arrays import Floats

# To be written shortly, a cutoff may move by this share of itself.
_REACH = 0.01


@dataclass(frozen=True)
class Cutoff:
    """Rows above ``value`` are treated, and those within ``tolerance`` of it have a ``chance``."""

    value: float
    tolerance: float = 0.0
    chance: float = 0.0

    def chances(self, priority: Floats) -> Floats:
        """Return each row's chance of treatment."""
        if_not_above = np.where(priority >= self.value - self.tolerance, self.chance, 0.0)
        return np.where(priority > self.value + self.tolerance, 1.0, if_not_above)


NOBODY = Cutoff(np.inf)
EVERYONE = Cutoff(-np.inf)
WHERE_POSITIVE = Cutoff(0.0)


def cutoffs_at(
    priority: Floats, spending: Floats, budgets: Sequence[float], precision: float
) -> list[Cutoff]:
    """Return the cutoff that spends each budget.

    Parameters
    ----------
    priority : ndarray of shape (n,)
    spending : ndarray of shape (n,)
        What treating each row would take. It is zero outside the target.
    budgets : sequence of float
        Shares of the total of that.
    precision : float
        The relative error of a priority, within which two are tied.
    """
    order = np.argsort(-priority, kind="stable")
    falling = priority[order]
    spent = np.append(0.0, spending[order].cumsum())
    cutoffs = []
    for budget in budgets:
        if budget in (0, 1) or not spent[-1]:
            cutoffs.append(EVERYONE if budget else NOBODY)
            continue
        amount = budget * spent[-1]
        value = falling[spent[1:].searchsorted(amount)]
        usual_distance = abs(value - falling[len(falling) // 2])
        tolerance = precision * (abs(value) + usual_distance)
        above = spent[np.count_nonzero(falling > value + tolerance)]
        with_ties = spent[np.count_nonzero(falling >= value - tolerance)]
        chance = np.clip((amount - above) / (with_ties - above), 0, 1)
        # Rounding must not start a lottery for a budget that the rows meet exactly.
        cutoffs.append(Cutoff(float(value), float(tolerance), round(float(chance), 9)))
    return cutoffs


def in_round_numbers(cutoff: Cutoff, priority: Floats, offset: float, has_lot: bool) -> Cutoff:
    """Return a cutoff that decides these rows alike, and is short once ``offset`` is added.

    Without a lot, the rows that tie are all in or all out, and it moves to one side of them.
    """
    distances = priority - cutoff.value
    tied = priority[np.abs(distances) <= cutoff.tolerance]
    if not len(tied) or not cutoff.tolerance:
        return cutoff
    if is_short(cutoff.value) and not offset and not np.ptp(tied):
        return Cutoff(cutoff.value, 0.0, cutoff.chance)
    reach = _REACH * abs(cutoff.value) + 2 * cutoff.tolerance
    above = priority[distances > cutoff.tolerance].min(initial=cutoff.value + reach)
    below = priority[distances < -cutoff.tolerance].max(initial=cutoff.value - reach)
    high = round_between(tied.max() + offset, above + offset) - offset
    low = round_between(below + offset, tied.min() + offset) - offset
    if has_lot:
        return Cutoff((low + high) / 2, (high - low) / 2, cutoff.chance)
    return Cutoff(low if cutoff.chance == 1 else high)


def is_short(value: float) -> bool:
    """Say whether a number can be written exactly in a dozen digits."""
    return float(f"{value:.12g}") == value


def round_between(low: float, high: float) -> float:
    """Return the number with the fewest digits that lies well between two others."""
    middle = float(low + high) / 2
    for digits in range(17):
        rounded = float(f"{middle:.{digits}e}")
        if abs(rounded - middle) <= 0.4 * (high - low):
            return rounded
    return middle


def winning_draw(draws: Floats, spending: Floats, chance: float) -> float:
    """Return the draw below which some tied rows are treated, so that they keep to their share."""
    values, position = np.unique(draws, return_inverse=True)
    spent = np.bincount(position, spending).cumsum()
    first_loser = spent.searchsorted(chance * spent[-1] * (1 + 1e-8), side="right")
    return float(np.append(values, np.inf)[first_loser])
