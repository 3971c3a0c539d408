"""What the benchmarks share: timers, peak memory, the data folder and one form of result."""

import os
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path


def data_folder(name: str = "") -> Path:
    """The folder of real data, or one data set's within it."""
    folder = os.environ.get("DENSITYSTACK_DATA", "")
    if not folder or not Path(folder, name).is_dir():
        sys.exit(
            f"This needs real data, which is built from public repositories:\n"
            f"  python inst/replication/build_data.py CLONES DATA {name}\n"
            "names the clones to make. Then set DENSITYSTACK_DATA to DATA. See docs/results/data.md."
        )
    return Path(folder, name)


def best_time(
    work: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.process_time
) -> float:
    """The least time of several runs, in CPU seconds unless another clock is given. Warm up first."""
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def peak_megabytes() -> float:
    """This process's peak resident memory so far."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def report(what: str, value: float, *, at_least: float | None = None, at_most: float | None = None) -> None:
    """Print one figure, and whether it meets its target if it has one."""
    verdict = ""
    if at_least is not None:
        verdict = f"  (target at least {at_least:g}: {'met' if value >= at_least else 'MISSED'})"
    if at_most is not None:
        verdict = f"  (target at most {at_most:g}: {'met' if value <= at_most else 'MISSED'})"
    print(f"{what}: {value:.4g}{verdict}", flush=True)
