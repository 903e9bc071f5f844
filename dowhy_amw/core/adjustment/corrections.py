"""Fits to an outcome model's residuals, which are added to its predictions."""

from abc import ABC, abstractmethod
from typing import ClassVar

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
    follows_adjustment : bool
        Whether it is a last step, which comes after any kind of adjustment.
    """

    follows_adjustment: ClassVar[bool] = False
    rows: Ints
    values: Floats
    residuals: Floats

    @abstractmethod
    def row_weights(self, gradient: Floats) -> Floats:
        """Return the slope of ``gradient @ values`` in each of the given residuals."""

    @abstractmethod
    def leverage(self) -> Floats:
        """Return the weight of each fitted row in its own value."""

    def slope_before(self, slope: Floats) -> Floats:
        """Turn a total's slope in the corrected predictions into its slope in the earlier ones."""
        before = slope.copy()
        before[self.rows] -= self.row_weights(slope)
        return before


class LeastSquares(Correction):
    """A weighted regression of some rows' residuals on columns."""

    def __init__(self, columns: Columns, rows: Ints, mass: Floats, residuals: Floats) -> None:
        self._fit = Projection(columns, rows, mass)
        self.rows = rows
        self.values = columns.at(self._fit.coefficients(residuals))
        self.residuals = residuals - self.values[rows]

    def row_weights(self, gradient: Floats) -> Floats:
        return self._fit.weights * self._fit.passed_back(gradient)

    def leverage(self) -> Floats:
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
        The position of one of the arm's own rows, where the correction is zero.
    """

    follows_adjustment = True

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
        reached = self._fit.fitted_columns.totals(super().row_weights(at_anchor))
        return bool(np.allclose(reached, self._fit.columns.totals(at_anchor), atol=1e-6))

    def row_weights(self, gradient: Floats) -> Floats:
        moved = gradient.copy()
        moved[self._anchor] -= gradient.sum()
        return super().row_weights(moved)


class LinesByStratum(Correction):
    """A line in the score for each stratum that has enough donors."""

    def __init__(
        self, stratum: Ints, score: Floats, rows: Ints, mass: Floats, residuals: Floats
    ) -> None:
        self.rows = rows
        self._mass = mass
        self._stratum = stratum
        fitted_stratum = stratum[rows]

        def by_stratum(values: Floats | None) -> Floats:
            return np.asarray(np.bincount(fitted_stratum, values, stratum.max() + 1))

        # An infinite size or spread gives a stratum no level or no slope.
        size = np.where(by_stratum(None) >= FEW_DONORS, by_stratum(mass), np.inf)
        centred = score - (by_stratum(mass * score[rows]) / size)[stratum]
        squares = by_stratum(mass * centred[rows] ** 2)
        squares[~(squares > size * TIE_TOLERANCE**2)] = np.inf
        # In each stratum these two are orthonormal over its donors.
        self._basis = np.array([1 / np.sqrt(size)[stratum], centred / np.sqrt(squares)[stratum]])

        weighted = np.zeros(len(stratum))
        weighted[rows] = mass * residuals
        self.values = self._projected(weighted)
        self.residuals = residuals - self.values[rows]

    def row_weights(self, gradient: Floats) -> Floats:
        return self._mass * self._projected(gradient)[self.rows]

    def leverage(self) -> Floats:
        return self._mass * (self._basis[:, self.rows] ** 2).sum(axis=0)

    def significance(self) -> float:
        """Return the p-value for a slope of zero in every stratum, whatever the noise's spread."""
        loadings = self._mass * self._basis[1, self.rows]
        fitted_stratum = self._stratum[self.rows]
        slopes = np.bincount(fitted_stratum, loadings * self.values[self.rows])
        variances = np.bincount(fitted_stratum, (loadings * self.residuals) ** 2)
        has_slope = variances > 0
        if not has_slope.any():
            return 1.0
        chi_squared = (slopes[has_slope] ** 2 / variances[has_slope]).sum()
        return float(chdtrc(has_slope.sum(), chi_squared))

    def _projected(self, values: Floats) -> Floats:
        level, slope = (
            column * np.bincount(self._stratum, column * values)[self._stratum]
            for column in self._basis
        )
        return level + slope


class LinesByGroup(LinesByStratum):
    """The same for the groups whose effects are wanted."""

    follows_adjustment = True
