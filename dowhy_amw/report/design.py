"""The sections on who was compared with whom, which all outcomes share."""

from collections.abc import Iterator, Sequence

import numpy as np

from dowhy_amw.core.arrays import Ints
from dowhy_amw.core.sample import CONTROL, TREATED
from dowhy_amw.diagnostics.findings import Findings
from dowhy_amw.diagnostics.plots.general import overlap_plot
from dowhy_amw.diagnostics.plots.love import love_plot
from dowhy_amw.diagnostics.tables.overlap import overlap_table
from dowhy_amw.diagnostics.tables.survival import event_counts
from dowhy_amw.diagnostics.tables.table_one import table_one
from dowhy_amw.diagnostics.text.counterparts import counterparts
from dowhy_amw.diagnostics.text.wording import listed
from dowhy_amw.estimation.blind import alternatives
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.encoding.design import ABSORB_FROM
from dowhy_amw.report.blocks import Block, Picture, Section, Table, Text

_MOST_PLOTTED, _MOST_LISTED = 30, 10
_BALANCED = 0.1
_ARMS = (TREATED, CONTROL)


def first_only(findings: Findings) -> list[Block]:
    """Return the note that a section describes one imputation, if there are several."""
    return [Text("This describes the first imputed data set.", "note")] * findings.is_pooled


def rows(findings: Sequence[Findings]) -> Section:
    """Count the rows at each step."""
    fit, table = findings[0].fit, []
    study, (control, treated) = fit.study, fit.arm_values
    if study.num_dropped:
        table.append(["In the data", "", "", f"{len(study.index) + study.num_dropped:,}"])
        table.append(["Left out for missing values", "", "", f"{study.num_dropped:,}"])
    steps = [*_steps(fit)]
    for own in findings:
        prefix = f"{own.fit.study.outcome.name}: " * (len(findings) > 1)
        steps += [(prefix + name, counts) for name, counts in _of_outcome(own.fit)]
    table += [[name, *(f"{n:,}" for n in (c[TREATED], c[CONTROL], c.sum()))] for name, c in steps]
    blocks: list[Block] = [
        Table(["", f"Treated ({treated})", f"Control ({control})", "All"], table)
    ]
    if others := study.treatment.other_levels(fit.arm_values):
        levels = listed([f"{size:,} with {level}" for level, size in others.items()])
        blocks.append(Text(f"The totals include the rows at other levels: {levels}.", "note"))
    return Section("Rows", [*blocks, *first_only(findings[0])])


def _steps(fit: Fit) -> Iterator[tuple[str, Ints]]:
    given, sample = fit.given, fit.sample
    every, weighted, kept, unmatched, inside, target, used = (
        np.bincount(arms, minlength=sample.num_levels)
        for arms in (
            fit.study.treatment.arms(*fit.arm_values),
            given.arm,
            sample.arm,
            sample.arm[:0]
            if sample.unmatched is None
            else sample.arm[sample.unmatched & fit.inside],
            sample.arm[fit.inside],
            sample.arm[sample.in_target & fit.inside],
            sample.arm[(fit.terms.taken > 0) & fit.inside],
        )
    )
    yield "Complete" if fit.study.num_dropped else "In the data", every
    for name, counts in (
        ("Left out for a weight of zero", every - weighted),
        ("Trimmed for an extreme propensity score", weighted - kept),
        ("Outside the subgroup", kept - inside),
        ("Left the target population for want of a match", unmatched),
    ):
        if counts.any():
            yield name, counts
    yield "In the target population", target
    yield "Used as a match", used


def _of_outcome(fit: Fit) -> Iterator[tuple[str, Ints]]:
    outcome = fit.study.outcome
    if outcome.known is not None and outcome.horizon is None:
        yield "Without the outcome", fit.count(~outcome.known)
    for what, counts in event_counts(fit).items():
        when = " at the horizon" if "risk" in what else " by the horizon"
        yield what.capitalize() + when * (outcome.horizon is not None), counts


def characteristics(findings: Findings) -> Section:
    """Return Table 1."""
    table = table_one([own.fit for own in findings.analyses], None)
    hidden, notes = _large_factors(findings)
    order = [
        f"{column}_{stage}"
        for stage in ("before", "after")
        for column in ("treated", "control", "smd")
    ]
    header = ["Treated", "Control", "SMD"]
    header = ["", *(f"{name}, {stage}" for stage in ("before", "after") for name in header)]
    cells = [
        [label, *(cell.replace("-", "−") for cell in row)]
        for label, row in zip(table.index, table[order].to_numpy(), strict=True)
        if label.rpartition(", ")[0] not in hidden
    ]
    note = (
        "Before and after matching. SMD is the standardised mean difference. After matching, the "
        "rows are weighted, a count is the weighted share of n, and the effective n is the number "
        "of unweighted rows that would be as precise."
        + " The figures are averages over the imputed data sets."
        * findings.is_pooled
    )
    return Section("Table 1", [Table(header, cells), Text(note, "note"), *notes])


