"""Tail calibration: diagnose it, train for it, repair it.

This runs on a simulated hub. For a real one, replace the first cell's two tables with

    forecasts = ds.read_forecasts("FluSight-forecast-hub", target="wk inc flu hosp", output_type="quantile")
    observations = ds.read_observations("FluSight-forecast-hub")

and use its models' names below.
"""

# %% Admissions in 20 locations over 60 weeks. One model knows the truth; one is too sure, and a little low.
import numpy as np
import pandas as pd
from scipy.stats import norm

import densitystack as ds

rng = np.random.default_rng(0)
weeks = pd.date_range("2024-01-06", periods=60, freq="7D")
tasks = pd.MultiIndex.from_product([weeks, range(20)], names=["target_end_date", "location"]).to_frame(False)
log_mean = 4 + np.sin(tasks.index.to_numpy() / 20 / 4) + rng.normal(0, 0.2, len(tasks))
observations = tasks.assign(observation=rng.lognormal(log_mean, 0.4))

levels = [0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99]
models = {"honest": (0, 0.4), "too-sure": (-0.1, 0.22), "vague": (0.1, 0.8)}
forecasts = pd.concat(
    tasks.assign(
        reference_date=tasks["target_end_date"],
        model_id=model,
        output_type="quantile",
        output_type_id=level,
        value=np.exp(norm.ppf(level, log_mean + bias, spread)),
    )
    for model, (bias, spread) in models.items()
    for level in levels
)

# %% Why tails matter: a few weeks hold much of the total.
print(ds.lorenz_curve(observations))

# %% Ordinary calibration first. A U-shaped histogram means forecasts that are too narrow.
ds.pit_calibration(forecasts, observations, resamples=200).plot().savefig("pit.png")

# %% Do high weeks come as often as forecast, and are they as high? Each location has its own thresholds.
result = ds.tail_calibration(forecasts, observations, threshold_quantile=[0.5, 0.75, 0.9], resamples=200)
result.plot().savefig("tails.png")
for row in result.describe().query("threshold == 'q0.9'").itertuples():
    print(f"{row.model_id}: {row.sentence}")

# %% Errors can cancel in the total, so look separately where a model said "unlikely" and "likely".
binned = ds.tail_calibration(forecasts, observations, forecast_bins=[0.3])
print(binned.summary[["model_id", "bin", "n_exceed", "occurrence_ratio"]])

# %% Scores that count only what lies above the threshold.
print(ds.score_tails(forecasts, observations).groupby("model_id")[["twcrps", "twwis"]].mean())

# %% Train a pool of the two flawed models for the tail. gamma buys calibration with score.
training = ds.train_for_tails(forecasts, observations, exclude="honest", threshold_quantile=0.9)
training.plot().savefig("tradeoff.png")

# %% Or repair one model from its own past, week by week.
methods = ["mean", "mean+conformal", "mean+tail_map"]
repaired = ds.backtest(forecasts, observations, methods, include="too-sure", start=weeks[10])
print(ds.tail_calibration(repaired.forecasts, observations, threshold_quantile=0.9))
print(repaired.scores.groupby("model_id")["wis"].mean())
