"""The gate, and the parts of a method's gain."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import densitystack as ds
from densitystack.ensembles.steps.auto.step import Auto
from densitystack.hub.job.gate import apply_gate
from densitystack.hub.settings import TargetSettings
from tests.hub.made_up import DAYS

pytestmark = pytest.mark.filterwarnings("ignore::densitystack.InputWarning")
MEMBERS = {"a": [5, 10, 15], "b": [15, 20, 25], "c": [25, 30, 35]}


def forecasts(rows):
    """`rows` has the three quantiles of each model, place and horizon."""
    table = [
        (*key, 1, key[2] + 1, "quantile", *each)
        for key in rows
        for each in zip(LEVELS, rows[key], strict=True)
    ]
    tasks = ["location", "horizon", "reference_date", "target_end_date"]
    columns = ["model_id", *tasks, "output_type", "output_type_id", "value"]
    return ds.read_forecasts(pd.DataFrame(table, columns=columns))


LEVELS = [0.1, 0.5, 0.9]
TASKS = [(place, horizon) for place in "xy" for horizon in (1, 2)]
POOL = forecasts({(model, *task): MEMBERS[model] for model in MEMBERS for task in TASKS})
KNOWN = pd.DataFrame(
    {"location": list("xxxy"), "target_end_date": [-1, 0, 3, 0], "observation": [99, 22, 0, 0]}
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit", "value", "passes", "fails"),
    [
        ("gate_members", 1, [35, 40, 45], [35, 40.1, 45]),
        ("gate_members", 0.5, [0, 5, 10], [0, 4.9, 10]),
        ("gate_median", 0.3, [12, 17, 22], [12, 16.9, 22]),
        ("gate_width", 2, [10, 20, 30], [10, 20, 30.1]),
        ("gate_width", 2, [18, 20, 23], [18, 20, 22.9]),
        ("gate_latest", 0.3, [22, 27, 32], [22, 27.1, 32]),
    ],
)
def test_a_series_beyond_a_limit_becomes_the_median_at_every_horizon(limit, value, passes, fails):
    near = [16, 21, 26]
    rows = {(model, *task): near for model in ("in", "out") for task in TASKS}
    made = forecasts(rows | {("in", "x", 2): passes, ("out", "x", 2): fails})
    rules = TargetSettings(**{limit: value})
    gated, failures = apply_gate(made, POOL, {"": ds.read_observations(KNOWN)}, {"": rules})
    assert failures[["method", "location", "limit"]].to_numpy().tolist() == [["out", "x", limit]]
    expected = rows | {("in", "x", 2): passes, ("out", "x", 1): MEMBERS["b"], ("out", "x", 2): MEMBERS["b"]}
    pd.testing.assert_frame_equal(gated.to_frame(), forecasts(expected).to_frame())


def test_no_plain_average_fails_the_usual_limit_however_wild_a_member_is():
    values = MEMBERS | {"wild": [1e9, 1e9, 1e9], "zero": [0, 0, 0]}
    pool = forecasts({(model, *task): values[model] for model in values for task in TASKS})
    made = ds.backtest(pool, methods="mean,median,vertical").forecasts
    assert apply_gate(made, pool, {"": None}, {"": TargetSettings(gate_members=0)})[1].empty


class Tenfold:
    def recalibrate(self, now):
        is_old = (now.current_tasks["age_group"] == "old").to_numpy()
        return now.current.values * np.where(is_old, 10, 1.01)[:, None]


@pytest.mark.slow
def test_the_submission_its_account_and_the_replay_agree_on_the_gate(hub, command, tmp_path):
    ds.register_step("tenfold", Tenfold)
    flags = ["--method", "median+tenfold", "--target", "share", "--no-importance"]
    done = command("ensemble", hub, "--out", tmp_path / "out.csv", *flags)
    sentence = "in place of 1 series: age_group=old (gate_members)"
    assert sentence in " ".join(done.out.split())
    assert sentence in json.loads((tmp_path / "out-account.json").read_text())["targets"][0]["gate"]
    assert sentence in (tmp_path / "out-account.html").read_text()
    result = ds.hub_backtest(hub, "median+tenfold,median", target="share")
    assert any("in a series 8 times" in line for line in result.assumptions)
    replayed, median = (
        result.forecasts.select(model=model, start=DAYS[7]).to_frame() for model in result.forecasts.models
    )
    np.testing.assert_allclose(
        replayed["value"], median["value"] * np.where(median["age_group"] == "old", 1, 1.01)
    )
    written = ds.read_forecasts(tmp_path / "out.csv").to_frame()
    np.testing.assert_allclose(np.sort(written["value"]), np.sort(replayed["value"]))


@pytest.mark.slow
def test_each_part_of_a_gain_is_a_step_between_two_backtests(hub, command, tmp_path, monkeypatch):
    (hub / "densitystack.toml").write_text('target = "cases"\ngate_median = 0.02\ngate_latest = 0.1')
    done = command("backtest", hub, "--methods", "auto,skill+horizontal+conformal", "--out", tmp_path / "out")
    assert "auto gains" in done.out, done.err
    parts = pd.read_csv(tmp_path / "out/gain_parts.csv").set_index(["method", "part"])["gain"]
    summary = pd.read_csv(tmp_path / "out/summary.csv").set_index("model_id")
    for method, whole in parts.groupby("method").sum().items():
        assert whole == pytest.approx(1 - summary["ratio"][method], abs=1e-12)
    assert (parts["auto"] != 0).all()

    def ratios(methods):
        scores = ds.hub_backtest(hub, methods).scores.groupby("model_id")["wis"].sum()
        return (scores[methods] / scores["WardHub-ensemble"]).tolist()

    (hub / "densitystack.toml").write_text('target = "cases"\ngate_members = 1e9')
    methods = ["median", "auto(builtin=false)", "auto", "skill+horizontal", "skill+horizontal+conformal"]
    median, teams, auto, skill, conformal = ratios(methods)
    monkeypatch.setattr(Auto, "constants", replace(Auto.constants, tail_gain=0))
    ladders = {
        "auto": [1, median, teams, *ratios(["auto"]), auto],
        "skill+horizontal+conformal": [1, median, skill, skill, conformal],
    }
    for method, ladder in ladders.items():
        np.testing.assert_allclose(parts[method][:4], -np.diff(ladder), atol=1e-12)


@pytest.mark.slow
def test_the_worst_rounds_and_places_are_those_that_lost_most(hub, command, tmp_path):
    flags = ["--methods", "median", "--target", "cases", "--baseline", "a-sharp"]
    assert command("backtest", hub, "--out", tmp_path / "out", *flags).status == 0
    scores = pd.read_csv(tmp_path / "out/scores.csv")
    for name, column in (("rounds", "reference_date"), ("places", "age_group")):
        totals = scores.pivot_table("wis", column, "model_id", aggfunc="sum")
        gains = ((totals["a-sharp"] - totals["median"]) / totals["a-sharp"].sum()).nsmallest(5)
        worst = pd.read_csv(tmp_path / f"out/worst_{name}.csv")
        assert worst["where"].tolist() == gains.index.tolist()
        np.testing.assert_allclose(worst["gain"], gains)
