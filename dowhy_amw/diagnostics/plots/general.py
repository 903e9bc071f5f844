"""The plots. Each draws on the axes that it is given, or on new ones, and returns them."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.balance.moments import WeightedRows
from dowhy_amw.core.bias.confounding import strength
from dowhy_amw.core.models.scores import finite_logits, without_separation
from dowhy_amw.core.sample import ARM_NAMES, SIGNS
from dowhy_amw.diagnostics.plots.style import (
    ARM_COLOURS,
    BLUE,
    GREY,
    ORANGE,
    RED,
    axes,
    label_rows,
    shortened,
)
from dowhy_amw.diagnostics.sensitivity import Sensitivity
from dowhy_amw.diagnostics.tables.balance import stages
from dowhy_amw.diagnostics.tables.propensity import propensity
from dowhy_amw.diagnostics.text.wording import outcome_name
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.formatting import percent
from dowhy_amw.inputs.options.arguments import check_choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NUM_BINS = 40


def overlap_plot(fit: Fit, scale: str, ax: "Axes | None") -> "Axes":
    """Draw the treated's scores upwards and the controls' downwards, as shares of each arm."""
    check_choice("scale", scale, ["logit", "probability"])
    from matplotlib.ticker import FuncFormatter

    ax = axes(ax)
    score = _drawable_logits(fit, ax) if scale == "logit" else propensity(fit)
    score = score.round(9)
    edges = np.histogram_bin_edges(score[fit.given.rows], _NUM_BINS)
    before, after = stages(fit, fit.subgroup)

    def shares(side: WeightedRows) -> Floats:
        return np.histogram(score[side.rows], edges, weights=side.weights / side.weights.sum())[0]

    for arm, colour in ARM_COLOURS.items():
        name = ARM_NAMES[arm].capitalize()
        was, now = SIGNS[arm] * shares(before[arm]), SIGNS[arm] * shares(after[arm])
        ax.stairs(was, edges, fill=True, color=colour, alpha=0.3, label=f"{name}, before")
        ax.stairs(now, edges, color=colour, linewidth=1.5, label=f"{name}, after")
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.margins(y=0.15)
    ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{abs(100 * share):g}%"))
    ax.set_xlabel("Logit of the propensity score" if scale == "logit" else "Propensity score")
    ax.set_ylabel("Share of the arm")
    ax.legend(frameon=False)
    return ax


def _drawable_logits(fit: Fit, ax: "Axes") -> Floats:
    """Return each row's logit. Scores of 0 and 1 are moved to the edges, with a note there."""
    logit = finite_logits(fit.matched.untrimmed_logits)[0]
    bounded = without_separation(logit)
    for side, x, moved in (("left", 0.01, logit < bounded), ("right", 0.99, logit > bounded)):
        if moved.any():
            text = f"{moved.sum()} rows with a score of {round(x)}\nare piled at this edge"
            ax.text(x, 0.02, text, ha=side, fontsize=8, transform=ax.transAxes)
    of_study = np.zeros(len(fit.study.index))
    of_study[fit.given.rows] = bounded
    return of_study


def outcomes_plot(table: pd.DataFrame, ax: "Axes | None") -> "Axes":
    """Draw the frame from `AMWResults.tidy`."""
    ax = axes(ax)
    visits = np.arange(len(table))
    level = percent(table.confidence_level.iloc[0])
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.vlines(
        visits,
        table.simultaneous_low,
        table.simultaneous_high,
        color=BLUE,
        linewidth=1,
        label=f"{level} for all at once",
    )
    ax.vlines(
        visits,
        table.conf_low,
        table.conf_high,
        color=BLUE,
        linewidth=5,
        alpha=0.4,
        label=f"{level} for each",
    )
    ax.plot(visits, table.estimate, "o-", color="black", ms=4, linewidth=1)
    names = [shortened(name) for name in table.outcome]
    slant: dict[str, Any] = {"rotation": 40, "ha": "right"} if sum(map(len, names)) > 50 else {}
    ax.set_xticks(visits, names, parse_math=False, **slant)
    ax.set_xlim(-0.5, len(table) - 0.5)
    ax.set_ylabel(f"Effect of {shortened(table.treatment.iloc[0])}", parse_math=False)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
    return ax


def ranking_plot(table: pd.DataFrame, findings: Findings, ax: "Axes | None") -> "Axes":
    """Draw the frame from `Heterogeneity.tidy`."""
    ax = axes(ax)
    ranks = table.group
    record = findings.record
    level = percent(record.inferred.level)
    ax.axhline(findings.estimate, color=GREY, linestyle="--", linewidth=1, label="Overall effect")
    ax.plot(ranks, table.predicted, "D-", color=ORANGE, ms=5, linewidth=1, label="Predicted")
    ax.vlines(ranks, table.conf_low, table.conf_high, colors=BLUE)
    ax.plot(ranks, table.estimate, "o", color=BLUE, label=f"Estimated, with {level} interval")
    ax.set_xticks(ranks)
    ax.set_xlabel("Group, from the lowest predicted effect to the highest")
    ax.set_ylabel(f"Effect on {shortened(outcome_name(record.estimand))}", parse_math=False)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0)
    return ax


