"""The baseline, derived targets and the whole week."""

import json
import shutil
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import densitystack as ds
from densitystack.ensembles.engine.run import Run
from densitystack.hub.job.baseline import hub_baseline
from densitystack.hub.job.week import make_week
from densitystack.hub.layouts import open_hub
from tests.hub.submission_cases import config, ids, model_task, output, samples
from tests.hubs import save

DAYS = [str(day.date()) for day in pd.date_range("2025-01-04", periods=16, freq="7D")]
LEVELS = [0.1, 0.25, 0.5, 0.75, 0.9]
TRENDS = ["-20 or less", "stable", "up"]
PEOPLE = {"US": 2_000_000, "01": 100_000}
COUNTS = {
    "US": [500, 520, 560, 560, 520, 480, 490, 530, 570, 600, 580, 560],
    "01": [50, 55, 45, 50, 62, 50, 40, 48, 52, 60, 50, 51],
}
DERIVED = """
[derived.trend]
from = "hosp"
kind = "change"
per = 100000
min_change = 10
thresholds = {0 = [-2, 2], 1 = [-3, 3]}
"""
MEMBERS = {"a-low": -10, "b-mid": 0, "c-high": 10}
FIRST, LAST = 8, 11


def quantiles(model, week):
    rows = [
        (
            DAYS[week],
            "hosp",
            h,
            place,
            DAYS[week + h],
            "quantile",
            p,
            counts[week - 1] + MEMBERS[model] + 80 * (p - 0.5),
        )
        for place, counts in COUNTS.items()
        for h in (0, 1)
        for p in LEVELS
    ]
    tasks = ["reference_date", "target", "horizon", "location", "target_end_date"]
    return pd.DataFrame(rows, columns=[*tasks, "output_type", "output_type_id", "value"])


def trends(model, week):
    rows = quantiles(model, week).query("output_type_id in (0.1, 0.5, 0.9)")
    chances = [0.1, 0.8, 0.1] if model == "b-mid" else [0.4, 0.2, 0.4]
    return rows.assign(target="trend", output_type="pmf", output_type_id=TRENDS * 4, value=chances * 4)


@pytest.fixture
def hub(tmp_path):
    """Each week's count is first reported 5 too low, three days before the next round."""
    hub, dates = tmp_path / "hub", {"reference_date": ids(None, DAYS), "target_end_date": ids(None, DAYS)}
    draws = samples(fewest=20, most=20) | {"value": {"type": "integer", "minimum": 0}}
    counts = model_task({"quantile": output(LEVELS, minimum=0), "sample": draws}, **dates)
    trend = model_task({"pmf": output(TRENDS, is_required=False)}, "trend", **dates)
    trend["target_metadata"][0]["target_type"] = "ordinal"
    files = {
        "hub-config/tasks.json": json.dumps(config(counts, trend, derived_task_ids=["target_end_date"])),
        "hub-config/admin.json": json.dumps({"name": "Ward", "file_format": ["csv", "parquet"]}),
        "auxiliary-data/locations.csv": "location,population,limit\nUS,2000000,550\n01,100000,52\n",
        "densitystack.toml": 'method = "mean"\nmodel_id = "Ward-ensemble"\nbaseline.model_id = "Ward-flat"\n',
    }
    for model in (*MEMBERS, "Ward-ensemble", "Ward-flat"):
        files[f"model-metadata/{model}.yml"] = f"designated_model: {model in MEMBERS}\n"
    for name, text in files.items():
        (hub / name).parent.mkdir(parents=True, exist_ok=True)
        (hub / name).write_text(text)
    for model in MEMBERS:
        for week in range(FIRST, LAST + 1):
            table = pd.concat([quantiles(model, week), trends(model, week)])
            save(table, hub / "model-output" / model / f"{DAYS[week]}-{model}.csv")
    rows = [
        (
            DAYS[week],
            "hosp",
            place,
            pd.Timestamp(DAYS[week]) + pd.Timedelta(days=delay),
            count - 5 * (delay == 4),
        )
        for place, own in COUNTS.items()
        for week, count in enumerate(own)
        for delay in (4, 11)
    ]
    columns = ["target_end_date", "target", "location", "as_of", "observation"]
    save(pd.DataFrame(rows, columns=columns), hub / "target-data" / "time-series.csv")
    return hub


def declare(hub, text=DERIVED):
    with (hub / "densitystack.toml").open("a") as file:
        file.write(text)


