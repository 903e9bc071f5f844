"""Coverage under clusters and at a long horizon, and the size of a test of held-out groups.

Run ``python -m benchmarks.intervals``.
"""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special, stats

from benchmarks.harness import study
from dowhy_amw import AMWLearner, estimate_amw

CLUSTERED = [
    "clusters treated whole",
    "rows treated, each cluster with its own effect",
    "unequal clusters treated whole, effect varies by row",
    "each cluster with its own slope of the effect",
    "clusters treated whole, an event",
]
# The law of the control arm's times, the factor on the treated's, and the horizon.
TIMED = {
    "log-normal, horizon 30": (stats.lognorm(1.8), 1.0, 30.0),
    "Weibull of shape 0.5, censored, horizon 20": (stats.weibull_min(0.5), 2.0, 20.0),
    "log-logistic, 400 rows, horizon 50": (stats.fisk(1.0), 0.5, 50.0),
}


def clustered(name: str, seed: int) -> pd.DataFrame:
    """Return rows with a cluster's covariate w, their own x and z, and their mean effect."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(3, 50, 45) if name.startswith("unequal") else np.full(60, 15)
    site = np.arange(len(sizes)).repeat(sizes)
    w, level, luck = rng.normal(size=(3, len(sizes)))[:, site]
    x, z, noise = rng.normal(size=(3, len(site)))
    if "treated whole" in name:
        a = rng.random(len(sizes))[site] < special.expit(w / 2)
    else:
        a = rng.random(len(site)) < special.expit(w / 2 + x / 2)
    effect = 1 + x * ("varies by row" in name)
    own_effect = luck * ("own effect" in name) + luck * z * ("own slope" in name)
    y = a * (effect + own_effect) + w + x + level + noise
    if name.endswith("event"):
        y = y > 1
        effect = special.ndtr((w + x) / np.sqrt(2)) - special.ndtr((w + x - 1) / np.sqrt(2))
    return pd.DataFrame({"site": site, "w": w, "x": x, "z": z, "a": a, "y": y, "effect": effect})


def of_rows(name: str, seed: int) -> dict[str, float]:
    """Return the rows' error, and whether the intervals for them and for their means cover."""
    frame = clustered(name, seed)
    X, truth = frame[["w", "x", "z"]], frame.effect
    learner = AMWLearner(preset="flexible", model_final="flexible", random_state=seed)
    learner.fit(frame.y, frame.a, X=X, groups=frame.site)
    rows = learner.result_.conditional_effects()
    found = {
        "rows' error": np.sqrt(np.mean((rows.estimate - truth) ** 2)),
        "rows covered": truth.between(rows.conf_low, rows.conf_high).mean(),
    }
    for label, chosen in {"all": X.index, "w > 0": X.index[X.w > 0]}.items():
        low, high = learner.ate_interval(X.loc[chosen])
        found[f"mean of {label} covered"] = low <= truth[chosen].mean() <= high
    low, high = learner.ate_interval()
    return found | {"ATE covered": low <= truth.mean() <= high}


def timed(name: str, seed: int) -> pd.DataFrame:
    """Return times whose order goes with a confounder x."""
    law, factor, horizon = TIMED[name]
    rng, size = np.random.default_rng(seed), 400 if "400 rows" in name else 3000
    x, noise = rng.normal(size=(2, size))
    a = rng.random(size) < special.expit(x / 2)
    time = law.ppf(special.ndtr(0.6 * x + 0.8 * noise)) * np.where(a, factor, 1.0)
    end = rng.uniform(0, 3 * horizon, size) if "censored" in name else np.inf
    return pd.DataFrame({"x": x, "a": a, "y": np.minimum(time, end), "died": time < end})


def of_medians(name: str, seed: int) -> dict[str, float]:
    """Return whether the intervals of both medians and of their difference cover."""
    law, factor, horizon = TIMED[name]
    options = {"preset": "robust", "event": "died", "horizon": horizon}
    table = estimate_amw(timed(name, seed), "a", "y", ["x"], **options).median_survival()
    truth = law.median() * np.array([1, factor, factor - 1])
    return dict((table.conf_low <= truth) & (truth <= table.conf_high))


def of_halves(name: str, seed: int) -> dict[str, float]:
    """Return whether the halves of a ranking differ at the 5% level, where there is no effect."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(600, 20))).add_prefix("x")
    frame["a"] = rng.random(600) < special.expit(frame.x0 * (name == "confounded"))
    frame["y"] = frame.x0 + frame.x1 + rng.normal(size=600)
    result = estimate_amw(frame, "a", "y", frame.columns[:20], preset="flexible", random_state=seed)
    found = {}
    for label, held_out in (("usual", False), ("held out", True)):
        effects = result.conditional_effects(held_out=held_out).estimate
        found[label] = result.effects_by(effects > effects.median()).p_value() < 0.05
    return found


def _quietly(measure, name: str, seed: int) -> dict:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return {"design": name, **measure(name, seed)}


def main() -> None:
    """Print the tables."""
    seeds = range(study.FIRST_SEED, study.FIRST_SEED + study.data_sets(__doc__, 100))
    for title, measure, names in (
        ("Rows", of_rows, CLUSTERED),
        ("Medians", of_medians, TIMED),
        ("Halves that differ", of_halves, ["randomised", "confounded"]),
    ):
        tasks = (delayed(_quietly)(measure, name, seed) for name in names for seed in seeds)
        runs = pd.DataFrame(Parallel(n_jobs=-1)(tasks))
        study.show(title, runs.groupby("design", sort=False).mean(), "{:.2f}")


if __name__ == "__main__":
    main()
