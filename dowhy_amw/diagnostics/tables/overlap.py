"""How well each arm covers the target."""

import numpy as np
import pandas as pd

from dowhy_amw.core.arrays import Floats, effective_size
from dowhy_amw.core.matching.pools import Pool, build_pools
from dowhy_amw.core.matching.support import Support
from dowhy_amw.core.sample import ARM_NAMES, ARMS
from dowhy_amw.estimation.fit import Fit


def overlap_table(fit: Fit) -> pd.DataFrame:
    """Return the table that `AMWResult.overlap` describes."""
    pools = fit.matched.pools
    if fit.score.match_on != "logit":
        _, pools = build_pools(fit.sample, fit.matched.scores, "logit", fit.score.caliper)
    rows = []
    for arm in ARMS:
        weights = fit.weights[fit.inside & (fit.sample.arm == arm)]
        support = Support.of(fit.matched, arm, fit.subgroup) if arm in pools else None
        distances = _furthest_matches(fit, arm, pools[arm]) if support else np.zeros(1)
        rows.append(
            {
                "num_rows": len(weights),
                "effective_size": effective_size(weights) if weights.any() else 0.0,
                "largest_weight": weights.max(initial=0.0),
                "num_seekers": len(support.focal) if support else 0,
                "num_beyond": support.num_beyond() if support else 0,
                "num_stranded": support.num_stranded() if support else 0,
                "median_distance": np.median(distances),
                "largest_distance": distances.max(),
            }
        )
    return pd.DataFrame(rows, pd.Index(ARM_NAMES, name="arm"))


def _furthest_matches(fit: Fit, arm: int, pool: Pool) -> Floats:
    """Return the distance from each focal row to its furthest match, or a zero if there is none."""
    logit = fit.matched.scores.by_arm[arm]
    windows = pool.matcher.windows(fit.k)
    ends = logit[pool.donors.rows[[windows.start, windows.stop - 1]]]
    distances = np.abs(ends - logit[pool.focal.rows]).max(axis=0)
    distances = distances[fit.inside[pool.focal.rows]]
    return distances if len(distances) else np.zeros(1)
