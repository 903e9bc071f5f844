"""Covariate balance before and after matching."""

import numpy as np
import pandas as pd

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.sample import ARMS, CONTROL, TREATED
from dowhy_amw.estimation.analysis import Analysis
from dowhy_amw.inputs.options import check_choice

_COLUMNS = [
    "mean_treated",
    "mean_control",
    "smd_before",
    "smd_after",
    "variance_ratio_before",
    "variance_ratio_after",
]


def balance_table(analysis: Analysis, denominator: str) -> pd.DataFrame:
    """Return the table that `AMWResult.balance` describes."""
    check_choice("denominator", denominator, ["estimand", "whole"])
    sample, design = analysis.fit.sample, analysis.fit.study.whole_design()
    inside = (
        np.ones(len(sample.arm), bool) if analysis.fit.subgroup is None else analysis.fit.subgroup
    )
    members = [np.flatnonzero(inside & (sample.arm == arm)) for arm in ARMS]
    weights = [analysis.fit.terms.weights[rows] for rows in members]

    table = []
    for column in design.matrix.T:
        before = [_moments(column[rows], np.ones(len(rows))) for rows in members]
        after = [_moments(column[rows], own) for rows, own in zip(members, weights, strict=True)]
        whole = _moments(column[inside], np.ones(inside.sum()))[1]
        pooled = (before[CONTROL][1] + before[TREATED][1]) / 2
        own = pooled if sample.target_arm is None else before[sample.target_arm][1]
        # A label that the target never shows has no spread there, yet may be out of balance.
        spread = np.sqrt((whole if denominator == "whole" else own) or pooled or whole or 1.0)
        table.append(
            [
                before[TREATED][0],
                before[CONTROL][0],
                *((both[TREATED][0] - both[CONTROL][0]) / spread for both in (before, after)),
                *(_ratio(both[TREATED][1], both[CONTROL][1]) for both in (before, after)),
            ]
        )
    return pd.DataFrame(table, pd.Index(design.labels, name="covariate"), _COLUMNS, dtype=float)


def _moments(values: Floats, weights: Floats) -> tuple[float, float]:
    """Return the weighted mean and the unbiased weighted variance."""
    # Measured from a row that counts, a constant has exactly no variance.
    origin, shares = values[weights.argmax()], weights / weights.sum()
    moved = values - origin
    mean, room = shares @ moved, 1 - shares @ shares
    return float(origin + mean), float(shares @ (moved - mean) ** 2 / room) if room > 0 else 0.0


def _ratio(treated: float, control: float) -> float:
    if control:
        return treated / control
    return np.inf if treated else 1.0
