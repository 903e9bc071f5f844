"""What the plots have in common."""

from typing import TYPE_CHECKING

import pandas as pd

from dowhy_amw.core.sample import CONTROL, TREATED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, ORANGE, GREY, RED = "#0072B2", "#E69F00", "#777777", "#D55E00"
ARM_COLOURS = {TREATED: BLUE, CONTROL: ORANGE}
_LONGEST_LABEL = 40


def axes(ax: "Axes | None", height: float = 4.0) -> "Axes":
    """Return the axes that were given, or new ones."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(6.8, height), layout="constrained")[1]


def label_rows(ax: "Axes", names: "pd.Index | pd.Series") -> None:
    """Name the rows of a plot, from the bottom up, in a size that fits."""
    labels = [shortened(name) for name in names]
    points_per_row = 72 * ax.bbox.height / ax.figure.dpi / max(1, len(labels))
    size = min(9.0, max(4.0, 0.9 * points_per_row))
    ax.set_yticks(range(len(labels)), labels, fontsize=size, parse_math=False)
    ax.set_ylim(-0.7, len(labels) - 0.3)


def shortened(name: object) -> str:
    """Cut the middle out of a long name. Its end is what tells one label from another."""
    text = "".join(mark if mark.isprintable() else " " for mark in str(name))
    half = _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[-half:]}"
