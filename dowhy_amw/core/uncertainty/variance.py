"""Analytic inference, from each row's influence on the estimate.

The estimate is T = sum of l_i w_i d_i, with d a row's term, w its survey weight, and l one over
the target's total weight, or zero outside a subgroup. Row i's influence is the sum of the parts
that docs/method.md lists:

    own term    l_i w_i (d_i - T) for a row of the target, and l_i w_i d_i for any other
    outcome     c_i R_i / sqrt(1 - h_i) - l_i w_i W_i R_i, as the latter is in d_i already
    trend       l_i w_i m(s_i) for a focal row, and -l_i w_i (M/K) m(s_i) for a donor
    score       through the coefficients of a built-in score, and the bounds of trimming
    gaps        through the models of censoring or dropout

A user's model is taken to add nothing, as cross-fitting intends.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, softmax

from dowhy_amw.core.adjustment.trend import residual_trend
from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.estimator.outcome_model import OutcomeModel
from dowhy_amw.core.estimator.terms import MatchedSample, Terms
from dowhy_amw.core.joint.model import JointFit
from dowhy_amw.core.matching.score_model import ScoreModel
from dowhy_amw.core.models.predictors import BuiltIn, as_probabilities
from dowhy_amw.core.regression.absorbed import AnyRegression
from dowhy_amw.core.regression.glm import information, log_probabilities
from dowhy_amw.core.regression.projection import Projection
from dowhy_amw.core.runner import one_blas_thread
from dowhy_amw.core.sample import ARMS, SIGNS, Sample
from dowhy_amw.core.uncertainty.laws import Wald
from dowhy_amw.core.uncertainty.shape import clustered_skewness, noise_of, satterthwaite, skewness
from dowhy_amw.core.unobserved.completion import logistic_influence

# A direction in which a logistic model has this little information is one that separates.
_LEAST_INFORMATION = 1e-10
_LEAST_RESIDUAL_SHARE = 1e-8


@dataclass(frozen=True, eq=False)
class Linearised:
    """An estimate's error, as a sum of independent parts.

    Attributes
    ----------
    influence : ndarray of shape (rows before trimming,)
    unseen : ndarray
        The standard deviation due to each row that its model passes through exactly.
    bias : ndarray
        Those of the parts of the bias that a Gaussian process or the joint model leaves.
    outcome_weights : ndarray of shape (n,)
        The slope of the estimate in each row's outcome: c.
    """

    influence: Floats
    unseen: Floats
    bias: Floats
    outcome_weights: Floats


@dataclass(frozen=True, eq=False)
class Influence:
    """The linear approximation of an estimate on the full sample.

    ``matched.pools`` is empty for an estimate that does not match. Its weights then move with
    the score in the rows that ``follows_score`` marks. ``row_means``, of shape (2, n), holds each
    row's expected outcome under each arm, if the estimand is the effect in these very rows.
    """

    terms: Terms
    score: ScoreModel
    outcome: OutcomeModel
    matched: MatchedSample
    follows_score: Bools | bool = True
    row_means: Floats | None = None

    @property
    def units(self) -> Sample:
        """The sample whose rows have an influence: that before trimming."""
        return self.terms.sample if self.matched.trimming is None else self.matched.trimming.before

    @one_blas_thread()
    def wald(self, subgroup: Bools | None = None, contrast: Mapping[int, float] = SIGNS) -> Wald:
        """Return the inference for a combination of the arms' means; the effect by default."""
        return self.wald_from(*self.of_means(subgroup, contrast), contrast)

    @one_blas_thread()
    def wald_from(
        self, estimate: float, loading: Floats, parts: Linearised, contrast: Mapping[int, float]
    ) -> Wald:
        """Return that inference from what `of_means` gave."""
        influence, cluster = parts.influence, self.units.cluster
        sampling = float(covariance(influence[None], cluster)[0, 0] + parts.unseen @ parts.unseen)
        sample = self.terms.sample
        noise, residuals = noise_of(sample, self.matched.outcomes, contrast, self.matched.joint)
        if not len(parts.bias) or not sampling:
            weights = loading * sample.mass * self.terms.weights * _by_arm(sample, contrast)
            freedom = satterthwaite(sample, weights * noise, loading)
            return Wald(estimate, np.sqrt(sampling).item(), freedom)

        spread, bias = parts.outcome_weights * noise, float(parts.bias @ parts.bias)
        share = sampling / (sampling + bias)
        freedom = satterthwaite(sample, spread, loading) / share**2
        skew = (
            skewness(spread, residuals)
            if cluster is None
            else clustered_skewness(influence, cluster)
        )
        return Wald(estimate, np.sqrt(sampling + bias).item(), freedom, skew * share**1.5, bias)

    @one_blas_thread()
    def of_means(
        self, subgroup: Bools | None = None, contrast: Mapping[int, float] = SIGNS
    ) -> tuple[float, Floats, Linearised]:
        """Return a combination of the arms' means, its loading l, and its error."""
        sample = self.terms.sample
        inside = np.ones(len(sample.arm)) if subgroup is None else 1.0 * subgroup[sample.rows]
        loading = inside / ((inside * sample.mass) @ sample.in_target)
        terms = np.zeros(len(loading))
        for arm, factor in contrast.items():
            terms += factor * self.terms.outcomes(arm)
        estimate = float((loading * sample.mass) @ terms)
        expected = self._expected(contrast)
        terms -= (estimate + expected - (loading * sample.mass) @ expected) * sample.in_target
        return estimate, loading, self._linearised(loading, terms, contrast)

    @one_blas_thread()
    def regression_covariance(self, loadings: Floats, fitted: Floats) -> Floats:
        """Return the covariance of the coefficients of a regression of the terms.

        They are ``loadings @ (weight * terms)``, and ``fitted`` holds its n predictions.
        """
        fitted = fitted if self.row_means is None else self._expected(SIGNS)
        centred = self.terms.differences() - fitted * self.terms.sample.in_target
        return self.covariance_of([self._linearised(row, centred, SIGNS) for row in loadings])

    @one_blas_thread()
    def covariance_of(self, parts: list[Linearised]) -> Floats:
        """Return the covariance of some estimates, from their errors."""
        others = np.array([np.append(own.unseen, own.bias) for own in parts])
        sampling = covariance(np.array([own.influence for own in parts]), self.units.cluster)
        return np.asarray(sampling + others @ others.T)

    def _expected(self, contrast: Mapping[int, float]) -> Floats:
        """Return the part of each row's term that is no error, because its row is held fixed."""
        found = np.zeros(len(self.terms.sample.arm))
        if self.row_means is not None:
            found += sum(factor * self.row_means[arm] for arm, factor in contrast.items())
        return found * self.terms.sample.in_target

    def _linearised(
        self, loading: Floats, centred_terms: Floats, contrast: Mapping[int, float]
    ) -> Linearised:
        sample, matched = self.terms.sample, self.matched
        share = loading * sample.mass
        parts = (
            self._arm_by_arm(loading, contrast)
            if matched.joint is None
            else self._jointly(matched.joint, share, contrast)
        )
        influence = parts.influence + share * centred_terms + self._gaps_part(parts.outcome_weights)
        if matched.trimming is not None:
            # Which rows trimming keeps is no error, if the estimand is their own effect.
            influence = self._with_trimming(
                influence, share * centred_terms * (self.row_means is None)
            )
        return replace(parts, influence=influence)

    def _jointly(self, joint: JointFit, share: Floats, contrast: Mapping[int, float]) -> Linearised:
        """Follow the outcomes through any groups' lines, and then through the joint model."""
        sample, outcomes = self.terms.sample, self.matched.outcomes
        direct, through_lines, residuals = np.zeros((3, len(share)))
        by_prediction = np.zeros((2, len(share)))
        for arm in ARMS:
            own, factor = sample.members(arm), contrast.get(arm, 0.0)
            predicted = outcomes[arm].predicted if arm in outcomes else joint.predicted[arm]
            residuals[own] = sample.outcome[own] - predicted[own]
            direct[own] = factor * share[own] * self.terms.weights[own]
            if arm in outcomes:
                slope = factor * share * sample.in_target - direct * (sample.arm == arm)
                by_prediction[arm] = outcomes[arm].before_closing(slope)[1]
                through_lines += slope - by_prediction[arm]
        weights, bias = joint.passed_back(by_prediction)
        weights += direct + through_lines
        influence = (weights / np.sqrt(1 - joint.leverage) - direct) * residuals
        return Linearised(influence, np.empty(0), bias, weights)

    def _arm_by_arm(self, loading: Floats, contrast: Mapping[int, float]) -> Linearised:
        """Follow the outcomes through each arm's own model, the matching and the score."""
        sample, matched = self.terms.sample, self.matched
        share = loading * sample.mass
        influence, by_outcome = np.zeros((2, len(share)))
        by_logit, unseen, bias = np.zeros(matched.scores.logits.shape), [np.empty(0)], [np.empty(0)]
        for arm, factor in contrast.items():
            if arm not in matched.outcomes:
                by_outcome += factor * share * sample.in_target
                continue
            own = sample.members(arm)
            through_fits = self._outcome_part(arm, own, factor * share)
            influence += through_fits.influence
            by_outcome += through_fits.outcome_weights
            unseen.append(through_fits.unseen)
            bias.append(through_fits.bias)
            del through_fits
            by_logit[:, own] = self._add_trend(influence, arm, own, factor * loading)
        influence += self._score_part(sample, matched.scores.logits, by_logit)
        return Linearised(influence, np.concatenate(unseen), np.concatenate(bias), by_outcome)

    def _outcome_part(self, arm: int, own: Ints, share: Floats) -> Linearised:
        """Follow an arm's outcomes through its model and each correction, from the last back."""
        sample, fit = self.terms.sample, self.matched.outcomes[arm]
        residuals = sample.outcome[own] - fit.predicted[own]
        by_outcome, influence = np.zeros((2, len(share)))
        by_outcome[own] = share[own] * self.terms.weights[own]
        direct = by_outcome[own] * residuals
        by_prediction = share * sample.in_target - by_outcome

        unexplained, curve = np.ones(len(own)), fit.curve
        bias = (
            np.empty(0) if curve is None else fit.bias_parts(fit.before_closing(by_prediction)[1])
        )
        for correction in reversed(fit.corrections):
            weights = correction.row_weights(by_prediction)
            influence[correction.rows] += weights * correction.residuals
            by_outcome[correction.rows] += weights
            by_prediction[correction.rows] -= weights
            if sample.arm[correction.rows[0]] == arm:
                unexplained *= 1 - correction.leverage()
        # A Gaussian process refits a linear model's covariates, which leaves that model no part.
        if fit.regression is not None and (curve is None or sample.outcome_levels is not None):
            weights, model = self._through_model(fit.regression, fit.first, own, by_prediction)
            influence[own] += weights * (sample.outcome[own] - fit.first[own])
            by_outcome[own] += weights
            if self.outcome.folds == 1 and curve is None:
                unexplained *= 1 - model.leverage()

        # A residual is too small by the root of 1 - h. At h = 1 it is zero, and tells nothing.
        exact = unexplained < _LEAST_RESIDUAL_SHARE
        unexplained[exact] = np.inf
        influence[own] = (influence[own] + direct) / np.sqrt(unexplained) - direct
        unseen = by_outcome[own[exact]]
        if exact.any() and not exact.all():
            unseen *= np.sqrt((residuals**2).sum() / unexplained[~exact].sum())
        return Linearised(influence, unseen, bias, by_outcome)

    def _through_model(
        self, regression: AnyRegression, predicted: Floats, own: Ints, by_prediction: Floats
    ) -> tuple[Floats, Projection]:
        """Return the weight that a built-in outcome model passes to each row, and its fit."""
        sample = self.terms.sample
        mass, outcome = sample.mass[own], sample.outcome[own]
        columns = regression.columns(sample.rows[own], mass).take(sample.rows)
        if sample.outcome_levels is None or outcome.min() == outcome.max():
            model = Projection(columns, own, mass)
            return mass * model.passed_back(by_prediction), model
        low, high = sample.outcome_levels
        slopes = (predicted - low) * (high - predicted) / (high - low) ** 2
        model = Projection(columns, own, mass * slopes[own])
        return mass * model.passed_back(by_prediction * slopes), model

    def _add_trend(self, influence: Floats, arm: int, own: Ints, loading: Floats) -> Floats:
        """Move the residuals' trend in the score from the donors' influence to the focal rows'.

        Returns the estimate's slope in the donors' logits, which the rest of their residuals give.
        """
        sample, matched = self.terms.sample, self.matched
        taken = self.terms.taken[own] * sample.mass[own]
        residuals = loading * (sample.outcome - self.terms.predicted[arm])
        if pool := matched.pools.get(arm):
            trend = residual_trend(sample, pool, residuals, self.score.match_on)
            residuals -= trend
            at_donors = -taken * trend[own]
            trend *= sample.mass
            trend[own] = at_donors
            influence += trend
        residuals *= self.follows_score
        return np.asarray(taken * residuals[own] * self._odds_slope(arm, own))

    def _odds_slope(self, arm: int, donors: Ints) -> Floats:
        """Return the slope, in each logit, of the log odds of focal row against donor."""
        sample = self.terms.sample
        focal = sample.focal_arms(arm)
        slope = np.zeros((sample.num_levels, 1 if len(focal) == 1 else len(donors)))
        slope[arm], slope[focal] = -1.0, 1.0
        if len(focal) > 1:
            logs = log_probabilities(self.matched.scores.logits[:, donors])
            slope[focal] = softmax(logs[focal], axis=0)
        return slope[1:]

    def _score_part(self, sample: Sample, logits: Floats, by_logit: Floats) -> Floats | float:
        """Return each row's influence through the coefficients of a built-in score."""
        if not isinstance(self.score.model, BuiltIn):
            return 0.0
        columns = self.score.model.regression.whole.take(sample.rows)
        chances = expit(logits) if len(logits) == 1 else as_probabilities(logits)[1:]
        observed = sample.arm == np.arange(1, sample.num_levels)[:, None]
        if sample.num_levels == 2:
            return logistic_influence(columns, sample.mass, observed[0], chances[0], by_logit[0])
        basis = columns.dense
        hessian = information(basis, sample.mass, chances)
        inverse = np.linalg.pinv(hessian, _LEAST_INFORMATION, hermitian=True)
        direction = (inverse @ (by_logit @ basis.T).ravel()).reshape(len(by_logit), -1)
        return np.asarray(sample.mass * ((direction @ basis) * (observed - chances)).sum(axis=0))

    def _gaps_part(self, by_outcome: Floats) -> Floats | float:
        """Return each row's influence through the fits that completed the outcome."""
        if not self.matched.completion:
            return 0.0
        influence, by_outcome = np.zeros(len(by_outcome)), by_outcome.copy()
        for step in reversed(self.matched.completion):
            by_outcome[step.rows], through_fits = step.passed_back(by_outcome[step.rows])
            influence[step.rows] += through_fits
        return influence

    def _with_trimming(self, influence: Floats, own_terms: Floats) -> Floats:
        """Add the influence of all rows on which of them lie within the bounds."""
        trimming = self.matched.trimming
        assert trimming is not None
        by_logit, whole = np.zeros(trimming.logits.shape), np.zeros(len(trimming.kept))
        by_logit[0, trimming.kept], whole[trimming.kept] = (
            own_terms * trimming.entry_rates(),
            influence,
        )
        return whole + self._score_part(trimming.before, trimming.logits, by_logit)


def _by_arm(sample: Sample, values: Mapping[int, float]) -> Floats:
    return np.array([values.get(arm, 0.0) for arm in range(sample.num_levels)])[sample.arm]


def covariance(influence: Floats, cluster: Ints | None) -> Floats:
    """Return the covariance of totals, from centred influences of shape (q, n)."""
    if cluster is None:
        return influence @ influence.T
    totals = np.array([np.bincount(cluster, row) for row in influence])
    count = np.count_nonzero(np.bincount(cluster))
    return np.asarray(totals @ totals.T * count / (count - 1))
