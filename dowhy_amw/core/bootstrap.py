"""The refitting bootstrap."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from dowhy_amw.core.arrays import Bools
from dowhy_amw.core.errors import FitError
from dowhy_amw.core.estimator import MatchedSample, Terms
from dowhy_amw.core.nuisance import Models, Nuisance
from dowhy_amw.core.resampling import bootstrap_draw
from dowhy_amw.core.runner import Repeats, Runner, Stream
from dowhy_amw.core.sample import Sample
from dowhy_amw.core.selection import KSearch

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """The recipe for an estimate's draws.

    Attributes
    ----------
    sample : Sample
    models : Models
    full_fit : Nuisance
    k : int or KSearch
        The K to hold, or how to choose it again in each draw.
    subgroup : ndarray of shape (n,), or None
    runner : Runner
    """

    sample: Sample
    models: Models
    full_fit: Nuisance
    k: int | KSearch
    subgroup: Bools | None
    runner: Runner

    def run(self, statistic: Callable[[MatchedSample, int], T], count: int) -> Repeats[T]:
        """Return a statistic of each draw and its K. Every statistic sees the same resamples."""
        models = self.models.warmed(self.full_fit)
        task = partial(_on_draw, self.sample, models, self.k, self.subgroup, statistic)
        return self.runner.repeat(task, count, Stream.BOOTSTRAP)


def of_terms(statistic: Callable[[Terms], T], matched: MatchedSample, k: int) -> T:
    """Apply a statistic to a draw's AMW terms."""
    return statistic(matched.terms(k))


def _on_draw(
    sample: Sample,
    models: Models,
    k: int | KSearch,
    subgroup: Bools | None,
    statistic: Callable[[MatchedSample, int], T],
    rng: np.random.Generator,
) -> T:
    draw = bootstrap_draw(sample, rng)
    if subgroup is not None and not subgroup[draw.rows].any():
        raise FitError("no row belongs to the subgroup")
    nuisance = models.refit(draw, rng)
    if isinstance(k, KSearch):
        k = k.run(draw, models.frozen(draw, nuisance), Runner(int(rng.integers(2**63)))).k
    return statistic(MatchedSample(draw, nuisance, models.match_on), k)
