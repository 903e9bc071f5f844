"""The arms as they are, before any adjustment: their mean outcomes and their follow-up."""

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.sample import ARMS
from dowhy_amw.estimation.fit import Fit


def crude_means(fit: Fit) -> Floats:
    """Return each arm's mean among its known outcomes, or under censoring Aalen and Johansen's."""
    outcome, found = fit.study.outcome, []
    for rows, mass in _arms(fit):
        if outcome.follow_up is None or outcome.horizon is None:
            known = 1.0 if outcome.known is None else outcome.known[rows]
            found.append(np.average(outcome.values[rows], weights=mass * known))
            continue
        own = outcome.follow_up.take(rows)
        times, steps = _incidence(own.time, own.event, own.competing, mass)
        lost = (outcome.horizon - times).clip(min=0)
        is_risk = outcome.measure == "risk"
        found.append(
            steps @ (times <= outcome.horizon) if is_risk else outcome.horizon - steps @ lost
        )
    return np.array(found)


def follow_up_times(fit: Fit) -> list[tuple[float, float, float]]:
    """Return each arm's median follow-up, by reverse Kaplan-Meier, its longest and its total."""
    follow_up, found = fit.study.outcome.follow_up, []
    assert follow_up is not None
    for rows, mass in _arms(fit):
        own = follow_up.take(rows)
        censored = own.is_censored(np.inf)
        times, steps = _incidence(own.time, censored, np.zeros_like(censored), mass)
        past = times[steps.cumsum() >= 0.5 - 1e-9]
        found.append((past[0] if len(past) else np.nan, own.time.max(), own.time.sum()))
    return found


def _arms(fit: Fit) -> list[tuple[np.ndarray, Floats]]:
    sample = fit.given
    inside = True if fit.subgroup is None else fit.subgroup[sample.rows]
    return [
        (sample.rows[own], sample.mass[own])
        for own in (inside & (sample.arm == arm) for arm in ARMS)
    ]


def _incidence(time: Floats, event: Bools, competing: Bools, mass: Floats) -> tuple[Floats, Floats]:
    """Return the distinct times, and the rise in the event's cumulative incidence at each."""
    times, tie = np.unique(time, return_inverse=True)
    at_risk = np.bincount(tie, mass)[::-1].cumsum()[::-1]
    surviving = np.cumprod(1 - np.bincount(tie, mass * (event | competing)) / at_risk)
    return times, np.append(1.0, surviving[:-1]) * np.bincount(tie, mass * event) / at_risk
