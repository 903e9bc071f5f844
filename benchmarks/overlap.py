"""The ATE on the public benchmarks with poor overlap: ACIC 2017, IHDP and RealCause's PSID.

Run ``python -m benchmarks.overlap``. It resumes where it stopped, and needs the folder of public
data in DOWHY_AMW_DATA.
"""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.designs import public_data
from benchmarks.harness import peers, study

OURS, CAUTIOUS, RIVAL = "flexible", 'flexible, with "gp"', "DoubleML on LightGBM"
# DoubleML is run on one fresh draw in this many.
RIVAL_EVERY = 3
SHOWN = {
    OURS: "AMW, flexible preset",
    CAUTIOUS: 'The same with "gp"',
    "calibrated DML, as published": "Calibrated DML, as published",
    "AIPW, as published": "AIPW, as published",
    RIVAL: RIVAL,
}


def case_of(cell: str, seed: int) -> public_data.Case:
    """Return a data set, from its family and number."""
    family, number = cell.split()
    if family == "published":
        return public_data.acic_2017(int(number), 1 + seed % 2)
    if family == "fresh":
        return public_data.acic_2017_draw(int(number), seed)
    return {"IHDP": public_data.ihdp, "PSID": partial(public_data.real_cause, "psid")}[family](
        int(number)
    )


def analyse(cell: str, seed: int) -> pd.DataFrame:
    """Return the joint and the cautious answer, and DoubleML's."""
    case = case_of(cell, seed)
    shared = {"frame": case.frame, "covariates": case.covariates, "preset": "flexible"}
    with study.one_fit_of_each_stack():
        rows = pd.DataFrame(
            study.measure(name, case.truth["ate"], seed, **shared, score_adjustment=kind)
            for name, kind in ((OURS, "joint"), (CAUTIOUS, "gp"))
        )
    if cell.startswith("fresh") and seed % RIVAL_EVERY:
        return rows
    found = {RIVAL: peers.double_ml(*case.arrays(), "ate", seed, jobs=1)}
    return pd.concat([rows, peers.as_rows(found, "ate", case.truth["ate"])])


def scored(runs: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Return the errors, the coverage and the length of the interval."""
    runs = runs.assign(
        rmse=runs.error**2,
        mean_absolute_error=runs.error.abs(),
        coverage=(runs.conf_low <= runs.truth) & (runs.truth <= runs.conf_high),
        length=runs.conf_high - runs.conf_low,
    )
    table = runs.groupby(by)[["rmse", "mean_absolute_error", "coverage", "length"]].mean()
    return table.assign(rmse=np.sqrt(table.rmse))


def run(family: str, numbers: list[int], count: int) -> pd.DataFrame:
    """Return the rows of one family."""
    runs = study.run("overlap", analyse, [f"{family} {number}" for number in numbers], count)
    return runs.assign(setting=runs.cell.astype(str).str.split().str[1].astype(int))


def picture(overview: pd.DataFrame) -> Figure:
    """Draw each method's error, length and coverage."""
    figure, table = Figure(figsize=(8.5, 2.5), layout="constrained"), overview.loc[list(SHOWN)]
    figure.suptitle("ACIC 2017, strongly confounded: half of the scores lie outside 0.05 to 0.95")
    titles = "Error, over\ncalibrated DML's", "Interval's length, over\ncalibrated DML's"
    panels = figure.subplots(1, 3, sharey=True)
    for ax, column, title in zip(
        panels, table, (*titles, "Coverage of the\n95% interval"), strict=True
    ):
        bars = ax.barh(list(SHOWN.values()), table[column], color=["#0072B2"] * 2 + ["0.65"] * 3)
        ax.bar_label(bars, fmt="%.2f", padding=3)
        ax.set(xticks=[], xlim=(0, 1.3 * table[column].max()))
        ax.set_title(title, loc="left", fontsize="medium")
        ax.spines[["top", "right", "bottom"]].set_visible(False)
        ax.tick_params(length=0)
    panels[0].invert_yaxis()
    return figure


def main() -> None:
    """Print each benchmark's table, and save the picture."""
    strong = list(public_data.ACIC_2017_STRONG)
    ours = scored(run("fresh", strong, study.data_sets(__doc__, 50)), ["method", "setting"])
    published = public_data.table("acic2017/published.csv").query("setting in @strong")
    published = published.assign(method=published.method + ", as published")
    table = pd.concat([ours, published.set_index(["method", "setting"])])[
        ["rmse", "coverage", "length"]
    ]
    study.show("ACIC 2017, strongly confounded", table)
    ratios = (table / table.loc["calibrated DML, as published"])[["rmse", "length"]]
    ratios = np.log(ratios).groupby("method").mean()
    overview = np.exp(ratios).assign(coverage=table.coverage.groupby("method").mean())
    study.show("As geometric means against calibrated DML, and the mean coverage", overview)
    picture(overview).savefig(study.RESULTS / "acic2017.png", dpi=100)

    runs = run("published", list(public_data.ACIC_2017_SETTINGS), 2)
    runs = runs.merge(public_data.table("acic2017/settings.csv"))
    study.show("ACIC 2017, all settings", scored(runs, ["errors", "confounding", "method"]))
    study.show("RMSE in each", scored(runs, ["setting", "method"]).rmse.unstack())
    study.show("IHDP", scored(run("IHDP", public_data.ihdp_sets(), 1), ["method"]))
    study.show("PSID", scored(run("PSID", list(public_data.PSID_DRAWS), 1), ["method"]), "{:.2f}")


if __name__ == "__main__":
    main()
