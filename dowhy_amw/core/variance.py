"""Analytic variances, from each row's influence on the estimate.

The influence is that of the doubly robust estimator, with the match weights for the inverse
score. For a built-in model it includes the effect of fitting it, from the stacked estimating
equations. For any other model that effect is taken to be negligible, as cross-fitting intends.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.basis import blocks, normal_equations
from dowhy_amw.core.estimator import Pool, Terms
from dowhy_amw.core.glm import Regression, information, log_probabilities
from dowhy_amw.core.inference import Wald
from dowhy_amw.core.models import BuiltIn
from dowhy_amw.core.nuisance import Models, Nuisance
from dowhy_amw.core.runner import one_blas_thread
from dowhy_amw.core.sample import SIGNS
from dowhy_amw.core.support import effective_size

# A direction in which a logistic model has this little information is one that separates.
_LEAST_INFORMATION = 1e-10
_LEAST_RESIDUAL_SHARE = 1e-8


@dataclass(frozen=True, eq=False)
class Influence:
    """The linear approximation of an estimate on the full sample.

    ``pools`` is empty for an estimate that does not match. Its weights then move with the score
    in the rows that ``follows_score`` marks.
    """

    terms: Terms
    models: Models
    nuisance: Nuisance
    pools: Mapping[int, Pool]
    follows_score: Bools | bool = True

    @one_blas_thread()
    def wald(self, subgroup: Bools | None = None, contrast: Mapping[int, float] = SIGNS) -> Wald:
        """Return the inference for a combination of the arms' means; the effect by default."""
        sample = self.terms.sample
        loading = np.ones(len(sample.arm)) if subgroup is None else subgroup.astype(np.float64)
        loading /= loading @ sample.in_target
        means = self.terms.means(subgroup)
        estimate = sum(factor * means[arm] for arm, factor in contrast.items())
        influence = self._of_total(loading, contrast)
        influence -= estimate * loading * sample.in_target
        scale = float(np.sqrt(covariance(influence[None], sample.cluster)[0, 0]))
        return Wald(estimate, scale, self._freedom(loading, contrast))

    @one_blas_thread()
    def regression_covariance(self, loadings: Floats, fitted: Floats) -> Floats:
        """Return the covariance of the coefficients ``loadings @ terms.differences()``.

        ``loadings`` has shape (q, n), and ``fitted`` holds that regression's n predictions.
        """
        influence = np.array([self._of_total(row, SIGNS) - row * fitted for row in loadings])
        return covariance(influence, self.terms.sample.cluster)

    def _freedom(self, loading: Floats, contrast: Mapping[int, float]) -> float:
        """Return Satterthwaite's degrees of freedom, for noise that is even within each arm.

        When a few heavy donors carry the variance, their residuals estimate it poorly.
        """
        sample, predicted = self.terms.sample, self.terms.predicted
        noise = np.zeros(sample.num_levels)
        for arm, factor in contrast.items():
            residuals = sample.outcome - predicted.get(arm, next(iter(predicted.values())))
            noise[arm] = factor**2 * residuals.compress(sample.arm == arm).var()
        parts = noise[sample.arm] * (loading * self.terms.weights) ** 2
        if not parts.any():
            parts = loading * sample.in_target
        if sample.cluster is not None:
            parts = np.asarray(np.bincount(sample.cluster, parts), dtype=np.float64)
        return max(1.0, effective_size(parts / parts.max()) - 1)

    def _of_total(self, loading: Floats, contrast: Mapping[int, float]) -> Floats:
        """Return each row's uncentred influence on the sum of ``loading`` times the terms."""
        influence = np.zeros(len(loading))
        for arm, factor in contrast.items():
            influence += self.terms.outcomes(arm) * factor
        influence *= loading
        # How the total moves with each row's logits, through the weights that they imply.
        pull = np.zeros(self.nuisance.logits.shape)
        for arm, factor in contrast.items():
            if arm in self.terms.predicted:
                own = (self.terms.sample.arm == arm).nonzero()[0]
                influence[own] += self._from_outcome_fit(arm, own, loading) * factor
                pull[:, own] = self._charge_trend(influence, arm, own, loading, factor)
        influence += self._from_score_fit(pull)
        return influence

    def _charge_trend(
        self, influence: Floats, arm: int, own: Ints, loading: Floats, factor: float
    ) -> Floats:
        """Move what the score explains of the residuals from the donors' influence to the seekers'.

        Returns the donors' pull on the logits, which comes from the rest of their residuals.
        """
        taken = self.terms.taken[own]
        residuals = self.terms.sample.outcome - self.terms.predicted[arm]
        residuals *= loading
        residuals *= factor
        if pool := self.pools.get(arm):
            trend = np.zeros(len(loading))
            trend[pool.donors], trend[pool.seekers] = pool.matcher.trend(residuals[pool.donors])
            residuals -= trend
            trend[own] *= -taken
            influence += trend
        residuals *= self.follows_score
        taken *= residuals[own]
        return np.asarray(taken * self._odds_slope(arm, own))

    def _odds_slope(self, arm: int, donors: Ints) -> Floats:
        """Return the slope, in each logit, of the log odds of seeker against donor."""
        sample = self.terms.sample
        seekers = sample.seeker_arms(arm)
        slope = np.zeros((sample.num_levels, 1 if len(seekers) == 1 else len(donors)))
        slope[arm], slope[seekers] = -1.0, 1.0
        if len(seekers) > 1:
            logs = log_probabilities(self.nuisance.logits[:, donors])
            slope[seekers] = softmax(logs[seekers], axis=0)
        return slope[1:]

    def _from_score_fit(self, pull: Floats) -> Floats | float:
        if not isinstance(self.models.score, BuiltIn):
            return 0.0
        sample, basis = self.terms.sample, self.models.score.regression.basis
        probabilities = self.nuisance.probabilities()[1:]
        inverse = _inverse(information(basis, np.ones(basis.shape[1]), probabilities))
        direction = (inverse @ (pull @ basis.T).ravel()).reshape(len(pull), -1)
        observed = sample.arm == np.arange(1, sample.num_levels)[:, None]
        return np.asarray(((direction @ basis) * (observed - probabilities)).sum(axis=0))

    def _from_outcome_fit(self, arm: int, own: Ints, loading: Floats) -> Floats:
        sample, models = self.terms.sample, self.models
        outcome, weights = sample.outcome[own], loading[own] * self.terms.weights[own]
        residuals = outcome - self.terms.predicted[arm][own]
        # How the total moves with each row's prediction.
        pull = loading * sample.in_target
        pull[own] -= weights

        unadjusted = self.nuisance.unadjusted[arm]
        influence, left = np.zeros(len(own)), np.ones(len(own))
        if models.score_adjustment:
            columns, _ = models.curve(sample, arm, self.nuisance.scores[arm], unadjusted)
            left -= (columns[:, own] ** 2).sum(axis=0) / len(own)
            implied = (columns @ pull) @ columns[:, own] / len(own)
            influence += implied * residuals
            pull[own] -= implied
        if isinstance(models.outcome, BuiltIn):
            implied, leverage = self._through_regression(models.outcome.regression, arm, own, pull)
            implied *= outcome - unadjusted[own]
            influence += implied
            if models.outcome_folds == 1:
                left *= 1 - leverage
        # A fitted residual is too small by the root of one less its leverage.
        direct = weights * residuals
        influence += direct
        influence /= np.sqrt(left.clip(_LEAST_RESIDUAL_SHARE, out=left), out=left)
        influence -= direct
        return influence

    def _through_regression(
        self, regression: Regression, arm: int, own: Ints, pull: Floats
    ) -> tuple[Floats, Floats]:
        """Return the weight that an outcome model passes to each of its rows, and its leverage."""
        sample = self.terms.sample
        outcome = sample.outcome[own]
        basis, products, _ = regression.equations(own, sample.counts[own], outcome)
        if sample.outcome_levels is None or outcome.min() == outcome.max():
            return _projections(basis, own, _inverse(products * len(own)), basis @ pull)
        (low, high), predicted = sample.outcome_levels, self.nuisance.unadjusted[arm]
        slopes = (predicted - low) * (high - predicted) / (high - low) ** 2
        hessian, _ = normal_equations(basis, own, slopes[own], outcome)
        implied, spread = _projections(basis, own, _inverse(hessian), basis @ (pull * slopes))
        return implied, slopes[own] * spread


def covariance(influence: Floats, cluster: Ints | None) -> Floats:
    """Return the covariance of totals, from centred influences of shape (q, n)."""
    if cluster is None:
        return influence @ influence.T
    totals = np.array([np.bincount(cluster, row) for row in influence])
    return np.asarray(totals @ totals.T * totals.shape[1] / (totals.shape[1] - 1))


def _inverse(hessian: Floats) -> Floats:
    return np.asarray(np.linalg.pinv(hessian, _LEAST_INFORMATION, hermitian=True))


def _projections(
    basis: Floats, rows: Ints, inverse: Floats, direction: Floats
) -> tuple[Floats, Floats]:
    """Return each row's product, through ``inverse``, with ``direction`` and with itself."""
    with_direction, with_itself = np.empty((2, len(rows)))
    for block in blocks(len(rows)):
        part = basis.take(rows[block], axis=1)
        solved = inverse @ part
        with_direction[block] = direction @ solved
        with_itself[block] = np.einsum("ij,ij->j", solved, part)
    return with_direction, with_itself
