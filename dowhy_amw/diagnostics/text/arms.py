"""Several arms, in words."""

import pandas as pd

from dowhy_amw.diagnostics.tables.arms import contrast_table, mean_table
from dowhy_amw.diagnostics.text.labelled import Line, Summary
from dowhy_amw.diagnostics.text.summary import summarise
from dowhy_amw.diagnostics.text.wording import contrast, title
from dowhy_amw.estimation.arms import Arms
from dowhy_amw.estimation.record import arm_names, record_of
from dowhy_amw.formatting import p_text, percent, rounded, span
from dowhy_amw.labels import AS_NAMED, Labels


def names_of(arms: Arms, labels: Labels = AS_NAMED) -> list[str]:
    """Name the control, and each arm."""
    return arm_names(arms.fit.study.treatment.name, arms.values, labels)


def pair_names(arms: Arms, labels: Labels = AS_NAMED) -> list[str]:
    """Name each row of `contrast_table`."""
    names = names_of(arms, labels)
    pairs, _ = arms.pairs()
    return [f"{names[arm]} against {names[versus]}" for arm, versus in pairs]


def difference_sentence(arms: Arms) -> str:
    """Give the test that no arms differ."""
    p_value = arms.p_value()
    if p_value < 1 - arms.level():
        return f"The arms differ ({p_text(p_value)})."
    return f"There is no evidence that the arms differ ({p_text(p_value)})."


def summarise_arms(arms: Arms) -> Summary:
    """Return what `ArmResults.summary` describes."""
    parts = [_overview(arms)]
    for analysis in arms.analyses:
        estimand = record_of(analysis.fit).estimand
        parts.append(summarise(analysis, heading=title(estimand, contrast(estimand))))
    return Summary.joined(parts)


def _overview(arms: Arms) -> Summary:
    means = [
        f"{name}: {_with_interval(row)}"
        for name, (_, row) in zip(names_of(arms), mean_table(arms).iterrows(), strict=True)
    ]
    contrasts = [
        f"{name}: {_with_interval(row)}, or for all at once "
        f"{span((row.simultaneous_low, row.simultaneous_high), row.std_error)}"
        for name, (_, row) in zip(pair_names(arms), contrast_table(arms).iterrows(), strict=True)
    ]
    lines = [
        *_under("Means", means),
        *_under("Differences", contrasts),
        ("Test", difference_sentence(arms)),
        ("Notes", f"The intervals are at {percent(arms.level())}. Each arm's details follow."),
    ]
    return Summary.of(title(record_of(arms.fit).estimand), lines)


def _with_interval(row: pd.Series) -> str:
    error = row.std_error
    return f"{rounded(row.estimate, error)} ({span((row.conf_low, row.conf_high), error)})"


def _under(label: str, texts: list[str]) -> list[Line]:
    return [("" if position else label, text) for position, text in enumerate(texts)]
