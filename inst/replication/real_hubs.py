"""Run the commands on clones of real hubs, and work their results out again with plain pandas.

    python inst/replication/real_hubs.py FOLDER [HUB ...]

FOLDER holds the clones, under their repositories' names, with the files of inst/hubs/ copied in as
densitystack.toml where the manual says so. Nothing is written into them. This script shares no code with
the package: each hub's truth, pool and vintages are written out here from the hub's own documents.

The results are of these commits, in clones that lacked their files of 4 MiB and more:
RespiCast-SyndromicIndicators 5828f3d6, rsv-forecast-hub 07be3ef, example-complex-forecast-hub 68c7bb8,
US-Macro-Forecast-Hub 8221169, covid19-forecast-hub-europe cbe61b864, RESPINOW-Hub 31ca41b7,
flu-forecast-hub 3a9d8d6, wnvca-2025 be493ea and variant-nowcast-hub 5280ccb1.
"""

import contextlib
import io
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from densitystack.cli.app import main

END = "target_end_date"
ROUND = "reference_date"
RENAMED = {"origin_date": ROUND, "forecast_date": ROUND, "type": "output_type", "quantile": "output_type_id"}
RENAMED |= {"truth_date": END, "date": END, "oracle_value": "value", "observation": "value"}


def read(file):
    labels = {"location": str, "age_group": str, "output_type_id": str}
    table = pd.read_parquet(file) if file.suffix == ".parquet" else pd.read_csv(file, dtype=labels)
    table = table.rename(columns=RENAMED)
    return table.assign(**{name: pd.to_datetime(table[name]) for name in (ROUND, END) if name in table})


def europe_truth(hub):
    days = read(hub / "data-truth/JHU/truth_JHU-Incident Deaths.csv")
    weeks = days.groupby(["location", pd.Grouper(key=END, freq="W-SAT")])["value"].agg(["sum", "count"])
    jhu = weeks.query("count == 7")["sum"].rename("value").reset_index()
    both = pd.concat([jhu, read(hub / "data-truth/ECDC/truth_ECDC-Incident Deaths.csv")])
    odd = read(hub / "data-truth/anomalies/anomalies.csv")
    odd = odd.query("target_variable == 'inc death' and anomaly != 'Replaced data source'")
    both = both.drop_duplicates(["location", END]).merge(odd[["location", END, "anomaly"]], how="left")
    return both[both["anomaly"].isna()]


def europe_tasks(table):
    table = table[table["target"].str.fullmatch("[1-4] wk ahead inc death")]
    horizon = table["target"].str[0].astype(int)
    return table.assign(target="wk inc death", **{ROUND: table[END] - pd.to_timedelta(7 * horizon - 2, "D")})


def europe_pool(rows):
    """All four horizons, and all 23 levels."""
    return rows[rows.groupby(["model_id", ROUND, "location"])["value"].transform("size") == 4 * 23]


def flu_pool(rows):
    """Without each file that ends a horizon on another date than the hub's, as two teams' do."""
    is_misdated = (rows[END] - rows[ROUND]).dt.days != 7 * rows["horizon"] - 10
    return rows[~is_misdated.groupby([rows["model_id"], rows[ROUND]]).transform("any")]


@dataclass
class Case:
    target: str
    truth: object
    own: list
    since: str
    until: str
    files: str = "model-output/*/*"
    undesignated: list = field(default_factory=list)
    tasks: object = None
    pool: object = None
    levels: tuple = ()
    more_keys: tuple = ()
    off_scale: tuple = ()


