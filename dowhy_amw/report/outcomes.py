"""The sections that have a part for each outcome."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from dowhy_amw.core.sample import ARM_NAMES, CONTROL, TREATED
from dowhy_amw.diagnostics.findings import Findings
from dowhy_amw.diagnostics.plots.general import sensitivity_plot
from dowhy_amw.diagnostics.plots.survival import survival_plot
from dowhy_amw.diagnostics.sensitivity import analyse_sensitivity
from dowhy_amw.diagnostics.tables.crude import follow_up_times
from dowhy_amw.diagnostics.tables.model_fit import model_fit
from dowhy_amw.diagnostics.tables.risks import has_risk_ratio
from dowhy_amw.diagnostics.tables.survival import curve_times
from dowhy_amw.diagnostics.text.wording import outcome_name, time_unit
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.report.blocks import Block, Picture, Section, Table, Text, rounded, span
from dowhy_amw.report.design import first_only

# Each time on a curve is fitted in every bootstrap draw, so one in this many is taken there.
_FEWER_TIMES = 3


def models(findings: Sequence[Findings]) -> Section:
    """Say how well each model predicts."""
    cells: list[list[str]] = []
    for position, own in enumerate(findings):
        try:
            table = model_fit(own.fit)
        except ValueError:
            return Section("Model fit", [Text("There are too few rows to hold some out.")])
        for row in table[(table.model == "outcome") | (position == 0)].itertuples():
            name = "Propensity score" if row.model == "propensity" else outcome_name(own.fit)
            share = "" if np.isnan(row.share) else f"{row.share:.0%}"
            explained = f"{max(0.0, row.explained):.1%}"
            cells.append([f"{name}: {row.part}", rounded(row.loss), explained, share, row.terms])
    header = ["Model", "Loss", "Explained", "Share", "Strongest terms"]
    text = (
        "Each model was judged on rows that it had not seen. The loss is the log loss, or for a "
        "numeric outcome the mean squared error, and the covariates explain the share of it shown. "
        "A good propensity score need not explain much: its purpose is balance."
    )
    if findings[0].fit.study.supplied_score is not None:
        text = text.replace("Each model", "The outcome model")
        text += " The score was supplied, and may have been fitted on these very rows."
    has_parts = any(row[-1] for row in cells)
    width = len(header) if has_parts else 3
    shown = Table(header[:width], [row[:width] for row in cells], has_parts)
    return Section("Model fit", [Text(text), shown, *first_only(findings[0])])


def risks(findings: Sequence[Findings]) -> Section:
    """Give each arm's risk, and its curve over time."""
    is_timed = findings[0].fit.study.outcome.horizon is not None
    return _for_each("Risks over time" if is_timed else "Risks", findings, _risks)


def _risks(findings: Findings) -> Iterator[Block]:
    fit, interval = findings.fit, f"{100 * findings.level():g}% interval"
    outcome, fits = fit.study.outcome, [own.fit for own in findings.analyses]
    if all(own.study.outcome.levels is not None for own in fits):
        table = findings.risks().loc[[ARM_NAMES[TREATED], ARM_NAMES[CONTROL]]]
        error = table.std_error.max()
        cells = [
            [
                f"Risk {name}",
                rounded(r.risk, error),
                span((r.conf_low, r.conf_high), error),
            ]
            for name, r in zip(("if treated", "if not treated"), table.itertuples(), strict=True)
        ]
        if all(map(has_risk_ratio, fits)):
            ratios = findings.ratio(None, "risk"), findings.ratio(None, "odds")
            for name, (ratio, *ends) in zip(("Risk ratio", "Odds ratio"), ratios, strict=True):
                cells.append([name, rounded(ratio), span(ends, None)])
        yield Table(["", "Estimate", interval], cells)
    elif outcome.horizon is not None:
        control, treated = np.mean([own.means for own in fits], axis=0)
        error = findings.law().std_error()
        yield Text(
            f"The restricted mean is {rounded(treated, error)} if treated, and "
            f"{rounded(control, error)} if not."
        )
    if outcome.horizon is None:
        return
    yield from _follow_up(fit)
    if fit.options.reselect_k and fit.options.inference == "bootstrap":
        yield Text("There are no curves, because they need one K and reselect_k is set.", "note")
        return
    times = curve_times(fit)
    is_known = all(t in own.risks_by_time for own in findings.analyses for t in times)
    if fit.options.inference == "bootstrap" and not is_known and len(times) > 10:
        times = times[::-_FEWER_TIMES]
    curves = findings.curves(times)
    yield Picture.of(lambda ax: survival_plot(curves, fit, ax), 4.6, "Each arm's adjusted curve")
    yield Text(
        f"The curves are estimated at {len(times)} times, and step at each. The bands are "
        f"{interval}s for one time at a time.",
        "note",
    )


def _follow_up(fit: Fit) -> Iterator[Block]:
    unit = time_unit(fit) or fit.study.outcome.name
    names = ("Median, by the reverse Kaplan-Meier method", "Longest", "Total")
    control, treated = follow_up_times(fit)
    cells = [
        [name, *("not reached" if np.isnan(value) else rounded(value) for value in values)]
        for name, *values in zip(names, treated, control, strict=True)
    ]
    yield Table([f"Follow-up ({unit})", "Treated", "Control"], cells)


def sensitivity(findings: Sequence[Findings]) -> Section:
    """Say how strong a missing confounder would have to be."""
    return _for_each("Sensitivity to unmeasured confounding", findings, _sensitivity)


def _sensitivity(findings: Findings) -> Iterator[Block]:
    try:
        found = analyse_sensitivity(findings, 0.03, 0.03, 1.0, None, None)
    except ValueError as error:
        yield Text(f"This could not be computed. {error}")
        return
    of_interval = "The confidence interval includes zero already."
    if found.conf_robustness_value:
        of_interval = (
            f"One that explained {_percent(found.conf_robustness_value)} could bring the "
            "confidence interval to zero."
        )
    yield Text(
        f"An unmeasured confounder would have to explain {_percent(found.robustness_value)} of "
        "what is left unexplained in both the outcome and the treatment to bring the estimate to "
        f"zero. {of_interval} The E-value is {found.e_value:.2f} for the estimate, and "
        f"{found.conf_e_value:.2f} for the interval."
    )
    description = "The bound on the effect, by the strength of a confounder"
    yield Picture.of(lambda ax: sensitivity_plot(found, ax), 4.4, description)


def _for_each(
    title: str, findings: Sequence[Findings], blocks_of: Callable[[Findings], Iterator[Block]]
) -> Section:
    blocks: list[Block] = []
    for own in findings:
        if (found := list(blocks_of(own))) and len(findings) > 1:
            blocks.append(Text(str(own.fit.study.outcome.name), "heading"))
        blocks += found
    return Section(title, blocks)


def _percent(share: float) -> str:
    return "under 0.1%" if share < 0.0005 else f"{share:.1%}"
