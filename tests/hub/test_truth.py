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
from densitystack.forecasts.meaning import check_bounds
from densitystack.forecasts.sums import is_daily, summed
from densitystack.hub.layouts import open_hub
from densitystack.hub.read_observations import observe
from densitystack.hub.settings import OpenQuestion
from densitystack.hub.truth.derived import shifted, time_step
from densitystack.hub.truth.truth import Truth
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


def observed(hub, target=None, **settings):
    """The observations as a command has them, beside the hub's forecasts."""
    forecasts = ds.read_forecasts(hub, target=target)
    return observe(Truth(open_hub(hub, target=target, **settings), forecasts), forecasts)[1].frame


def question(hub):
    with pytest.raises(OpenQuestion) as raised:
        observed(hub)
    return raised.value.setting, [name.removeprefix("target-data/") for name in raised.value.candidates]


def settle(hub, text):
    (hub / "densitystack.toml").write_text(text)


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


@pytest.mark.slow
def test_an_overwritten_file_has_vintages_in_git_through_a_rename(overwritten):
    assert rows(overwritten, "as_of", "target_end_date") == HISTORY
    assert not ds.read_observations(overwritten, vintages="none").has_vintages
    assert not ds.read_observations(overwritten / "target-data" / "hospital-admissions.csv").has_vintages


@pytest.mark.slow
def test_an_overwritten_file_that_states_its_release_has_vintages_too(hub):
    commit(hub, "2025-01-02", counts(10, as_of="2025-01-01"))
    commit(hub, "2025-01-08", counts(13, 20, as_of="2025-01-08"))
    commit(hub, "2025-01-09", counts(12, 20, as_of="2025-01-08"))
    corrected = [HISTORY[0], ("01-08", "12-28", 13), HISTORY[2], ("01-09", "12-28", 12)]
    assert rows(hub, "as_of", "target_end_date") == corrected
    commit(hub, "2025-01-15", counts(10, 20, 30, as_of="2025-01-15"))
    assert rows(hub, "as_of", "target_end_date") == corrected + HISTORY[3:]


@pytest.mark.slow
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


def test_a_name_that_resembles_the_target_settles_nothing(hub):
    save(counts(7, 8), hub / "target-data" / "hosp-administered.csv")
    assert rows(hub, "target") == [("wk inc hosp", 7), ("wk inc hosp", 8)]
    save(counts(1, location="01"), hub / "target-data" / "nhsn.csv")
    assert question(hub) == ("observed", ["hosp-administered.csv", "nhsn.csv"])
    settle(hub, 'observed = "target-data/nhsn.csv"')
    assert rows(hub, "target") == [("wk inc hosp", 1)]


@pytest.mark.parametrize("values", [(1, 2, 3), (1, 2.001)])
def test_a_table_below_may_repeat_the_truth_but_not_add_to_it_or_differ(hub, values):
    save(counts(1, 2), hub / "target-data" / "admissions.csv")
    save(counts(1), hub / "target-data" / "raw" / "admissions.csv")
    assert [file.parent.name for file in ds.read_observations(hub).sources] == ["target-data"]
    save(counts(*values), hub / "target-data" / "raw" / "admissions.csv")
    assert question(hub) == ("observed", ["admissions.csv", "raw/admissions.csv"])


def test_a_column_of_targets_settles_it_and_look_up_tables_are_no_rivals(hub):
    save(counts(1, 2), hub / "target-data" / "a.csv")
    save(pd.DataFrame({"location": ["US"], "population": [9]}), hub / "target-data" / "places.csv")
    with pytest.warns(ds.InputWarning, match=r"left out \(target-data/places.csv\)"):
        assert rows(hub, "location") == [("US", 1), ("US", 2)]
    save(counts(5, target="wk inc hosp"), hub / "target-data" / "b.csv")
    with pytest.warns(ds.InputWarning, match=r"left out .*a.csv"):
        assert rows(hub, "location") == [("US", 5)]
    save(counts(5, target="beds"), hub / "target-data" / "b.csv")
    with pytest.warns(ds.InputWarning, match="left out"):
        assert question(hub) == ("observed", ["a.csv"])


