"""Rubin's rules, with the degrees of freedom of Barnard and Rubin (1999)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dowhy_amw.core.uncertainty.laws import Wald


@dataclass(frozen=True)
class Rubin:
    """The mean of ``count`` estimates, their mean variance, and the variance between them.

    ``complete_freedom`` is the degrees of freedom that complete data would give.
    """

    estimate: float
    within: float
    between: float
    count: int
    complete_freedom: float

    @classmethod
    def of(cls, estimates: Sequence[float], errors: Sequence[float], freedom: float) -> "Rubin":
        """Combine estimates and their standard errors."""
        within, between = np.mean(np.square(errors)), np.var(estimates, ddof=1)
        return cls(float(np.mean(estimates)), float(within), float(between), len(errors), freedom)

    @property
    def law(self) -> Wald:
        """The pooled estimate's inference."""
        share, complete = self._share_between, self.complete_freedom
        observed = (complete + 1) / (complete + 3) * complete * (1 - share)
        freedom = observed / (1 + observed * share**2 / (self.count - 1))
        return Wald(self.estimate, math.sqrt(self._total), freedom or self.count - 1)

    @property
    def missing_information(self) -> float:
        """The share of the information about the estimate that the gaps took."""
        return 1 - (1 - self._share_between) * (self.law.freedom + 1) / (self.law.freedom + 3)

    @property
    def _total(self) -> float:
        return self.within + (1 + 1 / self.count) * self.between

    @property
    def _share_between(self) -> float:
        return 1 - self.within / self._total if self._total else 0.0
