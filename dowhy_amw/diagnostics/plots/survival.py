"""The adjusted curves, with the numbers at risk under them."""

from datetime import timedelta
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dowhy_amw.core.sample import ARM_NAMES
from dowhy_amw.diagnostics.plots.style import ARM_COLOURS, axes, shortened
from dowhy_amw.estimation.fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Below the axes, in points: the heading of the numbers at risk, and each further line.
_FIRST_LINE, _LINE = 44, 13


def survival_plot(curves: pd.DataFrame, fit: Fit, ax: "Axes | None") -> "Axes":
    """Draw each arm's survival, or with competing events its cumulative incidence, and its band."""
    ax, follow_up = axes(ax, 4.6), fit.study.outcome.follow_up
    assert follow_up is not None
    is_incidence = "cumulative_incidence" in curves
    for arm, colour in ARM_COLOURS.items():
        own = curves[curves.arm == ARM_NAMES[arm]]
        time = np.append(0.0, own.time)
        heights = np.vstack([np.ones(3), own[["survival", "conf_low", "conf_high"]]]).T
        curve, *band = 1 - heights if is_incidence else heights
        label = f"{ARM_NAMES[arm].capitalize()} ({shortened(fit.arm_values[arm])})"
        ax.fill_between(
            time,
            band[0],
            band[1],
            step="post",
            color=colour,
            alpha=0.2,
            linewidth=0,
        )
        ax.plot(
            time,
            curve,
            drawstyle="steps-post",
            color=colour,
            label=label,
        )
    unit = " (days)" * isinstance(fit.options.horizon, timedelta)
    ax.set_xlabel(shortened(fit.study.outcome.name) + unit, parse_math=False)
    what = (
        f"cumulative incidence of {shortened(fit.options.event_value)}"
        if is_incidence
        else "survival"
    )
    ax.set_ylabel(f"Adjusted {what}", parse_math=False)
    for text in ax.legend(frameon=False).get_texts():
        text.set_parse_math(False)

    def write(text: str, x: float, line: int, colour: str, side: str = "center") -> None:
        place = (0, -_FIRST_LINE - line * _LINE)
        ax.annotate(
            text,
            (x, 0),
            place,
            ("data", "axes fraction"),
            "offset points",
            ha=side,
            color=colour,
            size=9,
        )

    write("Number at risk", 0, 0, "black", "left")
    for tick in (own for own in ax.get_xticks() if 0 <= own <= curves.time.max()):
        counts = fit.count(follow_up.time >= tick)
        for line, (arm, colour) in enumerate(ARM_COLOURS.items(), start=1):
            write(f"{counts[arm]:,}", tick, line, colour)
    return ax
