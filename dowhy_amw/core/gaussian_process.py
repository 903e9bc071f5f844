"""A Gaussian process in the logit of the score, fitted to an arm's residuals.

If the score is right, all of the matching bias comes from this one curve. It fades to a line
where there are no donors, and says how unsure it is. See docs/method.md for the formulas.
"""

import numpy as np
from scipy.special import softmax

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.corrections import Correction
from dowhy_amw.core.interpolation import Hats
from dowhy_amw.core.matching import TIE_TOLERANCE
from dowhy_amw.core.noise import local_precision
from dowhy_amw.core.projection import Columns, Projection
from dowhy_amw.core.sample import Sample

_KNOTS_OF_EACH_KIND = 20
# Each kernel's length scale, in standard deviations of the logit, and how fast its amplitude
# grows for each of those. A growing one suits an outcome that takes off towards one end.
_KERNELS = np.array([(0.5, 0), (1, 0), (2, 0), (4, 0), (8, 0), (2, -0.5), (2, 0.5)])
_STEEP_KERNELS = np.array([(2, -1.0), (2, 1.0)])
_GROWS_UP_TO = 4.0
_SIGNAL_TO_NOISE = np.exp(np.arange(-7.0, 13.0))
# Between knots that hold this many rows, a row's pull on the curve is negligible.
_MANY_ROWS = 500
_LEAST_FREEDOM = 3
_ROUNDING = 1e-12


class Curve(Correction):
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

    Attributes
    ----------
    settings : ndarray
    precision : ndarray of shape (m,)
        One over each row's relative noise variance.
    """

    def __init__(
        self,
        columns: Columns,
        score: Floats,
        sample: Sample,
        rows: Ints,
        residuals: Floats,
        settings: Floats | None = None,
    ) -> None:
        self.rows, knots = rows, _knots(score)
        self._knots = (knots - score.mean()) / (score.std() or 1.0)
        self._hats = Hats.of(score, knots)
        self._own_hats = hats = self._hats.take(rows)
        counts, mass = sample.counts[rows], sample.mass[rows]
        # Scaled so that a weighted mean has the variance that its total weight suggests.
        weights = mass * (mass.sum() / (mass @ (mass / counts)))
        self.precision = local_precision(score[rows], residuals)
        self._flat = flat = Projection(columns, rows, weights * self.precision)
        coefficients = flat.coefficients(residuals)
        left = residuals - flat.own.at(coefficients)

        # With the flat columns projected out, the data speak through these three alone.
        with_flat = hats.products_with(flat.own, flat.weights)
        self._explained = flat.solve(with_flat)
        products = hats.products(flat.weights) - self._explained @ with_flat.T
        moments = hats.totals(flat.weights * left)
        freedom = weights.sum() - flat.rank
        squares = float(flat.weights @ left**2)
        if freedom < _LEAST_FREEDOM or squares <= _ROUNDING**2 * (flat.weights @ residuals**2):
            squares = 0.0
        effect = 1.0
        if sample.cluster is not None:
            cells = sample.cluster[rows] * hats.size + hats.left
            effect = _design_effect(flat.weights * left / np.sqrt(counts), cells)
        self._data = products, moments, squares, freedom, effect
        kernels = _matern(self._knots, _KERNELS)
        self.settings, self._smoother, self._bias_root = _average(kernels, *self._data, settings)
        self.values = columns.at(coefficients) + self._curve(self._smoother @ moments)
        self.residuals = residuals - self.values[rows]

    def row_weights(self, gradient: Floats) -> Floats:
        """See `Correction`."""
        flat, heights = self._flat, self._smoother @ self._imbalance(gradient)
        coefficients = flat.solve(flat.columns.totals(gradient)) - heights @ self._explained
        return flat.weights * (flat.own.at(coefficients) + self._own_hats.at(heights))

    def leverage(self) -> Floats:
        """See `Correction`."""
        flat, hats, found = self._flat, self._own_hats, self._flat.leverage()
        thin = np.flatnonzero(np.bincount(hats.left)[hats.left] < _MANY_ROWS)
        left = hats.take(thin).matrix() - flat.own.take(thin).at(self._explained)
        found[thin] += flat.weights[thin] * ((self._smoother @ left) * left).sum(axis=0)
        return found

    def bias_parts(self, gradient: Floats) -> Floats:
        """Return the standard deviations of independent parts of the bias of a total.

        ``gradient`` is the total's slope in each prediction.
        """
        return self._imbalance(gradient) @ self._bias_root

    def shift_if_steep(self, gradient: Floats, is_certain: bool) -> float:
        """Return how a total would move if the curve could, or did, take off towards an end."""
        kernels = _matern(
            self._knots, _STEEP_KERNELS if is_certain else np.vstack([_KERNELS, _STEEP_KERNELS])
        )
        smoother = _average(kernels, *self._data, None)[1]
        return float(self._imbalance(gradient) @ (smoother - self._smoother) @ self._data[1])

    def drawn_bias(self, rng: np.random.Generator) -> Floats:
        """Return a random error in the predictions, which gives every total that bias."""
        return self._curve(self._bias_root @ rng.standard_normal(len(self._knots)))

    def _imbalance(self, gradient: Floats) -> Floats:
        """Return a total's slope in each knot's height, net of the flat columns."""
        return self._hats.totals(gradient) - self._explained @ self._flat.columns.totals(gradient)

    def _curve(self, heights: Floats) -> Floats:
        return self._hats.at(heights) - self._flat.columns.at(heights @ self._explained)


def _average(
    kernels: Floats,
    products: Floats,
    moments: Floats,
    squares: float,
    freedom: float,
    design_effect: float,
    settings: Floats | None,
) -> tuple[Floats, Floats, Floats]:
    """Return the settings' weights, the map from moments to heights, and a root of their bias."""
    shape = len(kernels), len(_SIGNAL_TO_NOISE)
    if not squares:
        return np.full(shape, 1 / np.prod(shape)), np.zeros_like(products), np.zeros_like(products)
    # In these directions the prior and the data are both diagonal.
    roots = np.linalg.cholesky(kernels + 1e-10 * np.eye(len(products)))
    information, rotation = np.linalg.eigh(roots.mT @ products @ roots)
    directions = roots @ rotation
    seen = (moments @ directions)[:, None]
    ratios = _SIGNAL_TO_NOISE[:, None] / design_effect
    gain = 1 + ratios * information.clip(min=0)[:, None]
    shrink = ratios / gain
    noise = np.maximum(squares - (shrink * seen**2).sum(axis=2), _ROUNDING * squares) / freedom
    if settings is None:
        settings = softmax(
            -(np.log(gain).sum(axis=2) + freedom / design_effect * np.log(noise)) / 2
        )

    def mixed(diagonals: Floats) -> Floats:
        averaged = (settings[..., None] * diagonals).sum(axis=1)[:, None]
        return np.asarray(((directions * averaged) @ directions.mT).sum(axis=0))

    smoother = mixed(shrink)
    spread = ((shrink * seen) @ directions.mT - smoother @ moments).reshape(settings.size, -1)
    covariance = (
        mixed(design_effect * noise[..., None] * shrink / gain)
        + (spread.T * settings.ravel()) @ spread
    )
    variances, axes = np.linalg.eigh(covariance)
    # The symmetric root, whose signs do not depend on rounding.
    return settings, smoother, (axes * np.sqrt(variances.clip(min=0))) @ axes.T


