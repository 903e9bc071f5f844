"""A Gaussian prior on the heights at some knots, and its fit averaged over the prior's settings.

The symbols are those of "The Gaussian process" in docs/method.md.
"""

from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from dowhy_amw.core.adjustment.corrections import Correction
from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.regression.basis import blocks, quadratic_forms, symmetric_root
from dowhy_amw.core.regression.projection import Projection

# A kernel's amplitude stops growing this many standard deviations out.
GROWS_UP_TO = 4.0
ROUNDING = 1e-12
# The values of rho.
_SIGNAL_TO_NOISE = np.exp(np.arange(-7.0, 13.0))


class Statistics(NamedTuple):
    """All that the data say about the heights, once the unpenalised columns are projected out.

    Attributes
    ----------
    gram : ndarray of shape (knots, knots)
        B' P B.
    moments : ndarray of shape (knots,)
        t = B' P R.
    squares : float
        R' P R, or zero if there is nothing to fit.
    degrees_of_freedom, design_effect : float
    """

    gram: Floats
    moments: Floats
    squares: float
    degrees_of_freedom: float
    design_effect: float


class ProcessPosterior(NamedTuple):
    """The weight pi of each setting, the map from t to the heights, and the root of V."""

    setting_weights: Floats
    smoother: Floats
    bias_root: Floats


class Process(Correction):
    """Curves through heights at knots, less the part of them that the columns Z explain.

    Attributes
    ----------
    unpenalised : Projection
        The weighted fit of Z.
    precision : ndarray of shape (m,)
        p, one over each fitted row's relative noise variance.
    posterior : ProcessPosterior
    """

    unpenalised: Projection
    precision: Floats
    posterior: ProcessPosterior
    # The coefficients of each knot's column on Z.
    _explained: Floats

    def bias_parts(self, gradient: Floats) -> Floats:
        """Return the sds of independent parts of the bias of a total with this slope in u."""
        return self._imbalance(gradient) @ self.posterior.bias_root

    def drawn_bias(self, rng: np.random.Generator) -> Floats:
        """Return a random error in the predictions, which gives every total that bias."""
        root = self.posterior.bias_root
        return self._residualised(root @ rng.standard_normal(len(root)))

    def _imbalance(self, gradient: Floats) -> Floats:
        """Return a total's slope in each knot's height, D' B, with Z projected out of B."""
        return self._totals(gradient) - self._explained @ self.unpenalised.columns.totals(gradient)

    def _residualised(self, heights: Floats) -> Floats:
        return self._at(heights) - self.unpenalised.columns.at(heights @ self._explained)

    @abstractmethod
    def _totals(self, values: Floats) -> Floats:
        """Return the product of each knot's column with ``values``."""

    @abstractmethod
    def _at(self, heights: Floats) -> Floats:
        """Return the curves' value in each row."""


class FurtherProcess(Process):
    """One that is fitted after the curve in the score, and leaves the columns Z alone."""

    def row_weights(self, gradient: Floats) -> Floats:
        heights = self.posterior.smoother @ self._imbalance(gradient)
        return self.unpenalised.weights * self._residualised(heights)[self.rows]

    def leverage(self) -> Floats:
        return self._leverage

    @cached_property
    def _leverage(self) -> Floats:
        by_block = [
            quadratic_forms(self.posterior.smoother, self._fitted_columns(block))
            for block in blocks(len(self.rows))
        ]
        return self.unpenalised.weights * np.concatenate(by_block)

    def _gram(self) -> Floats:
        gram = np.zeros((len(self._explained), len(self._explained)))
        for block in blocks(len(self.rows)):
            columns = self._fitted_columns(block)
            gram += (columns * self.unpenalised.weights[block]) @ columns.T
        return gram

    def _fitted_columns(self, block: slice) -> Floats:
        """Return its columns at some of the fitted rows, with Z projected out."""
        rows = self.rows[block]
        explained = self.unpenalised.columns.take(rows).at(self._explained)
        return self._columns(rows) - explained

    @abstractmethod
    def _columns(self, rows: Ints) -> Floats:
        """Return its columns at some rows of the sample."""


def average_over_settings(
    kernels: Floats, data: Statistics, setting_weights: Floats | None
) -> ProcessPosterior:
    """Fit the heights under each kernel and each rho, and average the fits.

    Without ``setting_weights``, each setting counts by its restricted likelihood.
    """
    if not data.squares:
        shape = len(kernels), len(_SIGNAL_TO_NOISE)
        nothing = np.zeros_like(data.gram)
        return ProcessPosterior(np.full(shape, 1 / np.prod(shape)), nothing, nothing)

    # In these directions the prior and the data are both diagonal.
    roots = np.linalg.cholesky(kernels + 1e-10 * np.eye(len(data.gram)))
    information, rotation = np.linalg.eigh(roots.mT @ data.gram @ roots)
    directions = roots @ rotation
    moments = (data.moments @ directions)[:, None]

    # These have the shape (kernels, ratios, directions).
    ratios = _SIGNAL_TO_NOISE[:, None] / data.design_effect
    gain = 1 + ratios * information.clip(min=0)[:, None]
    shrinkage = ratios / gain

    left = data.squares - (shrinkage * moments**2).sum(axis=2)
    noise = np.maximum(left, ROUNDING * data.squares) / data.degrees_of_freedom
    if setting_weights is None:
        effective_rows = data.degrees_of_freedom / data.design_effect
        setting_weights = softmax(-(np.log(gain).sum(axis=2) + effective_rows * np.log(noise)) / 2)

    def averaged(diagonals: Floats) -> Floats:
        by_kernel = (setting_weights[..., None] * diagonals).sum(axis=1)[:, None]
        return ((directions * by_kernel) @ directions.mT).sum(axis=0)

    smoother = averaged(shrinkage)
    missed = averaged(data.design_effect * noise[..., None] * shrinkage / gain)
    disagreement = (shrinkage * moments) @ directions.mT - smoother @ data.moments
    disagreement = disagreement.reshape(setting_weights.size, -1)
    covariance = missed + (disagreement.T * setting_weights.ravel()) @ disagreement
    return ProcessPosterior(setting_weights, smoother, symmetric_root(covariance))


def design_effect_of(scores: Floats, cells: Ints) -> float:
    """Return how many rows it takes to be worth one, where the rows of a cell are alike."""
    totals = np.bincount(np.unique(cells, return_inverse=True)[1], scores)
    return max(1.0, float(totals @ totals / (scores @ scores or 1.0)))


def matern(knots: Floats, kernels: Floats) -> Floats:
    """Return the Matérn 5/2 covariance of standardised knots, for each length and growth."""
    length, growth = kernels.T[..., None]
    distance = np.sqrt(5) * np.abs(knots[:, None] - knots) / length[..., None]
    amplitude = np.exp(growth * knots.clip(-GROWS_UP_TO, GROWS_UP_TO))
    correlation = (1 + distance + distance**2 / 3) * np.exp(-distance)
    return correlation * amplitude[:, None] * amplitude[..., None]
