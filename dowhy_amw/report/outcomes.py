"""The sections that have a part for each outcome."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from dowhy_amw.core.sample import CONTROL, TREATED
from dowhy_amw.diagnostics.plots.general import sensitivity_plot
from dowhy_amw.diagnostics.plots.survival import survival_plot
from dowhy_amw.diagnostics.sensitivity import Sensitivity, analyse_sensitivity
from dowhy_amw.diagnostics.tables.crude import follow_up_times
from dowhy_amw.diagnostics.tables.model_fit import model_fit
from dowhy_amw.diagnostics.tables.risks import has_risk_ratio, has_risks, ratio, risk_table
from dowhy_amw.diagnostics.tables.survival import curve_times, survival_table
from dowhy_amw.diagnostics.text.wording import outcome_name, time_unit
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.formatting import percent, rounded, span
from dowhy_amw.labels import Labels
from dowhy_amw.report.design import first_only
from dowhy_amw.report.elements import Element, PageTable, Picture, Section, Text

# Each time on a curve is fitted in every bootstrap draw, so one in this many is taken there.
_FEWER_TIMES = 3
SENSITIVITY = "Sensitivity to unmeasured confounding"


def models(by_outcome: Sequence[Findings]) -> Section:
    """Say how well each model predicts."""
    first = by_outcome[0]
    cells: list[list[str]] = []
    for findings in by_outcome:
        try:
            table = model_fit(findings.fit, findings.labels)
        except ValueError:
            return Section("Model fit", [Text("There are too few rows to hold some out.")])
        names = {
            "propensity": "Propensity score",
            "outcome": outcome_name(findings.record.estimand),
        }
        for row in table[(table.model == "outcome") | (findings is first)].itertuples():
            share = "" if np.isnan(row.share) else f"{row.share:.0%}"
            explained = f"{max(0.0, row.explained):.1%}"
            cells.append(
                [f"{names[row.model]}: {row.part}", rounded(row.loss), explained, share, row.terms]
            )
    is_supplied = first.record.score.methods[0].kind == "supplied"
    text = (
        f"{'The outcome model' if is_supplied else 'Each model'} was judged on rows that it had "
        "not seen. The loss is the log loss, or for a numeric outcome the mean squared error, "
        "and the covariates explain the share of it shown. A good propensity score need not "
        "explain much: its purpose is balance."
    )
    if is_supplied:
        text += " The score was supplied, and may have been fitted on these very rows."
    header = ["Model", "Loss", "Explained", "Share", "Terms that this part adds"]
    has_parts = any(row[-1] for row in cells)
    if has_parts:
        text += (
            " The smooth surface and the boosted trees fit only what earlier parts leave, so their "
            "terms need not be the strongest predictors."
        )
    width = len(header) if has_parts else 3
    shown = PageTable(header[:width], [row[:width] for row in cells], has_prose=has_parts)
    return Section("Model fit", [Text(text), shown, *first_only(first)])


def risks(by_outcome: Sequence[Findings]) -> Section:
    """Give each arm's risk, and its curve over time."""
    is_timed = by_outcome[0].record.estimand.timed is not None
    return _for_each("Risks over time" if is_timed else "Risks", by_outcome, _risks)


def _risks(findings: Findings) -> Iterator[Element]:
    is_timed = findings.record.estimand.timed is not None
    if has_risks(findings):
        yield _risks_and_ratios(findings)
    elif is_timed:
        error = findings.effect().std_error()
        control, treated = (rounded(mean, error) for mean in findings.means)
        yield Text(f"The restricted mean is {treated} if treated, and {control} if not.")
    if is_timed:
        yield _follow_up(findings)
        yield from _curves(findings)


def _risks_and_ratios(findings: Findings) -> PageTable:
    table = risk_table(findings, None)
    error = table.std_error.max()
    cells = []
    for name, arm in (("Risk if treated", TREATED), ("Risk if not treated", CONTROL)):
        row = table.iloc[arm]
        cells.append([name, rounded(row.risk, error), span((row.conf_low, row.conf_high), error)])
    if has_risk_ratio(findings):
        ratios = {
            "Risk ratio": ratio(findings, None, "risk"),
            "Odds ratio": ratio(findings, None, "odds"),
        }
        for name, (estimate, *ends) in ratios.items():
            cells.append([name, rounded(estimate), span(ends, None)])
    return PageTable(["", "Estimate", f"{percent(findings.level())} interval"], cells)


