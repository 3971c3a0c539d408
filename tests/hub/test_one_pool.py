"""`ensemble`, `backtest`, `week`, the site and the account agree on a round."""

import base64
import json
import tempfile
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import densitystack as ds
from densitystack.hub import load, pool
from densitystack.hub.job import target
from densitystack.hub.job.week import make_week
from densitystack.hub.layouts import open_hub
from densitystack.hub.validation.refusals import REFUSED, UNREADABLE
from densitystack.report.site.build import IN_A_FOLDER, build_site
from tests.hub.made_up import DAYS, edit_config, file_of, make_hub, observations, submission
from tests.hubs import save

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::densitystack.InputWarning")]
WEEKS = 4
SOUND, UNSURE = ["a-sharp", "b-ensemble", "f-same"], ["c-low", "d-odd"]
FAULTS = {
    "none": (lambda table: table, None),
    "absent": (None, None),
    "broken": (lambda table: table.assign(value="many"), UNREADABLE),
    "one horizon": (lambda table: table.query("horizon == 1"), pool.INCOMPLETE),
    "four levels": (lambda table: table.query("output_type_id != 0.25"), REFUSED),
    "one age": (lambda table: table.query("age_group == 'old'"), None),
    "other ages": (lambda table: table.assign(age_group=table["age_group"] + "ish"), REFUSED),
    "misdated": (lambda table: table.assign(target_end_date=DAYS[-1]), pool.MISDATED),
}


def write_hub(folder, faults, undesignated, method, complete, min_models):
    """The truth of `cases` has vintages, and that of `share` has none."""
    hub = make_hub(folder / "hub", weeks=0)
    ends = {"target_end_date": {"required": None, "optional": DAYS}}
    edit_config(hub, lambda entry: [task["task_ids"].update(ends) for task in entry["model_tasks"]])
    edit_config(hub, lambda entry: entry.update(derived_task_ids=["target_end_date"]))
    (hub / "model-metadata").mkdir()
    for model in [*SOUND, *UNSURE]:
        (hub / "model-metadata" / f"{model}.yml").write_text(f"designated_model: {model != undesignated}")
        for week in range(WEEKS):
            table = submission(model, week, samples=False)
            table["target_end_date"] = np.take(DAYS, week + table["horizon"])
            if change := FAULTS[faults[UNSURE.index(model)][week] if model in UNSURE else "none"][0]:
                save(change(table), file_of(hub, model, week))
    save(observations().query("target == 'share'").drop(columns="as_of"), hub / "share.csv")
    lines = [f'method = "{method}"', f"complete = {str(complete).lower()}", 'rounding = "none"']
    lines += [f"min_models = {min_models}", 'model_id = "WardHub-ensemble"']
    (hub / "densitystack.toml").write_text("\n".join([*lines, 'targets.share.observed = "share.csv"']))
    return hub


def site_weights(site, name, day):
    """What the view of weights loads for a target's first method."""
    [entry] = [each for each in site.contents["targets"] if each["id"] == name]
    content = json.loads(site.chunks[entry["file"]])
    chunk = json.loads(site.chunks[content["weights"][0]["file"]])
    data = zlib.decompress(base64.b64decode(chunk["weight"]["data"]))
    weights = np.frombuffer(data, chunk["weight"]["dtype"]).reshape(len(chunk["models"]), -1)
    return pd.Series(weights[:, content["rounds"].index(day)], chunk["models"]).dropna()


def site_reasons(site, model, name, day):
    [entry] = [each for each in site.contents["models"] if each["name"] == model]
    reasons = [each for each in entry["leftOut"] if each.get("target", name) == name]
    dated = {each["reason"] for each in reasons if each.get("round") == day}
    return dated or {each["reason"] for each in reasons if "round" not in each}


def values(forecasts):
    table = forecasts.to_frame().astype({"horizon": int, "output_type_id": float})
    return table.set_index(["target", "age_group", "horizon", "output_type_id"])["value"].sort_index()


