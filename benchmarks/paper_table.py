"""Rerun Table 1 of Xu, Zhang and Yang.

Run ``python -m benchmarks.paper_table``. It resumes where it stopped.
"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.designs.scenarios import PAPER_CELLS, draw
from benchmarks.harness import study
from dowhy_amw import compare

METHODS = ["AMW", "AMW K=1", "IPW", "AIPW", "score matching"]
# The published AMW rows: mean, sd, bootstrap sd, MSE and coverage.
PUBLISHED = pd.DataFrame(
    [
        [0.010, 0.427, 0.401, 0.182, 0.946],
        [-0.009, 0.302, 0.309, 0.091, 0.950],
        [0.156, 0.432, 0.392, 0.210, 0.926],
        [0.682, 0.248, 0.260, 0.527, 0.232],
        [-0.002, 0.230, 0.231, 0.053, 0.938],
        [0.000, 0.220, 0.224, 0.048, 0.943],
        [0.023, 0.224, 0.229, 0.051, 0.957],
        [0.320, 0.203, 0.214, 0.144, 0.660],
    ],
    pd.Index(PAPER_CELLS, name="cell"),
    ["bias", "sd", "std_error", "mse", "coverage"],
)
BOX_LIMIT = 2.5


def analyse(cell: str, seed: int) -> pd.DataFrame:
    """Return every method's answer for one data set."""
    _, arguments = draw(cell, seed)
    # The paper's own numbers of draws.
    arguments["num_simulations"] = 500 if cell in ("extreme 11", "extreme 10") else 100
    rows = compare(**arguments, methods=METHODS, k_grid=range(1, 20, 2))
    return rows.assign(target="ate", truth=0.0)


def box_plot(runs: pd.DataFrame) -> Figure:
    """Draw each method's estimates in each of the paper's cells."""
    figure, methods = Figure(figsize=(10, 5.6), layout="constrained"), METHODS
    for ax, cell in zip(figure.subplots(2, 4, sharey=True).flat, PAPER_CELLS, strict=True):
        errors = [runs.error[(runs.cell == cell) & (runs.method == m)].dropna() for m in methods]
        ax.axhline(0, color="0.6", linewidth=0.8)
        ax.boxplot(errors, flierprops={"marker": ".", "markersize": 2})
        for position, values in enumerate(errors, start=1):
            if beyond := np.count_nonzero(values.abs() > BOX_LIMIT):
                ax.text(position, BOX_LIMIT + 0.05, beyond, ha="center", fontsize=7, color="C3")
        ax.set_xticklabels(methods, rotation=45, ha="right", fontsize=8)
        ax.set_title(cell, fontsize=10, pad=12)
        ax.set_ylim(-BOX_LIMIT, BOX_LIMIT)
    figure.supylabel("Estimate (truth 0; in red, how many are off the scale)", fontsize=9)
    return figure


def main() -> None:
    """Print the tables and save the box plot."""
    count = study.data_sets(__doc__, 1000)
    runs = study.run("paper_table", analyse, PAPER_CELLS, count)
    scored = study.scores(runs).droplevel("target")
    table = pd.DataFrame({column: study.with_errors(scored, column) for column in PUBLISHED})
    study.show("All methods", table.assign(median_error=scored.median_error))

    ours = scored.xs("AMW", level="method").loc[PAPER_CELLS]
    # The published run had 1,000 data sets, and a Monte Carlo error of its own.
    errors = ours[[f"{c}_mc" for c in PUBLISHED]].to_numpy() * np.sqrt(1 + count / 1000)
    distance = (ours[PUBLISHED.columns] - PUBLISHED) / errors
    study.show("AMW less the published row, in Monte Carlo errors", distance, "{:+.1f}")

    box_plot(runs).savefig(study.RESULTS / "paper_table.png", dpi=100)
    print(f"\nThe box plot is {study.RESULTS / 'paper_table.png'}")


if __name__ == "__main__":
    main()
