"""The basis at the fitted rows, and its normal equations."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.joint.basis import Basis
from dowhy_amw.core.joint.noise import Noise
from dowhy_amw.core.joint.predictors import Predictors
from dowhy_amw.core.regression.basis import blocks
from dowhy_amw.core.regression.projection import Projection
from dowhy_amw.core.sample import TREATED, Sample

# So much of the basis is kept, and the rest is formed anew for each pass over the rows.
_KEPT_CELLS = 6_000_000


@dataclass(frozen=True, eq=False)
class FittedBasis:
    """The whole basis D at a sample's rows.

    Attributes
    ----------
    basis : Basis
    rows : Predictors
    arm : ndarray of shape (n,)
    levels : Projection
        The weighted fit of the unpenalised part.
    kept : list
        The first of what `blocks` yields.
    """

    basis: Basis
    rows: Predictors
    arm: Ints
    levels: Projection
    kept: list[tuple[slice, Floats]]

    @classmethod
    def of(cls, basis: Basis, sample: Sample, rows: Predictors, noise: Noise) -> "FittedBasis":
        """Prepare it."""
        levels = Projection(basis.levels(rows), np.arange(len(rows)), noise.weights)
        fitted = cls(basis, rows, np.minimum(sample.arm, TREATED), levels, kept=[])
        num_kept = sum(
            len(basis) * min(block.stop, len(rows)) <= _KEPT_CELLS for block in blocks(len(rows))
        )
        return replace(fitted, kept=list(islice(fitted.blocks(), num_kept)))

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Yield each block of rows, and the columns there before the arm multiplies any."""
        yield from self.kept
        for block in islice(blocks(len(self.rows)), len(self.kept), None):
            yield block, self.basis.at(self.rows.take(block))

    def under_own_arm(self, rows: Ints) -> Floats:
        """Return the columns of some rows, each under its own arm."""
        return self.basis.at(self.rows.take(rows)) * self.basis.arm_factors.T[:, self.arm[rows]]

    def under_both_arms(self, coefficients: Floats) -> Floats:
        """Return what some coefficients give every row, shape (2, n)."""
        by_arm = self.basis.arm_factors * coefficients
        return np.hstack([by_arm @ columns for _, columns in self.blocks()])


@dataclass(frozen=True, eq=False)
class Equations:
    """The normal equations, with the unpenalised part and any random intercepts projected out.

    Attributes
    ----------
    gram : ndarray of shape (q, q)
        D' P D.
    moments : ndarray of shape (q,)
        D' P y.
    squares : float
        y' P y.
    degrees_of_freedom : float
    on_levels : ndarray of shape (q, levels)
        The coefficients of each column on the unpenalised part.
    """

    gram: Floats
    moments: Floats
    squares: float
    degrees_of_freedom: float
    on_levels: Floats


def normal_equations_of(
    fitted: FittedBasis, response: Floats, noise: Noise, size: float
) -> Equations:
    """Sum the equations over rows that count for ``size``. The response is the last column."""
    basis, levels = fitted.basis, fitted.levels
    width = len(basis) + 1
    gram = np.zeros((width, width))
    with_levels = np.zeros((width, len(levels.columns.dense) + levels.columns.num_labels))
    for block, columns in fitted.blocks():
        root = np.sqrt(noise.weights[block])
        of_effect = root * (fitted.arm[block] - basis.treated_share)
        scaled = np.empty((width, len(root)))
        for out, column, is_effect in zip(scaled, columns, basis.is_effect, strict=False):
            np.multiply(column, of_effect if is_effect else root, out=out)
        scaled[-1] = root * response[block]
        gram += scaled @ scaled.T
        block_levels = levels.columns.take(np.arange(block.start, block.start + len(root)))
        with_levels += block_levels.products(scaled, root)
    on_levels = levels.solve(with_levels)
    gram -= on_levels @ with_levels.T

    def weighted_at(rows: Ints) -> Floats:
        columns = np.vstack([fitted.under_own_arm(rows), response[rows]])
        return (columns - levels.columns.take(rows).at(on_levels)) * noise.weights[rows]

    if noise.clusters is not None:
        gram -= noise.clusters.explained_gram(weighted_at)
    return Equations(
        gram=gram[:-1, :-1],
        moments=gram[-1, :-1],
        squares=gram[-1, -1],
        degrees_of_freedom=size - levels.rank,
        on_levels=on_levels[:-1],
    )
