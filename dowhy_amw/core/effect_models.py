"""Regressions of the per-row AMW terms on features: the effect as a function of those."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.estimator.terms import Terms
from dowhy_amw.core.models.learners import UserModel
from dowhy_amw.core.sample import CONTROL, TREATED, Sample

_RANK_TOLERANCE = 1e-7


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
        return np.asarray(inverse @ (inverse.T @ design.T))

    def fit(self, terms: Terms) -> Floats:
        """Return the coefficients, on the full sample or a resample."""
        return self.loadings(terms.sample) @ (terms.sample.mass * terms.differences())


@dataclass(frozen=True, eq=False)
class LearnedEffect:
    """A scikit-learn regressor, and its array or frame of features for the full sample."""

    model: UserModel
    features: Any
    seed: int

    def fit(self, terms: Terms) -> Any:
        """Return a fitted copy, on the full sample or a resample."""
        sample, response = terms.sample, terms.differences()
        if sample.unmatched is not None:
            # A row outside the target has only its residual among the terms.
            response += sample.unmatched * (terms.predicted[TREATED] - terms.predicted[CONTROL])
        everyone = np.arange(len(response))
        return self.model.fitted(self.features, sample, everyone, response, self.seed)


def _standardised(features: Floats, centre: Floats, spread: Floats) -> Floats:
    return np.column_stack([np.ones(len(features)), (features - centre) / spread])
