"""How the ensembles score on real hubs and on hourly load.

DENSITYSTACK_DATA=... python inst/replication/hub_ensembles.py [STUDY ...]

The studies are panels, pretrained, covid, hourly, steps and small.

`pretrained` needs that extra, and about ten minutes of one core the first time.
`steps` also draws flusight.png.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from panels import HUBS, Panel, data_folder, geometric_mean, show

import densitystack as ds
from densitystack.report.plots.backtest import plot_leaderboard
from densitystack.scoring.comparison.leaderboard import leaderboard_table, leaderboards

AUTOS = ["auto", "auto(builtin=False)", "online"]
STEPS = ["auto", "skill", "stack", "online", "depth", "vertical", "median"]


def panels(methods: list[str] = AUTOS) -> None:
    figures = {}
    for name in HUBS:
        panel = Panel(name)
        figures |= {(method, name): panel.measure(method) for method in methods}
    table = pd.DataFrame.from_dict(figures, orient="index")
    for method in methods:
        rows = table.loc[method]
        means = geometric_mean(rows[["ratio", "from 2025-11"]]).to_frame("geometric mean").T
        show(f"{method}: total WIS over the official ensemble's, and 95% coverage", pd.concat([rows, means]))


def pretrained() -> None:
    panels(['auto(pretrained="amazon/chronos-2")'])


def covid() -> None:
    folder = data_folder() / "us_covid_deaths"
    data = ds.read_forecasts(folder / "quantiles.parquet"), ds.read_observations(folder / "observed.csv")
    result = ds.backtest(*data, [*AUTOS, "median", "vertical"], start="2021-03-27", lag="0D", n_jobs=-1)
    table = result.summary("vertical", builtin=False).set_index("model_id")[
        ["wis", "skill_score", "interval_coverage_95"]
    ]
    show("US COVID-19 deaths from 2021-03-27; skill_score is the MQSS", table)


def hourly() -> None:
    table = pd.read_parquet(data_folder() / "transformers_hourly" / "cross_validation.parquet")
    plain = "online(share=False, forget=0, smooth=0, guard=False)"
    methods = [*AUTOS, "online(rule=mlpol)", "online(rule=ewa)", plain, "mean"]
    result = ds.backtest(table, None, methods, start=np.unique(table["cutoff"])[-60], lag="0h", n_jobs=-1)
    means = result.scores.groupby("model_id")[["wis", "interval_coverage_95"]].mean()
    show("Hourly load over the last 60 cutoffs", means.loc[methods])


def steps() -> None:
    """The other steps on FluSight, season by season."""
    panel = Panel("flusight")
    scores = panel.scores(ds.backtest(panel.pool, panel.observations, STEPS, n_jobs=-1).forecasts)
    official = scores[scores["model_id"] == "auto"].assign(model_id="FluSight-ensemble")
    scores = pd.concat([scores, official.assign(wis=official["wis_official"], interval_coverage_95=np.nan)])
    scores = scores.drop(columns="wis_official")
    year = scores["reference_date"].dt.year - (scores["reference_date"].dt.month < 8)
    totals = scores.groupby(["model_id", year])["wis"].sum().unstack()
    overall = leaderboard_table(leaderboards(scores, ["FluSight-ensemble"], series=["location"]))
    table = overall.set_index("model_id")[["ratio", "ratio_lower", "ratio_upper", "interval_coverage_95"]]
    show("Total WIS over FluSight-ensemble's", table.join(totals / totals.loc["FluSight-ensemble"]))
    figure = plot_leaderboard(overall[overall["model_id"] != "FluSight-ensemble"], "FluSight-ensemble")
    figure.axes[0].set_title("Influenza admissions in US states, 2023-24 to 2025-26", loc="left")
    figure.savefig("flusight.png", dpi=110)


def small() -> None:
    """Small hubs, cut from FluSight: a few of a season's regular models, in the 15 smallest locations."""
    rng, rows, panel = np.random.default_rng(2026), [], Panel("flusight")
    sizes = panel.observations.final().to_frame().groupby("location")["observation"].mean()
    for year in (2023, 2024, 2025):
        hub = panel.pool.select(
            start=f"{year}-08-01", end=f"{year + 1}-07-31", location=list(sizes.nsmallest(15).index)
        )
        counts = hub.labels(hub.aligned("quantile"))["model_id"].value_counts().sort_index()
        for size in [3, 8] * 3:
            pool = hub.select(
                model=list(rng.choice(counts.index[counts > 0.6 * counts.max()], size, replace=False))
            )
            board = ds.backtest(pool, panel.observations, [*AUTOS[:2], "median"]).summary(
                "median", builtin=False
            )
            rows.append(board[board["model_id"].isin(AUTOS)].assign(models=size))
    groups = pd.concat(rows).groupby(["model_id", "models"])
    table = groups["ratio"].agg(["mean", "max"]).join(groups["interval_coverage_95"].agg(["min", "median"]))
    show("Total WIS over that of the same models' median, and 95% coverage, in nine random pools", table)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ds.InputWarning)
    studies = {study.__name__: study for study in (panels, pretrained, covid, hourly, steps, small)}
    for name in sys.argv[1:] or studies:
        studies[name]()
