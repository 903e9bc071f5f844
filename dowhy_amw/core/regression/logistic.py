"""The logistic likelihood of two classes or more, on dense columns."""

import numpy as np
from scipy.special import log_softmax

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.regression.basis import blocks, is_well_conditioned, solve, weighted_gram
from dowhy_amw.core.regression.newton import LOSS_ROUNDING, Objective, Step, minimise
from dowhy_amw.core.regression.projection import Columns, Projection

# Convergence is judged on the gain in log-likelihood per row. That gain also vanishes when a
# rare category separates and its coefficient never settles.
GAIN_TOLERANCE = 1e-14
# From this many columns a Hessian costs much more than a gradient. Near the optimum it is then
# updated as in BFGS, which saves a fifth of the time of a bootstrap on 70 columns.
_WIDE = 24
# It is updated while each step gains this many times less than the one before.
_FAST_GAIN = 3
# An updated Hessian's last step is less precise.
_GAIN_TOLERANCE_IF_UPDATED = 1e-18
# Keeps the Hessian invertible under separation, without moving the optimum.
_DAMPING = 1e-15
# Above this, log(1 + exp(z)) is z to the last digit.
_LINEAR_FROM = 40.0
# A pilot takes so many steps on one row in so many. That saves a third of the time of a large fit.
_PILOT_STEPS = 5
_PILOT_STRIDE = 16

_Derivatives = tuple[float, Floats, Floats]


class LogisticLoss(Objective):
    """The mean negative log-likelihood. Coefficients have the shape (classes - 1, p).

    Parameters
    ----------
    columns : ndarray of shape (p, m)
    shares, classes : ndarray of shape (m,)
    start : ndarray of shape (classes - 1, p)

    Attributes
    ----------
    hessian : ndarray
    """

    def __init__(self, columns: Floats, shares: Floats, classes: Ints, start: Floats) -> None:
        self._columns = columns
        self._shares = shares
        self._classes = classes
        self._start = start
        self._loss, self._gradient, self.hessian = self._derivatives(start)
        self._stiffness: Floats | float = 0.0
        self._may_update = False
        self._is_exact = True
        self._change: Floats | None = None
        self._gain = np.inf

    def optimum(self, is_near: bool, stiffness: Floats | float = 0.0) -> Floats:
        """Return the fit. ``stiffness`` is added to the Hessian, to hold some directions still."""
        self._stiffness = stiffness
        self._may_update = is_near and len(self._start) == 1 and len(self._columns) >= _WIDE
        return minimise(self, self._start, self._loss, "a logistic regression")

    def move_to(self, coefficients: Floats) -> float:
        # There is no change at hand if the last one was halved, which shows a poor Hessian.
        change, self._change = self._change, None
        if self._is_exact or change is None:
            self._is_exact = True
            self._loss, self._gradient, self.hessian = self._derivatives(coefficients)
            return self._loss
        before = self._gradient
        self._loss, self._gradient, _ = _two_class_gradient(
            self._columns, self._shares, self._classes, coefficients
        )
        self._update_hessian(change, before - self._gradient)
        return self._loss

    def step(self) -> Step:
        if self._is_exact:
            self.hessian += self._stiffness
            self.hessian.flat[:: len(self.hessian) + 1] += _DAMPING
        self._change = solve(self.hessian, self._gradient)
        gain = abs(float(self._gradient @ self._change))
        is_last = gain < (GAIN_TOLERANCE if self._is_exact else _GAIN_TOLERANCE_IF_UPDATED)
        self._is_exact = not self._may_update or gain > self._gain / _FAST_GAIN
        self._gain = gain
        return Step(self._change.reshape(self._start.shape), is_last)

    def is_good_enough(self) -> bool:
        """Under complete separation the damping slows the last gains, which no longer matter."""
        return self._gain < LOSS_ROUNDING

    def _update_hessian(self, change: Floats, of_gradient: Floats) -> None:
        curvature = of_gradient @ change
        if curvature > 0:
            expected = self.hessian @ change
            seen = np.outer(of_gradient, of_gradient / curvature)
            self.hessian += seen - np.outer(expected, expected / (expected @ change))

    def _derivatives(self, coefficients: Floats) -> _Derivatives:
        of_block = _two_classes if len(coefficients) == 1 else _many_classes
        parts = (
            of_block(self._columns[:, rows], self._shares[rows], self._classes[rows], coefficients)
            for rows in blocks(len(self._shares))
        )
        loss, gradient, hessian = next(parts)
        for more_loss, more_gradient, more_hessian in parts:
            loss += more_loss
            gradient += more_gradient
            hessian += more_hessian
        return loss, gradient, hessian


