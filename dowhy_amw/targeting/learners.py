"""The three ways to learn a rule: by predicted effect, as a tree, and along a given ranking."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from dowhy_amw.alerts.results import Rules
from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.estimator.matched import MatchedSample
from dowhy_amw.core.matching.support import is_stranded
from dowhy_amw.core.policy.cutoffs import WHERE_POSITIVE, Cutoff, cutoffs_at
from dowhy_amw.core.policy.gains import Stakes, Valuation
from dowhy_amw.core.policy.steps import Steps, with_control
from dowhy_amw.core.runner import Stream
from dowhy_amw.core.sample import ARMS
from dowhy_amw.effects.held_out import row_model_of, without_each_fold
from dowhy_amw.effects.origin import Origin, predicted_effects
from dowhy_amw.effects.rows import RowEffects
from dowhy_amw.estimation.arms import Arms
from dowhy_amw.targeting.deciding import EffectRanker, PriorityRanker, Ranker, TreeRanker
from dowhy_amw.targeting.given import Given, Source
from dowhy_amw.targeting.questions import TreeColumn
from dowhy_amw.targeting.seen import seen_columns
from dowhy_amw.targeting.tree import Tree, fit_tree
from dowhy_amw.targeting.values import study_folds, target_mass

# A given ranking is cut at the best of these shares.
_SHARES_TRIED = np.linspace(0, 1, 21).tolist()


@dataclass(frozen=True, eq=False)
class Rule:
    """A rule, as it applies to the study's rows.

    Attributes
    ----------
    ranking : Steps
        Those by which a growing budget would reach them.
    steps : Steps
        What is held against the cutoff. It is the ranking, unless there is a tree.
    cutoff : Cutoff
    best_arm : int
        The number of the arm that the same outcomes favour for everyone.
    tree : Tree or None
    of_leaves : Steps or None
    """

    ranking: Steps
    steps: Steps
    cutoff: Cutoff
    best_arm: int = 1
    tree: Tree | None = None
    of_leaves: Steps | None = None

    def chances(self, num_arms: int) -> Floats:
        """Return each row's chance of each arm."""
        return self.steps.chances(self.cutoff.chances(self.steps.priority), num_arms)


class RuleLearner(ABC):
    """A way to learn a rule, from all of a study's outcomes or from some.

    Attributes
    ----------
    precision : float
        The relative error of a row's priority, from one batch to another.
    arms, stakes, budget
    """

    precision: ClassVar[float]

    def __init__(self, arms: Arms, stakes: Stakes, budget: float | None) -> None:
        self.arms = arms
        self.stakes = stakes
        self.budget = budget

    @abstractmethod
    def learn(self) -> Rule:
        """Return the rule from all rows."""

    @abstractmethod
    def cross_fit(self, whole: Rule) -> tuple[Ints, list[Rule]]:
        """Return each row's fold, and for each fold the rule that did not see its outcomes."""

    @abstractmethod
    def ranker(self, rule: Rule) -> Ranker:
        """Return what ranks new rows."""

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

    def is_extrapolated(self, position: int) -> Bools:
        """Mark the study's rows for which an arm or the control has almost no similar rows."""
        fit = self.arms.analyses[position].fit
        logits = np.zeros(len(fit.study.index))
        logits[fit.given.rows] = fit.matched.untrimmed_logits[0]
        fitted = fit.sample.rows
        by_arm = (np.sort(logits[fitted[fit.sample.arm == arm]]) for arm in ARMS)
        return np.any([is_stranded(logits, seen) for seen in by_arm], axis=0)

    def cutoffs(self, steps: Steps, among: Bools, budgets: list[float]) -> list[Cutoff]:
        """Return the cutoffs that spend some budgets among some rows, or if none can, among all."""
        mass, prices = target_mass(self.arms.fit), self.stakes.prices
        if not (prices @ (mass * among)).any():
            among = mass > 0
        spending = mass * among * steps.spending(prices)
        if not (is_counted := spending != 0).any():
            return cutoffs_at(np.zeros(1), np.zeros(1), budgets, self.precision)
        priority = steps.priority[is_counted]
        # One row's dearest arm need not be another's, so all steps may cost more than the whole.
        whole = round(float((prices @ (mass * among)).max() / spending.sum()), 9)
        shares = [min(1.0, budget * whole) for budget in budgets]
        cutoffs = cutoffs_at(priority, spending[is_counted], shares, self.precision)
        if prices.any(axis=1).all():
            return cutoffs
        # A free arm needs no budget.
        free_only = Cutoff(float(priority.max()))
        return [
            cutoff if share else free_only for cutoff, share in zip(cutoffs, shares, strict=True)
        ]


