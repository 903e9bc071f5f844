"""The refitting bootstrap. See "Bootstrap" in docs/method.md."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from dowhy_amw.core.arrays import Bools
from dowhy_amw.core.choice.selection import KSearch
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.estimator.matched import MatchedSample
from dowhy_amw.core.estimator.plan import Plan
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
    plan : Plan
        Warmed by the full fit.
    k : int or KSearch
        The K to hold, or how to choose it again in each draw.
    subgroup : ndarray of shape (n,), or None
    runner : Runner
    """

    sample: Sample
    plan: Plan
    k: int | KSearch
    subgroup: Bools | None
    runner: Runner

    def run(self, statistic: Callable[[MatchedSample], T], count: int) -> list[Repeats[T]]:
        """Return, for each outcome, a statistic of each draw.

        Every statistic sees the same resamples.
        """
        draws = self.runner.repeat(partial(self._on_draw, statistic), count, Stream.BOOTSTRAP)
        by_outcome = zip(*draws.values, strict=True)
        return [Repeats(list(values), draws.redrawn) for values in by_outcome]

    def _on_draw(
        self, statistic: Callable[[MatchedSample], T], rng: np.random.Generator
    ) -> list[T]:
        draw = bootstrap_draw(self.sample, rng)
        fits = self.plan.refit(draw, rng)
        if self.subgroup is not None and not fits[0].sample.has_target_in(self.subgroup):
            raise FitError("no row belongs to the subgroup")
        k = self.k
        if isinstance(k, KSearch):
            k = k.run(draw, self.plan, fits, Runner(int(rng.integers(2**63)))).k
        # Each outcome gets the numbers that it would get alone.
        generators = [*(copy.deepcopy(rng) for _ in fits[1:]), rng]
        biased = map(MatchedSample.with_drawn_bias, fits, generators)
        return [statistic(fit.at(k)) for fit in biased]
