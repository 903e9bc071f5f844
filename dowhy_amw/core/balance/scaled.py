"""The covariates' columns in standard deviations, without a matrix of them."""

from collections.abc import Sequence

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.balance.moments import Covariate
from dowhy_amw.core.regression.basis import pick


class ScaledColumns:
    """Every number and label of some covariates, at a sample's rows.

    A number is measured from its first row, so that an offset costs no precision.
    """

    def __init__(self, covariates: Sequence[Covariate], rows: Ints, spread: Floats) -> None:
        self._covariates = covariates
        self._rows = rows
        self._spread = spread
        self._places = [(own, j) for own in covariates for j in range(len(own.labels))]

    def __len__(self) -> int:
        return len(self._spread)

    def column(self, position: int | np.intp) -> Floats:
        """Return one column."""
        covariate, j = self._places[position]
        if covariate.codes is not None:
            return np.asarray((self._codes(covariate) == j) / self._spread[position])
        return np.asarray(self._numbers(covariate, j) / self._spread[position])

    def totals(self, weights: Floats) -> Floats:
        """Return each column's weighted total."""
        totals: list[float] = []
        for covariate in self._covariates:
            width = len(covariate.labels)
            if covariate.codes is None:
                totals.extend(float(weights @ self._numbers(covariate, j)) for j in range(width))
            else:
                totals.extend(np.bincount(self._codes(covariate), weights, width))
        return np.asarray(totals / self._spread)

    def _codes(self, covariate: Covariate) -> Ints:
        assert covariate.codes is not None
        return covariate.codes[self._rows]

    def _numbers(self, covariate: Covariate, j: int) -> Floats:
        assert covariate.values is not None
        numbers = pick(covariate.values[:, j], self._rows)
        return np.asarray(numbers - numbers[0])
