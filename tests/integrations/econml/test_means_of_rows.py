"""A mean over given rows never passes for the study's own effect."""

import numpy as np
import pandas as pd
import pytest
from dowhy import CausalModel
from scipy.special import expit

from dowhy_amw import AMWLearner, AMWWarning, pool


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    x, w, noise = rng.normal(size=(3, 2000))
    a = rng.binomial(1, expit(w))
    return pd.DataFrame({"x": x, "w": w, "a": a, "y": w + a * (1 + 2 * x) + noise})


def test_a_mean_over_x_warns_that_it_has_no_weights(frame):
    weights, X = np.where(frame.x > 0, 4, 1), frame[["x"]]
    learner = AMWLearner(preset="robust").fit(
        frame.y, frame.a, X=X, W=frame[["w"]], sample_weight=weights
    )
    for mean in ("ate", "const_marginal_ate", "marginal_ate"):
        for kind in ("", "_interval", "_inference"):
            with pytest.warns(AMWWarning, match="counts each row of X once"):
                getattr(learner, mean + kind)(*[1] * (mean == "marginal_ate"), X)
    truth = np.average(1 + 2 * frame.x, weights=weights)
    assert learner.ate() == pytest.approx(truth, abs=0.15)
    assert np.average(learner.effect(X), weights=weights) == pytest.approx(learner.ate())


def test_a_frame_as_the_target_has_its_own_figures_or_a_refusal(frame):
    model = CausalModel(frame, "a", "y", common_causes=["w"], effect_modifiers=["x"])
    estimand = model.identify_effect()
    estimate = model.estimate_effect(
        estimand,
        "backdoor.dowhy_amw.AMWLearner",
        target_units=pd.DataFrame({"x": [1.0, 2, 3]}),
        method_params={"init_params": {"preset": "robust"}},
    )
    estimator = estimate.estimator
    low, high = estimator.estimate_confidence_intervals(frame, estimate.value)
    assert 4.5 < low < 5 < high < 5.5
    assert (low, high) == estimate.get_confidence_intervals()
    assert estimator.estimate_std_error(frame) == pytest.approx((high - low) / 3.92, rel=0.02)
    assert estimator.test_significance(frame) == estimate.test_stat_significance()
    assert "get_conditional_intervals" not in str(estimate)
    assert "describes the ATE of the fitted rows" in str(estimate)
    with pytest.raises(ValueError, match="bounds the ATE only"):
        model.refute_estimate(
            estimand,
            estimate,
            "add_unobserved_common_cause",
            simulation_method="non-parametric-partial-R2",
        )
    with pytest.raises(ValueError, match="frame of target_units"):
        pool([estimate, estimate])
