"""Checks that every result must pass, under each preset and the main options."""

import copy
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.special import expit

from dowhy_amw import AMWLearner, estimate_amw
from dowhy_amw.alerts.estimate import Bias, Matching
from tests.helpers import Host, allowing

# These data are made to be awkward, and the checks are of numbers.
pytestmark = allowing(
    Matching.WITHOUT_BALANCING,
    Bias.ALONG_SCORE,
    Bias.MISSED_TERMS,
    Bias.MODELS_DISAGREE,
    Matching.MEANS_DIFFER,
)

COVARIATES = ["x", "g", "band"]
ROBUST = {"k": "rule", "score_adjustment": "gp", "inference": "analytic"}
SPELT_OUT = {
    "paper": {"k": "cv", "score_adjustment": False, "inference": "bootstrap"},
    "robust": ROBUST,
    "flexible": ROBUST
    | {"score_adjustment": "joint", "propensity_model": "flexible", "outcome_model": "flexible"}
    | {"balance_tolerance": 0.05},
}
# The outcome and the options of each study.
STUDIES = {
    "plain": ("y", {}),
    "att, trimmed": ("y", {"target": "att", "trim": 0.05}),
    "subgroup": ("y", {"target": lambda rows: rows.g == 1}),
    "weights, clusters and strata": ("y", {"sample_weight": "w", "cluster": "site", "exact": "g"}),
    "gaps": ("y", {"missing": "indicator"}),
    "dropout": ("later", {"missing_outcomes": "weight"}),
    "times": ("time", {"event": "died", "horizon": 1.0}),
    "supplied score": ("y", {"propensity_score": "score"}),
    "several outcomes": (["y", "ill"], {}),
}
# Choosing K and the bootstrap take the default seconds, so most of its cases run apart.
CASES = [
    pytest.param(preset, name, marks=[pytest.mark.slow] * (preset == "paper" and name != "plain"))
    for preset in SPELT_OUT
    for name in STUDIES
]


def data(name):
    """The slope in x differs between the groups of g, so each needs its own line."""
    rng, size = np.random.default_rng(3), 700
    x, noise, leaving = rng.normal(size=(3, size))
    g, score = rng.integers(2, size=size), expit(1.5 * x)
    a = 1 * (rng.random(size) < score)
    y = a * (1 + x**2 / 2) + 3 * x * (2 * g - 1) + noise
    frame = pd.DataFrame({"x": x, "g": g, "a": a, "y": y, "ill": y > 1, "score": score})
    frame["band"] = rng.choice(["low", "mid", "high"], size)
    frame["later"] = frame.y.mask(expit(1.2 * x**2 - 2) > expit(1.7 * leaving))
    death, end = rng.exponential(size=(2, size)) * [np.exp(x**2 / 3), np.full(size, 4)]
    frame = frame.assign(time=np.minimum(death, end), died=death < end)
    frame = frame.assign(w=rng.uniform(0.5, 2, size), site=np.arange(size) // 10)
    frame.loc[frame.index[a == 1][:2], "score"] = 1.0
    if name == "gaps":
        frame.loc[::7, "x"] = frame.loc[::11, "band"] = np.nan
    return frame


def fit(name, **options):
    outcome, of_study = STUDIES[name]
    if "propensity_score" in of_study:
        options.pop("propensity_model", None)
    options |= {"random_state": 0, "num_simulations": 40, **of_study}
    found = estimate_amw(data(name), "a", outcome, COVARIATES, **options)
    return found["ill"] if isinstance(outcome, list) else found


@cache
def of_preset(preset, name):
    return fit(name, preset=preset)


def copies(original):
    return copy.copy(original), copy.deepcopy(original), pickle.loads(pickle.dumps(original))


@pytest.mark.parametrize(("preset", "name"), CASES)
def test_a_preset_equals_its_options_and_a_copy_its_original(preset, name):
    result = of_preset(preset, name)
    assert_frame_equal(fit(name, **SPELT_OUT[preset]).tidy(), result.tidy(), check_exact=True)

    # They are copied before they compute anything, so that each copy must compute it again.
    groups = result.effects_by("band" if name == "subgroup" else "g")
    for copied, copied_groups in copies((result, groups))[1:]:
        assert_frame_equal(copied.tidy(), result.tidy(), check_exact=True)
        assert_frame_equal(copied_groups.tidy(), groups.tidy(), check_exact=True)
        assert copied.weights.equals(result.weights)
        if preset == "flexible":
            assert_frame_equal(copied.conditional_effects(), result.conditional_effects())


def batches(rows):
    """Return rows in reverse, in parts that lack labels or gaps, and awkward ones alone."""
    alone = [0, 1, 7, 11, rows.x.idxmax(), *rows.index[rows.get("score", rows.x) == 1]]
    parts = [rows[::-1], rows.dropna(), rows[rows.band == "mid"], rows[rows.x.isna()]]
    return [part for part in parts if len(part)] + [rows.loc[[label]] for label in alone]


@pytest.mark.parametrize("name", STUDIES)
def test_a_rows_conditional_effect_is_the_same_in_any_batch(name):
    result = of_preset("flexible", name)
    whole = result.conditional_effects()
    for rows in batches(data(name)):
        assert_frame_equal(result.conditional_effects(rows), whole.loc[rows.index], atol=1e-4)


@pytest.mark.parametrize(
    ("options", "modifiers"),
    [
        ({"k": 9, "num_simulations": 40}, COVARIATES),
        ({"preset": "robust"}, COVARIATES),
        ({"preset": "flexible", "model_final": "flexible"}, COVARIATES),
        ({"preset": "flexible", "model_final": "flexible"}, ["x", "band"]),
    ],
)
def test_so_is_a_learners_and_that_of_its_copies(options, modifiers):
    frame = data("gaps")
    learner = AMWLearner(**options, missing="indicator", random_state=0)
    X = frame[modifiers]
    learner.fit(frame.y, frame.a, X=X, W=frame[["g"]])

    def predicted(model, rows):
        return np.array([model.effect(rows), *model.effect_interval(rows)])

    others, whole = copies(learner), predicted(learner, X)
    for rows in batches(X):
        assert predicted(learner, rows) == pytest.approx(whole[:, rows.index], abs=1e-4)
    for other in others:
        assert np.array_equal(predicted(other, X), whole)
        assert other.ate_interval(X) == learner.ate_interval(X)


def test_copies_of_groups_keep_their_lines():
    frame = data("plain")
    frame["y"] -= frame.a * frame.x**2 / 2
    groups = estimate_amw(frame, "a", "y", ["x", "g"], preset="robust").effects_by("g")
    for copied in copies(groups):
        assert copied.p_value() > 0.2
        assert_frame_equal(copied.tidy(), groups.tidy(), check_exact=True)


def test_a_copy_of_dowhys_estimate_keeps_its_groups():
    host = Host(data("plain"), ["x"], edges=[("g", "y")])
    estimate = host.estimate({"preset": "robust"})
    expected = estimate.conditional_estimates
    for copied in copies(estimate):
        assert copied.conditional_estimates.equals(expected)


def test_a_deep_copy_keeps_the_columns_that_were_not_used():
    result = of_preset("robust", "plain")
    assert_frame_equal(copy.deepcopy(result).balance(columns="w"), result.balance(columns="w"))
