"""Covariate balance before and after matching."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dowhy_amw.alerts.results import Groups
from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.balance.moments import (
    Moments,
    WeightedRows,
    ks_distance,
    moments,
    standard_deviations,
)
from dowhy_amw.core.sample import ARMS, CONTROL, SIGNS, TREATED, Sample
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.formatting import list_values
from dowhy_amw.inputs.encoding.design import Design
from dowhy_amw.inputs.encoding.encoder import Encoder
from dowhy_amw.inputs.encoding.formula import expand
from dowhy_amw.inputs.options.arguments import check_choice, column_names
from dowhy_amw.inputs.roles.groups import group_labels

_NUM_QUANTILES = 5


class Stages(NamedTuple):
    """Each arm's `WeightedRows`, before trimming and matching and after."""

    before: list[WeightedRows]
    after: list[WeightedRows]


def balance_table(
    findings: Findings, denominator: str = "estimand", columns: Any = None, by: Hashable = None
) -> pd.DataFrame:
    """Return the table that `AMWResult.balance` describes, or `PooledResult.balance`."""
    check_choice("denominator", denominator, ["estimand", "whole"])
    tables = [_table_of(fit, denominator, columns, by) for fit in findings.fits]
    if not findings.is_pooled:
        return tables[0]
    levels = list(range(tables[0].index.nlevels))
    by_row = pd.concat(tables).groupby(level=levels, sort=False, dropna=False, observed=True)
    low, high = by_row.min(), by_row.max()
    is_higher_worse = high.variance_ratio_after * low.variance_ratio_after > 1
    return by_row.mean().assign(
        smd_after_worst=high.smd_after.where(high.smd_after > -low.smd_after, low.smd_after),
        variance_ratio_after_worst=high.variance_ratio_after.where(
            is_higher_worse, low.variance_ratio_after
        ),
        ks_after_worst=high.ks_after,
    )


def listed_balance(findings: Findings, denominator: str = "estimand") -> pd.DataFrame:
    """Return that balance in the rows that the first analysis has, in its order."""
    table = balance_table(findings, denominator)
    return table.loc[findings.fit.study.listed.labels] if findings.is_pooled else table


def with_columns(fit: Fit, columns: Any) -> Design:
    """Return the covariates, and further columns or a formula's terms from the data."""
    study = fit.study
    if columns is None:
        return study.listed
    encoder = Encoder(expand(column_names(columns), study.source.columns), missing="indicator")
    further = encoder.fit_transform(study.further(encoder.variables, "column"))
    return study.listed.with_blocks(further.blocks)


def stages(fit: Fit, inside: Bools | None) -> Stages:
    """Return the arms among some of the study's rows."""
    return Stages(_arms(fit.given, fit.given.mass, inside), _arms(fit.sample, fit.weights, inside))


def require_both_arms(arms: Stages) -> None:
    """Raise if there is nothing to compare."""
    if not all(len(side.rows) for side in arms.after):
        raise ValueError("An arm has no matched rows in the subgroup. Widen it, or raise k.")


def balance_of(fit: Fit, design: Design, denominator: str, inside: Bools | None) -> pd.DataFrame:
    """Return the balance of a design's columns in some rows."""
    arms = stages(fit, inside)
    require_both_arms(arms)
    before = [moments(design.blocks, side) for side in arms.before]
    matched = after = [moments(design.blocks, side) for side in arms.after]
    if fit.is_tilted:
        untilted = _arms(fit.sample, fit.weights_before_tilt(), inside)
        matched = [moments(design.blocks, side) for side in untilted]
    spread = standard_deviations(
        design.blocks, fit.given, fit.given.inside(inside), of_whole=denominator == "whole"
    )
    by_stage = before, after, matched
    differences = np.array([treated.mean - control.mean for control, treated in by_stage])
    distances = _distances(design, arms, np.abs(differences[:2]))
    table = {
        "mean_treated": before[TREATED].mean,
        "mean_control": before[CONTROL].mean,
        "smd_before": differences[0] / spread,
        "smd_after": differences[1] / spread,
        "variance_ratio_before": _variance_ratio(*before),
        "variance_ratio_after": _variance_ratio(*after),
        "ks_before": distances[0],
        "ks_after": distances[1],
        "smd_matched": differences[2] / spread,
    }
    return pd.DataFrame(table, pd.Index(design.labels, name="covariate"), dtype=float)


def _arms(sample: Sample, weights: Floats, inside: Bools | None) -> list[WeightedRows]:
    is_counted = (weights > 0) & sample.inside(inside)
    by_arm = (is_counted & (sample.arm == arm) for arm in ARMS)
    return [WeightedRows(sample.rows[marks], weights[marks]) for marks in by_arm]


def _table_of(fit: Fit, denominator: str, columns: Any, by: Hashable) -> pd.DataFrame:
    design = with_columns(fit, columns)
    if by is None:
        return balance_of(fit, design, denominator, fit.subgroup)
    groups = group_labels(fit.study.further([by], "column"), by, _NUM_QUANTILES, True, "column")
    tables = {}
    one_sided = []
    for label, rows in groups.groupby(groups, observed=True, dropna=False).indices.items():
        inside = np.zeros(len(groups), dtype=bool)
        inside[rows] = True if fit.subgroup is None else fit.subgroup[rows]
        if all(len(side.rows) for side in stages(fit, inside).after):
            tables[label] = balance_of(fit, design, denominator, inside)
        elif inside.any():
            one_sided.append(label)
    if not tables:
        raise ValueError(
            f"All {len(one_sided)} groups of {by!r} lack matched rows of an arm "
            f"({list_values(one_sided)}). Split by a column that both arms share."
        )
    if one_sided:
        Groups.NO_BALANCE(count=len(one_sided), column=by, groups=one_sided).issue()
    return pd.concat(tables, names=[by])


def _variance_ratio(control: Moments, treated: Moments) -> Floats:
    without_spread = np.where(treated.variance > 0, np.inf, 1.0)
    return np.divide(
        treated.variance, control.variance, out=without_spread, where=control.variance > 0
    )


def _distances(design: Design, arms: Stages, of_labels: Floats) -> Floats:
    """Return each column's distance at each stage. A label's is the difference in its share."""
    contrasts = np.zeros((len(arms), design.num_rows))
    for contrast, sides in zip(contrasts, arms, strict=True):
        for arm, side in enumerate(sides):
            contrast[side.rows] = SIGNS[arm] * side.weights / side.weights.sum()
    used = contrasts.any(axis=0)
    contrasts = contrasts[:, used]
    distances = of_labels.copy()
    start = 0
    for block in design.blocks:
        if block.codes is None:
            for j, column in enumerate(block.columns, start):
                distances[:, j] = ks_distance(column[used], contrasts)
        start += len(block.labels)
    return distances
