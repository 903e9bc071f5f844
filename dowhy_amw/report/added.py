"""Sorting what the user adds into sections."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.core.sample import TREATED
from dowhy_amw.diagnostics.sensitivity import Sensitivity, caveats_of
from dowhy_amw.diagnostics.tables.subgroups import Subgroups
from dowhy_amw.effects.ranking import Ranking
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.inputs.values.table import as_pandas
from dowhy_amw.labels import Labels
from dowhy_amw.report import own
from dowhy_amw.report.elements import Element, Section, Text
from dowhy_amw.report.further import by_prediction, comparison, whom_to_treat
from dowhy_amw.report.others import attributed, side_by_side
from dowhy_amw.report.outcomes import benchmarked
from dowhy_amw.report.refutations import refutation_section
from dowhy_amw.report.subgroups import by_group
from dowhy_amw.targeting.learnt import LearntRule
from dowhy_amw.version import SameVersionOnly

_OF_COMPARE = {"method", "estimate", "std_error", "conf_low", "conf_high", "note", "error"}


class Addable(SameVersionOnly):
    """A result that can be added to a report. It hands over what the report is written from."""

    def _for_report(self) -> Sequence[Findings | Subgroups | Ranking | LearntRule]:
        raise NotImplementedError


class Added(NamedTuple):
    """The user's items, each under a heading or under None. Other results stand apart."""

    items: list[tuple[str | None, Any]]
    results: list[tuple[str | None, Findings]]

    def has_sensitivity_of(self, findings: Findings) -> bool:
        """Say whether an item takes the place of the usual section on sensitivity."""
        return any(
            isinstance(item, Sensitivity) and item.estimate == findings.estimate
            for _, item in self.items
        )

    def alerts(self) -> Iterator[Alert]:
        """Yield the warnings about groups or bounds, which may have been issued earlier."""
        for _, item in self.items:
            if isinstance(item, Subgroups):
                yield from item.alerts
                yield from item.effects.alerts()
            elif isinstance(item, Ranking):
                yield from item.groups.alerts()
            elif isinstance(item, Sensitivity):
                yield from caveats_of(item)


def read_added(add: Any) -> Added:
    """Read a dict from headings to items, a list of items, or one item."""
    added = Added([], [])
    for heading, item in _with_headings(add, None):
        if isinstance(item, Findings):
            added.results.append((heading, item))
        else:
            added.items.append((heading, item))
    return added


def added_sections(added: Added, main: Sequence[Findings], labels: Labels) -> Iterator[Section]:
    """Yield a table of any other results, and then the sections in the order given."""
    if added.results:
        others = [(name, replace(findings, labels=labels)) for name, findings in added.results]
        yield side_by_side(main, others)
    by_heading: dict[str | None, list[Any]] = {}
    for heading, item in added.items:
        by_heading.setdefault(heading, []).append(item)
    for heading, items in by_heading.items():
        sections = list(_sections(items, labels, main))
        if heading is None:
            yield from sections
        else:
            yield Section(
                heading, [element for part in sections for element in _within(part, sections)]
            )


def is_for_new_rows(item: Any) -> bool:
    """Say whether an item is DoWhy's estimate for a frame, whose result is of other rows."""
    return isinstance(
        getattr(getattr(item, "estimator", None), "_target_units", None), pd.DataFrame
    )


def _with_headings(add: Any, heading: str | None) -> Iterator[tuple[str | None, Any]]:
    if isinstance(add, list | tuple):
        for item in add:
            yield from _with_headings(item, heading)
    elif isinstance(add, Mapping) and not isinstance(add, Addable):
        for key, item in add.items():
            yield from _with_headings(item, str(key) if heading is None else f"{heading}: {key}")
    elif add is not None:
        yield from ((heading, part) for part in _unwrapped(add))


def _unwrapped(item: Any) -> Sequence[Any]:
    """Return what lies behind a result, DoWhy's estimate or a learner. Any other item stays."""
    if isinstance(item, pd.DataFrame | pd.Series):
        return [item]
    if is_for_new_rows(item):
        raise ValueError(
            "An estimate for a frame of target_units has no matches to report. Add its figures "
            "as a text or a table."
        )
    result = getattr(item, "result", None) or getattr(item, "result_", item)
    return result._for_report() if isinstance(result, Addable) else [item]


def _within(section: Section, siblings: list[Section]) -> list[Element]:
    """Return a section's elements, with its title if they share a heading with other findings."""
    is_titled = len(siblings) > 1 and section.title not in ("Notes", "Table", "Figure")
    return [*[Text(section.title, "heading")] * is_titled, *section.elements]


def _sections(items: list[Any], labels: Labels, main: Sequence[Findings]) -> Iterator[Section]:
    """Yield one for each item. The refutations share one, and so do a result's subgroups."""
    refutations = [item for item in items if hasattr(item, "refutation_type")]
    variables = [item for item in items if isinstance(item, Subgroups)]
    for item in items:
        if isinstance(item, Subgroups):
            findings = item.findings
            together = [variable for variable in variables if variable.is_of(findings)]
            if item is together[0]:
                section = by_group(together, replace(findings, labels=labels))
                yield attributed(section, findings, main, labels)
        elif isinstance(item, Ranking):
            findings = Findings([item.analysis])
            section = by_prediction(item, replace(findings, labels=labels))
            yield attributed(section, findings, main, labels)
        elif isinstance(item, LearntRule):
            # A rule for several arms is of them all, and not of the first.
            of_first = main[:1] if item.has_several_arms and _are_arms_of(item, main) else main
            yield attributed(whom_to_treat(item, labels), item.headline, of_first, labels)
        elif isinstance(item, Sensitivity):
            yield attributed(benchmarked(item, labels), item, main, labels)
        elif not hasattr(item, "refutation_type"):
            yield _section(item, labels)
    if refutations:
        estimates = [fit.estimate for findings in main for fit in findings.fits]
        yield refutation_section(refutations, estimates)


def _are_arms_of(learnt: LearntRule, main: Sequence[Findings]) -> bool:
    return [findings.fit.arm_values[TREATED] for findings in main] == learnt.arm_values[1:]


def _is_comparison(table: pd.DataFrame) -> bool:
    """Say whether a table is from `compare`, whose column of errors holds messages."""
    return {*table} >= _OF_COMPARE and all(isinstance(error, str) for error in table["error"])


def _section(item: Any, labels: Labels) -> Section:
    if isinstance(item, str):
        return own.of_text(item)
    table = as_pandas(item)
    if isinstance(table, pd.DataFrame) and _is_comparison(table):
        return comparison(table)
    if isinstance(table, pd.Series):
        table = table.to_frame("" if table.name is None else table.name)
    if isinstance(table, pd.DataFrame):
        return own.of_frame(table, labels)
    if hasattr(figure := getattr(item, "figure", item), "savefig"):
        return own.of_figure(figure)
    raise ValueError(
        "add takes other results, effects_by(), heterogeneity(), targeting(), sensitivity(), "
        f"DoWhy's refutations, frames, texts and matplotlib figures; got a {type(item).__name__}."
    )
