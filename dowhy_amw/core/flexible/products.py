"""The part of the stack that finds thresholds and interactions."""

from functools import partial

import numpy as np

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.flexible.folds import (
    ENOUGH_ROWS,
    Fold,
    Path,
    Predictor,
    Rows,
    Strengths,
    added_up,
)
from dowhy_amw.core.flexible.losses import Loss
from dowhy_amw.core.flexible.pieces import ABOVE, Piece, Term, columns_of, evaluate
from dowhy_amw.core.flexible.ridge import MOST_ROWS, fitted_equations, solved
from dowhy_amw.core.flexible.search import RIDGE, Search

_MOST_ROUNDS = 16
_PATIENCE = 2
# The best of thousands of useless terms has a squared t statistic of about this.
_THRESHOLD = 16.0


class Products(Path):
    """A regression on products of lines, steps and hinges. Each step is a round of the search."""

    def __init__(self, fold: Fold, useful: Strengths, last: int | None) -> None:
        kept: list[Term] = [()]
        if fold.has_arm:
            arm = len(fold.train.x) - 1
            kept += [(Piece(arm, ABOVE, -1.0),)]
        search, judges = Search(fold.train.first(ENOUGH_ROWS), fold.loss, kept), fold.judges
        self._fits = []
        losses: list[Floats] = []
        for _ in range(1 + (_MOST_ROUNDS if last is None else last)):
            if losses and (
                len(losses) - np.argmin(losses) > _PATIENCE or not search.grow(_THRESHOLD)
            ):
                break
            self._fits.append((search.terms, search.coefficients, search.worth))
            predicted = judges.combined(partial(evaluate, search.terms), search.coefficients)
            losses.append(fold.held_loss(fold.loss.bounded(predicted)))
        self.losses = np.array(losses)

    def fitted(self, fold: Fold, step: int) -> Predictor:
        """See `Path`."""
        terms, coefficients, _ = self._fits[min(step, len(self._fits) - 1)]
        basis = partial(evaluate, terms)
        if len(fold.train.start) > ENOUGH_ROWS:
            rows = fold.train.first(MOST_ROWS)
            coefficients = solved(*fitted_equations(basis(rows.x), rows, fold.loss, RIDGE), RIDGE)
        return partial(_bounded, fold.loss, terms, coefficients)

    def found(self, step: int) -> list[tuple[Term, float]]:
        """Return a round's terms, and the worth of each."""
        terms, _, worth = self._fits[min(step, len(self._fits) - 1)]
        return list(zip(terms, worth.tolist(), strict=True))

    def strengths(self, step: int) -> Strengths:
        """See `Path`."""
        return added_up((columns_of(term), worth) for term, worth in self.found(step)[1:])


def _bounded(loss: Loss, terms: list[Term], coefficients: Floats, rows: Rows) -> Floats:
    return loss.bounded(rows.combined(partial(evaluate, terms), coefficients))
