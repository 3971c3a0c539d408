import hashlib
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import densitystack as ds
from tests.hub import made_up
from tests.hub.made_up import DAYS, SPREAD, edit_config, file_of, observations, submission, truth
from tests.hubs import save

pytestmark = pytest.mark.filterwarnings("ignore::densitystack.InputWarning")
LAST = DAYS[7]


def values(week, target, **task):
    table = week.forecasts.to_frame()
    for name, value in {"target": target, **task}.items():
        table = table[table[name] == value]
    return table["value"].to_numpy()


def reasons(week, target="cases"):
    return dict(week.left_out.query("target == @target")[["model_id", "reason"]].to_numpy())


def errors_of(file, hub):
    return ds.check_forecasts(file, hub=hub).query("severity == 'error'")["problem"].tolist()


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_the_submission_passes_the_hubs_check(command, shared_hub, tmp_path, suffix):
    done = command("ensemble", shared_hub, "--out", tmp_path / f"{{round}}-WardHub-new.{suffix}")
    assert done.status == 0, done.err
    file = tmp_path / f"{LAST}-WardHub-new.{suffix}"
    assert errors_of(file, shared_hub) == []
    table = pd.read_csv(file) if suffix == "csv" else pd.read_parquet(file)
    assert list(table)[:4] == ["origin_date", "target", "horizon", "age_group"]
    assert set(table["output_type"]) == {"quantile"}
    assert len(table) == 2 * 2 * 2 * 5


@pytest.mark.slow
def test_doubles_are_rounded_only_on_request_and_proportions_never(shared_hub):
    exact = truth("cases", "old", 8) * (1 + 0.1 * SPREAD)
    week = ds.hub_ensemble(shared_hub, method="median")
    assert_allclose(values(week, "cases", horizon=1, age_group="old"), exact)
    week = ds.hub_ensemble(shared_hub, method="median", rounding="outward")
    assert_array_equal(values(week, "cases", horizon=1, age_group="old"), [99, 115, 124, 133, 149])
    week = ds.hub_ensemble(shared_hub, method="median", rounding="nearest")
    assert_array_equal(values(week, "cases", horizon=1, age_group="old"), exact.round())
    assert_allclose(values(week, "share", horizon=1, age_group="old"), exact / 1000)


@pytest.mark.slow
def test_one_model_task_may_hold_a_count_and_a_proportion(hub):
    def join(own):
        cases, share = own["model_tasks"].pop(0), own["model_tasks"].pop()
        cases["task_ids"]["target"]["optional"].append("share")
        own["model_tasks"].append(
            cases | {"target_metadata": cases["target_metadata"] + share["target_metadata"]}
        )

    edit_config(hub, join)
    for wanted in ("nearest", "outward"):
        week = ds.hub_ensemble(hub, method="mean", rounding=wanted)
        assert week.targets["rounding"].tolist() == [wanted, "none"]
        assert (values(week, "cases") % 1 == 0).all()
        assert (values(week, "share") % 1 > 0).all()


@pytest.mark.slow
def test_an_earlier_round_is_the_backtests_and_the_account_has_its_weights(shared_hub):
    week = ds.hub_ensemble(shared_hub, date=DAYS[6], target="cases", rounding="none")
    forecasts = ds.read_forecasts(shared_hub, target="cases", output_type="quantile")
    result = ds.backtest(forecasts, ds.read_observations(shared_hub), ["auto"])
    assert_array_equal(
        values(week, "cases"), result.forecasts.select(reference_date=DAYS[6]).to_frame()["value"]
    )
    account = week.models.set_index("model_id")
    assert account.index[0] == "a-sharp"
    for column, day in (("weight", DAYS[6]), ("previous_weight", DAYS[5])):
        means = result.weights[result.weights["reference_date"] == day].groupby("model_id")["weight"].mean()
        assert_allclose(account[column], means[account.index])
    assert (account["rounds_of_history"] == 6).all()
    scores = ds.score_forecasts(
        forecasts.select(start=DAYS[2], end=DAYS[5]), ds.read_observations(shared_hub)
    )
    known = scores[scores["target_end_date"] <= DAYS[6]].groupby("model_id")["wis"].mean()
    assert_allclose(account["recent_score"], known[account.index])
    assert_allclose(account["relative_score"], known[account.index] / known["b-ensemble"])


