"""What a given rule gains."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal

from dowhy_amw import AMWWarning, pool
from dowhy_amw.alerts.estimate import Bias
from tests.helpers import X, allowing, amw, with_modifiers

pytestmark = allowing(Bias.ALONG_SCORE, Bias.MISSED_TERMS)
COVARIATES = [*X, "flag", "z"]
ROWS = ["rule", "everyone", "random", "rule - everyone", "rule - random"]


def rule(rows):
    return rows.z > 0.3


@pytest.fixture(scope="module")
def frame():
    frame = with_modifiers(1200)
    rng = np.random.default_rng(1)
    return frame.assign(price=rng.uniform(1, 3, 1200), w=np.exp(frame.z / 3), site=frame.index // 8)


@pytest.fixture(scope="module")
def result(frame):
    return amw(frame, COVARIATES, preset="robust")


def test_a_plain_trial_gives_what_its_cells_do_by_hand():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"g": rng.random(4000) < 0.3, "a": rng.integers(2, size=4000)})
    frame["y"] = rng.normal(frame.a * (1 + 2 * frame.g))
    table = amw(frame, ["g"], k=20, inference="analytic").policy_value("g", cost=1.5)

    cells = frame.groupby(["g", "a"]).y.agg(["mean", "sem"])
    outside, inside = cells["mean"].unstack().diff(axis=1)[1] - 1.5
    of_outside, of_inside = (cells["sem"] ** 2).groupby("g").sum()
    share = frame.g.mean()
    of_share = share * (1 - share) / len(frame)
    everyone = share * inside + (1 - share) * outside
    gains = [share * inside, everyone, share * everyone]
    assert table.index.tolist() == ROWS
    assert table.share.tolist() == pytest.approx([share, 1, share, share - 1, 0])
    assert table.estimate.tolist() == pytest.approx([*gains, *(gains[0] - np.array(gains[1:]))])

    # The delta method, in the two effects and the share.
    spread = share * (1 - share)
    slopes = np.array(
        [
            [share, 0, inside],
            [share, 1 - share, inside - outside],
            [share**2, spread, everyone + share * (inside - outside)],
            [0, share - 1, outside],
            [spread, -spread, (1 - 2 * share) * (inside - outside)],
        ]
    )
    errors = np.sqrt(slopes**2 @ [of_inside, of_outside, of_share])
    assert table.std_error.tolist() == pytest.approx(errors, rel=0.01)


@pytest.mark.parametrize(
    "options",
    [
        {"k": 9, "num_simulations": 60},
        {"preset": "robust", "target": "att", "trim": 0.1},
        {"preset": "robust", "target": "atc", "sample_weight": "w", "cluster": "site"},
        {"preset": "robust", "target": lambda rows: rows.x0 > 0, "exact": "flag"},
        {"preset": "robust", "sample_effect": True},
        {"preset": "flexible", "cross_fit_repeats": 2},
    ],
)
def test_it_agrees_with_the_estimate_and_the_groups(frame, options):
    result = amw(frame, COVARIATES, **options)
    table = result.policy_value(rule)
    everyone = table.loc["everyone"]
    assert [everyone.estimate, everyone.std_error] == pytest.approx(
        [result.estimate, result.std_error()]
    )
    assert (everyone.conf_low, everyone.conf_high) == pytest.approx(result.conf_int())
    groups = result.effects_by(rule(frame)).tidy()
    assert table.estimate["rule"] == pytest.approx(table.share["rule"] * groups.estimate[True])
    assert table.conf_low["rule - random"] > 0


def test_the_bootstrap_and_the_analytic_errors_agree(frame):
    drawn, analytic = (
        amw(frame, COVARIATES, k=15, inference=kind).policy_value(rule, cost="price")
        for kind in ("bootstrap", "analytic")
    )
    assert drawn.estimate.tolist() == pytest.approx(analytic.estimate.tolist())
    assert (drawn.std_error != analytic.std_error).all()
    assert drawn.std_error.tolist() == pytest.approx(analytic.std_error.tolist(), rel=0.12)


def test_costs_weights_and_the_direction_give_the_known_gain(frame):
    result = amw(frame, COVARIATES, preset="robust", sample_weight="w")
    effects = 2 + 2 * frame.flag + frame.z
    for sign in (1, -1):
        table = result.policy_value(rule, "price", lower_is_better=sign < 0)
        truth = np.average(rule(frame) * (sign * effects - frame.price), weights=frame.w)
        assert table.share["rule"] == pytest.approx(np.average(rule(frame), weights=frame.w))
        assert table.estimate["rule"] == pytest.approx(truth, abs=2 * table.std_error["rule"])


def test_censored_times_give_the_known_gain():
    rng = np.random.default_rng(0)
    x, end = rng.normal(size=6000), rng.exponential(1.5, 6000)
    a = rng.random(6000) < 1 / (1 + np.exp(-x))
    death = rng.exponential(np.where(a & (x > 0), 3.0, 1.0))
    frame = pd.DataFrame({"x": x, "old": x > 0, "a": a, "y": np.minimum(death, end)})
    frame["died"] = death < end
    result = amw(frame, ["x", "old"], preset="robust", event="died", horizon=1)
    table = result.policy_value("old", lower_is_better=True)
    assert table.estimate["rule"] == pytest.approx((np.exp(-1 / 3) - np.exp(-1)) / 2, abs=0.03)
    with pytest.raises(ValueError, match="reads 'died'"):
        result.policy_value(lambda rows: rows.died & rows.old)


def test_every_form_of_a_rule_gives_one_table(frame, result):
    expected = result.policy_value(rule, cost="price")
    marks = rule(frame)
    for form in (marks, marks[::-1], marks.to_numpy(), marks.astype(int), marks.tolist()):
        assert_frame_equal(result.policy_value(form, cost=frame.price), expected)
    of_polars = amw(pl.from_pandas(frame.assign(pick=marks)), COVARIATES, preset="robust")
    assert_frame_equal(of_polars.policy_value("pick", cost="price"), expected)


def test_a_rule_for_all_or_none_differs_from_that_by_nothing(frame, result):
    everyone = result.policy_value(np.ones(len(frame), dtype=bool), cost=1)
    assert everyone.estimate["rule"] == pytest.approx(result.estimate - 1)
    assert everyone.iloc[3:].to_numpy() == pytest.approx(0, abs=1e-12)
    nobody = result.policy_value(np.zeros(len(frame), dtype=bool), cost=1)
    assert (nobody.loc[["rule", "random", "rule - random"]] == 0).all(axis=None)


def test_imputations_are_pooled_by_rubins_rules(frame):
    noises = np.random.default_rng(2).normal(0, 0.5, (3, len(frame)))
    results = [amw(frame.assign(z=frame.z + e), COVARIATES, preset="robust") for e in noises]
    each = pd.DataFrame([result.policy_value(rule).loc["rule"] for result in results])
    pooled = pool(results).policy_value(rule).loc["rule"]
    assert pooled.estimate == pytest.approx(each.estimate.mean())
    variance = (each.std_error**2).mean() + 4 / 3 * each.estimate.var()
    assert pooled.std_error**2 == pytest.approx(variance)
    with pytest.raises(ValueError, match="not offered after pool"):
        pool(results).targeting(priority="z")


def test_every_entry_point_reaches_it(frame, door):
    result = door(frame, COVARIATES, preset="robust")
    assert result.policy_value(rule).estimate["rule - random"] == pytest.approx(0.38, abs=0.08)
    assert result.targeting(priority="z", budget=0.4).p_value() < 0.001


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda f: (rule(f).to_numpy()[:-1],), "has 1199 values, and the study has 1200"),
        (lambda f: (rule(f).set_axis(f.index + 1),), "index is not that of the study's rows"),
        (lambda f: (rule(f).mask(f.index < 3),), "missing values in 3 of 1200"),
        (lambda f: ("z",), "must be True or False in each row"),
        (lambda f: (np.where(rule(f), "yes", "no"),), "must be True or False in each row"),
        (lambda f: ("absent",), "'absent' is not a column"),
        (lambda f: ("a",), "The rule is 'a', which is the treatment or the outcome"),
        (lambda f: (f.a == 0,), "follows 'a' exactly"),
        (lambda f: (f.y > 3,), "follows 'y' exactly"),
        (lambda f: (lambda rows: (rows.z > 0) & (rows.y > 1),), "reads 'y'"),
        (lambda f: (lambda rows: rows.z + rows.a > 1,), "reads 'a'"),
        (lambda f: (lambda rows: np.random.default_rng().random(1200) < 0.5,), "another answer"),
        (lambda f: (rule, f.price.mask(f.index < 2)), "cost 'price' has missing values in 2"),
        (lambda f: (rule, np.nan), "cost must be a finite number"),
        (lambda f: (rule, f.price * f.a), "zero in every control row"),
        (lambda f: (rule, "y"), "The cost is 'y'"),
        (lambda f: (rule, 0, "yes"), "lower_is_better must be one of"),
    ],
)
def test_bad_input_is_refused(frame, result, arguments, message):
    with pytest.raises(ValueError, match=message):
        result.policy_value(*arguments(frame))


def test_a_rule_of_few_rows_is_doubted(frame, result):
    with pytest.warns(AMWWarning, match="the rule treats hold few rows"):
        result.policy_value(frame.z > frame.z.nlargest(9).min())


def test_a_rule_from_the_same_outcomes_is_doubted_and_a_held_out_one_is_widened(frame):
    result = amw(frame, COVARIATES, preset="flexible")
    seen = result.conditional_effects().estimate
    with pytest.warns(AMWWarning, match="gain here is too high"):
        result.policy_value(seen > 2)
    with pytest.warns(AMWWarning, match="The priority picks exactly"):
        result.targeting(priority=seen)
    with pytest.warns(AMWWarning, match="gain here is too high"):
        result.policy_value(result.targeting(cost=2, depth=1).predict)

    marks = result.conditional_effects(held_out=True).estimate > 2
    plain = result.policy_value(marks, from_ranking=False).std_error
    widened = result.policy_value(marks).std_error
    assert widened["rule - random"] == pytest.approx(np.sqrt(2) * plain["rule - random"])
    assert widened["everyone"] == plain["everyone"]
