"""One simulated target of 180 million values, backtested with `auto` on one Dask worker and on two.

Usage: scale_out.py [SERIES [METHOD]]. It needs Linux, and 2 GB of temporary disk at the full 20,000 series.
"""

import hashlib
import logging
import os
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from distributed import Client, SubprocessCluster
from measure import report
from scipy.stats import norm

from densitystack import backtest_partitions

MODELS, ROUNDS, LEVELS = 10, 100, np.arange(1, 10) / 10


def simulate(folder: Path, n_series: int) -> None:
    """Random walks, and models whose errors grow with their number."""
    (folder / "forecasts").mkdir()
    (folder / "observations").mkdir()
    most = min(1000, n_series // 2)
    for first in range(0, n_series, most):
        rng, size = np.random.default_rng(first), min(most, n_series - first)
        truth = 100 + rng.normal(size=(ROUNDS, size)).cumsum(axis=0)
        sd = np.linspace(1, 3, MODELS)[:, None, None, None]
        values = truth[..., None] + sd * (rng.normal(size=(MODELS, ROUNDS, size, 1)) + norm.ppf(LEVELS))
        axes = {
            "model_id": pd.Categorical([f"m{number}" for number in range(MODELS)]),
            "reference_date": np.arange(ROUNDS, dtype=np.int32),
            "location": pd.Categorical([f"s{number}" for number in range(first, first + size)]),
            "output_type_id": LEVELS,
        }
        table = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
        table = table.assign(target_end_date=table["reference_date"], value=values.ravel())
        table["output_type"] = pd.Categorical.from_codes(np.zeros(len(table), np.int8), ["quantile"])
        table.to_parquet(folder / "forecasts" / f"{first:06}.parquet")
        observed = table.iloc[: truth.size * len(LEVELS) : len(LEVELS)][["target_end_date", "location"]]
        observed.assign(observation=truth.ravel()).to_parquet(folder / "observations" / f"{first:06}.parquet")


@contextmanager
def cluster(workers: int) -> Iterator[Client]:
    """The scheduler is a process of its own, as on a real cluster, so that its time is told apart.

    joblib does the work in the client if the cluster has only one thread. So each worker has two threads, and
    one slot that a partition takes up.
    """
    with (
        SubprocessCluster(
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            n_workers=workers,
            threads_per_worker=2,
            worker_kwargs={"memory_limit": "3GB", "host": "127.0.0.1", "resources": {"slot": 1}},
            silence_logs=logging.CRITICAL,
        ) as processes,
        Client(processes) as client,
        joblib.parallel_config(backend="dask", resources={"slot": 1}),
    ):
        client.wait_for_workers(workers)
        yield client


def cpu_seconds(client: Client) -> np.ndarray:
    """Of the workers, the scheduler and the client."""
    workers = sum(client.run(time.process_time).values())
    return np.array([workers, client.run_on_scheduler(time.process_time), time.process_time()])


def backtest(folder: Path, method: str, out: str, partitions: slice = slice(None)) -> list[Path]:
    inputs = [sorted((folder / name).iterdir())[partitions] for name in ("forecasts", "observations")]
    written = backtest_partitions(*inputs, [method], out=folder / out).folder
    return sorted(written.rglob("*.parquet"))


def hashes(files: list[Path]) -> set[tuple[str, str]]:
    return {(file.name, hashlib.sha256(file.read_bytes()).hexdigest()) for file in files}


def timed(client: Client, folder: Path, method: str) -> tuple[float, list[Path]]:
    workers = len(client.nthreads())
    before, began = cpu_seconds(client), time.perf_counter()
    files = backtest(folder, method, f"on-{workers}")
    seconds, cpu = time.perf_counter() - began, cpu_seconds(client) - before
    report(f"{workers} workers: seconds", seconds)
    for name, value in zip(("workers", "scheduler", "client"), cpu, strict=True):
        report(f"{workers} workers: CPU s of the {name}", value)
    report(f"{workers} workers: the client's % of the CPU time", 100 * cpu[2] / cpu.sum(), at_most=2)
    report(f"{workers} workers: cores that a worker uses", cpu[0] / seconds / workers, at_most=1.05)
    report(f"{workers} workers: peak MB of a worker", max(client.run(_peak_megabytes).values()), at_most=3000)
    if workers == 2:
        # Amdahl's law, with all the time of the client and the scheduler taken as serial.
        serial = cpu[1:].sum() / cpu.sum()
        report("Estimated speed of 100 workers over one's", 1 / (serial + (1 - serial) / 100))
    return seconds, files


def kill_a_busy_worker(client: Client) -> None:
    processes, deadline = client.run(os.getpid), time.monotonic() + 60
    while not (busy := [worker for worker, tasks in client.processing().items() if tasks]):
        if time.monotonic() > deadline:
            raise RuntimeError("No worker was ever busy.")
        time.sleep(0.05)
    os.kill(processes[busy[0]], signal.SIGKILL)


def _peak_megabytes() -> float:
    """Linux's own figure, because `getrusage` inherits the peak of the parent."""
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def main(n_series: str = "20000", method: str = "auto") -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        simulate(folder, int(n_series))
        report("Million values", int(n_series) * MODELS * ROUNDS * len(LEVELS) / 1e6)
        with cluster(1) as client:
            one, on_one = timed(client, folder, method)
        with cluster(2) as client, ThreadPoolExecutor(1) as thread:
            two, on_two = timed(client, folder, method)
            killing = thread.submit(kill_a_busy_worker, client)
            after_loss = backtest(folder, method, "with-a-loss", slice(1))
            killing.result()
        report("Two workers' speed over one's", one / two, at_least=1.8)
        expected = hashes(on_one)
        report("Files that differ on two workers", len(hashes(on_two) ^ expected), at_most=0)
        first = {each for each in expected if each[0] == on_one[0].name}
        report("Files that differ after a worker is killed", len(hashes(after_loss) ^ first), at_most=0)


if __name__ == "__main__":
    main(*sys.argv[1:])
