"""The functions of the covariates that a stack found, for the estimator to balance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.flexible.pieces import Term, evaluate
from dowhy_amw.core.flexible.sums import Sums
from dowhy_amw.core.flexible.surface import KernelBasis
from dowhy_amw.core.regression.basis import blocks

_MOST_TERMS, _MOST_KERNELS = 120, 100
# With many rows, fewer columns keep the memory in bounds.
MOST_CELLS = 30_000_000
# A term that a fit misses in part has a t statistic of about this, so its prior is that wide.
_MISSED_T = 4.0
# The prior's sd for a kernel's value, in sds of the noise.
_KERNEL_SCALE = 3.0
# With fewer rows the priors narrow, because a refit then costs more variance than it saves bias.
AFFORDABLE_FROM = 1000


@dataclass(frozen=True, eq=False)
class Shapes:
    """Some rows' covariates and their sums, the products that any fold chose, and one's kernels."""

    x: Floats
    sums: Sums
    terms: list[Term]
    modifiers: list[Term]
    kernels: KernelBasis | None

    @classmethod
    def of(
        cls, x: Floats, sums: Sums, found: Sequence[tuple[Term, float]], kernels: KernelBasis | None
    ) -> "Shapes":
        """Gather terms by their worth, without the arm. Those that had it modify the effect."""
        worth: dict[Term, float] = {}
        with_arm: dict[Term, float] = {}
        width = len(x) + len(sums)
        for term, own in found:
            if rest := tuple(piece for piece in term if piece.column < width):
                worth[rest] = worth.get(rest, 0.0) + own
                if rest != term:
                    with_arm[rest] = with_arm.get(rest, 0.0) + own
        room = MOST_CELLS // x.shape[1]
        terms = sorted(worth, key=lambda term: -worth[term])[: min(_MOST_TERMS, room)]
        room = min(_MOST_KERNELS, room - len(terms))
        modifiers = sorted(with_arm, key=lambda term: -with_arm[term])[: len(terms) // 2 + 10]
        return cls(
            x, sums, terms, modifiers, kernels.within(width, room) if kernels and room else None
        )

    def terms_at(self, x: Floats) -> Floats:
        """Return the products at any rows' covariates."""
        return evaluate(self.terms, self.sums.appended(x))

    def modifiers_at(self, x: Floats) -> Floats:
        """Return those of them that were found together with the arm."""
        return evaluate(self.modifiers, self.sums.appended(x))

    def kernels_at(self, x: Floats) -> Floats:
        """Return the smooth surface's basis."""
        return x[:0] if self.kernels is None else self.kernels.at(self.sums.appended(x))

    def columns(self) -> Floats:
        """Return them at the rows, scaled so that each coefficient's prior is the noise's law."""
        found, size = self.terms_at(self.x), self.x.shape[1]
        for column in found:
            column -= column.mean()
            column *= _MISSED_T / (np.linalg.norm(column) or 1.0)
        kernels = np.hstack([self.kernels_at(self.x[:, rows]) for rows in blocks(size)])
        found = np.vstack([found, _KERNEL_SCALE * kernels])
        found *= min(1.0, size / AFFORDABLE_FROM)
        return found
