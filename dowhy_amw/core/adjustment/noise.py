"""How the size of an outcome's noise changes along the score."""

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.matching.matcher import opens_a_tie

_WINDOW = 41
# An outlier lies this many ranges of the other rows at its end away from their median.
_END_ROWS, _APART = 20, 2.0


def local_precision(score: Floats, residuals: Floats) -> Floats:
    """Return one over each row's local variance, relative to the mean one, and at most one.

    This keeps one outlier in a thin tail from bending a curve. The cap keeps a quiet stretch, such
    as one without events, from taking over the fit.
    """
    order = score.argsort()
    tie = opens_a_tie(score[order]).cumsum() - 1
    sizes = np.bincount(tie)
    ordered = residuals[order]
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
    local = np.bincount(tie, _moving_average(squares)) / sizes
    usual = squares.mean()
    precision = np.empty(len(score))
    precision[order] = (usual / np.maximum(local, usual))[tie]
    return precision


def outliers_at_ends(score: Floats, residuals: Floats) -> Ints:
    """Return the position of the row, at either end of the score, that is far from all others."""
    found = []
    if len(score) >= 2 * _END_ROWS:
        for signed in (score, -score):
            end = np.flatnonzero(signed <= np.partition(signed, _END_ROWS - 1)[_END_ROWS - 1])
            apart = np.abs(residuals[end] - np.median(residuals[end]))
            if apart.max() > _APART * np.ptp(np.delete(residuals[end], apart.argmax())):
                found.append(end[apart.argmax()])
    return np.unique(np.array(found, dtype=np.intp))


def _moving_average(values: Floats) -> Floats:
    """Average over a centred window, which is cut short at either end."""
    half = _WINDOW // 2
    size = len(values)
    totals = np.zeros(size + _WINDOW)
    values.cumsum(out=totals[half + 1 : half + 1 + size])
    totals[half + 1 + size :] = totals[half + size]
    averages = totals[_WINDOW:] - totals[:-_WINDOW]
    averages /= _WINDOW
    ends = np.union1d(np.arange(min(half, size)), np.arange(max(size - half, 0), size))
    averages[ends] *= _WINDOW / (np.minimum(ends + half + 1, size) - np.maximum(ends - half, 0))
    return averages
