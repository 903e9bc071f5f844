"""A ridge regression in each arm on the terms and kernels that the flexible models found.

Where an arm has no rows, a flexible model's bends are guesses, and a curve in the score cannot say
how wrong they are. Fitting them again balances them, and puts their doubt into the interval.
"""

from collections.abc import Sequence

import numpy as np

from dowhy_amw.core.adjustment.process import FurtherProcess, ProcessPosterior
from dowhy_amw.core.adjustment.score_curve import ScoreCurve
from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.flexible.features import Features
from dowhy_amw.core.flexible.settings import AFFORDABLE_FROM, KERNEL_SD, MISSED_T_IN_ARM
from dowhy_amw.core.regression.basis import blocks


def scaled_columns(features: Sequence[Features]) -> Floats:
    """Return them at the fitted rows, so scaled that each coefficient's prior is the noise's."""
    size = features[0].x.shape[1]
    columns = []
    for of_stack in features:
        for term in of_stack.terms_at(of_stack.x):
            term -= term.mean()
            term *= MISSED_T_IN_ARM / (np.linalg.norm(term) or 1.0)
            columns.append(term)
        kernels = np.hstack([of_stack.kernels_at(of_stack.x[:, block]) for block in blocks(size)])
        kernels *= KERNEL_SD
        columns.extend(kernels)
    scaled = np.array(columns).reshape(-1, size)
    scaled *= min(1.0, size / AFFORDABLE_FROM)
    return scaled


class FoundFeatures(FurtherProcess):
    """The regression of what the earlier corrections leave.

    Parameters
    ----------
    columns : ndarray of shape (q, n)
        From `scaled_columns`.
    curve : ScoreCurve
        Lends its rows, weights and unpenalised columns.
    residuals : ndarray of shape (m,)
    """

    def __init__(self, columns: Floats, curve: ScoreCurve, residuals: Floats) -> None:
        self.rows = rows = curve.rows
        self.unpenalised = fit = curve.unpenalised
        self.precision = curve.precision
        self._scaled = columns
        cross_products = sum(
            fit.columns.take(rows[block]).products(self._columns(rows[block]), fit.weights[block])
            for block in blocks(len(rows))
        )
        self._explained = fit.solve(np.asarray(cross_products))
        smoother = np.asarray(np.linalg.inv(self._gram() + np.eye(len(columns))), dtype=float)

        weighted = np.zeros(columns.shape[1])
        weighted[rows] = fit.weights * residuals
        degrees_of_freedom = curve.statistics.degrees_of_freedom
        noise = weighted[rows] @ residuals / degrees_of_freedom if degrees_of_freedom else 0.0
        self.posterior = ProcessPosterior(
            np.empty(0), smoother, bias_root=np.sqrt(noise) * smoother
        )
        self.values = self._residualised(smoother @ self._imbalance(weighted))
        self.residuals = residuals - self.values[rows]

    def _columns(self, rows: Ints) -> Floats:
        return self._scaled.take(rows, axis=1).astype(np.float64)

    def _totals(self, values: Floats) -> Floats:
        by_block = [self._scaled[:, block] @ values[block] for block in blocks(len(values))]
        return np.asarray(sum(by_block))

    def _at(self, heights: Floats) -> Floats:
        size = self._scaled.shape[1]
        return np.concatenate([heights @ self._scaled[:, block] for block in blocks(size)])
