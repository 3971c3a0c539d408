import contextlib
import datetime
import json
import random
import zlib
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from densitystack import InputError
from densitystack.core import codec, limits
from densitystack.core.codec import Reader, Record

FRAME = pd.DataFrame(
    {
        "text": ["a", None],
        "string": pd.array([None, "é"], "string"),
        "objects": pd.Series(["a", "b"], dtype=object),
        "mixed": [0.5, "up"],
        "small": np.array([1, 2], "int8"),
        "nullable": pd.array([2**62 + 1, None], "Int64"),
        "flag": pd.array([None, False], "boolean"),
        "arrow": pd.array([0.5, None], "float64[pyarrow]"),
        "level": pd.Categorical([2, None], [3, 2], ordered=True),
        "bin": pd.cut([1, 5], [0, 2, 9]),
        "quarter": pd.period_range("2020Q1", periods=2, freq="Q"),
        "zoned": pd.date_range("2024-01-01", periods=2, tz="Asia/Tokyo", unit="s"),
        "offset": pd.to_datetime(["2024-01-01T00:00+05:30", None]),
        0.5: pd.to_datetime(["2024-01-01", None]),
    }
)


def written(value):
    return codec.to_bytes(value, 7, lambda other: Record(type(other).__name__, {"text": str(other)}))


def again(value):
    return Reader(written(value)).value()


def with_tree(tree, buffers=b""):
    body = json.dumps({"version": 7, "value": tree}).encode() + b"\n" + buffers
    return zlib.crc32(body).to_bytes(4) + body


def test_a_frame_keeps_every_type():
    for each in (FRAME, FRAME.iloc[:0], FRAME.iloc[::-1], FRAME.set_index(["text", "quarter"]), FRAME[[]]):
        pd.testing.assert_frame_equal(again(each), each, check_exact=True)


@pytest.mark.parametrize("distinct", [127, 128, 129, 300])
def test_text_keeps_its_codes_where_they_outgrow_a_byte(distinct):
    text = pd.Series([*map(str, range(distinct)), None], dtype="string")
    pd.testing.assert_series_equal(again(text), text)


def test_plain_values_keep_their_types():
    times = pd.Timestamp("2024-01-01", tz="UTC"), pd.Timestamp("2024-01-01"), pd.Timedelta(days=7), pd.NaT
    value = {
        ("a", 1): [np.float32(0.1), -np.inf, 2**70, {1}, Path("a b"), pd.NA],
        None: (*times, pd.Period("2020Q1"), datetime.date(2024, 1, 1)),
    }
    assert repr(again(value)) == repr(value)


@pytest.mark.parametrize("array", [np.eye(2, 3).T, np.arange(6)[::2], np.empty((0, 2)), np.array(1.5)])
def test_arrays_keep_their_layout(array):
    back = again(array)
    np.testing.assert_array_equal(back, array, strict=True)
    assert back.flags.writeable and np.isfortran(back) == np.isfortran(array)


def test_an_object_comes_back_as_its_record_under_the_callers_version():
    reader = Reader(written([1j]))
    assert (reader.version, reader.value()) == (7, [Record("complex", {"text": "1j"})])


def test_damage_is_noticed():
    content = written(FRAME)
    for damaged in (content[:-1], content[:-1] + bytes([content[-1] ^ 1]), b""):
        with pytest.raises(ValueError, match="changed since"):
            Reader(damaged)


def test_a_small_input_cannot_fill_the_memory(monkeypatch):
    array = ["array", "|i1", [8], "C", [0, 8]]
    with pytest.raises(ValueError, match="overlap"):
        Reader(with_tree(["collection", "list", [array, array]], bytes(8))).value()
    with pytest.raises(InputError, match="too many rows"):
        Reader(with_tree(["range_index", 0, 10**12, 1, None])).value()
    text = with_tree(["coded", "string", ["ten letters"], array], bytes(8))
    monkeypatch.setitem(limits.LIMITS, "decompressed bytes in one file", 88)
    assert len(Reader(text).value()) == 8
    monkeypatch.setitem(limits.LIMITS, "decompressed bytes in one file", 87)
    with pytest.raises(InputError, match="too many"):
        Reader(text).value()


def test_bytes_never_become_objects():
    with pytest.raises(ValueError, match="OBJECT"):
        Reader(with_tree(["array", "O", [1], "C", [0, 8]], bytes(8))).value()


def test_a_changed_tree_gives_a_value_or_says_that_it_is_damaged():
    head, _, buffers = written(FRAME)[4:].partition(b"\n")
    generator, refused = random.Random(0), 100
    for _ in range(100):
        node = tree = json.loads(head)["value"]
        while isinstance(node[place := generator.randrange(len(node))], list) and node[place]:
            node = node[place]
        node[place] = generator.choice([None, True, -1, 10**12, 0.5, "x", [], {}])
        with contextlib.suppress(InputError, *codec.DAMAGE):
            Reader(with_tree(tree, buffers)).value()
            refused -= 1
    assert refused > 50


@dataclass
class Example:
    lambda_: float
    _sizes: tuple[int, ...]
    unit: str = "m"
    rows: object = field(default=None, metadata=codec.UNSAVED)


def test_a_dataclass_is_saved_by_its_names_and_a_new_field_takes_its_default():
    saved = codec.to_json(Example(-np.inf, (1, 2), "km", rows=3))
    assert saved == {"lambda": "-inf", "sizes": [1, 2], "unit": "km"}
    assert codec.from_json(Example, saved) == Example(-np.inf, (1, 2), "km")
    assert codec.from_json(Example, {"lambda": 1, "sizes": []}) == Example(1.0, (), "m")
