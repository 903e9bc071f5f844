"""A Gaussian process in the logit of the score, fitted to an arm's residuals.

If the score is right, all of the matching bias comes from this one curve. It fades to a line
where there are no donors, and says how unsure it is. See docs/method.md for the formulas.
"""

import numpy as np

from dowhy_amw.core.adjustment.interpolation import Hats
from dowhy_amw.core.adjustment.kernels import (
    GROWS_UP_TO,
    ROUNDING,
    average_over_settings,
    design_effect_of,
    matern,
)
from dowhy_amw.core.adjustment.netted import NettedCurves
from dowhy_amw.core.adjustment.noise import local_precision, outliers_at_ends
from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.matching.matcher import TIE_TOLERANCE
from dowhy_amw.core.regression.projection import Columns, Projection
from dowhy_amw.core.sample import Sample

_KNOTS_OF_EACH_KIND = 20
# Each kernel's length scale, in standard deviations of the logit, and how fast its amplitude
# grows for each of those. A growing one suits an outcome that takes off towards one end.
_KERNELS = np.array([(0.5, 0), (1, 0), (2, 0), (4, 0), (8, 0), (2, -0.5), (2, 0.5)])
_STEEP_KERNELS = np.array([(2, -1.0), (2, 1.0)])
# Between knots that hold this many rows, a row's pull on the curve is negligible.
_MANY_ROWS = 500
_RATES = np.outer([-1, 1], [0.25, 0.5, 0.75, 1, 1.5, 2]).ravel()
# The curve has more freedom than an exponential, so it always fits somewhat better.
_NEARLY_A_BREAK, _NEARLY_THE_CURVE = 0.97, 0.85
_LEAST_FREEDOM = 3
# Not zero, so that a label whose only row is an outlier still has a level.
_IGNORED = 1e-8
# A curve has run away if one row moves it by this share of the range of all the others.
_RUNAWAY = 0.25


