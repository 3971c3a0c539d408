"""Truth as hubs keep it. The right vintages are written out by hand."""

import os
import shutil
import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import densitystack as ds
from densitystack.cli.options import load_pair
from densitystack.forecasts.sums import summed
from tests.hubs import ROUNDS, make_hub, save, submission
from tests.support import require

pytestmark = pytest.mark.filterwarnings("error::densitystack.InputWarning")
WEEKS = ["2024-12-28", "2025-01-04", *ROUNDS]


@pytest.fixture
def hub(tmp_path):
    hub = make_hub(tmp_path / "hub")
    shutil.rmtree(hub / "target-data")
    return hub


def counts(*values, location="US", **more):
    return pd.DataFrame({"date": WEEKS[: len(values)], "location": location, "value": values, **more})


def rows(source, *columns, **options):
    frame = ds.read_observations(source, **options).to_frame().sort_values([*columns], kind="stable")
    shown = frame.assign(**{n: c.dt.strftime("%m-%d") for n, c in frame.items() if c.dtype.kind == "M"})
    return [tuple(row) for row in shown[[*columns, "observation"]].fillna(-1).to_numpy()]


def git(hub, *arguments, day="2025-01-01"):
    require(shutil.which("git") is not None, "git is not installed")
    dates = {f"GIT_{who}_DATE": f"{day}T15:00:00Z" for who in ("AUTHOR", "COMMITTER")}
    who = ("-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false")
    subprocess.run(
        ["git", *who, *arguments], cwd=hub, env=os.environ | dates, check=True, capture_output=True
    )


def commit(hub, day, table, name="hospital-admissions.csv"):
    shutil.rmtree(hub / "target-data", ignore_errors=True)
    save(table, hub / "target-data" / name)
    for arguments in (["init"], ["add", "-A"], ["commit", "-m", day]):
        git(hub, *arguments, day=day)


@pytest.fixture
def overwritten(hub):
    commit(hub, "2025-01-01", counts(10), "admissions.csv")
    commit(hub, "2025-01-02", counts(10))
    commit(hub, "2025-01-08", counts(12, 20))
    commit(hub, "2025-01-15", counts(10, 20, 30))
    return hub


HISTORY = [("01-01", "12-28", 10), ("01-08", "12-28", 12), ("01-08", "01-04", 20)]
HISTORY += [("01-15", "12-28", 10), ("01-15", "01-11", 30)]


def test_an_overwritten_file_has_vintages_in_git_through_a_rename(overwritten):
    assert rows(overwritten, "as_of", "target_end_date") == HISTORY
    assert not ds.read_observations(overwritten, vintages="none").has_vintages
    assert not ds.read_observations(overwritten / "target-data" / "hospital-admissions.csv").has_vintages


def test_an_overwritten_file_that_states_its_release_has_vintages_too(hub):
    commit(hub, "2025-01-02", counts(10, as_of="2025-01-01"))
    commit(hub, "2025-01-08", counts(13, 20, as_of="2025-01-08"))
    commit(hub, "2025-01-09", counts(12, 20, as_of="2025-01-08"))
    commit(hub, "2025-01-15", counts(10, 20, 30, as_of="2025-01-15"))
    assert rows(hub, "as_of", "target_end_date") == HISTORY


def test_a_file_without_a_history_appears_as_promptly_as_one_with(overwritten):
    save(counts(1, 2, location="01"), overwritten / "target-data" / "states" / "hospital-admissions.csv")
    found = rows(overwritten, "location", "as_of", "target_end_date")
    assert found[:2] == [("01", "01-01", "12-28", 1), ("01", "01-08", "01-04", 2)]
    assert [row[1:] for row in found[2:]] == HISTORY


def test_snapshots_that_stop_early_are_pointed_out(hub):
    save(counts(10, 20, 30, 40), hub / "target-data" / "admissions.csv")
    save(counts(10), hub / "target-data" / "snapshots" / "admissions-2025-01-01.csv")
    with pytest.warns(ds.InputWarning, match="stop at 2025-01-01, so 2 later rounds"):
        ds.read_observations(hub)