@pytest.mark.slow
def test_a_rerun_gives_the_same_bytes_elsewhere_and_after_later_submissions(command, hub, tmp_path):
    def run(folder):
        out = folder / "model-output" / "us-stack" / "{round}-us-stack.csv"
        assert command("ensemble", folder, "--date", LAST, "--out", out).status == 0
        return contents(out.parent) | contents(folder / "auxiliary-data")

    first = run(hub)
    assert len(first) == 5
    assert len(list((hub / "model-output" / "us-stack").iterdir())) == 1
    moved = shutil.move(hub, tmp_path / "elsewhere")
    save(submission("a-sharp", 8), file_of(moved, "a-sharp", 8))
    assert run(moved) == first
    inputs = json.loads(first[f"{LAST}-us-stack-account.json"])["inputs"]
    assert len(inputs) == 3 * 8 + 2
    for entry in inputs:
        assert hashlib.sha256((moved / entry["file"]).read_bytes()).hexdigest() == entry["sha256"]


@pytest.mark.slow
def test_each_absent_model_has_its_reason(hub):
    (hub / "model-metadata").mkdir()
    (hub / "model-metadata" / "c-low.yml").write_text("designated_model: false\n")
    for model in ("a-sharp", "b-ensemble", "d-lapsed", "e-odd"):
        (hub / "model-metadata" / f"{model}.yml").write_text("designated_model: true\n")
    save(submission("d-lapsed", 6, samples=False), file_of(hub, "d-lapsed", 6))
    odd = submission("e-odd", 7, samples=False).query("age_group == 'old'").assign(age_group="unborn")
    save(odd, file_of(hub, "e-odd", 7))
    found = reasons(ds.hub_ensemble(hub, method="median"))
    assert found.pop("e-odd").startswith("the hub refuses its file: The hub does not take that age_group")
    own = dict.fromkeys(["WardHub-baseline", "WardHub-ensemble"], "the hub's own model")
    assert found == own | {"c-low": "not designated", "d-lapsed": "no forecast this round"}
    (hub / "model-metadata" / "c-low.yml").write_text("designated_model: true\ndesignated_targets: [share]\n")
    week = ds.hub_ensemble(hub, method="median")
    assert week.models.query("model_id == 'c-low'")["target"].tolist() == ["share"]
    assert "c-low" not in reasons(ds.hub_ensemble(hub, method="median", designated=False))
    members = pd.DataFrame({"model": ["c-low", "a-sharp"]})
    assert set(ds.hub_ensemble(hub, method="median", members=members).models["model_id"]) == {
        *members["model"]
    }


@pytest.mark.slow
def test_a_target_has_its_own_settings_and_flags_override_them(command, shared_hub, tmp_path):
    (tmp_path / "members.csv").write_text("model_id\na-sharp\nc-low\n")
    settings = tmp_path / "settings.toml"
    settings.write_text(
        'method = "median"\n[targets.share]\nmethod = "mean"\nmembers = "members.csv"\nwhere.horizon = 1\n'
    )
    week = ds.hub_ensemble(shared_hub, settings=settings)
    assert week.targets[["method", "models", "tasks"]].to_numpy().tolist() == [
        ["median", 3, 4],
        ["mean", 2, 2],
    ]
    assert_allclose(values(week, "share", age_group="old")[2], 0.8 * truth("share", "old", 8))
    assert {"members.csv", "settings.toml"} < set(week.inputs["file"])
    flags = ("--method", "vertical", "--where", "age_group=old", "--out", tmp_path / "out.csv")
    assert command("ensemble", shared_hub, "--settings", settings, *flags).status == 0
    targets = json.loads((tmp_path / "out-account.json").read_text())["targets"]
    assert [(own["method"], own["tasks"]) for own in targets] == [("vertical", 2), ("vertical", 1)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("methd = 'auto'", "Did you mean 'method'"),
        ("method = ", "not valid TOML"),
        ("min_models = 'three'", "min_models must be"),
        ("members = 3", "must be a path"),
        ("targets = 3", "must be a table"),
        ("lag = 'soon'\nobserved = 'plain.csv'", "lag='soon'"),
        ("[targets.case]\nmethod = 'mean'", "Did you mean 'cases'"),
        ("[targets.cases]\nskip_broken = true", "top of the file"),
        ("where.horizn = 1", "Did you mean 'horizon'"),
        ("where.horizon = 9", "Choose from '1', '2'"),
        ("where.horizon = 2", "requires a quantile forecast"),
        ("min_models = 4", "Too few models"),
    ],
)
def test_bad_settings_stop_the_job_before_any_file(command, shared_hub, tmp_path, text, message):
    (tmp_path / "settings.toml").write_text(text)
    save(observations().drop(columns="as_of"), tmp_path / "plain.csv")
    out = tmp_path / "out" / "week.csv"
    done = command("ensemble", shared_hub, "--settings", tmp_path / "settings.toml", "--out", out)
    assert done.status == 2
    assert message in done.err
    assert not out.parent.exists()


