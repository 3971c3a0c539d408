"""A model in other units is left out, and one that merely disagrees is not."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import densitystack as ds

USUAL = (300, 400, 500)


def table(**models):
    """Each model's quantiles at 0.1, 0.5 and 0.9, or a list of them with an entry for each place."""
    return pd.DataFrame(
        {"model_id": model, "location": f"p{place}", "quantile_level": level, "value": value}
        for model, places in models.items()
        for place, values in enumerate(places if isinstance(places, list) else [places])
        for level, value in zip((0.1, 0.5, 0.9), values, strict=True)
    )


def times(factor):
    return tuple(factor * value for value in USUAL)


def mean(forecasts):
    return ds.combine_forecasts(forecasts, "mean").to_frame()["value"]


@pytest.mark.parametrize("factor", [51, 1000, 1 / 51])
def test_another_scale_is_left_out(factor):
    with pytest.warns(ds.InputWarning, match="another scale.*'c'"):
        assert_allclose(mean(table(a=USUAL, b=USUAL, c=times(factor))), USUAL)


@pytest.mark.parametrize(
    "other", [times(49), times(1 / 49), (0, 0, 0), (99_900, 100_000, 100_100), (0, 400, 40_000)]
)
def test_disagreement_is_pooled(other):
    assert_allclose(
        mean(table(a=USUAL, b=USUAL, c=other)), [(2 * a + c) / 3 for a, c in zip(USUAL, other, strict=True)]
    )


def test_one_series_in_other_units_costs_only_that_series():
    with pytest.warns(ds.InputWarning, match="Left out of 1 tasks"):
        found = mean(table(a=[USUAL] * 3, b=[USUAL] * 3, c=[times(4), times(4), times(1000)]))
    assert_allclose(found, [*times(2), *times(2), *USUAL])


def test_an_even_split_is_refused():
    with pytest.raises(ds.InputError, match="'a', 'b' are on two scales"):
        mean(table(a=USUAL, b=times(1000)))


def test_points_are_judged_over_most_series():
    points = pd.DataFrame({"model_id": list("abc" * 3), "location": list("xxxyyyzzz"), "value": [1.0] * 9})
    points.loc[2, "value"] = 1000
    assert_allclose(mean(points), [334, 1, 1])
    points.loc[5, "value"] = 1000
    with pytest.warns(ds.InputWarning, match="another scale"):
        assert_allclose(mean(points), 1)
