"""The functions of the covariates that a stack found, for the estimator to balance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.flexible.pieces import Term, evaluate
from dowhy_amw.core.flexible.sums import Sums
from dowhy_amw.core.flexible.surface import Bumps
from dowhy_amw.core.regression.basis import blocks

_MOST_TERMS, _MOST_BUMPS = 120, 100
# With many rows, fewer columns keep the memory in bounds.
MOST_CELLS = 30_000_000
# A term that a fit misses in part has a t statistic of about this, so its prior is that wide.
_MISSED_T = 4.0
# The prior's sd for a bump's height, in sds of the noise.
_BUMP_SCALE = 3.0
# With fewer rows the priors narrow, because a refit then costs more variance than it saves bias.
AFFORDABLE_FROM = 1000


@dataclass(frozen=True, eq=False)
class Shapes:
    """Some rows' covariates and their sums, the products that any fold chose, and one's bumps."""

    x: Floats
    sums: Sums
    terms: list[Term]
    bumps: Bumps | None

    @classmethod
    def of(
        cls, x: Floats, sums: Sums, found: Sequence[tuple[Term, float]], bumps: Bumps | None
    ) -> "Shapes":
        """Gather terms by their worth. Each arm is balanced apart, so no term needs the arm."""
        worth: dict[Term, float] = {}
        width = len(x) + len(sums)
        for term, own in found:
            if term := tuple(piece for piece in term if piece.column < width):
                worth[term] = worth.get(term, 0.0) + own
        room = MOST_CELLS // x.shape[1]
        terms = sorted(worth, key=lambda term: -worth[term])[: min(_MOST_TERMS, room)]
        room = min(_MOST_BUMPS, room - len(terms))
        return cls(x, sums, terms, bumps.within(width, room) if bumps and room else None)

    def columns(self) -> Floats:
        """Return them at the rows, scaled so that each coefficient's prior is the noise's law."""
        x = self.sums.appended(self.x)
        found = evaluate(self.terms, x)
        for column in found:
            column -= column.mean()
            column *= _MISSED_T / (np.linalg.norm(column) or 1.0)
        if self.bumps is not None:
            bumps = [self.bumps.at(x[:, rows]) for rows in blocks(x.shape[1])]
            found = np.vstack([found, _BUMP_SCALE * np.hstack(bumps)])
        found *= min(1.0, x.shape[1] / AFFORDABLE_FROM)
        return found
