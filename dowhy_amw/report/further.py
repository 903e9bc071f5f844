"""The sections on ranked groups and on other estimators, each with how to read it."""

import numpy as np
import pandas as pd

from dowhy_amw.diagnostics.plots.general import plot_comparison, ranking_plot
from dowhy_amw.diagnostics.text.wording import heterogeneity_text
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.formatting import percent, rounded, span
from dowhy_amw.report.blocks import Picture, Section, Table, Text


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
