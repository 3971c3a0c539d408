"""What a hub's round knows. Rounds are Saturdays, due on the Wednesday before, with horizons 0 and 1."""

import hashlib
import json
import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import densitystack as ds
from densitystack.forecasts.known import Timeline
from densitystack.hub import late
from densitystack.hub.layouts import open_hub
from densitystack.hub.survey import Survey
from densitystack.hub.truth.derived import derived_targets
from tests.hub.test_truth import git
from tests.hubs import save, submission, tasks_json

pytestmark = pytest.mark.filterwarnings("error::densitystack.InputWarning")
WEEKS = pd.date_range("2024-11-02", periods=16, freq="7D")
ROUNDS = WEEKS[10:14]
TEAMS = ["a-one", "b-two", "c-three"]
METHOD = "skill+horizontal"


def text(day, later=0):
    return str((day + pd.Timedelta(days=later)).date())


def figures(day):
    """What a vintage of that day has: 1000, 1001 and so on for the weeks before it, in two places."""
    weeks = WEEKS[pd.Timestamp(day) > WEEKS]
    tables = [
        pd.DataFrame({"date": weeks, "location": place, "value": 1000.0 + np.arange(len(weeks))})
        for place in ("01", "US")
    ]
    return pd.concat(tables, ignore_index=True)


def file_of(hub, team, day):
    return hub / "model-output" / team / f"{text(day)}-{team}.csv"


def send(hub, team, day, shift=None):
    """Each team has its own centre and spread, so that none is a blend of the others."""
    shift = [0, 5, 19][TEAMS.index(team)] if shift is None else shift
    table = submission(text(day), shift)
    table["value"] += table["output_type_id"] * shift**2 / 10 + (table["horizon"] == 1) * 3 * (shift % 3)
    save(table, file_of(hub, team, day))


def configure(hub, **due):
    config = tasks_json()
    (entry,) = config["rounds"]
    entry["submissions_due"] = due or entry["submissions_due"]
    del entry["model_tasks"][1], entry["model_tasks"][0]["output_type"]["sample"]
    columns = entry["model_tasks"][0]["task_ids"]
    columns["reference_date"]["optional"] = list(map(text, ROUNDS))
    columns["target_end_date"]["optional"] = list(map(text, WEEKS))
    columns["location"]["optional"] = ["01", "US"]
    (hub / "hub-config").mkdir(parents=True, exist_ok=True)
    (hub / "hub-config" / "tasks.json").write_text(json.dumps(config))


def commit(hub, day, truth=None):
    if truth is not None:
        save(truth, hub / "target-data" / "admissions.csv")
    for arguments in (["init"], ["add", "-A"], ["commit", "--allow-empty", "-m", day]):
        git(hub, *arguments, day=day)


def publish(hub, form, day, table):
    if form == "git":
        commit(hub, day, table)
    elif form == "snapshots":
        save(table, hub / "target-data" / f"admissions-{day}.csv")
    else:
        file = hub / "target-data" / "time-series.csv"
        earlier = [pd.read_csv(file, dtype=str)] if file.exists() else []
        save(pd.concat([*earlier, table.astype(str).assign(as_of=day)]), file)


def hold(hub, form, rounds=ROUNDS):
    """On each Wednesday the data come out, and the teams submit."""
    configure(hub)
    for day in rounds:
        for team in TEAMS:
            send(hub, team, day)
        publish(hub, form, text(day, -3), figures(text(day, -3)))
    return hub


def last_value(hub, day, **options):
    """The flat baseline's median."""
    frame = ds.hub_baseline(hub, date=text(day), **options).forecasts.to_frame()
    return frame.query("output_type_id == 0.5 and horizon == 0 and location == 'US'")["value"].item()


def known_at(hub, day, **options):
    forecasts, observations = ds.read_forecasts(hub, end=text(day)), ds.read_observations(hub, **options)
    timeline = Timeline(forecasts.tasks, observations)
    known = timeline.known(len(timeline) - 1).observations.dropna()
    return known.query("location == 'US'").sort_values("target_end_date")["observation"].tolist()


def values_at(forecasts, day):
    frame = forecasts.to_frame().query("reference_date == @day")
    return frame.sort_values(["horizon", "location", "output_type_id"])["value"].to_numpy()


def ensemble(hub, day):
    made = ds.hub_ensemble(hub, date=text(day), method=METHOD, rounding="none", importance=False)
    return values_at(made.forecasts, day)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["column", "snapshots", "git"])
