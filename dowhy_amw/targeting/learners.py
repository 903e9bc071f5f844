"""The three ways to learn a rule: by predicted effect, as a tree, and along a given ranking."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from dowhy_amw.alerts.results import Rules
from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.estimator.matched import MatchedSample
from dowhy_amw.core.matching.support import is_stranded
from dowhy_amw.core.policy.cutoffs import WHERE_POSITIVE, Cutoff, cutoffs_at
from dowhy_amw.core.policy.gains import Stakes, Valuation
from dowhy_amw.core.runner import Stream
from dowhy_amw.core.sample import ARMS
from dowhy_amw.effects.held_out import deal_folds, row_model_of, without_each_fold
from dowhy_amw.effects.origin import Origin, predicted_effects
from dowhy_amw.effects.rows import RowEffects
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.inputs.values.table import Table
from dowhy_amw.targeting.given import Given
from dowhy_amw.targeting.policy_value import target_mass
from dowhy_amw.targeting.questions import TreeColumn
from dowhy_amw.targeting.tree import Tree, fit_tree

# A given ranking is cut at the best of these shares.
_SHARES_TRIED = np.linspace(0, 1, 21).tolist()
# A row that costs nothing counts as this share of the largest price, and so comes first.
_LEAST_PRICE = 1e-9


@dataclass(frozen=True, eq=False)
class Rule:
    """A rule, as it applies to the study's rows.

    Attributes
    ----------
    ranking : ndarray of shape (n,)
        The order in which a growing budget would reach them.
    priority : ndarray of shape (n,)
        What is held against the cutoff. It is the ranking, unless there is a tree.
    cutoff : Cutoff
    tree : Tree or None
    """

    ranking: Floats
    priority: Floats
    cutoff: Cutoff
    tree: Tree | None = None

    @property
    def chances(self) -> Floats:
        """Each row's chance of treatment."""
        return self.cutoff.chances(self.priority)


class RuleLearner(ABC):
    """A way to learn a rule, from all of a study's outcomes or from some.

    Attributes
    ----------
    precision : float
        The relative error of a row's priority, from one batch to another.
    analysis, stakes, budget
    """

    precision: ClassVar[float]

    def __init__(self, analysis: Analysis, stakes: Stakes, budget: float | None) -> None:
        self.analysis = analysis
        self.stakes = stakes
        self.budget = budget

    @abstractmethod
    def learn(self) -> Rule:
        """Return the rule from all rows."""

    @abstractmethod
    def cross_fit(self, whole: Rule) -> tuple[Ints, list[Rule]]:
        """Return each row's fold, and for each fold the rule that did not see its outcomes."""

    @abstractmethod
    def priority_at(self, rule: Rule, table: Table, size: int) -> Floats:
        """Return the priority of new rows."""

    @property
    def ranks_by_outcomes(self) -> bool:
        """Whether the study's outcomes helped to rank its rows."""
        return True

    @property
    def decides_by_outcomes(self) -> bool:
        """Whether they had any part in the rule."""
        return True

    @property
    def offset(self) -> float:
        """What turns a priority into the figure that a reader holds against the cutoff."""
        return 0.0

    def is_extrapolated(self) -> Bools:
        """Mark the study's rows for which an arm has almost no similar rows that were fitted."""
        fit = self.analysis.fit
        logits = np.zeros(len(fit.study.index))
        logits[fit.given.rows] = fit.matched.untrimmed_logits[0]
        fitted = fit.sample.rows
        by_arm = (np.sort(logits[fitted[fit.sample.arm == arm]]) for arm in ARMS)
        return np.any([is_stranded(logits, seen) for seen in by_arm], axis=0)

    def cutoffs(self, priority: Floats, among: Bools, budgets: list[float]) -> list[Cutoff]:
        """Return the cutoffs that spend some budgets among some rows, or if none can, among all."""
        spending = target_mass(self.analysis.fit) * self.stakes.prices
        is_counted = among & (spending > 0)
        if not is_counted.any():
            is_counted = target_mass(self.analysis.fit) > 0
        return cutoffs_at(priority[is_counted], spending[is_counted], budgets, self.precision)

    def _in_study(self, fold_in_sample: Ints) -> Ints:
        """Give a fold to the rows that were not fitted too, since a bootstrap draw may use them."""
        fit = self.analysis.fit
        numbers, position = np.unique(fold_in_sample, return_inverse=True)
        fold = np.arange(len(fit.study.index)) % len(numbers)
        fold[fit.sample.rows] = position
        return fold


