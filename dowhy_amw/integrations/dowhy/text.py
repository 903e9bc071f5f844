"""What a DoWhy user reads beside an estimate: its interval, its warnings, and where to go next."""

import re
import textwrap
from collections.abc import Sequence

from dowhy_amw.diagnostics.text.wording import measure, population
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.record import record_of
from dowhy_amw.formatting import percent

_WIDTH = 100
_NEXT = "For the balance, the overlap and the models' fit, print estimate.result.summary()."


def effect_sentence(analysis: Analysis) -> str:
    """Say what was estimated, and over which rows."""
    estimand, estimate = record_of(analysis.fit).estimand, analysis.fit.estimate
    change = "a decrease" if estimate < 0 else "an increase"
    what = measure(estimand) if estimand.timed else f"the mean outcome [{estimand.outcome}]"
    return (
        f"The estimate is that changing the treatment [{estimand.treatment}] from "
        f"{estimand.control_value} to {estimand.treatment_value} causes {change} of "
        f"{abs(estimate):.6g} in {what}, over {population(estimand)}."
    )


def interval_sentence(analysis: Analysis, of_what: str) -> str:
    """Give the interval if that starts no bootstrap, and otherwise say how to get it."""
    level = analysis.fit.plan.level
    if not analysis.is_ready:
        return (
            f"The {percent(level)} interval for {of_what} needs the bootstrap, which "
            "estimate.get_confidence_intervals() runs."
        )
    low, high = analysis.effect().interval(level)
    zero = ", which includes no effect" if low <= 0 <= high else ""
    return f"The {percent(level)} interval for {of_what} is {low:.6g} to {high:.6g}{zero}."


def closing_lines(analyses: Sequence[Analysis]) -> list[str]:
    """Repeat the warnings, which Python shows only once, and point to the summary."""
    messages = dict.fromkeys(
        alert.worded(analysis.reader) for analysis in analyses for alert in analysis.alerts
    )
    return [*(_wrapped(f"Warning: {message}") for message in messages), _NEXT]


def _wrapped(text: str) -> str:
    """Break lines, but not within braces, where they would spoil code that is to be pasted."""
    glued = re.sub(r"\{.*?\}+", lambda code: code[0].replace(" ", "\0"), text)
    lines = textwrap.fill(glued, _WIDTH, subsequent_indent="  ", break_long_words=False)
    return lines.replace("\0", " ")
