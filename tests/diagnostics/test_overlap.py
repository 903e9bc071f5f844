import re
import warnings

import causaldata
import numpy as np
import pytest
from scipy.special import logit

from dowhy_amw import AMWWarning, OverlapWarning, simulate
from dowhy_amw.core.matching.support import Support
from tests.helpers import Host, amw, confounded, three_arms
from tests.studies import load


def low_noise(seed=0):
    data = simulate.paper(control_noise=0.25, treated_noise=0.25, random_state=seed)
    return data.frame, data.propensity_covariates


def test_the_table_equals_brute_force(frame):
    result = amw(frame, k=7)
    score, table = logit(result.propensity.to_numpy()), result.overlap()
    for arm, name in enumerate(["control", "treated"]):
        donors, focal = score[frame.a == arm], score[frame.a != arm]
        weights = result.weights[frame.a == arm]
        distances = np.sort(np.abs(focal[:, None] - donors), axis=1)
        assert table.loc[name].to_dict() == pytest.approx(
            {
                "num_rows": len(donors),
                "effective_size": weights.sum() ** 2 / (weights**2).sum(),
                "largest_weight": weights.max(),
                "num_seekers": len(focal),
                "num_beyond": ((focal < donors.min()) | (focal > donors.max())).sum(),
                "num_stranded": (distances[:, 4] > 1).sum(),
                "median_distance": np.median(distances[:, 6]),
                "largest_distance": distances[:, 6].max(),
            }
        )


def test_stranded_seekers_are_counted_among_sparse_and_tied_donors():
    rng = np.random.default_rng(0)
    for _ in range(300):
        # Quarters are exact, so some seekers lie just at the limit.
        donors, focal = (np.sort(rng.integers(-20, 20, n)) / 4 for n in rng.integers(1, 40, 2))
        fifth = np.sort(np.abs(focal[:, None] - donors))[:, :5].max(axis=1)
        assert Support(donors, focal).num_stranded() == (fifth > 1).sum()


@pytest.mark.filterwarnings("ignore::dowhy_amw.BiasWarning")
@pytest.mark.filterwarnings("ignore:A few rows carry")
def test_the_warning_fires_for_the_ate_of_nsw_against_cps(door):
    with pytest.warns(OverlapWarning, match=r"\d+ of the 16177 target rows have.*att"):
        assert "Poor overlap" in door(*load("cps"), k=5, inference="analytic").summary()


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.filterwarnings("ignore::dowhy_amw.BiasWarning")
def test_the_warning_fires_in_the_low_noise_setting(seed):
    with pytest.warns(OverlapWarning, match='preset="flexible", whose') as caught:
        amw(*low_noise(seed), k=20, outcome_covariates=[f"z{j}" for j in range(1, 13)])
    assert caught[0].filename.endswith("helpers.py")


@pytest.mark.parametrize("study", ["cps", "nsw", "actg", "rhc"])
def test_it_stays_quiet_where_the_target_is_covered(study):
    for target in ["att"] if study == "cps" else ["ate", "att", "atc"]:
        result = amw(*load(study), k=12, target=target, inference="analytic")
        assert "Poor overlap" not in result.summary()


@pytest.mark.filterwarnings("ignore::dowhy_amw.BiasWarning")
@pytest.mark.parametrize("k", [10, 31, 70])
def test_matching_that_fails_to_balance_is_reported(door, k):
    frame = causaldata.black_politicians.load_pandas().data.rename(
        columns={"leg_black": "a", "responded": "y"}
    )
    with pytest.warns(AMWWarning, match="Matching left 'leg_democrat' out of balance"):
        door(frame, ["medianhhincom", "blackpercent", "leg_democrat"], k=k)


def test_it_does_not_repeat_in_draws_or_refits():
    host = Host(*low_noise(), method_name="maximal-adjustment")
    with pytest.warns(AMWWarning) as caught:  # noqa: PT031
        estimate = host.estimate({"k": 9, "num_simulations": 50}, confidence_intervals=True)
        host.refute(estimate, "data_subset_refuter")
        host.model.refute_estimate(host.estimand, estimate, "amw_sensitivity", benchmark="x1")
    assert sum("Poor overlap" in str(warning.message) for warning in caught) == 1


def test_a_small_k_is_doubted_for_the_bootstrap_only(frame):
    assert amw(frame, k=2, inference="analytic").std_error() > 0
    with pytest.warns(AMWWarning, match="K = 2 is too small for the bootstrap"):
        amw(frame, k_grid=[2], num_simulations=40).std_error()


@pytest.mark.slow
def test_a_small_k_that_was_chosen_gets_a_line_in_the_summary():
    results = (amw(confounded(200, seed), num_simulations=39) for seed in range(40))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AMWWarning)
        summary = next(result for result in results if result.k < 4).summary()
    assert "is small for the bootstrap" in summary
    assert "too small" not in summary


@pytest.mark.filterwarnings("ignore::dowhy_amw.AMWWarning")
def test_a_row_that_lacks_both_arms_is_counted_once():
    frame = three_arms()
    frame["x0"] += 4 * (frame.a == 2)
    with pytest.warns(OverlapWarning, match="Poor overlap") as caught:
        result = amw(frame, k=5, inference="analytic")
    by_arm = result.overlap().num_stranded
    [count] = re.findall(r"(\d+) of the 900 target", " ".join(str(own.message) for own in caught))
    # It is the third arm that lies apart from both others.
    assert by_arm.max() <= int(count) <= np.count_nonzero(frame.a == 2) < by_arm.sum()
