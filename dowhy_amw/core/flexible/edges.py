"""Finding a weighted sum of columns at whose cutoff the response jumps, as at a risk score's.

Steps in single columns can follow such an edge only as a staircase, and a smooth surface blurs it.
What both models miss there confounds. Given the sum as a column, they fit it with one step.
"""

import itertools
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.flexible.folds import Strengths, added_up
from dowhy_amw.core.flexible.ridge import ridge_solution, weighted_equations
from dowhy_amw.core.flexible.settings import StackSettings

# The scan for starts puts each sum in bins of this many sds, and compares a few on either side.
_BINS = 16
_BIN_WIDTH = 0.25
_BINS_A_SIDE = 3
# An edge that has lost its small weights is refined by the last of the blurs.
_FINAL_BLURS = 6


@dataclass(frozen=True, eq=False)
class Sums:
    """Weighted sums, of shape (sums, p), which a stack takes as columns after the covariates."""

    weights: Floats

    def __len__(self) -> int:
        return len(self.weights)

    def appended(self, x: Floats) -> Floats:
        """Return covariates of shape (p, m), with their sums below them."""
        return np.vstack([x, self.weights @ x]) if len(self) else x

    def credited(self, strengths: Strengths) -> Strengths:
        """Return the strengths numbered as without the sums, each replaced by its covariates."""
        return added_up(
            (tuple(sorted({source for j in columns for source in self._sources(j)})), strength)
            for columns, strength in strengths.items()
        )

    def _sources(self, column: int) -> list[int]:
        position = column - self.weights.shape[1]
        if 0 <= position < len(self):
            return [int(j) for j in np.flatnonzero(self.weights[position])]
        return [column if position < 0 else column - len(self)]


class Residuals(NamedTuple):
    """What a stack leaves of some held rows, in random order.

    Attributes
    ----------
    columns : ndarray of shape (k,)
    x : ndarray of shape (k, m)
        Those columns, standardised.
    of_line : ndarray of shape (m,)
        The weighted residuals of the linear part, in which the edges are sought.
    of_stack : ndarray of shape (m,)
        Those of the whole stack, in which they must still show.
    weight : ndarray of shape (m,)
    """

    columns: Ints
    x: Floats
    of_line: Floats
    of_stack: Floats
    weight: Floats


class _Edge(NamedTuple):
    weights: Floats
    cut: float


def missed_edges(left: Residuals, width: int, settings: StackSettings) -> Floats:
    """Return the weights of the sums along which the residuals jump, shape (sums, width)."""
    varies = (left.x != left.x[:, :1]).any(axis=1)
    left = left._replace(columns=left.columns[varies], x=left.x[varies])
    search = _EdgeSearch(left, settings)
    edges = [search.refined(start) for start in search.starts()]
    sums = []
    known = _unit_length(left.x)
    for edge in sorted(edges, key=lambda edge: -search.evidence(edge)):
        along = _unit_length(edge.weights @ left.x)
        is_new = np.abs(known @ along).max() < settings.same_edge
        if is_new and search.evidence(edge) > settings.edge_threshold:
            sums.append(np.bincount(left.columns, edge.weights, width))
            known = np.vstack([known, along])
    return np.asarray(np.reshape(sums, (-1, width)), dtype=np.float32)


