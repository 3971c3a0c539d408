# %% [markdown]
# # Averaging forecasts: horizontal, vertical, angular and radial
#
# Six models forecast weekly counts in four regions. We combine one week, look at how the average is made,
# and then let a backtest choose the geometry from past outcomes.
#
# For a real hub, replace the simulation with
# `forecasts = ds.read_forecasts("FluSight-forecast-hub", target="wk inc flu hosp", exclude="FluSight-*")`
# and `observed = ds.read_observations("FluSight-forecast-hub")`.

# %%
from itertools import product

import numpy as np
import pandas as pd
from scipy.stats import norm

import densitystack as ds

rng = np.random.default_rng(1)
levels = np.round([0.025, *np.arange(1, 20) / 20, 0.975], 3)
dates = pd.date_range("2024-10-05", periods=24, freq="7D")
tables, outcomes = [], []
for date, (region, size) in product(dates, {"north": 60, "east": 150, "south": 400, "west": 90}.items()):
    task = {"location": region, "target_end_date": date + pd.Timedelta(days=7)}
    outcomes.append({**task, "observation": round(size * rng.lognormal(0, 0.2))})
    for model, spread in zip("abcdef", [0.05, 0.1, 0.15, 0.2, 0.25, 0.5], strict=True):
        quantiles = size * np.exp(norm.ppf(levels, rng.normal(0, 0.15), spread))
        forecast = {"output_type": "quantile", "output_type_id": levels, "value": quantiles}
        tables.append(pd.DataFrame({"model_id": model, "reference_date": date, **task, **forecast}))
forecasts, observed = ds.read_forecasts(pd.concat(tables)), pd.DataFrame(outcomes)

# %% The same members give a sharp horizontal average and a wide vertical one.
one_task = forecasts.select(location="north", start=dates[-1])
for method, settings in {
    "horizontal": {},
    "median": {},
    "vertical": {},
    "angular": {"relative_angle": 50},
    "radial": {"focal_point": (0.7, 0)},
}.items():
    combined = ds.combine_forecasts(one_task, method, levels=[0.025, 0.5, 0.975], **settings)
    print(f"{method:>10}", combined.to_frame()["value"].round(1).tolist())

# %% Rays from (0.7, 0) are horizontal in both tails, and vertical at the pool's 0.7 quantile.
ds.plot_average(one_task, "radial", focal_point=(0.7, 0)).savefig("radial_average.png")

# %% Weights, trimming and FluSight's rounding work with every average.
weights = {"a": 1, "b": 2, "c": 3, "d": 3, "e": 2, "f": 1}
counts = ds.combine_forecasts(one_task, "vertical", weights=weights, trim=0.2, rounding="outward")
print(counts.to_frame().head(3))

# %% A radial average can be sharper than the horizontal one, whose variance here is 4.
sharp = ds.combine_distributions([norm(0, 1), norm(0, 3)], "radial", focal_points=[(0, 0), (0, 1)])
print(f"variance {sharp.var():.2f}, density at 1 {sharp.pdf(1):.3f}")

# %% Which focal point would have been best, with hindsight?
tuning = ds.tune_averaging(forecasts, observed, "radial")
print(tuning.best)
tuning.plot().savefig("focal_points.png")

# %% A backtest tunes on the past alone: for each region, or with by=() for all together.
methods = ["vertical", "horizontal", "median", "angular", "radial", "radial(by=())"]
result = ds.backtest(forecasts, observed, methods, start=dates[8])
scores = ds.score_forecasts(
    result.forecasts, observed, metrics=["wis", "quantile_score", "quantile_coverage"]
)
print(ds.compare_forecasts(scores, baseline="vertical")[["model_id", "wis", "wis_skill_score"]])

ds.plot_skill_by_level(scores, "vertical").savefig("skill_by_level.png")
ds.plot_skill_by_location(scores, "vertical").savefig("skill_by_location.png")
ds.plot_reliability(scores).savefig("reliability.png")
