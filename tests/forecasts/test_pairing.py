import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from densitystack import InputError
from densitystack.forecasts.coerce import as_observations, as_pair
from tests.hubs import ROUNDS, submission, trend_submission

OBSERVED = pd.DataFrame({"date": ROUNDS * 2, "location": ["01", "01", "US", "US"], "value": [1, 2, 3, 4]})


def matched(forecasts, observations, **options):
    forecasts, observations = as_pair(forecasts, observations, **options)
    return observations.match(forecasts.tasks)


def test_keys_match_across_types_and_spellings():
    assert_array_equal(matched(submission(), OBSERVED), [1, 3, 2, 4])
    numbered = OBSERVED[:2].assign(location=1, date=pd.to_datetime(ROUNDS), note="x", rate=0.5)
    assert_array_equal(matched(submission(), numbered), [1, np.nan, 2, np.nan])


def test_observations_without_a_target_never_serve_several():
    with pytest.raises(InputError, match="several targets"):
        as_pair(pd.concat([submission(), trend_submission()]), OBSERVED)


@pytest.mark.parametrize(
    ("forecasts", "observations", "message"),
    [
        (submission(), OBSERVED[:2].drop(columns="location"), "differ in 'location'"),
        (submission(locations=["US"]).drop(columns="location"), OBSERVED, "twice.*differ in 'location'"),
        (submission(), pd.concat([OBSERVED, OBSERVED.assign(value=9)]), "twice, as 1 and 9"),
        (submission(), OBSERVED.assign(date=[1, 2, 1, 2]), "numbers such as 1 .* dates"),
        (submission(), OBSERVED.assign(date=OBSERVED["date"] + "T00:00Z"), "time zone"),
        (submission(), OBSERVED.assign(value=[1, 2, 3, "many"]), "row 3.*'many'"),
        (submission(), OBSERVED.assign(value=np.inf), "infinite"),
        (submission(), None, "no observations"),
    ],
)
def test_pairs_that_cannot_be_matched_safely_are_refused(forecasts, observations, message):
    with pytest.raises(InputError, match=message):
        as_pair(forecasts, observations)


def test_the_latest_vintage_is_final_whatever_the_row_order():
    vintages = pd.concat(
        [OBSERVED[:1].assign(as_of="2025-03-01", value=7), OBSERVED.assign(as_of="2025-02-01")]
    )
    assert_array_equal(matched(submission(), vintages), [7, 3, 2, 4])
    assert sorted(as_observations(vintages).final().frame["observation"]) == [2, 3, 4, 7]


def test_own_names_zones_and_periods():
    hours = pd.date_range("2024-10-27 01:00", periods=3, freq="h", tz="Europe/Berlin")
    forecasts = pd.DataFrame({"delivery": hours, "Zone": "n", "q10": -5, "q90": 5})
    prices = pd.DataFrame({"delivery": hours.tz_convert("UTC"), "zone": "n", "price": [-1.5, 0, 2]})
    for observations in (prices, as_observations(prices)):
        found = matched(forecasts, observations, columns={"target_end_date": "delivery"})
        assert_array_equal(found, [-1.5, 0, 2])
    quarters = pd.DataFrame({"target_date": ["2020Q1", "2020Q2"], "value": 0})
    assert_array_equal(matched(quarters, pd.DataFrame({"date": ["2020-04-01"], "gdp": -9})), [np.nan, -9])


def test_the_observations_spacing_gives_the_horizons_unit():
    forecasts = pd.DataFrame({"origin_date": "2020-01-01", "horizon": [1, 2], "value": 0})
    months = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=4, freq="MS"), "value": range(4)})
    assert_array_equal(matched(forecasts, months), [1, 2])


def test_oracle_output_gives_numbers_and_categories():
    task = {"target_end_date": ROUNDS[1], "location": "US"}
    counts = pd.DataFrame([task | {"target": "wk inc hosp", "output_type": "quantile", "oracle_value": 12}])
    trends = pd.DataFrame(
        task
        | {"target": "trend", "horizon": 1, "output_type": "pmf"}
        | {"output_type_id": ["worse", "alike", "better"], "oracle_value": [0, 1, 0]}
    )
    forecasts, observations = as_pair(
        pd.concat([submission(), trend_submission()]), pd.concat([counts, trends])
    )
    assert forecasts.tasks["target"].tolist() == ["trend"] * 4 + ["wk inc hosp"] * 4
    assert observations.match_category(forecasts.tasks)[:4].tolist() == [None, None, None, "alike"]
    assert_array_equal(observations.match(forecasts.tasks), [np.nan] * 7 + [12])
