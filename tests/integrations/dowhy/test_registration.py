import os
import subprocess
import sys
from pathlib import Path

import dowhy
import pytest

from dowhy_amw import AugmentedMatchWeightingEstimator
from tests.helpers import Host, X, amw

DOTTED = "backdoor.dowhy_amw.AugmentedMatchWeightingEstimator"
FRESH_PROCESS = f"""
import sys
import numpy as np, pandas as pd
from dowhy import CausalModel
from dowhy.causal_estimator import CausalEstimator

def functions():
    return [dict(vars(owner)) for owner in (CausalModel, CausalEstimator)]

rng = np.random.default_rng(0)
frame = pd.DataFrame(rng.normal(size=(200, 7)), columns=list("pqrstuy"))
frame["a"] = frame.p + rng.normal(size=200) > 0
model = CausalModel(frame, "a", "y", common_causes=list("pqrs"), effect_modifiers=list("tu"))
before = functions()
assert "dowhy_amw" not in sys.modules
estimate = model.estimate_effect(
    model.identify_effect(), "{DOTTED}", method_params=dict(random_state=0, num_simulations=40)
)
assert functions() == before
assert "econml" not in sys.modules
print(estimate.value, estimate.result.k, estimate.get_confidence_intervals())
"""


@pytest.mark.parametrize("name", ["backdoor.amw", "general_adjustment.amw", DOTTED])
@pytest.mark.parametrize("params", [{"k": 7}, {"init_params": {"k": 7}, "fit_params": {}}])
def test_every_name_gives_the_plain_door_s_answer(host, name, params):
    estimate = host.estimate(params, method_name=name)
    assert isinstance(estimate.estimator, AugmentedMatchWeightingEstimator)
    assert estimate.value == estimate.result.estimate == amw(host.frame, k=7).estimate


@pytest.mark.slow
def test_the_dotted_name_needs_no_import_and_the_hash_seed_changes_nothing():
    runs = [
        subprocess.Popen(
            [sys.executable, "-c", FRESH_PROCESS],
            env={**os.environ, "PYTHONHASHSEED": seed},
            stdout=subprocess.PIPE,
        )
        for seed in ("1", "2")
    ]
    first, second = (run.communicate()[0] for run in runs)
    assert [run.returncode for run in runs] == [0, 0]
    assert first == second != b""


@pytest.mark.parametrize(
    ("package", "name"), [("causal_estimators", "amw_estimator"), ("interpreters", "amw_effect")]
)
def test_aliases_resolve_without_a_file_in_dowhy(package, name):
    parent = getattr(dowhy, package)
    assert parent.get_class_object(name).__module__.startswith("dowhy_amw.")
    assert getattr(parent, name) is sys.modules[f"dowhy.{package}.{name}"]
    assert not list(Path(dowhy.__file__).parent.rglob("*amw*"))


@pytest.mark.parametrize("name", ["backdoor.amw", DOTTED])
@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"k_gird": [1]}, "Did you mean 'k_grid'"),
        ({"init_params": {"num_simulation": 9}}, "Did you mean 'num_simulations'"),
        ({"fit_params": {"k": 3}}, "no fit_params"),
        ({"sample_size_fraction": 0.5}, "sample_size_fraction must be 1"),
    ],
)
def test_options_that_would_be_swallowed_are_refused(host, name, params, message):
    with pytest.raises(ValueError, match=message):
        host.estimate(params, method_name=name)


def test_an_option_given_twice_is_refused(host):
    with pytest.raises(ValueError, match="k is in both"):
        host.estimate({"k": 3, "init_params": {"k": 4}}, method_name=DOTTED)


def test_other_identifiers_are_refused(frame):
    host = Host(frame.assign(z=frame.x0**2), edges=[("z", "a")])
    with pytest.raises(ValueError, match="cannot estimate the 'iv' estimand"):
        host.estimate(method_name="iv.amw")


def test_general_adjustment_reads_its_own_set(host):
    for key in host.estimand.general_adjustment_variables:
        host.estimand.general_adjustment_variables[key] = X[:1]
    estimate = host.estimate(method_name="general_adjustment.amw")
    assert estimate.value == amw(host.frame, X[:1], k=5).estimate


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_dowhy_s_econml_adapter_returns_the_ate_when_asked_for_the_att(frame):
    """The trap that docs/dowhy.md warns of. If this fails, the warning can go."""
    host = Host(frame.assign(y=frame.y + 3 * frame.a * frame.x0))

    def effect(target):
        return host.model.estimate_effect(
            host.estimand,
            "backdoor.econml.dr.LinearDRLearner",
            target_units=target,
            effect_modifiers=["x0"],
            method_params={"init_params": {"random_state": 0}},
        ).value

    assert effect("att") == pytest.approx(effect("ate"))
    assert host.estimate(target_units="att").value > host.estimate().value + 0.5
