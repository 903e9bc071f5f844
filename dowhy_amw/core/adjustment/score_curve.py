"""A Gaussian process in the logit of the score, fitted to an arm's residuals.

If the score is right, all of the matching bias comes from this one curve. It fades to a line
where there are no donors, and says how unsure it is.
"""

from functools import partial

import numpy as np

from dowhy_amw.core.adjustment.interpolation import Hats, distinct_knots
from dowhy_amw.core.adjustment.process import (
    GROWS_UP_TO,
    ROUNDING,
    Process,
    Statistics,
    average_over_settings,
    design_effect_of,
    matern,
)
from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.matching.matcher import TIE_TOLERANCE, opens_a_tie
from dowhy_amw.core.regression.basis import quadratic_forms
from dowhy_amw.core.regression.projection import Columns, Projection
from dowhy_amw.core.sample import Sample

_KNOTS_OF_EACH_KIND = 20
# Each kernel's length scale, in standard deviations of the logit, and how fast its amplitude
# grows for each of those. A growing one suits an outcome that takes off towards one end.
_KERNELS = np.array([(0.5, 0), (1, 0), (2, 0), (4, 0), (8, 0), (2, -0.5), (2, 0.5)])
_STEEP_KERNELS = np.array([(2, -1.0), (2, 1.0)])
# Between knots that hold this many rows, a row's leverage on the curve is negligible.
_MANY_ROWS = 500
_EXPONENTIAL_RATES = np.outer([-1, 1], [0.25, 0.5, 0.75, 1, 1.5, 2]).ravel()
# An exponential fits if it gains these shares of what a break does, and the more flexible curve.
_NEARLY_A_BREAK = 0.97
_NEARLY_THE_CURVE = 0.85
_LEAST_DEGREES_OF_FREEDOM = 3
# An outlier's weight. It is not zero, so that a label whose only row it is still has a level.
_IGNORED = 1e-8
# A curve has run away if one row moves it by this share of the range of all the others.
_RUNAWAY = 0.25

_WINDOW = 41
# An outlier lies this many ranges of the other rows at its end away from their median.
_END_ROWS, _APART = 20, 2.0


class ScoreCurve(Process):
    """The joint fit of unpenalised columns and a curve, averaged over the prior's settings.

    Parameters
    ----------
    columns : Columns
        Z. They span a constant and the score.
    score : ndarray of shape (n,)
    sample : Sample
    rows, residuals : ndarray of shape (m,)
        The positions of the arm's rows, rising, and their residuals.
    setting_weights : ndarray of shape (kernels, ratios), optional
        The default is the restricted likelihood, which a resample cannot use: it would take the
        copies of a row for signal.
    outliers : ndarray, optional
        The positions, among ``rows``, of those that may not bend the curve.

    Attributes
    ----------
    statistics : Statistics
    """

    def __init__(
        self,
        columns: Columns,
        score: Floats,
        sample: Sample,
        rows: Ints,
        residuals: Floats,
        setting_weights: Floats | None = None,
        outliers: Ints | None = None,
    ) -> None:
        self.rows = rows
        knots = _knots(score)
        self._standard_knots = (knots - score.mean()) / (score.std() or 1.0)
        self._hats = Hats.of(score, knots)
        hats = self._hats.take(rows)

        counts, mass = sample.counts[rows], sample.mass[rows]
        # Scaled so that a weighted mean has the variance that its total weight suggests.
        weights = mass * (mass.sum() / (mass @ (mass / counts)))
        if outliers is not None:
            weights[outliers] *= _IGNORED
        self.precision = local_precision(score[rows], residuals)
        self.unpenalised = fit = Projection(columns, rows, weights * self.precision)
        coefficients = fit.coefficients(residuals)
        left = residuals - fit.fitted_columns.at(coefficients)

        cross_products = hats.products_with(fit.fitted_columns, fit.weights)
        self._explained = fit.solve(cross_products)
        degrees_of_freedom = weights.sum() - fit.rank
        squares = float(fit.weights @ left**2)
        is_exact = squares <= ROUNDING**2 * (fit.weights @ residuals**2)
        if is_exact or degrees_of_freedom < _LEAST_DEGREES_OF_FREEDOM:
            squares = 0.0
        design_effect = 1.0
        if sample.cluster is not None:
            cells = sample.cluster[rows] * hats.size + hats.left
            design_effect = design_effect_of(fit.weights * left / np.sqrt(counts), cells)
        self.statistics = Statistics(
            gram=hats.gram(fit.weights) - self._explained @ cross_products.T,
            moments=hats.totals(fit.weights * left),
            squares=squares,
            degrees_of_freedom=degrees_of_freedom,
            design_effect=design_effect,
        )

        kernels = matern(self._standard_knots, _KERNELS)
        self.posterior = average_over_settings(kernels, self.statistics, setting_weights)
        self.values = columns.at(coefficients) + self._residualised(self._heights)
        self.residuals = residuals - self.values[rows]

    def row_weights(self, gradient: Floats) -> Floats:
        fit = self.unpenalised
        heights = self.posterior.smoother @ self._imbalance(gradient)
        coefficients = fit.solve(fit.columns.totals(gradient)) - heights @ self._explained
        of_curve = self._hats.take(self.rows).at(heights)
        return fit.weights * (fit.fitted_columns.at(coefficients) + of_curve)

    def leverage(self) -> Floats:
        fit, hats = self.unpenalised, self._hats.take(self.rows)
        leverage = fit.leverage()
        thin = np.flatnonzero(np.bincount(hats.left)[hats.left] < _MANY_ROWS)
        columns = hats.take(thin).matrix() - fit.fitted_columns.take(thin).at(self._explained)
        leverage[thin] += fit.weights[thin] * quadratic_forms(self.posterior.smoother, columns)
        return leverage

    def shift_if_steep(self, gradient: Floats, is_certain: bool) -> float:
        """Return how a total would move if the curve could, or did, take off towards an end."""
        kernels = _STEEP_KERNELS if is_certain else np.vstack([_KERNELS, _STEEP_KERNELS])
        steep = average_over_settings(matern(self._standard_knots, kernels), self.statistics, None)
        change = (steep.smoother - self.posterior.smoother) @ self.statistics.moments
        return float(self._imbalance(gradient) @ change)

    def takes_off(self) -> bool:
        """Say whether an exponential fits about as well as the curve, any kink or any step."""
        knots, heights = self._standard_knots, self._heights
        gram, moments = self.statistics.gram, self.statistics.moments

        def best_gain(shapes: Floats) -> float:
            sizes = quadratic_forms(gram, shapes.T).clip(min=0)
            return float(((shapes @ moments) ** 2 / (sizes + _IGNORED)).max(initial=0.0))

        of_curve = float(heights @ (2 * moments - gram @ heights))
        of_kink = best_gain(np.maximum(knots - knots[1:-1, None], 0))
        of_step = best_gain(1.0 * (knots > knots[:-1, None]))
        exponents = _EXPONENTIAL_RATES[:, None] * knots.clip(-GROWS_UP_TO, GROWS_UP_TO)
        to_beat = max(_NEARLY_A_BREAK * max(of_kink, of_step), _NEARLY_THE_CURVE * of_curve)
        return best_gain(np.exp(exponents)) > to_beat

    @property
    def _heights(self) -> Floats:
        return self.posterior.smoother @ self.statistics.moments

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
    setting_weights: Floats | None,
) -> ScoreCurve:
    """Return the curve, or if an outlier at an end makes it run away, the one without that row.

    The outlier keeps its residual, and so its part in the estimate.
    """
    fit_curve = partial(ScoreCurve, columns, score, sample, rows, residuals, setting_weights)
    curve = fit_curve()
    if sample.outcome_levels is not None:
        return curve
    outliers = outliers_at_ends(score[rows], residuals)
    if not len(outliers):
        return curve
    without = fit_curve(outliers)
    moved = np.abs(curve.values - without.values).max()
    return without if moved > _RUNAWAY * np.ptp(np.delete(residuals, outliers)) else curve