class ByEffect(RuleLearner):
    """Steps go in order of their predicted net effect over their price, while that is positive."""

    # The flexible models work in single precision.
    precision = 1e-5

    def __init__(
        self, arms: Arms, stakes: Stakes, budget: float | None, costs: Sequence[Source]
    ) -> None:
        super().__init__(arms, stakes, budget)
        otherwise = "give a ranking of your own as priority"
        if len(arms) > 1:
            otherwise = "judge a rule of your own with policy_value"
        self._effects = [RowEffects(own, "targeting()", otherwise) for own in arms.analyses]
        self._costs = costs

    def learn(self) -> Rule:
        effects = self._fitted_effects()
        every_row = np.ones(effects.shape[1], dtype=bool)
        return self._rule(self._net(effects), every_row, every_row)

    def cross_fit(self, whole: Rule) -> tuple[Ints, list[Rule]]:
        fit = self.arms.fit
        rows = fit.sample.rows
        fold = study_folds(fit)
        task = partial(_anchored_effects, fit.subgroup, len(fold))
        by_arm = [without_each_fold(own.fit, fold[rows], task) for own in self.arms.analyses]
        rules = []
        for which, of_sample in enumerate(zip(*by_arm, strict=True)):
            effects = self._fitted_effects()
            effects[:, rows] = of_sample
            rules.append(self._rule(self._net(effects), fold != which, fold == which))
        return fold, rules

    def ranker(self, rule: Rule) -> Ranker:
        names = [*self._effects[0].columns, *(cost.column for cost in self._costs)]
        columns = seen_columns(self.arms.fit.study, names)
        return EffectRanker(columns, self._effects, self._costs, self.stakes)

    @property
    def offset(self) -> float:
        # That figure is the effect, or its ratio to a cost that varies.
        cost = self.stakes.cost
        return 1.0 if np.ptp(cost) else float(cost[0, 0])

    def is_extrapolated(self, position: int) -> Bools:
        # They are those that `conditional_effects` marks.
        effects = self._effects[position]
        return effects.at(effects.rows(None))[1]

    def _fitted_effects(self) -> Floats:
        return np.array([own.derived(predicted_effects, False) for own in self.arms.analyses])

    def _net(self, effects: Floats) -> Floats:
        return self.stakes.sign * effects - self.stakes.cost

    def _rule(self, net_effects: Floats, to_learn_from: Bools, to_decide: Bools) -> Rule:
        ranking = Steps.along_hull(net_effects, self.stakes.divisors(self.stakes.cost))
        best_arm = with_control(net_effects @ self._mass(to_learn_from)).argmax()
        return Rule(ranking, ranking, self._while_it_pays(ranking, to_decide), int(best_arm))

    def _mass(self, rows: Bools) -> Floats:
        """Return what some rows count for in the target, or if none is in it, what all do."""
        mass = target_mass(self.arms.fit)
        return mass * rows if mass @ rows else mass

    def _while_it_pays(self, steps: Steps, among: Bools) -> Cutoff:
        if self.budget is None:
            return WHERE_POSITIVE
        [cutoff] = self.cutoffs(steps, among, [self.budget])
        return cutoff if cutoff.value > 0 else WHERE_POSITIVE


