"""A censored time as an outcome, completed through Cox models of the censoring and the events.

With w_k one over the chance of staying uncensored up to knot k, or zero once censored, and m_k
the outcome expected of a row that has had no event by then, the completed outcome is

    w_K Y + sum over k of (w_(k-1) - w_k) m_k.

It has the right mean if either w or m is right. With no covariates each w_k averages one, so the
mean is Kaplan and Meier's, or Aalen and Johansen's, however few the knots are.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints, totals_by
from dowhy_amw.core.errors import FollowUpError
from dowhy_amw.core.runner import Runner
from dowhy_amw.core.sample import ARM_NAMES, ARMS, Sample
from dowhy_amw.core.unobserved.completion import HEAVIEST, Completer, Completion
from dowhy_amw.core.unobserved.cox import Covariates
from dowhy_amw.core.unobserved.follow_up import FollowUp, Measure
from dowhy_amw.core.unobserved.hazards import Hazard, LearntHazard

# Knots at this many quantiles of the events' times, and as many of the censoring's.
_QUANTILES = 12
_BLOCK_ROWS = 2048
_ENDINGS = ("censoring", "the event", "competing events")


@dataclass(frozen=True, eq=False)
class Censoring(Completer):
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
        """Complete the outcome in each arm that has censored rows."""
        position = np.full(len(self.follow_up.time), -1)
        position[sample.rows] = np.arange(len(sample.rows))
        by_time = position[self.follow_up.order]
        by_time = by_time[by_time >= 0]
        outcome = sample.outcome.copy()
        steps = []
        for arm in ARMS:
            members = by_time[sample.arm[by_time] == arm]
            follow_up = self.follow_up.take(sample.rows[members])
            censored = follow_up.is_censored(self.horizon)
            if censored[follow_up.time == follow_up.time[-1]].any():
                raise FollowUpError(f"no {ARM_NAMES[arm]} row is followed up to the horizon")
            if censored.any():
                steps.append(_CensoredArm(self, sample, members, follow_up))
                outcome[members] = steps[-1].values
        return outcome, tuple(steps)

    def flexible_models(self, steps: tuple[Completion, ...]) -> tuple[str, ...]:
        return tuple(name for name, hazard in zip(_ENDINGS, self.learnt, strict=True) if hazard)


class _AtKnots(NamedTuple):
    """Some rows at each knot, shape (knots, rows). Hazards and survival are up to the next."""

    hazards: list[Floats]
    surviving: Floats
    expected: Floats
    log_weights: Floats
    weights: Floats

    def handed_over(self) -> Floats:
        """Return w_(k-1) - w_k, the weight on the expected outcome at each knot."""
        return -np.diff(self.weights, axis=0, prepend=1.0)


class _CensoredArm(Completion):
    """One arm's rows, in order of time. It works on the loss: the event, or the time lost to it."""

    def __init__(self, model: Censoring, sample: Sample, rows: Ints, follow_up: FollowUp) -> None:
        self.rows = rows
        time = follow_up.time
        horizon = model.horizon
        mass = sample.mass[rows]
        censored = follow_up.is_censored(horizon)
        event = follow_up.has_event(horizon)
        self._censoring, self._causes = _fit_hazards(model, sample.rows[rows], mass, follow_up)

        any_event = time[~censored & (time <= horizon)]
        knots = _knots(any_event, time[censored], horizon)
        self._spans = [knots.searchsorted(cause.times) - 1 for cause in self._causes]
        self._baselines = [
            cause.baselines(span + 1, len(knots) + 1)[1:]
            for span, cause in zip(self._spans, self._causes, strict=True)
        ]

        censoring = self._censoring
        self._knot_of_time = _nearest(censoring.times, knots, any_event, horizon)
        self._cumulative = censoring.baselines(self._knot_of_time, len(knots)).cumsum(axis=0)
        self._cumulative_at_exit = censoring.accumulated()
        self._censored_at = np.full(len(rows), len(knots))
        self._censored_at[censored] = self._knot_of_time[
            censoring.times.searchsorted(time[censored])
        ]
        self._largest_log_weight = np.log(HEAVIEST) - censoring.log_survival
        self.out_of_reach = self._cumulative[-1] @ censoring.risks > self._largest_log_weight

        # The outcome is origin + sign * loss, and an event between two knots costs this much.
        origin = 0.0
        self._sign = 1.0
        self._cost = np.ones((len(knots), 1))
        if model.measure == "rmst":
            origin = horizon
            self._sign = -1.0
            self._cost = _mean_time_lost(time[event], mass[event], knots)
        self._loss = self._sign * (sample.outcome[rows] - origin)

        self.weights, expected = np.empty((2, len(rows)))
        for block in self._blocks():
            at_knots = self._at_knots(block)
            self.weights[block] = at_knots.weights[-1]
            expected[block] = (at_knots.handed_over() * at_knots.expected).sum(axis=0)
        self.values = origin + self._sign * (expected + self.weights * self._loss)

    def passed_back(self, gradient: Floats) -> tuple[Floats, Floats]:
        models = [hazard.cox for hazard in (self._censoring, *self._causes) if hazard.cox]
        if len(models) <= len(self._causes):
            # With a flexible hazard each model is nearly right, so the other's errors cancel.
            return gradient * self.weights, np.zeros(len(gradient))
        censoring, *causes = models
        slope = self._sign * gradient
        at_exit = censoring.accumulated(censoring.steps)
        by_log_risk = np.zeros((len(models), len(slope)))
        by_knot = np.zeros((len(models), len(self._cumulative)))
        by_exit = np.zeros(len(slope))
        for block in self._blocks():
            at_knots = self._at_knots(block)
            by_log_weight = np.diff(at_knots.expected, axis=0, append=self._loss[None, block])
            by_log_weight *= at_knots.weights * (at_knots.log_weights < self._largest_log_weight)
            by_log_risk[0, block] = np.einsum("ij,ij->j", by_log_weight, at_knots.log_weights)
            # A row's weight follows the knots up to its own time, and stays there.
            before_exit = by_log_weight * (self._cumulative < at_exit[block])
            by_knot[0] += before_exit @ (slope[block] * censoring.risk[block])
            by_exit[block] = by_log_weight.sum(axis=0) - before_exit.sum(axis=0)
            for j, by_hazard in enumerate(self._by_hazards(at_knots)):
                by_log_risk[1 + j, block] = np.einsum("ij,ij->j", by_hazard, at_knots.hazards[j])
                by_knot[1 + j] += by_hazard @ (slope[block] * causes[j].risk[block])

        by_step = by_knot[0, ::-1].cumsum()[::-1][self._knot_of_time]
        by_step += censoring.at_risk(slope * censoring.risk * by_exit)
        influence = censoring.influence(slope * by_log_risk[0], by_step)
        for j, (cause, span) in enumerate(zip(causes, self._spans, strict=True), start=1):
            influence += cause.influence(slope * by_log_risk[j], by_knot[j, span] * (span >= 0))
        return gradient * self.weights, influence

    def _blocks(self) -> Iterator[slice]:
        return (
            slice(start, start + _BLOCK_ROWS) for start in range(0, len(self.rows), _BLOCK_ROWS)
        )

    def _at_knots(self, block: slice) -> _AtKnots:
        logs = self._cumulative @ self._censoring.risks[:, block]
        np.minimum(logs, self._cumulative_at_exit[block], out=logs)
        np.minimum(logs, self._largest_log_weight, out=logs)
        weights = np.exp(logs)
        weights *= np.arange(len(logs))[:, None] < self._censored_at[block]
        hazards = [
            baseline @ cause.risks[:, block]
            for baseline, cause in zip(self._baselines, self._causes, strict=True)
        ]
        if not hazards:
            return _AtKnots(hazards, np.ones(logs.shape), np.zeros(logs.shape), logs, weights)
        surviving = np.exp(-sum(hazards[1:], hazards[0]))
        expected = (1 - surviving) * self._cost
        if len(hazards) > 1:
            expected *= _first_share(hazards)
        for k in reversed(range(len(logs) - 1)):
            expected[k] += surviving[k] * expected[k + 1]
        return _AtKnots(hazards, surviving, expected, logs, weights)

    def _by_hazards(self, at_knots: _AtKnots) -> list[Floats]:
        """Return the completed loss's slope in each cause's hazard between knots."""
        hazards, surviving = at_knots.hazards, at_knots.surviving
        if not hazards:
            return []
        # The weight that reaches each knot, from those before it too.
        reach = at_knots.handed_over()
        for k in range(1, len(reach)):
            reach[k] += surviving[k - 1] * reach[k - 1]
        later = np.vstack([at_knots.expected[1:], np.zeros_like(reach[:1])])
        if len(hazards) == 1:
            return [reach * surviving * (self._cost - later)]
        share = _first_share(hazards)
        total = hazards[0] + hazards[1]
        by_total = reach * surviving * (self._cost * share - later)
        by_share = reach * self._cost * (1 - surviving) / np.where(total > 0, total, 1.0)
        return [by_total + by_share * (1 - share), by_total - by_share * share]


