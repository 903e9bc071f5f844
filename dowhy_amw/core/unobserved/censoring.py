"""A censored time as an outcome, completed through Cox models of the censoring and the events.

With w_k one over the chance of staying uncensored up to knot k, or zero once censored, and m_k
the outcome expected of a row that has had no event by then, the completed outcome is

    w_K Y + sum over k of (w_(k-1) - w_k) m_k.

It has the right mean if either w or m is right. With no covariates each w_k averages one, so the
mean is Kaplan and Meier's, or Aalen and Johansen's, however few the knots are.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.errors import FollowUpError
from dowhy_amw.core.runner import Runner
from dowhy_amw.core.sample import ARM_NAMES, ARMS, Sample
from dowhy_amw.core.unobserved.completion import HEAVIEST, Completion
from dowhy_amw.core.unobserved.cox import Covariates
from dowhy_amw.core.unobserved.follow_up import FollowUp, Measure
from dowhy_amw.core.unobserved.hazards import Hazard, LearntHazard

# Knots at this many quantiles of the events' times, and as many of the censoring's.
_QUANTILES = 12
_BLOCK_ROWS = 2048


@dataclass(frozen=True, eq=False)
class Censoring:
    """The full sample's follow-up, what is measured, and the covariates of each model.

    ``learnt`` holds any flexible hazards: of censoring, of the event and of competing events.
    """

    follow_up: FollowUp
    horizon: float
    measure: Measure
    of_censoring: Covariates
    of_events: Covariates
    learnt: tuple[LearntHazard | None, ...] = (None, None, None)

    def complete(self, sample: Sample, runner: Runner) -> tuple[Floats, tuple[Completion, ...]]:
        """Return the completed outcome, and its step in each arm that has censored rows."""
        outcome, steps = sample.outcome.copy(), []
        position = np.full(len(self.follow_up.time), -1)
        position[sample.rows] = np.arange(len(sample.rows))
        by_time = position[self.follow_up.order]
        by_time = by_time[by_time >= 0]
        for arm in ARMS:
            own = by_time[sample.arm[by_time] == arm]
            follow_up = self.follow_up.take(sample.rows[own])
            censored = follow_up.is_censored(self.horizon)
            if censored[follow_up.time == follow_up.time[-1]].any():
                raise FollowUpError(f"no {ARM_NAMES[arm]} row is followed up to the horizon")
            if censored.any():
                steps.append(CensoredArm(self, sample, own, follow_up))
                outcome[own] = steps[-1].values
        return outcome, tuple(steps)


class _Block(NamedTuple):
    """Some rows at each knot, shape (knots, rows); hazards are up to the next knot."""

    hazards: list[Floats]
    surviving: Floats
    expected: Floats
    log_weights: Floats
    weights: Floats

    def handed_over(self) -> Floats:
        """Return the weight on the expected outcome at each knot."""
        return -np.diff(self.weights, axis=0, prepend=1.0)


class CensoredArm(Completion):
    """One arm's rows, in order of time. It works on the loss: the event, or the time lost to it.

    Attributes
    ----------
    out_of_reach : ndarray of shape (m,)
        Marks the rows that had almost no chance of being followed to the horizon.
    """

    def __init__(self, model: Censoring, sample: Sample, rows: Ints, follow_up: FollowUp) -> None:
        self.rows, time, horizon, mass = rows, follow_up.time, model.horizon, sample.mass[rows]
        self._censored, event = follow_up.is_censored(horizon), follow_up.has_event(horizon)
        own = sample.rows[rows]
        x = model.of_censoring.centred_at(own, mass)
        self._lost = lost = Hazard(x, model.learnt[0], own, time, self._censored, mass, False)
        if model.of_events is not model.of_censoring:
            x = model.of_events.centred_at(own, mass)
        causes = zip(model.learnt[1:], (event, follow_up.has_competing(horizon)), strict=True)
        self._causes = [
            Hazard(x, learnt, own, time, ended, mass, True)
            for learnt, ended in causes
            if event.any() and ended.any()
        ]

        any_event = time[~self._censored & (time <= horizon)]
        knots = _knots(any_event, time[self._censored], horizon)
        self._spans = [knots.searchsorted(cause.times) - 1 for cause in self._causes]
        self._baselines = [
            cause.baselines(span + 1, len(knots) + 1)[1:]
            for span, cause in zip(self._spans, self._causes, strict=True)
        ]
        self._knot_of_time = _nearest(lost.times, knots, any_event, horizon)
        self._cumulative = lost.baselines(self._knot_of_time, len(knots)).cumsum(axis=0)
        self._own_cumulative = lost.accumulated()
        self._censored_at = np.full(len(rows), len(knots))
        when = lost.times.searchsorted(time[self._censored])
        self._censored_at[self._censored] = self._knot_of_time[when]
        self._most = np.log(HEAVIEST) - lost.log_survival
        self.out_of_reach: Bools = self._cumulative[-1] @ lost.risks > self._most

        origin, self._sign, self._worth = 0.0, 1.0, np.ones((len(knots), 1))
        if model.measure == "rmst":
            span = knots.searchsorted(time[event])
            totals = (
                np.bincount(span, mass[event] * v, len(knots) + 1)[1:]
                for v in (horizon - time[event], 1)
            )
            lost_time, count = totals
            origin, self._sign, self._worth = (
                horizon,
                -1.0,
                (lost_time / np.where(count, count, 1))[:, None],
            )
        self._loss = self._sign * (sample.outcome[rows] - origin)
        self.values, self.weights = np.empty((2, len(rows)))
        for some in self._slices():
            block = self._block(some)
            self.weights[some] = block.weights[-1]
            self.values[some] = (block.handed_over() * block.expected).sum(axis=0)
        self.values = origin + self._sign * (self.values + self.weights * self._loss)

    def passed_back(self, gradient: Floats) -> tuple[Floats, Floats]:
        """See `Completion`."""
        plain = [own.cox for own in (self._lost, *self._causes) if own.cox is not None]
        if len(plain) <= len(self._causes):
            # Each model is then nearly right, so that the other's errors have no effect.
            return gradient * self.weights, np.zeros(len(gradient))
        (lost, *causes), slope, size = plain, self._sign * gradient, len(self._cumulative)
        own_cumulative = lost.accumulated(lost.steps)
        by_log_risk = np.zeros((1 + len(self._causes), len(slope)))
        by_knot, by_own = np.zeros((len(by_log_risk), size)), np.zeros(len(slope))
        for some in self._slices():
            block = self._block(some)
            by_log_weight = np.diff(block.expected, axis=0, append=self._loss[None, some])
            by_log_weight *= block.weights * (block.log_weights < self._most)
            by_log_risk[0, some] = np.einsum("ij,ij->j", by_log_weight, block.log_weights)
            # A row's weight follows the knots up to its own time, and stays there.
            before = by_log_weight * (self._cumulative < own_cumulative[some])
            by_knot[0] += before @ (slope[some] * lost.risk[some])
            by_own[some] = by_log_weight.sum(axis=0) - before.sum(axis=0)
            for j, by_hazard in enumerate(self._by_hazards(block)):
                by_log_risk[1 + j, some] = np.einsum("ij,ij->j", by_hazard, block.hazards[j])
                by_knot[1 + j] += by_hazard @ (slope[some] * causes[j].risk[some])
        by_step = by_knot[0, ::-1].cumsum()[::-1][self._knot_of_time]
        by_step += lost.at_risk(slope * lost.risk * by_own)
        influence = lost.influence(slope * by_log_risk[0], by_step)
        for j, (cox, span) in enumerate(zip(causes, self._spans, strict=True), start=1):
            influence += cox.influence(slope * by_log_risk[j], by_knot[j, span] * (span >= 0))
        return gradient * self.weights, influence

    def _slices(self) -> list[slice]:
        return [
            slice(start, start + _BLOCK_ROWS) for start in range(0, len(self.rows), _BLOCK_ROWS)
        ]

    def _block(self, some: slice) -> _Block:
        logs = np.minimum(self._cumulative @ self._lost.risks[:, some], self._own_cumulative[some])
        weights = np.exp(np.minimum(logs, self._most, out=logs))
        weights *= np.arange(len(logs))[:, None] < self._censored_at[some]
        hazards = [
            own @ cause.risks[:, some]
            for own, cause in zip(self._baselines, self._causes, strict=True)
        ]
        if not hazards:
            return _Block(hazards, np.ones(logs.shape), np.zeros(logs.shape), logs, weights)
        surviving = np.exp(-sum(hazards[1:], hazards[0]))
        expected = (1 - surviving) * self._worth
        if len(hazards) > 1:
            expected *= _first_share(hazards)
        for k in reversed(range(len(logs) - 1)):
            expected[k] += surviving[k] * expected[k + 1]
        return _Block(hazards, surviving, expected, logs, weights)

    def _by_hazards(self, block: _Block) -> list[Floats]:
        """Return the completed loss's slope in each cause's hazard between knots."""
        if not block.hazards:
            return []
        reach, surviving = block.handed_over(), block.surviving
        for k in range(1, len(reach)):
            reach[k] += surviving[k - 1] * reach[k - 1]
        later = np.vstack([block.expected[1:], np.zeros_like(reach[:1])])
        if len(block.hazards) == 1:
            return [reach * surviving * (self._worth - later)]
        share, total = _first_share(block.hazards), block.hazards[0] + block.hazards[1]
        shared = reach * surviving * (self._worth * share - later)
        by_share = reach * self._worth * (1 - surviving) / np.where(total > 0, total, 1.0)
        return [shared + by_share * (1 - share), shared - by_share * share]


def _first_share(hazards: list[Floats]) -> Floats:
    total = hazards[0] + hazards[1]
    return np.asarray(hazards[0] / np.where(total > 0, total, 1.0))


def _knots(events: Floats, losses: Floats, horizon: float) -> Floats:
    """Return times from zero to the horizon, with few of some sorted times between any two."""
    knots = [np.linspace(0, horizon, 3)]
    for times in (events, losses):
        if len(distinct := np.unique(times)) <= _QUANTILES:
            knots.append(distinct)
        else:
            knots.append(
                times[((np.arange(_QUANTILES) + 0.5) / _QUANTILES * len(times)).astype(np.intp)]
            )
    return np.unique(np.concatenate(knots))


def _nearest(times: Floats, knots: Floats, events: Floats, horizon: float) -> Ints:
    """Return the knot that is nearest to each time, going mostly by the events in between."""

    def clock(values: Floats) -> Floats:
        return np.asarray(events.searchsorted(values, "right") + values / horizon)

    marks = clock(knots)
    return ((marks[1:] + marks[:-1]) / 2).searchsorted(clock(times))
