"""How often the default misses the truth, and whether it warns when it does.

Run ``python -m benchmarks.default``. It resumes where it stopped. Intervals are analytic.
"""

import pandas as pd

from benchmarks import stress
from benchmarks.designs.scenarios import PRESET, draw
from benchmarks.harness import study

SIZES = {1000: 1, 10_000: 4}


def analyse(cell: str, seed: int) -> pd.DataFrame:
    """Return the default's and the preset's ATE and ATT for one data set."""
    size, scenario = cell.split(": ")
    data, shared = draw(scenario, seed, int(size))
    return pd.DataFrame(
        study.measure(name, data.effects[target], seed, **shared, target=target, **options)
        for target in ("ate", "att")
        for name, options in (("default", {"inference": "analytic"}), ("preset", PRESET))
    )


def main() -> None:
    """Print each cell's figures and their overview."""
    scored = stress.by_size("default", analyse, SIZES, study.data_sets(__doc__, 100))
    default = scored.xs("default", level="method")
    default = default.assign(preset_ratio=scored.ratio.xs("preset", level="method"))
    columns = ["ratio", "preset_ratio", "coverage", "bias_warned", "warned", "silent_miss"]
    study.show("The default", default[columns], "{:.2f}")
    preset = scored.xs("preset", level="method")
    study.show(
        "The preset", preset[["coverage", "bias_warned", "models_warned", "silent_miss"]], "{:.2f}"
    )
    study.show("Misses without a warning", default.silent_miss.groupby("n").describe())
    study.show("Overview", stress.overview(scored), "{:.3g}")


if __name__ == "__main__":
    main()
