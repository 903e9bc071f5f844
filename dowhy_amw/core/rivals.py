"""Other estimators on the same models: the AMW formula with other weights or predictions."""

from dataclasses import dataclass, replace

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.estimator import MatchedSample, Terms
from dowhy_amw.core.inference import Wald
from dowhy_amw.core.models import Known
from dowhy_amw.core.nuisance import Models
from dowhy_amw.core.variance import Influence


@dataclass(frozen=True)
class Estimator:
    """A way to weight residuals.

    Attributes
    ----------
    k : int or None
        The matches per row, for an estimator that matches; zero stands for AMW's own K.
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

    def terms(self, matched: MatchedSample, amw_k: int) -> Terms:
        """Return the per-row terms. They are not finite if a weight is not."""
        sample, predicted = matched.sample, matched.nuisance.unadjusted
        if self.k is not None:
            taken, predicted = matched.terms(self.k or amw_k).taken, matched.nuisance.outcomes
        elif self.clip is not None:
            taken = _inverse_weights(matched, self.clip)
        else:
            taken = -1.0 * sample.in_target * np.isin(sample.arm, sample.donor_arms())
        if self.uses_outcome_model:
            return Terms(sample, predicted, taken)
        # Around its own weighted mean an arm's residuals sum to zero: the normalised estimator.
        weights, means = sample.counts * (sample.in_target + taken), {}
        for arm in predicted:
            own = weights * (sample.arm == arm)
            means[arm] = np.full(len(own), own @ sample.outcome / own.sum())
        return Terms(sample, means, taken)

    def effect(self, matched: MatchedSample, amw_k: int) -> float:
        """Return the estimate, or NaN if a weight is infinite."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            effect = self.terms(matched, amw_k).effect()
        return effect if np.isfinite(effect) else np.nan

    def wald(self, matched: MatchedSample, amw_k: int, models: Models) -> Wald:
        """Return the analytic inference on the full sample."""
        nuisance, terms = matched.nuisance, self.terms(matched, amw_k)
        if self.k is None or not self.uses_outcome_model:
            models = replace(models, score_adjustment=False)
        if not self.uses_outcome_model:
            models = replace(models, outcome=Known(nuisance.logits, terms.predicted))
        if self.k is not None:
            return Influence(terms, models, nuisance, matched.pools).wald()
        follows: Bools | bool = False
        if self.clip is not None:
            follows = nuisance.probabilities().min(axis=0) >= self.clip
        return Influence(terms, models, nuisance, {}, follows).wald()


def effects(estimators: list[Estimator], matched: MatchedSample, amw_k: int) -> list[float]:
    """Return several estimates from one fit."""
    return [estimator.effect(matched, amw_k) for estimator in estimators]


def _inverse_weights(matched: MatchedSample, clip: float) -> Floats:
    sample, taken = matched.sample, np.zeros(len(matched.sample.arm))
    probabilities = matched.nuisance.probabilities().clip(clip, 1 - clip)
    for arm in sample.donor_arms():
        own = sample.arm == arm
        at_own = probabilities[:, own]
        taken[own] = at_own[sample.seeker_arms(arm)].sum(axis=0) / at_own[arm]
    return taken
