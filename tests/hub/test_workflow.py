"""The workflow: its schedule, what is due, and its shell steps against a local remote and a mock `gh`."""

import json
import os
import runpy
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import yaml

from densitystack import InputWarning
from densitystack.hub.job.due import accounts_text, what_is_due
from densitystack.hub.job.schedule import choose_schedule
from densitystack.hub.job.workflow import workflow_text
from densitystack.hub.layouts import open_hub
from densitystack.hub.takeover import take_over
from tests.hub.made_up import DAYS, edit_config, file_of, make_hub, observations, submission
from tests.hubs import save
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::densitystack.InputWarning")

TEAMS = ["a-sharp", "b-ensemble", "c-low"]
ENSEMBLE = "WardHub-ensemble"
COMMIT = "git+https://example.org/densitystack@" + "0a" * 20


def git(hub, *arguments, time="2025-01-01"):
    stamp = pd.Timestamp(time, tz="UTC").isoformat()
    run = ["git", "-c", "user.name=a", "-c", "user.email=a@example.org", *arguments]
    environment = os.environ | {"GIT_COMMITTER_DATE": stamp, "GIT_AUTHOR_DATE": stamp}
    return subprocess.run(run, cwd=hub, env=environment, check=True, capture_output=True, text=True).stdout


def commit(hub, week, hours):
    git(hub, "add", "--all")
    git(hub, "commit", "-m", "More", time=pd.Timestamp(DAYS[week]) + pd.Timedelta(hours=hours))


def held(hub, hours):
    """A round for each entry, whose files are merged so many hours after its Sunday began."""
    make_hub(hub, weeks=0)
    git(hub, "init", "-b", "main")
    for week, wait in enumerate(hours):
        save(observations(week + 1), hub / "target-data" / "time-series.csv")
        tables = [submission(model, week, samples=False) for model in TEAMS]
        for model, table in zip(TEAMS, tables, strict=True):
            save(table, file_of(hub, model, week))
        save(submission("WardHub-baseline", week, samples=False), file_of(hub, "WardHub-baseline", week))
        commit(hub, week, wait)
        median = np.median([table["value"] for table in tables], axis=0)
        save(tables[0].assign(value=median), file_of(hub, ENSEMBLE, week))
        commit(hub, week, wait + 1)
    return hub


def steps(hub):
    home = open_hub(hub)
    jobs = yaml.safe_load(workflow_text(home, choose_schedule(home)))["jobs"]
    return {step["name"]: step["run"] for step in jobs["round"]["steps"] if "run" in step}


def shell(script, hub, mocks, **variables):
    folder = hub.parent / "bin"
    folder.mkdir(exist_ok=True)
    for name, text in mocks.items():
        (folder / name).write_text(f"#!/bin/sh\n{text}\n")
        (folder / name).chmod(0o755)
    environment = os.environ | variables | {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}
    run = ["bash", "-eo", "pipefail", "-c", script]
    return subprocess.run(run, cwd=hub, env=environment, capture_output=True, text=True, check=False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hours", "cron", "said"),
    [
        ([20, 20, 26, 38.5, 20, 100], "17 15 * * 1", "merged in 5 of the last 6 rounds"),
        ([10] * 5, "17 0 * * 1", "merged in 5 of the last 5 rounds"),
        ([38.5] * 4, "17 12 * * 1", "too few rounds"),
    ],
)
def test_the_schedule_waits_for_the_files(tmp_path, hours, cron, said):
    schedule = choose_schedule(open_hub(held(tmp_path, hours)))
    assert schedule.cron == cron
    assert said in schedule.description


def test_the_schedule_follows_the_deadline_in_the_hubs_zone(hub):
    edit_config(hub, lambda stated: stated.update(submissions_due={"relative_to": "origin_date", "end": -3}))
    (hub / "hub-config" / "admin.json").write_text('{"timezone": "America/New_York"}')
    assert choose_schedule(open_hub(hub)).cron == "17 17 * * 5"


@pytest.mark.slow
def test_a_file_that_came_after_the_ensemble_is_not_excluded(tmp_path):
    hub = held(tmp_path, [20])
    save(submission("d-late", 0, samples=False), file_of(hub, "d-late", 0))
    commit(hub, 0, 30)
    found = take_over(open_hub(hub))
    assert found.late == [f"{DAYS[0]}-d-late"]
    assert found.fits["cases"].settings == {"method": "median"}


@pytest.mark.slow
def test_a_hub_that_requires_every_target_is_taken_over(tmp_path):
    def require_all(stated):
        for task in stated["model_tasks"]:
            task["output_type"]["quantile"]["is_required"] = True
            for name in ("target", "age_group"):
                task["task_ids"][name] = {"required": task["task_ids"][name]["optional"], "optional": None}

    hub = held(tmp_path, [20, 20])
    edit_config(hub, require_all)
    assert [fit.match.share for fit in take_over(open_hub(hub)).fits.values()] == [1, 1]


