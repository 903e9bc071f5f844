"""Both arms' adjusted survival curves."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.runner import progress_bar
from dowhy_amw.core.sample import ARM_NAMES, ARMS
from dowhy_amw.diagnostics.tables.risks import arm_law
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.roles.outcome import DAY, Outcome

_NUM_TIMES = 25


def survival_table(analysis: Analysis, times: Floats, level: float | None) -> pd.DataFrame:
    """Return the table that `AMWResult.survival_curves` describes, at times from `curve_times`."""
    level, tables = analysis.inference.level(level), []
    _compute(analysis, [float(t) for t in times if t not in analysis.risks_by_time])
    risks = np.array([analysis.risks_by_time[t][0] for t in times])
    for arm in ARMS:
        laws = [analysis.risks_by_time[t][1][arm] for t in times]
        ends = 1 - np.array([law.interval(level) for law in laws]).clip(0, 1)
        # Separate estimates need not fall with time. The last is kept, as it is the result's own.
        last = np.clip(risks[-1, arm], 0, 1)
        survival = 1 - np.append(isotonic_regression(risks[:, arm]).x[:-1].clip(0, last), last)
        columns = {
            "survival": survival,
            "std_error": [law.std_error() for law in laws],
            "conf_low": np.minimum(ends[:, 1], survival),
            "conf_high": np.maximum(ends[:, 0], survival),
        }
        tables.append(pd.DataFrame({"arm": ARM_NAMES[arm], "time": times, **columns}))
    table, follow_up = pd.concat(tables, ignore_index=True), analysis.fit.study.outcome.follow_up
    if follow_up is not None and follow_up.competing.any():
        table["cumulative_incidence"] = 1 - table.survival
    return table


def fit_at(fit: Fit, time: float) -> Fit:
    """Return the fit of the risk by an earlier time."""
    outcome = fit.study.outcome
    assert outcome.follow_up is not None
    earlier = Outcome.at_horizon(outcome.name, outcome.follow_up, time, "risk")
    return fit.of_outcome(replace(fit.study, outcome=earlier))


def _compute(analysis: Analysis, times: Sequence[float]) -> None:
    """Keep the risks at some times. Under the bootstrap, all of them share one run of the draws."""
    options = analysis.fit.options
    is_analytic = options.inference == "analytic"
    with progress_bar(len(times), "Survival curves", options.runner().progress) as bar:
        for batch in [[time] for time in times] if is_analytic else [times] * bool(times):
            fits = [fit_at(analysis.fit, time) for time in batch]
            for time, own in zip(batch, Analysis.of_each(fits), strict=True):
                laws = [arm_law(own.inference, arm) for arm in ARMS]
                analysis.risks_by_time[time] = own.fit.means, laws
                bar.update()


def curve_times(fit: Fit, times: Any = None) -> Floats:
    """Return the times that were asked for, checked, or else the default ones."""
    outcome, options = fit.study.outcome, fit.options
    if outcome.follow_up is None or (horizon := outcome.horizon) is None:
        raise ValueError(
            "Survival curves need a time to an event. Estimate with event and horizon."
        )
    if options.reselect_k and options.inference == "bootstrap":
        raise ValueError("survival_curves uses one K at all times. Leave out reselect_k.")
    if times is None:
        times = np.unique(outcome.follow_up.time[outcome.follow_up.has_event(horizon)])
        if len(times := times[times < horizon]) >= _NUM_TIMES:
            return np.linspace(0, horizon, _NUM_TIMES + 1)[1:]
        return np.append(times, horizon)
    given = pd.Series(np.ravel(times))
    found = np.unique((given / DAY if given.dtype.kind == "m" else given).to_numpy(np.float64))
    if not len(found) or not (found[0] >= 0 and found[-1] <= horizon):
        raise ValueError(f"times must lie from 0 to the horizon, {horizon:g}; got {times!r}.")
    return found


def event_counts(fit: Fit) -> dict[str, Ints]:
    """Count each arm's events, and what else became of its rows by the horizon."""
    outcome, marks = fit.study.outcome, {"events": fit.study.outcome.events}
    if (follow_up := outcome.follow_up) is not None and outcome.horizon is not None:
        ended = follow_up.has_event(outcome.horizon) | follow_up.has_competing(outcome.horizon)
        if follow_up.competing.any():
            marks["competing events"] = follow_up.has_competing(outcome.horizon)
        marks["censored"] = follow_up.is_censored(outcome.horizon)
        marks["still at risk"] = (follow_up.time >= outcome.horizon) & ~ended
    return {what: fit.count(own) for what, own in marks.items() if own is not None}
