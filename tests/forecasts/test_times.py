"""An argument, a roster and a table read a time alike, and count the same steps of the calendar."""

import numpy as np
import pandas as pd
import pytest

import densitystack as ds
from densitystack.forecasts.clock import instants, parse_instant, parse_instants, release_instants
from densitystack.forecasts.parsing.calendar import calendar_places
from densitystack.forecasts.parsing.times import convert_times
from tests.hubs import ROUNDS, make_hub

MONTHS = pd.Series(pd.date_range("2009-01-01", periods=12, freq="MS"), name="reference_date")


@pytest.mark.parametrize(
    "june",
    ["2009-06-01", "01.06.2009", "1 June 2009", "2009/06/01", "20090601", "2009-06", "Jun 2009", MONTHS[5]],
)
@pytest.mark.parametrize("like", [MONTHS, MONTHS.dt.to_period("M"), MONTHS.dt.tz_localize("Asia/Tokyo")])
def test_every_spelling_of_an_argument_is_june(june, like):
    assert parse_instant("start", june, like) == instants(like, like)[5]


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("01/06/2009", "day or its month first"),
        ("today", "not a date"),
        (7, "not a time like"),
        ("", "not a"),
    ],
)
def test_a_doubtful_argument_is_refused_by_name(value, message):
    with pytest.raises(ds.InputError, match=f"start.*{message}"):
        parse_instant("start", value, MONTHS)


def test_a_year_is_its_start_but_among_whole_numbers():
    quarters, years = MONTHS.dt.to_period("Q"), pd.Series([2008, 2009])
    assert parse_instant("start", "2009", MONTHS) == instants(MONTHS, MONTHS)[0]
    assert parse_instant("start", 2009, quarters) == instants(MONTHS, MONTHS)[0]
    assert parse_instant("start", "2009", years) == 2009


def test_a_columns_dates_settle_each_other():
    found = parse_instants(pd.Series(["01/06/2009", "30/06/2009", None], name="end"), MONTHS, np.inf)
    assert found[0] == instants(MONTHS, MONTHS)[5] and found[2] == np.inf


@pytest.mark.slow
def test_a_backtest_starts_in_june():
    table = pd.concat(
        pd.DataFrame({"model_id": model, "reference_date": MONTHS, "value": value, "observation": 2.0})
        for model, value in (("a", 1.0), ("b", 4.0))
    )
    table["target_end_date"] = table["reference_date"] + pd.DateOffset(months=1)
    result = ds.backtest(table, methods=["mean"], start="01.06.2009")
    assert result.forecasts.tasks["reference_date"].min() == pd.Timestamp("2009-06-01")


@pytest.mark.parametrize(
    ("frequency", "zone", "unit"),
    [
        *[("ME", None, "months"), ("QS", "CET", "months"), ("W", None, "days"), ("D", "CET", "days")],
        ("h", "CET", "microseconds"),
    ],
)
def test_a_lag_of_periods_follows_the_calendar(frequency, zone, unit):
    times = pd.Series(pd.date_range("2025-03-29 12:00", periods=20, freq=frequency, tz=zone))
    assert calendar_places(times)[1] == unit
    assert release_instants(times, times, 2)[:-2].tolist() == instants(times, times)[2:].tolist()


def test_months_are_matched_to_their_first_or_last_days_but_not_to_all_days():
    months = MONTHS.dt.to_period("M")
    for dates in (MONTHS, MONTHS + pd.offsets.MonthEnd(0)):
        assert convert_times(months, dates).tolist() == dates.tolist()
    with pytest.raises(ds.InputError, match="Write the times in one way"):
        convert_times(months, pd.Series(pd.date_range("2009-01-01", periods=90)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::densitystack.InputWarning")
def test_a_hubs_round_may_be_written_with_its_day_first(tmp_path):
    hub = make_hub(tmp_path / "hub")
    day = pd.Timestamp(ROUNDS[0])
    made = ds.hub_ensemble(hub, date=f"{day:%d.%m.%Y}", method="mean", designated=False, min_models=1)
    assert set(made.forecasts.tasks["reference_date"]) == {day}
