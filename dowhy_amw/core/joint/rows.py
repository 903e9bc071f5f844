"""The outcomes and the effect in any row. See "Each row's effect" in docs/method.md."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from dowhy_amw.core.adjustment.adjustment import Predictors, RowPredictions
from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.joint.labels import LabelEffects, fit_label_effects
from dowhy_amw.core.joint.regression import JointRegression, fit_joint
from dowhy_amw.core.models.standardised import Standardised
from dowhy_amw.core.regression.basis import blocks
from dowhy_amw.core.sample import CONTROL, TREATED, Sample


@dataclass(frozen=True, eq=False)
class RowModel:
    """The joint model's `EffectModel`: its regression, and an effect for each large factor.

    Attributes
    ----------
    regression : JointRegression
    label_effects : list of LabelEffects
    bounds : pair of float
        What a predicted outcome is held to.
    shift, shift_variance : float
        What a usual row's effect is moved by, to agree with the estimate, and that move's variance.
    """

    regression: JointRegression
    label_effects: list[LabelEffects]
    bounds: tuple[float, float]
    shift: float = 0.0
    shift_variance: float = 0.0

    @classmethod
    def of(cls, regression: JointRegression, sample: Sample) -> "RowModel":
        """Fit the large factors' effects and the regression in turn, if there are such factors."""
        if not len(regression.fitted.rows.labels):
            return cls(regression, [], sample.outcome_bounds)
        fitted, noise = regression.fitted, regression.noise
        centred_arm = fitted.arm - fitted.basis.treated_share
        # The labels go first, or covariates that go with them would take a part of their effect.
        effects = regression.predicted[TREATED] - regression.predicted[CONTROL]
        shape = regression.mean_shape(fitted.rows)
        bare = (
            shape
            * np.average(effects, weights=noise.weights)
            / np.average(shape, weights=noise.weights)
        )
        predicted = np.choose(fitted.arm, regression.predicted) + centred_arm * (bare - effects)
        _, of_labels = _fit_factors(regression, sample, predicted)

        rest = replace(sample, outcome=sample.outcome - of_labels)
        regression = fit_joint(
            rest, fitted.rows, regression.scale, fitted.basis, noise, regression.settings
        )
        label_effects, _ = _fit_factors(
            regression, sample, np.choose(fitted.arm, regression.predicted)
        )
        return cls(regression, label_effects, sample.outcome_bounds)

    @property
    def scale(self) -> Standardised:
        return self.regression.scale

    @property
    def fitted_rows(self) -> Predictors:
        return self.regression.fitted.rows

    @property
    def precision(self) -> Floats:
        return self.regression.noise.precision

    def predict(self, rows: Predictors) -> RowPredictions:
        outcomes, variances = self._unbounded(rows)
        return RowPredictions(outcomes.clip(*self.bounds), variances)

    def covariance_of_totals(self, rows: Predictors, weights: Floats) -> Floats:
        regression, basis = self.regression, self.regression.fitted.basis
        totals = np.zeros((len(weights), len(regression.effect_covariance)))
        for block in blocks(len(rows)):
            totals += weights[:, block] @ basis.at(rows.take(block))[basis.is_effect].T
        covariance = totals @ regression.effect_covariance @ totals.T

        shaped = weights * regression.mean_shape(rows)
        covariance += self.shift_variance * np.outer(shaped.sum(axis=1), shaped.sum(axis=1))
        for effects, label in zip(self.label_effects, rows.labels, strict=True):
            covariance += regression.noise.unit**2 * effects.covariance_of_totals(label, shaped)
        return covariance

    def anchored(
        self, rows: Predictors, shares: Floats, estimate: float, error: float
    ) -> "RowModel":
        # The rows move in proportion to the shape of the effect.
        shape = self.regression.mean_shape(rows)
        outcomes, _ = self._unbounded(rows)

        def excess(shift: float) -> float:
            moved = outcomes + np.outer(self._arm_factors, shift * shape)
            control, treated = moved.clip(*self.bounds) @ shares
            return float(treated - control - estimate)

        mean_shape = float(shape @ shares)
        [[variance]] = self.covariance_of_totals(rows, shares[None])
        return replace(
            self,
            shift=_root(excess, guess=-excess(0.0) / mean_shape),
            shift_variance=max(error**2 - variance, 0.0) / mean_shape**2,
        )

    @property
    def _arm_factors(self) -> Floats:
        return np.asarray(np.arange(2) - self.regression.fitted.basis.treated_share)

    def _unbounded(self, rows: Predictors) -> RowPredictions:
        regression = self.regression
        outcomes, variances = regression.predict(rows)
        shape = regression.mean_shape(rows)
        added = np.full(len(rows), self.shift)
        added_variance = np.full(len(rows), self.shift_variance)
        for effects, label in zip(self.label_effects, rows.labels, strict=True):
            mean, variance = effects.at(label)
            added += regression.noise.unit * mean
            added_variance += regression.noise.unit**2 * variance
        outcomes += np.outer(self._arm_factors, shape * added)
        return RowPredictions(outcomes, variances + shape**2 * added_variance)


def _root(excess: Callable[[float], float], guess: float) -> float:
    """Return the zero of a rising function, given a guess that is exact unless bounds slow it."""
    for reach in 2.0 ** np.arange(1, 11):
        if excess(reach * guess) * guess > 0:
            return float(brentq(excess, 0.0, reach * guess, xtol=1e-12 * abs(guess)))
    # The estimate is impossible, and has a warning of its own.
    return guess


def _fit_factors(
    regression: JointRegression, sample: Sample, predicted: Floats
) -> tuple[list[LabelEffects], Floats]:
    """Fit each large factor to what is left of the outcomes. Return them, and what they explain."""
    fitted, noise = regression.fitted, regression.noise
    column = (fitted.arm - fitted.basis.treated_share) * regression.mean_shape(fitted.rows)
    residuals = (sample.outcome - predicted) / noise.unit
    noise_variance = regression.posterior.noise_variance
    label_effects = []
    explained = np.zeros(len(column))
    for label in fitted.rows.labels:
        effects = fit_label_effects(
            sample, label, column, residuals - explained, noise, noise_variance, regression.settings
        )
        explained += column * effects.mean[label]
        label_effects.append(effects)
    return label_effects, noise.unit * explained
