import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dowhy_amw import AMWWarning
from dowhy_amw.core.choice.selection import candidates_for, squared_bias
from dowhy_amw.core.resampling import bootstrap_draw, split_in_half
from dowhy_amw.core.runner import Runner, Stream
from tests.helpers import X, amw, confounded, core_sample
from tests.naive import NaiveAMW


@pytest.fixture(scope="module")
def naive_errors():
    """The three criteria for the ATT at K = 2 and 9, by brute force on the same resamples."""
    frame = confounded(120)
    sample, runner = core_sample(frame), Runner(seed=0)

    def att(part):
        rows = frame.iloc[np.repeat(part.rows, part.counts)]
        return np.array([NaiveAMW(rows, X, X, k).effects["att"] for k in (1, 2, 9)])

    draws = runner.repeat(lambda rng: att(bootstrap_draw(sample, rng)), 100, Stream.VARIANCE)
    splits = runner.repeat(lambda rng: split_in_half(sample, rng), 25, Stream.BIAS)
    draws = np.array(draws.values)
    first, second = (np.array([att(pair[i]) for pair in splits.values]) for i in (0, 1))
    gap, other_way = first[:, 1:] - second[:, [0]], second[:, 1:] - first[:, [0]]
    noise = np.var(draws[:, 1:] - draws[:, [0]], axis=0, ddof=1)
    return {
        "variance": np.var(draws[:, 1:], axis=0, ddof=1),
        "squared_gap": np.mean(gap**2, axis=0),
        "mean_gap": np.mean(gap, axis=0) ** 2,
        "debiased": np.maximum(0, np.mean([*gap, *other_way], axis=0) ** 2 - noise),
    }


@pytest.mark.parametrize("criterion", ["squared_gap", "mean_gap", "debiased"])
@pytest.mark.filterwarnings("ignore::dowhy_amw.BiasWarning")
def test_each_criterion_equals_brute_force(naive_errors, criterion):
    result = amw(confounded(120), target="att", k_grid=[9, 2], k_criterion=criterion)
    table, mse = result.k_selection, naive_errors["variance"] + naive_errors[criterion]
    assert table.k.tolist() == [2, 9]
    assert_allclose(table.variance, naive_errors["variance"])
    assert_allclose(table.squared_bias, naive_errors[criterion])
    assert_allclose(table.mse, mse)
    assert result.k == [2, 9][mse.argmin()]
    assert result.estimate == amw(confounded(120), target="att", k=result.k).estimate


def test_debiasing_subtracts_the_noise_and_stops_at_zero():
    noise = np.array([0.0, 2.0, 50.0])
    on_halves = np.array([[[1.0, 3.0, 3.0], [0.0, 4.0, 4.0]]])
    assert_allclose(squared_bias("debiased", noise, on_halves), [0, 3**2 - 2, 0])


@pytest.mark.parametrize("criterion", ["squared_gap", "mean_gap", "debiased"])
def test_a_badly_biased_k_is_turned_down(criterion):
    frame = confounded(1000)
    result = amw(frame, outcome_covariates=[], k_grid=[5, 230], k_criterion=criterion)
    assert result.k == 5


@pytest.mark.parametrize("n", [300, 1000, 40_000])
def test_the_default_grid_runs_to_the_root_of_n(n):
    grid = candidates_for(core_sample(confounded(n)), None)
    assert (len(grid), grid[:4], grid[-1]) == (16, (1, 2, 3, 4), int(n**0.5))


@pytest.mark.filterwarnings("ignore::dowhy_amw.OverlapWarning")
@pytest.mark.filterwarnings("ignore::dowhy_amw.BiasWarning")
def test_the_grid_is_limited_only_by_arms_that_supply_matches(frame):
    few = pd.concat([frame[frame.a == 1].head(15), frame[frame.a == 0]])
    assert amw(few, ["x0"]).k_selection.k.max() == 7
    assert amw(few, ["x0"], target="att").k_selection.k.max() == int(len(few) ** 0.5)


def test_candidates_beyond_a_half_sample_are_reported(frame):
    with pytest.warns(AMWWarning, match="left out 150"):
        assert amw(frame, k_grid=[3, 150]).k == 3
    with pytest.raises(ValueError, match="k_grid can go up to"):
        amw(frame, k_grid=[150])


def test_halves_share_out_each_arm_and_keep_copies_together(frame):
    rng = np.random.default_rng(0)
    draw = bootstrap_draw(core_sample(frame), rng)
    first, second = split_in_half(draw, rng)
    assert_array_equal(np.sort([*first.rows, *second.rows]), draw.rows)
    assert first.counts.sum() + second.counts.sum() == len(frame)
    assert np.abs(np.bincount(first.arm) - np.bincount(second.arm)).max() <= 1


def test_halves_too_small_to_fit_suggest_a_fixed_k(frame):
    few = pd.concat([frame[frame.a == 1].head(7), frame[frame.a == 0]])
    with pytest.raises(ValueError, match=r"Cannot choose K.*too few rows.*Fix K"):
        amw(few)


@pytest.mark.filterwarnings("ignore::dowhy_amw.AMWWarning")
@pytest.mark.parametrize(
    "options", [{}, {"target": "att", "exact": "site", "cluster": "pair", "sample_weight": "w"}]
)
def test_on_many_rows_the_fits_are_held_and_the_errors_are_alike(
    monkeypatch, resampling_runs, options
):
    frame = confounded(6000).assign(
        site=lambda df: df.index % 4, pair=lambda df: df.index // 2, w=lambda df: 1 + df.index % 3
    )
    refitted = amw(frame, k_grid=[8, 70], **options).k_selection
    monkeypatch.setattr("dowhy_amw.core.choice.selection.HOLD_FITS_FROM", 6000)
    resampling_runs.clear()
    held = amw(frame, k_grid=[8, 70], **options).k_selection
    assert resampling_runs == ["BIAS"]
    assert_allclose(held.variance, refitted.variance, rtol=0.35)
    assert_allclose(held.squared_bias, refitted.squared_bias, rtol=0.7)
