"""One team's fault costs that team its place, with the true reason, and stops nobody else."""

import json
import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import densitystack as ds
from densitystack.cli.brief_warnings import brief_lines
from densitystack.hub import designations, members, pool
from densitystack.hub.config import read_hub_config
from densitystack.hub.layouts import open_hub
from densitystack.hub.survey import Survey
from densitystack.hub.validation import refusals
from tests.hub.made_up import DAYS, SPREAD, edit_config, file_of, make_hub, observations, submission, truth
from tests.hubs import save

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::densitystack.InputWarning")]
A, B, C = TEAMS = ["a-sharp", "b-ensemble", "c-low"]
LAST = 1


def cases(model, week=LAST):
    return submission(model, week, samples=False).query("target == 'cases'")


def scaled(table, times, age=None):
    return table.assign(
        value=table["value"] * np.where(table["age_group"] == (age or table["age_group"]), times, 1)
    )


@pytest.fixture
def hub(tmp_path):
    """Three teams and two rounds."""
    folder = make_hub(tmp_path / "hub", weeks=0)
    (folder / "model-metadata").mkdir()
    for model in TEAMS:
        (folder / "model-metadata" / f"{model}.yml").write_text("designated_model: true")
        for week in range(LAST + 1):
            save(cases(model, week), file_of(folder, model, week))
    return folder


def without_rules(hub):
    (hub / "hub-config" / "tasks.json").unlink()
    return hub


def ensemble(hub, **settings):
    return ds.hub_ensemble(hub, method="mean", importance=False, **settings)


def pooled(week):
    return sorted(week.models["model_id"])


def reasons(result):
    return dict(result.left_out[["model_id", "reason"]].to_numpy())


@pytest.mark.parametrize(
    ("has_rules", "change", "reason"),
    [
        (True, lambda table: table.assign(value=table["value"] - 50), "is below the minimum 0"),
        (True, lambda table: table.query("output_type_id != 0.25"), "lacks the output_type_id '0.25'"),
        (True, lambda table: table.assign(value=table["value"].to_numpy()[::-1]), "values that decrease"),
        (True, lambda table: table.assign(origin_date=DAYS[LAST + 1]), refusals.MISNAMED),
        (False, lambda table: table.assign(origin_date=DAYS[LAST + 1]), refusals.MISNAMED),
        (False, lambda table: pd.concat([table, cases(C, 0)]), refusals.MISNAMED),
        (True, lambda table: table[:0], refusals.BLANK),
        (False, lambda table: table[:0], refusals.BLANK),
        (False, lambda table: table.assign(value=np.nan), refusals.BLANK),
        (False, lambda table: table.assign(value="many"), refusals.UNREADABLE),
        (True, lambda table: scaled(table, 1000), pool.OTHER_SCALE),
        (False, lambda table: scaled(table, 0.01), pool.OTHER_SCALE),
    ],
)
def test_a_faulty_file_is_left_out_of_the_round_and_of_its_replay(hub, has_rules, change, reason):
    save(change(cases(C)), file_of(hub if has_rules else without_rules(hub), C, LAST))
    week = ensemble(hub)
    assert (week.round_id, pooled(week)) == (DAYS[LAST], [A, B])
    old = week.forecasts.select(age_group="old", horizon=1).to_frame()["value"]
    assert_allclose(old, 1.125 * truth("cases", "old", LAST + 1) * (1 + 0.1 * SPREAD))
    assert reason in reasons(week)[C]
    assert reasons(ds.hub_backtest(hub, "mean"))[C].startswith(reasons(week)[C])
    assert (ds.check_forecasts(hub)["severity"] == "error").any() == (reason != pool.OTHER_SCALE)


def test_an_old_broken_file_stops_no_job(command, hub, tmp_path):
    file_of(hub, C, 0).write_text("origin_date,value\n2025-01-05,many\n")
    assert pooled(ensemble(hub)) == pooled(ensemble(hub, skip_broken=True)) == TEAMS
    for job in ("score", "combine"):
        assert command(job, hub, "--out", tmp_path / f"{job}.csv").status == 0


def test_a_round_whose_files_are_all_lost_is_not_replaced_by_the_one_before(hub):
    for model in TEAMS:
        save(scaled(cases(model), -1), file_of(hub, model, LAST))
    with pytest.raises(ds.InputError, match=f"No file after {DAYS[0]} can be used.*below the minimum"):
        ensemble(hub)


