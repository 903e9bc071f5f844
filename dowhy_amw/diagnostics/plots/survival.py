"""The adjusted curves, with the numbers at risk under them."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dowhy_amw.core.sample import ARM_NAMES
from dowhy_amw.diagnostics.plots.style import ARM_COLOURS, axes, shortened
from dowhy_amw.diagnostics.text.wording import arm_title
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.estimation.fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Below the axes, in points: the heading of the numbers at risk, and each further line.
_FIRST_LINE = 44
_LINE = 13


def survival_plot(curves: pd.DataFrame, findings: Findings, ax: "Axes | None") -> "Axes":
    """Draw each arm's survival, or with competing events its cumulative incidence, and its band."""
    ax = axes(ax, 4.6)
    estimand = findings.record.estimand
    timed = estimand.timed
    assert timed is not None
    for arm, colour in ARM_COLOURS.items():
        of_arm = curves[curves.arm == ARM_NAMES[arm]]
        time = np.append(0.0, of_arm.time)
        heights = np.vstack([np.ones(3), of_arm[["survival", "conf_low", "conf_high"]]]).T
        curve, low, high = 1 - heights if timed.has_competing else heights
        label = shortened(arm_title(estimand, arm))
        ax.fill_between(time, low, high, step="post", color=colour, alpha=0.2, linewidth=0)
        ax.plot(time, curve, drawstyle="steps-post", color=colour, label=label)
    unit = " (days)" if timed.is_duration else ""
    ax.set_xlabel(shortened(estimand.outcome) + unit, parse_math=False)
    event = findings.labels.level(findings.fit.study.event_name, timed.event_value)
    incidence = f"cumulative incidence of {shortened(event)}"
    ax.set_ylabel(f"Adjusted {incidence if timed.has_competing else 'survival'}", parse_math=False)
    for text in ax.legend(frameon=False).get_texts():
        text.set_parse_math(False)
    _write_numbers_at_risk(ax, findings.fit, curves.time.max())
    return ax


def _write_numbers_at_risk(ax: "Axes", fit: Fit, last_time: float) -> None:
    follow_up = fit.study.outcome.follow_up
    assert follow_up is not None

    def write(text: str, time: float, line: int, colour: str, side: str = "center") -> None:
        offset = (0, -_FIRST_LINE - line * _LINE)
        coordinates = ("data", "axes fraction")
        ax.annotate(
            text, (time, 0), offset, coordinates, "offset points", ha=side, color=colour, size=9
        )

    write("Number at risk", 0, 0, "black", "left")
    for tick in ax.get_xticks():
        if 0 <= tick <= last_time:
            counts = fit.count(follow_up.time >= tick)
            for line, (arm, colour) in enumerate(ARM_COLOURS.items(), start=1):
                write(f"{counts[arm]:,}", tick, line, colour)
