"""Both arms' adjusted survival curves."""

from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.runner import progress_bar
from dowhy_amw.core.sample import ARM_NAMES, ARMS
from dowhy_amw.core.uncertainty.estimates import Distribution, Wald
from dowhy_amw.diagnostics.tables.risks import arm_risk
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.roles.outcome import DAY

_NUM_TIMES = 25


def survival_table(findings: Findings, times: Any, level: float | None) -> pd.DataFrame:
    """Return the table that `AMWResult.survival_curves` describes."""
    times = curve_times(findings.fit, times)
    level = findings.level(level)
    by_data_set = [
        analysis.derived(_risks_by_arm, *times.tolist()) for analysis in findings.analyses
    ]
    tables = []
    for arm in ARMS:
        curves = [(_made_to_rise(by_arm[arm].estimate), by_arm[arm]) for by_arm in by_data_set]
        risks: Distribution
        if findings.is_pooled:
            risks = findings.rubin([Wald(rising, own.std_error()) for rising, own in curves]).pooled
            rising = risks.estimate
        else:
            [(rising, risks)] = curves
        low, high = np.clip(risks.interval(level), 0, 1)
        columns = {
            "arm": ARM_NAMES[arm],
            "time": times,
            "survival": 1 - rising,
            "std_error": risks.std_error(),
            "conf_low": 1 - np.maximum(high, rising),
            "conf_high": 1 - np.minimum(low, rising),
        }
        tables.append(pd.DataFrame(columns))
    table = pd.concat(tables, ignore_index=True)
    follow_up = findings.fit.study.outcome.follow_up
    if follow_up is not None and follow_up.competing.any():
        table["cumulative_incidence"] = 1 - table.survival
    return table


def curve_times(fit: Fit, times: Any = None) -> Floats:
    """Return the times that were asked for, checked, or else the default ones."""
    follow_up, horizon = fit.study.outcome.follow_up, fit.study.outcome.horizon
    if follow_up is None or horizon is None:
        raise ValueError(
            "Survival curves need a time to an event. Estimate with event and horizon."
        )
    if fit.plan.reselects_k:
        raise ValueError("survival_curves uses one K at all times. Leave out reselect_k.")
    if times is None:
        event_times = np.unique(follow_up.time[follow_up.has_event(horizon)])
        event_times = event_times[event_times < horizon]
        if len(event_times) >= _NUM_TIMES:
            return np.linspace(0, horizon, _NUM_TIMES + 1)[1:]
        return np.append(event_times, horizon)
    given = pd.Series(np.ravel(times))
    distinct = np.unique((given / DAY if given.dtype.kind == "m" else given).to_numpy(np.float64))
    if not len(distinct) or not (distinct[0] >= 0 and distinct[-1] <= horizon):
        raise ValueError(f"times must lie from 0 to the horizon, {horizon:g}; got {times!r}.")
    return distinct


def event_counts(fit: Fit) -> dict[str, Ints]:
    """Count each arm's events, and what else became of its rows by the horizon."""
    outcome = fit.study.outcome
    if outcome.events is None:
        return {}
    marks = {"events": outcome.events}
    follow_up, horizon = outcome.follow_up, outcome.horizon
    if follow_up is not None and horizon is not None:
        if follow_up.competing.any():
            marks["competing events"] = follow_up.has_competing(horizon)
        marks["censored"] = follow_up.is_censored(horizon)
        has_ended = follow_up.has_event(horizon) | follow_up.has_competing(horizon)
        marks["still at risk"] = (follow_up.time >= horizon) & ~has_ended
    return {what: fit.count(rows) for what, rows in marks.items()}


def _risks_by_arm(analysis: Analysis, *times: float) -> list[Distribution]:
    """Return each arm's risks by some times, which are estimated one by one."""
    fit = analysis.fit
    by_time = []
    with progress_bar(len(times), "Survival curves", fit.plan.runner.progress) as bar:
        for at_time in chain.from_iterable(analysis.batches(map(fit.at_time, times))):
            by_time.append([arm_risk(at_time, arm) for arm in ARMS])
            bar.update()
    return [of_arm[0].stacked(of_arm) for of_arm in zip(*by_time, strict=True)]


def _made_to_rise(risks: Floats) -> Floats:
    # The last is kept, as it is the result's own.
    last = np.clip(risks[-1], 0, 1)
    earlier = isotonic_regression(risks).x[:-1].clip(0, last)
    return np.append(earlier, last)
