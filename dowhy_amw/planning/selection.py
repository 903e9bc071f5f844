"""Narrowing the built-in models to what a lasso keeps: "Covariate selection" in docs/method.md."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.regression.lasso import lasso_support, originals
from dowhy_amw.core.sample import TREATED
from dowhy_amw.inputs.options.declared import Options
from dowhy_amw.inputs.question import Question


def select_covariates(question: Question, options: Options) -> Question:
    """Return the question with the covariates that matter to any of its outcomes."""
    first = question.studies[0]
    sample = question.sample
    if options.covariate_selection is None or first.selected is not None:
        return question
    design = first.whole_design()
    block_of_column = np.arange(len(design.blocks)).repeat([len(b.labels) for b in design.blocks])
    matrix = design.matrix[sample.rows]
    # A copy would raise the penalty, and the lasso would pick between the two at random.
    distinct, original = np.unique(originals(matrix, block_of_column), return_inverse=True)
    matrix = matrix[:, distinct]
    is_picked = np.zeros(len(distinct), dtype=bool)
    for rows, response, group in _lassos(question, options):
        if rows.any():
            is_picked |= lasso_support(matrix[rows], response[rows], sample.mass[rows], group[rows])

    picked_blocks = block_of_column[is_picked[original]]
    selected = [
        name
        for j, name in enumerate(design.covariates)
        if j in picked_blocks or name in first.always_kept
    ]
    score = outcome = first.score_design.only(selected)
    if first.outcome_design is not first.score_design:
        outcome = first.outcome_design.only(selected)
    selected += [name for name in options.exact or () if name not in selected]
    studies = [
        replace(study, score_design=score, outcome_design=outcome, selected=selected)
        for study in question.studies
    ]
    return replace(question, studies=studies)


def _lassos(question: Question, options: Options) -> Iterator[tuple[Bools, Floats, Ints]]:
    """Yield the rows, the response and the groups with an intercept of each lasso."""
    sample = question.sample
    is_compared = np.isin(sample.arm, sample.compared)
    is_double = options.covariate_selection == "double"
    for outcome in (study.outcome for study in question.studies):
        values = outcome.values[sample.rows]
        known = is_compared if outcome.known is None else is_compared & outcome.known[sample.rows]
        yield known, values, sample.arm
        # Pooling hides a covariate whose slopes in the two arms cancel.
        for arm in sample.compared:
            yield known & (sample.arm == arm), values, sample.arm
        if is_double and outcome.known is not None:
            yield is_compared, known.astype(np.float64), sample.arm
    if is_double:
        for level in [TREATED] if sample.num_levels == 2 else range(sample.num_levels):
            at_level = (sample.arm == level).astype(np.float64)
            yield np.ones_like(is_compared), at_level, np.zeros_like(sample.arm)
