"""Some estimates with their sampling distribution. See "Inference" in docs/method.md.

An object describes one quantity, and then returns floats, or several, and then returns arrays.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from scipy.special import ndtr, stdtr, stdtrit

from dowhy_amw.core.arrays import Bools, Floats
from dowhy_amw.core.errors import TooFewDrawsError
from dowhy_amw.core.regression.basis import blocks, quadratic_forms, symmetric_root

IntervalType = Literal["percentile", "pivot", "normal"]
# Gives the covariance of some estimates, which analytic inference computes only when it must.
LazyCovariance = Callable[[], Floats]

_MOST_GROWTH = 500.0
# Below this quantile the long side shrinks in proportion, so that only the estimate has p = 1.
_NEAR_THE_ESTIMATE = 0.25
_NORMAL_DRAWS = 50_000


class Estimates(ABC):
    """The interface of all inference.

    Attributes
    ----------
    estimate : float or ndarray
    """

    estimate: Any

    @abstractmethod
    def std_error(self) -> Any:
        """Return the standard errors."""

    @abstractmethod
    def interval(self, level: float) -> tuple[Any, Any]:
        """Return the lower and the upper ends."""

    @abstractmethod
    def p_value(self, null: Any = 0.0) -> Any:
        """Return the two-sided p-values for the value ``null``."""

    def table(self, level: float) -> dict[str, Any]:
        """Return all of those under the names that every table gives them."""
        low, high = self.interval(level)
        return {
            "estimate": self.estimate,
            "std_error": self.std_error(),
            "conf_low": low,
            "conf_high": high,
            "p_value": self.p_value(),
        }


@dataclass(frozen=True, eq=False)
class Distribution(Estimates):
    """Estimates whose distribution is at hand: `Draws` or `Wald`."""

    estimate: Any
    # An interval stays within this of zero, which is the largest effect that is possible.
    limit: Any = field(default=math.inf, kw_only=True)

    @property
    @abstractmethod
    def degrees_of_freedom(self) -> Any:
        """Those of the standard errors, or NaN if the interval needs none."""

    @property
    def num_draws(self) -> int:
        """The number of bootstrap draws behind it."""
        return 0

    @property
    def num_undefined(self) -> Any:
        """For each estimate, the number of those in which it was undefined."""
        return np.zeros(np.shape(self.estimate), dtype=np.intp)

    def is_smallest(self, p_value: float) -> bool:
        """Say whether a p-value is the least that the draws can show, and so only a bound."""
        return bool(self.num_draws and p_value <= 2 / (self.num_draws + 1))

    def within(self, limit: float) -> "Distribution":
        """Return the estimates with a limit to their intervals."""
        return replace(self, limit=limit)

    def with_interval_type(self, kind: IntervalType) -> "Distribution":
        """Return the estimates with another of EconML's kinds of bootstrap interval."""
        return self

    def symmetric(self) -> "Distribution":
        """Return the estimates without any analytic allowance for skewness."""
        return self

    def intervals_for_all(self, level: float, analytic: LazyCovariance) -> Floats:
        """Return `simultaneous` intervals that hold each one's own, shape (estimates, 2)."""
        low, high = self.interval(level)
        if np.count_nonzero(self.std_error()) < 2:
            return np.column_stack([low, high])
        wide_low, wide_high = self.simultaneous(level, analytic)
        return np.column_stack([np.minimum(low, wide_low), np.maximum(high, wide_high)])

    @abstractmethod
    def at(self, position: int) -> "Distribution":
        """Return one of several estimates. Draws in which it is undefined are left out."""

    @abstractmethod
    def times(self, factors: Floats) -> "Distribution":
        """Return multiples of one estimate."""

    @abstractmethod
    def widened(self, variances: Floats) -> "Distribution":
        """Return the estimates with something added to their variances."""

    @abstractmethod
    def combined(self, rows: Floats) -> "Distribution":
        """Return linear combinations of several estimates, one for each row."""

    @abstractmethod
    def covariance_of(self, chosen: Bools, analytic: LazyCovariance) -> tuple[Floats, float]:
        """Return some estimates' covariance, and the degrees of freedom that the draws leave."""

    @abstractmethod
    def simultaneous(self, level: float, analytic: LazyCovariance) -> Floats:
        """Return ends that hold for all estimates at once, shape (2, estimates)."""

    @classmethod
    @abstractmethod
    def stacked(cls, parts: Sequence[Any]) -> "Distribution":
        """Return some single estimates of this kind as one."""


