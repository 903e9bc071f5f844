"""Whoever applies the printed rule gets its decisions, and each printed sentence is true."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import pyplot
from pandas.testing import assert_frame_equal
from scipy.special import expit

from dowhy_amw import AMWWarning
from dowhy_amw.alerts.estimate import Overlap
from tests.helpers import allowing, amw

pytestmark = allowing(Overlap.POOR)
NUMBER = r"(-?[\d,]*\.?\d+(?:e[-+]\d+)?)"


def study(effect_of, size=2000, slope=0.5, **columns):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(dict(zip("xz", rng.normal(size=(2, size)), strict=True)))
    frame = frame.assign(**{name: draw(rng, size) for name, draw in columns.items()})
    frame["a"] = rng.binomial(1, expit(slope * frame.x))
    frame["y"] = rng.normal(frame.x + frame.a * effect_of(frame), 0.5)
    return frame


def words(rule):
    return " ".join(str(rule).replace("−", "-").split())


def applied(rule, values):
    """Apply a printed rule of one cut, as a reader would."""
    relation, cut = re.search(
        rf"Treat if .*? is (over|at least|at most) {NUMBER}", words(rule)
    ).groups()
    compare = {"over": values.gt, "at least": values.ge, "at most": values.le}[relation]
    return compare(float(cut.replace(",", ""))).astype(bool).tolist()


@pytest.fixture(scope="module")
def sloped():
    frame = study(lambda f: 1 + f.z, price=lambda rng, size: rng.uniform(0.5, 2, size))
    return frame, amw(frame, ["x", "z"], preset="flexible")


@pytest.mark.parametrize(
    "grid",
    [
        lambda k: (k / 10).astype("float32"),
        lambda k: pd.array(k / 10, dtype="Float32"),
        lambda k: (k / 100).astype("float16"),
        lambda k: (k - 1) * 0.1,
        lambda k: k / 10,
        lambda k: 20_240_700 + k,
    ],
)
@pytest.mark.parametrize("count", [11, 60])
@pytest.mark.slow
def test_a_tree_is_what_it_prints_in_any_dtype(grid, count):
    frame = study(
        lambda f: np.where(f.k > 4, 2, -2), 1000, k=lambda rng, n: rng.integers(count, size=n)
    )
    frame["share"] = grid(frame.k.to_numpy())
    rule = amw(frame, ["x", "share"], preset="flexible").targeting(depth=1)
    assert rule.predict().tolist() == (frame.k > 4).tolist()
    for dtype in (frame.share.dtype, "float64", "float32"):
        new = frame.astype({"share": dtype})
        assert rule.predict(new).tolist() == applied(rule, new.share)


@pytest.mark.parametrize(
    "priority",
    [
        lambda f: 20_240_000 + f.z.rank(),
        lambda f: f.z,
        lambda f: f.z.astype("float32"),
        lambda f: 1e9 + f.z,
        lambda f: 1e-9 * f.z,
    ],
)
@pytest.mark.parametrize("budget", [0.3, 0.3333, None])
def test_a_priority_is_what_it_prints(sloped, priority, budget):
    frame, result = sloped
    rule = result.targeting(cost=1, budget=budget, priority=priority)
    new = frame.assign(z=np.linspace(-1, 1, len(frame)))
    assert rule.predict().tolist() == applied(rule, priority(frame))
    assert rule.predict(new).tolist() == applied(rule, priority(new))
    assert budget is None or rule.predict().mean() == pytest.approx(budget, abs=0.001)


def test_rows_that_tie_are_those_that_the_print_sends_to_the_lot(sloped):
    frame, result = sloped
    rounded = frame.z.round(1).astype("float32").rename("score")
    rule = result.targeting(budget=0.3, priority=rounded)
    ends = re.search(
        rf"at random if the priority is (?:from {NUMBER} to )?{NUMBER}", words(rule)
    ).groups()
    is_tied = rounded.astype(float).between(float(ends[0] or ends[1]), float(ends[1]))
    assert 0 < rule.predict()[is_tied].mean() < 1
    assert rule.predict()[~is_tied].tolist() == applied(rule, rounded[~is_tied])


@pytest.mark.parametrize("options", [{"cost": 1.23456}, {"budget": 0.025}, {"cost": 9}])
def test_a_cut_of_the_predicted_effect_is_what_it_prints(sloped, options):
    frame, result = sloped
    rule = result.targeting(**options)
    new = frame.assign(z=np.linspace(-3, 12, len(frame)))
    with pytest.warns(AMWWarning, match="'z' are far from those of the study"):
        decisions = [rule.predict(rows).tolist() for rows in (frame, new)]
    for rows, own in zip((frame, new), decisions, strict=True):
        assert own == applied(rule, result.conditional_effects(rows).estimate)
    assert "budget" not in options or "2.5% of all rows, within a budget of 2.5% of" in words(rule)


def test_a_varying_cost_names_the_ranking_and_its_cut(sloped):
    frame, result = sloped
    rule = result.targeting(cost="price", budget=0.2)
    ratios = result.conditional_effects().estimate / frame.price
    assert rule.predict().tolist() == applied(rule, ratios)
    assert "ranking by the predicted effect for each unit of cost beats" in words(rule)
    assert "for each unit of" in rule.plot().get_legend().get_texts()[0].get_text()
    pyplot.close("all")


def test_every_label_is_printed():
    names = np.array([f"town-{j}" for j in range(78)] + ["Bath, or near it", "Rye, or near it"])
    frame = study(
        lambda f: np.where(f.k % 2, 3, -3), 3000, k=lambda rng, n: rng.integers(80, size=n)
    )
    frame["town"] = names[frame.k]
    rule = amw(frame, ["x", "town"], preset="flexible").targeting(depth=1)
    none, listed = re.search(r"Treat if town is (none of )?(.*?”)\.", words(rule)).groups()
    is_listed = frame.town.isin(re.findall("“(.*?)”", listed))
    assert rule.predict().tolist() == (is_listed != bool(none)).tolist()
    assert rule.predict().tolist() == (frame.k % 2 == 1).tolist()


@pytest.mark.parametrize(
    ("gains", "depth"),
    [
        (lambda f: f.z > 2.05, 2),
        (lambda f: f.z < -2.3, 1),
        (lambda f: f.z < 2.1, 1),
        (lambda f: (f.z > 1.95) & (f.x > -0.3), 2),
    ],
)
@pytest.mark.slow
def test_a_tree_isolates_a_small_group(gains, depth):
    frame = study(lambda f: np.where(gains(f), 2, -6), 5000)
    treated = amw(frame, ["x", "z"], preset="flexible").targeting(depth=depth).predict()
    smaller_side = min(gains(frame).sum(), (~gains(frame)).sum())
    assert (treated != gains(frame)).sum() < 0.25 * smaller_side


def test_a_rule_that_treats_all_claims_nothing_of_other_rules():
    frame = study(lambda f: np.where(f.x * f.z > 0, 4, -1))
    result = amw(frame, ["x", "z"], preset="flexible")
    assert words(result.targeting(depth=2)).startswith("Targeting pays")
    for rule in (result.targeting(depth=1), result.targeting(budget=1, priority="z")):
        assert words(rule).startswith("The rule treats everyone. Rule")


@pytest.mark.parametrize("options", [{}, {"priority": "x", "budget": 0.5}])
def test_after_a_trim_it_counts_the_extrapolated_among_all_that_it_treats(options):
    result = amw(study(lambda f: 1 + f.x, slope=3), ["x", "z"], preset="flexible", trim=0.1)
    rule = result.targeting(**options)
    treated, marked = rule.predict(), result.conditional_effects().extrapolated
    total, count = re.search(
        r"Of the ([\d,]+) rows that the rule treats, (\d+)", words(rule)
    ).groups()
    assert total == f"{treated.sum():,}"
    assert int(count) == pytest.approx((treated & marked).sum(), rel=0.2 if options else 0)
    assert int(count) > 100
    assert f"It treats {(treated & (result.weights == 0)).sum()} rows that were trimmed" in words(
        rule
    )


BANDS = pd.DataFrame({"band": [2, 0, 1], "value": [3.0, 1.0, 2.0]})
AS_MEANT = [
    lambda rows: pd.Series(rows.band.to_numpy() + 1.0),
    lambda rows: rows.merge(BANDS, how="left").value,
    lambda rows: rows.sort_values("z").band + 1.0,
    lambda rows: rows.sort_index().band + 1.0,
    lambda rows: rows.band.to_numpy() + 1.0,
]


@pytest.fixture(scope="module", params=["shuffled", "in order", "filtered"])
def banded(request):
    frame = study(lambda f: 2.0 * f.band - 1, 600, band=lambda rng, n: rng.integers(3, size=n))
    frame = {"shuffled": frame.sample(frac=1, random_state=0), "filtered": frame[::2]}.get(
        request.param, frame
    )
    return frame, amw(frame, ["x", "band"], preset="robust")


@pytest.mark.parametrize("function", AS_MEANT)
def test_a_functions_answer_belongs_to_the_rows_that_it_was_given(banded, function):
    frame, result = banded
    value = frame.band + 1.0
    expected = result.policy_value(value > 1, cost=value)
    assert_frame_equal(
        result.policy_value(lambda rows: function(rows) > 1, cost=function), expected
    )
    rule = result.targeting(cost=0.5, priority=function)
    new = frame.reset_index(drop=True).sample(frac=1, random_state=1)
    assert rule.predict(new).tolist() == (new.band > 0).tolist()


@pytest.mark.parametrize(
    "reordered",
    [
        lambda rows: BANDS.merge(rows).value > 1,
        lambda rows: rows.sort_values("z", ignore_index=True).z > rows.z.median(),
        lambda rows: rows.sort_values("band").band.to_numpy() > 0,
    ],
)
def test_one_that_loses_track_of_its_rows_is_refused(banded, reordered):
    frame, result = banded
    with pytest.raises(ValueError, match="another order than the rows"):
        result.policy_value(reordered)
    with pytest.raises(ValueError, match=r"another order than the rows|in the data's order"):
        amw(frame, ["x", "band"], k=5, target=reordered)


def test_fixed_values_and_a_seeded_lot_still_serve(banded):
    frame, result = banded
    marks = (frame.band > 0).sort_index()
    lot = np.random.default_rng(0).random(len(frame)) < 0.5
    for function, values in (
        (lambda rows: marks, marks),
        (lambda rows: lot, lot),
        (lambda rows: np.random.default_rng(0).random(len(rows)) < 0.5, lot),
    ):
        assert_frame_equal(result.policy_value(function), result.policy_value(values))


def test_an_expression_gets_a_short_refusal(banded):
    _, result = banded
    for call in (
        result.policy_value,
        result.effects_by,
        lambda own: result.targeting(priority=own),
    ):
        with pytest.raises(ValueError, match=r"must be one column; got a Expr\. Give a value"):
            call(pl.col("x") > 0)
