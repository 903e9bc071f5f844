"""How well each arm covers the target."""

import numpy as np
import pandas as pd

from dowhy_amw.core.sample import ARM_NAMES, ARMS
from dowhy_amw.core.support import Support, effective_size
from dowhy_amw.estimation.analysis import Analysis


def overlap_table(analysis: Analysis) -> pd.DataFrame:
    """Return the table that `AMWResult.overlap` describes."""
    table = []
    for arm in ARMS:
        own = analysis.fit.sample.arm == arm
        weights = analysis.fit.terms.weights[
            own if analysis.fit.subgroup is None else own & analysis.fit.subgroup
        ]
        support, distances = None, np.zeros(1)
        if arm in analysis.fit.matched.pools:
            support = Support.of(analysis.fit.matched, arm, analysis.fit.subgroup)
            distances = support.distances(analysis.fit.k)
        table.append(
            {
                "num_rows": len(weights),
                "effective_size": effective_size(weights),
                "largest_weight": weights.max(),
                "num_seekers": len(support.seekers) if support else 0,
                "num_beyond": support.num_beyond() if support else 0,
                "num_stranded": support.num_stranded() if support else 0,
                "median_distance": np.median(distances),
                "largest_distance": distances.max(),
            }
        )
    return pd.DataFrame(table, pd.Index(ARM_NAMES, name="arm"))
