"""Rubin's rules, with the degrees of freedom of Barnard and Rubin (1999)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.uncertainty.homogeneity import same_in_all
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


def same_in_all_pooled(estimates: Floats, within: Floats, freedom: Floats, units: float) -> float:
    """Return `same_in_all` for estimates of shape (imputations, groups), and their mean covariance.

    It is the Wald test of Li, Raghunathan and Rubin (1991), which takes the gaps to cost each
    difference the same share of its information.
    """
    count, contrasts = len(estimates), np.diff(np.eye(len(within)), axis=0)
    gaps, size = estimates @ contrasts.T, len(contrasts)
    between = np.atleast_2d(np.cov(gaps.T)) @ np.linalg.pinv(contrasts @ within @ contrasts.T)
    lost, total = (1 + 1 / count) * max(np.trace(between) / size, 1e-12), size * (count - 1)
    of_gaps = total * (1 + 1 / size) * (1 + 1 / lost) ** 2 / 2
    if total > 4:
        of_gaps = 4 + (total - 4) * (1 + (1 - 2 / total) / lost) ** 2
    mean, covariance = estimates.mean(axis=0), within * (1 + lost)
    # The stricter of the two limits holds: few imputations, or few rows.
    [statistic] = (
        gaps.mean(axis=0)[None]
        @ np.linalg.pinv(contrasts @ covariance @ contrasts.T)
        @ gaps.mean(axis=0)
    )
    return max(
        same_in_all(mean, covariance, freedom, units), float(fdtrc(size, of_gaps, statistic / size))
    )
