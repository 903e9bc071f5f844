"""What is said of a balance that was imposed, or that was out of reach."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.special import expit

from dowhy_amw import BiasWarning, OverlapWarning, simulate
from tests.helpers import X, amw, confounded

ROBUST = {"preset": "robust"}


def with_warnings(*study, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return amw(*study, **options), caught


def far_apart(seed=0):
    """Few are treated, and most controls resemble none of them."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(2000, 3))
    a = rng.binomial(1, expit(2.5 * x[:, 0] + x[:, 1] - 4))
    return pd.DataFrame(x, columns=X).assign(a=a, y=a + x.sum(axis=1) + rng.normal(size=2000))


@pytest.mark.parametrize("seed", range(3))
def test_out_of_reach_it_keeps_half_the_size_and_the_rules_k_and_its_advice_works(seed):
    frame = far_apart(seed)
    plain, _ = with_warnings(frame, **ROBUST)
    result, caught = with_warnings(frame, **ROBUST, balance_tolerance=0.05)
    assert result.k == plain.k
    kept = result.overlap().effective_size / plain.overlap().effective_size
    assert 0.5 <= kept.min() < 0.52
    table = result.balance().abs()
    assert 0.1 < table.smd_after.max() < 0.8 * table.smd_matched.max()

    [message] = [str(own.message) for own in caught if "out of reach" in str(own.message)]
    assert f"'x0' is still out of balance by {table.smd_after.max():.2f}" in message
    assert {*re.findall(r"x\d", message)} == {*table.index[table.smd_after > 0.05]}
    [advice] = re.findall(r"Try (\w+=\"\w+\")", message)
    better = amw(frame, **ROBUST, balance_tolerance=0.05, **eval(f"dict({advice})"))
    assert better.balance().smd_after.abs().max() <= 0.05


def test_a_label_that_no_control_has_is_named_and_spoils_no_other_balance():
    frame = confounded(600)
    frame["kind"] = np.where((frame.a == 1) & (frame.index < 30), "new", frame.index % 2)
    study = frame, [*X, "kind"]
    options = {"propensity_covariates": X, "target": "att", "balance_tolerance": 0.05}
    result, caught = with_warnings(*study, **ROBUST, **options)
    assert any("out of reach for 'kind', and 'kind = new'" in str(own.message) for own in caught)
    assert result.balance().smd_after[X].abs().max() <= 0.05


def test_a_missed_tolerance_does_not_hide_distributions_that_differ():
    frame = confounded(1000)
    frame["spread"] = np.random.default_rng(1).normal(size=1000) * (1 + 5 * frame.a)
    frame["kind"] = np.where((frame.a == 1) & (frame.index < 12), "new", "old")
    options = {"target": "att", "balance_tolerance": 0.05}
    _, caught = with_warnings(frame, [*X, "spread", "kind"], **ROBUST, **options)
    text = " ".join(str(own.message) for own in caught)
    assert "out of reach for 'kind'" in text
    assert "the distribution of 'spread' still differs" in text


def bent(seed):
    frame = confounded(1500, seed)
    frame["a"] = np.random.default_rng(seed).binomial(1, expit(frame.x0 + frame.x1**2 / 2 - 0.5))
    return frame.assign(y=frame.y + frame.x1**2 + np.exp(frame.x0))


def wrong_outcome_model(seed):
    frame = simulate.paper(1000, random_state=seed).frame
    return frame, [name for name in frame if name.startswith("x")]


@pytest.mark.parametrize("seed", range(3))
def test_no_warning_of_overlap_or_bias_falls_silent(seed):
    def serious(*study, **options):
        _, caught = with_warnings(*study, inference="analytic", **options)
        return {own.category for own in caught} & {BiasWarning, OverlapWarning}

    seen = set()
    for study in ([bent(seed)], [far_apart(seed)], wrong_outcome_model(seed)):
        for options in ({"k": 40}, {"k": "rule", "outcome_covariates": []}):
            before = serious(*study, **options)
            assert before <= serious(*study, **options, balance_tolerance=0)
            seen |= before
    assert len(seen) == 2


def test_a_warning_that_the_tilt_would_end_is_quoted_with_its_estimate():
    frame = confounded(1000)
    options = {"k": 250, "inference": "analytic", "outcome_covariates": []}
    plain, before = with_warnings(frame, **options)
    result, after = with_warnings(frame, **options, balance_tolerance=0)
    assert result.balance().smd_after.abs().max() < 1e-4
    assert len(before) == len(after) == 2
    for was, now in zip(before, after, strict=True):
        assert was.category is now.category
        assert str(now.message).endswith(f"whose cause may remain: {was.message}")
    assert f"the estimate is {plain.estimate:.3g} and" in str(after[1].message)


def test_the_summary_the_plot_and_the_report_say_that_the_balance_was_imposed(frame, tmp_path):
    plain, result = (amw(frame, **ROBUST, balance_tolerance=own) for own in (False, 0.02))
    table = result.balance()
    worst = table.smd_matched.abs().idxmax()
    assert f"matching alone left {table.smd_matched[worst]:.3f} in {worst}" in " ".join(
        result.summary().split()
    )
    lines = result.plot_balance(Figure().subplots(), order="given").get_lines()[1:]
    assert [line.get_label() for line in lines] == ["Before", "Matched", "Balanced (imposed)"]
    for line, column in zip(lines, ["smd_before", "smd_matched", "smd_after"], strict=True):
        assert line.get_xdata()[::-1] == pytest.approx(table[column])

    for own in (plain, result):
        page = own.report(tmp_path / "report.html").read_text("utf-8")
        for words in ("balance was imposed", "entropy balancing", "SMD, matched"):
            assert (words in page) == (own is result)
