"""Choosing K by its estimated mean squared error."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.estimator import MatchedSample
from dowhy_amw.core.nuisance import Models
from dowhy_amw.core.resampling import bootstrap_draw, split_in_half
from dowhy_amw.core.runner import Runner, Stream
from dowhy_amw.core.sample import ARMS, Sample

Criterion = Literal["squared_gap", "mean_gap", "debiased"]

NUM_VARIANCE_DRAWS = 100
NUM_SPLITS = 25
_GRID_SIZE = 16
_EQUAL_MSE = 1e-9


@dataclass(frozen=True, eq=False)
class Selection:
    """The estimated error of each candidate K, and how many resamples were drawn again."""

    candidates: tuple[int, ...]
    variance: Floats
    squared_bias: Floats
    redrawn: int

    @property
    def mse(self) -> Floats:
        """Variance plus squared bias."""
        return self.variance + self.squared_bias

    @property
    def k(self) -> int:
        """The best candidate; the smallest, among those that differ only by rounding."""
        return self.candidates[int(np.argmax(self.mse <= self.mse.min() * (1 + _EQUAL_MSE)))]


@dataclass(frozen=True)
class KSearch:
    """How to choose K: the candidates in rising order (None for the default) and the criterion."""

    grid: tuple[int, ...] | None
    criterion: Criterion

    def candidates(self, sample: Sample) -> tuple[int, ...]:
        """Return the grid, less the values that half of ``sample`` cannot supply."""
        limit = largest_candidate(sample)
        if self.grid is not None:
            return tuple(k for k in self.grid if k <= limit) or (limit,)
        top = min(limit, math.isqrt(int(sample.counts.sum())))
        spaced = np.rint(np.geomspace(1, top, _GRID_SIZE))
        dense = np.maximum(spaced, np.arange(1, _GRID_SIZE + 1))
        return tuple(sorted({min(int(k), top) for k in dense}))

    def run(self, sample: Sample, models: Models, runner: Runner) -> Selection:
        """Score every candidate on the same draws, splits and model fits.

        Parameters
        ----------
        sample : Sample
        models : Models
            Refitted 150 times, so slow learners should be frozen.
        runner : Runner

        Returns
        -------
        Selection
        """
        candidates = self.candidates(sample)
        # K = 1 is the yardstick for bias, whether or not it is a candidate.
        ks = sorted({1, *candidates})
        draws = runner.repeat(
            partial(_on_draw, sample, models, ks), NUM_VARIANCE_DRAWS, Stream.VARIANCE
        )
        halves = runner.repeat(partial(_on_halves, sample, models, ks), NUM_SPLITS, Stream.BIAS)
        on_draws = np.array(draws.values)
        bias = squared_bias(self.criterion, on_draws, np.array(halves.values))
        wanted = slice(-len(candidates), None)
        variance = on_draws.var(axis=0, ddof=1)
        return Selection(candidates, variance[wanted], bias[wanted], draws.redrawn + halves.redrawn)


def k_by_rule(sample: Sample) -> int:
    """Return three times the root of the smaller arm's size, and at most half the donors."""
    smaller = min(sample.size(arm) for arm in ARMS)
    return min(round(3 * math.sqrt(smaller)), largest_candidate(sample))


def largest_candidate(sample: Sample) -> int:
    """Return the largest K that half of the sample can supply."""
    return max(1, sample.num_donors() // 2)


def squared_bias(criterion: Criterion, on_draws: Floats, on_halves: Floats) -> Floats:
    """Estimate each K's squared bias.

    Parameters
    ----------
    criterion : {"squared_gap", "mean_gap", "debiased"}
    on_draws : ndarray of shape (draws, ks)
        Estimates on bootstrap draws. The first K is 1.
    on_halves : ndarray of shape (splits, 2, ks)
        Estimates on the two halves of each split.

    Returns
    -------
    ndarray of shape (ks,)
    """
    gaps = on_halves - on_halves[:, ::-1, :1]
    if criterion == "squared_gap":
        return np.asarray((gaps[:, 0] ** 2).mean(axis=0))
    if criterion == "mean_gap":
        return np.asarray(gaps[:, 0].mean(axis=0) ** 2)
    noise = (on_draws - on_draws[:, :1]).var(axis=0, ddof=1)
    return np.asarray(np.maximum(0.0, gaps.mean(axis=(0, 1)) ** 2 - noise))


def _effects(sample: Sample, models: Models, ks: list[int], rng: np.random.Generator) -> Floats:
    return MatchedSample(sample, models.refit(sample, rng), models.match_on).effects(ks)


def _on_draw(sample: Sample, models: Models, ks: list[int], rng: np.random.Generator) -> Floats:
    return _effects(bootstrap_draw(sample, rng), models, ks, rng)


def _on_halves(
    sample: Sample, models: Models, ks: list[int], rng: np.random.Generator
) -> list[Floats]:
    return [_effects(half, models, ks, rng) for half in split_in_half(sample, rng)]
