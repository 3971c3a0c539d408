"""A week of FluSight with the pretrained member and a warm cache, against the same week without it.

    python inst/benchmarks/pretrained_week.py [DATE]

The week is `densitystack ensemble` on the 2024-25 season as a hub of CSV files, by default at its last round.
The cache starts empty, and is warmed as a hub's would be, by the week before. So the week still loads the
model for what is new. Each run is a process of its own, timed in CPU seconds.
"""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd
from measure import best_time, data_folder, report
from reading import write_hub

PRETRAINED = 'auto(pretrained="amazon/chronos-2")'


def children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def seconds(folder: Path, date: pd.Timestamp, method: str, *options: str) -> float:
    out = Path(tempfile.mkdtemp(dir=folder), "ensemble.csv")
    command = [sys.executable, "-m", "densitystack", "ensemble", folder / "hub", "--date", str(date.date())]
    command += ["--observed", data_folder("flusight") / "observed.parquet", "--method", method, "--out", out]
    environment = os.environ | {"DENSITYSTACK_CACHE": str(folder / "cache")}
    run = partial(
        subprocess.run, [*command, *options], check=True, env=environment, stdout=subprocess.DEVNULL
    )
    return best_time(run, 1, children)


def main(folder: Path, date: pd.Timestamp) -> None:
    data = data_folder("flusight")
    write_hub(data / "quantiles" / "2024-25.parquet", folder / "hub")
    for name in ("hub-config", "model-metadata"):
        shutil.copytree(data / "hub_sample" / name, folder / "hub" / name)
    seconds(folder, date - pd.Timedelta(days=7), PRETRAINED, "--no-importance")
    plain = seconds(folder, date, "auto")
    report("The week without the pretrained member, CPU seconds", plain)
    report("With it, over without", seconds(folder, date, PRETRAINED) / plain, at_most=2)
    report("With it again, all cached, over without", seconds(folder, date, PRETRAINED) / plain)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), pd.Timestamp(sys.argv[1] if sys.argv[1:] else "2025-05-31"))
