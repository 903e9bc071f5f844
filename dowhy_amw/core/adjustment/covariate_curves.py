"""A Gaussian process in each numeric covariate, for what a user's model smooths away.

Two models that flatten the same bend leave a bias which no curve in the score can see.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from dowhy_amw.core.adjustment.gaussian_process import Curve
from dowhy_amw.core.adjustment.interpolation import Hats
from dowhy_amw.core.adjustment.kernels import average_over_settings, design_effect_of, matern
from dowhy_amw.core.adjustment.netted import FurtherCurves
from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.regression.basis import blocks
from dowhy_amw.core.sample import Sample

# Closer together at the ends, which is where trees and penalties flatten most.
_QUANTILES = [0, 0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, 1]
# Length scales in standard deviations, with no growth.
_KERNELS = np.array([(1.0, 0.0), (2.0, 0.0), (4.0, 0.0)])
_LEAST_VALUES = 5
# The time grows as the cube of their number.
_MOST_COVARIATES = 50
_LEAST_GAP = 1e-8


def can_bend(columns: Sequence[Floats]) -> tuple[Floats, ...]:
    """Return the columns that have enough values for a curve, or none if they are too many."""
    found = tuple(column for column in columns if len(np.unique(column)) >= _LEAST_VALUES)
    return found if len(found) <= _MOST_COVARIATES else ()


class CovariateCurves(FurtherCurves):
    """The sum of one curve for each covariate, fitted to what the curve in the score leaves.

    The curves share the prior's settings, so they all vanish where the data show no bend.

    Parameters
    ----------
    covariates : sequence of ndarray of shape (n,)
        Of the whole study.
    curve : Curve
        Lends its rows, weights and flat-prior columns.
    sample : Sample
    settings : ndarray of shape (kernels, ratios), optional
        As for `Curve`.
    """

    def __init__(
        self,
        covariates: Sequence[Floats],
        curve: Curve,
        sample: Sample,
        settings: Floats | None = None,
    ) -> None:
        self.rows, self.flat = rows, flat = curve.rows, curve.flat
        self._hats, kernels = zip(*(_placed(c[sample.rows]) for c in covariates), strict=True)
        with_flat = np.vstack(
            [hats.take(rows).products_with(flat.own, flat.weights) for hats in self._hats]
        )
        self._explained = flat.solve(with_flat)

        products = np.zeros((len(with_flat), len(with_flat)))
        for block in blocks(len(rows)):
            columns = self._own_netted(block)
            products += (columns * flat.weights[block]) @ columns.T
        weighted, by_row = flat.weights * curve.residuals, np.zeros(len(sample.rows))
        by_row[rows] = weighted
        moments, effect = self._imbalance(by_row), 1.0
        if sample.cluster is not None:
            effect = design_effect_of(weighted / np.sqrt(sample.counts[rows]), sample.cluster[rows])
        self.settings, self._smoother, self._bias_root = average_over_settings(
            np.array([block_diag(*own) for own in zip(*kernels, strict=True)]),
            products,
            moments,
            float(weighted @ curve.residuals) if curve.freedom else 0.0,
            curve.freedom,
            effect,
            settings,
        )
        self.values = self._netted(self._smoother @ moments)
        self.residuals = curve.residuals - self.values[rows]

    def _own(self, block: slice) -> Floats:
        return np.vstack([hats.take(self.rows[block]).matrix() for hats in self._hats])

    def _totals(self, values: Floats) -> Floats:
        return np.concatenate([hats.totals(values) for hats in self._hats])

    def _at(self, heights: Floats) -> Floats:
        own = np.split(heights, np.cumsum([hats.size for hats in self._hats[:-1]], dtype=np.intp))
        return np.asarray(sum(hats.at(part) for hats, part in zip(self._hats, own, strict=True)))


def _placed(column: Floats) -> tuple[Hats, Floats]:
    """Return a covariate's interpolation between knots, and each kernel at those knots."""
    standard = (column - column.mean()) / (column.std() or 1.0)
    knots = np.quantile(standard, _QUANTILES)
    knots = knots[np.diff(knots, prepend=-np.inf) > _LEAST_GAP]
    knots = knots if len(knots) > 1 else np.append(knots, knots + 1)
    return Hats.of(standard, knots), matern(knots, _KERNELS)