def _design_effect(scores: Floats, cells: Ints) -> float:
    """Return how many rows it takes to be worth one, where a cluster's rows lie close together."""
    totals = np.bincount(np.unique(cells, return_inverse=True)[1], scores)
    return max(1.0, float(totals @ totals / (scores @ scores or 1.0)))


def _matern(knots: Floats, kernels: Floats) -> Floats:
    """Return the Matérn 5/2 covariance of standardised knots under each kernel."""
    length, growth = kernels.T[..., None]
    distance = np.sqrt(5) * np.abs(knots[:, None] - knots) / length[..., None]
    amplitude = np.exp(growth * knots.clip(-_GROWS_UP_TO, _GROWS_UP_TO))
    correlation = (1 + distance + distance**2 / 3) * np.exp(-distance)
    return np.asarray(correlation * amplitude[:, None] * amplitude[..., None])


def _knots(score: Floats) -> Floats:
    ordered = np.sort(score)
    quantiles = ordered[np.linspace(0, len(score) - 1, _KNOTS_OF_EACH_KIND).round().astype(np.intp)]
    knots = np.sort(np.append(quantiles, np.linspace(ordered[0], ordered[-1], _KNOTS_OF_EACH_KIND)))
    knots = knots[np.diff(knots, prepend=-np.inf) > 100 * TIE_TOLERANCE]
    return knots if len(knots) > 1 else np.append(knots, knots + 1)
