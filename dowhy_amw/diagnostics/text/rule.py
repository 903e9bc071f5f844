"""What a learnt rule tells its user to do, in words."""

import re

import numpy as np
import pandas as pd

from dowhy_amw.diagnostics.text.wording import risk_or_measure
from dowhy_amw.estimation.record import arm_names
from dowhy_amw.formatting import in_full, listed, rounded, share_text
from dowhy_amw.labels import AS_NAMED, Labels
from dowhy_amw.targeting.learnt import Leaf, LearntRule
from dowhy_amw.targeting.questions import Condition
from dowhy_amw.targeting.tree import Path

# Without quotes, such a label would read as a part of the sentence.
_AMBIGUOUS = re.compile(r"[,;]|\b(or|and)\b|^(not|none of|missing)\b|^\s|\s$|\s\s")


def quoted_arms(learnt: LearntRule, labels: Labels) -> list[str]:
    """Name the control and each arm, so that a label such as "none" reads as one."""
    return [f"“{name}”" for name in arm_names(learnt.estimand.treatment, learnt.arm_values, labels)]


def instructions(learnt: LearntRule, labels: Labels) -> list[str]:
    """Return the sentences from which a person could apply the rule."""
    if learnt.leaves is not None:
        return _of_tree(learnt, learnt.leaves, labels)
    cutoff = learnt.decider.cutoff
    if np.isinf(cutoff.value):
        return [_of_leaf(learnt, [Leaf((), int(cutoff.value < 0), 1.0, 1.0)], labels)]
    if learnt.has_several_arms:
        return _of_several_arms(learnt, labels)
    ranked = _ranked(learnt, labels)
    sentences = [f"Treat if {ranked} is {_passes(learnt)}."]
    if learnt.decider.lottery is not None:
        sentences.append(
            f"Treat {share_text(cutoff.chance)} at random if {ranked} is {_tie(learnt)}."
        )
    return sentences


def leaf_table(learnt: LearntRule, leaves: list[Leaf]) -> pd.DataFrame:
    """Return the table that `Targeting.leaves` describes."""
    rows = []
    for leaf in leaves:
        by_lot = f", for {share_text(leaf.chance)} at random" if leaf.chance < 1 else ""
        conditions = (_conditions(leaf.path, AS_NAMED) or "all rows") + by_lot
        rows.append((conditions, learnt.arm_values[leaf.arm], leaf.share))
    return pd.DataFrame(rows, columns=["conditions", "arm", "share"])


def _of_tree(learnt: LearntRule, leaves: list[Leaf], labels: Labels) -> list[str]:
    by_path: dict[Path, list[Leaf]] = {}
    for leaf in leaves:
        by_path.setdefault(leaf.path, []).append(leaf)

    def place(parts: list[Leaf]) -> tuple[bool, int, float]:
        return not parts[0].arm, parts[0].arm, -parts[0].chance

    return [_of_leaf(learnt, parts, labels) for parts in sorted(by_path.values(), key=place)]


def _of_leaf(learnt: LearntRule, parts: list[Leaf], labels: Labels) -> str:
    """Word one leaf, whose ``parts`` are any lot's winners and losers."""
    first, *losers = parts
    if learnt.has_several_arms:
        names = quoted_arms(learnt, labels)
        action = f"Give {names[first.arm]}" + ("" if first.path or losers else " to everyone")
        for loser in losers:
            action += f" to {share_text(first.chance)} at random and {names[loser.arm]} to the rest"
    elif losers:
        action = f"Treat {share_text(first.chance)} at random"
    elif first.path:
        action = "Treat" if first.arm else "Do not treat"
    else:
        action = "Treat everyone" if first.arm else "Treat nobody"
    return f"{action} if {_conditions(first.path, labels)}." if first.path else f"{action}."


def _of_several_arms(learnt: LearntRule, labels: Labels) -> list[str]:
    cutoff, control = learnt.decider.cutoff, quoted_arms(learnt, labels)[0]
    ranked, passes = _ranked(learnt, labels), _passes(learnt)
    if learnt.asked.cost_varies:
        upper = cutoff.value + cutoff.tolerance
        charged = f"{_number(learnt, upper)} times its cost" if upper else "its cost"
        ranked, passes = f"{ranked} less {charged}", "over zero"
    sentences = [
        f"Give each row the arm for which {ranked} is largest, if that is {passes}. Otherwise "
        f"give {control}."
    ]
    if learnt.decider.lottery is not None:
        sentences.append(
            f"Of the rows that just miss a dearer arm, {share_text(cutoff.chance)} get it "
            "at random."
        )
    return sentences


def _ranked(learnt: LearntRule, labels: Labels) -> str:
    asked = learnt.asked
    if asked.has_priority:
        column = asked.priority_column
        return "the priority" if column is None else labels.of(column)
    change = "rise" if asked.sign > 0 else "fall"
    return f"the predicted {change} in {risk_or_measure(learnt.estimand.named(labels))}"


def _passes(learnt: LearntRule) -> str:
    cutoff = learnt.decider.cutoff
    threshold = _threshold(learnt, cutoff.value + cutoff.tolerance)
    return f"{'at least' if cutoff.chance == 1 else 'over'} {threshold}"


def _tie(learnt: LearntRule) -> str:
    cutoff = learnt.decider.cutoff
    low, high = (_threshold(learnt, cutoff.value + side * cutoff.tolerance) for side in (-1, 1))
    return high if low == high else f"from {low} to {high}"


def _threshold(learnt: LearntRule, priority: float) -> str:
    number = _number(learnt, priority)
    if learnt.asked.has_priority or not learnt.asked.cost_varies:
        return number
    return f"{number} times the row's cost" if priority else "the row's cost"


def _number(learnt: LearntRule, priority: float) -> str:
    value = float(f"{priority + learnt.asked.offset:.15g}")
    is_round = not learnt.asked.has_priority and float(f"{value:.3g}") == value
    return rounded(value) if is_round else in_full(value)


def _conditions(path: Path, labels: Labels) -> str:
    parts = (question.if_yes if is_yes else question.if_no for question, is_yes in path)
    return ", and ".join(_worded(part, labels) for part in parts)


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