def test_knowledge_ends_with_the_day_of_the_deadline(tmp_path, form):
    hub = hold(tmp_path, form, ROUNDS[:2])
    thursday = text(ROUNDS[1], -2)
    publish(hub, form, thursday, figures(thursday).replace(1010.0, 2020.0))
    assert known_at(hub, ROUNDS[1])[-1] == last_value(hub, ROUNDS[1]) == 1010
    assert last_value(hub, ROUNDS[1], cutoff=-2) == 2020
    assert last_value(hub, ROUNDS[1], cutoff=-4) == 1009


@pytest.mark.slow
@pytest.mark.parametrize(
    ("due", "expected"),
    [
        ({"start": "2025-01-01", "end": "2025-01-16"}, 1010),
        ({"start": "2025-01-01", "end": "2025-01-17"}, 2020),
        ({"relative_to": "reference_date", "start": -6, "end": 5}, 2020),
    ],
)
def test_a_deadline_may_be_a_date_and_one_after_the_round_adds_nothing(tmp_path, due, expected):
    hub = hold(tmp_path, "column", ROUNDS[:2])
    publish(hub, "column", "2025-01-17", figures("2025-01-17").replace(1010.0, 2020.0))
    publish(hub, "column", "2025-01-19", figures("2025-01-17").replace(1010.0, 3030.0))
    configure(hub, **due)
    assert known_at(hub, ROUNDS[1])[-1] == expected


def test_a_release_in_the_evening_of_the_deadline_is_known(tmp_path):
    hub = hold(tmp_path, "column", ROUNDS[:2])
    stamps = {"2025-01-08 12:00": 1, "2025-01-15 23:59": 2, "2025-01-16 00:00": 3}
    table = pd.concat([figures("2025-01-08").assign(as_of=stamp, value=n) for stamp, n in stamps.items()])
    save(table, hub / "target-data" / "time-series.csv")
    assert set(known_at(hub, ROUNDS[1])) == {2}


def test_a_commit_has_the_day_of_the_hubs_time_zone(tmp_path):
    hub = hold(tmp_path, "git", ROUNDS[:2])
    (hub / "hub-config" / "admin.json").write_text('{"timezone": "Pacific/Auckland"}')
    assert known_at(hub, ROUNDS[1])[-1] == 1009  # 15:00 UTC on Wednesday is Thursday there.


@pytest.mark.slow
def test_the_deadline_comes_with_the_forecasts_or_with_the_observations(tmp_path):
    hub = hold(tmp_path, "column")

    def replays():
        forecasts, observations = ds.read_forecasts(hub), ds.read_observations(hub)
        pairs = [(forecasts, observations.to_frame()), (forecasts.to_frame(), observations)]
        results = [ds.backtest(*pair, [METHOD]) for pair in [(forecasts, observations), *pairs]]
        return [values_at(each.forecasts, ROUNDS[-1]) for each in [*results, ds.hub_backtest(hub, METHOD)]]

    before = ensemble(hub, ROUNDS[-1])
    friday = text(ROUNDS[-1], -1)
    publish(hub, "column", friday, figures(friday).assign(value=lambda table: table["value"] + 40))
    np.testing.assert_allclose(replays(), [before] * 4, rtol=1e-12)
    (hub / "densitystack.toml").write_text("cutoff = -1")
    assert not np.isclose(replays(), before, rtol=1e-6).all(axis=1).any()


@pytest.mark.slow
@pytest.mark.parametrize("form", ["snapshots", "git"])
@pytest.mark.parametrize("week", [ROUNDS[1], ROUNDS[0]])
def test_a_figure_that_was_withdrawn_is_unknown(tmp_path, form, week):
    hub = hold(tmp_path, form, ROUNDS[:1])
    sound = figures(text(week, -3))
    rash = pd.DataFrame({"date": [week], "location": "US", "value": 30.0})
    publish(hub, form, text(ROUNDS[1], -4), pd.concat([sound, rash]))
    publish(hub, form, text(ROUNDS[1], -3), sound)
    publish(hub, form, text(ROUNDS[2], -3), figures(text(ROUNDS[2], -3)))
    assert last_value(hub, ROUNDS[1]) == sound["value"].max()
    assert last_value(hub, ROUNDS[2]) == 1011


def test_an_edition_that_begins_later_withdraws_nothing_before_it(tmp_path):
    hub = hold(tmp_path, "snapshots", ROUNDS[:2])
    publish(hub, "snapshots", text(ROUNDS[1], -3), figures(text(ROUNDS[1])).query("value > 1005"))
    assert known_at(hub, ROUNDS[1]) == list(range(1000, 1011))