def test_a_rival_that_agrees_is_named_for_the_outcomes_that_it_alone_has(hub):
    save(counts(1, 2), hub / "target-data" / "admissions.csv")
    save(counts(1, 2, 3), hub / "target-data" / "raw" / "admissions.csv")
    with pytest.warns(ds.InputWarning, match="lacks 1 outcomes that .*raw"):
        assert rows(hub, "location") == [("US", 1), ("US", 2)]


def test_a_folder_above_the_hub_does_not_make_its_tables_the_time_series(hub, tmp_path):
    save(counts(1, 2), hub / "target-data" / "target-admissions.csv")
    save(counts(7, 8), hub / "target-data" / "raw" / "admissions.csv")
    moved = shutil.move(hub, tmp_path / "time-series" / "hub")
    with pytest.warns(ds.InputWarning, match="target-admissions.csv is taken as truth"):
        assert rows(moved, "location") == [("US", 1), ("US", 2)]


def test_an_uncommitted_edition_is_dated_as_the_next_would_be(overwritten):
    save(counts(10, 21, 30, 40), overwritten / "target-data" / "hospital-admissions.csv")
    added = [("01-22", "01-04", 21), ("01-22", "01-18", 40)]
    assert rows(overwritten, "as_of", "target_end_date") == HISTORY + added


def test_a_row_that_the_final_file_drops_is_not_scored(overwritten):
    commit(overwritten, "2025-01-22", counts(10, 20, 30, 40).drop(index=2))
    final = ds.read_observations(overwritten).final().to_frame().dropna()
    assert sorted(final["observation"]) == [10, 20, 40]


def test_a_second_figure_in_the_final_file_is_no_revision(overwritten):
    commit(overwritten, "2025-01-22", pd.concat([counts(10, 20, 30), counts(11)]))
    with pytest.raises(ds.InputError, match="given twice"):
        ds.read_observations(overwritten)


def test_a_shallow_clone_says_that_it_has_no_vintages(overwritten, tmp_path):
    git(tmp_path, "clone", "--depth", "1", overwritten.as_uri(), "shallow")
    with pytest.warns(ds.InputWarning, match="no vintages.*shallow.*--unshallow"):
        assert not ds.read_observations(tmp_path / "shallow").has_vintages


def test_one_unreadable_version_costs_only_itself(overwritten):
    commit(overwritten, "2025-01-16", pd.DataFrame({"error": ["timeout"]}))
    commit(overwritten, "2025-01-22", counts(10, 20, 30, 40))
    with pytest.warns(ds.InputWarning, match="Vintages that can't be read.*2025-01-16"):
        assert rows(overwritten, "as_of", "target_end_date") == [*HISTORY, ("01-22", "01-18", 40)]


@pytest.mark.parametrize(
    "name", ["snapshots/{}-admissions.csv", "archive/{}/admissions.csv", "admissions_{}.parquet"]
)
def test_snapshots_wherever_their_date_stands(hub, name):
    for day, table in {"2025-01-01": counts(10), "2025-01-08": counts(12, 20)}.items():
        file = save(table, hub / "target-data" / name.format(day))
        if file.suffix == ".parquet":
            table.to_parquet(file)
    assert rows(hub, "as_of", "target_end_date") == HISTORY[:3]


def test_snapshots_named_for_their_last_week_were_not_known_on_that_day(hub):
    for table in (counts(10), counts(12, 20)):
        save(table, hub / "target-data" / f"admissions-{table['date'].max()}.csv")
    with pytest.warns(ds.InputWarning, match="a day after"):
        assert [row[0] for row in rows(hub, "as_of")] == ["12-29", "01-05", "01-05"]


def test_raw_daily_downloads_are_no_vintages_of_a_weekly_truth(hub):
    save(counts(70, 70), hub / "target-data" / "admissions.csv")
    days = pd.DataFrame({"date": pd.date_range("2024-12-01", periods=35), "location": "US", "value": 10})
    save(days, hub / "target-data" / "snapshots" / "admissions-2025-01-08.csv")
    with pytest.warns(ds.InputWarning, match="are no vintages of"):
        assert not ds.read_observations(hub).has_vintages


