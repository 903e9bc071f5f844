"""Who was matched to whom, the rows with their weights, and how well each arm covers the target."""

import numpy as np
import pandas as pd

from dowhy_amw.core.arrays import Floats, effective_size
from dowhy_amw.core.matching.pools import Pool, build_pools, on_scale
from dowhy_amw.core.matching.support import Support
from dowhy_amw.core.sample import ARM_NAMES, ARMS
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.study import Study

# Making the table takes about 100 bytes a pair.
_MOST_PAIRS = 20_000_000


def matched_rows(study: Study, weights: pd.Series, propensity: pd.Series) -> pd.DataFrame:
    """Return the frame that `AMWResult.matched_data` describes."""
    is_kept = weights.to_numpy() > 0
    added = {str(column.name): column.to_numpy()[is_kept] for column in (weights, propensity)}
    for name in added:
        if name in study.source.columns:
            raise ValueError(
                f"matched_data() adds the column {name!r}, and the data have one already. Rename "
                "yours and fit again, or add the result's weights and propensity to your frame "
                "under other names."
            )
    return study.rows_of(study.source.whole())[is_kept].assign(**added)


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
    counts = fit.matched.match_counts(fit.k)
    tilt = np.divide(fit.matched.match_weights, counts, out=np.ones(len(counts)), where=counts > 0)
    by_arm = []
    for arm, pool in pools.items():
        taker, donor, part = windows[arm].pairs()
        row, match = pool.focal.rows[taker], pool.donors.rows[donor]
        part *= sample.mass[match]
        share = sample.mass[row] * part / np.bincount(taker, part)[taker]
        share *= tilt[match]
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
