import bz2
import gzip
import lzma
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from densitystack import InputError, read_forecasts, write_forecasts
from densitystack.core.limits import LIMITS
from densitystack.io import raw
from densitystack.io.files import read_table
from densitystack.io.writing import write_table
from tests.hubs import submission, trend_submission

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = submission().to_csv(index=False, lineterminator="\n")
HEADER, BODY = CLEAN.split("\n", 1)
SAVED_AGAIN = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "tabs": CLEAN.replace(",", "\t"),
    "Windows lines": CLEAN.replace("\n", "\r\n"),
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands points": re.sub(r";1(\d\d\d),", r";1.\1,", CLEAN.replace(",", ";").replace(".", ",")),
    "thousands commas": re.sub(r",1(\d\d\d\.5)", r',"1,\1"', CLEAN),
    "stated delimiter": "sep=|\n" + CLEAN.replace(",", "|"),
    "title rows": f"Forecasts, week 2\nMade:,today,,,,,,\n\n{CLEAN}",
    "blank rows": f"{HEADER}\n\n,,,,,,,\n{BODY}\n \n,,,,,,,",
    "blank column": CLEAN.replace("\n", ",\n"),
    "header case": f"{HEADER.title().replace('_', ' ')}\n{BODY}",
    "padding": CLEAN.replace(",", " , "),
    "quoted padding": re.sub(r",(1\d+\.5)", r', " \1"', CLEAN),
    "joined files": CLEAN.replace("1002.5\n", f"1002.5\n{HEADER}\n"),
    "row numbers": submission().to_csv(),
    "remarks": submission().assign(Notes=range(12)).to_csv(index=False),
    "stripped zeros": CLEAN.replace(",01,", ",1,"),
    "guarded zeros": CLEAN.replace(",01,", ',"=""01""",'),
    "American dates": re.sub(r"2025-01-(\d\d)", r"1/\1/25", CLEAN),
    "European dates": re.sub(r"2025-01-(\d\d)", r"\1/01/2025", CLEAN),
    "per cent": CLEAN.replace(",0.25,", ",25%,"),
    "no-break spaces": CLEAN.replace(" ", "\u00a0"),
}


def read_text(tmp_path, content, suffix=".csv", **options):
    path = tmp_path / f"model{suffix}"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_forecasts(path, **options).to_frame()


@pytest.mark.slow
@pytest.mark.parametrize("way", SAVED_AGAIN)
def test_a_file_saved_again_reads_as_the_clean_table(tmp_path, way):
    assert_frame_equal(read_text(tmp_path, SAVED_AGAIN[way]), read_forecasts(submission()).to_frame())


@pytest.mark.parametrize(("suffix", "library"), [(".gz", gzip), (".bz2", bz2), (".XZ", lzma)])
def test_a_compressed_file_is_known_by_its_suffix(tmp_path, suffix, library):
    packed = library.compress(CLEAN.encode())
    assert_frame_equal(read_text(tmp_path, packed, f".csv{suffix}"), read_text(tmp_path, CLEAN))
    with pytest.raises(InputError, match="damaged"):
        read_text(tmp_path, packed[:-9], f".csv{suffix}")


@pytest.mark.parametrize("encoding", ["cp1250", "utf-16", "utf-16-le"])
def test_another_encoding_than_utf8_must_be_named(tmp_path, encoding):
    content = CLEAN.replace(",01,", ",Łódź,").encode(encoding)
    with pytest.raises(InputError, match=r"model\.csv.*--encoding"):
        read_text(tmp_path, content)
    assert "Łódź" in set(read_text(tmp_path, content, encoding=encoding)["location"])
    assert "Łódź" in set(read_table(tmp_path / "model.csv", encoding)["location"])


@pytest.mark.parametrize(
    ("encoding", "message"), [("latin-99", "not known"), ("zip", "not known"), ("cp1252", "marked as UTF-8")]
)
def test_a_wrong_encoding_is_refused(tmp_path, encoding, message):
    with pytest.raises(InputError, match=message):
        read_text(tmp_path, CLEAN.encode("utf-8-sig"), encoding=encoding)


def test_files_read_together_keep_their_own_decimal_mark_and_order_of_day_and_month(tmp_path):
    ways = ["American dates", "European dates", "thousands points", "thousands commas", "title rows"]
    for number, way in enumerate(ways):
        (tmp_path / f"m{number}.csv").write_text(SAVED_AGAIN[way])
    clean = pd.concat(submission().assign(model_id=f"m{number}") for number in range(len(ways)))
    assert_frame_equal(read_forecasts(tmp_path).to_frame(), read_forecasts(clean).to_frame())


def test_values_that_may_be_thousands_follow_the_mark_that_the_levels_show(tmp_path):
    rows = "date;output_type;output_type_id;value\n2025-01-11;{};1.234\n"
    assert read_text(tmp_path, rows.format("quantile;0,5"))["value"].tolist() == [1234]
    assert read_text(tmp_path, rows.format("quantile;0.5"))["value"].tolist() == [1.234]
    with pytest.raises(InputError, match=r"row 2.*decimals or thousands"):
        read_text(tmp_path, rows.format("mean;"))


