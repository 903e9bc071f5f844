"""A fine surface in the two columns where the stacks found most that is not linear.

A stack is tuned to predict, so it smooths away detail that still confounds. In two columns there
are rows enough to balance that detail, at little cost in variance.
"""

from collections.abc import Sequence

import numpy as np

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.flexible.ensemble import PRODUCTS, TREES
from dowhy_amw.core.flexible.shapes import AFFORDABLE_FROM, MOST_CELLS
from dowhy_amw.core.flexible.stack import Stack
from dowhy_amw.core.flexible.surface import softened, spread_out
from dowhy_amw.core.regression.basis import singles

_MOST_BUMPS, _BUMPS_PER_ROOT_ROW = 150, 3
# A bump is as wide as the way to its third nearest, and its height's prior is three sds of noise.
_NEIGHBOUR, _HEIGHT = 3, 3.0
# The trees see only what the other parts left, which is what is sought here.
_SAY = {TREES: 1.0, PRODUCTS: 0.3}
_ROWS_TO_COMPARE = 100


def fine_grid(stacks: Sequence[Stack]) -> Floats:
    """Return bumps at the rows, scaled as `Shapes.columns` are; none if all stacks are linear."""
    x = stacks[-1].shapes.x
    size, some = x.shape[1], np.s_[:, :_ROWS_TO_COMPARE]
    count = min(_MOST_BUMPS, int(_BUMPS_PER_ROOT_ROW * np.sqrt(size)))
    # The two models may have different covariates.
    alike = [own for own in stacks if np.array_equal(own.shapes.x[some], x[some])]
    bent = np.sum([_bent(own, len(x)) for own in alike], axis=0)
    if all(own.is_linear for own in alike) or not bent.any() or count * size > MOST_CELLS:
        return singles((0, size))
    points = softened(x[np.argsort(-bent, kind="stable")[:2]])
    # The rows may be sorted, so the centres are drawn from all along them.
    order = np.random.default_rng(0).permutation(size)[: 4 * count]
    centres = np.unique(spread_out(points[:, order], count), axis=1)
    apart = np.sort(np.square(centres[:, :, None] - centres[:, None]).sum(axis=0), axis=1)
    widths = apart[:, min(_NEIGHBOUR, len(apart) - 1)].clip(min=1e-3)
    found = singles((len(widths), size))
    for bump, centre, width in zip(found, centres.T, widths, strict=True):
        bump += width / (width + np.square(points - centre[:, None]).sum(axis=0))
    found *= _HEIGHT * min(1.0, size / AFFORDABLE_FROM)
    return found


def _bent(stack: Stack, width: int) -> Floats:
    """Return each column's share of what the trees and the interactions found."""
    found = np.zeros(width)
    for part, say in _SAY.items():
        worth = np.zeros(width)
        for columns, strength in stack.parts[part].strengths.items():
            own = [j for j in columns if j < width]
            worth[own] += strength * (part == TREES or len(own) > 1)
        found += say * worth / (worth.sum() or 1.0)
    return found / (found.sum() or 1.0)
