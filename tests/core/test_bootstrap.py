import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dowhy_amw import AMWWarning
from dowhy_amw.core.choice.selection import cross_validate
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.resampling import bootstrap_draw
from dowhy_amw.core.runner import Runner, Stream
from dowhy_amw.core.uncertainty.estimates import Draws
from tests.helpers import EFFECT, X, amw, confounded, core_sample
from tests.naive import NaiveAMW


@pytest.mark.parametrize(("target", "binary"), [("ate", False), ("att", True), ("atc", False)])
def test_equals_refitting_on_copied_rows(target, binary):
    frame = confounded(200, binary=binary)
    sample = core_sample(frame)

    def refit(rng):
        draw = bootstrap_draw(sample, rng)
        return NaiveAMW(frame.iloc[np.repeat(draw.rows, draw.counts)], X, X, 4).effects[target]

    draws = np.sort(Runner(seed=0).repeat(refit, 39, Stream.BOOTSTRAP).values)
    result = amw(frame, k=4, target=target, num_simulations=39)
    assert result.std_error() == pytest.approx(draws.std(ddof=1))
    assert_allclose(result.conf_int(0.9), draws[[1, -2]])


def test_draws_let_the_treated_share_vary(frame):
    rng, sample = np.random.default_rng(0), core_sample(frame)
    treated = [bootstrap_draw(sample, rng).size(1) for _ in range(500)]
    assert np.std(treated) == pytest.approx(frame.a.std() * len(frame) ** 0.5, rel=0.1)


def test_without_covariates_the_error_is_the_textbook_one(frame):
    by_arm = frame.groupby("a").y
    expected = (by_arm.var() / by_arm.size()).sum() ** 0.5
    assert amw(frame, [], k=1).std_error() == pytest.approx(expected, rel=0.1)


@pytest.mark.filterwarnings("ignore::dowhy_amw.OverlapWarning")
@pytest.mark.usefixtures("no_bias_checks")
@pytest.mark.slow
def test_intervals_cover_and_errors_match_the_spread():
    results = [
        amw(confounded(300, seed), k=8, num_simulations=79, random_state=seed)
        for seed in range(100)
    ]
    table = pd.concat(result.tidy() for result in results)
    assert ((table.conf_low < EFFECT) & (table.conf_high > EFFECT)).mean() >= 0.88
    assert table.std_error.mean() == pytest.approx(table.estimate.std(), rel=0.2)


@pytest.mark.parametrize("count", [199, 200, 500])
@pytest.mark.parametrize("level", [0.8, 0.9, 0.95, 0.99])
def test_the_p_value_agrees_with_the_interval(count, level):
    values = np.random.default_rng(0).normal(size=count)
    for shift in [*values, *(values + 1e-9), -9, 9]:
        draws = Draws(0.0, values - shift)
        low, high = draws.interval(level)
        assert (draws.p_value() <= round(1 - level, 6)) == (low > 0 or high < 0)


def test_one_set_of_draws_serves_everything(frame, resampling_runs):
    result = amw(frame, k=5, num_simulations=60)
    assert "AMWResult" in repr(result)
    assert resampling_runs == []
    result.summary(), result.tidy(), result.conf_int(0.5), result.p_value(), result.std_error()
    assert resampling_runs == ["BOOTSTRAP"]


def test_too_few_draws_for_the_level_are_reported(frame):
    with pytest.warns(AMWWarning, match="20 bootstrap draws are too few for a 95% interval"):
        amw(frame, k=5, num_simulations=20).conf_int()


def test_unfit_draws_are_redrawn_counted_and_reported(frame):
    few = pd.concat([frame[frame.a == 1].head(2), frame[frame.a == 0]])
    result = amw(few, [], k=1, target="att", num_simulations=1000)
    with pytest.warns(AMWWarning, match="bootstrap draws could not be fitted and were redrawn"):
        row = result.tidy().iloc[0]
    # A draw misses both treated rows with probability exp(-2).
    assert row.num_redrawn / (1000 + row.num_redrawn) == pytest.approx(np.exp(-2), abs=0.03)
    assert row.std_error > 0


def test_hopeless_draws_end_in_an_error():
    def never_fits(rng):
        raise FitError("it is hopeless")

    with pytest.raises(FitError, match=r"in a row.*it is hopeless"):
        Runner(seed=0).repeat(never_fits, 3, Stream.BOOTSTRAP)


def test_a_rare_category_needs_no_redraws(frame):
    frame["site"] = ["rare"] + ["p", "q", "r"] * 133
    row = amw(frame, [*X, "site"], num_simulations=100).tidy().iloc[0]
    assert row.num_redrawn == 0
    assert row.std_error == pytest.approx(amw(frame, num_simulations=100).std_error(), rel=0.2)


def test_reselect_k_chooses_again_in_each_draw(monkeypatch):
    frame, chosen = confounded(120), []

    def recorded(*arguments):
        selection = cross_validate(*arguments)
        chosen.append(selection.k)
        return selection

    held = amw(frame, k_grid=[2, 4, 6], num_simulations=6)
    monkeypatch.setattr("dowhy_amw.core.bootstrap.cross_validate", recorded)
    again = amw(frame, k_grid=[2, 4, 6], num_simulations=6, reselect_k=True)
    assert again.estimate == held.estimate
    assert again.std_error() != held.std_error()
    assert len(chosen) == 6
    assert len(set(chosen)) > 1


@pytest.mark.parametrize("progress", [True, False, None])
def test_the_bar_shows_only_when_wanted(frame, capsys, monkeypatch, progress):
    monkeypatch.setattr("dowhy_amw.core.runner._PROGRESS_DELAY_SECONDS", 0)
    amw(frame, k=5, num_simulations=5, progress=progress).std_error()
    assert ("Bootstrap" in capsys.readouterr().err) == bool(progress)
