"""The rivals that tune their boosted trees on each data set. Each returns a `Fit`."""

from itertools import product
from typing import NamedTuple

import numpy as np

from benchmarks.harness import peers

_LEAVES = (4, 16)
_RATE = 0.1
_MOST_TREES = 400
_PATIENCE = 15
_TRIALS = 10


class Fit(NamedTuple):
    """An average effect, its standard error, and the propensity scores that weighted it."""

    estimate: float
    std_error: float
    score: np.ndarray


def boosted_aipw(x: np.ndarray, a: np.ndarray, y: np.ndarray, target: str, seed: int) -> Fit:
    """Return AIPW on five folds of LightGBM, with a model of the outcome for each arm."""
    folds = peers.five_folds(x, a, seed)
    untreated = _held_out(x, y, a == 0, folds, seed)
    treated = _held_out(x, y, a == 1, folds, seed)
    score = _held_out(x, a, np.full(len(a), True), folds, seed)
    return Fit(*peers.aipw(a, y, untreated, treated, score, target), score)


def double_ml(x: np.ndarray, a: np.ndarray, y: np.ndarray, target: str, seed: int) -> Fit:
    """Return DoubleML's IRM on five folds of LightGBM, after its own search with Optuna."""
    import optuna
    from lightgbm import LGBMClassifier, LGBMRegressor

    settings = {"verbose": -1, "n_jobs": 1, "random_state": seed}
    of_outcome = LGBMClassifier if _is_binary(y) else LGBMRegressor
    models = of_outcome(**settings), LGBMClassifier(**settings)
    irm = peers.irm(x, a, y, target, seed, models, normalize_ipw=True)
    search = {
        "n_trials": _TRIALS,
        "sampler": optuna.samplers.TPESampler(seed=seed),
        "verbosity": optuna.logging.ERROR,
    }
    irm.tune_ml_models({"ml_g": _trial, "ml_m": _trial}, cv=3, optuna_settings=search)
    irm.fit()
    return Fit(irm.coef[0], irm.se[0], irm.predictions["ml_m"].ravel())


def _trial(trial) -> dict[str, float]:
    return {
        "num_leaves": trial.suggest_int("num_leaves", 3, 24, log=True),
        "n_estimators": trial.suggest_int("n_estimators", 30, 200, log=True),
        "learning_rate": trial.suggest_float("learning_rate", 0.03, 0.2, log=True),
        "min_child_samples": trial.suggest_int("min_child_samples", 3, 50, log=True),
    }


def _held_out(x, response, is_fitted, folds, seed) -> np.ndarray:
    """Return held-out predictions from the best size, number and kind of trees.

    Leaves may hold a line, without which no tree can follow an amount into its tail.
    """
    import lightgbm

    position = np.cumsum(is_fitted) - 1
    own_folds = [[position[rows[is_fitted[rows]]] for rows in fold] for fold in folds]
    searches = []
    for leaves, has_lines in product(_LEAVES, (False, True)):
        settings = {
            "objective": "binary" if _is_binary(response) else "regression",
            "num_leaves": leaves,
            "learning_rate": _RATE,
            "linear_tree": has_lines,
            "linear_lambda": 1.0,
            "early_stopping_round": _PATIENCE,
            "seed": seed,
            "num_threads": 1,
            "verbose": -1,
        }
        rows = lightgbm.Dataset(x[is_fitted], response[is_fitted], params=settings)
        history = lightgbm.cv(settings, rows, _MOST_TREES, own_folds, return_cvbooster=True)
        losses = next(values for name, values in history.items() if name.endswith("-mean"))
        searches.append((min(losses), history["cvbooster"]))
    _, best = min(searches, key=lambda search: search[0])
    predicted = np.empty(len(x))
    for (_, held), booster in zip(folds, best.boosters, strict=True):
        predicted[held] = booster.predict(x[held], num_iteration=best.best_iteration)
    # A line in a leaf can run away where the arm has no rows.
    return predicted.clip(response.min(), response.max())


def _is_binary(values) -> bool:
    return bool(np.isin(values, (0, 1)).all())