@pytest.mark.parametrize(
    "text", ["date,location,value\n2025-01-11,01,x\n2025-01-18,01,1", "a,b\n1,2,3\n4,5,6,7"]
)
def test_a_table_that_cannot_be_read_does_not_make_its_rival_the_truth(hub, text):
    save(counts(1, 2), hub / "target-data" / "north" / "admissions.csv")
    (hub / "target-data" / "admissions.csv").write_text(text)
    with pytest.raises(ds.InputError, match=r"target-data/admissions\.csv"):
        ds.read_observations(hub)


def test_a_folder_above_the_hub_does_not_make_its_tables_the_time_series(hub, tmp_path):
    save(counts(1, 2), hub / "target-data" / "target-admissions.csv")
    save(counts(7, 8), hub / "target-data" / "raw" / "admissions.csv")
    assert question(shutil.move(hub, tmp_path / "time-series" / "hub"))[0] == "observed"


def test_dated_files_of_another_name_are_vintages_only_if_stated(hub):
    save(counts(12, 20), hub / "target-data" / "latest-admissions.csv")
    for day, table in {"2025-01-01": counts(10), "2025-01-08": counts(12, 20)}.items():
        save(table, hub / "target-data" / "old" / f"nhsn-{day}.csv")
    assert question(hub) == ("snapshots", ["old"])
    settle(hub, 'observed = "target-data/latest-admissions.csv"')
    assert not ds.read_observations(hub).has_vintages
    settle(hub, 'snapshots = "target-data/old"')
    assert rows(hub, "as_of", "target_end_date") == HISTORY[:3]


def test_an_uncommitted_edition_is_dated_as_the_next_would_be(overwritten):
    save(counts(10, 21, 30, 40), overwritten / "target-data" / "hospital-admissions.csv")
    added = [("01-22", "01-04", 21), ("01-22", "01-18", 40)]
    assert rows(overwritten, "as_of", "target_end_date") == HISTORY + added


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["snapshots/{}-admissions.csv", "archive/{}/admissions.csv", "admissions_{}.parquet"]
)
def test_snapshots_wherever_their_date_stands(hub, name):
    for day, table in {"2025-01-01": counts(10), "2025-01-08": counts(12, 20)}.items():
        file = save(table, hub / "target-data" / name.format(day))
        if file.suffix == ".parquet":
            table.to_parquet(file)
    assert rows(hub, "as_of", "target_end_date") == HISTORY[:3]
    save(counts(12, 20), hub / "target-data" / "latest-admissions.csv")
    assert rows(hub, "as_of", "target_end_date") == HISTORY[:3]


def test_raw_daily_downloads_are_no_vintages_of_a_weekly_truth(hub):
    save(counts(70, 70), hub / "target-data" / "admissions.csv")
    days = pd.DataFrame({"date": pd.date_range("2024-12-01", periods=35), "location": "US", "value": 10})
    save(days, hub / "target-data" / "snapshots" / "admissions-2025-01-08.csv")
    assert question(hub) == ("vintages", ["git", "none"])
    assert rows(hub, "location", vintages="none") == [("US", 70), ("US", 70)]


@pytest.mark.slow
@pytest.mark.parametrize(("weeks", "value", "is_refused"), [(21, 50, False), (21, 51, True), (20, 51, False)])
def test_over_twenty_rows_on_a_scale_over_five_times_the_truths_are_no_vintages(
    hub, weeks, value, is_refused
):
    table = pd.DataFrame({"date": pd.date_range(end=WEEKS[1], periods=weeks, freq="7D"), "location": "US"})
    save(table.assign(value=10), hub / "target-data" / "admissions.csv")
    save(table.assign(value=value), hub / "target-data" / "admissions-2025-01-08.csv")
    with pytest.raises(OpenQuestion, match="scale") if is_refused else pytest.warns(match="differs"):
        assert ds.read_observations(hub).has_vintages


def test_files_dated_by_their_first_week_are_parts_of_one_table(tmp_path):
    table = counts(1, 2, 3, 4)
    for part in (table[:2], table[2:]):
        save(part, tmp_path / f"from-{part['date'].min()}.csv")
    assert ds.read_observations(tmp_path).to_frame().equals(ds.read_observations(table).to_frame())


