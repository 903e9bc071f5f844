"""The section on the effects in the groups of one or more variables, as a journal prints them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dowhy_amw.diagnostics.plots.forest import forest_height, forest_plot
from dowhy_amw.diagnostics.tables.risks import has_risks
from dowhy_amw.diagnostics.tables.subgroups import Subgroups
from dowhy_amw.diagnostics.text.wording import FROM_RANKING, risk_or_measure
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.formatting import listed, p_text, percent, rounded, span
from dowhy_amw.report.elements import PageTable, Picture, Section, Text


def by_group(variables: Sequence[Subgroups], findings: Findings) -> Section:
    """Return one table and one forest plot for some variables of a result."""
    arms = [variable.effects.arms(None) for variable in variables]
    has_events = "events_treated" in arms[0]
    has_ratio = has_risks(findings) or all(table.ratio.notna().all() for table in arms)
    error = findings.effect().std_error()
    rows = []
    for variable, table in zip(variables, arms, strict=True):
        p_value = variable.p_value_if_any
        test = "" if p_value is None else f" (test of interaction: {p_text(p_value)})"
        rows.append([f"{findings.labels.of(variable.column)}{test}"])
        groups = variable.named(table, findings.labels).itertuples()
        effects = variable.named(variable.effects.table(None), findings.labels).itertuples()
        for group, effect in zip(groups, effects, strict=True):
            rows.append([group.name, *_cells(group, effect, error, has_events, has_ratio)])

    interval = f"({percent(findings.level())} interval)"
    estimates = [f"Difference {interval}", *[f"Ratio {interval}"] * has_ratio]
    header = ["", *["Treated", "Control"] * 2, *estimates]
    what = "Adjusted risk" if has_risks(findings) else "Adjusted mean"
    over = [
        ("", 1),
        ("Events / rows" if has_events else "Rows", 2),
        (what, 2),
        ("", len(estimates)),
    ]
    text = (
        f"Each row gives the effect on {risk_or_measure(findings.record.estimand)} within one "
        "group. Judge a difference between groups by the test of interaction, and not by whether "
        "their intervals hold zero. That test compares differences, and is not corrected for the "
        "number of variables."
    )
    if any(variable.is_from_ranking for variable in variables):
        text += f" {FROM_RANKING}"
    picture = Picture.of(
        lambda ax: forest_plot(variables, findings, ax),
        forest_height(variables),
        "The effect in each group",
    )
    names = listed(findings.labels.of(variable.column) for variable in variables)
    title = f"Effects by {names}" if len(variables) == 1 else "Subgroups"
    return Section(title, [Text(text), PageTable(header, rows, over=over), picture])


def _cells(
    group: Any, effect: Any, error: float, has_events: bool, has_ratio: bool
) -> Iterator[str]:
    for arm in ("treated", "control"):
        events = f"{getattr(group, f'events_{arm}'):,} / " if has_events else ""
        yield f"{events}{getattr(group, f'num_{arm}'):,}"
    yield rounded(group.treated, error)
    yield rounded(group.control, error)
    yield _with_interval(effect.estimate, effect.conf_low, effect.conf_high, error)
    if has_ratio:
        # Ratios are written to two decimals.
        yield _with_interval(group.ratio, group.conf_low, group.conf_high, 0.1)


def _with_interval(estimate: float, low: float, high: float, error: float) -> str:
    if np.isnan(estimate):
        return "none"
    interval = "no interval" if np.isnan(low) else span((low, high), error)
    return f"{rounded(estimate, error)} ({interval})"
