"""Subgroups and conditional effects."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dowhy_amw import AMWWarning
from tests.helpers import Host, X, amw, with_modifiers
from tests.naive import NaiveAMW

PARAMS = {"k": 10, "num_simulations": 100}


@pytest.fixture
def host():
    return Host(with_modifiers(), edges=[("flag", "y"), ("z", "y")])


@pytest.fixture(scope="module")
def naive():
    return NaiveAMW(with_modifiers(), X, [*X, "flag", "z"], 10)


def test_parents_of_the_outcome_enter_the_outcome_models_only(host, naive):
    estimate = host.estimate(PARAMS)
    assert estimate.estimator._effect_modifier_names == ["flag", "z"]
    assert estimate.value == pytest.approx(naive.effects["ate"])


def test_a_binary_modifier_keeps_its_values_and_a_numeric_one_is_binned(host, naive):
    found, frame = host.estimate(PARAMS).conditional_estimates, host.frame
    groups = [frame.flag, pd.qcut(frame.z, 5)]
    expected = pd.Series(naive.terms).groupby(groups, observed=True).mean()
    assert found.index.names == ["flag", "z"]
    assert found.index.get_level_values("flag").tolist() == [0] * 5 + [1] * 5
    assert_allclose(found, expected)


@pytest.mark.parametrize(("target", "arm"), [("att", 1), ("atc", 0)])
def test_conditional_effects_follow_the_target(host, naive, target, arm):
    estimate, frame = host.estimate(PARAMS, target_units=target), host.frame
    found = estimate.estimate_conditional_effects("flag")
    sizes = (frame.a == arm).groupby(frame.flag).sum()
    totals = pd.Series(getattr(naive, f"{target}_terms")).groupby(frame.flag).sum()
    assert_allclose(found, totals / sizes)
    assert np.average(found, weights=sizes) == pytest.approx(estimate.value)


def test_intervals_find_the_true_effects(host):
    table = host.estimate(PARAMS).get_conditional_intervals("flag")
    assert (abs(table.estimate - [2, 4]) < 3 * table.std_error).all()
    assert table.conf_high[0] < table.conf_low[1]
    assert (table.num_treated + table.num_control).tolist() == np.bincount(host.frame.flag).tolist()


def test_a_subgroup_averages_its_terms_and_equals_its_conditional_effect(host, naive):
    subgroup = host.estimate(PARAMS, target_units=lambda df: df.flag == 1)
    assert subgroup.value == pytest.approx(naive.terms[host.frame.flag == 1].mean())
    assert (subgroup.result.weights > 0).tolist() == (host.frame.flag == 1).tolist()
    row = host.estimate(PARAMS).get_conditional_intervals("flag").loc[1]
    assert subgroup.get_confidence_intervals() == pytest.approx((row.conf_low, row.conf_high))
    assert subgroup.estimate_conditional_effects("flag").to_dict() == {
        1: pytest.approx(subgroup.value)
    }


@pytest.mark.filterwarnings("ignore::dowhy_amw.BiasWarning")
def test_a_subgroup_is_right_when_only_the_score_is():
    frame = with_modifiers(40_000)
    result = amw(frame, k=10, outcome_covariates=[], target=lambda df: df.flag == 1)
    assert result.estimate == pytest.approx(4, abs=0.25)


def test_grouping_goes_by_position(host):
    shuffled = host.frame.sample(frac=1, random_state=0).set_axis([0] * len(host.frame))
    other = Host(shuffled, edges=[("flag", "y"), ("z", "y")]).estimate(PARAMS)
    assert_allclose(other.conditional_estimates, host.estimate(PARAMS).conditional_estimates)


def test_text_dates_and_a_heap_at_zero_make_sensible_groups():
    frame = with_modifiers()
    frame["site"] = np.where(frame.flag, "north", "south")
    frame["income"] = (frame.z - 1).clip(lower=0)
    frame["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(frame.index, unit="D")
    estimate = Host(frame).estimate(PARAMS)
    assert estimate.estimate_conditional_effects("site").index.tolist() == ["north", "south"]
    assert len(estimate.estimate_conditional_effects("day", num_quantiles=3)) == 3
    table = estimate.get_conditional_intervals("income")
    sizes = (table.num_treated + table.num_control).tolist()
    assert sizes == [(frame.income == 0).sum(), (frame.income > 0).sum()]


def test_a_heap_at_the_top_is_a_group_of_its_own(frame):
    capped = frame.x0.clip(upper=-1.2)
    table = Host(frame.assign(capped=capped)).estimate(PARAMS).get_conditional_intervals("capped")
    assert (table.num_treated + table.num_control).tolist() == np.bincount(capped == -1.2).tolist()


def test_tiny_groups_are_reported(frame):
    estimate = Host(frame.assign(site=["lone"] + ["rest"] * 399)).estimate(PARAMS)
    with (
        pytest.warns(AMWWarning, match=r"one arm only \('lone'\)"),
        pytest.warns(AMWWarning, match=r"draws miss them \('lone'\)"),
    ):
        assert estimate.get_conditional_intervals("site").notna().all(axis=None)


def test_conditional_estimates_can_be_turned_off(host):
    assert "Conditional Estimates" in str(host.estimate(PARAMS))
    without = host.estimate({**PARAMS, "need_conditional_estimates": False})
    assert without.conditional_estimates is None


def test_an_absent_modifier_is_reported(host):
    with pytest.warns(AMWWarning, match="not in the data are left out: 'flg'"):
        estimate = host.estimate(effect_modifiers=["flg"])
    with pytest.raises(ValueError, match="need an effect modifier"):
        estimate.estimate_conditional_effects()
    with pytest.raises(ValueError, match="cannot be an effect modifier"):
        estimate.estimate_conditional_effects("a")


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (lambda df: df.a == 1, "0 control rows.*use 'att'"),
        (lambda df: df.x0 > 99, "0 treated and 0 control"),
        (lambda df: df.x0, "True or False for each row"),
        (lambda df: df[df.x0 > 0], "True or False for each row"),
        (lambda df: df.x0.sort_values() > 0, "in the data's order"),
        (lambda df: df.x0.astype("Float64").shift() > 0, "no missing values"),
    ],
)
def test_bad_subgroups_are_refused(frame, target, message):
    with pytest.raises(ValueError, match=message):
        amw(frame, k=5, target=target)