# An example takes seconds, which is too long to shrink it.
@settings(max_examples=settings().max_examples // 10, phases=[Phase.explicit, Phase.generate])
@given(
    faults=st.tuples(*[st.lists(st.sampled_from(list(FAULTS)), min_size=WEEKS, max_size=WEEKS)] * 2),
    undesignated=st.sampled_from([None, *UNSURE]),
    method=st.sampled_from(["skill", "auto", "median"]),
    complete=st.booleans(),
    min_models=st.sampled_from([2, 3]),
    week=st.integers(2, WEEKS - 1),
)
@example((["misdated", "other ages", "one horizon", "none"], ["none"] * 4), "d-odd", "auto", True, 2, 2)
@example(
    (["four levels", "broken", "none", "misdated"], ["one age", "absent", "none", "other ages"]),
    *(None, "skill", False, 3, 3),
)
def test_every_job_agrees_on_a_round(faults, undesignated, method, complete, min_models, week):
    day = DAYS[week]
    with tempfile.TemporaryDirectory() as folder:
        hub = write_hub(Path(folder), faults, undesignated, method, complete, min_models)
        alone = ds.hub_ensemble(hub, date=day, importance=False)
        account = json.loads(Path(alone.write(Path(folder, "out.csv"))[-1]).read_text())
        # This replay has read the later rounds too.
        replay = ds.hub_backtest(hub, method)
        whole = make_week(open_hub(hub), day, importance=False, n_jobs=None, progress=None)
        site = build_site(whole.site, IN_A_FOLDER)

    for made in (replay.forecasts, whole.site.replay.result.forecasts):
        replayed = values(made.select(model=method, reference_date=day))
        pd.testing.assert_series_equal(replayed, values(alone.forecasts), rtol=1e-12, check_index_type=False)
    pd.testing.assert_series_equal(values(whole.ensemble.forecasts), values(alone.forecasts), rtol=1e-12)
    pd.testing.assert_frame_equal(whole.ensemble.models, alone.models, rtol=1e-12)
    pd.testing.assert_frame_equal(whole.ensemble.left_out, alone.left_out)

    expected = {}
    for model, history in zip(UNSURE, faults, strict=True):
        reason = FAULTS[history[week]][1]
        if model == undesignated and history[week] != "absent" and reason not in (REFUSED, UNREADABLE):
            expected[model] = pool.NOT_DESIGNATED
        elif reason and (complete or reason != pool.INCOMPLETE) and model != undesignated:
            expected[model] = reason
    silent = {model for model, history in zip(UNSURE, faults, strict=True) if history[week] == "absent"}
    members = {*SOUND, *UNSURE} - {*expected, *silent, undesignated}
    for name in ("cases", "share"):
        weights = {row["model_id"]: row["weight"] for row in account["models"] if row["target"] == name}
        assert {model for model in weights if not model.startswith("builtin-")} == members
        of_round = replay.weights[replay.weights["reference_date"] == day]
        totals = of_round[of_round["target"] == name].groupby("model_id")["weight"]
        for shares in (totals.sum() / totals.sum().sum(), site_weights(site, name, day)):
            assert set(shares.index) == set(weights)
            assert_allclose(shares[list(weights)], list(weights.values()), rtol=1e-6)
        reasons = {row["model_id"]: row["reason"] for row in account["left_out"] if row["target"] == name}
        for model, reason in expected.items():
            assert {reasons[model]} == site_reasons(site, model, name, day)
            assert reasons[model].partition(":")[0] == reason


def test_the_week_reads_once_and_runs_no_method_again(tmp_path, monkeypatch):
    hub = write_hub(tmp_path, [["none"] * WEEKS] * 2, None, "skill", False, 2)
    reads, read_files = [], load.read_files
    monkeypatch.setattr(
        load, "read_files", lambda *args, **more: reads.append(1) or read_files(*args, **more)
    )
    monkeypatch.setattr(target, "backtest", None)
    week = make_week(open_hub(hub), None, importance=False, n_jobs=None, progress=None)
    assert (len(reads), week.ensemble.round_id) == (1, DAYS[WEEKS - 1])
    pd.testing.assert_frame_equal(
        week.baseline.forecasts.to_frame(), ds.hub_baseline(hub).forecasts.to_frame()
    )