def test_dates_may_name_columns_that_hold_none(tmp_path):
    (tmp_path / "members.csv").write_text("Members\nModel;11.01.2025;18.01.2025\na;x;\nb;x;x\n")
    assert list(read_table(tmp_path / "members.csv")) == ["Model", "11.01.2025", "18.01.2025"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (BODY, "no row above it names the columns"),
        (CLEAN[:-20], "Row 13 has 6 cells"),
        ("Title\n\n" + CLEAN.replace("1011.5", "#DIV/0!"), "row 8: Column 'value' holds '#DIV/0!'"),
        (CLEAN.replace(",1011.5", ',"1011.5'), "Row 6 opens a quote"),
        (CLEAN + "Total,,,,,,,99\n", "Row 14 holds totals"),
        (CLEAN.replace("2025-01-11", "45668").replace("2025-01-18", "45675"), "serial numbers"),
        ("date,value\n01/02/2024,1\n", "day or its month first"),
        ('location,value\nx,"1,234"\n', "decimals or thousands"),
        ("location,2025-01-11\nUS,5\n", "'2025-01-11' names a column"),
        ("US,2025-01-11,5\nNY,,6\n", "no row above it names the columns"),
        ("value,Value\n1,2\n", "two columns called"),
        (b"PAR1 and no more", "damaged"),
    ],
)
def test_a_doubtful_or_broken_file_is_refused_by_name(tmp_path, content, message):
    with pytest.raises(InputError, match=f"model.csv.*{message}"):
        read_text(tmp_path, content)


@pytest.mark.parametrize(
    ("limit", "name"),
    [
        *[("decompressed bytes in one file", "a.csv.gz"), ("rows", "a.csv"), ("rows", "a.parquet")],
        *[("columns", "a.csv"), ("columns", "a.parquet"), ("models", "a.csv"), ("quantile levels", "a.csv")],
    ],
)
def test_limits(tmp_path, monkeypatch, limit, name):
    write_table(pd.concat([submission().assign(model_id=model) for model in "abc"]), tmp_path / name)
    monkeypatch.setitem(LIMITS, limit, 1000 if "bytes" in limit else 2)
    with pytest.raises(InputError, match=f"too many {limit}"):
        read_forecasts(tmp_path / name)


def test_a_file_that_expands_without_measure_is_refused_early(tmp_path, monkeypatch):
    monkeypatch.setattr(raw, "_ALWAYS_ALLOWED", 1000)
    with pytest.raises(InputError, match="for each stored byte"):
        read_text(tmp_path, bz2.compress(b"0" * 10**6), ".csv.bz2")


@pytest.mark.parametrize("name", ["t.csv", "t.csv.gz", "t.parquet"])
def test_a_table_survives_writing(tmp_path, name):
    table = pd.DataFrame(
        {
            "code": ["01", "10", "02"],
            "name": ["=1+1", 'a,"b"\nc', "'@x"],
            "score": [0.1 + 0.2, -np.inf, np.nan],
        }
        | {
            "n": [-1, 0, 2],
            "flag": [True, False, True],
            "day": pd.to_datetime(["2025-01-11"] * 3).as_unit("us"),
        }
    )
    write_table(table, tmp_path / name)
    assert_frame_equal(read_table(tmp_path / name), table, check_exact=True)


def test_text_is_no_formula_in_a_spreadsheet(tmp_path):
    write_table(pd.DataFrame({"=h": ["=1+1", "+a", "-2", "@b"], "n": -1.5}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == "'=h,n\n'=1+1,-1.5\n'+a,-1.5\n-2,-1.5\n'@b,-1.5\n"


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".csv", ".csv.gz", ".parquet"])
@pytest.mark.parametrize(
    "times", [None, pd.Period("2020Q1"), pd.Period("2020"), 3, pd.Timestamp("2024-03-01 10:00", tz="UTC")]
)
def test_forecasts_survive_writing_with_the_same_bytes_in_any_row_order(tmp_path, suffix, times):
    peak = submission()[:1].assign(target="peak", horizon=None, target_end_date=None, output_type="mean")
    table = pd.concat([submission(), trend_submission(), peak]).assign(model_id="=a")
    table = table if times is None else table.assign(reference_date=times, target_end_date=times)
    one, other = tmp_path / f"one{suffix}", tmp_path / f"other{suffix}"
    write_forecasts(table, one)
    write_forecasts(table[::-1], other)
    assert one.read_bytes() == other.read_bytes()
    written, given = (read_forecasts(source).to_frame() for source in (one, table))
    assert_frame_equal(written.astype(str), given.astype(str))


def test_a_submission_has_the_hubverse_types_and_one_model(tmp_path):
    import pyarrow.parquet

    table = submission().rename(columns={"reference_date": "origin_date"})
    write_forecasts(table, tmp_path / "a.parquet", model_id=False, original_names=True)
    schema = pyarrow.parquet.read_schema(tmp_path / "a.parquet")
    assert schema.names == list(table)
    assert [str(kind) for kind in schema.types[:3]] == ["date32[day]", "string", "int32"]
    with pytest.raises(InputError, match="holds one model"):
        write_forecasts(table.assign(model_id=["a", "b"] * 6), tmp_path / "a.csv", model_id=False)


@pytest.mark.parametrize(
    "times", [pd.period_range("2020Q1", periods=2, freq="Q"), pd.date_range("2020", periods=2)]
)
def test_an_unnamed_index_of_times_is_the_target_date(tmp_path, times):
    table = pd.DataFrame({"value": [1.5, 2]}, index=times)
    for frame in (read_text(tmp_path, table.to_csv()), read_forecasts(table).to_frame()):
        assert frame["target_end_date"].tolist() == times.tolist()


@pytest.mark.slow
def test_periods_in_parquet_stay_periods_in_a_fresh_process(tmp_path):
    pd.DataFrame({"date": [pd.Period("2020Q1")], "value": 1}).to_parquet(tmp_path / "a.parquet")
    code = "import densitystack; print(densitystack.read_forecasts('a.parquet').tasks.iloc[0, 0])"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True) == "2020Q1\n"
