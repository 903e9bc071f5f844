"""Rules that choose between several arms."""

import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy.optimize import linprog

from dowhy_amw import AMWWarning
from dowhy_amw.core.policy.cutoffs import WHERE_POSITIVE, cutoffs_at
from dowhy_amw.core.policy.steps import Steps
from dowhy_amw.core.policy.tree_search import best_tree
from tests.helpers import amw, quiet, three_arms, words

FRAME = three_arms(1500).assign(price=lambda rows: np.exp(rows.x2 / 2))
EFFECTS = np.column_stack([np.zeros(len(FRAME)), FRAME.of_1, FRAME.of_2])


def arms(frame=FRAME, **options):
    return amw(frame, **{"treatment_value": [1, 2], **options})


def true_gain(choices, costs=(0, 0)):
    net = EFFECTS - np.column_stack(np.broadcast_arrays(0, *costs))
    return net[np.arange(len(net)), choices].mean()


def best_within(net, prices, amount):
    """Solve the linear programme: each row's chances of the arms add up to at most one."""
    size = net.shape[1]
    limits = np.vstack([prices.ravel(), np.tile(np.eye(size), len(net))])
    return -linprog(-net.ravel(), limits, np.append(amount, np.ones(size))).fun


@pytest.fixture(scope="module")
def results():
    return arms(preset="flexible")


@pytest.mark.parametrize("seed", range(4))
def test_steps_along_the_hull_spend_any_budget_as_a_linear_programme_would(seed):
    rng = np.random.default_rng(seed)
    net, prices = rng.normal(size=(4, 40)), 1.0 * rng.integers(1, 4, (4, 40))
    steps = Steps.along_hull(net, prices)
    spending = steps.spending(prices)
    is_step = spending > 0
    for budget in (0.03, 0.2, 0.5, 0.95):
        [cutoff] = cutoffs_at(steps.priority[is_step], spending[is_step], [budget], 0)
        cutoff = cutoff if cutoff.value > 0 else WHERE_POSITIVE
        chances = steps.chances(cutoff.chances(steps.priority), 4)
        assert (chances * net).sum() == pytest.approx(
            best_within(net, prices, budget * spending.sum())
        )


@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_the_best_tree_of_several_arms(seed):
    rng = np.random.default_rng(seed)
    answers, rewards = rng.random((6, 60)) < 0.5, rng.normal(size=(3, 60))

    def reward(split, rows):
        if split is None:
            return max(rewards[:, rows].sum(axis=1).max(), 0)
        is_yes = answers[split.question]
        return reward(split.if_yes, rows & is_yes) + reward(split.if_no, rows & ~is_yes)

    def of_three(first, if_yes, if_no):
        leaf = 2 * first + np.where(first, if_yes, if_no)
        return sum(reward(None, leaf == which) for which in range(4))

    best = max(itertools.starmap(of_three, itertools.product(answers, repeat=3)))
    found = reward(best_tree(answers, rewards, 2), np.ones(60, dtype=bool))
    assert best - 0.6 <= found <= best + 1e-12


def test_each_rows_effects_have_the_arm_first(results):
    table = results.conditional_effects(FRAME[::-1][:200])
    assert table.columns.unique("arm").tolist() == [1, 2]
    pd.testing.assert_frame_equal(table[2], results[2].conditional_effects(FRAME[::-1][:200]))
    estimates = table.xs("estimate", axis=1, level=1).to_numpy()
    assert np.abs(estimates - EFFECTS[::-1][:200, 1:]).mean() < 0.15


@pytest.mark.parametrize("inference", ["analytic", "bootstrap"])
def test_a_rules_gain_is_the_sum_of_its_arms_gains(inference):
    results = arms(k=10, inference=inference, num_simulations=100)
    rule = np.select([FRAME.x1 > 0.5, FRAME.x1 < 0], [1, 2], 0)
    costs = {1: 0.3, 2: "price"}
    table = results.policy_value(rule, cost=costs)
    assert table.index.tolist() == ["rule", 1, 2, "random", "rule - best arm", "rule - random"]
    by_arm = [results[arm].policy_value(rule == arm, cost=costs[arm]) for arm in (1, 2)]
    for row in ("rule", "random", "rule - random"):
        assert table.estimate[row] == pytest.approx(sum(own.estimate[row] for own in by_arm))
    for arm, own in zip((1, 2), by_arm, strict=True):
        assert table.loc[arm].to_numpy() == pytest.approx(own.loc["everyone"].to_numpy())
    assert table.estimate["rule"] == pytest.approx(true_gain(rule, (0.3, FRAME.price)), abs=0.15)


