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
from dowhy_amw.core.flexible.ridge import RidgePath, ridge_solution, weighted_equations
from dowhy_amw.core.flexible.settings import StackSettings


@dataclass(frozen=True, eq=False)
class KernelBasis:
    """Some columns, the matrix that takes them into the metric, and centres in that metric."""

    columns: Ints
    root: Floats
    centres: Floats

    def at(self, x: Floats, out: Floats | None = None) -> Floats:
        """Return each kernel's value at some rows, shape (centres, m)."""
        return _kernel(self.centres, self.root @ softened(x[self.columns]), out)

    def within(self, width: int, count: int) -> "KernelBasis":
        """Return some of the kernels, along the first ``width`` columns with the others at zero."""
        kept = self.columns < width
        return KernelBasis(self.columns[kept], self.root[:, kept], self.centres[:, :count])


class Surface(RidgePath):
    """A sum of kernels around some training rows, in the columns that have proved useful."""

    def __init__(self, fold: Fold, useful: Strengths, last: int | None) -> None:
        settings = fold.settings
        columns = fold.most_useful(useful, settings.surface_columns)
        rows = fold.train.first(settings.metric_rows)
        z = softened(rows.x[columns])
        root = _learnt_root(z, rows, fold.loss, settings)
        self.kernels = KernelBasis(columns, root, _spread_out(root @ z, settings.surface_centres))
        self._fit(fold, np.geomspace(*settings.surface_penalties), 1.0, settings.surface_rows)
        if last is None:
            self._judge(fold)

    def strengths(self, step: int) -> Strengths:
        stretches = np.square(self.kernels.root).sum(axis=0) * bool(step)
        pairs = zip(self.kernels.columns, stretches, strict=True)
        return {(int(column),): float(stretch) for column, stretch in pairs}

    def _basis(self, x: Floats) -> Floats:
        count = self.kernels.centres.shape[1]
        basis = np.empty((count + len(self.kernels.columns) + 1, x.shape[1]), x.dtype)
        self.kernels.at(x, out=basis[:count])
        basis[count:-1] = x[self.kernels.columns]
        basis[-1] = 1
        return basis


def softened(x: Floats) -> Floats:
    """Pull in long tails, which would leave their rows without neighbours."""
    return 3 * np.arcsinh(x / 3)


def _kernel(centres: Floats, points: Floats, out: Floats | None = None) -> Floats:
    """Return 1 / (1 + distance²), shape (centres, points). It mixes Gaussians of every width."""
    # One product sums the three terms of 1 + |c|² - 2 c'p + |p|².
    of_centres = [1 + np.square(centres).sum(axis=0), -2 * centres, np.ones_like(centres[0])]
    of_points = [np.ones_like(points[0]), points, np.square(points).sum(axis=0)]
    denominator: Floats = np.matmul(np.vstack(of_centres).T, np.vstack(of_points), out=out)
    return np.reciprocal(denominator, out=denominator)


def _spread_out(points: Floats, count: int) -> Floats:
    """Return some points, with more of those in thin regions than chance would give."""
    pool = points[:, : 4 * count]
    crowding = (_kernel(3 * pool[:, : 2 * count], 3 * pool) ** 2).sum(axis=0)
    turn = np.arange(1, pool.shape[1] + 1)
    return pool[:, np.argsort(turn * crowding, kind="stable")[:count]]


def _learnt_root(z: Floats, rows: Rows, loss: Loss, settings: StackSettings) -> Floats:
    """Return the matrix that takes columns into the metric."""

    def normalised(root: Floats) -> Floats:
        spread = (root @ z).var(axis=1).sum() or 1.0
        return np.asarray(root * np.sqrt(settings.kernel_spread / spread), dtype=np.float32)

    gradient, curvature = loss.newton(rows.response, rows.weight, rows.start)
    root = normalised(np.eye(len(z)))
    for _ in range(settings.metric_rounds):
        points = root @ z
        centres = points[:, : settings.metric_centres]
        kernels = _kernel(centres, points)
        gram, moments = weighted_equations(kernels, gradient, curvature)
        heights = ridge_solution(gram, moments, settings.metric_penalty).astype(np.float32)
        # A kernel's slope is its square times the way to its centre.
        kernels *= kernels
        slopes = root.T @ ((centres * heights) @ kernels - points * (heights @ kernels))
        sizes, axes = np.linalg.eigh((slopes * curvature) @ slopes.T)
        if sizes[-1] <= 0:
            break
        root = normalised((axes * (sizes.clip(min=0) / sizes[-1]) ** settings.metric_stretch).T)
    return root
