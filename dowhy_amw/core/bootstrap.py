"""The refitting bootstrap. See "Bootstrap" in docs/method.md."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from dowhy_amw.core.choice.selection import cross_validate
from dowhy_amw.core.errors import SubgroupError
from dowhy_amw.core.estimator.matched import MatchedSample
from dowhy_amw.core.estimator.plan import Plan
from dowhy_amw.core.resampling import bootstrap_draw
from dowhy_amw.core.runner import Repeats, Runner, Stream, one_blas_thread
from dowhy_amw.core.sample import Sample

T = TypeVar("T")
Statistic = Callable[[MatchedSample], T]


def bootstrap(
    sample: Sample, plan: Plan, fits: Sequence[MatchedSample], statistic: Statistic[T], count: int
) -> list[Repeats[T]]:
    """Return, for each outcome, a statistic of each draw. Every statistic sees the same resamples.

    ``fits`` holds each outcome's fit on the full sample, from which the draws start.
    """
    with one_blas_thread():
        plan = plan.warmed(fits)
    # Only slow draws repay the cost of starting processes.
    runner = replace(plan.runner, threads=not (plan.has_learner or plan.reselects_k))
    task = partial(_on_draw, sample, plan, fits[0].k, statistic)
    draws = runner.repeat(task, count, Stream.BOOTSTRAP)
    return [Repeats(list(values), draws.redrawn) for values in zip(*draws.values, strict=True)]


def _on_draw(
    sample: Sample, plan: Plan, k: int, statistic: Statistic[T], rng: np.random.Generator
) -> list[T]:
    draw = bootstrap_draw(sample, rng)
    fits = plan.refit(draw, rng)
    if plan.subgroup is not None and not fits[0].sample.has_target_in(plan.subgroup):
        raise SubgroupError("no row belongs to the subgroup")
    if plan.reselects_k:
        k = cross_validate(draw, plan, fits, Runner(int(rng.integers(2**63)))).k
    # Each outcome gets the numbers that it would get alone.
    generators = [*(copy.deepcopy(rng) for _ in fits[1:]), rng]
    return [statistic(fit.at(k)) for fit in map(MatchedSample.with_drawn_bias, fits, generators)]
