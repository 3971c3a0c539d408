"""Six more hub targets in one form, each with its official ensemble.

They are European COVID-19 cases and deaths (March 2021 to February 2023, observed by JHU CSSE), European
influenza-like illness and acute respiratory infection (ECDC's ERVISS and WHO's FluID), and US RSV admissions
and emergency visits without the national series (CDC).

Each folder has forecasts.parquet, at the four horizons ahead of the latest data. The hub's ensemble is named
"official" and its baseline "baseline". Forecasts that lack a level are left out, and crossing ones are
sorted. In observations.parquet, each vintage holds all that was known by then. The COVID-19 vintages are made
up: final weekly sums, taken as known two days later, without negative ones and the hub's anomalies.
"""

import re
from collections.abc import Iterator
from itertools import groupby

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from densitystack.forecasts.output_types.base import HUB_LEVELS
from sources.clones import Clone, as_dates, csv_table, text_table

REPOSITORIES = {
    "european-modelling-hubs/covid19-forecast-hub-europe": "cbe61b864",
    "european-modelling-hubs/RespiCast-SyndromicIndicators": "5828f3d6",
    "CDCgov/rsv-forecast-hub": "07be3ef",
}
ROLES = {
    **dict.fromkeys(("EuroCOVIDhub-ensemble", "respicast-hubEnsemble", "RSVHub-ensemble"), "official"),
    **dict.fromkeys(("EuroCOVIDhub-baseline", "respicast-quantileBaseline", "RSVHub-baseline"), "baseline"),
}
KEYS = ["model_id", "reference_date", "location", "horizon", "target_end_date"]
_NAMES = {"type": "output_type", "quantile": "output_type_id", "origin_date": "reference_date"}

Tables = Iterator[tuple[str, pd.DataFrame]]


def build(europe: Clone, respicast: Clone, rsv: Clone) -> Tables:
    yield from _rsv(rsv)
    yield from _respicast(respicast)
    yield from _europe(europe)


def _rsv(hub: Clone) -> Tables:
    quantiles = _quantiles(hub, r"model-output/([^/]+)/.+\.(csv|parquet)").query("0 <= horizon <= 3")
    truth = pd.read_parquet(pa.BufferReader(hub.read("target-data/time-series.parquet")))
    truth = truth.rename(columns={"date": "target_end_date"}).query("location != 'US'")
    for name, target in {"admissions": "wk inc rsv hosp", "visits": "wk inc rsv prop ed visits"}.items():
        own = quantiles[(quantiles["target"] == target) & (quantiles["location"] != "US")]
        yield from _panel(f"us_rsv_{name}", own, truth[truth["target"] == target])


def _respicast(hub: Clone) -> Tables:
    quantiles = _quantiles(hub, r"model-output/([^/]+)/.+\.(csv|parquet)").query("1 <= horizon <= 4")
    for name in ("ILI", "ARI"):
        snapshots = hub.files(rf"target-data/(?:ERVISS|FluID)/snapshots/(.+)-{name}_incidence\.csv")
        truth = pd.concat(csv_table(content).assign(as_of=match[1]) for match, content in snapshots)
        truth = truth.rename(columns={"truth_date": "target_end_date", "value": "observation"})
        yield from _panel(
            f"europe_{name.lower()}", quantiles[quantiles["target"] == f"{name} incidence"], truth
        )


def _europe(hub: Clone) -> Tables:
    """The vintages are made up: final weekly sums, known two days later, less anomalies and negative ones."""
    quantiles = _quantiles(hub, r"data-processed/([^/]+)/(?:2021|2022|2023-0[12])[^/]+\.(csv)")
    quantiles["reference_date"] = quantiles["target_end_date"] - pd.to_timedelta(
        7 * quantiles["horizon"] - 2, "D"
    )
    quantiles = quantiles.query("1 <= horizon <= 4 and '2021-03-08' <= reference_date <= '2023-02-06'")
    anomalies = csv_table(hub.read("data-truth/anomalies/anomalies.csv"), parse_dates=["target_end_date"])
    # That mark is for the change from JHU's data to ECDC's.
    anomalies = anomalies[anomalies["anomaly"] != "Replaced data source"]
    for name in ("case", "death"):
        days = csv_table(
            hub.read(f"data-truth/JHU/truth_JHU-Incident {name.title()}s.csv"), parse_dates=["date"]
        )
        days["target_end_date"] = days["date"] + pd.to_timedelta((5 - days["date"].dt.dayofweek) % 7, "D")
        weeks = days.groupby(["location", "target_end_date"])["value"].sum(min_count=7).dropna()
        marked = anomalies[anomalies["target_variable"] == f"inc {name}"].set_index(weeks.index.names)
        truth = weeks[~weeks.index.isin(marked.index) & (weeks >= 0)].reset_index(name="observation")
        truth["as_of"] = truth["target_end_date"] + pd.Timedelta(days=2)
        yield from _panel(f"europe_covid_{name}s", quantiles[quantiles["target"] == f"inc {name}"], truth)