class AsTree(ByEffect):
    """The steps of a tree's leaves go in that order."""

    def __init__(
        self, arms: Arms, stakes: Stakes, budget: float | None, costs: Sequence[Source], depth: int
    ) -> None:
        super().__init__(arms, stakes, budget, costs)
        study = arms.fit.study
        of_costs = (cost.column for cost in costs if cost.column is not None)
        names: list[Hashable] = list(dict.fromkeys([*self._effects[0].covariates, *of_costs]))
        frame = study.further(names, "covariate")
        self._columns = {name: TreeColumn(frame, name, study.missing) for name in names}
        self._depth = depth

    def ranker(self, rule: Rule) -> Ranker:
        assert rule.tree is not None
        assert rule.of_leaves is not None
        names = rule.tree.columns
        readers = {name: self._columns[name].reader for name in names}
        columns = seen_columns(self.arms.fit.study, names)
        return TreeRanker(columns, rule.tree, rule.of_leaves, readers)

    def leaf_of(self, tree: Tree) -> Ints:
        """Return the number of the leaf of each of the study's rows."""
        values = {name: column.values for name, column in self._columns.items()}
        return tree.leaf_of(values, len(self.arms.fit.study.index))

    def _rule(self, net_effects: Floats, to_learn_from: Bools, to_decide: Bools) -> Rule:
        ranked = super()._rule(net_effects, to_learn_from, to_learn_from)
        grown = partial(self._grown, ranked, net_effects, to_learn_from)
        of_ranking = min(ranked.cutoff.value, ranked.ranking.priority.max())
        rules = [grown(of_ranking)]
        # Leaves are coarser than rows, so their budget runs out at a lower priority. A tree that
        # is charged the ranking's may find no leaf worth treating.
        if (of_tree := rules[0].cutoff.value) < of_ranking:
            rules += [grown((of_ranking + of_tree) / 2), grown(of_tree)]
        gains = net_effects * self._mass(to_learn_from)
        best = max(rules, key=lambda rule: (rule.chances(len(self.arms)) * gains).sum())
        assert best.tree is not None
        assert best.of_leaves is not None
        cutoff = self._while_it_pays(best.steps, to_decide)
        chances = best.of_leaves.chances(cutoff.chances(best.of_leaves.priority), len(self.arms))
        tree = best.tree.pruned([tuple(of_leaf) for of_leaf in chances.T])
        return replace(best, cutoff=cutoff, tree=tree)

    def _grown(self, ranked: Rule, net_effects: Floats, rows: Bools, least_priority: float) -> Rule:
        """Return the rule of a tree that is fitted to some rows, and spends its budget on them."""
        tree, of_leaves = fit_tree(
            self._columns,
            net_effects,
            prices=self.stakes.divisors(self.stakes.cost),
            mass=self._mass(rows),
            least_priority=least_priority,
            depth=self._depth,
            rng=self.arms.fit.plan.runner.generator(Stream.RANKING, 2),
        )
        steps = of_leaves.take(self.leaf_of(tree))
        cutoff = self._while_it_pays(steps, rows)
        return replace(ranked, steps=steps, cutoff=cutoff, tree=tree, of_leaves=of_leaves)


class ByPriority(RuleLearner):
    """Rows go in a given order, until the budget is spent or, without one, the gain peaks."""

    precision = 1e-14

    def __init__(self, arms: Arms, stakes: Stakes, budget: float | None, priority: Given) -> None:
        super().__init__(arms, stakes, budget)
        [analysis] = arms.analyses
        self._source = priority.source
        self._steps = Steps.of_one_arm(priority.values)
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
        return self._rule(np.ones(len(self.arms.fit.study.index), dtype=bool))

    def cross_fit(self, whole: Rule) -> tuple[Ints, list[Rule]]:
        if self.budget is not None:
            return np.zeros(len(self.arms.fit.study.index), dtype=np.intp), [whole]
        fold = study_folds(self.arms.fit)
        return fold, [self._rule(fold != which) for which in range(fold.max() + 1)]

    def ranker(self, rule: Rule) -> Ranker:
        columns = seen_columns(self.arms.fit.study, [self._source.column])
        return PriorityRanker(columns, self._source)

    def _rule(self, to_learn_from: Bools) -> Rule:
        fit, steps = self.arms.fit, self._steps
        if self.budget is not None:
            [cutoff] = self.cutoffs(steps, to_learn_from, [self.budget])
            return Rule(steps, steps, cutoff)
        rows = fit.sample.rows
        priority = steps.priority[0, rows]
        net_terms = Valuation(fit.matched, self.stakes).net_terms * to_learn_from[rows]
        cutoffs = self.cutoffs(steps, to_learn_from, _SHARES_TRIED)
        # The gain is a line across a tie, so it peaks with the whole tie in or out.
        whole_ties = [Cutoff(cutoff.value, cutoff.tolerance, 1.0) for cutoff in cutoffs]
        best = max(whole_ties, key=lambda cutoff: cutoff.chances(priority) @ net_terms)
        return Rule(steps, steps, best)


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
