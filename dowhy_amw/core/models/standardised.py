"""Covariates on one scale and in an order of their own, so that neither can affect a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.regression.basis import pick, singles

_CONSTANT_TOLERANCE = 4 * np.finfo(np.float64).eps


@dataclass(frozen=True, eq=False)
class Standardised:
    """The columns that vary, with mean 0 and variance 1, and the large factors.

    Attributes
    ----------
    x : ndarray of shape (p, n)
        In single precision. If no column varies, it is one column of zeros.
    labels : ndarray of shape (factors, n)
        The factors that have too many labels for indicators.
    columns, factors : ndarray of shape (p,) and (factors,)
        The position of each among those that were given.
    width : int
        The number of columns that were given.
    centre, spread : ndarray of shape (p,)
    """

    x: Floats
    labels: Ints
    columns: Ints
    factors: Ints
    width: int
    centre: Floats
    spread: Floats

    @classmethod
    def of(cls, design: Floats, factors: Sequence[Ints], rows: Ints) -> "Standardised":
        """Prepare a design of shape (n, p) and some factors' codes, as these rows have them."""
        # The order follows a random projection of the values, and so neither names nor units.
        probe = np.random.default_rng(0).standard_normal(len(rows))
        centre, spread, sort_key = np.zeros((3, design.shape[1]))
        for j, column in enumerate(design.T):
            seen = pick(column, rows)
            centre[j] = seen[0] + (seen - seen[0]).mean()
            centred = seen - centre[j]
            sd = np.sqrt(centred @ centred / len(rows))
            if sd > _CONSTANT_TOLERANCE * abs(seen[0]):
                spread[j] = sd
                sort_key[j] = abs(centred @ probe) / sd
        columns = np.argsort(sort_key, kind="stable")
        columns = columns[spread[columns] > 0]
        factor_keys = [np.square(np.bincount(codes[rows], probe)).sum() for codes in factors]
        scale = cls(
            x=np.empty(0),
            labels=np.empty(0, np.intp),
            columns=columns,
            factors=np.argsort(factor_keys),
            width=design.shape[1],
            centre=centre[columns],
            spread=spread[columns],
        )
        return scale.at(design, factors)

    def without_rows(self) -> "Standardised":
        """Return the scale alone."""
        return replace(self, x=self.x[:, :0].copy(), labels=self.labels[:, :0].copy())

    def at(self, design: Floats, factors: Sequence[Ints]) -> "Standardised":
        """Return other rows, on the same scale."""
        x = singles((max(1, len(self.columns)), len(design)))
        for out, j, centre, spread in zip(x, self.columns, self.centre, self.spread, strict=False):
            np.divide(design[:, j] - centre, spread, out=out)
        labels = np.array([factors[j] for j in self.factors], dtype=np.intp)
        return replace(self, x=x, labels=labels.reshape(len(factors), len(design)))

    def take(self, rows: Ints) -> "Standardised":
        """Return some rows, in rising order."""
        return replace(self, x=pick(self.x, rows), labels=self.labels[:, rows])

    def with_columns(self, more: Floats) -> "Standardised":
        """Return these rows with further columns, which are on a like scale already."""
        return replace(self, x=np.vstack([self.x, more], dtype=np.float32))

    def given_positions(self, has_arm: bool) -> Ints:
        """Return the position, as given, of each column, of any arm, and then of each factor."""
        width = max(1, self.width)
        columns = self.columns if len(self.columns) else [0]
        return np.concatenate(
            [columns, width + np.arange(int(has_arm)), width + has_arm + self.factors]
        )