def test_files_dated_by_their_first_week_are_parts_of_one_table(tmp_path):
    table = counts(1, 2, 3, 4)
    for part in (table[:2], table[2:]):
        save(part, tmp_path / f"from-{part['date'].min()}.csv")
    assert ds.read_observations(tmp_path).to_frame().equals(ds.read_observations(table).to_frame())


def test_sources_for_different_places_join_and_rivals_are_a_question(hub):
    save(counts(1, 2), hub / "target-data" / "north" / "admissions.csv")
    save(counts(3, location="01"), hub / "target-data" / "south" / "admissions.csv")
    assert rows(hub, "location") == [("01", 3), ("US", 1), ("US", 2)]
    save(counts(7, 8, 9), hub / "target-data" / "south" / "admissions.csv")
    with pytest.raises(ds.InputError, match=r"north.*south.*differ.*`observed`"):
        ds.read_observations(hub)
    (hub / "densitystack.toml").write_text('observed = ["target-data/north", "target-data/south"]')
    assert rows(hub, "location") == [("US", 1), ("US", 2), ("US", 9)]


def test_rivals_for_what_the_hub_does_not_forecast_cost_only_that(hub):
    own = ds.read_forecasts(hub).tasks["target"].iloc[0]
    save(counts(1, 2, target=own), hub / "target-data" / "north" / "admissions.csv")
    for folder, value in {"north": 3, "south": 4}.items():
        save(counts(value, target="beds"), hub / "target-data" / folder / "beds.csv")
    with pytest.warns(ds.InputWarning, match="'beds' is left without observations.*differ"):
        assert rows(hub, "target") == [(own, 1), (own, 2)]


def two_diseases(hub):
    for file in hub.glob("model-output/*/*.csv"):
        table = pd.read_csv(file, dtype=str)
        save(pd.concat(table.assign(target=f"wk inc {name} hosp") for name in ("flu", "rsv")), file)
    shutil.rmtree(hub / "hub-config")


def test_a_column_for_each_disease(hub):
    two_diseases(hub)
    save(counts(0).drop(columns="value").assign(influenza=5, rsv=6, covid=7), hub / "target-data" / "all.csv")
    assert rows(hub, "target") == [("wk inc flu hosp", 5), ("wk inc rsv hosp", 6)]
    (hub / "densitystack.toml").write_text('targets."wk inc rsv hosp".columns.observation = "covid"')
    assert rows(hub, "target") == [("wk inc flu hosp", 5), ("wk inc rsv hosp", 7)]


def test_one_unnamed_table_is_not_the_truth_of_two_targets(hub):
    two_diseases(hub)
    save(counts(1, 2, 3), hub / "target-data" / "all.csv")
    with pytest.raises(ds.InputError, match=r"several targets.*--target"):
        load_pair([hub], None)


def test_one_targets_broken_truth_stops_only_that_target(hub):
    two_diseases(hub)
    save(counts(1000, 1000, 1000), hub / "target-data" / "truth-flu.csv")
    (hub / "target-data" / "truth-rsv.csv").write_text("date,location,value\n2025-01-11,US,1,2\n1,2,3\n4,5,6")
    with pytest.warns(ds.InputWarning, match="'wk inc rsv hosp' is left without observations.*truth-rsv.csv"):
        assert set(load_pair([hub], None)[1].frame["target"]) == {"wk inc flu hosp"}
    assert len(load_pair([hub], None, target=["wk inc flu hosp"])[1].frame) == 3
    with pytest.raises(ds.InputError, match=r"truth-rsv\.csv"):
        load_pair([hub], None, target=["wk inc rsv hosp"])


