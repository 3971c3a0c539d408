"""Shadows, and their record."""

import numpy as np
import pandas as pd
import pytest

import densitystack as ds
from tests.hub.made_up import DAYS, file_of, observations
from tests.hubs import save

SETTINGS = """
method = "median"
output_type = "quantile"
[ensembles.WardHub-trial]
shadow = true
method = "skill+horizontal"
"""


def declare(hub, text=SETTINGS):
    (hub / "densitystack.toml").write_text(text)


def observe(hub, weeks):
    save(observations(weeks), hub / "target-data" / "time-series.csv")


def shadow_file(hub, week):
    return hub / "auxiliary-data/shadows/WardHub-trial" / f"{DAYS[week]}-WardHub-trial.csv"


def record(hub):
    return pd.read_csv(hub / "auxiliary-data/shadows/record.csv").query("target == 'cases'")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def run(hub, command):
    def week(number, *flags, status=0):
        done = command("week", hub, "--out", hub, "--date", DAYS[number], "--no-importance", *flags)
        assert done.status == status, done.err
        return done

    return week


ALONE = ("--shadow-only", "--no-site")


@pytest.mark.slow
def test_the_record_equals_the_backtest_and_counts_only_what_was_frozen_in_time(hub, run):
    declare(hub)
    published = contents(hub / "model-output")
    for week, observed in ((1, 2), (2, 3), (3, 5), (4, 5), (5, 6), (6, 7)):
        observe(hub, observed)
        done = run(week, *ALONE)
        assert ("does not count" in done.err) == (week == 3)
    assert contents(hub / "model-output") == published
    table = record(hub)
    late, waiting = "made after its outcomes were known", "waiting for outcomes"
    assert table["status"].tolist() == ["counted", "counted", late, "counted", waiting, waiting]
    assert table["n"].tolist() == [4, 4, 4, 4, 2, 0]
    scores = ds.hub_backtest(hub, "skill+horizontal").scores.query("target == 'cases'")
    means = scores.pivot_table("wis", "reference_date", "model_id").loc[DAYS[1:6]]
    np.testing.assert_allclose(table["score"][:5], means["skill+horizontal"], rtol=1e-12)
    np.testing.assert_allclose(table["published_score"][:5], means["WardHub-ensemble"], rtol=1e-12)
    totals = means.iloc[[0, 1, 3]].sum()
    assert table["ratio"].iloc[3] == pytest.approx(totals["skill+horizontal"] / totals["WardHub-ensemble"])
    assert "Verdict: not yet known" in done.out

    shadow_file(hub, 1).write_bytes(shadow_file(hub, 1).read_bytes().replace(b"0.5,", b"0.5,1"))
    run(6, *ALONE)
    assert record(hub)["status"].iloc[0] == "changed since it was frozen"
    assert record(hub)["rounds"].max() == 2


@pytest.mark.slow
def test_nothing_changes_a_frozen_shadow(hub, run, command):
    declare(hub)
    run(7, *ALONE)
    frozen = contents(shadow_file(hub, 7).parent)
    file_of(hub, "c-low", 7).unlink()
    assert "is frozen" in run(7, *ALONE, "--force").out
    refused = command("ensemble", hub, "--out", shadow_file(hub, 7), "--force", "--no-importance")
    assert (refused.status, "a frozen shadow" in " ".join(refused.err.split())) == (2, True)
    assert contents(shadow_file(hub, 7).parent) == frozen


@pytest.mark.slow
def test_one_week_makes_each_ensemble_from_its_own_pool_and_pools_none(hub, run):
    more = '[ensembles.x-pair]\nmethod = "mean"\nexclude = "b-*"\n'
    more += "[ensembles.x-none]\nshadow = true\nmin_models = 9"
    declare(hub, SETTINGS + more)
    assert "x-none was not made" in run(7, "--force").err
    expected = ds.hub_ensemble(hub, method="mean", exclude="b-*", importance=False)
    assert sorted(expected.models["model_id"].unique()) == ["a-sharp", "c-low"]
    written = ds.read_forecasts(file_of(hub, "x-pair", 7)).to_frame()["value"]
    np.testing.assert_allclose(np.sort(written), np.sort(expected.forecasts.to_frame()["value"]))
    save(pd.read_csv(shadow_file(hub, 7)), file_of(hub, "WardHub-trial", 7))
    roster = pd.DataFrame({"model_id": ["a-sharp", "c-low", "x-pair", "WardHub-trial"]})
    pooled = ds.hub_ensemble(hub, members=roster, importance=False).models["model_id"]
    assert sorted(pooled.unique()) == ["a-sharp", "c-low"]


@pytest.mark.slow
def test_a_shadow_outside_the_hub_is_frozen_too(hub, command, tmp_path):
    declare(hub)
    observe(hub, 8)
    before, out = contents(hub), tmp_path / "out"
    week = ("week", hub, "--out", out, "--no-importance", "--force", *ALONE)
    assert command(*week).status == 0
    assert contents(hub) == before
    frozen = contents(out)
    observe(hub, 12)
    assert "is frozen" in command("week", hub, "--out", out, "--no-importance").out
    assert shadow_file(out, 7).read_bytes() == frozen[shadow_file(out, 7)]
    assert record(out)["status"].tolist() == ["counted"]
    assert (out / "site" / "index.html").is_file()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no shadow to make"),
        ('[ensembles."../up"]', "suits a file"),
        ("[ensembles.WardHub-ensemble]", "own ensemble"),
        ('[ensembles.a]\nlag = "7D"', "share 'lag'"),
    ],
)
def test_settings_that_cannot_work_are_refused(hub, run, text, message):
    declare(hub, text)
    assert message in " ".join(run(7, *ALONE, status=2).err.split())
