import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from densitystack import InputError
from densitystack.core.arguments import as_floats, as_names, as_vector


@pytest.mark.parametrize(
    "given",
    [
        [1, None],
        np.ma.array([1, 7], mask=[False, True]),
        pd.Series([1, None], dtype="Int64"),
        pd.Series([1, pd.NA], dtype=object),
        pd.DataFrame({"y": [1, None]}, dtype="Float64"),
    ],
)
def test_every_kind_of_missing_number_is_nan(given):
    assert_array_equal(as_vector("y", given), [1, np.nan])


@pytest.mark.parametrize("given", [["a"], [[1], [1, 2]], [1j], np.array(["2025-01-01"], "M8[D]"), {}])
def test_what_is_not_numbers_is_refused_by_name(given):
    with pytest.raises(InputError, match="y must hold only numbers"):
        as_floats("y", given)


def test_names_come_singly_or_in_any_collection():
    for given in ("zone", ["zone", "zone"], {"zone"}, np.array(["zone"]), pd.Index(["zone"])):
        assert as_names("by", given) == ["zone"]
    with pytest.raises(InputError, match="by must be a name"):
        as_names("by", ((1, 2), "x"))
