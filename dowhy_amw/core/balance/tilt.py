"""Tilting one arm's match weights as little as will balance them, and never onto a few rows."""

import math
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from dowhy_amw.core.arrays import Bools, Floats, Ints, totals_by
from dowhy_amw.core.balance.entropy import Strata, nearest_shares
from dowhy_amw.core.balance.scaled import ScaledColumns
from dowhy_amw.core.sample import Sample

# The share of its effective size that an arm keeps.
_LEAST_KEPT = 0.5
# That is no guard against one row with an outlying covariate. So a match weight's square stays
# within this share of the arm's sum of squares, or the weight within this multiple of the largest.
_MOST_VARIANCE = 0.05
_MOST_GROWTH = 2.0
# Further out, a row is a cheap way to move a mean but a noisy one, and its cap falls.
_ORDINARY_SDS = 3.0
# The ridge is first placed among these. The least leaves no imbalance that would show, and the
# largest moves nothing.
_RIDGES = (1e-6, 0.003, 0.3, 1e12)
_RIDGE_PRECISION = 0.02
# The search aims inside the tolerance, so that rounding does not pass it.
_INSIDE_TOLERANCE = 0.999


@dataclass(frozen=True, eq=False)
class Donors:
    """The rows of an arm that have a match weight, and the means that they should have.

    Attributes
    ----------
    sample : Sample
    columns : ScaledColumns
    inside : ndarray of shape (n,)
        Marks the rows of the subgroup, or all if there is none.
    rows : ndarray of shape (m,)
        The donors' positions, in order of stratum.
    base : ndarray of shape (m,)
        Their shares of the match weight.
    total : float
        All of that weight.
    own_total, own_squares : float
        Those of the weights that the arm's rows have as members of the target.
    strata : Strata
    aim : ndarray of shape (p,)
        The means with which the arm as a whole has the target's.
    """

    sample: Sample
    columns: ScaledColumns
    inside: Bools
    rows: Ints
    base: Floats
    total: float
    own_total: float
    own_squares: float
    strata: Strata
    aim: Floats

    @classmethod
    def of(
        cls, sample: Sample, columns: ScaledColumns, inside: Bools, arm: int, match_weights: Floats
    ) -> "Donors":
        """Find them. There must be one."""
        rows = np.flatnonzero(inside & (sample.arm == arm) & (match_weights > 0))
        stratum = np.zeros(len(rows), dtype=np.intp)
        if sample.stratum is not None:
            rows = rows[sample.stratum[rows].argsort(kind="stable")]
            stratum = sample.stratum[rows]
        weights = match_weights[rows] * sample.mass[rows]
        total = float(weights.sum())
        base = weights / total

        target = sample.mass * (sample.in_target & inside)
        own = target * (sample.arm == arm)
        aim = columns.totals(target * ((own.sum() + total) / target.sum()) - own) / total
        sums = own.sum(), own @ (own / sample.counts)
        return cls(sample, columns, inside, rows, base, total, *sums, Strata(stratum, base), aim)

    @property
    def share_of_arm(self) -> float:
        """Their part of the arm's whole weight."""
        return self.total / (self.total + self.own_total)

    def imbalances(self, shares: Floats) -> Floats:
        """Return each column's mean under some shares, less its aim."""
        return self.columns.totals(self.in_sample(shares)) - self.aim

    def effective_size(self, shares: Floats) -> float:
        """Return the whole arm's under some shares, with each copy of a row counted apart."""
        counts, mass = self.sample.counts_and_mass(self.rows)
        own = mass * self.sample.in_target[self.rows]
        donated = self.total * shares
        squares = self.own_squares + (donated / counts) @ (donated + 2 * own)
        return float((self.own_total + self.total) ** 2 / squares)

    def caps(self) -> Floats:
        """Return the largest share that each may get."""
        counts, _ = self.sample.counts_and_mass(self.rows)
        sum_of_squares = (self.own_total + self.total) ** 2 / self.effective_size(self.base)
        by_variance = math.sqrt(_MOST_VARIANCE * sum_of_squares) / self.total
        usual = counts * max(by_variance, _MOST_GROWTH * (self.base / counts).max())
        outlyingness = self.columns.furthest(self.aim, _ORDINARY_SDS)[self.rows] / _ORDINARY_SDS
        return np.maximum(usual / outlyingness, _MOST_GROWTH * self.base)

    def in_sample(self, values: Floats) -> Floats:
        """Return their values at their places among all rows, with zero elsewhere."""
        placed = np.zeros(len(self.inside))
        placed[self.rows] = values
        return placed


