"""The plots. Each draws on the axes that it is given, or on new ones, and returns them."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dowhy_amw.core.confounding import strength
from dowhy_amw.core.models import finite_logits
from dowhy_amw.core.sample import ARM_NAMES, CONTROL, TREATED
from dowhy_amw.diagnostics.sensitivity import Sensitivity
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.inputs.options import check_choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BLUE, _ORANGE, _GREY, _RED = "#0072B2", "#E69F00", "#777777", "#D55E00"
_BALANCED = 0.1
_LONGEST_LABEL = 40
_INCHES_PER_ROW = 0.17
_NUM_BINS = 40


def love_plot(balance: pd.DataFrame, ax: "Axes | None") -> "Axes":
    """Draw a balance table, with the worst imbalance before matching at the top."""
    if balance.empty:
        raise ValueError("There are no covariates, so there is no balance to plot.")
    table = balance.iloc[np.argsort(balance.smd_before.abs().to_numpy(), kind="stable")]
    ax, rows = _axes(ax, max(3.0, 1.2 + _INCHES_PER_ROW * len(table))), np.arange(len(table))
    ax.axvspan(-_BALANCED, _BALANCED, color="0.93", zorder=0)
    ax.axvline(0, color=_GREY, linewidth=0.8)
    ax.hlines(rows, table.smd_before, table.smd_after, color="0.8", linewidth=0.8, zorder=1)
    ax.plot(table.smd_before, rows, "o", color=_ORANGE, fillstyle="none", ms=5, label="Before")
    ax.plot(table.smd_after, rows, "o", color=_BLUE, ms=5, label="After")
    _label_rows(ax, table.index)
    ax.set_xlabel(f"Standardised mean difference (shaded: within {_BALANCED})")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
    return ax


def overlap_plot(analysis: Analysis, scale: str, ax: "Axes | None") -> "Axes":
    """Draw the treated's scores upwards and the controls' downwards, as shares of each arm."""
    check_choice("scale", scale, ["logit", "probability"])
    from matplotlib.ticker import FuncFormatter

    score = finite_logits(analysis.fit.matched.scores.logits)[0]
    if scale == "probability":
        score = analysis.fit.matched.scores.probabilities()[TREATED]
    inside = True if analysis.fit.subgroup is None else analysis.fit.subgroup
    ax, edges = _axes(ax), np.histogram_bin_edges(score.round(9), _NUM_BINS)
    for arm, sign, colour in ((TREATED, 1, _BLUE), (CONTROL, -1, _ORANGE)):
        own, name = inside & (analysis.fit.sample.arm == arm), ARM_NAMES[arm].capitalize()
        before, after = (
            sign * np.histogram(score[own].round(9), edges, weights=weights / weights.sum())[0]
            for weights in (np.ones(own.sum()), analysis.fit.terms.weights[own])
        )
        ax.stairs(before, edges, fill=True, color=colour, alpha=0.3, label=f"{name}, before")
        ax.stairs(after, edges, color=colour, linewidth=1.5, label=f"{name}, after")
    ax.axhline(0, color=_GREY, linewidth=0.8)
    ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{abs(100 * share):g}%"))
    ax.set_xlabel("Logit of the propensity score" if scale == "logit" else "Propensity score")
    ax.set_ylabel("Share of the arm")
    ax.legend(frameon=False)
    return ax


def k_plot(selection: pd.DataFrame | None, chosen: int, ax: "Axes | None") -> "Axes":
    """Draw each candidate's estimated error."""
    if selection is None:
        raise ValueError('K was not cross-validated, so it has no curve. Estimate with k="cv".')
    from matplotlib.ticker import LogFormatter

    ax = _axes(ax)
    ax.plot(selection.k, selection.mse, "o-", color="black", ms=4, label="MSE")
    ax.plot(selection.k, selection.variance, "--", color=_BLUE, label="Variance")
    ax.plot(selection.k, selection.squared_bias, "-.", color=_ORANGE, label="Squared bias")
    ax.axvline(chosen, color=_RED, linewidth=1, label=f"Chosen: K = {chosen}")
    ax.set(xscale="log", xlabel="Matches per row (K)", ylabel="Estimated error", ylim=(0, None))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2.5, 0.5)))
    ax.legend(frameon=False)
    return ax


def sensitivity_plot(found: Sensitivity, ax: "Axes | None") -> "Axes":
    """Draw contours of the bound that moves towards zero."""
    ax, marks, value = _axes(ax, 5.0), found.benchmarks, found.robustness_value
    tops = (
        min(most, max(0.05, 2 * value, 1.25 * marks[column].to_numpy().max(initial=0.0)))
        for column, most in (("treatment_share", 0.99), ("outcome_share", 1.0))
    )
    across, up = np.meshgrid(*(top * np.linspace(0, 1, 201) ** 2 for top in tops))
    side = "Lower" if found.estimate >= 0 else "Upper"
    bound = found.estimate + (-1 if side == "Lower" else 1) * found._scale * strength(up, across)
    if np.ptp(bound) > 0:
        from matplotlib.ticker import MaxNLocator

        levels = np.array(MaxNLocator(8).tick_values(*np.quantile(bound, [0.005, 0.995])))
        others = levels[np.abs(levels) > 1e-9 * np.ptp(levels)]
        lines = ax.contour(across, up, bound, others, colors=_GREY, linewidths=0.8)
        ax.clabel(lines, fmt="%g", fontsize=8)
    if bound.min() < 0 < bound.max():
        ax.clabel(ax.contour(across, up, bound, [0], colors=_RED), fmt="%g")
    ax.plot(value, value, "o", color=_RED, label=f"Robustness value, {value:.1%}")
    for row, marker in zip(marks.itertuples(), "D^sv<>PX" * len(marks), strict=False):
        position = row.treatment_share, row.outcome_share
        ax.plot(*position, marker, clip_on=False, zorder=3, label=f"As strong as {row.Index}")
    ax.set(
        xlabel="Share of the treatment that the confounder explains",
        ylabel="Share of the outcome that it explains",
        title=f"{side} bound on the effect",
    )
    for text in ax.legend(loc="upper right", framealpha=1).get_texts():
        text.set_parse_math(False)
    return ax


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
    ax = _axes(ax, 1.2 + 0.3 * len(table))
    colours = [_BLUE if str(name).startswith("AMW") else _GREY for name in table.method]
    ax.hlines(rows, table.conf_low, table.conf_high, colors=colours)
    ax.scatter(table.estimate, rows, color=colours, zorder=3)
    for row in rows[table.estimate.isna().to_numpy()]:
        ax.text(0.01, row, "failed", color=_RED, va="center", transform=ax.get_yaxis_transform())
    _label_rows(ax, table.method)
    ax.set_xlabel("Estimate and confidence interval")
    return ax


def _axes(ax: "Axes | None", height: float = 4.0) -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(6.8, height), layout="constrained")[1]


def _label_rows(ax: "Axes", names: "pd.Index | pd.Series") -> None:
    half = _LONGEST_LABEL // 2
    # The end is kept too: it is what tells one label of a covariate from another.
    labels = [n if len(n) <= _LONGEST_LABEL else f"{n[:half]}…{n[-half:]}" for n in map(str, names)]
    points_per_row = 72 * ax.bbox.height / ax.figure.dpi / max(1, len(labels))
    size = min(9.0, max(4.0, 0.9 * points_per_row))
    ax.set_yticks(range(len(labels)), labels, fontsize=size, parse_math=False)
    ax.set_ylim(-0.7, len(labels) - 0.3)
