"""The part of the stack that fits a smooth surface: kernel ridge regression in a learnt metric.

The metric is the mean outer product of the surface's gradients, as in the recursive feature
machines of Radhakrishnan, Beaglehole, Pandit and Belkin. It stretches the directions in which the
response changes and flattens the rest.
"""

from dataclasses import dataclass

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.flexible.folds import Fold, Rows, Strengths
from dowhy_amw.core.flexible.losses import Loss
from dowhy_amw.core.flexible.ridge import RidgePath, equations, solved

_MOST_COLUMNS = 10
_METRIC_ROWS, _METRIC_CENTRES, _METRIC_ROUNDS, _METRIC_PENALTY = 3000, 80, 4, 0.003
# A little under the square root, so that a weak direction survives to the next round.
_STRETCH = 0.4
_CENTRES, _MOST_ROWS = 150, 100_000
# The rows' mean squared distance from their centre, in length scales.
_SPREAD = 0.8
_PENALTIES = np.geomspace(1e2, 1e-5, 15)


@dataclass(frozen=True, eq=False)
class KernelBasis:
    """Some columns, the matrix that takes them into the metric, and centres in that metric."""

    columns: Ints
    root: Floats
    centres: Floats

    def at(self, x: Floats) -> Floats:
        """Return each kernel's value at some rows, shape (centres, m)."""
        return _kernel(self.centres, self.root @ softened(x[self.columns]))

    def within(self, width: int, count: int) -> "KernelBasis":
        """Return some of the kernels, along the first ``width`` columns with the others at zero."""
        kept = self.columns < width
        return KernelBasis(self.columns[kept], self.root[:, kept], self.centres[:, :count])


class Surface(RidgePath):
    """A sum of kernels around some training rows, in the columns that have proved useful."""

    def __init__(self, fold: Fold, useful: Strengths, last: int | None) -> None:
        chosen = fold.most_useful(useful, _MOST_COLUMNS)
        rows = fold.train.first(_METRIC_ROWS)
        z = softened(rows.x[chosen])
        root = _learnt_root(z, rows, fold.loss)
        self.kernels = KernelBasis(chosen, root, spread_out(root @ z, _CENTRES))
        self._fit(fold, _PENALTIES, usual=1.0, most_rows=_MOST_ROWS)

    def strengths(self, step: int) -> Strengths:
        """See `Path`."""
        stretch = np.square(self.kernels.root).sum(axis=0) * bool(step)
        return {(int(j),): float(own) for j, own in zip(self.kernels.columns, stretch, strict=True)}

    def _basis(self, x: Floats) -> Floats:
        return np.vstack([self.kernels.at(x), x[self.kernels.columns], np.ones_like(x[:1])])


def softened(x: Floats) -> Floats:
    """Pull in long tails, which would leave their rows without neighbours."""
    return np.asarray(3 * np.arcsinh(x / 3))


def _kernel(centres: Floats, points: Floats) -> Floats:
    """Return the Cauchy kernel, shape (centres, points). It mixes Gaussians of every width."""
    found: Floats = (-2 * centres.T) @ points
    found += 1 + np.square(centres).sum(axis=0)[:, None]
    found += np.square(points).sum(axis=0)
    return np.reciprocal(found, out=found)


def spread_out(points: Floats, count: int) -> Floats:
    """Return some points, with more of those in thin regions than chance would give."""
    pool = points[:, : 4 * count]
    crowding = (_kernel(3 * pool[:, : 2 * count], 3 * pool) ** 2).sum(axis=0)
    turn = np.arange(1, pool.shape[1] + 1)
    return pool[:, np.argsort(turn * crowding, kind="stable")[:count]]


def _learnt_root(z: Floats, rows: Rows, loss: Loss) -> Floats:
    """Return the matrix that takes columns into the metric."""
    pull, weight = loss.newton(rows.response, rows.weight, rows.start)
    root = _normalised(np.eye(len(z)), z)
    for _ in range(_METRIC_ROUNDS):
        points = root @ z
        centres = points[:, :_METRIC_CENTRES]
        kernels = _kernel(centres, points)
        heights = solved(*equations(kernels, pull, weight), _METRIC_PENALTY).astype(np.float32)
        kernels *= kernels
        gradients = root.T @ ((centres * heights) @ kernels - points * (heights @ kernels))
        strength, directions = np.linalg.eigh((gradients * weight) @ gradients.T)
        if strength[-1] <= 0:
            break
        root = _normalised((directions * (strength.clip(min=0) / strength[-1]) ** _STRETCH).T, z)
    return root


def _normalised(root: Floats, z: Floats) -> Floats:
    spread = (root @ z).var(axis=1).sum()
    return np.asarray(root * np.sqrt(_SPREAD / (spread or 1.0)), dtype=np.float32)
