"""How far another seed moves the flexible preset, on real studies.

Run ``python -m benchmarks.seeds``. It needs the folder of public data in DOWHY_AMW_DATA.
"""

import pandas as pd

from benchmarks.harness import study
from tests.studies import load

TARGETS = {"cps": "att", "nsw": "att", "actg": "ate", "rhc": "att"}


def analyse(cell: str, seed: int) -> pd.DataFrame:
    """Return a study's estimate under one seed, and under every other seed with repeats."""
    frame, covariates = load(cell)
    shared = {
        "frame": frame,
        "covariates": covariates,
        "target": TARGETS[cell],
        "preset": "flexible",
    }
    rows = [study.measure("one draw", 0.0, seed, **shared)]
    if seed % 2:
        rows.append(study.measure("five repeats", 0.0, seed, **shared, cross_fit_repeats=5))
    return pd.DataFrame(rows)


def main() -> None:
    """Print the mean estimate, and its sd over seeds as a share of the standard error."""
    runs = study.run("seeds", analyse, TARGETS, study.data_sets(__doc__, 20))
    table = study.scores(runs).rename(columns={"bias": "estimate"})
    table = table.assign(moved=table.sd / table.std_error)
    study.show("Over seeds", table[["estimate", "std_error", "moved", "warned"]], "{:.4g}")


if __name__ == "__main__":
    main()
