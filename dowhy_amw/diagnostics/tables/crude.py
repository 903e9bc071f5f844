"""The arms as they are, before any adjustment: their mean outcomes and their follow-up."""

from dataclasses import dataclass

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats, Ints, totals_by
from dowhy_amw.core.balance.moments import WeightedRows
from dowhy_amw.core.sample import ARMS, SIGNS
from dowhy_amw.core.uncertainty.estimates import Wald
from dowhy_amw.core.uncertainty.influence import variance_of_total
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.roles.outcome import Outcome


def crude_means(fit: Fit) -> Floats:
    """Return each arm's mean among its known outcomes, or under censoring Aalen and Johansen's."""
    return np.array([_crude_mean(fit.study.outcome, side)[0] for side in _arms(fit)])


def crude_difference(fit: Fit) -> Wald:
    """Return their difference, with an error that allows for weights, censoring and clusters."""
    cluster = fit.study.cluster
    estimate = 0.0
    influences = []
    for arm, side in enumerate(_arms(fit)):
        mean, influence = _crude_mean(fit.study.outcome, side)
        estimate += SIGNS[arm] * mean
        influences.append(SIGNS[arm] * influence)
    rows = np.concatenate([side.rows for side in _arms(fit)])
    # Without clusters, each row is one.
    unit = np.arange(len(rows)) if cluster is None else cluster[rows]
    num_units = len(np.unique(unit))
    if num_units < 2:
        return Wald(estimate, np.inf)
    variance = variance_of_total(np.concatenate(influences), unit)
    return Wald(estimate, np.sqrt(variance), num_units - 1, limit=fit.study.outcome.largest_effect)


def follow_up_times(fit: Fit) -> list[tuple[float, float, float]]:
    """Return each arm's median follow-up, by reverse Kaplan-Meier, its longest and its total."""
    assert fit.study.outcome.follow_up is not None
    by_arm = []
    for rows, mass in _arms(fit):
        follow_up = fit.study.outcome.follow_up.take(rows)
        censored = follow_up.is_censored(np.inf)
        curve = _Incidence.of(follow_up.time, censored, np.zeros_like(censored), mass)
        past_half = curve.times[curve.steps.cumsum() >= 0.5 - 1e-9]
        median = past_half[0] if len(past_half) else np.nan
        by_arm.append((median, follow_up.time.max(), follow_up.time.sum()))
    return by_arm


def _arms(fit: Fit) -> list[WeightedRows]:
    sample = fit.given
    by_arm = (sample.inside(fit.subgroup) & (sample.arm == arm) for arm in ARMS)
    return [WeightedRows(sample.rows[marks], sample.mass[marks]) for marks in by_arm]


def _crude_mean(outcome: Outcome, side: WeightedRows) -> tuple[float, Floats]:
    """Return an arm's mean, and each of its rows' influence on that."""
    if outcome.follow_up is None or outcome.horizon is None:
        values = outcome.values[side.rows]
        weights = side.weights * (1.0 if outcome.known is None else outcome.known[side.rows])
        mean = float(np.average(values, weights=weights))
        return mean, weights * (values - mean) / weights.sum()
    follow_up = outcome.follow_up.take(side.rows)
    curve = _Incidence.of(follow_up.time, follow_up.event, follow_up.competing, side.weights)
    if outcome.measure == "risk":
        return curve.total((curve.times <= outcome.horizon).astype(np.float64))
    time_lost, influence = curve.total((outcome.horizon - curve.times).clip(min=0))
    return outcome.horizon - time_lost, -influence


@dataclass(frozen=True, eq=False)
class _Incidence:
    """Aalen and Johansen's estimate. ``tie`` places each row among the distinct ``times``."""

    times: Floats
    tie: Ints
    event: Bools
    ending: Bools
    mass: Floats

    @classmethod
    def of(cls, time: Floats, event: Bools, competing: Bools, mass: Floats) -> "_Incidence":
        times, tie = np.unique(time, return_inverse=True)
        return cls(times, tie, event, event | competing, mass)

    @property
    def steps(self) -> Floats:
        """The rise in the event's cumulative incidence at each time."""
        return self._surviving_until * self._hazard(self.event)

    def total(self, worth: Floats) -> tuple[float, Floats]:
        """Return the sum of the steps, each times its worth, and each row's influence on that."""
        parts = worth * self.steps
        later = parts.sum() - parts.cumsum()
        staying = 1 - self._hazard(self.ending)
        influence = self._through_hazard(self.event, worth * self._surviving_until)
        influence -= self._through_hazard(
            self.ending, later / np.where(staying > 1e-12, staying, np.inf)
        )
        return float(parts.sum()), influence

    @property
    def _at_risk(self) -> Floats:
        return totals_by(self.tie, self.mass)[::-1].cumsum()[::-1]

    @property
    def _surviving_until(self) -> Floats:
        return np.append(1.0, np.cumprod(1 - self._hazard(self.ending))[:-1])

    def _hazard(self, marks: Bools) -> Floats:
        return totals_by(self.tie, self.mass * marks) / self._at_risk

    def _through_hazard(self, marks: Bools, slopes: Floats) -> Floats:
        """Return each row's influence on a sum that has these slopes in a hazard."""
        per_row = slopes / self._at_risk
        expected = (per_row * self._hazard(marks)).cumsum()
        return self.mass * (marks * per_row[self.tie] - expected[self.tie])
