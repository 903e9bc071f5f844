"""What the joint model knows of some rows, and what it predicts for them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.sample import CONTROL, TREATED


@dataclass(frozen=True, eq=False)
class Predictors:
    """The columns from which the basis is formed.

    Attributes
    ----------
    x : ndarray of shape (p, m)
        The standardised covariates.
    labels : ndarray of shape (factors, m)
    logits : ndarray of shape (levels - 1, m)
    predicted : ndarray of shape (2, m)
        The outcome model's, under each arm.
    x_of_features : sequence of ndarray
        The standardised covariates that each of the models' `Features` takes.
    """

    x: Floats
    labels: Ints
    logits: Floats
    predicted: Floats
    x_of_features: Sequence[Floats]

    def __len__(self) -> int:
        return int(self.x.shape[1])

    def take(self, rows: slice | Ints) -> "Predictors":
        """Return some rows."""
        return Predictors(
            self.x[:, rows],
            self.labels[:, rows],
            self.logits[:, rows],
            self.predicted[:, rows],
            [x[:, rows] for x in self.x_of_features],
        )


class RowPredictions(NamedTuple):
    """Some rows' outcomes under each arm, shape (2, m), and the variance of their difference."""

    outcomes: Floats
    variances: Floats

    @property
    def effects(self) -> Floats:
        """That difference."""
        return self.outcomes[TREATED] - self.outcomes[CONTROL]
