"""Lines, steps and hinges of each column, and a quick search among their products."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dowhy_amw.core.arrays import Floats, Ints

LINE, ABOVE, BELOW, RISING, FALLING = range(5)
_QUANTILES = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])


class Piece(NamedTuple):
    """A function of one column."""

    column: int
    kind: int
    cut: float

    @property
    def is_step(self) -> bool:
        """Whether it jumps at its cut."""
        return self.kind in (ABOVE, BELOW)

    def of(self, values: Floats) -> Floats:
        """Return it at some values of its column."""
        if self.kind == LINE:
            return values
        if self.is_step:
            return np.asarray(values > self.cut if self.kind == ABOVE else values <= self.cut)
        return np.maximum(values - self.cut if self.kind == RISING else self.cut - values, 0)


Term = tuple[Piece, ...]


def evaluate(terms: list[Term], x: Floats) -> Floats:
    """Return each product of pieces at some rows, shape (terms, m)."""
    found = np.empty((len(terms), x.shape[1]), x.dtype)
    pieces = {piece: piece.of(x[piece.column]) for piece in {p for term in terms for p in term}}
    for values, term in zip(found, terms, strict=True):
        values[:] = pieces[term[0]] if term else 1
        for piece in term[1:]:
            values *= pieces[piece]
    return found


def columns_of(term: Term) -> tuple[int, ...]:
    """Return the columns that a term uses, each once."""
    return tuple(sorted({piece.column for piece in term}))


class Pieces:
    """Every piece of every column. Totals over a column's bins give those of all its pieces.

    Parameters
    ----------
    x : ndarray of shape (p, m)
    """

    def __init__(self, x: Floats) -> None:
        self._x, size = x, x.shape[1]
        self._sorted: dict[int, tuple[Ints, Floats]] = {}
        quantiles = np.sort(x, axis=1)[:, np.append((_QUANTILES * size).astype(np.intp), -1)]
        described, values, modes, lengths, rows, count = [np.empty((3, 0))], [], [], [], [], 0
        for j, column in enumerate(x):
            cuts = np.unique(quantiles[j])[:-1]
            if not len(cuts):
                continue
            own = (column > cuts[:, None]).sum(axis=0, dtype=np.uint8)
            sizes = np.bincount(own)
            kinds, at, table = _pieces(cuts, np.bincount(own, column) / sizes)
            described.append(np.array([np.full(len(kinds), j), kinds, at]))
            values.append(table)
            # The fullest bin is left out, and its total follows from the others'.
            modes.append(count + (fullest := int(sizes.argmax())))
            others = np.flatnonzero(own != fullest)
            rows.append(others[own[others].argsort(kind="stable")])
            sizes[fullest] = 0
            lengths.append(sizes)
            count += len(sizes)
        self._described = np.hstack(described)
        self.column = self._described[0].astype(np.intp)
        if not values:
            return
        starts = np.concatenate([[0], *lengths]).cumsum()
        members = np.ones(starts[-1], np.float32), np.concatenate(rows), starts
        self._bins = sparse.csr_array(members, (count, size))
        self._values = _block_diagonal(values)
        self._squares, self._modes = self._values.power(2), np.array(modes)
        self._starts = np.cumsum([0, *(table.shape[1] for table in values[:-1])])

    def __len__(self) -> int:
        return len(self.column)

    def __getitem__(self, position: int) -> Piece:
        column, kind, cut = self._described[:, position].tolist()
        return Piece(int(column), int(kind), cut)

    def rows_near(self, column: int, cut: float) -> Ints:
        """Return the rows within about a bin of a cut, in order; none if they take few values."""
        if column not in self._sorted:
            order = self._x[column].argsort(kind="stable")
            self._sorted[column] = order, self._x[column, order]
        order, values = self._sorted[column]
        middle, reach = int(values.searchsorted(cut, "right")), 1 + len(order) // 20
        near = slice(max(0, middle - reach), middle + reach)
        return order[near] if np.count_nonzero(np.diff(values[near])) > 1 else order[:0]

    def products(self, values: Floats) -> Floats:
        """Return about each piece's product with values of shape (q, m), shape (q, pieces)."""
        return np.asarray(self._values @ self._totals(values)).T

    def squares(self, weights: Floats) -> Floats:
        """Return the same for each piece's square."""
        return np.asarray(self._squares @ self._totals(weights)).T

    def _totals(self, values: Floats) -> Floats:
        totals: Floats = self._bins @ np.ascontiguousarray(values.T)
        totals[self._modes] = values.sum(axis=1) - np.add.reduceat(totals, self._starts)
        return totals


def _block_diagonal(tables: list[Floats]) -> sparse.csr_array:
    heights, widths = np.array([table.shape for table in tables]).T
    lengths, firsts = widths.repeat(heights), (widths.cumsum() - widths).repeat(heights)
    starts = np.append(0, lengths.cumsum())
    columns = np.arange(starts[-1]) + (firsts - starts[:-1]).repeat(lengths)
    entries = np.concatenate([table.ravel() for table in tables], dtype=np.float32)
    return sparse.csr_array((entries, columns, starts), (len(lengths), widths.sum()))


def _pieces(cuts: Floats, means: Floats) -> tuple[Ints, Floats, Floats]:
    """Return a column's pieces as kinds and cuts, and their values in each of its bins."""
    beyond = means - cuts[:, None]
    above = np.arange(len(means)) > np.arange(len(cuts))[:, None]
    if len(cuts) == 1:
        return np.array([ABOVE, BELOW]), cuts.repeat(2), np.vstack([above, ~above], dtype=float)
    # A hinge bends the same a little way along, so every other cut is enough.
    some = slice(len(cuts) > 4, None, 1 + (len(cuts) > 4))
    tables = [means[None], above, ~above, (beyond * above)[some], (-beyond * ~above)[some]]
    kinds = np.arange(5).repeat([len(table) for table in tables])
    return kinds, np.concatenate([[0.0], cuts, cuts, cuts[some], cuts[some]]), np.vstack(tables)
