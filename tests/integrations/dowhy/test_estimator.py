import pickle

import pytest
from dowhy import CausalModel
from dowhy.causal_estimator import CausalEstimate
from dowhy.causal_estimators.propensity_score_estimator import PropensityScoreEstimator
from pandas.testing import assert_frame_equal

from dowhy_amw import AMWWarning, AugmentedMatchWeightingEstimator
from tests.helpers import Host, X, amw
from tests.naive import NaiveAMW

QUICK = {"k": 5, "num_simulations": 60}


def test_it_runs_with_no_options(host):
    estimate = host.model.estimate_effect(host.estimand, method_name="backdoor.amw")
    assert isinstance(estimate, CausalEstimate)
    assert estimate.value == amw(host.frame, random_state=estimate.result.random_state).estimate
    assert estimate.estimator.num_simulations == 500


@pytest.mark.parametrize("method", [True, "bootstrap"])
def test_one_set_of_draws_serves_every_call(host, resampling_runs, method):
    estimate = host.estimate(QUICK, confidence_intervals=method, test_significance=method)
    result, text = estimate.result, str(estimate)
    assert estimate.get_confidence_intervals(method="bootstrap") == result.conf_int()
    assert estimate.get_confidence_intervals(0.8) == result.conf_int(0.8)
    assert estimate.get_standard_error(method="bootstrap") == result.std_error()
    assert estimate.test_stat_significance(method="bootstrap") == {"p_value": 2 / 61}
    for part in (result.conf_int(), "at most 0.033", estimate.value, "(K): 5", "a ~ x0 + x1 + x2"):
        assert str(part) in text
    assert resampling_runs == ["BOOTSTRAP"]
    assert result.conf_int() == amw(host.frame, **QUICK).conf_int()


def test_nothing_bootstraps_until_asked(host, resampling_runs):
    assert "needs the bootstrap" in str(host.estimate())
    estimator = AugmentedMatchWeightingEstimator(host.estimand, confidence_intervals=True, k=5)
    estimator.fit(host.frame).estimate_effect(host.frame, confidence_intervals=True)
    assert resampling_runs == []


def test_dowhy_s_own_options_are_honoured(host):
    estimate = host.estimate({**QUICK, "confidence_level": 0.8, "sample_size_fraction": 1})
    assert estimate.get_confidence_intervals() == amw(host.frame, **QUICK).conf_int(0.8)
    more = estimate.get_standard_error(num_simulations=80)
    assert more == amw(host.frame, k=5, num_simulations=80).std_error()
    with pytest.warns(AMWWarning, match="num_null_simulations has no effect"):
        host.estimate({"k": 5, "num_null_simulations": 10})


def test_unknown_inference_is_refused(host):
    with pytest.raises(ValueError, match="inference method must be one of"):
        host.estimate(confidence_intervals="jackknife")
    with pytest.raises(ValueError, match="Did you mean 'num_simulations'"):
        host.estimate().get_confidence_intervals(n_simulations=10)


def test_an_estimate_pickles_with_its_draws(host, resampling_runs):
    estimate = host.estimate(QUICK, confidence_intervals=True)
    restored = pickle.loads(pickle.dumps(estimate))
    assert restored.get_confidence_intervals() == estimate.get_confidence_intervals()
    assert resampling_runs == ["BOOTSTRAP"]


def test_unknown_targets_are_refused(host):
    for target in ("ato", None, host.frame):
        with pytest.raises(ValueError, match="must be 'ate', 'att', 'atc'"):
            host.estimate(target_units=target)


def test_an_empty_adjustment_set_gives_the_difference_in_means(frame):
    means = frame.groupby("a").y.mean()
    assert Host(frame, []).estimate().value == pytest.approx(means[1] - means[0])


def test_the_adjustment_set_s_order_changes_nothing(host):
    before = host.estimate().value
    host.estimand.backdoor_variables["backdoor"].reverse()
    assert host.estimate().value == before


def test_an_estimate_outlives_later_calls(host):
    expected = amw(host.frame, target="att", **QUICK)
    att = host.estimate(QUICK, target_units="att")
    atc = host.estimate(target_units="atc", fit_estimator=False)
    assert atc.value == amw(host.frame, target="atc", **QUICK).estimate
    host.estimate(method_name="general_adjustment.amw")
    host.frame.loc[:, "y"] = 0.0
    assert att.get_confidence_intervals() == expected.conf_int()
    assert att.target_estimand.identifier_method == "backdoor"
    assert "Target units: att" in str(att)


@pytest.mark.parametrize("refit", [False, True])
def test_reusing_an_estimate_s_estimator_leaves_the_estimate_alone(host, refit):
    att = host.estimate(QUICK, target_units="att")
    estimator, data = att.estimator, host.frame
    if refit:
        data = data.assign(y=2 * data.y)
        estimator.fit(data)
    atc = estimator.estimate_effect(data, target_units="atc")
    assert atc.value == amw(data, target="atc", **QUICK).estimate
    assert att.get_confidence_intervals() == att.result.conf_int()
    assert att.estimator._target_units == "att"


