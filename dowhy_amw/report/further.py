"""The sections on ranked groups, on whom to treat and on other estimators."""

import numpy as np
import pandas as pd

from dowhy_amw.diagnostics.plots.gains import gain_plot
from dowhy_amw.diagnostics.plots.general import method_names, plot_comparison, ranking_plot
from dowhy_amw.diagnostics.text.rule import quoted_arms
from dowhy_amw.diagnostics.text.targeting import (
    Rivals,
    caveats,
    ranking_sentence,
    rule_sentences,
    verdict,
    what_is_gained,
)
from dowhy_amw.diagnostics.text.wording import heterogeneity_text
from dowhy_amw.effects.ranking import Ranking
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.formatting import percent, rounded, span
from dowhy_amw.labels import Labels
from dowhy_amw.report.elements import Element, PageTable, Picture, Section, Text
from dowhy_amw.targeting.learnt import LearntRule


def by_prediction(ranking: Ranking, findings: Findings) -> Section:
    """Return the section on whether the effect differs."""
    table = ranking.table
    drivers = ranking.drivers.assign(covariate=ranking.drivers.covariate.map(findings.labels.of))
    text = (
        "The rows were ranked by their predicted effect, from models that had not seen their "
        "outcomes. If the effect differs as predicted, the estimates rise from left to right."
    )
    picture = Picture.of(
        lambda ax: ranking_plot(table, findings, ax), 3.8, "The effect in ranked groups"
    )
    finding = Text(heterogeneity_text(ranking.p_value, lambda: (table, drivers)))
    return Section(
        "Does the effect differ?",
        [finding, Text(text), picture, _estimates(table, "group", findings.level())],
    )


def comparison(table: pd.DataFrame) -> Section:
    """Return the section on a table from `compare`."""
    text = (
        "These methods estimate the same effect from the same rows. Where they disagree, the "
        "answer depends on the models. Agreement does not show that all confounders were measured."
    )
    picture = Picture.of(
        lambda ax: plot_comparison(table, ax), 1.2 + 0.3 * len(table), "Each method's estimate"
    )
    notes = table.error.where(table.error != "", table.note)
    shown = _estimates(table.assign(method=method_names(table)), "method", None)
    rows = [[*row, note] for row, note in zip(shown.rows, notes, strict=True)]
    return Section(
        "Other estimators", [Text(text), picture, PageTable([*shown.header, "Note"], rows, True)]
    )


def _estimates(table: pd.DataFrame, name: str, level: float | None) -> PageTable:
    error = float(np.nan_to_num(table.std_error.median()))
    rows = [
        [
            str(label),
            "none" if np.isnan(row.estimate) else rounded(row.estimate, error),
            "none" if np.isnan(row.conf_low) else span((row.conf_low, row.conf_high), error),
        ]
        for label, row in zip(table[name], table.itertuples(), strict=True)
    ]
    interval = "Interval" if level is None else f"{percent(level)} interval"
    return PageTable([name.capitalize(), "Effect", interval], rows)


def whom_to_treat(learnt: LearntRule, labels: Labels) -> Section:
    """Give the verdict, the rule, its gains and the curve."""
    table = learnt.table()
    error = table.std_error.max()
    rivals = Rivals.of(learnt, labels)
    of_arms = [rivals.single.capitalize()]
    if learnt.has_several_arms:
        of_arms = [f"Giving everyone {name}" for name in quoted_arms(learnt, labels)[1:]]
    differences = [f"The rule, over {rivals.single}", "The rule, over random allocation"]
    names = ["The rule", *of_arms, rivals.lot.capitalize(), *differences]
    rows = [
        [name, rounded(row.estimate, error), span((row.conf_low, row.conf_high), error)]
        for name, row in zip(names, table.itertuples(), strict=True)
    ]
    meaning = (
        f"A gain is {what_is_gained(learnt, labels)}. It is averaged over the whole target "
        f"population, and measured against {rivals.control}."
    )
    reading = (
        "The curve shows what each budget would gain if it were spent in the order of the "
        f"ranking. {ranking_sentence(learnt)}"
    )
    elements: list[Element] = [
        Text(verdict(learnt, labels), "answer"),
        *map(Text, rule_sentences(learnt, labels)),
        PageTable(["", "Gain", f"{percent(learnt.level)} interval"], rows),
        Text(" ".join([meaning, *caveats(learnt)]), "note"),
        Text(reading),
        Picture.of(lambda ax: gain_plot(learnt, labels, ax), 4.4, "The gain at each budget"),
    ]
    return Section("Whom to give what" if learnt.has_several_arms else "Whom to treat", elements)