def test_what_is_due(hub, command, monkeypatch):
    def due(date=DAYS[7], replace=False, **settings):
        return set(what_is_due(open_hub(hub, **settings), date, replace=replace))

    done = command("round", hub)
    assert (done.status, done.out) == (0, "")
    with pytest.warns(InputWarning, match="Nothing is due. No round has closed lately"):
        assert due("today") == set()
    assert due() == {"round"}
    assert due(replace=True) == {"round", "ensemble", "accounts"}
    file_of(hub, ENSEMBLE, 7).unlink()
    file_of(hub, "WardHub-baseline", 7).unlink()
    assert (
        f"ensemble=model-output/{ENSEMBLE}/{DAYS[7]}-{ENSEMBLE}.csv\n"
        in command("round", hub, "--date", DAYS[7]).out
    )
    assert "baseline" not in due()
    assert "baseline" in due(baseline={"model_id": "WardHub-baseline"})
    assert due(shadow_only=True, ensembles={"Our-trial": {"shadow": True}}) == {"round", "shadows"}
    assert command("round", hub, "--date", "2025-01-06\nensemble=a").status == 2
    monkeypatch.setattr("densitystack.hub.job.rounds.latest_closed_round", lambda *_: DAYS[7])
    file_of(hub, TEAMS[0], 7).unlink()
    assert "ensemble" in due("today")
    file_of(hub, TEAMS[1], 7).unlink()
    assert due("today") == set()


def test_teams_text_stays_text_in_the_pull_request(hub):
    reason = "a\n@everyone\r# <b>\n```"
    account = {"briefing": [reason], "notes": [reason] * 3000, "targets": [], "models": [], "left_out": []}
    (hub / "auxiliary-data").mkdir()
    (hub / "auxiliary-data" / f"{DAYS[0]}-a-b-account.json").write_text(json.dumps(account))
    text = accounts_text(open_hub(hub), DAYS[0])
    assert all(line.startswith("    ") for line in text.splitlines()[1:-1] if line)
    assert "@everyone" in text
    assert len(text) < 65_536


@pytest.mark.parametrize(
    ("source", "is_pinned"),
    [
        *((source, True) for source in (COMMIT, f"densitystack[pretrained] @ {COMMIT}", "./tools/a-1.whl")),
        (f"https://example.org/a.whl#sha256={'0a' * 32}", True),
        *(
            (source, False)
            for source in ("", "densitystack", "densitystack==1.0", COMMIT[:-1], f"a {COMMIT}")
        ),
    ],
)
def test_only_a_pinned_source_is_installed(hub, source, is_pinned):
    done = shell(steps(hub)["Install"], hub, {"pip": 'echo "$2"'}, PACKAGE=source)
    assert (done.returncode == 0) == is_pinned
    assert (done.stdout == f"{source}\n") == is_pinned


@pytest.mark.slow
def test_a_pull_request_is_opened_and_a_rerun_updates_it(tmp_path, command):
    hub = held(tmp_path / "hub", [20])
    git(hub, "rm", "-q", str(file_of(hub, ENSEMBLE, 0)))
    commit(hub, 0, 30)
    git(hub, "clone", "--bare", ".", "../origin")
    git(hub, "remote", "add", "origin", "../origin")
    start, log = git(hub, "rev-parse", "HEAD").strip(), tmp_path / "gh.log"
    mocks = {
        "gh": 'echo "$1 $2 $3" >> "$RUNNER_TEMP/gh.log"; if [ "$2" = list ]; then echo "$OPEN"; fi',
        "densitystack": f'exec "{sys.executable}" -c "from densitystack.cli.app import main; main()" "$@"',
    }
    variables = {"ROUND": DAYS[0], "BASE": "main", "RUNNER_TEMP": str(tmp_path)}
    assert shell(steps(hub)["Pull request"], hub, mocks, **variables).returncode == 0
    assert not log.exists()
    for method, number, last_call in (("median", "", "pr create --base"), ("mean", "7", "pr edit 7")):
        git(hub, "reset", "--hard", start)
        assert command("ensemble", hub, "--method", method, "--out", file_of(hub, ENSEMBLE, 0)).status == 0
        done = shell(steps(hub)["Pull request"], hub, mocks, OPEN=number, **variables)
        assert done.returncode == 0, done.stderr
        assert log.read_text().splitlines()[-1] == last_call
        assert f" {method} " in (tmp_path / "account.md").read_text()
        pushed = git(tmp_path / "origin", "rev-parse", "main", f"densitystack/{DAYS[0]}").split()
        assert pushed == [start, git(hub, "rev-parse", "HEAD").strip()]


def test_no_expression_is_pasted_into_a_shell(hub):
    assert not any("${{" in script for script in steps(hub).values())


@pytest.mark.skipif(not shutil.which("actionlint"), reason="actionlint is not installed")
def test_the_workflow_passes_actionlint(hub):
    home = open_hub(hub)
    subprocess.run(
        ["actionlint", "-"], input=workflow_text(home, choose_schedule(home)), text=True, check=True
    )


@pytest.mark.slow
def test_weeks_in_order_give_the_published_files_and_the_backtests_record(tmp_path):
    replay = runpy.run_path(str(ROOT / "inst" / "replication" / "ten_weeks.py"))["replay"]
    hub = held(tmp_path / "hub", [20] * 4)
    save(observations(7), hub / "target-data" / "time-series.csv")
    commit(hub, 6, 20)
    shares, record = replay(hub, tmp_path / "copy", "skill", weeks=2)
    assert shares.tolist() == [1, 1]
    assert record["status"].tolist() == ["counted"] * 4
    np.testing.assert_allclose(record["score"], record["backtest"], rtol=1e-9)
    np.testing.assert_allclose(record["published_score"], record["published_in_backtest"], rtol=1e-9)
