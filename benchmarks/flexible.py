"""The flexible preset where both linear models are wrong, and where one of them is right.

Run ``python -m benchmarks.flexible``. It resumes where it stopped. Intervals are analytic.
"""

import numpy as np
import pandas as pd

from benchmarks.designs.scenarios import draw
from benchmarks.designs.wrong_models import DEVELOPED_ON, HELD_OUT
from benchmarks.harness import study

DESIGNS = DEVELOPED_ON | HELD_OUT
ONE_RIGHT = [
    *("extreme 11", "extreme 01", "moderate 11", "moderate 10", "Kang-Schafer 11", "curved 11"),
    *("wrong-score 01", "binary 10", "rare-event 10", "gamma-costs 10", "CPS-placebo 10"),
]


def both_wrong(cell: str, seed: int) -> pd.DataFrame:
    """Return each preset's ATE and ATT for one data set."""
    size, name = cell.split(": ")
    data, rows = DESIGNS[name](int(size), random_state=seed), []
    with study.one_fit_of_each_stack():
        for target in ("ate", "att"):
            shared = {"frame": data.frame, "covariates": data.raw_covariates, "target": target}
            truth = data.effects[target]
            rows += study.flexible_and_aipw(truth, seed, **shared)
            rows.append(study.measure("robust", truth, seed, **shared, preset="robust"))
    return pd.DataFrame(rows)


def one_right(cell: str, seed: int) -> pd.DataFrame:
    """Return the same for the two presets, with a linear model that is right."""
    size, scenario = cell.split(": ")
    data, shared = draw(scenario, seed, int(size))
    with study.one_fit_of_each_stack():
        return pd.DataFrame(
            study.measure(
                preset, data.effects[target], seed, **shared, target=target, preset=preset
            )
            for target in ("ate", "att")
            for preset in ("flexible", "robust")
        )


def run(
    name: str, analyse: study.Analyse, designs: list[str], counts: dict[int, int]
) -> pd.DataFrame:
    """Score each design at each size."""
    tables = {}
    for size, count in counts.items():
        runs = study.run(name, analyse, [f"{size}: {own}" for own in designs], max(2, count))
        tables[size] = study.scores(runs.assign(cell=runs.cell.cat.rename_categories(designs)))
    scored = pd.concat(tables, names=["n"])
    return scored.assign(rmse=np.sqrt(scored.mse))


def show_sharp_edges(count: int) -> None:
    """Print the coverage with many rows, in the designs that are made to break the edge search."""
    scored = run("flexible", both_wrong, list(HELD_OUT)[-4:], {10_000: count})
    study.show("Sharp edges", scored.xs("flexible", level="method")[["coverage", "warned"]])


def main() -> None:
    """Print each case's figures and their overview."""
    count = study.data_sets(__doc__, 20)
    scored = run("flexible", both_wrong, list(DESIGNS), {1000: count, 10_000: count // 5})
    ours = scored.xs("flexible", level="method")
    study.show("Coverage", ours.coverage.unstack(["n", "target"], sort=False), "{:.2f}")
    study.show(
        "Bias over the sd", (ours.bias / ours.sd).unstack(["n", "target"], sort=False), "{:.2f}"
    )
    study.show("RMSE", scored.rmse.unstack("method", sort=False))
    best = scored.rmse.groupby(["n", "cell", "target"], observed=True).transform("min")
    cases = scored.assign(ratio=scored.rmse / best).reset_index()
    cases["designs"] = np.where(cases.cell.isin(list(HELD_OUT)), "held out", "developed on")
    overview = (
        pd.concat([cases.assign(designs="all"), cases])
        .groupby(["designs", "method"])
        .agg(
            median_rmse_ratio=("ratio", "median"),
            worst_rmse_ratio=("ratio", "max"),
            mean_coverage=("coverage", "mean"),
            worst_coverage=("coverage", "min"),
            warned=("warned", "mean"),
            silent_miss=("silent_miss", "mean"),
            worst_silent_miss=("silent_miss", "max"),
        )
    )
    study.show("Both linear models wrong", overview)
    silent = cases[cases.method.isin(["robust", "default"]) & (cases.silent_miss > 0.1)]
    study.show("Silent misses", silent.set_index(["n", "cell", "target", "method"]).silent_miss)

    show_sharp_edges(count)

    scored = run("flexible-linear", one_right, ONE_RIGHT, {200: count, 1000: count // 2})
    ours, robust = (scored.xs(name, level="method") for name in ("flexible", "robust"))
    tables = {
        "RMSE over the robust preset's": ours.rmse / robust.rmse,
        "Coverage": ours.coverage,
        "The robust preset says that its models miss something": robust.models_warned,
    }
    for title, values in tables.items():
        study.show(
            f"One model right. {title}", values.unstack(["n", "target"], sort=False), "{:.2f}"
        )


if __name__ == "__main__":
    main()
