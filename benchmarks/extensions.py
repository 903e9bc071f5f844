"""Bias and coverage under censoring and dropout, and the simultaneous intervals' joint coverage.

Run ``python -m benchmarks.extensions``. It resumes where it stopped.
"""

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit

from benchmarks.harness import study
from dowhy_amw import estimate_amw

VISITS, VISIT_EFFECTS = ["y1", "y2", "y3", "y4"], [0.0, 0.5, 1.0, 1.0]
CELLS = ["risk", "rmst", "dropout"]


def _rate(x, z, a):
    return 0.7 * np.exp(0.5 * x + 0.7 * z - 0.5 * a)


def censored(rng, n=1000):
    """Return times y at which rows die or are lost. The frail are lost sooner if treated."""
    x, z = rng.normal(size=(2, n))
    a = rng.binomial(1, expit(x))
    death = rng.exponential(1 / _rate(x, z, a))
    loss = rng.exponential(1 / (0.4 * np.exp(0.5 * a + z * np.where(a, 0.7, -0.5))))
    return pd.DataFrame(
        {"x": x, "z": z, "a": a, "y": np.minimum(death, loss), "died": death <= loss}
    )


def survival_truth(measure):
    """Return the effect by time 1, by quadrature."""
    nodes, weights = hermegauss(40)
    x, z = np.meshgrid(nodes, nodes)
    rates = np.array([_rate(x, z, 0), _rate(x, z, 1)])
    control, treated = -np.expm1(-rates) / (1 if measure == "risk" else rates)
    return np.average(treated - control, weights=np.outer(weights, weights))


def visits(rng, n=1000, dropout=True):
    """Return four visits. Controls who do badly drop out, and so do the treated who do well."""
    x, person = rng.normal(size=(2, n))
    a = rng.binomial(1, expit(x))
    frame, stays = pd.DataFrame({"x": x, "a": a}), np.ones(n, dtype=bool)
    for name, effect in zip(VISITS, VISIT_EFFECTS, strict=True):
        y = effect * a + x + person + rng.normal(size=n) / 2
        frame[name] = np.where(stays | (not dropout), y, np.nan)
        stays &= rng.random(n) < expit(2 + 0.3 * x + 0.6 * (1 - 2 * a) * (y - x))
    return frame


def analyse(cell: str, seed: int) -> pd.DataFrame:
    """Return each setting's answer, and that of the complete rows."""
    rng = np.random.default_rng(seed)
    if cell == "dropout":
        return _dropout(visits(rng), seed)
    frame, truth = censored(rng), survival_truth(cell)
    shared = {"covariates": ["x", "z"], "event": "died", "horizon": 1.0, "measure": cell}
    complete = frame[frame.died | (frame.y >= 1)]
    return study.with_and_without(truth, seed, shared | {"frame": complete}, {"frame": frame})


def _dropout(frame: pd.DataFrame, seed: int) -> pd.DataFrame:
    rows, weighted = [], {"missing_outcomes": "weight"}
    settings = {name: options | weighted for name, options in study.SETTINGS.items()}
    for name, options in {**settings, "without": {"preset": "robust", "missing": "drop"}}.items():
        results = estimate_amw(
            frame, "a", VISITS, ["x"], random_state=seed, progress=False, **options
        )
        rows.append(study.row_of(name, results[VISITS[-1]], VISIT_EFFECTS[-1]))
        table = results.tidy()
        # One interval that holds zero exactly when all four hold their truths.
        low, high = table.simultaneous_low - VISIT_EFFECTS, table.simultaneous_high - VISIT_EFFECTS
        joint = {
            "estimate": (table.estimate - VISIT_EFFECTS).mean(),
            "conf_low": low.max(),
            "conf_high": high.min(),
        }
        rows.append({"method": name, "target": "all visits", "truth": 0.0, **joint})
    return pd.DataFrame(rows)


def main() -> None:
    """Print the bias and the coverage."""
    runs = study.run("extensions", analyse, CELLS, study.data_sets(__doc__, 500))
    study.show("Censoring and dropout", study.digest(runs))


if __name__ == "__main__":
    main()
