"""Learning a rule, and its cross-fitted value."""

import copy
import itertools
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import pyplot
from pandas.testing import assert_frame_equal
from scipy.special import expit

from dowhy_amw.core.policy.cutoffs import cutoffs_at
from dowhy_amw.core.policy.tree_search import best_tree
from tests.helpers import amw

COVARIATES = ["x", "age", "region"]


def data(size=1500, seed=0):
    """The effect is 3 in the north and the west, plus a twentieth of the age beyond 50."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.normal(size=size), "age": rng.integers(20, 80, size)})
    frame["region"] = rng.choice(["north", "south", "east", "west"], size)
    frame["effect"] = 3 * frame.region.isin(["north", "west"]) + (frame.age - 50) / 20
    frame["a"] = rng.binomial(1, expit(frame.x + (frame.age - 50) / 30))
    frame["y"] = rng.normal(frame.x + frame.a * frame.effect, 0.7)
    return frame.assign(price=rng.uniform(0.5, 2, size), w=np.exp((frame.age - 50) / 30))


@pytest.fixture(scope="module")
def frame():
    return data()


@pytest.fixture(scope="module")
def result(frame):
    return amw(frame, COVARIATES, preset="flexible")


@pytest.fixture(scope="module")
def new():
    return data(5000, seed=1)


@pytest.mark.parametrize("seed", range(5))
def test_the_tree_of_depth_two_is_the_best_of_all(seed):
    rng = np.random.default_rng(seed)
    answers, rewards = rng.random((6, 60)) < 0.5, rng.normal(size=60)

    def reward(split, rows):
        if split is None:
            return max(rewards[rows].sum(), 0)
        is_yes = answers[split.question]
        return reward(split.if_yes, rows & is_yes) + reward(split.if_no, rows & ~is_yes)

    def of_three(first, if_yes, if_no):
        leaf = 2 * first + np.where(first, if_yes, if_no)
        return np.bincount(leaf, rewards).clip(min=0).sum()

    best = max(itertools.starmap(of_three, itertools.product(answers, repeat=3)))
    found = reward(best_tree(answers, rewards[None], 2), np.ones(60, dtype=bool))
    assert best - 0.004 * np.abs(rewards).sum() <= found <= best + 1e-12


def test_a_cutoff_spends_its_budget_from_the_top_and_ties_share():
    rng = np.random.default_rng(0)
    priority, spending = 1.0 * rng.integers(7, size=200), rng.uniform(1, 3, 200)
    budgets = [0, 0.01, 0.3, 0.77, 1]
    for budget, cutoff in zip(budgets, cutoffs_at(priority, spending, budgets, 0), strict=True):
        chances = pd.Series(cutoff.chances(priority))
        assert np.average(chances, weights=spending) == pytest.approx(budget)
        assert chances.groupby(priority).first().is_monotonic_increasing
        assert chances.between(0, 1, inclusive="neither").groupby(priority).any().sum() <= 1


def test_under_a_cost_it_treats_where_the_effect_passes_that(result, new):
    found = result.targeting(cost=2.5)
    is_treated = found.predict(new)
    assert is_treated.equals((result.conditional_effects(new).estimate > 2.5).rename("treat"))
    gain = (is_treated * (new.effect - 2.5)).mean()
    assert gain > 0.97 * (new.effect - 2.5).clip(lower=0).mean()
    assert found.tidy().conf_low["rule"] < gain < found.tidy().conf_high["rule"]
    assert found.tidy().estimate["everyone"] == pytest.approx(result.estimate - 2.5)
    assert str(found).startswith("Targeting pays")
    assert "Treat if the predicted rise in y is over 2.50." in str(found)


def test_a_budget_binds_only_while_treating_pays(frame, result):
    tight, loose = (result.targeting(cost=2.5, budget=budget) for budget in (0.2, 0.9))
    assert tight.tidy().share["rule"] == pytest.approx(0.2)
    assert 0.198 <= tight.predict(frame).mean() <= 0.2
    assert frame.effect[tight.predict()].mean() == pytest.approx(
        frame.effect.nlargest(300).mean(), rel=0.02
    )
    assert loose.predict().equals(result.targeting(cost=2.5).predict())


def test_where_the_cost_varies_the_budget_is_a_share_of_it(frame, result):
    found = result.targeting(cost="price", budget=0.2)
    assert 0.197 <= np.average(found.predict(frame), weights=frame.price) <= 0.2
    best_first = frame.sort_values("price", key=lambda price: -frame.effect / price)
    best = best_first[best_first.price.cumsum() <= 0.2 * frame.price.sum()]
    net = frame.effect - frame.price
    assert net[found.predict()].sum() > 0.98 * net[best.index].sum()
    assert found.curve().estimate[4] == pytest.approx(found.tidy().estimate["rule"], rel=1e-6)


def test_lower_is_better_mirrors_the_outcome(frame, result):
    mirrored = amw(frame.assign(y=-frame.y), COVARIATES, preset="flexible")
    found = mirrored.targeting(cost=2.5, lower_is_better=True)
    assert_frame_equal(found.tidy(), result.targeting(cost=2.5).tidy(), atol=0.02)
    assert "predicted fall in y" in str(found)


def test_a_tree_does_what_it_prints_in_the_columns_own_labels(result, new):
    found = result.targeting(cost=2.5, depth=2)
    [line] = [line for line in str(found).splitlines() if "Treat if" in line]
    cut = float(line.rpartition("age is over ")[2].rstrip("."))
    assert "region is north or west" in line
    assert cut == pytest.approx(40, abs=4)
    expected = new.region.isin(["north", "west"]) & (new.age > cut)
    assert found.predict(new[["age", "region"]]).tolist() == expected.tolist()
    with pytest.raises(ValueError, match="labels that were not fitted: 'moon'"):
        found.predict(new.assign(region="moon"))


def test_a_tree_asks_about_dates_and_missing_values():
    frame = data().assign(day=lambda f: pd.Timestamp("2020-01-01") + pd.to_timedelta(f.age, "D"))
    frame["lab"] = (frame.price + frame.x).mask(frame.region.isin(["north", "west"]))
    result = amw(frame, ["x", "day", "lab"], preset="flexible", missing="pass")
    found = result.targeting(cost=2.5, depth=2)
    assert "Treat if lab is missing, and day is over 2020-02-" in str(found)
    assert (found.predict(frame) == (frame.effect > 2.5)).mean() > 0.96


@pytest.mark.parametrize(
    "arguments",
    [
        {"cost": "price", "budget": 0.3},
        {"budget": 0.3, "depth": 1},
        {"budget": 0.3, "priority": lambda rows: rows.region == "north"},
        {"cost": 2, "priority": "age"},
    ],
)
def test_a_row_gets_one_answer_in_any_batch_and_from_any_copy(result, new, arguments):
    found = result.targeting(**arguments)
    whole = found.predict(new)
    shuffled = new.sample(frac=0.3, random_state=0)
    assert found.predict(shuffled).equals(whole[shuffled.index])
    assert found.predict(pl.from_pandas(shuffled)).tolist() == whole[shuffled.index].tolist()
    assert [found.predict(new[j : j + 1]).item() for j in range(12)] == whole[:12].tolist()
    if "budget" in arguments and "cost" not in arguments:
        assert whole.mean() == pytest.approx(0.3, abs=0.03)
    is_plain = not callable(arguments.get("priority"))
    copied = pickle.loads(pickle.dumps(found)) if is_plain else copy.deepcopy(found)
    assert copied.predict(new).equals(whole)
    assert_frame_equal(copied.curve(), found.curve())


def test_rows_that_are_all_alike_still_share_a_budget(frame):
    frame = frame.assign(old=frame.age > 50, y=frame.y - frame.x)
    first, second = (
        amw(frame, ["old"], preset="robust", random_state=seed).targeting(
            priority="old", budget=0.2
        )
        for seed in (0, 1)
    )
    assert first.predict(frame).sum() == 300
    assert frame.old[first.predict()].all()
    assert first.predict(frame[::-3]).equals(first.predict()[::-3])
    assert 0.3 < second.predict()[first.predict()].mean() < 0.5


@pytest.mark.parametrize("options", [{"preset": "robust"}, {"k": 9, "num_simulations": 60}])
def test_a_priority_is_judged_as_its_top_rows_would_be(frame, options):
    result = amw(frame, COVARIATES, **options)
    score = frame.age + frame.x
    found = result.targeting(priority=score, budget=0.3, cost=1)
    top = score > score.quantile(0.7)
    assert found.predict().tolist() == top.tolist()
    assert_frame_equal(found.tidy(), result.policy_value(top, cost=1))

    curve = found.curve().set_index("share")
    assert curve.estimate[0.3] == pytest.approx(found.tidy().estimate["rule"], rel=0.02)
    assert curve.random.tolist() == pytest.approx(curve.index * curve.estimate[1.0])
    assert curve.estimate[1.0] == pytest.approx(result.estimate - 1, rel=0.02)
    assert found.p_value() < 0.02
    assert result.targeting(priority=-score).p_value() > 0.9
    with pytest.raises(ValueError, match="unknown for new ones"):
        found.predict(frame)


def test_without_a_budget_a_priority_is_cut_where_the_gain_peaks(result, new):
    found = result.targeting(priority="age", cost=1.5)
    assert new.age[found.predict(new)].min() == pytest.approx(50, abs=7)
    assert found.tidy().estimate["rule"] == pytest.approx(0.375, abs=0.1)


@pytest.mark.parametrize(
    ("options", "weights"),
    [
        ({"target": "att"}, lambda f: f.a),
        ({"target": "atc", "sample_weight": "w"}, lambda f: (1 - f.a) * f.w),
        (
            {"target": lambda f: f.age > 50, "exact": "region", "balance_tolerance": 0.1},
            lambda f: f.age > 50,
        ),
        ({"trim": 0.15, "cluster": "site"}, None),
    ],
)
def test_the_budget_and_the_gain_are_the_targets(frame, options, weights):
    result = amw(frame.assign(site=frame.index // 5), COVARIATES, preset="flexible", **options)
    weights = result.weights > 0 if weights is None else weights(frame)
    found = result.targeting(budget=0.25)
    assert np.average(found.predict(), weights=weights) == pytest.approx(0.25, abs=0.005)
    gain = np.average(found.predict() * frame.effect, weights=weights)
    assert found.tidy().estimate["rule"] == pytest.approx(gain, abs=0.07)


def test_a_constant_effect_gains_nothing_and_the_answer_says_so_first(frame):
    frame = frame.assign(y=frame.y + frame.a * (1 - frame.effect))
    result = amw(frame, COVARIATES, preset="flexible")
    found = result.targeting(budget=0.4)
    assert str(found).startswith("There is no evidence that targeting gains anything over")
    assert found.tidy().estimate["rule"] == pytest.approx(0.4, abs=0.08)
    assert str(result.targeting(cost=5)).startswith("The rule treats nobody.")
    assert str(result.targeting(depth=2)).startswith("The rule treats everyone.")


@pytest.mark.filterwarnings("ignore::dowhy_amw.AMWWarning")
def test_a_fold_is_judged_by_a_rule_that_did_not_see_its_outcomes(frame, result):
    in_fold = result.targeting(cost=2)._learnt._folds.fold == 0
    reversed_there = frame.assign(y=frame.y - 20 * in_fold * frame.a * frame.effect)
    found = amw(reversed_there, COVARIATES, preset="flexible").targeting(cost=2)
    is_right = found._learnt._folds.chances[0] == (frame.effect > 2)
    assert is_right[in_fold].mean() > 0.9
    assert not found.predict()[frame.effect > 2].any()


def test_the_plot_and_the_report_show_the_curve_and_the_rule(result, tmp_path):
    found = result.targeting(cost=2.5, depth=2)
    drawn = {line.get_label(): line.get_ydata() for line in found.plot().lines}
    pyplot.close("all")
    assert drawn["At random"].tolist() == found.curve().random.tolist()
    path = result.report(tmp_path / "r.html", labels={"region": "<b>area"}, add=[found])
    assert "Treat if &lt;b&gt;area is north or west" in path.read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"budget": 20}, "budget must be a share from 0 to 1"),
        ({"budget": -0.1}, "budget must be a share from 0 to 1"),
        ({"budget": np.nan}, "budget must be a share from 0 to 1"),
        ({"depth": 0}, "depth must be an integer of at least 1"),
        ({"depth": 2, "priority": "age"}, "depth and priority cannot be combined"),
        ({"priority": "y"}, "The priority is 'y'"),
        ({"priority": "region"}, "must be a number in each row"),
        ({"cost": "x", "budget": 0.5}, "cost is negative in"),
    ],
)
def test_bad_input_is_refused(result, arguments, message):
    with pytest.raises(ValueError, match=message):
        result.targeting(**arguments)


def test_other_presets_are_sent_to_a_priority(frame):
    with pytest.raises(ValueError, match=r'needs preset="flexible".*as priority'):
        amw(frame, COVARIATES, preset="robust").targeting()
