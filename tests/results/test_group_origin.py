"""Groups and rules that were made from the outcomes, or from what the models do not know."""

import copy
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

from dowhy_amw import AMWWarning, BiasWarning
from tests.helpers import amw, confounded


@pytest.fixture(scope="module")
def frame():
    frame, rng = confounded(2000), np.random.default_rng(1)
    frame["y"] += frame.a * (2 * (frame.x0 * frame.x1 > 0) + frame.x2)
    return frame.assign(later=frame.a + rng.normal(size=2000), other=rng.normal(size=2000))


@pytest.fixture(scope="module", params=["robust", "flexible"])
def result(frame, request):
    with warnings.catch_warnings():
        # The linear models miss the interaction, which must not pass for a leak.
        warnings.simplefilter("ignore", BiasWarning)
        return amw(frame, preset=request.param)


@pytest.mark.parametrize(
    "groups",
    [
        lambda f: f.y > 1,
        lambda f: pd.qcut(f.y.to_numpy(), 3, labels=False),
        lambda f: (f.y > 1) & (f.x0 > 0),
        lambda f: f.y - 2 * f.x0,
        lambda f: f.later.to_numpy() > 0,
        lambda f: f.other > 0,
    ],
)
def test_a_series_gets_the_warning_of_a_column(frame, result, groups):
    with pytest.warns(AMWWarning, match="is in neither model"):
        result.effects_by(groups(frame))


@pytest.mark.parametrize(
    "groups",
    [
        lambda f: f.x0 > 0,
        lambda f: (f.x0 > 0) & (f.x2 < 1),
        lambda f: f.x0 * f.x1 > 0,
        lambda f: f.x0**2 + f.x1**2 > 1.5,
        lambda f: 1.5 * f.x0 - f.x1 + f.x2,
        lambda f: f[["x0", "x1", "x2"]].idxmax(axis=1),
        lambda f: np.sin(2 * f.x0) + f.x1.abs() > 1,
    ],
)
def test_a_function_of_the_covariates_stays_quiet(frame, result, groups):
    assert result.effects_by(groups(frame)).tidy().num_treated.sum() == frame.a.sum()


def test_a_target_that_is_picked_by_its_outcomes_is_doubted():
    with pytest.warns(AMWWarning) as caught:
        amw(confounded(), k=5, target=lambda rows: rows.y > 1)
    assert "picked by their outcome 'y'" in str(caught[0].message)


@pytest.mark.slow
def test_what_has_seen_the_outcomes_is_doubted_on_every_copy(frame, tmp_path):
    first = amw(frame, preset="flexible")
    seen = first.conditional_effects().estimate
    tree = first.targeting(cost=3, depth=2)
    price = 3 + frame.x1
    twin = amw(frame, preset="flexible")
    for result in (first, twin, copy.deepcopy(first), pickle.loads(pickle.dumps(first))):
        for rule, cost in ((seen > 3, 0), (seen > price, price), (tree.predict(), 3), (tree, 3)):
            with pytest.warns(AMWWarning, match="its gain here is too high"):
                result.policy_value(rule, cost)
        with pytest.warns(AMWWarning, match="may differ even if the effect does not"):
            groups = result.effects_by(seen, bins=3)
    assert "own predicted effects" in result.report(tmp_path / "r.html", add=groups).read_text()

    elsewhere = confounded(seed=5)
    other = amw(elsewhere, preset="robust")
    assert other.policy_value(tree).equals(other.policy_value(tree.predict(elsewhere).to_numpy()))


def test_so_does_a_function_of_a_factor_and_a_number(frame):
    region = np.random.default_rng(2).choice([*"abcde"], len(frame))
    segment = (
        frame.x0 + frame.x1
        > pd.Series(region).map(dict(zip("abcde", range(-2, 3), strict=True))) / 2
    )
    frame = frame.assign(region=region, y=frame.y + 4 * segment)
    result = amw(frame, ["x0", "x1", "x2", "region"], preset="robust")
    assert len(result.effects_by(segment).tidy()) == 2
    with pytest.warns(AMWWarning, match="goes with 'y'"):
        result.effects_by((frame.y - 4 * segment > 2 + 2 * frame.x0) & (region < "d"))
