"""Other libraries' estimators with flexible models, each as its own manual sets it up."""

import numpy as np
import pandas as pd

from benchmarks.harness.study import NUMBERS

# Small trees and a slow rate. LightGBM's defaults overfit the score on data of this size.
SMALL_TREES = {
    "num_leaves": 6,
    "n_estimators": 120,
    "learning_rate": 0.05,
    "verbose": -1,
    "n_jobs": 1,
}
CLIP = 0.01


def five_folds(x: np.ndarray, a: np.ndarray, seed: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the training and the held-out rows of folds that are stratified by arm."""
    from sklearn.model_selection import StratifiedKFold

    return list(StratifiedKFold(5, shuffle=True, random_state=seed).split(x, a))


def irm(x: np.ndarray, a: np.ndarray, y: np.ndarray, target: str, seed: int, models, **options):
    """Return DoubleML's unfitted IRM on those folds, with models of the outcome and the score."""
    import doubleml

    data = doubleml.DoubleMLData.from_arrays(x, y, a)
    score = {"ate": "ATE", "att": "ATTE"}[target]
    model = doubleml.DoubleMLIRM(data, *models, score=score, draw_sample_splitting=False, **options)
    return model.set_sample_splitting(five_folds(x, a, seed))


def double_ml(
    x: np.ndarray, a: np.ndarray, y: np.ndarray, target: str, seed: int, jobs: int | None
):
    """Return the estimate, standard error and interval of DoubleML's IRM on default LightGBM."""
    from lightgbm import LGBMClassifier, LGBMRegressor

    settings = {"verbose": -1, "n_jobs": jobs, "random_state": seed}
    models = LGBMRegressor(**settings), LGBMClassifier(**settings)
    model = irm(x, a, y, target, seed, models).fit()
    return model.coef[0], model.se[0], *model.confint().iloc[0]


def on_small_trees(x: np.ndarray, a: np.ndarray, y: np.ndarray, target: str, seed: int):
    """Return DoubleML's estimate and standard error, and its models and folds."""
    from lightgbm import LGBMClassifier, LGBMRegressor

    outcome = LGBMRegressor(**SMALL_TREES, random_state=seed)
    score = LGBMClassifier(**SMALL_TREES, random_state=seed)
    model = irm(x, a, y.astype(float), target, seed, (outcome, score), normalize_ipw=True).fit()
    return (model.coef[0], model.se[0]), (outcome, score, five_folds(x, a, seed))


def aipw(a, y, untreated, treated, score, target: str) -> tuple[float, float]:
    """Return AIPW's estimate and standard error from held-out predictions, with clipped scores."""
    score = score.clip(CLIP, 1 - CLIP)
    if target == "ate":
        shares = np.ones(len(a))
        terms = (
            treated
            - untreated
            + a * (y - treated) / score
            - (1 - a) * (y - untreated) / (1 - score)
        )
    else:
        shares = a / a.mean()
        terms = (a - (1 - a) * score / (1 - score)) * (y - untreated) / a.mean()
    return terms.mean(), (terms - shares * terms.mean()).std() / np.sqrt(len(a))


def dr_learner(x: np.ndarray, a: np.ndarray, y: np.ndarray, seed: int):
    """Return the same for the ATT of EconML's LinearDRLearner, which chooses its own models."""
    from econml.dr import LinearDRLearner

    learner = LinearDRLearner(random_state=seed).fit(y, a, X=x)
    found = learner.ate_inference(x[a == 1])
    return tuple(
        float(np.ravel(v)[0]) for v in (found.mean_point, found.stderr_mean, *found.conf_int_mean())
    )


def causal_forest(x: np.ndarray, a: np.ndarray, y: np.ndarray, seed: int):
    """Return the same for the ATT of stochtree's Bayesian causal forest, with its defaults."""
    draws = causal_forest_draws(x, a, y, seed)[a == 1].mean(axis=0).ravel()
    return draws.mean(), draws.std(), *np.quantile(draws, [0.025, 0.975])


def causal_forest_draws(
    x: np.ndarray, a: np.ndarray, y: np.ndarray, seed: int, **chain: int
) -> np.ndarray:
    """Return that forest's draws of each row's effect, with a column for each draw."""
    from stochtree import BCFModel

    model = BCFModel()
    model.sample(
        X_train=x, Z_train=a * 1.0, y_train=y, general_params={"random_seed": seed}, **chain
    )
    return np.asarray(model.tau_hat_train)


def as_rows(found: dict[str, tuple], target: str, truth: float) -> pd.DataFrame:
    """Return some methods' answers as the rows of a study."""
    rows = [{"method": m, **dict(zip(NUMBERS, own, strict=False))} for m, own in found.items()]
    return pd.DataFrame(rows).assign(target=target, truth=truth)
