"""DoWhy's refuters on confounded data, and the limits of theirs that docs/dowhy.md lists."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression, LogisticRegression

from dowhy_amw import AugmentedMatchWeightingEstimator
from dowhy_amw.core.models import flexible
from tests.helpers import EFFECT, Host, X, amw, confounded
from tests.naive import NaiveAMW

UNOBSERVED = "add_unobserved_common_cause"
PANDAS_3 = int(pd.__version__.split(".")[0]) >= 3
serial_and_parallel = pytest.mark.parametrize("n_jobs", [1, 2])


@pytest.fixture
def frame():
    return confounded(1500)


@pytest.fixture
def refits(monkeypatch):
    """Every estimate made in this process, in order."""
    made, estimate_effect = [], AugmentedMatchWeightingEstimator.estimate_effect

    def recorded(*args, **kwargs):
        made.append(estimate_effect(*args, **kwargs))
        return made[-1]

    monkeypatch.setattr(AugmentedMatchWeightingEstimator, "estimate_effect", recorded)
    return made


def test_the_data_are_confounded(frame):
    assert amw(frame, [], k=1).estimate > EFFECT + 1
    assert amw(frame, k=5).estimate == pytest.approx(EFFECT, abs=0.2)


@serial_and_parallel
@pytest.mark.parametrize(
    ("dtype", "placebo_type"), [(int, None), (bool, None), (int, "permute"), (float, "permute")]
)
def test_a_placebo_has_no_effect(frame, dtype, placebo_type, n_jobs):
    host = Host(frame.astype({"a": dtype}))
    before = host.frame.copy()
    refutation = host.refute(
        host.estimate(), "placebo_treatment_refuter", placebo_type=placebo_type, n_jobs=n_jobs
    )
    assert abs(refutation.new_effect) < 0.1
    assert_frame_equal(host.frame, before)


def test_the_placebo_gets_a_score_of_its_own(host, refits):
    host.refute(host.estimate(), "placebo_treatment_refuter", num_simulations=2)
    assert refits[0].result.propensity.std() > 0.15
    assert refits[1].result.propensity.std() < 0.05


def test_the_default_placebo_for_a_float_treatment_points_to_permute(frame):
    host = Host(frame.astype({"a": float}))
    with pytest.raises(ValueError, match='placebo_type="permute"'):
        host.refute(host.estimate(), "placebo_treatment_refuter")


@serial_and_parallel
@pytest.mark.parametrize("target", ["ate", "att", lambda df: df.x0 > 0])
@pytest.mark.parametrize(
    "name", ["random_common_cause", "data_subset_refuter", "bootstrap_refuter"]
)
def test_harmless_changes_keep_the_estimate(host, name, target, n_jobs):
    estimate = host.estimate(target_units=target)
    refutation = host.refute(estimate, name, n_jobs=n_jobs)
    assert refutation.new_effect == pytest.approx(estimate.value, abs=0.15)
    assert refutation.new_effect != estimate.value


def test_refits_neither_choose_k_nor_bootstrap(host, refits, resampling_runs):
    estimate = host.estimate({"num_simulations": 40}, confidence_intervals=True)
    host.refute(estimate, "data_subset_refuter", num_simulations=3)
    assert [refit.result.k for refit in refits] == [estimate.result.k] * 4
    assert resampling_runs == ["VARIANCE", "BIAS", "BOOTSTRAP"]


def test_reselect_k_makes_refits_choose(host, resampling_runs):
    estimate = host.estimate({"reselect_k": True, "k_grid": [2, 9]})
    host.refute(estimate, "data_subset_refuter", num_simulations=2)
    assert resampling_runs == ["VARIANCE", "BIAS"] * 3


def test_a_refuter_tests_the_target_of_the_estimate_it_is_given(host, refits):
    att = host.estimate(target_units="att")
    host.estimate(target_units="atc", fit_estimator=False)
    host.refute(att, "data_subset_refuter", num_simulations=2)
    assert refits[-1].result.target == "att"


@pytest.mark.parametrize("identifier", ["backdoor", "general_adjustment"])
@pytest.mark.parametrize("later", ["backdoor", "general_adjustment", "iv"])
@pytest.mark.parametrize("own", [{}, {"propensity_covariates": X, "outcome_covariates": X}])
def test_the_random_cause_enters_both_models(host, refits, identifier, later, own):
    estimate = host.estimate({"k": 5, **own}, method_name=f"{identifier}.amw")
    host.estimand.set_identifier_method(later)
    host.refute(estimate, "random_common_cause", num_simulations=2)
    refit = refits[-1]
    assert refit.value == amw(refit._data, [*X, "w_random"], k=5).estimate


def test_the_bootstrap_refuter_blurs_floats_even_of_zeros_and_ones(frame, refits):
    host = Host(
        frame.assign(as_float=(frame.x0 > 1) * 1.0, as_int=(frame.x1 > 1) * 1),
        [*X, "as_float", "as_int"],
    )
    host.refute(host.estimate(), "bootstrap_refuter", num_simulations=2)
    assert refits[-1]._data[["as_float", "as_int"]].nunique().tolist() == [len(frame), 2]


def test_the_bootstrap_refuter_must_leave_categories_out(frame):
    host = Host(frame.assign(site=pd.Categorical(["p", "q"] * 750)), [*X, "site"])
    estimate = host.estimate()
    with pytest.raises((UnboundLocalError, ValueError, TypeError)):
        host.refute(estimate, "bootstrap_refuter")
    refutation = host.refute(estimate, "bootstrap_refuter", required_variables=["-site"])
    assert refutation.new_effect == pytest.approx(estimate.value, abs=0.15)


@serial_and_parallel
@pytest.mark.parametrize("binary", [False, True])
def test_a_dummy_outcome_shows_no_effect(binary, n_jobs):
    host = Host(confounded(1500, binary=binary))
    [refutation] = host.refute(host.estimate(), "dummy_outcome_refuter", n_jobs=n_jobs)
    assert abs(refutation.new_effect) < 0.1


def test_a_dummy_outcome_gets_its_own_kind_of_model(refits):
    host = Host(confounded(binary=True))
    host.refute(host.estimate(), "dummy_outcome_refuter", num_simulations=2)
    dummy = refits[-1]._data.assign(y=lambda df: df.dummy_outcome)
    assert refits[-1].value == pytest.approx(NaiveAMW(dummy, X, X, 5).effects["ate"])


def test_a_confounded_dummy_outcome_needs_a_bool_treatment(frame, host):
    steps = [("linear_regression", {}), ("noise", {"std_dev": 1})]
    with pytest.raises((TypeError, ValueError)):
        host.refute(host.estimate(), "dummy_outcome_refuter", transformation_list=steps)
    host = Host(frame.astype({"a": bool}))
    refutations = host.refute(host.estimate(), "dummy_outcome_refuter", transformation_list=steps)
    assert [r.new_effect for r in refutations] == pytest.approx([0, 0], abs=0.1)


def simulate(host, on_treatment, on_outcome, **arguments):
    return host.refute(
        host.estimate(),
        UNOBSERVED,
        effect_strength_on_treatment=on_treatment,
        effect_strength_on_outcome=on_outcome,
        plotmethod=None,
        **arguments,
    )


@serial_and_parallel
def test_a_simulated_confounder_moves_the_estimate_by_its_strength(host, n_jobs):
    weak, strong = (simulate(host, s, s, n_jobs=n_jobs) for s in (0.005, 0.3))
    assert weak.new_effect == pytest.approx(weak.estimated_effect, abs=0.15)
    assert strong.new_effect < strong.estimated_effect - 0.8


def test_a_grid_of_strengths_accumulates(host):
    effects = simulate(host, [0.1] * 6, 0.0).new_effect_array
    assert effects[-1] < effects[0] - 0.5


@pytest.mark.parametrize(("dtype", "on_outcome"), [(bool, 0.01), (int, None)])
def test_direct_simulation_has_limits_on_pandas_3(frame, dtype, on_outcome):
    host = Host(frame.astype({"a": dtype}))
    if PANDAS_3:
        with pytest.raises((TypeError, IndexError)):
            simulate(host, 0.005, on_outcome)
    else:
        first = np.ravel(simulate(host, 0.005, on_outcome).new_effect_array)[0]
        assert first == pytest.approx(EFFECT, abs=0.4)


def partial_r2(host, estimate, **arguments):
    return host.refute(
        estimate,
        UNOBSERVED,
        simulation_method="non-parametric-partial-R2",
        partial_r2_confounder_treatment=0.05,
        partial_r2_confounder_outcome=0.05,
        g_s_estimator_list=[LinearRegression()],
        g_s_estimator_param_list=[{}],
        alpha_s_estimator_list=[LogisticRegression()],
        alpha_s_estimator_param_list=[{}],
        plugin_reisz=True,
        plot_estimate=False,
        **arguments,
    )


@serial_and_parallel
def test_non_parametric_bounds_surround_the_ate_whatever_the_index(frame, n_jobs):
    frame["site"] = ["p", "q"] * 750
    bounds = []
    for data in (frame, frame.set_axis(frame.index[::-1] // 2)):
        host = Host(data, [*X, "site"])
        estimate = host.estimate()
        row = partial_r2(host, estimate, n_jobs=n_jobs).results.iloc[0]
        assert EFFECT - 0.5 < row.lower_ate_bound < estimate.value < row.upper_ate_bound
        assert row.upper_ate_bound < EFFECT + 0.5
        bounds.append(row.lower_ate_bound)
    assert bounds[0] == pytest.approx(bounds[1])


def test_non_parametric_bounds_are_refused_for_other_targets(host):
    with pytest.raises(ValueError, match="bounds the ATE only"):
        partial_r2(host, host.estimate(target_units="att"))


@pytest.mark.parametrize("method", ["linear-partial-R2", "e-value"])
def test_the_regression_analyses_are_closed_to_plugins(host, method):
    with pytest.raises(NotImplementedError, match="RegressionEstimator"):
        host.refute(host.estimate(), UNOBSERVED, simulation_method=method)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("propensity_balance_interpreter", {}),
        (
            "confounder_distribution_interpreter",
            {"fig_size": (4, 4), "font_size": 9, "var_name": "x0", "var_type": "discrete"},
        ),
    ],
)
def test_the_balance_interpreters_are_closed_to_plugins(host, name, arguments):
    with pytest.raises(ValueError, match=r"(?i)propensity"):
        host.estimate().interpret(name, **arguments)


def test_random_seed_reproduces_and_an_integer_random_state_repeats_one_subset(host, refits):
    estimate = host.estimate()
    first, second = (host.refute(estimate, "data_subset_refuter") for _ in range(2))
    assert first.new_effect == second.new_effect
    assert len({refit.value for refit in refits[-20:]}) == 20
    stuck = host.refute(estimate, "data_subset_refuter", random_state=1, num_simulations=100)
    assert len({refit.value for refit in refits[-100:]}) == 1
    assert stuck.refutation_result["p_value"] == 0


@pytest.mark.parametrize("name", ["placebo_treatment_refuter", "random_common_cause"])
def test_with_workers_an_integer_random_state_repeats_draws(host, name):
    estimate = host.estimate()
    one, several = (
        host.refute(
            estimate, name, placebo_type="permute", random_state=1, n_jobs=2, num_simulations=count
        )
        for count in (2, 6)
    )
    assert several.new_effect == pytest.approx(one.new_effect, rel=1e-9)


def test_after_an_iv_estimate_the_placebo_needs_the_estimate_s_own_estimand(host):
    estimate = host.estimate()
    host.estimand.set_identifier_method("iv")
    with pytest.raises(ValueError, match="instrumental variable"):
        host.refute(estimate, "placebo_treatment_refuter")
    host.estimand = estimate.target_estimand
    assert abs(host.refute(estimate, "placebo_treatment_refuter").new_effect) < 0.1


def test_the_bootstrap_refuter_can_go_without_noise(host, refits):
    host.refute(host.estimate(), "bootstrap_refuter", required_variables=False, num_simulations=2)
    assert refits[-1]._data.x0.isin(host.frame.x0).all()


@pytest.mark.parametrize(
    ("name", "is_reused"),
    [
        ("dummy_outcome_refuter", True),
        ("placebo_treatment_refuter", False),
        ("random_common_cause", False),
        ("data_subset_refuter", False),
        ("bootstrap_refuter", False),
    ],
)
def test_a_flexible_score_is_reused_only_if_nothing_in_it_changed(name, is_reused, monkeypatch):
    host = Host(confounded(600))
    estimate = host.estimate({"preset": "flexible"})
    fitted, fit_stack = [], flexible.fit_stack
    monkeypatch.setattr(flexible, "fit_stack", lambda *own: fitted.append(1) or fit_stack(*own))

    def new_effect():
        return np.ravel(host.refute(estimate, name, num_simulations=2))[0].new_effect

    quick = new_effect()
    assert len(fitted) == (0 if is_reused else 2)
    monkeypatch.setattr(flexible, "_digest", lambda *_: b"never the same")
    assert new_effect() == pytest.approx(quick, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["data_subset_refuter", "bootstrap_refuter"])
def test_a_worker_gives_the_same_flexible_refit(name):
    host = Host(confounded(600))
    estimate = host.estimate({"preset": "flexible"})
    # An integer random_state makes every draw the same, in this process and in another.
    arguments = {"random_state": 3, "num_simulations": 2, "required_variables": False}
    here, there = (host.refute(estimate, name, n_jobs=n_jobs, **arguments) for n_jobs in (1, 2))
    assert here.new_effect == there.new_effect != estimate.value
