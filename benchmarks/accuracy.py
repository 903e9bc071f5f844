"""Error and coverage of the default estimator, on the design of Xu, Zhang and Yang's section 5.

Run ``python benchmarks/accuracy.py``. It prints the table in docs/method.md.
"""

import argparse

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special
from tqdm import tqdm

from dowhy_amw import estimate_amw

NUM_ROWS = 1000
SIGNS = np.array([1, 1, 1, 1, -1, -1, -1, -1, 1, -1, 1, -1])
SCORE_STRENGTH = {"moderate": 0.3, "extreme": 1.0}
COLUMNS = {"right": [f"x{j}" for j in range(12)], "wrong": [f"z{j}" for j in range(12)]}
# Scores, the score model, the outcome model, and the noise's sd among controls and treated.
CELLS = [
    *(
        (scores, score_model, outcome_model, (4, 1))
        for scores in SCORE_STRENGTH
        for score_model, outcome_model in [
            ("right", "right"),
            ("right", "wrong"),
            ("wrong", "right"),
        ]
    ),
    ("extreme", "right", "wrong", (0.25, 0.25)),
]


def simulate(seed: int, strength: float, noise: tuple[float, float]) -> pd.DataFrame:
    """Return one data set. The treatment has no effect."""
    rng = np.random.default_rng(seed)
    z = rng.uniform(1 - np.sqrt(3), 1 + np.sqrt(3), size=(12, NUM_ROWS))
    x = np.column_stack(
        [
            *np.exp(z[:2]),
            *np.log((z[2:4] + 1) ** 2),
            np.sin(z[4] - z[5]),
            np.cos(z[4] + z[5]),
            np.sin(z[6]),
            np.cos(z[6] - 1),
            z[7] > 0.4,
            z[7] > -0.4,
            z[8] > 0.3,
            z[9] > -0.3,
        ]
    )
    x = (x - x.mean(axis=0)) / x.std(axis=0, ddof=1)
    a = rng.binomial(1, special.expit(strength * x @ SIGNS))
    y = 0.2 * x @ SIGNS + rng.normal(scale=np.take(noise, a))
    frame = pd.DataFrame(np.hstack([x, z.T]), columns=COLUMNS["right"] + COLUMNS["wrong"])
    return frame.assign(a=a, y=y)


def analyse(seed: int, cell: tuple) -> pd.DataFrame:
    """Return the default analysis of one data set."""
    scores, score_model, outcome_model, noise = cell
    return estimate_amw(
        simulate(seed, SCORE_STRENGTH[scores], noise),
        "a",
        "y",
        COLUMNS[score_model],
        outcome_covariates=COLUMNS[outcome_model],
        random_state=seed,
        progress=False,
    ).tidy()


def main() -> None:
    """Print one row for each cell."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=400, help="data sets in each cell")
    count = parser.parse_args().data_sets
    print(
        "| Scores | Score model | Outcome model | Noise sd | Bias | sd | Mean SE | MSE | Coverage |"
    )
    print("|---" * 9 + "|")
    for cell in CELLS:
        seeds = tqdm(range(count), leave=False, disable=None)
        runs = pd.concat(Parallel(n_jobs=-1)(delayed(analyse)(seed, cell) for seed in seeds))
        squared, covered = runs.estimate**2, (runs.conf_low <= 0) & (runs.conf_high >= 0)
        row = [
            *cell[:3],
            ", ".join(map(str, cell[3])),
            f"{runs.estimate.mean():.3f}",
            f"{runs.estimate.std():.3f}",
            f"{runs.std_error.mean():.3f}",
            f"{squared.mean():.3f} ({squared.sem():.3f})",
            f"{covered.mean():.3f} ({covered.sem():.3f})",
        ]
        print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
