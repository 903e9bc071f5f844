"""The checked arrays that the estimator works on."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats, Ints

CONTROL, TREATED = 0, 1
ARMS = (CONTROL, TREATED)
ARM_NAMES = ("control", "treated")
MatchScale = Literal["logit", "probability"]


@dataclass(frozen=True, eq=False)
class Sample:
    """A data set, or a resample of one held as row counts.

    Attributes
    ----------
    arm : ndarray of shape (n,)
        ``CONTROL`` or ``TREATED``.
    outcome : ndarray of shape (n,)
    outcome_levels : pair of float, or None
        The values of a two-valued outcome, lower first. Resamples keep the full sample's.
    score_design, outcome_design : ndarray of shape (n, p) and (n, q)
        Each model's columns, without an intercept.
    in_target : ndarray of shape (n,)
        The population: every row for the ATE, the treated for the ATT, the rest for the ATC.
    match_on : {"logit", "probability"}
    counts : ndarray of shape (n,)
        Copies of each row, at least one.
    rows : ndarray of shape (n,)
        Each row's position in the full sample.
    """

    arm: Ints
    outcome: Floats
    outcome_levels: tuple[float, float] | None
    score_design: Floats
    outcome_design: Floats
    in_target: Bools
    match_on: MatchScale
    counts: Ints
    rows: Ints

    def resampled(self, counts: Ints) -> "Sample":
        """Return the sample that holds ``counts[i]`` copies of row ``i``."""
        kept = np.flatnonzero(counts)
        return replace(
            self,
            arm=self.arm[kept],
            outcome=self.outcome[kept],
            score_design=self.score_design.take(kept, axis=0),
            outcome_design=self.outcome_design.take(kept, axis=0),
            in_target=self.in_target[kept],
            counts=counts[kept],
            rows=self.rows[kept],
        )

    def seekers(self, arm: int) -> Bools:
        """Mark the target rows whose outcome under ``arm`` was not observed."""
        return np.asarray(self.in_target & (self.arm != arm))

    def donor_arms(self) -> list[int]:
        """List the arms that supply matches; only these need an outcome model."""
        return [arm for arm in ARMS if self.seekers(arm).any()]

    def size(self, arm: int) -> int:
        """Count the rows of an arm, copies included."""
        return int(self.counts[self.arm == arm].sum())

    def num_donors(self) -> int:
        """Return the largest K that every seeker can be given."""
        return min(self.size(arm) for arm in self.donor_arms())
