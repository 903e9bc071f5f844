"""Each arm's median time to the event, from the adjusted curves."""

from bisect import bisect_left
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dowhy_amw.alerts import warn
from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.sample import ARM_NAMES, ARMS
from dowhy_amw.diagnostics.findings import Findings
from dowhy_amw.diagnostics.tables.survival import fit_at

_HALF = 0.5 + 1e-9


def median_table(findings: Findings, level: float | None) -> pd.DataFrame:
    """Return the table that `AMWResult.median_survival` describes."""
    curves, outcome = findings.curves(None, level), findings.fit.study.outcome
    assert outcome.follow_up is not None
    assert outcome.horizon is not None
    events = np.unique(outcome.follow_up.time[outcome.follow_up.has_event(outcome.horizon)])

    @cache
    def survival(time: float) -> Floats:
        return np.asarray(
            1 - np.mean([fit_at(own.fit, time).means for own in findings.analyses], axis=0)
        )

    rows = []
    for arm in ARMS:
        own = curves[curves.arm == ARM_NAMES[arm]]
        times, median = own.time.to_numpy(), np.nan
        if len(below := np.flatnonzero(own.survival <= _HALF)):
            # The curve steps only at events, so one of those since the last time is the median.
            start, stop = np.append(-np.inf, times)[below[0]], times[below[0]]
            steps = events[(events > start) & (events <= stop)].tolist() or [stop]
            median = steps[bisect_left(steps[:-1], True, key=lambda t: survival(t)[arm] <= _HALF)]
        is_exact = bool(np.isin(events, times).all())
        low, high = (
            _crossing(times, own[end].to_numpy(), is_exact) for end in ("conf_low", "conf_high")
        )
        rows.append([median, np.fmin(low, median), np.maximum(high, median)])
    (control, *of_control), (treated, *of_treated) = rows
    # Each side joins the two arms' own margins, as in Zou and Donner's interval.
    down = np.hypot(treated - of_treated[0], of_control[1] - control)
    up = np.hypot(of_treated[1] - treated, control - of_control[0])
    rows.append([treated - control, treated - control - down, treated - control + up])

    index = pd.Index([*ARM_NAMES, "difference"], name="arm")
    table = pd.DataFrame(rows, index, ["estimate", "conf_low", "conf_high"])
    table.insert(
        1,
        "std_error",
        (table.conf_high - table.conf_low) / (2 * ndtri((1 + findings.level(level)) / 2)),
    )
    by_horizon = f"by the horizon {outcome.horizon:g}"
    table["note"] = np.select(
        [table.estimate.isna(), table.std_error.isna()],
        [
            f"The median is not reached {by_horizon}",
            f"An end of the interval is not reached {by_horizon}",
        ],
        "",
    )
    if lacking := [name for name in ARM_NAMES if np.isnan(table.estimate[name])]:
        warn(
            f"The {' and the '.join(lacking)} curve does not fall to a half {by_horizon}, so its "
            'median is unknown and is given as NaN. Use a later horizon, or measure="rmst".'
        )
    return table


def _crossing(times: Floats, heights: Floats, is_exact: bool) -> float:
    """Return when a band first falls to a half, as in Brookmeyer and Crowley's interval."""
    if not len(below := np.flatnonzero(heights <= _HALF)):
        return np.nan
    if is_exact:
        return float(times[below[0]])
    pair = [below[0] + 1, below[0]]
    return float(np.interp(0.5, np.append(1.0, heights)[pair], np.append(0.0, times)[pair]))
