"""Weighted least squares and logistic regression, with two classes or more."""

from dataclasses import dataclass, replace

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.regression.basis import (
    is_well_conditioned,
    normal_equations,
    orthonormal_basis,
    pick,
    solve,
    weighted_gram,
)
from dowhy_amw.core.regression.logistic import LogisticLoss, pilot_start
from dowhy_amw.core.regression.projection import Columns
from dowhy_amw.core.regression.rare_labels import SEPARATED, RareLabels

_ROWS_TO_JUDGE = 20_000
# Of a Gram matrix's largest eigenvalue, a share below the first is zero and above the second not.
_SURELY_ZERO, _SURELY_NOT = 1e-15, 1e-6


@dataclass(frozen=True, eq=False)
class Regression:
    """A design, prepared once for fits on any of its rows. Every fit has an intercept.

    Attributes
    ----------
    design : ndarray of shape (n, p)
    basis : ndarray of shape (rank, n)
        Orthonormal over all rows.
    start : ndarray of shape (classes - 1, rank), or None
        Where logistic fits begin, in that basis.
    rare : RareLabels or None
        Found once there is a start, since only resamples repay the search.
    """

    design: Floats
    basis: Floats
    start: Floats | None = None
    rare: RareLabels | None = None

    @classmethod
    def of(cls, design: Floats) -> "Regression":
        """Prepare a design of shape (n, p)."""
        size = len(design)
        return cls(design, orthonormal_basis(design, np.arange(size), np.ones(size)))

    def starting_from(self, logits: Floats) -> "Regression":
        """Return a copy whose logistic fits begin near ``logits``, shape (classes - 1, n)."""
        rare = RareLabels.of(self.design, self.basis) if len(logits) == 1 else None
        return replace(self, start=logits @ self.basis.T / logits.shape[1], rare=rare)

    def starting_from_fit(self, rows: Ints, mass: Floats, classes: Ints) -> "Regression":
        """Return a copy whose logistic fits begin at that of these rows, where that is safe.

        It is not if they separate other than by a label: every resample would stop at that fit.
        """
        logits, _ = self.logistic(rows, mass, classes)
        warm = self.starting_from(logits)
        extreme = np.abs(logits[0, rows]) > SEPARATED / 2
        if warm.rare is not None:
            extreme &= ~warm.rare.separated_rows(rows, classes)
        return self if extreme.any() else warm

    @property
    def rank(self) -> int:
        """The number of coefficients that all rows determine."""
        return len(self.basis)

    @property
    def whole(self) -> Columns:
        """The basis, as columns."""
        return Columns(self.basis)

    def columns(self, rows: Ints, mass: Floats) -> Columns:
        """Return columns in which a fit on these rows is precise."""
        # A part of many rows nearly always settles it.
        for stride in dict.fromkeys([1 + len(rows) // _ROWS_TO_JUDGE, 1]):
            if is_well_conditioned(weighted_gram(pick(self.basis, rows[::stride]), mass[::stride])):
                return self.whole
        return Columns(orthonormal_basis(self.design, rows, mass))

    def open_columns(self, rows: Ints, mass: Floats) -> Columns | None:
        """Return a constant, and the combinations of columns that are zero in all these rows."""
        eigenvalues, directions = np.linalg.eigh(weighted_gram(pick(self.basis, rows), mass))
        num_open = int(np.count_nonzero(eigenvalues < _SURELY_NOT * eigenvalues[-1]))
        if num_open and eigenvalues[num_open - 1] > _SURELY_ZERO * eigenvalues[-1]:
            num_open = self.rank - len(orthonormal_basis(self.design, rows, mass))
        if num_open <= 0:
            return None
        directions = directions[:, :num_open]
        return Columns(np.vstack([self.basis[0], directions.T @ self.basis]))

    def _equations(
        self, rows: Ints, mass: Floats, response: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return a basis that suits these rows, and their normal equations in it, per row."""
        basis = self.basis
        shares = mass / mass.sum()
        gram, moments = normal_equations(basis, rows, shares, response)
        if is_well_conditioned(gram):
            return basis, gram, moments
        basis = orthonormal_basis(self.design, rows, mass)
        return basis, *normal_equations(basis, rows, shares, response)

    def linear(self, rows: Ints, mass: Floats, response: Floats) -> tuple[Floats, int]:
        """Fit least squares.

        Parameters
        ----------
        rows, mass, response : ndarray of shape (m,)
            The rows to fit on, in rising order, their weights, and their values.

        Returns
        -------
        predictions : ndarray of shape (n,)
        rank : int
            The number of coefficients that the rows determine.
        """
        # Measured from one of its values, a large or constant response loses nothing to rounding.
        basis, gram, moments = self._equations(rows, mass, response - response[0])
        coefficients = solve(gram, moments)
        coefficients[0] += response[0]
        return coefficients @ basis, len(basis)

    def logistic(
        self, rows: Ints, mass: Floats, classes: Ints, num_classes: int = 2
    ) -> tuple[Floats, int]:
        """Fit unpenalised logistic regression by Newton's method.

        Parameters
        ----------
        rows, mass, classes : ndarray of shape (m,)
            The rows to fit on, in rising order, their weights, and their classes from zero.
        num_classes : int

        Returns
        -------
        logits : ndarray of shape (num_classes - 1, n)
            Against class zero. Rows that separate get large finite ones.
        rank : int
        """
        shares = mass / mass.sum()
        basis = self.basis
        columns = pick(basis, rows)
        start = (
            pilot_start(columns, shares, classes, num_classes) if self.start is None else self.start
        )
        stiffness, num_open = None, 0
        if self.rare is not None:
            move, stiffness, num_open = self.rare.settle(rows, classes)
            start = start + move
        loss = LogisticLoss(columns, shares, classes, start)
        if stiffness is not None and is_well_conditioned(loss.hessian + stiffness):
            return loss.optimum(is_near=True, stiffness=stiffness) @ basis, len(basis) - num_open

        # A sound Hessian shows that the basis suits these rows, which saves a pass over them.
        if not (
            is_well_conditioned(loss.hessian) or is_well_conditioned(weighted_gram(columns, shares))
        ):
            logits = start @ columns
            basis = orthonormal_basis(self.design, rows, mass)
            columns = pick(basis, rows)
            loss = LogisticLoss(columns, shares, classes, (shares * logits) @ columns.T)
        return loss.optimum(is_near=self.start is not None) @ basis, len(basis)
