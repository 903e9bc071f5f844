"""Running many tasks reproducibly, on any number of workers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cache, partial
from typing import Generic, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from dowhy_amw.core.errors import FitError

T = TypeVar("T")

_MAX_ATTEMPTS = 50
_MIN_BATCHES = 50
_PROGRESS_DELAY_SECONDS = 3.0


class Stream(Enum):
    """Independent streams of random numbers under one seed."""

    VARIANCE = (0, "Choosing K: variance")
    BIAS = (1, "Choosing K: bias")
    BOOTSTRAP = (2, "Bootstrap")
    FOLDS = (3, "Cross-fitting")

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
    """Repeats random tasks. Repeat ``i`` depends on the seed, the stream and ``i`` alone.

    With ``threads``, workers are threads unless joblib has been told otherwise.
    """

    seed: int
    n_jobs: int | None = 1
    progress: bool = False
    threads: bool = False

    def generator(self, stream: Stream, index: int = 0) -> np.random.Generator:
        """Return the random numbers of one repeat."""
        sequence = np.random.SeedSequence(self.seed, spawn_key=(stream.key, index))
        return np.random.Generator(np.random.PCG64(sequence))

    def repeat(
        self, task: Callable[[np.random.Generator], T], count: int, stream: Stream
    ) -> Repeats[T]:
        """Run ``task`` until it has succeeded ``count`` times.

        Raises
        ------
        FitError
            If one repeat fails so often in a row that there is no hope.
        """
        done = self.map(partial(self._until_fitted, task, stream), range(count), stream)
        return Repeats([value for value, _ in done], sum(failures for _, failures in done))

    def map(self, task: Callable[[int], T], indices: Sequence[int], stream: Stream) -> list[T]:
        """Return ``task(i)`` for each index."""
        count = min(len(indices), max(_MIN_BATCHES, 4 * effective_n_jobs(self.n_jobs)))
        batches = [batch.tolist() for batch in np.array_split(np.array(indices), count)]
        job, done = _Job(task), []
        bar = tqdm(
            total=len(indices),
            desc=stream.label,
            delay=_PROGRESS_DELAY_SECONDS,
            disable=not self.progress,
            leave=False,
        )
        parallel = Parallel(
            self.n_jobs, prefer="threads" if self.threads else None, return_as="generator"
        )
        # Limited here too, or worker threads would restore one another's limits.
        with bar, _thread_pools().limit(limits=1):
            try:
                for values in parallel(delayed(_run_batch)(job, batch) for batch in batches):
                    done += values
                    bar.update(len(values))
            finally:
                job.is_over = True
        return done

    def _until_fitted(
        self, task: Callable[[np.random.Generator], T], stream: Stream, index: int
    ) -> tuple[T, int]:
        rng = self.generator(stream, index)
        for failures in range(_MAX_ATTEMPTS):
            try:
                return task(rng), failures
            except FitError as error:
                reason = str(error)
        raise FitError(
            f"{_MAX_ATTEMPTS} resamples in a row could not be fitted; in the last, {reason}"
        )


@dataclass(eq=False)
class _Job(Generic[T]):
    task: Callable[[int], T]
    # Threads cannot be killed, so after Ctrl-C they must be told to stop.
    is_over: bool = False


def _run_batch(job: _Job[T], indices: list[int]) -> list[T]:
    # One BLAS thread: no oversubscription, and the same rounding whatever n_jobs is.
    with _thread_pools().limit(limits=1):
        return [job.task(index) for index in indices if not job.is_over]


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
