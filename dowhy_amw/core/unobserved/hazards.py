"""The hazard of one way in which follow-up ends: Cox's model, or one that a stack has learnt."""

from dataclasses import dataclass, replace

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.models.flexible import Flexible
from dowhy_amw.core.models.standardised import Standardised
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
        cls, covariates: Standardised, sample: Sample, time: Floats, ended: Bools, runner: Runner
    ) -> "LearntHazard | None":
        """Fit it on a row for each person and period. Return None if a line fits as well.

        ``time`` and ``ended`` are given for the full sample.
        """
        rng = runner.generator(Stream.FOLDS, 2)
        is_chosen = rng.permutation(len(sample.rows)) < _MOST_PEOPLE
        people = sample.resampled(sample.counts * is_chosen * (sample.arm <= TREATED))
        endings = time[people.rows][ended[people.rows]]
        if not (count := min(_MOST_PERIODS, len(endings) // _LEAST_ENDINGS)):
            return None
        ends = np.unique(np.quantile(endings, np.arange(1, count + 1) / count, method="lower"))
        periods, own = _person_periods(people, time[people.rows], ended[people.rows], ends)
        clock = np.vstack([np.linspace(-1.5, 1.5, len(ends)), 2 * np.eye(len(ends))[1:]])
        by_period = replace(
            covariates,
            x=covariates.x[:, people.rows[own]],
            labels=covariates.labels[:, people.rows[own]],
        ).with_columns(np.tile(clock, len(people.rows)))
        if (found := Flexible(by_period).if_not_linear(periods, runner)) is None:
            return None
        chances = np.full((len(ends), len(time)), 0.5)
        chances[:, people.rows] = found[0].reshape(-1, len(ends)).T
        rest = sample.resampled(sample.counts * ~is_chosen * (sample.arm <= TREATED))
        for of_period, column in zip(chances, clock.T, strict=True):
            others = covariates.take(rest.rows).with_columns(
                np.tile(column[:, None], len(rest.rows))
            )
            both = found[1].outcomes_at(others.x, others.labels)
            of_period[rest.rows] = both[rest.arm, np.arange(len(rest.rows))]
        return cls(np.append(ends[:-1], np.inf), np.log(-np.log1p(-chances.clip(1e-4, 1 - 1e-4))))


def _person_periods(
    people: Sample, time: Floats, ended: Bools, ends: Floats
) -> tuple[Sample, Ints]:
    """Return a row for each person and period, weighted by its exposure, and each one's person."""
    starts, person = np.append(0.0, ends[:-1]), np.arange(len(time)).repeat(len(ends))
    last = ends.searchsorted(time)[:, None] - np.arange(len(ends))
    exposure = ((time[:, None] - starts) / np.maximum(ends - starts, 1e-300)).clip(0, 1)
    has_ended = (last == 0) & ended[:, None]
    weight = people.mass[person] * np.where(has_ended | (last > 0), 1.0, exposure).ravel()
    together = person if people.together is None else people.together[person]
    every = np.arange(len(person))
    described = people.arm[person], 2, None, 1.0 * has_ended.ravel(), (0.0, 1.0), None
    return Sample(*described, np.ones_like(every), every, weight, together=together), person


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
            for own in np.unique(period[ended]):
                both = np.array([np.log(plain.risk.clip(min=1e-30)), learnt.log_hazards[own, rows]])
                both -= both.mean(axis=1, keepdims=True)
                both /= both.std(axis=1, keepdims=True).clip(min=1e-6)
                columns = Covariates(both, np.empty((0, len(rows)), np.intp), 0)
                self._periods.append(Cox(columns, time, ended & (period == own), mass, comes_first))
        self.times, self.log_survival = plain.times, plain.log_survival
        self.risks = np.array([own.risk for own in self._periods])

    def baselines(self, bins: Ints, size: int) -> Floats:
        """Return each period's baseline hazard in some bins of `times`, shape (size, periods)."""
        parts = np.split(bins, np.cumsum([len(own.times) for own in self._periods])[:-1])
        pairs = zip(parts, self._periods, strict=True)
        return np.array([np.bincount(part, own.steps, size) for part, own in pairs], np.float64).T

    def accumulated(self) -> Floats:
        """Return each row's cumulative hazard at its own time."""
        return np.asarray(sum(own.risk * own.accumulated(own.steps) for own in self._periods))
