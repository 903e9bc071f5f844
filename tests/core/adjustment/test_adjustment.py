"""The score adjustment, and the rule for K that goes with it."""

import numpy as np
import pytest
from scipy.special import logit

from dowhy_amw import simulate
from tests.helpers import X, amw
from tests.naive import NaiveAMW

pytestmark = pytest.mark.filterwarnings(
    "ignore::dowhy_amw.OverlapWarning", "ignore::dowhy_amw.BiasWarning"
)


@pytest.mark.parametrize("target", ["ate", "att", "atc"])
def test_the_line_equals_a_naive_version(frame, target):
    naive = NaiveAMW(frame, X, ["x2"], k=7)
    a, y, score, u = frame.a.to_numpy(), frame.y.to_numpy(), logit(naive.propensity), []
    for own in (a == 0, a == 1):
        first = np.polyval(np.polyfit(frame.x2[own], y[own], 1), frame.x2)
        u.append(first + np.polyval(np.polyfit(score[own], (y - first)[own], 1), score))
    inside = {"ate": a >= 0, "att": a == 1, "atc": a == 0}[target]
    weights = inside + naive.taken * {"ate": 1, "att": 1 - a, "atc": a}[target]
    terms = inside * (u[1] - u[0]) + (2 * a - 1) * weights * (y - np.where(a, u[1], u[0]))
    result = amw(frame, outcome_covariates=["x2"], k=7, target=target, score_adjustment=True)
    assert result.estimate == pytest.approx(terms.sum() / inside.sum(), rel=1e-8)


def test_the_line_adds_nothing_to_models_on_the_same_covariates(door, frame):
    result = door(frame, k=5, score_adjustment=True)
    assert result.estimate == pytest.approx(amw(frame, k=5).estimate, rel=1e-10)


@pytest.mark.usefixtures("no_bias_checks")
def test_it_removes_the_bias_of_the_low_noise_setting():
    errors = []
    for seed in range(20):
        data = simulate.paper(control_noise=0.25, treated_noise=0.25, random_state=seed)
        options = {"k": 31, "outcome_covariates": data.raw_covariates}
        errors.append(
            [
                amw(data.frame, data.propensity_covariates, score_adjustment=s, **options).estimate
                for s in (False, True, "spline")
            ]
        )
    plain, line, spline = np.mean(np.square(errors), axis=0)
    assert max(line, spline) < 0.2 * plain


def test_the_spline_follows_a_curve_that_the_line_cannot(frame):
    score = logit(amw(frame, k=5).propensity)
    curved = frame.assign(y=score**2 + score**3 / 4)
    line, spline = (
        amw(curved, k=40, target="att", score_adjustment=kind).estimate for kind in (True, "spline")
    )
    assert abs(spline) < 0.3 * abs(line)


def test_the_rule_for_k(door, frame, resampling_runs):
    smaller = frame.a.value_counts().min()
    assert door(frame, k="rule").k == round(3 * np.sqrt(smaller))
    assert door(frame[:40], k="rule").k == frame.a[:40].value_counts().min() // 2
    assert not resampling_runs