@pytest.mark.slow
def test_sources_for_different_places_join_and_rivals_are_a_question(hub):
    save(counts(1, 2), hub / "target-data" / "north" / "admissions.csv")
    save(counts(3, location="01"), hub / "target-data" / "south" / "admissions.csv")
    assert rows(hub, "location") == [("01", 3), ("US", 1), ("US", 2)]
    save(counts(7, 8, 9), hub / "target-data" / "south" / "admissions.csv")
    assert question(hub) == ("observed", ["north/admissions.csv", "south/admissions.csv"])
    save(counts(1, 2, 9), hub / "target-data" / "south" / "admissions.csv")
    assert question(hub)[0] == "observed"
    (hub / "densitystack.toml").write_text('observed = ["target-data/north", "target-data/south"]')
    assert rows(hub, "location") == [("US", 1), ("US", 2), ("US", 9)]


def test_rivals_for_what_the_hub_does_not_forecast_cost_only_that(hub):
    own = ds.read_forecasts(hub).tasks["target"].iloc[0]
    save(counts(1, 2, target=own), hub / "target-data" / "north" / "admissions.csv")
    for folder, value in {"north": 3, "south": 4}.items():
        save(counts(value, target="beds"), hub / "target-data" / folder / "beds.csv")
    with pytest.warns(ds.InputWarning, match="'beds' is left without observations.*differ"):
        assert rows(hub, "target") == [(own, 1), (own, 2)]


def two_targets(hub, targets=("wk inc case", "wk inc death")):
    for file in hub.glob("model-output/*/*.csv"):
        table = pd.read_csv(file, dtype=str)
        save(pd.concat(table.assign(target=target) for target in targets), file)
    shutil.rmtree(hub / "hub-config")


@pytest.mark.slow
def test_a_column_observes_the_target_of_its_very_name(hub):
    two_targets(hub)
    file, keys = hub / "target-data" / "all.csv", counts(0).drop(columns="value")
    save(keys.assign(wk_inc_case=5, wk_inc_death=6, tests=7), file)
    assert rows(hub, "target") == [("wk inc case", 5), ("wk inc death", 6)]
    save(keys.assign(cases=5, deaths=6), file)
    with pytest.raises(ds.InputError, match="Say which holds the outcomes"):
        ds.read_observations(hub)
    settle(hub, 'targets."wk inc death".columns.observation = "deaths"')
    assert observed(hub, "wk inc death")["observation"].tolist() == [6]


@pytest.mark.slow
def test_an_unnamed_table_serves_one_of_two_targets_only_if_stated(hub):
    two_targets(hub)
    file = save(counts(1000, 1000, 1000), hub / "target-data" / "cases.csv")
    assert question(hub) == ("observed", ["cases.csv"])
    with pytest.raises(OpenQuestion):
        observed(hub, "wk inc death")
    with pytest.raises(ds.InputError, match=r"several targets.*--target"):
        observed(hub, observed=file)
    assert set(observed(hub, "wk inc death", observed=file)["target"]) == {"wk inc death"}
    settle(hub, 'observed = "target-data/cases.csv"')
    assert question(hub) == ("observed", ["cases.csv"])
    settle(hub, 'targets."wk inc case".observed = "target-data/cases.csv"')
    assert set(observed(hub)["target"]) == {"wk inc case"}


@pytest.mark.slow
def test_the_older_covid_hubs_names_say_the_target(hub):
    two_targets(hub)
    files = {"truth_JHU-Incident Cases": 1, "truth_JHU-Incident Deaths": 2, "truth_JHU-Cumulative Deaths": 3}
    for name, value in (files | {"truncated_JHU-Incident Deaths": 4}).items():
        save(counts(value), hub / "target-data" / f"{name}.csv")
    assert rows(hub, "target") == [("wk inc case", 1), ("wk inc death", 2)]
    save(counts(5), hub / "target-data" / "truth_ECDC-Incident Deaths.csv")
    assert question(hub) == ("observed", ["truth_ECDC-Incident Deaths.csv", "truth_JHU-Incident Deaths.csv"])
    save(counts(6), hub / "target-data" / "truth-Incident Deaths.csv")
    assert rows(hub, "target") == [("wk inc case", 1), ("wk inc death", 6)]


def test_a_standard_name_of_another_target_is_no_candidate(hub):
    save(counts(1), hub / "target-data" / "truth-Incident Cases.csv")
    assert Truth(open_hub(hub)).of("wk inc hosp") is None


