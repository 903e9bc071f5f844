"""The sections that a user adds, each with a sentence on how to read it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.diagnostics.plots.general import groups_plot, plot_comparison, ranking_plot
from dowhy_amw.diagnostics.text.wording import heterogeneity_text
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.formatting import p_text, percent, rounded, span
from dowhy_amw.labels import Labels
from dowhy_amw.report.blocks import Picture, Section, Table, Text
from dowhy_amw.report.refutations import refutation_section


def further_sections(add: Any, labels: Labels, estimates: list[float]) -> Iterator[Section]:
    """Yield a section for each further finding, and one for the refutations of ``estimates``."""
    refutations = []
    for finding in _flattened(add):
        if hasattr(finding, "refutation_type"):
            refutations.append(finding)
        elif hasattr(finding, "_section"):
            yield finding._section(labels)
        elif isinstance(finding, pd.DataFrame) and {"method", "estimate", "error"} <= {*finding}:
            yield _comparison(finding)
        elif hasattr(figure := getattr(finding, "figure", finding), "savefig"):
            title = figure.get_suptitle() or next((ax.get_title() for ax in figure.axes), "")
            note = Text(
                "The analyst added this figure. It is not computed from this report.", "note"
            )
            yield Section(
                title or "Figure", [Picture.of_figure(figure, title or "A further figure"), note]
            )
        else:
            raise ValueError(
                "add takes effects_by(), heterogeneity(), a table from compare, DoWhy's "
                f"refutations and matplotlib figures; got a {type(finding).__name__}."
            )
    if refutations:
        yield refutation_section(refutations, estimates)


def _flattened(add: Any) -> list[Any]:
    if isinstance(add, list | tuple):
        return [finding for item in add for finding in _flattened(item)]
    return [] if add is None else [add]


def by_group(
    table: pd.DataFrame, p_value: float | None, column: object, findings: Findings
) -> Section:
    """Return the section on the effects in a column's groups."""
    test = (
        "" if p_value is None else f" The test of one effect in all groups gives {p_text(p_value)}."
    )
    text = (
        "Each row is the effect within one group. Judge a difference between groups by the test, "
        f"and not by whether their intervals hold zero.{test}"
    )
    picture = Picture.of(
        lambda ax: groups_plot(table, column, findings, ax),
        1.5 + 0.3 * len(table),
        "The effect in each group",
    )
    return Section(
        f"Effects by {column}", [Text(text), picture, _estimates(table, "group", findings.level())]
    )


def by_prediction(
    table: pd.DataFrame, p_value: float, drivers: pd.DataFrame, findings: Findings
) -> Section:
    """Return the section on whether the effect differs."""
    text = (
        "The rows were ranked by their predicted effect, from models that had not seen their "
        "outcomes. If the effect differs as predicted, the estimates rise from left to right."
    )
    picture = Picture.of(
        lambda ax: ranking_plot(table, findings, ax), 3.8, "The effect in ranked groups"
    )
    finding = Text(heterogeneity_text(p_value, lambda: (table, drivers)))
    return Section(
        "Does the effect differ?",
        [finding, Text(text), picture, _estimates(table, "group", findings.level())],
    )


def _comparison(table: pd.DataFrame) -> Section:
    text = (
        "These methods estimate the same effect from the same rows. Where they disagree, the "
        "answer depends on the models. Agreement does not show that all confounders were measured."
    )
    picture = Picture.of(
        lambda ax: plot_comparison(table, ax), 1.2 + 0.3 * len(table), "Each method's estimate"
    )
    notes = table.error.where(table.error != "", table.get("note", ""))
    shown = _estimates(table, "method", None)
    rows = [[*row, note] for row, note in zip(shown.rows, notes, strict=True)]
    return Section(
        "Other estimators", [Text(text), picture, Table([*shown.header, "Note"], rows, True)]
    )


def _estimates(table: pd.DataFrame, name: str, level: float | None) -> Table:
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
    return Table([name.capitalize(), "Effect", interval], rows)
