import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import densitystack as ds
from densitystack import convert_forecasts, forecasts_from_distributions, forecasts_from_draws
from densitystack.distributions.from_quantiles import TAILS

pytestmark = pytest.mark.filterwarnings("error")
TRUTH = stats.norm([[5.0], [7]], [[1.0], [1.5]])
NORMAL = forecasts_from_distributions({"a": TRUTH}, observations=[4.0, 7.5])
GRID = np.linspace(-3, 17, 801)
FINE = {"quantile": np.arange(1, 400) / 400, "sample": 4000, "cdf": GRID, "pmf": GRID}


def values(forecasts):
    (block,) = forecasts.blocks
    return block.values


def table(output_type, ids, numbers, **more):
    return pd.DataFrame({"model_id": "a", "location": "x", "output_type": output_type} | more, ids).assign(
        output_type_id=ids, value=numbers
    )


@pytest.mark.slow
@pytest.mark.parametrize("source", ["parametric", *FINE])
def test_every_type_converts_to_every_other(source):
    forecasts = NORMAL if source == "parametric" else convert_forecasts(NORMAL, source, FINE[source])
    tolerance = 1e-12 if source == "parametric" else 2e-3
    expected = {
        "quantile": ([0.1, 0.5, 0.8], TRUTH.ppf([0.1, 0.5, 0.8])),
        "cdf": ([4, 6.5], TRUTH.cdf([4, 6.5])),
        "pmf": ([4, 6.5], np.diff(TRUTH.cdf([-np.inf, 4, 6.5, np.inf]))),
        "mean": (None, TRUTH.mean()),
        "median": (None, TRUTH.mean()),
    }
    for to, (at, truth) in expected.items():
        np.testing.assert_allclose(values(convert_forecasts(forecasts, to, at)), truth, atol=tolerance)
    if source != "sample":
        draws = np.sort(values(convert_forecasts(forecasts, "sample", 4)))
        np.testing.assert_allclose(draws, TRUTH.ppf([1 / 8, 3 / 8, 5 / 8, 7 / 8]), atol=tolerance)


def test_new_draws_are_independent_or_keep_their_rank():
    shuffled = values(convert_forecasts(NORMAL, "sample"))
    assert shuffled.shape == (2, 1000) and abs(np.corrcoef(shuffled)[0, 1]) < 0.1
    np.testing.assert_array_equal(shuffled, values(convert_forecasts(NORMAL, "sample")))
    assert np.corrcoef(values(convert_forecasts(NORMAL, "sample", dependence="comonotonic")))[0, 1] > 0.999


def test_a_converted_pmf_is_scored_against_the_number_after_a_file(tmp_path):
    ds.write_forecasts(convert_forecasts(NORMAL, "pmf", [4, 6.5]), tmp_path / "f.csv")
    scores = ds.score_forecasts(
        ds.read_forecasts(tmp_path / "f.csv"), NORMAL.observations, metrics="log_density"
    )
    np.testing.assert_allclose(np.exp(scores["log_density"]), [stats.norm.cdf(-1), stats.norm.sf(-1 / 3)])


def test_counts_keep_their_masses_at_the_limits():
    counts = forecasts_from_distributions({"a": stats.poisson(2)})
    found = values(convert_forecasts(counts, "pmf", ["0", "[1,3)", "3+"]))[0]
    np.testing.assert_allclose(found, np.diff(stats.poisson(2).cdf([-1, 0, 2, np.inf])))
    with pytest.raises(ds.InputError, match=r"model_id=a, case=1 can't be shared out"):
        convert_forecasts(NORMAL, "pmf", ["0", "[1,3)", "3+"])


def test_a_teams_samples_take_the_other_teams_levels_and_pool_with_them():
    draws = forecasts_from_draws({"b": [np.arange(11.0)]}, pd.DataFrame({"location": ["x"]})).to_frame()
    both = pd.concat([table("quantile", [0.2, 0.5], [4, 7]), table("mean", [None], [6]), draws])
    converted = convert_forecasts(both, "quantile")
    assert converted.output_types == ("quantile", "mean")
    assert values(ds.combine_forecasts(converted.select(output_type="quantile"), "horizontal")).tolist() == [
        [3, 6]
    ]


