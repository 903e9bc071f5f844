"""Rows that drop out, one visit after another, by their arm, covariates and earlier outcomes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np
from scipy.special import expit

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.errors import TooFewRowsError
from dowhy_amw.core.models.flexible import Flexible
from dowhy_amw.core.regression.absorbed import AnyRegression
from dowhy_amw.core.regression.logistic import logistic_influence
from dowhy_amw.core.regression.projection import Projection
from dowhy_amw.core.runner import Runner
from dowhy_amw.core.sample import ARM_NAMES, ARMS, TREATED, Sample
from dowhy_amw.core.unobserved.completion import HEAVIEST, Completer, Completion


class Visit(NamedTuple):
    """The full sample's rows that were seen at a visit and at all before, and its models.

    Staying and the outcome each have a regression on what was known before the visit, and perhaps a
    flexible model that may do better.
    """

    seen: Bools
    of_staying: AnyRegression
    of_outcome: AnyRegression
    flexible_of_staying: Flexible | None
    flexible_of_outcome: Flexible | None


@dataclass(frozen=True, eq=False)
class Dropout(Completer):
    """The visits at which rows drop out."""

    visits: tuple[Visit, ...]

    def complete(self, sample: Sample, runner: Runner) -> tuple[Floats, tuple[Completion, ...]]:
        """Complete the outcome from the last visit back to the first."""
        outcome = sample.outcome.copy()
        steps = []
        for position in reversed(range(len(self.visits))):
            is_due = sample.arm <= TREATED
            if position:
                is_due &= self.visits[position - 1].seen[sample.rows]
            for step in _steps(self.visits[position], sample, is_due, outcome, runner):
                outcome[step.rows] = step.values
                steps.append(step)
        return outcome, tuple(steps)

    def flexible_models(self, steps: tuple[Completion, ...]) -> tuple[str, ...]:
        is_learnt = any(cast(_VisitStep, step).is_learnt for step in steps)
        return ("dropout",) if is_learnt else ()


class _VisitStep(Completion):
    """The step for one visit in one arm.

    Parameters
    ----------
    sample : Sample
    rows, outcome, weights : ndarray of shape (m,)
    regression : Regression or AbsorbedRegression
    learnt : ndarray of shape (m,), or None
        A flexible model's predictions, which join the regression's columns.
    through_weights : callable or None
        From a total's slope in each row's log weight to each row's influence on that total. A
        flexible model of the weights has none.
    """

    def __init__(
        self,
        sample: Sample,
        rows: Ints,
        outcome: Floats,
        weights: Floats,
        regression: AnyRegression,
        learnt: Floats | None,
        through_weights: Callable[[Floats], Floats] | None,
    ) -> None:
        self.rows = rows
        self.weights = weights
        self.is_learnt = learnt is not None or through_weights is None
        self._through_weights = through_weights or np.zeros_like
        self._seen = seen = weights.nonzero()[0]
        mass = (sample.mass[rows] * weights)[seen]
        if len(seen):
            columns = regression.columns(sample.rows[rows[seen]], mass).take(sample.rows[rows])
            if learnt is not None:
                columns = columns.with_more([learnt])
            self._fit = Projection(columns, seen, mass)
        if not len(seen) or len(seen) <= self._fit.rank:
            raise TooFewRowsError(
                f"the {ARM_NAMES[sample.arm[rows[0]]]} arm has too few rows with a known outcome "
                f"({len(seen)}) to model it, which needs more rows than coefficients"
            )
        mean = mass @ outcome[seen] / mass.sum()
        expected = mean + columns.at(self._fit.coefficients(outcome[seen] - mean))
        self._residuals = np.zeros(len(rows))
        self._residuals[seen] = outcome[seen] - expected[seen]
        self.values = expected + weights * self._residuals

    def passed_back(self, gradient: Floats) -> tuple[Floats, Floats]:
        direct = gradient * self.weights
        through_regression = np.zeros(len(gradient))
        through_regression[self._seen] = self._fit.weights * self._fit.passed_back(
            gradient - direct
        )
        by_outcome = direct + through_regression
        through_weights = self._through_weights(by_outcome * self._residuals)
        return by_outcome, through_regression * self._residuals + through_weights


def _learnt(model: Flexible | None, sample: Sample, runner: Runner) -> Floats | None:
    """Return a flexible model's held-out predictions, unless a line does as well."""
    if model is None or not sample.mass.any():
        return None
    fit = model.if_not_linear(sample, runner)
    return None if fit is None else fit[0]


def _steps(
    visit: Visit, sample: Sample, is_due: Bools, outcome: Floats, runner: Runner
) -> Iterator[_VisitStep]:
    """Yield a step for each arm that lost some of the rows which were due at a visit."""
    due = sample.resampled(sample.counts * is_due)
    stayed = visit.seen[due.rows]
    if stayed.all():
        return
    positions = np.flatnonzero(is_due)
    staying = replace(due, outcome=stayed.astype(np.float64), outcome_levels=(0.0, 1.0))
    learnt_chance = _learnt(visit.flexible_of_staying, staying, runner)
    known = replace(due, outcome=outcome[positions], weight=due.mass / due.counts * stayed)
    learnt_outcome = _learnt(visit.flexible_of_outcome, known, runner)

    for members in map(due.members, ARMS):
        stays = stayed[members]
        if stays.all():
            continue
        through_weights = None
        if learnt_chance is None:
            regression = visit.of_staying
            rows = due.rows[members]
            mass = due.mass[members]
            logits, _ = regression.logistic(rows, mass, stays.astype(np.intp))
            chance = expit(logits[0, rows])
            through_weights = partial(_through_chance, regression, rows, mass, stays, chance)
        else:
            chance = learnt_chance[members].clip(min=stays.mean() / HEAVIEST)
        yield _VisitStep(
            sample,
            positions[members],
            outcome[positions[members]],
            weights=stays / np.where(stays, chance, 1.0),
            regression=visit.of_outcome,
            learnt=None if learnt_outcome is None else learnt_outcome[members],
            through_weights=through_weights,
        )


def _through_chance(
    regression: AnyRegression,
    rows: Ints,
    mass: Floats,
    stayed: Bools,
    chance: Floats,
    slope: Floats,
) -> Floats:
    columns = regression.columns(rows, mass).take(rows)
    return logistic_influence(columns, mass, stayed, chance, slope * (chance - 1))
