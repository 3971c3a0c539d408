import inspect
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

import densitystack as ds
from densitystack import InputError
from densitystack.cli.setting_flags import with_settings
from densitystack.hub.settings import OpenQuestion, Settings, takes_settings
from densitystack.hub.settings_model import BaselineSettings, HubSettings, definitions
from tests.hubs import make_hub


def read(folder, text):
    (folder / "s.toml").write_text(text)
    return Settings().updated(folder / "s.toml")


def test_arguments_override_a_targets_table_which_overrides_the_top(tmp_path):
    text = (
        'method = "mean"\nmin-models = 3\nwhere.horizon = 1\n[targets.a]\nmethod = "median"\nwhere.zone = "x"'
    )
    settings = read(tmp_path, text)
    assert (settings.rules("a").method, settings.rules("b").method) == ("median", "mean")
    assert settings.rules("a").where == {"horizon": [1], "zone": ["x"]}
    rules = settings.updated(method="skill", min_models=None).rules("a")
    assert (rules.method, rules.min_models, rules.rounding) == ("skill", 3, "auto")


def test_paths_start_at_the_files_folder(tmp_path):
    settings = read(tmp_path, 'observed = ["a", "b"]\n[derived.x]\nfrom = "y"\ntable = "t.csv"')
    assert settings.rules("").observed == [tmp_path / "a", tmp_path / "b"]
    assert (settings.derived()["x"].source, settings.derived()["x"].table) == ("y", tmp_path / "t.csv")


def test_values_as_r_and_numpy_give_them():
    rules = Settings().updated(min_models=1.0, complete=np.True_, max_age=np.int64(0), include="a").rules("")
    assert (rules.min_models, rules.complete, rules.max_age, rules.include) == (1, True, 0, ["a"])
    assert isinstance(rules.min_models, int)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("min_models = 0", "min_models must be a whole number, at least 1; got 0"),
        ("min_models = 1.5", "min_models must be a whole number"),
        ("min_models = true", "min_models must be a whole number"),
        ("max_age = nan", "max_age must be a finite number"),
        ("complete = 'yes'", "complete must be True or False; got 'yes'"),
        ("rounding = 'up'", "rounding='up' is not known. Choose from 'auto', 'none'"),
        ("exclude = [1]", "exclude must be a name or a list of names"),
        ("encoding = 'runes'", "encoding='runes' is not known"),
        ("anomalies = true", "anomalies must be a path, or false"),
        ("[baseline]\nsed = 1", r"\[baseline\]: There is no setting 'sed' here. Did you mean 'seed'"),
        ("[baseline]\nseed = -1", "seed must be a whole number, from 0"),
        ("[derived.x]\nper = 0", r"\[derived.'x'\]: per must be a finite number, above 0"),
        ("derived.x = 3", "must be a table"),
    ],
)
def test_a_bad_value_is_named_with_what_it_must_be(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"s\.toml: .*{message}"):
        read(tmp_path, text)


def test_an_open_question_survives_a_worker():
    question = pickle.loads(pickle.dumps(OpenQuestion("Which?", "observed", ["a.csv", "b.csv"], "cases")))
    assert question.candidates == ["a.csv", "b.csv"]
    assert 'under [targets."cases"], as in observed = "a.csv"' in str(question)


def test_a_function_takes_and_documents_the_settings_that_it_names():
    @takes_settings("rounding", baseline=["seed"])
    def job(hub, **overrides):
        """{overrides}"""
        return overrides

    assert list(inspect.signature(job).parameters) == ["hub", "rounding", "seed"]
    assert job(".", seed=1) == {"seed": 1}
    assert "seed : a whole number" in job.__doc__
    with pytest.raises(TypeError, match="method"):
        job(".", method="mean")


def test_flags_give_settings():
    app, given = typer.Typer(), {}

    @app.command()
    @with_settings("where", "designated", "series", "observed", "include", "skip_broken", "min_models", "lag")
    def run(**overrides):
        given.update(overrides)

    flags = ["--where", "horizon=0,1", "--all-models", "--series", "", "--observed", "a", "--min-models", "3"]
    assert CliRunner().invoke(app, flags).exit_code == 0
    assert Settings().updated(**given).given == {
        "where": {"horizon": ["0", "1"]},
        "designated": False,
        "series": [],
        "observed": [Path("a")],
        "min_models": 3,
    }


def test_every_line_that_init_suggests_is_a_valid_setting(tmp_path, command):
    hub = make_hub(tmp_path / "hub")
    assert command("init", hub).status == 0
    text = (hub / "densitystack.toml").read_text()
    assert "(version" not in text
    settings = read(tmp_path, re.sub(r"(?m)^# (\w+ = .*)$", r"\1", text.partition("[roles]")[0]))
    assert settings.shared.keys() == definitions(HubSettings).keys() - {"roles", "derived", "ensembles"}
    assert settings.get("baseline").keys() == definitions(BaselineSettings).keys()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::densitystack.InputWarning")
def test_a_file_that_names_a_version_of_auto_opens_and_its_job_stops(hub, command, tmp_path):
    saved = (Path(__file__).parents[1] / "reference" / "settings" / "version_2.toml").read_text()
    (hub / "densitystack.toml").write_text(saved)
    assert ds.hub_baseline(hub).forecasts.models == ("WardHub-flat",)
    assert len(ds.hub_ensemble(hub, method="mean", importance=False).targets) == 2
    finished = command("ensemble", hub, "--out", tmp_path / "out" / "ensemble.csv")
    assert (finished.status, "version" in finished.err, (tmp_path / "out").exists()) == (2, True, False)
    (hub / "densitystack.toml").write_text(saved.replace("auto(version=2)", "auto"))
    week = ds.hub_ensemble(hub, importance=False)
    assert week.targets[["target", "method", "models", "tasks"]].to_numpy().tolist() == [
        ["cases", "mean", 2, 4],
        ["share", "auto", 2, 2],
    ]
    assert week.forecasts.models == ("WardHub-stack",)
