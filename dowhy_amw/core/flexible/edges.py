"""Finding a weighted sum of columns at whose cutoff the response jumps, as at a risk score's.

Steps in single columns can follow such an edge only as a staircase, and a smooth surface blurs it.
What both models miss there confounds. Given the sum as a column, they fit it with one step.
"""

from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.flexible.ridge import equations, solved

_SCANNED_ROWS, _STARTS = 4000, 4
_BINS, _BIN_WIDTH, _BINS_A_SIDE = 16, 0.25, 3
# A step is blurred over these many sds in turn, so that it can slide to where the edge is.
_BLURS = np.geomspace(0.4, 0.02, 14).tolist()
_FINAL_BLURS = _BLURS[-6:]
# A step is fitted, and its jump is measured, on the rows within these many sds of it.
_FITTED_WITHIN, _MEASURED_WITHIN = 0.5, 0.3
# In pure noise the search finds a squared t statistic of up to about 4 for each weight.
_THRESHOLD, _COST_OF_A_WEIGHT = 12.0, 4.0
# A weight under this share of the largest may be noise.
_SMALL = 0.2
# Sums that correlate more than these are the same edge, and the same start.
_SAME_EDGE, _SAME_START = 0.98, 0.8


class Residuals(NamedTuple):
    """What a stack leaves of some held rows, in random order.

    Attributes
    ----------
    columns : ndarray of shape (k,)
    x : ndarray of shape (k, m)
        Those columns, standardised.
    curved : ndarray of shape (m,)
        The weighted residuals of the linear part, in which the edges are sought.
    missed : ndarray of shape (m,)
        Those of the whole stack, in which they must still show.
    weight : ndarray of shape (m,)
    """

    columns: Ints
    x: Floats
    curved: Floats
    missed: Floats
    weight: Floats


class _Edge(NamedTuple):
    weights: Floats
    cut: float


def missed_edges(left: Residuals, width: int) -> Floats:
    """Return the weights of the sums along which the residuals jump, shape (sums, width)."""
    varies = (left.x != left.x[:, :1]).any(axis=1)
    left = left._replace(columns=left.columns[varies], x=left.x[varies])
    edges = [_simplest(_sharpened(start, left, _BLURS), left) for start in _starts(left)]
    found, known = [], _unit(left.x)
    for edge in sorted(edges, key=lambda edge: -_evidence(edge, left)):
        along = _unit(edge.weights @ left.x)
        if _evidence(edge, left) > _THRESHOLD and np.abs(known @ along).max() < _SAME_EDGE:
            found.append(np.bincount(left.columns, edge.weights, width))
            known = np.vstack([known, along])
    return np.asarray(np.reshape(found, (-1, width)), dtype=np.float32)


def _starts(left: Residuals) -> list[_Edge]:
    """Return the most promising steps along sums and differences of two or three columns."""
    x, pull, weight = (own[..., :_SCANNED_ROWS] for own in (left.x, left.curved, left.weight))
    if len(x) < 2:
        return []
    # What each column does alone would otherwise draw every start.
    for own in _bins(x):
        pull = pull - weight * (np.bincount(own, pull) / (np.bincount(own, weight) + 1e-9))[own]
    signs = _signs(len(x))
    along = signs @ x
    spread = along.std(axis=1, keepdims=True) + 1e-3
    bins = _bins(along / spread)
    (low, high), (below, above) = _beside_cuts(bins, pull), _beside_cuts(bins, weight)
    gains = (low * above - high * below) ** 2 / (below * above * (below + above) + 1e-6)
    found: list[_Edge] = []
    unit = signs / np.linalg.norm(signs, axis=1, keepdims=True)
    while len(found) < _STARTS and gains.max() > 0:
        best, cut = np.unravel_index(gains.argmax(), gains.shape)
        found.append(_Edge(signs[best] / spread[best], float(cut + 1 - _BINS / 2) * _BIN_WIDTH))
        gains[np.abs(unit @ unit[best]) > _SAME_START] = 0.0
    return found


