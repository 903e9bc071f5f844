"""The bias of sharing by survey weight among few matches.

One match takes all of a row's demand, whatever its own weight. So where the weights go with the
residuals, K = 1 has the bias of no weights at all, and K matches have about 1/K of it.
"""

import math

import numpy as np

from dowhy_amw.core.estimator.terms import MatchedSample
from dowhy_amw.core.sample import SIGNS

_TOLERABLE = 0.1


def bias_of_one_match(matched: MatchedSample) -> float:
    """Return that bias at K = 1."""
    sample, bias = matched.sample, 0.0
    if sample.weight is None:
        return bias
    for arm, pool in matched.pools.items():
        rows, _, counts, mass = pool.donors
        residuals = sample.outcome[rows] - matched.outcomes[arm].predicted[rows]
        gap = np.average(residuals, weights=counts) - np.average(residuals, weights=mass)
        bias += SIGNS[arm] * gap * pool.seekers.mass.sum() / (sample.mass @ sample.in_target)
    return float(bias)


def bias_at(matched: MatchedSample, k: int) -> float:
    """Return it for the full sample at one K, as ties, strata and a caliper make that."""
    if not (bias := bias_of_one_match(matched)):
        return 0.0
    windows = [pool.matcher.windows(k) for pool in matched.pools.values()]
    return bias * float(np.concatenate([1 / (own.stop - own.start) for own in windows]).mean())


def least_k(matched: MatchedSample, largest: int) -> int:
    """Return the K from which it is a tenth of the standard error at the ``largest`` K, or less."""
    if not (bias := abs(bias_of_one_match(matched))):
        return 1
    sample, terms = matched.sample, matched.terms(largest)
    centred = terms.differences() - terms.effect() * sample.in_target
    error = np.sqrt((sample.mass**2 / sample.counts) @ centred**2) / (
        sample.mass @ sample.in_target
    )
    return min(largest, math.ceil(bias / (_TOLERABLE * error))) if error else 1