def contents(folder):
    return {
        path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and ".git" not in path.parts
    }


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_the_baseline_is_centred_on_what_was_known_and_is_accepted(hub, command, suffix):
    file = hub / "model-output" / "Ward-flat" / f"{DAYS[10]}-Ward-flat.{suffix}"
    done = command("baseline", hub, "--date", DAYS[10], "--out", file)
    assert done.status == 0, done.err
    assert ds.check_forecasts(file).empty
    table = ds.read_forecasts(file).to_frame()
    medians = table[table["output_type_id"] == 0.5]
    assert medians.groupby("location")["value"].unique().map(list).to_dict() == {"01": [55], "US": [595]}
    assert table[table["output_type"] == "sample"].groupby("output_type_id").size().tolist() == [2] * 40
    before = file.read_bytes()
    assert command("baseline", hub, "--date", DAYS[10], "--out", file).status == 0
    assert file.read_bytes() == before


@pytest.mark.slow
def test_the_baseline_is_the_same_where_the_hub_states_its_column_of_dates(hub):
    expected = hub_baseline(hub).forecasts.to_frame()
    (hub / "hub-config" / "target-data.json").write_text('{"date_col": "target_end_date"}')
    pd.testing.assert_frame_equal(hub_baseline(hub).forecasts.to_frame(), expected)


@pytest.mark.slow
@pytest.mark.parametrize("has_submissions", [True, False])
def test_the_baseline_needs_no_submission_in_its_round(hub, has_submissions):
    if not has_submissions:
        shutil.rmtree(hub / "model-output")
    tasks = hub_baseline(hub, date=DAYS[12], output_type="quantile").forecasts.tasks
    assert sorted(set(tasks["target_end_date"].astype(str))) == DAYS[12:14]


@pytest.mark.slow
def test_the_baseline_counts_horizons_as_the_teams_do(hub):
    for file in hub.glob("model-output/*/*.csv"):
        table = pd.read_csv(file, dtype=str)
        save(
            table.assign(target_end_date=table["target_end_date"].map(dict(pairwise(DAYS)))),
            file,
        )
    tasks = hub_baseline(hub, date=DAYS[12]).forecasts.tasks
    assert sorted(set(tasks["target_end_date"].astype(str))) == DAYS[13:15]


@pytest.mark.slow
def test_a_stale_baseline_is_refused(hub):
    with pytest.raises(ds.InputError, match="stale"):
        hub_baseline(hub, date=DAYS[15])


def test_outcomes_of_change_follow_from_the_counts_with_their_vintages(hub):
    declare(hub)
    table = ds.read_observations(hub, target="trend").to_frame()
    found = table.groupby(["location", table["target_end_date"].astype(str), "horizon"])["observed_category"]
    expected = {}
    for place, counts in COUNTS.items():
        for horizon, rate in ((0, 2), (1, 3)):
            limit = max(rate * PEOPLE[place] / 1e5, 10)
            for week in range(horizon + 1, len(counts)):
                change = counts[week] - counts[week - horizon - 1]
                expected[place, DAYS[week], horizon] = TRENDS[1 + (change >= limit) - (change <= -limit)]
    assert found.last().to_dict() == expected
    # From 520 to 560 is a rise of just the limit, which the first report of 555 fell short of.
    assert found.get_group(("US", DAYS[2], 0)).tolist() == ["stable", "up"]


def test_levels_take_their_thresholds_from_each_locations_row(hub):
    declare(hub, '[derived.trend]\nfrom = "hosp"\nthresholds = [45, "limit"]')
    table = ds.read_observations(hub, target="trend").final().to_frame()
    for place, limit in (("US", 550), ("01", 52)):
        expected = [TRENDS[(count >= 45) + (count >= limit)] for count in COUNTS[place]]
        assert (
            table[table["location"] == place].sort_values("target_end_date")["observed_category"].tolist()
            == expected
        )


@pytest.mark.slow
def test_a_derived_target_comes_from_the_quantile_ensemble(hub):
    declare(hub)
    week = ds.hub_ensemble(hub, target="trend", importance=False)
    table = week.forecasts.to_frame().query("location == '01' and horizon == 0")
    # The ensemble is uniform within 32 of 50, with density 1/80. The last count was reported as 45, so a
    # count is stable from 36 to 54.
    np.testing.assert_allclose(table["value"], [0.5 - 14.5 / 80, 19 / 80, 0.5 - 4.5 / 80], atol=1e-9)
    assert week.targets["method"].tolist() == ["from hosp"]
    assert set(week.left_out.query("target == 'trend'")["reason"]) == {"the target is derived from hosp"}
    assert ds.check_forecasts(week.write(hub.parent / "{round}-Ward-ensemble.csv")[0], hub=hub).empty
    assert "pmf" in hub_baseline(hub).forecasts.output_types


