"""A large sample's fits held fixed, so that choosing K needs no refit and no further sort."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.estimator.matched import MatchedSample
from dowhy_amw.core.estimator.outcome_model import OutcomeModel
from dowhy_amw.core.estimator.plan import Plan
from dowhy_amw.core.matching.pools import MatchScale
from dowhy_amw.core.models.given import Known
from dowhy_amw.core.runner import Runner
from dowhy_amw.core.sample import SIGNS, Sample
from dowhy_amw.core.uncertainty.influence import covariance_of_totals
from dowhy_amw.core.uncertainty.trend import residual_trend

_BY_ROW = ("arm", "outcome", "cluster", "counts", "weight", "stratum", "together")


def hold_fits(fits: Sequence[MatchedSample], plan: Plan) -> tuple[Sample, Plan]:
    """Return the fitted sample in order of score, with the predictions as known values."""
    first = fits[0]
    order = next(iter(first.scores.by_arm.values())).argsort()
    columns = {name: getattr(first.sample, name) for name in _BY_ROW}
    ordered = {name: values[order] for name, values in columns.items() if values is not None}
    sample = replace(first.sample, **ordered, rows=np.arange(len(order)), unmatched=None)
    logits = first.scores.logits[:, order]
    outcomes = []
    for fit in fits:
        known = Known(logits, {arm: values[order] for arm, values in fit.predicted.items()})
        outcomes.append(OutcomeModel(fit.sample.outcome[order], fit.sample.outcome_levels, known))
    score = replace(plan.score, model=Known(logits), folds=1, trim=None)
    return sample, replace(plan, score=score, outcomes=tuple(outcomes))


def held_variances(sample: Sample, plan: Plan, ks: list[int]) -> Floats:
    """Return the variance at each K, and of its change from the first, shape (2, outcomes, ks)."""
    matches = plan.score.match(sample, Runner(0))
    fits = (outcome.fit(matches, Runner(0)) for outcome in plan.outcomes)
    return np.stack([_variances(fit, plan.score.match_on, ks) for fit in fits], axis=1)


def _variances(fit: MatchedSample, match_on: MatchScale, ks: list[int]) -> Floats:
    sample = fit.sample
    first = fit.at(ks[0])
    # A row's influence is fixed + (M/K) noise, in which only M/K depends on K.
    fixed = first.differences() - first.effect() * sample.in_target
    noise = np.zeros(len(fixed))
    for arm, pool in fit.pools.items():
        donors, focal = pool.donors.rows, pool.focal.rows
        residuals = SIGNS[arm] * (sample.outcome - fit.predicted[arm])
        trend = residual_trend(sample, pool, residuals, match_on)
        fixed[focal] += trend[focal]
        fixed[donors] -= (first.match_weights * residuals)[donors]
        noise[donors] = (residuals - trend)[donors]
    shares = sample.mass / np.sqrt(sample.counts) / (sample.mass @ sample.in_target)
    by_k = []
    for k in ks:
        weights = fit.match_counts(k)
        influences = np.array([fixed + weights * noise, (weights - first.match_weights) * noise])
        by_k.append(covariance_of_totals(influences * shares, sample.cluster).diagonal())
    return np.array(by_k).T
