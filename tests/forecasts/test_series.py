"""Which columns are series, and which labels are one."""

import numpy as np
import pandas as pd
import pytest

import densitystack as ds

STORES = pd.DataFrame({"reference_date": np.repeat(range(8), 2), "store": [1, 2] * 8, "value": 1.0})


@pytest.mark.parametrize(
    "more",
    [{}, {"population": [800, 90] * 8}, {"promotion": [0, 0, 1, 0] * 4}, {"heat": np.linspace(0, 1, 16)}],
)
def test_numbered_stores_are_series_and_what_describes_them_is_not(more):
    assert ds.read_forecasts(STORES.assign(**more)).series == ("store",)


@pytest.mark.parametrize("name", ["week", "lead_time", "h", "hour_of_day"])
def test_a_number_of_the_clock_is_no_series(name):
    assert ds.read_forecasts(STORES.rename(columns={"store": name})).series == ()


def test_a_spare_column_beside_named_models_is_neither_model_nor_series():
    table = STORES.rename(columns={"value": "a"}).assign(b=2.0, population=[800, 90] * 8)
    forecasts = ds.read_forecasts(table, columns={"model_id": ["a", "b"]})
    assert (forecasts.models, forecasts.series) == (("a", "b"), ("store",))


def test_each_numbered_store_has_its_own_threshold():
    size = np.array([10, 1000] * 8)
    tasks = STORES.drop(columns="value").assign(observation=size)
    forecasts = ds.forecasts_from_distributions({"a": {"family": "norm", "mean": size, "sd": 1}}, tasks)
    assert ds.tail_calibration(forecasts).thresholds["threshold"].tolist() == [10, 1000]


def test_labels_in_another_case_are_one_unless_a_model_has_both():
    table = pd.DataFrame({"model_id": ["a", "b", "c"], "location": ["NY", "ny", "ny"], "value": 1})
    with pytest.warns(ds.InputWarning, match="read as one"):
        assert ds.read_forecasts(table).tasks["location"].tolist() == ["ny"]
    assert len(ds.read_forecasts(table.assign(model_id=["a", "a", "b"])).tasks) == 2


@pytest.mark.parametrize("year", ["year", "target_year"])
def test_the_round_and_the_target_may_both_be_a_year_and_a_week(year):
    table = pd.DataFrame({"year": 2024, year: 2024, "week": 10, "target_week": [11, 12], "value": 5})
    columns = {"reference_date": ["year", "week"], "target_end_date": [year, "target_week"], "weeks": "iso"}
    observed = pd.DataFrame({year: 2024, "target_week": [11, 12], "observation": [6, 8]})
    for forecasts, truth in ((table, observed), (table.assign(observation=[6, 8]), None)):
        assert ds.score_forecasts(forecasts, truth, columns=columns)["ae_point"].tolist() == [1, 3]


def test_one_year_can_not_serve_both_sides_of_new_year():
    table = pd.DataFrame({"year": 2024, "week": 52, "due": [1], "value": 5})
    columns = {"reference_date": ["year", "week"], "target_end_date": ["year", "due"], "weeks": "iso"}
    with pytest.raises(ds.InputError, match="own column of years"):
        ds.read_forecasts(table, columns=columns)
