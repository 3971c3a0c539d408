"""Log scores of the Reich Lab's four influenza models, from their binned forecasts.

They are prospective forecasts of weighted influenza-like illness (wILI), 2010/11 to 2016/17, scored against
CDC's ILINet. log_scores.parquet has 17,864 rows: 232 weeks, 11 regions and 7 targets (onset, peak_week,
peak_inc, and 1wk to 4wk). Season week 10 is MMWR week 40. `truth` is the start of the true bin, with tied
weeks joined by ";". `in_cdc_scoring_window` says whether FluSight scored that week, and `wili_first_report`
and `wili_final` are its wILI as first published and as revised.

For each model M (kde, kcde, sarima1, and the seasonally differenced sarima2), `M_log_score` is the log
probability of the true bins, which may be -Inf. `M_multibin_log_score` is the same within a week or 0.5
points of them, and `M_confidence` is the fewest bins that hold 90%.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sources.clones import Clone, csv_table, rds_tables

REPOSITORIES = {
    "reichlab/2017-2018-cdc-flu-contest": "dcb99465bccbe1167e196878182b2e84749b6d87",
    "FluSightNetwork/FSN-Model-Comparison": "1ffa66e8ef8a9335400d6d85c065c31f8b1ce76c",
}
MODELS = {
    "kde": "kde",
    "kcde": "kcde",
    "sarima1": "sarima_seasonal_difference_FALSE",
    "sarima2": "sarima_seasonal_difference_TRUE",
}
TARGETS = {
    "Season onset": "onset",
    "Season peak week": "peak_week",
    "Season peak percentage": "peak_inc",
    **{f"{weeks} wk ahead": f"{weeks}wk" for weeks in range(1, 5)},
}
FORECAST = ["year", "epiweek", "region", "target"]
LAST_BIN = 13.0


def build(contest: Clone, comparison: Clone) -> Iterator[tuple[str, pd.DataFrame]]:
    truth = csv_table(contest.read("inst/estimation/stacking/target-multivals.csv"), dtype={6: str})
    truth.columns = ["year", "epiweek", "season", "model_week", "region", "target", "truth"]
    truth["target"] = truth["target"].map(TARGETS)
    is_rate = ~truth["target"].isin(["onset", "peak_week"])
    truth.loc[is_rate, "truth"] = truth["truth"][is_rate].astype(float).clip(upper=LAST_BIN).astype(str)
    table = truth.groupby([*FORECAST, "season", "model_week"])["truth"].agg(";".join).reset_index()
    for model, name in MODELS.items():
        scores = _scores(contest, name, table.set_index(FORECAST)["truth"].to_dict())
        table = table.join(scores.add_prefix(f"{model}_"), on=FORECAST, how="inner")
    windows = csv_table(comparison.read("data/all-target-bounds.csv")).rename(columns=str.lower)
    windows = windows.assign(region=windows["location"], target=windows["target"].map(TARGETS))
    table = table.merge(windows, how="left", on=["season", "region", "target"], validate="m:1")
    table["in_cdc_scoring_window"] = table["model_week"].between(
        table["start_week_seq"], table["end_week_seq"]
    )
    table["season_week"] = table["model_week"] - 30
    table = table.join(_wili(contest), on=["region", "year", "epiweek"])
    columns = ["season", "region", "target", "season_week", "year", "epiweek", "truth"]
    columns += ["in_cdc_scoring_window", "wili_first_report", "wili_final"]
    columns += [f"{m}_{kind}" for kind in ("log_score", "multibin_log_score", "confidence") for m in MODELS]
    yield "log_scores.parquet", table[columns].sort_values(["target", "region", "season", "season_week"])


def _scores(contest: Clone, name: str, truths: dict[tuple, str]) -> pd.DataFrame:
    rows = {}
    for match, content in contest.files(
        rf"inst/prospective-predictions/.*/EW(\d+)-(\d+)-ReichLab_{name}\.csv"
    ):
        bins = (
            csv_table(content, dtype={"Bin_start_incl": str}).rename(columns=str.lower).query("type == 'Bin'")
        )
        starts, values = (
            pd.to_numeric(bins["bin_start_incl"], errors="coerce").to_numpy(),
            bins["value"].to_numpy(),
        )
        for (region, target), own in bins.groupby(["location", "target"]).indices.items():
            key = int(match[2]), int(match[1]), region, TARGETS[target]
            if key in truths:
                rows[key] = _score(starts[own], values[own], truths[key], key[3] in ("onset", "peak_week"))
    return pd.DataFrame(
        rows.values(), pd.MultiIndex.from_tuples(rows), ["log_score", "multibin_log_score", "confidence"]
    )


def _score(starts: np.ndarray, values: np.ndarray, truth: str, are_weeks: bool) -> tuple[float, float, int]:
    """The bins are in order. A start of NaN is "none", no onset, which has no neighbour."""
    probability, is_none = values / values.sum(), np.isnan(starts)
    true = near = is_none
    if truth != "none":
        true = np.isclose(starts[:, None], np.array(truth.split(";"), float)).any(axis=1)
        near = (np.convolve(true, np.ones(3 if are_weeks else 11), "same") > 0) & ~is_none
    confidence = np.searchsorted(np.cumsum(np.sort(probability)[::-1]), 0.9 - 1e-12) + 1
    with np.errstate(divide="ignore"):
        return np.log(probability[true].sum()), np.log(probability[near].sum()), int(confidence)


def _wili(contest: Clone) -> pd.DataFrame:
    """Each week's wILI as first published, and as revised."""
    (reports,) = rds_tables([contest.read("data/flu_data_with_backfill.rds")])
    first = reports.query("lag == 0")
    final = csv_table(contest.read("data-raw/flu_data.csv"))
    columns = {}
    for name, table, value in (("wili_first_report", first, "wili"), ("wili_final", final, "weighted_ili")):
        number = table["region"].astype(str).str.extract(r"(\d+)")[0]
        keys = [
            ("HHS Region " + number).fillna("US National"),
            *(table[x].astype(int) for x in ("year", "week")),
        ]
        columns[name] = pd.Series(
            table[value].to_numpy(float), pd.MultiIndex.from_arrays(keys, names=[None] * 3)
        )
    return pd.DataFrame(columns)
