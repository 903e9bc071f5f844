"""The part of the stack that finds thresholds and interactions, much as Friedman's MARS does."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from dowhy_amw.core.arrays import Floats, Ints
from dowhy_amw.core.flexible.folds import Fold, Path, Predictor, Rows, Strengths, added_up
from dowhy_amw.core.flexible.losses import Loss
from dowhy_amw.core.flexible.pieces import (
    ABOVE,
    BELOW,
    LINE,
    Piece,
    Pieces,
    Product,
    columns_of,
    evaluate,
)
from dowhy_amw.core.flexible.ridge import fitted_equations, ridge_solution, weighted_equations
from dowhy_amw.core.flexible.settings import StackSettings

# A term with this share of its variance left is a combination of the others.
_COLLINEAR = 1e-4
# Keeps the logit of a term finite if its rows are all of one class.
_RIDGE = 0.02
# Neighbouring cuts gain alike, and would crowd out everything else. So of this many times the
# shortlist, only the best few of each parent and column go on it.
_CANDIDATES_PER_PLACE = 12
_PLACES_PER_FAMILY = 3


class Round(NamedTuple):
    """Some terms, their coefficients, and how much worse the fit would be without each."""

    terms: list[Product]
    coefficients: Floats
    worth: Floats


class Products(Path):
    """A regression on products of lines, steps and hinges. Each step is a round of the search."""

    is_optional = False

    def __init__(self, fold: Fold, useful: Strengths, last: int | None) -> None:
        settings, judges = fold.settings, fold.judges
        kept: list[Product] = [()]
        if fold.has_arm:
            kept.append((Piece(len(fold.train.x) - 1, ABOVE, -1.0),))
        search = ProductSearch(fold.train.first(settings.enough_rows), fold.loss, kept, settings)
        self._rounds: list[Round] = []
        losses: list[Floats] = []
        for _ in range(1 + (settings.most_rounds if last is None else last)):
            if losses:
                has_stalled = len(losses) - np.argmin(losses) > settings.rounds_of_patience
                if has_stalled or not search.grow(settings.term_threshold):
                    break
            self._rounds.append(Round(search.terms, search.coefficients, search.worth))
            predicted = _predict(fold.loss, search.terms, search.coefficients, judges)
            losses.append(fold.held_loss(predicted))
        self.losses = np.array(losses)

    def fitted(self, fold: Fold, step: int) -> Predictor:
        # Terms that were chosen on a part of the rows are fitted on more.
        terms, coefficients, _ = self._round(step)
        if len(fold.train.start) > fold.settings.enough_rows:
            rows = fold.train.first(fold.settings.most_rows)
            coefficients = _refitted(evaluate(terms, rows.x), rows, fold.loss)
        return partial(_predict, fold.loss, terms, coefficients)

    def found(self, step: int) -> list[tuple[Product, float]]:
        """Return a round's terms, and the worth of each."""
        terms, _, worth = self._round(step)
        return list(zip(terms, worth.tolist(), strict=True))

    def strengths(self, step: int) -> Strengths:
        return added_up((columns_of(term), worth) for term, worth in self.found(step)[1:])

    def _round(self, step: int) -> Round:
        return self._rounds[min(step, len(self._rounds) - 1)]


