"""Stepwise selection among products of up to three pieces, much as in Friedman's MARS."""

import numpy as np

from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.flexible.folds import Rows
from dowhy_amw.core.flexible.losses import Loss
from dowhy_amw.core.flexible.pieces import ABOVE, BELOW, LINE, Piece, Pieces, Term, evaluate
from dowhy_amw.core.flexible.ridge import equations, fitted_equations, solved

MOST_PIECES = 3
_MOST_PARENTS = 40
_LINE_PARENTS = 6
_SHORTLIST = 60
# A term must spread over about this many rows.
_LEAST_ROWS = 8
# A round takes the terms that gain at least this share of what its first did.
_SHARE_OF_FIRST = 0.08
_PER_ROUND = 10
_COLLINEAR = 1e-4
# A step moves if that gains more than this many variances of the noise.
_WORTH_MOVING = 3.0
# Keeps the logit of a term finite if its rows are all of one class.
RIDGE = 0.02


class Search:
    """A regression that grows by rounds. Each scans all products, and weighs the best exactly.

    Parameters
    ----------
    rows : Rows
    loss : Loss
    kept : list of terms
        They are in the model from the start, and stay.

    Attributes
    ----------
    terms : list of terms
    coefficients, worth : ndarray of shape (terms,)
        The fit, and how much worse it would be without each term.
    """

    def __init__(self, rows: Rows, loss: Loss, kept: list[Term]) -> None:
        self._rows, self._loss, self._pieces = rows, loss, Pieces(rows.x)
        self.terms, self._num_kept = list(kept), len(kept)
        self._values, self._predicted = evaluate(kept, rows.x), rows.start
        self.coefficients, self.worth = np.zeros((2, len(kept)))
        self._squares: dict[Term, Floats] = {}
        self._select([], np.inf)

    def grow(self, threshold: float) -> bool:
        """Add terms whose squared t statistic passes a threshold. Say whether there were any."""
        has_grown = len(self._pieces) > 0 and self._select(self._shortlist(), threshold)
        if has_grown:
            self._sharpen()
        return has_grown

    def _sharpen(self) -> None:
        """Move each step from its quantile to where the response jumps."""
        rows, start = self._rows, self._num_kept
        pull, weight = self._loss.newton(rows.response, rows.weight, self._predicted)
        least = _WORTH_MOVING * self._noise(pull, weight)
        before = self.terms
        steps = {(p.column, p.cut) for term in self.terms[start:] for p in term if p.is_step}
        for column, cut in sorted(steps):
            near = self._pieces.rows_near(column, cut)
            signs = {Piece(column, ABOVE, cut): 1.0, Piece(column, BELOW, cut): -1.0}
            having = [(j, p) for j, term in enumerate(self.terms) for p in term if p in signs]
            if len(near) < _LEAST_ROWS or not having:
                continue
            rest = [tuple(p for p in self.terms[j] if p != own) for j, own in having]
            jump = [self.coefficients[j] * signs[own] for j, own in having]
            values = rows.x[column, near]
            change = jump @ evaluate(rest, rows.x[:, near]) * np.where(values > cut, -1, 1)
            gains = 2 * change * pull[near] - weight[near] * change**2
            # What is gained by a cut just above each row, which flips the rows from there to here.
            totals = np.where(values > cut, gains, -gains).cumsum() + gains[values <= cut].sum()
            totals[np.append(values[1:] == values[:-1], True)] = 0.0
            if totals.max() > least:
                moved = float(values[totals.argmax()])
                self.terms = [
                    tuple(p._replace(cut=moved) if p in signs else p for p in term)
                    for term in self.terms
                ]
        if has_moved := self.terms is not before:
            self._values = evaluate(self.terms, rows.x)
            self._predicted = rows.start + self.coefficients.astype(np.float32) @ self._values
        if has_moved or not self._loss.is_quadratic:
            self._select([], np.inf)

    def _noise(self, pull: Floats, weight: Floats) -> float:
        """Return the variance of the noise, which for an event the weights hold already."""
        return float(pull @ pull / weight.sum()) + 1e-12 if self._loss.is_quadratic else 1.0

    def _shortlist(self) -> list[Term]:
        rows, pieces = self._rows, self._pieces
        newton = self._loss.newton(rows.response, rows.weight, self._predicted)
        pull, weight = (values.astype(rows.x.dtype) for values in newton)
        parents = self._parents(pull)
        values = evaluate(parents, rows.x)
        if new := [j for j, parent in enumerate(parents) if parent not in self._squares]:
            squares = pieces.squares(values[new] ** 2 * weight).clip(min=0)
            squares += 1e-3 * squares.mean(axis=1, keepdims=True) + 1e-9
            self._squares |= {parents[j]: own for j, own in zip(new, squares, strict=True)}
        gains = pieces.products(values * pull) ** 2 / np.array([self._squares[p] for p in parents])
        best = np.argpartition(-gains.ravel(), min(12 * _SHORTLIST, gains.size - 1))
        best = best[: 12 * _SHORTLIST]
        best = best[np.argsort(-gains.ravel()[best], kind="stable")]
        # Neighbouring cuts gain alike, and would crowd out everything else.
        parent, piece = np.unravel_index(best, gains.shape)
        family = parent * len(rows.x) + pieces.column[piece]
        order = family.argsort(kind="stable")
        rank = np.empty(len(order), dtype=np.intp)
        rank[order] = np.arange(len(order)) - family[order].searchsorted(family[order])
        chosen = np.flatnonzero(rank < 3)[:_SHORTLIST]
        found = [tuple(sorted((*parents[parent[j]], pieces[piece[j]]))) for j in chosen]
        # A product stands in for its own factors unless they are on offer too.
        found += [(own,) for term in found[:_PER_ROUND] for own in term]
        return [term for term in dict.fromkeys(found + parents) if term not in self.terms]

    def _parents(self, pull: Floats) -> list[Term]:
        """List the terms that a new piece may multiply."""
        x, kept = self._rows.x, self.terms[: self._num_kept]
        # Two columns that matter only together show in no single piece.
        lines = np.abs((x * pull) @ x.T).max(axis=1).argsort()[::-1][:_LINE_PARENTS]
        parents = [*kept, *((Piece(int(j), LINE, 0.0),) for j in lines)]
        for j in np.argsort(-self.worth, kind="stable"):
            term = self.terms[j]
            parents += [term] if len(term) < MOST_PIECES else []
            parents += [term[:i] + term[i + 1 :] for i in range(len(term))]
        parents = list(dict.fromkeys(parents))
        if len(parents) <= _MOST_PARENTS:
            return parents
        # The strongest always, and of the others first those that were never tried.
        half = _MOST_PARENTS // 2
        return parents[:half] + sorted(parents[half:], key=self._squares.__contains__)[:half]

    def _select(self, offered: list[Term], threshold: float) -> bool:
        rows, size = self._rows, len(self.terms)
        pull, weight = self._loss.newton(rows.response, rows.weight, self._predicted)
        values = np.vstack([self._values, evaluate(offered, rows.x)])
        products, moments = equations(values, pull, weight)
        moments += products[:, :size] @ self.coefficients
        ridge = 1e-7 if self._loss.is_quadratic else RIDGE
        products[np.diag_indices(len(values))] += ridge * (1 + products.diagonal() / weight.sum())
        squares = values[size:] ** 2
        spread = squares.sum(axis=1) ** 2 / (np.einsum("ij,ij->i", squares, squares) + 1e-30)
        least = threshold * self._noise(pull, weight)
        allowed = np.append(np.zeros(size, dtype=bool), spread >= _LEAST_ROWS)
        chosen = _forward(products, moments, size, allowed, least)
        has_grown = len(chosen) > size
        chosen, self.coefficients, self.worth = _backward(
            products, moments, chosen, self._num_kept, least / 2 if offered else 0.0
        )
        everything = self.terms + offered
        self.terms, self._values = [everything[j] for j in chosen], values[chosen]
        before = self._predicted
        self._predicted = rows.start + self.coefficients.astype(np.float32) @ self._values
        if has_grown and not self._loss.is_quadratic and self._is_worse_than(before):
            # With rare events one Newton step overshoots, and the next would not come back.
            found = fitted_equations(self._values, rows, self._loss, RIDGE)
            self.coefficients = solved(*found, RIDGE)
            self._predicted = rows.start + self.coefficients.astype(np.float32) @ self._values
        return has_grown

    def _is_worse_than(self, before: Floats) -> bool:
        rows = self._rows
        now, was = (self._loss.of_rows(rows.response, own) for own in (self._predicted, before))
        return bool(rows.weight @ (now - was) > 0)


