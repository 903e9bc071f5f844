"""The propensity score of each row, and the built-in model's coefficients."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.models.scores import SEPARATED_LOGIT, as_probabilities
from dowhy_amw.core.regression.projection import Columns, Projection
from dowhy_amw.core.runner import one_blas_thread
from dowhy_amw.core.sample import TREATED
from dowhy_amw.estimation.fit import Fit
from dowhy_amw.inputs.encoding.design import Block, Design

_COLLINEAR = 1e-7


@one_blas_thread()
def propensity(fit: Fit) -> Floats:
    """Return each of the study's rows' score. A trimmed row has the one that it was trimmed by."""
    size = len(fit.study.index)
    logits = np.empty((fit.sample.num_levels - 1, size))
    weightless = np.setdiff1d(np.arange(size), fit.given.rows, assume_unique=True)
    if len(weightless):
        seed = fit.plan.runner.seed
        logits[:, weightless] = fit.score.model.logits(fit.given, weightless, seed)
    logits[:, fit.given.rows] = fit.matched.untrimmed_logits
    logits[:, fit.sample.rows] = fit.matched.scores.logits
    return as_probabilities(logits)[TREATED]


def score_coefficients(fit: Fit) -> pd.DataFrame:
    """Return the table that `AMWResult.score_coefficients` describes."""
    if fit.score.model.linear_form is None or fit.score.folds > 1:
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


def _at(block: Block, rows: Ints) -> Block:
    """Return a block in some rows, with only the labels that they have."""
    if block.codes is None:
        assert block.values is not None
        return replace(block, values=block.values[rows])
    used, codes = np.unique(block.codes[rows], return_inverse=True)
    return replace(block, labels=tuple(block.labels[j] for j in used), codes=codes)


def _coefficients(blocks: list[Block], logit: Floats) -> pd.DataFrame:
    """Regress the fitted logits on the columns, which gives their coefficients exactly."""
    dense, absorbed = Design(len(logit), tuple(blocks)).split()
    label = np.zeros(len(logit), dtype=np.intp) if absorbed is None else absorbed
    dense_blocks = [block for block in blocks if absorbed is None or block.codes is not absorbed]
    is_reference = [
        block.codes is not None and j == 0
        for block in dense_blocks
        for j in range(len(block.labels))
    ]
    centre, spread = dense.mean(axis=0), dense.std(axis=0)
    scaled = (dense - centre) / np.where(spread > 0, spread, 1.0)
    used = _independent(scaled, label, ~np.array(is_reference, dtype=bool))
    columns = Columns(scaled[:, used].T, (label,), (label.max() + 1,))
    fitted = Projection(columns, np.arange(len(logit)), np.ones(len(logit))).coefficients(logit)
    slopes = np.zeros(len(used))
    slopes[used] = fitted[: used.sum()] / spread[used]
    levels = fitted[used.sum() :]

    rows: list[tuple[str, float, str]] = []
    intercept_note = ""
    start = 0
    for block in blocks:
        if block in dense_blocks:
            part = slice(start, start + len(block.labels))
            values = slopes[part]
            notes = np.where(used[part], "", "redundant").tolist()
            start = part.stop
        else:
            values = levels - levels[0]
            notes = [""] * len(levels)
        if block.codes is None:
            rows += zip(block.labels, values, notes, strict=True)
            continue
        is_shared = np.bincount(block.codes, np.abs(logit) < SEPARATED_LOGIT) > 0
        notes = np.where(is_shared, notes, "in one arm only").tolist()
        if not is_shared[0]:
            notes = [note or "against a label in one arm only" for note in notes]
            intercept_note = "at a label in one arm only"
        rows += zip(block.labels[1:], values[1:], notes[1:], strict=True)
    intercept = ("intercept", levels[0] - slopes @ centre, intercept_note)
    return pd.DataFrame([intercept, *rows], columns=["term", "estimate", "note"]).set_index("term")


def _independent(columns: Floats, label: Ints, allowed: Bools) -> Bools:
    """Mark the allowed columns that neither a factor nor the columns before them determine."""
    used = allowed.copy()
    sizes = np.bincount(label)
    basis = np.empty((0, len(label)))
    for j in np.flatnonzero(allowed):
        left = columns[:, j] - (np.bincount(label, columns[:, j]) / sizes)[label]
        for _ in range(2):
            left = left - (basis @ left) @ basis
        used[j] = left.std() > _COLLINEAR
        if used[j]:
            basis = np.vstack([basis, left / np.linalg.norm(left)])
    return used
