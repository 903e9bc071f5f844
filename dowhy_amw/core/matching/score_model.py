"""The stage that all outcomes share: fit the score, trim, and sort the rows for matching."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from dowhy_amw.core.arrays import Floats
from dowhy_amw.core.balance.balancing import Balanced, BalanceGoal, Balancer
from dowhy_amw.core.matching.pools import MatchScale, Pool, build_pools
from dowhy_amw.core.matching.trimming import Trim, Trimming
from dowhy_amw.core.models.model import FOLDS, Model, ScoreFit, require_arms
from dowhy_amw.core.models.scores import Scores
from dowhy_amw.core.runner import Runner
from dowhy_amw.core.sample import Sample

_Self = TypeVar("_Self", bound="Matches")


@dataclass(frozen=True, eq=False)
class Matches:
    """A sample with its scores sorted, and its matches at one K, which is zero until `at` sets it.

    Attributes
    ----------
    sample : Sample
        After trimming, with the rows that have no match marked.
    scores : Scores
    pools : dict
        A `Pool` for each donor arm.
    trimming : Trimming or None
    balancer : Balancer or None
        What tilts the match weights, if anything does.
    k : int
    match_weights : ndarray of shape (n,)
        M/K after any tilt: how many focal rows a row stands for.
    balanced : Balanced or None
        That tilt.
    """

    sample: Sample
    scores: Scores
    pools: dict[int, Pool]
    trimming: Trimming | None
    balancer: Balancer | None
    k: int
    match_weights: Floats
    balanced: Balanced | None

    def match_counts(self, k: int) -> Floats:
        """Return each row's M/K with ``k`` matches, or all donors if there are fewer."""
        counts = np.zeros(len(self.sample.arm))
        for pool in self.pools.values():
            counts[pool.donors.rows] = pool.matcher.weights(k)
        return counts

    def at(self: _Self, k: int) -> _Self:
        """Return a copy with ``k`` matches, whose weights are tilted if a balance was asked for."""
        balanced = None if self.balancer is None else self.balancer.at(k, self.match_counts)
        match_weights = self.match_counts(k) if balanced is None else balanced.match_weights
        return replace(self, k=k, match_weights=match_weights, balanced=balanced)

    def untilted(self: _Self) -> _Self:
        """Return a copy with the weights of the matching alone."""
        without_goal = replace(self, balancer=None)
        return without_goal if self.balanced is None else without_goal.at(self.k)

    @property
    def untrimmed(self) -> Sample:
        """The sample before any trimming."""
        return self.sample if self.trimming is None else self.trimming.before

    @property
    def untrimmed_logits(self) -> Floats:
        """The logits of that sample."""
        return self.scores.logits if self.trimming is None else self.trimming.logits

    def score_fits(self) -> list[ScoreFit]:
        """Return the fits of the score in turn, with which `ScoreModel.match` repeats itself."""
        before = [] if self.trimming is None else [ScoreFit(self.trimming.logits)]
        return [*before, self.scores.fit]

    def score_fits_for(self, other: Sample) -> list[ScoreFit]:
        """Return those for the same untrimmed rows, with another of the arms as the treated."""
        levels = other.levels_in(self.untrimmed)
        return [fit.renumbered(levels) for fit in self.score_fits()]


@dataclass(frozen=True, eq=False)
class ScoreModel:
    """How to fit the score and match on it. With one fold, it is not cross-fitted."""

    model: Model
    folds: int = 1
    match_on: MatchScale = "logit"
    trim: Trim | None = None
    caliper: float | None = None
    balance: BalanceGoal | None = None

    def match(self, sample: Sample, runner: Runner, known: Sequence[ScoreFit] = ()) -> Matches:
        """Return the matches. ``known`` may hold the `Matches.score_fits` of the same sample.

        Raises
        ------
        FitError
            If an arm is empty, or the arms do not overlap at all.
        """
        require_arms(sample)
        untrimmed = sample
        trimming = None
        if self.trim is not None:
            first = known[0] if known else self.model.fit_score(sample, self.folds, runner)
            trimming = Trimming.of(self.trim, sample, first.logits)
            sample = sample.resampled(sample.counts * trimming.kept)
        fit = known[-1] if known else self.model.fit_score(sample, self.folds, runner)
        scores = Scores.of(sample, fit)
        sample, pools = build_pools(sample, scores, self.match_on, self.caliper)
        balancer = None if self.balance is None else Balancer(self.balance, untrimmed, sample)
        none_yet = np.zeros(len(sample.arm))
        return Matches(sample, scores, pools, trimming, balancer, 0, none_yet, None)

    def held_out_logits(self, matches: Matches, runner: Runner) -> Floats:
        """Return logits from models that did not see the row, which may take more fits."""
        fit = matches.scores.fit
        if self.folds == 1:
            fit = self.model.fit_score(matches.sample, FOLDS, runner)
        held_out = fit.learnt.held_out
        return fit.logits if held_out is None else held_out

    def tuned_as(self, earlier: Matches) -> "ScoreModel":
        """Return the model with the tuning of an earlier fit, perhaps of other data."""
        return replace(self, model=self.model.tuned_as(earlier.scores.fit.learnt))

    def warmed(self, full: Matches) -> "ScoreModel":
        """Return the model for resamples, which start from the full sample's fit."""
        model = self.tuned_as(full).model
        return replace(self, model=model.warmed_score(full.untrimmed, full.untrimmed_logits))
