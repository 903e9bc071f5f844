"""A learnt rule and its value, in words."""

import re
from collections.abc import Iterator

import numpy as np

from dowhy_amw.core.uncertainty.estimates import Distribution
from dowhy_amw.diagnostics.text.labelled import Line
from dowhy_amw.diagnostics.text.wording import population, risk_or_measure
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.formatting import (
    in_full,
    listed,
    p_text,
    percent,
    rounded,
    share_text,
    span,
)
from dowhy_amw.labels import Labels
from dowhy_amw.targeting.learnt import LearntRule
from dowhy_amw.targeting.policy_value import share_treated
from dowhy_amw.targeting.questions import Condition

# Without quotes, such a label would read as a part of the sentence.
_AMBIGUOUS = re.compile(r"[,;]|\b(or|and)\b|^(not|none of|missing)\b|^\s|\s$|\s\s")
_QUESTIONS = {
    "att": "The question is which of the treated to go on treating. ",
    "atc": "The question is which of the untreated to start treating. ",
}


def verdict(learnt: LearntRule, level: float) -> str:
    """Say whether the rule beats each simpler choice that the budget allows."""

    def is_clear(name: str) -> bool:
        low, _ = learnt.gains[name].interval(level)
        return bool(low > 0)

    can_treat_everyone = learnt.learner.budget in (None, 1)
    if not learnt.is_treated.any():
        return "The rule treats nobody."
    if learnt.is_treated.all():
        return "The rule treats everyone."
    if not is_clear("rule"):
        return "There is no evidence that the rule gains anything over treating nobody."
    if can_treat_everyone and not is_clear("rule - everyone"):
        return "There is no evidence that targeting gains anything over treating everyone."
    if not is_clear("rule - random"):
        return "There is no evidence that targeting gains anything over treating as many by lot."
    rivals = "everyone, nobody or" if can_treat_everyone else "nobody or"
    return f"Targeting pays: the rule gains more than treating {rivals} as many by lot."


def rule_sentences(learnt: LearntRule, findings: Findings) -> list[str]:
    """Say whom the rule treats."""
    estimand = findings.record.estimand
    share = share_treated(findings.fit, learnt.is_treated)
    budget = learnt.learner.budget
    has_decimals = budget is not None and "." in percent(budget)
    shown = f"{100 * share:.3g}%" if has_decimals else share_text(share)
    reach = f"The rule treats {shown} of {population(estimand)}"
    if budget is not None:
        whole = "their total cost" if learnt.learner.stakes.spends_cost else "them"
        reach += f", within a budget of {percent(budget)} of {whole}"
    question = _QUESTIONS.get(estimand.target, "")
    return [*_instructions(learnt, findings), f"{question}{reach}."]


def what_is_gained(learnt: LearntRule, findings: Findings) -> str:
    """Name the unit of a gain."""
    estimand = findings.record.estimand
    change = "rise" if learnt.learner.stakes.sign > 0 else "fall"
    text = f"the {change} in {risk_or_measure(estimand)}"
    cost = learnt.cost
    if isinstance(cost.formula, float) and cost.formula:
        return f"{text}, less a cost of {in_full(cost.formula)} for each row that is treated"
    if cost.values.any():
        name = "" if cost.column is None else f" ({findings.labels.of(cost.column)})"
        return f"{text}, less the cost{name} of each row that is treated"
    return text


def ranking_name(learnt: LearntRule) -> str:
    """Say what the rows are ranked by."""
    stakes = learnt.learner.stakes
    if learnt.priority is not None:
        return "the priority"
    if stakes.spends_cost:
        return "the predicted effect for each unit of cost"
    return "the predicted effect less the cost" if np.ptp(stakes.cost) else "the predicted effect"


def ranking_sentence(learnt: LearntRule) -> str:
    """Give the test of the ranking."""
    p_value = learnt.p_value()
    what = ranking_name(learnt)
    if p_value < 0.05:
        return f"Over all budgets, ranking by {what} beats chance ({p_text(p_value)})."
    return f"There is no evidence that ranking by {what} beats chance ({p_text(p_value)})."


def caveats(learnt: LearntRule) -> Iterator[str]:
    """Say what the gains rest on."""
    if learnt.learner.decides_by_outcomes:
        yield (
            "The gains are cross-fitted: each row was judged by a rule that had not seen its "
            "outcome. So they are those of this way to learn a rule, and the rule shown was then "
            "learnt from all rows."
        )
    treated = np.count_nonzero(learnt.is_treated)
    if count := learnt.num_extrapolated:
        yield (
            f"Of the {treated:,} rows that the rule treats, {count:,} "
            f"({share_text(count / treated)}) have almost no similar rows in one of the arms as "
            "they were fitted, so their effect is extrapolated."
        )
    elif treated:
        yield "Every row that the rule treats has similar rows in the other arm."
    fit = learnt.learner.analysis.fit
    if trimmed := np.count_nonzero(
        learnt.is_treated[np.setdiff1d(fit.given.rows, fit.sample.rows)]
    ):
        yield f"It treats {trimmed:,} rows that were trimmed, and the gains leave those out."


