"""The scale on which an outcome is fitted: its own, the logit or the logarithm."""

from dataclasses import dataclass

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats, Ints, with_short_tails
from dowhy_amw.core.flexible.folds import Rows
from dowhy_amw.core.flexible.losses import LogLoss, Loss, SquaredError, Tweedie
from dowhy_amw.core.flexible.ridge import fitted_equations, ridge_solution
from dowhy_amw.core.sample import Sample

# No mean may pass that of this many of the largest amounts.
_LARGEST_AMOUNTS = 20
_PILOT_ROWS = 20_000
# In a variance, a smaller mean counts as this share of the overall one.
_LEAST_MEAN = 0.1


@dataclass(frozen=True)
class Link:
    """The way between the data's own units and those of a stack."""

    loss: Loss
    origin: float = 0.0
    unit: float = 1.0

    @property
    def is_log(self) -> bool:
        """Whether the stack predicts the logarithm of the mean."""
        return isinstance(self.loss, Tweedie)

    @property
    def loss_unit(self) -> float:
        """What turns a reported loss into one of the outcome itself."""
        return 1.0 if isinstance(self.loss, LogLoss) else self.unit**2

    def covariates(self, x: Floats) -> Floats:
        """Return what a stack gets. The exponential of a line would run away in a long tail."""
        return with_short_tails(x) if self.is_log else x

    def response(self, outcome: Floats) -> Floats:
        """Return what a stack is fitted to."""
        return (outcome - self.origin) / self.unit

    def outcomes(self, predicted: Floats) -> Floats:
        """Return a stack's predictions in the outcome's units."""
        return self.origin + self.unit * self.loss.means(predicted)


def plain_link(sample: Sample, is_fitted: Bools) -> Link:
    """Return the logit for an outcome with two values, and for any other its own scale."""
    if sample.outcome_levels is not None:
        low, high = sample.outcome_levels
        return Link(LogLoss(), low, high - low)
    outcome = sample.outcome[is_fitted]
    mass = sample.mass[is_fitted]
    mean = outcome[0] + np.average(outcome - outcome[0], weights=mass)
    sd = np.sqrt(np.average((outcome - mean) ** 2, weights=mass)) or 1.0
    return Link(SquaredError((outcome.min() - mean) / sd, (outcome.max() - mean) / sd), mean, sd)


def log_link(sample: Sample, x: Floats, is_fitted: Bools) -> Link | None:
    """Return the logarithm, if the outcome is an amount: never negative, with no upper bound."""
    outcome = sample.outcome[is_fitted]
    if sample.outcome_bounds != (0.0, np.inf) or outcome.min() < 0 or not np.ptp(outcome):
        return None
    mass = sample.mass[is_fitted]
    mean = float(np.average(outcome, weights=mass))
    return Link(_tweedie(x, np.flatnonzero(is_fitted), outcome / mean, mass), unit=mean)


def amount_variances(means: Floats) -> Floats:
    """Return the variances, up to a factor, of amounts whose means average about one."""
    return means.clip(min=_LEAST_MEAN) ** 1.5


def _tweedie(x: Floats, rows: Ints, amounts: Floats, mass: Floats) -> Tweedie:
    """Return the loss for amounts with a mean of one. A log-linear pilot gives the dispersion."""
    highest = max(np.sort(amounts)[-_LARGEST_AMOUNTS:].mean(), 2.0)
    some = slice(None, None, 1 + len(rows) // _PILOT_ROWS)
    amounts = amounts[some]
    weight = mass[some] / mass[some].mean()
    columns = with_short_tails(x[:, rows[some]])
    columns = np.vstack([np.ones_like(columns[:1]), columns])
    pilot = Tweedie(float(np.average((amounts - 1) ** 2, weights=weight)), highest)
    fitted = Rows(columns, np.empty((0, len(weight)), np.intp), amounts, weight, 0 * weight)
    penalty = len(columns)
    slopes = ridge_solution(*fitted_equations(columns, fitted, pilot, penalty), penalty)
    means = pilot.means(slopes @ columns)
    pearson = (amounts - means) ** 2 / amount_variances(means)
    return Tweedie(float(np.average(pearson, weights=weight)) + 1e-9, highest)
