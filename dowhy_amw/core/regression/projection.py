"""Weighted least squares as a linear map, which variances need as well as its predictions."""

from dataclasses import dataclass

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.regression.basis import blocks, gram, pick

# A direction with this share of the largest information, or less, is not determined.
_LEAST_INFORMATION = 1e-10


@dataclass(frozen=True, eq=False)
class Columns:
    """Dense columns, and perhaps a factor whose indicators are never formed.

    Coefficients list the dense columns first, and then the labels.

    Attributes
    ----------
    dense : ndarray of shape (p, n)
        Of about the same size. Without a factor, they span a constant.
    label : ndarray of shape (n,), or None
    num_labels : int
    """

    dense: Floats
    label: Ints | None = None
    num_labels: int = 0

    def take(self, rows: Ints) -> "Columns":
        """Return some rows, in rising order."""
        if len(rows) == self.dense.shape[1]:
            return self
        label = None if self.label is None else self.label[rows]
        return Columns(pick(self.dense, rows), label, self.num_labels)

    def with_more(self, more: list[Floats]) -> "Columns":
        """Return these columns and some others, standardised."""
        scaled = [(c - c.mean()) / c.std() for c in more if np.ptp(c) > 1e-10 * np.abs(c).max()]
        return Columns(np.vstack([self.dense, *scaled]), self.label, self.num_labels)

    def totals(self, values: Floats) -> Floats:
        """Return the product of each column with ``values``."""
        if self.label is None:
            return self.dense @ values
        return np.append(self.dense @ values, np.bincount(self.label, values, self.num_labels))

    def products(self, others: Floats, weights: Floats) -> Floats:
        """Return the weighted products with columns of shape (q, n), shape (q, p + labels)."""
        weighted = others * weights
        if self.label is None:
            return np.asarray(weighted @ self.dense.T)
        return np.array([self.totals(column) for column in weighted])

    def at(self, coefficients: Floats) -> Floats:
        """Return the predictions, shape (..., n), of coefficients of shape (..., p + labels)."""
        width = len(self.dense)
        found = coefficients[..., :width] @ self.dense
        if self.label is not None:
            found += coefficients[..., width:].take(self.label, axis=-1)
        return found


class Projection:
    """The weighted least-squares fit on some rows. A factor is absorbed, by sums over its labels.

    Parameters
    ----------
    columns : Columns
    rows, weights : ndarray of shape (m,)

    Attributes
    ----------
    columns, weights
    own : Columns
        At the fitted rows.
    rank : int
    open_directions : ndarray of shape (directions, p + labels)
        Coefficients that predict zero in every fitted row, but for those of absent labels.
    """

    def __init__(self, columns: Columns, rows: Ints, weights: Floats) -> None:
        self.columns, self.weights = columns, weights
        self.own = own = columns.take(rows)
        products = gram(own.dense, weights)
        floor = _LEAST_INFORMATION * products.diagonal().max(initial=0.0)
        self._per_size, self._means = np.empty(0), np.empty((len(products), 0))
        if own.label is not None:
            sizes = np.bincount(own.label, weights, own.num_labels)
            self._per_size = 1 / np.where(sizes > _LEAST_INFORMATION * weights.max(), sizes, np.inf)
            sums = np.empty((len(products), own.num_labels))
            for j, column in enumerate(own.dense):
                sums[j] = np.bincount(own.label, weights * column, own.num_labels)
            self._means = sums * self._per_size
            products -= self._means @ sums.T
        strength, directions = np.linalg.eigh(products)
        known = strength > floor
        self._inverse = (directions[:, known] / strength[known]) @ directions[:, known].T
        self.rank = int(known.sum() + np.count_nonzero(self._per_size))
        unknown = directions[:, ~known].T
        self.open_directions = np.hstack([unknown, -unknown @ self._means])

    def solve(self, totals: Floats) -> Floats:
        """Apply the inverse of the weighted products to totals of shape (..., p + labels)."""
        dense, by_label = totals[..., : len(self._inverse)], totals[..., len(self._inverse) :]
        slopes = (dense - by_label @ self._means.T) @ self._inverse
        return np.concatenate([slopes, self.by_label(totals) - slopes @ self._means], axis=-1)

    def by_label(self, totals: Floats) -> Floats:
        """Return each label's part of some totals over its weight: its level if the slopes stay."""
        return totals[..., len(self._inverse) :] * self._per_size

    def coefficients(self, response: Floats) -> Floats:
        """Return the fit to the values of the fitted rows."""
        return self.solve(self.own.totals(self.weights * response))

    def passed_back(self, gradient: Floats) -> Floats:
        """Return x_i' (X'WX)^-1 sum_j x_j gradient_j for each fitted row i.

        Times the row's weight, that is the slope of a total in the row's response, if
        ``gradient`` is the slope of the total in each prediction.
        """
        return self.own.at(self.solve(self.columns.totals(gradient)))

    def leverage(self) -> Floats:
        """Return the weight of each fitted row in its own prediction."""
        own, found = self.own, np.empty(len(self.weights))
        for block in blocks(len(found)):
            part = own.dense[:, block]
            if own.label is not None:
                part = part - self._means.take(own.label[block], axis=1)
            found[block] = np.einsum("ij,ij->j", self._inverse @ part, part)
        if own.label is not None:
            found += self._per_size[own.label]
        return found * self.weights
