"""The 77 settings of the 2016 causal inference competition, beside its entries and our peers.

Run ``python -m benchmarks.acic``. It resumes where it stopped, and needs the folder of public
data in DOWHY_AMW_DATA. Errors and lengths are in standard deviations of the outcome.
"""

from importlib.metadata import version

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.designs import public_data
from benchmarks.harness import peers, study

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#888888"
# Each method's name in the picture, its colour, and where its label goes.
SHOWN = {
    "flexible": ("Flexible preset", BLUE, (-4, 9)),
    "flexible, sample_effect": ("", BLUE, (0, 0)),
    "robust": ("Robust preset", BLUE, (-78, -5)),
    "default": ("Default", BLUE, (-44, -1)),
    "AIPW": ("AIPW, our models", ORANGE, (6, -2)),
    "DoubleML on LightGBM": ("DoubleML", ORANGE, (7, 0)),
    "bart_on_pscore": ("Best entry", GREY, (-57, -3)),
}


def of_ours(cell: str, seed: int) -> pd.DataFrame:
    """Return each preset's ATT in one setting."""
    case = public_data.acic_2016(int(cell))
    shared = {"frame": case.frame, "covariates": case.covariates, "target": "att"}
    truth, in_sample = case.truth["att"], {"preset": "flexible", "sample_effect": True}
    with study.one_fit_of_each_stack():
        rows = study.flexible_and_aipw(truth, seed, **shared)
        rows.append(study.measure("flexible, sample_effect", truth, seed, **shared, **in_sample))
    rows.append(study.measure("robust", truth, seed, **shared, preset="robust"))
    rows.append(study.measure("default", truth, seed, **shared, inference="analytic"))
    return pd.DataFrame(rows)


def of_peers(cell: str, seed: int) -> pd.DataFrame:
    """Return the other libraries' ATT in one setting."""
    case = public_data.acic_2016(int(cell))
    found = {"DoubleML on LightGBM": peers.double_ml(*case.arrays(), "att", seed, jobs=1)}
    return peers.as_rows(found, "att", case.truth["att"])


def entries() -> pd.DataFrame:
    """Return what the competition's 24 methods answered."""
    table, sets = (public_data.table(f"acic2016/{name}") for name in ("entries.csv", "sets.csv.gz"))
    truth = (
        public_data.table("acic2016/truth.csv")
        .set_index("setting")
        .sample_att[table.setting]
        .to_numpy()
    )
    sd = np.array([sets[f"y{setting}"].std() for setting in table.setting])
    numbers = {"truth": truth, "conf_low": table.lower, "conf_high": table.upper}
    numbers["error"] = table.estimate - truth
    return pd.DataFrame({name: own / sd for name, own in numbers.items()}).assign(
        method=table.method, cell=table.setting
    )


def scored(runs: pd.DataFrame) -> pd.DataFrame:
    """Return each method's error, coverage and length, the best first."""
    covered = (runs.conf_low <= runs.truth) & (runs.truth <= runs.conf_high)
    by_run = {
        "rmse": runs.error**2,
        "coverage": covered,
        "length": runs.conf_high - runs.conf_low,
        "warned": runs.warned,
        "models_warned": runs.models_warned,
        "silent_miss": ~covered & (runs.warned != 1),
    }
    table = pd.DataFrame(by_run).groupby(runs.method).mean()
    return table.assign(rmse=np.sqrt(table.rmse)).sort_values("rmse")


def picture(table: pd.DataFrame) -> Figure:
    """Draw each method's error against its coverage."""
    figure = Figure(figsize=(7.5, 4.6), layout="constrained")
    ax, others = figure.subplots(), table.drop(list(SHOWN)[:-1])
    ax.axhline(0.95, color="0.8", linewidth=0.8, zorder=0)
    ax.scatter(
        others.rmse, others.coverage, color=GREY, s=18, label="The 24 entries, who worked blind"
    )
    for method, (name, colour, offset) in SHOWN.items():
        point = table.rmse[method], table.coverage[method]
        ax.scatter(*point, color=colour, s=18 if colour == GREY else 45, zorder=3)
        ax.annotate(name, point, xytext=offset, textcoords="offset points", color=colour)
    ax.set(xscale="log", ylim=(0, 1.08), ylabel="Coverage of the 95% interval")
    ax.set_xlabel("Root mean squared error, in standard deviations of the outcome")
    ax.set_xticks([0.01, 0.02, 0.05, 0.1, 0.2], ["0.01", "0.02", "0.05", "0.1", "0.2"])
    ax.minorticks_off()
    ax.legend(loc="lower left", frameon=False)
    return figure


def main() -> None:
    """Print the tables for all settings, the odd and the even, and save the picture."""
    cells = list(map(str, public_data.ACIC_2016_SETTINGS))
    versions = "-".join(map(version, ("doubleml", "econml", "lightgbm")))
    ours, theirs = (
        study.run("acic", of_ours, cells, 1),
        study.run("acic-peers", of_peers, cells, 1, versions),
    )
    runs = pd.concat(
        [own.astype({"cell": int}) for own in (ours, theirs, entries())], ignore_index=True
    )
    study.show("All settings", scored(runs), "{:.4f}")
    for title, parity in (("The odd settings, developed on", 1), ("The even settings", 0)):
        study.show(title, scored(runs[runs.cell % 2 == parity]).loc[list(SHOWN)], "{:.4f}")
    picture(scored(runs)).savefig(study.RESULTS / "acic.png", dpi=100)
    print(f"\nThe picture is {study.RESULTS / 'acic.png'}")


if __name__ == "__main__":
    main()
