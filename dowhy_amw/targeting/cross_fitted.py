"""What a way to learn a rule gains, if each fold is judged by a rule that has not seen it."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.policy.steps import Steps, one_hot
from dowhy_amw.core.runner import one_blas_thread
from dowhy_amw.core.uncertainty.estimates import Distribution
from dowhy_amw.targeting.learners import ByPriority, Rule, RuleLearner
from dowhy_amw.targeting.values import Gains, ranking_gains, rule_gains, target_mass

# The curve has a point at each twentieth, or from so many rows at each tenth, to save time.
_TENTHS_FROM = 100_000


class Curve(NamedTuple):
    """Some budgets, the gain at each with what it adds to the lot's, and the mean of the latter."""

    budgets: list[float]
    gains: list[tuple[Distribution, Distribution]]
    area: Distribution


class CrossFitted:
    """The decisions for each fold.

    Attributes
    ----------
    learner : RuleLearner
    fold : ndarray of shape (n,)
    chances, single : ndarray of shape (arms, n)
        Each row's chance of each arm under its fold's rule, and under its fold's single arm.
    """

    def __init__(self, learner: RuleLearner, whole: Rule) -> None:
        self.learner = learner
        self._whole = whole
        self.fold, by_fold = learner.cross_fit(whole)
        num_arms = len(learner.arms)
        self.chances = np.choose(self.fold, [rule.chances(num_arms) for rule in by_fold])
        best_arms = np.array([rule.best_arm if num_arms > 1 else 1 for rule in by_fold])
        self.single = one_hot(best_arms[self.fold], num_arms)
        self._ranking = Steps(
            np.choose(self.fold, [rule.ranking.arms for rule in by_fold]),
            np.choose(self.fold, [rule.ranking.priority for rule in by_fold]),
        )

    def share_spent(self, chances: Floats) -> float:
        """Return the budget that a rule needs."""
        spending = target_mass(self.learner.arms.fit) * self.learner.stakes.prices
        return float((spending * chances).sum() / (spending.sum(axis=1).max() or 1.0))

    @one_blas_thread()
    def gains(self) -> Gains:
        """Return the rule's."""
        learner = self.learner
        gains_of = partial(rule_gains, learner.arms, learner.stakes, fold=self.fold)
        gains = gains_of(self.chances, self.single, is_cross_fitted=learner.decides_by_outcomes)
        if isinstance(learner, ByPriority):
            return gains
        # The folds' rules may all be one arm, and gain exactly nothing, while the rule that is
        # shown departs from it.
        shown = self._whole.chances(len(learner.arms))
        return gains.no_narrower_than(gains_of(shown, self.single, is_cross_fitted=False))

    @one_blas_thread()
    def curve(self) -> Curve:
        """Return the ranking's. Their mean is that of a rule too."""
        learner, ranking = self.learner, self._ranking
        count = 10 if len(self.fold) >= _TENTHS_FROM else 20
        budgets = [step / count for step in range(count + 1)]
        rules = np.zeros((len(budgets), *self.chances.shape))
        for rows in self._ranked_together():
            steps = ranking.take(np.flatnonzero(rows))
            for rule, cutoff in zip(rules, learner.cutoffs(ranking, rows, budgets), strict=True):
                rule[:, rows] = steps.chances(cutoff.chances(steps.priority), len(rule))
        *gains, (_, area) = ranking_gains(
            learner.arms, learner.stakes, [*rules, rules.mean(axis=0)], learner.ranks_by_outcomes
        )
        return Curve(budgets, gains, area)

    def _ranked_together(self) -> Iterator[Bools]:
        """Yield each fold, whose level moves against its own outcomes, or all rows if none does."""
        if isinstance(self.learner, ByPriority):
            yield np.ones(len(self.fold), dtype=bool)
        else:
            yield from (self.fold == which for which in range(self.fold.max() + 1))
