"""Standard errors, intervals and p-values, from bootstrap draws or from Student's law.

Each class describes one quantity, and then returns floats, or several, and then returns arrays.
An interval stays within ``limit`` of zero, which is the largest effect that is possible.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.regression.basis import blocks

_MOST_GROWTH = 500.0


def tail_rank(count: int, level: float) -> int:
    """Return the rank of an interval's ends among ``count`` draws, or zero if they are too few."""
    # The nudge stops 1 - level from rounding a whole number down.
    return math.floor((count + 1) * (1 - level) / 2 + 1e-9)


@dataclass(frozen=True, eq=False)
class Draws:
    """Bootstrap values, one draw to a row, and how many draws had to be replaced."""

    values: Floats
    redrawn: int = 0
    limit: float = math.inf

    def std_error(self) -> Any:
        """Return the standard deviation of the draws."""
        return _plain(self.values.std(axis=0, ddof=1))

    def interval(self, level: float) -> tuple[Any, Any]:
        """Return the percentile interval.

        Its ends are draws, not interpolated, so it leaves out zero exactly when
        ``p_value() <= 1 - level``. With too few draws it is their range.
        """
        rank = max(1, tail_rank(len(self.values), level))
        ordered = np.sort(self.values, axis=0).clip(-self.limit, self.limit)
        return _plain(ordered[rank - 1]), _plain(ordered[-rank])

    def p_value(self, null: Any = 0.0) -> Any:
        """Return the two-sided p-value for the value ``null``."""
        beyond = np.minimum((self.values <= null).sum(axis=0), (self.values >= null).sum(axis=0))
        return _plain(np.minimum(1.0, 2 * (beyond + 1) / (len(self.values) + 1)))


@dataclass(frozen=True, eq=False)
class Wald:
    """An estimate, its standard error, that error's degrees of freedom, and its skewness.

    With a skewness g, the end for a quantile t lies (exp(b (t + g / 6)) - 1) / b standard errors
    from the estimate, where b = 2 g / 3. To first order that is the Cornish-Fisher expansion of
    a studentised mean, and unlike it, it rises with t. Only the long side moves, because the
    skewness is itself a rough estimate.

    ``bias_variance`` is the part of the squared standard error that stands for unknown bias.
    """

    estimate: Any
    scale: Any
    freedom: float = math.inf
    skewness: float = 0.0
    bias_variance: float = 0.0
    limit: Any = math.inf

    def std_error(self) -> Any:
        """Return the standard error."""
        return self.scale

    def interval(self, level: float) -> tuple[Any, Any]:
        """Return the interval."""
        quantile = float(stdtrit(self.freedom, (1 + level) / 2))
        low, high = -quantile, quantile
        if bend := 2 * self.skewness / 3:
            ends = [
                math.expm1(min(bend * (t + bend / 4), _MOST_GROWTH)) / bend for t in (low, high)
            ]
            low, high = min(low, ends[0]), max(high, ends[1])
        low, high = (
            _plain(np.clip(self.estimate + t * self.scale, -self.limit, self.limit))
            for t in (low, high)
        )
        return low, high

    def p_value(self, null: Any = 0.0) -> Any:
        """Return the two-sided p-value for the value ``null``."""
        distance = np.asarray(null - self.estimate)
        with np.errstate(divide="ignore", invalid="ignore"):
            t = np.where(distance == 0, 0.0, distance / self.scale)
            if bend := 2 * self.skewness / 3:
                bent = np.log1p(np.maximum(bend * t, -1.0)) / bend - bend / 4
                t = np.where(t > 0, bent.clip(0, t), bent.clip(t, 0))
        return _plain(2 * stdtr(self.freedom, -np.abs(t)))

    def times(self, factor: Any) -> "Wald":
        """Return the inference for a multiple of the estimate."""
        sign = float(np.sign(np.sum(factor)))
        return Wald(
            self.estimate * factor,
            self.scale * np.abs(factor),
            self.freedom,
            self.skewness * sign,
            limit=self.limit * np.abs(factor) if np.isfinite(self.limit) else self.limit,
        )


def over_repeats(laws: Sequence[Wald]) -> Wald:
    """Return the mean of repeats on other folds, with their spread added to the variance."""
    if len(laws) == 1:
        return laws[0]
    numbers = [(w.estimate, w.scale**2, w.freedom, w.skewness, w.bias_variance) for w in laws]
    estimate, variance, *shape = np.mean(numbers, axis=0).tolist()
    return Wald(estimate, math.sqrt(variance + np.var([law.estimate for law in laws])), *shape)


Uncertainty = Draws | Wald


@dataclass(frozen=True, eq=False)
class InBlocks:
    """Many quantities, taken a block at a time so that their draws need not all be in memory."""

    law_of: Callable[[slice], Uncertainty]
    size: int

    def std_error(self) -> Floats:
        """Return the standard errors."""
        return np.concatenate([self.law_of(block).std_error() for block in blocks(self.size)])

    def interval(self, level: float) -> tuple[Floats, Floats]:
        """Return the intervals' lower and upper ends."""
        low, high = np.hstack([self.law_of(block).interval(level) for block in blocks(self.size)])
        return low, high

    def p_value(self, null: Any = 0.0) -> Floats:
        """Return the two-sided p-values."""
        nulls = np.broadcast_to(null, self.size)
        return np.concatenate([self.law_of(b).p_value(nulls[b]) for b in blocks(self.size)])


def _plain(values: Any) -> Any:
    return values if np.ndim(values) else float(values)