CASES = {
    "RespiCast-SyndromicIndicators": Case(
        "ILI incidence",
        lambda hub: read(hub / "target-data/latest-ILI_incidence.csv"),
        ["respicast-hubEnsemble", "respicast-quantileBaseline"],
        "2024-12-01",
        "2025-02-05",
        off_scale=("ItaLuxColab-EpiEKF", "ItaLuxColab-EpiNetEKF"),  # In Latvia, on 2025-01-15.
    ),
    "flu-forecast-hub": Case(
        "ILI incidence",
        lambda hub: read(hub / "target-data/latest-ILI_incidence.csv"),
        ["respicast-hubEnsemble", "respicast-quantileBaseline"],
        "2024-04-17",  # Latvia's last outcomes are 100000, which stands for a missing one.
        "2024-05-01",
        pool=flu_pool,
        more_keys=("horizon",),
    ),
    "rsv-forecast-hub": Case(
        "wk inc rsv hosp",
        lambda hub: read(hub / "target-data/oracle-output.parquet"),
        ["RSVHub-ensemble", "RSVHub-baseline"],
        "2025-11-01",
        "2026-01-31",
        undesignated=["CFA_Pyrenew-Pyrenew_H_RSV", "CFA_Pyrenew-Pyrenew_E_RSV"],
    ),
    "example-complex-forecast-hub": Case(
        "wk inc flu hosp",
        lambda hub: read(hub / "target-data/time-series.csv"),
        [],  # Flusight-baseline is a designated model of a team that is not this hub's host.
        "2022-10-01",
        "2022-12-17",
    ),
    "US-Macro-Forecast-Hub": Case(
        "UNRATE",
        lambda hub: read(hub / "target-data/latest-target_values.csv"),
        ["MacroHub-Ensemble", "MacroHub-RandomWalk"],
        "2018-01-01",
        "2021-12-17",
        off_scale=("MacroHub-TVNN", "MacroHub-TVNN-EW"),
    ),
    "covid19-forecast-hub-europe": Case(
        "wk inc death",
        europe_truth,
        ["EuroCOVIDhub-ensemble", "EuroCOVIDhub-baseline"],
        "2023-01-30",
        "2023-03-20",
        "data-processed/*/*",
        tasks=europe_tasks,
        pool=europe_pool,
    ),
    "RESPINOW-Hub": Case(
        "icosari-sari",
        lambda hub: read(hub / "data/icosari/sari/target-icosari-sari.csv"),
        ["KIT-MeanEnsemble", "KIT-persistence"],
        "2024-04-01",
        "2025-01-30",
        "submissions/icosari/sari/*/*",
        levels=(0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975),
    ),
}


def quantiles(hub, case):
    """The submissions of the span. Crossing quantiles are sorted."""
    early = str((pd.Timestamp(case.since) - pd.Timedelta(days=6)).date())
    files = [file for file in hub.glob(case.files) if early <= file.name[:10] <= case.until]
    rows = pd.concat(read(file).assign(model_id=file.parent.name) for file in files).reset_index(drop=True)
    rows = case.tasks(rows) if case.tasks else rows
    is_wanted = (rows.get("target", case.target) == case.target) & (rows["output_type"] == "quantile")
    rows = rows[is_wanted & rows[ROUND].between(case.since, case.until)].dropna(subset="value")
    rows = rows.assign(level=rows["output_type_id"].astype(float).round(6))
    task = [name for name in (ROUND, END, "location", "age_group", *case.more_keys) if name in rows]
    rows = rows.drop_duplicates(["model_id", *task, "level"]).sort_values(["model_id", *task, "level"])
    rows["value"] = rows.sort_values(["model_id", *task, "value"])["value"].to_numpy()
    return rows[["model_id", *task, "level", "value"]], task


def run(*arguments):
    said = io.StringIO()
    with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
        try:
            main(list(map(str, arguments)))
        except SystemExit as stop:
            if stop.code == 2:
                raise RuntimeError(said.getvalue()[-1500:]) from None
    return said.getvalue()


def difference(ours, theirs):
    """How many values there are, and the largest relative difference. A missing one gives NaN."""
    both = pd.concat([ours, theirs], axis=1).to_numpy(float)
    lone = np.isnan(both).any(axis=1)
    gap = np.abs(both[~lone, 0] - both[~lone, 1]) / np.maximum(np.abs(both[~lone, 1]), 1)
    return f"{len(both):,} values, {lone.sum()} unmatched, within {gap.max():.0e}"


def written(file, levels):
    table = read(file).query("output_type == 'quantile'")
    table = table.assign(level=table["output_type_id"].astype(float).round(6))
    return table[table["level"].isin(levels)]


