"""A last, lightly shrunken fit of the shapes that the flexible models found.

Both models shrink what they find, and where they shrink the same shape a bias is left. Fitting
those shapes once more balances them, much as double selection does for a lasso.
"""

import numpy as np

from dowhy_amw.core.adjustment.gaussian_process import Curve
from dowhy_amw.core.adjustment.netted import FurtherCurves
from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.regression.basis import blocks


class FoundShapes(FurtherCurves):
    """Ridge regression of what the curve in the score leaves.

    Parameters
    ----------
    columns : ndarray of shape (q, n)
        Scaled so that each coefficient's prior has the variance of the noise.
    curve : Curve
        Lends its rows, weights and flat-prior columns.
    residuals : ndarray of shape (m,)
    """

    def __init__(self, columns: Floats, curve: Curve, residuals: Floats) -> None:
        self.rows, self.flat = rows, flat = curve.rows, curve.flat
        self._columns, self.settings = columns, np.empty(0)
        with_flat = sum(
            flat.columns.take(rows[block]).products(self._own(block), flat.weights[block])
            for block in blocks(len(rows))
        )
        self._explained = flat.solve(np.asarray(with_flat))
        products = np.eye(len(columns))
        for block in blocks(len(rows)):
            scaled = self._own_netted(block) * np.sqrt(flat.weights[block])
            products += scaled @ scaled.T
        self._smoother, by_row = (
            np.asarray(np.linalg.inv(products), float),
            np.zeros(columns.shape[1]),
        )
        by_row[rows] = flat.weights * residuals
        noise = np.sqrt(by_row[rows] @ residuals / curve.freedom) if curve.freedom else 0.0
        self._bias_root = noise * self._smoother
        self.values = self._netted(self._smoother @ self._imbalance(by_row))
        self.residuals = residuals - self.values[rows]

    def _own(self, block: slice) -> Floats:
        return self._columns.take(self.rows[block], axis=1).astype(np.float64)

    def _totals(self, values: Floats) -> Floats:
        return np.asarray(sum(self._columns[:, b] @ values[b] for b in blocks(len(values))))

    def _at(self, heights: Floats) -> Floats:
        return np.concatenate(
            [heights @ self._columns[:, b] for b in blocks(self._columns.shape[1])]
        )
