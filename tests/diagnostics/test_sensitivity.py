import doubleml
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import KFold

from dowhy_amw import OverlapWarning
from dowhy_amw.alerts.estimate import Overlap
from dowhy_amw.core.bias.confounding import e_value
from tests.helpers import X, allowing, amw, confounded

TARGETS = ["ate", "att", "atc"]


def with_confounder(n, seed=0):
    """Return the frame, the true score and the score without u. The effect is 0.5."""
    rng = np.random.default_rng(seed)
    x, u = rng.uniform(-1, 1, size=(3, n)), rng.choice([-1.0, 1.0], n)
    index = np.array([0.6, -0.4, 0.3]) @ x
    long, short = expit(index + 0.5 * u), (expit(index + 0.5) + expit(index - 0.5)) / 2
    a = rng.binomial(1, long)
    y = 0.5 * a + x.sum(axis=0) + 0.6 * u + rng.normal(size=n)
    return pd.DataFrame(x.T, columns=X).assign(u=u, a=a, y=y), long, short


def analytic(frame, covariates=X, **options):
    return amw(frame, covariates, k="rule", inference="analytic", **options)


@pytest.mark.parametrize(("target", "score"), [("ate", "ATE"), ("att", "ATTE")])
def test_the_robustness_value_is_near_double_mls(target, score):
    frame = with_confounder(4000)[0]
    data = doubleml.DoubleMLData(frame, "y", "a", X)
    rival = doubleml.DoubleMLIRM(
        data, LinearRegression(), LogisticRegression(), score=score, draw_sample_splitting=False
    )
    rival.set_sample_splitting(list(KFold().split(frame))).fit().sensitivity_analysis()
    ours, theirs = analytic(frame, target=target).sensitivity(), rival.sensitivity_params
    assert ours.robustness_value == pytest.approx(theirs["rv"].item(), rel=0.05)
    assert np.ptp(ours.bounds) == pytest.approx(np.ptp([*theirs["theta"].values()]), rel=0.05)


@pytest.mark.parametrize("target", TARGETS)
def test_the_bounds_hold_the_truth_when_a_known_confounder_is_withheld(target):
    frame, *scores = with_confounder(20_000)
    shares = ({"ate": 1.0, "att": e, "atc": 1 - e}[target] for e in scores)
    long, short = (np.mean(s**2 / (e * (1 - e))) for s, e in zip(shares, scores, strict=True))
    # Given the treatment, u keeps about 94% of its variance.
    strength = {"outcome_share": 0.34 / 1.34, "treatment_share": 1 - short / long}
    result = analytic(frame, target=target)
    low, high = result.sensitivity(**strength).conf_bounds
    assert low < 0.5 < result.conf_int()[0] < high
    # This confounder is nearly the worst case for the ATE, so there the bound is nearly met.
    assert low > (0.4 if target == "ate" else 0.2)

    measured = analytic(frame, [*X, "u"], target=target).sensitivity(benchmark="u").benchmarks
    assert measured.estimate_without.item() == pytest.approx(result.estimate)
    assert measured.treatment_share.item() == pytest.approx(strength["treatment_share"], rel=0.25)
    assert measured.outcome_share.item() == pytest.approx(0.34, rel=0.1)


def test_the_robustness_values_bring_the_bounds_to_zero(frame):
    result = analytic(frame)
    found = result.sensitivity()
    for share, name in [
        (found.robustness_value, "bounds"),
        (found.conf_robustness_value, "conf_bounds"),
    ]:
        at_share = result.sensitivity(outcome_share=share, treatment_share=share)
        assert getattr(at_share, name)[0] == pytest.approx(0, abs=1e-9)
    assert np.ptp(result.sensitivity(correlation=0.5).bounds) == pytest.approx(
        np.ptp(found.bounds) / 2
    )


def test_e_values():
    # VanderWeele and Ding's worked example: a risk ratio of 3.9 has the E-value 7.26.
    assert [e_value(np.log(r)) for r in (3.9, 1 / 3.9, 1)] == pytest.approx([7.26, 7.26, 1], 1e-3)
    result = analytic(confounded(1500, binary=True))
    found, ratios = result.sensitivity(), np.array(result.risk_ratio()[:2])
    assert [found.e_value, found.conf_e_value] == pytest.approx(
        ratios + np.sqrt(ratios**2 - ratios)
    )


def test_no_effect_has_nothing_to_explain_away(frame):
    found = analytic(frame.assign(y=frame.y - analytic(frame).estimate * frame.a)).sensitivity()
    assert (found.conf_robustness_value, found.conf_e_value) == (0, 1)


