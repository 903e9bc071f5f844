"""One study for each kind of option, and every number that its result gives."""

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.linear_model import LogisticRegression, Ridge

from dowhy_amw import estimate_amw, pool
from tests.helpers import X, confounded

PRESETS = {
    "default": {"num_simulations": 39},
    "analytic": {"k": 8, "inference": "analytic"},
    "robust": {"preset": "robust"},
}
TIMES = {"outcome": "time", "event": "died", "horizon": 1.5}
STUDIES = {
    "plain": {},
    "event": {"outcome": "ill", "target": "atc"},
    "times": TIMES,
    "restricted mean": TIMES | {"measure": "rmst", "target": "att"},
    "competing risks": TIMES | {"event": "cause", "event_value": 1, "censoring_covariates": ["x1"]},
    "dropout": {"outcome": ["y", "later"], "missing_outcomes": "weight"},
    "large factor": {"covariates": [*X, "site"]},
    "large factors, event": {"covariates": [*X, "site", "ward"], "outcome": "ill"},
    "large factor, times": TIMES | {"covariates": [*X, "site"]},
    "clusters": {"cluster": "site"},
    "weights and strata": {"sample_weight": "w", "exact": "flag"},
    "trimmed": {"trim": "crump"},
    "three levels": {"treatment": "dose"},
    "subgroup": {"target": lambda rows: rows.flag == 1},
    "cross-fitted": {"cross_fit": 3, "cross_fit_repeats": 2},
    "supplied score": {"propensity_score": "score", "match_on": "probability"},
    "own models": {"propensity_model": LogisticRegression(tol=1e-10), "outcome_model": Ridge()},
    "sample effect": {"sample_effect": True},
    "pooled": {},
    "pooled times": TIMES,
}


def cohort(seed=0, size=800):
    rng, frame = np.random.default_rng([seed, 7]), confounded(size)
    frame["x2"] += seed * rng.normal(size=size) / 10
    frame["flag"] = flag = rng.integers(2, size=size)
    frame["y"] += frame.x0**2 / 2 + 2 * frame.x0 * (2 * flag - 1) + frame.a * flag
    death, end = rng.exponential(size=(2, size)) * [np.exp(frame.a / 2 - frame.x0 / 2), [3] * size]
    return frame.assign(
        ill=rng.random(size) < expit(frame.y / 4 - 0.5),
        time=np.minimum(death, end),
        died=death < end,
        cause=(death < end) * rng.choice([1, 1, 2], size),
        later=(frame.y + rng.normal(size=size)).mask(rng.random(size) < expit(frame.y / 4 - 2)),
        site=pd.Categorical(np.arange(size) % 32),
        ward=pd.Categorical(np.arange(size) % 31),
        w=rng.uniform(0.5, 2, size),
        dose=frame.a.mask(np.arange(size) % 5 == 0, 2),
        score=expit(frame.x0 * 0.8 - frame.x1 * 0.6),
    )


def result_of(name, options):
    usual = {"treatment": "a", "outcome": "y", "covariates": [*X, "flag"], "random_state": 0}
    arguments = usual | options | STUDIES[name]
    if name.startswith("pooled"):
        return pool([estimate_amw(cohort(seed), **arguments) for seed in range(3)])
    result = estimate_amw(cohort(), **arguments)
    return result["later"] if name == "dropout" else result


def numbers_of(name, options):
    """Return the effect, the groups' effects and their test, and whatever the outcome adds."""
    result, study = result_of(name, options), STUDIES[name]
    inference = ["std_error", "conf_low", "conf_high"]
    numbers = [result.estimate, result.std_error(), *result.conf_int()]
    groups = result.effects_by("x1" if name == "subgroup" else "flag", bins=2)
    numbers += [*groups.tidy()[["estimate", *inference]].to_numpy().ravel(), groups.p_value()]
    if "horizon" in study:
        numbers += [*result.survival_curves([0.5])[["survival", *inference]].to_numpy().ravel()]
    if study.get("outcome") in ("ill", "time"):
        numbers += result.mean_ratio() if "measure" in study else result.odds_ratio()
    numbers += result.sensitivity().conf_bounds
    return [float(number) for number in numbers]
