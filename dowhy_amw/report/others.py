"""What a report shows of other results than its own, such as a negative control."""

from collections.abc import Sequence

import numpy as np

from dowhy_amw.alerts.readers import CoAuthor
from dowhy_amw.diagnostics.sensitivity import Sensitivity
from dowhy_amw.diagnostics.text.wording import contrast, population, risk_or_measure
from dowhy_amw.estimation.findings import Findings, Headline
from dowhy_amw.estimation.record import Estimand
from dowhy_amw.formatting import percent, rounded, span
from dowhy_amw.labels import Labels
from dowhy_amw.report.answer import effect_cells
from dowhy_amw.report.elements import Element, PageTable, Section, Text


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
        effect = findings.effect()
        size = np.count_nonzero(findings.fit.in_target)
        cells = effect_cells(findings.means, effect, findings.level(), effect.std_error())
        if len(levels) > 1:
            cells[-1] += f" ({percent(findings.level())})"
        rows.append([name, f"{size:,}", *cells, _question(findings.record.estimand)])
    header = ["Analysis", "Rows", "If treated", "If not", "Difference", interval, "The effect of"]
    text = (
        "Each row is an analysis of its own, and counts the rows of its target population. The "
        "other sections describe the main one."
    )
    elements: list[Element] = [Text(text), PageTable(header, rows, has_prose=True)]
    reader = CoAuthor(others[0][1].labels)
    seen = {alert.worded(reader) for findings in main for alert in findings.alerts()}
    for name, findings in named[len(main) :]:
        messages = (alert.worded(reader) for alert in findings.alerts())
        elements += [Text(f"{name}: {text}", "warning") for text in messages if text not in seen]
    return Section("Results side by side", elements)


def attributed(
    section: Section,
    source: Findings | Headline | Sensitivity,
    main: Sequence[Findings],
    labels: Labels,
) -> Section:
    """Return a section that says which analysis it is of, unless that is the report's only one."""
    same = [findings for findings in main if findings.estimate == source.estimate]
    if same and len(main) == 1:
        return section
    if same:
        return Section(
            section.title,
            [
                Text(f"This is of the effect of {_question(same[0].record.estimand)}."),
                *section.elements,
            ],
        )
    which = f"Its estimate is {rounded(source.estimate)}."
    warnings = []
    if isinstance(source, Findings):
        source = source.headline()
    if isinstance(source, Headline):
        effect, level = source.effect, source.level
        error = effect.std_error()
        which = (
            f"It estimates the effect of {_question(source.estimand.named(labels))}, at "
            f"{rounded(source.estimate, error)} ({percent(level)} interval "
            f"{span(effect.interval(level), error)})."
        )
        reader = CoAuthor(labels)
        warnings = [Text(alert.worded(reader), "warning") for alert in source.alerts]
    note = Text(f"This section is of another analysis than the rest of the report. {which}")
    return Section(f"{section.title}, in another analysis", [note, *warnings, *section.elements])


def _question(estimand: Estimand) -> str:
    return f"{contrast(estimand)} on {risk_or_measure(estimand)}, among {population(estimand)}"
