"""The arms as they are, before any adjustment: their mean outcomes and their follow-up."""

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.sample import ARMS
from dowhy_amw.diagnostics.tables.balance import Side
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.roles.outcome import Outcome


def crude_means(fit: Fit) -> Floats:
    """Return each arm's mean among its known outcomes, or under censoring Aalen and Johansen's."""
    return np.array([_crude_mean(fit.study.outcome, side) for side in _arms(fit)])


def follow_up_times(fit: Fit) -> list[tuple[float, float, float]]:
    """Return each arm's median follow-up, by reverse Kaplan-Meier, its longest and its total."""
    assert fit.study.outcome.follow_up is not None
    found = []
    for rows, mass in _arms(fit):
        follow_up = fit.study.outcome.follow_up.take(rows)
        censored = follow_up.is_censored(np.inf)
        times, steps = _incidence(follow_up.time, censored, np.zeros_like(censored), mass)
        past_half = times[steps.cumsum() >= 0.5 - 1e-9]
        median = past_half[0] if len(past_half) else np.nan
        found.append((median, follow_up.time.max(), follow_up.time.sum()))
    return found


def _arms(fit: Fit) -> list[Side]:
    sample = fit.given
    by_arm = (sample.inside(fit.subgroup) & (sample.arm == arm) for arm in ARMS)
    return [Side(sample.rows[marks], sample.mass[marks]) for marks in by_arm]


def _crude_mean(outcome: Outcome, side: Side) -> float:
    if outcome.follow_up is None or outcome.horizon is None:
        known = 1.0 if outcome.known is None else outcome.known[side.rows]
        return float(np.average(outcome.values[side.rows], weights=side.weights * known))
    follow_up = outcome.follow_up.take(side.rows)
    times, steps = _incidence(follow_up.time, follow_up.event, follow_up.competing, side.weights)
    if outcome.measure == "risk":
        return float(steps @ (times <= outcome.horizon))
    return float(outcome.horizon - steps @ (outcome.horizon - times).clip(min=0))


def _incidence(time: Floats, event: Bools, competing: Bools, mass: Floats) -> tuple[Floats, Floats]:
    """Return the distinct times, and the rise in the event's cumulative incidence at each."""
    times, tie = np.unique(time, return_inverse=True)
    at_risk = np.bincount(tie, mass)[::-1].cumsum()[::-1]
    surviving = np.cumprod(1 - np.bincount(tie, mass * (event | competing)) / at_risk)
    return times, np.append(1.0, surviving[:-1]) * np.bincount(tie, mass * event) / at_risk
