"""Narrowing the built-in models to the covariates that a lasso keeps."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats, Ints
from dowhy_amw.core.regression.lasso import lasso_support, originals
from dowhy_amw.core.sample import ARMS, TREATED, Sample
from dowhy_amw.inputs.options.declared import Options
from dowhy_amw.inputs.study import Study


def select_covariates(studies: Sequence[Study], sample: Sample, options: Options) -> list[Study]:
    """Return the studies with the covariates that matter to any of their outcomes."""
    first = studies[0]
    if options.covariate_selection is None or first.selected is not None:
        return list(studies)
    design = first.whole_design()
    matrix, widths = design.matrix[sample.rows], [len(block.labels) for block in design.blocks]
    # A copy would raise the penalty, and the lasso would pick between the two at random.
    used, original = np.unique(
        originals(matrix, np.arange(len(widths)).repeat(widths)), return_inverse=True
    )
    matrix, picked = matrix[:, used], np.zeros(len(used), dtype=bool)
    for rows, response, group in _regressions(studies, sample, options):
        if rows.any():
            picked |= lasso_support(matrix[rows], response[rows], sample.mass[rows], group[rows])

    selected, start, picked = [], 0, picked[original]
    for block in design.blocks:
        if block.source in first.always_kept or picked[start : start + len(block.labels)].any():
            selected.append(block.source)
        start += len(block.labels)
    score = outcome = first.score_design.only(selected)
    if first.outcome_design is not first.score_design:
        outcome = first.outcome_design.only(selected)
    selected += [name for name in options.exact or () if name not in selected]
    return [
        replace(s, score_design=score, outcome_design=outcome, selected=selected) for s in studies
    ]


def _regressions(
    studies: Sequence[Study], sample: Sample, options: Options
) -> Iterator[tuple[Bools, Floats, Ints]]:
    """Yield the rows, the response and the groups of each lasso."""
    compared, is_double = sample.arm <= TREATED, options.covariate_selection == "double"
    for outcome in (study.outcome for study in studies):
        values = outcome.values[sample.rows]
        known = compared if outcome.known is None else compared & outcome.known[sample.rows]
        yield known, values, sample.arm
        # Pooling hides a covariate whose slopes in the two arms cancel.
        yield from ((known & (sample.arm == arm), values, sample.arm) for arm in ARMS)
        if is_double and outcome.known is not None:
            yield compared, known.astype(np.float64), sample.arm
    if is_double:
        for level in [TREATED] if sample.num_levels == 2 else range(sample.num_levels):
            yield (
                np.ones_like(compared),
                (sample.arm == level).astype(np.float64),
                np.zeros_like(sample.arm),
            )
