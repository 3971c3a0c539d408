"""Backtests of forecasts that come as distributions, or as statsforecast's tables."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import densitystack as ds
from densitystack.hub.job.derived import known_at

WALK = 100 + np.random.default_rng(2).normal(size=60).cumsum()
OBSERVED = pd.DataFrame({"target_end_date": range(60), "observation": WALK})


@pytest.fixture(scope="module")
def normals():
    tasks = pd.DataFrame({"reference_date": range(40, 60), "target_end_date": range(40, 60)})
    members = {name: stats.norm(WALK[39:59] + bias, 2) for name, bias in {"a": 1, "b": -3}.items()}
    return ds.forecasts_from_distributions(members, tasks)


@pytest.mark.slow
def test_auto_and_the_baseline_treat_distributions_as_their_quantiles(normals):
    forms = normals, ds.convert_forecasts(normals, "quantile")
    first, second = (ds.backtest(own, OBSERVED, "auto") for own in forms)
    assert "builtin-ar" in set(first.weights["model_id"])
    pd.testing.assert_frame_equal(first.forecasts.to_frame(), second.forecasts.to_frame())
    pd.testing.assert_frame_equal(*(ds.baseline_forecasts(OBSERVED, own).to_frame() for own in forms))


@pytest.mark.slow
def test_quantiles_sent_after_the_end_do_not_set_the_levels(normals):
    later = {"model_id": "c", "reference_date": 59, "target_end_date": 59, "output_type": "quantile"}
    later = pd.DataFrame(later | {"output_type_id": [0.25, 0.5, 0.75], "value": [99, 100, 101]})
    pools = normals.to_frame(), pd.concat([normals.to_frame(), later])
    made = (ds.backtest(own, OBSERVED, "vertical", end=58).forecasts.to_frame() for own in pools)
    pd.testing.assert_frame_equal(*made)


def cross_validation(times, cutoffs, leads):
    rows = [(times[at], times[at + lead], WALK[at + lead], WALK[at]) for at in cutoffs for lead in leads]
    table = pd.DataFrame(rows, columns=["cutoff", "ds", "y", "Naive"]).assign(unique_id=7)
    return table.assign(**{"Naive-lo-80": table["Naive"] - 1, "Naive-hi-80": table["Naive"] + 1})


TIMES = [pd.date_range("2024-03-04", periods=60, freq=step) for step in ("h", "D", "B", "MS", "ME")]


@pytest.mark.slow
@pytest.mark.parametrize("times", [*TIMES, range(0, 300, 5)])
def test_horizons_count_steps_and_what_was_observed_at_the_cutoff_is_known(times):
    table = cross_validation(times, [30, 38, 46], [1, 2, 7])
    assert ds.read_forecasts(table).tasks["horizon"].tolist() == [1, 2, 7] * 3
    history = pd.DataFrame({"unique_id": 7, "ds": times, "y": WALK, "price": 1.5})
    flat = ds.baseline_forecasts(history, table.drop(columns="y")).to_frame().query("output_type_id == 0.5")
    np.testing.assert_allclose(flat["value"], np.repeat(WALK[[30, 38, 46]], 3))


def test_horizons_pass_over_holidays():
    table = cross_validation(TIMES[2].delete(33), [30, 35, 40], range(1, 6))
    assert ds.read_forecasts(table).tasks["horizon"].tolist() == [1, 2, 3, 4, 5] * 3


def test_columns_that_the_user_names_keep_the_usual_lag():
    table = cross_validation(TIMES[1], [30, 38], [1, 2])
    assert ds.read_forecasts(table).has_cutoffs
    assert not ds.read_forecasts(table, columns={"reference_date": "cutoff"}).has_cutoffs


def test_derived_targets_know_the_value_at_a_cutoff_too():
    forecasts = ds.read_forecasts(cross_validation(TIMES[1], [30], [1, 2]))
    history = ds.read_observations(pd.DataFrame({"unique_id": 7, "ds": TIMES[1], "y": WALK}))
    np.testing.assert_array_equal(known_at(forecasts, history, None).frame["observation"], WALK[:31])
