"""Other estimators on the same models: the AMW formula with other weights or predictions."""

from dataclasses import dataclass, replace

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.estimator.outcomes import OutcomeFit
from dowhy_amw.core.estimator.terms import MatchedSample, Terms
from dowhy_amw.core.uncertainty.laws import Wald
from dowhy_amw.core.uncertainty.variance import Influence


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

    def fitted(self, matched: MatchedSample, amw_k: int) -> tuple[Terms, MatchedSample]:
        """Return the per-row terms and the fits behind them. A weight may be infinite."""
        sample = matched.sample
        if self.k is not None:
            taken = matched.terms(self.k or amw_k).taken
        elif self.clip is not None:
            taken = _inverse_weights(matched, self.clip)
        else:
            taken = -1.0 * sample.in_target * np.isin(sample.arm, sample.donor_arms())

        outcomes = {}
        for arm, fit in matched.outcomes.items():
            if not self.uses_outcome_model:
                # Around its own weighted mean an arm's residuals sum to zero: normalised weights.
                weights = sample.mass * (sample.in_target + taken) * (sample.arm == arm)
                mean = np.full(len(weights), weights @ sample.outcome / weights.sum())
                fit = OutcomeFit(mean, mean)
            elif self.k is None and fit.predicted is not fit.first:
                fit = fit.uncorrected().closed(sample, arm)
            outcomes[arm] = fit
        pools = {} if self.k is None else matched.pools
        joint = matched.joint if pools and self.uses_outcome_model else None
        matched = replace(matched, outcomes=outcomes, pools=pools, joint=joint)
        return Terms(sample, matched.predicted, taken), matched

    def effect(self, matched: MatchedSample, amw_k: int) -> float:
        """Return the estimate, or NaN if a weight is infinite."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            effect = self.fitted(matched, amw_k)[0].effect()
        return effect if np.isfinite(effect) else np.nan

    def wald(self, of_amw: Influence, amw_k: int) -> Wald:
        """Return the analytic inference on the full sample, of the same kind as AMW's."""
        terms, matched = self.fitted(of_amw.matched, amw_k)
        follows: Bools | bool = self.k is not None
        if self.clip is not None:
            follows = matched.scores.probabilities().min(axis=0) >= self.clip
        return replace(of_amw, terms=terms, matched=matched, follows_score=follows).wald()


def effects(estimators: list[Estimator], matched: MatchedSample, amw_k: int) -> list[float]:
    """Return several estimates from one fit."""
    return [estimator.effect(matched, amw_k) for estimator in estimators]


def _inverse_weights(matched: MatchedSample, clip: float) -> Floats:
    sample, taken = matched.sample, np.zeros(len(matched.sample.arm))
    probabilities = matched.scores.probabilities().clip(clip, 1 - clip)
    for arm in sample.donor_arms():
        own = sample.arm == arm
        at_own = probabilities[:, own]
        taken[own] = at_own[sample.focal_arms(arm)].sum(axis=0) / at_own[arm]
    return np.asarray(taken if sample.unmatched is None else taken * ~sample.unmatched)
