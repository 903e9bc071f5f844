"""Bias and coverage for times to an event, where a model is wrong or follow-up is cut short.

Run ``python -m benchmarks.survival``. It resumes where it stopped.
"""

import pandas as pd

from benchmarks.designs.cohorts import COHORTS, truth
from benchmarks.harness import study


def analyse(cell: str, seed: int) -> pd.DataFrame:
    """Return the robust preset's four effects, and one of the flexible one's on some data sets."""
    shared = COHORTS[cell].arguments(2000, seed)
    cases = [
        (m, t, "robust", {"preset": "robust"}) for m in ("risk", "rmst") for t in ("ate", "att")
    ]
    if seed % 4 == 0:
        cases.append(("risk", "ate", "flexible", {"preset": "flexible"}))
    return pd.DataFrame(
        study.measure(f"{name}, {m}", truth(cell, m, t), seed, **shared, measure=m, target=t, **own)
        for m, t, name, own in cases
    )


def main() -> None:
    """Print the bias and the coverage."""
    runs = study.run("survival", analyse, COHORTS, study.data_sets(__doc__, 100))
    scored = study.scores(runs)
    table = scored[["bias", "bias_mc", "sd", "std_error", "coverage", "warned"]]
    study.show("Times to an event", table, "{:.4f}")


if __name__ == "__main__":
    main()
