"""Regressions of the per-row AMW terms on features: the effect as a function of those."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.estimator.matched import MatchedSample
from dowhy_amw.core.flexible.folds import Rows
from dowhy_amw.core.models.flexible import find_features
from dowhy_amw.core.models.model import FOLDS
from dowhy_amw.core.models.scikit_learn import UserModel
from dowhy_amw.core.models.standardised import Standardised
from dowhy_amw.core.regression.basis import blocks
from dowhy_amw.core.resampling import deal
from dowhy_amw.core.runner import Runner, Stream
from dowhy_amw.core.sample import CONTROL, TREATED, Sample
from dowhy_amw.core.uncertainty.influence import covariance_of_totals

_RANK_TOLERANCE = 1e-7
# Just enough to tell terms apart that the folds found at nearly the same cut.
_RIDGE = 0.1


@dataclass(frozen=True, eq=False)
class LinearEffect:
    """Least squares on standardised features. Collinear ones share their coefficient.

    Attributes
    ----------
    centre, spread : ndarray of shape (p,)
    design : ndarray of shape (n, 1 + p)
    """

    centre: Floats
    spread: Floats
    design: Floats

    @classmethod
    def of(cls, features: Floats) -> "LinearEffect":
        """Prepare the full sample's features, shape (n, p)."""
        centre = features[0] + (features - features[0]).mean(axis=0)
        spread = (features - centre).std(axis=0)
        # An infinite spread gives a constant feature no part, at any value.
        spread[spread <= 4 * np.finfo(np.float64).eps * np.abs(centre)] = np.inf
        return cls(centre, spread, _standardised(features, centre, spread))

    def rows(self, features: Floats) -> Floats:
        """Return what the coefficients multiply to give the effect at each row of features."""
        return _standardised(features, self.centre, self.spread)

    def raw_coefficients(self) -> Floats:
        """Return what they multiply to give the intercept and slopes in the features' units."""
        rows = np.diag([1.0, *(1 / self.spread)])
        rows[0, 1:] = -self.centre / self.spread
        return rows

    def loadings(self, sample: Sample) -> Floats:
        """Return the matrix that takes a sample's weighted terms to the coefficients."""
        design = self.design[sample.rows]
        root = design * np.sqrt(sample.mass * sample.in_target)[:, None]
        inverse = np.linalg.pinv(np.linalg.qr(root, mode="r"), _RANK_TOLERANCE)
        return inverse @ (inverse.T @ design.T)

    def fit(self, matched: MatchedSample) -> Floats:
        """Return the coefficients, on the full sample or a resample."""
        return self.loadings(matched.sample) @ (matched.sample.mass * matched.differences())


def fit_regressor(model: UserModel, features: Any, seed: int, matched: MatchedSample) -> Any:
    """Return a copy of a user's regressor, fitted to the terms of the full sample or a resample."""
    sample, predicted = matched.sample, matched.predicted
    response = matched.differences()
    if sample.unmatched is not None:
        # A row outside the target has only its residual among the terms.
        response += sample.unmatched * (predicted[TREATED] - predicted[CONTROL])
    everyone = np.arange(len(response))
    return model.fitted(features, sample, everyone, response, seed)


def _standardised(features: Floats, centre: Floats, spread: Floats) -> Floats:
    return np.column_stack([np.ones(len(features)), (features - centre) / spread])


class SmoothAverage:
    """The mean of some rows' predicted effects given a few features.

    A stack finds how it bends, and a regression on the stack's basis then gives its error.

    Parameters
    ----------
    features : ndarray of shape (n, p)
    effects : ndarray of shape (n,)
    sample : Sample
    covariance_of_sums : callable
        From weights of shape (q, n) to the covariance of those sums of the effects.
    runner : Runner
    """

    def __init__(
        self,
        features: Floats,
        effects: Floats,
        sample: Sample,
        covariance_of_sums: Callable[[Floats], Floats],
        runner: Runner,
    ) -> None:
        scaled = Standardised.of(features, [], np.arange(len(effects)))
        weights = sample.mass / sample.mass.mean()
        response = (effects - effects.mean()) / (effects.std() or 1.0)
        rows = Rows(scaled.x, scaled.labels, response, weights, np.zeros(len(weights)))
        fold = deal(sample, FOLDS, runner.generator(Stream.FOLDS))
        self._scale = scaled.without_rows()
        bends = find_features(rows, fold, runner)
        self._features = replace(bends, x=self._scale.x)

        basis = self._basis(features)
        penalties = np.append(0.0, np.full(len(basis) - 1, _RIDGE))
        loadings = np.linalg.solve(
            (basis * weights) @ basis.T + np.diag(penalties), basis * weights
        )
        self._slopes = loadings @ effects
        # The other covariates of these rows are a sample too.
        sampling = covariance_of_totals(loadings * (effects - self._slopes @ basis), sample.cluster)
        self._covariance = covariance_of_sums(loadings) + sampling

    def at(self, features: Floats) -> tuple[Floats, Floats]:
        """Return the mean effect at each row of features, and its standard error."""
        values, variances = np.empty((2, len(features)))
        for block in blocks(len(features)):
            basis = self._basis(features[block])
            values[block] = self._slopes @ basis
            variances[block] = ((self._covariance @ basis) * basis).sum(axis=0)
        return values, np.sqrt(variances.clip(min=0))

    def covariance_of_totals(self, features: Floats, weights: Floats) -> Floats:
        """Return the covariance of sums of those, with weights of shape (q, rows)."""
        totals = sum(
            weights[:, block] @ self._basis(features[block]).T for block in blocks(len(features))
        )
        return totals @ self._covariance @ np.transpose(totals)

    def _basis(self, features: Floats) -> Floats:
        x = self._scale.at(features, []).x
        parts = np.ones_like(x[:1]), x, self._features.terms_at(x), self._features.kernels_at(x)
        return np.vstack(parts, dtype=np.float64)
