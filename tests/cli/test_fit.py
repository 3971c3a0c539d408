"""`fit` and `predict`, on files."""

from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from densitystack import (
    backtest,
    ensemble_forecasts,
    example_hub,
    load_fit,
    read_forecasts,
    read_observations,
)
from tests.hub.test_clock import METHOD, ROUNDS, ensemble, file_of, hold, text, values_at
from tests.panels import DATES, panel

FIT = ("fit", "0.csv", "--observed", "o.csv", "--method", "skill", "--column", "value=guess")


@pytest.fixture
def rounds(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    forecasts, observed = (table.replace({"location": {"p0": "01", "p1": "02"}}) for table in panel(rounds=5))
    for number, part in forecasts.groupby(
        forecasts["reference_date"].map({DATES[3]: 1, DATES[4]: 2}).fillna(0)
    ):
        part.rename(columns={"value": "guess"}).to_csv(f"{number:.0f}.csv", index=False)
    observed[observed["target_end_date"] < DATES[2]].to_csv("o.csv", index=False)
    observed.to_csv("later.csv", index=False)
    return forecasts, observed


@pytest.mark.slow
def test_fit_update_and_predict_give_the_backtest(rounds, command):
    assert command(*FIT, "--out", "a.fit").status == 0
    assert command("fit", "--observed", "later.csv", "--update", "a.fit").status == 0
    assert "Rounds: 4" in command("fit", "1.csv", "--update", "a.fit").out
    assert command("predict", "a.fit", "2.csv", "--out", "e.csv").status == 0
    expected = backtest(*rounds, "skill", start=DATES[4]).forecasts.to_frame()
    assert_allclose(pd.read_csv("e.csv")["value"], expected["value"])


def test_nothing_is_lost_to_a_mistake(rounds, command):
    command(*FIT, "--out", "a.fit")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for arguments, message in [
        (("fit", "0.csv", "--update", "a.fit"), "is not new"),
        (("fit", "1.csv", "--update", "a.fit", "--method", "mean"), "keeps its method"),
        (("fit", "1.csv", "--update", "2.csv"), "not a saved fit"),
        ((*FIT, "--out", "2.csv"), "--force"),
        ((*FIT, "--out", "o.csv", "--force"), "is an input"),
        (("predict", "a.fit", "1.csv", "--out", "a.fit"), "is an input"),
        (FIT, "--out FILE"),
    ]:
        finished = command(*arguments)
        assert finished.status == 2 and message in finished.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.slow
def test_a_hub_goes_on_from_its_latest_round_alone(tmp_path, command):
    hub, fit, out = example_hub(tmp_path / "hub", rounds=4), tmp_path / "a.fit", tmp_path / "e.csv"
    forecasts = read_forecasts(hub)
    *_, before, last = (str(date.date()) for date in forecasts.tasks["reference_date"].unique())
    assert command("fit", hub, "--until", before, "--method", "skill", "--out", fit).status == 0
    assert load_fit(fit).rounds == 3
    assert command("predict", fit, hub, "--since", last, "--out", out).status == 0
    expected = ensemble_forecasts(forecasts, read_observations(hub), "skill").to_frame()
    assert_allclose(read_forecasts(out).to_frame()["value"], expected["value"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::densitystack.InputWarning")
@pytest.mark.parametrize("fault", ["no metadata", "a refused file"])
def test_a_fit_has_the_pool_and_the_truth_of_the_hubs_own_ensemble(tmp_path, command, fault):
    hub, fit, out = hold(tmp_path / "hub", "column"), tmp_path / "a.fit", tmp_path / "e.csv"
    if fault == "a refused file":
        (hub / "model-metadata").mkdir()
        for team in (hub / "model-output").iterdir():
            (hub / "model-metadata" / f"{team.name}.yml").write_text("designated_model: true\n")
        file = file_of(hub, "c-three", ROUNDS[-1])
        table = pd.read_csv(file, dtype={"location": str})
        table.loc[0, "value"] = -1
        table.to_csv(file, index=False)
    assert command("fit", hub, "--until", text(ROUNDS[-2]), "--method", METHOD, "--out", fit).status == 0
    assert command("predict", fit, hub, "--since", text(ROUNDS[-1]), "--out", out).status == 0
    assert_allclose(values_at(read_forecasts(out), ROUNDS[-1]), ensemble(hub, ROUNDS[-1]))
