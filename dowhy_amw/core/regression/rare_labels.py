"""Finding the labels that separate a resample, in place of chasing them with Newton's steps."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dowhy_amw.core.arrays import Bools, Floats, Ints

# About where Newton's steps would leave a label whose rows are all of one class.
SEPARATED = 30.0
_RARE = 500
_GLANCE_ROWS = 200


@dataclass(frozen=True, eq=False)
class RareLabels:
    """The rarer value of each two-valued column of a design.

    Attributes
    ----------
    members : sparse array of shape (labels, n)
    directions : ndarray of shape (labels, rank)
        The coefficients, in the design's basis, that add one to a label's rows and to no others.
    """

    members: sparse.csr_array
    directions: Floats

    @classmethod
    def of(cls, design: Floats, basis: Floats) -> "RareLabels | None":
        """Return those of a design of shape (n, p), with its orthonormal basis, if it has any."""
        rare = []
        for column in design.T:
            if len(np.unique(column[:_GLANCE_ROWS])) > 2:
                continue
            lowest, highest = column == column.min(), column == column.max()
            rarer = min(lowest, highest, key=np.count_nonzero)
            if (lowest != highest).all() and np.count_nonzero(rarer) <= _RARE:
                rare.append(sparse.csr_array(rarer[None], dtype=np.float64))
        if not rare:
            return None
        members = sparse.vstack(rare, format="csr")
        return cls(members, members @ basis.T / len(design))

    def seen(self, rows: Ints, classes: Ints) -> Bools:
        """Say whether each label has rows of class zero and of class one, shape (2, labels)."""
        present = np.zeros((self.members.shape[1], 2))
        present[rows, classes] = 1.0
        return (self.members @ present).T > 0

    def separated_rows(self, rows: Ints, classes: Ints) -> Bools:
        """Mark those of some rows whose label is of one class among them."""
        zeros, ones = self.seen(rows, classes)
        return ((zeros != ones) @ self.members)[rows] > 0

    def settle(self, rows: Ints, classes: Ints) -> tuple[Floats, Floats | None, int]:
        """Settle the coefficients that these rows send to infinity or leave open.

        Returns
        -------
        move : ndarray of shape (rank,)
            Takes each label of one class far towards it.
        stiffness : ndarray of shape (rank, rank), or None
            Added to the Hessian, it keeps those coefficients, and those of absent labels, still.
        num_open : int
            How many coefficients the absent labels leave undetermined.
        """
        zeros, ones = self.seen(rows, classes)
        move = SEPARATED * (1.0 * ones - zeros) @ self.directions
        held, absent = self.directions[~(zeros & ones)], self.directions[~(zeros | ones)]
        if not len(held):
            return move, None, 0
        held = held / np.linalg.norm(held, axis=1, keepdims=True)
        return move, held.T @ held / 4, int(np.linalg.matrix_rank(absent)) if len(absent) else 0
