"""What was asked of DoWhy is what comes back."""

import pytest

from dowhy_amw import AugmentedMatchWeightingEstimator
from tests.helpers import Host, amw, confounded

QUICK = {"k": 5, "num_simulations": 40}


@pytest.mark.parametrize("flag", ["confidence_intervals", "test_significance"])
@pytest.mark.parametrize(
    ("kind", "options"), [("analytic", {}), ("bootstrap", {"preset": "robust"})]
)
def test_the_kind_of_inference_is_remembered(host, flag, kind, options):
    estimate = host.estimate(QUICK | options, **{flag: kind})
    expected = amw(host.frame, **QUICK, **options, inference=kind)
    assert estimate.get_confidence_intervals() == estimate.result.conf_int() == expected.conf_int()
    assert estimate.get_standard_error() == expected.std_error()
    assert estimate.test_stat_significance()["p_value"] == expected.p_value()


def test_the_two_kinds_can_be_asked_for_together(host):
    estimate = host.estimate(QUICK, confidence_intervals="analytic", test_significance="bootstrap")
    assert str(amw(host.frame, **QUICK, inference="analytic").conf_int()) in str(estimate)
    assert "p-value: at most 0.049" in str(estimate)


def test_a_level_set_as_an_attribute(host):
    estimator = AugmentedMatchWeightingEstimator(
        host.estimand, confidence_intervals=True, k=5, inference="analytic"
    )
    estimator.confidence_level = 0.5
    estimate = estimator.fit(host.frame).estimate_effect()
    expected = amw(host.frame, k=5, inference="analytic").conf_int(0.5)
    assert f"50.0% confidence interval: {expected}" in str(estimate)
    assert estimate.result.conf_int() == expected


@pytest.mark.parametrize("name", ["treatment_value", "target_units"])
def test_an_argument_of_the_call_is_sent_there(host, name):
    with pytest.raises(ValueError, match=f"{name} is no option.* Pass it to estimate_effect"):
        host.estimate({name: 1})


def test_the_interpretation_gives_an_interval_that_was_computed(host, capsys):
    estimate = host.estimate(QUICK)
    low, high = estimate.get_confidence_intervals()
    estimate.interpret()
    assert f"95% interval for the change is {low:.6g} to {high:.6g}" in capsys.readouterr().out


@pytest.mark.parametrize("arms", [(1, 2), (0, 10), (-1, 1)])
def test_refuters_that_assume_arms_of_0_and_1_refuse_others(frame, arms):
    host = Host(frame.assign(a=frame.a.map(dict(enumerate(arms)))))
    estimate = host.estimate(control_value=arms[0], treatment_value=arms[1])
    strengths = {"effect_strength_on_treatment": 0.2, "effect_strength_on_outcome": 1.0}
    with pytest.raises(ValueError, match="as if its arms were 0 and 1"):
        host.refute(estimate, "add_unobserved_common_cause", **strengths)
    with pytest.raises(ValueError, match="arms other than control 0 and treated 1"):
        host.refute(
            estimate, "add_unobserved_common_cause", simulation_method="non-parametric-partial-R2"
        )


def test_a_flip_of_an_outcome_coded_1_and_2_is_refused():
    host = Host(confounded(binary=True).assign(y=lambda df: df.y + 1))
    arguments = {"effect_strength_on_treatment": 0.1, "effect_strength_on_outcome": 0.1}
    with pytest.raises(ValueError, match="flips the outcome as if it were 0 or 1"):
        host.refute(
            host.estimate(),
            "add_unobserved_common_cause",
            confounders_effect_on_outcome="binary_flip",
            **arguments,
        )
