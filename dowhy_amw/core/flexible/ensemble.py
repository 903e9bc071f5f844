"""A fitted stack as a function of any rows: the mean of its folds' models."""

from dataclasses import dataclass, replace

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.flexible.folds import Predictor, Rows
from dowhy_amw.core.flexible.sums import Sums
from dowhy_amw.core.regression.basis import blocks

LINEAR, PRODUCTS, SURFACE, TREES = "linear", "products", "smooth surface", "boosted trees"
FIRST_LEVELS, LAST_LEVELS = "first levels", "last levels"


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Each fold's parts, and how they are blended.

    Attributes
    ----------
    sums : Sums
    has_arm : bool
        Whether the treatment is a column, so that each row is predicted under both arms.
    constants : list of float
        Where each fold starts.
    parts : dict
        For each part, its fit on each fold.
    first_shares, shares : ndarray of shape (3,) and (4,)
        The blend from which the trees start, and the final one.
    """

    sums: Sums
    has_arm: bool
    constants: list[float]
    parts: dict[str, list[Predictor]]
    first_shares: Floats
    shares: Floats

    def predict(self, x: Floats, labels: Ints) -> Floats:
        """Return the predictions for standardised columns, shape (2, m) or without arms (1, m)."""
        found = np.zeros((1 + self.has_arm, x.shape[1]))
        for block in blocks(x.shape[1], 4):
            columns = self.sums.appended(x[:, block])
            for arm, total in enumerate(found[:, block]):
                sign = np.full_like(columns[: int(self.has_arm)], 2 * arm - 1)
                rows = Rows(np.vstack([columns, sign]), labels[:, block], total, total, total)
                total += sum(self._of_fold(fold, rows) for fold in range(len(self.constants)))
        return found / len(self.constants)

    def _of_fold(self, fold: int, rows: Rows) -> Floats:
        def added(name: str, start: Floats, is_used: bool = True) -> Floats:
            if not is_used or name not in self.parts:
                return start
            return self.parts[name][fold](replace(rows, start=start))

        is_used = self.shares[:3] + self.shares[3] * self.first_shares > 0
        start = added(FIRST_LEVELS, np.full(len(rows.start), self.constants[fold]))
        linear = added(LINEAR, start)
        parts = [linear, added(PRODUCTS, start, is_used[1]), added(SURFACE, linear, is_used[2])]
        blend = added(LAST_LEVELS, self.first_shares @ parts)
        return np.asarray(self.shares @ [*parts, added(TREES, blend, self.shares[3] > 0)])
