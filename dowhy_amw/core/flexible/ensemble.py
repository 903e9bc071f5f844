"""A fitted stack as a function of any rows: the mean of its folds' models."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.flexible.edges import Sums
from dowhy_amw.core.flexible.folds import Predictor, Rows
from dowhy_amw.core.flexible.settings import LINEAR, PRODUCTS, SURFACE, TREES
from dowhy_amw.core.regression.basis import blocks

# The levels of large factors are fitted first of all, and again before the trees.
FIRST_LEVELS = "first levels"
LAST_LEVELS = "last levels"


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

    @property
    def parts_in_use(self) -> tuple[str, ...]:
        """Those with a share of their own, or of the blend from which the trees start."""
        whole_shares = self.shares + self.shares[-1] * np.append(self.first_shares, 0.0)
        return tuple(compress((LINEAR, PRODUCTS, SURFACE, TREES), whole_shares > 0))

    def predict(self, x: Floats, labels: Ints) -> Floats:
        """Return the predictions for standardised columns, shape (2, m) or without arms (1, m)."""
        totals = np.zeros((1 + self.has_arm, x.shape[1]))
        for block in blocks(x.shape[1], 4):
            columns = self.sums.appended(x[:, block])
            blank = np.zeros(columns.shape[1])
            for arm in range(len(totals)):
                rows = Rows(columns, labels[:, block], blank, blank, blank)
                if self.has_arm:
                    rows = with_arm(rows, np.full(len(blank), arm))
                for fold in range(len(self.constants)):
                    totals[arm, block] += self._of_fold(fold, rows)
        return totals / len(self.constants)

    def levels_by_fold(self, rows: Rows) -> Floats:
        """Return what the large factors add to each fold's predictions, shape (folds, m)."""
        from_zero = replace(rows, start=np.zeros(len(rows.start)))
        first = [levels(from_zero) for levels in self.parts[FIRST_LEVELS]]
        last = [levels(from_zero) for levels in self.parts[LAST_LEVELS]]
        return np.array(first) + self.shares[-1] * np.array(last)

    def _of_fold(self, fold: int, rows: Rows) -> Floats:
        needed = (FIRST_LEVELS, LINEAR, LAST_LEVELS, *self.parts_in_use)

        def added(name: str, start: Floats) -> Floats:
            if name not in needed or name not in self.parts:
                return start
            return self.parts[name][fold](replace(rows, start=start))

        start = added(FIRST_LEVELS, np.full(len(rows.start), self.constants[fold]))
        linear = added(LINEAR, start)
        first_three = [linear, added(PRODUCTS, start), added(SURFACE, linear)]
        blend = added(LAST_LEVELS, self.first_shares @ first_three)
        return self.shares @ [*first_three, added(TREES, blend)]


def with_arm(rows: Rows, arm: Ints) -> Rows:
    """Return rows with the treatment as a last column, of -1 and 1."""
    return replace(rows, x=np.vstack([rows.x, (2 * arm - 1).astype(np.float32)]))