@pytest.mark.slow
@pytest.mark.parametrize("form", ["column", "snapshots", "git"])
def test_a_week_that_had_not_ended_is_unknown_and_its_part_is_no_figure_later(tmp_path, form):
    hub = hold(tmp_path, form, ROUNDS[:2])
    publish(hub, form, text(ROUNDS[1], -3), figures(text(ROUNDS[1], 1)).replace(1011.0, 30.0))
    assert last_value(hub, ROUNDS[1]) == last_value(hub, ROUNDS[2]) == 1010


@pytest.fixture(scope="module")
def held_hub(tmp_path_factory):
    hub = hold(tmp_path_factory.mktemp("held"), "git")
    commit(hub, text(WEEKS[-1], 4), figures(text(WEEKS[-1], 4)))
    return hub


@pytest.mark.slow
def test_files_that_are_rewritten_added_or_deleted_later_are_taken_as_they_stood(held_hub, tmp_path):
    hub, before = shutil.copytree(held_hub, tmp_path / "hub"), ds.read_forecasts(held_hub).to_frame()
    send(hub, "c-three", ROUNDS[0], shift=1)
    file_of(hub, "b-two", ROUNDS[1]).unlink()
    send(hub, "d-four", ROUNDS[1], shift=2)
    resaved = file_of(hub, "a-one", ROUNDS[0])
    save(pd.read_csv(resaved, dtype=str).iloc[::-1, ::-1], resaved)
    commit(hub, "2025-03-01")
    with pytest.warns(ds.InputWarning, match="1 came .*d-four.*1 changed .*c-three.*1 deleted .*b-two"):
        forecasts = ds.read_forecasts(hub)
    pd.testing.assert_frame_equal(forecasts.to_frame(), before)
    assert list(forecasts.late.values()) == [late.DELETED, late.CHANGED, late.CAME_LATE]
    assert "d-four" in ds.read_forecasts(hub, submissions="latest").models
    with pytest.warns(ds.InputWarning, match="as git had them"):
        replay = ds.hub_backtest(hub, METHOD)
    assert replay.left_out.set_index("model_id")["reason"]["d-four"].startswith(late.CAME_LATE)
    np.testing.assert_allclose(values_at(replay.forecasts, ROUNDS[2]), ensemble(held_hub, ROUNDS[2]))


@pytest.mark.slow
@pytest.mark.parametrize(("days", "is_late"), [(-1, False), (3, False), (4, True)])
def test_a_file_is_late_from_the_day_on_which_its_first_outcome_comes_out(tmp_path, days, is_late):
    hub = hold(tmp_path, "git", ROUNDS[:2])
    send(hub, "d-four", ROUNDS[1], shift=2)
    commit(hub, text(ROUNDS[1], days))
    commit(hub, text(ROUNDS[1], 4), figures(text(ROUNDS[1], 4)))
    with warnings.catch_warnings(action="ignore"):
        assert ("d-four" not in ds.read_forecasts(hub).models) == is_late


@pytest.mark.slow
@pytest.mark.parametrize(("days", "is_late"), [(2, False), (3, True)])
def test_two_days_are_allowed_for_merging_whatever_comes_out(tmp_path, days, is_late):
    hub = hold(tmp_path, "git", ROUNDS[:2])
    configure(hub, relative_to="reference_date", start=-6, end=0)
    commit(hub, text(ROUNDS[1], 1), figures(text(ROUNDS[1], 1)))
    send(hub, "d-four", ROUNDS[1], shift=2)
    commit(hub, text(ROUNDS[1], days))
    with warnings.catch_warnings(action="ignore"):
        assert ("d-four" not in ds.read_forecasts(hub).models) == is_late


@pytest.mark.parametrize(("is_imported", "expected"), [(False, 1009), (True, 1010)])
def test_git_dates_a_snapshot_that_is_named_for_its_last_week(tmp_path, is_imported, expected):
    """The data come out on Thursdays, a day after the deadline."""
    configure(tmp_path)
    for day in ROUNDS[:3]:
        send(tmp_path, "a-one", day)
        save(figures(text(day, -2)), tmp_path / "target-data" / f"admissions-{text(day, -7)}.csv")
        if not is_imported or day == ROUNDS[2]:
            commit(tmp_path, text(day, -2))
    assert known_at(tmp_path, ROUNDS[1])[-1] == expected


