"""What may be published in a hub, under which name, and for which round."""

import json

import pandas as pd
import pytest

import densitystack as ds
from densitystack.core.folders import RECORD
from densitystack.hub.job.rounds import latest_closed_round
from densitystack.hub.layouts import open_hub
from densitystack.hub.r_yaml import read_yaml
from tests.hub.made_up import DAYS, edit_config, file_of, make_hub

pytestmark = pytest.mark.filterwarnings("ignore::densitystack.InputWarning")
SMALL = {"target": "share", "importance": False}
ADDRESS = "someone@example.org"


@pytest.fixture
def hub(tmp_path):
    return make_hub(tmp_path / "hub", weeks=2)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.slow
def test_the_week_does_not_replace_a_published_ensemble(hub, command):
    assert command("init", hub).status == 0
    (hub.parent / "few.toml").write_text('target = ["share"]')
    week = ("week", hub, "--out", hub, "--no-importance", "--settings", hub.parent / "few.toml")
    before = contents(hub)
    assert "its method must be stated" in command(*week, "--force").err
    assert "a submission that is there already" in command(*week, "--method", "median").err
    assert contents(hub) == before
    assert command(*week, "--method", "median", "--force").status == 0
    changed = {path for path, data in contents(hub).items() if before.get(path, data) != data}
    assert changed - {hub / RECORD} == {
        file_of(hub, "WardHub-ensemble", 1),
        file_of(hub, "WardHub-baseline", 1),
    }
    assert contents(hub / "model-output").keys() <= before.keys()
    again = command(*week, "--method", "median")
    assert again.status == 0, again.err


@pytest.mark.slow
def test_a_default_method_never_takes_the_published_name(hub, tmp_path, command):
    week = ds.hub_ensemble(hub, **SMALL)
    for name in ("WardHub-ensemble", "wardhub-Ensemble"):
        with pytest.raises(ds.InputError, match="its method must be stated"):
            week.write(tmp_path / f"{{round}}-{name}.csv", force=True)
    week.write(tmp_path / "{round}-WardHub-trial.csv")
    done = command("combine", hub, "--target", "share", "--out", tmp_path / f"{DAYS[1]}-WardHub-ensemble.csv")
    assert "its method must be stated" in done.err


@pytest.mark.slow
def test_another_ensembles_method_never_takes_the_published_name(hub, tmp_path):
    official = tmp_path / "{round}-WardHub-ensemble.csv"
    (hub / "densitystack.toml").write_text('method = "mean"\nmodel_id = "WardHub-second"')
    for arguments in ({}, {"model_id": "WardHub-ensemble"}):
        week = ds.hub_ensemble(hub, **SMALL, **arguments)
        with pytest.raises(
            ds.InputError, match="must be stated, and the settings state that of WardHub-second"
        ):
            week.write(official, force=True)
    week.write(tmp_path / "{round}-WardHub-second.csv")
    ds.hub_ensemble(hub, method="mean", **SMALL).write(official)
    (hub / "densitystack.toml").write_text('method = "mean"\nmodel_id = "WardHub-ensemble"')
    ds.hub_ensemble(hub, **SMALL).write(official)


@pytest.mark.slow
def test_python_follows_the_same_rule(hub, tmp_path):
    own, truth = file_of(hub, "WardHub-ensemble", 1), hub / "target-data" / "time-series.csv"
    week = ds.hub_ensemble(hub, method="median", **SMALL)
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "index.html").write_text("mine")
    (tmp_path / "site" / "x-account.csv").write_text("mine")
    fit = ds.fit_ensemble(ds.read_forecasts(hub, target="share"), method="median")
    before = contents(tmp_path)
    for refused in (
        lambda: week.write(own),
        lambda: week.write(file_of(hub, "WardHub-baseline", 1), force=True),
        lambda: week.write(tmp_path / "x.csv", account=tmp_path / "site"),
        lambda: ds.write_forecasts(week.forecasts, truth, force=True),
        lambda: ds.write_forecasts(week.forecasts, file_of(hub, "c-low", 0), force=True),
        lambda: fit.save(truth, force=True),
        lambda: ds.hub_site(hub, tmp_path / "site"),
    ):
        with pytest.raises(ds.InputError, match="Choose another place"):
            refused()
    assert contents(tmp_path) == before
    week.write(own, force=True)
    assert own.read_bytes() != before[own]


def test_a_team_replaces_its_own_submission_only_with_force(hub):
    made, file = ds.read_forecasts(file_of(hub, "a-sharp", 0)), file_of(hub, "new-model", 0)
    ds.write_forecasts(made, file)
    ds.write_forecasts(made, file)
    with pytest.raises(ds.InputError, match="there already"):
        ds.write_forecasts(made, file, model_id=False)
    ds.write_forecasts(made, file, model_id=False, force=True)
    assert "model_id" not in file.read_text()
    assert list(hub.rglob(".*")) == [hub / RECORD]


@pytest.mark.parametrize("folder", ["target-data", "hub-config", "model-output", "model-output/c-low"])
def test_results_do_not_go_where_they_would_be_read_as_the_hubs(hub, folder):
    before = contents(hub)
    with pytest.raises(ds.InputError, match="part of the hub"):
        ds.hub_site(hub, hub / folder, force=True)
    if "model-output" not in folder:
        with pytest.raises(ds.InputError, match="part of the hub"):
            ds.write_forecasts(ds.read_forecasts(file_of(hub, "c-low", 0)), hub / folder / "new.csv")
    assert contents(hub) == before


