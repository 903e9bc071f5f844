"""The outcomes and the effect in any row. See "Each row's effect" in docs/method.md."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from dowhy_amw.core.arrays import Floats, Ints, determines
from dowhy_amw.core.joint.noise import Noise
from dowhy_amw.core.joint.predictors import Predictors, RowPredictions
from dowhy_amw.core.joint.priors import scale_prior
from dowhy_amw.core.joint.regression import JointRegression, fit_joint
from dowhy_amw.core.joint.settings import JointSettings
from dowhy_amw.core.models.standardised import Standardised
from dowhy_amw.core.regression.basis import blocks
from dowhy_amw.core.sample import CONTROL, TREATED, Sample


@dataclass(frozen=True, eq=False)
class LabelEffects:
    """The posterior of what each label adds to the effect, in units of the noise.

    The last label is a spare one, which stands for any that the fitted rows lack.
    """

    mean: Floats
    variance: Floats

    def at(self, label: Ints) -> tuple[Floats, Floats]:
        """Return the mean and the variance for some rows' labels."""
        position = label.clip(max=len(self.mean) - 1)
        return self.mean[position], self.variance[position]

    def covariance_of_totals(self, label: Ints, weights: Floats) -> Floats:
        """Return the covariance of sums over some rows, with weights of shape (q, rows)."""
        position = label.clip(max=len(self.mean) - 1)
        by_label = np.array([np.bincount(position, row, len(self.mean)) for row in weights])
        return (by_label * self.variance) @ by_label.T


def fit_label_effects(
    sample: Sample,
    label: Ints,
    column: Floats,
    residuals: Floats,
    noise: Noise,
    noise_variance: float,
    settings: JointSettings,
) -> LabelEffects:
    """Regress the residuals on a column within each label, with a normal prior on the slopes.

    The prior's scale is averaged over, and may be zero.
    """
    size = label.max() + 2
    weights = noise.weights
    label_weights = np.bincount(label, weights, size).clip(min=1e-300)
    centred = column - (np.bincount(label, weights * column, size) / label_weights)[label]
    decorrelated = centred
    # Where a label lies within one cluster, the cluster's effect is the label's own.
    is_nested = sample.cluster is not None and determines(label, sample.cluster)
    if noise.clusters is not None and not is_nested:
        decorrelated = centred - noise.clusters.intercepts(weights * centred)
    information = np.bincount(label, weights * decorrelated * centred, size).clip(min=0)
    moments = np.bincount(label, weights * decorrelated * residuals, size)

    scales, prior = scale_prior(settings)
    prior_variances = np.append(scales, 0.0)[:, None] ** 2
    variances = prior_variances / (1 + information * prior_variances)
    # Without noise the effects are known, and rounding must not pass for evidence.
    evidence = moments**2 * variances / (noise_variance or np.inf)
    log_likelihood = (evidence - np.log1p(information * prior_variances)).sum(axis=1) / 2
    chances = softmax(np.log(np.append(prior, 1.0)) + log_likelihood)
    means = variances * moments
    mean = chances @ means
    return LabelEffects(mean, chances @ (noise_variance * variances + (means - mean) ** 2))


@dataclass(frozen=True, eq=False)
class RowModel:
    """The effect as a function of the covariates: the regression, and each large factor's effects.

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
        """What standardises the covariates of new rows."""
        return self.regression.scale

    @property
    def fitted_rows(self) -> Predictors:
        """The sample's own rows."""
        return self.regression.fitted.rows

    @property
    def precision(self) -> Floats:
        """One over each of those rows' noise variance, up to a factor."""
        return self.regression.noise.precision

    def predict(self, rows: Predictors) -> RowPredictions:
        """Return the outcomes and the variance of the effect in any rows."""
        outcomes, variances = self._unbounded(rows)
        return RowPredictions(outcomes.clip(*self.bounds), variances)

    def covariance_of_totals(self, rows: Predictors, weights: Floats) -> Floats:
        """Return the covariance of sums of any rows' effects, with weights of shape (q, rows)."""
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
        """Return the model in which some rows' weighted mean effect is an estimate of it.

        The rows move in proportion to the shape of the effect.
        """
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
