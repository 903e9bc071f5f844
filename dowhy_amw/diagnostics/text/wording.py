"""The phrases that every account of an analysis shares."""

import re
from collections.abc import Callable, Iterable
from datetime import timedelta

import numpy as np
import pandas as pd

from dowhy_amw.core.uncertainty.laws import Draws, Uncertainty
from dowhy_amw.diagnostics.findings import Findings
from dowhy_amw.estimation.checks.overlap import num_unmatched
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.values.columns import significant

_SIGNIFICANT = 0.05
_POPULATIONS = {
    "ate": "all rows",
    "att": "the treated rows",
    "atc": "the control rows",
    "subgroup": "the rows of the subgroup",
}


def title(fit: Fit, treatment: str | None = None, outcome: str | None = None) -> str:
    """Name the effect, perhaps with other names for the treatment and the outcome."""
    return (
        f"AMW effect of {treatment or fit.study.treatment.name} on {outcome or measure(fit)}, "
        f"over {population(fit)} ({fit.target})"
    )


def outcome_name(fit: Fit) -> str:
    """Name the outcome, or for a follow-up time the event."""
    event, label = fit.options.event, fit.options.event_value
    if event is None:
        return str(fit.study.outcome.name)
    return str(event) if label is None else f"{event} = {label}"


def measure(fit: Fit) -> str:
    """Name what the effect is on."""
    outcome, options = fit.study.outcome, fit.options
    if outcome.horizon is None:
        return str(outcome.name)
    event, when = outcome_name(fit), horizon_text(fit)
    by = f"by {'' if time_unit(fit) else 'time '}{when}"
    if outcome.follow_up is not None and outcome.follow_up.competing.any():
        if options.measure == "rmst":
            return f"the {outcome.name} up to {when} not lost to {event}"
        return f"the cumulative incidence of {event} {by}"
    if options.measure == "rmst":
        return f"the restricted mean of {outcome.name} up to {when}"
    return f"the risk of {event} {by}"


def time_unit(fit: Fit) -> str | None:
    """Return the unit of follow-up: days for a duration, or what ends its name in brackets."""
    if isinstance(fit.options.horizon, timedelta):
        return "days"
    found = re.search(r" \(([^()]+)\)$", str(fit.study.outcome.name))
    return found[1] if found else None


def horizon_text(fit: Fit) -> str:
    """Write the horizon, with its unit if that is known."""
    horizon, unit = fit.study.outcome.horizon, time_unit(fit) or ""
    return f"{horizon:g} {unit.removesuffix('s') if horizon == 1 else unit}".strip()


def population(fit: Fit) -> str:
    """Name the rows that the effect is averaged over."""
    limits = ["trimming kept"] * bool(fit.num_trimmed) + ["have a match"] * bool(num_unmatched(fit))
    return " that ".join([_POPULATIONS[fit.target], *[" and ".join(limits)] * bool(limits)])


def p_value_text(law: Uncertainty, p_value: float) -> str:
    """Word a p-value. The bootstrap's smallest is a bound."""
    is_floor = isinstance(law, Draws) and p_value <= 2 / (len(law.values) + 1)
    return f"at most {p_value:.2g}" if is_floor else f"{p_value:.3g}"


def interval_at_hand(findings: Findings) -> str:
    """Return the end of a repr: the interval, if no bootstrap must be started for it."""
    if (law := findings.at_hand()) is None:
        return ""
    return ", conf_int=({:.6g}, {:.6g})".format(
        *law.interval(findings.fit.options.confidence_level)
    )


def extrapolation_text(findings: Findings) -> str:
    """Say how much of the target rests on the joint model's assumption."""
    share = np.mean([own.fit.share_extrapolated for own in findings.analyses])
    amount = "Under 1%" if share < 0.005 else f"{share:.0%}"
    return (
        f"{amount} of the target has almost no similar rows in the other arm. There the effect is "
        "assumed to go on as it does where both arms are seen"
    )


def heterogeneity_text(
    p_value: float, details: Callable[[], tuple[pd.DataFrame, pd.DataFrame]]
) -> str:
    """Say whether the effect differs. ``details`` gives the groups and the drivers, if it does."""
    if p_value >= _SIGNIFICANT:
        return (
            f"There is no evidence that the effect differs between rows ({p_text(p_value)}). It "
            "may still differ by more than this study can show, but any pattern in the predicted "
            "effects could be noise."
        )
    groups, drivers = details()
    strong = drivers.covariate[drivers.importance > drivers.importance.max() / 3][:3]
    low, high = (significant(own, 3) for own in groups.estimate.iloc[[0, -1]])
    return (
        f"The effect differs between rows ({p_text(p_value)}). It is {low} in the group with the "
        f"lowest predicted effect and {high} in the one with the highest. It varies most with "
        f"{listed(strong)}."
    )


def p_text(p_value: float) -> str:
    """Write a p-value as a paper does."""
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"


def listed(names: Iterable[object]) -> str:
    """Join some names as a sentence does."""
    words = [*map(str, names)]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
