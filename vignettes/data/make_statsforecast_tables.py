"""Makes the tables of vignettes/saved_ensemble.py. It needs statsforecast (here 2.1.1) and statsmodels.

The series are the public-domain monthly CO2 at Mauna Loa, sea temperatures off Peru and orders for electrical
equipment in the euro area, as statsmodels has them. They end in different years.
"""

from pathlib import Path

import pandas as pd
from statsforecast import StatsForecast
from statsforecast.models import AutoETS, AutoTheta, Naive, SeasonalNaive
from statsmodels.datasets import co2, elec_equip, elnino

sea = elnino.load_pandas().data.drop(columns="YEAR").to_numpy().ravel()
series = {
    "co2": co2.load_pandas().data["co2"].resample("MS").mean(),
    "sea": pd.Series(sea, pd.date_range("1950-01-01", periods=len(sea), freq="MS")),
    "orders": elec_equip.load().data.iloc[:, 0],
}
everything = pd.concat(
    pd.DataFrame({"unique_id": name, "ds": pd.to_datetime(y.index), "y": y.to_numpy()})[-97:]
    for name, y in series.items()
)
history = everything.groupby("unique_id").head(96)
models = [AutoETS(season_length=12), AutoTheta(season_length=12), SeasonalNaive(12), Naive()]
forecaster = StatsForecast(models, freq="MS")
tables = {
    "history": everything,
    "cross_validation": forecaster.cross_validation(df=history, h=3, n_windows=18, level=[80, 95]),
    "forecast": forecaster.forecast(df=history, h=3, level=[80, 95]),
    "next_forecast": forecaster.forecast(df=everything, h=3, level=[80, 95]),
}
for name, table in tables.items():
    table.to_csv(Path(__file__).with_name(f"{name}.csv"), index=False, float_format="%.2f")
