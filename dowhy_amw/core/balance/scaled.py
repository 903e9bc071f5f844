"""The covariates' columns in standard deviations, without a copy of them."""

from collections.abc import Sequence

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints, totals_by
from dowhy_amw.core.balance.moments import Covariate
from dowhy_amw.core.regression.basis import pick

# A number that lies more standard deviations from zero is moved there, to keep its precision.
_FAR_OFFSET = 100


class ScaledColumns:
    """Every number and label of some covariates, at a sample's rows, each up to a constant."""

    def __init__(self, covariates: Sequence[Covariate], rows: Ints, spread: Floats) -> None:
        self._rows = rows
        self._spread = spread
        self._numbers: dict[int, Floats] = {}
        self._factors: list[tuple[Ints, slice]] = []
        start = 0
        for covariate in covariates:
            stop = start + len(covariate.labels)
            if covariate.codes is not None:
                self._factors.append((covariate.codes, slice(start, stop)))
                self._num_rows = len(covariate.codes)
            if covariate.values is not None:
                for j, numbers in enumerate(covariate.values.T, start):
                    origin = numbers[rows[0]]
                    is_far = abs(origin) > _FAR_OFFSET * spread[j]
                    self._numbers[j] = numbers - origin if is_far else numbers
                self._num_rows = len(covariate.values)
            start = stop

    def __len__(self) -> int:
        return len(self._spread)

    def take(self, columns: Ints, positions: Ints) -> Floats:
        """Return some columns at some of the sample's rows, shape (columns, positions)."""
        rows = self._rows[positions]
        taken = np.empty((len(columns), len(rows)))
        for out, j in zip(taken, columns.tolist(), strict=True):
            if j in self._numbers:
                self._numbers[j].take(rows, out=out, mode="clip")
        for codes, span in self._factors:
            is_label = (span.start <= columns) & (columns < span.stop)
            taken[is_label] = columns[is_label, None] - span.start == codes[rows]
        taken /= self._spread[columns, None]
        return taken

    def furthest(self, centre: Floats, least: float) -> Floats:
        """Return each row's largest distance from a centre in any number, or ``least`` if more."""
        furthest = np.full(self._num_rows, least)
        for j, numbers in self._numbers.items():
            low, high = (centre[j] + np.array([-least, least])) * self._spread[j]
            far = np.flatnonzero((numbers < low) | (numbers > high))
            distances = np.abs(numbers[far] / self._spread[j] - centre[j])
            furthest[far] = np.maximum(furthest[far], distances)
        return pick(furthest, self._rows)

    def totals(self, weights: Floats) -> Floats:
        """Return each column's weighted total."""
        of_all = weights
        if len(weights) < self._num_rows:
            of_all = totals_by(self._rows, weights, self._num_rows)
        totals = np.empty(len(self))
        for j, numbers in self._numbers.items():
            totals[j] = numbers @ of_all
        for codes, span in self._factors:
            totals[span] = np.bincount(codes, of_all, span.stop - span.start)
        return totals / self._spread

    def combination(self, slopes: Floats) -> Floats:
        """Return the sum of the columns times their slopes."""
        slopes = slopes / self._spread
        values = np.zeros(self._num_rows)
        for j, numbers in self._numbers.items():
            if slopes[j]:
                values += slopes[j] * numbers
        for codes, span in self._factors:
            values += slopes[span][codes]
        return pick(values, self._rows)
