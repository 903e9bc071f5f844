"""The sections on who was compared with whom, which all outcomes share."""

from collections.abc import Hashable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from dowhy_amw.alerts.readers import CoAuthor
from dowhy_amw.checks.advice import alternatives
from dowhy_amw.core.arrays import Ints
from dowhy_amw.core.balance.moments import BALANCED
from dowhy_amw.core.sample import CONTROL, TREATED
from dowhy_amw.diagnostics.plots.general import overlap_plot
from dowhy_amw.diagnostics.plots.love import love_plot
from dowhy_amw.diagnostics.tables.balance import listed_balance
from dowhy_amw.diagnostics.tables.matches import overlap_table
from dowhy_amw.diagnostics.tables.survival import event_counts
from dowhy_amw.diagnostics.tables.table_one import table_one
from dowhy_amw.diagnostics.text.wording import arm_title, counterparts
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.formatting import listed, with_minus
from dowhy_amw.inputs.encoding.design import ABSORB_FROM, Design
from dowhy_amw.labels import Labels
from dowhy_amw.report.elements import Element, PageTable, Picture, Section, Text

_MOST_PLOTTED = 30
_MOST_LISTED = 10


def who_was_compared(by_outcome: Sequence[Findings]) -> list[Section]:
    """Return the sections on the rows, Table 1, the balance and the overlap."""
    first = by_outcome[0]
    return [
        rows(by_outcome),
        characteristics(first),
        balance(first),
        overlap(first),
    ]


def first_only(findings: Findings) -> list[Element]:
    """Return the note that a section describes one imputation, if there are several."""
    return (
        [Text("This describes the first imputed data set.", "note")] if findings.is_pooled else []
    )


def rows(by_outcome: Sequence[Findings]) -> Section:
    """Count the rows at each step."""
    fit = by_outcome[0].fit
    study = fit.study
    cells = []
    if study.num_dropped:
        cells.append(["In the data", "", "", f"{len(study.index) + study.num_dropped:,}"])
        cells.append(["Left out for missing values", "", "", f"{study.num_dropped:,}"])
    steps = list(_steps(fit))
    for findings in by_outcome:
        prefix = f"{findings.record.estimand.outcome}: " if len(by_outcome) > 1 else ""
        steps += [(prefix + name, counts) for name, counts in _of_outcome(findings.fit)]
    for name, counts in steps:
        # Events are counted in the two arms alone.
        total = f"{counts.sum():,}" if len(counts) == fit.sample.num_levels else ""
        cells.append([name, f"{counts[TREATED]:,}", f"{counts[CONTROL]:,}", total])
    first = by_outcome[0]
    arms = (arm_title(first.record.estimand, arm) for arm in (TREATED, CONTROL))
    elements: list[Element] = [PageTable(["", *arms, "All"], cells)]
    if others := study.treatment.other_levels(fit.arm_values):
        levels = listed(
            f"{size:,} with {first.labels.level(study.treatment.name, level)}"
            for level, size in others.items()
        )
        elements.append(Text(f"The totals include the rows at other levels: {levels}.", "note"))
    return Section("Rows", [*elements, *first_only(by_outcome[0])])


def _steps(fit: Fit) -> Iterator[tuple[str, Ints]]:
    sample = fit.sample
    by_level = partial(np.bincount, minlength=sample.num_levels)
    complete = by_level(fit.study.treatment.arms(*fit.arm_values))
    yield "Complete" if fit.study.num_dropped else "In the data", complete
    is_unmatched = fit.inside & (False if sample.unmatched is None else sample.unmatched)
    losses = {
        "Left out for a weight of zero": complete - by_level(fit.given.arm),
        "Trimmed for an extreme propensity score": by_level(fit.given.arm) - by_level(sample.arm),
        "Outside the subgroup": by_level(sample.arm[~fit.inside]),
        "Left the target population for want of a match": by_level(sample.arm[is_unmatched]),
    }
    yield from ((name, counts) for name, counts in losses.items() if counts.any())
    yield "In the target population", by_level(sample.arm[fit.in_target])
    yield "Used as a match", by_level(sample.arm[(fit.matched.match_weights > 0) & fit.inside])


