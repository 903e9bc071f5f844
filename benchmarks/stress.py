"""The robust preset against other settings and clipped AIPW, wherever one model is right.

Run ``python -m benchmarks.stress``. It resumes where it stopped. Intervals are analytic.
"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.designs.scenarios import PRESET, STRESS_CELLS, draw
from benchmarks.designs.shapes import HELD_OUT
from benchmarks.harness import study
from dowhy_amw import compare

# Each size, and by how much its number of data sets is divided.
SIZES = {1000: 1, 10_000: 3}
SETTINGS = {"preset": PRESET, "spline": {"k": "rule", "score_adjustment": "spline"}}
NAMES = {
    "preset": "Robust preset",
    "spline": "Spline adjustment",
    "AIPW 0.05": "AIPW clipped at 0.05",
}
STYLES = {"preset": ("o", "#0072B2"), "spline": ("^", "#E69F00"), "AIPW 0.05": ("x", "#777777")}
LARGEST_RATIO = 30
MODELS = {"10": "", "11": ", both models right", "01": ", outcome model right"}


def analyse(cell: str, seed: int) -> pd.DataFrame:
    """Return every method's ATE and ATT for one data set."""
    size, scenario = cell.split(": ")
    data, shared = draw(scenario, seed, int(size))
    rows = []
    for target in ("ate", "att"):
        arguments, truth = (
            shared | {"target": target, "inference": "analytic"},
            data.effects[target],
        )
        rows += [
            study.measure(name, truth, seed, **arguments, **own) for name, own in SETTINGS.items()
        ]
        for clip in (0.01, 0.05):
            [row] = compare(**arguments, methods=["AIPW clipped"], clip=clip).to_dict("records")
            rows.append(row | {"method": f"AIPW {clip}", "target": target, "truth": truth})
    return pd.DataFrame(rows)


def by_size(name: str, analyse: study.Analyse, sizes: dict[int, int], count: int) -> pd.DataFrame:
    """Score the stress cells at each size, with each method's MSE over the best one's."""
    tables = {}
    for size, divisor in sizes.items():
        runs = study.run(
            name, analyse, [f"{size}: {c}" for c in STRESS_CELLS], max(2, count // divisor)
        )
        tables[size] = study.scores(runs.assign(cell=runs.cell.cat.rename_categories(STRESS_CELLS)))
    scored = pd.concat(tables, names=["n"])
    best = scored.mse.groupby(["n", "cell", "target"], observed=True).transform("min")
    # An interval of the needed width would cover 95% of normal errors with this mean square.
    return scored.assign(
        ratio=scored.mse / best, excess=scored.width / (3.92 * np.sqrt(scored.mse))
    )


def overview(scored: pd.DataFrame) -> pd.DataFrame:
    """Sum up each method, on the designs that the preset was developed on and on the others."""
    is_new = [cell.split()[0] in HELD_OUT for cell in scored.index.get_level_values("cell")]
    scored = scored.assign(designs=np.where(is_new, "held out", "developed on")).reset_index()
    both = pd.concat([scored.assign(designs="all"), scored])
    return both.groupby(["designs", "method"], sort=False).agg(
        cells=("ratio", "size"),
        median_ratio=("ratio", "median"),
        worst_ratio=("ratio", "max"),
        mean_coverage=("coverage", "mean"),
        worst_coverage=("coverage", "min"),
        under_90=("coverage", lambda coverage: int((coverage < 0.9).sum())),
        width_over_need=("excess", "mean"),
    )


def picture(scored: pd.DataFrame) -> Figure:
    """Draw each method's error and coverage in every cell."""
    figure = Figure(figsize=(9, 8.4), layout="constrained")
    error, coverage = figure.subplots(1, 2, sharey=True)
    for offset, (method, (marker, colour)) in zip((-0.25, 0, 0.25), STYLES.items(), strict=True):
        own = scored.xs(method, level="method")
        rows = offset + np.array(
            [STRESS_CELLS.index(c) for c in own.index.get_level_values("cell")]
        )
        style = {"marker": marker, "color": colour, "s": 13, "linewidths": 0.8, "clip_on": False}
        error.scatter(own.ratio.clip(upper=LARGEST_RATIO), rows, label=NAMES[method], **style)
        coverage.scatter(own.coverage, rows, **style)
    for ax in (error, coverage):
        for row in range(0, len(STRESS_CELLS), 2):
            ax.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
        ax.axhline(len(STRESS_CELLS) - len(HELD_OUT) - 0.5, color="black", linewidth=0.8)
    error.set(xscale="log", xlabel="MSE over the best method's", xlim=(0.9, LARGEST_RATIO * 1.1))
    error.set_xticks([1, 2, 5, 10, LARGEST_RATIO], ["1", "2", "5", "10", f"≥{LARGEST_RATIO}"])
    error.set_yticks(
        range(len(STRESS_CELLS)), [cell[:-3] + MODELS[cell[-2:]] for cell in STRESS_CELLS]
    )
    error.set_ylim(len(STRESS_CELLS) - 0.5, -0.5)
    coverage.axvline(0.95, color="0.5", linewidth=0.8, zorder=0.5)
    coverage.set(xlabel="Coverage of the 95% interval", xlim=(-0.02, 1.02))
    figure.legend(loc="outside upper center", ncols=3, frameon=False, markerscale=1.6)
    return figure


def main() -> None:
    """Print each cell's figures and their overview, and save the picture."""
    scored = by_size("stress", analyse, SIZES, study.data_sets(__doc__, 300))
    for column in ("ratio", "coverage"):
        study.show(column, scored[column].unstack(sort=False), "{:.2f}")
    preset = scored.xs("preset", level="method")
    columns = ["ratio", "coverage", "excess", "bias_warned", "silent_miss"]
    study.show(
        "Where the preset loses",
        preset[(preset.ratio > 1.8) | (preset.coverage < 0.9)][columns],
        "{:.2f}",
    )
    study.show(
        "The preset's warnings", preset.bias_warned.unstack(["n", "target"], sort=False), "{:.2f}"
    )
    study.show("Overview", overview(scored), "{:.3g}")
    picture(scored).savefig(study.RESULTS / "stress.png", dpi=100)
    print(f"\nThe picture is {study.RESULTS / 'stress.png'}")


if __name__ == "__main__":
    main()
