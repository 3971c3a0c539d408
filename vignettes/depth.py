"""Depth-weighted combination of a survey panel whose members come and go, one of them wild."""

# %% Twelve forecasters predict a weekly series, one and two weeks ahead.
import numpy as np
import pandas as pd

from densitystack import backtest, depth_combine, depth_combine_panel

rng = np.random.default_rng(1)
weeks = pd.date_range("2024-01-06", periods=62, freq="7D")
truth = 100 + 40 * np.sin(np.arange(62) / 6) + rng.normal(0, 3, 62)
observations = pd.DataFrame({"target_end_date": weeks, "observation": truth})

# Each forecaster's bias drifts slowly, which is what makes recent errors worth learning from.
bias = rng.normal(0, 2, (60, 12)).cumsum(axis=0) + rng.normal(0, 5, 12)
bias[25:35, 0] += 400
common_error = rng.normal(0, 5, 62)
rows = [
    {
        "model_id": f"forecaster {who + 1}",
        "reference_date": weeks[week],
        "horizon": horizon,
        "target_end_date": weeks[week + horizon],
        "output_type": "mean",
        "value": (truth + common_error)[week + horizon] + bias[week, who] + rng.normal(0, 2 * horizon),
    }
    for week in range(60)
    for who in range(12)
    for horizon in (1, 2)
    if rng.random() > 0.08
]
forecasts = pd.DataFrame(rows)

# %% One combination: two past periods, oldest first, of four forecasters.
history = [[98, 104, 91, 160], [103, 109, 95, 190]]
result = depth_combine(history, [100, 105], [108, 113, 99, 230], discount=[0.2, 1], scale="mad", trim=0.3)
print(result)
print(result.summary())

# %% The whole panel. Each week's outcome is known on that date, hence the lag of no days.
panel = depth_combine_panel(forecasts, observations, window=2, trim=0.3, lag="0D")
print(panel.compare().round(3).to_string(index=False))

# %% Equation 20's interval is for the combination. Only the conformal one is for the outcome.
print(panel.summary()[["horizon", "confidence_coverage", "prediction_coverage"]].round(2))
for kind in ("forecasts", "weights", "ratios"):
    panel.plot(kind, where={"horizon": 1}).savefig(f"depth_{kind}.png")

# %% As a weighter, depth goes with any combiner. It needs an error before it can react, so a mean lets the
# wild forecaster's first weeks through; a weighted median does not.
methods = ["mean", "median", "depth(trim=0.3)+mean", "depth(trim=0.3)+median"]
print(backtest(forecasts, observations, methods, lag="0D").summary().round(2).to_string(index=False))

# %% For a real hub, read its folder and its observations, and go on as above:
#
#     forecasts = read_forecasts("FluSight-forecast-hub", target="wk inc flu hosp")
#     observations = read_observations("FluSight-forecast-hub/target-data/time-series.csv")
#     depth_combine_panel(forecasts, observations, trim=0.3, lower=0)
