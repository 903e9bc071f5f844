"""The gain curve of a ranking."""

import textwrap
from typing import TYPE_CHECKING

from dowhy_amw.diagnostics.plots.style import BLUE, GREY, RED, axes, shortened
from dowhy_amw.diagnostics.text.targeting import ranking_name
from dowhy_amw.diagnostics.text.wording import outcome_name
from dowhy_amw.formatting import percent, rounded
from dowhy_amw.labels import Labels
from dowhy_amw.targeting.learnt import LearntRule

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def gain_plot(learnt: LearntRule, labels: Labels, ax: "Axes | None") -> "Axes":
    """Draw the gain against the budget, beside the lot's, and mark the rule."""
    from matplotlib.ticker import MultipleLocator, PercentFormatter

    ax = axes(ax, 4.4)
    level = learnt.level
    curve = learnt.curve()
    ranked = f"By {ranking_name(learnt)}"
    ax.axhline(0, color="black", linewidth=0.8)
    ax.fill_between(curve.share, curve.conf_low, curve.conf_high, color=BLUE, alpha=0.15, lw=0)
    ax.plot(
        curve.share,
        curve.estimate,
        color=BLUE,
        label=textwrap.fill(f"{ranked}, with a {percent(level)} band", 42),
    )
    ax.plot(curve.share, curve.random, "--", color=GREY, label="At random")

    gain, share = learnt.gains.rule, learnt.share_spent
    name = "The rule" if learnt.leaves is None else "The tree"
    label = f"{name} gains {rounded(gain.estimate, gain.std_error())} at {share:.0%}"
    ax.vlines(share, *gain.interval(level), color=RED, clip_on=False, zorder=3)
    ax.plot(share, gain.estimate, "o", color=RED, label=label, clip_on=False, zorder=3)

    asked = learnt.asked
    dearest = "the dearest arm for everyone" if learnt.has_several_arms else "treating everyone"
    whole = f"the cost of {dearest}" if asked.spends_cost else "the rows"
    change = "Rise" if asked.sign > 0 else "Fall"
    estimand = learnt.estimand.named(labels)
    outcome = "the risk of " * (estimand.levels == (0.0, 1.0)) + shortened(outcome_name(estimand))
    less_cost = " less the cost" if any(cost.amount != 0 for cost in asked.costs) else ""
    ax.set(xlim=(0, 1), xlabel=f"Budget, as a share of {whole}")
    gained = f"{change} in {outcome}{less_cost}, averaged over the target"
    ax.set_ylabel(textwrap.fill(gained, 40), parse_math=False)
    ax.xaxis.set_major_locator(MultipleLocator(0.1))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(color=GREY, alpha=0.2)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, borderaxespad=0)
    return ax
