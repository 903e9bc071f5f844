"""The normal equations of factors alone, solved without forming their indicators."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from dowhy_amw.core.arrays import Floats, Ints

# A direction with this share of the largest information, or less, is not determined.
LEAST_INFORMATION = 1e-10


class OneFactor:
    """A weighted fit of a level for each label. A label without rows gets zero.

    Attributes
    ----------
    rank : int
    """

    def __init__(self, label: Ints, size: int, weights: Floats) -> None:
        self._label = label
        self._sizes = np.bincount(label, weights, size)
        is_present = self._sizes > LEAST_INFORMATION * weights.max(initial=0.0)
        self._per_size = 1 / np.where(is_present, self._sizes, np.inf)
        self.rank = int(is_present.sum())

    def solve(self, totals: Floats) -> Floats:
        """Return the levels that give totals of shape (..., labels)."""
        return totals * self._per_size

    def leverage(self) -> Floats:
        """Return each row's leverage per unit of its weight."""
        return self._per_size[self._label]

    def open_directions(self) -> Floats:
        """Return levels that predict zero in every row, but for the first factor's absent ones."""
        return np.empty((0, len(self._sizes)))


class SeveralFactors(OneFactor):
    """The same for several. The first is absorbed, and the others' levels each average zero.

    Parameters
    ----------
    labels : sequence of ndarray of shape (m,)
        Numbered on from one factor to the next.
    sizes : sequence of int
        Each factor's number of labels, the largest first.
    weights : ndarray of shape (m,)
    """

    def __init__(self, labels: Sequence[Ints], sizes: Sequence[int], weights: Floats) -> None:
        super().__init__(labels[0], sizes[0], weights)
        self._others = [further - sizes[0] for further in labels[1:]]
        width = sum(sizes[1:])

        def crossed(label: Ints, size: int) -> Floats:
            cells = (
                np.bincount(label * width + further, weights, size * width)
                for further in self._others
            )
            return np.asarray(sum(cells, next(cells)), dtype=np.float64).reshape(size, width)

        self._crossed = crossed(labels[0], sizes[0])
        gram: Floats
        if len(self._others) == 1:
            gram = np.diag(np.bincount(self._others[0], weights, width).astype(np.float64))
        else:
            gram = np.sum([crossed(further, width) for further in self._others], axis=0)
        totals = gram.diagonal().copy()
        is_present = totals > LEAST_INFORMATION * weights.max()
        self._scale = 1 / np.sqrt(np.where(is_present, totals, np.inf))
        scaled = self._crossed * np.sqrt(self._per_size)[:, None]
        gram -= scaled.T @ scaled
        gram *= self._scale
        gram *= self._scale[:, None]
        # Pivoting leaves the labels that the others determine for last, and they get zero.
        triangle, order, rank, _ = lapack.dpstrf(gram.T, LEAST_INFORMATION, overwrite_a=True)
        rank *= bool(rank and triangle[0, 0] ** 2 > LEAST_INFORMATION)
        self._free = order[:rank] - 1
        self._fixed = order[rank:] - 1
        self._triangle = np.asfortranarray(triangle[:rank, :rank])
        self._beside = triangle[:rank, rank:]
        self.rank += rank

        # A constant can move from any further factor to the first.
        factor = np.arange(1, len(sizes))[:, None] == np.arange(len(sizes)).repeat(sizes)
        self._moves = factor * np.append(np.zeros(sizes[0]), is_present)
        self._moves[:, : sizes[0]] = -1.0 * (self._per_size > 0)
        self._shares = factor * np.append(self._sizes, totals) / weights.sum()

    def solve(self, totals: Floats) -> Floats:
        totals = totals - totals @ self._moves.T @ self._shares
        first, others = np.split(totals, [len(self._sizes)], axis=-1)
        levels = self._of_others(others - super().solve(first) @ self._crossed)
        solution = np.concatenate(
            [super().solve(first - levels @ self._crossed.T), levels], axis=-1
        )
        return solution - solution @ self._shares.T @ self._moves

    def leverage(self) -> Floats:
        return self._leverage

    def open_directions(self) -> Floats:
        levels = np.zeros((len(self._fixed), len(self._scale)))
        levels[np.arange(len(levels)), self._fixed] = 1.0
        if len(self._free):
            through = lapack.dtrtrs(self._triangle, self._beside)[0].T * self._scale[self._free]
            scale = self._scale[self._fixed]
            levels[:, self._free] = -through / np.where(scale > 0, scale, np.inf)[:, None]
        return np.hstack([-super().solve(levels @ self._crossed.T), levels])

    @cached_property
    def _leverage(self) -> Floats:
        inverse = np.zeros((len(self._scale),) * 2)
        if len(self._free):
            upper = np.triu(lapack.dpotri(self._triangle)[0])
            inverse[np.ix_(self._free, self._free)] = upper + np.triu(upper, 1).T
        inverse *= np.outer(self._scale, self._scale)
        means = self._crossed * self._per_size[:, None]
        mixed = means @ inverse
        leverage = super().leverage() + (mixed * means).sum(axis=1)[self._label]
        for further in self._others:
            leverage += (
                sum(inverse[further, other] for other in self._others)
                - 2 * mixed[self._label, further]
            )
        return leverage

    def _of_others(self, totals: Floats) -> Floats:
        levels = np.zeros(totals.shape)
        if len(self._free) and totals.size:
            known = (totals * self._scale)[..., self._free]
            levels[..., self._free] = lapack.dpotrs(self._triangle, known.T)[0].T
        return levels * self._scale
