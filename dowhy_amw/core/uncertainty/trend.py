"""The part of the donors' residuals that their score explains, and that matching removes.

It is m(s) under "Analytic" in docs/method.md.
"""

import numpy as np

from dowhy_amw.core.adjustment.corrections import FEW_DONORS
from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.matching.matcher import opens_a_tie
from dowhy_amw.core.matching.pools import MatchScale, Pool, on_scale
from dowhy_amw.core.sample import Sample


def residual_trend(sample: Sample, pool: Pool, residuals: Floats, match_on: MatchScale) -> Floats:
    """Smooth the donors' residuals along the score, in each stratum that has enough of them.

    Parameters
    ----------
    sample : Sample
    pool : Pool
    residuals : ndarray of shape (n,)
    match_on : {"logit", "probability"}

    Returns
    -------
    ndarray of shape (n,)
        The trend at donors and focal rows, and zero elsewhere.
    """
    donors = pool.donors.rows
    trend = np.zeros(len(residuals))
    if sample.stratum is None:
        stratum = None
        sizes = np.array([len(donors)])
    else:
        stratum = sample.stratum[donors]
        sizes = np.bincount(stratum, minlength=sample.stratum.max() + 1)
    scores = on_scale(pool.donors.logits, match_on)
    mass = pool.donors.mass
    bins = _bins(scores, stratum, sizes)
    totals = np.bincount(bins, mass)
    used = totals > 0
    centres, means = (
        np.bincount(bins, mass * column)[used] / totals[used]
        for column in (scores, residuals[donors])
    )
    if stratum is None or sample.stratum is None:
        trend[donors] = np.interp(scores, centres, means)
        trend[pool.focal.rows] = np.interp(on_scale(pool.focal.logits, match_on), centres, means)
        return trend

    # The strata are laid end to end, and no row looks beyond its own stratum's bins.
    of_bin = np.empty(len(totals), dtype=np.intp)
    of_bin[bins] = stratum
    of_bin = of_bin[used]
    numbers = np.arange(len(sizes))
    lowest = centres.take(of_bin.searchsorted(numbers), mode="clip")
    highest = centres.take(of_bin.searchsorted(numbers, "right") - 1, mode="clip")
    span = 2 * np.ptp(centres) or 1.0
    for rows, logits, *_ in (pool.donors, pool.focal):
        of_row = sample.stratum[rows]
        at = of_row * span + on_scale(logits, match_on).clip(lowest[of_row], highest[of_row])
        trend[rows] = np.interp(at, of_bin * span + centres, means) * (sizes >= FEW_DONORS)[of_row]
    return trend


def _bins(scores: Floats, stratum: Ints | None, sizes: Ints) -> Ints:
    """Cut sorted donors into runs of about equal length, with ties kept whole."""
    # So few bins that no donor, however heavy its weight, pulls the curve to itself.
    num_bins = np.maximum(1, np.rint(np.cbrt(sizes) / 2)).astype(np.intp)
    opens = opens_a_tie(scores)
    if stratum is not None:
        opens[1:] |= stratum[1:] != stratum[:-1]
    elif opens.all():
        return np.arange(1, 2 * len(scores), 2) * num_bins // (2 * len(scores))
    edges = np.append(opens.nonzero()[0], len(scores))
    of_tie = 0 if stratum is None else stratum[edges[:-1]]
    middles = edges[:-1] + edges[1:] - 2 * (sizes.cumsum() - sizes)[of_tie]
    bins = (
        middles * num_bins[of_tie] // (2 * sizes[of_tie]) + (num_bins.cumsum() - num_bins)[of_tie]
    )
    return bins if len(bins) == len(scores) else bins.repeat(np.diff(edges))
