"""Every pair of options works, or is refused by a message that names both. None is ignored."""

import re
import warnings
from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from scipy.special import expit
from sklearn.linear_model import LogisticRegression, Ridge

from dowhy_amw import compare, estimate_amw
from dowhy_amw.alerts.data import DataSet
from dowhy_amw.alerts.estimate import Bias, Events, Interval, Matching
from dowhy_amw.inputs.options.declared import Options
from tests.helpers import EFFECT, Host, X, allowing, confounded

pytestmark = allowing(
    Bias.ALONG_SCORE,
    Bias.WITHOUT_BALANCING,
    DataSet.DROPPED,
    Events.FEW,
    Events.OUT_OF_REACH,
    Interval.FEW_CARRY,
    Interval.FEW_DRAWS,
    Interval.SMALL_K,
    Matching.MEANS_DIFFER,
    Matching.UNMATCHED,
)

OPTIONS = {
    "preset": "robust",
    "k": 3,
    "k_grid": [2, 17],
    "k_criterion": "mean_gap",
    "reselect_k": True,
    "match_on": "probability",
    "score_adjustment": "spline",
    "propensity_covariates": "~ x0 + x1 + I(x1**2) + noise",
    "outcome_covariates": "~ x0 + x2 + x0:x1 + noise",
    "covariate_selection": "double",
    "propensity_model": LogisticRegression(C=0.05),
    "outcome_model": Ridge(30),
    "propensity_score": "score",
    "cross_fit": 2,
    "cross_fit_repeats": 2,
    "censoring_covariates": ["noise"],
    "event_value": 1,
    "inference": "analytic",
    "sample_effect": True,
    "cluster": "family",
    "sample_weight": "w",
    "exact": "site",
    "trim": 0.2,
    "caliper": 0.1,
    "balance_tolerance": 0.01,
    "event": "died",
    "missing": "drop",
    "missing_outcomes": "weight",
    "target": "att",
    "list of outcomes": None,
    "several levels": None,
}
# These set no part of the estimator, or come with `event`.
OTHERS = {
    "horizon",
    "censored_value",
    "measure",
    "num_simulations",
    "confidence_level",
    "random_state",
    "n_jobs",
    "progress",
}
ABOUT_K = {"k_grid", "k_criterion", "reselect_k"}
# The second of each adds nothing here: the first chooses it, or leaves it no draws to act on.
ANALYTIC = ["preset", "propensity_model", "outcome_model", "inference", "sample_effect"]
REDUNDANT = {(kept, dropped) for kept in ANALYTIC for dropped in ("inference", "reselect_k")}
# The first of each cannot be given without the second.
REDUNDANT |= {("event_value", "event"), ("censoring_covariates", "missing_outcomes")}
HORIZON = 1.2
# These rivals rest on one model, which these options make a wrong one.
SPOILT_BY = {"regression": ["outcome_covariates"], "IPW": ["propensity_model"]}
NEEDS = {"event_value": "event", "cross_fit_repeats": "cross_fit"}


def documented_refusals():
    page = (Path(__file__).parent.parent / "docs" / "options.md").read_text("utf-8")
    pairs = set()
    for row in (
        page.partition("## Options that do not combine")[2].split("\n## ")[0].splitlines()[2:]
    ):
        cells = [
            [name for name in OPTIONS if re.search(rf"\b{name}\b", cell)]
            for cell in row.split("|")[1:3]
        ]
        pairs |= {frozenset((one, two)) for one in cells[0] for two in cells[1]} if cells else set()
    return pairs


def setup(names):
    """Return the data that these options need, and the arguments."""
    has_event = bool({"event", "event_value"} & {*names})
    # An event tells less than a number, so it needs more rows.
    size = 960 if has_event else 240
    rng, frame = np.random.default_rng(1), confounded(size)
    baseline = frame.y - EFFECT * frame.a
    frame = frame.assign(
        if_control=np.exp(baseline / 5),
        if_treated=np.exp((baseline + EFFECT) / 5),
        y=np.exp(frame.y / 5),
        y2=frame.y,
        noise=rng.normal(size=size),
        score=1 / (1 + np.exp(frame.x1 / 2 - frame.x0)),
        family=frame.index // 2,
        site=frame.index % 3,
        w=rng.uniform(0.5, 2, size),
        cause=1 + (frame.index % 4 == 0) * ("event_value" in names),
    )
    options = {name: OPTIONS[name] for name in names if " " not in name}
    if "cross_fit_repeats" in names:
        options.setdefault("cross_fit", 3)
    if has_event:
        end = rng.exponential(6, size)
        frame = frame.assign(y=np.minimum(frame.y, end), died=frame.cause * (frame.y < end))
        options |= {"event": "died", "horizon": HORIZON}
    elif "censoring_covariates" in names:
        options["missing_outcomes"] = "weight"
    if "missing" in names:
        frame.loc[::19, "x0"] = np.nan
    if "missing_outcomes" in options:
        frame.loc[::7, "y"] = np.nan
    if "several levels" in names:
        frame.loc[::5, "a"] = 2
    if "flexible preset" in names:
        options["preset"] = "flexible"
    elif not {"preset", *ABOUT_K} & {*names}:
        options.setdefault("k", 6)
    outcome = ["y2", "y"] if "list of outcomes" in names else "y"
    return frame, outcome, {"random_state": 0, "num_simulations": 2, **options}


