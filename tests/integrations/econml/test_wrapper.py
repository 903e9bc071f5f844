"""AMWLearner through EconML's wrapper for DoWhy."""

import subprocess
import sys

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from dowhy_amw import AMWLearner
from tests.helpers import X, amw, with_modifiers

MODIFIERS = ["z", "flag"]


@pytest.fixture(scope="module")
def data():
    return with_modifiers(800)


def both_ways(data, params=None, **arguments):
    learner = AMWLearner(**{"random_state": 0, "num_simulations": 39, **(params or {})})
    arguments = {"X": data[MODIFIERS], "W": data[X], **arguments}
    return learner.dowhy.fit(data.y, data.a, **arguments), learner.fit(data.y, data.a, **arguments)


@pytest.mark.parametrize("params", [{}, {"model_regression": Ridge(), "cv": 3}])
def test_the_wrapper_gives_the_learners_answers(data, params):
    wrapped, learner = both_ways(data, params)
    assert wrapped.estimate_.value == learner.ate()
    assert wrapped.estimate_.get_confidence_intervals() == learner.ate_interval()
    points = data[MODIFIERS].to_numpy()[:3]
    np.testing.assert_equal(wrapped.effect_interval(points), learner.effect_interval(points))
    np.testing.assert_equal(
        wrapped.estimate_.cate_estimates, learner.const_marginal_effect(data[MODIFIERS])
    )


@pytest.mark.parametrize("groups", [None, np.arange(800) // 4])
def test_refuters_follow(data, groups):
    wrapped, learner = both_ways(data, {"k": 10}, groups=groups, inference="analytic")
    assert wrapped.estimate_.get_standard_error() == learner.result_.std_error()
    shared = {"num_simulations": 20, "random_seed": 0}
    for name in ("random_common_cause", "data_subset_refuter", "bootstrap_refuter"):
        refutation = wrapped.refute_estimate(method_name=name, **shared)
        assert refutation.new_effect == pytest.approx(learner.ate(), abs=0.15)
    placebo = {"method_name": "placebo_treatment_refuter", **shared}
    assert abs(wrapped.refute_estimate(**placebo, placebo_type="permute").new_effect) < 0.15
    with pytest.raises(ValueError, match='placebo_type="permute"'):
        wrapped.refute_estimate(**placebo)
    bounds = wrapped.refute_estimate(method_name="amw_sensitivity").new_effect
    assert bounds == learner.result_.sensitivity().bounds


def test_the_att_is_the_att(data):
    learner = AMWLearner(k=10)
    wrapped = learner.dowhy.fit(data.y, data.a, W=data[X], target_units="att")
    assert wrapped.estimate_.value == amw(data, k=10, target="att").estimate
    assert wrapped.ate() == amw(data, k=10).estimate


def test_the_learners_own_arms_hold(data):
    learner, arrays = AMWLearner(k=10, categories=[1, 0]), (data.y, data.a, None, data[X])
    assert learner.dowhy.fit(*arrays).estimate_.value == pytest.approx(-amw(data, k=10).estimate)
    coded = AMWLearner(k=10).dowhy.fit(
        data.y, data.a + 1, W=data[X], control_value=1, treatment_value=2
    )
    assert coded.ate() == amw(data, k=10).estimate
    with pytest.raises(ValueError, match="Name them once"):
        learner.dowhy.fit(*arrays, treatment_value=2)
    with pytest.raises(ValueError, match="cannot honour freq_weight"):
        learner.dowhy.fit(*arrays, freq_weight=np.ones(800))


def test_an_unknown_class_is_refused(host):
    with pytest.raises(ValueError, match="class in method_name must be one of"):
        host.estimate(method_name="backdoor.dowhy_amw.Nothing")


@pytest.mark.slow
def test_the_package_loads_neither_econml_nor_matplotlib():
    code = """
import sys, dowhy
for name in [name for name in sys.modules if name.startswith(("matplotlib", "econml"))]:
    del sys.modules[name]
sys.modules["econml"] = sys.modules["matplotlib"] = None
from dowhy_amw import estimate_amw, simulate
data = simulate.curved(strength=0.5, random_state=0)
print(estimate_amw(data.frame, "a", "y", data.raw_covariates, k=5).summary())
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "AMW effect of a on y" in run.stdout, run.stderr
