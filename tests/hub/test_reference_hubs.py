"""Small hubs, each made after a real one that can be misread without any error."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import densitystack as ds

HUBS = Path(__file__).parents[1] / "reference" / "hubs"


@pytest.fixture
def ensemble(command, tmp_path):
    """The command's median, its pool, and all that it said."""

    def run(hub, *flags):
        done = command("ensemble", HUBS / hub, "--out", tmp_path / "out.csv", *flags)
        assert done.status == 0, done.err
        median = pd.read_csv(tmp_path / "out.csv").query("output_type_id == 0.5")["value"].tolist()
        return median, set(pd.read_csv(tmp_path / "out-account.csv")["model_id"]), done.out + done.err

    return run


@pytest.fixture
def score(command, tmp_path):
    def run(source, *flags):
        done = command("score", HUBS / source, "--out", tmp_path / "scores.csv", *flags)
        assert done.status == 0, done.err
        return pd.read_csv(tmp_path / "scores.csv"), done.err

    return run


@pytest.mark.slow
def test_a_hubs_own_models_are_not_pooled(ensemble):
    assert ensemble("own_models", "--method", "mean")[:2] == ([100], {"a-x", "b-y"})


@pytest.mark.slow
def test_the_hosts_other_models_are_members(ensemble, tmp_path):
    others = {"MacroHub-TVNN", "BASELINE-ARMA", "FluSight-ensemble"}
    median, pool, said = ensemble("host_team", "--method", "mean")
    assert (median, pool) == ([125], {*others, "MacroHub-RandomWalk"})
    assert "Called ensembles, but pooled as teams' models: FluSight-ensemble" in said
    (tmp_path / "roles.toml").write_text('roles."MacroHub-RandomWalk" = "baseline"')
    assert ensemble("host_team", "--method", "mean", "--settings", tmp_path / "roles.toml")[1] == others


@pytest.mark.slow
def test_a_roster_marks_who_is_out(ensemble):
    assert ensemble("roster", "--method", "mean", "--members", HUBS / "roster/roster.csv")[1] == {
        "a-x",
        "b-y",
    }


@pytest.mark.slow
def test_the_outcome_being_forecast_is_unknown(ensemble):
    assert ensemble("look_ahead/a")[0] == ensemble("look_ahead/b")[0]


def test_snapshots_are_vintages_and_the_undated_file_is_final(tmp_path):
    with pytest.warns(ds.InputWarning, match="latest-deaths.csv is taken as final.*90 against 100"):
        frame = ds.read_observations(shutil.copytree(HUBS / "snapshots", tmp_path / "hub")).to_frame()
    first = frame[frame["target_end_date"] == "2026-01-03"]
    assert first["observation"].tolist() == [95, 100, 90]
    assert first["as_of"].astype(str).tolist() == ["2026-01-09", "2026-01-23", "2026-02-06"]


def test_a_lookup_table_is_no_truth(score):
    scores, warned = score("side_table")
    assert scores["wis"].tolist() == pytest.approx([5.5, 5.5])
    assert "transform_codes.csv" in warned


@pytest.mark.slow
def test_a_weeks_forecast_does_not_meet_one_days_count(score, command):
    forecasts, observed = HUBS / "daily_truth/f.csv", HUBS / "daily_truth/obs.csv"
    done = command("score", forecasts, "--observed", observed)
    assert (done.status, "--sum-over week" in done.err) == (2, True)
    with pytest.raises(ds.InputError, match="sum_over"):
        ds.score_forecasts(ds.read_forecasts(forecasts), pd.read_csv(observed))
    for span, best in (("week", "right"), ("none", "wrong")):
        scores = score(forecasts, "--observed", observed, "--sum-over", span)[0]
        assert scores["model_id"][scores["wis"].idxmin()] == best
        again = ds.score_forecasts(
            ds.read_forecasts(forecasts), ds.read_observations(observed, sum_over=span)
        )
        assert again["wis"].tolist() == pytest.approx(scores["wis"].tolist())


def test_shares_are_not_scored_against_counts_in_silence(score):
    warned = score("counts_for_shares/f.csv", "--observed", HUBS / "counts_for_shares/oracle.csv")[1]
    assert "about 100 times the forecasts" in warned


@pytest.mark.slow
def test_a_constant_column_that_some_files_lack(score):
    scores = score("optional_column/data-processed", "--observed", HUBS / "optional_column/obs.csv")[0]
    assert scores["model_id"].nunique() == 4


def test_a_comment_in_the_configuration(score):
    assert len(score("comment_in_config")[0])


@pytest.mark.slow
def test_an_excluded_folder_stays_shut(score, command, tmp_path):
    flags = ("--exclude", "other", "--observed", HUBS / "excluded_folder/obs.csv")
    assert set(score("excluded_folder/f", *flags)[0]["model_id"]) == {"a-x", "b-y"}
    out = tmp_path / "replay"
    done = command("backtest", HUBS / "excluded_folder/f", *flags, "--methods", "mean", "--out", out)
    assert done.status == 0, done.err


@pytest.mark.slow
@pytest.mark.parametrize("hub", ["extra_columns", "own_date_name", "oracle_differs"])
def test_the_hubs_stated_truth_is_followed(score, hub, recwarn):
    scores, warned = score(hub)
    assert scores["wis"].tolist() == pytest.approx([1 / 3] * 8)
    assert ("differs from the time series in 4 of 4" in warned) == (hub == "oracle_differs")
    again = ds.score_forecasts(ds.read_forecasts(HUBS / hub), ds.read_observations(HUBS / hub))
    assert again["wis"].tolist() == pytest.approx([1 / 3] * 8)


@pytest.mark.slow
@pytest.mark.parametrize("hub", ["own_models", "host_team", "snapshots", "oracle_differs"])
def test_what_init_writes_changes_nothing(command, score, tmp_path, hub):
    copy = shutil.copytree(HUBS / hub, tmp_path / "hub")
    before = score(copy)[0], ds.read_forecasts(copy).metadata
    assert command("init", copy).status == 0
    assert score(copy)[0].equals(before[0])
    assert before[1] is None or ds.read_forecasts(copy).metadata.equals(before[1])
    assert "--force" in command("init", copy).err
    (copy / "densitystack.toml").write_text(edited := 'model_id = "Our-stack"')
    assert command("init", copy, "--workflow").status == 0
    assert (copy / ".github" / "workflows" / "densitystack.yml").is_file()
    assert (copy / "densitystack.toml").read_text() == edited
