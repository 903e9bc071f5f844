"""Linear interpolation as a set of columns, B, held as two numbers a row."""

from dataclasses import dataclass

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.regression.projection import Columns


@dataclass(frozen=True, eq=False)
class Hats:
    """Each row's left knot, and the fraction of its way to the next, among ``size`` knots."""

    left: Ints
    fraction: Floats
    size: int

    @classmethod
    def of(cls, values: Floats, knots: Floats) -> "Hats":
        """Place some values among rising knots. Beyond the last, a curve stays level."""
        position = np.interp(values, knots, np.arange(len(knots)))
        left = np.minimum(position.astype(np.intp), len(knots) - 2)
        return cls(left, position - left, len(knots))

    def take(self, rows: Ints) -> "Hats":
        """Return some rows."""
        return Hats(self.left[rows], self.fraction[rows], self.size)

    def at(self, heights: Floats) -> Floats:
        """Return the value in each row, from heights of shape (..., knots)."""
        steps = np.diff(heights).take(self.left, axis=-1)
        return heights.take(self.left, axis=-1) + self.fraction * steps

    def totals(self, values: Floats) -> Floats:
        """Return the product of each knot's column with ``values``."""
        onward = np.bincount(self.left, values * self.fraction, self.size)
        return np.asarray(np.bincount(self.left, values, self.size) - np.diff(onward, prepend=0.0))

    def gram(self, weights: Floats) -> Floats:
        """Return the columns' weighted Gram matrix, which has three diagonals."""
        shared = weights * self.fraction * (1 - self.fraction)
        between = np.bincount(self.left, shared, self.size - 1)
        off_diagonal = np.diag(between, 1) + np.diag(between, -1)
        return off_diagonal + np.diag(self.totals(weights) - off_diagonal.sum(axis=0))

    def products_with(self, columns: Columns, weights: Floats) -> Floats:
        """Return the weighted products with some columns, shape (knots, p + labels)."""
        width = len(columns.dense)
        products = np.zeros((width + columns.num_labels, self.size))
        for j, column in enumerate(columns.dense):
            products[j] = self.totals(weights * column)
        num_cells = columns.num_labels * self.size
        for label in columns.labels:
            cells = Hats(label * self.size + self.left, self.fraction, num_cells)
            products[width:] += cells.totals(weights).reshape(-1, self.size)
        return products.T

    def matrix(self) -> Floats:
        """Return the interpolation's weights, shape (knots, rows)."""
        rows = np.arange(len(self.left))
        matrix = np.zeros((self.size, len(rows)))
        matrix[self.left, rows] = 1 - self.fraction
        matrix[self.left + 1, rows] = self.fraction
        return matrix


def distinct_knots(rising: Floats, least_spacing: float) -> Floats:
    """Drop each knot that is too near the one before, but leave at least two."""
    knots = rising[np.diff(rising, prepend=-np.inf) > least_spacing]
    return knots if len(knots) > 1 else np.append(knots, knots + 1)
