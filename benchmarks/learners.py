"""Boosted, cross-fitted models against the built-in ones, where the outcome and the score bend.

Run ``python -m benchmarks.learners``. It resumes where it stopped.
"""

import pandas as pd
from lightgbm import LGBMClassifier, LGBMRegressor

from benchmarks import study
from benchmarks.scenarios import draw
from dowhy_amw import estimate_amw

NUM_ROWS = 4000
TREES = {"num_leaves": 6, "verbose": -1, "n_jobs": 1}
SETTINGS = {
    "built-in": {},
    "boosted": {
        "propensity_model": LGBMClassifier(n_estimators=60, **TREES),
        "outcome_model": LGBMRegressor(n_estimators=200, **TREES),
    },
}


def analyse(cell: str, seed: int) -> pd.DataFrame:
    """Return the ATE from the raw covariates, with each kind of model."""
    data, arguments = draw(cell, seed, NUM_ROWS)
    arguments["inference"] = "analytic"
    return pd.DataFrame(
        study.row_of(name, estimate_amw(**arguments, **options), data.effects["ate"])
        for name, options in SETTINGS.items()
    )


def main() -> None:
    """Print the bias, the error and the coverage."""
    runs = study.run("learners", analyse, ["bent 00", "curved 10"], study.data_sets(__doc__, 100))
    scored = study.scores(runs).droplevel("target")
    table = {column: study.with_errors(scored, column) for column in ("bias", "mse", "coverage")}
    study.show("Built-in and boosted models", pd.DataFrame(table))


if __name__ == "__main__":
    main()
