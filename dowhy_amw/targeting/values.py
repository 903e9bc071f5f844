"""The gains of a rule and of a ranking, with their distributions."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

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


# A gain is a bare number in a bootstrap draw, and has its error in analytic inference.
T = TypeVar("T", float, Expansion)
# From a valuation and a way to value a gain, to some gains and their differences.
_Quantities = Callable[[Valuation, Callable[[Gain], Any]], Iterator[Any]]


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
    yield from (of_rule, everyone, lot, of_rule - everyone, of_rule - lot)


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
            nothing = everyone - everyone
            # Written so, a budget of zero gains 0 and never -0.
            yield from (nothing - (-budget) * everyone, nothing)
        else:
            gain = value(valuation.at_budget(rule, budget))
            yield from (gain, gain - budget * everyone)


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
    return np.array(list(quantities(valuation, valuation.estimate)))


def _analytic(analysis: Analysis, stakes: Stakes, quantities: _Quantities) -> Wald:
    repeats = []
    for influence in analysis.influences:
        valuation = Valuation(influence.matched, stakes)
        expansions = quantities(valuation, partial(_expanded, influence, stakes))
        repeats.append(Wald.stacked([influence.wald_from(expansion) for expansion in expansions]))
    return Wald.over_repeats(repeats)


def _expanded(influence: Influence, stakes: Stakes, gain: Gain) -> Expansion:
    return influence.expand_mean(gain.multiplier, gain.addend, stakes.subgroup)
