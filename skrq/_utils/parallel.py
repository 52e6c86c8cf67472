"""Threads for one fit, joblib for many replicates, and the progress line of both."""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController

from .typing import Floats, Ints, Matrix, Result, Seed

Item = TypeVar("Item")


def thread_count(n_jobs: int | None) -> int:
    """Return the threads that ``n_jobs`` asks for.

    None follows ``joblib.parallel_config``. A negative number counts from this process's share
    of the cores, which joblib and Dask state in ``OMP_NUM_THREADS``. Where an outer loop runs in
    threads, those already have the cores.
    """
    if n_jobs is not None and n_jobs > 0:
        return int(n_jobs)
    backend, configured = joblib.parallel.get_active_backend()
    n_jobs = int(n_jobs or configured or 1)
    if backend.nesting_level and threading.current_thread() is not threading.main_thread():
        return 1
    if n_jobs > 0:
        return n_jobs
    share = os.environ.get("OMP_NUM_THREADS", "")
    cores = min(int(share), _cores()) if share.isdigit() else _cores()
    return max(1, cores + 1 + n_jobs)


@cache
def _cores() -> int:
    return int(joblib.cpu_count())


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


_BLAS_OWNER = threading.Lock()


@contextmanager
def serial_blas(work: float = float("inf")) -> Iterator[None]:
    """Hold BLAS to one thread, if there is enough ``work`` for it to use more.

    The limit is the whole process's, and only the thread that set it can lift it. So the first
    caller owns it, and those that come meanwhile leave it alone.
    """
    if work < 1e5 or not _BLAS_OWNER.acquire(blocking=False):
        yield
        return
    try:
        with _controller().limit(limits=1, user_api="blas"):
            yield
    finally:
        _BLAS_OWNER.release()


def map_threads(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    n_threads: int,
    stop: Ints | None = None,
) -> list[Result]:
    """Apply ``function`` in order. An interrupt drops the items not begun, and sets ``stop[0]``."""
    if n_threads == 1 or len(items) < 2:
        return [function(item) for item in items]
    with ThreadPoolExecutor(n_threads) as pool:
        try:
            return list(pool.map(function, items))
        finally:
            if stop is not None:
                stop[0] = 1


@contextmanager
def copying(X: Matrix, at_once: bool) -> Iterator[Callable[[], Matrix]]:
    """Yield a function that returns a copy of X, which a thread may begin ``at_once``."""
    if not isinstance(X, np.ndarray):
        yield X.copy
    elif at_once and X.size > 10**6:
        with ThreadPoolExecutor(1) as pool:
            yield pool.submit(np.array, X).result
    else:
        yield lambda: np.array(X)


def show_progress(label: str, done: int, total: int) -> None:
    end = "\n" if done == total else ""
    print(f"\r[skrq] {label}: {done}/{total}", end=end, file=sys.stderr, flush=True)


def entropy(random_state: Seed) -> int:
    """Reduce any accepted ``random_state`` to one integer; None follows ``np.random.seed``."""
    if random_state is None:
        return int(np.random.randint(2**62, dtype=np.int64))  # noqa: NPY002
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**62, dtype=np.int64))
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**62))
    if isinstance(random_state, int | np.integer) and random_state >= 0:
        return int(random_state)
    raise ValueError(
        "random_state must be None, a non-negative integer or a NumPy generator, "
        f"got {random_state!r}."
    )


def generator(seed: int, *key: int) -> np.random.Generator:
    """Return the stream ``key`` of ``seed``.

    Keyed streams are independent of ``default_rng(seed)``, which may have made the data.
    """
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0x736B7271, *key)))


def _run_batch(draw: Callable[[np.random.Generator], Floats], seed: int, batch: range) -> Floats:
    with serial_blas():
        return np.stack([draw(generator(seed, index)) for index in batch])


def replicate(
    draw: Callable[[np.random.Generator], Floats],
    count: int,
    seed: int,
    n_jobs: int | None,
    label: str | None = None,
) -> Floats:
    """Stack ``count`` results of ``draw``, through joblib, with progress if there is a label.

    Each replicate has its own random stream, so the result does not depend on the workers.
    ``draw`` carries the data, and travels once per batch, of which each worker gets a few.
    """
    n_jobs = None if n_jobs is None else int(n_jobs)
    workers = joblib.effective_n_jobs(n_jobs)
    size = -(-count // max(4 * workers, 20 if label else 1))
    batches = [range(start, min(start + size, count)) for start in range(0, count, size)]
    # Only joblib's own backends are sure to yield results as they arrive.
    streams = joblib.parallel.get_active_backend()[0].supports_return_generator
    # scikit-learn's own Parallel resets the warning filters, which threads share.
    parallel = joblib.Parallel(n_jobs=n_jobs, return_as="generator" if streams else "list")
    results = []
    with serial_blas():  # for workers that are threads
        jobs = (joblib.delayed(_run_batch)(draw, seed, batch) for batch in batches)
        for batch, result in zip(batches, parallel(jobs), strict=True):
            results.append(result)
            if label:
                show_progress(label, batch.stop, count)
    return np.concatenate(results)
