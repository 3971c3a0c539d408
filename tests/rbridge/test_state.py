import datetime
import json
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from densitystack import InputError, Observations, QuantileDistribution
from rbridge import state
from rbridge.state import freeze, thaw


def forged(tree):
    body = json.dumps(tree).encode() + b"\n"
    return zlib.crc32(body).to_bytes(4) + body


def test_a_frame_keeps_every_type():
    frame = pd.DataFrame(
        {
            "text": ["a", None],
            "objects": pd.Series(["a", "b"], dtype=object),
            "mixed": [0.5, "up"],
            "small": np.array([1, 2], "int8"),
            "nullable": pd.array([1, None], "Int32"),
            "level": pd.Categorical([2, None], [3, 2], ordered=True),
            "quarter": pd.period_range("2020Q1", periods=2, freq="Q"),
            "zoned": pd.date_range("2024-01-01", periods=2, tz="Asia/Tokyo", unit="s"),
            0.5: pd.to_datetime(["2024-01-01", None]),
        }
    )
    for each in (frame, frame.iloc[:0], frame.iloc[::-1], frame.set_index(["text", "quarter"]), frame[[]]):
        pd.testing.assert_frame_equal(thaw(freeze(each)), each, check_exact=True)


def test_plain_values_keep_their_types():
    value = {
        ("a", 1): [np.float32(0.1), -np.inf, 2**70, {1}, b"\n", slice(1, None), Path("a b")],
        None: (pd.Timestamp("2024-01-01", tz="UTC"), pd.Period("2020Q1"), datetime.date(2024, 1, 1), pd.NaT),
    }
    assert repr(thaw(freeze(value))) == repr(value)


@pytest.mark.parametrize("array", [np.eye(2, 3).T, np.arange(6)[::2], np.empty((0, 2)), np.array(1.5)])
def test_arrays_keep_their_layout(array):
    back = thaw(freeze(array))
    np.testing.assert_array_equal(back, array, strict=True)
    assert back.flags.writeable and np.isfortran(back) == np.isfortran(array)


def test_a_distribution_is_kept_by_name():
    assert thaw(freeze(stats.gamma(2, scale=np.array([1, 3])))).mean().tolist() == [2, 6]


def test_a_distribution_from_quantiles_outlives_the_process(monkeypatch):
    forecast = QuantileDistribution([0.25, 0.5, 0.75], [[1, 2, 4]], tails="cauchy")
    frozen = freeze(forecast)
    monkeypatch.setattr(state, "_held", {})
    assert thaw(frozen).cdf([9]) == forecast.cdf([9])


def test_a_function_lasts_only_as_long_as_the_process(monkeypatch):
    frozen = freeze([len])
    assert thaw(frozen) == [len]
    monkeypatch.setattr(state, "_held", {})
    with pytest.raises(InputError, match="make it again"):
        thaw(frozen)


def test_damage_is_noticed():
    frozen = freeze(Observations(pd.DataFrame({"observation": [1.0]}), ()))
    for damaged in (frozen[:-1], frozen[:-1] + bytes([frozen[-1] ^ 1]), b""):
        with pytest.raises(InputError):
            thaw(damaged)


def test_a_class_whose_fields_have_changed_is_refused():
    older = ["instance", "densitystack.forecasts.observations", "Observations", ["dict", ["table"], [None]]]
    with pytest.raises(InputError, match="another version"):
        thaw(forged(older))


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("pathlib", "Path"),
        ("densitystack.__main__", "main"),
        ("densitystack.core.files", "Path"),
        ("densitystack.core.files", "write_text"),
    ],
)
def test_only_this_packages_classes_are_rebuilt(module, name):
    with pytest.raises(InputError, match="not a class of densitystack"):
        thaw(forged(["instance", module, name, ["dict", [], []]]))