@dataclass(frozen=True, eq=False)
class Tilt:
    """The shares of an arm's donors, and how they came about.

    Attributes
    ----------
    donors : Donors
    tolerances : ndarray of shape (p,)
        How far each mean may lie from its aim. It is infinite for a column that is left alone.
    shares : ndarray of shape (m,)
    imbalances, slopes : ndarray of shape (p,)
        What is left of each column's imbalance, and the size of its coefficient in the tilt.
    ridge : float
    """

    donors: Donors
    tolerances: Floats
    shares: Floats
    imbalances: Floats
    slopes: Floats
    ridge: float

    @classmethod
    def none(cls, donors: Donors, tolerances: Floats) -> "Tilt":
        """Return the shares as the matching left them."""
        imbalances = donors.imbalances(donors.base)
        return cls(donors, tolerances, donors.base, imbalances, 0 * imbalances, _RIDGES[0])


def tilted(untilted: Tilt) -> Tilt:
    """Return the tilt with the least ridge at which the arm keeps enough of its effective size."""
    donors = untilted.donors
    search = _Solver(untilted)
    least_size = _LEAST_KEPT * donors.effective_size(donors.base)
    ladder = [math.log(ridge) for ridge in _RIDGES]
    tilts = {ladder[-1]: untilted}
    spare = {ladder[-1]: -math.log(_LEAST_KEPT)}

    def size_to_spare(log_ridge: float) -> float:
        if log_ridge not in tilts:
            tilts[log_ridge] = search.at(math.exp(log_ridge))
            spare[log_ridge] = math.log(donors.effective_size(tilts[log_ridge].shares) / least_size)
        return spare[log_ridge]

    if rung := bisect_left(ladder, 0.0, hi=len(ladder) - 1, key=size_to_spare):
        brentq(size_to_spare, ladder[rung - 1], ladder[rung], xtol=_RIDGE_PRECISION)
    return tilts[min(tried for tried in tilts if spare[tried] >= 0)]


class _Solver:
    """Solves at one ridge after another. Only the limits that were ever passed enter the solver."""

    def __init__(self, untilted: Tilt) -> None:
        self._last = untilted
        self._caps = untilted.donors.caps()
        self._limits = _INSIDE_TOLERANCE * untilted.tolerances
        # Each limit is a column and a side: the lower, or the upper.
        self._is_entered = np.zeros((len(self._limits), 2), dtype=bool)
        self._positions = np.empty(0, dtype=np.intp)
        self._excess = np.empty((0, len(untilted.shares)))
        self._slopes = np.empty(0)
        self._enter_passed_limits()

    def at(self, ridge: float) -> Tilt:
        donors = self._last.donors
        while True:
            shares, self._slopes = nearest_shares(
                donors.base, self._caps, donors.strata, self._excess, ridge, self._slopes
            )
            slopes = totals_by(self._positions, self._slopes, len(self._limits))
            imbalances = donors.imbalances(shares)
            self._last = Tilt(donors, self._last.tolerances, shares, imbalances, slopes, ridge)
            if not self._enter_passed_limits():
                return self._last

    def _enter_passed_limits(self) -> bool:
        """Add those that the last shares pass, and say whether any was new."""
        donors = self._last.donors
        signs = np.array([-1.0, 1.0])
        is_passed = np.outer(self._last.imbalances, signs) > self._limits[:, None]
        positions, sides = np.nonzero(is_passed & ~self._is_entered)
        if not len(positions):
            return False
        excess = donors.columns.take(positions, donors.rows)
        excess -= donors.aim[positions, None]
        excess *= signs[sides, None]
        excess -= self._limits[positions, None]
        self._is_entered |= is_passed
        self._positions = np.append(self._positions, positions)
        self._excess = np.vstack([self._excess, excess]) if len(self._excess) else excess
        self._slopes = np.append(self._slopes, np.zeros(len(positions)))
        return True
