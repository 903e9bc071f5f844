"""Ridge regression on any basis, and the linear part of the stack."""

from abc import abstractmethod
from functools import partial

import numpy as np

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.flexible.folds import Fold, Path, Predictor, Rows, Strengths, unchanged
from dowhy_amw.core.flexible.losses import Loss
from dowhy_amw.core.regression.basis import blocks

_NEWTON_STEPS = 8
# A Newton step that gains less log-likelihood than this is the last.
_SMALL_GAIN = 2.0
# A full step can overshoot where events are rare, so few rows may move by more than this.
_LONGEST_STEP = 4.0


def weighted_equations(
    columns: Floats, gradient: Floats, weights: Floats, precision: type = np.float64
) -> tuple[Floats, Floats]:
    """Return some columns' weighted Gram matrix, and their products with weighted residuals."""
    gram = np.zeros((len(columns), len(columns)))
    moments = np.zeros(len(columns))
    for block in blocks(len(weights)):
        part: Floats = columns[:, block].astype(precision)
        moments += part @ gradient[block].astype(precision)
        part *= np.sqrt(weights[block]).astype(precision)
        gram += part @ part.T
    return gram, moments


def fitted_equations(
    columns: Floats, rows: Rows, loss: Loss, penalty: float
) -> tuple[Floats, Floats]:
    """Return the normal equations of the loss near its penalised optimum, which is near enough."""
    coefficients = np.zeros(len(columns))
    predicted = rows.start
    # Newton's method stops far short of single precision, which takes half the time.
    precision = np.float64 if loss.is_quadratic else np.float32
    gradient, curvature = loss.newton(rows.response, rows.weight, predicted)
    for _ in range(_NEWTON_STEPS):
        gram, moments = weighted_equations(columns, gradient, curvature, precision)
        moments += gram @ coefficients
        if loss.is_quadratic:
            break
        step = ridge_solution(gram, moments, penalty) - coefficients
        if step @ gram @ step < _SMALL_GAIN:
            break
        change = step.astype(np.float32) @ columns
        length = 1.0
        if np.abs(change).max() > _LONGEST_STEP:
            length = min(1.0, _LONGEST_STEP / np.quantile(np.abs(change), 0.99))
        coefficients = coefficients + length * step
        predicted = predicted + length * change
        gradient, curvature = loss.newton(rows.response, rows.weight, predicted)
        # The Gram matrix is nearly all the cost, and the last one can tell that no step is left.
        new_moments = columns @ gradient.astype(np.float32) + gram @ coefficients
        step = ridge_solution(gram, new_moments, penalty) - coefficients
        if step @ gram @ step < _SMALL_GAIN:
            return gram, new_moments
    return gram, moments


def ridge_solution(gram: Floats, moments: Floats, penalty: float) -> Floats:
    """Return the ridge's coefficients."""
    return np.asarray(np.linalg.solve(gram + penalty * np.eye(len(moments)), moments))


def along_penalties(gram: Floats, moments: Floats, penalties: Floats) -> Floats:
    """Return zero, and then the coefficients under each penalty."""
    information, axes = np.linalg.eigh(gram)
    path = moments @ axes / (information.clip(min=0) + penalties[:, None]) @ axes.T
    return np.vstack([np.zeros(len(moments)), path])


class RidgePath(Path):
    """The fits of one basis under falling penalties."""

    _coefficients: Floats

    @abstractmethod
    def _basis(self, x: Floats) -> Floats: ...

    def _steps(self, gram: Floats, moments: Floats, penalties: Floats) -> Floats:
        return along_penalties(gram, moments, penalties)

    def _fit(self, fold: Fold, penalties: Floats, usual_penalty: float, most_rows: int) -> None:
        rows = fold.train.first(most_rows)
        gram, moments = fitted_equations(self._basis(rows.x), rows, fold.loss, usual_penalty)
        self._coefficients = self._steps(gram, moments, penalties)

    def _judge(self, fold: Fold) -> None:
        self.losses = fold.held_loss(fold.judges.combined(self._basis, self._coefficients))

    def fitted(self, fold: Fold, step: int) -> Predictor:
        if not step:
            return unchanged
        return partial(Rows.combined, basis=self._basis, coefficients=self._coefficients[step])


class Linear(RidgePath):
    """A line in each column, which in an outcome model may differ between the arms."""

    is_optional = False
    is_retuned = True

    def __init__(self, fold: Fold, useful: Strengths, last: int | None) -> None:
        self._has_arm = fold.has_arm
        self._tries_shared_slopes = fold.has_arm and fold.loss.is_quadratic
        self._width = len(fold.train.x)
        self._settings = settings = fold.settings
        largest, least, count = settings.linear_penalties
        if fold.loss.is_quadratic:
            # The units are those of all rows, so one huge held row leaves the others little spread.
            least *= np.clip(fold.train.response.var(), settings.least_variance, 1.0)
        penalties = np.geomspace(largest, least, count)
        self._fit(fold, penalties, max(1.0, self._width / 4), settings.most_rows)
        self._judge(fold)

    def strengths(self, step: int) -> Strengths:
        slopes = self._coefficients[step, 1 : 1 + self._width - self._has_arm]
        return {(j,): float(slope**2) for j, slope in enumerate(slopes)}

    def _steps(self, gram: Floats, moments: Floats, penalties: Floats) -> Floats:
        steps = along_penalties(gram, moments, penalties)
        if not self._tries_shared_slopes:
            return steps
        # Where one arm lacks a column's large values, its own slope misses them by far. A link
        # bounds that error, and there shared slopes gained nothing.
        shared = 1 + self._width
        parallel = along_penalties(gram[:shared, :shared], moments[:shared], penalties)
        parallel = np.pad(parallel, [(0, 0), (0, len(moments) - shared)])
        return np.vstack([parallel, steps[1:]])

    def _basis(self, x: Floats) -> Floats:
        settings = self._settings
        constant = np.full_like(x[:1], settings.arm_scale)
        if not self._has_arm:
            return np.vstack([constant, x])
        covariates, arm = x[:-1], x[-1:]
        interactions = covariates * (settings.interaction_scale * arm)
        return np.vstack([constant, covariates, settings.arm_scale * arm, interactions])
