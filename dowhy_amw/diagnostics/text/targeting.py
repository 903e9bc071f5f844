"""A learnt rule and its value, in words."""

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
    significant,
    span,
)
from dowhy_amw.labels import Labels
from dowhy_amw.targeting.learnt import LearntRule
from dowhy_amw.targeting.policy_value import share_treated
from dowhy_amw.targeting.questions import Condition

_MOST_LABELS = 30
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
        return "There is nothing to gain: the rule treats nobody."
    if learnt.is_treated.all():
        return "There is nothing to gain by targeting: the rule treats everyone."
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
    reach = f"The rule treats {share_text(share)} of {population(estimand)}"
    budget = learnt.learner.budget
    if budget is not None:
        whole = "their total cost" if learnt.learner.stakes.spends_cost else "them"
        reach += f", within a budget of {share_text(budget)} of {whole}"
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


def ranking_sentence(learnt: LearntRule) -> str:
    """Give the test of the ranking."""
    p_value = learnt.p_value()
    what = "the predicted effect" if learnt.priority is None else "the priority"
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
    if share := learnt.share_extrapolated:
        yield (
            f"Of the rows that the rule treats, {share_text(share)} have almost no similar rows in "
            "the other arm, so their effect is extrapolated."
        )
    elif learnt.is_treated.any():
        yield "Every row that the rule treats has similar rows in the other arm."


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
    chances = rule.chances
    if chances.min() == chances.max():
        return [_of_leaf((), chances[0], findings.labels)]
    chance = rule.cutoff.chance
    relation = "is at least" if chance == 1 else "is over"
    sentences = [f"Treat if {_ranked(learnt, findings, relation)}."] if chances.max() == 1 else []
    if 0 < chance < 1 and (not sentences or np.count_nonzero(chances == chance) > 1):
        sentences.append(f"Treat {share_text(chance)} by lot if {_ranked(learnt, findings, 'is')}.")
    return sentences


def _ranked(learnt: LearntRule, findings: Findings, relation: str) -> str:
    value = learnt.rule.cutoff.value
    if (priority := learnt.priority) is not None:
        name = "the priority" if priority.column is None else findings.labels.of(priority.column)
        return f"{name} {relation} {significant(value, 6)}"
    stakes = learnt.learner.stakes
    change = "rise" if stakes.sign > 0 else "fall"
    predicted = f"the predicted {change} in {risk_or_measure(findings.record.estimand)} {relation}"
    if stakes.cost.min() == stakes.cost.max():
        return f"{predicted} {rounded(value + stakes.cost[0])}"
    return f"{predicted} {f'{rounded(1 + value)} times ' if value else ''}the row's cost"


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
    values = [labels.level(condition.column, value) for value in condition.values[:_MOST_LABELS]]
    if rest := len(condition.values) - len(values):
        values.append(f"{rest} more labels")
    if condition.relation == "not among":
        text = f"not {values[0]}" if len(values) == 1 else f"none of {listed(values)}"
    elif condition.relation == "among":
        text = listed(values, "or")
    else:
        text = f"{condition.relation} {values[0]}"
    return f"{name} is {'missing or ' if condition.or_missing else ''}{text}"
