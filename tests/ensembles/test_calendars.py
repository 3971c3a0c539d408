"""Members count the steps of the data's own calendar."""

import numpy as np
import pandas as pd
import pytest

from densitystack.ensembles.members.history import Recorder
from densitystack.forecasts.coerce import as_pair
from densitystack.forecasts.known import Timeline
from tests.ensembles.test_baseline import like, observed, recorded, values

WALK = 100 + np.random.default_rng(2).normal(size=700).cumsum()


def days(weekdays):
    return pd.bdate_range("2024-01-01", periods=700, freq="C", weekmask=weekdays)


def hours(opening, weekdays=range(5), zone=None):
    times = pd.date_range("2024-03-04 00:30", periods=9000, freq="h", tz=zone)
    return times[times.hour.isin(opening) & times.day_of_week.isin(weekdays)]


def short_saturdays():
    times = hours(range(9, 17), range(6))
    return times[(times.day_of_week < 5) | (times.hour < 13)]


# Each has its first time of a week at the position given.
CALENDARS = {
    "working days": (days("Mon Tue Wed Thu Fri"), 60, (5, 261)),
    "Sunday to Thursday": (days("Sun Mon Tue Wed Thu"), 59, (5, 261)),
    "three days a week": (days("Mon Wed Fri"), 60, (3, 157)),
    "two days a week": (days("Tue Fri"), 60, (2, 104)),
    "business hours": (hours(range(9, 17)), 240, (8, 40)),
    "across a change of the clocks": (hours(range(9, 17), zone="Europe/Berlin"), 160, (8, 40)),
    "daytime": (hours(range(8, 20), range(7)), 252, (12, 84)),
    "four days of daytime": (hours(range(8, 20), range(7)), 48, (12, 84)),
    "twice a day": (hours([8, 17], range(7)), 70, (2, 14)),
    "short Saturdays": (short_saturdays(), 220, (44, 2296)),
}


@pytest.mark.parametrize(("times", "n", "periods"), CALENDARS.values(), ids=CALENDARS)
def test_closed_times_are_no_steps(times, n, periods):
    history = recorded(observed(WALK[:n], times), like(times[n - 1], times[n : n + 12]))
    assert history.values[0].tolist() == WALK[:n].tolist()
    assert history.ahead.tolist() == list(range(1, 13))
    assert tuple(map(round, history.periods)) == periods


@pytest.mark.slow
@pytest.mark.parametrize("model", ["flat", "ar"])
def test_monday_is_as_certain_as_any_day(model):
    times = days("Mon Tue Wed Thu Fri")
    monday, wednesday = (
        values(
            observed(WALK[:300], times[shift:]), like(times[299 + shift], [times[300 + shift]]), model, lag=0
        )
        for shift in (0, 2)
    )
    np.testing.assert_allclose(monday, wednesday)


def test_a_holiday_is_a_gap_and_a_stray_saturday_opens_nothing():
    times = days("Mon Tue Wed Thu Fri")
    stray = observed([0.0], pd.to_datetime(["2024-02-10"]))
    table = pd.concat([observed(WALK[:60], times).drop(index=[20, 35]), stray])
    history = recorded(table, like(times[59], [times[60]]))
    np.testing.assert_array_equal(
        history.values[0], np.where(np.isin(range(60), [20, 35]), np.nan, WALK[:60])
    )
    assert history.ahead.tolist() == [1]


@pytest.mark.slow
@pytest.mark.parametrize(("step", "n"), [("D", 21), ("h", 340), ("2D", 30), ("3D", 30)])
@pytest.mark.parametrize("seed", range(3))
def test_chance_gaps_close_nothing(step, n, seed):
    times = pd.date_range("2024-01-01", periods=n + 1, freq=step)
    gaps = np.random.default_rng(seed).choice(np.arange(1, n - 1), n // 8, replace=False)
    history = recorded(observed(WALK[:n], times).drop(index=gaps), like(times[n - 1], [times[n]]))
    assert np.flatnonzero(np.isnan(history.values[0])).tolist() == sorted(gaps)


def test_the_calendar_is_learned_and_changes_as_the_rounds_go():
    times = days("Mon Tue Wed Thu Fri")[:40].append(days("Mon Tue Wed Thu Fri Sat")[48:100])
    mondays = np.flatnonzero(times.day_of_week == 0)[1:]
    form = pd.concat([like(times[n] - pd.Timedelta("1D"), [times[n]]) for n in mondays])
    forecasts, observations = as_pair(form, observed(WALK[: len(times)], times))
    timeline, recorder = Timeline(forecasts.tasks, observations, lag=0), Recorder()
    histories = [recorder.update(timeline.known(round)) for round in range(len(timeline))]
    assert [history.periods[0] for history in histories] == [7] * 2 + [5] * 8 + [6] * 6
    assert all(history.ahead == 1 for history in histories[2:])
    assert histories[-1].values[0, -48:].tolist() == WALK[40:88].tolist()
