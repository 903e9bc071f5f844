"""The love plot: each covariate's standardised difference at each stage."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dowhy_amw.core.balance.moments import BALANCED
from dowhy_amw.diagnostics.plots.style import BLUE, GREY, ORANGE, axes, label_rows
from dowhy_amw.formatting import list_values
from dowhy_amw.inputs.encoding.design import Design
from dowhy_amw.inputs.options.arguments import check_choice, check_integer, column_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STAGES = ["before", "matched", "after"]
_INCHES_PER_ROW = 0.17
_MOST_ROWS = 400


def love_plot(
    balance: pd.DataFrame,
    design: Design,
    ax: "Axes | None",
    order: Any,
    absolute: bool,
    labels: Mapping[Hashable, str] | None,
    top: int | None,
) -> "Axes":
    """Draw the balance table of a design; `AMWResult.plot_balance` describes the arguments."""
    if balance.empty:
        raise ValueError("There are no covariates, so there is no balance to plot.")
    table = _rows(balance, design, labels or {})
    if top is not None:
        worst = np.argsort(-table.after.abs().to_numpy(), kind="stable")
        table = table.iloc[np.sort(worst[: check_integer("top", top, least=1)])]
    if len(table) > _MOST_ROWS:
        raise ValueError(f"{len(table)} rows are too many to read. Draw the worst, as with top=30.")
    table = _ordered(table, design, order).iloc[::-1]
    smds = table[_STAGES].abs() if absolute else table[_STAGES]

    ax = axes(ax, max(3.0, 1.2 + _INCHES_PER_ROW * len(table)))
    rows = np.arange(len(table))
    ax.axvspan(0 if absolute else -BALANCED, BALANCED, color="0.93", zorder=0)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(rows, smds.min(axis=1), smds.max(axis=1), color="0.8", linewidth=0.8, zorder=1)
    ax.plot(smds.before, rows, "o", color=ORANGE, fillstyle="none", ms=5, label="Before")
    if balance.smd_matched.equals(balance.smd_after):
        ax.plot(smds.after, rows, "o", color=BLUE, ms=5, label="After")
    else:
        ax.plot(smds.matched, rows, "x", color="0.25", ms=5, label="Matched")
        ax.plot(smds.after, rows, "o", color=BLUE, ms=5, label="Balanced (imposed)")
    label_rows(ax, table.label)
    what = "Absolute standardised" if absolute else "Standardised"
    ax.set_xlabel(f"{what} mean difference (shaded: within {BALANCED})")
    ax.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=3,
        frameon=False,
        borderaxespad=0,
        handletextpad=0.1,
        columnspacing=1,
    )
    return ax


def _rows(balance: pd.DataFrame, design: Design, labels: Mapping[Hashable, str]) -> pd.DataFrame:
    _require_known("labels", labels, [*design.covariates, *design.labels])
    smds = zip(balance.smd_before, balance.smd_matched, balance.smd_after, strict=True)
    rows = []
    for position, block in enumerate(design.blocks):
        name = str(block.source)
        of_block = []
        for label in block.labels:
            shown = labels.get(label, label.replace(name, labels.get(block.source, name), 1))
            of_block.append((position, shown, *next(smds)))
        # The first of two labels only mirrors the second.
        is_binary = block.codes is not None and len(of_block) == 2
        rows += of_block[1:] if is_binary else of_block
    return pd.DataFrame(rows, columns=["block", "label", *_STAGES])


def _ordered(table: pd.DataFrame, design: Design, order: Any) -> pd.DataFrame:
    """Sort the rows from the top of the plot down, with each covariate's rows together."""
    if not isinstance(order, str):
        names = column_names(order)
        _require_known("order", names, design.covariates)
        ranks = [names.index(name) if name in names else len(names) for name in design.covariates]
        key = table.block.map(ranks.__getitem__)
    else:
        check_choice(
            "order, unless it lists covariates,", order, ["before", "after", "given", "name"]
        )
        key = table.block
        if order == "name":
            key = table.label.str.casefold().groupby(table.block).transform("first")
        elif order != "given":
            key = -table[order].abs().groupby(table.block).transform("max")
    return table.iloc[np.argsort(key.to_numpy(), kind="stable")]


def _require_known(argument: str, names: Any, known: list[Hashable]) -> None:
    if unknown := [name for name in names if name not in known]:
        raise ValueError(
            f"{argument} names {list_values(unknown)}. The covariates are {list_values(known)}."
        )