@pytest.mark.slow
def test_a_file_is_never_named_for_another_round(hub, tmp_path):
    with pytest.raises(ds.InputError, match="named for the round"):
        ds.hub_baseline(hub, target="share").write(tmp_path / f"{DAYS[0]}-WardHub-flat.csv")


def test_forecasts_are_not_written_over_their_source(hub, tmp_path):
    ds.write_forecasts(ds.read_forecasts(hub), tmp_path / "all.csv")
    with pytest.raises(ds.InputError, match="is an input"):
        ds.write_forecasts(ds.read_forecasts(tmp_path / "all.csv", target="share"), tmp_path / "all.csv")


@pytest.mark.slow
def test_an_example_replaces_only_an_unchanged_example(tmp_path):
    (tmp_path / "README.md").write_text("mine")
    with pytest.raises(ds.InputError, match="README"):
        ds.example_hub(tmp_path, rounds=1)
    assert [path.name for path in tmp_path.iterdir()] == ["README.md"]
    hub = tmp_path / "hub"
    ds.example_hub(hub, rounds=2)
    ds.example_hub(hub, rounds=1)
    assert len(open_hub(hub).round_dates()) == 1
    (hub / "target-data" / "time-series.csv").write_text("mine")
    with pytest.raises(ds.InputError, match="truth"):
        ds.example_hub(hub, rounds=1)


@pytest.mark.parametrize(
    ("due", "today", "expected"),
    [
        (-3, "2025-01-09", "2025-01-05"),
        (-3, "2025-01-10", "2025-01-12"),
        (2, "2025-01-14", "2025-01-05"),
        (2, "2025-01-15", "2025-01-12"),
        (0, "2025-03-16", "2025-03-09"),
        (0, "2025-03-17", None),
        (0, "2025-01-05", None),
    ],
)
def test_today_is_the_latest_round_that_has_closed_within_one_step(hub, due, today, expected):
    window = {"relative_to": "origin_date", "start": -6, "end": due}
    edit_config(hub, lambda stated: stated.update(submissions_due=window))
    if expected:
        assert latest_closed_round(open_hub(hub), pd.Timestamp(today)) == expected
    else:
        with pytest.raises(ds.InputError, match="has closed"):
            latest_closed_round(open_hub(hub), pd.Timestamp(today))


def test_without_a_list_of_rounds_today_goes_by_the_files(hub):
    (hub / "hub-config" / "tasks.json").unlink()
    assert latest_closed_round(open_hub(hub), pd.Timestamp("2025-01-19")) == DAYS[1]
    with pytest.raises(ds.InputError, match="has closed"):
        latest_closed_round(open_hub(hub), pd.Timestamp("2025-01-20"))


@pytest.mark.parametrize(
    "line",
    [
        "b: x: {}",
        "b: !!int {}",
        "b: !!bool {}",
        "b: *{}",
        "b: !{} x",
        "b: {}\x07",
        "b: @{}",
        "a: {}",
        "b: [{}",
    ],
)
def test_an_error_in_yaml_has_its_line_and_none_of_its_text(tmp_path, line):
    (tmp_path / "a.yml").write_text(f"a: 1\n{line.format(ADDRESS)}")
    with pytest.raises(ds.InputError, match="line 2") as error:
        read_yaml(tmp_path / "a.yml")
    assert "someone" not in str(error.value)


@pytest.mark.slow
def test_pages_name_metadata_that_failed_and_quote_none_of_it(hub, tmp_path):
    (hub / "model-metadata").mkdir()
    for model in ("b-ensemble", "c-low"):
        (hub / "model-metadata" / f"{model}.yml").write_text("team_name: b")
    (hub / "model-metadata" / "a-sharp.yml").write_text(f"team_name: a\nmodel_contributors: A: <{ADDRESS}>\n")
    out = tmp_path / "out"
    ds.hub_site(hub, out, methods="median", **SMALL)
    account = ds.hub_ensemble(hub, method="median", **SMALL).write(out / "x.csv")[-1]
    assert not [path for path, data in contents(out).items() if b"someone" in data]
    notes = " ".join(json.loads((out / account).read_text())["notes"])
    assert "a-sharp.yml" in notes
    assert "line 2" in notes


@pytest.mark.slow
@pytest.mark.parametrize("has_rules", [True, False])
def test_an_account_names_tables_that_failed_and_quotes_none_of_them(hub, tmp_path, has_rules):
    header, first, *rest = file_of(hub, "a-sharp", 1).read_text().splitlines()
    broken = {
        "value": [header, f"{first.rpartition(',')[0]},{ADDRESS}", *rest],
        "date": [header, first.replace(DAYS[1], ADDRESS), *rest],
        "level": [header, first.replace("0.025", ADDRESS), *rest],
        "long": [header, first, f"{first},{ADDRESS},1", *rest],
        "short": [header, first, f"{ADDRESS},1", *rest],
        "other": [f"name,{ADDRESS}", f"A,{ADDRESS}"],
    }
    for name, lines in broken.items():
        file_of(hub, f"d-{name}", 1).parent.mkdir()
        file_of(hub, f"d-{name}", 1).write_text("\n".join(lines))
    if not has_rules:
        (hub / "hub-config" / "tasks.json").unlink()
    week = ds.hub_ensemble(hub, method="median", importance=False)
    week.write(tmp_path / "out" / "x.csv")
    assert not [text for text in (*week.notes, *week.left_out["reason"]) if "someone" in text]
    assert not [path for path, data in contents(tmp_path / "out").items() if b"someone" in data]
    assert all(f"d-{name}.csv" in " ".join(week.notes) for name in broken)
