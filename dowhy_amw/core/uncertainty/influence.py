"""Analytic inference, from each row's influence on the estimate.

The estimate is T = sum of l_i w_i d_i, with d a row's term, w its survey weight, and l its loading:
one over the target's total weight, or zero outside a subgroup. Row i's influence is the sum of the
parts that "Analytic" in docs/method.md lists:

    own term    l_i w_i (d_i - T) for a row of the target, and l_i w_i d_i for any other
    outcome     c_i R_i / sqrt(1 - h_i) - l_i w_i W_i R_i, from `AdjustedFit.passed_back`
    tilt        l_i w_i f(X_i) for a focal row, and -l_i w_i (M/K) f(X_i) for a donor
    matching    l_i w_i m(s_i) for a focal row, and -l_i w_i (M/K) m(s_i) for a donor
    score       from `Model.score_influence`, also through the bounds of trimming
    completion  from `Completion.passed_back`
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy.linalg import block_diag
from scipy.special import softmax

from dowhy_amw.core.adjustment.adjustment import Linearised
from dowhy_amw.core.arrays import Bools, Floats, Ints, totals_by
from dowhy_amw.core.estimator.matched import MatchedSample
from dowhy_amw.core.matching.score_model import ScoreModel
from dowhy_amw.core.matching.trimming import Trimming
from dowhy_amw.core.regression.logistic import log_probabilities
from dowhy_amw.core.runner import one_blas_thread
from dowhy_amw.core.sample import SIGNS
from dowhy_amw.core.uncertainty.estimates import Wald
from dowhy_amw.core.uncertainty.shape import noise_of, satterthwaite, skewness, skewness_of_sum
from dowhy_amw.core.uncertainty.trend import residual_trend

# The coefficient of each arm's mean in what is estimated.
Contrast = Mapping[int, float]


@dataclass(frozen=True, eq=False)
class Expansion:
    """A combination of the arms' means, its loading l, and its error.

    Two with the same contrast can be subtracted, and each can be scaled, as numbers can.
    """

    contrast: Contrast
    estimate: float
    loading: Floats
    error: Linearised

    def __sub__(self, other: "Expansion") -> "Expansion":
        error = Linearised(
            self.error.influence - other.error.influence,
            self.error.unseen - other.error.unseen,
            self.error.bias - other.error.bias,
            self.error.outcome_weights - other.error.outcome_weights,
        )
        estimate = self.estimate - other.estimate
        return Expansion(self.contrast, estimate, self.loading - other.loading, error)

    def __rmul__(self, factor: float) -> "Expansion":
        error = Linearised(*(factor * part for part in vars(self.error).values()))
        return Expansion(self.contrast, factor * self.estimate, factor * self.loading, error)


@dataclass(frozen=True, eq=False)
class Influence:
    """The linear approximation of an estimate on the full sample.

    Attributes
    ----------
    score : ScoreModel
    matched : MatchedSample
        Its ``pools`` are empty for an estimate that does not match.
    follows_score : ndarray or bool
        Marks the rows whose weights move with the score.
    row_means : ndarray of shape (2, n), or None
        Each row's expected outcome under each arm, if the estimand is the effect in these rows.
    """

    score: ScoreModel
    matched: MatchedSample
    follows_score: Bools | bool = True
    row_means: Floats | None = None

    def wald(self, subgroup: Bools | None = None, contrast: Contrast = SIGNS) -> Wald:
        """Return the inference for a combination of the arms' means; the effect by default."""
        return self.wald_from(self.expand(subgroup, contrast))

    @one_blas_thread()
    def expand(self, subgroup: Bools | None = None, contrast: Contrast = SIGNS) -> Expansion:
        """Return such a combination with its error."""
        sample = self.matched.sample
        inside = sample.inside(subgroup)
        loading = inside / ((inside * sample.mass) @ sample.in_target)
        estimate, terms = self._centred(loading * sample.mass, contrast)
        terms *= loading * sample.mass
        error = self._linearised(loading, terms, contrast)
        return Expansion(contrast, estimate, loading, error)

    @one_blas_thread()
    def expand_mean(self, multiplier: Floats, addend: Floats, subgroup: Bools | None) -> Expansion:
        """Return the target's mean of ``multiplier * effect + addend``, with its error."""
        sample = self.matched.sample
        shares = self.matched.shares(subgroup)
        terms = multiplier * self.matched.differences() + addend * sample.in_target
        estimate = float(shares @ terms)
        if self.row_means is None:
            terms -= estimate * sample.in_target
        else:
            expected = multiplier * self._expected(SIGNS) + addend * sample.in_target
            terms -= expected + (estimate - shares @ expected) * sample.in_target
        loading = multiplier * shares / sample.mass
        return Expansion(SIGNS, estimate, loading, self._linearised(loading, shares * terms, SIGNS))

    def wald_from(self, expansion: Expansion) -> Wald:
        """Return an expansion's standard error, degrees of freedom and skewness."""
        return wald_of_sum([(self.matched, expansion)])

    @one_blas_thread()
    def regression_errors(self, loadings: Floats, fitted: Floats) -> list[Linearised]:
        """Return the errors of the coefficients of a regression of the terms.

        They are ``loadings @ (weight * terms)``, and ``fitted`` holds its n predictions.
        """
        if self.row_means is not None:
            fitted = self._expected(SIGNS)
        centred = self.matched.differences() - fitted * self.matched.sample.in_target
        centred *= self.matched.sample.mass
        return [self._linearised(row, row * centred, SIGNS) for row in loadings]

    @one_blas_thread()
    def covariance_of(self, *by_arm: list[Linearised]) -> Floats:
        """Return the covariance of some estimates, from their errors in one or more arms' fits."""
        influences = np.array([error.influence for errors in by_arm for error in errors])
        sampling = covariance_of_totals(influences, self.matched.untrimmed.cluster)
        others = (np.array([np.append(e.unseen, e.bias) for e in errors]) for errors in by_arm)
        return sampling + block_diag(*(parts @ parts.T for parts in others))

    def _centred(self, shares: Floats, contrast: Contrast) -> tuple[float, Floats]:
        """Return the estimate, and each row's term less what is expected of it."""
        terms = np.zeros(len(shares))
        for arm, factor in contrast.items():
            terms += factor * self.matched.terms(arm)
        estimate = float(shares @ terms)
        expected = self._expected(contrast)
        terms -= (estimate + expected - shares @ expected) * self.matched.sample.in_target
        return estimate, terms

    def _expected(self, contrast: Contrast) -> Floats:
        """Return the part of each row's term that is no error, because its row is held fixed."""
        expected = np.zeros(len(self.matched.sample.arm))
        if self.row_means is not None:
            expected += sum(factor * self.row_means[arm] for arm, factor in contrast.items())
        return expected * self.matched.sample.in_target

    def _linearised(self, loading: Floats, own_terms: Floats, contrast: Contrast) -> Linearised:
        """Add the other parts to the first."""
        sample, matched = self.matched.sample, self.matched
        shares = {arm: factor * loading * sample.mass for arm, factor in contrast.items()}
        error = matched.adjusted.passed_back(sample, self.matched.weights, shares)
        del shares
        influence = error.influence + own_terms
        explained = self._explained_by_tilt(loading, contrast)
        for arm, part in explained.items():
            moved = sample.in_target - self.matched.weights * (sample.arm == arm)
            influence += sample.mass * moved * part
        if matched.adjusted.leaves_trend:
            influence += self._through_matching_and_score(loading, contrast, explained)
        if matched.completion:
            influence += self._through_completion(error.outcome_weights)
        if matched.trimming is not None:
            influence = self._with_trimming(matched.trimming, influence, own_terms)
        return replace(error, influence=influence)

    def _residuals(self, arm: int, loading: Floats, contrast: Contrast) -> Floats:
        """Return the residuals under an arm, times their coefficients in the estimate."""
        return contrast[arm] * loading * (self.matched.sample.outcome - self.matched.predicted[arm])

    def _explained_by_tilt(self, loading: Floats, contrast: Contrast) -> dict[int, Floats]:
        """Return, for some arms, the part of those residuals that the tilt removes."""
        matched, balanced = self.matched, self.matched.balanced
        by_arm = {}
        for arm, calibration in ({} if balanced is None else balanced.calibrations).items():
            if arm not in contrast:
                continue
            explained = calibration.explained(self._residuals(arm, loading, contrast))
            if not matched.adjusted.leaves_trend:
                # The residuals have no trend in the score, so the part of them has none either.
                pool = matched.pools[arm]
                explained -= residual_trend(matched.sample, pool, explained, self.score.match_on)
            by_arm[arm] = explained
        return by_arm

    def _through_matching_and_score(
        self, loading: Floats, contrast: Contrast, explained: Mapping[int, Floats]
    ) -> Floats:
        """Move the residuals' trend to the focal rows, and pass the rest through the score."""
        sample, matched = self.matched.sample, self.matched
        influence = np.zeros(len(loading))
        by_logit = np.zeros(matched.scores.logits.shape)
        for arm in contrast:
            if arm not in self.matched.predicted:
                continue
            donors = sample.members(arm)
            donated = self.matched.match_weights[donors] * sample.mass[donors]
            residuals = self._residuals(arm, loading, contrast)
            residuals -= explained.get(arm, 0.0)
            if pool := matched.pools.get(arm):
                trend = residual_trend(sample, pool, residuals, self.score.match_on)
                residuals -= trend
                at_donors = -donated * trend[donors]
                trend *= sample.mass
                trend[donors] = at_donors
                influence += trend
            residuals *= self.follows_score
            by_logit[:, donors] = donated * residuals[donors] * self._odds_slope(arm, donors)
        influence += self.score.model.score_influence(sample, matched.scores.logits, by_logit)
        return influence

    def _odds_slope(self, arm: int, donors: Ints) -> Floats:
        """Return the slope, in each logit, of the log odds of focal row against donor."""
        sample = self.matched.sample
        focal = sample.focal_arms(arm)
        slope = np.zeros((sample.num_levels, 1 if len(focal) == 1 else len(donors)))
        slope[arm] = -1.0
        if len(focal) == 1:
            slope[focal] = 1.0
        else:
            logs = log_probabilities(self.matched.scores.logits[:, donors])
            slope[focal] = softmax(logs[focal], axis=0)
        return slope[1:]

    def _through_completion(self, by_outcome: Floats) -> Floats:
        """Return each row's influence through the models of censoring or dropout."""
        influence = np.zeros(len(by_outcome))
        by_outcome = by_outcome.copy()
        for step in reversed(self.matched.completion):
            by_outcome[step.rows], through_fits = step.passed_back(by_outcome[step.rows])
            influence[step.rows] += through_fits
        return influence

    def _with_trimming(self, trimming: Trimming, influence: Floats, own_terms: Floats) -> Floats:
        """Add the influence of all rows, trimmed or not, on which of them lie within the bounds."""
        of_all = np.zeros(len(trimming.kept))
        of_all[trimming.kept] = influence
        # Which rows are kept is no error, if the estimand is their own effect.
        if self.row_means is None:
            by_logit = np.zeros(trimming.logits.shape)
            by_logit[:, trimming.kept] = own_terms * trimming.entry_rates()
            of_all += self.score.model.score_influence(trimming.before, trimming.logits, by_logit)
        return of_all


