"""Putting the sections in order, and writing the file."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib import resources
from os import PathLike
from pathlib import Path
from typing import Any

from dowhy_amw.alerts.alert import recording_alerts
from dowhy_amw.alerts.readers import CoAuthor
from dowhy_amw.alerts.results import Derived
from dowhy_amw.diagnostics.text.wording import outcome_name
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.formatting import listed
from dowhy_amw.report import design, methods, outcomes
from dowhy_amw.report.added import Added, added_sections, read_added
from dowhy_amw.report.answer import answer
from dowhy_amw.report.elements import Section, Text
from dowhy_amw.report.names import read_labels_for

# A report's default title, the box at its top, and its other sections.
Page = tuple[str, Section, list[Section]]
# From each outcome's findings, and what the user added.
Layout = Callable[[Sequence[Findings], Added], Page]


def of_an_estimate(by_outcome: Sequence[Findings], added: Added) -> Page:
    """Lay out the report on some outcomes that share a score."""
    estimands = [findings.record.estimand for findings in by_outcome]
    title = f"The effect of {estimands[0].treatment} on {listed(map(outcome_name, estimands))}"
    box = Section("Answer", answer(by_outcome))
    first = by_outcome[0]
    is_replaced = len(by_outcome) == 1 and added.has_sensitivity_of(first)
    sections = [
        *design.who_was_compared(by_outcome),
        outcomes.models(by_outcome),
        outcomes.risks(by_outcome),
        *([] if is_replaced else [outcomes.sensitivity(by_outcome)]),
        *added_sections(added, by_outcome, first.labels),
        methods.paragraph([findings.records for findings in by_outcome], first.share_extrapolated),
    ]
    return title, box, sections


def of_a_design(by_outcome: Sequence[Findings], added: Added) -> Page:
    """Lay out the report on a design."""
    [findings] = by_outcome
    note = Text("This describes who would be compared with whom. No outcome was looked at.")
    sections = [
        *design.who_was_compared(by_outcome),
        design.choices(findings),
        *added_sections(added, [], findings.labels),
        methods.design_paragraph(findings.record),
    ]
    title = f"The design of a study of {findings.record.estimand.treatment}"
    return title, Section("Design", [note]), sections


def write_report(
    by_outcome: Sequence[Findings],
    path: str | PathLike[str],
    title: str | None,
    labels: Any,
    add: Any,
    levels: Any,
    layout: Layout = of_an_estimate,
) -> Path:
    """Write a report, and return its path. `AMWResult.report` describes the arguments."""
    file = _checked(path)
    added = read_added(add)
    names = read_labels_for(labels, levels, [*by_outcome, *(other for _, other in added.results)])
    by_outcome = [replace(findings, labels=names) for findings in by_outcome]
    with recording_alerts() as raised:
        usual_title, box, sections = layout(by_outcome, added)

    reader = CoAuthor(names)
    messages = [alert.worded(reader) for findings in by_outcome for alert in findings.alerts()]
    remembered = {
        alert.worded(reader)
        for findings in by_outcome
        for analysis in findings.analyses
        for alert in analysis.alerts
    }
    of_added = [alert.worded(reader) for alert in added.alerts()]
    remembered.update(of_added)
    messages += [message for alert in raised if (message := alert.worded(reader)) not in remembered]
    messages += of_added
    elements = [Text(message, "warning") for message in dict.fromkeys(messages)]
    none = Text("There are none. No check can show that all confounders were measured.")
    box = Section(
        box.title,
        [*box.elements, Text("Warnings", "title"), *(elements or [none])],
        is_boxed=True,
    )

    sections = [box, *sections, methods.provenance(by_outcome[0].records)]
    html = _rendered(usual_title if title is None else str(title), sections)
    file.write_text(html, "utf-8", errors="replace")
    return file


def _rendered(title: str, sections: list[Section]) -> str:
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    source = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    shown = [section for section in sections if section.elements]
    return environment.from_string(source).render(title=title, sections=shown)


def _checked(path: str | PathLike[str]) -> Path:
    file = Path(path).expanduser()
    if file.is_dir() or not file.parent.is_dir():
        problem = "is a folder" if file.is_dir() else "is in a folder that does not exist"
        raise ValueError(f"Cannot write the report: {str(path)!r} {problem}. Name another file.")
    if file.suffix.lower() not in (".html", ".htm"):
        Derived.REPORT_NAME(name=file.name).issue()
    return file
