"""`init` finds the settings of a published ensemble. Plain pandas publishes it here."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import densitystack as ds
from densitystack.hub.layouts import open_hub
from densitystack.hub.pool_search import PublishedValues, Recipe, find_recipe
from densitystack.hub.survey import Survey
from tests.hubs import save

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::densitystack.InputWarning")]

DAYS = ["2025-01-04", "2025-01-11", "2025-01-18"]
TEAMS = [f"{team}-model" for team in "abcde"]
KEYS = ["reference_date", "target", "horizon", "location", "target_end_date", "output_type", "output_type_id"]


def forecasts(targets=("cases",)):
    rng = np.random.default_rng(1)
    rows = []
    for model in (*TEAMS, "OurHub-baseline"):
        for day, target, horizon, place in pd.MultiIndex.from_product(
            [DAYS, targets, [0, 1, 2], list("xyz")]
        ):
            end = str((pd.Timestamp(day) + pd.Timedelta(weeks=horizon)).date())
            values = np.sort(rng.uniform(100, 300, 3))
            rows += [
                (model, day, target, horizon, place, end, "quantile", level, value)
                for level, value in zip([0.1, 0.5, 0.9], values, strict=True)
            ]
    return pd.DataFrame(rows, columns=["model_id", *KEYS, "value"])


def average(table, how="median", models=TEAMS):
    return table[table["model_id"].isin(models)].groupby(KEYS, as_index=False)["value"].agg(how)


def initialised(hub, table, published, undesignated=(), **others):
    ensembles = {"ensemble": published} | others
    every = pd.concat([table, *(each.assign(model_id=f"OurHub-{name}") for name, each in ensembles.items())])
    (hub / "model-metadata").mkdir(parents=True)
    for (model, day), rows in every.groupby(["model_id", "reference_date"]):
        save(rows.drop(columns="model_id"), hub / "model-output" / model / f"{day}-{model}.csv")
        designated = str(model in TEAMS and model not in undesignated).lower()
        (hub / "model-metadata" / f"{model}.yml").write_text(f"designated_model: {designated}\n")
    survey = Survey(open_hub(hub), hub)
    (hub / "densitystack.toml").write_text(text := survey.text())
    return tomllib.loads(text), " ".join(survey.gist())


def assert_gives(hub, published):
    file = ds.hub_ensemble(hub, importance=False).write(hub.parent / "{round}-OurHub-ensemble.csv")[0]
    made = pd.read_csv(file).set_index(KEYS)["value"].sort_index()
    wanted = published[published["reference_date"] == DAYS[-1]].set_index(KEYS)["value"].sort_index()
    pd.testing.assert_series_equal(made, wanted, check_dtype=False)


@pytest.fixture
def hub(tmp_path):
    return tmp_path / "hub"


@pytest.mark.parametrize(
    ("how", "models", "undesignated", "expected"),
    [
        ("median", TEAMS[:4], TEAMS[4:], {}),
        ("mean", [*TEAMS, "OurHub-baseline"], [], {"include": ["*", "OurHub-baseline"]}),
        ("median", TEAMS[1:], [], {"exclude": TEAMS[:1]}),
        ("median", TEAMS, TEAMS[3:], {"designated": False}),
        ("mean", TEAMS[:4], TEAMS[3:], {}),
    ],
)
def test_the_method_and_the_pool(hub, how, models, undesignated, expected):
    table = forecasts()
    published = average(table, how, models)
    settings, said = initialised(hub, table, published, undesignated)
    stated = {key: value for key, value in settings.items() if key not in ("baseline", "roles", "targets")}
    usual = {"version": 2, "layout": "hubverse", "forecasts": "model-output", "model_id": "OurHub-ensemble"}
    assert stated == usual | {"method": how} | expected
    assert "100% of 81 values match" in said
    assert f"Members: {len(models)} models" in said
    assert_gives(hub, published)


def test_rounding_horizons_and_the_least_number_of_models(hub):
    table = forecasts()
    is_thin = (table["location"] == "z") & (table["reference_date"] == DAYS[2])
    table = table[~(is_thin & table["model_id"].isin(TEAMS[2:]))]
    published = average(table[~is_thin[table.index]]).query("horizon > 0")
    values = published["value"]
    published["value"] = np.where(published["output_type_id"] < 0.5, np.floor(values), np.ceil(values))
    settings, _ = initialised(hub, table, published)
    assert (settings["rounding"], settings["min_models"]) == ("outward", 3)
    assert settings["where"] == {"horizon": [1, 2]}
    assert_gives(hub, published)


def test_only_complete_forecasts(hub):
    table = forecasts().query("not (model_id == 'a-model' and location == 'x' and horizon == 2)")
    published = average(table.query("not (model_id == 'a-model' and location == 'x')"))
    assert initialised(hub, table, published)[0]["complete"] is True
    assert_gives(hub, published)


def test_a_roster(hub):
    table, pools = forecasts(), dict(zip(DAYS, (TEAMS[:3], TEAMS[1:], TEAMS[::2]), strict=True))
    for day, pool in pools.items():
        save(pd.DataFrame({"model_id": pool}), hub / "auxiliary-data" / "members" / f"{day}.csv")
    published = pd.concat(average(table[table["reference_date"] == day], models=pools[day]) for day in DAYS)
    assert initialised(hub, table, published)[0]["members"] == "auxiliary-data/members"
    assert_gives(hub, published)


def test_a_model_that_missed_one_round_is_not_excluded_for_good(hub):
    table = forecasts()
    published = average(table[(table["model_id"] != "b-model") | (table["reference_date"] < DAYS[2])])
    settings, said = initialised(hub, table, published)
    assert settings["method"] == "median"
    assert "exclude" not in settings
    assert "The last round alone differs in pooling 'b-model'" in said


def test_a_model_on_another_scale_is_pooled_only_if_the_hub_did(hub):
    table = forecasts()
    table.loc[table["model_id"] == "c-model", "value"] *= 1000
    settings, said = initialised(hub, table, average(table))
    assert settings["unscreened"] == ["c-model"]
    assert "The hub pooled forecasts of 'c-model'" in said
    assert_gives(hub, average(table))


def test_a_target_that_is_not_reproduced_gets_no_method(hub):
    table = forecasts(["cases", "deaths"])
    published = average(table)
    published.loc[(published["target"] == "deaths") & (published["location"] == "y"), "value"] *= 1.1
    settings, said = initialised(hub, table, published)
    assert "method" not in settings
    assert settings["targets"] == {"cases": {"method": "median"}, "deaths": {}}
    assert "NOT reproduced: OurHub-ensemble's 'deaths'. The nearest is median: 66.6% of 81" in said
    assert "All differences are at location y." in said
    with pytest.raises(ds.InputError, match="its method must be stated"):
        ds.hub_ensemble(hub, importance=False).write(hub.parent / "{round}-OurHub-ensemble.csv")


def test_the_first_ensemble_that_can_be_reproduced(hub):
    table = forecasts()
    trained = average(table).assign(value=lambda rows: rows["value"] * 1.1)
    settings, said = initialised(hub, table, trained, ensemble_mean=average(table, "mean"))
    assert (settings["model_id"], settings["method"]) == ("OurHub-ensemble_mean", "mean")
    assert "No settings reproduce 'OurHub-ensemble'" in said


def test_a_linear_pool(hub):
    table = forecasts()
    published = ds.combine_forecasts(table[table["model_id"].isin(TEAMS)], "vertical").to_frame()
    published = published.astype({"reference_date": str, "target_end_date": str})[[*KEYS, "value"]]
    assert initialised(hub, table, published)[0]["method"] == "vertical"


@pytest.mark.parametrize("method", ["median", "mean"])
def test_a_pool_that_is_far_from_the_designated_one(method):
    rng = np.random.default_rng(2)
    sent = rng.lognormal(7, 0.5, (2000, 40)) * rng.uniform(0.7, 1.4, 40)
    sent[rng.random(sent.shape) < 0.1] = np.nan
    pool = rng.random(40) < 0.6
    published = np.round(getattr(np, f"nan{method}")(sent[:, pool], axis=1))
    values = PublishedValues(
        published, np.full(2000, 0.1), np.zeros(2000, int), sent, np.ones(sent.shape, bool)
    )
    found = find_recipe(values, [rng.random(40) < 0.6])
    assert (found.method, found.rounding, found.pool.tolist()) == (method, "nearest", pool.tolist())


@pytest.mark.parametrize(("wrong", "expected"), [(1, True), (2, False)])
def test_over_99_percent_must_match(wrong, expected):
    sent = np.linspace(1, 2, 200)[:, None]
    published = sent[:, 0] + (np.arange(200) < wrong)
    values = PublishedValues(published, sent[:, 0], np.zeros(200, int), sent, sent > 0)
    assert values.are_reproduced(Recipe("mean", "none", False, np.array([True]))).tolist() == [expected]
