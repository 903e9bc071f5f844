"""The gains of a rule and of a ranking, with their distributions."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.estimator.matched import MatchedSample
from dowhy_amw.core.policy.gains import Gain, Stakes, Valuation
from dowhy_amw.core.resampling import BETWEEN_FOLDS
from dowhy_amw.core.uncertainty.estimates import Distribution, Wald
from dowhy_amw.core.uncertainty.influence import Expansion, Influence
from dowhy_amw.estimation.analysis import Analysis

GAINS = ("rule", "everyone", "random", "rule - everyone", "rule - random")
# A ranking's rows get a line in the score, where they need one, in so many groups.
_RANKED_GROUPS = 5


class _Subtractable(Protocol):
    def less(self: "T", other: "T", factor: float = ...) -> "T": ...


T = TypeVar("T", bound=_Subtractable)


@dataclass(frozen=True)
class _Number:
    """A gain's estimate without its error, as a bootstrap draw needs it."""

    estimate: float

    def less(self, other: "_Number", factor: float = 1.0) -> "_Number":
        return _Number(self.estimate - factor * other.estimate)


class _Quantities(Protocol):
    """Some gains and their differences, whether as numbers or with their errors."""

    def __call__(self, valuation: Valuation, value: Callable[[Gain], T]) -> Iterator[T]: ...


def rule_gains(
    analysis: Analysis, stakes: Stakes, rule: Floats, fold: Ints, is_cross_fitted: bool
) -> dict[str, Distribution]:
    """Return the `GAINS` of a rule, which gives each of the study's rows its chance of treatment.

    If it ``is_cross_fitted``, each fold's outcomes helped to choose the others' rows. That can
    double the variance of what the rule gains over the lot.
    """
    analysis = _within(analysis, np.rint(rule).astype(np.intp))
    gains = _distribution(analysis, stakes, partial(_of_rule, rule, fold))
    if is_cross_fitted:
        added = (BETWEEN_FOLDS - 1) * gains.std_error()[-1] ** 2
        gains = gains.widened(added * np.array(["rule" in name for name in GAINS]))
    return {name: gains.at(position) for position, name in enumerate(GAINS)}


def ranking_gains(
    analysis: Analysis,
    stakes: Stakes,
    budgets: Sequence[float],
    rules: Sequence[Floats],
    is_cross_fitted: bool,
) -> list[tuple[Distribution, Distribution]]:
    """Return the gain of the rule that spends each budget, and what that adds to the lot's."""
    rank = np.mean(rules, axis=0)
    analysis = _within(analysis, np.rint((_RANKED_GROUPS - 1) * rank).astype(np.intp))
    gains = _distribution(analysis, stakes, partial(_at_budgets, budgets, rules))
    if is_cross_fitted:
        gains = gains.widened((BETWEEN_FOLDS - 1) * gains.std_error()[1::2].repeat(2) ** 2)
    return [(gains.at(2 * j), gains.at(2 * j + 1)) for j in range(len(budgets))]


def _of_rule(
    rule: Floats, fold: Ints, valuation: Valuation, value: Callable[[Gain], T]
) -> Iterator[T]:
    of_rule = value(valuation.of_rule(rule))
    everyone = value(valuation.of_everyone())
    lot = value(valuation.of_lot(rule, fold))
    yield from (of_rule, everyone, lot, of_rule.less(everyone), of_rule.less(lot))


def _at_budgets(
    budgets: Sequence[float],
    rules: Sequence[Floats],
    valuation: Valuation,
    value: Callable[[Gain], T],
) -> Iterator[T]:
    everyone = value(valuation.of_everyone())
    for budget, rule in zip(budgets, rules, strict=True):
        if rule.min() == rule.max():
            # That is the lot itself.
            nothing = everyone.less(everyone)
            yield from (nothing.less(everyone, -budget), nothing)
        else:
            gain = value(valuation.at_budget(rule, budget))
            yield from (gain, gain.less(everyone, budget))


def _within(analysis: Analysis, groups: Ints) -> Analysis:
    """Return the analysis that is right within some groups, since the score balances only all."""
    subgroup = analysis.fit.subgroup
    if groups.min() == groups.max():
        return analysis
    return analysis.within(groups if subgroup is None else (groups + 1) * subgroup)


def _distribution(analysis: Analysis, stakes: Stakes, quantities: _Quantities) -> Distribution:
    statistic = partial(_estimates, stakes, quantities)
    return analysis.estimates(statistic, partial(_analytic, analysis, stakes, quantities))


def _estimates(stakes: Stakes, quantities: _Quantities, matched: MatchedSample) -> Floats:
    valuation = Valuation(matched, stakes)
    numbers = quantities(valuation, lambda gain: _Number(valuation.estimate(gain)))
    return np.array([number.estimate for number in numbers])


def _analytic(analysis: Analysis, stakes: Stakes, quantities: _Quantities) -> Wald:
    repeats = []
    for influence in analysis.influences:
        valuation = Valuation(influence.matched, stakes)
        expansions = quantities(valuation, partial(_expanded, influence, stakes))
        repeats.append(Wald.stacked([influence.wald_from(expansion) for expansion in expansions]))
    return Wald.over_repeats(repeats)


def _expanded(influence: Influence, stakes: Stakes, gain: Gain) -> Expansion:
    return influence.expand_mean(gain.multiplier, gain.addend, stakes.subgroup)
