"""Times to an event, which may be censored or forestalled by another event."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats, Ints

Measure = Literal["risk", "rmst"]


@dataclass(frozen=True, eq=False)
class FollowUp:
    """Each row's time, and whether the event of interest or a competing one ended it."""

    time: Floats
    event: Bools
    competing: Bools

    @cached_property
    def order(self) -> Ints:
        """The rows by their times."""
        return self.time.argsort()

    def take(self, rows: Ints) -> "FollowUp":
        """Return some rows."""
        return FollowUp(self.time[rows], self.event[rows], self.competing[rows])

    def outcome(self, horizon: float, measure: Measure) -> Floats:
        """Return the event by the horizon, or the time not lost to it, as far as is known."""
        if measure == "rmst":
            return np.where(self.competing, horizon, np.minimum(self.time, horizon))
        return self.has_event(horizon).astype(np.float64)

    def has_event(self, horizon: float) -> Bools:
        """Mark the rows that had the event by the horizon."""
        return self.event & (self.time <= horizon)

    def has_competing(self, horizon: float) -> Bools:
        """Mark the rows that had a competing event by the horizon."""
        return self.competing & (self.time <= horizon)

    def is_censored(self, horizon: float) -> Bools:
        """Mark the rows whose outcome is unknown. At a tie, events come before censoring."""
        return ~self.event & ~self.competing & (self.time < horizon)
