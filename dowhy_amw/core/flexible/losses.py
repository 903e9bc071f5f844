"""The losses, each as a weighted least-squares problem near a prediction."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from scipy.special import expit, logit

from dowhy_amw.core.arrays import Floats

# A fitted chance stays within about 1 in 3,000 of certainty.
_LARGEST_LOGIT = 8.0
# A fitted amount stays above about one 400th of the mean.
_LOWEST_LOG = -6.0


class Loss(ABC):
    """A loss, for predictions that lie between two bounds.

    Attributes
    ----------
    objective : str
        Its name in LightGBM.
    is_quadratic : bool
        Whether one Newton step reaches the optimum.
    """

    objective: ClassVar[str]
    is_quadratic: ClassVar[bool]

    def __init__(self, low: float = -np.inf, high: float = np.inf) -> None:
        self.low = low
        self.high = high

    @abstractmethod
    def constant(self, response: Floats, weight: Floats) -> float:
        """Return the best prediction without covariates."""

    @abstractmethod
    def of_rows(self, response: Floats, predicted: Floats) -> Floats:
        """Return each row's loss."""

    @abstractmethod
    def newton(self, response: Floats, weight: Floats, predicted: Floats) -> tuple[Floats, Floats]:
        """Return each row's negative gradient, which is its weighted residual, and curvature."""

    def means(self, predicted: Floats) -> Floats:
        """Return the means of the response that some predictions stand for."""
        return predicted

    def of_means(self, means: Floats) -> Floats:
        """Return the predictions that stand for some means."""
        return means

    def reported(self, response: Floats, predicted: Floats) -> Floats:
        """Return each row's loss as a user sees it: the log loss, or the squared error."""
        return self.of_rows(response, predicted)

    def bounded(self, predicted: Floats) -> Floats:
        """Keep predictions within the bounds."""
        return predicted.clip(self.low, self.high)


class SquaredError(Loss):
    """For a numeric response."""

    objective = "l2"
    is_quadratic = True

    def constant(self, response: Floats, weight: Floats) -> float:
        return float(weight @ response / weight.sum())

    def of_rows(self, response: Floats, predicted: Floats) -> Floats:
        return np.square(response - predicted)

    def newton(self, response: Floats, weight: Floats, predicted: Floats) -> tuple[Floats, Floats]:
        return weight * (response - predicted), weight


class LogLoss(Loss):
    """For a response of zeros and ones. Predictions are logits."""

    objective = "binary"
    is_quadratic = False

    def __init__(self) -> None:
        super().__init__(-_LARGEST_LOGIT, _LARGEST_LOGIT)

    def constant(self, response: Floats, weight: Floats) -> float:
        # Half an event keeps it finite.
        return float(logit((weight @ response + 0.5) / (weight.sum() + 1)))

    def of_rows(self, response: Floats, predicted: Floats) -> Floats:
        against = (1 - 2 * response) * predicted
        return np.log1p(np.exp(-np.abs(against))) + np.maximum(against, 0)

    def newton(self, response: Floats, weight: Floats, predicted: Floats) -> tuple[Floats, Floats]:
        chance = expit(self.bounded(predicted))
        return weight * (response - chance), weight * chance * (1 - chance)

    def means(self, predicted: Floats) -> Floats:
        return expit(predicted)

    def of_means(self, means: Floats) -> Floats:
        return logit(means)


class Tweedie(Loss):
    """For an amount with a mean of one, whose variance is ``dispersion`` times its mean ** 1.5.

    Predictions are logarithms. It lies between Poisson's loss, which suits counts, and the gamma
    loss, which suits sizes and cannot take a zero.
    """

    objective = "tweedie"
    is_quadratic = False

    def __init__(self, dispersion: float, highest_mean: float) -> None:
        super().__init__(_LOWEST_LOG, np.log(highest_mean))
        self._dispersion = dispersion

    def constant(self, response: Floats, weight: Floats) -> float:
        return float(np.log(max(weight @ response / weight.sum(), np.exp(self.low))))

    def of_rows(self, response: Floats, predicted: Floats) -> Floats:
        root = np.exp(self.bounded(predicted) / 2)
        return 2 * (response / root + root) / self._dispersion

    def newton(self, response: Floats, weight: Floats, predicted: Floats) -> tuple[Floats, Floats]:
        # The curvature is the expected one, as in Fisher's scoring.
        root = np.exp(self.bounded(predicted) / 2)
        scaled = weight / self._dispersion
        return scaled * (response / root - root), scaled * root

    def means(self, predicted: Floats) -> Floats:
        return np.exp(self.bounded(predicted).astype(np.float64))

    def of_means(self, means: Floats) -> Floats:
        return np.log(means)

    def reported(self, response: Floats, predicted: Floats) -> Floats:
        return np.square(response - self.means(predicted))