@one_blas_thread()
def wald_of_sum(parts: Sequence[tuple[MatchedSample, Expansion]]) -> Wald:
    """Return the inference for a sum of expansions, each in another arm's fit of the same rows.

    The rows' influences add up. What the fits allow for bias is taken to be independent.
    """
    first, _ = parts[0]
    sample, cluster = first.sample, first.untrimmed.cluster
    errors = [expansion.error for _, expansion in parts]
    estimate = sum(expansion.estimate for _, expansion in parts)
    loading = reduce(np.add, (np.abs(expansion.loading) for _, expansion in parts))
    influence = reduce(np.add, (error.influence for error in errors))
    sampling = variance_of_total(influence, cluster)
    sampling += sum(float(error.unseen @ error.unseen) for error in errors)
    allows_for_bias = bool(sampling) and any(len(error.bias) for error in errors)

    row_sds = np.zeros(len(loading))
    residuals: list[Floats] = []
    for matched, expansion in parts:
        noise, by_arm = noise_of(matched.sample, matched.adjusted, expansion.contrast)
        residuals += by_arm.values()
        if allows_for_bias:
            row_sds += expansion.error.outcome_weights * noise
        else:
            row_sds += _direct_weights(matched, expansion) * noise
    freedom = satterthwaite(sample, row_sds, loading)
    if not allows_for_bias:
        return Wald(estimate, math.sqrt(sampling), freedom)

    bias = sum(float(error.bias @ error.bias) for error in errors)
    sampling_share = sampling / (sampling + bias)
    if cluster is None:
        skew = skewness(row_sds, residuals)
    else:
        skew = skewness_of_sum(totals_by(cluster, influence))
    freedom /= sampling_share**2
    return Wald(estimate, math.sqrt(sampling + bias), freedom, skew * sampling_share**1.5, bias)


