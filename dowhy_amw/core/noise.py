"""How the size of an outcome's noise changes along the score."""

import numpy as np

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.matching import opens_a_tie

_WINDOW = 41


def local_precision(score: Floats, residuals: Floats) -> Floats:
    """Return one over each row's local variance, relative to the mean one, and at most one.

    This keeps one outlier in a thin tail from bending a curve. The cap keeps a quiet stretch, such
    as one without events, from taking over the fit.
    """
    order = score.argsort()
    tie = opens_a_tie(score[order]).cumsum() - 1
    sizes, ordered = np.bincount(tie), residuals[order]
    means = np.bincount(tie, ordered) / sizes
    # Differences between neighbours hold noise and no trend. Tied rows count as one neighbour,
    # so that their order cannot matter.
    steps = np.diff(means) ** 2 / (1 / sizes[:-1] + 1 / sizes[1:])
    squares = np.bincount(tie, (ordered - means[tie]) ** 2)
    if len(steps):
        squares += (np.append(steps[0], steps) + np.append(steps, steps[-1])) / 2
    squares = (squares / sizes)[tie]
    if not squares.any():
        return np.ones(len(score))
    half = _WINDOW // 2
    totals, position = np.append(0.0, squares.cumsum()), np.arange(len(score))
    low, high = np.maximum(position - half, 0), np.minimum(position + half + 1, len(score))
    local = (np.bincount(tie, (totals[high] - totals[low]) / (high - low)) / sizes)[tie]
    usual = squares.mean()
    precision = np.empty(len(score))
    precision[order] = usual / np.maximum(local, usual)
    return precision
