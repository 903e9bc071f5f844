"""A paper's first table: each arm's covariates, before and after matching."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.core.arrays import Floats, effective_size
from dowhy_amw.core.balance.moments import WeightedRows, moments
from dowhy_amw.core.sample import ARM_NAMES, ARMS, CONTROL, TREATED
from dowhy_amw.diagnostics.tables.balance import (
    Stages,
    balance_of,
    require_both_arms,
    stages,
    with_columns,
)
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.encoding.design import Block, indicator_name

_COLUMNS = [f"{ARM_NAMES[arm]}_{stage}" for stage in Stages._fields for arm in (TREATED, CONTROL)]
_SMDS = [f"smd_{stage}" for stage in Stages._fields]
_SIZES = ("n", "effective n")
_COUNT, _MEAN, _MEDIAN = "n (%)", "mean (sd)", "median [quartiles]"
_SKEWED = 1.0


def table_one(findings: Findings, columns: Any) -> pd.DataFrame:
    """Return the table that `AMWResult.table_one` describes, averaged over any imputations."""
    numbers = _averaged([_numbers(fit, columns) for fit in findings.fits])
    medians = dict(_medians(findings.fits, columns))
    names, rows = [], []
    for (label, kind, _), row in numbers.iterrows():
        cells = [
            _cell(kind, *row[[f"{name} {what}" for what in ("mean", "variance", "size")]])
            for name in _COLUMNS
        ]
        smds = ["" if np.isnan(smd) else f"{round(smd, 3) + 0.0:.3f}" for smd in row[_SMDS]]
        shown = findings.labels.of_indicator(label) if kind == _COUNT else findings.labels.of(label)
        names.append(f"{shown}, {kind}" if kind else label)
        rows.append([*cells, *smds])
        if kind == _MEAN and label in medians:
            names.append(f"{shown}, {_MEDIAN}")
            rows.append([*medians.pop(label), "", ""])
    return pd.DataFrame(rows, pd.Index(names, name="covariate"), [*_COLUMNS, *_SMDS])


def _averaged(tables: list[pd.DataFrame]) -> pd.DataFrame:
    numbers = pd.concat(tables).groupby(level=[0, 1, 2], sort=False).mean()
    # A label that an imputation lacks has a share of zero there.
    present = np.mean([numbers.index.isin(table.index) for table in tables], axis=0)
    is_count = numbers.index.get_level_values("kind") == _COUNT
    numbers.loc[is_count, numbers.columns.str.endswith("mean")] *= present[is_count, None]
    return numbers


def _numbers(fit: Fit, columns: Any) -> pd.DataFrame:
    """Return each row's mean, variance and size in each arm, and its standardised differences."""
    design = with_columns(fit, columns)
    listed = fit.study.listed.covariates
    # The models' own terms would only repeat their variables.
    design = design.only(
        [
            block.source
            for block in design.blocks
            if not block.variables or block.source not in listed
        ]
    )
    table = {}
    for name, side in zip(_COLUMNS, _sides(fit), strict=True):
        sizes = np.array([[0.0, 0.0], [0.0, 0.0], [len(side.rows), effective_size(side.weights)]])
        described = np.hstack([sizes, *(_described(block, side) for block in design.blocks)])
        table[f"{name} mean"], table[f"{name} variance"], table[f"{name} size"] = described
    balance = balance_of(fit, design, "estimand", fit.subgroup)
    table |= {name: np.append([np.nan] * len(_SIZES), balance[name]) for name in _SMDS}

    kinds = [""] * len(_SIZES) + [kind for block in design.blocks for kind in _kinds(block)]
    index = pd.DataFrame({"label": [*_SIZES, *design.labels], "kind": kinds})
    # Two columns may have names that print alike.
    index["copy"] = index.groupby(["label", "kind"]).cumcount()
    return pd.DataFrame(table, pd.MultiIndex.from_frame(index))


