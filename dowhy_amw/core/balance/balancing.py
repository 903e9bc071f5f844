"""Match weights under which the arms differ by no more than a tolerance.

See "Balancing" in docs/method.md.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.balance.calibration import Calibration
from dowhy_amw.core.balance.moments import Covariate, standard_deviations
from dowhy_amw.core.balance.scaled import ScaledColumns
from dowhy_amw.core.balance.tilt import Donors, Tilt, tilted
from dowhy_amw.core.sample import ARMS, SIGNS, Sample

# A large factor's label with fewer donors is left alone: they would carry too much.
RARE_BELOW = 10
# A difference that passes the tolerance by less is rounding.
_ROUNDING = 1e-4


@dataclass(frozen=True, eq=False)
class BalanceGoal:
    """The largest standardised difference to leave, and in what.

    Attributes
    ----------
    tolerance : float
    covariates, large_factors : sequence of Covariate
        The second are among the first.
    subgroup : ndarray or None
        Marks the rows of the full sample among which the arms are compared.
    """

    tolerance: float
    covariates: Sequence[Covariate]
    large_factors: Sequence[Covariate]
    subgroup: Bools | None


@dataclass(frozen=True, eq=False)
class Balanced:
    """Match weights after the tilt.

    Attributes
    ----------
    match_weights : ndarray of shape (n,)
    is_tilted : bool
        False if they were within the tolerance already, and stayed as they were.
    tilts : dict
        A `Tilt` for each arm that has donors.
    differences : ndarray of shape (p,)
        The size of each column's standardised difference.
    tolerance : float
    is_rare : ndarray of shape (p,)
        Marks the labels that the tilt left alone.
    """

    match_weights: Floats
    is_tilted: bool
    tilts: dict[int, Tilt]
    differences: Floats
    tolerance: float
    is_rare: Bools

    @property
    def is_beyond(self) -> Bools:
        """Marks the columns that pass the tolerance."""
        return self.differences > self.tolerance + _ROUNDING

    @property
    def is_missed(self) -> Bools:
        """Marks those of them that the tilt tried to balance."""
        return self.is_beyond & ~self.is_rare

    @cached_property
    def calibrations(self) -> dict[int, Calibration]:
        """What the tolerance does to the error, in each arm where it does anything."""
        by_arm = {arm: Calibration.of(tilt) for arm, tilt in self.tilts.items()}
        return {arm: own for arm, own in by_arm.items() if own is not None}


@dataclass(frozen=True, eq=False)
class Balancer:
    """A goal on one sample. ``untrimmed`` gives the standard deviations, as in the table."""

    goal: BalanceGoal
    untrimmed: Sample
    sample: Sample
    _by_k: dict[int, Balanced | None] = field(default_factory=dict)

    def at(self, k: int, match_weights: Callable[[int], Floats]) -> Balanced | None:
        """Return the tilt of the weights at some K. All outcomes share it, so it is kept."""
        if k not in self._by_k:
            self._by_k[k] = self._balanced(match_weights(k))
        return self._by_k[k]

    def is_needed(self, match_weights: Floats) -> bool:
        """Say whether some weights pass the tolerance in a column that a tilt would balance."""
        if not self._can_compare(match_weights):
            return False
        is_rare = [self._rare_labels(match_weights, arm) for arm in self.sample.donor_arms()]
        return self._is_beyond(match_weights, np.any(is_rare, axis=0))

    def _is_beyond(self, match_weights: Floats, is_rare: Bools) -> bool:
        return bool((self._differences(match_weights) > self.goal.tolerance)[~is_rare].any())

    def _balanced(self, match_weights: Floats) -> Balanced | None:
        if not self._can_compare(match_weights):
            return None
        sample, goal = self.sample, self.goal
        is_rare = {arm: self._rare_labels(match_weights, arm) for arm in sample.donor_arms()}
        donors = {
            arm: Donors.of(sample, self._columns, self._inside, arm, match_weights)
            for arm in sample.donor_arms()
            if match_weights[self._inside & (sample.arm == arm)].any()
        }
        # The arms' errors may add up. With two levels, their shares sum to one.
        tolerance = goal.tolerance / (sum(own.share_of_arm for own in donors.values()) or 1.0)
        tilts = {
            arm: Tilt.none(own, np.where(is_rare[arm], np.inf, tolerance))
            for arm, own in donors.items()
        }
        is_left_alone = np.any(list(is_rare.values()), axis=0)
        if is_tilted := self._is_beyond(match_weights, is_left_alone):
            tilts = {arm: tilted(tilt) for arm, tilt in tilts.items()}
            match_weights = match_weights.copy()
            for tilt in tilts.values():
                match_weights[tilt.donors.rows] *= tilt.shares / tilt.donors.base
        return Balanced(
            match_weights=match_weights,
            is_tilted=is_tilted,
            tilts=tilts,
            differences=self._differences(match_weights),
            tolerance=goal.tolerance,
            is_rare=is_left_alone,
        )

    def _can_compare(self, match_weights: Floats) -> bool:
        """Say whether both arms have weight, which in a subgroup one may lack."""
        is_weighted = self._inside & (self.sample.in_target | (match_weights > 0))
        return all((is_weighted & (self.sample.arm == arm)).any() for arm in ARMS)

    @cached_property
    def _inside(self) -> Bools:
        return self.sample.inside(self.goal.subgroup)

    @cached_property
    def _columns(self) -> ScaledColumns:
        covariates, untrimmed = self.goal.covariates, self.untrimmed
        spread = standard_deviations(covariates, untrimmed, untrimmed.inside(self.goal.subgroup))
        return ScaledColumns(covariates, self.sample.rows, spread)

    def _differences(self, match_weights: Floats) -> Floats:
        sample = self.sample
        weights = (sample.in_target + match_weights) * sample.mass_in(self.goal.subgroup)
        totals = np.bincount(sample.arm, weights)
        signs = np.array([SIGNS.get(level, 0.0) for level in range(len(totals))])
        factors = np.divide(signs, totals, out=signs, where=totals > 0)
        return np.abs(self._columns.totals(weights * factors[sample.arm]))

    def _rare_labels(self, match_weights: Floats, arm: int) -> Bools:
        sample = self.sample
        is_donor = self._inside & (sample.arm == arm) & (match_weights > 0)
        marks = []
        for covariate in self.goal.covariates:
            width = len(covariate.labels)
            if covariate.codes is not None and covariate in self.goal.large_factors:
                codes = covariate.codes[sample.rows[is_donor]]
                marks.append(np.bincount(codes, sample.counts[is_donor], width) < RARE_BELOW)
            else:
                marks.append(np.zeros(width, dtype=bool))
        return np.concatenate(marks)
