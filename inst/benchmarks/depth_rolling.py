"""Rolling depth weights for all of the COVID-19 deaths data, against a pandas group-by loop.

Both start from the same DataFrame of medians, and must give the same weights. Ours also validates the
table and makes both intervals.

    DENSITYSTACK_DATA=... python inst/benchmarks/depth_rolling.py
"""

import time

import numpy as np
import pandas as pd
from measure import best_time, data_folder, peak_megabytes, report

from densitystack import depth_combine_panel, read_forecasts, read_observations

DISCOUNT, TRIM = np.array([0.2, 1.0]), 0.3
KEYS = ["location", "horizon", "reference_date", "model_id"]


def pandas_loop(medians: pd.DataFrame, observations: pd.DataFrame) -> pd.Series:
    """One pivot for each location and horizon, and then one step for each reference date."""
    table = medians.merge(observations, how="left", on=["location", "target_end_date"])
    table["error"] = table["value"] - table["observation"]
    weights = {}
    for (location, horizon), track in table.groupby(["location", "horizon"]):
        errors = track.pivot(index="target_end_date", columns="model_id", values="error").dropna(how="all")
        for date, members in track.groupby("reference_date"):
            past = errors.loc[:date].tail(len(DISCOUNT))[members["model_id"]]
            past = past.dropna(how="all").dropna(axis=1)
            weight = pd.Series(1.0, index=members["model_id"])
            if not past.empty:
                distance = past.mul(DISCOUNT[-len(past) :], axis=0).sum().abs().round(9)
                depth = (1 / (1 + distance / distance.median())).fillna(1)
                kept = depth[depth >= depth.sort_values().iloc[int(TRIM * len(depth) + 1e-9)]]
                weight = kept.reindex(weight.index, fill_value=0)
            weights[location, horizon, date] = weight / weight.sum()
    return pd.concat(weights, names=KEYS)


def main() -> None:
    folder = data_folder() / "us_covid_deaths"
    medians = pd.read_parquet(folder / "quantiles.parquet", filters=[("output_type_id", "==", 0.5)])
    for name in ("reference_date", "target_end_date"):
        medians[name] = pd.to_datetime(medians[name].astype(str))
    observations = pd.read_csv(
        folder / "observed.csv", dtype={"location": str}, parse_dates=["target_end_date"]
    )

    def ours(forecasts: object = medians, observed: object = observations) -> pd.DataFrame:
        return depth_combine_panel(
            forecasts, observed, discount=DISCOUNT, trim=TRIM, lag="0D", include="*"
        ).weights

    weights = ours()
    our_time = best_time(ours)
    report("Peak memory so far, MB", peak_megabytes())
    start = time.process_time()
    expected = pandas_loop(medians, observations)
    loop_time = time.process_time() - start

    both = weights.merge(expected.rename("expected").reset_index(), how="outer", on=KEYS)
    differs = ~np.isclose(both["weight"], both["expected"], rtol=0, atol=1e-9)
    report(f"Weights that differ, of {len(both):,}", differs.sum(), at_most=0)
    report("pandas loop, CPU s", loop_time)
    report("depth_combine_panel, CPU s", our_time)
    report("Times faster than the pandas loop", loop_time / our_time, at_least=20)
    loaded = read_forecasts(folder / "quantiles.parquet"), read_observations(folder / "observed.csv")
    report("depth_combine_panel on all 23 levels, already read, CPU s", best_time(lambda: ours(*loaded)))


if __name__ == "__main__":
    main()
