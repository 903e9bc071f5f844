"""A censored time as an outcome, with a Cox model of the censoring in each arm."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.errors import FitError, FollowUpError
from dowhy_amw.core.regression.glm import MAX_HALVINGS, MAX_STEPS, Regression
from dowhy_amw.core.sample import ARM_NAMES, ARMS, Sample
from dowhy_amw.core.unobserved.completion import Completion

Measure = Literal["risk", "rmst"]

# A standard normal prior on each standardised coefficient: few rows may be censored.
_RIDGE = 1.0
_GAIN_TOLERANCE = 1e-10
_LONGEST_STEP = 4.0


@dataclass(frozen=True, eq=False)
class FollowUp:
    """Each row's time, and whether the event ended it."""

    time: Floats
    event: Bools

    def outcome(self, horizon: float, measure: Measure) -> Floats:
        """Return the event by the horizon, or the time up to it, as far as either is known."""
        if measure == "rmst":
            return np.minimum(self.time, horizon)
        return (self.event & (self.time <= horizon)).astype(np.float64)

    def is_censored(self, horizon: float) -> Bools:
        """Mark the rows whose outcome is unknown. At a tie, events come before censoring."""
        return ~self.event & (self.time < horizon)


@dataclass(frozen=True, eq=False)
class Censoring:
    """The full sample's follow-up, the horizon, and the covariates that censoring may depend on."""

    follow_up: FollowUp
    horizon: float
    regression: Regression

    def complete(self, sample: Sample) -> tuple[Floats, tuple[Completion, ...]]:
        """Return the completed outcome, and its step in each arm that has censored rows."""
        outcome, steps = sample.outcome.copy(), []
        for arm in ARMS:
            own = sample.members(arm)
            rows = sample.rows[own]
            time, censored = (
                self.follow_up.time[rows],
                self.follow_up.is_censored(self.horizon)[rows],
            )
            if not censored.any():
                continue
            if censored[time == time.max()].any():
                raise FollowUpError(f"no {ARM_NAMES[arm]} row is followed up to the horizon")
            cox = _Cox(self.regression.basis[1:, rows], time, censored, sample.mass[own])
            steps.append(
                Completion(sample, own, outcome[own], cox.weights, self.regression, cox.influence)
            )
            outcome[own] = steps[-1].values
        return outcome, tuple(steps)


class _Cox:
    """Proportional hazards of being censored. A row censored at a tied time is exposed for half."""

    def __init__(self, columns: Floats, time: Floats, censored: Bools, mass: Floats) -> None:
        times = np.unique(time[censored])
        self._columns = columns - (columns @ mass / mass.sum())[:, None]
        self._censored, self._mass, self._size = censored, mass, len(times)
        # How many of those times each row outlasted.
        self._passed = times.searchsorted(time)
        self._lost = np.bincount(self._passed, mass * censored, len(times) + 1)[:-1]
        self._fit()
        # With no covariates these steps are Kaplan and Meier's.
        exposed = self._at_risk(mass)
        self._steps = (
            -np.log1p(-self._lost / (exposed + self._lost / 2)) * exposed / self._total_risk
        )
        hazard = self._risk * self._accumulated(self._steps)
        self.weights = np.where(censored, 0.0, np.exp(np.where(censored, 0.0, hazard)))

    def influence(self, slope: Floats) -> Floats:
        """Return each row's influence on a total that has this slope in the log weights."""
        columns, means, at_risk = self._columns, self._means, slope * self._risk
        by_step = self._at_risk(at_risk)
        by_coefficient = columns @ (at_risk * self._accumulated(self._steps))
        direction = np.linalg.solve(self._hessian, by_coefficient - means @ (by_step * self._steps))
        # The integral, against each row's martingale, of a part by time and a part by row.
        by_time = by_step * self._steps / self._lost - direction @ means
        by_row, rates = direction @ columns, self._lost / self._total_risk
        jumps = self._censored * (by_row + np.append(by_time, 0.0)[self._passed])
        expected = by_row * self._accumulated(rates) + self._accumulated(by_time * rates)
        return np.asarray(self._mass * (jumps - self._risk * expected))

    def _fit(self) -> None:
        columns, coefficients = self._columns, np.zeros(len(self._columns))
        observed = columns @ (self._mass * self._censored)
        loss = self._loss(coefficients, observed)
        for _ in range(MAX_STEPS):
            weighted = self._mass * self._risk
            sums = [self._at_risk(weighted * column) for column in columns]
            self._means = np.reshape(sums, (len(columns), self._size)) / self._total_risk
            expected = weighted * self._accumulated(self._lost / self._total_risk)
            gradient = columns @ expected - observed + _RIDGE * coefficients
            self._hessian = (columns * expected) @ columns.T + _RIDGE * np.eye(len(columns))
            self._hessian -= (self._means * self._lost) @ self._means.T
            step = np.linalg.solve(self._hessian, gradient)
            if gradient @ step < _GAIN_TOLERANCE * self._lost.sum():
                return
            # A rare label's first step could overflow its rows' hazard.
            step /= max(1.0, np.abs(step @ columns).max() / _LONGEST_STEP)
            for _ in range(MAX_HALVINGS):
                if (new_loss := self._loss(coefficients - step, observed)) <= loss:
                    break
                step /= 2
            coefficients, loss = coefficients - step, new_loss
        raise FitError("the model of censoring did not converge")

    def _loss(self, coefficients: Floats, observed: Floats) -> float:
        """Return the penalised partial likelihood's negative log, and keep the risks behind it."""
        self._risk = np.exp(coefficients @ self._columns)
        self._total_risk = self._at_risk(self._mass * self._risk)
        penalty = _RIDGE * coefficients @ coefficients / 2
        return float(self._lost @ np.log(self._total_risk) - coefficients @ observed + penalty)

    def _at_risk(self, values: Floats) -> Floats:
        """Return the total of ``values`` over the rows exposed at each time."""
        leaving = np.bincount(self._passed, values, self._size + 1)
        halves = np.bincount(self._passed, values * self._censored, self._size + 1) / 2
        return np.asarray(leaving[:0:-1].cumsum()[::-1] + halves[:-1])

    def _accumulated(self, by_time: Floats) -> Floats:
        """Return each row's total of ``by_time`` over the times at which it was exposed."""
        halves = self._censored * np.append(by_time, 0.0)[self._passed] / 2
        return np.asarray(np.append(0.0, by_time.cumsum())[self._passed] + halves)
