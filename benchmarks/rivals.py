"""The robust preset against DoubleML and EconML, all on the same logistic and linear models.

Run ``python -m benchmarks.rivals``. It resumes where it stopped.
"""

import doubleml
import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.designs.scenarios import PRESET, draw
from benchmarks.harness import study
from dowhy_amw import compare

CELLS = [
    "extreme 11",
    "extreme 01",
    "moderate 10",
    "Kang-Schafer 10",
    "curved 10",
    "bump 10",
    "CPS-placebo 10",
]


def double_ml(arguments: dict, target: str) -> dict:
    """Return DoubleML's interactive regression model, with its default clipping at 0.01."""
    own = arguments["outcome_covariates"], arguments["covariates"]
    frame, columns = arguments["frame"], list(dict.fromkeys(own[0] + own[1]))
    learners = (
        make_pipeline(make_column_transformer((StandardScaler(), [*map(columns.index, names)])), m)
        for names, m in zip(own, (LinearRegression(), LogisticRegression(C=np.inf)), strict=True)
    )
    model = doubleml.DoubleMLIRM(
        doubleml.DoubleMLData(frame, "y", "a", columns),
        *learners,
        score={"ate": "ATE", "att": "ATTE"}[target],
        draw_sample_splitting=False,
    )
    folds = StratifiedKFold(shuffle=True, random_state=arguments["random_state"])
    model.set_sample_splitting(list(folds.split(frame, frame.a))).fit()
    numbers = model.coef[0], model.se[0], *model.confint().iloc[0]
    return {"method": "DoubleML", **dict(zip(study.NUMBERS, numbers, strict=False))}


def analyse(cell: str, seed: int) -> pd.DataFrame:
    """Return each method's ATT for one data set."""
    data, arguments = draw(cell, seed)
    truth = data.effects["att"]
    [learner] = compare(**arguments, target="att", methods=["LinearDRLearner"]).to_dict("records")
    ours = study.measure("preset", truth, seed, **arguments, target="att", **PRESET)
    return pd.DataFrame([ours, double_ml(arguments, "att"), learner]).assign(
        target="att", truth=truth
    )


def main() -> None:
    """Print the MSE and the coverage."""
    scored = study.scores(study.run("rivals", analyse, CELLS, study.data_sets(__doc__, 150)))
    both = scored.mse.map("{:.3g}; ".format) + scored.coverage.map("{:.2f}".format)
    study.show("The ATT: MSE; coverage", both.droplevel("target").unstack(sort=False))


if __name__ == "__main__":
    main()
