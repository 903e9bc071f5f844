"""Weighted least squares and logistic regression, with two classes or more."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack
from scipy.special import log_softmax

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.regression.basis import (
    blocks,
    gram,
    is_well_conditioned,
    normal_equations,
    orthonormal_basis,
    pick,
)
from dowhy_amw.core.regression.projection import Columns
from dowhy_amw.core.regression.rare_labels import SEPARATED, RareLabels

# Convergence is judged on the gain in log-likelihood per row. That gain also vanishes when a
# rare category separates and its coefficient never settles.
GAIN_TOLERANCE = 1e-14
# An updated Hessian's last step is less precise. It is kept while each step gains this many
# times less than the one before.
_GAIN_TOLERANCE_IF_UPDATED, _FAST_GAIN = 1e-18, 3
# Keeps the Hessian invertible under separation, without moving the optimum.
_DAMPING = 1e-15
# With an outlier in the design, the loss is only this precise.
LOSS_ROUNDING = 1e-9
# Above this, log(1 + exp(z)) is z to the last digit.
_LINEAR_FROM = 40.0
_ROWS_TO_JUDGE = 20_000
# Of a Gram matrix's largest eigenvalue, a share below the first is zero and above the second not.
_SURELY_ZERO, _SURELY_NOT = 1e-15, 1e-6
_PILOT_STRIDE = 16
_PILOT_STEPS = 5
_PILOT_ROWS_PER_CLASS = 50
_PILOT_ROWS_PER_COEFFICIENT = 10
_WIDE = 24
MAX_STEPS = 200
MAX_HALVINGS = 60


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
        warm, extreme = self.starting_from(logits), np.abs(logits[0, rows]) > SEPARATED / 2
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
            if is_well_conditioned(gram(pick(self.basis, rows[::stride]), mass[::stride])):
                return self.whole
        return Columns(orthonormal_basis(self.design, rows, mass))

    def open_columns(self, rows: Ints, mass: Floats) -> Columns | None:
        """Return a constant, and the combinations of columns that are zero in all these rows."""
        strength, directions = np.linalg.eigh(gram(pick(self.basis, rows), mass))
        num_open = int(np.count_nonzero(strength < _SURELY_NOT * strength[-1]))
        if num_open and strength[num_open - 1] > _SURELY_ZERO * strength[-1]:
            num_open = self.rank - len(orthonormal_basis(self.design, rows, mass))
        if num_open <= 0:
            return None
        directions = directions[:, :num_open]
        return Columns(np.vstack([self.basis[0], directions.T @ self.basis]))

    def _equations(
        self, rows: Ints, mass: Floats, response: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return a basis that suits these rows, and their normal equations in it, per row."""
        basis, shares = self.basis, mass / mass.sum()
        products, moments = normal_equations(basis, rows, shares, response)
        if is_well_conditioned(products):
            return basis, products, moments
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
        basis, products, moments = self._equations(rows, mass, response - response[0])
        coefficients = _solve(products, moments)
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
        basis, own = self.basis, pick(self.basis, rows)
        start = self.start
        if start is None:
            start = _pilot(own, shares, classes, num_classes)
        stiffness, num_open = None, 0
        if self.rare is not None:
            move, stiffness, num_open = self.rare.settle(rows, classes)
            start = start + move
        state = _derivatives(own, shares, classes, start)
        if stiffness is not None and is_well_conditioned(state[2] + stiffness):
            return _newton(own, shares, classes, start, state, stiffness, True) @ basis, len(
                basis
            ) - num_open
        # A sound Hessian shows that the basis suits these rows, which saves a pass over them.
        if not is_well_conditioned(state[2]) and not is_well_conditioned(gram(own, shares)):
            logits = start @ own
            basis = orthonormal_basis(self.design, rows, mass)
            own = pick(basis, rows)
            start = (shares * logits) @ own.T
            state = _derivatives(own, shares, classes, start)
        return _newton(
            own, shares, classes, start, state, 0.0, self.start is not None
        ) @ basis, len(basis)


def log_probabilities(logits: Floats) -> Floats:
    """Return each class's log probability, shape (classes, n), from logits against class zero."""
    return np.asarray(log_softmax(np.vstack([np.zeros(logits.shape[1]), logits]), axis=0))


def information(columns: Floats, weights: Floats, probabilities: Floats) -> Floats:
    """Return the logistic Hessian, given the probabilities of every class but the first."""
    size, width = len(probabilities), len(columns)
    hessian = np.empty((size, width, size, width))
    for i in range(size):
        for j in range(i + 1):
            covariance = probabilities[i] * ((i == j) - probabilities[j])
            hessian[i, :, j] = hessian[j, :, i] = gram(columns, weights * covariance)
    return hessian.reshape(size * width, size * width)


_State = tuple[float, Floats, Floats]