def test_a_snapshot_that_is_archived_later_is_as_old_as_its_content(tmp_path):
    configure(tmp_path)
    for day in ROUNDS[:3]:
        send(tmp_path, "a-one", day)
        save(figures(text(day, -10)), tmp_path / "target-data" / f"admissions-{text(day, -14)}.csv")
        commit(tmp_path, text(day, -3), figures(text(day, -3)))
    with warnings.catch_warnings(action="ignore"):
        assert known_at(tmp_path, ROUNDS[1])[-1] == 1010


def test_a_shallow_clone_says_that_it_dates_no_submission(held_hub, tmp_path):
    git(tmp_path, "clone", "--depth", "1", held_hub.as_uri(), "shallow")
    with pytest.warns(ds.InputWarning, match="can't be told.*--unshallow"):
        ds.read_forecasts(tmp_path / "shallow")
    assert len(ds.read_forecasts(tmp_path / "shallow", submissions="latest"))


@pytest.mark.slow
def test_the_account_hashes_the_versions_that_were_used(held_hub, tmp_path):
    hub = shutil.copytree(held_hub, tmp_path / "hub")
    files = [file_of(hub, "c-three", ROUNDS[0]), file_of(hub, "b-two", ROUNDS[0])]
    used = [hashlib.sha256(file.read_bytes()).hexdigest() for file in files]
    send(hub, "c-three", ROUNDS[0], shift=1)
    files[1].unlink()
    commit(hub, "2025-03-01")
    with warnings.catch_warnings(action="ignore"):
        inputs = ds.hub_ensemble(hub, date=text(ROUNDS[0]), method="mean", importance=False).inputs
    names = [file.relative_to(hub).as_posix() for file in files]
    assert inputs.set_index("file")["sha256"][names].tolist() == used


def test_a_renamed_model_is_not_late(held_hub, tmp_path):
    hub = shutil.copytree(held_hub, tmp_path / "hub")
    (hub / "model-output" / "c-new").mkdir()
    for day in ROUNDS:
        file_of(hub, "c-three", day).rename(file_of(hub, "c-new", day))
    commit(hub, "2025-03-01")
    assert ds.read_forecasts(hub).models == ("a-one", "b-two", "c-new")


@pytest.mark.slow
@pytest.mark.parametrize("content", ["no,table\n1,2\n", submission(text(ROUNDS[0]), 2).to_csv(index=False)])
def test_a_file_that_was_unsound_until_its_outcomes_came_is_left_out(tmp_path, content):
    hub = hold(tmp_path, "git", ROUNDS[:2])
    file_of(hub, "c-three", ROUNDS[1]).write_text(content)
    commit(hub, text(ROUNDS[1], -3))
    send(hub, "c-three", ROUNDS[1])
    commit(hub, text(ROUNDS[1], 4), figures(text(ROUNDS[1], 4)))
    with pytest.warns(ds.InputWarning, match="unsound"):
        assert list(ds.read_forecasts(hub).late.values()) == [late.LOST]


@pytest.mark.slow
def test_a_file_that_is_broken_later_is_taken_as_it_stood(held_hub, tmp_path):
    hub = shutil.copytree(held_hub, tmp_path / "hub")
    file_of(hub, "c-three", ROUNDS[1]).write_text("no,table\n1,2\n")
    commit(hub, "2025-03-01")
    with pytest.warns(ds.InputWarning, match="1 changed"):
        pd.testing.assert_frame_equal(
            ds.read_forecasts(hub).to_frame(), ds.read_forecasts(held_hub).to_frame()
        )


@pytest.mark.slow
@pytest.mark.parametrize(("days", "is_late"), [(7, False), (8, True)])
def test_earlier_rounds_may_be_imported_for_a_week(tmp_path, days, is_late):
    hub = hold(tmp_path, "column")
    commit(hub, text(ROUNDS[-1]))
    send(hub, "d-four", ROUNDS[0], shift=2)
    commit(hub, text(ROUNDS[-1], days))
    with warnings.catch_warnings(action="ignore"):
        assert ("d-four" not in ds.read_forecasts(hub).models) == is_late


def test_a_history_that_was_imported_dates_nothing(tmp_path):
    hub = hold(tmp_path, "column")
    commit(hub, "2025-06-01")
    send(hub, "d-four", ROUNDS[0], shift=2)
    commit(hub, "2025-06-03")
    assert "d-four" in ds.read_forecasts(hub).models


