"""How well each arm covers the target."""

import numpy as np
import pandas as pd

from dowhy_amw.analysis import Analysis
from dowhy_amw.core.sample import ARM_NAMES, ARMS
from dowhy_amw.core.support import Support, effective_size


def overlap_table(analysis: Analysis) -> pd.DataFrame:
    """Return the table that `AMWResult.overlap` describes."""
    table = []
    for arm in ARMS:
        own = analysis.sample.arm == arm
        weights = analysis.terms.weights[
            own if analysis.subgroup is None else own & analysis.subgroup
        ]
        support, distances = None, np.zeros(1)
        if arm in analysis.matched.pools:
            support = Support.of(analysis.matched, arm, analysis.subgroup)
            distances = support.distances(analysis.k)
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