def test_one_arm_for_all_against_the_best_is_their_contrast():
    results = arms(k=10, inference="analytic")
    table = results.policy_value(np.ones(len(FRAME), dtype=int))
    contrast = results.contrasts().iloc[2]
    assert table.estimate["rule - best arm"] == pytest.approx(-contrast.estimate)
    assert table.std_error["rule - best arm"] == pytest.approx(contrast.std_error)
    lower = results.policy_value(np.ones(len(FRAME), dtype=int), lower_is_better=True)
    # The control is then the best.
    assert lower.estimate["rule - best arm"] == pytest.approx(-results[1].estimate)


@quiet
@pytest.mark.usefixtures("no_bias_checks")
def test_the_best_of_equal_arms_is_not_flattered():
    in_folds, largest = [], []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        frame = pd.DataFrame({"a": np.arange(300) % 5, "y": rng.normal(size=300)})
        results = amw(frame, [], treatment_value=[1, 2, 3, 4], k=5, inference="analytic")
        gains = results.policy_value(np.zeros(300, dtype=int)).estimate
        in_folds.append(-gains["rule - best arm"])
        largest.append(max(0, *gains[[1, 2, 3, 4]]))
    assert np.mean(largest) > 0.12
    assert abs(np.mean(in_folds)) < 0.06


def test_a_rule_gives_labels_from_a_column_a_function_or_another_rule():
    names = {0: "none", 1: "random", 2: "both"}
    frame = FRAME.assign(a=FRAME.a.map(names), plan=np.where(FRAME.x1 > 0, "random", "both"))
    results = arms(frame, treatment_value=["random", "both"], control_value="none", preset="robust")
    table = results.policy_value("plan")
    assert table.index[:4].tolist() == ["rule", "a = random", "both", "random"]
    of_function = results.policy_value(lambda rows: np.where(rows.x1 > 0, "random", "both"))
    pd.testing.assert_frame_equal(of_function, table)
    for_one = results["both"].targeting(priority=lambda rows: -rows.x1, budget=0.5)
    as_labels = for_one.predict().map({True: "both", False: "none"})
    pd.testing.assert_frame_equal(results.policy_value(for_one), results.policy_value(as_labels))


def test_a_learnt_rule_gives_each_row_its_best_arm(results):
    costs = {1: 1.5, 2: 2.5}
    rule = results.targeting(cost=costs)
    predicted = results.conditional_effects().xs("estimate", axis=1, level=1) - pd.Series(costs)
    by_hand = predicted.idxmax(axis=1).where(predicted.max(axis=1) > 0, 0)
    assert rule.predict().tolist() == rule.predict(FRAME).tolist() == by_hand.tolist()
    assert {*by_hand} == {0, 1, 2}
    best = (EFFECTS - [0, 1.5, 2.5]).max(axis=1).mean()
    assert true_gain(by_hand, (1.5, 2.5)) > 0.98 * best
    assert rule.tidy().estimate["rule"] == pytest.approx(best, abs=0.15)
    assert str(rule).startswith("Targeting pays: the rule gains more than the best single arm")
    for given in (rule, by_hand.to_numpy()):
        with pytest.warns(AMWWarning, match="gain here is too high"):
            results.policy_value(given, cost=costs)


def test_a_rule_from_held_out_predictions_gets_wider_intervals(results):
    rule = results.conditional_effects(held_out=True).xs("estimate", axis=1, level=1).idxmax(axis=1)
    guessed, plain = (
        results.policy_value(rule, from_ranking=stated).std_error["rule - random"]
        for stated in (None, False)
    )
    assert guessed == pytest.approx(np.sqrt(2) * plain)


