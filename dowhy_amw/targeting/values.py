"""The gains of a rule and of a ranking, with their distributions.

A rule gives each of the study's rows its chance of each arm, in an array of shape (arms, n). Its
gain is the sum of what each arm's analysis finds for that arm's chances.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.estimator.matched import MatchedSample
from dowhy_amw.core.policy.gains import Gain, Stakes, Valuation
from dowhy_amw.core.policy.steps import one_hot, with_control
from dowhy_amw.core.resampling import BETWEEN_FOLDS
from dowhy_amw.core.uncertainty.estimates import Distribution, Wald
from dowhy_amw.core.uncertainty.influence import Expansion, Influence, wald_of_sum
from dowhy_amw.effects.held_out import deal_folds
from dowhy_amw.estimation.arms import Arms
from dowhy_amw.estimation.fit import Fit

# A ranking's rows get a line in the score, where they need one, in so many groups.
_RANKED_GROUPS = 5

# A gain is a bare number in a bootstrap draw, and has its error in analytic inference.
T = TypeVar("T", float, Expansion)
# From an arm's position, its valuation and a way to value a gain, to its part in some gains.
_Quantities = Callable[[int, Valuation, Callable[[Gain], Any]], Iterator[Any]]


class Gains(NamedTuple):
    """What a rule, each arm for everyone and a lot gain over the control, and two differences.

    The ``single`` arm is the only one, or of several the best, which may be the control.
    """

    rule: Distribution
    of_arms: list[Distribution]
    random: Distribution
    over_single: Distribution
    over_random: Distribution

    def no_narrower_than(self, other: "Gains") -> "Gains":
        """Return these estimates, with the rule's standard errors no less than another rule's."""

        def widened(own: Distribution, theirs: Distribution) -> Distribution:
            excess = theirs.std_error() ** 2 - own.std_error() ** 2
            return own.widened(excess) if excess > 0 else own

        return self._replace(
            rule=widened(self.rule, other.rule),
            over_single=widened(self.over_single, other.over_single),
            over_random=widened(self.over_random, other.over_random),
        )

    def in_order(self) -> list[Distribution]:
        """List them as the table does."""
        return [self.rule, *self.of_arms, self.random, self.over_single, self.over_random]


def rule_gains(
    arms: Arms, stakes: Stakes, rule: Floats, single: Floats, fold: Ints, is_cross_fitted: bool
) -> Gains:
    """Return the gains of a rule, beside the rule that gives each fold a ``single`` arm.

    If it ``is_cross_fitted``, each fold's outcomes helped to choose the others' rows. That can
    double the variance of what the rule gains over the lot. So can the choice of the single arm.
    """
    likeliest = np.vstack([1 - rule.sum(axis=0), rule]).argmax(axis=0)
    gains = _distribution(_within(arms, likeliest), stakes, partial(_of_rule, rule, single, fold))
    *_, over_random, of_choice = (BETWEEN_FOLDS - 1) * gains.std_error() ** 2
    of_folds = over_random if is_cross_fitted else 0.0
    if of_folds or of_choice:
        unchanged = np.zeros(len(arms) + 1)
        gains = gains.widened(np.array([of_folds, *unchanged, of_folds + of_choice, of_folds, 0]))
    of_rule, *of_arms, random, over_single, over_lot = map(gains.at, range(len(arms) + 4))
    return Gains(of_rule, of_arms, random, over_single, over_lot)


def ranking_gains(
    arms: Arms, stakes: Stakes, rules: Sequence[Floats], is_cross_fitted: bool
) -> list[tuple[Distribution, Distribution]]:
    """Return each rule's gain, and what that adds to a lot that spends as much on each arm."""
    usual = np.mean(rules, axis=0)
    rank = np.rint((_RANKED_GROUPS - 1) * usual.sum(axis=0)).astype(np.intp)
    mass = target_mass(arms.fit)
    spending = [mass * stakes.of_arm(arm).prices[0] for arm in range(len(arms))]
    # Rounding gives one arm the very budget that was asked for.
    shares = [
        [round(float(own @ rule[arm] / (own.sum() or 1.0)), 8) for rule in rules]
        for arm, own in enumerate(spending)
    ]
    arms = _within(arms, rank + _RANKED_GROUPS * usual.argmax(axis=0))
    gains = _distribution(arms, stakes, partial(_at_budgets, shares, rules))
    if is_cross_fitted:
        gains = gains.widened((BETWEEN_FOLDS - 1) * gains.std_error()[1::2].repeat(2) ** 2)
    return [(gains.at(2 * j), gains.at(2 * j + 1)) for j in range(len(rules))]


