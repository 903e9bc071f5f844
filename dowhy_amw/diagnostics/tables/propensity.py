"""The propensity score of each row, and the built-in model's coefficients."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.models.predictors import BuiltIn, as_probabilities
from dowhy_amw.core.models.scores import SEPARATED_LOGIT
from dowhy_amw.core.regression.projection import Columns, Projection
from dowhy_amw.core.runner import one_blas_thread
from dowhy_amw.core.sample import TREATED
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.encoding.design import Block, Design

_COLLINEAR = 1e-7


@one_blas_thread()
def propensity(fit: Fit) -> Floats:
    """Return each of the study's rows' score. A trimmed row has the one that it was trimmed by."""
    matched, size = fit.matched, len(fit.study.index)
    logits = np.empty((len(matched.scores.logits), size))
    if len(weightless := np.setdiff1d(np.arange(size), fit.given.rows, assume_unique=True)):
        logits[:, weightless] = fit.score.model.logits(
            fit.given, weightless, fit.options.random_state
        )
    if matched.trimming is not None:
        logits[:, fit.given.rows] = matched.trimming.logits
    logits[:, fit.sample.rows] = matched.scores.logits
    return np.asarray(as_probabilities(logits)[TREATED])


def score_coefficients(fit: Fit) -> pd.DataFrame:
    """Return the table that `AMWResult.score_coefficients` describes."""
    if not isinstance(fit.score.model, BuiltIn) or fit.score.folds > 1:
        option = next(
            name
            for name in ("propensity_score", "propensity_model", "cross_fit")
            if getattr(fit.options, name) is not None
        )
        raise ValueError(
            f"Only one fit of the built-in score has coefficients. Leave out {option}."
        )
    rows, treatment = fit.sample.rows, fit.study.treatment
    blocks = [_at(block, rows) for block in fit.study.score_design.blocks]
    tables = [_coefficients(blocks, logit) for logit in fit.matched.scores.logits]
    if len(tables) == 1:
        return tables[0]
    levels = [fit.arm_values[TREATED], *treatment.other_levels(fit.arm_values)]
    return pd.concat(tables, keys=levels, names=[treatment.name])


def _at(block: Block, rows: np.ndarray) -> Block:
    """Return a block in some rows, with only the labels that they have."""
    if block.codes is None:
        assert block.values is not None
        return replace(block, values=block.values[rows])
    used, codes = np.unique(block.codes[rows], return_inverse=True)
    return replace(block, labels=tuple(block.labels[j] for j in used), codes=codes)


def _coefficients(blocks: list[Block], logit: Floats) -> pd.DataFrame:
    """Regress the fitted logits on the columns, which gives their coefficients exactly."""
    size = len(logit)
    dense, absorbed = Design(size, tuple(blocks)).split()
    label = np.zeros(size, dtype=np.intp) if absorbed is None else absorbed
    others = [block for block in blocks if absorbed is None or block.codes is not absorbed]
    is_reference = np.array(
        [b.codes is not None and not j for b in others for j in range(len(b.labels))], bool
    )
    centre, spread = dense.mean(axis=0), dense.std(axis=0)
    scaled = (dense - centre) / np.where(spread > 0, spread, 1.0)
    used = _independent(scaled, label, ~is_reference)

    columns = Columns(scaled[:, used].T, (label,), (label.max() + 1,))
    found = Projection(columns, np.arange(size), np.ones(size)).coefficients(logit)
    slopes, levels = np.zeros(len(used)), found[used.sum() :]
    slopes[used] = found[: used.sum()] / spread[used]
    table, start = [("intercept", levels[0] - slopes @ centre, "")], 0
    for block in blocks:
        own, stop = slice(start, start + len(block.labels)), start + len(block.labels)
        if absorbed is not None and block.codes is absorbed:
            values, notes = levels - levels[0], [""] * len(levels)
        else:
            values, notes, start = slopes[own], ["" if u else "redundant" for u in used[own]], stop
        if block.codes is not None:
            usual = np.bincount(block.codes, np.abs(logit) < SEPARATED_LOGIT)
            notes = [
                note if count else "in one arm only"
                for note, count in zip(notes, usual, strict=True)
            ]
            if not usual[0]:
                notes = [note or "against a label in one arm only" for note in notes]
                table[0] = *table[0][:2], "at a label in one arm only"
        table += list(zip(block.labels, values, notes, strict=True))[block.codes is not None :]
    return pd.DataFrame(table, columns=["term", "estimate", "note"]).set_index("term")


def _independent(columns: Floats, label: np.ndarray, allowed: Bools) -> Bools:
    """Mark the allowed columns that neither a factor nor the columns before them determine."""
    used, sizes, basis = allowed.copy(), np.bincount(label), np.empty((0, len(label)))
    for j in np.flatnonzero(allowed):
        left = columns[:, j] - (np.bincount(label, columns[:, j]) / sizes)[label]
        for _ in range(2):
            left = left - (basis @ left) @ basis
        used[j] = left.std() > _COLLINEAR
        if used[j]:
            basis = np.vstack([basis, left / np.linalg.norm(left)])
    return used
