"""What each part of the presets is worth, by taking it out.

Run ``python -m benchmarks.parts``. It resumes where it stopped, and needs the folder of public
data in DOWHY_AMW_DATA.
"""

import time
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks import learners
from benchmarks.designs import public_data, scenarios
from benchmarks.designs.effects import STARTS_INSIDE
from benchmarks.designs.wrong_models import HELD_OUT
from benchmarks.harness import study
from dowhy_amw.core.flexible.settings import EDGES, SURFACE, TREES, StackSettings
from dowhy_amw.core.joint.settings import JointSettings
from dowhy_amw.core.uncertainty import influence

OF_THE_STACK = {"edge search": EDGES, "smooth surface": SURFACE, "boosted trees": TREES}
OF_THE_JOINT_MODEL = [
    *("baseline: covariates", "baseline: predictions", "baseline: terms", "baseline: kernels"),
    *("baseline: curve in the score", "baseline: curve in the prediction"),
    *("effect: covariates", "effect: interactions", "effect: hinges in the score"),
    *("effect: line in the prediction", "effect: curve in the prediction", "effect: allowance"),
]


def without_part(name: str):
    """Return the patch that plans the stacks without a part."""
    settings = partial(StackSettings, left_out=frozenset([OF_THE_STACK[name]]))
    return mock.patch("dowhy_amw.planning.incomplete.StackSettings", settings)


def without_group(name: str):
    """Return the patch that plans the joint model without a group."""
    settings = partial(JointSettings, left_out=frozenset([name]))
    return mock.patch("dowhy_amw.planning.models.JointSettings", settings)


def case_of(cell: str, seed: int) -> tuple[pd.DataFrame, list[str], dict[str, float]]:
    """Return a data set, its covariates and its effects."""
    (family, name), turn = cell.split(": "), seed - study.FIRST_SEED
    if family == "wrong models":
        data = HELD_OUT[name](2000, random_state=seed)
        return data.frame, data.raw_covariates, data.effects
    case = {
        "bent effects": lambda: STARTS_INSIDE[name](1500, seed),
        "ACIC 2017": lambda: public_data.acic_2017_draw(int(name), seed),
        "ACIC 2016": lambda: public_data.acic_2016(2 + 2 * turn),
        "IHDP": lambda: public_data.ihdp(public_data.ihdp_sets()[turn + int(name)]),
    }[family]()
    return case.frame, case.covariates, case.truth


def analyse(cell: str, seed: int) -> pd.DataFrame:
    """Return the answer without each part. The seconds of a whole fit are in ``models_warned``."""
    frame, covariates, truth = case_of(cell, seed)
    target = "ate" if "ate" in truth else "att"
    shared = {"frame": frame, "covariates": covariates, "preset": "flexible", "target": target}

    def timed(name: str) -> dict:
        started = time.perf_counter()
        row = study.measure(name, truth[target], seed, **shared)
        return row | {"models_warned": time.perf_counter() - started}

    with mock.patch("dowhy_amw.analyse.check_analysis", return_value=()):
        with study.one_fit_of_each_stack():
            rows = [timed("nothing")]
            for name in OF_THE_JOINT_MODEL:
                with without_group(name):
                    rows.append(timed(name) | {"models_warned": np.nan})
        for name in OF_THE_STACK:
            with without_part(name):
                rows.append(timed(name))
    return pd.DataFrame(rows)


def of_the_adjustment(cell: str, seed: int) -> pd.DataFrame:
    """Return an arm-by-arm answer with and without a part, on the kind of model that it serves."""
    part, name = cell.split(": ")
    if part == "covariate curves":
        frame, models, truth = learners.CELLS[name](np.random.default_rng(seed))
        shared = {"frame": frame, "covariates": frame.columns.drop(["a", "y"]), **models}
        shared["preset"] = "robust"
        patch = mock.patch("dowhy_amw.planning.models.can_bend", return_value=())
    else:
        data, shared = scenarios.draw(name, seed)
        shared, truth = shared | {"k": "rule", "inference": "analytic"}, data.effects["ate"]
        patch = mock.patch.object(influence, "residual_trend", lambda *given: 0 * given[2])
    with study.one_fit_of_each_stack():
        whole = study.measure("with", truth, seed, **shared)
        with patch:
            return pd.DataFrame([whole, study.measure("without", truth, seed, **shared)])


def show_the_adjustment(count: int) -> None:
    """Print the error and the length without each part, over those with it, and the coverage."""
    boosted = [f"boosted {name}" for name in ("wrong-score", "long-tailed-y", "binary")]
    designs = {
        "covariate curves": (["boosting", *boosted], 10),
        "trend": ([name for name in scenarios.STRESS_CELLS if name.endswith("10")], 10),
    }
    tables = {}
    for part, (names, times) in designs.items():
        cells = [f"{part}: {name}" for name in names]
        scored = study.scores(study.run("parts", of_the_adjustment, cells, times * count))
        logs = np.log(scored[["width"]].assign(rmse=np.sqrt(scored.mse))).groupby("method").mean()
        coverage = scored.coverage.groupby("method").mean().add_prefix("coverage ")
        tables[part] = pd.concat([np.exp(logs.loc["without"] - logs.loc["with"]), coverage])
    study.show("The arm-by-arm adjustment without each part", pd.DataFrame(tables).T, "{:.2f}")


def main() -> None:
    """Print each family's error without a part, over its error with all, and the coverage."""
    cells = [f"wrong models: {name}" for name in HELD_OUT]
    cells += [f"bent effects: {name}" for name in STARTS_INSIDE]
    cells += [f"ACIC 2017: {number}" for number in public_data.ACIC_2017_STRONG]
    cells += ["ACIC 2016: even", *(f"IHDP: {first}" for first in range(0, 40, 8))]
    count = study.data_sets(__doc__, 4)
    runs = study.run("parts", analyse, cells, count)
    scored = study.scores(runs).reset_index()
    scored["family"] = scored.cell.astype(str).str.partition(":")[0]
    errors = np.log(scored.mse).groupby([scored.method, scored.family]).mean().unstack() / 2
    table = np.exp(errors - errors.loc["nothing"])
    overall = scored.groupby("method")[["coverage", "models_warned"]].mean()
    table = table.assign(
        coverage=overall.coverage, time=overall.models_warned / overall.models_warned["nothing"]
    )
    study.show("Without each part", table, "{:.2f}")
    show_the_adjustment(count)


if __name__ == "__main__":
    main()