def targeting_lines(learnt: LearntRule, findings: Findings) -> list[Line]:
    """Return the lines under the verdict."""
    level = findings.level()

    def worded(gain: Distribution) -> str:
        error = gain.std_error()
        return f"{rounded(gain.estimate, error)} ({span(gain.interval(level), error)})"

    gains = {name: worded(gain) for name, gain in learnt.gains.items()}
    first, *others = rule_sentences(learnt, findings)
    meaning = (
        f"A gain is {what_is_gained(learnt, findings)}, averaged over the whole target "
        f"population. Brackets hold {percent(level)} intervals."
    )
    of_rule = [
        ("Gain", f"The rule gains {gains['rule']} over treating nobody."),
        ("", f"It gains {gains['rule - everyone']} over treating everyone."),
        ("", f"It gains {gains['rule - random']} over treating as many by lot."),
    ]
    if learnt.is_treated.all() or not learnt.is_treated.any():
        of_rule = [("Gain", f"Treating everyone gains {gains['everyone']} over treating nobody.")]
    return [
        ("Rule", first),
        *(("", sentence) for sentence in others),
        *of_rule,
        ("Ranking", ranking_sentence(learnt)),
        ("Notes", " ".join([meaning, *caveats(learnt)])),
    ]


def _instructions(learnt: LearntRule, findings: Findings) -> list[str]:
    rule = learnt.rule
    if rule.tree is not None:
        leaves = sorted(rule.tree.leaves(rule.cutoff), key=lambda leaf: -leaf[1])
        return [_of_leaf(conditions, chance, findings.labels) for conditions, chance in leaves]
    cutoff = rule.cutoff
    if np.isinf(cutoff.value):
        return [_of_leaf((), rule.chances[0], findings.labels)]
    ranked = _ranked(learnt, findings)
    low, high = (_threshold(learnt, cutoff.value + side * cutoff.tolerance) for side in (-1, 1))
    sentences = [f"Treat if {ranked} is {'at least' if cutoff.chance == 1 else 'over'} {high}."]
    if learnt.has_lot:
        tie = high if low == high else f"from {low} to {high}"
        sentences.append(f"Treat {share_text(cutoff.chance)} by lot if {ranked} is {tie}.")
    return sentences


def _ranked(learnt: LearntRule, findings: Findings) -> str:
    if (priority := learnt.priority) is not None:
        return "the priority" if priority.column is None else findings.labels.of(priority.column)
    change = "rise" if learnt.learner.stakes.sign > 0 else "fall"
    return f"the predicted {change} in {risk_or_measure(findings.record.estimand)}"


def _threshold(learnt: LearntRule, priority: float) -> str:
    value = float(f"{priority + learnt.learner.offset:.15g}")
    number = in_full(value)
    if learnt.priority is not None:
        return number
    if float(f"{value:.3g}") == value:
        number = rounded(value)
    if not np.ptp(learnt.learner.stakes.cost):
        return number
    return f"{number} times the row's cost" if priority else "the row's cost"


def _of_leaf(conditions: tuple[Condition, ...], chance: float, labels: Labels) -> str:
    by_lot = f"Treat {share_text(chance)} by lot"
    if not conditions:
        return {0.0: "Treat nobody.", 1.0: "Treat everyone."}.get(chance, f"{by_lot}.")
    action = {0.0: "Do not treat", 1.0: "Treat"}.get(chance, by_lot)
    return f"{action} if {', and '.join(_worded(part, labels) for part in conditions)}."


def _worded(condition: Condition, labels: Labels) -> str:
    name = labels.of(condition.column)
    if not condition.values:
        return f"{name} is {'missing' if condition.or_missing else 'not missing'}"
    values = [labels.level(condition.column, value) for value in condition.values]
    if any(isinstance(value, str) for value in condition.values) and any(
        map(_AMBIGUOUS.search, values)
    ):
        values = [f"“{value}”" for value in values]
    if condition.relation == "not among":
        text = f"not {values[0]}" if len(values) == 1 else f"none of {listed(values)}"
    elif condition.relation == "among":
        text = listed(values, "or")
    else:
        text = f"{condition.relation} {values[0]}"
    return f"{name} is {'missing or ' if condition.or_missing else ''}{text}"
