"""Agreement with hubEnsembles, and with the ensembles that FluSight published."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from densitystack import combine_forecasts
from densitystack.averaging.chords import ChordedSpline
from tests.averaging.tables import averaged
from tests.support import REFERENCE

KEYS = ["location", "horizon", "output_type_id"]


def read(name, folder=REFERENCE / "hubEnsembles"):
    return pd.read_csv(folder / f"{name}.csv", dtype={"location": str})


def weights_called(name):
    return None if name == "none" else read("weights").set_index("model_id")[name]


def side_by_side(ours, theirs):
    both = ours.to_frame().merge(theirs, on=KEYS, how="outer", validate="1:1")
    return both["value_x"], both["value_y"]


@pytest.mark.parametrize("method", ["mean", "median"])
@pytest.mark.parametrize("weights", ["none", "equal", "unequal", "half_tie", "with_zero"])
def test_simple_ensembles(method, weights):
    theirs = read("simple_ensemble").query("method == @method and weights == @weights")
    ours = combine_forecasts(read("input"), method, weights=weights_called(weights))
    assert_allclose(*side_by_side(ours, theirs), rtol=0, atol=1e-9)


def test_the_exactly_inverted_pool():
    ours = combine_forecasts(read("input"), "vertical", interior="spline", tails="normal")
    assert_allclose(*side_by_side(ours, read("linear_pool_exact_inversion")), rtol=0, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tail", "tails"), [("norm", "normal"), ("lnorm", "lognormal"), ("cauchy", "cauchy")]
)
@pytest.mark.parametrize("weights", ["none", "unequal"])
def test_the_sampled_pool_within_its_own_error(tail, tails, weights):
    theirs = read("linear_pool").query("tail_dist == @tail and weights == @weights")
    ours = combine_forecasts(read("input"), weights=weights_called(weights), interior="spline", tails=tails)
    if tails == "lognormal":
        # Next to tied quantiles at an end, distfromq's spline then takes another slope.
        ours, theirs = ours.select(location=["US", "01"]), theirs.query("location in ['US', '01']")
    assert_allclose(*side_by_side(ours, theirs), rtol=0.005, atol=0.05)


def test_a_weighted_median_is_a_distribution():
    """https://github.com/hubverse-org/hubEnsembles/issues/122"""
    members = [([0.25, 0.5, 0.75], values) for values in [(1, 2, 3), (2, 4, 9), (0, 5, 6)]]
    assert averaged(members, "median", [0.5, 0.3, 0.2]).tolist() == [1, 3, 4.5]


def test_flusight_ensemble_value_for_value(real_data):
    folder = real_data / "flusight" / "published_ensembles"
    members = read("input_2025-01-11", folder).assign(output_type="quantile")
    published = read("published_2025-01-11", folder).query("model_id == 'FluSight-ensemble'")
    ours, theirs = side_by_side(combine_forecasts(members, "median", rounding="outward"), published)
    assert ours.tolist() == theirs.tolist()


def test_the_chorded_splines_quantile_function_inverts_its_cdf():
    values = read("input").pivot_table("value", ["model_id", "location", "horizon"], "output_type_id")
    spline = ChordedSpline(values.columns.to_numpy(), values.to_numpy(), tails="normal")
    levels = np.linspace(0.003, 0.997, 301)[None]
    x = spline.ppf(levels)
    assert (spline.cdf_before(x) <= levels + 1e-12).all() and (levels <= spline.cdf(x) + 1e-12).all()
