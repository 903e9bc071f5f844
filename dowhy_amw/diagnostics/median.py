"""Each arm's median time to the event, from the adjusted curves."""

from bisect import bisect_left
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dowhy_amw.alerts.results import Derived
from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.sample import ARM_NAMES, ARMS
from dowhy_amw.diagnostics.tables.survival import survival_table
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.estimation.fit import Fit

_HALF = 0.5 + 1e-9


def median_table(findings: Findings, level: float | None) -> pd.DataFrame:
    """Return the table that `AMWResult.median_survival` describes."""
    coarse = survival_table(findings, None, level)
    events = np.unique(_event_times(findings.fit))
    medians = _medians(findings, coarse, events)

    # The default times may lie far apart where a band passes a half, so more are added there.
    times = coarse.time.to_numpy()
    for arm in ARMS:
        ladder = _ladder(_event_times(findings.fit, arm), medians[arm])
        start = _bracket(_curve(coarse, arm), "conf_low")[0]
        stop = _bracket(_curve(coarse, arm), "conf_high")[1]
        times = np.union1d(times, ladder[(ladder > start) & (ladder < stop)])
    fine = survival_table(findings, times, level)

    lower = np.fmin([_crossing(_curve(fine, arm), "conf_low", events) for arm in ARMS], medians)
    upper = np.maximum([_crossing(_curve(fine, arm), "conf_high", events) for arm in ARMS], medians)
    table = _with_difference(medians, lower, upper)
    quantile = ndtri((1 + findings.level(level)) / 2)
    table.insert(1, "std_error", (table.conf_high - table.conf_low) / (2 * quantile))
    return _with_notes(table, findings)


def _event_times(fit: Fit, arm: int | None = None) -> Floats:
    """Return the times of the events up to the horizon in rising order, perhaps in one arm."""
    outcome = fit.study.outcome
    assert outcome.follow_up is not None
    assert outcome.horizon is not None
    follow_up = outcome.follow_up
    if arm is not None:
        follow_up = follow_up.take(fit.sample.rows[fit.inside & (fit.sample.arm == arm)])
    return np.sort(follow_up.time[follow_up.has_event(outcome.horizon)])


def _curve(curves: pd.DataFrame, arm: int) -> pd.DataFrame:
    return curves[curves.arm == ARM_NAMES[arm]]


def _bracket(curve: pd.DataFrame, column: str) -> tuple[float, float]:
    """Return the times between which a column first falls to a half; the last may be infinite."""
    times = np.concatenate([[-np.inf], curve.time, [np.inf]])
    first_below = int(np.argmax(np.append(curve[column] <= _HALF, True)))
    return times[first_below], times[first_below + 1]


def _medians(findings: Findings, curves: pd.DataFrame, events: Floats) -> Floats:
    """Find the event at which each arm's curve passes a half, or NaN if it never does."""

    @cache
    def survival(time: float) -> Floats:
        risks = [fit.at_time(time).means for fit in findings.fits]
        return 1 - np.mean(risks, axis=0)

    def median(arm: int) -> float:
        start, stop = _bracket(_curve(curves, arm), "survival")
        if stop == np.inf:
            return np.nan
        steps = events[(events > start) & (events <= stop)].tolist() or [stop]
        position = bisect_left(steps[:-1], True, key=lambda time: survival(time)[arm] <= _HALF)
        return float(steps[position])

    return np.array([median(arm) for arm in ARMS])


def _ladder(events: Floats, median: float) -> Floats:
    """Return events at doubling distances in rank from the median, or from the last event.

    A band passes a half at about the square root of their number from it.
    """
    if not len(events):
        return events
    centre = min(int(events.searchsorted(median)), len(events) - 1)
    distances = np.sqrt(len(events)) / 2 * 2.0 ** np.arange(np.log2(len(events)) / 2 + 2)
    ranks = centre + np.concatenate([-distances, [-1, 0], distances]).round().astype(np.intp)
    return events[ranks.clip(0, len(events) - 1)]


def _crossing(curve: pd.DataFrame, band: str, events: Floats) -> float:
    """Return when a band first falls to a half, as in Brookmeyer and Crowley's interval."""
    start, stop = _bracket(curve, band)
    if stop == np.inf:
        return np.nan
    if not ((events > start) & (events < stop)).any():
        return stop
    heights = dict(zip(curve.time, curve[band], strict=True))
    return float(np.interp(0.5, [heights[stop], heights.get(start, 1.0)], [stop, max(start, 0.0)]))


def _with_difference(medians: Floats, lower: Floats, upper: Floats) -> pd.DataFrame:
    """Join the two arms' margins on each side, as in Zou and Donner's interval."""
    difference = medians[1] - medians[0]
    below, above = medians - lower, upper - medians
    columns = {
        "estimate": [*medians, difference],
        "conf_low": [*lower, difference - np.hypot(below[1], above[0])],
        "conf_high": [*upper, difference + np.hypot(above[1], below[0])],
    }
    return pd.DataFrame(columns, pd.Index([*ARM_NAMES, "difference"], name="arm"))


def _with_notes(table: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    fit, reader = findings.fit, findings.reader
    by_horizon = f"by the horizon {fit.study.outcome.horizon:g}"
    if lacking := [name for name in ARM_NAMES if np.isnan(table.estimate[name])]:
        Derived.NO_MEDIAN(arms=" and the ".join(lacking), horizon=fit.study.outcome.horizon).issue(
            reader
        )
    notes = [
        f"The median is not reached {by_horizon}",
        f"An end of the interval is not reached {by_horizon}",
    ]
    return table.assign(note=np.select([table.estimate.isna(), table.std_error.isna()], notes, ""))
