"""Python's values in R, judged by R itself, and the same values back in Python."""

import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rbridge
from densitystack import InputError
from rbridge import wire
from rbridge.decode import decode
from rbridge.encode import encode

IN_R = [
    ([1.5, np.nan, -np.inf], "c(1.5, NA, -Inf)"),
    (pd.array([1, None], "Int64"), "c(1L, NA)"),
    (np.array([255], "uint8"), "255L"),
    ([-(2**31), 2**53], "c(-2^31, 2^53)"),
    (pd.array([True, None], "boolean"), "c(TRUE, NA)"),
    (pd.array([0.5, None], "double[pyarrow]"), "c(0.5, NA)"),
    (["NA", None, "é"], r'c("NA", NA, "\u00e9")'),
    (pd.Categorical(["b", None], ["b", "a"], ordered=True), 'ordered(c("b", NA), c("b", "a"))'),
    ([datetime.date(2024, 2, 29), None], 'as.Date(c("2024-02-29", NA))'),
    (np.array(["1969-12-31", "NaT"], "datetime64[ns]"), 'as.Date(c("1969-12-31", NA))'),
    ([pd.Timestamp("2024-03-31 03:00", tz="Europe/Paris")], 'as.POSIXct("2024-03-31 03:00", "Europe/Paris")'),
    ([pd.Timedelta(hours=1)], 'as.difftime(3600, units = "secs")'),
    (pd.period_range("2020Q4", periods=2, freq="Q"), 'c("2020Q4", "2021Q1")'),
    ([0.025, "large_increase", np.nan], 'c("0.025", "large_increase", NA)'),
]


def there_and_back(value):
    return decode(wire.loads(wire.dumps(encode(value))))


@pytest.fixture(scope="module")
def r(rpy2):
    return rbridge.expose()


@pytest.mark.slow
@pytest.mark.parametrize(("column", "expected"), IN_R)
def test_a_column_is_what_r_would_write(r, column, expected):
    assert r["identical"](rbridge.to_r(pd.DataFrame({"x": column})), r(f"data.frame(x = {expected})"))[0]


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (np.array([[1.0, 2, 3], [4, 5, np.nan]]), "rbind(c(1, 2, 3), c(4, 5, NaN))"),
        ({"a": (1.0, 2.0), "b": None, 3: []}, "list(a = c(1, 2), b = NULL, `3` = list())"),
        ([1, "a"], 'list(1L, "a")'),
        (pd.Series({"a": 1.0}), "c(a = 1)"),
        (pd.DataFrame({"x": [1.0]}, pd.Index(["a"], name="model")), 'data.frame(model = "a", x = 1)'),
        (pd.DataFrame({"x": [1.0, 2.0]}, [7, 3]), "data.frame(x = c(1, 2))"),
    ],
)
def test_other_values_are_what_r_would_write(r, value, expected):
    assert r["identical"](rbridge.to_r(value), r(expected))[0]


def test_missing_values_from_r_are_missing_in_pandas(r):
    frame = rbridge.from_r(
        r("data.frame(NA, NA_integer_, c = NA_real_, NA_character_, .Date(NA), addNA(NA))")
    )
    assert frame.isna().all(axis=None)
    assert np.isnan(np.exp(frame["c"].to_numpy()) + 1)


def test_a_frame_comes_back_from_r_equal(r):
    frame = pd.DataFrame(
        {
            "number": [np.nan, -0.0, 5e-324],
            "large": pd.array([2**62 + 1, None, -1], "Int64"),
            "東京": pd.array(["", None, "\U0001f600"], pd.StringDtype(na_value=np.nan)),
            "naive": pd.to_datetime(["2024-01-01 12:00:00.000001", None, "1900-01-01"], format="ISO8601"),
            "zoned": pd.date_range(
                "2024-11-03", periods=3, freq="h", tz=ZoneInfo("America/New_York"), unit="us"
            ),
        }
    ).astype({"naive": "datetime64[us]"})
    for rows in (frame, frame.iloc[:0]):
        back = rbridge.from_r(rbridge.to_r(rows))
        pd.testing.assert_frame_equal(back, rows, check_exact=True, check_dtype=len(rows) > 0)


@pytest.mark.slow
@given(
    st.lists(
        st.tuples(
            st.floats(),
            st.integers(-(2**63) + 1, 2**63 - 1),
            st.text(st.characters(codec="utf-8", exclude_characters="\0")),
            st.datetimes(datetime.datetime(1800, 1, 1), datetime.datetime(2200, 1, 1)),
        ),
        min_size=1,
    )
)
def test_any_rows_survive_the_wire(rows):
    frame = pd.DataFrame(rows, columns=list("abcd"))
    pd.testing.assert_frame_equal(there_and_back(frame), frame, check_exact=True, check_dtype=False)


@pytest.mark.parametrize(
    ("value", "cause"), [("a\0b", "NUL"), (np.array([2**63], "uint64"), "no exact form")]
)
def test_what_r_cannot_hold_is_refused(value, cause):
    with pytest.raises(InputError, match=cause):
        there_and_back(value)
