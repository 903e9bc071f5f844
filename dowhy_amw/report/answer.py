"""The box at the top: the effect in a sentence, beside the crude difference and any warning."""

from collections.abc import Iterator, Sequence

import numpy as np

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.sample import CONTROL, TREATED
from dowhy_amw.core.uncertainty.estimates import Distribution
from dowhy_amw.diagnostics.tables.crude import crude_difference, crude_means
from dowhy_amw.diagnostics.text.wording import (
    arm_title,
    extrapolation_text,
    population,
    risk_or_measure,
)
from dowhy_amw.estimation.analysis import simultaneous_intervals
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.formatting import p_text, percent, rounded, span
from dowhy_amw.report.elements import Element, PageTable, Text

IF_UNCONFOUNDED = "This is a causal effect only if the covariates include every confounder."


def answer(outcomes: Sequence[Findings]) -> list[Element]:
    """Give each effect in a sentence, with each arm's crude and adjusted mean."""
    elements = [element for findings in outcomes for element in _of_outcome(findings)]
    if len(outcomes) > 1:
        elements.append(_all_at_once(outcomes))
    if outcomes[0].is_pooled:
        rubin = outcomes[0].rubin()
        text = (
            f"This pools {rubin.count} imputed data sets. The fraction of missing information is "
            f"{rubin.missing_information:.0%}."
        )
        elements.append(Text(text))
    return [*elements, Text(IF_UNCONFOUNDED, "note")]


def _all_at_once(outcomes: Sequence[Findings]) -> PageTable:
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
    return PageTable(
        ["Outcome", "Effect", f"{percent(level)} interval", "For all outcomes at once"], rows
    )


def _of_outcome(findings: Findings) -> Iterator[Element]:
    yield Text(_sentence(findings), "answer")
    estimand, level = findings.record.estimand, findings.level()
    crude = findings.pooled([crude_difference(fit) for fit in findings.fits])
    crude_arms = np.mean([crude_means(fit) for fit in findings.fits], axis=0)
    error = findings.effect().std_error()
    rows = [
        ["Crude, in the arms as they are", *effect_cells(crude_arms, crude, level, error)],
        ["Adjusted", *effect_cells(findings.means, findings.effect(), level, error)],
    ]
    arms = (arm_title(estimand, arm) for arm in (TREATED, CONTROL))
    yield PageTable(["", *arms, "Difference", f"{percent(level)} interval"], rows)
    yield from map(Text, without_extrapolation(findings))


def without_extrapolation(findings: Findings) -> Iterator[str]:
    """Give the estimate that assumes less, if the joint model has extrapolated."""
    if findings.share_extrapolated and (cautious := findings.cautious()) is not None:
        error = cautious.std_error()
        interval = span(cautious.interval(findings.level()), error)
        yield (
            f"{extrapolation_text(findings)}. Without that assumption, modelling each arm by "
            f"itself, the estimate is {rounded(cautious.estimate, error)} ({interval})."
        )


def effect_cells(means: Floats, effect: Distribution, level: float, error: float) -> list[str]:
    """Write the treated and the control mean, their difference and its interval."""
    control, treated = means
    numbers = (rounded(value, error) for value in (treated, control, treated - control))
    return [*numbers, span(effect.interval(level), error)]


def _sentence(findings: Findings) -> str:
    """Give both arms and their difference, and claim a direction only where the interval does."""
    estimand = findings.record.estimand
    effect = findings.effect()
    level = findings.level()
    is_risk = estimand.levels == (0.0, 1.0)
    what = (
        risk_or_measure(estimand)
        if is_risk or estimand.timed
        else f"the mean of {estimand.outcome}"
    )
    scale, sign, unit = (100, "%", " percentage points") if is_risk else (1, "", "")
    error = scale * effect.std_error()
    control, treated = (f"{rounded(scale * mean, error)}{sign}" for mean in findings.means)
    low, high = effect.interval(level)
    p_value = effect.p_value()
    test = f"p ≤ {p_value:.2g}" if effect.is_smallest(p_value) else p_text(p_value)

    if_control, if_treated = f"without {estimand.treatment}", f"with {estimand.treatment}"
    if estimand.arm_names is not None:
        if_control, if_treated = (f"under {name}" for name in estimand.arm_names)
    conclusion = f"The data do not show whether it is higher or lower {if_treated}."
    if low > 0 or high < 0:
        conclusion = f"So it is estimated to be {'higher' if low > 0 else 'lower'} {if_treated}."
    return (
        f"Among {population(estimand)}, {what} is estimated at {treated} {if_treated} and "
        f"{control} {if_control}. The difference is {rounded(scale * findings.estimate, error)}"
        f"{unit} ({percent(level)} confidence interval {span((scale * low, scale * high), error)}, "
        f"{test}). {conclusion}"
    )
