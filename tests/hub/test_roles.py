import tomllib

import pytest

import densitystack as ds
from densitystack.hub.roles import baseline_of, find_host, official_model
from densitystack.hub.settings import OpenQuestion
from tests.hubs import ROUNDS, save, submission

pytestmark = pytest.mark.filterwarnings("ignore::densitystack.InputWarning")
RIVALS = ["a-baseline", "a-ensemble", "b-baseline", "b-ensemble"]


def designated(**designations):
    return {name.replace("_", "-"): {"team_model_designation": text} for name, text in designations.items()}


@pytest.mark.parametrize(
    ("models", "hub_name", "fields", "expected"),
    [
        (["a-baseline", "a-ensemble", "b-ensemble"], "", {}, ("a", [])),
        (["a-baseline", "a-trends_ensemble", "b-x"], "", {}, (None, [])),
        (["a-flat_baseline", "a-ensemble", "b-x"], "", {}, (None, [])),
        (["a-baseline", "a-ensemble"], "", {}, (None, [])),
        (RIVALS, "", {}, (None, ["a", "b"])),
        # Each sign comes before the next.
        ([*RIVALS, "RSVHub-4_week_ensemble"], "", {}, ("RSVHub", [])),
        ([*RIVALS, "RSVHub-baseline"], "The B forecasts", {}, ("b", [])),
        ([*RIVALS, "c-walk"], "The B forecasts", designated(c_walk="hub_baseline"), ("c", [])),
        (["a-mix", "b-x"], "", designated(a_mix="ensemble"), ("a", [])),
        # A later sign chooses among those that an earlier one left, and never another team.
        (["AHub-baseline", "AHub-ensemble", "BHub-ensemble"], "", {}, ("AHub", [])),
        (["AHub-baseline", "BHub-ensemble", "c-baseline", "c-ensemble"], "", {}, (None, ["AHub", "BHub"])),
        # Part of a name is no sign, and nor is a team without an ensemble or a baseline.
        (["Hubble-ensemble", "DataHub-arima", "flu-ensemble", "b-x"], "FluSight B", {}, (None, [])),
        (["lab-hubEnsemble", "b-x"], "", {}, (None, ["lab"])),
    ],
)
def test_the_host_is_settled_only_by_a_single_candidate(models, hub_name, fields, expected):
    assert find_host(models, [hub_name], fields) == expected


@pytest.mark.parametrize(
    ("models", "expected"),
    [
        ([], None),
        (["H-lop"], "H-lop"),
        (["H-lop", "H-bigEnsemble"], "H-bigEnsemble"),
        (["H-ensemble2", "H_CDC-Ensemble"], "H_CDC-Ensemble"),
        (["a-ensemble", "H-ensemble"], "H-ensemble"),
    ],
)
def test_the_official_ensemble(models, expected):
    assert official_model(dict.fromkeys(models, "ensemble") | {"H-x": "other"}, "ensemble", "H") == expected


@pytest.mark.parametrize("models", [["H-mean", "H-median"], ["H-ensemble_a", "H-ensemble_long"]])
def test_the_shorter_name_does_not_make_the_official_ensemble(models):
    with pytest.raises(OpenQuestion, match=f"'{models[0]}', '{models[1]}'.*roles"):
        official_model(dict.fromkeys(models, "ensemble"), "ensemble", "H")


def hub_of(root, models):
    for number, model in enumerate(models):
        save(submission(shift=number), root / "model-output" / model / f"{ROUNDS[0]}-{model}.csv")
    return root


def pooled(hub, **options):
    return sorted(ds.hub_ensemble(hub, method="mean", importance=False, **options).models["model_id"])


@pytest.mark.slow
def test_an_open_host_stops_only_what_depends_on_it(tmp_path):
    hub = hub_of(tmp_path, [*RIVALS, "a-x", "c-x"])
    forecasts = ds.read_forecasts(hub)
    assert len(forecasts.models) == 6
    with pytest.raises(ds.InputError, match=r"""could be 'a', 'b'.*host = "a\""""):
        pooled(hub)
    with pytest.raises(ds.InputError, match="host"):
        ds.ensemble_forecasts(forecasts, method="mean")
    assert pooled(hub, include="*-x") == ["a-x", "c-x"]
    (hub / "densitystack.toml").write_text('host = "none"')
    assert len(pooled(hub)) == 6
    (hub / "densitystack.toml").write_text('host = "A"')
    with pytest.raises(ds.InputError, match="No model is of the host 'A'"):
        pooled(hub)


def test_the_hosts_other_models_stay_members_when_read_alone(tmp_path):
    hub = hub_of(tmp_path, ["Hub-ensemble", "Hub-x", "a-x"])
    assert pooled(hub, include="*-x") == ["Hub-x", "a-x"]


@pytest.mark.parametrize(
    ("models", "expected"),
    [
        (["Hub-base_flat", "Hub-ensemble", "a-baseline"], "Hub-base_flat"),
        (["a-baseline", "b-some_baseline"], "a-baseline"),
        (["a-baseline", "b-baseline"], None),
    ],
)
def test_the_baseline_to_compare_with(tmp_path, models, expected):
    forecasts = ds.read_forecasts(hub_of(tmp_path, models))
    assert baseline_of(forecasts) == baseline_of(ds.read_forecasts(forecasts.to_frame())) == expected


@pytest.mark.slow
def test_init_writes_the_open_host_with_a_line_for_each_answer(tmp_path, command):
    hub = hub_of(tmp_path, [*RIVALS, "c-x"])
    finished = command("init", hub)
    assert (finished.status, "Which team runs the hub?" in finished.out) == (0, True)
    text = (hub / "densitystack.toml").read_text()
    assert tomllib.loads(text).keys() == {"version", "layout", "forecasts", "baseline", "roles", "targets"}
    (hub / "densitystack.toml").write_text(text.replace('# host = "b"', 'host = "b"'))
    assert pooled(hub) == ["a-baseline", "a-ensemble", "c-x"]
