"""The tables of AutoGluon, Chronos, fable and TimesFM, as their documentation shows them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import densitystack as ds

DAYS = pd.date_range("2024-01-01", periods=6)
# The second series ends a day earlier.
KEYS = pd.DataFrame({"item_id": [7, 7, 7, 8, 8, 8], "timestamp": [*DAYS[3:], *DAYS[2:5]]})
LEVELS = {"0.1": np.arange(6.0), "0.5": np.arange(6.0) + 1, "0.9": np.arange(6.0) + 4}
AUTOGLUON = KEYS.assign(mean=np.arange(6.0) + 2, **LEVELS)
CHRONOS = KEYS.assign(target_name="target", predictions=LEVELS["0.5"], **LEVELS)
FABLE = pd.DataFrame(
    {
        ".model": ["ets"] * 3 + ["arima"] * 3,
        "State": "Victoria",
        "Month": ["2024 Jan", "2024 Feb", "2024 Mar"] * 2,
        "Sales": "N(10, 4)",
        ".mean": [10.0] * 3 + [20.0] * 3,
        "80%_lower": [8.0] * 3 + [16.0] * 3,
        "80%_upper": [12.0] * 3 + [26.0] * 3,
    }
)


@pytest.mark.parametrize(("table", "layout"), [(AUTOGLUON, "autogluon"), (CHRONOS, "chronos")])
def test_a_table_of_levels_is_read_scored_and_given_back(table, layout, tmp_path):
    table.to_csv(tmp_path / "forecasts.csv", index=False)
    history = KEYS.assign(target=LEVELS["0.5"] + 3)
    for source in (table, table.set_index(list(KEYS)), tmp_path / "forecasts.csv"):
        forecasts = ds.read_forecasts(source)
        assert (forecasts.series, forecasts.has_cutoffs) == (("item_id",), True)
        tasks = forecasts.tasks.sort_values(["item_id", "horizon"])
        assert tasks["horizon"].tolist() == [1, 2, 3] * 2
        assert tasks["reference_date"].tolist() == [DAYS[2]] * 3 + [DAYS[1]] * 3
        scores = ds.score_forecasts(forecasts.select(output_type="quantile"), history, metrics="ae_median")
        assert scores["ae_median"].tolist() == [3] * 6
        assert_frame_equal(forecasts.to_frame(layout), table, check_dtype=False)


@pytest.mark.parametrize("layout", ["autogluon", "chronos", "fable"])
def test_several_models_and_cutoffs_come_back(layout):
    parts = [
        AUTOGLUON.assign(model=model, cutoff=DAYS[day], **{"0.9": 20 + day})
        for model in "ab"
        for day in (0, 1)
    ]
    forecasts = ds.read_forecasts(pd.concat(parts, ignore_index=True)).select(output_type="quantile")
    back = ds.read_forecasts(forecasts.to_frame(layout)).select(output_type="quantile")
    assert_frame_equal(back.to_frame().drop(columns="target", errors="ignore"), forecasts.to_frame())


def test_fable_is_pooled_and_its_mean_stays_a_mean():
    forecasts = ds.read_forecasts(FABLE)
    assert (forecasts.models, forecasts.series) == (("arima", "ets"), ("State",))
    assert forecasts.tasks["reference_date"].tolist() == [pd.Period("2023-12")] * 3
    table = ds.combine_forecasts(forecasts, method="horizontal").to_frame("fable")
    assert_allclose(table[[".mean", "80%_lower", "80%_upper"]], [[15, 12, 19]] * 3)
    assert table["Month"].astype(str).tolist() == ["2024-01", "2024-02", "2024-03"]


def test_fables_folds_are_rounds_and_its_regressors_no_series():
    later = FABLE.assign(Month=["2024 Feb", "2024 Mar", "2024 Apr"] * 2)
    folds = pd.concat([FABLE.assign(**{".id": 1}), later.assign(**{".id": 2})], ignore_index=True)
    forecasts = ds.read_forecasts(folds.assign(price=[1.5, 2.5, 3.5] * 4))
    assert forecasts.series == ("State",)
    assert forecasts.tasks["horizon"].tolist() == [1, 2, 3] * 2


@pytest.mark.parametrize("factor", [1, 100])
def test_levels_after_q_are_fractions_or_percentages(factor):
    levels = np.arange(1, 10) / 10
    columns = {f"fm-q-{level * factor:g}": stats.norm(10, 2).ppf(level) for level in levels}
    table = pd.DataFrame({"unique_id": ["a"], "ds": 2, "cutoff": 1, "y": 11} | columns)
    assert_allclose(ds.score_forecasts(table)["wis"], 0.714, atol=1e-3)
