"""The vertical pool of one FluSight week, against hubEnsembles' `linear_pool` where R has that package.

Both start from the same long table in memory and end with one. hubEnsembles needs about 7 GB.
"""

import shutil
import subprocess
import tempfile
from pathlib import Path

import pandas as pd
from measure import best_time, data_folder, report

from densitystack import combine_forecasts

WEEK = "2025-01-11"
SHAPES = {"linear, bounded": {}, "spline, normal (hubEnsembles')": {"interior": "spline", "tails": "normal"}}


def one_week():
    path = data_folder() / "flusight" / "quantiles" / "2024-25.parquet"
    table = pd.read_parquet(path, filters=[("reference_date", "==", pd.Timestamp(WEEK).date())])
    table = table[~table["model_id"].str.startswith("FluSight-")]
    return table[["model_id", "location", "horizon", "output_type", "output_type_id", "value"]]


def has_peer():
    probe = ["Rscript", "-e", "library(hubEnsembles)"]
    return shutil.which("Rscript") and subprocess.run(probe, capture_output=True).returncode == 0


def run_peer(table):
    with tempfile.TemporaryDirectory() as folder:
        given, pooled = Path(folder, "input.csv"), Path(folder, "pool.csv")
        table.to_csv(given, index=False)
        command = ["Rscript", Path(__file__).with_name("linear_pool.R"), given, pooled]
        seconds = float(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        return seconds, pd.read_csv(pooled, dtype={"location": str})


def main():
    table = one_week()
    print(f"{WEEK}: {len(table):,} rows of {table['model_id'].nunique()} models")
    times = {}
    for name, shape in SHAPES.items():
        ours = combine_forecasts(table, "vertical", **shape).to_frame()
        times[name] = best_time(lambda shape=shape: combine_forecasts(table, "vertical", **shape).to_frame())
        report(f"CPU seconds, {name}", times[name])
    if not has_peer():
        print("hubEnsembles is not installed, so it was not timed.")
        return
    seconds, theirs = run_peer(table)
    report("CPU seconds, hubEnsembles", seconds)
    for name, own in times.items():
        report(f"Times faster, {name}", seconds / own, at_least=200)
    both = ours.merge(theirs, on=["location", "horizon", "output_type_id"])
    gap = (both["value_x"] - both["value_y"]).abs() / both["value_x"].abs().clip(lower=1)
    report("Median relative difference from its sampled pool", gap.median())


if __name__ == "__main__":
    main()