@pytest.mark.parametrize("depth", [None, pytest.param(2, marks=pytest.mark.slow)])
def test_a_budget_is_a_share_of_the_dearest_arms_cost_and_is_spent_well(results, depth):
    rule = results.targeting(cost={1: 0.4, 2: "price"}, budget=0.2, depth=depth)
    prices = np.array([np.full(len(FRAME), 0.4), FRAME.price])
    choices = rule.predict(FRAME).to_numpy()
    spent = np.where(choices > 0, prices[choices - 1, np.arange(len(FRAME))], 0).sum()
    assert 0.195 <= spent / FRAME.price.sum() <= 0.2 + 1e-6
    best = best_within(EFFECTS.T[1:] - prices, prices, 0.2 * FRAME.price.sum()) / len(FRAME)
    assert true_gain(choices, prices) > (0.8 if depth else 0.98) * best
    at_budget = rule.curve().set_index("share").loc[0.2]
    assert at_budget.estimate == pytest.approx(best, abs=0.12)
    assert at_budget.over_random_low > 0


@pytest.mark.slow
def test_without_costs_a_budget_counts_rows_and_a_free_arm_needs_none(results):
    assert np.mean(results.targeting(budget=0.3).predict() > 0) == pytest.approx(0.3, abs=0.001)
    choices = results.targeting(cost={2: 0.1}, budget=0).predict()
    assert choices.tolist() == (results[1].conditional_effects().estimate > 0).tolist()


@pytest.mark.slow
def test_with_the_same_effects_in_all_rows_the_rule_is_the_best_arm():
    rule = arms(three_arms(1500, slope=0), preset="flexible").targeting(depth=2)
    assert str(rule).startswith("The rule gives everyone “a = 2”.")
    assert rule.tidy().estimate["rule - best arm"] == pytest.approx(0, abs=0.01)
    assert rule.to_sql() == "CASE\n  WHEN 1 = 1 THEN 2\nEND"


@quiet
def test_the_intervals_are_no_narrower_than_those_of_the_rule_that_is_shown():
    # The folds' rules treat half as many rows here as the rule from all rows.
    results, costs = arms(three_arms(400, 1, slope=0), preset="flexible"), {1: 1.3, 2: 2.3}
    rule = results.targeting(cost=costs)
    as_given = results.policy_value(rule, cost=costs, from_ranking=False)
    assert rule.tidy().std_error["rule"] >= 0.999 * as_given.std_error["rule"] > 0


def test_a_tree_is_printed_plotted_and_reported_with_its_arms(results, tmp_path):
    rule = results.targeting(depth=1)
    leaves = rule.leaves().set_index("arm")
    cut = float(leaves.conditions[1].removeprefix("x1 is over "))
    assert cut == pytest.approx(0.25, abs=0.1)
    assert leaves.share[1] == pytest.approx(np.mean(FRAME.x1 > cut))
    assert rule.plot().lines[1].get_ydata().tolist() == rule.curve().estimate.tolist()
    pyplot.close("all")
    text = words(
        results.report(tmp_path / "r.html", add=rule, levels={"a": {1: "tea", 2: "rum", 0: "air"}})
    )
    assert f"Give “tea” if x1 is over {cut}" in text
    assert "This is of the effect" not in text
    assert "another analysis" not in text
    with pytest.raises(ValueError, match="chooses between several arms"):
        results[1].policy_value(rule)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rule": FRAME.x1 > 0}, "must give each row one of the labels 0, 1, 2; it holds"),
        ({"rule": FRAME.index % 4}, "it holds 3"),
        ({"rule": pd.Series(1, FRAME.index).mask(FRAME.x1 > 2)}, "has missing values"),
        ({"rule": FRAME.a.map({0: 1, 1: 2, 2: 0})}, "follows 'a' exactly"),
        ({"rule": lambda rows: rows.a}, "reads 'a'"),
        ({"cost": {3: 1}}, "cost names 3, and the arms are 1, 2"),
        ({"cost": {0: 1, 1: 2}}, "gives the control, 0, a cost of its own"),
    ],
)
def test_bad_input_is_refused(results, arguments, message):
    with pytest.raises(ValueError, match=message):
        results.policy_value(**{"rule": FRAME.index % 3, **arguments})


def test_other_presets_are_sent_to_a_rule_of_their_own():
    with pytest.raises(ValueError, match=r'needs preset="flexible".*with policy_value'):
        arms(preset="robust").targeting()
