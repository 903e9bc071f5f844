"""Choosing K by its estimated mean squared error. See "Choosing K" in docs/method.md."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.bias.survey_weights import least_k
from dowhy_amw.core.choice.held import held_variances, hold_fits
from dowhy_amw.core.errors import ChoiceError, FitError
from dowhy_amw.core.estimator.matched import MatchedSample
from dowhy_amw.core.estimator.plan import Criterion, Plan
from dowhy_amw.core.matching.score_model import Matches
from dowhy_amw.core.resampling import bootstrap_draw, split_in_half
from dowhy_amw.core.runner import Runner, Stream
from dowhy_amw.core.sample import ARMS, Sample

NUM_VARIANCE_DRAWS = 100
NUM_SPLITS = 25
_GRID_SIZE = 16
_K_PER_ROOT = 3
_EQUAL_MSE = 1e-9
# From this many rows the fits hardly move between resamples, and are held.
HOLD_FITS_FROM = 200_000
# A donor dominates if it stands for over this share of the rows, and its squared weight is over
# this many times their number, which is about the sum of all other squares.
_DOMINANT_SHARE, _DOMINANT_SQUARE = 0.1, 25
_DILUTED = 0.25


@dataclass(frozen=True, eq=False)
class Selection:
    """The estimated error of each candidate K, how many resamples were redrawn, and the time.

    ``variance`` and ``squared_bias`` have a row for each outcome, and a column for each K.
    """

    candidates: tuple[int, ...]
    variance: Floats
    squared_bias: Floats
    redrawn: int
    seconds: float = 0.0

    @property
    def mse(self) -> Floats:
        """Variance plus squared bias."""
        return self.variance + self.squared_bias

    def of_outcome(self, position: int) -> "Selection":
        """Return one outcome's part."""
        row = slice(position, position + 1)
        return replace(self, variance=self.variance[row], squared_bias=self.squared_bias[row])

    @property
    def k(self) -> int:
        """The best candidate; the smallest, among those that differ only by rounding."""
        # Several outcomes count alike, whatever their units.
        least = self.mse.min(axis=1, keepdims=True)
        cost = (self.mse / np.where(least > 0, least, 1.0)).sum(axis=0)
        return self.candidates[int(np.argmax(cost <= cost.min() * (1 + _EQUAL_MSE)))]


def choose_k(
    sample: Sample, plan: Plan, fits: Sequence[MatchedSample]
) -> tuple[int, Selection | None]:
    """Return the K that a plan asks for, given its fit of each outcome, and any search for it."""
    num_donors = fits[0].sample.num_donors()
    if isinstance(plan.k, int):
        return min(plan.k, num_donors), None
    if plan.k == "rule":
        return k_by_rule(fits[0]), None
    try:
        # No learner is refitted, so threads are safe.
        runner = replace(plan.runner, threads=True)
        selection = cross_validate(sample, plan.warmed(fits), fits, runner)
    except FitError as error:
        raise ChoiceError(error, num_donors) from None
    return selection.k, selection


def cross_validate(
    sample: Sample, plan: Plan, fits: Sequence[MatchedSample], runner: Runner
) -> Selection:
    """Score every candidate on the same draws, splits and model fits, before any tilt."""
    started = time.perf_counter()
    # A tilt at each K in each resample would take many times as long.
    plan = replace(plan, score=replace(plan.score, balance=None))
    fits = [fit.untilted() for fit in fits]
    candidates = candidates_for(fits[0].sample, plan.k_grid)
    yardstick = 1
    if plan.k_grid is None:
        least = max(least_k(fit, candidates[-1]) for fit in fits)
        candidates = tuple(k for k in candidates if k >= least)
        yardstick = candidates[0]
    selection = _scored(candidates, yardstick, sample, plan, fits, runner)
    if plan.k_grid is None and (diluted := _without_a_dominant_donor(fits[0], selection)):
        selection = _scored(diluted, diluted[0], sample, plan, fits, runner)
    return replace(selection, seconds=time.perf_counter() - started)


def candidates_for(sample: Sample, grid: tuple[int, ...] | None) -> tuple[int, ...]:
    """Return a grid or the usual one, less the values that half of a sample cannot supply."""
    limit = largest_candidate(sample)
    if grid is not None:
        return tuple(k for k in grid if k <= limit) or (limit,)
    top = min(limit, math.isqrt(int(sample.counts.sum())))
    spaced = np.rint(np.geomspace(1, top, _GRID_SIZE))
    dense = np.maximum(spaced, np.arange(1, _GRID_SIZE + 1))
    return tuple(sorted({min(int(k), top) for k in dense}))


