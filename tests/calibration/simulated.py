"""Small simulated tables for the tests of calibration."""

import numpy as np
import pandas as pd
from scipy.stats import norm

LEVELS = np.array([0.01, 0.025, *(np.arange(1, 20) / 20), 0.975, 0.99])


def long_table(tasks, model, output_type, ids, values):
    table = tasks.loc[tasks.index.repeat(len(ids))].reset_index(drop=True)
    ids = np.tile(ids, len(tasks))
    return table.assign(model_id=model, output_type=output_type, output_type_id=ids, value=np.ravel(values))


def hub(models, weeks=40, locations=12, horizons=1, seed=0):
    """Outcomes are N(mean, 1), and `models` gives each model's bias and standard deviation."""
    rng = np.random.default_rng(seed)
    dates = pd.date_range("2024-01-06", periods=weeks + horizons, freq="7D")
    places = [f"{place:02}" for place in range(locations)]
    truth = pd.MultiIndex.from_product([dates, places], names=["target_end_date", "location"]).to_frame(False)
    truth["mean"] = rng.normal(size=len(truth)) + 3 * truth["location"].astype(int)
    truth["observation"] = rng.normal(truth["mean"])
    tasks = truth.merge(pd.DataFrame({"horizon": range(horizons)}), how="cross")
    tasks["reference_date"] = tasks["target_end_date"] - pd.to_timedelta(7 * tasks["horizon"], unit="D")
    tasks = tasks[tasks["reference_date"].between(dates[0], dates[weeks - 1])].reset_index(drop=True)
    mean, tasks = tasks[["mean"]].to_numpy(), tasks.drop(columns=["mean", "observation"])
    tables = [
        long_table(tasks, model, "quantile", LEVELS, norm.ppf(LEVELS, mean + bias, deviation))
        for model, (bias, deviation) in models.items()
    ]
    return pd.concat(tables, ignore_index=True), truth.drop(columns="mean")