@dataclass(frozen=True, eq=False)
class Draws(Distribution):
    """Estimates and their bootstrap ``values``, one draw to a row. See "Bootstrap"."""

    values: Floats

    @property
    def degrees_of_freedom(self) -> float:
        return math.nan

    @property
    def num_draws(self) -> int:
        return len(self.values)

    @property
    def num_undefined(self) -> Any:
        return np.count_nonzero(~np.isfinite(self.values), axis=0)

    def std_error(self) -> Any:
        """Return the standard deviation of the draws."""
        return _plain(self.values.std(axis=0, ddof=1))

    def interval(self, level: float) -> tuple[Any, Any]:
        """Return the percentile interval.

        Its ends are draws, not interpolated, so it leaves out zero exactly when
        ``p_value() <= 1 - level``. With too few draws it is their range. A draw that is NaN counts
        against both ends.
        """
        rank = max(1, tail_rank(self.num_draws, level))
        lowest = highest = np.sort(self.values, axis=0)
        if np.isnan(highest[-1]).any():
            lowest = np.sort(np.where(np.isnan(highest), -np.inf, highest), axis=0)
            highest = np.where(np.isnan(highest), np.inf, highest)
        return _clipped(lowest[rank - 1], self.limit), _clipped(highest[-rank], self.limit)

    def p_value(self, null: Any = 0.0) -> Any:
        beyond = np.minimum((self.values <= null).sum(axis=0), (self.values >= null).sum(axis=0))
        return _plain(np.minimum(1.0, 2 * (beyond + 1) / (self.num_draws + 1)))

    def with_interval_type(self, kind: IntervalType) -> Distribution:
        if kind == "normal":
            return Wald(self.estimate, self.std_error())
        return Draws(self.estimate, 2 * self.estimate - self.values) if kind == "pivot" else self

    def at(self, position: int) -> Distribution:
        # With fewer than two draws left, its inference is NaN.
        estimate = float(self.estimate[position])
        values = self.values[:, position]
        values = values[~np.isnan(values)]
        if len(values) < 2:
            return Wald(estimate, math.nan, math.nan)
        return Draws(estimate, values, limit=self.limit)

    def times(self, factors: Floats) -> "Draws":
        return Draws(self.estimate * factors, self.values[:, None] * factors)

    def widened(self, variances: Floats) -> "Draws":
        before = self.std_error() ** 2
        factors = np.sqrt(1 + variances / np.where(before > 0, before, np.inf))
        return replace(self, values=self.estimate + factors * (self.values - self.estimate))

    def combined(self, rows: Floats) -> "Draws":
        return Draws(rows @ self.estimate, self.values @ rows.T)

    def covariance_of(self, chosen: Bools, analytic: LazyCovariance) -> tuple[Floats, float]:
        # It is scaled so that its inverse is about unbiased.
        values = self.values[:, chosen]
        values = values[~np.isnan(values).any(axis=1)]
        left = len(values) - values.shape[1]
        if left < values.shape[1]:
            raise TooFewDrawsError(len(values))
        return np.cov(values.T) * (len(values) - 1) / left, left

    def simultaneous(self, level: float, analytic: LazyCovariance) -> Floats:
        """Take the quantile of the largest standardised error from the draws."""
        centre, errors = self.values.mean(axis=0), self.std_error()
        standardised = np.abs(self.values - centre) / np.where(errors > 0, errors, np.inf)
        rank = max(1, 2 * tail_rank(self.num_draws, level))
        margin = np.sort(standardised.max(axis=1))[-rank] * errors
        return np.array([centre - margin, centre + margin])

    @classmethod
    def stacked(cls, parts: Sequence["Draws"]) -> "Draws":
        estimates = np.array([part.estimate for part in parts])
        values = np.column_stack([part.values for part in parts])
        return cls(estimates, values, limit=np.array([part.limit for part in parts]))


