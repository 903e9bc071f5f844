"""Weighted least squares as a linear map, which variances need as well as its predictions."""

from dataclasses import dataclass

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.regression.basis import blocks, pick, weighted_gram
from dowhy_amw.core.regression.factors import LEAST_INFORMATION, OneFactor, SeveralFactors


@dataclass(frozen=True, eq=False)
class Columns:
    """Dense columns, and any factors whose indicators are never formed.

    Coefficients list the dense columns first, and then the labels.

    Attributes
    ----------
    dense : ndarray of shape (p, n)
        Of about the same size. Without a factor, they span a constant.
    labels : tuple of ndarray of shape (n,)
        Numbered on from one factor to the next.
    sizes : tuple of int
        Each factor's number of labels, the largest first.
    """

    dense: Floats
    labels: tuple[Ints, ...] = ()
    sizes: tuple[int, ...] = ()

    @property
    def num_labels(self) -> int:
        """That of all factors."""
        return sum(self.sizes)

    def take(self, rows: Ints) -> "Columns":
        """Return some rows, in rising order."""
        if len(rows) == self.dense.shape[1]:
            return self
        labels = tuple(label[rows] for label in self.labels)
        return Columns(pick(self.dense, rows), labels, self.sizes)

    def with_more(self, more: list[Floats]) -> "Columns":
        """Return these columns and some others, standardised."""
        scaled = [(c - c.mean()) / c.std() for c in more if np.ptp(c) > 1e-10 * np.abs(c).max()]
        return Columns(np.vstack([self.dense, *scaled]), self.labels, self.sizes)

    def by_label(self, values: Floats) -> Floats:
        """Return the total of ``values`` for each label."""
        parts = (np.bincount(label, values, self.num_labels) for label in self.labels)
        return np.asarray(sum(parts, np.zeros(self.num_labels)))

    def totals(self, values: Floats) -> Floats:
        """Return the product of each column with ``values``."""
        if not self.labels:
            return self.dense @ values
        return np.append(self.dense @ values, self.by_label(values))

    def products(self, others: Floats, weights: Floats) -> Floats:
        """Return the weighted products with columns of shape (q, n), shape (q, p + labels)."""
        if not self.labels:
            return others @ (self.dense * weights).T
        return np.array([self.totals(column * weights) for column in others])

    def at(self, coefficients: Floats) -> Floats:
        """Return the predictions, shape (..., n), of coefficients of shape (..., p + labels)."""
        width = len(self.dense)
        fitted = coefficients[..., :width] @ self.dense
        for label in self.labels:
            fitted += coefficients[..., width:].take(label, axis=-1)
        return fitted


class Projection:
    """The weighted least-squares fit on some rows. Factors are absorbed, by sums over their labels.

    Parameters
    ----------
    columns : Columns
    rows, weights : ndarray of shape (m,)

    Attributes
    ----------
    columns, weights
    fitted_columns : Columns
        At the fitted rows.
    rank : int
    """

    def __init__(self, columns: Columns, rows: Ints, weights: Floats) -> None:
        self.columns = columns
        self.weights = weights
        self.fitted_columns = fitted = columns.take(rows)
        gram = weighted_gram(fitted.dense, weights)
        floor = LEAST_INFORMATION * gram.diagonal().max(initial=0.0)
        self._means = np.empty((len(gram), fitted.num_labels))
        self._factors: OneFactor | None = None
        if len(fitted.labels) == 1:
            self._factors = OneFactor(fitted.labels[0], fitted.num_labels, weights)
        elif fitted.labels:
            self._factors = SeveralFactors(fitted.labels, fitted.sizes, weights)
        if self._factors:
            sums = self._means
            for j, column in enumerate(fitted.dense):
                sums[j] = fitted.by_label(weights * column)
            self._means = self._factors.solve(sums)
            gram -= self._means @ sums.T
        eigenvalues, directions = np.linalg.eigh(gram)
        known = eigenvalues > floor
        self._inverse = (directions[:, known] / eigenvalues[known]) @ directions[:, known].T
        self.rank = int(known.sum()) + (self._factors.rank if self._factors else 0)
        self._unknown = directions[:, ~known].T

    def open_directions(self) -> Floats:
        """Return coefficients that predict zero in every fitted row, one set to a row.

        Those of the first factor's absent labels are not among them.
        """
        directions = np.hstack([self._unknown, -self._unknown @ self._means])
        if self._factors is None:
            return directions
        levels = self._factors.open_directions()
        return np.vstack([directions, np.pad(levels, ((0, 0), (len(self._inverse), 0)))])

    def solve(self, totals: Floats) -> Floats:
        """Apply the inverse of the Gram matrix to totals of shape (..., p + labels)."""
        dense, by_label = totals[..., : len(self._inverse)], totals[..., len(self._inverse) :]
        slopes = (dense - by_label @ self._means.T) @ self._inverse
        return np.concatenate([slopes, self.by_label(totals) - slopes @ self._means], axis=-1)

    def by_label(self, totals: Floats) -> Floats:
        """Return the levels that would give the labels' part of some totals if the slopes stay."""
        of_labels = totals[..., len(self._inverse) :]
        return self._factors.solve(of_labels) if self._factors else of_labels

    def coefficients(self, response: Floats) -> Floats:
        """Return the fit to the values of the fitted rows."""
        return self.solve(self.fitted_columns.totals(self.weights * response))

    def residuals(self, values: Floats) -> Floats:
        """Return what the fit leaves of the fitted rows' values, of shape (m,) or (q, m)."""
        totals = self.fitted_columns.products(np.atleast_2d(values), self.weights)
        return values - self.fitted_columns.at(self.solve(totals)).reshape(values.shape)

    def passed_back(self, gradient: Floats) -> Floats:
        """Return x_i' (X'WX)^-1 sum_j x_j gradient_j for each fitted row i.

        Times the row's weight, that is the slope of a total in the row's response, if
        ``gradient`` is the slope of the total in each prediction.
        """
        return self.fitted_columns.at(self.solve(self.columns.totals(gradient)))

    def leverage(self) -> Floats:
        """Return the weight of each fitted row in its own prediction."""
        fitted = self.fitted_columns
        leverage = np.empty(len(self.weights))
        for block in blocks(len(leverage)):
            part = fitted.dense[:, block]
            for label in fitted.labels:
                part = part - self._means.take(label[block], axis=1)
            leverage[block] = np.einsum("ij,ij->j", self._inverse @ part, part)
        if self._factors:
            leverage += self._factors.leverage()
        return leverage * self.weights