@pytest.mark.slow
def test_stale_observations_stop_a_method_that_learns(shared_hub):
    with pytest.raises(ds.InputError, match=r"stale.* 28 days earlier, and the limit is 21"):
        ds.hub_ensemble(shared_hub, observed=observations(weeks=4))
    with pytest.raises(ds.InputError, match="stale"):
        ds.hub_ensemble(shared_hub, observed=observations(weeks=7), method="median", max_age=6)
    for allowed in ({"max_age": 28}, {"method": "median"}):
        week = ds.hub_ensemble(shared_hub, observed=observations(weeks=4), **allowed)
        assert set(week.targets["latest_observation"]) == {DAYS[3]}


@pytest.mark.slow
def test_missing_vintages_and_missing_outcomes_are_warned_of_and_noted(shared_hub):
    plain = observations().drop(columns="as_of").query("target == 'cases'")
    with pytest.warns(ds.InputWarning, match="no vintages"):
        week = ds.hub_ensemble(shared_hub, observed=plain)
    assert [note for note in week.notes if "'share'" in note and "equal weights" in note]
    assert ds.hub_ensemble(shared_hub).notes == ()
    with pytest.raises(ds.InputError, match="no column 'target'"):
        ds.hub_ensemble(shared_hub, observed=plain.drop(columns="target"))


@pytest.mark.slow
def test_too_few_models_leave_out_an_optional_target_unless_it_is_named(hub):
    for model in ("b-ensemble", "c-low"):
        save(submission(model, 7).query("target == 'cases' and age_group == 'old'"), file_of(hub, model, 7))
    assert ds.hub_ensemble(hub, method="median", min_models=1).targets["tasks"].tolist() == [4, 4]
    week = ds.hub_ensemble(hub, method="median")
    assert week.targets[["target", "tasks"]].to_numpy().tolist() == [["cases", 2]]
    assert_allclose(week.models["weight"], 1 / 3)
    assert len(week.notes) == 2
    with pytest.raises(ds.InputError, match=r"Too few models .* 'share'"):
        ds.hub_ensemble(hub, target=["cases", "share"])


@pytest.mark.slow
def test_a_round_without_submissions_is_not_replaced_by_an_earlier_one(shared_hub):
    with pytest.raises(ds.InputError, match=f"The last round before it is {LAST}"):
        ds.hub_ensemble(shared_hub, date=DAYS[8])
    with pytest.raises(ds.InputError, match=f"No round has closed lately: the last was {DAYS[-1]}"):
        ds.hub_ensemble(shared_hub, date="today")
    with pytest.raises(ds.InputError, match="The hub has no round 'soon'"):
        ds.hub_ensemble(shared_hub, date="soon")


