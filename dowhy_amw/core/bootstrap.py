"""The refitting bootstrap."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from dowhy_amw.core.arrays import Bools
from dowhy_amw.core.choice.selection import KSearch
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.estimator.pipeline import Pipeline
from dowhy_amw.core.estimator.terms import MatchedSample, Terms
from dowhy_amw.core.resampling import bootstrap_draw
from dowhy_amw.core.runner import Repeats, Runner, Stream
from dowhy_amw.core.sample import Sample

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """The recipe for the draws of one estimate, or of several that share a score.

    Attributes
    ----------
    sample : Sample
    pipeline : Pipeline
        Warmed by the full fit.
    k : int or KSearch
        The K to hold, or how to choose it again in each draw.
    subgroup : ndarray of shape (n,), or None
    runner : Runner
    """

    sample: Sample
    pipeline: Pipeline
    k: int | KSearch
    subgroup: Bools | None
    runner: Runner

    def run(self, statistic: Callable[[MatchedSample, int], T], count: int) -> list[Repeats[T]]:
        """Return, for each outcome, a statistic of each draw and its K.

        Every statistic sees the same resamples.
        """
        draws = self.runner.repeat(partial(self._on_draw, statistic), count, Stream.BOOTSTRAP)
        return [Repeats(list(own), draws.redrawn) for own in zip(*draws.values, strict=True)]

    def _on_draw(
        self, statistic: Callable[[MatchedSample, int], T], rng: np.random.Generator
    ) -> list[T]:
        draw, k = bootstrap_draw(self.sample, rng), self.k
        fits = self.pipeline.refit(draw, rng)
        sample = fits[0].sample
        if self.subgroup is not None and not self.subgroup[sample.rows[sample.in_target]].any():
            raise FitError("no row belongs to the subgroup")
        if isinstance(k, KSearch):
            k = k.run(draw, self.pipeline, fits, Runner(int(rng.integers(2**63)))).k
        # Each outcome gets the numbers that it would get alone.
        generators = [*(copy.deepcopy(rng) for _ in fits[1:]), rng]
        return [
            statistic(fit.with_drawn_bias(own), k)
            for fit, own in zip(fits, generators, strict=True)
        ]


def of_terms(statistic: Callable[[Terms], T], matched: MatchedSample, k: int) -> T:
    """Apply a statistic to a draw's AMW terms."""
    return statistic(matched.terms(k))
