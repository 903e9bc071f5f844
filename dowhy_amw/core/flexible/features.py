"""The functions of the covariates that a stack found, for an adjustment to fit again."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from heapq import nlargest

import numpy as np

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.flexible.edges import Sums
from dowhy_amw.core.flexible.pieces import Product, evaluate
from dowhy_amw.core.flexible.settings import StackSettings
from dowhy_amw.core.flexible.surface import KernelBasis


@dataclass(frozen=True, eq=False)
class Features:
    """What a stack found.

    Attributes
    ----------
    x : ndarray of shape (p, n)
        The covariates of the rows that it was fitted on.
    sums : Sums
    terms, modifiers : list of terms
        Those that any fold chose, without the arm; and those of them that were found with it.
    kernels : KernelBasis or None
        One fold's smooth surface.
    prepared : callable
        From covariates to the columns that the stack was given.
    """

    x: Floats
    sums: Sums
    terms: list[Product]
    modifiers: list[Product]
    kernels: KernelBasis | None
    prepared: Callable[[Floats], Floats] = np.asarray

    @classmethod
    def of(
        cls,
        x: Floats,
        sums: Sums,
        gains: Sequence[tuple[Product, float]],
        kernels: KernelBasis | None,
        settings: StackSettings,
    ) -> "Features":
        """Gather the folds' terms, and keep those of most worth."""
        width = len(x) + len(sums)
        worth: dict[Product, float] = defaultdict(float)
        worth_with_arm: dict[Product, float] = defaultdict(float)
        for term, gain in gains:
            without_arm = tuple(piece for piece in term if piece.column < width)
            if without_arm:
                worth[without_arm] += gain
            if without_arm and without_arm != term:
                worth_with_arm[without_arm] += gain
        room = settings.most_cells // x.shape[1]
        terms = nlargest(min(settings.most_terms, room), worth, key=worth.__getitem__)
        modifiers = nlargest(len(terms) // 2 + 10, worth_with_arm, key=worth_with_arm.__getitem__)
        num_kernels = min(settings.most_kernels, room - len(terms))
        kernels = kernels.within(width, num_kernels) if kernels and num_kernels else None
        return cls(x, sums, terms, modifiers, kernels)

    def terms_at(self, x: Floats) -> Floats:
        """Return the products at any rows' covariates."""
        return evaluate(self.terms, self._columns(x))

    def modifiers_at(self, x: Floats) -> Floats:
        """Return those of them that were found together with the arm."""
        return evaluate(self.modifiers, self._columns(x))

    def kernels_at(self, x: Floats) -> Floats:
        """Return the smooth surface's basis."""
        return x[:0] if self.kernels is None else self.kernels.at(self._columns(x))

    def _columns(self, x: Floats) -> Floats:
        return self.sums.appended(self.prepared(x))
