# %% [markdown]
# # Which model is best, and how sure is that?
#
# Three models forecast simulated weekly counts in a small and a large place. For a real hub, replace the
# first cell with
#
#     forecasts = ds.read_forecasts("FluSight-forecast-hub", target="wk inc flu hosp")
#     observations = ds.read_observations("FluSight-forecast-hub/target-data/target-hospital-admissions.csv")

# %%
import numpy as np
import pandas as pd
from scipy.stats import poisson

import densitystack as ds

levels = np.array([0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975])
weeks = pd.date_range("2024-11-02", periods=30, freq="7D")
wave = 0.05 + np.exp(-(((np.arange(30) - 14) / 6) ** 2))
generator = np.random.default_rng(1)

forecasts, observations = [], []
for location, size in {"village": 6, "city": 400}.items():
    task = pd.DataFrame({"location": location, "target_end_date": weeks})
    observations.append(task.assign(observation=generator.poisson(size * wave)))
    for model, mean in {"right": wave, "too-low": 0.8 * wave, "baseline": np.roll(wave, 1)}.items():
        rows = task.merge(pd.DataFrame({"output_type": "quantile", "output_type_id": levels}), how="cross")
        forecasts.append(rows.assign(model_id=model, value=poisson.ppf(levels, size * mean[:, None]).ravel()))
forecasts, observations = pd.concat(forecasts), pd.concat(observations)

# %% The parts of the weighted interval score say what is wrong with a model.
scores = ds.score_forecasts(forecasts, observations, metrics=["default", "log_score", "quantile_score"])
parts = ["wis", "overprediction", "underprediction", "dispersion", "interval_coverage_90", "log_score"]
print(scores.groupby("model_id")[parts].mean().round(2).to_string())

# %% The city decides the relative skill, while the skill score counts both places equally.
board = ds.compare_forecasts(scores, baseline="baseline")
print(board[["model_id", "wis_scaled_relative_skill", "wis_skill_score", "std_error", "pval"]].round(3))

# %% Level by level: forecasting too low costs most in the upper quantiles.
skill = ds.quantile_skill_scores(scores, baseline="baseline")
print(skill.pivot(index="model_id", columns="quantile_level", values="qss").round())

# %% A forecast of all zeros is a distribution too, and leaves a little probability for other counts.
zeros = ds.QuantileDistribution(levels, np.zeros(len(levels)), lower=0)
print(np.exp(zeros.log_count_mass([0, 1, 2])).round(4))