def _forward(
    products: Floats, moments: Floats, size: int, allowed: Bools, least: float
) -> list[int]:
    """Return the first ``size`` terms, and those that join them one at a time."""
    fitted = np.linalg.solve(products[:size, :size], products[:size])
    left, pull = products - products[:, :size] @ fitted, moments - moments[:size] @ fitted
    chosen, first = list(range(size)), 0.0
    for _ in range(_PER_ROUND):
        free = allowed & (left.diagonal() > _COLLINEAR * products.diagonal())
        gains = np.where(free, pull**2 / np.where(free, left.diagonal(), 1.0), 0.0)
        gains[gains <= least] = 0.0
        best = int(gains.argmax())
        if gains[best] <= _SHARE_OF_FIRST * first:
            break
        chosen.append(best)
        first, along = first or gains[best], left[best] / left[best, best]
        pull, left = pull - along * pull[best], left - np.outer(along, left[best])
    return chosen


def _backward(
    products: Floats, moments: Floats, chosen: list[int], num_kept: int, least: float
) -> tuple[list[int], Floats, Floats]:
    """Drop the terms that others have made needless. Return the rest, their fit and worth."""
    inverse = np.linalg.inv(products[np.ix_(chosen, chosen)])
    while True:
        coefficients = inverse @ moments[chosen]
        worth = coefficients**2 / inverse.diagonal()
        if worth[num_kept:].min(initial=least) >= least:
            return chosen, coefficients, worth
        gone = num_kept + int(worth[num_kept:].argmin())
        inverse = inverse - np.outer(inverse[gone], inverse[gone] / inverse[gone, gone])
        inverse = np.delete(np.delete(inverse, gone, axis=0), gone, axis=1)
        chosen = chosen[:gone] + chosen[gone + 1 :]