def _of_outcome(fit: Fit) -> Iterator[tuple[str, Ints]]:
    outcome = fit.study.outcome
    if outcome.known is not None and outcome.horizon is None:
        yield "Without the outcome", fit.count(~outcome.known)
    for what, counts in event_counts(fit).items():
        when = " at the horizon" if "risk" in what else " by the horizon"
        yield what.capitalize() + ("" if outcome.horizon is None else when), counts


def characteristics(findings: Findings) -> Section:
    """Return Table 1."""
    names = {"treated": "Treated", "control": "Control", "smd": "SMD"}
    stages = ("before", "after")
    header = {f"{column}_{stage}": name for stage in stages for column, name in names.items()}
    table = table_one(findings, None)[list(header)]
    hidden, notes = _large_factors(findings)
    hidden = set(findings.labels.of_each(hidden))
    cells = [
        [label, *map(with_minus, row)]
        for label, *row in table.itertuples()
        if label.rpartition(", ")[0] not in hidden
    ]
    note = (
        "SMD is the standardised mean difference. After matching, the "
        "rows are weighted, a count is the weighted share of n, and the effective n is the number "
        "of unweighted rows that would be as precise."
    )
    if findings.is_pooled:
        note += " The figures are averages over the imputed data sets."
    after = "After matching"
    if findings.imposed_tolerance is not None:
        after += " and balancing"
        note += " The balance of the means was imposed; the next section shows what matching left."
    over = [("", 1), ("Before matching", len(names)), (after, len(names))]
    shown = PageTable(["", *header.values()], cells, over=over)
    return Section("Table 1", [shown, Text(note, "note"), *notes])


def balance(findings: Findings) -> Section:
    """Describe what matching left."""
    table = listed_balance(findings)
    if table.empty:
        return Section("Balance", [Text("There are no covariates, so the arms were not adjusted.")])
    hidden, notes = _large_factors(findings)
    table = table[~table.index.isin(hidden)]
    design = findings.fit.study.listed
    design = design.only(
        [block.source for block in design.blocks if not hidden.issuperset(block.labels)]
    )
    elements = [
        Text(_differences_in_words(table, findings)),
        *_love_plot(table, design, findings.labels),
        *_worst_distances(table, findings),
    ]
    return Section("Balance", [*elements, *notes])


def _differences_in_words(table: pd.DataFrame, findings: Findings) -> str:
    smds = table[["smd_before", "smd_matched", "smd_after"]]
    before, matched, after = (smds.abs() > BALANCED).sum()
    text = (
        f"Of {len(table)} covariates and categories, {before} differed by more than {BALANCED} "
        f"standard deviations before matching, and {matched} after. "
    )
    if (tolerance := findings.imposed_tolerance) is not None:
        text += (
            f"The weights were then balanced with a tolerance of {tolerance:g}, which left "
            f"{after or 'none'} over {BALANCED}. That balance was imposed, so it is no test of the "
            "propensity score. The distances between numeric covariates' distributions still are. "
        )
    return (
        text + "The outcome model corrects for the differences that remain, as far as it is right."
    )


def _love_plot(table: pd.DataFrame, design: Design, labels: Labels) -> Iterator[Element]:
    if not design.blocks:
        return
    count = min(_MOST_PLOTTED, len(design.labels))
    names: dict[Hashable, str] = {label: labels.of_indicator(label) for label in design.labels}
    yield Picture.of(
        lambda ax: love_plot(
            table, design, ax, order="before", absolute=False, labels=names, top=count
        ),
        max(2.4, 1.2 + 0.17 * count),
        "Standardised mean differences before and after matching",
    )
    if len(design.labels) > count:
        yield Text(f"The plot shows the {count} that differ most after matching.", "note")