@pytest.mark.slow
def test_one_targets_broken_truth_stops_only_that_target(hub):
    two_targets(hub)
    save(counts(1000, 1000, 1000), hub / "target-data" / "truth-Incident Cases.csv")
    broken = hub / "target-data" / "truth-Incident Deaths.csv"
    broken.write_text("date,location,value\n2025-01-11,US,1,2\n1,2,3\n4,5,6")
    with pytest.warns(ds.InputWarning, match="'wk inc death' is left without observations.*Deaths.csv"):
        assert set(observed(hub)["target"]) == {"wk inc case"}
    assert len(observed(hub, "wk inc case")) == 3
    with pytest.raises(ds.InputError, match=r"Deaths\.csv"):
        observed(hub, "wk inc death")


def test_one_unreadable_cell_in_a_hubs_truth_is_an_error(hub):
    weeks = pd.date_range(end=ROUNDS[1], periods=20, freq="7D")
    table = pd.DataFrame({"date": weeks, "location": "US", "value": [1, "see notes", *range(18)]})
    save(table, hub / "target-data" / "time-series.csv")
    with pytest.raises(ds.InputError, match=r"series\.csv, row 3.*see notes"):
        ds.read_observations(hub)


def test_the_encoding_is_that_of_the_argument_or_the_settings(hub):
    file = save(counts(1), hub / "target-data" / "time-series.csv")
    counts(1, location="Łódź").to_csv(file, index=False, encoding="cp1250")
    with pytest.raises(ds.InputError, match="encoding"):
        ds.read_observations(hub)
    assert rows(file, "location", encoding="cp1250") == [("Łódź", 1)]
    settle(hub, 'encoding = "cp1250"')
    assert rows(hub, "location") == [("Łódź", 1)]


def triangle(hub, *delays, name="triangle.csv"):
    columns = dict(zip(("value_0w", "value_1w", "value_>1w"), delays, strict=True))
    return save(counts(0, 0).drop(columns="value").assign(**columns), hub / "target-data" / name)


EARLY = [("12-29", "12-28", 5), ("01-05", "12-28", 7), ("01-05", "01-04", 7)]
FORMS = {"increments": ([5, 7], [2, 1], [100, None]), "totals": ([5, 7], [7, 8], [107, None])}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_a_triangles_form_is_stated_or_shown_by_the_final_figures(hub, form):
    triangle(hub, *FORMS[form])
    assert question(hub) == ("vintages", ["increments", "totals"])
    whole = [*EARLY, ("01-12", "12-28", 107), ("01-12", "01-04", 8)]
    assert rows(hub, "as_of", "target_end_date", vintages=form) == whole
    save(counts(107, 8), hub / "target-data" / "admissions.csv")
    assert rows(hub, "as_of", "target_end_date") == whole
    save(counts(7, 8), hub / "target-data" / "admissions.csv")
    assert rows(hub, "as_of", "target_end_date") == [*EARLY, ("01-12", "01-04", 8)]


def test_a_negative_count_shows_increments_and_a_zero_does_not(hub):
    assert rows(triangle(hub, [5, 7], [2, 1], [-1, None]), "as_of")[-2:] == [("01-12", 8), ("01-12", 6)]
    triangle(hub, [5, 7], [2, 1], [0, None])
    assert question(hub)[0] == "vintages"


def test_one_final_figure_that_no_delay_gives_leaves_the_delay_open(hub):
    triangle(hub, *FORMS["increments"])
    save(counts(7, 9), hub / "target-data" / "admissions.csv")
    settle(hub, 'vintages = "increments"')
    assert question(hub) == ("max_delay", [])
    settle(hub, 'vintages = "increments"\nmax_delay = 7')
    assert rows(hub, "as_of", "target_end_date") == [*EARLY, ("01-12", "01-04", 8), ("01-19", "01-04", 9)]


@pytest.mark.slow
def test_of_two_triangles_the_settings_name_one(hub):
    save(counts(7, 8), hub / "target-data" / "admissions.csv")
    triangle(hub, *FORMS["increments"], name="a.csv")
    triangle(hub, [7, 8], [0, 0], [0, None], name="b.csv")
    assert question(hub) == ("snapshots", ["a.csv", "b.csv"])
    settle(hub, 'snapshots = "target-data/a.csv"')
    assert rows(hub, "as_of", "target_end_date") == [*EARLY, ("01-12", "01-04", 8)]