class Curve(NettedCurves):
    """The joint fit of flat-prior columns and a curve, averaged over the prior's settings.

    Parameters
    ----------
    columns : Columns
        They span a constant and the score.
    score : ndarray of shape (n,)
    sample : Sample
    rows, residuals : ndarray of shape (m,)
        The positions of the arm's rows, rising, and their residuals.
    settings : ndarray of shape (kernels, ratios), optional
        The weight of each setting. The default is its restricted likelihood, which a resample
        cannot use: it would take the copies of a row for signal.
    ignored : ndarray, optional
        The positions, among ``rows``, of outliers that may not bend the curve.

    Attributes
    ----------
    precision : ndarray of shape (m,)
        One over each row's relative noise variance.
    freedom : float
        The degrees of freedom that the flat columns leave, or zero with no residuals.
    """

    def __init__(
        self,
        columns: Columns,
        score: Floats,
        sample: Sample,
        rows: Ints,
        residuals: Floats,
        settings: Floats | None = None,
        ignored: Ints | None = None,
    ) -> None:
        self.rows, knots = rows, _knots(score)
        self._knots = (knots - score.mean()) / (score.std() or 1.0)
        self._hats = Hats.of(score, knots)
        self._own_hats = hats = self._hats.take(rows)
        counts, mass = sample.counts[rows], sample.mass[rows]
        # Scaled so that a weighted mean has the variance that its total weight suggests.
        weights = mass * (mass.sum() / (mass @ (mass / counts)))
        self.precision = local_precision(score[rows], residuals)
        if ignored is not None:
            weights[ignored] *= _IGNORED
        self.flat = flat = Projection(columns, rows, weights * self.precision)
        coefficients = flat.coefficients(residuals)
        left = residuals - flat.own.at(coefficients)

        # With the flat columns projected out, the data speak through these three alone.
        with_flat = hats.products_with(flat.own, flat.weights)
        self._explained = flat.solve(with_flat)
        products = hats.products(flat.weights) - self._explained @ with_flat.T
        moments = hats.totals(flat.weights * left)
        freedom = weights.sum() - flat.rank
        squares = float(flat.weights @ left**2)
        if freedom < _LEAST_FREEDOM or squares <= ROUNDING**2 * (flat.weights @ residuals**2):
            squares = 0.0
        effect = 1.0
        if sample.cluster is not None:
            cells = sample.cluster[rows] * hats.size + hats.left
            effect = design_effect_of(flat.weights * left / np.sqrt(counts), cells)
        self.freedom = float(freedom) if squares else 0.0
        self._data = products, moments, squares, freedom, effect
        kernels = matern(self._knots, _KERNELS)
        self.settings, self._smoother, self._bias_root = average_over_settings(
            kernels, *self._data, settings
        )
        self.values = columns.at(coefficients) + self._netted(self._smoother @ moments)
        self.residuals = residuals - self.values[rows]

    def row_weights(self, gradient: Floats) -> Floats:
        """See `Correction`."""
        flat, heights = self.flat, self._smoother @ self._imbalance(gradient)
        coefficients = flat.solve(flat.columns.totals(gradient)) - heights @ self._explained
        return flat.weights * (flat.own.at(coefficients) + self._own_hats.at(heights))

    def leverage(self) -> Floats:
        """See `Correction`."""
        flat, hats, found = self.flat, self._own_hats, self.flat.leverage()
        thin = np.flatnonzero(np.bincount(hats.left)[hats.left] < _MANY_ROWS)
        left = hats.take(thin).matrix() - flat.own.take(thin).at(self._explained)
        found[thin] += flat.weights[thin] * ((self._smoother @ left) * left).sum(axis=0)
        return found

    def shift_if_steep(self, gradient: Floats, is_certain: bool) -> float:
        """Return how a total would move if the curve could, or did, take off towards an end."""
        kernels = matern(
            self._knots, _STEEP_KERNELS if is_certain else np.vstack([_KERNELS, _STEEP_KERNELS])
        )
        smoother = average_over_settings(kernels, *self._data, None)[1]
        return float(self._imbalance(gradient) @ (smoother - self._smoother) @ self._data[1])

    def takes_off(self) -> bool:
        """Say whether an exponential fits about as well as the curve, any kink or any step."""
        (products, moments, *_), knots = self._data, self._knots

        def best(shapes: Floats) -> float:
            sizes = ((shapes @ products) * shapes).sum(axis=1)
            gains = (shapes @ moments) ** 2 / (sizes.clip(min=0) + _IGNORED)
            return float(gains.max(initial=0.0))

        heights = self._smoother @ moments
        of_curve = float(heights @ (2 * moments - products @ heights))
        of_break = max(
            best(np.maximum(knots - knots[1:-1, None], 0)), best(1.0 * (knots > knots[:-1, None]))
        )
        growing = best(np.exp(_RATES[:, None] * knots.clip(-GROWS_UP_TO, GROWS_UP_TO)))
        return bool(growing > max(_NEARLY_A_BREAK * of_break, _NEARLY_THE_CURVE * of_curve))

    def _totals(self, values: Floats) -> Floats:
        return self._hats.totals(values)

    def _at(self, heights: Floats) -> Floats:
        return self._hats.at(heights)


def steady_curve(
    columns: Columns,
    score: Floats,
    sample: Sample,
    rows: Ints,
    residuals: Floats,
    settings: Floats | None,
) -> Curve:
    """Return the `Curve`, or if an outlier at an end makes it run away, the one without that row.

    The outlier keeps its residual, and so its part in the estimate.
    """
    curve = Curve(columns, score, sample, rows, residuals, settings)
    if sample.outcome_levels or not len(outliers := outliers_at_ends(score[rows], residuals)):
        return curve
    without = Curve(columns, score, sample, rows, residuals, settings, outliers)
    moved = np.abs(curve.values - without.values).max()
    return without if moved > _RUNAWAY * np.ptp(np.delete(residuals, outliers)) else curve


def _knots(score: Floats) -> Floats:
    ordered = np.sort(score)
    quantiles = ordered[np.linspace(0, len(score) - 1, _KNOTS_OF_EACH_KIND).round().astype(np.intp)]
    knots = np.sort(np.append(quantiles, np.linspace(ordered[0], ordered[-1], _KNOTS_OF_EACH_KIND)))
    knots = knots[np.diff(knots, prepend=-np.inf) > 100 * TIE_TOLERANCE]
    return knots if len(knots) > 1 else np.append(knots, knots + 1)
