"""The last part of the stack: boosted trees, on what the others leave."""

from functools import partial
from typing import Any

import numpy as np

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.flexible.folds import Fold, Path, Predictor, Rows, Strengths, unchanged

_SETTINGS = {
    "num_leaves": 8,
    "learning_rate": 0.1,
    "min_data_in_leaf": 10,
    "lambda_l2": 5.0,
    "feature_fraction": 0.5,
    "metric": "none",
    "enable_bundle": False,
    # One thread and one layout make the trees the same on any machine and number of workers.
    "num_threads": 1,
    "force_col_wise": True,
    "deterministic": True,
    "seed": 0,
    "verbose": -1,
}
_MOST_COLUMNS = 24
_TREES_PER_STEP, _MOST_STEPS, _PATIENCE = 5, 60, 3


class Trees(Path):
    """LightGBM, which splits the large factors by their labels."""

    def __init__(self, fold: Fold, useful: Strengths, last: int | None) -> None:
        import lightgbm

        train, judges = fold.train, fold.judges
        settings = _SETTINGS | {"objective": fold.loss.objective}
        self._columns, factors = (
            fold.most_useful(useful, _MOST_COLUMNS),
            np.arange(len(train.labels)),
        )
        self._numbers = np.append(self._columns, len(train.x) + factors)
        data = lightgbm.Dataset(
            self._matrix(train),
            train.response,
            weight=train.weight,
            init_score=train.start,
            categorical_feature=(len(self._columns) + factors).tolist(),
            params=settings,
        )
        self._booster: Any = lightgbm.Booster(settings, data)
        matrix, predicted = self._matrix(judges), judges.start
        losses = [fold.held_loss(predicted)]
        for step in range(_MOST_STEPS if last is None else last):
            if len(losses) - np.argmin(losses) > _PATIENCE or not len(matrix):
                break
            if any(self._booster.update() for _ in range(_TREES_PER_STEP)):
                break
            predicted = predicted + self._added(matrix, step, 1)
            losses.append(fold.held_loss(predicted))
        self._booster.free_dataset()
        self.losses = np.array(losses)

    def fitted(self, fold: Fold, step: int) -> Predictor:
        """See `Path`."""
        step = min(step, len(self.losses) - 1)
        return partial(self._predicted, step) if step else unchanged

    def strengths(self, step: int) -> Strengths:
        """See `Path`."""
        if not (step := min(step, len(self.losses) - 1)):
            return {}
        gains = self._booster.feature_importance("gain", step * _TREES_PER_STEP)
        return {(int(j),): float(gain) for j, gain in zip(self._numbers, gains, strict=True)}

    def _predicted(self, step: int, rows: Rows) -> Floats:
        return rows.start + self._added(self._matrix(rows), 0, step)

    def _added(self, matrix: Floats, first: int, count: int) -> Floats:
        trees = first * _TREES_PER_STEP, count * _TREES_PER_STEP
        return np.asarray(self._booster.predict(matrix, *trees, raw_score=True, num_threads=1))

    def _matrix(self, rows: Rows) -> Floats:
        return np.asarray(np.vstack([rows.x[self._columns], rows.labels.astype(rows.x.dtype)])).T