@cache
def answer(*names):
    frame, outcome, options = setup(names)
    result = estimate_amw(frame, "a", outcome, [*X, "noise"], **options)
    result = result if outcome == "y" else result["y"]
    table = result.k_selection
    return result.estimate, result.std_error(), None if table is None else table.mse.sum()


def known_effect(names):
    """Return the effect in these rows, and the crude difference that full follow-up would give."""
    frame, _, options = setup(names)
    if "event" in options:
        control, treated = (
            (frame[name] <= HORIZON) & (frame.cause == 1) for name in ("if_control", "if_treated")
        )
    else:
        control, treated = frame.if_control, frame.if_treated
    effects = 1.0 * treated - control
    in_target = (frame.a == 1) | ("target" not in names)
    if "trim" in names:
        in_target &= expit(frame[X] @ [0.8, -0.6, 0.4]).between(0.2, 0.8)
    return effects[in_target].mean(), treated[frame.a == 1].mean() - control[frame.a == 0].mean()


def assert_rules_out_zero_and_the_crude(names, estimate):
    truth, crude = known_effect(names)
    assert estimate == pytest.approx(truth, abs=min(abs(truth), abs(crude - truth)) / 2)


def assert_near_the_truth(names, estimate, error):
    truth, _ = known_effect(names)
    assert 0 < error < abs(truth)
    assert estimate == pytest.approx(truth, abs=0.16)
    assert_rules_out_zero_and_the_crude(names, estimate)


def test_every_option_is_listed():
    assert {*Options().given()} - OTHERS <= {*OPTIONS}


@pytest.fixture
def few_resamples(monkeypatch):
    monkeypatch.setattr("dowhy_amw.core.choice.selection.NUM_VARIANCE_DRAWS", 3)
    monkeypatch.setattr("dowhy_amw.core.choice.selection.NUM_SPLITS", 2)


@pytest.mark.usefixtures("few_resamples")
@pytest.mark.parametrize("pair", list(combinations(OPTIONS, 2)), ids="+".join)
def test_a_pair(pair):
    if frozenset(pair) in documented_refusals():
        with pytest.raises(ValueError, match=r"\w") as caught:
            answer(*pair)
        for name in pair:
            assert NEEDS.get(name, name).removeprefix("several ") in str(caught.value).replace(
                "propensity score", "propensity_score"
            )
        return
    both = answer(*pair)
    assert_near_the_truth(pair, *both[:2])
    for dropped, kept in (pair, pair[::-1]):
        # A further outcome is meant to leave this one's answer alone.
        if dropped != "list of outcomes" and (kept, dropped) not in REDUNDANT:
            assert both != answer(kept)


@pytest.mark.slow
@pytest.mark.usefixtures("few_resamples")
@pytest.mark.parametrize("name", [name for name in OPTIONS if name != "preset"])
def test_an_option_with_the_flexible_preset(name):
    if name in (*ABOUT_K, "covariate_selection"):
        with pytest.raises(ValueError, match=f"{name}.*preset='flexible'"):
            answer("flexible preset", name)
        return
    both = answer("flexible preset", name)
    assert_near_the_truth([name], *both[:2])
    assert both != answer(name)
    if name not in ("inference", "list of outcomes"):
        assert both != answer("flexible preset")


@pytest.mark.usefixtures("few_resamples")
@pytest.mark.parametrize("name", [name for name in OPTIONS if name != "list of outcomes"])
def test_an_option_reaches_each_diagnostic_refuter_and_rival(name):
    frame, _, options = setup([name])
    names, target = [*X, "noise"], options.pop("target", "ate")
    host = Host(frame, names, method_name="maximal-adjustment")
    estimate = host.estimate(options, target_units=target)
    result = estimate.result
    assert result.estimate == pytest.approx(answer(name)[0])

    calls = [
        getattr(result, method)
        for method in [
            "summary",
            "tidy",
            "balance",
            "overlap",
            "table_one",
            "matches",
            "matched_data",
            "mean_ratio",
            "score_coefficients",
            "plot_overlap",
        ]
    ]
    calls += [lambda: result.balance(by="site"), lambda: result.sensitivity(benchmark="x0")]
    calls.append(lambda: estimate.get_conditional_intervals("site"))
    for refuter in (
        "placebo_treatment_refuter",
        "random_common_cause",
        "data_subset_refuter",
        "dummy_outcome_refuter",
    ):
        calls.append(lambda refuter=refuter: host.refute(estimate, refuter, num_simulations=2))
    for call in calls:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                assert not re.search(r"\bnan\b", str(call()), re.I)
        except ValueError as error:
            assert NEEDS.get(name, name) in str(error)  # noqa: PT017
    pyplot.close("all")

    methods = ["AMW", "regression", "IPW", "AIPW clipped", "score matching", "LinearDRLearner"]
    table = compare(frame, "a", "y", names, methods=methods, target=target, **options)
    assert table.error.tolist() == [""] * 6
    assert table.estimate[0] == pytest.approx(result.estimate)
    assert table.estimate.to_numpy() == pytest.approx(result.estimate, abs=0.3)
    for method, estimate in zip(table.method, table.estimate, strict=True):
        if name not in SPOILT_BY.get(method, ()):
            assert_rules_out_zero_and_the_crude([name], estimate)