def balance(findings: Findings) -> Section:
    """Describe what matching left."""
    design, table = findings.fit.study.listed, findings.first_balance()
    if table.empty:
        return Section("Balance", [Text("There are no covariates, so the arms were not adjusted.")])
    hidden, notes = _large_factors(findings)
    shown = table[~table.index.isin(hidden)]
    was, now = ((shown[f"smd_{stage}"].abs() > _BALANCED).sum() for stage in ("before", "after"))
    text = (
        f"Of {len(shown)} covariates and categories, {was} differed by more than {_BALANCED} "
        f"standard deviations before matching, and {now} after. The outcome model corrects for the "
        "differences that remain, as far as it is right."
    )
    small = design.only([b.source for b in design.blocks if not hidden.issuperset(b.labels)])
    count = min(_MOST_PLOTTED, len(small.labels))
    blocks: list[Block] = [Text(text)]
    if small.blocks:
        blocks.append(
            Picture.of(
                lambda ax: love_plot(shown, small, ax, "before", False, None, count),
                max(2.4, 1.2 + 0.17 * count),
                "Standardised mean differences before and after matching",
            )
        )
    if len(small.labels) > count:
        blocks.append(Text(f"The plot shows the {count} that differ most after matching.", "note"))
    columns = {"KS, before": "ks_before", "KS, after": "ks_after", "SMD, after": "smd_after"}
    columns |= {"Variance ratio, after": "variance_ratio_after"}
    if findings.is_pooled:
        columns |= {"Worst SMD": "smd_after_worst", "Worst KS": "ks_after_worst"}
    worst = shown.nlargest(_MOST_LISTED, "ks_after")[list(columns.values())]
    cells = [
        [name, *(f"{v:.3f}".replace("-", "−").replace("inf", "infinite") for v in values)]
        for name, *values in worst.itertuples()
    ]
    note = (
        "Equal means can hide unequal distributions. These have the largest Kolmogorov-Smirnov "
        "(KS) distance after matching: the largest gap between the arms' cumulative distributions."
    )
    return Section("Balance", [*blocks, Text(note), Table(["", *columns], cells), *notes])


def overlap(findings: Findings) -> Section:
    """Show how the arms' scores cover each other."""
    fit, table = findings.fit, overlap_table(findings.fit).iloc[list(_ARMS)]
    lines = {
        "Effective number of rows": ("effective_size", ",.0f"),
        "Largest weight": ("largest_weight", ",.1f"),
        "Target rows that take matches from this arm": ("num_seekers", ",.0f"),
        "Those whose score is outside this arm's range": ("num_beyond", ",.0f"),
        "Those with fewer than five of its rows nearby": ("num_stranded", ",.0f"),
    }
    cells = [[name, *(format(v, form) for v in table[c])] for name, (c, form) in lines.items()]
    text = (
        "The treated are drawn upwards and the controls downwards. Where the target population has "
        "rows and the other arm has none, the estimate is an extrapolation."
    )
    picture = Picture.of(
        lambda ax: overlap_plot(fit, "logit", ax), 3.6, "Each arm's propensity scores"
    )
    blocks: list[Block] = [
        Text(text),
        picture,
        Text(" ".join(counterparts(fit))),
        Table(["", "Treated", "Control"], cells),
    ]
    return Section("Overlap", [*blocks, *first_only(findings)])


def choices(findings: Findings) -> Section:
    """Show what each target and trim would keep."""
    cells = [
        [name, f"{count:,.0f}", f"{share:.0%}", *(f"{size:,.0f}" for size in sizes)]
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
    return Section("Choices of target", [Text(text), Table(header, cells)])


def _large_factors(findings: Findings) -> tuple[set[str], list[Block]]:
    """Return the rows of large factors and their products, and a note. They could name people."""
    large = {
        block.source: block.labels
        for own in findings.analyses
        for block in own.fit.study.listed.blocks
        if len(block.labels) > ABSORB_FROM
    }
    hidden = {
        label
        for own in findings.analyses
        for block in own.fit.study.listed.blocks
        if block.source in large
        for label in block.labels
    }
    names = listed([f"{source} ({len(labels):,} labels)" for source, labels in large.items()])
    return hidden, [Text(f"Too large to list here: {names}.", "note")] * bool(large)
