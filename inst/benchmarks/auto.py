"""Three FluSight seasons of `auto` against `skill`, and the memory that it needs."""

import warnings

from measure import best_time, data_folder, peak_megabytes, report

import densitystack as ds


def main() -> None:
    warnings.simplefilter("ignore", ds.InputWarning)
    folder = data_folder() / "flusight"
    forecasts = ds.read_forecasts(sorted((folder / "quantiles").glob("*.parquet")), exclude="FluSight-*")
    observations = ds.read_observations(folder / "observed.parquet")
    skill, auto = (
        best_time(lambda method=method: ds.backtest(forecasts, observations, method).scores, repeats=2)
        for method in ("skill", "auto")
    )
    report("skill, with its scores, CPU s", skill)
    report("auto, with its scores, CPU s", auto)
    report("auto over skill", auto / skill)
    report("Peak memory, reading included, MB", peak_megabytes(), at_most=1200)


if __name__ == "__main__":
    main()