@pytest.mark.slow
@pytest.mark.parametrize("form", ["column", "snapshots", "git"])
def test_nothing_dated_after_a_deadline_moves_its_round(tmp_path, form):
    start, day = hold(tmp_path / "hub", form, ROUNDS[:3]), ROUNDS[2]
    commit(start, text(day, -3))

    def made(hub):
        return ensemble(hub, day), ds.hub_baseline(hub, date=text(day)).forecasts.to_frame()["value"]

    expected = made(start)

    @settings(max_examples=3, deadline=None, derandomize=True)
    @given(st.lists(st.integers(-2, 20), min_size=1, max_size=3, unique=True), st.integers(0, 2**32 - 1))
    def check(days, seed):
        random = np.random.default_rng(seed)
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            hub = shutil.copytree(start, Path(folder) / "hub")
            for later in sorted({*days, 4}):
                table = figures(text(day, later + 7))
                table["value"] += random.integers(-300, 300, len(table))
                publish(hub, form, text(day, later), table[random.random(len(table)) < 0.9].drop_duplicates())
                send(hub, random.choice([*TEAMS, "d-four"]), ROUNDS[3], shift=random.uniform(0, 99))
                if later > 4:
                    week = ROUNDS[random.integers(3)]
                    send(hub, random.choice([*TEAMS, "d-four"]), week, shift=random.uniform(0, 99))
                    file_of(hub, random.choice(TEAMS), ROUNDS[random.integers(3)]).unlink(missing_ok=True)
                commit(hub, text(day, later))
            for found, wanted in zip(made(hub), expected, strict=True):
                np.testing.assert_array_equal(found, wanted)
            replay = ds.hub_backtest(hub, METHOD).forecasts
            np.testing.assert_allclose(values_at(replay, day), expected[0], rtol=1e-12)

    check()


@pytest.mark.slow
@pytest.mark.parametrize("spelling", ["us", "Us", "US "])
def test_labels_that_differ_only_in_case_match(tmp_path, spelling):
    hub = hold(tmp_path, "column", ROUNDS[:2])
    file = hub / "target-data" / "time-series.csv"
    save(pd.read_csv(file, dtype=str).replace("US", spelling).assign(target="WK INC_HOSP"), file)
    assert last_value(hub, ROUNDS[1]) == 1010
    scores = ds.score_forecasts(
        ds.read_forecasts(hub, end=text(ROUNDS[0]), model="a-*"), figures("2025-03-01")
    )
    other = figures("2025-03-01").replace("US", spelling)
    again = ds.score_forecasts(ds.read_forecasts(hub, end=text(ROUNDS[0]), model="a-*"), other)
    pd.testing.assert_frame_equal(again, scores)


@pytest.mark.slow
def test_other_labels_are_named_by_the_ensemble_and_by_init(tmp_path):
    hub = hold(tmp_path, "column", ROUNDS[:2])
    file = hub / "target-data" / "time-series.csv"
    table = pd.read_csv(file, dtype=str).replace("US", "United States")
    save(table, file)
    with pytest.warns(ds.InputWarning, match="location 'US' has no observations.*'United States'"):
        ensemble(hub, ROUNDS[1])
    save(table.replace("01", "Alabama"), file)
    with pytest.raises(ds.InputError, match=r"'01', 'US' has no observations.*'Alabama'"):
        ensemble(hub, ROUNDS[1])
    survey = Survey(open_hub(hub), hub)
    assert "OPEN QUESTION: The forecasts' location" in survey.text()


def test_init_asks_about_columns_that_the_forecasts_lack(tmp_path):
    hub = hold(tmp_path, "column", ROUNDS[:2])
    table = figures("2025-02-01").rename(columns={"date": "time", "location": "geo_value"})
    save(table, hub / "target-data" / "time-series.csv")
    survey = Survey(open_hub(hub), hub)
    survey.text()
    assert "geo_value" in survey.questions[0]


def test_a_change_on_a_threshold_counts_in_decimals_and_by_the_thresholds_of_its_date(tmp_path):
    configure(tmp_path)
    (tmp_path / "densitystack.toml").write_text(
        '[derived.trend]\nfrom = "wk inc hosp"\nkind = "change"\ncategories = ["down", "stable", "up"]\n'
        f"thresholds.0 = [-0.1, 0.1]\nuntil.{text(WEEKS[2])}.0 = [-0.11, 0.11]\n"
    )
    source = pd.DataFrame({"target_end_date": WEEKS[:6], "observation": [0.2, 0.3, 0.2, 0.3, 0.2, 0.2999]})
    outcomes = derived_targets(open_hub(tmp_path))["trend"].outcomes(source, pd.DataFrame())
    assert outcomes["observed_category"].tolist() == ["stable", "stable", "up", "down", "stable"]
