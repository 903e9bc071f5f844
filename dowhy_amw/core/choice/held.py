"""A large sample's fits held fixed, so that choosing K needs no refit and no further sort."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dowhy_amw.core.adjustment.trend import residual_trend
from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.estimator.outcome_model import OutcomeModel
from dowhy_amw.core.estimator.pipeline import Pipeline
from dowhy_amw.core.estimator.terms import MatchedSample
from dowhy_amw.core.matching.pools import MatchScale
from dowhy_amw.core.matching.score_model import ScoreModel
from dowhy_amw.core.models.predictors import Known
from dowhy_amw.core.runner import Runner
from dowhy_amw.core.sample import SIGNS, Sample
from dowhy_amw.core.uncertainty.variance import covariance


def held(fits: Sequence[MatchedSample], score: ScoreModel) -> tuple[Sample, Pipeline]:
    """Return the fitted sample in order of score, with the predictions as known values."""
    first = fits[0]
    order = next(iter(first.scores.by_arm.values())).argsort()
    by_row = {
        name: values[order]
        for name in ("arm", "outcome", "cluster", "counts", "weight", "stratum", "together")
        if (values := getattr(first.sample, name)) is not None
    }
    sample = replace(first.sample, **by_row, rows=np.arange(len(order)), unmatched=None)
    logits = first.scores.logits[:, order]
    outcomes = tuple(
        OutcomeModel(
            fit.sample.outcome[order],
            fit.sample.outcome_levels,
            Known(logits, {arm: u[order] for arm, u in fit.predicted.items()}),
        )
        for fit in fits
    )
    return sample, Pipeline(replace(score, model=Known(logits, {}), folds=1, trim=None), outcomes)


def held_variances(sample: Sample, pipeline: Pipeline, ks: list[int]) -> Floats:
    """Return the variance at each K and of its gap to the first, shape (2, outcomes, ks)."""
    matches, match_on = pipeline.score.match(sample, Runner(0)), pipeline.score.match_on
    fits = (outcome.fit(matches, Runner(0)) for outcome in pipeline.outcomes)
    return np.stack([_variances(fit, match_on, ks) for fit in fits], axis=1)


def _variances(fit: MatchedSample, match_on: MatchScale, ks: list[int]) -> Floats:
    sample, first = fit.sample, fit.terms(ks[0])
    # A row's influence is ``fixed + taken * noise``, and only ``taken`` depends on K.
    fixed = first.differences() - first.effect() * sample.in_target
    noise = np.zeros(len(fixed))
    for arm, pool in fit.pools.items():
        residuals = SIGNS[arm] * (sample.outcome - fit.predicted[arm])
        trend = residual_trend(sample, pool, residuals, match_on)
        fixed[pool.focal.rows] += trend[pool.focal.rows]
        fixed[pool.donors.rows] -= (first.taken * residuals)[pool.donors.rows]
        noise[pool.donors.rows] = (residuals - trend)[pool.donors.rows]
    scale = sample.mass / np.sqrt(sample.counts) / (sample.mass @ sample.in_target)
    found = []
    for k in ks:
        taken = fit.terms(k).taken
        influence = np.array([fixed + taken * noise, (taken - first.taken) * noise])
        found.append(covariance(influence * scale, sample.cluster).diagonal())
    return np.array(found).T
