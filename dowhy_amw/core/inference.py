"""Standard errors, intervals and p-values, from bootstrap draws or from a normal law."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from dowhy_amw.core.arrays import Floats


def tail_rank(count: int, level: float) -> int:
    """Return the rank of an interval's ends among ``count`` draws, or zero if they are too few."""
    # The nudge stops 1 - level from rounding a whole number down.
    return math.floor((count + 1) * (1 - level) / 2 + 1e-9)


@dataclass(frozen=True, eq=False)
class Draws:
    """One quantity's bootstrap values, and how many draws had to be replaced."""

    values: Floats
    redrawn: int = 0

    def std_error(self) -> float:
        """Return the standard deviation of the draws."""
        return float(self.values.std(ddof=1))

    def interval(self, level: float) -> tuple[float, float]:
        """Return the percentile interval.

        Its ends are draws, not interpolated, so it leaves out zero exactly when
        ``p_value() <= 1 - level``. With too few draws it is their range.
        """
        rank = max(1, tail_rank(len(self.values), level))
        ordered = np.sort(self.values)
        return float(ordered[rank - 1]), float(ordered[-rank])

    def p_value(self) -> float:
        """Return the two-sided p-value for no effect."""
        beyond_zero = min(int((self.values <= 0).sum()), int((self.values >= 0).sum()))
        return min(1.0, 2 * (beyond_zero + 1) / (len(self.values) + 1))


@dataclass(frozen=True)
class Normal:
    """An estimate and its analytic standard error, with the methods of `Draws`."""

    estimate: float
    scale: float

    def std_error(self) -> float:
        """Return the standard error."""
        return self.scale

    def interval(self, level: float) -> tuple[float, float]:
        """Return the Wald interval."""
        margin = float(ndtri((1 + level) / 2)) * self.scale
        return self.estimate - margin, self.estimate + margin

    def p_value(self) -> float:
        """Return the two-sided p-value for no effect."""
        if not self.scale:
            return float(self.estimate == 0)
        return float(2 * ndtr(-abs(self.estimate) / self.scale))


Uncertainty = Draws | Normal
