"""Propensity scores: as probabilities, as logits, and on the scale that is matched."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logsumexp

from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.errors import SeparationError
from dowhy_amw.core.models.model import ScoreFit
from dowhy_amw.core.regression.logistic import log_probabilities
from dowhy_amw.core.sample import TREATED, Sample

# A logit beyond this comes from a label that separates the arms, and its size means nothing.
SEPARATED_LOGIT = 15.0
_GLANCE_ROWS = 200


@dataclass(frozen=True, eq=False)
class Scores:
    """What the propensity model says of each row of a sample.

    Attributes
    ----------
    fit : ScoreFit
    by_arm : dict
        For each donor arm, the finite logit that it is matched on, shape (n,). It rises
        towards the treated side. With two levels both arms share one array.
    """

    fit: ScoreFit
    by_arm: dict[int, Floats]

    @classmethod
    def of(cls, sample: Sample, fit: ScoreFit) -> "Scores":
        """Return the scores, unless they tell donors from focal rows perfectly."""
        by_arm = _match_scores(sample, finite_logits(fit.logits))
        for arm, score in by_arm.items():
            donors = sample.arm == arm
            focal = sample.focal(arm)
            upper, lower = (donors, focal) if arm == TREATED else (focal, donors)
            if separates(score, upper, lower):
                raise SeparationError("the covariates predict the treatment perfectly")
        return cls(fit, by_arm)

    @property
    def logits(self) -> Floats:
        """Each level's log odds against control, shape (levels - 1, n)."""
        return self.fit.logits

    def probabilities(self) -> Floats:
        """Return each level's probability, shape (levels, n)."""
        return as_probabilities(self.logits)


def as_logits(probabilities: Floats) -> Floats:
    """Return logits against the first class, from probabilities of shape (classes, n)."""
    if len(probabilities) > 2:
        # Two zeros in one row would have no ratio.
        probabilities = np.maximum(probabilities, probabilities[probabilities > 0].min() / 2)
    with np.errstate(divide="ignore"):
        logs = np.log(probabilities)
    return logs[1:] - logs[0]


def logits_of_chance(chance: Floats) -> Floats:
    """Return the logits, shape (1, n), of each row's chance of treatment."""
    return as_logits(np.array([1 - chance, chance]))


def as_probabilities(logits: Floats) -> Floats:
    """Undo `as_logits`."""
    if len(logits) == 1:
        return expit(logits * np.array([[-1.0], [1.0]]))
    return np.exp(log_probabilities(logits))


def finite_logits(logits: Floats) -> Floats:
    """Put scores of exactly 0 or 1 one halving of the odds beyond all others, still tied."""
    finite = np.isfinite(logits)
    if finite.all():
        return logits
    low, high = logits[finite].min(initial=0.0), logits[finite].max(initial=0.0)
    return np.clip(logits, low - math.log(2), high + math.log(2))


def without_separation(score: Floats) -> Floats:
    """Move the logits of separated rows to the ends of the others' range."""
    if max(score.max(), -score.min()) < SEPARATED_LOGIT:
        return score
    usual = score[np.abs(score) < SEPARATED_LOGIT]
    return (score.clip(usual.min(), usual.max())) if len(usual) else score


def separates(values: Floats, upper: Bools, lower: Bools) -> bool:
    """Say whether every ``upper`` row has a higher value than every ``lower`` one."""
    # The first few rows nearly always show an overlap.
    return all(
        values[rows][upper[rows]].min(initial=np.inf)
        > values[rows][lower[rows]].max(initial=-np.inf)
        for rows in (slice(_GLANCE_ROWS), slice(None))
    )


def log_odds_of(logs: Floats, level: int, others: Sequence[int]) -> Floats:
    """Return the log odds of one level against some others, from all levels' log probabilities."""
    return logs[level] - logsumexp(logs[list(others)], axis=0)


def _match_scores(sample: Sample, logits: Floats) -> dict[int, Floats]:
    if sample.num_levels == 2:
        return dict.fromkeys(sample.donor_arms(), logits[0])
    # The odds of a donor against its focal rows balance the two. For the whole population that is
    # the level's own score; for the ATT, the own score would not do.
    logs = log_probabilities(logits)
    scores = {}
    for arm in sample.donor_arms():
        log_odds = log_odds_of(logs, arm, sample.focal_arms(arm))
        scores[arm] = log_odds if arm == TREATED else -log_odds
    return scores


def bounded_logits(logits: Floats) -> Floats:
    """Return each level's logits, finite and without those that separation sent far out."""
    return np.array([without_separation(row) for row in finite_logits(logits)])
