"""Running many tasks reproducibly, on any number of workers."""

import copy
import os
import threading
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cache, partial
from typing import Any, Generic, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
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
    REPEATS = (4, "Repeated cross-fitting")
    RANKING = (5, "Ranking the effects")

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

    def reseeded(self, index: int) -> "Runner":
        """Return the runner of one repeat of cross-fitting. The first keeps the seed."""
        if not index:
            return self
        return replace(self, seed=int(self.generator(Stream.REPEATS, index).integers(2**31)))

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
        done: list[T] = []
        with (
            progress_bar(len(indices), stream.label, self.progress) as bar,
            one_blas_thread(),
            closing(self._batches(task, indices)) as batches,
        ):
            for values in batches:
                done += values
                bar.update(len(values))
        return done

    def _batches(
        self, task: Callable[[int], T], indices: Sequence[int]
    ) -> Generator[list[T], None, None]:
        # Dask ignores n_jobs, so work within a draw must not reach joblib at all.
        workers = 1 if self.n_jobs == 1 else effective_n_jobs(self.n_jobs)
        if workers == 1:
            yield from ([task(index)] for index in indices)
            return
        # Each worker starts on a single task, so that the bar soon knows how long all will take.
        batches = [[index] for index in indices[:workers]]
        rest = np.array(indices[workers:])
        if len(rest):
            count = min(len(rest), max(_MIN_BATCHES, 4 * workers))
            batches += [batch.tolist() for batch in np.array_split(rest, count)]
        job = _Job(task)
        shipped = _shipped(job)
        streams = getattr(get_active_backend()[0], "supports_return_generator", True)
        parallel = Parallel(
            self.n_jobs,
            prefer="threads" if self.threads else None,
            return_as="generator" if streams else "list",
        )
        try:
            yield from parallel(delayed(_run_batch)(shipped, batch) for batch in batches)
        finally:
            job.is_over = True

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
    process: int = field(default_factory=os.getpid)


@contextmanager
def progress_bar(total: int | None, label: str, is_shown: bool) -> Iterator[Any]:
    """Show a bar after a delay, even if no task has ended by then."""
    delay = _PROGRESS_DELAY_SECONDS
    with tqdm(
        total=total,
        desc=label,
        delay=delay,
        miniters=0,
        smoothing=0,
        disable=not is_shown,
        leave=False,
    ) as bar:
        timer = threading.Timer(delay + bar.mininterval, bar.update, [0]) if is_shown else None
        try:
            if timer:
                timer.start()
            yield bar
        finally:
            if timer:
                timer.cancel()


def _shipped(job: _Job[T]) -> Any:
    """Return the job, or on Dask a handle to one copy that all its batches share."""
    client = getattr(get_active_backend()[0], "client", None)
    if client is None:
        return job
    # As a task and not scattered, so that the scheduler can restore it when a worker dies.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(copy.copy, job, pure=False)


def _run_batch(job: _Job[T], indices: list[int]) -> list[T]:
    # Threads share the caller's limit, and would restore one another's.
    with nullcontext() if job.process == os.getpid() else one_blas_thread():
        return [job.task(index) for index in indices if not job.is_over]


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread: faster on thin matrices, and it rounds alike whatever n_jobs is."""
    with _thread_pools().limit(limits=1):
        yield


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