def k_plot(selection: pd.DataFrame | None, chosen: int, ax: "Axes | None") -> "Axes":
    """Draw each candidate's estimated error."""
    if selection is None:
        raise ValueError('K was not cross-validated, so it has no curve. Estimate with k="cv".')
    from matplotlib.ticker import LogFormatter

    ax = axes(ax)
    ax.plot(selection.k, selection.mse, "o-", color="black", ms=4, label="MSE")
    ax.plot(selection.k, selection.variance, "--", color=BLUE, label="Variance")
    ax.plot(selection.k, selection.squared_bias, "-.", color=ORANGE, label="Squared bias")
    ax.axvline(chosen, color=RED, linewidth=1, label=f"Chosen: K = {chosen}")
    ax.set(xscale="log", xlabel="Matches per row (K)", ylabel="Estimated error", ylim=(0, None))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2.5, 0.5)))
    ax.legend(frameon=False)
    return ax


def sensitivity_plot(sensitivity: Sensitivity, ax: "Axes | None") -> "Axes":
    """Draw contours of the bound that moves towards zero."""
    marks, value = sensitivity.benchmarks, sensitivity.robustness_value
    ax = axes(ax, 5.2 + 0.2 * len(marks))
    tops = (
        min(most, max(0.05, 2 * value, 1.25 * marks[column].to_numpy().max(initial=0.0)))
        for column, most in (("treatment_share", 0.99), ("outcome_share", 1.0))
    )
    across, up = np.meshgrid(*(top * np.linspace(0, 1, 201) ** 2 for top in tops))
    side = "Lower" if sensitivity.estimate >= 0 else "Upper"
    bound = sensitivity.estimate + (-1 if side == "Lower" else 1) * sensitivity._scale * strength(
        up, across
    )
    if np.ptp(bound) > 0:
        from matplotlib.ticker import MaxNLocator

        levels = np.array(MaxNLocator(8).tick_values(*np.quantile(bound, [0.005, 0.995])))
        others = levels[np.abs(levels) > 1e-9 * np.ptp(levels)]
        # A contour near the estimate hugs the axes, where its label has no room.
        others = others[np.abs(others - sensitivity.estimate) > 0.05 * np.ptp(bound)]
        lines = ax.contour(across, up, bound, others, colors=GREY, linewidths=0.8)
        ax.clabel(lines, fmt="%g", fontsize=8)
    if bound.min() < 0 < bound.max():
        ax.clabel(ax.contour(across, up, bound, [0], colors=RED), fmt="%g")
    ax.plot(value, value, "o", color=RED, label=f"Robustness value, {value:.1%}")
    for row, marker in zip(marks.itertuples(), "D^sv<>PX" * len(marks), strict=False):
        position = row.treatment_share, row.outcome_share
        label = f"As strong as {shortened(row.Index)}"
        if not all(position):
            label += " (too weak to measure)"
        ax.plot(*position, marker, clip_on=False, zorder=3, label=label)
    ax.set(
        xlabel="Share of the treatment that the confounder explains",
        ylabel="Share of the outcome that it explains",
        title=f"{side} bound on the effect",
    )
    for text in ax.legend(loc="upper left", bbox_to_anchor=(0, -0.13), frameon=False).get_texts():
        text.set_parse_math(False)
    return ax


def method_names(table: pd.DataFrame) -> pd.Series:
    """Name the rows of a table from `compare`."""
    return table.arm.map(str) + ": " + table.method.map(str) if "arm" in table else table.method


def plot_comparison(table: pd.DataFrame, ax: "Axes | None" = None) -> "Axes":
    """Draw the frame from `compare` as a forest plot.

    Parameters
    ----------
    table : DataFrame
        As `compare` returns it, or some of its rows. A method that failed is marked so.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes
    """
    table, rows = table.iloc[::-1], np.arange(len(table))
    ax = axes(ax, 1.2 + 0.3 * len(table))
    colours = [BLUE if str(name).startswith("AMW") else GREY for name in table.method]
    ax.axvline(0, color=GREY, linewidth=0.8, zorder=0)
    ax.hlines(rows, table.conf_low, table.conf_high, colors=colours)
    ax.scatter(table.estimate, rows, color=colours, zorder=3)
    for row in rows[table.estimate.isna().to_numpy()]:
        ax.text(0.01, row, "failed", color=RED, va="center", transform=ax.get_yaxis_transform())
    label_rows(ax, method_names(table))
    ax.set_xlabel("Estimate and confidence interval")
    return ax
