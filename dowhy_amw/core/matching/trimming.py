"""Restricting a sample to the rows whose propensity score is not extreme."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import logit

from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.errors import TrimError
from dowhy_amw.core.matching.matcher import TIE_TOLERANCE
from dowhy_amw.core.sample import ARM_NAMES, ARMS, Sample

Trim = tuple[float, float] | Literal["common", "crump"]

_LARGEST_LOGIT = 300.0
# The share of the kept range of logits that counts as lying at a bound.
_NEAR_A_BOUND = 0.1


@dataclass(frozen=True, eq=False)
class Trimming:
    """The sample before trimming, its logits, their bounds, and the rows within those."""

    before: Sample
    logits: Floats
    bounds: tuple[float, float]
    kept: Bools
    has_fixed_bounds: bool

    @classmethod
    def of(cls, trim: Trim, sample: Sample, logits: Floats) -> "Trimming":
        """Apply a rule to logits of shape (1, n). The bounds themselves are kept."""
        score = logits[0]
        if trim == "common":
            arms = [score[sample.arm == arm] for arm in ARMS]
            low = max(scores.min() for scores in arms)
            high = min(scores.max() for scores in arms)
        elif trim == "crump":
            high = _crump_bound(score, sample.mass)
            low = -high
        else:
            low, high = logit(trim)
        kept = (score >= low - TIE_TOLERANCE) & (score <= high + TIE_TOLERANCE)
        for arm in ARMS:
            if not kept[sample.arm == arm].any():
                raise TrimError(f"no {ARM_NAMES[arm]} row has a score within the bounds")
        return cls(sample, logits, (float(low), float(high)), kept, trim != "common")

    def entry_rates(self) -> Floats:
        """Return the rate at which rows like each kept one enter, as their logit rises."""
        score = self.logits[0, self.kept]
        rates = np.zeros(int(self.kept.sum()))
        width = _NEAR_A_BOUND * np.ptp(score.clip(-_LARGEST_LOGIT, _LARGEST_LOGIT))
        if self.has_fixed_bounds and width > TIE_TOLERANCE and not self.kept.all():
            low, high = self.bounds
            rates += (1.0 * (score < low + width) - (score > high - width)) / width
        return rates


def _crump_bound(score: Floats, mass: Floats) -> float:
    """Return the size of logit at which trimming gives the ATE its least variance bound."""
    order = np.abs(score).argsort()
    sizes = np.abs(score[order])
    mass = mass[order]
    # 2 + 2 cosh(s) is 1 / (e (1 - e)).
    totals = np.cumsum(mass * (2 + 2 * np.cosh(sizes.clip(max=_LARGEST_LOGIT))))
    variance = totals / mass.cumsum() ** 2
    best = int(variance.argmin())
    if best == len(sizes) - 1:
        return np.inf
    bound = np.arccosh(totals[best] / mass[: best + 1].sum() - 1)
    return float(np.clip(bound, sizes[best], sizes[best + 1] - 2 * TIE_TOLERANCE))
