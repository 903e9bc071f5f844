"""How often the test of one effect in all groups rejects when that is true.

Run ``python -m benchmarks.groups``. It resumes where it stopped.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.harness import study
from dowhy_amw import estimate_amw

ROBUST = {"preset": "robust"}
CELLS = {
    "default, analytic": {"inference": "analytic", "k": 15},
    "default, bootstrap": {"k": 15, "num_simulations": 100},
    "robust": ROBUST,
    "robust, ATT": ROBUST | {"target": "att"},
    "robust, poor overlap": ROBUST,
    "robust, two-valued outcome": ROBUST,
    "robust, weights": ROBUST | {"sample_weight": "w"},
    "robust, clusters": ROBUST | {"cluster": "family"},
    "robust, censoring": ROBUST | {"event": "died", "horizon": 1.0},
    "flexible": {"preset": "flexible"},
}


def draw(cell: str, rng: np.random.Generator, n: int = 1000) -> pd.DataFrame:
    """Return rows whose effect is the same in all regions, and at any x."""
    family, (x, z, noise) = np.arange(n) // 10, rng.normal(size=(3, n))
    region = rng.choice(3, n, p=[0.5, 0.3, 0.2])
    if "clusters" in cell:
        region, noise = region[family], (noise + rng.normal(size=n)[family]) / np.sqrt(2)
    index = x / 2 + z / 2 + (region - 1) / 3
    a = rng.binomial(1, expit(index * (3 if "poor" in cell else 1)))
    frame = pd.DataFrame({"x": x, "z": z, "region": pd.Categorical(region), "a": a})
    frame = frame.assign(y=a + 2 * index + noise, family=family, w=rng.lognormal(0, 0.5, n))
    if "two-valued" in cell:
        frame["y"] = rng.binomial(1, expit(index))
    if "censoring" in cell:
        death, loss = rng.exponential(size=(2, n)) * np.exp([-index / 2, 0.7 - x / 2])
        frame = frame.assign(y=np.minimum(death, loss), died=death < loss)
    return frame


def analyse(cell: str, seed: int) -> pd.DataFrame:
    """Return, as the estimate, whether the test rejects by region and by fifths of x."""
    frame = draw(cell, np.random.default_rng(seed))
    result = estimate_amw(frame, "a", "y", ["x", "z", "region"], random_state=seed, **CELLS[cell])
    return pd.DataFrame(
        {"method": name, "target": "", "estimate": result.effects_by(name).p_value() < 0.05}
        for name in ("region", "x")
    ).assign(truth=0.0)


def main() -> None:
    """Print the share of runs that reject at 5%."""
    runs = study.run("groups", analyse, CELLS, study.data_sets(__doc__, 400))
    rates = runs.groupby(["cell", "method"], observed=True).estimate.mean()
    study.show("Rejections at the 5% level", rates.unstack())


if __name__ == "__main__":
    main()
