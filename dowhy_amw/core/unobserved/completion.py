"""Standing in for outcomes that were not observed, by augmented inverse probability weights.

With m a regression of the outcome, and w zero where it is unknown and elsewhere one over the
chance of observing it, the completed outcome is m + w (Y - m). It has the right mean if either
m or w is right.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.errors import TooFewRowsError
from dowhy_amw.core.regression.absorbed import AnyRegression
from dowhy_amw.core.regression.projection import Columns, Projection
from dowhy_amw.core.sample import ARM_NAMES, Sample

# No row stands for more than this many times what the average one does.
HEAVIEST = 20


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
    learnt : list of ndarray of shape (m,)
        Any flexible model's predictions, which join the regression's columns.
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
        learnt: list[Floats],
        through_weights: Callable[[Floats], Floats] | None,
    ) -> None:
        self.rows, self.weights = rows, weights
        self._through_weights = through_weights or np.zeros_like
        self.is_learnt = bool(learnt) or through_weights is None
        self._seen = seen = weights.nonzero()[0]
        mass = (sample.mass[rows] * weights)[seen]
        if len(seen):
            columns = regression.columns(sample.rows[rows[seen]], mass).take(sample.rows[rows])
            columns = columns.with_more(learnt) if learnt else columns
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


def logistic_influence(
    columns: Columns, mass: Floats, events: Bools, chance: Floats, gradient: Floats
) -> Floats:
    """Return each row's influence, through a logistic fit, on a total of this slope in logits."""
    fit = Projection(columns, np.arange(len(mass)), mass * chance * (1 - chance))
    return mass * (events - chance) * fit.passed_back(gradient)
