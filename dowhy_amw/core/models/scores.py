"""Propensity scores, on the scale that is matched."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.errors import SeparationError
from dowhy_amw.core.flexible.stack import Stack
from dowhy_amw.core.models.predictors import as_probabilities, finite_logits
from dowhy_amw.core.regression.glm import log_probabilities
from dowhy_amw.core.sample import TREATED, Sample

# A logit beyond this comes from a label that separates the arms, and its size means nothing.
SEPARATED_LOGIT = 15.0
_GLANCE_ROWS = 200


@dataclass(frozen=True, eq=False)
class Scores:
    """What the propensity model says of each row of a sample.

    Attributes
    ----------
    logits : ndarray of shape (levels - 1, n)
        Each level's log odds against control. A learner's may be infinite.
    by_arm : dict
        For each donor arm, the finite logit that it is matched on, shape (n,). It rises
        towards the treated side. With two levels both arms share one array.
    stacks : tuple of Stack
        Those of a flexible model, one for each row of logits.
    """

    logits: Floats
    by_arm: dict[int, Floats]
    stacks: tuple[Stack, ...] = ()

    @classmethod
    def of(cls, sample: Sample, logits: Floats, stacks: tuple[Stack, ...]) -> "Scores":
        """Return the scores, unless they tell donors from focal rows perfectly."""
        by_arm = _match_scores(sample, finite_logits(logits))
        for arm, score in by_arm.items():
            own, focal = sample.arm == arm, sample.focal(arm)
            if separates(score, *((own, focal) if arm == TREATED else (focal, own))):
                raise SeparationError("the covariates predict the treatment perfectly")
        return cls(logits, by_arm, stacks)

    def probabilities(self) -> Floats:
        """Return each level's probability, shape (levels, n)."""
        return as_probabilities(self.logits)


def without_separation(score: Floats) -> Floats:
    """Move the logits of separated rows to the ends of the others' range."""
    if max(score.max(), -score.min()) < SEPARATED_LOGIT:
        return score
    usual = score[np.abs(score) < SEPARATED_LOGIT]
    return np.asarray(score.clip(usual.min(), usual.max())) if len(usual) else score


def separates(values: Floats, upper: Bools, lower: Bools) -> bool:
    """Say whether every ``upper`` row has a higher value than every ``lower`` one."""
    # The first few rows nearly always show an overlap.
    return all(
        values[rows][upper[rows]].min(initial=np.inf)
        > values[rows][lower[rows]].max(initial=-np.inf)
        for rows in (slice(_GLANCE_ROWS), slice(None))
    )


def _match_scores(sample: Sample, logits: Floats) -> dict[int, Floats]:
    if sample.num_levels == 2:
        return dict.fromkeys(sample.donor_arms(), logits[0])
    # The odds of a donor against its focal rows balance the two. For the whole population that is
    # the level's own score; for the ATT, the own score would not do.
    logs, scores = log_probabilities(logits), {}
    for arm in sample.donor_arms():
        odds = logs[arm] - logsumexp(logs[sample.focal_arms(arm)], axis=0)
        scores[arm] = odds if arm == TREATED else -odds
    return scores