class ProductSearch:
    """A regression that grows by rounds. Each scans all products, and weighs the best exactly.

    Parameters
    ----------
    rows : Rows
    loss : Loss
    kept : list of terms
        They are in the model from the start, and stay.
    settings : StackSettings

    Attributes
    ----------
    terms, coefficients, worth
        As in a `Round`.
    """

    def __init__(
        self, rows: Rows, loss: Loss, kept: list[Product], settings: StackSettings
    ) -> None:
        self._rows = rows
        self._loss = loss
        self._settings = settings
        self._num_kept = len(kept)
        # For each parent that was tried, its products' weighted sums of squares.
        self._squares: dict[Product, Floats] = {}
        self.terms = list(kept)
        self.coefficients, self.worth = np.zeros((2, len(kept)))
        self._values = evaluate(kept, rows.x)
        self._predicted = rows.start
        self._select([], np.inf)

    def grow(self, threshold: float) -> bool:
        """Add terms whose squared t statistic passes a threshold. Say whether there were any."""
        has_grown = len(self._pieces) > 0 and self._select(self._shortlist(), threshold)
        if has_grown:
            self._sharpen()
        return has_grown

    @cached_property
    def _pieces(self) -> Pieces:
        """Made on first use, since a search that never grows needs none."""
        return Pieces(self._rows.x)

    def _newton(self) -> tuple[Floats, Floats]:
        return self._loss.newton(self._rows.response, self._rows.weight, self._predicted)

    def _noise_variance(self, gradient: Floats, curvature: Floats) -> float:
        """Return that of the residuals. For an event the curvature holds it already."""
        if not self._loss.is_quadratic:
            return 1.0
        return float(gradient @ gradient / curvature.sum()) + 1e-12

    def _update_predictions(self) -> None:
        self._predicted = self._rows.start + self.coefficients.astype(np.float32) @ self._values

    def _shortlist(self) -> list[Product]:
        """Return the products that would gain most if each were added alone."""
        rows = self._rows
        pieces = self._pieces
        settings = self._settings
        gradient, curvature = (values.astype(rows.x.dtype) for values in self._newton())
        parents = self._parents(gradient)
        values = evaluate(parents, rows.x)
        if untried := [j for j, parent in enumerate(parents) if parent not in self._squares]:
            squares = pieces.squares(values[untried] ** 2 * curvature).clip(min=0)
            squares += 1e-3 * squares.mean(axis=1, keepdims=True) + 1e-9
            self._squares.update(zip((parents[j] for j in untried), squares, strict=True))
        squares = np.array([self._squares[parent] for parent in parents])
        gains = pieces.products(values * gradient) ** 2 / squares

        count = _CANDIDATES_PER_PLACE * settings.shortlist
        best = np.argpartition(-gains.ravel(), min(count, gains.size - 1))[:count]
        best = best[np.argsort(-gains.ravel()[best], kind="stable")]
        parent, piece = np.unravel_index(best, gains.shape)
        rank = _rank_within(parent * len(rows.x) + pieces.column[piece])
        chosen = np.flatnonzero(rank < _PLACES_PER_FAMILY)[: settings.shortlist]
        products = [tuple(sorted((*parents[parent[j]], pieces[piece[j]]))) for j in chosen]
        # A product stands in for its own factors unless they are on offer too.
        factors = [(factor,) for term in products[: settings.terms_per_round] for factor in term]
        offered = dict.fromkeys([*products, *factors, *parents])
        return [term for term in offered if term not in self.terms]

    def _parents(self, gradient: Floats) -> list[Product]:
        """List the terms that a new piece may multiply."""
        x, settings = self._rows.x, self._settings
        # Two columns that matter only together show in no single piece.
        in_pairs = np.abs((x * gradient) @ x.T).max(axis=1)
        lines = in_pairs.argsort()[::-1][: settings.line_parents]
        parents = [*self.terms[: self._num_kept], *((Piece(int(j), LINE, 0.0),) for j in lines)]
        for j in np.argsort(-self.worth, kind="stable"):
            term = self.terms[j]
            if len(term) < settings.most_pieces:
                parents.append(term)
            parents += [term[:i] + term[i + 1 :] for i in range(len(term))]
        parents = list(dict.fromkeys(parents))
        if len(parents) <= settings.most_parents:
            return parents
        # The strongest always, and of the others first those that were never tried.
        half = settings.most_parents // 2
        return parents[:half] + sorted(parents[half:], key=self._squares.__contains__)[:half]

    def _select(self, offered: list[Product], threshold: float) -> bool:
        """Take one Newton step, in which terms enter and leave. Say whether any entered."""
        rows = self._rows
        gradient, curvature = self._newton()
        to_enter = threshold * self._noise_variance(gradient, curvature)
        entrants = self._entrants(offered, to_enter, gradient, curvature) if offered else []
        candidates = self.terms + entrants
        values = np.vstack([self._values, evaluate(entrants, rows.x)])
        gram, moments = weighted_equations(values, gradient, curvature)
        moments += gram[:, : len(self.terms)] @ self.coefficients
        to_stay = to_enter / 2 if offered else 0.0
        chosen, self.coefficients, self.worth = _backward(
            self._with_ridge(gram, curvature), moments, self._num_kept, to_stay
        )

        self.terms = [candidates[j] for j in chosen]
        self._values = values[chosen]
        before = self._predicted
        self._update_predictions()
        if entrants and not self._loss.is_quadratic and self._is_worse_than(before):
            # With rare events one Newton step overshoots, and the next would not come back.
            self.coefficients = _refitted(self._values, rows, self._loss)
            self._update_predictions()
        return bool(entrants)

    def _entrants(
        self, offered: list[Product], least_gain: float, gradient: Floats, curvature: Floats
    ) -> list[Product]:
        """Return the terms that join the others. Single precision is enough to choose them."""
        size = len(self.terms)
        candidates = self.terms + offered
        values = evaluate(candidates, self._rows.x)
        gram, moments = weighted_equations(values, gradient, curvature, np.float32)
        moments += gram[:, :size] @ self.coefficients

        def may_enter(position: int) -> bool:
            squares = values[position] ** 2
            num_rows = squares.sum() ** 2 / (squares @ squares + 1e-30)
            return bool(num_rows >= self._settings.least_rows_of_term)

        gram = self._with_ridge(gram, curvature)
        chosen = _forward(gram, moments, size, may_enter, least_gain, self._settings)
        return [candidates[j] for j in chosen]

    def _with_ridge(self, gram: Floats, curvature: Floats) -> Floats:
        ridge = 1e-7 if self._loss.is_quadratic else _RIDGE
        return gram + np.diag(ridge * (1 + gram.diagonal() / curvature.sum()))

    def _is_worse_than(self, before: Floats) -> bool:
        response = self._rows.response
        rise = self._loss.of_rows(response, self._predicted) - self._loss.of_rows(response, before)
        return bool(self._rows.weight @ rise > 0)

    def _sharpen(self) -> None:
        """Move each step from its quantile to where the response jumps."""
        gradient, curvature = self._newton()
        to_move = self._settings.worth_moving * self._noise_variance(gradient, curvature)
        new_terms = self.terms[self._num_kept :]
        steps = {(piece.column, piece.cut) for term in new_terms for piece in term if piece.is_step}
        has_moved = False
        for column, cut in sorted(steps):
            gain, better_cut = self._best_cut(column, cut, gradient, curvature)
            if gain > to_move:
                old = Piece(column, ABOVE, cut), Piece(column, BELOW, cut)
                self.terms = [
                    tuple(
                        piece._replace(cut=better_cut) if piece in old else piece for piece in term
                    )
                    for term in self.terms
                ]
                has_moved = True
        if has_moved:
            self._values = evaluate(self.terms, self._rows.x)
            self._update_predictions()
        if has_moved or not self._loss.is_quadratic:
            self._select([], np.inf)

    def _best_cut(
        self, column: int, cut: float, gradient: Floats, curvature: Floats
    ) -> tuple[float, float]:
        """Return the most that moving a step would gain, and where to."""
        near = self._pieces.rows_near(column, cut)
        signs = {Piece(column, ABOVE, cut): 1.0, Piece(column, BELOW, cut): -1.0}
        uses = [(j, step) for j, term in enumerate(self.terms) for step in term if step in signs]
        if len(near) < self._settings.least_rows_of_term or not uses:
            return 0.0, cut
        cofactors = [tuple(piece for piece in self.terms[j] if piece != step) for j, step in uses]
        jumps = [self.coefficients[j] * signs[step] for j, step in uses]
        values = self._rows.x[column, near]
        is_above = values > cut
        if_flipped = jumps @ evaluate(cofactors, self._rows.x[:, near]) * np.where(is_above, -1, 1)
        gains = 2 * if_flipped * gradient[near] - curvature[near] * if_flipped**2
        # What is gained by a cut just above each row, which flips the rows from there to here.
        totals = np.where(is_above, gains, -gains).cumsum() + gains[~is_above].sum()
        totals[np.append(values[1:] == values[:-1], True)] = 0.0
        return float(totals.max()), float(values[totals.argmax()])


