"""The part of the donors' residuals that the covariates explain, and that the tilt removes.

It is f(X) under "Analytic" in docs/method.md. A survey's calibration does the same.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from dowhy_amw.core.arrays import Floats, Ints, effective_size, totals_by
from dowhy_amw.core.balance.tilt import Tilt
from dowhy_amw.core.regression.basis import blocks, quadratic_forms, weighted_gram

# A column that keeps more of its chance imbalance is not worth a regressor.
_MOST_PASSED = 0.97
_MOST_LEVERAGE = 0.9
# No normal variable lies so many standard deviations out.
_FAR = 10.0


@dataclass(frozen=True, eq=False)
class Calibration:
    """A ridge regression among an arm's donors, on the columns that the tolerance holds in.

    Attributes
    ----------
    tilt : Tilt
    positions : ndarray of shape (q,)
        Those columns.
    inverse : ndarray of shape (q, q)
        Of their covariance plus the ridge.
    leverage : ndarray of shape (m,)
    """

    tilt: Tilt
    positions: Ints
    inverse: Floats
    leverage: Floats

    @classmethod
    def of(cls, tilt: Tilt) -> "Calibration | None":
        """Return it, unless chance would seldom carry any mean to the tolerance."""
        donors, shares = tilt.donors, tilt.shares
        passed = _shares_passed(tilt)
        positions = np.flatnonzero(passed < _MOST_PASSED)
        if not len(positions):
            return None
        centred = donors.columns.take(positions, donors.rows)
        for column in centred:
            column -= donors.strata.at_rows(donors.strata.means(column, shares))
        covariance = weighted_gram(centred, shares)
        # This ridge shrinks a lone column's slope by the share that passes. It shrinks more where
        # the donors hardly vary, since their slope says little of a far row of the target.
        odds = passed[positions] / (1 - passed[positions])
        ridges = tilt.ridge + odds * covariance.diagonal().clip(min=1)
        inverse = np.asarray(np.linalg.inv(covariance + np.diag(ridges)), dtype=np.float64)
        forms = [quadratic_forms(inverse, centred[:, block]) for block in blocks(len(shares))]
        leverage = (shares * np.concatenate(forms)).clip(0, _MOST_LEVERAGE)
        return cls(tilt, positions, inverse, leverage)

    def explained(self, residuals: Floats) -> Floats:
        """Return the regression's prediction of some residuals in every row, shape (n,)."""
        donors, shares = self.tilt.donors, self.tilt.shares
        strata = donors.strata
        own = residuals[donors.rows]
        centred = own - strata.at_rows(strata.means(own, shares))
        weighted = donors.in_sample(shares * centred)
        fitted = self._solved(donors.columns.totals(weighted))
        # A donor's own residual pulls the regression towards it.
        left = centred - fitted[donors.rows]
        fitted[donors.rows] -= left * (1 / np.sqrt(1 - self.leverage) - 1)
        return fitted * donors.inside

    def bias_weights(self) -> Floats:
        """Return weights, shape (n,), whose total of the residuals is due to the imbalance left."""
        tilt = self.tilt
        direction = self._solved(tilt.imbalances)
        return direction * tilt.donors.in_sample(tilt.donors.total * tilt.shares)

    def _solved(self, products: Floats) -> Floats:
        """Return the regression's prediction, given its response's products with all columns."""
        donors = self.tilt.donors
        strata, stratum = donors.strata, donors.sample.stratum
        slopes = np.zeros(len(products))
        slopes[self.positions] = self.inverse @ products[self.positions]
        values = donors.columns.combination(slopes)
        # The tilt moves no weight between strata, so it removes nothing of their means.
        means = strata.means(values[donors.rows], self.tilt.shares)
        if stratum is None:
            return values - means
        return values - totals_by(strata.numbers, means, stratum.max() + 1)[stratum]


def _shares_passed(tilt: Tilt) -> Floats:
    """Return the share of each column's chance imbalance that the tolerance lets through.

    A mean that is inside the tolerance here may be held at it in the next sample, and the reverse.
    """
    donors, sample = tilt.donors, tilt.donors.sample
    is_focal = sample.focal(sample.arm[donors.rows[0]]) & donors.inside
    focal_size = effective_size(sample.mass[is_focal]) if is_focal.any() else np.inf
    chance = np.sqrt(1 / effective_size(donors.base) + 1 / focal_size)
    # About the imbalance if this column alone were let go, less what chance adds to that.
    unheld = (np.abs(tilt.imbalances) + tilt.slopes) / chance
    expected = np.sqrt((unheld**2 - 1).clip(min=0))
    return _sd_of_clipped(expected, tilt.tolerances / chance)


def _sd_of_clipped(mean: Floats, limit: Floats) -> Floats:
    """Return the sd of a normal variable with unit variance, once it is clipped to ±limit."""
    low, high = np.clip([-limit - mean, limit - mean], -_FAR, _FAR)
    below, above = ndtr(low), ndtr(-high)
    at_low, at_high = (np.exp(-(end**2) / 2) / np.sqrt(2 * np.pi) for end in (low, high))
    first = low * below + high * above + at_low - at_high
    second = low**2 * below + high**2 * above + (1 - below - above) + low * at_low - high * at_high
    return np.sqrt((second - first**2).clip(min=0))
