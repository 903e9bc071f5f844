"""Forest plots: of the effects in groups, and of the differences between arms."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dowhy_amw.diagnostics.plots.style import BLUE, GREY, ORANGE, axes, label_rows, shortened
from dowhy_amw.diagnostics.tables.subgroups import Subgroups
from dowhy_amw.diagnostics.text.wording import outcome_name
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.formatting import p_text, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def forest_height(variables: Sequence[Subgroups]) -> float:
    """Return the inches that the plot needs."""
    return 1.5 + 0.25 * sum(len(variable.effects) + 1 for variable in variables)


def forest_plot(variables: Sequence[Subgroups], findings: Findings, ax: "Axes | None") -> "Axes":
    """Draw each group's effect. Several variables each get a heading, with their test."""
    has_headings = len(variables) > 1
    table = pd.concat([_rows(variable, findings, has_headings) for variable in variables])[::-1]
    position = np.arange(len(table))
    is_group = table.estimate.notna().to_numpy()
    groups = table[is_group]

    ax = axes(ax, forest_height(variables))
    ax.axvline(0, color=GREY, linewidth=0.8, zorder=0)
    ax.axvline(findings.estimate, color=ORANGE, linestyle="--", linewidth=1, label="Overall effect")
    ax.hlines(position[is_group], groups.conf_low, groups.conf_high, colors=BLUE)
    ax.scatter(groups.estimate, position[is_group], color=BLUE, zorder=3)
    label_rows(ax, table.name)
    ax.tick_params(axis="y", length=0)
    for label, is_plain in zip(ax.get_yticklabels(), is_group, strict=True):
        label.set_fontweight("normal" if is_plain else "bold")
    notes = ax.secondary_yaxis("right")
    notes.set_yticks(position, table.note.tolist(), size=8)
    notes.tick_params(length=0)
    notes.set_ylabel("Treated / control rows", size=8)

    record = findings.record
    if not has_headings:
        ax.set_ylabel(shortened(findings.labels.of(variables[0].column)), parse_math=False)
    effect = f"{shortened(record.estimand.treatment)} on {shortened(outcome_name(record.estimand))}"
    level = percent(record.inferred.level)
    ax.set_xlabel(f"Effect of {effect},\nwith {level} intervals", parse_math=False)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0)
    return ax


def _rows(variable: Subgroups, findings: Findings, has_heading: bool) -> pd.DataFrame:
    table = variable.effects.table(None)
    sizes = zip(table.num_treated, table.num_control, strict=True)
    table["note"] = [f"{treated:,} / {control:,}" for treated, control in sizes]
    table = variable.named(table, findings.labels)
    if not has_heading:
        return table
    p_value = variable.p_value_if_any
    test = "" if p_value is None else f"Interaction: {p_text(p_value)}"
    heading = pd.DataFrame({"name": [findings.labels.of(variable.column)], "note": test})
    return pd.concat([heading, table])


def contrast_height(count: int) -> float:
    """Return the inches that so many contrasts need."""
    return 1.5 + 0.35 * count


def contrast_plot(
    table: pd.DataFrame, names: Sequence[str], findings: Findings, ax: "Axes | None"
) -> "Axes":
    """Draw some differences between arms, with both kinds of interval."""
    ax = axes(ax, contrast_height(len(table)))
    position = np.arange(len(table))[::-1]
    level = percent(findings.record.inferred.level)
    ax.axvline(0, color=GREY, linewidth=0.8, zorder=0)
    for_all = table.simultaneous_low, table.simultaneous_high
    for_each = table.conf_low, table.conf_high
    ax.hlines(position, *for_all, color=BLUE, linewidth=1, label=f"{level} for all at once")
    ax.hlines(position, *for_each, color=BLUE, linewidth=5, alpha=0.4, label=f"{level} for each")
    ax.scatter(table.estimate, position, color="black", s=16, zorder=3)
    label_rows(ax, pd.Series(names[::-1]))
    estimand = findings.record.estimand
    effect = f"{shortened(estimand.treatment)} on {shortened(outcome_name(estimand))}"
    ax.set_xlabel(f"Effect of {effect}", parse_math=False)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
    return ax