def _worst_distances(table: pd.DataFrame, findings: Findings) -> Iterator[Element]:
    columns = {
        "KS, before": "ks_before",
        "KS, after": "ks_after",
    }
    if findings.imposed_tolerance is not None:
        columns |= {"SMD, before": "smd_before", "SMD, matched": "smd_matched"}
        columns |= {"SMD, imposed": "smd_after"}
    else:
        columns |= {"SMD, after": "smd_after"}
    columns |= {"Variance ratio, after": "variance_ratio_after"}
    if findings.is_pooled:
        columns |= {"Worst SMD": "smd_after_worst", "Worst KS": "ks_after_worst"}
    worst = table.nlargest(_MOST_LISTED, "ks_after")[list(columns.values())]
    cells = [
        [
            findings.labels.of_indicator(name),
            *(with_minus(f"{value:.3f}").replace("inf", "infinite") for value in values),
        ]
        for name, *values in worst.itertuples()
    ]
    yield Text(
        "Equal means can hide unequal distributions. These have the largest Kolmogorov-Smirnov "
        "(KS) distance after matching: the largest gap between the arms' cumulative distributions."
    )
    yield PageTable(["", *columns], cells)


def overlap(findings: Findings) -> Section:
    """Show how the arms' scores cover each other."""
    fit = findings.fit
    table = overlap_table(fit).iloc[[TREATED, CONTROL]]
    lines = {
        "Effective number of rows": ("effective_size", ",.0f"),
        "Largest weight": ("largest_weight", ",.1f"),
        "Target rows that take matches from this arm": ("num_seekers", ",.0f"),
        "Those whose score is outside this arm's range": ("num_beyond", ",.0f"),
        "Those with fewer than five of its rows nearby": ("num_stranded", ",.0f"),
    }
    cells = [
        [name, *(format(value, form) for value in table[column])]
        for name, (column, form) in lines.items()
    ]
    text = (
        "The treated are drawn upwards and the controls downwards. Where the target population has "
        "rows and the other arm has none, the estimate is an extrapolation."
    )
    elements: list[Element] = [
        Text(text),
        Picture.of(lambda ax: overlap_plot(fit, "logit", ax), 3.6, "Each arm's propensity scores"),
        Text(counterparts(fit, CoAuthor(findings.labels))),
        PageTable(["", "Treated", "Control"], cells),
    ]
    return Section("Overlap", [*elements, *first_only(findings)])


def choices(findings: Findings) -> Section:
    """Show what each target and trim would keep."""
    cells = [
        [
            _choice_in_words(name),
            f"{count:,.0f}",
            f"{share:.0%}",
            *(f"{size:,.0f}" for size in sizes),
        ]
        for name, count, share, *sizes in alternatives(findings.fit).itertuples()
    ]
    text = (
        "The ATE is the effect over all rows, the ATT over the treated and the ATC over the "
        "controls. Trimming leaves out extreme scores, which narrows the question. A row is "
        "without a counterpart if fewer than five rows of the other arm lie within one unit of its "
        "logit. These figures use the score from before trimming, which an analysis would fit "
        "again."
    )
    header = ["Target", "Rows", "Without a counterpart", "Effective treated", "Effective controls"]
    return Section("Choices of target", [Text(text), PageTable(header, cells)])


def _choice_in_words(name: str) -> str:
    target, _, trim = name.partition(", trim=")
    rules = {'"common"': "the range of both arms", '"crump"': "the bounds of Crump and colleagues"}
    if not trim:
        return target
    return f"{target}, trimmed to {rules.get(trim) or f'scores from {trim} to {1 - float(trim):g}'}"


def _large_factors(findings: Findings) -> tuple[set[str], list[Element]]:
    """Return the rows of large factors and their products, and a note. They could name people."""
    blocks = [block for fit in findings.fits for block in fit.study.listed.blocks]
    sizes = {block.source: len(block.labels) for block in blocks if len(block.labels) > ABSORB_FROM}
    if not sizes:
        return set(), []
    hidden = {label for block in blocks if block.source in sizes for label in block.labels}
    names = listed(f"{findings.labels.of(name)} ({size:,} labels)" for name, size in sizes.items())
    return hidden, [Text(f"Too large to list here: {names}.", "note")]
