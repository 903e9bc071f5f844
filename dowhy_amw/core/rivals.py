"""Other estimators on the same models: the AMW formula with other weights or predictions."""

from dataclasses import dataclass, replace

import numpy as np

from dowhy_amw.core.adjustment.arm_by_arm import ArmByArm
from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.estimator.matched import MatchedSample
from dowhy_amw.core.models.model import OutcomeFit
from dowhy_amw.core.sample import Sample
from dowhy_amw.core.uncertainty.estimates import Wald
from dowhy_amw.core.uncertainty.influence import Influence

# Stands for the K that AMW itself uses.
AMWS_K = 0


@dataclass(frozen=True)
class Estimator:
    """A way to weight residuals. With neither ``k`` nor ``clip``, they get no weight at all.

    Attributes
    ----------
    k : int or None
        The matches per row, for an estimator that matches.
    clip : float or None
        For an estimator that weights by the inverse score, how near it may come to 0 and 1.
    uses_outcome_model : bool
    """

    k: int | None = None
    clip: float | None = None
    uses_outcome_model: bool = True

    @property
    def uses_score(self) -> bool:
        """Whether the score plays a part."""
        return self.k is not None or self.clip is not None

    @property
    def is_amw(self) -> bool:
        """Whether it is AMW, at some K."""
        return self.k is not None and self.uses_outcome_model

    def fitted(self, matched: MatchedSample) -> MatchedSample:
        """Return AMW's fit with this estimator's weights, of which one may be infinite."""
        sample = matched.sample
        if self.is_amw:
            return matched.at(self.k) if self.k else matched
        if self.k is not None:
            weights = matched.match_counts(self.k or matched.k)
        elif self.clip is not None:
            weights = _inverse_weights(matched, self.clip)
        else:
            weights = -1.0 * sample.in_target * np.isin(sample.arm, sample.donor_arms())

        if not self.uses_outcome_model:
            adjusted = ArmByArm().fit(sample, matched.scores, _weighted_means(sample, weights))
        else:
            adjusted = ArmByArm().fit(sample, matched.scores, matched.adjusted.model_fit)
        pools = {} if self.k is None else matched.pools
        return replace(
            matched, adjusted=adjusted, pools=pools, match_weights=weights, balanced=None
        )

    def effect(self, matched: MatchedSample) -> float:
        """Return the estimate, or NaN if a weight is infinite."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            effect = self.fitted(matched).effect()
        return effect if np.isfinite(effect) else np.nan

    def wald(self, of_amw: Influence) -> Wald:
        """Return the analytic inference on the full sample, of the same kind as AMW's."""
        matched = self.fitted(of_amw.matched)
        follows_score: Bools | bool = self.k is not None
        if self.clip is not None:
            follows_score = matched.scores.probabilities().min(axis=0) >= self.clip
        return replace(of_amw, matched=matched, follows_score=follows_score).wald()


def effects_of(estimators: list[Estimator], matched: MatchedSample) -> Floats:
    """Return several estimates from one fit."""
    return np.array([estimator.effect(matched) for estimator in estimators])


def _weighted_means(sample: Sample, weights: Floats) -> OutcomeFit:
    """Predict each arm's weighted mean. Its residuals sum to zero, which normalises the weights."""
    predicted = {}
    for arm in sample.donor_arms():
        mass = sample.mass * (sample.in_target + weights) * (sample.arm == arm)
        predicted[arm] = np.full(len(mass), mass @ sample.outcome / mass.sum())
    return OutcomeFit(predicted)


def _inverse_weights(matched: MatchedSample, clip: float) -> Floats:
    """Return the odds of focal row against donor, which take the place of M/K."""
    sample = matched.sample
    probabilities = matched.scores.probabilities().clip(clip, 1 - clip)
    weights = np.zeros(len(sample.arm))
    for arm in sample.donor_arms():
        donors = sample.members(arm)
        chances = probabilities[:, donors]
        weights[donors] = chances[sample.focal_arms(arm)].sum(axis=0) / chances[arm]
    return weights if sample.unmatched is None else weights * ~sample.unmatched
