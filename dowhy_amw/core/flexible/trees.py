"""The last part of the stack: boosted trees, on what the others leave."""

import copy
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.flexible.folds import Fold, Path, Predictor, Rows, Strengths, unchanged

# One thread and one layout make the trees the same on any machine and number of workers.
_REPEATABLE = {"num_threads": 1, "force_col_wise": True, "deterministic": True, "seed": 0}


def why_no_trees() -> str | None:
    """Return the reason if LightGBM cannot be loaded, as on a system with no OpenMP library."""
    try:
        import lightgbm  # noqa: F401
    except (OSError, ImportError) as error:
        return str(error).partition("\n")[0]
    return None


class Trees(Path):
    """LightGBM, which splits the large factors by their labels."""

    def __init__(self, fold: Fold, useful: Strengths, last: int | None) -> None:
        self._trees_per_step = fold.settings.trees_per_step
        self._columns = fold.most_useful(useful, fold.settings.tree_columns)
        factors = len(fold.train.x) + np.arange(len(fold.train.labels))
        self._positions = np.append(self._columns, factors)
        # LightGBM keeps its verbosity for each thread, and offers no way to restore the user's.
        with ThreadPoolExecutor(1) as apart:
            self.losses = apart.submit(self._grow, fold, last).result()

    def fitted(self, fold: Fold, step: int) -> Predictor:
        step = min(step, len(self.losses) - 1)
        # The predictor is kept with the result, which need not hold the training rows.
        bare = copy.copy(self)
        bare._trained = np.empty(0)
        return partial(bare._predicted, step) if step else unchanged

    def of_training(self, fold: Fold, step: int, fitted: Predictor) -> Floats:
        num_steps = len(self.losses) - 1
        # No part starts from the trees, so only the mean of the folds needs this.
        if not fold.is_averaged or not min(step, num_steps):
            return fold.train.start
        if step >= num_steps:
            return self._trained
        return self._trained - self._added(self._matrix(fold.train), step, num_steps - step)

    def strengths(self, step: int) -> Strengths:
        step = min(step, len(self.losses) - 1)
        if not step:
            return {}
        gains = self._booster.feature_importance("gain", step * self._trees_per_step)
        return {(int(j),): float(gain) for j, gain in zip(self._positions, gains, strict=True)}

    def _grow(self, fold: Fold, last: int | None) -> Floats:
        """Add trees while they help, and return the held loss at each step."""
        train = fold.train
        judges = fold.judges
        # LightGBM refuses amounts that are all zero, and a constant leaves it nothing to learn.
        if not np.ptp(train.response) or why_no_trees() is not None:
            return np.array([fold.held_loss(judges.start)])
        import lightgbm

        settings = fold.settings
        parameters = _REPEATABLE | {
            "objective": fold.loss.objective,
            "num_leaves": settings.leaves,
            "learning_rate": settings.learning_rate,
            "min_data_in_leaf": settings.least_rows_of_leaf,
            "lambda_l2": settings.leaf_penalty,
            "feature_fraction": settings.columns_per_tree,
            "bin_construct_sample_cnt": settings.rows_for_bins(len(train.response)),
            "metric": "none",
            "enable_bundle": False,
            "verbose": -1,
        }
        data = lightgbm.Dataset(
            self._matrix(train),
            train.response,
            weight=train.weight,
            init_score=train.start,
            categorical_feature=list(range(len(self._columns), len(self._positions))),
            params=parameters,
        )
        self._booster: Any = lightgbm.Booster(parameters, data)
        matrix = self._matrix(judges)
        predicted = judges.start
        losses = [fold.held_loss(predicted)]
        for step in range(settings.most_steps if last is None else last):
            has_stalled = len(losses) - np.argmin(losses) > settings.steps_of_patience
            if has_stalled or not len(matrix):
                break
            cannot_split = any(self._booster.update() for _ in range(self._trees_per_step))
            if cannot_split:
                surplus = self._booster.current_iteration() - step * self._trees_per_step
                for _ in range(surplus):
                    self._booster.rollback_one_iter()
                break
            predicted = predicted + self._added(matrix, first_step=step, num_steps=1)
            losses.append(fold.held_loss(predicted))
        if fold.is_averaged:
            self._trained = fold.loss.of_means(_training_means(self._booster))
        self._booster.free_dataset()
        return np.array(losses)

    def _predicted(self, step: int, rows: Rows) -> Floats:
        return rows.start + self._added(self._matrix(rows), first_step=0, num_steps=step)

    def _added(self, matrix: Floats, first_step: int, num_steps: int) -> Floats:
        first, count = first_step * self._trees_per_step, num_steps * self._trees_per_step
        return np.asarray(
            self._booster.predict(matrix, first, count, raw_score=True, num_threads=1)
        )

    def _matrix(self, rows: Rows) -> Floats:
        return (np.vstack([rows.x[self._columns], rows.labels.astype(rows.x.dtype)])).T


def _training_means(booster: Any) -> Floats:
    """Return what LightGBM holds for its training rows, which saves running them down the trees."""
    [(_, _, means, _)] = booster.eval_train(lambda means, _: ("means", means.copy(), False))
    # LightGBM would keep its own copy, and pickle it.
    booster._free_buffer()
    return means