def verify(hub, case, out):
    rows, task = quantiles(hub, case)
    truth = case.truth(hub)
    truth = truth[truth["target"] == case.target] if "target" in truth else truth
    outcome = [name for name in task[1:] if name not in case.more_keys]
    truth = truth[[*outcome, "value"]].dropna().drop_duplicates().rename(columns={"value": "y"})
    met = rows.merge(truth)
    met["loss"] = 2 * ((met["y"] < met["value"]) - met["level"]) * (met["value"] - met["y"])
    wis = met.groupby(["model_id", *task])["loss"].mean()
    # The files as they are and on any scale, since those are what pandas pools.
    (out / "settings.toml").write_text(f'submissions = "latest"\nunscreened = {list(case.off_scale)}\n')
    span = (
        "--target",
        case.target,
        "--output-type",
        "quantile",
        "--settings",
        out / "settings.toml",
        "--since",
        case.since,
        "--until",
        case.until,
    )

    run("score", hub, *span, "--out", out / "scores.csv")
    yield "score", difference(read(out / "scores.csv").set_index(["model_id", *task])["wis"], wis)

    pool = rows[~rows["model_id"].isin([*case.own, *case.undesignated])]
    pool = case.pool(pool) if case.pool else pool
    pool = pool[pool.groupby(task)["model_id"].transform("nunique") >= 2]
    # At a level that only one model gives, the others' quantiles are interpolated.
    levels = list(case.levels or pool["level"].unique())
    pool = pool[pool["level"].isin(levels)]
    run("backtest", hub, *span, "--methods", "median,skill", "--out", out / "replay")
    table, keys = written(out / "replay/forecasts.csv", levels), [*task, "level"]
    medians = pool.groupby(keys)["value"].median()
    yield "backtest", difference(table.query("model_id == 'median'").set_index(keys)["value"], medians)

    last = pool[pool[ROUND] == case.until]
    flags = ("--date", case.until, "--method", "median", "--rounding", "none", "--out", out / "ensemble.csv")
    run("ensemble", hub, *span[:6], *flags)
    table = written(out / "ensemble.csv", levels)
    table = case.tasks(table) if case.tasks else table
    yield "ensemble", difference(table.set_index(keys)["value"], last.groupby(keys)["value"].median())

    threshold = truth.merge(rows[outcome].drop_duplicates())["y"].quantile(0.8) + 1e-6
    run("tails", hub, *span, "--threshold", threshold, "--resamples", 0, "--out", out / "tails")
    exceeded = (met.drop_duplicates(["model_id", *task]).set_index("model_id")["y"] > threshold).groupby(
        level=0
    )
    yield (
        "tails",
        difference(read(out / "tails/summary.csv").set_index("model_id")["n_exceed"], exceeded.sum()),
    )

    yield "check", run("check", hub, "--date", case.until).splitlines()[-1]


def verify_west_nile(hub, out):
    """This hub keeps no truth. One file of its first round has a merge conflict, and one model's metadata is
    not valid YAML, so that model is not known to be designated."""
    day, keys = "2025-06-30", ["target", "location", "target_date", "output_type_id"]
    files = [*hub.glob(f"model-output/stanford-*/{day}-*"), *hub.glob(f"model-output/CDPH-VBDS/{day}-*")]
    medians = pd.concat(map(pd.read_csv, files)).groupby(keys)["value"].median()
    run("ensemble", hub, "--date", day, "--method", "median", "--out", out / "ensemble.csv")
    yield "ensemble", difference(pd.read_csv(out / "ensemble.csv").set_index(keys)["value"], medians)
    yield "check", run("check", hub).splitlines()[-1]
    for command in ("baseline", "backtest", "score"):
        try:
            yield command, run(command, hub, "--out", out / f"{command}.csv")
        except RuntimeError as refusal:
            yield command, str(refusal).splitlines()[-1]


if __name__ == "__main__":
    folder, *chosen = sys.argv[1:]
    for name in chosen or [*CASES, "wnvca-2025"]:
        print(name)
        with tempfile.TemporaryDirectory() as scratch:
            hub, out = Path(folder, name), Path(scratch)
            outcomes = verify_west_nile(hub, out) if name == "wnvca-2025" else verify(hub, CASES[name], out)
            for command, outcome in outcomes:
                print(f"  {command}: {outcome}", flush=True)
