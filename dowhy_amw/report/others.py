"""The section that sets other results, such as a negative control, beside the main one."""

from collections.abc import Sequence

import numpy as np

from dowhy_amw.alerts.readers import CoAuthorOfAnother
from dowhy_amw.diagnostics.text.wording import contrast, population, risk_or_measure
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.formatting import percent
from dowhy_amw.report.answer import effect_cells
from dowhy_amw.report.blocks import Block, Section, Table, Text


def side_by_side(
    main: Sequence[Findings], others: Sequence[tuple[str | None, Findings]]
) -> Section:
    """Return one table of all the results, and the warnings about the others."""
    named = [("The main analysis", findings) for findings in main]
    for number, (name, findings) in enumerate(others, start=1):
        named.append((name or f"Further analysis {number}", findings))
    levels = {findings.level() for _, findings in named}
    interval = f"{percent(min(levels))} interval" if len(levels) == 1 else "Interval"
    rows = []
    for name, findings in named:
        effect, estimand = findings.effect(), findings.record.estimand
        size = np.count_nonzero(findings.fit.in_target)
        cells = effect_cells(findings.means, effect, findings.level(), effect.std_error())
        if len(levels) > 1:
            cells[-1] += f" ({percent(findings.level())})"
        question = (
            f"{contrast(estimand)} on {risk_or_measure(estimand)}, among {population(estimand)}"
        )
        rows.append([name, f"{size:,}", *cells, question])
    header = ["Analysis", "Rows", "If treated", "If not", "Difference", interval, "The effect of"]
    text = (
        "Each row is an analysis of its own, and counts the rows of its target population. The "
        "other sections describe the main one."
    )
    blocks: list[Block] = [Text(text), Table(header, rows, has_prose=True)]
    reader = CoAuthorOfAnother(others[0][1].labels)
    seen = {alert.worded(reader) for findings in main for alert in findings.alerts()}
    for name, findings in named[len(main) :]:
        messages = (alert.worded(reader) for alert in findings.alerts())
        blocks += [Text(f"{name}: {text}", "warning") for text in messages if text not in seen]
    return Section("Results side by side", blocks)
