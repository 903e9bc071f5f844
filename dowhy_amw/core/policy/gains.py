"""What a rule gains, as a mean over the target of a multiple of each row's effect."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.estimator.matched import MatchedSample
from dowhy_amw.core.resampling import means_by_fold

# What costs nothing counts as this share of the largest price, and so comes first.
_LEAST_PRICE = 1e-9


@dataclass(frozen=True, eq=False)
class Stakes:
    """What treating is worth. The arrays cover the full sample.

    Attributes
    ----------
    sign : float
        Minus one if a lower outcome is better, and otherwise one.
    cost : ndarray of shape (arms, n)
    subgroup : ndarray of shape (n,), or None
    """

    sign: float
    cost: Floats
    subgroup: Bools | None

    @property
    def spends_cost(self) -> bool:
        """Whether a budget is a share of the total cost, and not of the rows."""
        return bool(0 <= self.cost.min() < self.cost.max())

    @property
    def prices(self) -> Floats:
        """What each arm takes from a budget in each row."""
        return self.cost if self.spends_cost else np.ones(self.cost.shape)

    def divisors(self, cost: Floats) -> Floats:
        """Return the prices by which rows with some costs are ranked. None of them is zero."""
        if not self.spends_cost:
            return np.ones(cost.shape)
        return cost.clip(min=_LEAST_PRICE * self.cost.max())

    def of_arm(self, position: int) -> "Stakes":
        """Return those of one arm, as if there were no others."""
        return replace(self, cost=self.cost[position : position + 1])


class Gain(NamedTuple):
    """The target's mean of ``multiplier * effect + addend``, where both are known for each row."""

    multiplier: Floats
    addend: Floats


class Valuation:
    """The gains that one arm's terms can estimate. A rule is each row's chance of that arm.

    Attributes
    ----------
    weights : ndarray of shape (n,)
        Each row's share of the target, which is zero outside it.
    net_terms : ndarray of shape (n,)
        Each row's part in the gain from treating everyone.
    """

    def __init__(self, matched: MatchedSample, stakes: Stakes) -> None:
        sample = matched.sample
        if stakes.subgroup is not None and not sample.has_target_in(stakes.subgroup):
            raise FitError("no row of the target belongs to the subgroup")
        self._rows = sample.rows
        self._stakes = stakes
        self._cost = stakes.cost[0, sample.rows]
        shares = matched.shares(stakes.subgroup)
        self.weights = shares * sample.in_target
        self._effect_terms = shares * matched.differences()
        self.net_terms = stakes.sign * self._effect_terms - self.weights * self._cost

    def estimate(self, gain: Gain) -> float:
        """Return the AMW estimate of a gain."""
        return float(gain.multiplier @ self._effect_terms + gain.addend @ self.weights)

    def of_everyone(self) -> Gain:
        """Return the gain from treating the whole target."""
        return self._of_chances(np.ones(len(self._rows)))

    def of_rule(self, rule: Floats) -> Gain:
        """Return the gain of a rule, which covers the full sample."""
        return self._of_chances(rule[self._rows])

    def of_lot(self, rule: Floats, fold: Ints) -> Gain:
        """Return the gain from treating as many by lot, in each fold.

        The last term has a mean of zero. It gives the error of the rule's estimated share.
        """
        chances = rule[self._rows]
        share = means_by_fold(chances, fold[self._rows], self.weights)
        lot = self._of_chances(share)
        return Gain(lot.multiplier, lot.addend + self.net_terms.sum() * (chances - share))

    def at_budget(self, rule: Floats, budget: float) -> Gain:
        """Return the gain of a rule whose cutoff would move, in another sample, to meet a budget.

        What it leaves unspent or overspends is valued as if by lot.
        """
        chances = rule[self._rows]
        prices = self._stakes.prices[0, self._rows]
        overspent = (chances - budget) * prices / (self.weights @ prices or 1.0)
        gain = self._of_chances(chances)
        return Gain(gain.multiplier, gain.addend - self.net_terms.sum() * overspent)

    def _of_chances(self, chances: Floats) -> Gain:
        return Gain(self._stakes.sign * chances, -self._cost * chances)
