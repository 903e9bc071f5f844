"""A learnt rule's value, in words."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dowhy_amw.core.uncertainty.estimates import Distribution
from dowhy_amw.diagnostics.text.labelled import Line
from dowhy_amw.diagnostics.text.rule import instructions, quoted_arms
from dowhy_amw.diagnostics.text.wording import population, risk_or_measure
from dowhy_amw.formatting import in_full, listed, p_text, percent, rounded, share_text, span
from dowhy_amw.labels import AS_NAMED, Labels
from dowhy_amw.targeting.learnt import Cost, LearntRule

_QUESTIONS = {
    "att": "The question is which of the treated to go on treating. ",
    "atc": "The question is which of the untreated to start treating. ",
}


class Rivals(NamedTuple):
    """What a rule is held against: the control for all, a single arm for all, and a lot."""

    control: str
    single: str
    lot: str

    @classmethod
    def of(cls, learnt: LearntRule, labels: Labels) -> "Rivals":
        """Name them."""
        if not learnt.has_several_arms:
            return cls("treating nobody", "treating everyone", "treating as many at random")
        control = quoted_arms(learnt, labels)[0]
        return cls(f"{control} for everyone", "the best single arm", "the same shares at random")


def verdict(learnt: LearntRule, labels: Labels = AS_NAMED) -> str:
    """Say whether the rule beats each simpler choice that the budget allows."""

    def is_clear(gain: Distribution) -> bool:
        low, _ = gain.interval(learnt.level)
        return bool(low > 0)

    if not np.ptp(learnt.choices):
        if learnt.has_several_arms:
            return f"The rule gives everyone {quoted_arms(learnt, labels)[learnt.choices[0]]}."
        return "The rule treats everyone." if learnt.choices[0] else "The rule treats nobody."
    gains, rivals, budget = learnt.gains, Rivals.of(learnt, labels), learnt.asked.budget
    can_afford_single = budget is None or round(learnt.share_spent_by_single, 9) <= budget
    if not is_clear(gains.rule):
        return f"There is no evidence that the rule gains anything over {rivals.control}."
    if can_afford_single and not is_clear(gains.over_single):
        return f"There is no evidence that targeting gains anything over {rivals.single}."
    if not is_clear(gains.over_random):
        return f"There is no evidence that targeting gains anything over {rivals.lot}."
    if learnt.has_several_arms:
        beaten = f"{rivals.single if can_afford_single else rivals.control} or {rivals.lot}"
    else:
        beaten = f"treating {'everyone, ' * can_afford_single}nobody or as many at random"
    return f"Targeting pays: the rule gains more than {beaten}."


def rule_sentences(learnt: LearntRule, labels: Labels) -> list[str]:
    """Say whom the rule treats."""
    estimand, budget = learnt.estimand, learnt.asked.budget
    has_decimals = budget is not None and "." in percent(budget)

    def shown(share: float) -> str:
        return f"{100 * share:.3g}%" if has_decimals else share_text(share)

    reach = f"The rule treats {shown(learnt.shares[1:].sum())} of {population(estimand)}"
    whole = "their total cost"
    if learnt.has_several_arms:
        shares = zip(quoted_arms(learnt, labels), learnt.shares, strict=True)
        given = listed(f"{name} to {shown(share)}" for name, share in shares if share)
        reach = f"Of {population(estimand)}, the rule gives {given}"
        whole = "the cost of the dearest arm for everyone"
    if budget is not None:
        reach += f", within a budget of {percent(budget)} of "
        reach += whole if learnt.asked.spends_cost else "them"
    question = _QUESTIONS.get(estimand.target, "")
    return [*instructions(learnt, labels), f"{question}{reach}."]


def what_is_gained(learnt: LearntRule, labels: Labels) -> str:
    """Name the unit of a gain."""
    change = "rise" if learnt.asked.sign > 0 else "fall"
    text = f"the {change} in {risk_or_measure(learnt.estimand.named(labels))}"
    costs = learnt.asked.costs
    if len(set(costs)) > 1:
        pairs = zip(costs, quoted_arms(learnt, labels)[1:], strict=True)
        each = listed(f"{_cost_text(cost, labels)} for {name}" for cost, name in pairs)
        return f"{text}, less a cost of {each}"
    amount, column = costs[0]
    if amount is None:
        name = "" if column is None else f" ({labels.of(column)})"
        return f"{text}, less the cost{name} of each row that is treated"
    return (
        f"{text}, less a cost of {in_full(amount)} for each row that is treated" if amount else text
    )


def _cost_text(cost: Cost, labels: Labels) -> str:
    if cost.amount is not None:
        return in_full(cost.amount)
    return "each row's own amount" if cost.column is None else str(labels.of(cost.column))


def ranking_name(learnt: LearntRule) -> str:
    """Say what the rows are ranked by."""
    asked = learnt.asked
    if asked.has_priority:
        return "the priority"
    if asked.spends_cost:
        return "the predicted effect for each unit of cost"
    return "the predicted effect less the cost" if asked.cost_varies else "the predicted effect"


def ranking_sentence(learnt: LearntRule) -> str:
    """Give the test of the ranking."""
    p_value = learnt.p_value()
    what = ranking_name(learnt)
    if p_value < 0.05:
        return f"Over all budgets, ranking by {what} beats chance ({p_text(p_value)})."
    return f"There is no evidence that ranking by {what} beats chance ({p_text(p_value)})."


def caveats(learnt: LearntRule) -> Iterator[str]:
    """Say what the gains rest on."""
    if learnt.is_cross_fitted:
        yield (
            "The gains are cross-fitted: each row was judged by a rule that had not seen its "
            "outcome. So they are those of this way to learn a rule, and the rule shown was then "
            "learnt from all rows."
        )
    treated = np.count_nonzero(learnt.choices)
    if count := learnt.num_extrapolated:
        yield (
            f"Of the {treated:,} rows that the rule treats, {count:,} "
            f"({share_text(count / treated)}) have almost no similar rows in one of the arms as "
            "they were fitted, so their effect is extrapolated."
        )
    elif treated:
        where = "its arm and in the control" if learnt.has_several_arms else "the other arm"
        yield f"Every row that the rule treats has similar rows in {where}."
    if trimmed := learnt.num_trimmed:
        yield f"It treats {trimmed:,} rows that were trimmed, and the gains leave those out."


def targeting_lines(learnt: LearntRule) -> list[Line]:
    """Return the lines under the verdict."""
    first, *others = rule_sentences(learnt, AS_NAMED)
    meaning = (
        f"A gain is {what_is_gained(learnt, AS_NAMED)}, averaged over the whole target "
        f"population. Brackets hold {percent(learnt.level)} intervals."
    )
    gain, *further_gains = _gain_sentences(learnt)
    return [
        ("Rule", first),
        *(("", sentence) for sentence in others),
        ("Gain", gain),
        *(("", sentence) for sentence in further_gains),
        ("Ranking", ranking_sentence(learnt)),
        ("Notes", " ".join([meaning, *caveats(learnt)])),
    ]


def _gain_sentences(learnt: LearntRule) -> Iterator[str]:
    def worded(gain: Distribution) -> str:
        error = gain.std_error()
        return f"{rounded(gain.estimate, error)} ({span(gain.interval(learnt.level), error)})"

    gains, rivals = learnt.gains, Rivals.of(learnt, AS_NAMED)
    if np.ptp(learnt.choices):
        yield f"The rule gains {worded(gains.rule)} over {rivals.control}."
        yield f"It gains {worded(gains.over_single)} over {rivals.single}."
        yield f"It gains {worded(gains.over_random)} over {rivals.lot}."
    if learnt.has_several_arms:
        control, *names = quoted_arms(learnt, AS_NAMED)
        for name, gain in zip(names, gains.of_arms, strict=True):
            yield f"Giving everyone {name} gains {worded(gain)} over {control}."
    elif not np.ptp(learnt.choices):
        yield f"Treating everyone gains {worded(gains.of_arms[0])} over treating nobody."
