"""Putting the sections in order, and writing the file."""

import warnings
from collections.abc import Sequence
from importlib import resources
from os import PathLike
from pathlib import Path

from dowhy_amw.alerts import AMWWarning, warn
from dowhy_amw.diagnostics.findings import Findings
from dowhy_amw.diagnostics.wording import listed, outcome_name
from dowhy_amw.report import design, methods, outcomes
from dowhy_amw.report.blocks import Section, Text


def write_report(findings: Sequence[Findings], path: str | PathLike[str]) -> Path:
    """Write the report on some outcomes that share a score, and return its path."""
    import jinja2

    file, first = Path(path).expanduser(), findings[0]
    if file.is_dir() or not file.parent.is_dir():
        problem = "is a folder" if file.is_dir() else "is in a folder that does not exist"
        raise ValueError(f"Cannot write the report: {str(path)!r} {problem}. Name another file.")
    if file.suffix.lower() not in (".html", ".htm"):
        warn(
            f"The report is written as HTML, whatever the name {file.name!r} suggests. End the "
            "name in .html, and open that file in a browser or a word processor."
        )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AMWWarning)
        answer, *others = [
            outcomes.answer(findings),
            design.rows(findings),
            design.characteristics(first),
            design.balance(first),
            design.overlap(first),
            outcomes.models(findings),
            outcomes.risks(findings),
            outcomes.sensitivity(findings),
            methods.paragraph(findings),
            methods.provenance(first),
        ]
    messages = [message for own in findings for message in own.warnings()]
    for own in caught:
        warnings.warn_explicit(own.message, own.category, own.filename, own.lineno)
        if issubclass(own.category, AMWWarning) and not any(
            str(own.message) in m for m in messages
        ):
            messages.append(str(own.message))
    doubts = [Text(message, "warning") for message in dict.fromkeys(messages)] or [
        Text("There are none. No check can show that all confounders were measured.")
    ]

    source = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    template = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    ).from_string(source)
    names = [outcome_name(own.fit) for own in findings]
    page = template.render(
        title=f"The effect of {first.fit.study.treatment.name} on {listed(names)}",
        sections=[own for own in (answer, Section("Warnings", doubts), *others) if own.blocks],
    )
    file.write_text(page, "utf-8", errors="replace")
    return file
