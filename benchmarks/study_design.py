"""Bias and coverage with survey weights, exact strata and trimming.

Run ``python -m benchmarks.study_design``. It resumes where it stopped.
"""

import numpy as np
import pandas as pd
from scipy.special import expit, logit
from scipy.stats import truncnorm

from benchmarks.harness import study


def informative_sampling(rng, n=1000):
    """Sample rows by their effect and their noise. The population's ATE is 1."""
    x, z, noise = rng.normal(size=(3, 8 * n))
    a = rng.binomial(1, expit(x))
    y = a * (1 + z) + x + noise
    chance = 0.04 + 0.17 * expit(z + a * noise)
    frame = pd.DataFrame({"x": x, "a": a, "y": y, "w": 1 / chance})[rng.random(8 * n) < chance]
    return frame, {"covariates": ["x"]}, {"sample_weight": "w"}, 1.0


def five_sites(rng, n=2000):
    """Let selection on x run in a different direction at each site. The ATT is 1."""
    site, x = rng.integers(5, size=n), rng.normal(size=n)
    slope = np.linspace(-1.2, 1.2, 5)[site]
    a = rng.binomial(1, expit(-0.5 + slope * x))
    y = a + 2 * slope * x + rng.normal(size=n)
    frame = pd.DataFrame({"site": pd.Categorical(site), "x": x, "a": a, "y": y})
    return frame, {"covariates": ["x", "site"], "target": "att"}, {"exact": "site"}, 1.0


def trimming(rng, n=2000):
    """Give an effect of 1 + x² under poor overlap. The truth is for scores from 0.1 to 0.9."""
    x = rng.normal(size=n)
    a = rng.binomial(1, expit(2.5 * x))
    frame = pd.DataFrame({"x": x, "a": a, "y": a * (1 + x**2) + x + rng.normal(size=n)})
    edge = logit(0.9) / 2.5
    return frame, {"covariates": ["x"]}, {"trim": 0.1}, 1 + truncnorm(-edge, edge).var()


CELLS = {design.__name__: design for design in (informative_sampling, five_sites, trimming)}


def analyse(cell: str, seed: int) -> pd.DataFrame:
    """Return the answers with the design's option, and one without."""
    frame, shared, option, truth = CELLS[cell](np.random.default_rng(seed))
    return study.with_and_without(truth, seed, shared | {"frame": frame}, option)


def main() -> None:
    """Print the bias and the coverage."""
    runs = study.run("study_design", analyse, CELLS, study.data_sets(__doc__, 500))
    study.show("Weights, strata and trimming", study.digest(runs))


if __name__ == "__main__":
    main()
