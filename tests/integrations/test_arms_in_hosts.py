"""Several arms through DoWhy and EconML."""

import numpy as np
import pandas as pd
import pytest
from econml.cate_interpreter import SingleTreePolicyInterpreter
from econml.dr import LinearDRLearner
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge

from dowhy_amw import AMWLearner, AMWWarning, ArmResults
from tests.helpers import Host, X, amw, quiet, three_arms

FRAME = three_arms(1200)
TRUTH = FRAME[["of_1", "of_2"]].to_numpy()
ANALYTIC = {"k": 10, "inference": "analytic"}
POINTS = pd.DataFrame({"x1": [-1.0, 0.0, 1.0]})
AT_POINTS = np.array([[-1, 4], [1, 2], [3, 0]])


def fitted(frame=FRAME, inference="analytic", modifiers=("x1",), **params):
    learner = AMWLearner(**{"k": 10, "random_state": 0, **params})
    rows = frame[list(modifiers)] if modifiers else None
    return learner.fit(frame.y, frame.a, X=rows, W=frame[X], inference=inference)


@pytest.fixture(scope="module")
def host():
    return Host(FRAME[[*X, "a", "y"]])


def test_dowhy_gives_an_array_and_each_arms_estimate(host):
    estimate = host.estimate(ANALYTIC, treatment_value=[2, 1])
    table = amw(FRAME, treatment_value=[2, 1], **ANALYTIC).tidy()
    assert isinstance(estimate.result, ArmResults)
    assert estimate.value.tolist() == table.estimate.tolist()
    assert estimate.get_confidence_intervals()[:, 0].tolist() == table.conf_low.tolist()
    assert "interval for the effect of 1 on y is" in str(estimate)
    own = estimate.by_arm[1]
    assert (own.value, own.treatment_value) == (table.estimate[1], 1)
    assert own.get_standard_error() == table.std_error[1]
    assert own.get_conditional_intervals("x1", 2).estimate.diff().iloc[1] > 2.5
    assert not hasattr(estimate, "cate_estimates")
    for refuter in ("data_subset_refuter", "amw_sensitivity"):
        with pytest.raises(ValueError, match=r"by_arm\[value\]"):
            host.model.refute_estimate(host.estimand, estimate, refuter)


@pytest.mark.parametrize(
    ("refuter", "arguments", "is_zero"),
    [
        ("placebo_treatment_refuter", {}, True),
        ("placebo_treatment_refuter", {"placebo_type": "permute"}, True),
        ("dummy_outcome_refuter", {}, True),
        ("random_common_cause", {}, False),
        ("data_subset_refuter", {}, False),
        ("bootstrap_refuter", {"noise": 0.01}, False),
    ],
)
def test_the_refuters_run_on_each_arm(host, refuter, arguments, is_zero):
    own = host.estimate(ANALYTIC, treatment_value=[1, 2]).by_arm[2]
    [refutation] = np.ravel(host.refute(own, refuter, num_simulations=10, **arguments))
    assert refutation.new_effect == pytest.approx(0 if is_zero else own.value, abs=0.15)
    assert own.value == pytest.approx(2, abs=0.25)


@quiet
@pytest.mark.parametrize("limit", [{"trim": 0.15}, {"caliper": 0.01}])
def test_a_refit_keeps_the_population_of_all_the_arms(host, limit):
    own = host.estimate(ANALYTIC | limit, treatment_value=[1, 2]).by_arm[1]
    same_rows = host.refute(own, "data_subset_refuter", subset_fraction=1.0, num_simulations=2)
    assert same_rows.new_effect == pytest.approx(own.value)


def test_cate_estimates_has_a_column_for_each_arm(host):
    estimate = host.estimate({"preset": "flexible"}, treatment_value=[1, 2])
    table = estimate.result.conditional_effects().xs("estimate", axis=1, level=1)
    assert estimate.cate_estimates.tolist() == table.to_numpy().tolist()
    assert np.abs(estimate.cate_estimates - TRUTH).mean() < TRUTH.std() / 10
    assert estimate.by_arm[2].cate_estimates.tolist() == estimate.cate_estimates[:, 1:].tolist()
    assert "Effect estimates" not in str(estimate)
    in_a_line = host.estimate(ANALYTIC, treatment_value=[1, 2], effect_modifiers=["x1"])
    assert in_a_line.cate_estimates == pytest.approx(fitted().const_marginal_effect(FRAME[["x1"]]))


@quiet
def test_the_learner_runs_in_dowhy_with_several_arms(host):
    params = {"init_params": {"k": 10, "random_state": 0}, "fit_params": {"inference": "analytic"}}
    estimate = host.model.estimate_effect(
        host.estimand,
        method_name="backdoor.dowhy_amw.AMWLearner",
        method_params=params,
        treatment_value=[1, 2],
        effect_modifiers=["x1"],
    )
    assert estimate.cate_estimates == pytest.approx(fitted().const_marginal_effect(FRAME[["x1"]]))
    refutation = host.refute(estimate.by_arm[2], "random_common_cause", num_simulations=2)
    assert refutation.new_effect == pytest.approx(estimate.value[1], abs=0.05)
    wrapped = AMWLearner(k=10, categories=[0, 1, 2]).dowhy.fit(
        FRAME.y, FRAME.a, X=FRAME[["x1"]], W=FRAME[["x0", "x2"]], inference="analytic"
    )
    assert wrapped.effect(POINTS, T0=1, T1=2) == pytest.approx([5, 1, -3], abs=0.3)


