"""Weighted least squares and logistic regression that ignore units and collinearity."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.errors import FitError

# A combination of standardised columns that varies less than this counts as collinear.
_RANK_TOLERANCE = 1e-7
_CONSTANT_TOLERANCE = 4 * np.finfo(np.float64).eps
# Convergence is judged on the gain in log-likelihood per row. That gain also vanishes when a
# rare category separates and its coefficient never settles.
_GAIN_TOLERANCE = 1e-14
# Keeps the Hessian invertible under separation, without moving the optimum.
_DAMPING = 1e-15
# With an outlier in the design, the loss is only this precise.
_LOSS_ROUNDING = 1e-9
_MAX_STEPS = 200
_MAX_HALVINGS = 60


@dataclass(frozen=True)
class LinearPredictor:
    """A fitted model: ``intercept + (design - origin) @ slopes``."""

    origin: Floats
    slopes: Floats
    intercept: float
    num_parameters: int

    def __call__(self, design: Floats) -> Floats:
        """Return the linear predictor, shape (n,), for a design of shape (n, p)."""
        return self.intercept + (design - self.origin) @ self.slopes


@dataclass(frozen=True)
class _Basis:
    """An intercept and the design's independent directions, orthonormal under the weights."""

    columns: Floats
    origin: Floats
    mean: Floats
    rotation: Floats

    def predictor(self, coefficients: Floats) -> LinearPredictor:
        slopes = self.rotation @ coefficients[1:]
        intercept = float(coefficients[0] - self.mean @ slopes)
        return LinearPredictor(self.origin, slopes, intercept, len(coefficients))


def fit_linear(design: Floats, response: Floats, counts: Ints) -> LinearPredictor:
    """Fit least squares with an intercept.

    Parameters
    ----------
    design : ndarray of shape (n, p)
        Constant columns get slope zero; collinear ones share theirs.
    response : ndarray of shape (n,)
    counts : ndarray of shape (n,)
        Copies of each row, at least one.

    Returns
    -------
    LinearPredictor
    """
    shares = counts / counts.sum()
    basis = _orthonormal_basis(design, shares)
    # Measured from one of its values, a large or constant response loses nothing to rounding.
    coefficients = (shares * (response - response[0])) @ basis.columns
    coefficients[0] += response[0]
    return basis.predictor(coefficients)


def fit_logistic(
    design: Floats, response: Floats, counts: Ints, start: Floats | None = None
) -> LinearPredictor:
    """Fit unpenalised logistic regression with an intercept, by Newton's method.

    Parameters
    ----------
    design : ndarray of shape (n, p)
        Constant columns get slope zero; collinear ones share theirs.
    response : ndarray of shape (n,)
        Zeros and ones.
    counts : ndarray of shape (n,)
        Copies of each row, at least one.
    start : ndarray of shape (n,), optional
        Logits from a similar fit, to save steps.

    Returns
    -------
    LinearPredictor
        Gives logits. Rows that separate get large finite ones.
    """
    shares = counts / counts.sum()
    basis = _orthonormal_basis(design, shares)
    columns = basis.columns
    damping = _DAMPING * np.eye(columns.shape[1])
    sign = 1 - 2 * response

    def evaluate(coefficients: Floats) -> tuple[float, Floats]:
        against = sign * (columns @ coefficients)
        loss = np.maximum(against, 0) + np.log1p(np.exp(-np.abs(against)))
        return float(shares @ loss), expit(against)

    coefficients = np.zeros(columns.shape[1]) if start is None else (shares * start) @ columns
    loss, miss = evaluate(coefficients)
    for _ in range(_MAX_STEPS):
        gradient = (shares * sign * miss) @ columns
        scaled = columns * np.sqrt(shares * miss * (1 - miss))[:, None]
        step = np.linalg.solve(scaled.T @ scaled + damping, gradient)
        if abs(gradient @ step) < _GAIN_TOLERANCE:
            return basis.predictor(coefficients - step)
        for _ in range(_MAX_HALVINGS):
            new_loss, miss = evaluate(coefficients - step)
            if new_loss <= loss + _LOSS_ROUNDING:
                break
            step /= 2
        coefficients, loss = coefficients - step, new_loss
    raise FitError("a logistic regression did not converge")


def _orthonormal_basis(design: Floats, shares: Floats) -> _Basis:
    # Measured from the first row, a constant column is exactly zero and an offset costs nothing.
    origin = design[0].copy()
    centred = np.subtract(design, origin, order="F")
    mean = shares @ centred
    centred -= mean

    # QR, not the Gram matrix, which would lose terms such as the cube of a calendar year.
    triangle = np.asarray(np.linalg.qr(centred * np.sqrt(shares)[:, None], mode="r"))
    spread = np.hypot.reduce(triangle, axis=0, initial=0.0)
    varies = spread > _CONSTANT_TOLERANCE * np.abs(origin)
    _, strength, directions = np.linalg.svd(
        triangle[:, varies] / spread[varies], full_matrices=False
    )
    independent = strength > _RANK_TOLERANCE
    rotation = np.zeros((design.shape[1], int(independent.sum())))
    rotation[varies] = directions[independent].T / strength[independent] / spread[varies, None]

    columns = np.ones((len(design), 1 + rotation.shape[1]), order="F")
    np.matmul(rotation.T, centred.T, out=columns[:, 1:].T)
    return _Basis(columns, origin, mean, rotation)