def pilot_start(columns: Floats, shares: Floats, classes: Ints, num_classes: int) -> Floats:
    """Return a start from a few steps on part of the rows, or zero if that part cannot tell."""
    zero = np.zeros((num_classes - 1, len(columns)))
    some = slice(None, None, _PILOT_STRIDE)
    if np.bincount(classes[some], minlength=num_classes).min() < 50 + 10 * len(columns):
        return zero
    part = np.ascontiguousarray(columns[:, some])
    objective = LogisticLoss(part, shares[some] / shares[some].sum(), classes[some], zero)
    coefficients = zero
    last_loss = np.inf
    for _ in range(_PILOT_STEPS):
        loss = objective.move_to(coefficients)
        if loss > last_loss + LOSS_ROUNDING or not is_well_conditioned(objective.hessian):
            return zero
        last_loss = loss
        coefficients = coefficients - objective.step().change
    return coefficients


def log_probabilities(logits: Floats) -> Floats:
    """Return each class's log probability, shape (classes, n), from logits against class zero."""
    return log_softmax(np.vstack([np.zeros(logits.shape[1]), logits]), axis=0)


def information(columns: Floats, weights: Floats, probabilities: Floats) -> Floats:
    """Return the logistic Hessian, given the probabilities of every class but the first."""
    size, width = len(probabilities), len(columns)
    hessian = np.empty((size, width, size, width))
    for i in range(size):
        for j in range(i + 1):
            covariance = probabilities[i] * ((i == j) - probabilities[j])
            hessian[i, :, j] = hessian[j, :, i] = weighted_gram(columns, weights * covariance)
    return hessian.reshape(size * width, size * width)


def logistic_influence(
    columns: Columns, mass: Floats, events: Bools, chance: Floats, gradient: Floats
) -> Floats:
    """Return each row's influence, through a logistic fit, on a total of this slope in logits."""
    fit = Projection(columns, np.arange(len(mass)), mass * chance * (1 - chance))
    return mass * (events - chance) * fit.passed_back(gradient)


def _two_classes(
    columns: Floats, shares: Floats, classes: Ints, coefficients: Floats
) -> _Derivatives:
    loss, gradient, curvature = _two_class_gradient(columns, shares, classes, coefficients)
    if len(columns) < _WIDE:
        return loss, gradient, (columns * curvature) @ columns.T
    # A matrix times its own transpose takes half the multiplications.
    scaled = columns * np.sqrt(curvature)
    return loss, gradient, scaled @ scaled.T


def _two_class_gradient(
    columns: Floats, shares: Floats, classes: Ints, coefficients: Floats
) -> _Derivatives:
    """Return the loss and its gradient, and each row's weight in the Hessian."""
    sign = 1.0 - 2.0 * classes
    against = sign * (coefficients[0] @ columns)
    capped = np.minimum(against, _LINEAR_FROM)
    odds = np.exp(capped)
    total = 1.0 + odds
    missed = shares * odds / total
    loss = shares @ (np.log(total) + (against - capped))
    return float(loss), columns @ (sign * missed), missed / total


def _many_classes(
    columns: Floats, shares: Floats, classes: Ints, coefficients: Floats
) -> _Derivatives:
    logs = log_probabilities(coefficients @ columns)
    probabilities = np.exp(logs[1:])
    observed = classes == np.arange(1, len(logs))[:, None]
    loss = -shares @ logs[classes, np.arange(len(classes))]
    gradient = (shares * (probabilities - observed)) @ columns.T
    return float(loss), gradient.ravel(), information(columns, shares, probabilities)
