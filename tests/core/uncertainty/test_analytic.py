import numpy as np
import pytest
from scipy import stats

from tests.helpers import EFFECT, Host, X, amw, confounded

TARGETS = ["ate", "att", "atc"]


@pytest.mark.parametrize("target", TARGETS)
def test_without_covariates_it_is_welchs_test(frame, target):
    result = amw(frame, [], k=5, target=target, inference="analytic")
    welch = stats.ttest_ind(frame.y[frame.a == 1], frame.y[frame.a == 0], equal_var=False)
    assert result.std_error() == pytest.approx(result.estimate / welch.statistic, rel=0.003)
    assert result.conf_int() == pytest.approx(tuple(welch.confidence_interval()), abs=0.002)


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"outcome_covariates": ["x2"]},
        {"propensity_covariates": ["x2"]},
        {"outcome_covariates": ["x2"], "score_adjustment": True},
        {"outcome_covariates": ["x2"], "score_adjustment": "spline"},
    ],
)
@pytest.mark.usefixtures("no_bias_checks")
def test_the_standard_error_is_the_spread_over_data_sets(target, options):
    frames = (confounded(1000, seed) for seed in range(120))
    results = [amw(f, k=20, target=target, inference="analytic", **options) for f in frames]
    spread = np.std([result.estimate for result in results], ddof=1)
    assert np.mean([result.std_error() for result in results]) == pytest.approx(spread, rel=0.17)


@pytest.mark.parametrize("target", [*TARGETS, lambda df: df.x0 > 0])
def test_it_agrees_with_the_bootstrap_for_a_binary_outcome(target):
    drawn, analytic = (
        amw(confounded(1500, binary=True), k=20, target=target, inference=kind, num_simulations=300)
        for kind in ("bootstrap", "analytic")
    )
    assert analytic.std_error() == pytest.approx(drawn.std_error(), rel=0.15)


@pytest.mark.filterwarnings("ignore::dowhy_amw.OverlapWarning")
def test_few_heavy_donors_widen_the_interval(frame):
    few = frame[(frame.a == 1) | (frame.index < 16)]
    result = amw(few, ["x0"], k=2, target="att", inference="analytic")
    low, high = result.conf_int()
    assert (high - low) / 2 > stats.t.ppf(0.975, (few.a == 0).sum()) * result.std_error()


def test_the_p_value_agrees_with_the_interval(frame):
    result = amw(frame.assign(y=frame.y - 0.9 * EFFECT * frame.a), k=5, inference="analytic")
    assert min(map(abs, result.conf_int(1 - result.p_value()))) == pytest.approx(0, abs=1e-9)


def test_dowhy_gives_either_kind_on_request(frame, resampling_runs):
    estimate = Host(frame).estimate({"k": 5, "inference": "analytic"}, confidence_intervals=True)
    assert (
        estimate.get_confidence_intervals() == amw(frame, X, k=5, inference="analytic").conf_int()
    )
    assert not resampling_runs
    assert estimate.get_standard_error(method="bootstrap") == amw(frame, k=5).std_error()
