"""`ensemble_forecasts` gives every series its own latest round."""

from dataclasses import replace

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from densitystack import backtest, ensemble_forecasts, read_forecasts
from tests.panels import DATES, panel

ENDS = {"p0": DATES[2], "p1": DATES[5], "p2": DATES[3]}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["skill", "median"])
@pytest.mark.parametrize("column", ["location", "target"])
def test_series_that_end_on_different_dates_all_come_back(method, column):
    forecasts, observed = panel(rounds=6)
    forecasts = forecasts[forecasts["reference_date"] <= forecasts["location"].map(ENDS)]
    data = [table.rename(columns={"location": column}) for table in (forecasts, observed)]
    whole = backtest(*data, method).forecasts.to_frame()
    expected = whole[whole["reference_date"] == whole[column].map(ENDS)].reset_index(drop=True)
    assert set(expected[column]) == set(ENDS)
    assert_frame_equal(ensemble_forecasts(*data, method).to_frame(), expected)


def test_a_task_with_one_member_is_forecast_and_an_excluded_model_sets_no_date():
    forecasts, _ = panel(rounds=3, kind="mean")
    is_last, model = forecasts["reference_date"] == DATES[2], forecasts["model_id"]
    kept = forecasts[~is_last | (model == forecasts["location"].map({"p0": "good", "p1": "poor"}))]
    made = ensemble_forecasts(kept, method="mean", exclude="poor").to_frame()
    assert made.groupby("location")["reference_date"].max().tolist() == [DATES[2], DATES[1], DATES[1]]
    alone = kept.query("model_id == 'good' and reference_date == @DATES[2]")
    assert made.query("location == 'p0'")["value"].tolist() == alone["value"].tolist()


def test_a_series_that_a_hub_no_longer_asks_for_has_ended():
    table, _ = panel(rounds=6)
    forecasts = read_forecasts(table[table["reference_date"] <= table["location"].map(ENDS)])
    roles = pd.DataFrame({"model_id": forecasts.models, "hub_role": "member"})
    made = ensemble_forecasts(replace(forecasts, metadata=roles), method="mean")
    assert set(made.tasks["location"]) == {"p1"}
