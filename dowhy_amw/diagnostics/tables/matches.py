"""Who was matched to whom."""

import numpy as np
import pandas as pd

from dowhy_amw.core.matching.pools import on_scale
from dowhy_amw.estimation.fit import Fit

# Making the table takes about 100 bytes a pair.
_MOST_PAIRS = 20_000_000


def match_table(fit: Fit) -> pd.DataFrame:
    """Return the table that `AMWResult.matches` describes."""
    sample, pools = fit.sample, fit.matched.pools
    windows = {arm: pool.matcher.windows(fit.k) for arm, pool in pools.items()}
    count = sum(int((of_arm.stop - of_arm.start).sum()) for of_arm in windows.values())
    if count > _MOST_PAIRS:
        raise ValueError(
            f"The matches would fill {count:,} rows, too many for memory: the limit is "
            f"{_MOST_PAIRS:,}. Use result.weights, which sums them, or a smaller k if few scores "
            "tie."
        )
    by_arm = []
    for arm, pool in pools.items():
        taker, donor, part = windows[arm].pairs()
        row, match = pool.focal.rows[taker], pool.donors.rows[donor]
        part *= sample.mass[match]
        share = sample.mass[row] * part / np.bincount(taker, part)[taker]
        score = on_scale(fit.matched.scores.by_arm[arm], fit.score.match_on)
        distance = np.abs(score[row] - score[match])
        is_listed = (share > 0) & fit.inside[match]
        by_arm.append([column[is_listed] for column in (row, match, share, distance)])
    row, match, share, distance = map(np.concatenate, zip(*by_arm, strict=True))
    order = np.lexsort((match, distance, row))
    labels = fit.study.index.to_flat_index()[sample.rows]
    return pd.DataFrame(
        {
            "row": labels[row[order]],
            "match": labels[match[order]],
            "share": share[order],
            "distance": distance[order],
        }
    )
