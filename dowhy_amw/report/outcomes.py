"""The sections that have a part for each outcome."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from dowhy_amw.core.sample import ARM_NAMES, CONTROL, TREATED
from dowhy_amw.core.uncertainty.laws import Draws
from dowhy_amw.diagnostics.findings import Findings
from dowhy_amw.diagnostics.model_fit import model_fit
from dowhy_amw.diagnostics.plots import sensitivity_plot
from dowhy_amw.diagnostics.risks import has_risk_ratio
from dowhy_amw.diagnostics.sensitivity import analyse_sensitivity
from dowhy_amw.diagnostics.survival_plot import survival_plot
from dowhy_amw.diagnostics.wording import extrapolation_text, measure, outcome_name, population
from dowhy_amw.estimation.simultaneous import simultaneous_intervals
from dowhy_amw.report.blocks import Block, Picture, Section, Table, Text, rounded
from dowhy_amw.report.design import first_only

# Each time on a curve is fitted in every bootstrap draw, so the bootstrap gets fewer.
_NUM_TIMES = {"analytic": 20, "bootstrap": 8}


def answer(findings: Sequence[Findings]) -> Section:
    """Give each effect in a sentence."""
    blocks: list[Block] = [Text(_sentence(own), "answer") for own in findings]
    first, level = findings[0], findings[0].level()
    if len(findings) > 1:
        ends = simultaneous_intervals([own.analyses[0] for own in findings], level)
        cells = [
            [
                str(own.fit.study.outcome.name),
                rounded(own.estimate, error := own.law().std_error()),
                _span(own.law().interval(level), error),
                _span(joint, error),
            ]
            for own, joint in zip(findings, ends, strict=True)
        ]
        header = ["Outcome", "Effect", f"{100 * level:g}% interval", "For all outcomes at once"]
        blocks.append(Table(header, cells))
    if first.is_pooled:
        rubin = first.rubin()
        blocks.append(
            Text(
                f"This pools {rubin.count} imputed data sets. The fraction of missing information "
                f"is {rubin.missing_information:.0%}."
            )
        )
    for own in findings:
        if (law := own.cautious()) is not None:
            name = f" for {outcome_name(own.fit)}" * (len(findings) > 1)
            blocks.append(
                Text(
                    f"{extrapolation_text(own)}. Without that assumption, modelling each arm by "
                    f"itself, the estimate{name} is {rounded(law.estimate, law.scale)} "
                    f"({_span(law.interval(level), law.scale)})."
                )
            )
    note = "This is a causal effect only if the covariates include every confounder."
    return Section("Answer", [*blocks, Text(note, "note")])


def _sentence(findings: Findings) -> str:
    fit, law, level = findings.fit, findings.law(), findings.level()
    outcome, (control, treated), error = fit.study.outcome, fit.arm_values, law.std_error()
    what = measure(fit) if outcome.horizon is not None else f"the mean of {outcome.name}"
    if outcome.horizon is None and outcome.levels == (0.0, 1.0):
        what = f"the risk of {outcome.name}"
    p_value = law.p_value()
    is_bound = isinstance(law, Draws) and p_value <= 2 / (len(law.values) + 1)
    chance = (
        f"p ≤ {p_value:.2g}"
        if is_bound
        else "p < 0.001"
        if p_value < 0.001
        else f"p = {p_value:.2g}"
    )
    return (
        f"Among {population(fit)}, setting {fit.study.treatment.name} to {treated} instead of "
        f"{control} is estimated to {'lower' if findings.estimate < 0 else 'raise'} {what} by "
        f"{rounded(abs(findings.estimate), error)} (difference "
        f"{rounded(findings.estimate, error)}, {100 * level:g}% confidence interval "
        f"{_span(law.interval(level), error)}, {chance})."
    )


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
                _span((r.conf_low, r.conf_high), error),
            ]
            for name, r in zip(("if treated", "if not treated"), table.itertuples(), strict=True)
        ]
        if all(map(has_risk_ratio, fits)):
            ratios = findings.ratio(None, "risk"), findings.ratio(None, "odds")
            for name, (ratio, *ends) in zip(("Risk ratio", "Odds ratio"), ratios, strict=True):
                cells.append([name, rounded(ratio), _span(ends, None)])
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
    if fit.options.reselect_k and fit.options.inference == "bootstrap":
        yield Text("There are no curves, because they need one K and reselect_k is set.", "note")
        return
    curves = findings.curves(
        np.linspace(0, outcome.horizon, _NUM_TIMES[fit.options.inference] + 1)[1:]
    )
    yield Picture.of(lambda ax: survival_plot(curves, fit, ax), 4.6, "Each arm's adjusted curve")
    yield Text(f"The bands are {interval}s for one time at a time.", "note")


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


def _span(ends: Sequence[float], error: float | None) -> str:
    return " to ".join(rounded(end, error) for end in ends)


def _percent(share: float) -> str:
    return "under 0.1%" if share < 0.0005 else f"{share:.1%}"
