"""All parallel work, which follows joblib's settings.

Threads are the default, because the kernels release the GIL and threads are safe inside R and after a
fork. `joblib.parallel_config(backend="dask")` sends the work of `parallel_map` to a cluster instead.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from itertools import pairwise
from typing import Any, TypeVar

import joblib

from densitystack.core.arguments import check_integer
from densitystack.core.errors import InputError, warn

Result = TypeVar("Result")
Progress = Callable[[int, int], None]
"""Called with the number of pieces done and their total."""


def count_workers(n_jobs: int | None) -> int:
    """`None` is what `joblib.parallel_config` says, else 1; -1 is every core."""
    if n_jobs is not None:
        n_jobs = check_integer("n_jobs", n_jobs, at_least=-1, at_most=4096)
        if n_jobs == 0:
            raise InputError("n_jobs must be a number of workers, or -1 for every core; got 0.")
    # Unless it is told of threads, joblib counts processes, of which a Dask worker may start none.
    with joblib.parallel_config(prefer="threads"):
        return int(joblib.effective_n_jobs(n_jobs))


def default_threads(n_jobs: int) -> AbstractContextManager[object]:
    """Within this, and in this thread alone, `n_jobs=None` means that many local threads."""
    return joblib.parallel_config(backend="threading", n_jobs=n_jobs)


def shares_memory() -> bool:
    """Whether `parallel_map` runs in this process, as it does unless joblib was told otherwise."""
    return bool(getattr(_backend(), "supports_sharedmem", False))


def _backend() -> object:
    """joblib does not promise this function. Without it, work is sent as if to other machines."""
    try:
        return joblib.parallel.get_active_backend(prefer="threads")[0]
    except (AttributeError, TypeError):
        return None


def parallel_map(
    function: Callable[..., Result],
    arguments: Sequence[tuple[Any, ...]],
    *,
    n_jobs: int | None = None,
    progress: Progress | None = None,
) -> Iterator[Result]:
    """Yield `function(*each)` in order. Each tuple should hold only its own share of the data.

    The warnings of other processes are given here, each once.
    """
    pool = joblib.Parallel(n_jobs=count_workers(n_jobs), prefer="threads", return_as="generator")
    is_remote = not shares_memory()
    calls = (joblib.delayed(_call)(function, each, is_remote) for each in arguments)
    warned = set()
    if progress:
        progress(0, len(arguments))
    for done, (result, messages) in enumerate(pool(calls), start=1):
        for message in messages:
            if message not in warned:
                warned.add(message)
                warn(*message)
        if progress:
            progress(done, len(arguments))
        yield result


def _call(
    function: Callable[..., Result], arguments: tuple[Any, ...], is_remote: bool
) -> tuple[Result, list[tuple[str, type[Warning]]]]:
    with warnings.catch_warnings(record=True) if is_remote else nullcontext() as caught:
        result = function(*arguments)
    return result, [(str(each.message), each.category) for each in caught or ()]


def for_each_slice(
    work: Callable[[slice], None], length: int, *, size: int, n_jobs: int | None = None
) -> None:
    """Call `work` on slices of at most `size`, in local threads, so that it may fill a shared array.

    Short slices also let Ctrl-C in, which a compiled kernel does not.
    """
    slices = [slice(*ends) for ends in pairwise([*range(0, length, size), length])]
    # Counting the workers can take longer than a small round's work.
    workers = 1 if n_jobs is None and len(slices) < 2 else min(count_workers(n_jobs), len(slices))
    if workers > 1 and (workers := min(workers, joblib.cpu_count())) > 1:
        # joblib looks for finished work every 10 ms, which is as long as a round's slices take.
        with ThreadPoolExecutor(workers) as threads:
            list(threads.map(work, slices))
    else:
        for part in slices:
            work(part)
