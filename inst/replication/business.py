"""How the ensembles score on business series and on power prices.

DENSITYSTACK_DATA=... python inst/replication/business.py [series] [power]

The series' models are cross-validated on four or five windows. Their unit is the mean absolute seasonal
difference, or for car parts the first difference. The power prices are combined from 2016-04-04.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from panels import data_folder, show

import densitystack as ds

# The lag of the naive forecast whose error is each series' unit.
SEASONS = {"m3_monthly": 12, "tourism_monthly": 12, "car_parts": 1}
POWER_START = pd.Timestamp("2016-04-03 12:00")


class Business:
    """statsforecast's cross-validation and forecasts of the future, with the observations cut before that."""

    def __init__(self, name: str) -> None:
        folder = data_folder() / "business" / name
        past = pd.read_parquet(folder / "cross_validation.parquet").drop(columns="y")
        self.cutoff = past["ds"].max()
        future = pd.read_parquet(folder / "future.parquet").assign(cutoff=self.cutoff)
        self.forecasts = ds.read_forecasts(pd.concat([past, future], ignore_index=True))
        everything = pd.read_parquet(folder / "observations.parquet").sort_values(["unique_id", "ds"])
        known = everything[everything["ds"] <= self.cutoff]
        self.known, self.everything = ds.read_observations(known), ds.read_observations(everything)
        changes = known.groupby("unique_id")["y"].diff(SEASONS[name]).abs()
        self.units = changes.groupby(known["unique_id"].astype(str)).mean()

    def scaled_loss(self, method: str) -> float:
        """Twice the mean pinball loss on the future, over each series' unit."""
        quantiles = self.forecasts.select(output_type="quantile")
        made = ds.ensemble_forecasts(quantiles, self.known, method)
        scores = ds.score_forecasts(made, self.everything, metrics="wis")
        return float((scores.groupby(scores["unique_id"].astype(str))["wis"].mean() / self.units).mean())


def power_prices() -> tuple[ds.Forecasts, ds.Observations]:
    """A day's 24 prices are forecast at noon on the day before, and are known an hour later."""
    table = pd.read_parquet(data_folder() / "business" / "power_prices" / "points.parquet")
    table = table.rename(columns={"valid_time": "target_end_date", "actual": "observation"})
    table["reference_date"] = table["target_end_date"].dt.floor("D") - pd.Timedelta("12h")
    observed = table[["target_end_date", "observation"]]
    observed = observed.assign(as_of=table["reference_date"] + pd.Timedelta("1h"))
    times = ["reference_date", "target_end_date"]
    forecasts = table.drop(columns="observation").melt(times, var_name="model_id").assign(output_type="mean")
    return ds.read_forecasts(forecasts), ds.read_observations(observed)


def series() -> None:
    methods, losses = ["auto", "auto(builtin=False)", "online", "mean"], {}
    for name in SEASONS:
        data = Business(name)
        losses[name] = {method: data.scaled_loss(method) for method in methods}
    show("Scaled quantile loss on the future", pd.DataFrame(losses))


def power() -> None:
    forecasts, observations = power_prices()
    rows = {}
    for method in ("mean", "online", "auto"):
        before = time.process_time()
        result = ds.backtest(forecasts, observations, method, start=POWER_START)
        seconds = time.process_time() - before
        errors = ds.score_forecasts(result.forecasts, observations, metrics="ae_point")["ae_point"]
        rows[method] = {"MAE": errors.mean(), "RMSE": np.sqrt((errors**2).mean()), "CPU s": seconds}
    show("Forecasts of the mean power price, from 2016-04-04", pd.DataFrame(rows).T)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ds.InputWarning)
    studies = {study.__name__: study for study in (series, power)}
    for name in sys.argv[1:] or studies:
        studies[name]()
