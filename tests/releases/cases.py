"""The seeded analyses whose numbers are pinned. Each case returns named lists of numbers."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.linear_model import LogisticRegression, Ridge

import dowhy_amw
from dowhy_amw import AMWLearner, compare, estimate_amw, pool, simulate
from tests.helpers import Host, X, amw, confounded, with_modifiers

PRESETS = {
    "default": {"num_simulations": 39},
    "analytic": {"k": 8, "inference": "analytic"},
    "robust": {"preset": "robust"},
    "flexible": {"preset": "flexible"},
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
    "balanced": {"balance_tolerance": 0.01},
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


def of_study(name, options):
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
    return {"numbers": [*map(float, numbers)], "bounds": [*result.sensitivity().conf_bounds]}


def untidy():
    frame = confounded(600).assign(site=np.arange(600) // 10)
    frame["band"] = pd.cut(frame.x2, [-9, -0.5, 0.5, 9], labels=["low", "mid", "high"])
    frame.loc[::17, "band"] = frame.loc[::13, "x1"] = np.nan
    return frame


def estimate_of(result):
    return [result.estimate, result.k, result.std_error(), *result.conf_int(), result.p_value()]


def three_levels():
    frame = confounded(600)
    return frame.assign(a=frame.a.mask(frame.index % 4 == 0, 2))


def learner():
    frame = untidy()
    fitted = AMWLearner(k=9, missing="indicator", random_state=0).fit(
        frame.y, frame.a, X=frame[["x1", "band"]], W=frame[["x0"]], inference="analytic"
    )
    return [*fitted.coefficients().to_numpy().ravel(), fitted.att(), *fitted.ate_interval()]


def conditional():
    host = Host(with_modifiers(600), edges=[("flag", "y")])
    return host.estimate({"k": 6, "inference": "analytic"}).get_conditional_intervals().to_numpy()


def rivals():
    methods = ["AMW", "regression", "IPW", "AIPW", "AIPW clipped", "score matching"]
    table = compare(confounded(), "a", "y", X, methods=methods, k=7, inference="analytic")
    return table[["estimate", "conf_low", "conf_high"]].to_numpy()


def robust(frame=None, **options):
    return estimate_of(amw(confounded(600) if frame is None else frame, preset="robust", **options))


def designed():
    weights = np.random.default_rng(0).uniform(0.5, 2, 600)
    return confounded(600).assign(w=weights, site=np.arange(600) % 3)


def visits():
    frame = confounded(600)
    frame["later"] = (frame.y + frame.x0**2).mask(frame.index % 5 == 0)
    options = {"preset": "robust", "missing_outcomes": "weight"}
    table = dowhy_amw.estimate_amw(frame, "a", ["y", "later"], X, **options).tidy()
    return table[["estimate", "std_error", "simultaneous_low"]].to_numpy()


def skewed():
    frame = confounded(600)
    return frame.assign(y=np.exp(frame.y / 3))


CALLS = {
    "robust": robust,
    "robust att": lambda: robust(confounded(600, binary=True), target="att"),
    "robust skewed": lambda: robust(skewed()),
    "robust bootstrap": lambda: robust(inference="bootstrap", num_simulations=40),
    "robust own models": lambda: robust(skewed(), outcome_model=Ridge()),
    "robust design": lambda: robust(designed(), sample_weight="w", exact="site", trim=0.1),
    "robust selection": lambda: robust(covariate_selection="double", caliper=0.05),
    "formula": lambda: estimate_of(amw(skewed(), "~ x0 + I(x0**2) + x1:x2", num_simulations=40)),
    "visits": visits,
    "default": lambda: estimate_of(amw(confounded())),
    "binary att": lambda: amw(confounded(binary=True), k=8, target="att").risk_ratio(),
    "binary analytic": lambda: estimate_of(amw(confounded(binary=True), k=8, inference="analytic")),
    "spline": lambda: estimate_of(
        amw(confounded(), k="rule", score_adjustment="spline", inference="analytic")
    ),
    "subgroup": lambda: estimate_of(
        amw(confounded(), k=9, target=lambda df: df.x0 > 0, inference="analytic")
    ),
    "untidy": lambda: estimate_of(
        amw(untidy(), ["x0", "x1", "band"], k=9, cluster="site", missing="indicator")
    ),
    "three levels": lambda: estimate_of(amw(three_levels(), k=9, inference="analytic")),
    "own models": lambda: estimate_of(
        amw(confounded(), propensity_model=LogisticRegression(tol=1e-10), outcome_model=Ridge())
    ),
    "sensitivity": lambda: amw(confounded(), k=9, inference="analytic").sensitivity().conf_bounds,
    "balance": lambda: amw(confounded(), k=9).balance().to_numpy()[:, :6],
    "learner": learner,
    "conditional": conditional,
    "rivals": rivals,
    "simulate": lambda: simulate.paper(5, random_state=0).frame.y,
}


def of_call(name):
    return {"bounds" if name == "sensitivity" else "numbers": np.ravel(CALLS[name]()).tolist()}


CASES = {name: partial(of_call, name) for name in CALLS}
CASES |= {
    f"{preset}/{study}": partial(of_study, study, options)
    for preset, options in PRESETS.items()
    for study in STUDIES
    # The effect in these very rows has no bootstrap.
    if (preset, study) != ("default", "sample effect")
}
