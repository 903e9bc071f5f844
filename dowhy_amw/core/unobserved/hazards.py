"""The hazard of one way in which follow-up ends: Cox's model, or one that a stack has learnt."""

from dataclasses import dataclass, replace

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.models.flexible import Flexible
from dowhy_amw.core.runner import Runner, Stream
from dowhy_amw.core.sample import TREATED, Sample
from dowhy_amw.core.unobserved.cox import Covariates, Cox

# Each period holds as many endings as the others, and at least this many.
_MOST_PERIODS, _LEAST_ENDINGS = 4, 30
# A stack learns from this many people, and predicts the others.
_MOST_PEOPLE = 25_000


@dataclass(frozen=True, eq=False)
class LearntHazard:
    """A stack's discrete hazard, for each row from the folds that lack it.

    Attributes
    ----------
    ends : ndarray of shape (periods,)
        The last time of each period.
    log_hazards : ndarray of shape (periods, rows of the full sample)
    """

    ends: Floats
    log_hazards: Floats

    @classmethod
    def of(
        cls, model: Flexible, sample: Sample, time: Floats, ended: Bools, runner: Runner
    ) -> "LearntHazard | None":
        """Fit it on a row for each person and period. Return None if a line fits as well.

        ``time`` and ``ended`` are given for the full sample.
        """
        is_compared = sample.arm <= TREATED
        is_chosen = runner.generator(Stream.FOLDS, 2).permutation(len(sample.rows)) < _MOST_PEOPLE
        people = sample.resampled(sample.counts * is_chosen * is_compared)
        endings = time[people.rows][ended[people.rows]]
        num_periods = min(_MOST_PERIODS, len(endings) // _LEAST_ENDINGS)
        if not num_periods:
            return None
        shares = np.arange(1, num_periods + 1) / num_periods
        ends = np.unique(np.quantile(endings, shares, method="lower"))

        periods, person = _person_periods(people, time[people.rows], ended[people.rows], ends)
        # A trend in the period, and an indicator of each but the first.
        clock = np.vstack([np.linspace(-1.5, 1.5, len(ends)), 2 * np.eye(len(ends))[1:]])
        covariates = model.covariates
        rows = people.rows[person]
        by_period = replace(covariates, x=covariates.x[:, rows], labels=covariates.labels[:, rows])
        by_period = by_period.with_columns(np.tile(clock, len(people.rows)))
        fit = replace(model, covariates=by_period).if_not_linear(periods, runner)
        if fit is None:
            return None
        held_out, learnt = fit

        chances = np.full((len(ends), len(time)), 0.5)
        chances[:, people.rows] = held_out.reshape(-1, len(ends)).T
        rest = sample.resampled(sample.counts * ~is_chosen * is_compared)
        for of_period, column in zip(chances, clock.T, strict=True):
            others = covariates.take(rest.rows).with_columns(
                np.tile(column[:, None], len(rest.rows))
            )
            of_period[rest.rows] = np.choose(rest.arm, learnt.predict(others))
        log_hazards = np.log(-np.log1p(-chances.clip(1e-4, 1 - 1e-4)))
        return cls(np.append(ends[:-1], np.inf), log_hazards)


def _person_periods(
    people: Sample, time: Floats, ended: Bools, ends: Floats
) -> tuple[Sample, Ints]:
    """Return a row for each person and period, weighted by its exposure, and each one's person."""
    starts = np.append(0.0, ends[:-1])
    periods_left = ends.searchsorted(time)[:, None] - np.arange(len(ends))
    exposure = ((time[:, None] - starts) / np.maximum(ends - starts, 1e-300)).clip(0, 1)
    has_ended = (periods_left == 0) & ended[:, None]
    exposure[has_ended | (periods_left > 0)] = 1.0
    person = np.arange(len(time)).repeat(len(ends))
    periods = Sample(
        arm=people.arm[person],
        num_levels=2,
        target_arm=None,
        outcome=1.0 * has_ended.ravel(),
        outcome_levels=(0.0, 1.0),
        cluster=None,
        counts=np.ones_like(person),
        rows=np.arange(len(person)),
        weight=people.mass[person] * exposure.ravel(),
        together=person if people.together is None else people.together[person],
    )
    return periods, person


class Hazard:
    """One arm's hazard. A learnt one is calibrated by a Cox model in each of its periods.

    Parameters
    ----------
    covariates : Covariates
    learnt : LearntHazard or None
    rows : ndarray of shape (m,)
        The arm's positions in the full sample.
    time, ended, mass, comes_first
        As for `Cox`.

    Attributes
    ----------
    cox : Cox or None
        The plain Cox model, if that is all.
    times : ndarray of shape (endings,)
    risks : ndarray of shape (periods, m)
        Each row's relative hazard.
    """

    def __init__(
        self,
        covariates: Covariates,
        learnt: LearntHazard | None,
        rows: Ints,
        time: Floats,
        ended: Bools,
        mass: Floats,
        comes_first: bool,
    ) -> None:
        plain = Cox(covariates, time, ended, mass, comes_first)
        self.cox = plain if learnt is None else None
        self._periods = [plain] if learnt is None else []
        if learnt is not None:
            period = learnt.ends.searchsorted(time)
            for which in np.unique(period[ended]):
                both = np.array(
                    [np.log(plain.risk.clip(min=1e-30)), learnt.log_hazards[which, rows]]
                )
                both -= both.mean(axis=1, keepdims=True)
                both /= both.std(axis=1, keepdims=True).clip(min=1e-6)
                columns = Covariates(both, np.empty((0, len(rows)), np.intp), 0)
                self._periods.append(
                    Cox(columns, time, ended & (period == which), mass, comes_first)
                )
        self.times = plain.times
        self.log_survival = plain.log_survival
        self.risks = np.array([cox.risk for cox in self._periods])

    def baselines(self, bins: Ints, size: int) -> Floats:
        """Return each period's baseline hazard in some bins of `times`, shape (size, periods)."""
        parts = np.split(bins, np.cumsum([len(cox.times) for cox in self._periods])[:-1])
        pairs = zip(parts, self._periods, strict=True)
        return np.array([np.bincount(part, cox.steps, size) for part, cox in pairs], np.float64).T

    def accumulated(self) -> Floats:
        """Return each row's cumulative hazard at its own time."""
        return np.asarray(sum(cox.risk * cox.accumulated(cox.steps) for cox in self._periods))
