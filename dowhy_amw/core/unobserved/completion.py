"""Standing in for outcomes that were not observed, by augmented inverse probability weights.

With m a regression of the outcome, and w zero where it is unknown and elsewhere one over the
chance of observing it, the completed outcome is m + w (Y - m). It has the right mean if either
m or w is right.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.errors import TooFewRowsError
from dowhy_amw.core.regression.absorbed import AnyRegression
from dowhy_amw.core.regression.projection import Columns, Projection
from dowhy_amw.core.sample import ARM_NAMES, ARMS, Sample


class Completion(ABC):
    """One step that fills in outcomes, in one arm.

    Attributes
    ----------
    rows : ndarray of shape (m,)
        The positions of the rows that could have been observed.
    weights, values : ndarray of shape (m,)
        Each one's w, and its completed outcome.
    """

    rows: Ints
    weights: Floats
    values: Floats

    @abstractmethod
    def passed_back(self, gradient: Floats) -> tuple[Floats, Floats]:
        """Return a total's slope in the outcomes given, and the influence of this step's fits.

        ``gradient`` is its slope in the completed outcomes.
        """


class Visit(Completion):
    """The step for one visit.

    Parameters
    ----------
    sample : Sample
    rows, outcome, weights : ndarray of shape (m,)
    regression : Regression or AbsorbedRegression
    through_weights : callable
        From a total's slope in each row's log weight to each row's influence on that total.
    """

    def __init__(
        self,
        sample: Sample,
        rows: Ints,
        outcome: Floats,
        weights: Floats,
        regression: AnyRegression,
        through_weights: Callable[[Floats], Floats],
    ) -> None:
        self.rows, self.weights, self._through_weights = rows, weights, through_weights
        self._seen = seen = weights.nonzero()[0]
        mass = (sample.mass[rows] * weights)[seen]
        if len(seen):
            columns = regression.columns(sample.rows[rows[seen]], mass).take(sample.rows[rows])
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
        """See `Completion`."""
        direct, implied = gradient * self.weights, np.zeros(len(gradient))
        implied[self._seen] = self._fit.weights * self._fit.passed_back(gradient - direct)
        by_regression = implied * self._residuals
        return direct + implied, by_regression + self._through_weights(
            (direct + implied) * self._residuals
        )


@dataclass(frozen=True, eq=False)
class Dropout:
    """Rows that drop out, one visit after another, by their arm, covariates and earlier outcomes.

    Attributes
    ----------
    visits : tuple
        For each visit at which rows drop out, the rows of the full sample that were seen at it
        and at all before, and two regressions on what was known before it: one for the
        chance of staying, and one for the outcome.
    """

    visits: tuple[tuple[Bools, AnyRegression, AnyRegression], ...]

    def complete(self, sample: Sample) -> tuple[Floats, tuple[Completion, ...]]:
        """Return the completed outcome, and its steps from the last visit back to the first."""
        outcome, steps = sample.outcome.copy(), []
        for arm in ARMS:
            own = sample.members(arm)
            for visit, (seen, regression, of_outcome) in reversed(list(enumerate(self.visits))):
                rows = own[self.visits[visit - 1][0][sample.rows[own]]] if visit else own
                stayed, mass = seen[sample.rows[rows]], sample.mass[rows]
                if stayed.all():
                    continue
                logits, _ = regression.logistic(sample.rows[rows], mass, stayed.astype(np.intp))
                chance = expit(logits[0, sample.rows[rows]])
                weights = stayed / np.where(stayed, chance, 1.0)
                model = partial(
                    _through_chance, regression, sample.rows[rows], mass, stayed, chance
                )
                steps.append(Visit(sample, rows, outcome[rows], weights, of_outcome, model))
                outcome[rows] = steps[-1].values
        return outcome, tuple(steps)


def logistic_influence(
    columns: Columns, mass: Floats, events: Bools, chance: Floats, gradient: Floats
) -> Floats:
    """Return each row's influence, through a logistic fit, on a total of this slope in logits."""
    fit = Projection(columns, np.arange(len(mass)), mass * chance * (1 - chance))
    return mass * (events - chance) * fit.passed_back(gradient)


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