def _fit_hazards(
    model: Censoring, rows: Ints, mass: Floats, follow_up: FollowUp
) -> tuple[Hazard, list[Hazard]]:
    """Return the hazard of censoring, and if there are events, that of each kind which occurs."""
    time, horizon = follow_up.time, model.horizon
    x = model.of_censoring.centred_at(rows, mass)
    censored = follow_up.is_censored(horizon)
    censoring = Hazard(x, model.learnt[0], rows, time, censored, mass, comes_first=False)
    endings = follow_up.has_event(horizon), follow_up.has_competing(horizon)
    if not endings[0].any():
        return censoring, []
    if model.of_events is not model.of_censoring:
        x = model.of_events.centred_at(rows, mass)
    return censoring, [
        Hazard(x, learnt, rows, time, ended, mass, comes_first=True)
        for learnt, ended in zip(model.learnt[1:], endings, strict=True)
        if ended.any()
    ]


def _mean_time_lost(times: Floats, mass: Floats, knots: Floats) -> Floats:
    """Return the mean time from the events after each knot to the horizon, shape (knots, 1)."""
    span = knots.searchsorted(times)
    lost = totals_by(span, mass * (knots[-1] - times), len(knots) + 1)[1:]
    count = totals_by(span, mass, len(knots) + 1)[1:]
    return (lost / np.where(count, count, 1))[:, None]


def _first_share(hazards: list[Floats]) -> Floats:
    total = hazards[0] + hazards[1]
    return hazards[0] / np.where(total > 0, total, 1.0)


def _knots(events: Floats, losses: Floats, horizon: float) -> Floats:
    """Return times from zero to the horizon, with few of some sorted times between any two."""
    knots = [np.linspace(0, horizon, 3)]
    shares = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    for times in (events, losses):
        distinct = np.unique(times)
        is_few = len(distinct) <= _QUANTILES
        knots.append(distinct if is_few else times[(shares * len(times)).astype(np.intp)])
    return np.unique(np.concatenate(knots))


def _nearest(times: Floats, knots: Floats, events: Floats, horizon: float) -> Ints:
    """Return the knot that is nearest to each time, going mostly by the events in between."""

    def clock(values: Floats) -> Floats:
        return events.searchsorted(values, "right") + values / horizon

    marks = clock(knots)
    return ((marks[1:] + marks[:-1]) / 2).searchsorted(clock(times))
