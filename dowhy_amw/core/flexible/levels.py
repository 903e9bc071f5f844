"""A shrunken level for each label of the factors that are too large for indicators."""

from functools import partial

import numpy as np

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.flexible.folds import Fold, Path, Predictor, Rows, Strengths

_SWEEPS = 3
# In logits, since a label with few rows could overshoot.
_LONGEST_STEP = 2.0


class Levels(Path):
    """Ridge regression on the labels, fitted one factor after another."""

    def __init__(self, fold: Fold, useful: Strengths, last: int | None) -> None:
        self._width = len(fold.train.x)
        penalties = np.geomspace(*fold.settings.level_penalties)
        # One spare level of zero serves any label that these rows lack.
        size = 2 + max(fold.train.labels.max(), fold.held.labels.max())
        shape = len(fold.train.labels), size
        self._levels = np.array([np.zeros(shape), *(_fit(fold, shape, p) for p in penalties)])
        judges = fold.judges
        self.losses = fold.held_loss(np.array([_at(levels, judges) for levels in self._levels]))

    def fitted(self, fold: Fold, step: int) -> Predictor:
        return partial(_at, self._levels[step])

    def strengths(self, step: int) -> Strengths:
        variances = self._levels[step].var(axis=1)
        return {(self._width + j,): float(variance) for j, variance in enumerate(variances)}


def _fit(fold: Fold, shape: tuple[int, int], penalty: float) -> Floats:
    rows = fold.train
    predicted = rows.start.copy()
    by_factor = np.zeros(shape)
    for _ in range(_SWEEPS):
        for levels, label in zip(by_factor, rows.labels, strict=True):
            gradient, curvature = fold.loss.newton(rows.response, rows.weight, predicted)
            step = np.bincount(label, gradient, len(levels)) - penalty * levels
            step /= np.bincount(label, curvature, len(levels)) + penalty
            if not fold.loss.is_quadratic:
                step = step.clip(-_LONGEST_STEP, _LONGEST_STEP)
            levels += step
            predicted += step[label]
    return by_factor


def _at(levels: Floats, rows: Rows) -> Floats:
    labels = rows.labels.clip(max=levels.shape[1] - 1)
    return rows.start + np.take_along_axis(levels, labels, axis=1).sum(axis=0)