def _predict(loss: Loss, terms: list[Product], coefficients: Floats, rows: Rows) -> Floats:
    return loss.bounded(rows.combined(partial(evaluate, terms), coefficients))


def _refitted(values: Floats, rows: Rows, loss: Loss) -> Floats:
    gram, moments = fitted_equations(values, rows, loss, _RIDGE)
    return ridge_solution(gram, moments, _RIDGE)


def _rank_within(family: Ints) -> Ints:
    """Count, for each item, the earlier ones of its family."""
    order = family.argsort(kind="stable")
    rank = np.empty(len(order), dtype=np.intp)
    rank[order] = np.arange(len(order)) - family[order].searchsorted(family[order])
    return rank


def _forward(
    gram: Floats,
    moments: Floats,
    size: int,
    may_enter: Callable[[int], bool],
    least_gain: float,
    settings: StackSettings,
) -> list[int]:
    """Return the terms that join the first ``size``, one at a time."""
    on_chosen = np.linalg.solve(gram[:size, :size], gram[:size])
    gram_left = gram - gram[:, :size] @ on_chosen
    gradient = moments - moments[:size] @ on_chosen
    is_offered = np.arange(len(gram)) >= size
    chosen: list[int] = []
    first_gain = 0.0
    while len(chosen) < settings.terms_per_round:
        is_free = is_offered & (gram_left.diagonal() > _COLLINEAR * gram.diagonal())
        gains = np.where(is_free, gradient**2 / np.where(is_free, gram_left.diagonal(), 1.0), 0.0)
        gains[gains <= least_gain] = 0.0
        best = int(gains.argmax())
        if gains[best] <= settings.share_of_first * first_gain:
            break
        is_offered[best] = False
        if not may_enter(best):
            continue
        chosen.append(best)
        first_gain = first_gain or gains[best]
        on_best = gram_left[best] / gram_left[best, best]
        gradient = gradient - on_best * gradient[best]
        gram_left = gram_left - np.outer(on_best, gram_left[best])
    return chosen


def _backward(
    gram: Floats, moments: Floats, num_kept: int, least_worth: float
) -> tuple[list[int], Floats, Floats]:
    """Drop the terms that others have made needless. Return the rest, their fit and worth."""
    chosen = list(range(len(gram)))
    inverse = np.linalg.inv(gram)
    while True:
        coefficients = inverse @ moments[chosen]
        worth = coefficients**2 / inverse.diagonal()
        if worth[num_kept:].min(initial=least_worth) >= least_worth:
            return chosen, coefficients, worth
        weakest = num_kept + int(worth[num_kept:].argmin())
        inverse = inverse - np.outer(inverse[weakest], inverse[weakest] / inverse[weakest, weakest])
        inverse = np.delete(np.delete(inverse, weakest, axis=0), weakest, axis=1)
        chosen = chosen[:weakest] + chosen[weakest + 1 :]
