"""Weekly COVID-19 deaths by state: a reconstruction of the radial averaging study's data.

The Hub's eligibility lists are not applied, but a model needs all four horizons, as far as they were
observed. Forecasts with five levels are filled in linearly in the level's normal score, and floored at 0.
Eight of multiQT's 18 models are used, as in the recorded results. Values have two decimals.

quantiles.parquet is a hubverse table of 58 models, 17,160 tasks and 23 levels. observed.csv is as recorded on
2022-01-15, and locations.csv has each location's population and its group by cumulative deaths.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline
from scipy.special import ndtri

from densitystack.forecasts.output_types.base import HUB_LEVELS
from sources import covid_viz
from sources.clones import Clone, as_dates, csv_table, rds_tables

REPOSITORIES = covid_viz.REPOSITORY | {
    "mkim425/replication_model-importance": "2d88c2e4",
    "tiffanyding/multiQT": "86d586ab",
    "dwolffram/covid19-ensemble-US": "1e22e132",
}
KEYS = ["model_id", "reference_date", "location", "horizon"]
ORIGINS = pd.date_range("2020-06-06", "2022-01-08", freq="7D")
PAPERS_VINTAGE = "2022-01-15"
# The recorded results did not use multiQT's other ten models.
MULTIQT_MODELS = [
    *("CEID-Walk", "CMU-TimeSeries", "DDS-NBDS", "JHU_CSSE-DECOM", "LANL-GrowthRate"),
    *("SteveMcConnell-CovidComplete", "UA-EpiCovDA", "UMich-RidgeTfReg"),
]


def build(viz: Clone, importance: Clone, multiqt: Clone, kit: Clone) -> Iterator[tuple[str, pd.DataFrame]]:
    places = csv_table(kit.read("data/locations.csv"), dtype={"location": str})
    places = places[(places["location"] == "US") | places["location"].str.fullmatch("[0-5][0-9]")]
    pattern = "|".join(places["location"])
    observed = covid_viz.read_truth(viz, "death", pattern, PAPERS_VINTAGE).rename(
        columns={"value": "observation"}
    )
    yield "observed.csv", observed[["target_end_date", "location", "observation"]]
    yield "locations.csv", _grouped(places, observed)
    five = covid_viz.read_forecasts(viz, "death", pattern, "|".join(ORIGINS.astype(str)))
    five = five.rename(columns={"model": "model_id", "origin": "reference_date"}).set_index(KEYS)
    sources = [
        _importance(importance),
        _multiqt(multiqt, places),
        _filled_in(five[covid_viz.QUANTILES].dropna()),
    ]
    wide = pd.concat(each.dropna() for each in sources)
    wide = wide[~wide.index.duplicated()].sort_index().round(2).reset_index()
    wide["target_end_date"] = wide["reference_date"] + pd.to_timedelta(7 * wide["horizon"], "D")
    wide = wide[wide["horizon"].between(1, 4) & (wide["target_end_date"] <= PAPERS_VINTAGE)]
    observable = ((pd.Timestamp(PAPERS_VINTAGE) - wide["reference_date"]).dt.days // 7).clip(upper=4)
    wide = wide[
        wide["reference_date"].isin(ORIGINS)
        & (wide.groupby(KEYS[:3])["horizon"].transform("size") == observable)
        & wide["location"].isin(places["location"])
        & ~wide["model_id"].isin(covid_viz.ENSEMBLES)
    ]
    tasks = as_dates(wide, "reference_date", "target_end_date").assign(
        target="wk inc death", output_type="quantile"
    )
    tasks = tasks[
        ["model_id", "reference_date", "target", "horizon", "target_end_date", "location", "output_type"]
    ]
    long = tasks.astype({"horizon": "int32"}).take(np.arange(len(wide)).repeat(len(HUB_LEVELS)))
    values = wide[list(HUB_LEVELS)].to_numpy().ravel()
    yield "quantiles.parquet", long.assign(output_type_id=np.tile(HUB_LEVELS, len(wide)), value=values)


def _grouped(places: pd.DataFrame, observed: pd.DataFrame) -> pd.DataFrame:
    """The paper's thirds of the states, by their deaths."""
    deaths = places["location"].map(observed.groupby("location")["observation"].sum())
    thirds = pd.qcut(deaths[places["location"] != "US"], 3, ["Low", "Medium", "High"]).astype(str)
    places = places[["location", "abbreviation", "location_name", "population"]]
    return places.assign(cum_deaths_2022_01_15=deaths, group=thirds).fillna({"group": "US"})


def _filled_in(five: pd.DataFrame) -> pd.DataFrame:
    """23 levels from five, linearly in the level's normal score, and none below 0."""
    scores = ndtri([float(name[1:]) for name in five])
    values = make_interp_spline(scores, five.to_numpy(), k=1, axis=1)(ndtri(HUB_LEVELS))
    return pd.DataFrame(np.maximum(values, 0), five.index, HUB_LEVELS)


def _importance(clone: Clone) -> pd.DataFrame:
    files, weeks = clone.files(r"data/forecast-data/forecast_data-horizon\d-(2020|2021|2022-01).*\.rds"), []
    for table in rds_tables(content for _, content in files):
        table = table.rename(columns={"model": "model_id"})
        table = table.astype(
            {"model_id": str, "location": str, "horizon": int, "quantile": float, "value": float}
        )
        table["reference_date"] = pd.to_datetime(table["reference_date"].to_numpy(float), unit="D")
        weeks.append(table.pivot(index=KEYS, columns="quantile", values="value"))
    return pd.concat(weeks).reindex(columns=HUB_LEVELS)


def _multiqt(clone: Clone, places: pd.DataFrame) -> pd.DataFrame:
    files = clone.files(rf"data/covid/({'|'.join(MULTIQT_MODELS)})\.csv")
    table = pd.concat(csv_table(content, parse_dates=["target_date"]) for _, content in files)
    table = table.sort_values("forecast_date", ascending=False, kind="stable").assign(
        model_id=lambda rows: rows["forecaster"],
        reference_date=lambda rows: rows["target_date"] - pd.to_timedelta(7 * rows["h"], "D"),
        location=lambda rows: rows["geo_value"].str.upper().map(places.set_index("abbreviation")["location"]),
        horizon=lambda rows: rows["h"],
    )
    return table.set_index(KEYS)[[f"forecast_{level}" for level in HUB_LEVELS]].set_axis(HUB_LEVELS, axis=1)
