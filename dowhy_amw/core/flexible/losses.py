"""Squared error and log loss, each as a weighted least-squares problem near a prediction."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from dowhy_amw.core.arrays import Floats

# A fitted chance stays within about 1 in 3,000 of certainty.
_LARGEST_LOGIT = 8.0


class SquaredError:
    """For a numeric response that lies between two bounds."""

    objective, is_quadratic = "l2", True

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = low, high

    def constant(self, response: Floats, weight: Floats) -> float:
        """Return the best prediction without covariates."""
        return float(weight @ response / weight.sum())

    def of_rows(self, response: Floats, predicted: Floats) -> Floats:
        """Return each row's loss."""
        return np.square(response - predicted)

    def newton(self, response: Floats, weight: Floats, predicted: Floats) -> tuple[Floats, Floats]:
        """Return each row's weighted residual, and its weight in a Newton step."""
        return weight * (response - predicted), weight

    def bounded(self, predicted: Floats) -> Floats:
        """Keep predictions within what the response can be."""
        return np.asarray(predicted.clip(self.low, self.high))


class LogLoss(SquaredError):
    """For a response of zeros and ones. Predictions are logits."""

    objective, is_quadratic = "binary", False

    def __init__(self) -> None:
        super().__init__(-_LARGEST_LOGIT, _LARGEST_LOGIT)

    def constant(self, response: Floats, weight: Floats) -> float:
        """See `SquaredError`. Half an event keeps it finite."""
        return float(logit((weight @ response + 0.5) / (weight.sum() + 1)))

    def of_rows(self, response: Floats, predicted: Floats) -> Floats:
        """See `SquaredError`."""
        against = (1 - 2 * response) * predicted
        return np.asarray(np.log1p(np.exp(-np.abs(against))) + np.maximum(against, 0))

    def newton(self, response: Floats, weight: Floats, predicted: Floats) -> tuple[Floats, Floats]:
        """See `SquaredError`."""
        chance = expit(self.bounded(predicted))
        return weight * (response - chance), weight * chance * (1 - chance)


Loss = SquaredError


@dataclass(frozen=True)
class Link:
    """The way from a stack's predictions to an outcome's own units."""

    origin: float = 0.0
    unit: float = 1.0
    is_logistic: bool = False

    def outcomes(self, predicted: Floats) -> Floats:
        """Return predictions in those units."""
        return self.origin + self.unit * (expit(predicted) if self.is_logistic else predicted)
