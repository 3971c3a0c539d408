"""FluSight's quantiles of weekly influenza admissions, and each vintage of the observations.

quantiles/2023-24.parquet to 2025-26.parquet are hubverse tables of 15.9 million rows in all: 84 models, 86
rounds, 53 locations, horizons 0 to 3 and 23 levels. Models named FluSight-* are the hub's own.
observed.parquet has 89 vintages of CDC's observations, and its `as_of` is the Wednesday after a vintage's
last week.
"""

from collections.abc import Iterator

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sources.clones import Clone, as_dates, csv_table, text_table

REPOSITORIES = {"cdcepi/FluSight-forecast-hub": "92469693f911"}
TARGET = "wk inc flu hosp"
# On each of these dates one team submitted, before the season began.
TRIAL_DATES = ("2023-10-07", "2025-10-18")
SCHEMA = pa.schema(
    {
        "reference_date": pa.date32(),
        "target": pa.string(),
        "horizon": pa.int32(),
        "target_end_date": pa.date32(),
        "location": pa.string(),
        "output_type": pa.string(),
        "output_type_id": pa.float64(),
        "value": pa.float64(),
    }
)


def build(hub: Clone) -> Iterator[tuple[str, pd.DataFrame]]:
    yield "observed.parquet", _vintages(hub)
    for year in (2023, 2024, 2025):
        dates = rf"(?!{'|'.join(TRIAL_DATES)})(?:{year}-(?:09|1\d)|{year + 1}-0[1-8])-\d\d"
        files = hub.files(rf"model-output/([^/]+)/{dates}[^/]*\.(csv|parquet)")
        season = pa.concat_tables(_quantiles(match[1], match[2], content) for match, content in files)
        order = ("model_id", "reference_date", "location", "horizon", "output_type_id")
        season = season.sort_by([(name, "ascending") for name in order])
        yield f"quantiles/{year}-{year - 1999}.parquet", season.to_pandas(types_mapper=pd.ArrowDtype)


def _quantiles(model: str, suffix: str, content: bytes) -> pa.Table:
    table = text_table(content, suffix).select(SCHEMA.names)
    table = table.filter((pc.field("target") == TARGET) & (pc.field("output_type") == "quantile"))
    table = table.cast(SCHEMA).filter(pc.field("horizon") >= 0)
    return table.add_column(0, "model_id", pa.repeat(model, len(table)))


def _vintages(hub: Clone) -> pd.DataFrame:
    """A file is named for its last week, and came out on the Wednesday after."""
    vintages = []
    for match, content in hub.files(
        r"auxiliary-data/target-data-archive/target-hospital-admissions_(.+)\.csv"
    ):
        table = csv_table(content, dtype={"location": str})
        columns = {
            "target_end_date": table["date"],
            "location": table["location"],
            "observation": table["value"],
        }
        as_of = pd.Timestamp(match[1]) + pd.Timedelta(days=4)
        vintages.append(pd.DataFrame({"as_of": as_of, "target": TARGET, **columns}))
    observed = as_dates(pd.concat(vintages), "as_of", "target_end_date").astype({"observation": float})
    return observed.sort_values(["location", "target_end_date", "as_of"])