def _follow_up(findings: Findings) -> PageTable:
    estimand = findings.record.estimand
    names = ("Median, by the reverse Kaplan-Meier method", "Longest", "Total")
    control, treated = follow_up_times(findings.fit)
    cells = [
        [name, *("not reached" if np.isnan(value) else rounded(value) for value in values)]
        for name, *values in zip(names, treated, control, strict=True)
    ]
    unit = time_unit(estimand) or estimand.outcome
    return PageTable([f"Follow-up ({unit})", "Treated", "Control"], cells)


def _curves(findings: Findings) -> Iterator[Element]:
    inferred = findings.record.inferred
    if inferred.reselects_k:
        yield Text("There are no curves, because they need one K and reselect_k is set.", "note")
        return
    times = curve_times(findings.fit)
    if inferred.num_draws and len(times) > 10:
        times = times[::-_FEWER_TIMES]
    curves = survival_table(findings, times, None)
    yield Picture.of(
        lambda ax: survival_plot(curves, findings, ax), 4.6, "Each arm's adjusted curve"
    )
    yield Text(
        f"The curves are estimated at {len(times)} times, and step at each. The bands are "
        f"{percent(findings.level())} intervals for one time at a time.",
        "note",
    )


def sensitivity(by_outcome: Sequence[Findings]) -> Section:
    """Say how strong a missing confounder would have to be."""
    return _for_each(SENSITIVITY, by_outcome, _by_default)


def benchmarked(sensitivity: Sensitivity, labels: Labels) -> Section:
    """Return the section for an analysis that the user ran, with its scenario and benchmarks."""
    marks = sensitivity.benchmarks.rename(index=labels.of)
    sensitivity = replace(sensitivity, benchmarks=marks)
    error = abs(sensitivity.conf_bounds[1] - sensitivity.bounds[1]) / 2
    scenario = (
        f"The estimate is {rounded(sensitivity.estimate, error)}. If a confounder explained "
        f"{_percent(sensitivity.outcome_share)} of the outcome and "
        f"{_percent(sensitivity.treatment_share)} of the treatment, with a correlation of "
        f"{sensitivity.correlation:g} between those parts, the effect would lie from "
        f"{span(sensitivity.bounds, error)}, or with the confidence interval from "
        f"{span(sensitivity.conf_bounds, error)}."
    )
    rows = []
    for row in marks.itertuples():
        is_measured = row.outcome_share and row.treatment_share
        bounds = span((row.lower, row.upper), error) if is_measured else "too weak to measure"
        shares = _percent(row.outcome_share), _percent(row.treatment_share)
        rows.append([str(row.Index), *shares, bounds, rounded(row.estimate_without, error)])
    header = [
        "A confounder as strong as",
        "Share of the outcome",
        "Share of the treatment",
        "Bounds on the effect",
        "Estimate without it",
    ]
    robustness, picture = _robustness(sensitivity)
    tables = [PageTable(header, rows)] if rows else []
    return Section(SENSITIVITY, [Text(scenario), robustness, *tables, picture])


def _by_default(findings: Findings) -> Iterator[Element]:
    try:
        sensitivity = analyse_sensitivity(findings, 0.03, 0.03, 1.0, None, None)
    except ValueError as error:
        yield Text(f"This could not be computed. {error}")
        return
    yield from _robustness(sensitivity)


def _robustness(sensitivity: Sensitivity) -> Iterator[Element]:
    of_interval = "The confidence interval includes zero already."
    if sensitivity.conf_robustness_value:
        of_interval = (
            f"One that explained {_percent(sensitivity.conf_robustness_value)} could bring the "
            "confidence interval to zero."
        )
    yield Text(
        f"An unmeasured confounder would have to explain {_percent(sensitivity.robustness_value)} "
        "of what is left unexplained in both the outcome and the treatment to bring the estimate "
        f"to zero. {of_interval} The E-value is {sensitivity.e_value:.2f} for the estimate, and "
        f"{sensitivity.conf_e_value:.2f} for the interval."
    )
    description = "The bound on the effect, by the strength of a confounder"
    yield Picture.of(
        lambda ax: sensitivity_plot(sensitivity, ax),
        4.4 + 0.25 * len(sensitivity.benchmarks),
        description,
    )


def _for_each(
    title: str, by_outcome: Sequence[Findings], elements_of: Callable[[Findings], Iterator[Element]]
) -> Section:
    elements: list[Element] = []
    for findings in by_outcome:
        of_outcome = list(elements_of(findings))
        if of_outcome and len(by_outcome) > 1:
            elements.append(Text(str(findings.record.estimand.outcome), "heading"))
        elements += of_outcome
    return Section(title, elements)


def _percent(share: float) -> str:
    return "under 0.1%" if share < 0.0005 else f"{share:.1%}"