@pytest.mark.slow
@pytest.mark.parametrize("target", [None, "trend"])
def test_the_replay_of_a_derived_target_is_what_would_have_been_published(hub, target):
    declare(hub)
    settings = hub / "densitystack.toml"
    settings.write_text('rounding = "nearest"\n' + settings.read_text())
    replay = ds.hub_backtest(hub, ["mean", "imse+mean"], start=DAYS[10], target=target)
    for method, day in [("mean", DAYS[10]), ("imse+mean", DAYS[11])]:
        week = ds.hub_ensemble(hub, date=day, method=method, importance=False, target=target)
        published = week.forecasts.select(target="trend").to_frame()
        replayed = replay.forecasts.select(target="trend", model=method, start=day, end=day).to_frame()
        pd.testing.assert_frame_equal(replayed[list(published)].assign(model_id="Ward-ensemble"), published)
    assert replay.scores.query("target == 'trend'")["rps"].notna().any()
    assert "trend" not in set(replay.weights["target"])


@pytest.mark.slow
def test_a_derived_target_has_its_pages(hub, command, tmp_path):
    declare(hub)
    done = command("site", hub, "--target", "trend", "--methods", "mean", "--out", tmp_path / "site")
    assert done.status == 0, done.err


@pytest.mark.slow
@pytest.mark.parametrize("job", ["ensemble", "week"])
def test_a_checkpoint_spares_earlier_rounds_and_changes_no_number(hub, job, monkeypatch):
    def make(day, checkpoint):
        if job == "ensemble":
            return ds.hub_ensemble(hub, date=day, method="auto", importance=False, checkpoint=checkpoint)
        options = {"importance": False, "n_jobs": None, "progress": None, "checkpoint": checkpoint}
        return make_week(open_hub(hub, method="auto"), day, **options).ensemble

    expected, folder = make(DAYS[LAST], None), hub / "auxiliary-data" / "checkpoint"
    make(DAYS[LAST - 1], folder)
    done, do_round = set(), Run._do_round

    def counted(run, now, is_wanted):
        done.add(now.round)
        do_round(run, now, is_wanted)

    monkeypatch.setattr(Run, "_do_round", counted)
    resumed = make(DAYS[LAST], folder)
    assert done == {LAST - FIRST}
    pd.testing.assert_frame_equal(resumed.forecasts.to_frame(), expected.forecasts.to_frame(), rtol=1e-12)
    pd.testing.assert_frame_equal(resumed.models, expected.models, rtol=1e-12)
    pd.testing.assert_frame_equal(resumed.targets, expected.targets)


@pytest.mark.slow
def test_a_derived_target_is_scored_and_learned_without_oracle_output(hub, command, tmp_path):
    declare(hub, DERIVED + "pooled = true")
    week = ds.hub_ensemble(hub, target="trend", method="skill", importance=False)
    assert week.models["recent_score"].notna().all()
    assert week.models["weight"].nunique() == 2
    done = command("score", hub, "--target", "trend", "--out", tmp_path / "scores.csv")
    assert done.status == 0, done.err
    assert pd.read_csv(tmp_path / "scores.csv")["rps"].notna().any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"hosp"', '"hops"', "Did you mean 'hosp'"),
        ("[-2, 2]", "[2, -2]", "must rise"),
        ("[-2, 2]", "[2]", "must list 2"),
        ("per =", "pre =", "Did you mean 'per'"),
        ("[-2, 2]", '["-size", "size"]', "no column 'size'"),
    ],
)
def test_a_mistake_in_a_derived_target_is_named(hub, old, new, message):
    declare(hub, DERIVED.replace(old, new))
    with pytest.raises(ds.InputError, match=message):
        ds.hub_ensemble(hub, target="trend", importance=False)


@pytest.mark.slow
def test_importance_in_the_account_is_that_of_leaving_out(hub):
    week = ds.hub_ensemble(hub, target="hosp", output_type="quantile")
    past = ds.read_forecasts(hub, target="hosp", end=DAYS[LAST - 1])
    known = ds.read_observations(hub).to_frame().query("as_of <= @DAYS[@LAST]")

    def loss(**pool):
        made = ds.combine_forecasts(past.select(**pool), method="horizontal")
        return ds.score_forecasts(made, known)["wis"].mean()

    expected = {model: loss(exclude=model) - loss() for model in MEMBERS}
    assert week.models.set_index("model_id")["importance"].to_dict() == pytest.approx(expected)


