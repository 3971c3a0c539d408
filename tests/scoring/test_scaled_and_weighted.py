"""Scaled scores and weighted comparisons, against hand calculation and pandas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from densitystack import (
    InputError,
    InputWarning,
    compare_forecasts,
    pairwise_comparisons,
    quantile_skill_scores,
    score_forecasts,
)

VALUES = np.random.default_rng(0).normal(100, 20, 40)


def history(times, location="x", factor=1):
    return pd.DataFrame({"location": location, "target_end_date": times, "observation": factor * VALUES})


def forecast(times, made=30, ahead=2, location="x"):
    task = {"location": location, "reference_date": times[made], "target_end_date": times[made + ahead]}
    quantiles = {"output_type": "quantile", "output_type_id": [0.25, 0.5, 0.75], "value": [80, 95, 130]}
    return pd.DataFrame({"model_id": "m"} | task | quantiles)


def naive(values, season):
    return np.nanmean(np.abs(values[season:] - values[:-season]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("times", "season"),
    [
        *(
            (pd.date_range("2020-01-01", periods=40, freq=freq), season)
            for freq, season in {"ME": 12, "QS": 4, "YS": 1, "W": 1, "D": 7, "h": 24}.items()
        ),
        (pd.period_range("2020Q1", periods=40, freq="Q"), 4),
        (np.arange(40), 1),
    ],
)
def test_the_scale_is_the_seasonal_difference_up_to_the_reference_date(times, season):
    metrics = ["wis", "ae_median", "mase", "scaled_wis"]
    scores = score_forecasts(forecast(times), history(times), metrics=metrics).iloc[0]
    scale = naive(VALUES[:31], season)
    assert scores["mase"] == pytest.approx(abs(95 - VALUES[32]) / scale)
    assert scores["scaled_wis"] == pytest.approx(scores["wis"] / scale)


def test_each_series_and_round_has_its_own_scale_without_gaps_or_its_outcome():
    times = np.arange(40)
    observed = pd.concat([history(times).drop(10), history(times, "y", 7)]).sample(frac=1, random_state=0)
    table = pd.concat([forecast(times, 20, 0), forecast(times), forecast(times, 25, location="y")])
    table = table[table["value"] == 95].drop(columns="output_type_id").assign(output_type="mean")
    scores = score_forecasts(table, observed, metrics=["ae_point", "mase"], season=3)
    gappy = np.where(times == 10, np.nan, VALUES)
    expected = [naive(gappy[:20], 3), 7 * naive(VALUES[:26], 3), naive(gappy[:31], 3)]
    assert_allclose(scores["ae_point"] / scores["mase"], expected)


def test_the_scale_is_on_the_scale_of_the_scores():
    times = np.arange(40)
    scores = score_forecasts(forecast(times), history(times), metrics="mase", scale="log")
    assert scores["mase"][0] == pytest.approx(abs(np.log(95 / VALUES[32])) / naive(np.log(VALUES[:31]), 1))


def test_a_series_that_never_changed_has_no_scaled_score():
    times = np.arange(40)
    table = pd.concat([forecast(times), forecast(times, location="y")])
    observed = pd.concat([history(times), history(times, "y", 0)])
    with pytest.warns(InputWarning, match="1 of 2 forecasts have no scaled score.*location=y"):
        assert score_forecasts(table, observed, metrics="mase")["mase"].isna().tolist() == [False, True]
    with pytest.raises(InputError, match="before the forecasts"):
        score_forecasts(table, observed[observed["target_end_date"] > 30], metrics="mase")


def losses():
    keys = {"model_id": ["a", "b", "base"], "location": ["01", "02", "03"], "reference_date": range(20)}
    table = pd.MultiIndex.from_product(keys.values(), names=list(keys)).to_frame(index=False)
    table["wis"] = np.random.default_rng(1).uniform(1, 2, len(table))
    # One model lacks tasks, so its mean needs its own total of weights.
    return table.drop(range(5))


@pytest.mark.parametrize(
    "compare",
    [
        lambda scores, **more: compare_forecasts(scores, "base", **more),
        pairwise_comparisons,
        lambda scores, **more: quantile_skill_scores(
            scores.rename(columns={"wis": "quantile_score_0.5"}), "base", **more
        ),
    ],
)
def test_a_weight_of_two_is_a_series_given_twice_and_zero_is_none(compare):
    scores = losses()
    weights = pd.DataFrame({"location": [1, 2, 3], "weight": [20, 10, 0]})
    twice = pd.concat(
        [scores.query("location != '03'"), scores.query("location == '01'").assign(location="04")]
    )
    tables = compare(scores, weights=weights), compare(twice)
    assert_frame_equal(
        *(table.drop(columns=["n", "n_shared", "caveat"], errors="ignore") for table in tables)
    )


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"location": ["01", "02"], "weight": 1}, "no row for location=03"),
        ({"location": ["01", "01"], "weight": 1}, "two rows for location=01"),
        ({"location": ["01", "02"], "weight": [1, -1]}, "location=02, weight=-1"),
        ({"place": ["01"], "weight": 1}, "no column 'place'"),
        ({"location": ["01", "02", "03"], "weight": 0}, "nothing to compare"),
        ({"weight": [1]}, "task columns"),
    ],
)
def test_bad_weights_are_named(weights, message):
    with pytest.raises(InputError, match=message):
        compare_forecasts(losses(), weights=pd.DataFrame(weights))