@dataclass(frozen=True, eq=False)
class Wald(Distribution):
    """Estimates that follow Student's distribution, perhaps skewed. See "Analytic".

    Attributes
    ----------
    scale
        The standard errors.
    freedom
        Their degrees of freedom.
    skewness
        It lengthens the side of the long tail. The other stays, as the skewness is only rough.
    bias_variance
        The part of the squared standard error that stands for unknown bias.
    covariance : ndarray or None
        That of several estimates, if they are to be `combined`.
    """

    scale: Any
    freedom: Any = math.inf
    skewness: Any = 0.0
    bias_variance: Any = 0.0
    covariance: Floats | None = None

    @classmethod
    def of_covariance(cls, estimates: Floats, covariance: Floats, freedom: float) -> "Wald":
        """Return several estimates that can be `combined`."""
        errors = np.sqrt(covariance.diagonal().clip(min=0))
        return cls(estimates, errors, freedom, covariance=covariance)

    @property
    def degrees_of_freedom(self) -> Any:
        return self.freedom

    def std_error(self) -> Any:
        return self.scale

    def interval(self, level: float) -> tuple[Any, Any]:
        quantile = stdtrit(self.freedom, (1 + level) / 2)
        long_side = _long_side(quantile, np.abs(self.skewness))
        low = self.estimate - np.where(self.skewness < 0, long_side, quantile) * self.scale
        high = self.estimate + np.where(self.skewness > 0, long_side, quantile) * self.scale
        return _clipped(low, self.limit), _clipped(high, self.limit)

    def p_value(self, null: Any = 0.0) -> Any:
        distance = np.asarray(null - self.estimate)
        with np.errstate(divide="ignore", invalid="ignore"):
            errors = np.where(distance == 0, 0.0, np.abs(distance) / self.scale)
        if np.any(self.skewness):
            on_long_side = distance * self.skewness > 0
            errors = np.where(on_long_side, _quantile_at(errors, np.abs(self.skewness)), errors)
        return _plain(2 * stdtr(self.freedom, -errors))

    def symmetric(self) -> "Wald":
        return replace(self, skewness=0.0)

    def at(self, position: int | slice) -> "Wald":
        # A slice gives several.

        def picked(values: Any) -> Any:
            return _plain(values[position]) if np.ndim(values) else values

        return Wald(*map(picked, self._numbers), limit=picked(self.limit))

    def times(self, factors: Floats) -> "Wald":
        sizes = np.abs(factors)
        skewness = self.skewness * np.sign(factors)
        limit = self.limit * sizes if np.isfinite(self.limit) else self.limit
        return Wald(
            self.estimate * factors, self.scale * sizes, self.freedom, skewness, limit=limit
        )

    def widened(self, variances: Floats) -> "Wald":
        return replace(self, scale=np.sqrt(self.scale**2 + variances), covariance=None)

    def combined(self, rows: Floats) -> "Wald":
        assert self.covariance is not None
        variances = quadratic_forms(self.covariance, rows.T).clip(min=0)
        return Wald(rows @ self.estimate, np.sqrt(variances), self.freedom)

    def covariance_of(self, chosen: Bools, analytic: LazyCovariance) -> tuple[Floats, float]:
        return analytic(), math.inf

    def simultaneous(self, level: float, analytic: LazyCovariance) -> Floats:
        """Take that quantile from normal draws, whose own seed keeps it repeatable."""
        varies = self.scale > 0
        errors = self.scale[varies]
        correlation = analytic()[np.ix_(varies, varies)] / np.outer(errors, errors)
        np.fill_diagonal(correlation, 1.0)
        normals = np.random.default_rng(0).standard_normal((_NORMAL_DRAWS, len(errors)))
        largest = np.abs(normals @ symmetric_root(correlation)).max(axis=1)
        return np.array(self.interval(2 * ndtr(np.quantile(largest, level)) - 1))

    @classmethod
    def stacked(cls, parts: Sequence["Wald"]) -> "Wald":
        numbers = np.array([part._numbers for part in parts]).reshape(len(parts), 5).T
        return cls(*numbers, limit=np.array([part.limit for part in parts]))

    @classmethod
    def over_repeats(cls, repeats: Sequence["Wald"]) -> "Wald":
        """Return the mean of repeats on other folds, with their spread added. See "Repeats"."""
        first = repeats[0]
        if len(repeats) == 1:
            return first

        def mean(name: str) -> Any:
            return _plain(np.mean([getattr(repeat, name) for repeat in repeats], axis=0))

        estimate = mean("estimate")
        apart = np.array([repeat.estimate for repeat in repeats]) - estimate
        variance = np.mean(np.square([repeat.scale for repeat in repeats]) + apart**2, axis=0)
        covariance = None
        if first.covariance is not None:
            covariance = mean("covariance") + apart.T @ apart / len(repeats)
        shape = mean("freedom"), mean("skewness"), mean("bias_variance")
        return cls(estimate, _plain(np.sqrt(variance)), *shape, covariance, limit=first.limit)

    @property
    def _numbers(self) -> tuple[Any, ...]:
        return self.estimate, self.scale, self.freedom, self.skewness, self.bias_variance