def test_a_name_that_resembles_that_of_the_anomalies_is_a_question(hub):
    save(counts(1, 2), hub / "target-data" / "time-series.csv")
    save(counts(1), hub / "target-data" / "temperature-anomaly.csv")
    assert question(hub) == ("anomalies", ["temperature-anomaly.csv"])
    assert len(rows(hub, "location", anomalies=False)) == 2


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


@pytest.mark.slow
@pytest.mark.parametrize("week", [0, 2])
def test_a_final_conflict_stops_only_the_work_that_needs_it(hub, week):
    table = counts(1000, 1000, 1000)
    save(pd.concat([table, table.iloc[[week]].assign(value=5)]), hub / "target-data" / "time-series.csv")
    with (
        pytest.raises(ds.InputError, match=r"series\.csv.*twice")
        if week
        else pytest.warns(match="not forecast")
    ):
        assert len(observed(hub)) == 2


def test_outcomes_that_the_hubs_bounds_exclude_are_refused(hub):
    save(counts(-5, -6, -7, 1), hub / "target-data" / "time-series.csv")
    with pytest.raises(ds.InputError, match=r"time-series.csv.*between 0 and inf.*3 of 4"):
        observed(hub)


def test_a_fifth_of_the_outcomes_that_are_not_zero_may_lie_outside_the_bounds():
    check_bounds(pd.Series([-1.0, 1, 1, 1, 1]), "", 0, 9)
    with pytest.raises(ds.InputError, match="1 of 5"):
        check_bounds(pd.Series([-1.0, 1, 1, 1, 0]), "", 0, 9)


@pytest.mark.parametrize(("days", "expected"), [([0, 1], False), ([0, 1, 2], True), ([0, 1, 8], False)])
def test_dates_are_daily_if_over_half_of_two_or_more_gaps_are_a_day(days, expected):
    assert is_daily(pd.Series(pd.Timestamp(WEEKS[0]) + pd.to_timedelta(days, "D"))) is expected


@pytest.mark.slow
@pytest.mark.parametrize(
    ("factor", "said"),
    [(1e-3, "about 1,000 times"), (100, "about 1/100 of"), (5.2, "about 1/5.2 of"), (5, None)],
)
def test_a_model_on_another_scale_is_named(hub, factor, said):
    save(counts(*[1020] * 4), hub / "target-data" / "time-series.csv")
    odd = submission().assign(value=lambda table: table["value"] * factor)
    save(odd, hub / "model-output" / "c-odd" / f"{ROUNDS[0]}-c-odd.csv")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        observed(hub)
    expected = f"c-odd is on another scale: the observations of 'wk inc hosp' are {said} its forecasts"
    assert [str(each.message).partition(". ")[0] for each in caught] == [expected] * bool(said)


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_weekly_series_stays_so_though_an_old_edition_was_daily(hub):
    days = pd.DataFrame({"date": pd.date_range("2024-12-22", periods=14), "location": "US", "value": 1})
    commit(hub, "2025-01-06", days)
    commit(hub, "2025-01-15", counts(7, 7, 9))
    final = ds.read_observations(hub, sum_over="week").final().to_frame()
    assert final["observation"].tolist() == [7, 7, 9]


@pytest.mark.slow
def test_an_outcome_that_the_most_trusted_source_withdrew_comes_from_the_next(overwritten):
    commit(overwritten, "2025-01-22", counts(10, 20, 30, 40).drop(index=2))
    save(counts(1, 2, 3, 4), overwritten / "other.csv")
    (overwritten / "densitystack.toml").write_text('observed = ["target-data", "other.csv"]')
    final = ds.read_observations(overwritten).final().to_frame().sort_values("target_end_date")
    assert final["observation"].tolist() == [10, 20, 3, 40]


def test_a_derived_target_steps_from_month_end_to_month_end():
    ends = pd.Series(pd.to_datetime(["2025-01-31", "2025-02-28", "2025-03-31", "2025-06-30"]))
    later = shifted(ends, [1, 1, -1, 2], time_step(ends))
    assert later.dt.strftime("%m-%d").tolist() == ["02-28", "03-31", "02-28", "08-31"]
