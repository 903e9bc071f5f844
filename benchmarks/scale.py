"""Each row's effect for amounts, counts and events, for large factors, and in a segment.

Run ``python -m benchmarks.scale``. It resumes where it stopped.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.designs.amounts import DEVELOPED_ON, HELD_OUT
from benchmarks.harness import study
from benchmarks.row_effects import peers
from dowhy_amw import AMWLearner, estimate_amw

DESIGNS = DEVELOPED_ON | HELD_OUT
CONSTANT = [name for name in DESIGNS if name.endswith(("no effect", "a constant difference"))]
SITES = (30, 31, 60, 300)


def rows(cell: str, seed: int) -> pd.DataFrame:
    """Return, as estimates, the rows' error in sds of the outcome, and some rates of coverage."""
    case, baseline = DESIGNS[cell](seed)
    X = case.frame[case.covariates]
    learner = AMWLearner(preset="flexible", model_final="flexible", random_state=seed)
    result = learner.fit(case.frame.y, case.frame.a, X=X).result_
    found = result.conditional_effects()
    segments = [X[name] > X[name].quantile(0.75) for name in ("x0", "x4")]
    intervals = [learner.ate_interval(X[segment]) for segment in segments]
    holds = [
        low <= case.effects[segment].mean() <= high
        for segment, (low, high) in zip(segments, intervals, strict=True)
    ]
    is_covered = (found.conf_low <= case.effects) & (case.effects <= found.conf_high)
    low, high = result.conf_int()
    sd = case.frame.y.std()
    measures = {
        "error": np.sqrt(np.mean((found.estimate - case.effects) ** 2)) / sd,
        "coverage": is_covered.mean(),
        "top tenth": is_covered[baseline > np.quantile(baseline, 0.9)].mean(),
        "a quarter's mean": np.mean(holds),
        "ATE's error": abs(result.estimate - case.truth["ate"]) / sd,
        "ATE's coverage": low <= case.truth["ate"] <= high,
        "ATE's length": (high - low) / sd,
    }
    return pd.DataFrame({"method": list(measures), "estimate": list(measures.values())})


def labels(cell: str, seed: int) -> pd.DataFrame:
    """Do the same where the effect is -1 at half of some sites and 3 at the rest, or is normal."""
    count, kind = cell.split(" sites, ")
    rng = np.random.default_rng(seed)
    site = rng.integers(int(count), size=6000)
    level, luck = rng.normal(size=(2, int(count)))[:, site]
    effects = np.where(luck > 0, 3.0, -1.0) if kind == "two effects" else 1 + luck / 2
    x = rng.normal(size=6000)
    a = rng.binomial(1, expit(x / 2 + level / 2))
    frame = pd.DataFrame({"x": x, "site": pd.Categorical(site), "a": a})
    frame["y"] = rng.normal(x + level + a * effects)
    result = estimate_amw(frame, "a", "y", ["x", "site"], preset="flexible", random_state=seed)
    found = result.conditional_effects()
    by_site = result.effects_by("site").tidy().estimate.loc[site].to_numpy()
    measures = {
        "error": np.sqrt(np.mean((found.estimate - effects) ** 2)),
        "coverage": np.mean((found.conf_low <= effects) & (effects <= found.conf_high)),
        "error of effects_by": np.sqrt(np.mean((by_site - effects) ** 2)),
    }
    return pd.DataFrame({"method": list(measures), "estimate": list(measures.values())})


def forest(cell: str, seed: int) -> pd.DataFrame:
    """Return the rows' error of EconML's causal forest, on tuned LightGBM models."""
    case, _ = DESIGNS[cell](seed)
    x, a, y = case.arrays()
    found = peers(x, a, y, seed)["CausalForestDML"].fit(y, a, X=x).effect(x)
    error = np.sqrt(np.mean((found - case.effects) ** 2)) / y.std()
    return pd.DataFrame({"method": ["forest's error"], "estimate": [error]})


def summarised(runs: pd.DataFrame) -> pd.DataFrame:
    """Return each measure's mean in each cell, or for an error its root mean square."""
    is_error = runs.method.str.contains("error")
    runs = runs.assign(estimate=runs.estimate.mask(is_error, runs.estimate**2))
    table = runs.pivot_table("estimate", "cell", "method", observed=True, sort=False)
    errors = table.columns[table.columns.str.contains("error")]
    table[errors] = np.sqrt(table[errors])
    return table


def main() -> None:
    """Print the tables."""
    count = study.data_sets(__doc__, 12)
    runs = study.run("scale", rows, DESIGNS, count)
    worst = runs[runs.method == "error"].groupby("cell", observed=True).estimate.max()
    study.show("Each row's effect", summarised(runs).assign(worst=worst))
    cells = [f"{size} sites, {kind}" for kind in ("two effects", "normal") for size in SITES]
    study.show("Large factors", summarised(study.run("scale", labels, cells, count // 3)))
    study.show(
        "The causal forest", summarised(study.run("scale", forest, CONSTANT, count, "peers"))
    )


if __name__ == "__main__":
    main()