def test_one_unreadable_cell_in_a_hubs_truth_costs_its_row(hub):
    weeks = pd.date_range(end=ROUNDS[1], periods=20, freq="7D")
    table = pd.DataFrame({"date": weeks, "location": "US", "value": [1, "see notes", *range(18)]})
    file = save(table, hub / "target-data" / "time-series.csv")
    with pytest.warns(ds.InputWarning, match=r"series\.csv.*left out \(3\).*see notes"):
        assert len(ds.read_observations(hub).frame) == 19
    with pytest.raises(ds.InputError, match="row 3"):
        ds.read_observations(file)


def test_a_triangle_counts_the_delays_that_the_final_file_does(hub):
    delays = {"value_0w": [5, 7], "value_1w": [2, 1], "value_>1w": [100, None]}
    save(counts(0, 0).drop(columns="value").assign(**delays), hub / "target-data" / "triangle-admissions.csv")
    early = [("12-29", "12-28", 5), ("01-05", "12-28", 7), ("01-05", "01-04", 7)]
    assert rows(hub, "as_of", "target_end_date") == [*early, ("01-12", "12-28", 107), ("01-12", "01-04", 8)]
    save(counts(7, 8), hub / "target-data" / "target-admissions.csv")
    assert rows(hub, "as_of", "target_end_date") == [*early, ("01-12", "01-04", 8)]


def test_a_triangle_of_running_totals_is_not_summed_again(hub):
    weeks = pd.concat([counts(0, 0, 0, location=place) for place in ("US", "01")]).drop(columns="value")
    file = hub / "target-data" / "triangle-admissions.csv"
    save(weeks.assign(value_0w=10, value_1w=4, value_2w=1), file)
    expected = rows(hub, "location", "as_of", "target_end_date")
    assert {row[-1] for row in expected} == {10, 14, 15}
    save(weeks.assign(value_0w=10, value_1w=14, value_2w=15), file)
    with pytest.warns(ds.InputWarning, match="totals so far"):
        assert rows(hub, "location", "as_of", "target_end_date") == expected


def test_anomalies_are_known_but_not_scored(hub):
    save(counts(1, 2, 3, 4, as_of="2025-01-22"), hub / "target-data" / "time-series.csv")
    listed = {"target_end_date": WEEKS[1:3], "location": [None, "US"], "anomaly": ["spike", "new source"]}
    save(pd.DataFrame(listed), hub / "target-data" / "anomalies.csv")
    (hub / "densitystack.toml").write_text('ignore_anomalies = "new*"')
    assert rows(hub, "as_of", "target_end_date")[1::3] == [("01-22", "01-04", 2), ("01-23", "01-04", -1)]
    assert len(rows(hub, "as_of", anomalies=False)) == 4


def test_a_conflict_in_an_old_vintage_costs_that_figure_alone():
    table = (
        counts(0)
        .drop(columns="value")
        .merge(
            pd.DataFrame({"as_of": ["2025-01-01", "2025-01-01", "2025-01-08"], "value": [14, 17, 20]}),
            how="cross",
        )
    )
    task = {"target_end_date": WEEKS[0], "location": "US", "output_type": "quantile"}
    forecasts = pd.DataFrame(task | {"output_type_id": [0.25, 0.5, 0.75], "value": [10, 20, 30]})
    with pytest.warns(ds.InputWarning, match=r"old vintage gives twice"):
        assert ds.score_forecasts(forecasts, table)["wis"].item() == pytest.approx(10 / 3)
    with pytest.raises(ds.InputError, match="given twice"):
        ds.read_observations(table[:2])


@pytest.mark.parametrize("week", [0, 2])
def test_a_final_conflict_stops_only_the_work_that_needs_it(hub, week):
    table = counts(1000, 1000, 1000)
    save(pd.concat([table, table.iloc[[week]].assign(value=5)]), hub / "target-data" / "time-series.csv")
    with (
        pytest.raises(ds.InputError, match=r"series\.csv.*twice")
        if week
        else pytest.warns(match="not forecast")
    ):
        assert len(load_pair([hub], None)[1].frame) == 2