def _pilot(columns: Floats, shares: Floats, classes: Ints, num_classes: int) -> Floats:
    """Return a start from a few steps on part of the rows, or zero if that part cannot tell."""
    zero = coefficients = np.zeros((num_classes - 1, len(columns)))
    some = slice(None, None, _PILOT_STRIDE)
    if np.bincount(classes[some], minlength=num_classes).min() < (
        _PILOT_ROWS_PER_CLASS + _PILOT_ROWS_PER_COEFFICIENT * len(columns)
    ):
        return zero
    part = np.ascontiguousarray(columns[:, some]), shares[some] / shares[some].sum(), classes[some]
    last_loss = np.inf
    for _ in range(_PILOT_STEPS):
        loss, gradient, hessian = _derivatives(*part, coefficients)
        if loss > last_loss + LOSS_ROUNDING or not is_well_conditioned(hessian):
            return zero
        last_loss, coefficients = loss, coefficients - _solve(hessian, gradient).reshape(zero.shape)
    return coefficients


def _newton(
    columns: Floats,
    shares: Floats,
    classes: Ints,
    coefficients: Floats,
    state: _State,
    stiffness: Floats | float = 0.0,
    is_near: bool = False,
) -> Floats:
    """Return the optimum. Near it, a wide Hessian is updated as in BFGS while that gains fast."""
    may_update = is_near and len(coefficients) == 1 and len(columns) >= _WIDE
    (loss, gradient, hessian), last_gain, is_exact = state, np.inf, True
    for _ in range(MAX_STEPS):
        if is_exact:
            hessian += stiffness
            hessian.flat[:: len(hessian) + 1] += _DAMPING
        step = _solve(hessian, gradient)
        gain = abs(float(gradient @ step))
        if gain < (GAIN_TOLERANCE if is_exact else _GAIN_TOLERANCE_IF_UPDATED):
            return coefficients - step.reshape(coefficients.shape)
        is_exact = not may_update or gain > last_gain / _FAST_GAIN
        for _ in range(MAX_HALVINGS):
            moved = coefficients - step.reshape(coefficients.shape)
            if is_exact:
                state = _derivatives(columns, shares, classes, moved)
            else:
                state = *_loss_and_gradient(columns, shares, classes, moved)[:2], hessian
            if state[0] <= loss + LOSS_ROUNDING:
                break
            step /= 2
            is_exact = True
        if not is_exact and (change := gradient - state[1]) @ step > 0:
            bent = hessian @ step
            hessian += np.outer(change, change / (change @ step)) - np.outer(
                bent, bent / (bent @ step)
            )
        coefficients, (loss, gradient, hessian), last_gain = moved, state, gain
    # Under complete separation the damping slows the last gains, which no longer matter.
    if last_gain < LOSS_ROUNDING:
        return coefficients
    raise FitError("a logistic regression did not converge")


def _derivatives(columns: Floats, shares: Floats, classes: Ints, coefficients: Floats) -> _State:
    """Return the loss, its gradient and its Hessian."""
    of_block = _two_classes if len(coefficients) == 1 else _many_classes
    parts = (
        of_block(columns[:, block], shares[block], classes[block], coefficients)
        for block in blocks(len(shares))
    )
    loss, gradient, hessian = next(parts)
    for more in parts:
        loss, gradient, hessian = loss + more[0], gradient + more[1], hessian + more[2]
    return loss, gradient, hessian


def _two_classes(columns: Floats, shares: Floats, classes: Ints, coefficients: Floats) -> _State:
    loss, gradient, curvature = _loss_and_gradient(columns, shares, classes, coefficients)
    if len(columns) < _WIDE:
        return loss, gradient, (columns * curvature) @ columns.T
    # A matrix times its own transpose takes half the multiplications.
    scaled = columns * np.sqrt(curvature)
    return loss, gradient, scaled @ scaled.T


def _loss_and_gradient(
    columns: Floats, shares: Floats, classes: Ints, coefficients: Floats
) -> _State:
    """Return those for two classes, and each row's weight in the Hessian."""
    sign = 1.0 - 2.0 * classes
    against = sign * (coefficients[0] @ columns)
    capped = np.minimum(against, _LINEAR_FROM)
    odds = np.exp(capped)
    total = 1.0 + odds
    missed = shares * odds / total
    loss = shares @ (np.log(total) + (against - capped))
    return float(loss), columns @ (sign * missed), missed / total


def _many_classes(columns: Floats, shares: Floats, classes: Ints, coefficients: Floats) -> _State:
    logs = log_probabilities(coefficients @ columns)
    probabilities = np.exp(logs[1:])
    observed = classes == np.arange(1, len(logs))[:, None]
    loss = -shares @ logs[classes, np.arange(len(classes))]
    gradient = (shares * (probabilities - observed)) @ columns.T
    return float(loss), gradient.ravel(), information(columns, shares, probabilities)


def _solve(matrix: Floats, vector: Floats) -> Floats:
    *_, solution, singular = lapack.dgesv(matrix, vector)
    if singular:
        raise FitError("a regression's equations are singular")
    return np.asarray(solution)