@pytest.mark.parametrize("target", TARGETS)
def test_the_refuter(host, target):
    estimate = host.estimate({"k": 9, "num_simulations": 40}, target_units=target)
    arguments = {"outcome_share": 0.1, "benchmark": {"both": ["x0", "x1"]}}
    found = host.model.refute_estimate(host.estimand, estimate, "amw_sensitivity", **arguments)
    assert found.new_effect == estimate.result.sensitivity(**arguments).bounds
    assert "as strong as both" in str(found)


def test_bad_requests_are_refused(host, frame):
    result = analytic(frame)
    with pytest.raises(ValueError, match="treatment_share must be at least 0 and below 1"):
        result.sensitivity(treatment_share=1)
    with pytest.raises(ValueError, match="benchmark 'y' is not a covariate"):
        result.sensitivity(benchmark="y")
    with pytest.raises(ValueError, match="Did you mean 'benchmark'"):
        host.model.refute_estimate(host.estimand, host.estimate(), "amw_sensitivity", benchmarks=X)
    other = host.model.estimate_effect(host.estimand, "backdoor.linear_regression")
    with pytest.raises(ValueError, match="AMW estimates only"):
        host.model.refute_estimate(host.estimand, other, "amw_sensitivity")


def test_a_benchmarks_shares_are_double_mls():
    frame = with_confounder(8000)[0]
    frame["a"] = np.random.default_rng(1).binomial(1, expit(frame.u + frame.x0 / 2))
    rival = doubleml.DoubleMLIRM(
        doubleml.DoubleMLData(frame, "y", "a", [*X, "u"]),
        LinearRegression(),
        LogisticRegression(),
        draw_sample_splitting=False,
    )
    theirs = (
        rival.set_sample_splitting(list(KFold().split(frame))).fit().sensitivity_benchmark(["u"])
    )
    for options in ({"k": 60}, {"preset": "robust"}):
        ours = (
            amw(frame, [*X, "u"], inference="analytic", **options)
            .sensitivity(benchmark="u")
            .benchmarks
        )
        assert ours.treatment_share.item() == pytest.approx(theirs.cf_d.item(), rel=0.1)
        assert ours.outcome_share.item() == pytest.approx(theirs.cf_y.item(), rel=0.1)


def with_extreme_scores(sd, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(4000, 3))
    a = rng.binomial(1, expit(sd * x.sum(axis=1) / np.sqrt(3)))
    return pd.DataFrame(x, columns=X).assign(a=a, y=a + x[:, 0] + rng.normal(size=4000))


@allowing(Overlap.POOR)[0]
@allowing(Overlap.WIDE_BOUND)[0]
@pytest.mark.parametrize("sd", [1, 2, 2.5])
@pytest.mark.parametrize("target", TARGETS)
def test_the_bound_is_that_of_the_true_score(target, sd):
    """The fitted slope varies, and at an sd of 2.5 moves one study's bound by a fifth."""
    mean_odds = np.exp(sd**2 / 2)
    mean_square = 2 + 2 * mean_odds if target == "ate" else 4 * mean_odds
    results = (amw(with_extreme_scores(sd, s), target=target, preset="robust") for s in range(5))
    bounds = [own.sensitivity(outcome_share=0.1, treatment_share=0.5).bounds for own in results]
    assert np.diff(bounds).mean() / 2 == pytest.approx(np.sqrt(0.1 * mean_square), rel=0.15)


@allowing(Overlap.POOR)[0]
def test_a_bound_that_extreme_scores_carry_says_so_and_trimming_narrows_it(tmp_path):
    frame = with_extreme_scores(3)
    result = amw(frame, preset="robust")
    with pytest.warns(OverlapWarning, match='no overlap.*trim="crump"'):
        wide = result.sensitivity()
    assert "no overlap" in " ".join(str(wide).split())
    assert "no overlap" in result.report(tmp_path / "report.html", add=wide).read_text("utf-8")
    narrow = amw(frame, preset="robust", trim="crump").sensitivity()
    assert np.ptp(narrow.bounds) < np.ptp(wide.bounds) / 3


def test_a_benchmarks_share_is_the_true_scores_and_the_tilt_leaves_it_out_too():
    frame = with_extreme_scores(1.5)
    options = {"k": 100, "preset": "robust", "balance_tolerance": 0.01}
    found = amw(frame, **options).sensitivity(benchmark="x0").benchmarks
    # Without x0 the logit is still nearly normal, with a variance of 1.5 less its attenuation.
    short = 1.5 / (1 + 0.346 * 0.75)
    expected = (1 + np.exp(1.5**2 / 2)) / (1 + np.exp(short / 2)) - 1
    assert found.treatment_share.item() == pytest.approx(expected, rel=0.2)
    assert found.estimate_without.item() == pytest.approx(amw(frame, X[1:], **options).estimate)
