"""A shrunken level for each label of the factors that are too large for indicators."""

from functools import partial

import numpy as np

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.flexible.folds import Fold, Path, Predictor, Rows, Strengths

_PENALTIES = np.geomspace(100, 0.1, 7)
_SWEEPS = 3
_LONGEST_STEP = 2.0


class Levels(Path):
    """Ridge regression on the labels, fitted one factor after another."""

    def __init__(self, fold: Fold, useful: Strengths, last: int | None) -> None:
        self._width = len(fold.train.x)
        # One spare level of zero serves any label that these rows lack.
        size = 2 + max(rows.labels.max() for rows in (fold.train, fold.held))
        self._levels = np.zeros((1 + len(_PENALTIES), len(fold.train.labels), size))
        for levels, penalty in zip(self._levels[1:], _PENALTIES, strict=True):
            _fit(levels, fold, penalty)
        judges = fold.judges
        self.losses = fold.held_loss(np.array([_at(own, judges) for own in self._levels]))

    def fitted(self, fold: Fold, step: int) -> Predictor:
        """See `Path`."""
        return partial(_at, self._levels[step])

    def strengths(self, step: int) -> Strengths:
        """See `Path`."""
        return {(self._width + j,): float(own.var()) for j, own in enumerate(self._levels[step])}


def _fit(levels: Floats, fold: Fold, penalty: float) -> None:
    rows, predicted = fold.train, fold.train.start.copy()
    for _ in range(_SWEEPS):
        for own, label in zip(levels, rows.labels, strict=True):
            pull, weight = fold.loss.newton(rows.response, rows.weight, predicted)
            step = np.bincount(label, pull, len(own)) - penalty * own
            step /= np.bincount(label, weight, len(own)) + penalty
            if not fold.loss.is_quadratic:
                step = step.clip(-_LONGEST_STEP, _LONGEST_STEP)
            own += step
            predicted += step[label]


def _at(levels: Floats, rows: Rows) -> Floats:
    labels = rows.labels.clip(max=levels.shape[1] - 1)
    return np.asarray(rows.start + np.take_along_axis(levels, labels, axis=1).sum(axis=0))