def test_a_file_is_held_to_the_rules_of_its_round(hub, monkeypatch):
    def commit(day):
        monkeypatch.setenv("GIT_COMMITTER_DATE", f"{day}T12:00:00Z")
        for arguments in (
            ["init"],
            ["add", "."],
            ["-c", "user.name=a", "-c", "user.email=a@b.c", "commit", "-m."],
        ):
            subprocess.run(["git", *arguments], cwd=hub, check=True, capture_output=True)

    save(cases(C).query("age_group == 'old'"), file_of(hub, C, LAST))
    commit(DAYS[0])
    ages = {"required": ["young"], "optional": ["old"]}
    edit_config(hub, lambda entry: entry["model_tasks"][0]["task_ids"].update(age_group=ages))
    assert pooled(ensemble(hub)) == TEAMS[:2]
    commit(DAYS[-1])
    assert pooled(ensemble(hub)) == TEAMS


@pytest.mark.parametrize("job", ["ensemble", "combine"])
def test_our_own_output_is_no_member(command, hub, tmp_path, job):
    (hub / "model-metadata" / "x-trial.yml").write_text("designated_model: true")
    flags = ("--account", tmp_path / "elsewhere") if job == "ensemble" else ("--date", DAYS[LAST])
    done = command(
        job,
        without_rules(hub),
        "--method",
        "mean",
        "--out",
        file_of(hub, "x-trial", LAST),
        *flags,
        *["--model-id", "x-trial"] * (job == "combine"),
    )
    assert done.status == 0, done.err
    assert reasons(ensemble(hub)) == {"x-trial": members.OUR_OUTPUT}


def test_an_ensemble_of_the_hubs_models_is_a_member_only_by_name(hub):
    (hub / "model-metadata" / f"{B}.yml").write_text("designated_model: true\nensemble_of_hub_models: true")
    assert reasons(ensemble(hub, designated=False)) == {B: members.OF_THE_OTHERS}
    assert pooled(ensemble(hub, include=TEAMS)) == TEAMS


def test_the_known_outcomes_outvote_two_teams_and_later_ones_do_not(hub):
    for model in (A, B):
        save(scaled(cases(model), 200, "old"), file_of(hub, model, LAST))
    later = observations().assign(
        observation=lambda t: t["observation"] * np.where(t["date"] > DAYS[LAST], 200, 1)
    )
    for observed in (None, later):
        old = ensemble(hub, min_models=1, observed=observed).forecasts.select(age_group="old", horizon=1)
        assert_allclose(old.to_frame()["value"].iloc[2], 0.6 * truth("cases", "old", LAST + 1))
    assert set(ensemble(hub).forecasts.tasks["age_group"]) == {"young"}


def test_a_task_with_one_member_has_no_ensemble_and_the_replay_says_so(hub):
    for model in (A, B):
        save(cases(model).query("age_group == 'young'"), file_of(hub, model, LAST))
    result = ds.hub_backtest(hub, "mean")
    assert len(result.forecasts.tasks) == 6
    assert any(line.startswith("No ensemble: 2 of 8 tasks") for line in result.assumptions)


def test_a_shortage_says_why_the_others_do_not_count(hub):
    for model in (A, B):
        (hub / "model-metadata" / f"{model}.yml").write_text("designated_model: false")
    with pytest.raises(ds.InputError, match=f"'{A}', '{B}': not designated.*--all-models") as refusal:
        ensemble(hub)
    assert "Wait" not in str(refusal.value)


def test_broken_metadata_is_not_called_undesignated(hub):
    (hub / "model-metadata" / f"{C}.yml").write_text("designated_model: true\nteam: [")
    assert reasons(ensemble(hub)) == {C: designations.BROKEN_METADATA}


def test_integers_are_rounded_where_the_hub_wants_them(hub):
    edit_config(
        hub, lambda entry: entry["model_tasks"][0]["output_type"]["quantile"]["value"].update(type="integer")
    )
    for file in hub.glob("model-output/*/*"):
        table = pd.read_csv(file)
        save(table.assign(value=table["value"].round().astype(int)), file)
    assert ensemble(hub).targets["rounding"].tolist() == ["nearest"]


def test_without_rules_check_compares_with_the_other_teams_and_the_truth(hub):
    assert len(ds.check_forecasts(without_rules(hub))) == 1
    table = cases(C).replace({"age_group": {"young": "yOung2"}})
    file = save(table.assign(value=table["value"] - 60), file_of(hub, C, LAST))
    for source in (hub, file):
        found = ds.check_forecasts(source)
        general, stray, negative = sorted(found["problem"], reverse=True)
        assert "were not checked" in general
        assert "age_group 'yOung2'" in stray
        assert "negative values" in negative
        assert set(found["file"]) == {"", str(file)}


def test_a_copy_from_the_cloud_gives_the_clones_results(hub):
    (hub / "hub-config" / "admin.json").write_text('{"file_format": ["csv"]}')
    expected = ensemble(hub).forecasts.to_frame()
    for file in list(hub.glob("model-output/*/*")):
        table = pd.read_csv(file).assign(
            round_id=pd.Timestamp(file.name[:10]).date(), model_id=file.parent.name
        )
        table.to_parquet(file.with_suffix(".parquet"))
        file.unlink()
    pd.testing.assert_frame_equal(ensemble(hub).forecasts.to_frame(), expected)
    assert "round_id" not in ds.read_forecasts(hub).tasks
    assert ds.check_forecasts(hub).empty


