"""`--scheduler`: send joblib's work to a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager

from densitystack.core.errors import InputError

_SECONDS_TO_CONNECT = 10


@contextmanager
def workers(scheduler: str | None, jobs: int) -> Iterator[int]:
    """Yield the `n_jobs` to use: `jobs` on this machine, or with a scheduler, all its workers."""
    if scheduler is None:
        yield jobs
        return
    import joblib

    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask. Install it with: pip install 'dask[distributed]'"
        ) from error
    try:
        client = Client(scheduler, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler!r}: {error}. Give the address that it printed."
        ) from error
    with client:
        if not client.nthreads():
            raise InputError(f"The Dask scheduler at {scheduler!r} has no workers. Start some first.")
        with joblib.parallel_config(backend="dask"):
            yield -1
