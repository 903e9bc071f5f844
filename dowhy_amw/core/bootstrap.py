"""The refitting bootstrap. See "Bootstrap" in docs/method.md."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from dowhy_amw.core.choice.selection import cross_validate
from dowhy_amw.core.errors import SubgroupError
from dowhy_amw.core.estimator.matched import MatchedSample
from dowhy_amw.core.estimator.plan import Plan
from dowhy_amw.core.resampling import bootstrap_counts
from dowhy_amw.core.runner import Repeats, Runner, Stream
from dowhy_amw.core.sample import Sample

T = TypeVar("T")
Statistic = Callable[[MatchedSample], T]
# A statistic of all the fits on one sample: those of each outcome, or of each arm.
JointStatistic = Callable[[Sequence[MatchedSample]], T]


class Redrawn(NamedTuple):
    """What each draw fits again for one treated arm. The plan starts from the full fit."""

    sample: Sample
    plan: Plan
    k: int


def bootstrap(arms: Sequence[Redrawn], statistic: JointStatistic[T], count: int) -> Repeats[T]:
    """Return a statistic of each draw. Every statistic sees the same resamples."""
    plan = arms[0].plan
    # Only slow draws repay the cost of starting processes.
    runner = replace(plan.runner, threads=not (plan.has_learner or plan.reselects_k))
    return runner.repeat(partial(_on_draw, arms, statistic), count, Stream.BOOTSTRAP)


def _on_draw(arms: Sequence[Redrawn], statistic: JointStatistic[T], rng: np.random.Generator) -> T:
    counts = bootstrap_counts(arms[0].sample, rng)
    matched: list[MatchedSample] = []
    for sample, plan, k in arms:
        draw = sample.resampled(counts)
        fits = plan.refit(draw, rng, score=matched[0].score_fits_for(draw) if matched else ())
        if plan.subgroup is not None and not fits[0].sample.has_target_in(plan.subgroup):
            raise SubgroupError("no row belongs to the subgroup")
        if plan.reselects_k:
            k = cross_validate(draw, plan, fits, Runner(int(rng.integers(2**63)))).k
        # Each outcome gets the numbers that it would get alone.
        generators = [*(copy.deepcopy(rng) for _ in fits[1:]), rng]
        matched += [fit.at(k) for fit in map(MatchedSample.with_drawn_bias, fits, generators)]
    return statistic(matched)
