"""Predicting each row from a model that has not seen it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.resampling import deal
from dowhy_amw.core.runner import Runner, Stream
from dowhy_amw.core.sample import ARM_NAMES, ARMS, Sample

FOLDS = 5

_Predict = Callable[[Sample, Ints, int], Floats]


def check_arms(sample: Sample) -> None:
    """Raise if an arm is empty."""
    for arm in ARMS:
        if not sample.size(arm):
            raise FitError(f"there are no {ARM_NAMES[arm]} rows")


def cross_fit(predict: _Predict, sample: Sample, num_folds: int, runner: Runner) -> Floats:
    """Return ``predict(train, rows, seed)`` for all rows. With one fold, it trains on them all."""
    if num_folds == 1:
        return predict(sample, sample.rows, runner.seed)
    fold = deal(sample, num_folds, runner.generator(Stream.FOLDS))
    task = partial(_predict_fold, predict, sample, fold, runner.seed)
    parts = runner.map(task, np.unique(fold).tolist(), Stream.FOLDS)
    predictions = np.empty((*parts[0].shape[:-1], len(fold)))
    predictions[..., np.argsort(fold, kind="stable")] = np.concatenate(parts, axis=-1)
    return predictions


def _predict_fold(predict: _Predict, sample: Sample, fold: Ints, seed: int, which: int) -> Floats:
    train = sample.resampled(sample.counts * (fold != which))
    check_arms(train)
    return predict(train, sample.rows[fold == which], seed + which)