def test_unfitted_use_is_an_error(host):
    with pytest.raises(ValueError, match="not fitted"):
        host.estimate(fit_estimator=False)
    with pytest.raises(ValueError, match="no estimate yet"):
        AugmentedMatchWeightingEstimator(host.estimand).fit(host.frame).estimate_std_error()


def test_other_data_than_those_fitted_are_refused(host):
    estimator = host.estimate().estimator
    for other in (host.frame.head(300), host.frame.assign(x1=0.0)):
        with pytest.raises(ValueError, match="not the one that was fitted"):
            estimator.estimate_effect(other)


def test_direct_use_leaves_an_estimand_that_refuters_accept(host):
    assert host.estimand.identifier_method is None
    estimator = AugmentedMatchWeightingEstimator(host.estimand, k=5).fit(host.frame)
    estimate = estimator.estimate_effect(host.frame, target_units="att")
    assert estimate.value == amw(host.frame, k=5, target="att").estimate
    assert abs(host.refute(estimate, "placebo_treatment_refuter").new_effect) < 0.2


@pytest.mark.filterwarnings("ignore:.*unobserved")
def test_direct_use_refuses_an_effect_that_is_not_identified(frame):
    host = Host(frame, [*X, "hidden"])
    with pytest.raises(ValueError, match="no backdoor adjustment set"):
        AugmentedMatchWeightingEstimator(host.estimand).fit(frame)


def test_two_treatments_are_refused(frame):
    model = CausalModel(frame, ["a", "x0"], "y", common_causes=["x1"])
    with pytest.raises(ValueError, match="one treatment and one outcome"):
        model.estimate_effect(model.identify_effect(), "backdoor.amw")


def test_rows_go_by_position_and_the_frame_is_not_written_to(frame):
    frame["site"] = ["p", "q"] * 200
    messy = frame.sample(frac=1, random_state=0).set_axis([3, 1] * 200)
    messy["propensity_score"] = 0.5
    before = messy.copy()
    estimate = Host(messy, [*X, "site"]).estimate()
    assert estimate.value == pytest.approx(amw(frame, [*X, "site"], k=5).estimate)
    assert estimate.result.weights.index.equals(messy.index)
    assert_frame_equal(messy, before)
    assert not isinstance(estimate.estimator, PropensityScoreEstimator)


def test_a_refit_inherits_no_draws_and_no_flags(host, resampling_runs):
    estimate = host.estimate(QUICK, confidence_intervals=True, test_significance=True)
    doubled = host.frame.assign(y=2 * host.frame.y)
    refit = estimate.estimator.get_new_estimator_object(host.estimand).fit(doubled)
    again = refit.estimate_effect(doubled)
    assert "needs the bootstrap" in str(again)
    assert resampling_runs == ["BOOTSTRAP"]
    assert again.get_standard_error() == pytest.approx(2 * estimate.get_standard_error())
    assert again.test_stat_significance() == estimate.test_stat_significance()


def test_a_refit_keeps_k_as_far_as_its_donors_go(host):
    estimate = host.estimate({"k_grid": [30, 40]})

    def refit(data):
        return estimate.estimator.get_new_estimator_object(host.estimand).fit(data)

    kept = refit(host.frame.head(300)).estimate_effect().result
    assert (kept.k, kept.k_selection) == (estimate.result.k, None)
    assert refit(host.frame.groupby("a").head(12)).estimate_effect().result.k == 12


def test_effect_strength_is_relative_to_the_raw_difference(host):
    estimate = host.estimate(evaluate_effect_strength=True)
    means = host.frame.groupby("a").y.mean()
    expected = estimate.value / (means[1] - means[0])
    assert estimate.effect_strength == {"fraction-effect": pytest.approx(expected)}
    assert "Effect Strength" in str(estimate)
    with pytest.raises(ValueError, match="same mean 'y'"):
        Host(host.frame.assign(y=5.0)).estimate(evaluate_effect_strength=True)


def test_interpret_names_the_population(host, capsys):
    estimate = host.estimate(target_units="att", treatment_value=0, control_value=1)
    estimate.interpret()
    assert capsys.readouterr().out.startswith(
        "The estimate is that changing the treatment [a] from 1 to 0 causes a decrease of "
        f"{-estimate.value:.6g} in the mean outcome [y], over the treated rows."
    )
    estimate.interpret("textual_effect_interpreter")
    assert str(estimate.value) in capsys.readouterr().out


@pytest.mark.parametrize("params", [{"k": 5}, {"random_state": 0}])
def test_do_gives_each_arm_s_mean(host, params):
    treated, control = (
        host.model.do(x, host.estimand, "backdoor.amw", method_params=params) for x in (1, 0)
    )
    estimate = host.estimate(params)
    assert treated == pytest.approx(NaiveAMW(host.frame, X, X, estimate.result.k).treated_mean)
    assert treated - control == pytest.approx(estimate.value)
    with pytest.raises(ValueError, match="x=2 does not occur"):
        host.model.do(2, host.estimand, "backdoor.amw", fit_estimator=False)


def test_the_attributes_that_refuters_read(host):
    estimator = host.estimate(target_units="atc", treatment_value=0, control_value=1).estimator
    assert estimator._effect_modifier_names == []
    assert estimator._target_units == "atc"
    assert (estimator._treatment_value, estimator._control_value) == (0, 1)
