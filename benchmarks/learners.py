"""The default and the preset with a user's cross-fitted models, and with labels that an arm lacks.

Run ``python -m benchmarks.learners``. It resumes where it stopped. Intervals are analytic.
"""

from functools import partial

import numpy as np
import pandas as pd
from lightgbm import LGBMClassifier, LGBMRegressor
from scipy import special
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import Lasso, LogisticRegression

from benchmarks.designs.scenarios import DESIGNS
from benchmarks.harness import study

TREES = {"num_leaves": 6, "verbose": -1, "n_jobs": 1}
BOOSTING = {
    "propensity_model": LGBMClassifier(n_estimators=60, **TREES),
    "outcome_model": LGBMRegressor(n_estimators=200, **TREES),
}


def _frame(x, a, y):
    return pd.DataFrame(x).add_prefix("x").assign(a=a, y=y)


def forests(rng):
    """Return 500 rows with a linear outcome, for forests of 25 trees."""
    x = rng.normal(size=(500, 3))
    a = rng.binomial(1, special.expit(1.2 * (x[:, 0] + x[:, 1])))
    models = {
        "propensity_model": RandomForestClassifier(25),
        "outcome_model": RandomForestRegressor(25),
    }
    return _frame(x, a, 2 * a + x.sum(axis=1) + rng.normal(size=500)), models, 2.0


def lasso(rng):
    """Return 200 rows of 300 covariates, of which two confound."""
    x = rng.normal(size=(200, 300))
    index = x[:, 0] + x[:, 1]
    a = rng.binomial(1, special.expit(0.6 * index))
    models = {
        "propensity_model": LogisticRegression(l1_ratio=1, C=0.15, solver="liblinear"),
        "outcome_model": Lasso(0.15),
    }
    return _frame(x, a, a + index + rng.normal(size=200)), models, 1.0


def boosting(rng):
    """Return 2,000 rows whose score and outcome both bend, for shallow boosting."""
    return boosted("bent", rng, 2000)


def rare_labels(rng):
    """Return 1,000 rows with 100 labels, many of which one arm lacks, for the built-in models."""
    x, label = rng.normal(size=1000), rng.integers(100, size=1000)
    level = rng.normal(size=100)[label]
    a = rng.binomial(1, special.expit(-1 + x / 2 + 0.6 * level))
    y = a + x + 2 * level + rng.normal(size=1000)
    return _frame(x, a, y).assign(label=pd.Categorical(label)), {}, 1.0


def interaction(rng):
    """Return 2,000 rows in which a product of two covariates confounds, for shallow boosting."""
    x = rng.normal(size=(2000, 4))
    index = x[:, 0] + x[:, 1] * x[:, 2]
    a = rng.binomial(1, special.expit(index))
    return _frame(x, a, a + index + rng.normal(size=2000)), BOOSTING, 1.0


def boosted(design, rng, n=1000):
    """Return a design's raw covariates, for shallow boosting."""
    data = DESIGNS[design](n, random_state=int(rng.integers(2**31)))
    return data.frame[["a", "y", *data.raw_covariates]], BOOSTING, data.effects["ate"]


CELLS = {design.__name__: design for design in (forests, lasso, boosting, rare_labels, interaction)}
# The curves in the covariates were developed on the first two of these, and not on the others.
CELLS |= {
    f"boosted {name}": partial(boosted, name)
    for name in ("Kang-Schafer", "CPS-placebo", "wrong-score", "long-tailed-y", "binary")
}


def analyse(cell: str, seed: int) -> pd.DataFrame:
    """Return the ATE under each preset."""
    frame, models, truth = CELLS[cell](np.random.default_rng(seed))
    arguments = {"frame": frame, "covariates": frame.columns.drop(["a", "y"]), **models}
    return pd.DataFrame(
        study.measure(name, truth, seed, **arguments, preset=preset, inference="analytic")
        for name, preset in (("default", "paper"), ("preset", "robust"))
    )


def main() -> None:
    """Print the bias, the error and the coverage."""
    runs = study.run("learners", analyse, CELLS, study.data_sets(__doc__, 150))
    study.show("The ATE", study.digest(runs))


if __name__ == "__main__":
    main()
