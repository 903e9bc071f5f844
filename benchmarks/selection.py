"""Error and coverage with and without ``covariate_selection``.

Run ``python -m benchmarks.selection``. It resumes where it stopped.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.harness import study

# The rows, the columns, and the first columns' coefficients in the logit and in the outcome.
CELLS = {
    "instruments": (1000, 20, [0.4, 0.4, 1.2, 1.2, 1.2, 1.2], [1, 1]),
    "weak confounder": (1000, 20, [0.4, 0.4, 1.2], [1, 1, 0.1]),
    "500 columns": (400, 500, [0.6, 0.6, 0.6], [1, 0.7, 0.5, 0.5]),
}
SETTINGS = {"default": {"inference": "analytic"}, "preset": {"preset": "robust"}}


def draw(cell: str, rng: np.random.Generator) -> pd.DataFrame:
    """Return a data set in which the effect is 1."""
    n, width, in_logit, in_outcome = CELLS[cell]
    x = rng.normal(size=(n, width))
    a = rng.binomial(1, expit(x[:, : len(in_logit)] @ in_logit))
    y = a + x[:, : len(in_outcome)] @ in_outcome + rng.normal(size=n)
    return pd.DataFrame(x).add_prefix("x").assign(a=a, y=y)


def analyse(cell: str, seed: int) -> pd.DataFrame:
    """Return each kind of selection's answer. With 500 columns, there is none without."""
    frame = draw(cell, np.random.default_rng(seed))
    shared = {"frame": frame, "covariates": frame.columns.drop(["a", "y"])}
    return pd.DataFrame(
        study.measure(f"{name}, {kind}", 1.0, seed, **shared, **options, covariate_selection=kind)
        for name, options in SETTINGS.items()
        for kind in (None, "outcome", "double")
        if kind or len(frame) > frame.shape[1]
    )


def main() -> None:
    """Print the bias, the error and the coverage."""
    runs = study.run("selection", analyse, CELLS, study.data_sets(__doc__, 500))
    study.show("Covariate selection", study.digest(runs))


if __name__ == "__main__":
    main()
