"""A Gaussian process in each numeric covariate, for what a user's model smooths away.

Two models that flatten the same bend leave a bias which no curve in the score can see.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from dowhy_amw.core.adjustment.interpolation import Hats, distinct_knots
from dowhy_amw.core.adjustment.process import (
    FurtherProcess,
    Statistics,
    average_over_settings,
    design_effect_of,
    matern,
)
from dowhy_amw.core.adjustment.score_curve import ScoreCurve
from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.sample import Sample

# Closer together at the ends, which is where trees and penalties flatten most.
_QUANTILES = [0, 0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, 1]
# Length scales in standard deviations, with no growth.
_KERNELS = np.array([(1.0, 0.0), (2.0, 0.0), (4.0, 0.0)])
_LEAST_VALUES = 5
# The time grows as the cube of their number.
_MOST_COVARIATES = 50
_LEAST_SPACING = 1e-8


def can_bend(columns: Sequence[Floats]) -> tuple[Floats, ...]:
    """Return the columns that have enough values for a curve, or none if they are too many."""
    varied = tuple(column for column in columns if len(np.unique(column)) >= _LEAST_VALUES)
    return varied if len(varied) <= _MOST_COVARIATES else ()


class CovariateCurves(FurtherProcess):
    """The sum of one curve for each covariate, fitted to what the curve in the score leaves.

    The curves share the prior's settings, so they all vanish where the data show no bend.

    Parameters
    ----------
    covariates : sequence of ndarray of shape (n,)
        Of the whole study.
    curve : ScoreCurve
        Lends its rows, weights and unpenalised columns.
    sample : Sample
    setting_weights : ndarray of shape (kernels, ratios), optional
        As for `ScoreCurve`.
    """

    def __init__(
        self,
        covariates: Sequence[Floats],
        curve: ScoreCurve,
        sample: Sample,
        setting_weights: Floats | None = None,
    ) -> None:
        self.rows = rows = curve.rows
        self.unpenalised = fit = curve.unpenalised
        self.precision = curve.precision
        placed = [_placed(column[sample.rows]) for column in covariates]
        self._hats = [hats for hats, _ in placed]
        by_covariate = [kernels for _, kernels in placed]
        kernels = np.array([block_diag(*same) for same in zip(*by_covariate, strict=True)])

        cross_products = np.vstack(
            [hats.take(rows).products_with(fit.fitted_columns, fit.weights) for hats in self._hats]
        )
        self._explained = fit.solve(cross_products)

        weighted = fit.weights * curve.residuals
        in_all_rows = np.zeros(len(sample.rows))
        in_all_rows[rows] = weighted
        design_effect = 1.0
        if sample.cluster is not None:
            per_copy = weighted / np.sqrt(sample.counts[rows])
            design_effect = design_effect_of(per_copy, sample.cluster[rows])
        statistics = Statistics(
            gram=self._gram(),
            moments=self._imbalance(in_all_rows),
            squares=float(weighted @ curve.residuals) if curve.statistics.squares else 0.0,
            degrees_of_freedom=curve.statistics.degrees_of_freedom,
            design_effect=design_effect,
        )
        self.posterior = average_over_settings(kernels, statistics, setting_weights)
        self.values = self._residualised(self.posterior.smoother @ statistics.moments)
        self.residuals = curve.residuals - self.values[rows]

    def _columns(self, rows: Ints) -> Floats:
        return np.vstack([hats.take(rows).matrix() for hats in self._hats])

    def _totals(self, values: Floats) -> Floats:
        return np.concatenate([hats.totals(values) for hats in self._hats])

    def _at(self, heights: Floats) -> Floats:
        ends = np.cumsum([hats.size for hats in self._hats[:-1]], dtype=np.intp)
        pairs = zip(self._hats, np.split(heights, ends), strict=True)
        return np.asarray(sum(hats.at(part) for hats, part in pairs))


def _placed(column: Floats) -> tuple[Hats, Floats]:
    """Return a covariate's interpolation between knots, and each kernel at those knots."""
    standard = (column - column.mean()) / (column.std() or 1.0)
    knots = distinct_knots(np.quantile(standard, _QUANTILES), _LEAST_SPACING)
    return Hats.of(standard, knots), matern(knots, _KERNELS)
