"""A rule that was learnt from all rows, with the cross-fitted gains of learning it so."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.policy.cutoffs import in_round_numbers
from dowhy_amw.core.runner import one_blas_thread
from dowhy_amw.effects.origin import fingerprint_of_outcomes
from dowhy_amw.estimation.arms import Arms
from dowhy_amw.estimation.findings import Findings, Headline
from dowhy_amw.estimation.record import estimand_of
from dowhy_amw.inputs.options.arguments import check_choice, check_integer
from dowhy_amw.inputs.values.table import Table
from dowhy_amw.targeting.cross_fitted import CrossFitted, Curve
from dowhy_amw.targeting.deciding import NO_ANSWER, Decider, are_tied, arms_reached
from dowhy_amw.targeting.given import LEARNT_FROM, Given, read_costs, read_given, stakes_of
from dowhy_amw.targeting.learners import AsTree, ByEffect, ByPriority, Rule, RuleLearner
from dowhy_amw.targeting.lottery import Lottery
from dowhy_amw.targeting.policy_value import gain_table, row_names, share_treated
from dowhy_amw.targeting.tree import Path
from dowhy_amw.targeting.values import Gains, target_mass

_DEEPEST = 6


class Cost(NamedTuple):
    """One arm's cost: its ``amount`` if it was given as a number or is nothing, and any column."""

    amount: float | None
    column: Hashable


@dataclass(frozen=True)
class Asked:
    """What the user asked for, as far as an account of the rule needs it.

    Attributes
    ----------
    sign, spends_cost
        As for `Stakes`.
    offset : float
        As for `RuleLearner`.
    """

    sign: float
    budget: float | None
    costs: list[Cost]
    cost_varies: bool
    spends_cost: bool
    has_priority: bool
    priority_column: Hashable
    offset: float


class Leaf(NamedTuple):
    """The rows of a tree's leaf that get one arm. A lot gives a leaf two of these."""

    path: Path
    arm: int
    chance: float
    share: float


