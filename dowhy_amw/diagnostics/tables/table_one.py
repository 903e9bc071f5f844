"""A paper's first table: each arm's covariates, before and after matching."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.estimator.support import effective_size
from dowhy_amw.core.sample import ARM_NAMES, ARMS, CONTROL, TREATED
from dowhy_amw.diagnostics.tables.balance import balance_of, moments, sides, with_columns
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.encoding.design import Block, Design, indicator_name

_STAGES, _SIZES, _COUNT = ("before", "after"), ("n", "effective n"), "n (%)"
_MEAN, _MEDIAN, _SKEWED = "mean (sd)", "median [quartiles]", 1.0


def table_one(fits: Sequence[Fit], columns: Any) -> pd.DataFrame:
    """Return the table that `AMWResult.table_one` describes, averaged over any imputations."""
    tables = [_numbers(fit, columns) for fit in fits]
    numbers = pd.concat(tables).groupby(level=[0, 1], sort=False).mean()
    # A label that an imputation lacks has a share of zero there.
    shares, is_count = (
        numbers.columns.str.endswith("mean"),
        numbers.index.get_level_values(0).str.endswith(_COUNT),
    )
    present = np.mean([numbers.index.isin(own.index) for own in tables], axis=0)
    numbers.loc[is_count, shares] *= present[is_count, None]
    table = {}
    for name in (f"{ARM_NAMES[arm]}_{stage}" for stage in _STAGES for arm in (TREATED, CONTROL)):
        own = (numbers[f"{name} {what}"] for what in ("mean", "variance", "size"))
        table[name] = list(map(_cell, numbers.index.get_level_values(0), *own))
    for name in (f"smd_{stage}" for stage in _STAGES):
        table[name] = [
            "" if np.isnan(smd) else f"{round(smd, 3) + 0.0:.3f}" for smd in numbers[name]
        ]
    found = pd.DataFrame(table, numbers.index.get_level_values(0).rename("covariate"))
    for label, cells in _medians(fits, columns):
        after = 1 + found.index.tolist().index(f"{label}, {_MEAN}")
        row = pd.DataFrame([[*cells, "", ""]], [f"{label}, {_MEDIAN}"], found.columns)
        found = pd.concat([found[:after], row, found[after:]]).rename_axis("covariate")
    return found


def _medians(fits: Sequence[Fit], columns: Any) -> Iterator[tuple[str, list[str]]]:
    """Yield each skewed column, and its median and quartiles in each arm before and after."""
    each = [
        {b.labels[0]: b for b in with_columns(fit, columns).blocks if not b.variables}
        for fit in fits
    ]
    given = fits[0].given
    for label, block in each[0].items():
        is_skewed = any(_is_skewed(block, given.rows[given.arm == arm]) for arm in ARMS)
        if not is_skewed or not all(label in own for own in each):
            continue
        quartiles = np.mean(
            [
                [
                    _quartiles(own[label], *arms[arm])
                    for arms in sides(fit, fit.subgroup)
                    for arm in (TREATED, CONTROL)
                ]
                for fit, own in zip(fits, each, strict=True)
            ],
            axis=0,
        )
        decimals = _decimals(np.ptp(np.nan_to_num(quartiles)))
        form = "{1:.{3}f} [{0:.{3}f}, {2:.{3}f}]"
        yield (
            label,
            [
                "all missing" if np.isnan(own[0]) else form.format(*own, decimals)
                for own in quartiles
            ],
        )


def _seen(block: Block, rows: Ints) -> tuple[Floats, Bools]:
    """Return a number's values that were not filled in, and which of some rows have them."""
    assert block.values is not None
    is_seen = block.values[rows, 1] == 0 if _was_filled(block) else np.ones(len(rows), dtype=bool)
    return block.values[rows[is_seen], 0], is_seen


def _is_skewed(block: Block, rows: Ints) -> bool:
    if block.values is None or block.is_time or len(np.unique(values := _seen(block, rows)[0])) < 3:
        return False
    return bool(abs(np.mean(((values - values.mean()) / values.std()) ** 3)) > _SKEWED)


def _quartiles(block: Block, rows: Ints, weights: Floats) -> Floats:
    values, is_seen = _seen(block, rows)
    if not len(values):
        return np.full(3, np.nan)
    return np.quantile(values, [0.25, 0.5, 0.75], weights=weights[is_seen], method="inverted_cdf")


def _decimals(spread: float) -> int:
    return int(np.clip(2 - np.floor(np.log10(spread)), 0, 9)) if spread else 1


def _numbers(fit: Fit, columns: Any) -> pd.DataFrame:
    design, listed = with_columns(fit, columns), fit.study.listed.covariates
    design = design.only(
        [b.source for b in design.blocks if not b.variables or b.source not in listed]
    )
    table = {}
    for stage, arms in zip(_STAGES, sides(fit, fit.subgroup), strict=True):
        for arm, (rows, weights) in enumerate(arms):
            sizes = np.array([[0.0, 0.0], [0.0, 0.0], [len(rows), effective_size(weights)]])
            found = np.hstack([sizes, *(_described(b, rows, weights) for b in design.blocks)])
            for what, own in zip(("mean", "variance", "size"), found, strict=True):
                table[f"{ARM_NAMES[arm]}_{stage} {what}"] = own
    balance = balance_of(fit, design, "estimand", fit.subgroup)
    table |= {name: np.append([np.nan] * 2, balance[name]) for name in ("smd_before", "smd_after")}
    labels = pd.Series(
        [*_SIZES]
        + [
            f"{label}, {_COUNT if is_count else _MEAN}"
            for block in design.blocks
            for label, is_count in zip(block.labels, _are_counts(block), strict=True)
        ]
    )
    # Two columns may have names that print alike.
    return pd.DataFrame(
        table, pd.MultiIndex.from_arrays([labels, labels.groupby(labels).cumcount()])
    )


def _described(block: Block, rows: Ints, weights: Floats) -> Floats:
    """Return each column's mean, variance and number of rows."""
    design = Design(0, (block,))
    found = np.vstack([moments(design, (rows, weights)), np.full(len(block.labels), len(rows))])
    if _was_filled(block):
        assert block.values is not None
        # The mean of the values that were seen, and not of the fill.
        seen = block.values[rows, 1] == 0
        found[:, 0] = 0.0
        if seen.any():
            found[:, 0] = *moments(design, (rows[seen], weights[seen]))[:, 0], seen.sum()
    return found


def _was_filled(block: Block) -> bool:
    return block.values is not None and block.labels[1:] == (indicator_name(block.source),)


def _are_counts(block: Block) -> list[bool]:
    if block.values is None:
        return [True] * len(block.labels)
    return [bool(np.isin(column, (0, 1)).all()) for column in block.values.T]


def _cell(label: str, mean: float, variance: float, size: float) -> str:
    if label in _SIZES:
        return f"{size:.0f}"
    if not size:
        return "all missing"
    if label.endswith(_COUNT):
        return f"{abs(mean) * size:.0f} ({100 * abs(mean):.1f}%)"
    spread = np.sqrt(variance)
    decimals = _decimals(spread)
    return f"{mean:.{decimals}f} ({spread:.{decimals}f})"
