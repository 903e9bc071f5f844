"""The phrases that every account of an analysis shares."""

import re
from collections.abc import Callable, Iterator

import pandas as pd

from dowhy_amw.alerts.readers import PYTHON_USER, Reader
from dowhy_amw.checks.overlap import who_is_stranded
from dowhy_amw.checks.separation import beyond_range
from dowhy_amw.core.sample import ARM_NAMES, ARMS, CONTROL, TREATED
from dowhy_amw.core.uncertainty.estimates import Distribution
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.estimation.record import Estimand
from dowhy_amw.formatting import listed, p_text, share_text, significant

FROM_RANKING = (
    "The intervals and the test are widened, since the groups come from a held-out ranking."
)

TRIMS = {"common": "the range common to the arms", "crump": "the bounds of Crump and colleagues"}

_SIGNIFICANT = 0.05
_PLURAL_UNITS = ("seconds", "minutes", "hours", "days", "weeks", "months", "quarters", "years")
_SHAPES = {
    "difference": "a constant difference",
    "ratio": "a constant ratio",
    "odds ratio": "a constant odds ratio",
    "line": "a line in the untreated outcome",
}
_POPULATIONS = {
    "ate": "all rows",
    "att": "the treated rows",
    "atc": "the control rows",
    "subgroup": "the rows of the subgroup",
}

_MOST_SAID = 3


def title(estimand: Estimand, treatment: str | None = None, outcome: str | None = None) -> str:
    """Name the effect, perhaps with other names for the treatment and the outcome."""
    return (
        f"AMW effect of {treatment or estimand.treatment} on {outcome or measure(estimand)}, over "
        f"{population(estimand)} ({estimand.target})"
    )


def outcome_name(estimand: Estimand) -> str:
    """Name the outcome, or for a follow-up time the event."""
    return str(estimand.outcome) if estimand.timed is None else estimand.timed.name


def arm_name(estimand: Estimand, arm: int) -> str:
    """Name an arm by its value, or by its role if the value only says yes or no."""
    return (estimand.arm_names or ARM_NAMES)[arm]


def arm_title(estimand: Estimand, arm: int) -> str:
    """Name an arm at the head of a column."""
    role = ARM_NAMES[arm].capitalize()
    return role if estimand.arm_names is None else f"{role} ({estimand.arm_names[arm]})"


def contrast(estimand: Estimand) -> str:
    """Name the treatment, and its two arms unless they only say yes and no."""
    if estimand.arm_names is None:
        return str(estimand.treatment)
    control, treated = estimand.arm_names
    return f"{estimand.treatment} ({treated} against {control})"


def risk_or_measure(estimand: Estimand) -> str:
    """Name what the effect is on, and call it a risk if the outcome is zero or one."""
    is_plain_event = estimand.timed is None and estimand.levels == (0.0, 1.0)
    return f"the risk of {measure(estimand)}" if is_plain_event else measure(estimand)


def measure(estimand: Estimand) -> str:
    """Name what the effect is on."""
    timed = estimand.timed
    event = outcome_name(estimand)
    if timed is None:
        return event
    when = horizon_text(estimand)
    if timed.measure == "rmst" and timed.has_competing:
        return f"the {estimand.outcome} up to {when} not lost to {event}"
    if timed.measure == "rmst":
        return f"the restricted mean of {estimand.outcome} up to {when}"
    chance = "cumulative incidence" if timed.has_competing else "risk"
    by = "within" if time_unit(estimand) else "by time"
    return f"the {chance} of {event} {by} {when}"


def time_unit(estimand: Estimand) -> str | None:
    """Return the unit of follow-up: days for a duration, or what ends its name in brackets."""
    if estimand.timed is not None and estimand.timed.is_duration:
        return "days"
    in_brackets = re.search(r" \(([^()]+)\)$", str(estimand.outcome))
    return in_brackets[1] if in_brackets else None


def horizon_text(estimand: Estimand) -> str:
    """Write the horizon, with its unit if that is known."""
    assert estimand.timed is not None
    unit = time_unit(estimand) or ""
    if estimand.timed.horizon == 1 and unit.lower() in _PLURAL_UNITS:
        unit = unit[:-1]
    return f"{estimand.timed.horizon:g} {unit}".strip()


def population(estimand: Estimand) -> str:
    """Name the rows that the effect is averaged over."""
    limits = []
    if estimand.is_trimmed:
        limits.append("trimming kept")
    if estimand.lost_unmatched:
        limits.append("have a match")
    rows = _POPULATIONS[estimand.target]
    return f"{rows} that {listed(limits)}" if limits else rows


def shapes_text(weights: dict[str, float]) -> str:
    """List the shapes of the effect with their weights, the heaviest first."""
    ranked = sorted(weights, key=lambda shape: -weights[shape])
    return listed(f"{_SHAPES[shape]} ({weights[shape]:.0%})" for shape in ranked)


def p_value_text(effect: Distribution, p_value: float) -> str:
    """Word a p-value. The bootstrap's smallest is a bound."""
    return f"at most {p_value:.2g}" if effect.is_smallest(p_value) else f"{p_value:.3g}"


def interval_at_hand(findings: Findings) -> str:
    """Return the end of a repr: the interval, if no bootstrap must be started for it."""
    effect = findings.effect_at_hand()
    if effect is None:
        return ""
    low, high = effect.interval(findings.fit.plan.level)
    return f", conf_int=({low:.6g}, {high:.6g})"


def extrapolation_text(findings: Findings) -> str:
    """Say how much of the target rests on the joint model's assumption."""
    amount = share_text(findings.share_extrapolated).capitalize()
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
    low, high = (significant(estimate, 3) for estimate in groups.estimate.iloc[[0, -1]])
    return (
        f"The effect differs between rows ({p_text(p_value)}). It is {low} in the group with the "
        f"lowest predicted effect and {high} in the one with the highest. It varies most with "
        f"{listed(strong)}."
    )


def counterparts(fit: Fit, reader: Reader = PYTHON_USER) -> str:
    """Describe the rows that the other arm lacks, by each covariate and by the score."""
    sentences = list(_by_covariate(fit, reader))
    for arm, rows in fit.stranded.items():
        if len(rows):
            who = (
                "One row of the target has"
                if len(rows) == 1
                else f"{len(rows):,} rows of the target have"
            )
            sentences.append(
                f"{who} almost no {ARM_NAMES[arm]} rows with a similar propensity score."
            )
    sentences += [who.worded(reader).strip() for who in who_is_stranded(fit)]
    return " ".join(sentences) or "Every row of the target has similar rows in the other arm."


def _by_covariate(fit: Fit, reader: Reader) -> Iterator[str]:
    sample = fit.given
    inside = sample.inside(fit.subgroup)
    rows = [sample.rows[inside & (sample.arm == arm)] for arm in ARMS]
    for arm, other in ((CONTROL, TREATED), (TREATED, CONTROL)):
        for condition, count in beyond_range(fit.study.listed, rows[other], rows[arm])[:_MOST_SAID]:
            yield (
                f"No {ARM_NAMES[arm]} row has {condition.worded(reader)}, and {count:,} "
                f"{ARM_NAMES[other]} rows do."
            )