def single_arm(arms: Arms, stakes: Stakes) -> Floats:
    """Return the rule that gives the only arm, or in each fold the best in the other folds."""
    if len(arms) == 1:
        return np.ones(stakes.cost.shape)
    fold = study_folds(arms.fit)
    in_others = []
    for position, analysis in enumerate(arms.analyses):
        fit = analysis.fit
        terms = Valuation(fit.matched, stakes.of_arm(position)).net_terms
        in_others.append(terms.sum() - np.bincount(fold[fit.sample.rows], terms))
    return one_hot(with_control(np.array(in_others)).argmax(axis=0)[fold], len(arms))


def study_folds(fit: Fit) -> Ints:
    """Return each row's fold. Those that were not fitted get one too, for the bootstrap's sake."""
    numbers, position = np.unique(deal_folds(fit), return_inverse=True)
    fold = np.arange(len(fit.study.index)) % len(numbers)
    fold[fit.sample.rows] = position
    return fold


def target_mass(fit: Fit) -> Floats:
    """Return what each of the study's rows counts for in the target, which is zero outside it."""
    mass = np.zeros(len(fit.study.index))
    mass[fit.sample.rows] = fit.sample.mass * fit.in_target
    return mass


def _of_rule(
    rule: Floats,
    single: Floats,
    fold: Ints,
    arm: int,
    valuation: Valuation,
    value: Callable[[Gain], T],
) -> Iterator[T]:
    """Yield an arm's part in `Gains`, and last in what the folds' own choices of one arm add."""
    of_rule = value(valuation.of_rule(rule[arm]))
    everyone = value(valuation.of_everyone())
    lot = value(valuation.of_lot(rule[arm], fold))
    nothing = everyone - everyone
    if np.ptp(single[arm]):
        of_single = value(valuation.of_rule(single[arm]))
        of_choice = of_single - value(valuation.of_lot(single[arm], np.zeros_like(fold)))
    else:
        of_single, of_choice = everyone if single[arm, 0] else nothing, nothing
    yield of_rule
    yield from (everyone if other == arm else nothing for other in range(len(rule)))
    yield from (lot, of_rule - of_single, of_rule - lot, of_choice)


def _at_budgets(
    shares: Sequence[Sequence[float]],
    rules: Sequence[Floats],
    arm: int,
    valuation: Valuation,
    value: Callable[[Gain], T],
) -> Iterator[T]:
    everyone = value(valuation.of_everyone())
    for share, rule in zip(shares[arm], rules, strict=True):
        if not np.ptp(rule[arm]):
            # That is the lot itself.
            nothing = everyone - everyone
            # Written so, a budget of zero gains 0 and never -0.
            yield from (nothing - (-share) * everyone, nothing)
        else:
            gain = value(valuation.at_budget(rule[arm], share))
            yield from (gain, gain - share * everyone)


def _within(arms: Arms, groups: Ints) -> Arms:
    """Return the analyses that are right within some groups, since the score balances only all."""
    subgroup = arms.fit.subgroup
    if groups.min() == groups.max():
        return arms
    return arms.within(groups if subgroup is None else (groups + 1) * subgroup)


def _distribution(arms: Arms, stakes: Stakes, quantities: _Quantities) -> Distribution:
    statistic = partial(_estimates, stakes, quantities)
    return arms.estimates(statistic, partial(_analytic, arms, stakes, quantities))


def _estimates(stakes: Stakes, quantities: _Quantities, fits: Sequence[MatchedSample]) -> Floats:
    by_arm = []
    for arm, matched in enumerate(fits):
        valuation = Valuation(matched, stakes.of_arm(arm))
        by_arm.append(list(quantities(arm, valuation, valuation.estimate)))
    return np.sum(by_arm, axis=0)


def _analytic(arms: Arms, stakes: Stakes, quantities: _Quantities) -> Wald:
    repeats = []
    for influences in arms.influences:
        fits = [influence.matched for influence in influences]
        by_arm = [
            quantities(
                arm, Valuation(own.matched, stakes.of_arm(arm)), partial(_expanded, own, stakes)
            )
            for arm, own in enumerate(influences)
        ]
        sums = (list(zip(fits, parts, strict=True)) for parts in zip(*by_arm, strict=True))
        repeats.append(Wald.stacked([wald_of_sum(parts) for parts in sums]))
    return Wald.over_repeats(repeats)


def _expanded(influence: Influence, stakes: Stakes, gain: Gain) -> Expansion:
    return influence.expand_mean(gain.multiplier, gain.addend, stakes.subgroup)
