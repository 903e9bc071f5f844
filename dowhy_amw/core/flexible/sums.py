"""Weighted sums of the covariates, which a stack takes as further columns."""

from dataclasses import dataclass

import numpy as np

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.flexible.folds import Strengths, added_up


@dataclass(frozen=True, eq=False)
class Sums:
    """The weights, of shape (sums, p). The sums are numbered after the covariates."""

    weights: Floats

    def __len__(self) -> int:
        return len(self.weights)

    def appended(self, x: Floats) -> Floats:
        """Return covariates of shape (p, m), with their sums below them."""
        return np.vstack([x, self.weights @ x]) if len(self) else x

    def credited(self, strengths: Strengths) -> Strengths:
        """Return the strengths numbered as without the sums, each replaced by its covariates."""
        return added_up(
            (tuple(sorted({source for j in columns for source in self._sources(j)})), strength)
            for columns, strength in strengths.items()
        )

    def _sources(self, column: int) -> list[int]:
        position = column - self.weights.shape[1]
        if 0 <= position < len(self):
            return [int(j) for j in np.flatnonzero(self.weights[position])]
        return [column if position < 0 else column - len(self)]
