"""Other libraries' estimators with flexible models, each as its own manual sets it up."""

import numpy as np
import pandas as pd

from benchmarks.harness.study import NUMBERS


def double_ml(
    x: np.ndarray, a: np.ndarray, y: np.ndarray, target: str, seed: int, jobs: int | None
):
    """Return the estimate, standard error and interval of DoubleML's IRM on default LightGBM."""
    import doubleml
    from lightgbm import LGBMClassifier, LGBMRegressor
    from sklearn.model_selection import StratifiedKFold

    settings = {"verbose": -1, "n_jobs": jobs, "random_state": seed}
    model = doubleml.DoubleMLIRM(
        doubleml.DoubleMLData.from_arrays(x, y, a),
        LGBMRegressor(**settings),
        LGBMClassifier(**settings),
        score={"ate": "ATE", "att": "ATTE"}[target],
        draw_sample_splitting=False,
    )
    folds = StratifiedKFold(5, shuffle=True, random_state=seed)
    model.set_sample_splitting(list(folds.split(x, a))).fit()
    return model.coef[0], model.se[0], *model.confint().iloc[0]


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
    from stochtree import BCFModel

    model = BCFModel()
    model.sample(X_train=x, Z_train=a * 1.0, y_train=y, general_params={"random_seed": seed})
    draws = np.asarray(model.tau_hat_train)[a == 1].mean(axis=0).ravel()
    return draws.mean(), draws.std(), *np.quantile(draws, [0.025, 0.975])


def as_rows(found: dict[str, tuple], target: str, truth: float) -> pd.DataFrame:
    """Return some methods' answers as the rows of a study."""
    rows = [{"method": m, **dict(zip(NUMBERS, own, strict=False))} for m, own in found.items()]
    return pd.DataFrame(rows).assign(target=target, truth=truth)
