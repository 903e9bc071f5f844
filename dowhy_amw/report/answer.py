"""The box at the top: the effect in a sentence, beside the crude difference and any warning."""

from collections.abc import Iterator, Sequence

import numpy as np

from dowhy_amw.diagnostics.tables.crude import crude_means
from dowhy_amw.diagnostics.text.wording import extrapolation_text, measure, population
from dowhy_amw.estimation.analysis import simultaneous_intervals
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.formatting import p_text, percent, rounded, span
from dowhy_amw.report.blocks import Block, Table, Text


def answer(outcomes: Sequence[Findings]) -> list[Block]:
    """Give each effect in a sentence, with each arm's crude and adjusted mean."""
    blocks = [block for findings in outcomes for block in _of_outcome(findings)]
    if len(outcomes) > 1:
        blocks.append(_all_at_once(outcomes))
    if outcomes[0].is_pooled:
        rubin = outcomes[0].rubin()
        text = (
            f"This pools {rubin.count} imputed data sets. The fraction of missing information is "
            f"{rubin.missing_information:.0%}."
        )
        blocks.append(Text(text))
    caveat = "This is a causal effect only if the covariates include every confounder."
    return [*blocks, Text(caveat, "note")]


def _all_at_once(outcomes: Sequence[Findings]) -> Table:
    level = outcomes[0].level()
    intervals = simultaneous_intervals([findings.analyses[0] for findings in outcomes], level)
    rows = []
    for findings, simultaneous in zip(outcomes, intervals, strict=True):
        effect = findings.effect()
        error = effect.std_error()
        name = str(findings.record.estimand.outcome)
        rows.append(
            [
                name,
                rounded(findings.estimate, error),
                span(effect.interval(level), error),
                span(simultaneous, error),
            ]
        )
    return Table(
        ["Outcome", "Effect", f"{percent(level)} interval", "For all outcomes at once"], rows
    )


def _of_outcome(findings: Findings) -> Iterator[Block]:
    yield Text(_sentence(findings), "answer")
    error = findings.effect().std_error()
    means = {
        "Crude, in the arms as they are": np.mean([crude_means(fit) for fit in findings.fits], 0),
        "Adjusted": findings.means,
    }
    rows = [
        [name, *(rounded(value, error) for value in (treated, control, treated - control))]
        for name, (control, treated) in means.items()
    ]
    yield Table(["", "Treated", "Control", "Difference"], rows)
    if (cautious := findings.cautious()) is not None:
        error = cautious.std_error()
        interval = span(cautious.interval(findings.level()), error)
        yield Text(
            f"{extrapolation_text(findings)}. Without that assumption, modelling each arm by "
            f"itself, the estimate is {rounded(cautious.estimate, error)} ({interval})."
        )


def _sentence(findings: Findings) -> str:
    estimand = findings.record.estimand
    effect = findings.effect()
    level = findings.level()
    what = measure(estimand)
    if estimand.timed is None:
        what = f"the {'risk' if estimand.levels == (0.0, 1.0) else 'mean'} of {what}"
    change = "lower" if findings.estimate < 0 else "raise"
    error = effect.std_error()
    p_value = effect.p_value()
    interval = span(effect.interval(level), error)
    test = f"p ≤ {p_value:.2g}" if effect.is_smallest(p_value) else p_text(p_value)
    return (
        f"Among {population(estimand)}, setting {estimand.treatment} to "
        f"{estimand.treatment_value} instead of {estimand.control_value} is estimated to {change} "
        f"{what}. The difference is {rounded(findings.estimate, error)} ({percent(level)} "
        f"confidence interval {interval}, {test})."
    )