@pytest.mark.slow
def test_required_samples_are_whole_paths_shared_out_by_weight(hub, tmp_path):
    edit_config(hub, lambda own: own["model_tasks"][0]["output_type"]["sample"].update(is_required=True))
    week = ds.hub_ensemble(hub, method="vertical")
    assert errors_of(week.write(tmp_path / "out.csv")[0], hub) == []
    near, far = (values(week, "cases", output_type="sample", age_group="old", horizon=h) for h in (1, 2))
    assert_array_equal(far - near, 1000)
    assert_array_equal(np.bincount((near.astype(int) - 1000) // 10), [2, 2, 2])


@pytest.mark.slow
def test_levels_and_values_are_brought_within_the_hubs_rules(hub):
    # What no file of a round keeps to is no rule of that round.
    for model in ("a-sharp", "b-ensemble", "c-low"):
        table = submission(model, 7, samples=False)
        top = table.query("output_type_id == 0.975").assign(output_type_id=0.99)
        save(pd.concat([table, top]).assign(value=lambda own: own["value"] * 20), file_of(hub, model, 7))
    week = ds.hub_ensemble(hub, method="median")
    assert set(week.forecasts.to_frame()["output_type_id"]) == set(made_up.LEVELS)
    assert values(week, "share").max() == 1


@pytest.mark.slow
def test_a_round_may_have_a_name_or_an_unusual_column(hub, tmp_path):
    edit_config(hub, lambda own: own.update(round_id_from_variable=False, round_id="round-1"))
    assert ds.hub_ensemble(hub, method="median").round_id == "round-1"
    edit_config(hub, lambda own: own.update(round_id_from_variable=True, round_id="origin_date"))
    for file in (*hub.glob("model-output/*/*"), hub / "hub-config" / "tasks.json"):
        file.write_text(file.read_text().replace("origin_date", "round_day"))
    week = ds.hub_ensemble(hub)
    assert errors_of(week.write(tmp_path / "out.csv")[0], hub) == []
    assert week.models["weight"].iloc[0] > 0.5


def test_an_input_or_a_misnamed_submission_is_not_written(hub):
    week = ds.hub_ensemble(hub, method="median")
    before = contents(hub)
    with pytest.raises(ds.InputError, match="is an input"):
        week.write(file_of(hub, "a-sharp", 7))
    with pytest.raises(ds.InputError, match="named for the round"):
        week.write(file_of(hub, "WardHub-ensemble", 6))
    assert contents(hub) == before


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ensemble", "combine"])
def test_flusights_published_median_is_reproduced(command, real_data, tmp_path, name):
    hub, out = real_data / "flusight" / "hub_sample", tmp_path / "out.csv"
    members = real_data / "flusight" / "published_ensembles" / "members_2025-01-11.csv"
    flags = ("--date", "2025-01-11", "--method", "median", "--members", members, "--out", out)
    assert command(name, hub, *flags, "--rounding", "outward").status == 0
    ours, published = (
        pd.read_csv(file, dtype=str)
        for file in (out, hub / "model-output" / "FluSight-ensemble" / "2025-01-11-FluSight-ensemble.csv")
    )
    assert set(ours["target"]) == set(published["target"])
    assert ours["target"].nunique() == 4
    keys = [name for name in published if name != "value"]
    both = published.query("target == 'wk inc flu hosp'").merge(ours, on=keys)
    assert len(both) == 4876
    assert_array_equal(both["value_x"].astype(float), both["value_y"].astype(float))


def test_an_early_submission_fails_the_job_and_names_the_last_full_round(command, hub, tmp_path):
    *_, previous, latest = sorted({path.name[:10] for path in hub.glob("model-output/*/*.csv")})
    for path in sorted(hub.glob(f"model-output/*/{latest}-*")):
        if path.parent.name != "b-ensemble":
            path.unlink()
    finished = command("ensemble", hub, "--out", tmp_path / "out.csv")
    assert finished.status == 2
    assert f"use --date {previous}." in finished.err


def test_the_account_does_not_replace_an_input(command, hub, tmp_path):
    members = tmp_path / "out-account.csv"
    members.write_text("model_id\nb-ensemble\n")
    flags = ("--members", members, "--min-models", 1, "--method", "median", "--out", tmp_path / "out.csv")
    assert "would be replaced" in command("ensemble", hub, *flags).err
    assert members.read_text() == "model_id\nb-ensemble\n"