@pytest.mark.slow
def test_the_account_says_when_a_cap_acted(hub, tmp_path):
    week = ds.hub_ensemble(hub, target="hosp", method="auto(max_weight=0.25)", importance=False)
    account = week.write(tmp_path / "out.csv")[1]
    assert "was capped." in Path(account).read_text()


@pytest.mark.slow
def test_the_account_has_the_built_in_weight_and_the_version(hub, tmp_path):
    week = ds.hub_ensemble(hub, target="hosp", method="auto", importance=False)
    built_in = week.models[week.models["model_id"].str.startswith("builtin-")]
    assert week.targets[["models", "builtin_weight"]].to_numpy().tolist() == [[3, built_in["weight"].sum()]]
    assert len(built_in)


@pytest.mark.slow
def test_the_week_writes_all_or_nothing(hub, command):
    done = command("week", hub, "--out", hub, "--no-importance")
    assert done.status == 0, done.err
    assert (hub / "site" / "index.html").is_file()
    problems = ds.check_forecasts(hub, model="Ward-*")
    assert (len(problems), problems.attrs["files_checked"]) == (0, 2)
    file = hub / "model-output" / "a-low" / f"{DAYS[LAST]}-a-low.csv"
    save(quantiles("c-high", LAST), file)
    declare(hub, "baseline.seed = -1")
    before = contents(hub)
    assert command("week", hub, "--out", hub, "--no-importance").status == 2
    assert contents(hub) == before


def legacy(model, day):
    table = quantiles(model, LAST).query("horizon == 0")
    table = pd.concat(
        [table, table[table["output_type_id"] == 0.5].assign(output_type="point", output_type_id=None)]
    )
    return pd.DataFrame(
        {"forecast_date": day, "target": "1 wk ahead inc hosp", "target_end_date": DAYS[LAST]}
        | {"location": table["location"], "scenario_id": "forecast", "type": table["output_type"]}
        | {"quantile": table["output_type_id"], "value": table["value"]}
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::densitystack.InputWarning")
def test_without_tasks_json_the_submissions_take_the_members_form(hub, tmp_path):
    old = tmp_path / "old"
    for model, day in zip(MEMBERS, ("2025-03-17", "2025-03-16", "2025-03-17"), strict=True):
        save(legacy(model, day), old / "data-processed" / model / f"{day}-{model}.csv")
    file = ds.hub_ensemble(old, method="median").write(tmp_path / "{round}-Ward-all.csv")[0]
    keys = ["type", "location", "quantile"]
    written = pd.read_csv(file, dtype={"location": str}).sort_values(keys, ignore_index=True)
    expected = legacy("b-mid", "2025-03-17").astype({"quantile": float}).sort_values(keys, ignore_index=True)
    pd.testing.assert_frame_equal(written, expected, check_dtype=False)
    observed = ds.read_observations(hub).to_frame().assign(target="wk inc hosp")
    baseline = pd.read_csv(
        hub_baseline(old, date="2025-03-24", observed=observed).write(tmp_path / "flat.csv")
    )
    assert list(baseline) == list(expected)
    assert set(baseline["target"] + " " + baseline["target_end_date"]) == {f"1 wk ahead inc hosp {DAYS[12]}"}


@pytest.mark.slow
def test_a_member_that_dates_its_horizons_otherwise_is_left_out(hub):
    table = quantiles("c-high", LAST)
    table["target_end_date"] = [DAYS[LAST + 1 + horizon] for horizon in table["horizon"]]
    save(table, hub / "model-output" / "c-high" / f"{DAYS[LAST]}-c-high.csv")
    with pytest.warns(ds.InputWarning, match="Some forecasts of c-high are left out: it ends horizon"):
        week = ds.hub_ensemble(hub, target="hosp", importance=False)
    assert (len(week.forecasts.tasks), list(week.left_out["model_id"])) == (4, ["c-high"])


@pytest.mark.slow
def test_a_change_from_a_week_that_is_still_forecast_starts_at_its_median(hub):
    declare(hub, DERIVED + "since = 0")
    with pytest.warns(ds.InputWarning, match="changes from its forecast median"):
        table = ds.hub_ensemble(hub, target="trend", importance=False).forecasts.to_frame()
    # Both horizons have the median 50 and the density 1/80, and a count is stable from 41 to 59.
    expected = [0.5 - 9.5 / 80, 19 / 80, 0.5 - 9.5 / 80]
    np.testing.assert_allclose(table.query("location == '01'")["value"], expected, atol=1e-9)
