"""The order in which a growing budget moves each row from the control to dearer arms.

A row climbs the upper convex hull of its arms' prices and net effects. Arms are numbered from one.
"""

from dataclasses import dataclass

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Steps:
    """The arm that each step of each row leads to, and its priority. Both have shape (steps, n).

    A row's priorities fall. One that has reached its dearest arm stays there, at minus infinity.
    """

    arms: Ints
    priority: Floats

    @classmethod
    def of_one_arm(cls, priority: Floats) -> "Steps":
        """Return a single step for each row, in a given order."""
        return cls(np.ones((1, len(priority)), dtype=np.intp), priority[None])

    @classmethod
    def along_hull(cls, net_effects: Floats, prices: Floats) -> "Steps":
        """Return the steps that add most for their price. The arguments have shape (arms, n)."""
        count = len(prices) if np.ptp(prices, axis=0).any() else 1
        arms = np.zeros((count, prices.shape[1]), dtype=np.intp)
        priority = np.empty(arms.shape)
        arm = arms[0]
        for step in range(count):
            added_prices = prices - _of_arm(prices, arm)
            slopes = np.full(prices.shape, -np.inf)
            added_effects = net_effects - _of_arm(net_effects, arm)
            np.divide(added_effects, added_prices, out=slopes, where=added_prices > 0)
            priority[step] = slopes.max(axis=0)
            arm = arms[step] = np.where(priority[step] > -np.inf, 1 + slopes.argmax(axis=0), arm)
        # Rounding must not put a step before the one that it follows.
        return cls(arms, np.minimum.accumulate(priority))

    def take(self, rows: Ints) -> "Steps":
        """Return those of some rows."""
        return Steps(self.arms[:, rows], self.priority[:, rows])

    def spending(self, prices: Floats) -> Floats:
        """Return what each step adds to its row's price."""
        return np.diff(np.take_along_axis(prices, self.arms - 1, axis=0), axis=0, prepend=0.0)

    def chances(self, of_steps: Floats, num_arms: int) -> Floats:
        """Return each row's chance of each arm, shape (arms, n), from that of taking each step."""
        of_stopping = -np.diff(of_steps, axis=0, append=0.0)
        by_arm = [(of_stopping * (self.arms == 1 + arm)).sum(axis=0) for arm in range(num_arms)]
        return np.array(by_arm).clip(min=0)

    def reached(self, is_taken: Bools) -> Ints:
        """Return each row's arm after some steps, or zero for the control."""
        count = is_taken.sum(axis=0)
        return _of_arm(self.arms, count).astype(np.intp)


def _of_arm(values: Floats | Ints, number: Ints) -> Floats:
    """Pick one of each row's values by its number from one, or zero for the number zero."""
    return np.where(number > 0, values[number - 1, np.arange(len(number))], 0)


def one_hot(arm: Ints, num_arms: int) -> Floats:
    """Return the chances, shape (arms, n), of a rule that gives each row one arm or the control."""
    return 1.0 * (arm == np.arange(1, num_arms + 1)[:, None])


def with_control(by_arm: Floats) -> Floats:
    """Put the control's zeros before some arms' values."""
    return np.concatenate([np.zeros_like(by_arm[:1]), by_arm])
