import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from densitystack import InputError
from densitystack.forecasts.known import Timeline
from densitystack.forecasts.observations import Observations


def count_known(references, targets, lag=None):
    """How many of the outcomes at `targets` are known at each of `references`."""
    tasks = pd.DataFrame({"reference_date": references, "target_end_date": targets[-1]})
    frame = pd.DataFrame({"target_end_date": targets, "observation": 1.0})
    timeline = Timeline(tasks, Observations(frame, ("target_end_date",)), lag)
    return [len(timeline.known(round).observations) for round in range(len(timeline))]


@pytest.mark.parametrize(
    ("lag", "known"),
    [
        (None, [0, 1, 2]),
        ("0D", [1, 2, 3]),
        ("7D", [0, 1, 2]),
        ("8D", [0, 0, 1]),
        (2, [0, 0, 1]),
        ("0", [1, 2, 3]),
    ],
)
def test_weekly_dates(lag, known):
    weeks = pd.date_range("2024-01-06", periods=3, freq="7D")
    assert count_known(weeks, weeks, lag) == known


@pytest.mark.parametrize(("lag", "known"), [(None, [0, 1, 2, 3]), (2, [0, 0, 1, 2]), ("30D", [0, 0, 1, 2])])
def test_a_quarter_is_known_once_it_ends(lag, known):
    quarters = pd.period_range("2020Q1", periods=4, freq="Q")
    assert count_known(quarters, quarters, lag) == known


def test_quarters_forecast_on_dates():
    days = pd.to_datetime(["2020-02-15", "2020-03-31", "2020-04-01", "2020-05-01"])
    quarters = pd.period_range("2020Q1", periods=2, freq="Q")
    assert count_known(days, quarters) == [0, 0, 1, 1]
    assert count_known(days, quarters, "30D") == [0, 0, 0, 1]


@pytest.mark.parametrize("freq", ["QE", "QS", "ME", "YE"])
def test_periods_of_unequal_length_written_as_dates(freq):
    dates = pd.date_range("2019-01-01", periods=8, freq=freq)
    assert count_known(dates, dates, 2) == [0, 0, 1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize("night", ["2024-03-31", "2024-10-27"])
@pytest.mark.parametrize("lag", ["2h", 2])
def test_hours_across_a_clock_change(night, lag):
    hours = pd.date_range(night, periods=6, freq="h", tz="Europe/Berlin")
    assert count_known(hours, hours, lag) == [0, 0, 1, 2, 3, 4]
    assert count_known(hours.tz_convert("UTC"), hours, lag) == [0, 0, 1, 2, 3, 4]


def test_a_day_of_23_hours_is_one_period_but_not_24_hours():
    noons = pd.date_range("2024-03-29 12:00", periods=4, freq="D", tz="Europe/Berlin")
    assert count_known(noons, noons, 1) == [0, 1, 2, 3]
    assert count_known(noons, noons, "24h") == [0, 1, 1, 3]


def test_integers():
    assert count_known([1, 2, 3], [1, 2, 3]) == [0, 1, 2]
    assert count_known([1, 2, 3], [1, 2, 3], 0) == [1, 2, 3]
    with pytest.raises(InputError, match="number of periods"):
        count_known([1, 2], [1, 2], "1D")


@pytest.mark.parametrize("lag", ["soon", "-1D", -1, 1.5, "NaT", [1]])
def test_a_bad_lag_is_refused(lag):
    days = pd.date_range("2024-01-01", periods=2)
    with pytest.raises(InputError, match="lag"):
        count_known(days, days, lag)


def test_the_latest_vintage_by_then_is_used():
    tasks = pd.DataFrame({"reference_date": [1, 2, 3, 4], "target_end_date": [1, 2, 3, 4]})
    frame = pd.DataFrame(
        {"as_of": [2, 3, 3, 9], "target_end_date": [1, 1, 2, 1], "observation": [10.0, 11, 20, 12]}
    )
    timeline = Timeline(tasks, Observations(frame, ("target_end_date",)))
    assert_array_equal(timeline.known(0).observed, [np.nan])
    assert_array_equal(timeline.known(1).observed, [10, np.nan])
    assert_array_equal(timeline.known(3).observed, [11, 20, np.nan, np.nan])
    assert_array_equal(timeline.known(1).known_since, [1, -1])
    assert_array_equal(timeline.known(3).known_since, [1, 2, -1, -1])


@pytest.mark.parametrize("night", ["2024-03-29", "2024-10-25"])
@pytest.mark.parametrize("lag", [None, "1D", "2 days", pd.Timedelta(days=2), 1])
def test_days_across_a_clock_change_are_as_without_a_zone(night, lag):
    days = pd.date_range(night, periods=6)
    zoned = days.tz_localize("Europe/Berlin")
    expected = count_known(days, days, lag)
    assert count_known(zoned, zoned, lag) == count_known(zoned, days, lag) == expected


def known_values(horizon, deadlines):
    """Each vintage is dated by its last week, and revises the earlier ones: 21 is week 1 in vintage 2."""
    weeks = pd.date_range("2024-01-06", periods=3, freq="7D")
    rows = [(weeks[n], weeks[week], 10.0 * n + week) for n in range(3) for week in range(n + 1)]
    frame = pd.DataFrame(rows, columns=["as_of", "target_end_date", "observation"])
    tasks = pd.DataFrame({"reference_date": weeks, "target_end_date": weeks + pd.Timedelta(weeks=horizon)})
    timeline = Timeline(tasks, Observations(frame, ("target_end_date",), deadlines=deadlines))
    return sorted(timeline.known(2).observations["observation"])


@pytest.mark.parametrize(
    ("horizon", "deadlines", "known"),
    [
        (0, {}, [10, 11]),
        (1, {}, [20, 21, 22]),
        (1, {"": -1}, [10, 11]),
        (1, {"2024-01-13": -1}, [20, 21, 22]),
    ],
)
def test_the_rounds_own_week_is_known_if_it_is_not_forecast_and_the_round_not_due_earlier(
    horizon, deadlines, known
):
    assert known_values(horizon, deadlines) == known


@pytest.mark.parametrize(("lag", "last"), [(None, 14), ("0D", 14), ("7D", 11)])
def test_without_vintages_no_day_is_known_that_had_not_ended_by_the_deadline(lag, last):
    tasks = pd.DataFrame({"reference_date": ["2025-01-18"], "target_end_date": ["2025-01-25"]})
    frame = pd.DataFrame({"target_end_date": pd.date_range("2025-01-01", periods=25), "observation": 1.0})
    observations = Observations(frame, ("target_end_date",), deadlines={"": -3})
    assert len(Timeline(tasks.apply(pd.to_datetime), observations, lag).known(0).observations) == last
