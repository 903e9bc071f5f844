"""Judging a ranking honestly: held-out predictions, and groups from a Series."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from dowhy_amw import AMWWarning, pool
from tests.helpers import X, amw, confounded, with_modifiers


def without_effect(seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(600, 20))).add_prefix("x")
    frame = frame.assign(a=rng.integers(2, size=600), y=frame.x0 + rng.normal(size=600))
    return amw(frame, frame.columns[:20], preset="flexible")


def test_a_rows_own_outcome_hardly_moves_its_held_out_effect():
    frame = with_modifiers(500)
    row = frame.z.where(frame.a == 1).idxmax()
    changed = frame.assign(y=frame.y + 8 * (frame.index == row))
    before, after = (amw(rows, [*X, "flag", "z"], preset="flexible") for rows in (frame, changed))
    seen, held_out = (after.conditional_effects(held_out=flag) for flag in (False, True))
    moved = seen.estimate[row] - before.conditional_effects().estimate[row]
    moved_held_out = (
        held_out.estimate[row] - before.conditional_effects(held_out=True).estimate[row]
    )
    assert abs(moved_held_out) < moved / 3
    assert np.corrcoef(held_out.estimate, 2 * frame.flag + frame.z)[0, 1] > 0.9


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dowhy_amw.AMWWarning")
def test_with_no_effect_its_halves_seldom_differ():
    rejected = 0
    for seed in range(40):
        result = without_effect(seed)
        effects = result.conditional_effects(held_out=True).estimate
        rejected += result.effects_by(effects > effects.median()).p_value() < 0.05
    assert rejected <= 6


def test_groups_of_held_out_predictions_allow_for_the_folds_dependence():
    result, twin = without_effect(0), without_effect(0)
    effects = result.conditional_effects(held_out=True).estimate
    top = effects > effects.median()
    ranked, plain = twin.effects_by(top), result.effects_by(top, from_ranking=False)
    assert ranked.tidy().estimate.equals(plain.tidy().estimate)
    ratios = ranked.tidy().std_error / plain.tidy().std_error
    assert ratios.tolist() == pytest.approx([1.5**0.5] * 2)
    assert_frame_equal(result.effects_by(top).tidy(), ranked.tidy())
    assert "held-out ranking" in str(ranked)
    assert "held-out ranking" not in str(plain)


def test_from_ranking_says_what_cannot_be_guessed():
    result = without_effect(0)
    effects = result.conditional_effects(held_out=True).estimate
    top = effects > effects.median()
    top[effects.nlargest(16).index] = False
    stated, guessed = (result.effects_by(top, from_ranking=own).tidy() for own in (True, None))
    share = top.mean()
    expected = np.sqrt([1 + share, 2 - share])
    assert (stated.std_error / guessed.std_error).tolist() == pytest.approx(expected)
    stated, guessed = (result.policy_value(top, from_ranking=own).std_error for own in (True, None))
    assert stated["rule - random"] == pytest.approx(np.sqrt(2) * guessed["rule - random"])
    with pytest.raises(ValueError, match="from_ranking must be one of"):
        result.effects_by(top, from_ranking="yes")


def test_rows_that_were_not_fitted_keep_their_prediction(frame):
    frame = frame.assign(w=1.0 * (frame.index > 9))
    result = amw(frame, preset="flexible", sample_weight="w", cross_fit_repeats=2)
    held_out, usual = result.conditional_effects(held_out=True), result.conditional_effects()
    assert_frame_equal(held_out[:10], usual[:10])
    assert (held_out.estimate[10:] != usual.estimate[10:]).all()
    assert held_out.estimate.to_numpy() == pytest.approx(held_out.if_treated - held_out.if_control)
    with pytest.raises(ValueError, match=r"held_out .* cannot be combined with data"):
        result.conditional_effects(frame, held_out=True)


def test_a_series_or_an_array_groups_as_its_column_does():
    frame = with_modifiers(600).set_axis(range(1000, 1600))
    frame.loc[::50, "x0"] = np.nan
    with pytest.warns(AMWWarning, match="Dropped"):
        result = amw(frame, [*X, "z"], preset="robust", missing="drop")
    expected, z = result.effects_by("z").tidy(), frame.z
    for values in (z, z[::-1], z[frame.x0.notna()], z.to_numpy(), z[frame.x0.notna()].tolist()):
        assert_frame_equal(result.effects_by(values).tidy(), expected, check_names=False)


def test_pooled_results_take_one_too():
    results = [amw(confounded(seed=seed), preset="robust") for seed in (0, 1)]
    halves = np.arange(400) < 200
    each = [result.effects_by(halves).tidy().estimate for result in results]
    assert pool(results).effects_by(halves).tidy().estimate.tolist() == pytest.approx(sum(each) / 2)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (lambda frame: frame.x0.to_numpy()[1:], "399 values, and the study has 400"),
        (lambda frame: frame.x0.set_axis(frame.index + 1), "index is not"),
        (lambda frame: frame[X], "one column"),
        (lambda frame: frame.x0.mask(frame.index == 3), "'x0' has missing values"),
        (lambda frame: frame.y * 2, "the treatment or the outcome"),
        (lambda frame: frame.a == 0, "the treatment or the outcome"),
    ],
)
def test_values_that_cannot_be_groups_are_refused(frame, values, message):
    with pytest.raises(ValueError, match=message):
        amw(frame, preset="robust").effects_by(values(frame))


def test_the_warning_about_another_column_leads_to_held_out_predictions(frame):
    result = amw(frame.assign(top=frame.index % 2), preset="robust")
    with pytest.warns(AMWWarning, match=r"held_out=True"):
        result.effects_by("top")
