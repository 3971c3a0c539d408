import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from densitystack import InputError, check_forecasts, read_forecasts, write_forecasts
from densitystack.hub.config import read_hub_config
from densitystack.hub.validation.conformance import as_submission
from densitystack.hub.validation.horizons import Dating, disputed
from tests.hubs import LEVELS, ROUNDS, make_hub, save, submission, submit, tasks_json, trend_submission

GOOD = submission()
DRAWS = GOOD.assign(output_type="sample", output_type_id=[1, 2, 3] * 4, value=7)


@pytest.fixture
def hub(tmp_path):
    return make_hub(tmp_path / "hub")


def test_a_sound_hub_has_no_problems(hub, command):
    submit(hub, "a-one", pd.concat([GOOD, DRAWS.astype({"output_type_id": str}), trend_submission()]))
    finished = command("check", hub)
    assert (finished.status, finished.out) == (0, "Checked 6 files: 0 errors, 0 warnings.\n")


@pytest.mark.parametrize(
    ("table", "problem"),
    [
        (GOOD.replace("US", "FR"), "does not take that location"),
        (GOOD.assign(output_type="cdf", value=0.5), "does not take that output type"),
        (GOOD[GOOD["output_type_id"] != 0.5], "lacks the output_type_id '0.5'"),
        (GOOD.replace(0.75, 0.8), "output_type_id '0.8' is none of"),
        (GOOD.replace(1000.5, -1), "below the minimum 0"),
        (GOOD.replace(1000.5, 5000), "Crossing"),
        (GOOD[GOOD["horizon"] == 1], "requires a quantile forecast of .*horizon=0"),
        (GOOD.replace("01", "1"), "written exactly as '01'"),
        (GOOD.assign(model_id="a-one"), "does not take the column 'model_id'"),
        (GOOD.rename(columns={"value": "Value"}), "requires the column 'value'"),
        (GOOD.assign(target_end_date=ROUNDS[0]), "disagrees with the horizon"),
        (submission(ROUNDS[1]), "name has the round 2025-01-11"),
        (pd.concat([GOOD, DRAWS[DRAWS["output_type_id"] < 3]]), "has 2 samples"),
        (pd.concat([GOOD, DRAWS[1:]]), "cover other tasks"),
        (pd.concat([GOOD, DRAWS.assign(value=0.5)]), "not whole numbers"),
        (pd.concat([GOOD, DRAWS.assign(output_type_id=range(12))]), "Each sample has one horizon"),
        (GOOD[:0], "no rows"),
        (GOOD.replace(1002.5, float("inf")), "The hub takes it, but it can't be used"),
    ],
)
def test_each_breach_of_the_hubs_rules_is_found(hub, table, problem):
    file = submit(hub, "a-one", table)
    problems = check_forecasts(file)
    assert problems["problem"].str.contains(problem).any(), problems["problem"].tolist()
    assert set(problems["file"]) == {str(file)}


def test_the_command_lists_every_file_at_fault(hub, command, tmp_path):
    submit(hub, "a-one", GOOD.assign(value="many"))
    submit(hub, "c-late", submission("2025-02-01"), "2025-02-01")
    submission(shift=9).to_parquet(hub / "model-output" / "b-ensemble" / f"{ROUNDS[0]}-b-ensemble.parquet")
    finished = command("check", hub, "--out", tmp_path / "problems.csv")
    assert finished.status == 1
    for part in (
        "'many'",
        "no round '2025-02-01'",
        "given twice",
        "takes only 'csv'",
    ):
        assert part in finished.out
    assert pd.read_csv(tmp_path / "problems.csv")["severity"].tolist() == ["error"] * 4
    assert command("check", hub / "absent").status == 2


def test_a_table_outside_the_hub_is_checked_against_it(hub, tmp_path):
    table = pd.concat([GOOD.assign(model_id="x"), submission(ROUNDS[1], -2000).assign(model_id="y")])
    assert check_forecasts(table).empty
    for source in (table, save(table, tmp_path / "all.csv")):
        (problem,) = check_forecasts(source, hub=hub)["problem"]
        assert problem.startswith("y: ")


def test_a_submission_is_made_to_fit_under_the_hubs_names(hub):
    config = json.dumps(tasks_json()).replace("reference_date", "origin_date")
    (hub / "hub-config" / "tasks.json").write_text(config)
    hub_round = read_hub_config(hub).round(pd.Timestamp(ROUNDS[0]))
    forecasts = read_forecasts(pd.concat([GOOD.replace(1000.5, -1), DRAWS.assign(value=2.6)]))
    file = hub / "model-output" / "a-one" / f"{ROUNDS[0]}-a-one.csv"
    file.unlink()
    write_forecasts(as_submission(forecasts, hub_round), file, model_id=False)
    assert check_forecasts(file).empty
    assert pd.read_csv(file)["value"].iloc[[0, -1]].tolist() == [0, 3]
    with pytest.raises(InputError, match="would refuse"):
        as_submission(forecasts.select(horizon=1), hub_round)


