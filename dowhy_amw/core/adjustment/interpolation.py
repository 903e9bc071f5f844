"""Linear interpolation as a set of columns, held as two numbers a row."""

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.regression.projection import Columns


class Hats:
    """Linear interpolation between knots: each row's left knot, and its way to the next."""

    def __init__(self, left: Ints, way: Floats, size: int) -> None:
        self.left, self.way, self.size = left, way, size

    @classmethod
    def of(cls, score: Floats, knots: Floats) -> "Hats":
        """Place some scores among rising knots."""
        position = np.interp(score, knots, np.arange(len(knots)))
        left = np.minimum(position.astype(np.intp), len(knots) - 2)
        return cls(left, position - left, len(knots))

    def take(self, rows: Ints) -> "Hats":
        """Return some rows."""
        return Hats(self.left[rows], self.way[rows], self.size)

    def at(self, heights: Floats) -> Floats:
        """Return the interpolated value in each row."""
        return heights[self.left] + self.way * np.diff(heights)[self.left]

    def totals(self, values: Floats) -> Floats:
        """Return the product of each knot's column with ``values``."""
        onward = np.bincount(self.left, values * self.way, self.size)
        return np.asarray(np.bincount(self.left, values, self.size) - np.diff(onward, prepend=0.0))

    def products(self, weights: Floats) -> Floats:
        """Return the columns' weighted products with each other."""
        between = np.bincount(self.left, weights * self.way * (1 - self.way), self.size - 1)
        off = np.diag(between, 1) + np.diag(between, -1)
        return np.asarray(off + np.diag(self.totals(weights) - off.sum(axis=0)))

    def products_with(self, columns: Columns, weights: Floats) -> Floats:
        """Return the weighted products with some columns, shape (knots, p + labels)."""
        found = np.zeros((len(columns.dense) + columns.num_labels, self.size))
        for j, column in enumerate(columns.dense):
            found[j] = self.totals(weights * column)
        for label in columns.labels:
            cells = Hats(label * self.size + self.left, self.way, columns.num_labels * self.size)
            found[len(columns.dense) :] += cells.totals(weights).reshape(-1, self.size)
        return found.T

    def matrix(self) -> Floats:
        """Return the interpolation's weights, shape (knots, rows)."""
        found, rows = np.zeros((self.size, len(self.left))), np.arange(len(self.left))
        found[self.left, rows], found[self.left + 1, rows] = 1 - self.way, self.way
        return found
