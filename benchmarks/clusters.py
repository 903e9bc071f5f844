"""Coverage with and without ``cluster``, when rows share their cluster's luck.

Run ``python -m benchmarks.clusters``. It resumes where it stopped.
"""

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.harness import study
from dowhy_amw import estimate_amw

NUM_CLUSTERS, CLUSTER_SIZE, EFFECT = 60, 15, 1.0
CELLS = ["clusters are treated", "rows are treated"]


def clustered(cell: str, seed: int) -> pd.DataFrame:
    """Return data in which each cluster has its own level and its own effect."""
    rng = np.random.default_rng(seed)
    site = np.arange(NUM_CLUSTERS).repeat(CLUSTER_SIZE)
    w, level, gain = rng.normal(size=(3, NUM_CLUSTERS))[:, site]
    x, noise = rng.normal(size=(2, len(site)))
    if cell == "clusters are treated":
        a = rng.random(NUM_CLUSTERS)[site] < special.expit(w / 2)
    else:
        a = rng.random(len(site)) < special.expit(w / 2 + x)
    y = a * (EFFECT + gain) + w + x + level + noise
    return pd.DataFrame({"site": site, "w": w, "x": x, "a": a, "y": y})


def analyse(cell: str, seed: int) -> pd.DataFrame:
    """Return both kinds of interval, by row and by cluster."""
    frame, rows = clustered(cell, seed), []
    shared = {"k": "rule", "num_simulations": 199, "random_state": seed, "progress": False}
    for inference in ("bootstrap", "analytic"):
        for unit, cluster in (("row", None), ("cluster", "site")):
            options = {"inference": inference, "cluster": cluster, **shared}
            result = estimate_amw(frame, "a", "y", ["w", "x"], **options)
            rows.append(study.row_of(f"{inference} by {unit}", result, EFFECT))
    preset = estimate_amw(frame, "a", "y", ["w", "x"], preset="robust", cluster="site")
    return pd.DataFrame([*rows, study.row_of("preset by cluster", preset, EFFECT)])


def main() -> None:
    """Print the coverage."""
    scored = study.scores(study.run("clusters", analyse, CELLS, study.data_sets(__doc__, 500)))
    coverage = study.with_errors(scored, "coverage").droplevel("target")
    study.show("Coverage", coverage.unstack(sort=False))


if __name__ == "__main__":
    main()
