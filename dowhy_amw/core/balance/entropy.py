"""The shares nearest to some base shares, in relative entropy, under which no mean is positive.

They are proportional to ``base * exp(-slopes @ excess)``, where the slopes are not negative and
minimise ``log(sum(base * exp(-slopes @ excess))) + ridge * |slopes|^2 / 2``. With strata, the
logarithm is averaged over them, and each keeps its total. A share that would pass its cap is held
there, and the others make up the rest. See "Balancing" in docs/method.md.
"""

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints, totals_by
from dowhy_amw.core.regression.basis import solve, weighted_gram
from dowhy_amw.core.regression.newton import Objective, Step, minimise

# The slopes are found to within this, at worst.
_PRECISION = 3e-3
# Only limits that cannot be met need more. Any shares are valid weights, and the balance that they
# give is measured afterwards.
_MOST_EVALUATIONS = 150


class Strata:
    """The strata of some rows that are in order of them, and each one's share of the weight."""

    def __init__(self, stratum: Ints, shares: Floats) -> None:
        self._starts = np.flatnonzero(np.diff(stratum, prepend=-1))
        self._sizes = np.diff(self._starts, append=len(stratum))
        self.numbers = stratum[self._starts]
        self.shares = self.totals(shares)

    def totals(self, values: Floats) -> Floats:
        """Return each stratum's total of values of shape (..., rows)."""
        return np.add.reduceat(values, self._starts, axis=-1)

    def totals_of(self, rows: Ints, values: Floats) -> Floats:
        """Return the same for the values of a few rows."""
        return totals_by(self._starts.searchsorted(rows, "right") - 1, values, len(self._starts))

    def largest(self, values: Floats) -> Floats:
        """Return each stratum's largest value."""
        return np.maximum.reduceat(values, self._starts)

    def at_rows(self, by_stratum: Floats) -> Floats:
        """Return each row's stratum's value, or the only one, which broadcasts."""
        return by_stratum if len(self._sizes) == 1 else by_stratum.repeat(self._sizes)

    def means(self, values: Floats, shares: Floats) -> Floats:
        """Return each stratum's weighted mean, or zero without weight. The rows come last."""
        weights = self.totals(shares)
        totals = values @ shares[:, None] if len(weights) == 1 else self.totals(values * shares)
        return totals / np.where(weights > 0, weights, np.inf)

    def covariance(self, columns: Floats, shares: Floats) -> Floats:
        """Return the weighted products within the strata of columns of shape (q, rows)."""
        means = self.means(columns, shares)
        return weighted_gram(columns, shares) - (means * self.totals(shares)) @ means.T


def nearest_shares(
    base: Floats, caps: Floats, strata: Strata, excess: Floats, ridge: float, start: Floats
) -> tuple[Floats, Floats]:
    """Return the shares and the slopes.

    Parameters
    ----------
    base : ndarray of shape (m,)
        Positive, and summing to one.
    caps : ndarray of shape (m,)
        The most that each share may be, which is more than its base.
    strata : Strata
    excess : ndarray of shape (q, m)
        The columns whose means should not be positive. Each may keep ``ridge`` times its slope.
    ridge : float
    start : ndarray of shape (q,)
        A guess of the slopes.
    """
    dual = _Dual(base, caps, strata, excess, ridge)
    slopes = minimise(dual, start, dual.move_to(start), "the balancing")
    return dual.shares, slopes


class _Dual(Objective):
    def __init__(
        self, base: Floats, caps: Floats, strata: Strata, excess: Floats, ridge: float
    ) -> None:
        self._base = base
        self._caps = caps
        self._strata = strata
        self._excess = excess
        self._ridge = ridge
        self._evaluations = 0

    def move_to(self, coefficients: Floats) -> float:
        self._slopes = coefficients
        self._evaluations += 1
        exponents = -coefficients @ self._excess
        capped = np.empty(0, dtype=np.intp)
        while True:
            self._uncapped, loss = self._shared_out(exponents, capped)
            passed = np.flatnonzero(self._uncapped > self._caps)
            if not len(passed):
                break
            capped = np.append(capped, passed)
        self.shares = self._uncapped.copy()
        caps = self.shares[capped] = self._caps[capped]
        loss += float(caps @ (exponents[capped] - np.log(caps / self._base[capped])))
        return float(loss + self._ridge * (coefficients @ coefficients) / 2)

    def _shared_out(self, exponents: Floats, capped: Ints) -> tuple[Floats, float]:
        """Return the other rows' shares of what some capped ones leave, and their loss."""
        strata = self._strata
        left = strata.shares - strata.totals_of(capped, self._caps[capped])
        exponents = exponents.copy()
        exponents[capped] = -np.inf
        peaks = strata.largest(exponents)
        exponents -= strata.at_rows(peaks)
        weights = np.exp(exponents, out=exponents)
        weights *= self._base
        factors = left / strata.totals(weights)
        weights *= strata.at_rows(factors)
        return weights, float(left @ (peaks - np.log(factors)))

    def step(self) -> Step:
        slopes = self._slopes
        gradient = self._ridge * slopes - self._excess @ self.shares
        is_free = (slopes > 0) | (gradient < 0)
        change = np.zeros(len(slopes))
        is_found = np.abs(gradient[is_free]).max(initial=0.0) < _PRECISION * self._ridge
        if is_found or self._evaluations > _MOST_EVALUATIONS:
            return Step(change, is_last=True)
        free = self._excess if is_free.all() else self._excess[is_free]
        hessian = self._strata.covariance(free, self._uncapped)
        hessian += self._ridge * np.eye(len(hessian))
        point = _newton_point(slopes[is_free], gradient[is_free], hessian)
        change[is_free] = slopes[is_free] - point
        return Step(change, is_last=False)


def _newton_point(slopes: Floats, gradient: Floats, hessian: Floats) -> Floats:
    """Go towards the quadratic's minimum, and hold at zero each slope that gets there."""
    point = slopes.copy()
    free = np.arange(len(slopes))
    while len(free):
        gradient_here = gradient + hessian @ (point - slopes)
        fall = solve(hessian[np.ix_(free, free)], gradient_here[free])
        overshoots = fall > point[free]
        if not overshoots.any():
            point[free] -= fall
            break
        room = np.divide(point[free], fall, out=np.ones(len(free)), where=overshoots)
        point[free] -= room.min() * fall
        is_held = room == room.min()
        point[free[is_held]] = 0.0
        free = free[~is_held]
    return point.clip(min=0)
