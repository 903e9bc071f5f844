"""Both arms' adjusted survival curves."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.sample import ARM_NAMES, ARMS
from dowhy_amw.diagnostics.risks import arm_law
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.outcome import DAY, Outcome

_NUM_TIMES = 25


def survival_table(analysis: Analysis, times: Any, level: float | None) -> pd.DataFrame:
    """Return the table that `AMWResult.survival_curves` describes."""
    fit, level = analysis.fit, analysis.inference.level(level)
    outcome, options = fit.study.outcome, fit.options
    if outcome.follow_up is None or outcome.horizon is None:
        raise ValueError(
            "Survival curves need a time to an event. Estimate with event and horizon."
        )
    if options.reselect_k and options.inference == "bootstrap":
        raise ValueError("survival_curves uses one K at all times. Leave out reselect_k.")
    times = _times(times, outcome.follow_up.time[outcome.follow_up.event], outcome.horizon)
    outcomes = [Outcome.at_horizon(outcome.name, outcome.follow_up, t, "risk") for t in times]
    fits = [fit.of_outcome(replace(fit.study, outcome=own)) for own in outcomes]
    inferences = [own.inference for own in Analysis.of_each(fits)]
    risks = np.array([own.means for own in fits])
    tables = []
    for arm in ARMS:
        laws = [arm_law(inference, arm) for inference in inferences]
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
    table = pd.concat(tables, ignore_index=True)
    if outcome.follow_up.competing.any():
        table["cumulative_incidence"] = 1 - table.survival
    return table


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


def _times(times: Any, event_times: Floats, horizon: float) -> Floats:
    if times is None:
        times = np.unique(event_times[event_times < horizon])
        if len(times) >= _NUM_TIMES:
            return np.linspace(0, horizon, _NUM_TIMES + 1)[1:]
        return np.append(times, horizon)
    given = pd.Series(np.ravel(times))
    found = np.unique((given / DAY if given.dtype.kind == "m" else given).to_numpy(np.float64))
    if not len(found) or not (found[0] >= 0 and found[-1] <= horizon):
        raise ValueError(f"times must lie from 0 to the horizon, {horizon:g}; got {times!r}.")
    return found
