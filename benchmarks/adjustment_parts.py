"""What each optional part of the arm-by-arm adjustment is worth, by taking it out.

Run ``python -m benchmarks.adjustment_parts``. It resumes where it stopped.
"""

from unittest import mock

import numpy as np
import pandas as pd

from benchmarks import learners
from benchmarks.designs import scenarios
from benchmarks.designs.wrong_models import HELD_OUT
from benchmarks.harness import study
from dowhy_amw.core.adjustment import arm_by_arm
from dowhy_amw.core.uncertainty import influence

DESIGNS = {
    "covariate curves": [
        "boosting",
        *(f"boosted {name}" for name in ("wrong-score", "long-tailed-y", "binary")),
    ],
    "the flexible models' terms": list(HELD_OUT),
    "trend": [name for name in scenarios.STRESS_CELLS if name.endswith("10")],
}


def analyse(cell: str, seed: int) -> pd.DataFrame:
    """Return an answer with and without a part, on the kind of model that it serves."""
    part, name = cell.split(": ")
    if part == "covariate curves":
        frame, models, truth = learners.CELLS[name](np.random.default_rng(seed))
        shared = {"frame": frame, "covariates": frame.columns.drop(["a", "y"]), **models}
        shared["preset"] = "robust"
        patch = mock.patch("dowhy_amw.planning.models.can_bend", return_value=())
    elif part == "trend":
        data, shared = scenarios.draw(name, seed)
        shared, truth = shared | {"k": "rule", "inference": "analytic"}, data.effects["ate"]
        patch = mock.patch.object(influence, "residual_trend", lambda *given: 0 * given[2])
    else:
        data = HELD_OUT[name](1000, random_state=seed)
        truth = data.effects["ate"]
        shared = {"frame": data.frame, "covariates": data.raw_covariates}
        shared |= {"preset": "flexible", "score_adjustment": "gp"}
        patch = mock.patch.object(arm_by_arm, "scaled_columns", return_value=())
    with study.one_fit_of_each_stack():
        whole = study.measure("with", truth, seed, **shared)
        with patch:
            return pd.DataFrame([whole, study.measure("without", truth, seed, **shared)])


def main() -> None:
    """Print the error and the length without each part, over those with it, and the coverage."""
    count = study.data_sets(__doc__, 40)
    tables = {}
    for part, names in DESIGNS.items():
        cells = [f"{part}: {name}" for name in names]
        scored = study.scores(study.run("adjustment-parts", analyse, cells, count))
        logs = np.log(scored[["width"]].assign(rmse=np.sqrt(scored.mse))).groupby("method").mean()
        coverage = scored.coverage.groupby("method").mean().add_prefix("coverage ")
        tables[part] = pd.concat([np.exp(logs.loc["without"] - logs.loc["with"]), coverage])
    study.show("The arm-by-arm adjustment without each part", pd.DataFrame(tables).T, "{:.2f}")


if __name__ == "__main__":
    main()