def _sides(fit: Fit) -> list[WeightedRows]:
    """Return them in the order of the table's columns."""
    by_stage = stages(fit, fit.subgroup)
    require_both_arms(by_stage)
    return [arms[arm] for arms in by_stage for arm in (TREATED, CONTROL)]


def _described(block: Block, side: WeightedRows) -> Floats:
    """Return each column's mean, variance and number of rows."""
    statistics = np.vstack([*moments([block], side), np.full(len(block.labels), len(side.rows))])
    if _was_filled(block):
        # The mean of the values that were seen, and not of the fill.
        seen = _seen(block, side)
        statistics[:, 0] = 0.0
        if len(seen.rows):
            mean, variance = moments([block], seen)
            statistics[:, 0] = mean[0], variance[0], len(seen.rows)
    return statistics


def _medians(fits: Sequence[Fit], columns: Any) -> Iterator[tuple[str, list[str]]]:
    """Yield each skewed column, and its median and quartiles in each arm before and after."""
    by_fit = [
        {
            block.labels[0]: block
            for block in with_columns(fit, columns).blocks
            if not block.variables
        }
        for fit in fits
    ]
    given = fits[0].given
    arms = [
        WeightedRows(given.rows[given.arm == arm], given.mass[given.arm == arm]) for arm in ARMS
    ]
    for label, block in by_fit[0].items():
        is_in_all = all(label in blocks for blocks in by_fit)
        if not (is_in_all and any(_is_skewed(block, side) for side in arms)):
            continue
        of_each = [
            [_quartiles(blocks[label], side) for side in _sides(fit)]
            for fit, blocks in zip(fits, by_fit, strict=True)
        ]
        quartiles = np.mean(of_each, axis=0)
        known = np.nan_to_num(quartiles)
        form = f".{_decimals(np.ptp(known)) if (known % 1).any() else 0}f"
        cells = [
            "all missing" if np.isnan(median) else f"{median:{form}} [{low:{form}}, {high:{form}}]"
            for low, median, high in quartiles
        ]
        yield label, cells


def _seen(block: Block, side: WeightedRows) -> WeightedRows:
    """Return the rows in which a number was not filled in."""
    if not _was_filled(block):
        return side
    is_seen = block.columns[1][side.rows] == 0
    return WeightedRows(side.rows[is_seen], side.weights[is_seen])


def _is_skewed(block: Block, side: WeightedRows) -> bool:
    if block.codes is not None or block.is_time:
        return False
    values = block.columns[0][_seen(block, side).rows]
    if len(np.unique(values)) < 3:
        return False
    return bool(abs(np.mean(((values - values.mean()) / values.std()) ** 3)) > _SKEWED)


def _quartiles(block: Block, side: WeightedRows) -> Floats:
    rows, weights = _seen(block, side)
    if not len(rows):
        return np.full(3, np.nan)
    values = block.columns[0][rows]
    return np.quantile(values, [0.25, 0.5, 0.75], weights=weights, method="inverted_cdf")


def _decimals(spread: float) -> int:
    return int(np.clip(2 - np.floor(np.log10(spread)), 0, 9)) if spread else 1


def _was_filled(block: Block) -> bool:
    return block.values is not None and block.labels[1:] == (indicator_name(block.source),)


def _kinds(block: Block) -> list[str]:
    if block.codes is not None:
        return [_COUNT] * len(block.labels)
    return [_COUNT if np.isin(column, (0, 1)).all() else _MEAN for column in block.columns]


def _cell(kind: str, mean: float, variance: float, size: float) -> str:
    if not kind:
        return f"{size:.0f}"
    if not size:
        return "all missing"
    if kind == _COUNT:
        return f"{abs(mean) * size:.0f} ({100 * abs(mean):.1f}%)"
    spread = np.sqrt(variance)
    decimals = _decimals(spread)
    return f"{mean:.{decimals}f} ({spread:.{decimals}f})"
