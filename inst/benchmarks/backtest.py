"""A three-season backtest of `auto` against the plain averaging loop, and its growth with the locations."""

import warnings

import numpy as np
from measure import best_time, data_folder, peak_megabytes, report
from plain_averaging import candidate_losses

import densitystack as ds

# The plain loop treats each task alone, so a regular sample of tasks gives its time for all.
EVERY_NTH_TASK = 20


def main() -> None:
    warnings.simplefilter("ignore", ds.InputWarning)
    folder = data_folder() / "flusight"
    forecasts = ds.read_forecasts(sorted((folder / "quantiles").glob("*.parquet")), exclude="FluSight-*")
    observations = ds.read_observations(folder / "observed.parquet")

    def seconds(pool: ds.Forecasts) -> float:
        return best_time(lambda: ds.backtest(pool, observations, "auto").scores, repeats=2)

    locations = sorted(forecasts.tasks["location"].unique())[:50]
    few, many = (seconds(forecasts.select(location=locations[::step])) for step in (10, 1))
    ours = seconds(forecasts)
    report("Peak memory, reading included, MB", peak_megabytes(), at_most=3000)

    block = forecasts.aligned("quantile")
    sample = block.take(np.isin(block.task, block.tasks[::EVERY_NTH_TASK]))
    candidate_losses(sample.take(slice(0, sample.starts[2])))
    plain = best_time(lambda: candidate_losses(sample), repeats=1) * len(block) / len(sample)
    report("auto, with its scores, CPU s", ours)
    report(f"Plain loop, from one task in {EVERY_NTH_TASK}, CPU s", plain)
    report("auto over the plain loop", ours / plain, at_most=1)
    report("50 locations over 5", many / few, at_most=12)


if __name__ == "__main__":
    main()
