"""Putting the sections in order, and writing the file."""

import warnings
from collections.abc import Callable, Sequence
from importlib import resources
from os import PathLike
from pathlib import Path
from typing import Any

from dowhy_amw.alerts import AMWWarning, warn
from dowhy_amw.diagnostics.findings import Findings
from dowhy_amw.diagnostics.text.wording import listed, outcome_name
from dowhy_amw.report import design, methods, outcomes
from dowhy_amw.report.answer import answer
from dowhy_amw.report.blocks import Block, Section, Text
from dowhy_amw.report.further import further_sections
from dowhy_amw.report.labels import Labels

# From some findings and the further sections to the default title, the box and the other sections.
Layout = Callable[[Sequence[Findings], list[Section]], tuple[str, Section, list[Section]]]


def of_an_estimate(
    findings: Sequence[Findings], further: list[Section]
) -> tuple[str, Section, list[Section]]:
    """Lay out the report on some outcomes that share a score."""
    first, names = findings[0], listed(outcome_name(own.fit) for own in findings)
    box = Section("Answer", answer(findings))
    sections = [
        *_who_was_compared(findings),
        outcomes.models(findings),
        outcomes.risks(findings),
        outcomes.sensitivity(findings),
        *further,
        methods.paragraph(findings),
    ]
    return f"The effect of {first.fit.study.treatment.name} on {names}", box, sections


def of_a_design(
    findings: Sequence[Findings], further: list[Section]
) -> tuple[str, Section, list[Section]]:
    """Lay out the report on a design."""
    [first] = findings
    note = Text("This describes who would be compared with whom. No outcome was looked at.")
    sections = [
        *_who_was_compared(findings),
        design.choices(first),
        *further,
        methods.design_paragraph(first),
    ]
    return (
        f"The design of a study of {first.fit.study.treatment.name}",
        Section("Design", [note]),
        sections,
    )


def _who_was_compared(findings: Sequence[Findings]) -> list[Section]:
    first = findings[0]
    return [
        design.rows(findings),
        design.characteristics(first),
        design.balance(first),
        design.overlap(first),
    ]


def write_report(
    findings: Sequence[Findings],
    path: str | PathLike[str],
    title: str | None,
    labels: Any,
    add: Any,
    layout: Layout = of_an_estimate,
) -> Path:
    """Write a report, and return its path. `AMWResult.report` describes the arguments."""
    import jinja2

    file, names = _checked(path), Labels(labels, findings)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AMWWarning)
        further = list(further_sections(add, names))
        usual, box, sections = layout([names.findings(own) for own in findings], further)
    messages = [message for own in findings for message in own.warnings()]
    for own in caught:
        warnings.warn_explicit(own.message, own.category, own.filename, own.lineno)
        if issubclass(own.category, AMWWarning) and not any(
            str(own.message) in m for m in messages
        ):
            messages.append(str(own.message))
    doubts: list[Block] = [
        Text(names.in_message(own), "warning") for own in dict.fromkeys(messages)
    ]
    none = Text("There are none. No check can show that all confounders were measured.")
    box = Section(box.title, [*box.blocks, Text("Warnings", "title"), *(doubts or [none])], True)

    source = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    template = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    ).from_string(source)
    sections = [box, *sections, methods.provenance(findings[0])]
    page = template.render(
        title=usual if title is None else str(title),
        sections=[own for own in sections if own.blocks],
    )
    file.write_text(page, "utf-8", errors="replace")
    return file


def _checked(path: str | PathLike[str]) -> Path:
    file = Path(path).expanduser()
    if file.is_dir() or not file.parent.is_dir():
        problem = "is a folder" if file.is_dir() else "is in a folder that does not exist"
        raise ValueError(f"Cannot write the report: {str(path)!r} {problem}. Name another file.")
    if file.suffix.lower() not in (".html", ".htm"):
        warn(
            f"The report is written as HTML, whatever the name {file.name!r} suggests. End the "
            "name in .html, and open that file in a browser or a word processor."
        )
    return file
