"""A large sample's fits held fixed, so that choosing K needs no refit and no further sort."""

from dataclasses import replace

import numpy as np

from dowhy_amw.core.adjustment.trend import residual_trend
from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.estimator.outcomes import OutcomeModel
from dowhy_amw.core.estimator.pipeline import Models
from dowhy_amw.core.estimator.terms import MatchedSample
from dowhy_amw.core.models.predictors import Known
from dowhy_amw.core.runner import Runner
from dowhy_amw.core.sample import SIGNS
from dowhy_amw.core.uncertainty.variance import covariance


class HeldFit:
    """A fitted sample in order of score, with its predictions as known values.

    Attributes
    ----------
    sample : Sample
    models : Models
    """

    def __init__(self, fit: MatchedSample, models: Models) -> None:
        order = next(iter(fit.scores.by_arm.values())).argsort()
        by_row = {
            name: values[order]
            for name in ("arm", "outcome", "cluster", "counts", "weight", "stratum")
            if (values := getattr(fit.sample, name)) is not None
        }
        self.sample = replace(fit.sample, **by_row, rows=np.arange(len(order)), unmatched=None)
        known = Known(fit.scores.logits[:, order], {a: u[order] for a, u in fit.predicted.items()})
        self.models = Models(known, 1, OutcomeModel(known), models.match_on, caliper=models.caliper)

    def variances(self, ks: list[int]) -> Floats:
        """Return the variance at each K and of its difference from the first, shape (2, ks)."""
        fit = self.models.fit(self.sample, Runner(0))
        sample, first = fit.sample, fit.terms(ks[0])
        # A row's influence is ``fixed + taken * noise``, and only ``taken`` depends on K.
        fixed = first.differences() - first.effect() * sample.in_target
        noise = np.zeros(len(fixed))
        for arm, pool in fit.pools.items():
            residuals = SIGNS[arm] * (sample.outcome - fit.predicted[arm])
            trend = residual_trend(sample, pool, residuals, self.models.match_on)
            fixed[pool.seekers.rows] += trend[pool.seekers.rows]
            fixed[pool.donors.rows] -= (first.taken * residuals)[pool.donors.rows]
            noise[pool.donors.rows] = (residuals - trend)[pool.donors.rows]
        scale = sample.mass / np.sqrt(sample.counts) / (sample.mass @ sample.in_target)
        found = []
        for k in ks:
            taken = fit.terms(k).taken
            influence = np.array([fixed + taken * noise, (taken - first.taken) * noise])
            found.append(covariance(influence * scale, sample.cluster).diagonal())
        return np.array(found).T
