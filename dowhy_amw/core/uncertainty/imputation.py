"""Rubin's rules. See "Several outcomes, groups and imputations" in docs/method.md."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dowhy_amw.core.uncertainty.estimates import Estimates, Wald


@dataclass(frozen=True, eq=False)
class Rubin:
    """The mean of ``count`` estimates, their mean variance, and the variance between them.

    ``complete_freedom`` is the degrees of freedom that complete data would give. Each number may
    be an array, for several quantities.
    """

    estimate: Any
    within: Any
    between: Any
    count: int
    complete_freedom: Any

    @classmethod
    def of(cls, imputations: Sequence[Estimates], complete_freedom: Any) -> "Rubin":
        """Combine each imputation's estimates and standard errors."""
        estimates = np.array([imputation.estimate for imputation in imputations])
        errors = np.array([imputation.std_error() for imputation in imputations])
        within = np.square(errors).mean(axis=0)
        between = estimates.var(axis=0, ddof=1)
        return cls(estimates.mean(axis=0), within, between, len(imputations), complete_freedom)

    @property
    def pooled(self) -> Wald:
        """The pooled estimates, with the degrees of freedom of Barnard and Rubin (1999)."""
        share, complete = self._share_between, self.complete_freedom
        observed = (complete + 1) / (complete + 3) * complete * (1 - share)
        freedom = observed / (1 + observed * share**2 / (self.count - 1))
        freedom = np.where(freedom == 0, self.count - 1, freedom)[()]
        return Wald(self.estimate, np.sqrt(self._total), freedom)

    @property
    def missing_information(self) -> float:
        """The share of the information about the estimate that the missing values took."""
        freedom = self.pooled.freedom
        return float(1 - (1 - self._share_between) * (freedom + 1) / (freedom + 3))

    @property
    def _total(self) -> Any:
        return self.within + (1 + 1 / self.count) * self.between

    @property
    def _share_between(self) -> Any:
        return (self._total - self.within) / np.where(self._total == 0, 1.0, self._total)
