"""The bias of sharing by survey weight among few matches.

One match takes all of a row's demand, whatever its own weight. So where the weights go with the
residuals, K = 1 has the bias of no weights at all, and K matches have at most about 1/K of it.
"""

import math

import numpy as np

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.estimator.matched import MatchedSample
from dowhy_amw.core.sample import SIGNS

_TOLERABLE = 0.1
_BINS_PER_E_FOLD, _STEP = 20, 0.25


def bias_of_one_match(matched: MatchedSample) -> float:
    """Return that bias at K = 1."""
    sample, bias = matched.sample, 0.0
    if sample.weight is None:
        return bias
    for arm, pool in matched.pools.items():
        rows, _, counts, mass = pool.donors
        residuals = sample.outcome[rows] - matched.predicted[arm][rows]
        difference = np.average(residuals, weights=counts) - np.average(residuals, weights=mass)
        bias += SIGNS[arm] * difference * pool.focal.mass.sum() / (sample.mass @ sample.in_target)
    return float(bias)


def bias_at_k(matched: MatchedSample) -> float:
    """Return it for the full sample at its K, as ties, strata and a caliper make that."""
    sample, bias = matched.sample, 0.0
    if sample.weight is None:
        return bias
    for arm, pool in matched.pools.items():
        rows = pool.donors.rows
        windows = pool.matcher.windows(matched.k)
        residuals = sample.outcome[rows] - matched.predicted[arm][rows]
        usual = 1 / np.mean(1 / (windows.stop - windows.start))
        difference = ratio_bias(residuals, pool.donors.mass, usual)
        bias += SIGNS[arm] * difference * pool.focal.mass.sum() / (sample.mass @ sample.in_target)
    return float(bias)


def ratio_bias(values: Floats, weights: Floats, count: float) -> float:
    """Return the bias of a weighted mean of ``count`` rows that are drawn at random.

    One over their total weight is the integral of exp(-t total), which splits into a factor for
    each row.
    """
    weights = weights / weights.mean()
    deviations = weights * (values - np.average(values, weights=weights))
    bins = (_BINS_PER_E_FOLD * np.log(weights / weights.min())).astype(np.intp)
    sizes = np.bincount(bins)
    logs = np.arange(-np.log(count * weights.max()) - 10, 4 - np.log(weights.min()), _STEP)
    fading = np.exp(-np.outer(np.exp(logs), np.bincount(bins, weights) / sizes.clip(min=1)))
    of_one_row = fading @ np.bincount(bins, deviations) / len(weights)
    of_others = fading @ sizes / len(weights)
    return float(count * _STEP * (np.exp(logs) * of_one_row) @ of_others ** (count - 1))


def least_k(matched: MatchedSample, largest: int) -> int:
    """Return the K from which it is a tenth of the standard error at the ``largest`` K, or less."""
    if not (bias := abs(bias_of_one_match(matched))):
        return 1
    sample = matched.sample
    matched = matched.at(largest)
    centred = matched.differences() - matched.effect() * sample.in_target
    error = np.sqrt((sample.mass**2 / sample.counts) @ centred**2) / (
        sample.mass @ sample.in_target
    )
    return min(largest, math.ceil(bias / (_TOLERABLE * error))) if error else 1
