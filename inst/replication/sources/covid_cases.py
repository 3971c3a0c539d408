"""National weekly COVID-19 cases: a reconstruction of the depth-weighting study's data.

The sources are the US COVID-19 Forecast Hub (Cramer et al., 2022) and JHU CSSE, where Lee and Sul used CDC's
file. forecasts.parquet has 56 models at horizons 1 to 4, with five quantiles and, until March 2021, a point.
Its `origin` is the Saturday before the deadline. truth_vintages.parquet has every vintage, and
truth_2021-08-07.csv the paper's.
"""

from collections.abc import Iterator

import pandas as pd

from sources import covid_viz
from sources.clones import Clone, as_dates, csv_table

REPOSITORIES = covid_viz.REPOSITORY | {
    "youyanggu/covid19-forecast-hub-evaluation": "1a429930c99a4680778b9732e040c1e40eb29f5f"
}
KEYS = ["origin", "horizon", "target_end_date", "model"]
PAPERS_VINTAGE, LAST_ORIGIN = "2021-08-07", "2023-03-04"


def build(viz: Clone, evaluation: Clone) -> Iterator[tuple[str, pd.DataFrame]]:
    table = _points(evaluation).merge(covid_viz.read_forecasts(viz, "case", "US"), how="outer", on=KEYS)
    table["is_hub_ensemble"] = table["model"].isin(covid_viz.ENSEMBLES)
    table = table[[*KEYS, "is_hub_ensemble", "point", *covid_viz.QUANTILES]].sort_values(
        ["horizon", "origin", "model"]
    )
    yield "forecasts.parquet", as_dates(table, "origin", "target_end_date")
    truth = covid_viz.read_truth(viz, "case", "US")[["as_of", "target_end_date", "value"]]
    yield "truth_vintages.parquet", as_dates(truth[truth["as_of"] <= LAST_ORIGIN], "as_of", "target_end_date")
    yield f"truth_{PAPERS_VINTAGE}.csv", truth[truth["as_of"] == PAPERS_VINTAGE].drop(columns="as_of")


def _points(evaluation: Clone) -> pd.DataFrame:
    """A file is named for a Monday's forecasts and a Saturday, and holds their sum up to that week."""
    sums = pd.concat(
        csv_table(content, index_col=0)["predicted_cases"]
        .rename_axis("model")
        .reset_index(name="total")
        .assign(origin=pd.Timestamp(match[1]) - pd.Timedelta(days=2), target_end_date=pd.Timestamp(match[2]))
        for match, content in evaluation.files(r"cases/evaluations/[^/]+/([\d-]+)_([\d-]+)_us_errs\.csv")
    )
    sums["horizon"] = (sums["target_end_date"] - sums["origin"]).dt.days // 7
    # That team has a main model too, which is kept.
    sums = sums[sums["horizon"].between(1, 4) & (sums["model"] != "USC-SI_kJalpha_RF")]
    earlier = sums.set_index(["origin", "model", sums["horizon"] + 1])["total"].rename("earlier")
    sums = sums.join(earlier, on=["origin", "model", "horizon"])
    sums["point"] = (sums["total"] - sums["earlier"].mask(sums["horizon"] == 1, 0)).round(1)
    return sums.dropna(subset="point")[[*KEYS, "point"]]
