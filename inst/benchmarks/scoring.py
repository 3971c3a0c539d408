"""WIS with its parts on one FluSight season, against a pandas merge and group-by of the pinball loss.

Also the cost of the other scores and of comparisons, and the peak memory of a process that reads the season
from a hub's CSV files, scores it and compares its models.
"""

import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measure import best_time, data_folder, peak_megabytes, report

import densitystack as ds

BASELINE = "FluSight-baseline"
OUTCOME = ["location", "target_end_date"]
FORECAST = ["model_id", "reference_date", "horizon", "location"]


def pandas_wis(table: pd.DataFrame, observed: pd.DataFrame) -> pd.Series:
    both = table.merge(observed, on=OUTCOME)
    excess = both["value"] - both["observation"]
    both["wis"] = 2 * ((excess > 0) - both["output_type_id"]) * excess
    return both.groupby(FORECAST, observed=True)["wis"].mean()


def score_a_hub(folder: Path, observations: ds.Observations) -> None:
    scores = ds.score_forecasts(ds.read_forecasts(folder), observations)
    ds.compare_forecasts(scores, BASELINE)
    ds.pairwise_comparisons(scores)
    report("Peak MB to read the CSV files, score and compare", peak_megabytes(), at_most=1000)


def write_hub(season: Path, folder: Path) -> None:
    for (model, date), rows in pd.read_parquet(season).groupby(["model_id", "reference_date"], observed=True):
        path = folder / "model-output" / model / f"{pd.Timestamp(date).date()}-{model}.csv"
        path.parent.mkdir(parents=True, exist_ok=True)
        rows.drop(columns="model_id").to_csv(path, index=False)


def time_scores(season: Path, observations: ds.Observations) -> None:
    forecasts = ds.read_forecasts(season)
    table, observed = (
        forecasts.to_frame(),
        observations.final().to_frame()[[*OUTCOME, "observation"]].dropna(),
    )
    score = partial(ds.score_forecasts, forecasts, observations)
    wis = partial(score, metrics=["wis", "overprediction", "underprediction", "dispersion"])
    np.testing.assert_allclose(wis().set_index(FORECAST)["wis"].sort_index(), pandas_wis(table, observed))

    ours, theirs = best_time(wis), best_time(partial(pandas_wis, table, observed))
    print(f"{len(forecasts):,} forecasts in {len(table):,} rows")
    report("CPU seconds for WIS by pandas", theirs)
    report("CPU seconds for WIS with its parts", ours)
    report("Times faster than pandas", theirs / ours, at_least=5)
    scores = score()
    for what, work in {
        "the default metrics": score,
        "the log score": partial(score, metrics="log_score"),
        "the CRPS": partial(score, metrics="crps"),
        "a leaderboard with tests": partial(ds.compare_forecasts, scores, BASELINE),
        "tests of all pairs": partial(ds.pairwise_comparisons, scores),
    }.items():
        report(f"CPU time for {what}, over pandas' for WIS", best_time(work, repeats=2) / theirs)


def main() -> None:
    warnings.simplefilter("ignore", ds.InputWarning)
    data = data_folder() / "flusight"
    season, observations = (
        data / "quantiles" / "2024-25.parquet",
        ds.read_observations(data / "observed.parquet"),
    )
    steps = {"write": partial(write_hub, season), "score": partial(score_a_hub, observations=observations)}
    if len(sys.argv) > 1:
        steps[sys.argv[1]](Path(sys.argv[2]))
        return
    # A child inherits its parent's peak memory, so these run while the parent is small.
    with tempfile.TemporaryDirectory() as folder:
        for step in steps:
            subprocess.run([sys.executable, __file__, step, folder], check=True)
    time_scores(season, observations)


if __name__ == "__main__":
    main()
