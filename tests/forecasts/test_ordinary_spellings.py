"""Times, numbers and labels as people write them: the clean result, or a message that names the doubt."""

import datetime
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import densitystack as ds
from densitystack.forecasts.clock import release_instants
from densitystack.forecasts.parsing.times import parse_times
from densitystack.forecasts.parsing.weeks import week_period
from densitystack.io.files import read_table
from tests.support import REFERENCE

FILES = REFERENCE / "files"


def errors(forecasts, observed, **options):
    pair = ds.read_forecasts(FILES / forecasts, **options), ds.read_observations(FILES / observed, **options)
    return ds.score_forecasts(*pair, metrics="ae_point")["ae_point"].tolist()


@pytest.mark.parametrize(
    ("name", "expected"), [("cet", [1]), ("h24", [1]), ("mar25", [9]), ("isoW1", [1]), ("epiweek", [1, 2, 1])]
)
def test_times_are_read(name, expected):
    assert errors(f"dates/{name}_fc.csv", f"dates/{name}_obs.csv") == expected


@pytest.mark.parametrize(
    ("texts", "first"),
    [
        (["2024-10-26 12:00:00 CEST"], "2024-10-26 10:00:00+00:00"),
        (["2024-01-05 6:00 pm PST"], "2024-01-06 02:00:00+00:00"),
        (["2024-01-05 06:00 CST", "2024-07-05 06:00 CDT"], "2024-01-05 12:00:00+00:00"),
        (["2024-01-05 06:00 UTC+05:30"], "2024-01-05 00:30:00+00:00"),
        (["31.12.2024 24:00"], "2025-01-01 00:00:00"),
        (["03/2025"], "2025-03"),
        (["18/01/25", "25/01/25"], "2025-01-18 00:00:00"),
        (["18-01-25", "25-01-25"], "2025-01-18 00:00:00"),
        (["18.01.25"], "2025-01-18 00:00:00"),
    ],
)
def test_spellings_of_times(texts, first):
    assert str(parse_times(texts, "time")[0]) == first


@pytest.mark.parametrize(
    ("texts", "doubt"),
    [
        (["25-01-11"], "year first or last"),
        (["25-01-04", "25-01-11"], "year first or last"),
        (["25/01/04", "25/01/11"], "year first or last"),
        (["2024-01-05 06:00 IST"], "time zone"),
        (["2024-01-05 06:00 CST"], "time zone"),
        (["2024-01-05 24:30"], "not a date"),
        (["2024-51"], "ISO or an MMWR"),
    ],
)
def test_doubtful_times(texts, doubt):
    with pytest.raises(ds.InputError, match=doubt):
        parse_times(texts, "time")


@given(st.dates(datetime.date(1990, 1, 1), datetime.date(2060, 1, 1)))
def test_weeks_against_the_standard_library(day):
    assert week_period(*day.isocalendar()[:2], "iso") == pd.Period(day, "W-SUN")
    wednesday = day + datetime.timedelta(3 - day.isoweekday() % 7)
    number = (wednesday - datetime.date(wednesday.year, 1, 1)).days // 7 + 1
    assert week_period(wednesday.year, number, "mmwr") == pd.Period(day, "W-SAT")


def test_weeks_are_asked_about_where_the_calendar_matters():
    table = pd.DataFrame({"reference_date": [202551], "horizon": 2, "value": 5})
    with pytest.raises(ds.InputError, match=r"202553 or 202601.*weeks=iso"):
        ds.read_forecasts(table)
    ends = [
        ds.read_forecasts(table, columns={"weeks": own}).tasks["target_end_date"] for own in ("iso", "MMWR")
    ]
    assert [str(end[0].end_time.date()) for end in ends] == ["2026-01-04", "2026-01-03"]


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        (["anno", "settimana"], {"target_end_date": ["anno", "settimana"], "weeks": "mmwr"}),
        (["mmwr_year", "mmwr_week"], {"target_end_date": ["mmwr_year", "mmwr_week"]}),
        (["Year", "Week"], {"weeks": "mmwr"}),
    ],
)
def test_a_year_and_a_week_are_a_time(header, columns):
    observed = pd.DataFrame([[2025, 53, 7], [2026, 1, 9]], columns=[*header, "observation"])
    forecasts = pd.DataFrame({"target_end_date": ["2026-01-03", "2026-01-10"], "value": 5})
    scores = ds.score_forecasts(forecasts, observed, columns=columns, metrics="ae_point")
    assert scores["ae_point"].tolist() == [2, 4]


def test_a_week_that_the_calendar_lacks_or_an_unstated_calendar():
    observed = pd.DataFrame({"year": [2025], "week": 53, "observation": 1})
    with pytest.raises(ds.InputError, match=r"2025-W53.*no ISO week"):
        ds.read_observations(observed, columns={"weeks": "iso"})
    with pytest.raises(ds.InputError, match="ISO or MMWR"):
        ds.read_observations(observed, columns={"target_end_date": ["year", "week"]})