@cache
def _signs(width: int) -> Floats:
    """Return every way to add or subtract two or three columns, shape (ways, width)."""
    found = [
        np.bincount(columns, (1, *signs), width)
        for size in (2, 3)
        for columns in combinations(range(width), size)
        for signs in product((1, -1), repeat=size - 1)
    ]
    return np.array(found, dtype=np.float32)


def _bins(values: Floats) -> Ints:
    return (values / _BIN_WIDTH + _BINS / 2).clip(0, _BINS - 1).astype(np.intp)


def _beside_cuts(bins: Ints, values: Floats) -> tuple[Floats, Floats]:
    """Return the totals of a few bins below each cut, and above it, shape (sums, cuts)."""
    side, totals = _BINS_A_SIDE, [np.bincount(own, values, _BINS) for own in bins]
    running = np.pad(totals, ((0, 0), (side, side - 1))).cumsum(axis=1)
    at_cut = running[:, side:-side]
    return at_cut - running[:, : -2 * side], running[:, 2 * side :] - at_cut


def _sharpened(
    edge: _Edge, left: Residuals, blurs: list[float], free: Ints | slice = np.s_[:]
) -> _Edge:
    """Turn and shift a step by Gauss-Newton, in some of the columns and beside a line in each."""
    lines = np.vstack([left.x[free], -np.ones_like(left.x[:1])])
    own, size = np.append(edge.weights[free], edge.cut).astype(np.float32), 1 + len(lines)
    beyond = own @ lines
    for blur in blurs:
        near = np.flatnonzero(np.abs(beyond) < max(_FITTED_WITHIN, 3 * blur))
        step, local = np.tanh(beyond[near] / blur), lines.take(near, axis=1)
        columns = np.vstack([step, local, local * ((1 - step**2) / blur)])
        products, moments = equations(columns, left.curved[near], left.weight[near])
        height = solved(products[:size, :size], moments[:size], 1.0)[0]
        # A move along its own weights would change the blur, and not the edge.
        barred = np.concatenate([np.zeros(size), own[:-1], [0.0]])
        barred /= np.linalg.norm(barred)
        move = solved(products + products.trace() * np.outer(barred, barred), moments, 1.0)[size:]
        # The step is linear in its weights only within about half its blur.
        length = max(abs(height), 2 * float(np.linalg.norm(move)) / blur, 1e-12)
        own += (move * np.sign(height) / length).astype(np.float32)
        beyond = own @ lines
        spread = beyond.std() + 1e-6
        own, beyond = own / spread, beyond / spread
    weights = np.zeros_like(edge.weights)
    weights[free] = own[:-1]
    return _Edge(weights, float(own[-1]))


def _simplest(edge: _Edge, left: Residuals) -> _Edge:
    """Return an edge without its small weights, unless they earn their place."""
    large = np.flatnonzero(np.abs(edge.weights) >= _SMALL * np.abs(edge.weights).max())
    if len(large) == len(edge.weights) or _jump(edge, left) < _THRESHOLD:
        return edge
    simpler = _sharpened(edge, left, _FINAL_BLURS, large)
    return max(simpler, edge, key=lambda own: _evidence(own, left))


def _evidence(edge: _Edge, left: Residuals) -> float:
    return _jump(edge, left) - _COST_OF_A_WEIGHT * np.count_nonzero(edge.weights)


def _jump(edge: _Edge, left: Residuals) -> float:
    """Return the squared t statistic of the jump that the stack's residuals make at an edge."""
    beyond = edge.weights @ left.x - edge.cut
    parts = np.sign(beyond) * (1 - np.abs(beyond) / _MEASURED_WITHIN).clip(min=0) * left.missed
    return float(parts.sum() ** 2 / (parts @ parts or 1.0))


def _unit(values: Floats) -> Floats:
    centred = values - values.mean(axis=-1, keepdims=True)
    return np.asarray(centred / (np.linalg.norm(centred, axis=-1, keepdims=True) + 1e-12))
