"""Reading an outcome: a number, an event, or a time to an event."""

import datetime
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dowhy_amw.alerts.alert import Alert
from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.sample import UNBOUNDED
from dowhy_amw.core.unobserved.follow_up import FollowUp, Measure
from dowhy_amw.formatting import list_values
from dowhy_amw.inputs.options.declared import Options
from dowhy_amw.inputs.roles.events import read_events
from dowhy_amw.inputs.values.categories import as_flags
from dowhy_amw.inputs.values.columns import (
    as_floats,
    find_column,
    is_number,
    read_column,
    require_a_value,
    without_blanks,
)
from dowhy_amw.inputs.values.missing_codes import check_codes

DAY = pd.Timedelta(days=1)


@dataclass(frozen=True, eq=False)
class Outcome:
    """An outcome as numbers.

    Attributes
    ----------
    name
    values : ndarray of shape (n,)
        Where ``known`` is false they only hold a place.
    known : ndarray of shape (n,), or None
        Marks the rows whose outcome was observed, if some were not.
    levels : pair of float, or None
        The two values of an outcome whose mean is a risk, lower first.
    event_label : str or None
        The text that counts as the event.
    follow_up : FollowUp or None
    horizon : float or None
    measure : {"risk", "rmst"}
    alerts : tuple of Alert
    """

    name: Hashable
    values: Floats
    known: Bools | None = None
    levels: tuple[float, float] | None = None
    event_label: str | None = None
    follow_up: FollowUp | None = None
    horizon: float | None = None
    measure: Measure = "risk"
    alerts: tuple[Alert, ...] = ()

    @property
    def model_levels(self) -> tuple[float, float] | None:
        """The two values, if a logistic model applies: both occur, and none is unknown."""
        return self.levels if self.known is None and np.ptp(self.values) > 0 else None

    @property
    def bounds(self) -> tuple[float, float]:
        """What it can be. One that is never negative in the data is taken for an amount."""
        if self.levels is not None:
            return self.levels
        if self.horizon is not None:
            return 0.0, self.horizon
        return (0.0, np.inf) if self.values.min() >= 0 else UNBOUNDED

    @property
    def largest_effect(self) -> float:
        """The largest difference that the outcome's range allows."""
        return self.levels[1] - self.levels[0] if self.levels else self.horizon or np.inf

    @property
    def events(self) -> Bools | None:
        """Marks the rows that are known to have had the event, if the outcome is about one."""
        if self.follow_up is not None and self.horizon is not None:
            return self.follow_up.has_event(self.horizon)
        return None if self.levels is None else (self.values == self.levels[1])

    @classmethod
    def at_horizon(
        cls, name: Hashable, follow_up: FollowUp, horizon: float, measure: Measure
    ) -> "Outcome":
        """Return the event by a horizon, or the time that was lived of it."""
        censored = follow_up.is_censored(horizon)
        return cls(
            name,
            follow_up.outcome(horizon, measure),
            ~censored if censored.any() else None,
            (0.0, 1.0) if measure == "risk" else None,
            follow_up=follow_up,
            horizon=horizon,
            measure=measure,
        )


def read_outcome(frame: pd.DataFrame, name: Hashable, options: Options) -> Outcome:
    """Check the column, and those that the options tie to it."""
    if options.event is not None:
        return _read_follow_up(frame, name, options)
    known = None
    if options.missing_outcomes == "weight":
        require_a_value(given := without_blanks(find_column(frame, name, "outcome")), "outcome")
        if (gaps := np.asarray(given.array.isna())).any():
            frame = frame[[name]][~gaps]
            known = ~gaps
    column, event_label = _as_numbers(read_column(frame, name, "outcome"))
    values = seen = as_floats(column, "outcome").copy()
    if known is not None:
        values = np.full(len(known), seen.mean())
        values[known] = seen
    low, high = float(seen.min()), float(seen.max())
    levels = (low, high) if low < high and ((seen == low) | (seen == high)).all() else None
    return Outcome(
        name, values, known, levels, event_label, alerts=(*check_codes(seen, name, "outcome"),)
    )


def seen_throughout(outcomes: list[Outcome]) -> Iterator[Bools | None]:
    """Mark, for each outcome in turn, the rows that have it and all before it; None for all."""
    seen: Bools | None = None
    for outcome in outcomes:
        if outcome.known is not None:
            seen = outcome.known if seen is None else seen & outcome.known
        yield seen


def _as_numbers(column: pd.Series) -> tuple[pd.Series, str | None]:
    if isinstance(column.dtype, pd.CategoricalDtype) and column.nunique() <= 2:
        column = column.cat.remove_unused_categories()
        column = column.astype(column.cat.categories.dtype).infer_objects()
    if is_number(column):
        return column, None
    codes, distinct = pd.factorize(column)
    if flags := as_flags(distinct):
        label = next(
            (str(label) for label, flag in zip(distinct, flags, strict=True) if flag), None
        )
        return pd.Series(np.array(flags)[codes], name=column.name), label
    remedy = "Convert it to numbers or booleans"
    if len(distinct) == 2:
        remedy += f", as with frame[{column.name!r}] == {distinct[0]!r} if that is the event"
    raise ValueError(
        f"The outcome {column.name!r} has type {column.dtype}, with values "
        f"{list_values(distinct)}. {remedy}."
    )


def _read_follow_up(frame: pd.DataFrame, name: Hashable, options: Options) -> Outcome:
    column = read_column(frame, name, "outcome")
    horizon = options.horizon
    is_duration = column.dtype.kind == "m"
    if is_duration != isinstance(horizon, datetime.timedelta) or not (
        is_duration or is_number(column)
    ):
        raise ValueError(
            f"The follow-up time {name!r} has type {column.dtype}, and horizon is {horizon!r}. "
            "Give both as numbers in one unit, or both as durations. For dates, subtract the "
            "start."
        )
    if is_duration:
        column, horizon = column.astype("timedelta64[us]") / DAY, horizon / DAY
    time = as_floats(column, "outcome").copy()
    if negative := np.count_nonzero(time < 0):
        raise ValueError(
            f"The follow-up time {name!r} is negative in {negative} of {len(time)} rows. Count it "
            "from the start of treatment, and replace any code for a missing value."
        )
    event, competing, alerts = read_events(frame, options)
    outcome = Outcome.at_horizon(
        name, FollowUp(time, event, competing), float(horizon), options.measure
    )
    label = None if options.event_value is None else str(options.event_value)
    return replace(outcome, event_label=label, alerts=alerts)
