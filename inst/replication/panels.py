"""The hub targets on which `auto` is chosen and measured. docs/results/data.md describes them."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import densitystack as ds

sys.path.insert(0, str(Path(__file__).parent.parent / "benchmarks"))
from measure import data_folder

HUBS = {
    "flusight": "FluSight",
    "europe_covid_cases": "European COVID-19",
    "europe_covid_deaths": "European COVID-19",
    "europe_ili": "RespiCast",
    "europe_ari": "RespiCast",
    "us_rsv_admissions": "US RSV",
    "us_rsv_visits": "US RSV",
}
TASK = ["reference_date", "location", "horizon"]
# Chronos-2 was published in October 2025, and may have been trained on older data.
AFTER_THE_PRETRAINED_MODEL = "2025-11-01"


class Panel:
    """A pool without the hub's own models, and the official ensemble's scores. FluSight's omit the nation."""

    def __init__(self, name: str) -> None:
        folder = data_folder() / ("flusight" if name == "flusight" else f"panels/{name}")
        if name == "flusight":
            forecasts = ds.read_forecasts(sorted((folder / "quantiles").glob("*.parquet")))
            self.observations, official = (
                ds.read_observations(folder / "observed.parquet"),
                "FluSight-ensemble",
            )
        else:
            forecasts = ds.read_forecasts(folder / "forecasts.parquet")
            self.observations, official = ds.read_observations(folder / "observations.parquet"), "official"
        teams = [
            m for m in forecasts.models if m not in ("official", "baseline") and not m.startswith("FluSight-")
        ]
        self.pool = forecasts.select(model=teams)
        scores = ds.score_forecasts(forecasts.select(model=official), self.observations, metrics="wis")
        self.official = scores.loc[scores["location"] != "US", [*TASK, "wis"]]

    def scores(self, forecasts: ds.Forecasts) -> pd.DataFrame:
        """On the official ensemble's tasks, against the last vintage."""
        scores = ds.score_forecasts(forecasts, self.observations, metrics=["wis", "interval_coverage_95"])
        return scores.merge(self.official, on=TASK, suffixes=("", "_official"))

    def measure(self, method: str) -> dict[str, float]:
        result = ds.backtest(self.pool, self.observations, method)
        scores, weights = self.scores(result.forecasts), result.weights
        totals = scores.groupby("reference_date")[["wis", "wis_official"]].sum()
        newest = totals[totals.index >= AFTER_THE_PRETRAINED_MODEL].sum()
        is_builtin = weights["model_id"].str.startswith("builtin-")
        return {
            "ratio": totals["wis"].sum() / totals["wis_official"].sum(),
            "from 2025-11": newest["wis"] / newest["wis_official"] if newest.any() else np.nan,
            "worst round": (totals["wis"] / totals["wis_official"]).max(),
            "coverage": scores["interval_coverage_95"].mean(),
            "builtin weight": weights.loc[is_builtin, "weight"].sum() / weights["weight"].sum(),
        }


def geometric_mean(ratios: pd.DataFrame | pd.Series) -> pd.Series | float:
    return np.exp(np.log(ratios).mean())


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.to_string(float_format='{:.3f}'.format)}", flush=True)
