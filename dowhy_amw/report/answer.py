"""The box at the top: the effect in a sentence, beside the crude difference and any warning."""

from collections.abc import Iterator, Sequence

import numpy as np

from dowhy_amw.core.sample import CONTROL, TREATED
from dowhy_amw.core.uncertainty.laws import Draws
from dowhy_amw.diagnostics.findings import Findings
from dowhy_amw.diagnostics.tables.crude import crude_means
from dowhy_amw.diagnostics.text.wording import (
    extrapolation_text,
    measure,
    outcome_name,
    p_text,
    population,
)
from dowhy_amw.estimation.simultaneous import simultaneous_intervals
from dowhy_amw.report.blocks import Block, Table, Text, rounded, span


def answer(findings: Sequence[Findings]) -> list[Block]:
    """Give each effect in a sentence, with each arm's crude and adjusted mean."""
    blocks = [block for own in findings for block in _of_outcome(own)]
    first, level = findings[0], findings[0].level()
    if len(findings) > 1:
        ends = simultaneous_intervals([own.analyses[0] for own in findings], level)
        cells = [
            [
                str(own.fit.study.outcome.name),
                rounded(own.estimate, error := own.law().std_error()),
                span(own.law().interval(level), error),
                span(joint, error),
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
    return [
        *blocks,
        Text("This is a causal effect only if the covariates include every confounder.", "note"),
    ]


def _of_outcome(findings: Findings) -> Iterator[Block]:
    yield Text(_sentence(findings), "answer")
    fits, error = [own.fit for own in findings.analyses], findings.law().std_error()
    rows = {
        "Crude, in the arms as they are": np.mean([crude_means(fit) for fit in fits], axis=0),
        "Adjusted": np.mean([fit.means for fit in fits], axis=0),
    }
    cells = [
        [
            name,
            *(rounded(v, error) for v in (own[TREATED], own[CONTROL], own[TREATED] - own[CONTROL])),
        ]
        for name, own in rows.items()
    ]
    yield Table(["", "Treated", "Control", "Difference"], cells)
    if (law := findings.cautious()) is not None:
        yield Text(
            f"{extrapolation_text(findings)}. Without that assumption, modelling each arm by "
            f"itself, the estimate is {rounded(law.estimate, law.scale)} "
            f"({span(law.interval(findings.level()), law.scale)})."
        )


def _sentence(findings: Findings) -> str:
    fit, law, level = findings.fit, findings.law(), findings.level()
    outcome, (control, treated), error = fit.study.outcome, fit.arm_values, law.std_error()
    what = measure(fit) if outcome.horizon is not None else f"the mean of {outcome_name(fit)}"
    if outcome.horizon is None and outcome.levels == (0.0, 1.0):
        what = f"the risk of {outcome.name}"
    p_value = law.p_value()
    is_bound = isinstance(law, Draws) and p_value <= 2 / (len(law.values) + 1)
    return (
        f"Among {population(fit)}, setting {fit.study.treatment.name} to {treated} instead of "
        f"{control} is estimated to {'lower' if findings.estimate < 0 else 'raise'} {what}. "
        f"The difference is {rounded(findings.estimate, error)} "
        f"({100 * level:g}% confidence interval "
        f"{span(law.interval(level), error)}, "
        f"{f'p ≤ {p_value:.2g}' if is_bound else p_text(p_value)})."
    )