@dataclass(frozen=True, eq=False)
class ManyEstimates(Estimates):
    """Estimates whose distribution is computed when it is used, a block at a time.

    Attributes
    ----------
    estimate : ndarray of shape (m,)
    of_block : callable
        From a slice of the estimates to their distribution.
    of_total : callable
        From m weights to that of the weighted sum, as an array of one quantity.
    """

    estimate: Floats
    of_block: Callable[[slice], Distribution]
    of_total: Callable[[Floats], Distribution]

    def std_error(self) -> Floats:
        return np.concatenate([self.of_block(block).std_error() for block in self._blocks()])

    def interval(self, level: float) -> tuple[Floats, Floats]:
        low, high = np.hstack([self.of_block(block).interval(level) for block in self._blocks()])
        return low, high

    def p_value(self, null: Any = 0.0) -> Floats:
        nulls = np.broadcast_to(null, len(self.estimate))
        by_block = [self.of_block(block).p_value(nulls[block]) for block in self._blocks()]
        return np.concatenate(by_block)

    def _blocks(self) -> Iterator[slice]:
        return blocks(len(self.estimate))


def tail_rank(count: int, level: float) -> int:
    """Return the rank of an interval's ends among ``count`` draws, or zero if they are too few."""
    # The nudge stops 1 - level from rounding a whole number down.
    return math.floor((count + 1) * (1 - level) / 2 + 1e-9)


def _long_side(quantile: Any, skewness: Any) -> Any:
    """Return how many standard errors the interval reaches on the side of the long tail.

    To first order it is the Cornish-Fisher expansion of a studentised mean, and unlike that, it
    rises with the quantile.
    """
    bend = np.maximum(2 * skewness / 3, 1e-100)
    exponent = bend * (np.maximum(quantile, _NEAR_THE_ESTIMATE) + bend / 4)
    reach = np.expm1(np.minimum(exponent, _MOST_GROWTH)) / bend
    return reach * np.minimum(1.0, quantile / _NEAR_THE_ESTIMATE)


def _quantile_at(errors: Floats, skewness: Any) -> Floats:
    """Undo `_long_side`."""
    bend = np.maximum(2 * skewness / 3, 1e-100)
    near = _long_side(_NEAR_THE_ESTIMATE, skewness)
    far_out = np.log1p(bend * errors) / bend - bend / 4
    return np.where(errors < near, errors / near * _NEAR_THE_ESTIMATE, far_out)


def _clipped(values: Any, limit: Any) -> Any:
    return _plain(np.clip(values, -limit, limit))


def _plain(values: Any) -> Any:
    return values if np.ndim(values) else float(values)