def test_the_type_asked_for_wins_over_a_models_others():
    both = pd.concat([table("quantile", [0.5], [4]), table("sample", [1, 2], [8, 9])])
    with pytest.warns(ds.InputWarning, match="further types"):
        assert values(convert_forecasts(both, "quantile")).tolist() == [[4]]


def test_named_categories_go_between_pmf_and_cdf_only():
    pmf = table("pmf", ["high", "low", "medium"], [0.25, 0.5, 0.25])
    cdf = convert_forecasts(pmf, "cdf")
    assert values(cdf).tolist() == [[0.5, 0.75, 1]]
    assert values(convert_forecasts(cdf, "pmf")).tolist() == [[0.5, 0.25, 0.25]]
    with pytest.raises(ds.InputError, match="says too little"):
        convert_forecasts(pmf, "quantile")


def test_probability_beyond_the_thresholds_has_a_tail():
    normal, levels = stats.norm(5, 2), [0.01, 0.5, 0.99]
    cdf = table("cdf", [2.0, 3, 4], normal.cdf([2, 3, 4]))
    pmf = convert_forecasts(cdf, "pmf")
    np.testing.assert_allclose(values(pmf), [np.diff(normal.cdf([-np.inf, 2, 3, 4, np.inf]))])
    for given in (cdf, pmf):
        np.testing.assert_allclose(values(convert_forecasts(given, "quantile", levels)), [normal.ppf(levels)])
        np.testing.assert_allclose(values(convert_forecasts(given, "cdf", [0, 9])), [normal.cdf([0, 9])])
        np.testing.assert_allclose(values(convert_forecasts(given, "mean")), 5, atol=0.01)


@pytest.mark.parametrize("tails", ["normal", "lognormal", "exponential", "cauchy", "pareto", "bounded"])
@pytest.mark.parametrize("top", [0.8, 1])
def test_quantiles_in_an_open_bin_rise(tails, top):
    pmf = table("pmf", ["[0,4)", "[4,inf)"], [1 - top, top])
    found = values(convert_forecasts(pmf, "quantile", [0.25, 0.5, 0.75], tails=tails))
    assert (np.diff(found, prepend=4) > 0).all()


@pytest.mark.parametrize(
    ("to", "at", "message"),
    [
        ("quantile", [0, 0.5], "case=1 has no finite"),
        ("quantile", [5, 95], "from 0 to 1"),
        ("cdf", None, "thresholds"),
        ("sample", 2.5, "whole number"),
        ("parametric", None, "not known"),
    ],
)
def test_bad_requests(to, at, message):
    with pytest.raises(ds.InputError, match=message):
        convert_forecasts(NORMAL, to, at)


@pytest.mark.parametrize("tails", [name for name in TAILS if name != "cauchy"])
@pytest.mark.parametrize("interior, lower", [("linear", None), ("spline", 0.5)])
def test_the_mean_of_quantiles_is_the_area_under_them(tails, interior, lower):
    levels = [0.1, 0.3, 0.5, 0.8, 0.9]
    forecast = ds.QuantileDistribution(levels, [1, 2, 2.5, 5, 8], interior=interior, tails=tails, lower=lower)
    ends = np.unique([-np.inf, *forecast.ppf([0, *levels, 1]), np.inf])
    ends = np.union1d(ends, 0)
    above = integrate.tanhsinh(forecast.sf, ends[ends >= 0][:-1], ends[ends >= 0][1:]).integral.sum()
    below = integrate.tanhsinh(forecast.cdf, ends[ends <= 0][:-1], ends[ends <= 0][1:]).integral.sum()
    assert forecast.mean() == pytest.approx(above - below, rel=1e-9)