@dataclass(frozen=True, eq=False)
class _EdgeSearch:
    left: Residuals
    settings: StackSettings

    def starts(self) -> list[_Edge]:
        """Return the most promising steps along sums and differences of two or three columns."""
        scanned = slice(self.settings.scanned_rows)
        x = self.left.x[:, scanned]
        if len(x) < 2:
            return []
        residuals, weight = self.left.of_line[scanned], self.left.weight[scanned]
        # What each column does alone would otherwise draw every start.
        for bins in _bins(x):
            means = np.bincount(bins, residuals) / (np.bincount(bins, weight) + 1e-9)
            residuals = residuals - weight * means[bins]

        signs = _signs(len(x))
        sums = signs @ x
        spread = sums.std(axis=1, keepdims=True) + 1e-3
        bins = _bins(sums / spread)
        total_below, total_above = _beside_cuts(bins, residuals)
        below, above = _beside_cuts(bins, weight)
        contrast = total_below * above - total_above * below
        gains = contrast**2 / (below * above * (below + above) + 1e-6)

        starts: list[_Edge] = []
        directions = signs / np.linalg.norm(signs, axis=1, keepdims=True)
        while len(starts) < self.settings.edge_starts and gains.max() > 0:
            best, cut = np.unravel_index(gains.argmax(), gains.shape)
            starts.append(
                _Edge(signs[best] / spread[best], float(cut + 1 - _BINS / 2) * _BIN_WIDTH)
            )
            gains[np.abs(directions @ directions[best]) > self.settings.same_start] = 0.0
        return starts

    def refined(self, start: _Edge) -> _Edge:
        """Return the edge near a start, without its small weights unless they earn their place."""
        blurs = np.geomspace(*self.settings.blurs).tolist()
        edge = self._sharpened(start, blurs, np.s_[:])
        sizes = np.abs(edge.weights)
        large = np.flatnonzero(sizes >= self.settings.small_weight * sizes.max())
        if len(large) == len(sizes) or self._jump(edge) < self.settings.edge_threshold:
            return edge
        return max(self._sharpened(edge, blurs[-_FINAL_BLURS:], large), edge, key=self.evidence)

    def evidence(self, edge: _Edge) -> float:
        """Return its jump's squared t statistic, less the cost of its weights."""
        return self._jump(edge) - self.settings.cost_of_a_weight * np.count_nonzero(edge.weights)

    def _jump(self, edge: _Edge) -> float:
        beyond = edge.weights @ self.left.x - edge.cut
        nearness = (1 - np.abs(beyond) / self.settings.measured_within).clip(min=0)
        parts = np.sign(beyond) * nearness * self.left.of_stack
        return float(parts.sum() ** 2 / (parts @ parts or 1.0))

    def _sharpened(self, edge: _Edge, blurs: list[float], free: Ints | slice) -> _Edge:
        """Turn and shift a step by Gauss-Newton, in the free columns and beside a line in each."""
        left = self.left
        lines = np.vstack([left.x[free], -np.ones_like(left.x[:1])])
        # The step's height and the lines' slopes come first, and then the move.
        num_linear = 1 + len(lines)
        plane = np.append(edge.weights[free], edge.cut).astype(np.float32)
        beyond = plane @ lines
        for blur in blurs:
            near = np.flatnonzero(np.abs(beyond) < max(self.settings.fitted_within, 3 * blur))
            step = np.tanh(beyond[near] / blur)
            local = lines.take(near, axis=1)
            columns = np.vstack([step, local, local * ((1 - step**2) / blur)])
            gram, moments = weighted_equations(columns, left.of_line[near], left.weight[near])
            height = ridge_solution(gram[:num_linear, :num_linear], moments[:num_linear], 1.0)[0]

            # A move along its own weights would change the blur, and not the edge.
            barred = np.concatenate([np.zeros(num_linear), plane[:-1], [0.0]])
            barred /= np.linalg.norm(barred)
            stiffened = gram + gram.trace() * np.outer(barred, barred)
            move = ridge_solution(stiffened, moments, 1.0)[num_linear:]
            # The step is linear in its weights only within about half its blur.
            length = max(abs(height), 2 * float(np.linalg.norm(move)) / blur, 1e-12)
            plane += (move * np.sign(height) / length).astype(np.float32)

            beyond = plane @ lines
            spread = beyond.std() + 1e-6
            plane = plane / spread
            beyond = beyond / spread
        weights = np.zeros_like(edge.weights)
        weights[free] = plane[:-1]
        return _Edge(weights, float(plane[-1]))


@cache
def _signs(width: int) -> Floats:
    """Return every way to add or subtract two or three columns, shape (ways, width)."""
    ways = [
        np.bincount(columns, (1, *signs), width)
        for size in (2, 3)
        for columns in combinations(range(width), size)
        for signs in itertools.product((1, -1), repeat=size - 1)
    ]
    return np.array(ways, dtype=np.float32)


def _bins(values: Floats) -> Ints:
    return (values / _BIN_WIDTH + _BINS / 2).clip(0, _BINS - 1).astype(np.intp)


def _beside_cuts(bins: Ints, values: Floats) -> tuple[Floats, Floats]:
    """Return the totals of a few bins below each cut, and above it, shape (sums, cuts)."""
    side = _BINS_A_SIDE
    totals = [np.bincount(of_sum, values, _BINS) for of_sum in bins]
    running = np.pad(totals, ((0, 0), (side, side - 1))).cumsum(axis=1)
    at_cut = running[:, side:-side]
    return at_cut - running[:, : -2 * side], running[:, 2 * side :] - at_cut


def _unit_length(values: Floats) -> Floats:
    centred = values - values.mean(axis=-1, keepdims=True)
    return centred / (np.linalg.norm(centred, axis=-1, keepdims=True) + 1e-12)
