"""Who is pooled: layouts, roles, rosters and settings."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import densitystack as ds
from densitystack.hub.job.backtest import hub_backtest
from densitystack.hub.members import warn_of_pool
from densitystack.hub.roles import find_host, infer_roles
from tests.hub.made_up import DAYS, file_of, observations, submission
from tests.hubs import save

pytestmark = pytest.mark.filterwarnings("ignore::densitystack.InputWarning")
A, B, C = MEMBERS = ["a-sharp", "b-ensemble", "c-low"]


def pools(hub, by="reference_date", target="share", **options):
    weights = hub_backtest(hub, "mean", target=target, end=DAYS[3], **options).weights
    return (
        weights.groupby(by)["model_id"].agg(lambda models: "".join(sorted({m[0] for m in models}))).tolist()
    )


@pytest.mark.parametrize(
    ("hub_name", "own", "members"),
    [
        (
            "FluSight Forecast Hub",
            ["FluSight-ensemble", "FluSight-baseline", "FluSight-lop_norm", "FluSight-ens_q_cat"],
            ["UVAFluX-Ensemble", "fjordhest-ensemble", "UMass-trends_ensemble", "CU-baseline"],
        ),
        ("", ["COVIDhub-ensemble", "COVIDhub-baseline", "COVIDhub_CDC-ensemble"], ["CU-ensemble"]),
        ("", ["hub-ensemble", "hub-baseline"], ["hub-arima", "BASELINE-arma"]),
        ("", ["ensemble", "baseline"], ["arima", "lab-ensemble"]),
        ("", [], ["lab-ensemble", "uni-arima"]),
    ],
)
def test_names_pick_out_the_hosts_models_alone(hub_name, own, members):
    models = [*own, *members]
    assert list(infer_roles(models, find_host(models, [hub_name])[0], {}, {})) == own


@pytest.mark.slow
@pytest.mark.parametrize(
    ("roster", "expected"),
    [
        ({"Model": MEMBERS, "include": ["yes", "no", "Y"]}, ["ac"] * 4),
        ({"model_id": MEMBERS, "included": ["x", None, "x"]}, ["ac"] * 4),
        ({"model_id": MEMBERS, "excluded": [None, "x", None]}, ["ac"] * 4),
        ({"model_id": MEMBERS, "role": ["member", "ensemble", None]}, ["ac"] * 4),
        (
            {"model_id": MEMBERS, "from": [None, DAYS[1], None], "until": [DAYS[2], None, None]},
            ["ac", "abc", "abc", "bc"],
        ),
        (
            {"model_id": MEMBERS, "start": [45662, 45669, 45662], "end": [45676, None, None]},
            ["ac", "abc", "abc", "bc"],
        ),
        (
            {"model_id": MEMBERS, "start": ["05.01.2025", "19.01.2025", "05.01.2025"]},
            ["ac", "ac", "abc", "abc"],
        ),
        ({"model_id": [A, B, B, C], "round": [DAYS[1], DAYS[1], DAYS[3], DAYS[3]]}, ["ab", "ab", "bc"]),
        ({"model_id": MEMBERS, DAYS[0]: [1, 1, 0], DAYS[2]: [0, 1, 1]}, ["ab", "ab", "bc", "bc"]),
        ({"model_id": MEMBERS, "target": ["share", "cases", None]}, ["ac"] * 4),
        ({"model_id": [A, "WardHub-baseline"], "team": ["Ay", "Ward"]}, ["Wa"] * 4),
    ],
)
def test_rosters_in_their_usual_forms(shared_hub, tmp_path, roster, expected):
    assert pools(shared_hub, members=save(pd.DataFrame(roster), tmp_path / "roster.csv")) == expected


@pytest.mark.slow
def test_a_dated_list_holds_until_the_next_for_its_own_target(shared_hub):
    lists = [
        (0, "share", A),
        (0, "share", C),
        (0, "cases", A),
        (1, "cases", B),
        (3, "share", B),
        (3, "share", C),
    ]
    roster = pd.DataFrame(
        [(DAYS[week], *rest) for week, *rest in lists], columns=["round", "target", "model"]
    )
    assert pools(shared_hub, members=roster) == ["ac", "ac", "ac", "bc"]


@pytest.mark.slow
def test_what_the_settings_say_that_the_hub_writes_is_not_pooled(hub):
    for old, new in {"WardHub-ensemble": "ward-blend", "WardHub-baseline": "ward-flat"}.items():
        for week, file in enumerate(sorted((hub / "model-output" / old).iterdir())):
            file_of(hub, new, week).parent.mkdir(exist_ok=True)
            file.rename(file_of(hub, new, week))
        (hub / "model-output" / old).rmdir()
    assert pools(hub) == ["abcw"] * 4
    (hub / "densitystack.toml").write_text('model_id = "ward-blend"\n[baseline]\nmodel_id = "ward-flat"')
    assert pools(hub) == ["abc"] * 4


@pytest.mark.slow
def test_a_folder_of_dated_rosters(shared_hub, tmp_path):
    for day, marks in {DAYS[0]: [True, True, False], DAYS[2]: [False, True, True]}.items():
        save(pd.DataFrame({"Model": MEMBERS, "Designated_Model": marks}), tmp_path / f"models-{day}.csv")
    assert pools(shared_hub, members=tmp_path) == ["ab", "ab", "bc", "bc"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "values"),
    [("approved", [True, False]), ("left", DAYS[:2]), ("weight", [0.3, 0.7]), ("included", ["yes", "maybe"])],
)
def test_a_column_that_may_decide_is_refused_by_name(shared_hub, column, values):
    with pytest.raises(ds.InputError, match=f"'{column}'"):
        pools(shared_hub, members=pd.DataFrame({"model_id": [A, B], column: values}))


@pytest.mark.slow
def test_members_may_have_to_be_complete(hub):
    table = submission(A, 1, samples=False)
    save(table[(table["horizon"] == 1) | (table["age_group"] == "old")], file_of(hub, A, 1))
    table = submission(C, 2, samples=False)
    save(table[table["output_type_id"] != 0.975], file_of(hub, C, 2))
    shutil.rmtree(hub / "hub-config")
    by = ["reference_date", "age_group"]
    assert pools(hub, by) == ["abc"] * 8
    assert pools(hub, by, complete=True) == ["abc", "abc", "abc", "bc", "ab", "ab", "abc", "abc"]
    assert pools(hub, by, complete=True, where={"horizon": 1})[3] == "abc"


@pytest.mark.slow
def test_each_target_follows_its_own_settings(hub):
    (hub / "densitystack.toml").write_text(
        'exclude = "c-*"\nroles."b-ensemble" = "ensemble"\nroles."WardHub-baseline" = "member"\n'
        '[targets.share]\nexclude = "a-*"\nwhere.horizon = 2'
    )
    assert pools(hub, ["target", "horizon"], target=None) == ["Wa", "Wa", "Wc"]
    assert pools(hub, "target", target=None, exclude="W*") == ["ac", "ac"]


def test_a_pool_of_one_and_an_average_of_others_are_pointed_out(recwarn):
    values = np.sort(np.random.default_rng(0).normal(100, 10, (4, 8, 5)))

    def said(**extra):
        rows = [
            (model, task, "quantile", (level + 1) / 6, value)
            for model, own in (dict(zip("abcd", values, strict=True)) | extra).items()
            for (task, level), value in np.ndenumerate(own)
        ]
        recwarn.clear()
        columns = ["model_id", "location", "output_type", "output_type_id", "value"]
        warn_of_pool(pool := ds.read_forecasts(pd.DataFrame(rows, columns=columns)))
        return [str(each.message).partition(", so")[0] for each in recwarn], pool

    assert said(twin=values[0] + 0.01)[0] == []
    assert said(e=values[:2].mean(axis=0))[0] == ["e is pooled, and its forecasts are the mean of a, b"]
    assert said(e=np.median(values, axis=0))[0] == [
        "e is pooled, and its forecasts are the median of the others'"
    ]
    with pytest.warns(ds.InputWarning, match="has one model, a,"):
        warn_of_pool(said()[1].select(model="a"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("forecasts", "truth"),
    [
        ("data-processed/{model}/{day}-{model}.csv", "data-truth/truth-Share.csv"),
        ("submissions/share/{model}/{day}-share-{model}.csv", "data/share/latest-share.csv"),
        ("{model}/round_{week}.csv", "truth/share.csv"),
    ],
)
def test_every_layout_gives_the_same_backtest_and_ensemble(shared_hub, tmp_path, forecasts, truth):
    for file in shared_hub.glob("model-output/*/*.csv"):
        table = pd.read_csv(file).query("target == 'share'")
        table = table.drop(columns="target") if forecasts.startswith("submissions") else table
        place = {"model": file.parent.name, "day": file.name[:10], "week": DAYS.index(file.name[:10])}
        save(table, tmp_path / forecasts.format(**place))
    save(observations().query("target == 'share'").drop(columns="target"), tmp_path / truth)
    (tmp_path / "densitystack.toml").write_text("lag = 1")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*left out")
        ours = hub_backtest(tmp_path, "skill")
    usual = hub_backtest(shared_hub, "skill", target="share")
    assert ours.baseline == "WardHub-ensemble"
    pd.testing.assert_frame_equal(ours.scores, usual.scores)
    made = [ds.hub_ensemble(own, method="skill", target="share") for own in (tmp_path, shared_hub)]
    np.testing.assert_allclose(*(np.sort(own.forecasts.to_frame()["value"]) for own in made))


@pytest.mark.slow
def test_the_first_releases_settings_file_keeps_opening(hub):
    shutil.copy(Path(__file__).parents[1] / "reference" / "settings" / "version_1.toml", hub / "old.toml")
    save(pd.DataFrame({"model_id": [A, C]}), hub / "members.csv")
    save(observations().query("target == 'share'").drop(columns="target"), hub / "share.csv")
    week = ds.hub_ensemble(hub, settings=hub / "old.toml")
    assert week.targets[["target", "method", "models", "tasks"]].to_numpy().tolist() == [
        ["cases", "median", 2, 2],
        ["share", "skill", 3, 2],
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 3", "later release"),
        ('[roles]\n"a-sharp" = "boss"', "roles.a-sharp"),
        ('[roles]\nmethod = "mean"', "at the top"),
        ("[targets.shar]\nlag = 1", "Did you mean 'share'"),
        ('sum_over = "fortnight"', "sum_over"),
    ],
)
def test_a_bad_settings_file_is_named(hub, text, message):
    (hub / "densitystack.toml").write_text(text)
    with pytest.raises(ds.InputError, match=rf"densitystack\.toml.*{message}"):
        hub_backtest(hub, "mean")