@pytest.mark.parametrize("job", ["ensemble", "score", "combine"])
def test_an_address_in_the_cloud_says_how_to_sync_it(command, tmp_path, job):
    done = command(job, "s3://made-up-hub", "--out", tmp_path / "out.csv")
    assert "aws s3 sync s3://made-up-hub FOLDER" in done.err


def test_an_lfs_pointer_is_named(hub):
    file = file_of(hub, C, LAST)
    file.write_text("version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 5\n")
    assert "git lfs pull" in ds.check_forecasts(file)["problem"].item()
    with pytest.raises(ds.InputError, match="git lfs pull"):
        ds.read_forecasts(file)


def test_a_round_without_derived_columns_takes_the_hubs(hub):
    file = hub / "hub-config" / "tasks.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"derived_task_ids": ["horizon"]}))
    edit_config(hub, lambda entry: entry.update(derived_task_ids=None))
    assert read_hub_config(hub).rounds[0].derived_columns == ("horizon",)


def test_a_window_is_counted_from_the_column_that_it_names(hub):
    def change(entry):
        entry["submissions_due"] = {"relative_to": "sent_date", "start": -1, "end": 0}
        for task in entry["model_tasks"]:
            task["task_ids"]["sent_date"] = {"required": None, "optional": ["2025-01-09"]}

    edit_config(hub, change)
    file = save(cases(C).assign(sent_date="2025-01-09"), file_of(hub, C, LAST))
    assert ds.check_forecasts(file, deadline="2025-01-09 12:00").empty
    assert "submission_time" in ds.check_forecasts(file, deadline=f"{DAYS[LAST]} 12:00")["problem"].item()


def test_many_warnings_make_a_few_lines():
    many = [f"Skipped a-b/{n}.csv: {'It is wrong. ' * 99}" for n in range(50)]
    lines = brief_lines([*many, "Another thing."])
    assert len(lines) == 3
    assert lines[0].endswith("(And 49 more like it.)")
    assert sum(map(len, lines)) < 700
    assert brief_lines(["One thing.", "Another thing.", "One thing."]) == ["One thing.", "Another thing."]


@pytest.mark.parametrize(
    ("below_zero", "negative_week", "expected"),
    [([C], None, [A, B]), ([C], LAST + 1, [A, B]), ([C], 0, TEAMS), ([B, C], None, TEAMS)],
)
def test_without_rules_negative_counts_are_left_out_by_what_the_round_knew(
    hub, below_zero, negative_week, expected
):
    for model in below_zero:
        table = cases(model)
        save(table.assign(value=table["value"] - 60), file_of(hub, model, LAST))
    observed = observations()
    if negative_week is not None:
        observed.loc[observed["date"] == DAYS[negative_week], "observation"] = -5
    week = ensemble(without_rules(hub), observed=observed)
    assert pooled(week) == expected
    assert reasons(week) == dict.fromkeys(set(TEAMS) - set(expected), pool.NEGATIVE)


@pytest.mark.parametrize("average", [np.median, np.mean])
def test_a_trial_ensemble_is_left_out_unless_it_is_asked_for(hub, average):
    table, teams = cases(A), [*TEAMS, "d-more"]
    shifts = np.random.default_rng(0).uniform(0, 30, (4, 4)).repeat(len(SPREAD), axis=1)
    values = dict(zip(teams, table["value"].to_numpy() + shifts, strict=True))
    values["e-trial"] = average(list(values.values()), axis=0).round(2)
    for model in values:
        (hub / "model-metadata" / f"{model}.yml").write_text("designated_model: true")
        save(table.assign(value=values[model]), file_of(hub, model, LAST))
    week = ensemble(hub)
    assert (pooled(week), reasons(week)) == (teams, {"e-trial": pool.AVERAGE})
    assert "e-trial" in pooled(ensemble(hub, include=["*", "e-trial"]))


def test_the_middle_of_evenly_spaced_models_is_no_ensemble(hub):
    table, teams = cases(A), [*TEAMS, "d-more", "e-most"]
    for shift, model in enumerate(teams):
        (hub / "model-metadata" / f"{model}.yml").write_text("designated_model: true")
        save(table.assign(value=table["value"] + shift), file_of(hub, model, LAST))
    assert pooled(ensemble(hub)) == teams


def test_init_gives_broken_metadata_as_the_reason(hub):
    (hub / "model-metadata" / f"{C}.yml").write_text("designated_model: true\nteam: [")
    survey = Survey(open_hub(hub), hub)
    assert "metadata can't be read" in survey.text()
    (line,) = [line for line in survey.gist() if line.startswith("Not pooled")]
    assert "metadata can't be read" in line
    assert "not designated" not in line