def test_the_learner_has_the_shapes_and_nearly_the_numbers_of_econmls():
    ours = fitted()
    theirs = LinearDRLearner(
        model_propensity=LogisticRegression(), model_regression="poly", random_state=0
    ).fit(FRAME.y, FRAME.a, X=FRAME[["x1"]], W=FRAME[["x0", "x2"]])
    before, after = np.array([0, 1, 2]), np.array([2, 0, 1])
    for call in (
        lambda own: own.const_marginal_effect(POINTS),
        lambda own: own.const_marginal_effect_interval(POINTS),
        lambda own: own.const_marginal_ate(POINTS),
        lambda own: own.marginal_effect(1, POINTS),
        lambda own: own.effect(POINTS),
        lambda own: own.effect(POINTS, T0=before, T1=after),
        lambda own: own.effect_interval(POINTS, T0=0, T1=2),
        lambda own: own.ate(POINTS, T0=1, T1=2),
        lambda own: own.coef_(2),
        lambda own: own.intercept__interval(2),
    ):
        assert np.shape(call(ours)) == np.shape(call(theirs))
        np.testing.assert_allclose(call(ours), call(theirs), atol=0.25)
    assert ours.cate_treatment_names() == theirs.cate_treatment_names()
    tables = [own.const_marginal_effect_inference(POINTS).summary_frame() for own in (ours, theirs)]
    assert tables[0].index.equals(tables[1].index)
    assert ours.const_marginal_effect(POINTS) == pytest.approx(AT_POINTS, abs=0.25)
    assert ours.coefficients().estimate[2, "x1"] == ours.coef_(2)[0]
    assert ours.summary(2).startswith("AMW effect of a (a = 2 against a = 0)")
    assert ours.sensitivity_interval(2, c_y=0) == pytest.approx(ours.result_[2].conf_int())


@pytest.mark.parametrize("inference", ["analytic", "bootstrap"])
def test_a_change_between_two_arms_is_their_direct_comparison(inference):
    ours = fitted(inference=inference, num_simulations=40)
    direct = fitted(inference=inference, num_simulations=40, categories=[1, 2])
    np.testing.assert_allclose(
        ours.effect_interval(POINTS, T0=1, T1=2), direct.effect_interval(POINTS), atol=0.005
    )
    contrast = ours.result_.contrasts().iloc[2]
    assert ours.ate_interval(T0=1, T1=2) == pytest.approx((contrast.conf_low, contrast.conf_high))


def test_a_final_model_of_ones_own_is_fitted_for_each_arm():
    options = {"inference": "bootstrap", "num_simulations": 40}
    own, linear = fitted(model_final=Ridge(1e-9), **options), fitted(**options)
    change = {"T0": np.array([0, 1, 2]), "T1": 1}
    np.testing.assert_allclose(
        own.effect_interval(POINTS, **change), linear.effect_interval(POINTS, **change), atol=1e-6
    )


def test_the_flexible_final_model_serves_the_policy_interpreter():
    learner = fitted(preset="flexible", model_final="flexible", k="rule", modifiers=X)
    low, high = learner.effect_interval(FRAME[X], T0=1, T1=2)
    truth = TRUTH[:, 1] - TRUTH[:, 0]
    assert np.mean((low < truth) & (truth < high)) > 0.9
    errors = learner.const_marginal_effect_inference(FRAME[X]).stderr
    assert (high - low) / 2 == pytest.approx(1.96 * np.hypot(*errors.T), rel=0.002)
    interpreter = SingleTreePolicyInterpreter(max_depth=1, random_state=0)
    interpreter.interpret(learner, FRAME[X])
    assert np.mean(interpreter.treat(FRAME[X]) == 1 + TRUTH.argmax(axis=1)) > 0.95


def test_labels_go_by_categories_and_an_arm_must_be_named():
    frame = FRAME.assign(a=FRAME.a.map({0: "none", 1: "tea", 2: "coffee"}))
    learner = fitted(frame, categories=["none", "tea", "coffee"], model_final=LinearRegression())
    assert learner.const_marginal_effect(POINTS) == pytest.approx(
        fitted().const_marginal_effect(POINTS)
    )
    assert learner.effect(POINTS, T1="coffee") == pytest.approx(AT_POINTS[:, 1], abs=0.25)
    without_x = fitted(frame, modifiers=(), treatment_value=["tea", "coffee"], control_value="none")
    assert without_x.const_marginal_effect().tolist() == [
        without_x.result_.tidy().estimate.tolist()
    ]
    with pytest.warns(AMWWarning, match="Taking 'coffee' as control"):
        assert fitted(frame).cate_treatment_names() == ["a_none", "a_tea"]
    for call, message in (
        (lambda: learner.effect(POINTS), "name one as T1: 'tea', 'coffee'"),
        (lambda: learner.effect(POINTS, T1="rum"), "must be the fitted arms"),
        (learner.coef_, "T must be one of the arms"),
        (learner.att, "ATT cannot be combined with several arms"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
