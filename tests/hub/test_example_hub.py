import shlex

import pandas as pd
import pytest

import densitystack as ds
from densitystack.datasets.economy import forecast_growth, load_growth


@pytest.mark.slow
def test_the_demo_leaves_a_valid_hub_on_which_its_command_gives_its_submission(
    command, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    ds.example_hub("demo/hub", rounds=1)
    done = command("demo", "--out", "demo")
    assert done.status == 0
    assert "Warning" not in done.err
    assert "than that of EconomyHub-ensemble" in (tmp_path / "demo" / "index.html").read_text(
        encoding="utf-8"
    )
    assert ds.check_forecasts("demo/hub", reference_date="2010-09-30").empty
    assert ds.check_forecasts("demo/economy", reference_date="2009-09-30").empty
    assert command(*shlex.split(done.out.splitlines()[-1])[1:]).status == 0
    name = "2009-09-30-EconomyHub-stack.csv"
    assert (tmp_path / name).read_bytes() == (tmp_path / "demo" / name).read_bytes()
    assert len(pd.read_csv(name)) == 6 * 4 * 11


def test_another_hub_is_not_overwritten(hub):
    with pytest.raises(ds.InputError, match="another hub"):
        ds.example_hub(hub)


def test_the_economys_forecasts_use_only_the_past():
    growth = load_growth()
    changed = growth.copy()
    changed.iloc[-1] += 5
    before, after = (forecast_growth(each, 2) for each in (growth, changed))
    is_same = before["mean"] == after["mean"]
    assert is_same.tolist() == (before["reference_date"] < growth.index[-1]).tolist()
    assert growth.loc["2008-12-31", "Real GDP"] == -5.52  # 400 log(13141.92 / 13324.6)
