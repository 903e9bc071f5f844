"""Restricting a sample to the rows whose propensity score is not extreme."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.special import logit, logsumexp, softmax

from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.errors import TrimError
from dowhy_amw.core.matching.matcher import TIE_TOLERANCE
from dowhy_amw.core.models.scores import finite_logits, log_odds_of
from dowhy_amw.core.regression.logistic import log_probabilities
from dowhy_amw.core.sample import ARM_NAMES, Sample

Trim = tuple[float, float] | Literal["common", "crump"]

_LARGEST_LOGIT = 300.0
# The share of the kept range of logits that counts as lying at a bound.
_NEAR_A_BOUND = 0.1


@dataclass(frozen=True, eq=False)
class Trimming:
    """A rule, the sample before it, its logits, and the rows that it keeps.

    ``bounds`` has a low and a high end for each of the scores that `_bounded_scores` gives.
    """

    trim: Trim
    before: Sample
    logits: Floats
    bounds: Floats
    kept: Bools

    @classmethod
    def of(cls, trim: Trim, sample: Sample, logits: Floats) -> "Trimming":
        """Apply a rule to logits of shape (levels - 1, n). The bounds themselves are kept."""
        scores = _bounded_scores(trim, sample, logits)
        bounds = np.array([_bounds(trim, sample, score) for score in scores])
        low, high = bounds.T[:, :, None]
        kept = ((scores >= low - TIE_TOLERANCE) & (scores <= high + TIE_TOLERANCE)).all(axis=0)
        for arm in sample.compared:
            if not kept[sample.arm == arm].any():
                rows = "row of some arm" if sample.has_several_arms else f"{ARM_NAMES[arm]} row"
                raise TrimError(f"no {rows} has a score within the bounds")
        return cls(trim, sample, logits, bounds, kept)

    def entry_rates(self) -> Floats:
        """Return the rate at which rows like each kept one enter, as each of their logits rises."""
        logits = self.logits[:, self.kept]
        rates = np.zeros(logits.shape)
        if self.trim == "common" or self.kept.all():
            return rates
        scores = _bounded_scores(self.trim, self.before, logits)
        slopes = _slopes(self.trim, self.before, logits)
        for score, slope, (low, high) in zip(scores, slopes, self.bounds, strict=True):
            width = _NEAR_A_BOUND * np.ptp(score.clip(-_LARGEST_LOGIT, _LARGEST_LOGIT))
            if width > TIE_TOLERANCE:
                rates += slope * (1.0 * (score < low + width) - (score > high - width)) / width
        return rates


def _bounded_scores(trim: Trim, sample: Sample, logits: Floats) -> Floats:
    """Return the only logit, or each arm's own, or for Crump's rule the log of the sum of 1 / e."""
    if not sample.has_several_arms:
        return logits
    logs = log_probabilities(finite_logits(logits))
    if trim == "crump":
        return logsumexp(-logs[list(sample.compared)], axis=0, keepdims=True)
    return np.array([log_odds_of(logs, arm, sample.focal_arms(arm)) for arm in sample.compared])


def _slopes(trim: Trim, sample: Sample, logits: Floats) -> Iterator[Floats | float]:
    """Yield the slopes of each of those scores in the logits."""
    if not sample.has_several_arms:
        yield 1.0
        return
    logs = log_probabilities(finite_logits(logits))
    if trim == "crump":
        arms = list(sample.compared)
        slope = np.exp(logs)
        slope[arms] -= softmax(-logs[arms], axis=0)
        yield slope[1:]
        return
    for arm in sample.compared:
        others = sample.focal_arms(arm)
        slope = np.ones(logs.shape)
        slope[others] = -softmax(logs[others], axis=0)
        yield slope[1:]


def _bounds(trim: Trim, sample: Sample, score: Floats) -> tuple[float, float]:
    if trim == "common":
        arms = [score[sample.arm == arm] for arm in sample.compared]
        return max(scores.min() for scores in arms), min(scores.max() for scores in arms)
    if trim != "crump":
        low, high = logit(trim)
        return low, high
    if sample.has_several_arms:
        return -np.inf, _crump_bound(score, sample.mass, np.exp, np.log)
    # 2 + 2 cosh(s) is 1 / e + 1 / (1 - e).
    high = _crump_bound(
        np.abs(score), sample.mass, lambda s: 2 + 2 * np.cosh(s), lambda h: np.arccosh(h / 2 - 1)
    )
    return -high, high


def _crump_bound(
    sizes: Floats, mass: Floats, to_sum: Callable[[Floats], Floats], to_size: Callable[[Any], Any]
) -> float:
    """Return the size of score at which trimming gives the effects their least variance bound.

    The functions lead from a size to the sum of 1 / e over the arms, and back.
    """
    order = sizes.argsort()
    sizes = sizes[order]
    mass = mass[order]
    totals = np.cumsum(mass * to_sum(sizes.clip(max=_LARGEST_LOGIT)))
    variance = totals / mass.cumsum() ** 2
    best = int(variance.argmin())
    if best == len(sizes) - 1:
        return np.inf
    bound = to_size(2 * totals[best] / mass[: best + 1].sum())
    return float(np.clip(bound, sizes[best], sizes[best + 1] - 2 * TIE_TOLERANCE))
