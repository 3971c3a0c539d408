# %% [markdown]
# # From statsforecast to a saved ensemble, and next month's forecast
#
# The tables in `data/` are what statsforecast returned for three series, which end in different years:
#
# ```python
# forecaster = StatsForecast([AutoETS(12), AutoTheta(12), SeasonalNaive(12), Naive()], freq="MS")
# cross_validation = forecaster.cross_validation(df=history, h=3, n_windows=18, level=[80, 95])
# forecast = forecaster.forecast(df=history, h=3, level=[80, 95])
# ```
#
# They go in as they are. `data/make_statsforecast_tables.py` makes them.

# %%
from pathlib import Path

import pandas as pd

import densitystack as ds

data = Path(__file__).parent / "data"
cross_validation, forecast = pd.read_csv(data / "cross_validation.csv"), pd.read_csv(data / "forecast.csv")
observed = pd.read_csv(data / "history.csv")
# Each series' last month has not happened yet.
history, latest = observed.groupby("unique_id").head(-1), observed.groupby("unique_id").tail(1)

# %% [markdown]
# Would an ensemble have been better than the models? A backtest says.

# %%
result = ds.backtest(cross_validation, history, ["auto", "median"])
print(result.summary(members=True)[["model_id", "wis", "ratio"]])

# %% [markdown]
# Fit it, and combine this month's forecasts. Then let the fit see them, so that it can learn from their
# outcomes when those come, and save it.

# %%
fit = ds.fit_ensemble(cross_validation, history, "auto")
print(fit.predict(forecast).to_frame(layout="statsforecast"))
fit.update(forecast).save("monthly.fit")

# %% [markdown]
# A month later, the job needs only that file, the month's observations and the models' new forecasts.

# %%
fit, forecast = ds.load_fit("monthly.fit"), pd.read_csv(data / "next_forecast.csv")
print(fit.predict(forecast, latest).to_frame(layout="statsforecast"))

fit = fit.update(forecast, latest)
fit.save("monthly.fit")
print(fit.weights.pivot_table("weight", "unique_id", "model_id").round(2))
