"""The checked arrays that the estimator works on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats, Ints

CONTROL, TREATED = 0, 1
ARMS = (CONTROL, TREATED)
ARM_NAMES = ("control", "treated")
# The coefficient of each arm's mean in the effect.
SIGNS = {CONTROL: -1.0, TREATED: 1.0}
UNBOUNDED = (-np.inf, np.inf)


@dataclass(frozen=True, eq=False)
class Sample:
    """A data set, or a resample of one held as row counts. The covariates are with the models.

    Attributes
    ----------
    arm : ndarray of shape (n,)
        ``CONTROL``, ``TREATED``, or a higher number for each other level of the treatment.
    num_levels : int
    target_arm : int or None
        The population: ``TREATED`` for the ATT, ``CONTROL`` for the ATC, None for all rows.
    outcome : ndarray of shape (n,)
    outcome_levels : pair of float, or None
        The values of a two-valued outcome, lower first. Resamples keep the full sample's.
    cluster : ndarray of shape (n,), or None
        Numbers from zero. Rows of one cluster have the same count.
    counts : ndarray of shape (n,)
        Copies of each row, at least one.
    rows : ndarray of shape (n,)
        Each row's position in the full sample, rising.
    weight : ndarray of shape (n,), or None
        Positive survey weights.
    stratum : ndarray of shape (n,), or None
        Numbers from zero. Matches stay within a stratum.
    unmatched : ndarray of shape (n,), or None
        Marks the rows that left the target for want of a match. They can still be donors.
    together : ndarray of shape (n,), or None
        Numbers from zero. Rows of one number share a fold.
    outcome_bounds : pair of float
        What the outcome's mean can be in any row. A completed outcome may itself lie outside.
    compared : tuple of int
        The two arms, and any further ones whose effects are to be of the same population.
    """

    arm: Ints
    num_levels: int
    target_arm: int | None
    outcome: Floats
    outcome_levels: tuple[float, float] | None
    cluster: Ints | None
    counts: Ints
    rows: Ints
    weight: Floats | None = None
    stratum: Ints | None = None
    unmatched: Bools | None = None
    together: Ints | None = None
    outcome_bounds: tuple[float, float] = UNBOUNDED
    compared: tuple[int, ...] = ARMS

    def resampled(self, counts: Ints) -> "Sample":
        """Return the sample that holds ``counts[i]`` copies of row ``i``."""
        kept = (counts > 0).nonzero()[0]
        return Sample(
            self.arm[kept],
            self.num_levels,
            self.target_arm,
            self.outcome[kept],
            self.outcome_levels,
            None if self.cluster is None else self.cluster[kept],
            counts[kept],
            self.rows[kept],
            None if self.weight is None else self.weight[kept],
            None if self.stratum is None else self.stratum[kept],
            together=None if self.together is None else self.together[kept],
            outcome_bounds=self.outcome_bounds,
            compared=self.compared,
        )

    @property
    def has_several_arms(self) -> bool:
        """Whether more than one is compared with the control."""
        return len(self.compared) > len(ARMS)

    @property
    def can_trim(self) -> bool:
        """Whether scores can be bounded, which for one pair among more levels they cannot."""
        return self.num_levels == 2 or self.has_several_arms

    def levels_in(self, other: "Sample") -> Ints:
        """Return each level's number in a sample of the same rows, for another treated arm."""
        numbers = np.full(self.num_levels, -1)
        numbers[self.arm] = other.arm
        # Levels without rows are in the same order in both.
        numbers[numbers < 0] = np.setdiff1d(np.arange(self.num_levels), numbers)
        return numbers

    @cached_property
    def mass(self) -> Floats:
        """What each row counts for in fits and averages: its copies times its survey weight."""
        return self.counts.astype(np.float64) if self.weight is None else self.counts * self.weight

    def counts_and_mass(self, positions: Ints) -> tuple[Ints, Floats]:
        """Return those of some rows. Where all are one, the slow look-up is saved."""
        if self.weight is None and self.size(None) == len(self.counts):
            return self.counts[: len(positions)], self.mass[: len(positions)]
        counts = self.counts[positions]
        return counts, counts.astype(np.float64) if self.weight is None else self.mass[positions]

    @property
    def is_all_target(self) -> bool:
        """Whether every row belongs to the population."""
        return self.target_arm is None and self.unmatched is None

    @cached_property
    def in_target(self) -> Bools:
        """Marks the rows of the population."""
        marks = (
            np.ones(len(self.arm), bool) if self.target_arm is None else self.arm == self.target_arm
        )
        return marks if self.unmatched is None else marks & ~self.unmatched

    def inside(self, subgroup: Bools | None) -> Bools:
        """Mark the rows that lie in a subgroup of the full sample, or all if there is none."""
        return np.ones(len(self.rows), dtype=bool) if subgroup is None else subgroup[self.rows]

    def mass_in(self, subgroup: Bools | None) -> Floats:
        """Return the mass, which is zero outside a subgroup of the full sample."""
        return self.mass if subgroup is None else self.mass * subgroup[self.rows]

    def has_target_in(self, subgroup: Bools) -> bool:
        """Say whether any row of the target lies in a subgroup of the full sample."""
        return bool(subgroup[self.rows[self.in_target]].any())

    def members(self, arm: int) -> Ints:
        """Return the positions of an arm's rows."""
        positions: Ints = (self.arm == arm).nonzero()[0]
        return positions

    @cached_property
    def _sizes(self) -> Floats:
        return np.asarray(np.bincount(self.arm, self.counts, self.num_levels), dtype=np.float64)

    def size(self, arm: int | None) -> int:
        """Count the rows of an arm, or with None of all arms, copies included."""
        return int(self._sizes.sum() if arm is None else self._sizes[arm])

    def focal_arms(self, arm: int) -> list[int]:
        """List the target's levels whose outcome under ``arm`` was not observed."""
        levels = range(self.num_levels) if self.target_arm is None else [self.target_arm]
        return [level for level in levels if level != arm]

    def focal(self, arm: int) -> Bools:
        """Mark the rows at those levels."""
        return self.in_target & (self.arm != arm)

    def donor_arms(self) -> list[int]:
        """List the arms that supply matches; only these need an outcome model."""
        return [arm for arm in ARMS if arm != self.target_arm]

    def num_donors(self) -> int:
        """Return the largest K that every focal row can be given."""
        return min(self.size(arm) for arm in self.donor_arms())