class LearntRule:
    """The rule and its gains. `AMWResult.targeting` describes the arguments.

    A pickle of it has the figures in place of the study, unless the ``decider`` needs that.

    Attributes
    ----------
    arm_values : list
        The treatment's value in the control, and in each arm.
    estimand : Estimand
        The first arm's, not yet named for a reader.
    asked : Asked
    decider : Decider
    choices : ndarray of shape (n,)
        The number of the arm that it gives each of the study's rows.
    shares : ndarray of shape (1 + arms,)
        Those of the target to which it gives the control, and each arm.
    leaves : list of Leaf, or None
    is_cross_fitted : bool
    num_trimmed : int
        The number of the rows that it treats which were trimmed.
    share_spent, share_spent_by_single : float
        The budgets that the cross-fitted rule needs, and the single arm that it is held against.
    """

    @one_blas_thread()
    def __init__(
        self, arms: Arms, cost: Any, budget: Any, depth: Any, priority: Any, lower_is_better: Any
    ) -> None:
        fit = arms.fit
        costs = read_costs(arms, cost)
        given = None if priority is None else read_given(fit, priority, "priority")
        learner = _learner(arms, costs, budget, depth, given, lower_is_better)
        rule = learner.learn()
        self.arm_values = arms.values
        self.estimand = estimand_of(fit)
        self.asked = _asked(learner, costs, given)

        lottery = _lottery(learner, rule)
        rows = Table(fit.study.further(fit.study.columns_read, "column"))
        self.choices = arms_reached(rule.steps, rule.cutoff, lottery, rows).astype(np.int8)
        cutoff = rule.cutoff
        if rule.tree is None:
            finite = rule.steps.priority[np.isfinite(rule.steps.priority)]
            cutoff = in_round_numbers(cutoff, finite, learner.offset, lottery is not None)
        self.decider = Decider(learner.ranker(rule), cutoff, lottery)

        mass = target_mass(fit)
        self.shares = np.bincount(self.choices, mass, len(arms) + 1) / mass.sum()
        self.leaves = list(self._leaves(learner, rule)) if isinstance(learner, AsTree) else None
        self.is_cross_fitted = learner.decides_by_outcomes
        trimmed = np.setdiff1d(fit.given.rows, fit.sample.rows)
        self.num_trimmed = int(np.count_nonzero(self.choices[trimmed]))
        self._index = fit.study.index
        self._row_names = row_names(arms)
        self._fingerprint = fingerprint_of_outcomes(fit)

        self._folds = folds = CrossFitted(learner, rule)
        self.share_spent = folds.share_spent(folds.chances)
        self.share_spent_by_single = folds.share_spent(folds.single)
        self._shares_treated = share_treated(fit, folds.chances), share_treated(fit, folds.single)

    def __getstate__(self) -> dict[str, Any]:
        lazy = ("level", "gains", "_curve", "num_extrapolated", "headline")
        figures = {name: getattr(self, name) for name in lazy}
        return {name: value for name, value in vars(self).items() if name != "_folds"} | figures

    @property
    def has_several_arms(self) -> bool:
        """Whether it chooses between more than treating and not."""
        return len(self.arm_values) > 2

    def predict(self, data: Any, errors: Any) -> pd.Series:
        """Return the decision for new rows, or with None for the study's."""
        answers = self.arm_values if self.has_several_arms else [False, True]
        return self.answers(data, errors, answers)

    def answers(self, data: Any, errors: Any, by_arm: list[Any]) -> pd.Series:
        """Return those as some values. They say which outcomes they saw, for `policy_value`."""
        check_choice("errors", errors, ["raise", "coerce"])
        choices, index = self.choices.astype(np.intp), self._index.copy()
        if data is not None:
            choices, index = self.decider.decide(data, coerces=errors == "coerce")
        values = pd.Series(by_arm)
        if errors == "coerce" and values.dtype.kind in "biu":
            values = values.convert_dtypes()
        taken = values.array.take(choices, allow_fill=bool((choices == NO_ANSWER).any()))
        decisions = pd.Series(taken, index, name="arm" if self.has_several_arms else "treat")
        if self.is_cross_fitted:
            decisions.attrs[LEARNT_FROM] = self._fingerprint
        return decisions

    @cached_property
    def level(self) -> float:
        """The confidence level."""
        return self._folds.learner.arms.level()

    @cached_property
    def gains(self) -> Gains:
        """The cross-fitted gains."""
        return self._folds.gains()

    @cached_property
    def headline(self) -> Headline:
        """That of the analysis which it was learnt from, or of the first arm's."""
        return Findings(self._folds.learner.arms.analyses[:1]).headline()

    @cached_property
    def num_extrapolated(self) -> int:
        """The number of the rows that it treats for which an arm has almost no similar rows."""
        used = np.setdiff1d(self.choices, [0]).tolist()
        marks = (self._folds.learner.is_extrapolated(arm - 1)[self.choices == arm] for arm in used)
        return sum(map(np.count_nonzero, marks))

    def table(self) -> pd.DataFrame:
        """Return the gains as a frame."""
        return gain_table(self.gains.in_order(), self._row_names, *self._shares_treated, self.level)

    def curve(self) -> pd.DataFrame:
        """Return the table that `Targeting.curve` describes."""
        rows = []
        for budget, (gain, over_random) in zip(self._curve.budgets, self._curve.gains, strict=True):
            low, high = gain.interval(self.level)
            over_low, over_high = over_random.interval(self.level)
            row = {
                "share": budget,
                "estimate": gain.estimate,
                "std_error": gain.std_error(),
                "conf_low": low,
                "conf_high": high,
                "random": gain.estimate - over_random.estimate,
                "over_random": over_random.estimate,
                "over_random_low": over_low,
                "over_random_high": over_high,
            }
            rows.append(row)
        return pd.DataFrame(rows)

    def p_value(self) -> float:
        """Return the one-sided p-value of the area between the curve and the lot's line."""
        area = self._curve.area
        if not area.std_error():
            return 1.0
        one_tail = float(area.p_value()) / 2
        return one_tail if area.estimate > 0 else 1 - one_tail

    @cached_property
    def _curve(self) -> Curve:
        return self._folds.curve()

    def _leaves(self, learner: AsTree, rule: Rule) -> Iterator[Leaf]:
        assert rule.tree is not None
        assert rule.of_leaves is not None
        mass = target_mass(learner.arms.fit)
        leaf_of_row = learner.leaf_of(rule.tree)
        chances = rule.cutoff.chances(rule.of_leaves.priority)
        if self.decider.lottery is None:
            chances = np.floor(chances)
        winners, losers = rule.of_leaves.reached(chances > 0), rule.of_leaves.reached(chances == 1)
        for leaf, path in rule.tree.leaves():
            by_arm = {winners[leaf]: 1.0}
            if winners[leaf] != losers[leaf]:
                by_arm = {winners[leaf]: rule.cutoff.chance, losers[leaf]: 1 - rule.cutoff.chance}
            for arm, chance in by_arm.items():
                share = mass @ ((leaf_of_row == leaf) & (self.choices == arm)) / mass.sum()
                yield Leaf(path, int(arm), chance, float(share))


