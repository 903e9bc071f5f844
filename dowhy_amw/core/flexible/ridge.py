"""Ridge regression on any basis, and the linear part of the stack."""

from functools import partial

import numpy as np

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.flexible.folds import Fold, Path, Predictor, Rows, Strengths, unchanged
from dowhy_amw.core.flexible.losses import Loss
from dowhy_amw.core.regression.basis import blocks

# Coefficients from this many rows are precise enough for the trees to finish.
MOST_ROWS = 250_000
_NEWTON_STEPS = 8
# A Newton step that gains less log-likelihood than this is the last.
_SMALL_GAIN = 2.0
_LONGEST_STEP = 4.0
_PENALTIES = np.geomspace(1e4, 1e-2, 13)
# The arm's own column is all but free, and its products are expected to be small.
_ARM_SCALE, _PRODUCT_SCALE = 30.0, 0.25


def equations(columns: Floats, residuals: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the weighted products of some columns, and their products with weighted residuals."""
    products, moments = np.zeros((len(columns), len(columns))), np.zeros(len(columns))
    for block in blocks(len(weights)):
        part = columns[:, block].astype(np.float64)
        moments += part @ residuals[block]
        part *= np.sqrt(weights[block])
        products += part @ part.T
    return products, moments


def fitted_equations(
    columns: Floats, rows: Rows, loss: Loss, penalty: float
) -> tuple[Floats, Floats]:
    """Return the normal equations of the loss near its penalised optimum."""
    coefficients, predicted = np.zeros(len(columns)), rows.start
    for _ in range(_NEWTON_STEPS):
        products, moments = equations(columns, *loss.newton(rows.response, rows.weight, predicted))
        moments += products @ coefficients
        if loss.is_quadratic:
            break
        step = solved(products, moments, penalty) - coefficients
        if step @ products @ step < _SMALL_GAIN:
            break
        change = step.astype(np.float32) @ columns
        # A full step can overshoot where events are rare.
        length = (
            min(1.0, _LONGEST_STEP / np.quantile(np.abs(change), 0.99)) if change.any() else 1.0
        )
        coefficients, predicted = coefficients + length * step, predicted + length * change
    return products, moments


def solved(products: Floats, moments: Floats, penalty: float) -> Floats:
    """Return the ridge's coefficients."""
    return np.asarray(np.linalg.solve(products + penalty * np.eye(len(moments)), moments))


def along_penalties(products: Floats, moments: Floats, penalties: Floats) -> Floats:
    """Return zero, and then the coefficients under each penalty."""
    strength, directions = np.linalg.eigh(products)
    path = moments @ directions / (strength.clip(min=0) + penalties[:, None]) @ directions.T
    return np.vstack([np.zeros(len(moments)), path])


class RidgePath(Path):
    """The fits of one basis under falling penalties."""

    _coefficients: Floats

    def _basis(self, x: Floats) -> Floats:
        raise NotImplementedError

    def _fit(self, fold: Fold, penalties: Floats, usual: float, most_rows: int) -> None:
        rows = fold.train.first(most_rows)
        found = fitted_equations(self._basis(rows.x), rows, fold.loss, usual)
        self._coefficients = along_penalties(*found, penalties)
        self.losses = fold.held_loss(fold.judges.combined(self._basis, self._coefficients))

    def fitted(self, fold: Fold, step: int) -> Predictor:
        """See `Path`."""
        if not step:
            return unchanged
        return partial(Rows.combined, basis=self._basis, coefficients=self._coefficients[step])


class Linear(RidgePath):
    """A line in each column, which in an outcome model may differ between the arms."""

    def __init__(self, fold: Fold, useful: Strengths, last: int | None) -> None:
        self._has_arm, self._width = fold.has_arm, len(fold.train.x)
        self._fit(fold, _PENALTIES, usual=max(1.0, self._width / 4), most_rows=MOST_ROWS)

    def strengths(self, step: int) -> Strengths:
        """See `Path`."""
        slopes = self._coefficients[step, 1 : 1 + self._width - self._has_arm]
        return {(j,): float(slope**2) for j, slope in enumerate(slopes)}

    def _basis(self, x: Floats) -> Floats:
        if not self._has_arm:
            return _with_constant(x)
        arm = x[-1:]
        return _with_constant(x[:-1], _ARM_SCALE * arm, x[:-1] * (_PRODUCT_SCALE * arm))


def _with_constant(*columns: Floats) -> Floats:
    return np.vstack(
        [np.full_like(columns[0], _ARM_SCALE, shape=(1, columns[0].shape[1])), *columns]
    )
