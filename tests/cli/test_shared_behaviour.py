import csv
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from tests.panels import panel

PAIR = ("f.csv", "--observed", "o.csv")


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "check f.csv --out f.csv",
        "check . --out f.csv",
        "combine f.csv --out link.csv",
        "score f.csv --observed o.csv --out o.csv",
        "score f.csv --observed o.csv --out x.csv --leaderboard ./x.csv",
        "tails f.csv --observed summary.csv --out .",
        "depth f.csv --observed summary.csv --out .",
        "combine f.csv --members o.csv --out o.csv",
        "stack weights.csv --formula a+b~1 --out .",
        "predict fit.json o.csv --out o.csv",
        "backtest f.csv --observed summary.csv --out .",
    ],
)
def test_no_command_replaces_an_input(command, tables, line):
    shutil.copy("o.csv", "summary.csv")
    shutil.copy("o.csv", "weights.csv")
    Path("link.csv").symlink_to("f.csv")
    before = files_in(tables)
    finished = command(*line.split())
    assert finished.status == 2
    assert "would be replaced" in finished.err
    assert files_in(tables) == before


@pytest.mark.parametrize("name", ["tails", "depth", "backtest"])
def test_a_file_in_place_of_the_folder_is_one_message(command, tables, name):
    finished = command(name, *PAIR, "--out", "o.csv")
    assert (finished.status, finished.err.count("\n")) == (2, 1)
    assert "o.csv is a file" in finished.err


def test_csv_is_not_written_under_another_formats_name(command, tables):
    finished = command("score", *PAIR, "--out", "scores.xlsx")
    assert (finished.status, Path("scores.xlsx").exists()) == (2, False)
    assert ".csv or .parquet" in finished.err


def test_a_failure_midway_leaves_no_progress_bar(command, tables):
    finished = command("backtest", *PAIR, "--benchmark", "nobody", "--out", "out")
    assert finished.status == 2
    assert {line.partition(":")[0] for line in finished.err.splitlines()} <= {"Warning", "Error"}


@pytest.mark.slow
@pytest.mark.parametrize("flags", [["tails", "--resamples", 9], ["depth"], ["backtest"]])
def test_awkward_names_stay_text(command, tables, flags):
    finished = command(*flags, *PAIR, "--out", "out")
    assert finished.status == 0
    assert "\x07" not in finished.out + finished.err
    assert {path.parent for path in files_in(tables)} == {tables, tables / "out"}
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "<b>" not in re.sub(r"(?s)<script>.*?</script>", "", page)
    for file in Path("out").glob("*.csv"):
        rows = csv.reader(file.read_text(encoding="utf-8").splitlines())
        assert not [cell for row in rows for cell in row if cell.startswith("=")]


@pytest.mark.slow
def test_the_same_flags_choose_models_and_tasks(command, tables):
    for flag in ("--model", "--include"):
        assert command("score", *PAIR, flag, "<b>", "--where", "horizon=1", "--out", "s.csv").status == 0
        assert set(pd.read_csv("s.csv")[["model_id", "horizon"]].itertuples(index=False)) == {("<b>", 1)}
    flags = ("--model", "<b>", "--benchmark", "$x^$", "--where", "horizon=1", "--methods", "median")
    assert command("backtest", *PAIR, *flags, "--out", "out").status == 0
    assert set(pd.read_csv("out/weights.csv")["model_id"]) == {"<b>"}
    scored = pd.read_csv("out/scores.csv")[["model_id", "horizon"]]
    assert set(scored.itertuples(index=False)) == {("median", 1), ("$x^$", 1)}


@pytest.mark.slow
@pytest.mark.parametrize("benchmark", [[], ["--benchmark", "Flu-ensemble"]])
def test_a_plain_tables_own_ensemble_is_scored_once_it_is_excluded(command, tables, benchmark):
    forecasts, observed = panel(rounds=3, noise={"a-x": 1, "b-x": 2, "Flu-ensemble": 1, "Flu-baseline": 3})
    forecasts.to_csv("f.csv", index=False)
    observed.to_csv("o.csv", index=False)
    finished = command(
        "backtest", *PAIR, "--methods", "mean", "--exclude", "Flu-*", *benchmark, "--out", "out"
    )
    assert "are pooled" not in finished.err
    assert set(pd.read_csv("out/weights.csv")["model_id"]) == {"a-x", "b-x"}
    assert set(pd.read_csv("out/summary.csv")["baseline"]) == {"Flu-ensemble"}


def test_the_list_of_commands_cuts_no_sentence_short(command):
    assert "..." not in command("--help").out.partition("Commands:")[2]
