"""Each refuter on each coding of the treatment: it runs, or the manual's cure gives its number."""

import warnings

import numpy as np
import pandas as pd
import pytest

from dowhy_amw import AMWWarning
from tests.helpers import EFFECT, Host, X, confounded, quiet

PLACEBO, UNOBSERVED = "placebo_treatment_refuter", "add_unobserved_common_cause"
# The control's value, the treated one's, and the column's type.
CODINGS = {
    "bool": (False, True, bool),
    "0 and 1": (0, 1, int),
    "float": (0, 1, float),
    "49 and 99": (49, 99, int),
    "1 and 2": (1, 2, int),
    "nullable": (0, 1, "Int64"),
    "text": ("none", "drug", str),
    "category": ("none", "drug", "category"),
}
each_coding = pytest.mark.parametrize("coding", CODINGS)


def study(coding, size=1000):
    """A model with a category among its covariates, and its estimate."""
    control, treated, dtype = CODINGS.get(coding, coding)
    frame = confounded(size).assign(site=pd.Categorical(["p", "q"] * (size // 2)))
    frame["a"] = frame.a.map({0: control, 1: treated}).astype(dtype)
    host = Host(frame, [*X, "site"])
    return host, host.estimate(treatment_value=treated, control_value=control)


def new_effect(host, estimate, name, **arguments):
    refutation = host.refute(estimate, name, num_simulations=8, **arguments)
    return (refutation[0] if isinstance(refutation, list) else refutation).new_effect


@each_coding
def test_these_run_with_their_defaults(coding):
    host, estimate = study(coding)
    assert estimate.value == pytest.approx(EFFECT, abs=0.2)
    for name in ("random_common_cause", "data_subset_refuter"):
        assert new_effect(host, estimate, name) == pytest.approx(estimate.value, abs=0.1)
    assert new_effect(host, estimate, "dummy_outcome_refuter") == pytest.approx(0, abs=0.1)
    low, high = host.model.refute_estimate(host.estimand, estimate, "amw_sensitivity").new_effect
    assert EFFECT - 0.5 < low < estimate.value < high < EFFECT + 0.5


@each_coding
def test_the_bootstrap_runs_without_noise(coding):
    host, estimate = study(coding)
    found = new_effect(host, estimate, "bootstrap_refuter", required_variables=False)
    assert found == pytest.approx(estimate.value, abs=0.1)


@pytest.mark.parametrize("coding", ["bool", "0 and 1", "1 and 2", "category"])
def test_the_default_placebo_runs(coding):
    assert new_effect(*study(coding), PLACEBO) == pytest.approx(0, abs=0.12)


@quiet
@pytest.mark.parametrize(
    ("coding", "size"),
    [("float", 1000), ("49 and 99", 1000), ((0.5, 2.5, float), 1000), ((0, 19, int), 100)],
)
def test_our_error_gives_the_placebo_that_does(coding, size):
    host, estimate = study(coding, size)
    with pytest.raises(ValueError, match='placebo_type="permute"') as error:
        new_effect(host, estimate, PLACEBO)
    assert "Group" not in str(error.value)
    found = new_effect(host, estimate, PLACEBO, placebo_type="permute")
    assert found == pytest.approx(0, abs=4 / np.sqrt(size))


def test_a_users_own_column_named_placebo_gets_no_such_advice(frame):
    host = Host(frame)
    host.estimand.treatment_variable = ["placebo"]
    host.model._data = frame.assign(placebo=0)
    with pytest.raises(ValueError, match=r"both treated and control rows.$"):
        host.estimate()


@pytest.mark.parametrize("coding", ["nullable", "text"])
def test_dowhy_draws_no_placebo_until_the_treatment_is_bool(coding):
    host, estimate = study(coding)
    with pytest.raises(UnboundLocalError):
        new_effect(host, estimate, PLACEBO)
    is_treated = (host.frame.a == CODINGS[coding][1]).astype(bool)
    host = Host(host.frame.assign(a=is_treated), [*X, "site"])
    recoded = host.estimate()
    assert recoded.value == estimate.value
    assert new_effect(host, recoded, PLACEBO) == pytest.approx(0, abs=0.12)


@each_coding
def test_direct_simulation_runs_on_integers_with_both_strengths(coding):
    host, estimate = study(coding)
    is_treated = host.frame.a == CODINGS[coding][1]
    host = Host(host.frame.assign(a=is_treated.astype(int)), [*X, "site"])
    strengths = {"effect_strength_on_treatment": 0.2, "effect_strength_on_outcome": 0.01}
    found = new_effect(host, host.estimate(), UNOBSERVED, **strengths)
    # The refuter flips the treatment of a fifth of the rows, which dilutes the effect.
    assert 0.3 * estimate.value < found < 0.7 * estimate.value


@pytest.mark.parametrize(
    "name", [PLACEBO, "random_common_cause", "data_subset_refuter", "dummy_outcome_refuter"]
)
@pytest.mark.parametrize("method", ["backdoor.amw", "backdoor.dowhy_amw.AMWLearner"])
def test_no_refit_repeats_a_warning(frame, name, method):
    frame["x2"] = frame.x2.mask(frame.index < 9, 9999)
    frame["x1"] = frame.x1.mask(frame.index > 394)
    host = Host(frame)
    options = {"k": 2, "missing": "drop", "num_simulations": 10, "random_state": 0}
    arguments = {"method_params": options | {"num_null_simulations": 5}}
    if method != "backdoor.amw":
        far = pd.DataFrame({"x0": [0.0, 90.0]})
        arguments = {"method_params": {"init_params": options}, "target_units": far}
    with pytest.warns(AMWWarning) as first:
        estimate = host.model.estimate_effect(
            host.estimand, method, effect_modifiers=["x0"], **arguments
        )
    assert len(first) >= 2
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        host.refute(estimate, name, num_simulations=3)
    assert not [own for own in caught if issubclass(own.category, AMWWarning)]
