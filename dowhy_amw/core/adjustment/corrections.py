"""Fits to an outcome model's residuals, which are added to its predictions."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import chdtrc

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.matching.matcher import TIE_TOLERANCE
from dowhy_amw.core.regression.projection import Columns, Projection

# A stratum with fewer donors than this cannot have a mean or a slope of its own.
FEW_DONORS = 10


class Correction(ABC):
    """A fit that is linear in the residuals that it was given.

    Attributes
    ----------
    rows : ndarray of shape (m,)
        The positions of the rows that it was fitted on.
    values : ndarray of shape (n,)
        What it adds to each prediction.
    residuals : ndarray of shape (m,)
        What it leaves.
    """

    rows: Ints
    values: Floats
    residuals: Floats

    @abstractmethod
    def row_weights(self, gradient: Floats) -> Floats:
        """Return the slope of ``gradient @ values`` in each of the given residuals."""

    def leverage(self) -> Floats | float:
        """Return the weight of each fitted row in its own value."""
        return 0.0


class LeastSquares(Correction):
    """A weighted regression of some rows' residuals on columns."""

    def __init__(self, columns: Columns, rows: Ints, mass: Floats, residuals: Floats) -> None:
        self.rows, self._fit = rows, Projection(columns, rows, mass)
        self.values = columns.at(self._fit.coefficients(residuals))
        self.residuals = residuals - self.values[rows]

    def row_weights(self, gradient: Floats) -> Floats:
        """See `Correction`."""
        return self._fit.weights * self._fit.passed_back(gradient)

    def leverage(self) -> Floats | float:
        """See `Correction`."""
        return self._fit.leverage()


class FromOtherArm(LeastSquares):
    """The coefficients that an arm leaves open, such as those of labels it lacks.

    They are fitted on the other arm, beside a constant for the treatment's effect. So a row with
    such a label gets the average effect of that arm's other rows.

    Parameters
    ----------
    columns : Columns
        A constant, and what is zero in all of the arm's own rows.
    rows, mass, residuals : ndarray of shape (m,)
        The other arm's rows, and their outcomes less the predictions under this arm.
    anchor : int
        The position of one of the arm's own rows.
    """

    def __init__(
        self, columns: Columns, rows: Ints, mass: Floats, residuals: Floats, anchor: int
    ) -> None:
        effect = mass @ residuals / mass.sum()
        super().__init__(columns, rows, mass, residuals - effect)
        self._anchor = anchor
        self.values -= self.values[anchor]

    def is_identified(self) -> bool:
        """Say whether the constant can be told from the open coefficients."""
        at_anchor = np.zeros(len(self.values))
        at_anchor[self._anchor] = 1.0
        reached = self._fit.own.totals(super().row_weights(at_anchor))
        return bool(np.allclose(reached, self._fit.columns.totals(at_anchor), atol=1e-6))

    def row_weights(self, gradient: Floats) -> Floats:
        """See `Correction`."""
        moved = gradient.copy()
        moved[self._anchor] -= gradient.sum()
        return super().row_weights(moved)


class LinesByStratum(Correction):
    """A line in the score for each stratum that has enough donors."""

    def __init__(
        self, stratum: Ints, score: Floats, rows: Ints, mass: Floats, residuals: Floats
    ) -> None:
        self.rows, self._mass, self._stratum = rows, mass, stratum
        own, size = stratum[rows], stratum.max() + 1
        large = np.bincount(own, minlength=size) >= FEW_DONORS
        total = np.where(large, np.bincount(own, mass, size), np.inf)
        offset = score - (np.bincount(own, mass * score[rows], size) / total)[stratum]
        squares = np.bincount(own, mass * offset[rows] ** 2, size)
        squares[~(squares > total * TIE_TOLERANCE**2)] = np.inf
        # In each stratum these two are orthonormal over its donors.
        self._basis = np.array([1 / np.sqrt(total)[stratum], offset / np.sqrt(squares)[stratum]])
        weighted = np.zeros(len(stratum))
        weighted[rows] = mass * residuals
        self.values = self._projected(weighted)
        self.residuals = residuals - self.values[rows]

    def row_weights(self, gradient: Floats) -> Floats:
        """See `Correction`."""
        return self._mass * self._projected(gradient)[self.rows]

    def significance(self) -> float:
        """Return the p-value for a slope of zero in every stratum, whatever the noise's spread."""
        pulls = self._mass * self._basis[1, self.rows]
        own = self._stratum[self.rows]
        slopes = np.bincount(own, pulls * self.values[self.rows])
        variances = np.bincount(own, (pulls * self.residuals) ** 2)
        if not (has_slope := variances > 0).any():
            return 1.0
        return float(chdtrc(has_slope.sum(), (slopes[has_slope] ** 2 / variances[has_slope]).sum()))

    def leverage(self) -> Floats:
        """See `Correction`."""
        return np.asarray(self._mass * (self._basis[:, self.rows] ** 2).sum(axis=0))

    def _projected(self, values: Floats) -> Floats:
        level, slope = (
            b * np.bincount(self._stratum, b * values)[self._stratum] for b in self._basis
        )
        return np.asarray(level + slope)


class LinesByGroup(LinesByStratum):
    """The same for the groups whose effects are wanted, after all other corrections."""