class ByEffect(RuleLearner):
    """Rows go in order of their predicted net effect over their price, while that is positive."""

    # The flexible models work in single precision.
    precision = 1e-5

    def __init__(
        self, analysis: Analysis, stakes: Stakes, budget: float | None, cost: Given
    ) -> None:
        super().__init__(analysis, stakes, budget)
        self._effects = RowEffects(
            analysis, "targeting()", "give a ranking of your own as priority"
        )
        self._cost = cost

    def learn(self) -> Rule:
        effects = self.analysis.derived(predicted_effects, False)
        every_row = np.ones(len(effects), dtype=bool)
        return self._rule(self._ranking(effects, self.stakes.cost), every_row, every_row)

    def cross_fit(self, whole: Rule) -> tuple[Ints, list[Rule]]:
        fit = self.analysis.fit
        rows = fit.sample.rows
        in_sample = deal_folds(fit)
        task = partial(_anchored_effects, fit.subgroup, len(whole.ranking))
        fold = self._in_study(in_sample)
        rules = []
        for which, effects in enumerate(without_each_fold(fit, in_sample, task)):
            ranking = whole.ranking.copy()
            ranking[rows] = self._ranking(effects, self.stakes.cost[rows])
            rules.append(self._rule(ranking, fold != which, fold == which))
        return fold, rules

    def priority_at(self, rule: Rule, table: Table, size: int) -> Floats:
        frame = table.frame(dict.fromkeys(self._effects.columns, "covariate"))
        return self._ranking(self._effects.effects_at(frame).estimate, self._cost.at(table, size))

    @property
    def offset(self) -> float:
        # That figure is the effect, or its ratio to a cost that varies.
        cost = self.stakes.cost
        return 1.0 if np.ptp(cost) else float(cost[0])

    def is_extrapolated(self) -> Bools:
        # They are those that `conditional_effects` marks.
        return self._effects.at(self._effects.rows(None))[1]

    def _rule(self, ranking: Floats, to_learn_from: Bools, to_decide: Bools) -> Rule:
        return Rule(ranking, ranking, self._while_it_pays(ranking, to_decide))

    def _while_it_pays(self, priority: Floats, among: Bools) -> Cutoff:
        if self.budget is None:
            return WHERE_POSITIVE
        [cutoff] = self.cutoffs(priority, among, [self.budget])
        return cutoff if cutoff.value > 0 else WHERE_POSITIVE

    def _ranking(self, effects: Floats, cost: Floats) -> Floats:
        return (self.stakes.sign * effects - cost) / self._prices(cost)

    def _prices(self, cost: Floats) -> Floats:
        if not self.stakes.spends_cost:
            return np.ones(len(cost))
        return cost.clip(min=_LEAST_PRICE * self.stakes.cost.max())