def test_older_schemas_require_an_output_type_through_its_ids(tmp_path):
    config = tasks_json()
    config["rounds"][0] |= {"round_id_from_variable": False, "round_id": "round-1"}
    config["rounds"][0]["model_tasks"][0]["output_type"] = {
        "quantile": {"type_id": {"required": LEVELS, "optional": [0.9]}, "value": {"type": "integer"}},
        "mean": {"output_type_id": {"required": None, "optional": ["NA"]}, "value": {"type": "double"}},
    }
    (tmp_path / "tasks.json").write_text(json.dumps(config))
    types = read_hub_config(tmp_path / "tasks.json").round("round-1").model_tasks[0].output_types
    assert (types["quantile"].is_required, types["mean"].is_required) == (True, False)
    assert (types["quantile"].ids.values, types["quantile"].value_type) == ((*LEVELS, 0.9), "integer")


def errors_of(problems):
    errors = problems[problems["severity"] == "error"]
    return dict(zip(errors["file"].str.rpartition("-11-")[2], errors["problem"], strict=True))


@pytest.mark.parametrize("has_config", [True, False])
def test_a_team_that_dates_its_horizons_a_week_later_is_named(hub, has_config):
    late = GOOD.assign(
        target_end_date=GOOD["target_end_date"].map({ROUNDS[0]: ROUNDS[1]}).fillna("2025-01-25")
    )
    file = submit(hub, "a-one", late)
    if not has_config:
        shutil.rmtree(hub / "hub-config")
    message = "a-one ends horizon 0 of 'wk inc hosp' from 2025-01-11 on 2025-01-18, where 2 other models"
    for source in (hub, file) if has_config else (hub,):
        ((name, problem),) = errors_of(check_forecasts(source)).items()
        assert (name, problem[: len(message)]) == ("a-one.csv", message)


@pytest.mark.parametrize("order", [list, reversed])
def test_models_that_are_outvoted_do_not_outvote_another_at_a_horizon_that_few_give(order):
    horizons = {"a": [0], "b": [0], "c": [-1, 0], "late": [-1, 0], "late too": [-1, 0]}
    every = [
        Dating(model, "cases", "10", str(horizon), str(10 + horizon + model.startswith("late")))
        for model, own in horizons.items()
        for horizon in own
    ]
    found = {(own.model, own.horizon): problem.severity for own, problem in disputed(order(every)).items()}
    assert found == {(model, horizon): "error" for model in ("late", "late too") for horizon in ("-1", "0")}


@pytest.mark.parametrize(
    ("sent", "is_due"),
    [
        ("2025-01-04 23:59", False),
        ("2025-01-05 00:00", True),
        ("2025-01-08 23:59", True),
        ("2025-01-09 04:59Z", True),
        ("2025-01-09 05:00Z", False),
        (True, False),
    ],
)
def test_the_deadline_is_the_end_of_the_last_day_in_the_hubs_zone(hub, sent, is_due):
    (hub / "hub-config" / "admin.json").write_text('{"timezone": "America/New_York"}')
    assert check_forecasts(submit(hub, "a-one", GOOD), deadline=sent).empty == is_due


def test_checks_in_r_are_named_and_never_run(hub, tmp_path):
    (hub / "hub-config" / "validations.yml").write_text(f"""default:
  validate_model_data:
    own_rule: {{fn: own_rule, source: src/own.R}}
    odd_step:
      fn: opt_check_tbl_horizon_timediff
      pkg: hubValidations
      args:
        t0_colname: reference_date
        t1_colname: target_end_date
        timediff: !expr open('{tmp_path / "made"}', 'w')
""")
    ((severity, problem),) = check_forecasts(hub)[["severity", "problem"]].to_numpy()
    assert severity == "warning"
    assert problem == "These checks were not run, since they need R: 'own_rule', 'odd_step'."
    assert not (tmp_path / "made").exists()


def test_every_file_among_the_submissions_is_checked(hub):
    folder = hub / "model-output" / "a-one"
    for name in (f"{ROUNDS[0]}-a-one.xlsx", "notes.txt", "README.md", ".DS_Store"):
        (folder / name).write_text("text")
    problems = check_forecasts(hub)
    assert {Path(file).name for file in problems["file"]} == {
        *(f"{ROUNDS[0]}-a-one.{suffix}" for suffix in ("csv", "xlsx")),
        "notes.txt",
    }
    assert check_forecasts(hub, exclude="a-*").empty


def test_files_of_other_rounds_are_not_opened(hub):
    submit(hub, "a-one", GOOD.assign(value="many"))
    problems = check_forecasts(hub, reference_date=ROUNDS[1])
    assert (len(problems), problems.attrs["files_checked"]) == (0, 3)


def test_derived_columns_may_be_named_in_the_hubs_workflow(hub):
    config = tasks_json()
    del config["derived_task_ids"]
    (hub / "hub-config" / "tasks.json").write_text(json.dumps(config))
    assert (
        check_forecasts(hub)["problem"].str.contains("must list it in derived_task_ids").tolist()
        == [True] * 6
    )
    (folder := hub / ".github" / "workflows").mkdir(parents=True)
    (folder / "validate.yaml").write_text('run: validate_pr(derived_task_ids = c("target_end_date"))')
    assert check_forecasts(hub).empty


def test_an_older_hubs_files_of_other_weeks_are_not_opened(tmp_path):
    for day in ("2025-01-04", "2025-01-10", "2025-01-11", "2025-01-12"):
        save(GOOD.assign(reference_date=day), tmp_path / "data-processed" / "a-one" / f"{day}-a-one.csv")
    assert check_forecasts(tmp_path, reference_date=ROUNDS[0]).attrs["files_checked"] == 2