def test_outcomes_that_the_hubs_bounds_exclude_are_refused(hub):
    save(counts(-5, -6, -7, 1), hub / "target-data" / "time-series.csv")
    with pytest.raises(ds.InputError, match=r"time-series.csv.*between 0 and inf.*3 of 4"):
        load_pair([hub], None)


@pytest.mark.parametrize(
    ("factor", "said"), [(1e-3, "about 1,000 times"), (100, "about 1/100 of"), (3, None)]
)
def test_a_model_on_another_scale_is_named(hub, factor, said):
    save(counts(*[1020] * 4), hub / "target-data" / "time-series.csv")
    odd = submission().assign(value=lambda table: table["value"] * factor)
    save(odd, hub / "model-output" / "c-odd" / f"{ROUNDS[0]}-c-odd.csv")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        load_pair([hub], None)
    expected = f"c-odd is on another scale: the observations of 'wk inc hosp' are {said} its forecasts"
    assert [str(each.message).partition(". ")[0] for each in caught] == [expected] * bool(said)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from(["week", "week-sunday", "month"]))
def test_sums_at_every_vintage_are_those_of_the_days_then_known(seed, span):
    rng = np.random.default_rng(seed)
    days = pd.date_range("2025-01-28", periods=40)
    table = pd.DataFrame({"target_end_date": np.repeat(days, 2), "observation": rng.integers(0, 9, 80) * 1.0})
    table["as_of"] = table["target_end_date"] + pd.to_timedelta(np.tile([1, 20], 40), "D")
    table = table[rng.random(80) < 0.9]
    totals = summed(table, span).sort_values("as_of")
    rule = {"week": "W-SAT", "week-sunday": "W-SUN", "month": "M"}[span]
    for as_of in days[10::7] + pd.Timedelta(days=15):
        known = table[table["as_of"] <= as_of].groupby("target_end_date")["observation"].last()
        whole = {
            period.end_time.normalize(): own.sum()
            for period, own in known.groupby(known.index.to_period(rule))
            if len(own) == (period.end_time - period.start_time).days + 1
        }
        assert (
            totals[totals["as_of"] <= as_of].groupby("target_end_date")["observation"].last().to_dict()
            == whole
        )


def test_one_bad_edition_of_daily_counts_does_not_stop_their_sums(hub):
    days = pd.DataFrame({"date": pd.date_range("2024-12-22", periods=14), "location": "US", "value": 1})
    commit(hub, "2025-01-01", days[:7])
    commit(hub, "2025-01-06", pd.concat([days[-1:].assign(value=9), days]))
    commit(hub, "2025-01-08", days)
    with pytest.warns(ds.InputWarning, match=r"old vintage gives twice.*2025-01-04"):
        found = rows(hub, "target_end_date", sum_over="week")
    assert found == [("12-28", 7), ("01-04", 7)]
    commit(hub, "2025-01-09", pd.concat([days, days[-1:].assign(value=9)]))
    with pytest.raises(ds.InputError, match=r"2025-01-04, location=US.*given twice"):
        ds.read_observations(hub, sum_over="week")


def test_a_weekly_series_stays_so_though_an_old_edition_was_daily(hub):
    days = pd.DataFrame({"date": pd.date_range("2024-12-22", periods=14), "location": "US", "value": 1})
    commit(hub, "2025-01-06", days)
    commit(hub, "2025-01-15", counts(7, 7, 9))
    final = ds.read_observations(hub, sum_over="week").final().to_frame()
    assert final["observation"].tolist() == [7, 7, 9]


def test_an_outcome_that_the_most_trusted_source_withdrew_comes_from_the_next(overwritten):
    commit(overwritten, "2025-01-22", counts(10, 20, 30, 40).drop(index=2))
    save(counts(1, 2, 3, 4), overwritten / "other.csv")
    (overwritten / "densitystack.toml").write_text('observed = ["target-data", "other.csv"]')
    final = ds.read_observations(overwritten).final().to_frame().sort_values("target_end_date")
    assert final["observation"].tolist() == [10, 20, 3, 40]