def _knots(score: Floats) -> Floats:
    """Return knots at quantiles of the score and at even steps, at least two."""
    ordered = np.sort(score)
    ranks = np.linspace(0, len(score) - 1, _KNOTS_OF_EACH_KIND).round().astype(np.intp)
    even = np.linspace(ordered[0], ordered[-1], _KNOTS_OF_EACH_KIND)
    return distinct_knots(np.sort(np.append(ordered[ranks], even)), 100 * TIE_TOLERANCE)


def local_precision(score: Floats, residuals: Floats) -> Floats:
    """Return one over each row's local variance, relative to the mean one, and at most one.

    This keeps one outlier in a thin tail from bending a curve. The cap keeps a quiet stretch, such
    as one without events, from taking over the fit.
    """
    order = score.argsort()
    tie = opens_a_tie(score[order]).cumsum() - 1
    sizes = np.bincount(tie)
    ordered = residuals[order]
    means = np.bincount(tie, ordered) / sizes
    # Differences between neighbours hold noise and no trend. Tied rows count as one neighbour,
    # so that their order cannot matter.
    steps = np.diff(means) ** 2 / (1 / sizes[:-1] + 1 / sizes[1:])
    squares = np.bincount(tie, (ordered - means[tie]) ** 2)
    if len(steps):
        squares += (np.append(steps[0], steps) + np.append(steps, steps[-1])) / 2
    squares = (squares / sizes)[tie]
    if not squares.any():
        return np.ones(len(score))
    local = np.bincount(tie, _moving_average(squares)) / sizes
    usual = squares.mean()
    precision = np.empty(len(score))
    precision[order] = (usual / np.maximum(local, usual))[tie]
    return precision


def outliers_at_ends(score: Floats, residuals: Floats) -> Ints:
    """Return the position of the row, at either end of the score, that is far from all others."""
    outliers = []
    if len(score) >= 2 * _END_ROWS:
        for signed in (score, -score):
            end = np.flatnonzero(signed <= np.partition(signed, _END_ROWS - 1)[_END_ROWS - 1])
            apart = np.abs(residuals[end] - np.median(residuals[end]))
            if apart.max() > _APART * np.ptp(np.delete(residuals[end], apart.argmax())):
                outliers.append(end[apart.argmax()])
    return np.unique(np.array(outliers, dtype=np.intp))


def _moving_average(values: Floats) -> Floats:
    """Average over a centred window, which is cut short at either end."""
    half = _WINDOW // 2
    size = len(values)
    totals = np.zeros(size + _WINDOW)
    values.cumsum(out=totals[half + 1 : half + 1 + size])
    totals[half + 1 + size :] = totals[half + size]
    averages = totals[_WINDOW:] - totals[:-_WINDOW]
    averages /= _WINDOW
    ends = np.union1d(np.arange(min(half, size)), np.arange(max(size - half, 0), size))
    averages[ends] *= _WINDOW / (np.minimum(ends + half + 1, size) - np.maximum(ends - half, 0))
    return averages
