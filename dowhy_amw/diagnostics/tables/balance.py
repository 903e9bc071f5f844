"""Covariate balance before and after matching."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dowhy_amw.alerts import warn
from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.checks.distance import ks_distance
from dowhy_amw.core.sample import ARMS, CONTROL, SIGNS, TREATED
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.encoding.design import Block, Design
from dowhy_amw.inputs.encoding.encoder import encode
from dowhy_amw.inputs.encoding.formula import expand, variables_of
from dowhy_amw.inputs.options.arguments import check_choice, column_names
from dowhy_amw.inputs.roles.groups import group_labels
from dowhy_amw.inputs.values.columns import list_values

_NUM_QUANTILES = 5

# Some of the study's rows, and their weights.
Side = tuple[Ints, Floats]


def balance_table(
    fit: Fit, denominator: str = "estimand", columns: Any = None, by: Hashable = None
) -> pd.DataFrame:
    """Return the table that `AMWResult.balance` describes."""
    check_choice("denominator", denominator, ["estimand", "whole"])
    design = with_columns(fit, columns)
    if by is None:
        return balance_of(fit, design, denominator, fit.subgroup)
    groups = group_labels(fit.study.further([by], "column"), by, _NUM_QUANTILES, True, "column")
    tables, one_sided = {}, []
    for label, rows in groups.groupby(groups, observed=True, dropna=False).indices.items():
        inside = np.zeros(len(groups), dtype=bool)
        inside[rows] = True if fit.subgroup is None else fit.subgroup[rows]
        if all(len(own) for own, _ in sides(fit, inside)[1]):
            tables[label] = balance_of(fit, design, denominator, inside)
        elif inside.any():
            one_sided.append(label)
    problem = (
        f"{len(one_sided)} groups of {by!r} lack matched rows of an arm ({list_values(one_sided)})"
    )
    if not tables:
        raise ValueError(f"All {problem}. Split by a column that both arms share.")
    if one_sided:
        warn(f"{problem}, and are left out of the table.")
    return pd.concat(tables, names=[by])


def with_columns(fit: Fit, columns: Any) -> Design:
    """Return the covariates, and further columns or a formula's terms from the data."""
    study = fit.study
    if columns is None:
        return study.listed
    names = expand(column_names(columns), study.source.columns)
    frame = study.further(variables_of(names), "column")
    return study.listed.with_blocks(encode(frame, names, fill=True).blocks)


def sides(fit: Fit, inside: Bools | None) -> tuple[list[Side], list[Side]]:
    """Return each arm before trimming and matching, and after."""
    found = []
    for sample, weights in ((fit.given, fit.given.mass), (fit.sample, fit.weights)):
        counted = (weights > 0) & (True if inside is None else inside[sample.rows])
        marks = (counted & (sample.arm == arm) for arm in ARMS)
        found.append([(sample.rows[own], weights[own]) for own in marks])
    return found[0], found[1]


def moments(design: Design, side: Side) -> Floats:
    """Return each column's weighted mean and unbiased weighted variance, shape (2, p)."""
    rows, weights = side
    if not len(rows):
        raise ValueError("An arm has no matched rows in the subgroup. Widen it, or raise k.")
    shares = weights / weights.sum()
    found = np.hstack(
        [np.empty((2, 0)), *(_moments(block, rows, shares) for block in design.blocks)]
    )
    room = 1 - shares @ shares
    found[1] *= 1 / room if room > 0 else 0.0
    return found


def balance_of(fit: Fit, design: Design, denominator: str, inside: Bools | None) -> pd.DataFrame:
    """Return the balance of a design's columns in some rows."""
    arms = sides(fit, inside)
    before, after = ([moments(design, side) for side in own] for own in arms)
    given, target_arm = fit.given, fit.given.target_arm
    everyone = slice(None) if inside is None else inside[given.rows]
    whole = moments(design, (given.rows[everyone], given.mass[everyone]))[1]
    pooled = (before[CONTROL][1] + before[TREATED][1]) / 2
    variance = (
        whole if denominator == "whole" else pooled if target_arm is None else before[target_arm][1]
    )
    # A label that the target never shows has no spread there, yet may be out of balance.
    for other in (pooled, whole, 1.0):
        variance = np.where(variance > 0, variance, other)
    table = {"mean_treated": before[TREATED][0], "mean_control": before[CONTROL][0]}
    stages = {"before": before, "after": after}
    for stage, (control, treated) in stages.items():
        table[f"smd_{stage}"] = (treated[0] - control[0]) / np.sqrt(variance)
    for stage, (control, treated) in stages.items():
        without_spread = np.where(treated[1] > 0, np.inf, 1.0)
        ratio = np.divide(treated[1], control[1], out=without_spread, where=control[1] > 0)
        table[f"variance_ratio_{stage}"] = ratio
    shares = [treated[0] - control[0] for control, treated in stages.values()]
    table["ks_before"], table["ks_after"] = _distances(design, arms, np.abs(shares))
    return pd.DataFrame(table, pd.Index(design.labels, name="covariate"), dtype=float)


def _distances(design: Design, stages: Sequence[list[Side]], of_labels: Floats) -> Floats:
    """Return each column's distance at each stage. A label's is the difference in its share."""
    contrasts, found, start = np.zeros((len(stages), design.num_rows)), of_labels.copy(), 0
    for contrast, arms in zip(contrasts, stages, strict=True):
        for arm, (rows, weights) in enumerate(arms):
            contrast[rows] = SIGNS[arm] * weights / weights.sum()
    used = contrasts.any(axis=0)
    contrasts = contrasts[:, used]
    for block in design.blocks:
        for j, column in enumerate(() if block.values is None else block.values.T):
            found[:, start + j] = ks_distance(column[used], contrasts)
        start += len(block.labels)
    return found


def _moments(block: Block, rows: Ints, shares: Floats) -> Floats:
    if block.codes is not None:
        totals = np.bincount(block.codes[rows], shares, len(block.labels))
        means = totals / totals.sum()
        return np.array([means, means * (1 - means)])
    assert block.values is not None
    # Measured from a row that counts, a constant has exactly no variance.
    origin = block.values[rows[0]]
    moved = block.values[rows] - origin
    means = shares @ moved
    return np.array([origin + means, shares @ (moved - means) ** 2])