def _scored(
    candidates: tuple[int, ...],
    yardstick: int,
    sample: Sample,
    plan: Plan,
    fits: Sequence[MatchedSample],
    runner: Runner,
) -> Selection:
    # The bias is measured against one K, whether or not it is a candidate.
    ks = sorted({yardstick, *candidates})
    if len(sample.rows) >= HOLD_FITS_FROM:
        sample, plan = hold_fits(fits, plan)
        variance, variance_of_differences = held_variances(sample, plan, ks)
        redrawn = 0
    else:
        sample, plan = plan.frozen(sample, fits)
        task = partial(_on_draw, sample, plan, ks)
        draws = runner.repeat(task, NUM_VARIANCE_DRAWS, Stream.VARIANCE)
        on_draws = np.array(draws.values)
        redrawn = draws.redrawn
        variance = on_draws.var(axis=0, ddof=1)
        variance_of_differences = (on_draws - on_draws[..., :1]).var(axis=0, ddof=1)
    halves = runner.repeat(partial(_on_halves, sample, plan, ks), NUM_SPLITS, Stream.BIAS)
    bias = squared_bias(plan.k_criterion, variance_of_differences, np.array(halves.values))
    wanted = slice(-len(candidates), None)
    return Selection(candidates, variance[:, wanted], bias[:, wanted], redrawn + halves.redrawn)


def k_by_rule(matches: Matches) -> int:
    """Return three times the root of the smaller arm's size, or six if a tilt is needed and works.

    The tilt removes the bias of distant matches, and more matches win back what it costs in
    precision. Where balance is out of reach, they only make it worse.
    """
    k = _k_by_size(matches.sample, _K_PER_ROOT)
    if matches.balancer is None or not matches.balancer.is_needed(matches.match_counts(k)):
        return k
    doubled = _k_by_size(matches.sample, 2 * _K_PER_ROOT)
    balanced = matches.at(doubled).balanced
    is_reached = balanced is not None and balanced.is_tilted and not balanced.is_missed.any()
    return doubled if is_reached else k


def _k_by_size(sample: Sample, factor: int) -> int:
    """Return a multiple of the root of the smaller arm's size, and at most half the donors.

    With strata, those are the sizes in the stratum of the average target row.
    """
    sizes = np.array([[sample.size(arm)] for arm in ARMS], dtype=np.float64)
    if sample.stratum is not None:
        by_stratum = [np.bincount(sample.stratum, sample.counts * (sample.arm == a)) for a in ARMS]
        sizes = np.array(by_stratum, dtype=np.float64)[:, sample.stratum[sample.in_target]]
    smaller, donors = sizes.min(axis=0).mean(), sizes[sample.donor_arms()].min(axis=0).mean()
    return max(1, min(round(factor * math.sqrt(smaller)), int(donors // 2)))


def largest_candidate(sample: Sample) -> int:
    """Return the largest K that half of the sample can supply."""
    return max(1, sample.num_donors() // 2)


def squared_bias(
    criterion: Criterion, variance_of_differences: Floats, on_halves: Floats
) -> Floats:
    """Estimate each K's squared bias.

    Parameters
    ----------
    criterion : {"squared_gap", "mean_gap", "debiased"}
    variance_of_differences : ndarray of shape (..., ks)
        The variance of each K's estimate less that of the first K, which is the yardstick.
    on_halves : ndarray of shape (splits, 2, ..., ks)
        Estimates on the two halves of each split.

    Returns
    -------
    ndarray of shape (..., ks)
    """
    differences = on_halves - on_halves[:, ::-1, ..., :1]
    if criterion == "squared_gap":
        return (differences[:, 0] ** 2).mean(axis=0)
    if criterion == "mean_gap":
        return differences[:, 0].mean(axis=0) ** 2
    return np.maximum(0.0, differences.mean(axis=(0, 1)) ** 2 - variance_of_differences)


def _without_a_dominant_donor(fit: MatchedSample, selection: Selection) -> tuple[int, ...]:
    """Return the larger candidates if the chosen K's estimate is mostly one donor's noise.

    So then is that at K = 1, which makes it no yardstick for the others' bias.
    """
    sample = fit.sample
    size = sample.size(None)
    limit = max(_DOMINANT_SHARE * size, math.sqrt(_DOMINANT_SQUARE * size))

    def heaviest(k: int) -> float:
        weights = fit.match_counts(k) * sample.mass / sample.counts
        return float(weights.max() * size / sample.mass.sum())

    if heaviest(selection.k) <= limit:
        return ()
    candidates = selection.candidates
    diluted = (j for j, k in enumerate(candidates) if heaviest(k) <= _DILUTED * limit)
    return candidates[next(diluted, -1) :]


def _on_draw(sample: Sample, plan: Plan, ks: list[int], rng: np.random.Generator) -> list[Floats]:
    return [fit.effects(ks) for fit in plan.refit(bootstrap_draw(sample, rng), rng)]


def _on_halves(
    sample: Sample, plan: Plan, ks: list[int], rng: np.random.Generator
) -> list[list[Floats]]:
    halves = split_in_half(sample, rng)
    return [[fit.effects(ks) for fit in plan.refit(half, rng)] for half in halves]
