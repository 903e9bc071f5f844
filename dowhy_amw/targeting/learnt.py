"""A rule that was learnt from all rows, with the cross-fitted gains of learning it so."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.policy.cutoffs import in_round_numbers
from dowhy_amw.core.runner import one_blas_thread
from dowhy_amw.core.uncertainty.estimates import Distribution
from dowhy_amw.effects.origin import fingerprint_of_outcomes
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.inputs.options.arguments import check_integer
from dowhy_amw.inputs.values.table import Table
from dowhy_amw.targeting.given import LEARNT_FROM, read_cost, read_given, stakes_of
from dowhy_amw.targeting.learners import AsTree, ByEffect, ByPriority, RuleLearner
from dowhy_amw.targeting.lottery import Lottery, columns_drawn_by
from dowhy_amw.targeting.policy_value import gain_table, share_treated, target_mass
from dowhy_amw.targeting.values import ranking_gains, rule_gains

_DEEPEST = 6
# The curve has a point at each twentieth, or from so many rows at each tenth, to save time.
_TENTHS_FROM = 100_000


class LearntRule:
    """The rule and its gains. `AMWResult.targeting` describes the arguments.

    Attributes
    ----------
    cost : Given
    priority : Given or None
    learner : RuleLearner
    rule : Rule
        The one from all rows, with the cutoff that is printed.
    is_treated : ndarray of shape (n,)
        Its decision for each of the study's rows.
    """

    @one_blas_thread()
    def __init__(
        self,
        analysis: Analysis,
        cost: Any,
        budget: Any,
        depth: Any,
        priority: Any,
        lower_is_better: Any,
    ) -> None:
        fit = analysis.fit
        self.cost = read_cost(fit, cost)
        self.priority = None if priority is None else read_given(fit, priority, "priority")
        self.learner = self._learner(analysis, budget, depth, lower_is_better)
        exact = self.learner.learn()

        chances = exact.chances
        spending = target_mass(fit) * self.learner.stakes.prices
        self._lottery = Lottery.of(fit, _is_tied(chances), spending, exact.cutoff.chance)
        self.is_treated = self._decided(
            chances, lambda: fit.study.further(columns_drawn_by(fit), "covariate")
        )
        self.rule = exact
        if exact.tree is None:
            shown = in_round_numbers(
                exact.cutoff, exact.priority, self.learner.offset, self.has_lot
            )
            self.rule = replace(exact, cutoff=shown)

        self._fold, by_fold = self.learner.cross_fit(exact)
        self._held_out_chances = np.choose(self._fold, [rule.chances for rule in by_fold])
        self._held_out_ranking = np.choose(self._fold, [rule.ranking for rule in by_fold])

    def predict(self, data: Any) -> pd.Series:
        """Return the decision for new rows, or with None for the study's."""
        fit = self.learner.analysis.fit
        if data is None:
            return self._as_series(self.is_treated.copy(), fit.study.index.copy())
        table = Table(data)
        index = table.index
        if not len(index):
            raise ValueError("The data have no rows. Check the filters that produced them.")
        chances = self.rule.cutoff.chances(self.learner.priority_at(self.rule, table, len(index)))
        covariates = dict.fromkeys(columns_drawn_by(fit), "covariate")
        return self._as_series(self._decided(chances, lambda: table.frame(covariates)), index)

    @cached_property
    @one_blas_thread()
    def gains(self) -> dict[str, Distribution]:
        """The cross-fitted gains, under the names of `values.GAINS`."""
        learner = self.learner
        return rule_gains(
            learner.analysis,
            learner.stakes,
            self._held_out_chances,
            self._fold,
            learner.decides_by_outcomes,
        )

    def table(self, level: float) -> pd.DataFrame:
        """Return those as a frame."""
        share = share_treated(self.learner.analysis.fit, self._held_out_chances)
        return gain_table(self.gains, share, level)

    @property
    def share_spent(self) -> float:
        """The place of the cross-fitted rule on the curve's axis."""
        spending = target_mass(self.learner.analysis.fit) * self.learner.stakes.prices
        return float(spending @ self._held_out_chances / (spending.sum() or 1.0))

    @property
    def has_lot(self) -> bool:
        """Whether any rows that tie at the cutoff are treated by lot."""
        return self._lottery.winning > 0

    @cached_property
    def num_extrapolated(self) -> int:
        """The number of the rows that it treats for which an arm has almost no similar rows."""
        return int(np.count_nonzero(self.is_treated & self.learner.is_extrapolated()))

    def curve(self, level: float) -> pd.DataFrame:
        """Return the table that `Targeting.curve` describes."""
        rows = []
        for budget, (gain, over_random) in zip(self._budgets, self._along_curve, strict=False):
            low, high = gain.interval(level)
            over_low, over_high = over_random.interval(level)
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
        _, area = self._along_curve[-1]
        if not area.std_error():
            return 1.0
        one_tail = float(area.p_value()) / 2
        return one_tail if area.estimate > 0 else 1 - one_tail

    @property
    def _budgets(self) -> list[float]:
        steps = 10 if len(self._fold) >= _TENTHS_FROM else 20
        return [step / steps for step in range(steps + 1)]

    @cached_property
    @one_blas_thread()
    def _along_curve(self) -> list[tuple[Distribution, Distribution]]:
        """The gains at each budget, and last their mean, which is that of a rule too."""
        learner = self.learner
        rules = np.zeros((len(self._budgets), len(self._fold)))
        for rows in self._ranked_together():
            cutoffs = learner.cutoffs(self._held_out_ranking, rows, self._budgets)
            rules[:, rows] = [cutoff.chances(self._held_out_ranking[rows]) for cutoff in cutoffs]
        return ranking_gains(
            learner.analysis,
            learner.stakes,
            budgets=[*self._budgets, 0.5],
            rules=[*rules, rules.mean(axis=0)],
            is_cross_fitted=learner.ranks_by_outcomes,
        )

    def _ranked_together(self) -> Iterator[Bools]:
        """Yield each fold, whose level moves against its own outcomes, or all rows if none does."""
        if self.priority is not None:
            yield np.ones(len(self._fold), dtype=bool)
        else:
            yield from (self._fold == which for which in range(self._fold.max() + 1))

    def _as_series(self, is_treated: Bools, index: pd.Index) -> pd.Series:
        """Return decisions that say which outcomes they have seen, so `policy_value` can warn."""
        decisions = pd.Series(is_treated, index, name="treat")
        if self.learner.decides_by_outcomes:
            decisions.attrs[LEARNT_FROM] = fingerprint_of_outcomes(self.learner.analysis.fit)
        return decisions

    def _decided(self, chances: Floats, covariates: Callable[[], pd.DataFrame]) -> Bools:
        is_treated = chances == 1
        is_tied = _is_tied(chances)
        if self.has_lot and is_tied.any():
            fit = self.learner.analysis.fit
            is_treated[is_tied] = self._lottery.winners(fit, covariates()[is_tied])
        return np.asarray(is_treated)

    def _learner(
        self, analysis: Analysis, budget: Any, depth: Any, lower_is_better: Any
    ) -> RuleLearner:
        stakes = stakes_of(analysis.fit, self.cost, lower_is_better)
        budget = _checked_budget(budget, stakes.cost)
        if self.priority is not None and depth is not None:
            raise ValueError(
                "depth and priority cannot be combined: a tree is learnt from the predicted "
                "effects, and a priority is a ranking that you bring. Leave out one of the two."
            )
        if self.priority is not None:
            return ByPriority(analysis, stakes, budget, self.priority)
        if depth is None:
            return ByEffect(analysis, stakes, budget, self.cost)
        depth = check_integer("depth", depth, least=1, most=_DEEPEST)
        return AsTree(analysis, stakes, budget, self.cost, depth)


def _is_tied(chances: Floats) -> Bools:
    return (chances > 0) & (chances < 1)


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
            f"The cost is negative in {np.count_nonzero(cost < 0)} rows, so a budget cannot be a "
            "share of it. Leave out the budget, or give costs of zero or more."
        )
    return float(budget)
