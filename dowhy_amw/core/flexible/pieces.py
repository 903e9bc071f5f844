"""Lines, steps and hinges of each column, and a quick way to score all their products."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dowhy_amw.core.arrays import Bools, Floats, Ints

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


# A product of pieces. The empty one is the constant.
Product = tuple[Piece, ...]


def evaluate(terms: list[Product], x: Floats) -> Floats:
    """Return each term at some rows, shape (terms, m)."""
    used = {piece for term in terms for piece in term}
    of_piece = {piece: piece.of(x[piece.column]) for piece in used}
    products = np.empty((len(terms), x.shape[1]), x.dtype)
    for product, term in zip(products, terms, strict=True):
        product[:] = of_piece[term[0]] if term else 1
        for piece in term[1:]:
            product *= of_piece[piece]
    return products


def columns_of(term: Product) -> tuple[int, ...]:
    """Return the columns that a term uses, each once."""
    return tuple(sorted({piece.column for piece in term}))


class _Binned(NamedTuple):
    """One column cut at its quantiles.

    Attributes
    ----------
    pieces : ndarray of shape (3, pieces)
        The column, kind and cut of each.
    values : ndarray of shape (pieces, bins)
    fullest : int
        The bin that is left out, since its total follows from the others'.
    rows, sizes : ndarray
        The rows of the other bins in turn, and how many each has.
    """

    pieces: Floats
    values: Floats
    fullest: int
    rows: Ints
    sizes: Ints


class Pieces:
    """Every piece of the columns x, shape (p, m). Totals over a column's bins serve all of its."""

    def __init__(self, x: Floats) -> None:
        self._x = x
        ranks = np.append((_QUANTILES * x.shape[1]).astype(np.intp), -1)
        self._sorted = np.sort(x, axis=1)
        quantiles = self._sorted[:, ranks]
        cuts = list(map(np.compress, np.diff(quantiles) > 0, quantiles[:, :-1]))
        binned = [_binned(j, x[j], cuts[j]) for j in range(len(x)) if len(cuts[j])]
        self._described = np.hstack([np.empty((3, 0)), *(column.pieces for column in binned)])
        self.column = self._described[0].astype(np.intp)
        if not binned:
            return
        num_bins = [len(column.sizes) for column in binned]
        self._first_bins = np.cumsum([0, *num_bins[:-1]])
        self._fullest = self._first_bins + [column.fullest for column in binned]
        starts = np.concatenate([[0], *(column.sizes for column in binned)]).cumsum()
        members = np.concatenate([column.rows for column in binned])
        entries = np.ones(len(members), np.float32), members, starts
        self._bins = sparse.csr_array(entries, (sum(num_bins), x.shape[1]))
        self._values = _block_diagonal([column.values for column in binned])
        self._squares = self._values.power(2)

    def __len__(self) -> int:
        return len(self.column)

    def __getitem__(self, position: int) -> Piece:
        column, kind, cut = self._described[:, position].tolist()
        return Piece(int(column), int(kind), cut)

    def rows_near(self, column: int, cut: float) -> Ints:
        """Return the rows within about a bin of a cut, in order; none if they take few values."""
        values, in_order = self._x[column], self._sorted[column]
        middle = int(in_order.searchsorted(cut, "right"))
        reach = 1 + len(values) // 20
        first = max(0, middle - reach)
        near = in_order[first : middle + reach]
        if np.count_nonzero(np.diff(near)) <= 1:
            return np.empty(0, np.intp)
        # Ordering these few rows is far quicker than ordering all.
        rows = np.flatnonzero((values >= near[0]) & (values <= near[-1]))
        tied_before = first - in_order.searchsorted(near[0])
        return rows[values[rows].argsort(kind="stable")][tied_before : tied_before + len(near)]

    def products(self, values: Floats) -> Floats:
        """Return about each piece's product with values of shape (q, m), shape (q, pieces)."""
        return (self._values @ self._totals(values)).T

    def squares(self, weights: Floats) -> Floats:
        """Return the same for each piece's square."""
        return (self._squares @ self._totals(weights)).T

    def _totals(self, values: Floats) -> Floats:
        totals: Floats = self._bins @ np.ascontiguousarray(values.T)
        totals[self._fullest] = values.sum(axis=1) - np.add.reduceat(totals, self._first_bins)
        return totals


def _binned(position: int, column: Floats, cuts: Floats) -> _Binned:
    if len(cuts) == 1:
        return _in_two(position, column > cuts[0], float(cuts[0]))
    bin_of_row = (column > cuts[:, None]).sum(axis=0, dtype=np.uint8)
    sizes = np.bincount(bin_of_row)
    kinds, piece_cuts, values = _pieces(cuts, np.bincount(bin_of_row, column) / sizes)
    fullest = int(sizes.argmax())
    sizes[fullest] = 0
    others = np.flatnonzero(bin_of_row != fullest)
    rows = others[bin_of_row[others].argsort(kind="stable")]
    pieces = np.array([np.full(len(kinds), position), kinds, piece_cuts])
    return _Binned(pieces, values, fullest, rows, sizes)


def _in_two(position: int, is_above: Bools, cut: float) -> _Binned:
    """Bin an indicator, which has two steps and no other pieces. Most columns of factors are."""
    fullest = int(2 * np.count_nonzero(is_above) > len(is_above))
    rows = np.flatnonzero(~is_above if fullest else is_above)
    sizes = np.array([len(rows), 0] if fullest else [0, len(rows)])
    pieces = np.array([[position, position], [ABOVE, BELOW], [cut, cut]])
    return _Binned(pieces, np.array([[0.0, 1.0], [1.0, 0.0]]), fullest, rows, sizes)


def _block_diagonal(tables: list[Floats]) -> sparse.csr_array:
    heights, widths = np.array([table.shape for table in tables]).T
    row_lengths = widths.repeat(heights)
    first_columns = (widths.cumsum() - widths).repeat(heights)
    starts = np.append(0, row_lengths.cumsum())
    columns = np.arange(starts[-1]) + (first_columns - starts[:-1]).repeat(row_lengths)
    entries = np.concatenate([table.ravel() for table in tables], dtype=np.float32)
    return sparse.csr_array((entries, columns, starts), (len(row_lengths), widths.sum()))


def _pieces(cuts: Floats, means: Floats) -> tuple[Ints, Floats, Floats]:
    """Return a column's pieces as kinds and cuts, and their values in each of its bins."""
    beyond = means - cuts[:, None]
    above = np.arange(len(means)) > np.arange(len(cuts))[:, None]
    # A hinge bends the same a little way along, so every other cut is enough.
    some = slice(len(cuts) > 4, None, 1 + (len(cuts) > 4))
    tables = [means[None], above, ~above, (beyond * above)[some], (-beyond * ~above)[some]]
    kinds = np.arange(5).repeat([len(table) for table in tables])
    return kinds, np.concatenate([[0.0], cuts, cuts, cuts[some], cuts[some]]), np.vstack(tables)