class AsTree(ByEffect):
    """The leaves of a tree go in that order."""

    def __init__(
        self, analysis: Analysis, stakes: Stakes, budget: float | None, cost: Given, depth: int
    ) -> None:
        super().__init__(analysis, stakes, budget, cost)
        fit = analysis.fit
        names: list[Hashable] = list(self._effects.covariates)
        if cost.column is not None and cost.column not in names:
            names.append(cost.column)
        frame = fit.study.further(names, "covariate")
        self._columns = {name: TreeColumn(frame, name, fit.study.missing) for name in names}
        self._depth = depth

    def priority_at(self, rule: Rule, table: Table, size: int) -> Floats:
        assert rule.tree is not None
        frame = table.frame(dict.fromkeys(rule.tree.columns, "covariate"))
        values = {name: self._columns[name].read(frame) for name in rule.tree.columns}
        return rule.tree.priorities(values, size)

    def _rule(self, ranking: Floats, to_learn_from: Bools, to_decide: Bools) -> Rule:
        fit = self.analysis.fit
        mass = target_mass(fit)
        prices = self._prices(self.stakes.cost)
        least_priority = min(self._while_it_pays(ranking, to_learn_from).value, ranking.max())
        tree = fit_tree(
            self._columns,
            net_effects=ranking * prices,
            prices=prices,
            mass=mass * to_learn_from if mass @ to_learn_from else mass,
            least_priority=least_priority,
            depth=self._depth,
            rng=fit.plan.runner.generator(Stream.RANKING, 2),
        )
        values = {name: column.values for name, column in self._columns.items()}
        priority = tree.priorities(values, len(ranking))
        return Rule(ranking, priority, self._while_it_pays(priority, to_decide), tree)


class ByPriority(RuleLearner):
    """Rows go in a given order, until the budget is spent or, without one, the gain peaks."""

    precision = 1e-14

    def __init__(
        self, analysis: Analysis, stakes: Stakes, budget: float | None, priority: Given
    ) -> None:
        super().__init__(analysis, stakes, budget)
        self._priority = priority
        top_half = Origin(analysis, priority.values > np.median(priority.values))
        if top_half.is_from_fitted_effects:
            Rules.FLATTERS_ITSELF(role="priority").issue()
        self._is_held_out = top_half.is_from_ranking()

    @property
    def ranks_by_outcomes(self) -> bool:
        return self._is_held_out

    @property
    def decides_by_outcomes(self) -> bool:
        return self._is_held_out or self.budget is None

    def learn(self) -> Rule:
        return self._rule(np.ones(len(self._priority.values), dtype=bool))

    def cross_fit(self, whole: Rule) -> tuple[Ints, list[Rule]]:
        if self.budget is not None:
            return np.zeros(len(whole.ranking), dtype=np.intp), [whole]
        fold = self._in_study(deal_folds(self.analysis.fit))
        return fold, [self._rule(fold != which) for which in range(fold.max() + 1)]

    def priority_at(self, rule: Rule, table: Table, size: int) -> Floats:
        return self._priority.at(table, size)

    def _rule(self, to_learn_from: Bools) -> Rule:
        fit, priority = self.analysis.fit, self._priority.values
        if self.budget is not None:
            [cutoff] = self.cutoffs(priority, to_learn_from, [self.budget])
            return Rule(priority, priority, cutoff)
        rows = fit.sample.rows
        net_terms = Valuation(fit.matched, self.stakes).net_terms * to_learn_from[rows]
        cutoffs = self.cutoffs(priority, to_learn_from, _SHARES_TRIED)
        # The gain is a line across a tie, so it peaks with the whole tie in or out.
        whole_ties = [Cutoff(cutoff.value, cutoff.tolerance, 1.0) for cutoff in cutoffs]
        best = max(whole_ties, key=lambda cutoff: cutoff.chances(priority[rows]) @ net_terms)
        return Rule(priority, priority, best)


def _anchored_effects(
    subgroup: Bools | None, size: int, matched: MatchedSample, is_held: Bools
) -> Floats:
    """Predict all of a sample's rows, tied to the estimate in those that were not held out."""
    sample = matched.sample
    training = np.zeros(size, dtype=bool)
    training[sample.rows] = ~is_held & sample.inside(subgroup)
    model = row_model_of(matched)
    if sample.has_target_in(training):
        shares = matched.shares(training) * sample.in_target
        model = model.anchored(model.fitted_rows, shares, matched.effect(training), error=0.0)
    return model.predict(model.fitted_rows).effects