def test_a_lag_in_numbered_weeks_crosses_the_new_year():
    weeks = pd.Series([202451, 202452, 202501])
    assert release_instants(weeks, weeks, 2).tolist() == [202501, 202502, 202503]


def test_days_keep_the_time_on_the_wall_if_the_zone_is_known():
    made = pd.Timestamp("2024-10-26", tz="Europe/Berlin")
    table = pd.DataFrame({"reference_date": [made], "horizon_days": 2, "value": 1})
    tasks = ds.read_forecasts(table, columns={"horizon": "horizon_days"}).tasks
    assert tasks["target_end_date"][0] == pd.Timestamp("2024-10-28", tz="Europe/Berlin")
    with pytest.warns(ds.InputWarning, match="clocks change"):
        ds.read_forecasts(FILES / "dst/fc.csv", columns={"horizon": "horizon_days"})


@pytest.mark.parametrize("spell", [lambda spans: spans, lambda spans: spans.astype(str)])
def test_a_horizon_may_be_a_duration_in_both_tables(spell):
    spans = pd.to_timedelta([1, 2], "D")
    made = pd.DataFrame({"reference_date": pd.Timestamp("2025-01-01"), "horizon": spans, "value": [1, 2]})
    observed = made.assign(horizon=spell(spans), value=[4, 7])
    assert ds.score_forecasts(made, observed, metrics="ae_point")["ae_point"].tolist() == [3, 5]


def test_a_dot_that_may_mark_thousands(tmp_path):
    (tmp_path / "iso.tsv").write_text("date\tvalue\n2025-01-11\t1.235\n2025-01-18\t987\n")
    (tmp_path / "decimals.tsv").write_text("date\tvalue\n2025-01-11\t3.235\n2025-01-18\t2\n")
    for path in (FILES / "thousands/obs.tsv", tmp_path / "iso.tsv"):
        with pytest.raises(ds.InputError, match=r"1\.235.*decimals or thousands"):
            ds.read_observations(path)
    assert read_table(tmp_path / "decimals.tsv")["value"].tolist() == [3.235, 2]


@pytest.mark.parametrize(("name", "column"), [("", "region"), ("_country", "country")])
def test_na_is_a_label_among_places(name, column):
    forecasts = ds.read_forecasts(FILES / f"na/fc{name}.csv")
    scores = ds.score_forecasts(
        forecasts.select(**{column: "NA"}), ds.read_observations(FILES / f"na/obs{name}.csv")
    )
    assert set(scores["ae_point"]) == {1} and set(scores[column]) == {"NA"}
    assert "NA" in set(read_table(FILES / "na/scores.csv")["region"])
    assert "NA" in set(read_table(FILES / "na/weights.csv")["location"])


def test_na_is_a_label_if_another_table_shows_it_and_else_missing(tmp_path):
    for file, bloc in enumerate(["NA,1\na,EMEA,2", "NA,3"]):
        (tmp_path / f"{file}.csv").write_text(f"model,bloc,value\n{'ab'[file]},{bloc}\n")
    assert sorted(ds.read_forecasts(tmp_path).tasks["bloc"]) == ["EMEA", "NA"]
    (tmp_path / "ages.csv").write_text("age,value\nNA,1\nchild,2\n")
    assert read_table(tmp_path / "ages.csv")["age"].isna().tolist() == [True, False]


@pytest.fixture
def workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Admissions by week"])
    book.active.append(["date", "location", "value"])
    for day, value in ((4, 0.1 + 0.2), (11, 1234), (18, None)):
        book.active.append([datetime.date(2025, 1, day), "01", value])
    book.create_sheet("empty")

    def save():
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return book, save


def test_a_workbook(workbook):
    table = read_table(workbook[1]())
    assert table["date"].dt.day.tolist() == [4, 11, 18] and set(table["location"]) == {"01"}
    np.testing.assert_allclose(table["value"], [0.3, 1234, np.nan], rtol=1e-15)


def test_a_workbook_that_cannot_be_read_says_why(workbook, monkeypatch):
    book, save = workbook
    book["empty"]["A1"] = "more"
    with pytest.raises(ds.InputError, match="sheets 'Sheet', 'empty'"):
        read_table(save())
    book["empty"].sheet_state = "hidden"
    book.active["C4"] = "#DIV/0!"
    with pytest.raises(ds.InputError, match="Row 4 holds an error"):
        read_table(save())
    book.active["C4"] = "=C3*2"
    with pytest.raises(ds.InputError, match="Row 4 holds a formula"):
        read_table(path := save())
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ds.InputError, match="pip install openpyxl"):
        read_table(path)


def test_a_row_that_sums_every_column_is_refused(tmp_path):
    (tmp_path / "scores.csv").write_text("season,week,a\nx,1,-0.5\ny,2,-1.5\nTotal,3,-2\n")
    with pytest.raises(ds.InputError, match="Row 4 holds totals"):
        read_table(tmp_path / "scores.csv")
    (tmp_path / "ages.csv").write_text("age,week,a\nchild,1,2\nadult,1,3\nTotal,1,5\n")
    assert len(read_table(tmp_path / "ages.csv")) == 3