def _direct_weights(matched: MatchedSample, expansion: Expansion) -> Floats:
    """Return the weight that each row's own residual has in an estimate."""
    sample = matched.sample
    factors = np.array([expansion.contrast.get(arm, 0.0) for arm in range(sample.num_levels)])
    return expansion.loading * sample.mass * matched.weights * factors[sample.arm]


def log_ratio_slopes(means: Floats, unit: float, of_odds: bool = False) -> Contrast:
    """Return the slopes of the log of a ratio of the arms' means, or odds, for the delta method.

    ``means`` are those of the outcome in multiples of ``unit``, from some origin.
    """
    derivatives = 1 / unit / (means * (1 - means) if of_odds else means)
    return {arm: sign * derivatives[arm] for arm, sign in SIGNS.items()}


def covariance_of_totals(influences: Floats, cluster: Ints | None) -> Floats:
    """Return the covariance of totals, from centred influences of shape (q, n)."""
    if cluster is None:
        return influences @ influences.T
    totals = np.array([np.bincount(cluster, row) for row in influences])
    count = np.count_nonzero(np.bincount(cluster))
    return totals @ totals.T * count / (count - 1)


def variance_of_total(influence: Floats, cluster: Ints | None) -> float:
    """Return the same for one total."""
    return float(covariance_of_totals(influence[None], cluster)[0, 0])
