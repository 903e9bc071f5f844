"""score_adjustment="gp", and the preset that uses it."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit
from sklearn.base import clone
from sklearn.tree import DecisionTreeRegressor

from benchmarks.designs.shapes import DEVELOPED_ON, NAMES
from dowhy_amw import AMWLearner
from dowhy_amw.alerts.estimate import Bias, Events, Interval, Matching, Overlap
from dowhy_amw.core.adjustment.score_curve import local_precision
from dowhy_amw.core.uncertainty.estimates import Wald
from tests.helpers import EFFECT, Host, X, allowing, amw, confounded, with_modifiers
from tests.naive import gaussian_process

pytestmark = allowing(
    Bias.ALONG_SCORE,
    Bias.STEEP_CURVE,
    Events.FEW,
    Events.NO_RESIDUALS,
    Interval.FEW_CARRY,
    Interval.REDRAWN,
    Interval.SKEWED,
    Matching.UNSEEN_LABELS,
    Overlap.POOR,
)


def draw(design, n=1000, seed=0):
    return DEVELOPED_ON[design](n, random_state=seed).frame


def robust(frame, covariates=NAMES, **options):
    return amw(frame, covariates, preset="robust", **options)


def test_the_fit_and_its_bias_variance_equal_dense_algebra():
    frame = draw("wave", 150)
    result = robust(frame, target="att")
    fit, own = result._analysis.fit, (frame.a == 0).to_numpy()
    flat = np.column_stack([np.ones(len(frame)), frame[NAMES]])
    score, y = logit(result.propensity.to_numpy()), frame.y.to_numpy()
    predicted, bias = gaussian_process(
        flat, score, own, y, fit.matched.adjusted.processes[0][0].precision
    )
    signed = result.weights.to_numpy() * (2 * frame.a.to_numpy() - 1) / frame.a.sum()
    assert result.estimate == pytest.approx(signed @ (y - predicted), rel=1e-5)
    found = result._analysis.wald.bias_variance
    assert found == pytest.approx(signed @ bias @ signed, rel=1e-3)


@pytest.mark.parametrize("target", ["ate", "att"])
def test_the_outcome_weights_give_the_estimate_and_balance_the_covariates(target):
    frame = draw("saturating", 400)
    result = robust(frame, target=target)
    weights = result._analysis.error.outcome_weights
    assert weights @ frame.y == pytest.approx(result.estimate)
    assert weights @ frame[NAMES].to_numpy() == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("design", ["saturating", "wave", "bump"])
@pytest.mark.usefixtures("no_bias_checks")
def test_it_covers_where_a_plain_match_does_not(design):
    covered = []
    for seed in range(40):
        frame = draw(design, seed=seed)
        plain = amw(frame, NAMES, k=30, target="att", inference="analytic")
        ends = [result.conf_int() for result in (plain, robust(frame, target="att"))]
        covered.append([low < 1 < high for low, high in ends])
    plain, preset = np.mean(covered, axis=0)
    assert plain < 0.6
    assert preset >= 0.85


def test_the_preset_fills_in_only_what_is_not_given(door, frame, resampling_runs):
    spelt = amw(frame, k="rule", score_adjustment="gp", inference="analytic")
    for seed in (1, 2):
        assert door(frame, preset="robust", random_state=seed).conf_int() == spelt.conf_int()
    assert not resampling_runs
    assert door(frame, preset="robust", k=7).k == 7
    assert door(frame, preset="robust", k="cv").k_selection is not None
    plain = door(frame, preset="robust", score_adjustment=False)
    assert plain.estimate == amw(frame, k="rule").estimate


def test_a_cloned_learner_keeps_its_preset(frame):
    learner = clone(AMWLearner(preset="robust")).fit(frame.y, frame.a, W=frame[X])
    assert learner.ate() == robust(frame, X).estimate


def test_both_kinds_of_inference_hold_the_bias():
    frame = draw("bump")
    analytic = robust(frame, target="att")
    drawn = robust(frame, target="att", inference="bootstrap", num_simulations=200)
    law = analytic._analysis.wald
    assert law.bias_variance > 0.3 * law.scale**2
    assert drawn.std_error() == pytest.approx(analytic.std_error(), rel=0.25)
    share = 1 - np.sqrt(1 - law.bias_variance / law.scale**2)
    assert f"Extrapolation   {share:.0%} of" in analytic.summary()


def test_the_order_of_tied_rows_does_not_matter():
    frame = draw("wave").round({name: 0 for name in NAMES})
    one, other = (robust(rows, NAMES[:2]) for rows in (frame, frame.sample(frac=1, random_state=0)))
    assert one.conf_int() == pytest.approx(other.conf_int(), rel=1e-7)


def test_copies_within_a_cluster_are_not_taken_for_signal():
    frame = draw("wave", 400).assign(site=range(400))
    once, copied = robust(frame, k=20), robust(pd.concat([frame] * 4), k=80, cluster="site")
    assert copied.std_error() == pytest.approx(once.std_error(), rel=0.2)


@pytest.mark.parametrize("inference", ["analytic", "bootstrap"])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda df: df.assign(x0=df.x0 > 0, x1=df.x1 > 0, x2=0.0),
        lambda df: df.assign(x0=0.0, x1=0.0, x2=0.0),
        lambda df: df.assign(x2=np.where((df.index < 30) & (df.a == 1), "rare", "usual")),
        lambda df: df.assign(y=df.index % 90 == 0),
        lambda df: df.assign(y=(df.index % 9 == 0) & (df.a == 1)),
        lambda df: df.assign(y=df.x0 + df.a),
        lambda df: df.assign(y=3.0),
        lambda df: df.head(30),
        lambda df: df.assign(a=df.a.mask(df.index % 5 == 0, 2)),
    ],
)
def test_it_survives_awkward_data(frame, spoil, inference):
    frame = spoil(frame)
    result, plain = (
        amw(frame, k="rule", score_adjustment=kind, inference=inference, num_simulations=40)
        for kind in ("gp", False)
    )
    assert abs(result.estimate - plain.estimate) <= 2 * plain.std_error() + 1e-9
    assert 0 <= result.std_error() <= 3 * plain.std_error() + 1e-9
    assert "nan" not in result.summary()


def test_conditional_effects_and_subgroups():
    frame = with_modifiers(1500)
    estimate = Host(frame, edges=[("flag", "y")]).estimate({"preset": "robust"})
    table = estimate.get_conditional_intervals()
    assert ((table.conf_low < [2, 4]) & (table.conf_high > [2, 4])).all()
    flagged = robust(frame, X, outcome_covariates=[*X, "flag"], target=lambda df: df.flag == 1)
    assert flagged.conf_int() == pytest.approx(tuple(table.loc[1, ["conf_low", "conf_high"]]))


def test_it_removes_the_bias_of_a_rough_learner():
    errors, tree = [], DecisionTreeRegressor(max_depth=2)
    for seed in range(12):
        frame = confounded(500, seed)
        fits = (amw(frame, k="rule", outcome_model=tree, score_adjustment=s) for s in (False, "gp"))
        errors.append([fit.estimate - EFFECT for fit in fits])
    plain, corrected = np.mean(errors, axis=0)
    assert abs(corrected) < 0.08 < plain / 2


def test_a_skewed_outcome_lengthens_the_side_that_its_tail_is_on():
    rng = np.random.default_rng(0)
    x = rng.normal(size=6000)
    y = rng.lognormal(size=6000) * (rng.random(6000) < 0.05)
    frame = pd.DataFrame({"x": x, "a": rng.binomial(1, expit(x / 2 - 3)), "y": y})
    result, mirrored = (robust(frame.assign(y=sign * y), ["x"], target="att") for sign in (1, -1))
    low, high = result.conf_int()
    assert high - result.estimate > 1.3 * (result.estimate - low)
    assert mirrored.conf_int() == pytest.approx((-high, -low))


@pytest.mark.parametrize("skewness", [-1, -0.2, 0.2, 1])
def test_the_skewed_interval_agrees_with_its_p_value(skewness):
    law = Wald(1.0, 2.0, 30, skewness)
    for level in (0.5, 0.95, 0.999):
        assert law.p_value(np.array(law.interval(level))) == pytest.approx(1 - level)
    # The Cornish-Fisher expansion, which holds for a slight skewness.
    slight = Wald(0.0, 1.0, skewness=abs(skewness) / 100).interval(0.95)[1]
    assert slight - 1.959964 == pytest.approx(abs(skewness) / 600 * (2 * 1.96**2 + 1), rel=0.02)


@pytest.mark.parametrize("size", [5, 30, 41, 200])
def test_the_local_precision_equals_a_plain_loop(size):
    score, residuals = np.random.default_rng(size).normal(size=(2, size))
    order = score.argsort()
    steps = np.diff(residuals[order]) ** 2 / 2
    squares = np.array([steps[max(i - 1, 0) : i + 1].mean() for i in range(size)])
    local = np.array([squares[max(i - 20, 0) : i + 21].mean() for i in range(size)])
    expected = np.minimum(1, squares.mean() / local)
    assert local_precision(score, residuals)[order] == pytest.approx(expected)