def _quantiles(hub: Clone, pattern: str) -> pd.DataFrame:
    """A row for each forecast that has the 23 levels, with a column for each, in rising order."""
    models = []
    for model, files in groupby(hub.files(pattern, skip_absent=True), key=lambda file: file[0][1]):
        long = pa.concat_tables(_rows(match, content) for match, content in files)
        tasks = [name for name in long.column_names if name not in ("output_type_id", "value")]
        heads = long.select(tasks).to_pandas(strings_to_categorical=True)
        task = heads.groupby(tasks, sort=False, dropna=False, observed=True).ngroup().to_numpy()
        level = pd.Index(HUB_LEVELS).get_indexer(pd.Index(long["output_type_id"].to_numpy().round(3)))
        # Any other level goes to a last column, which is dropped.
        values = np.full((task.max(initial=-1) + 1, len(HUB_LEVELS) + 1), np.nan)
        values[task, level] = long["value"].to_numpy()
        heads = heads.iloc[np.unique(task, return_index=True)[1]].astype(object).reset_index(drop=True)
        wide = pd.DataFrame(np.sort(values[:, :-1]), columns=HUB_LEVELS)
        models.append(heads.assign(model_id=ROLES.get(model, model)).join(wide.dropna(), how="inner"))
    table = pd.concat(models, ignore_index=True)
    if "horizon" not in table:
        table[["horizon", "target"]] = table["target"].str.extract(r"(-?\d+) wk ahead (.+)")
    dates = table.columns.intersection(["reference_date", "target_end_date"])
    return table.assign(
        horizon=pd.to_numeric(table["horizon"]), **{x: pd.to_datetime(table[x]) for x in dates}
    )


def _rows(match: re.Match[str], content: bytes) -> pa.Table:
    table = text_table(content, match[2])
    table = table.rename_columns([_NAMES.get(name, name) for name in table.column_names])
    if "scenario_id" in table.column_names:
        table = table.filter(pc.field("scenario_id") == "forecast")
    table = table.filter((pc.field("output_type") == "quantile") & ~pc.field("value").isin(["", "NA"]))
    columns = {name: table[name] for name in ("target", *KEYS) if name in table.column_names}
    columns |= {name: table[name].cast(pa.float64()) for name in ("output_type_id", "value")}
    return pa.table({"file": pa.repeat(match.string, len(table)), **columns})


def _panel(folder: str, wide: pd.DataFrame, truth: pd.DataFrame) -> Tables:
    # Of two forecasts for one horizon, the one with the later end date or the later file stands.
    wide = wide.sort_values([*KEYS, "file"]).drop_duplicates(KEYS[:4], keep="last")
    tasks = as_dates(wide[KEYS].astype({"horizon": int}), "reference_date", "target_end_date")
    long = tasks.take(np.arange(len(wide)).repeat(len(HUB_LEVELS))).assign(output_type="quantile")
    values = wide[list(HUB_LEVELS)].to_numpy().ravel()
    yield (
        f"{folder}/forecasts.parquet",
        long.assign(output_type_id=np.tile(HUB_LEVELS, len(wide)), value=values),
    )
    keys = ["location", "target_end_date", "as_of"]
    truth = truth[truth["location"].isin(wide["location"].unique())]
    truth = truth.dropna(subset="observation").drop_duplicates(keys, keep="last")
    # A vintage holds all that was known by then, not just what was published that day.
    known = truth.pivot(index=keys[:2], columns="as_of", values="observation").ffill(axis=1)
    known = known.stack().dropna().astype(float).reset_index(name="observation")
    yield f"{folder}/observations.parquet", as_dates(known, "target_end_date", "as_of")