def _learner(
    arms: Arms,
    costs: list[Given],
    budget: Any,
    depth: Any,
    priority: Given | None,
    lower_is_better: Any,
) -> RuleLearner:
    stakes = stakes_of(arms.fit, costs, lower_is_better)
    budget = _checked_budget(budget, stakes.cost)
    if priority is not None and depth is not None:
        raise ValueError(
            "depth and priority cannot be combined: a tree is learnt from the predicted "
            "effects, and a priority is a ranking that you bring. Leave out one of the two."
        )
    if priority is not None:
        return ByPriority(arms, stakes, budget, priority)
    sources = [cost.source for cost in costs]
    if depth is None:
        return ByEffect(arms, stakes, budget, sources)
    depth = check_integer("depth", depth, least=1, most=_DEEPEST)
    return AsTree(arms, stakes, budget, sources, depth)


def _asked(learner: RuleLearner, costs: list[Given], priority: Given | None) -> Asked:
    def amount(cost: Given) -> float | None:
        is_number = isinstance(cost.source.formula, float) or not cost.values.any()
        return float(cost.values[0]) if is_number else None

    return Asked(
        sign=learner.stakes.sign,
        budget=learner.budget,
        costs=[Cost(amount(cost), cost.source.column) for cost in costs],
        cost_varies=bool(np.ptp(learner.stakes.cost)),
        spends_cost=learner.stakes.spends_cost,
        has_priority=priority is not None,
        priority_column=None if priority is None else priority.source.column,
        offset=learner.offset,
    )


def _lottery(learner: RuleLearner, rule: Rule) -> Lottery | None:
    fit = learner.arms.fit
    spending = target_mass(fit) * rule.steps.spending(learner.stakes.prices)
    at_stake = (spending * are_tied(rule.cutoff.chances(rule.steps.priority))).sum(axis=0)
    return Lottery.of(fit, at_stake, spending.sum(), rule.cutoff.chance)


def _checked_budget(budget: Any, cost: Floats) -> float | None:
    if budget is None:
        return None
    if not isinstance(budget, Real) or isinstance(budget, bool) or not 0 <= float(budget) <= 1:
        raise ValueError(
            "budget must be a share from 0 to 1, such as 0.2, of the target or of its total "
            f"cost; got {budget!r}. Divide an amount by the cost of treating everyone."
        )
    if cost.min() < min(0, cost.max()):
        raise ValueError(
            f"The cost is negative in {np.count_nonzero((cost < 0).any(axis=0))} rows, so a budget "
            "cannot be a share of it. Leave out the budget, or give costs of zero or more."
        )
    return float(budget)
