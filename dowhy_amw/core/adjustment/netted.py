"""What the Gaussian processes share: heights at knots, net of some flat-prior columns."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from dowhy_amw.core.adjustment.corrections import Correction
from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.regression.basis import blocks
from dowhy_amw.core.regression.projection import Projection


class NettedCurves(Correction):
    """Curves through heights at knots, less the part of them that the flat columns explain.

    Attributes
    ----------
    flat : Projection
        The weighted fit of the flat-prior columns.
    settings : ndarray of shape (kernels, ratios)
        The weight of each setting of the prior.
    """

    flat: Projection
    settings: Floats
    _explained: Floats
    _smoother: Floats
    _bias_root: Floats

    def bias_parts(self, gradient: Floats) -> Floats:
        """Return the standard deviations of independent parts of the bias of a total.

        ``gradient`` is the total's slope in each prediction.
        """
        return self._imbalance(gradient) @ self._bias_root

    def drawn_bias(self, rng: np.random.Generator) -> Floats:
        """Return a random error in the predictions, which gives every total that bias."""
        return self._netted(self._bias_root @ rng.standard_normal(len(self._bias_root)))

    def _imbalance(self, gradient: Floats) -> Floats:
        """Return a total's slope in each knot's height, net of the flat columns."""
        return self._totals(gradient) - self._explained @ self.flat.columns.totals(gradient)

    def _netted(self, heights: Floats) -> Floats:
        return self._at(heights) - self.flat.columns.at(heights @ self._explained)

    @abstractmethod
    def _totals(self, values: Floats) -> Floats:
        """Return the product of each knot's column with ``values``."""

    @abstractmethod
    def _at(self, heights: Floats) -> Floats:
        """Return the curves' value in each row."""


class FurtherCurves(NettedCurves):
    """Curves that are fitted after the flat columns, and leave those alone."""

    def row_weights(self, gradient: Floats) -> Floats:
        """See `Correction`."""
        heights = self._smoother @ self._imbalance(gradient)
        return self.flat.weights * self._netted(heights)[self.rows]

    def leverage(self) -> Floats:
        """See `Correction`."""
        return self._leverage

    @cached_property
    def _leverage(self) -> Floats:
        parts = map(self._own_netted, blocks(len(self.rows)))
        found = [((self._smoother @ columns) * columns).sum(axis=0) for columns in parts]
        return np.asarray(self.flat.weights * np.concatenate(found))

    def _own_netted(self, block: slice) -> Floats:
        flat = self.flat.columns.take(self.rows[block])
        return np.asarray(self._own(block) - flat.at(self._explained))

    @abstractmethod
    def _own(self, block: slice) -> Floats:
        """Return each knot's column at some of the fitted rows."""
