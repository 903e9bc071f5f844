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
    if (count := sum(int((own.stop - own.start).sum()) for own in windows.values())) > _MOST_PAIRS:
        raise ValueError(
            f"The matches would fill {count:,} rows, too many for memory: the limit is "
            f"{_MOST_PAIRS:,}. Use result.weights, which sums them, or a smaller k if few scores "
            f"tie."
        )
    parts = []
    for arm, pool in pools.items():
        taker, donor, part = windows[arm].pairs()
        row, match = pool.focal.rows[taker], pool.donors.rows[donor]
        part *= sample.mass[match]
        share = sample.mass[row] * part / np.bincount(taker, part)[taker]
        score = on_scale(fit.matched.scores.by_arm[arm], fit.options.match_on)
        listed = (share > 0) & fit.inside[match]
        parts.append(
            [own[listed] for own in (row, match, share, np.abs(score[row] - score[match]))]
        )
    row, match, share, distance = map(np.concatenate, zip(*parts, strict=True))
    order, labels = np.lexsort((match, distance, row)), fit.study.index.to_flat_index()[sample.rows]
    columns = labels[row[order]], labels[match[order]], share[order], distance[order]
    return pd.DataFrame(dict(zip(["row", "match", "share", "distance"], columns, strict=True)))
