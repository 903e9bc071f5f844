"""The regression ``y = m + F beta + (A - mean of A) G gamma``, and the errors of its sums."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dowhy_amw.core.arrays import Floats, effective_size
from dowhy_amw.core.joint.basis import HINGES, Basis
from dowhy_amw.core.joint.equations import Equations, FittedBasis, normal_equations_of
from dowhy_amw.core.joint.noise import Noise, compared_mass
from dowhy_amw.core.joint.posterior import Posterior, solve_posterior
from dowhy_amw.core.joint.predictors import Predictors, RowPredictions
from dowhy_amw.core.joint.settings import JointSettings
from dowhy_amw.core.joint.shapes import Shape, overlap_weights
from dowhy_amw.core.models.standardised import Standardised
from dowhy_amw.core.regression.basis import blocks, quadratic_forms
from dowhy_amw.core.sample import CONTROL, TREATED, Sample


@dataclass(frozen=True, eq=False)
class JointRegression:
    """A fit, given its priors and the weights of its shapes.

    Attributes
    ----------
    scale : Standardised
    fitted : FittedBasis
    noise : Noise
    equations : Equations
    posterior : Posterior
    level_coefficients : ndarray
        Those of the unpenalised part.
    predicted : ndarray of shape (2, n)
        The sample's outcomes under each arm.
    settings : JointSettings
    """

    scale: Standardised
    fitted: FittedBasis
    noise: Noise
    equations: Equations
    posterior: Posterior
    level_coefficients: Floats
    predicted: Floats
    settings: JointSettings

    def predict(self, rows: Predictors) -> RowPredictions:
        """Return the outcomes and the variance of the effect in any rows."""
        basis = self.fitted.basis
        by_arm = basis.arm_factors * self.posterior.mean
        outcomes, variances = [], []
        for block in blocks(len(rows)):
            part = rows.take(block)
            columns = basis.at(part)
            in_units = by_arm @ columns + basis.levels(part).at(self.level_coefficients)
            outcomes.append(basis.offset(part) + self.noise.unit * in_units)
            variances.append(quadratic_forms(self.effect_covariance, columns[basis.is_effect]))
        return RowPredictions(np.hstack(outcomes), np.hstack(variances).clip(min=0))

    def mean_shape(self, rows: Predictors) -> Floats:
        """Return each row's effect relative to a usual row's, going by the shapes alone."""
        link_slope = self.fitted.basis.link_slope
        if link_slope is None:
            return np.ones(len(rows))
        return 1 + self.posterior.weights[Shape.RATIO] * (link_slope(rows) - 1)

    def passed_back(self, by_prediction: Floats) -> tuple[Floats, Floats]:
        """Return a total's slope in each outcome, and the sds of independent parts of its bias.

        ``by_prediction``, of shape (2, n), is its slope in the predictions under each arm.
        """
        fitted, levels = self.fitted, self.fitted.levels
        arm_factors, on_levels = fitted.basis.arm_factors, self.equations.on_levels
        gradient = np.zeros(len(fitted.basis))
        for block, columns in fitted.blocks():
            gradient += (arm_factors * (by_prediction[:, block] @ columns.T)).sum(axis=0)
        by_level = levels.columns.totals(by_prediction.sum(axis=0))
        gradient -= on_levels @ by_level
        direction = self.posterior.inverse @ gradient

        slopes = np.choose(fitted.arm, fitted.under_both_arms(direction))
        slopes -= levels.columns.at(direction @ on_levels)
        if self.noise.clusters is not None:
            slopes -= self.noise.clusters.intercepts(self.noise.weights * slopes)
            slopes -= levels.columns.at(levels.coefficients(slopes))
        slopes += levels.columns.at(levels.solve(by_level))
        bias = self.noise.unit * gradient @ self.posterior.bias_root
        return self.noise.weights * slopes, bias

    @cached_property
    def leverage(self) -> Floats:
        """The weight h of each row in its own prediction."""
        fitted, weights = self.fitted, self.noise.weights
        logit_of_own_arm = fitted.rows.logits[0] * (2 * fitted.arm - 1)
        by_surprise = np.argsort(np.where(weights > 0, logit_of_own_arm, np.inf))
        rows = np.sort(by_surprise[: self.settings.leverage_rows])
        columns = fitted.under_own_arm(rows)
        columns -= fitted.levels.columns.take(rows).at(self.equations.on_levels)
        exact = weights[rows] * quadratic_forms(self.posterior.inverse, columns)
        if self.noise.clusters is not None:
            exact *= self.noise.clusters.row_share

        total = (self.posterior.inverse * self.equations.gram).sum()
        shared = max(total - exact.sum(), 0.0) / max(len(weights) - len(rows), 1)
        leverage = np.full(len(weights), shared)
        leverage[rows] = exact
        leverage += fitted.levels.leverage()
        return leverage.clip(0, self.settings.most_leverage)

    def drawn_bias(self, rng: np.random.Generator) -> Floats:
        """Return a random error in `predicted`, which gives every total its bias."""
        root = self.posterior.bias_root
        error = root @ rng.standard_normal(root.shape[1])
        of_levels = self.fitted.levels.columns.at(error @ self.equations.on_levels)
        return self.noise.unit * (self.fitted.under_both_arms(error) - of_levels)

    @cached_property
    def effect_covariance(self) -> Floats:
        """The covariance of gamma's error, in the outcome's units."""
        is_effect = self.fitted.basis.is_effect
        return self.noise.unit**2 * self.posterior.covariance(self.equations.gram, is_effect)


def fit_joint(
    sample: Sample,
    rows: Predictors,
    scale: Standardised,
    basis: Basis,
    noise: Noise,
    settings: JointSettings,
) -> JointRegression:
    """Fit the regression of a sample's outcomes on a basis."""
    mass = compared_mass(sample)
    fitted = FittedBasis.of(basis, sample, rows, noise)
    offset = basis.offset(rows)
    response = (sample.outcome - offset) / noise.unit
    equations = normal_equations_of(fitted, response, noise, effective_size(mass))
    posterior = solve_posterior(equations, basis, noise, settings)

    levels = fitted.levels.coefficients(response) - posterior.mean @ equations.on_levels
    in_units = fitted.under_both_arms(posterior.mean) + fitted.levels.columns.at(levels)
    predicted = offset + noise.unit * in_units
    effects = (predicted[TREATED] - predicted[CONTROL]) / noise.unit
    allowance = _allowance(fitted, posterior, effects, mass, settings)
    posterior = replace(posterior, allowance=allowance)
    return JointRegression(scale, fitted, noise, equations, posterior, levels, predicted, settings)


def _allowance(
    fitted: FittedBasis,
    posterior: Posterior,
    effects: Floats,
    mass: Floats,
    settings: JointSettings,
) -> float:
    """Return omega, the sd of a bend in the effect that no data could show."""
    # Where both arms are seen, the size of the effect is known.
    overlap = overlap_weights(mass, fitted.rows)
    size = np.sqrt(overlap @ effects**2 / overlap.sum())
    usual = settings.allowance * min(np.sqrt(posterior.noise_variance), size)
    turns = np.zeros(len(effects))
    for position, group in enumerate(fitted.basis.groups):
        if group.name == HINGES:
            slopes = posterior.mean[fitted.basis.group_of_column == position]
            turns += slopes @ group.columns(fitted.rows)
    return float(np.hypot(usual, settings.unseen_per_seen_turn * turns.std()))
