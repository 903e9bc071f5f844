"""The report on several arms: all of them together, and then each against the control."""

from collections.abc import Iterator, Sequence

import numpy as np

from dowhy_amw.core.sample import CONTROL, TREATED
from dowhy_amw.diagnostics.plots.forest import contrast_height, contrast_plot
from dowhy_amw.diagnostics.tables.arms import contrast_table, mean_table
from dowhy_amw.diagnostics.tables.crude import crude_means
from dowhy_amw.diagnostics.text.arms import difference_sentence, names_of, pair_names
from dowhy_amw.diagnostics.text.wording import outcome_name, population, risk_or_measure
from dowhy_amw.estimation.arms import Arms
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.estimation.fit import share_stranded
from dowhy_amw.formatting import percent, rounded, span
from dowhy_amw.report import design, methods, outcomes
from dowhy_amw.report.added import Added, added_sections
from dowhy_amw.report.answer import IF_UNCONFOUNDED, without_extrapolation
from dowhy_amw.report.elements import Element, PageTable, Picture, Section, Text
from dowhy_amw.report.page import Page


def of_several_arms(by_arm: Sequence[Findings], added: Added) -> Page:
    """Lay out the report. What the user added comes before the details of each arm."""
    first = by_arm[0]
    arms = Arms([findings.analyses[0] for findings in by_arm])
    names = pair_names(arms, first.labels)[: len(arms)]
    share_extrapolated = share_stranded([findings.fit for findings in by_arm])
    sections = [
        *added_sections(added, by_arm, first.labels),
        *(_details(name, findings, added) for name, findings in zip(names, by_arm, strict=True)),
        methods.paragraph([findings.records for findings in by_arm], share_extrapolated),
    ]
    estimand = first.record.estimand
    title = f"The effect of {estimand.treatment} on {outcome_name(estimand)}"
    return title, Section("Answer", list(_answer(arms, by_arm))), sections


def _answer(arms: Arms, by_arm: Sequence[Findings]) -> Iterator[Element]:
    first = by_arm[0]
    estimand = first.record.estimand
    interval = f"{percent(arms.level())} interval"
    yield Text(
        f"This compares {len(arms) + 1} arms of {estimand.treatment} by "
        f"{risk_or_measure(estimand)}, among {population(estimand)}. {difference_sentence(arms)}",
        "answer",
    )
    yield PageTable(["Arm", "Rows", "Crude", "Adjusted", interval], _means(arms, by_arm))

    contrasts = contrast_table(arms)
    names = pair_names(arms, first.labels)
    error = contrasts.std_error.min()
    rows = [
        [
            name,
            rounded(row.estimate, error),
            span((row.conf_low, row.conf_high), error),
            span((row.simultaneous_low, row.simultaneous_high), error),
        ]
        for name, row in zip(names, contrasts.itertuples(), strict=True)
    ]
    yield PageTable(["Pair", "Difference", interval, "For all pairs at once"], rows)
    yield Picture.of(
        lambda ax: contrast_plot(contrasts, names, first, ax),
        contrast_height(len(names)),
        "The difference between each two arms",
    )
    for name, findings in zip(names, by_arm, strict=False):
        yield from (Text(f"For {name}: {text}") for text in without_extrapolation(findings))
    yield Text(IF_UNCONFOUNDED, "note")


def _means(arms: Arms, by_arm: Sequence[Findings]) -> list[list[str]]:
    sides = [(arms.fit, CONTROL), *((findings.fit, TREATED) for findings in by_arm)]
    table = mean_table(arms)
    error = table.std_error.min()
    return [
        [
            name,
            f"{np.count_nonzero(fit.in_target & (fit.sample.arm == side)):,}",
            rounded(crude_means(fit)[side], error),
            rounded(row.estimate, error),
            span((row.conf_low, row.conf_high), error),
        ]
        for name, (fit, side), row in zip(
            names_of(arms, by_arm[0].labels), sides, table.itertuples(), strict=True
        )
    ]


def _details(name: str, findings: Findings, added: Added) -> Section:
    """Return what a report on this arm alone would say of its design, models and sensitivity."""
    parts = [*design.who_was_compared([findings]), outcomes.models([findings])]
    parts.append(outcomes.risks([findings]))
    if not added.has_sensitivity_of(findings):
        parts.append(outcomes.sensitivity([findings]))
    elements = [
        element
        for part in parts
        if part.elements
        for element in (Text(part.title, "heading"), *part.elements)
    ]
    return Section(f"In detail: {name}", elements)
