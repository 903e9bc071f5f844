"""A paper's first table: each arm's covariates, before and after matching."""

from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.core.estimator.support import effective_size
from dowhy_amw.core.sample import ARM_NAMES, CONTROL, TREATED
from dowhy_amw.diagnostics.balance import moments, sides, with_columns
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.design import Block, indicator_name


def table_one(fit: Fit, columns: Any) -> pd.DataFrame:
    """Return the table that `AMWResult.table_one` describes."""
    design = with_columns(fit, columns)
    listed = fit.study.listed.covariates
    design = design.only(
        [b.source for b in design.blocks if not b.variables or b.source not in listed]
    )
    table = {}
    for stage, arms in zip(("before", "after"), sides(fit, fit.subgroup), strict=True):
        for arm in (TREATED, CONTROL):
            rows, weights = arms[arm]
            cells = [str(len(rows)), f"{effective_size(weights):.0f}"]
            for block in design.blocks:
                means, variances = moments(design.only([block.source]), arms[arm])
                if _was_filled(block):
                    assert block.values is not None
                    # The mean of the values that were seen, and not of the fill.
                    seen = block.values[rows, 1] == 0
                    side = rows[seen], weights[seen]
                    found = (
                        moments(design.only([block.source]), side)
                        if seen.any()
                        else np.full((2, 1), np.nan)
                    )
                    means[0], variances[0] = found[:, 0]
                    sizes = [int(seen.sum()), len(rows)]
                else:
                    sizes = [len(rows)] * len(means)
                cells += map(_cell, _are_counts(block), means, variances, sizes)
            table[f"{ARM_NAMES[arm]}_{stage}"] = cells
    labels = [
        f"{label}, {'n (%)' if is_count else 'mean (sd)'}"
        for block in design.blocks
        for label, is_count in zip(block.labels, _are_counts(block), strict=True)
    ]
    return pd.DataFrame(table, pd.Index(["n", "effective n", *labels], name="covariate"))


def _was_filled(block: Block) -> bool:
    return block.values is not None and block.labels[1:] == (indicator_name(block.source),)


def _are_counts(block: Block) -> list[bool]:
    if block.values is None:
        return [True] * len(block.labels)
    return [bool(np.isin(column, (0, 1)).all()) for column in block.values.T]


def _cell(is_count: bool, mean: float, variance: float, size: int) -> str:
    if not size:
        return "all missing"
    if is_count:
        return f"{abs(mean) * size:.0f} ({100 * abs(mean):.1f}%)"
    spread = np.sqrt(variance)
    decimals = int(np.clip(2 - np.floor(np.log10(spread)), 0, 9)) if spread else 1
    return f"{mean:.{decimals}f} ({spread:.{decimals}f})"
