"""How well each arm covers the target."""

import numpy as np
import pandas as pd

from dowhy_amw.core.estimator.support import Support, effective_size
from dowhy_amw.core.matching.pools import build_pools
from dowhy_amw.core.sample import ARM_NAMES, ARMS
from dowhy_amw.estimation.fit import Fit


def overlap_table(fit: Fit) -> pd.DataFrame:
    """Return the table that `AMWResult.overlap` describes."""
    matched, pools, table = fit.matched, fit.matched.pools, []
    if fit.options.match_on != "logit":
        pools = build_pools(fit.sample, matched.scores, "logit", fit.options.caliper)[1]
    for arm in ARMS:
        weights = fit.weights[fit.inside & (fit.sample.arm == arm)]
        support, distances = None, np.zeros(1)
        if pool := pools.get(arm):
            support, logit = Support.of(matched, arm, fit.subgroup), matched.scores.by_arm[arm]
            windows = pool.matcher.windows(fit.k)
            ends = logit[pool.donors.rows[[windows.start, windows.stop - 1]]]
            furthest = np.abs(ends - logit[pool.focal.rows]).max(axis=0)[
                fit.inside[pool.focal.rows]
            ]
            distances = furthest if len(furthest) else distances
        table.append(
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
    return pd.DataFrame(table, pd.Index(ARM_NAMES, name="arm"))
