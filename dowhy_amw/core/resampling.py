"""Bootstrap draws and half-splits, repeated reproducibly on any number of workers."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from functools import cache
from typing import Generic, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from dowhy_amw.core.errors import FitError
from dowhy_amw.core.sample import ARMS, Sample

T = TypeVar("T")

_MAX_ATTEMPTS = 50
_MIN_BATCHES = 20
_PROGRESS_DELAY_SECONDS = 3.0


class Stream(Enum):
    """Independent streams of random numbers under one seed."""

    VARIANCE = (0, "Choosing K: variance")
    BIAS = (1, "Choosing K: bias")
    BOOTSTRAP = (2, "Bootstrap")

    def __init__(self, key: int, label: str) -> None:
        self.key = key
        self.label = label


@dataclass(frozen=True)
class Repeats(Generic[T]):
    """The results of a repeated task, and how many attempts had to be thrown away."""

    values: list[T]
    redrawn: int


@dataclass(frozen=True)
class Runner:
    """Repeats random tasks. Repeat ``i`` depends on the seed, the stream and ``i`` alone."""

    seed: int
    n_jobs: int | None = 1
    progress: bool = False

    def repeat(
        self, task: Callable[[np.random.Generator], T], count: int, stream: Stream
    ) -> Repeats[T]:
        """Run ``task`` until it has succeeded ``count`` times.

        Raises
        ------
        FitError
            If one repeat fails so often in a row that there is no hope.
        """
        num_batches = min(count, max(_MIN_BATCHES, 4 * effective_n_jobs(self.n_jobs)))
        batches = tqdm(
            np.array_split(np.arange(count), num_batches),
            desc=stream.label,
            unit="batch",
            delay=_PROGRESS_DELAY_SECONDS,
            disable=not self.progress,
            leave=False,
        )
        # Limited here too, or worker threads would restore one another's limits.
        with batches, _thread_pools().limit(limits=1):
            done = Parallel(n_jobs=self.n_jobs)(
                delayed(self._run_batch)(task, stream, batch.tolist()) for batch in batches
            )
        values, failures = zip(*(repeat for batch in done for repeat in batch), strict=True)
        return Repeats(list(values), sum(failures))

    def _run_batch(
        self, task: Callable[[np.random.Generator], T], stream: Stream, indices: list[int]
    ) -> list[tuple[T, int]]:
        seeds = [np.random.SeedSequence(self.seed, spawn_key=(stream.key, i)) for i in indices]
        # One BLAS thread: no oversubscription, and the same rounding whatever n_jobs is.
        with _thread_pools().limit(limits=1):
            return [_until_fitted(task, np.random.default_rng(seed)) for seed in seeds]


def bootstrap_draw(sample: Sample, rng: np.random.Generator) -> Sample:
    """Draw as many rows as the sample has, with replacement and without regard to arm."""
    copies = np.repeat(np.arange(len(sample.counts)), sample.counts)
    drawn = copies[rng.integers(len(copies), size=len(copies))]
    return sample.resampled(np.bincount(drawn, minlength=len(sample.counts)))


def split_in_half(sample: Sample, rng: np.random.Generator) -> tuple[Sample, Sample]:
    """Split each arm at random into two halves. Copies of a row stay together."""
    shuffled = rng.permutation(len(sample.counts))
    in_first = np.zeros(len(shuffled), dtype=bool)
    for arm in ARMS:
        in_first[shuffled[sample.arm[shuffled] == arm][::2]] = True
    return sample.resampled(sample.counts * in_first), sample.resampled(sample.counts * ~in_first)


def _until_fitted(
    task: Callable[[np.random.Generator], T], rng: np.random.Generator
) -> tuple[T, int]:
    for failures in range(_MAX_ATTEMPTS):
        try:
            return task(rng), failures
        except FitError as error:
            reason = str(error)
    raise FitError(f"{_MAX_ATTEMPTS} resamples in a row could not be fitted; in the last, {reason}")


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
