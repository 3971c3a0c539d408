"""Whole distributions with array parameters, against scipy's root finder and against one case at a time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import brentq
from scipy.stats import gamma, nbinom, norm, poisson, uniform

from densitystack import InputError, combine_distributions, combine_forecasts, pit_calibration
from tests.averaging.tables import HUB_LEVELS, averaged, table_of

RNG = np.random.default_rng(0)
MU, SCALE, W = RNG.normal(5, 4, 6), RNG.uniform(0.2, 3, 6), RNG.dirichlet([1, 1], 6)
W[1], W[2] = [1, 0], [0, 1]
MEMBERS = [norm(MU, 2), gamma(4, scale=SCALE)]


def test_a_mixture_is_its_definition():
    mixture = combine_distributions(MEMBERS, weights=W)
    levels = np.array([1e-12, 0.01, 0.5, 0.9, 1 - 1e-6])
    for case, found in enumerate(mixture.quantiles(levels)):

        def excess(x, level, i=case):
            return W[i] @ [norm.cdf(x, MU[i], 2), gamma.cdf(x, 4, scale=SCALE[i])] - level

        assert_allclose(found, [brentq(excess, -50, 200, (p,), xtol=1e-14) for p in levels], rtol=1e-9)
    y = np.arange(6.0) + 1
    for name in ("cdf", "sf", "pdf"):
        assert_allclose(getattr(mixture, name)(y), (W.T * [getattr(m, name)(y) for m in MEMBERS]).sum(0))
    assert_allclose(mixture.mean(), W[:, 0] * MU + W[:, 1] * 4 * SCALE)
    second = W[:, 0] * (4 + MU**2) + W[:, 1] * 20 * SCALE**2
    assert_allclose(mixture.var(), second - mixture.mean() ** 2)
    assert_allclose(mixture.logpdf(-500)[0], np.log(W[0, 0]) + norm.logpdf(-500, MU[0], 2))
    assert_array_equal(mixture.quantiles([0, 1])[1:3], [[-np.inf, np.inf], [0, np.inf]])


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"method": "vertical"},
        {"method": "horizontal"},
        {"method": "angular", "angle": 5},
        {"method": "radial", "focal_points": [(6, 0), (6, 1)]},
    ],
    ids=lambda settings: settings["method"],
)
def test_many_cases_are_each_case_alone(settings):
    many = combine_distributions([norm(MU[:3], 2), gamma(4, scale=SCALE[:3])], weights=W[:3], **settings)
    x, p = np.array([3.0, 6.5, 9]), np.array([0.1, 0.6, 0.95])
    found = np.array([many.cdf(x), many.logpdf(x), many.ppf(p), many.ppf(0.3)])
    for i in range(3):
        one = combine_distributions([norm(MU[i], 2), gamma(4, scale=SCALE[i])], weights=W[i], **settings)
        assert_allclose(found[:, i], [one.cdf(x[i]), one.logpdf(x[i]), one.ppf(p[i]), one.ppf(0.3)], 1e-8)


def test_horizontal_moments_of_many_cases():
    average = combine_distributions([norm(MU, 2), norm(0, SCALE)], "horizontal", weights=W)
    assert_allclose([average.mean(), average.std()], [W[:, 0] * MU, W[:, 0] * 2 + W[:, 1] * SCALE], 1e-8)


def test_points_broadcast_as_in_scipy():
    expected = combine_distributions(MEMBERS, weights=W).quantiles(HUB_LEVELS)
    assert_allclose(combine_distributions(MEMBERS, weights=W).ppf(HUB_LEVELS[:, None]), expected.T)
    columns = [norm(MU[:, None], 2), gamma(4, scale=SCALE[:, None])]
    assert_allclose(combine_distributions(columns, weights=W).ppf(HUB_LEVELS), expected)
    by_name = pd.DataFrame({"b": W[:, 1], "a": W[:, 0]})
    named = combine_distributions(dict(zip("ab", MEMBERS, strict=True)), weights=by_name)
    assert_allclose(named.quantiles(HUB_LEVELS), expected)
    nested = combine_distributions([named, named], weights=W)
    assert_allclose(nested.quantiles(HUB_LEVELS), expected)
    assert named.rvs(4).shape == (6, 4) and named.rvs().shape == (6,)
    assert np.isnan(named.ppf([np.nan] + [0.5] * 5)).tolist() == [True] + [False] * 5
    with pytest.raises(InputError, match="quantiles"):
        named.ppf(HUB_LEVELS)


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs scipy 1.15")
def test_scipys_newer_interface():
    found = combine_distributions([stats.Normal(mu=MU, sigma=2), MEMBERS[1]], weights=W)
    expected = combine_distributions(MEMBERS, weights=W)
    assert_allclose(found.quantiles(HUB_LEVELS), expected.quantiles(HUB_LEVELS))
    assert_allclose(found.var(), expected.var())


def test_counts():
    members, counts = [poisson(8 * SCALE), nbinom(3, 0.2)], np.arange(400.0)[:, None]
    mixture = combine_distributions(members, weights=W)
    mass = W[:, 0] * members[0].pmf(counts) + W[:, 1] * members[1].pmf(counts)
    assert_allclose(np.exp(mixture.logpdf(counts)), mass)
    expected = (mass.cumsum(axis=0)[..., None] < HUB_LEVELS).sum(axis=0)
    assert_array_equal(mixture.quantiles(HUB_LEVELS), expected)
    assert_array_equal(mixture.ppf(mixture.cdf(5)), np.full(6, 5))
    assert mixture.ppf(0).tolist() == [0] * 6


def test_a_horizontal_average_of_counts():
    average = combine_distributions([stats.bernoulli(0.2), stats.bernoulli(0.7)], "horizontal")
    assert_allclose(average.cdf([-1, 0, 0.4, 0.5, 1]), [0, 0.3, 0.3, 0.8, 1], atol=1e-12)
    assert_allclose(average.pmf([0, 0.4, 0.5, 1]), [0.3, 0, 0.5, 0.2], atol=1e-12)


def test_point_masses_gaps_and_steep_ends():
    zero_inflated = combine_distributions([stats.bernoulli(0), gamma(2)], weights=[0.3, 0.7])
    assert_allclose(zero_inflated.ppf([0.1, 0.3, 0.65]), [0, 0, gamma(2).median()], atol=1e-12)
    assert_allclose(zero_inflated.pdf([0, 1]), [0.3, 0.7 * gamma(2).pdf(1)])
    apart = combine_distributions([uniform(0, 1), uniform(5, 1)], weights=[[0.25, 0.75], [0.9, 0.1]])
    assert_allclose(
        apart.quantiles([0.25, 0.9, 0.95]), [[1, 5 + 0.65 / 0.75, 5 + 0.7 / 0.75], [0.25 / 0.9, 1, 5.5]]
    )
    steep = combine_distributions([gamma(0.01), stats.cauchy(1e6, 1e-9)])
    assert_allclose(steep.ppf(0.1), gamma(0.01).ppf(0.2), rtol=1e-6)


def test_a_mixture_of_counts_is_checked_like_any_distribution():
    rate = RNG.uniform(1, 5, 4000)
    outcomes = RNG.poisson(np.where(RNG.random(4000) < 0.3, rate, 9))
    mixture = combine_distributions([poisson(rate), poisson(9)], weights=[0.3, 0.7])
    assert pit_calibration(mixture, outcomes).summary["pit_sup"].item() < 0.03


def test_trimming_is_case_by_case():
    members = [norm([0, 9], 1), norm([1, 2], 1), norm([5, 3], 1)]
    assert_allclose(combine_distributions(members, trim=0.34).ppf(0.5), [1, 3])


@pytest.mark.parametrize(
    ("members", "settings", "message"),
    [
        ({"a": norm(0, [1, -1])}, {}, "'a' has no valid parameters in case 2"),
        ([norm([0, 1]), norm([0, 1, 2])], {}, r"\(2,\), \(3,\)"),
        (MEMBERS, {"weights": W[:5]}, r"\(5, 2\)"),
        (MEMBERS, {"weights": W.T}, "one weight"),
        (MEMBERS, {"weights": W * [1, 0]}, "0 in case 3"),
        ({"a": norm()}, {"weights": {"b": 1}}, "Name them alike"),
        ([poisson(3)], {"method": "angular", "angle": 3}, "continuous"),
    ],
)
def test_bad_input_is_refused(members, settings, message):
    with pytest.raises(InputError, match=message):
        combine_distributions(members, **settings)


@pytest.mark.parametrize("method", ["vertical", "horizontal"])
def test_parametric_forecasts_give_exact_quantiles(method):
    def task(i):
        normal, other = ["norm.loc", "norm.scale"], ["gamma.a", "gamma.scale"]
        members = [(normal, [MU[i], 2]), (other, [4, SCALE[i]]), (normal, [1, 1])]
        return table_of(members[: 2 + i % 2], "parametric", location=f"L{i}")

    result = combine_forecasts(pd.concat(map(task, range(6))), method, weights={"m0": 1, "m1": 2, "m2": 3})
    weights = [[1, 2, 3 * (i % 2)] for i in range(6)]
    expected = combine_distributions([*MEMBERS, norm(1, 1)], method, weights=weights).quantiles(HUB_LEVELS)
    assert_allclose(result.aligned("quantile").values, expected, rtol=1e-10)


QUARTILES = [([0.25, 0.5, 0.75], values) for values in ([1, 2, 4], [4, 8, 9], [2, 32, 48])]


def test_a_function_of_the_members_values():
    def geometric(x, w=None):
        return np.exp(np.average(np.log(x), weights=w))

    assert_allclose(averaged(QUARTILES, "vertical", agg_fun=geometric), [2, 8, 12])
    assert_allclose(averaged(QUARTILES, "vertical", [1, 1, 0], agg_fun=geometric), [2, 4, 6])
    assert_allclose(averaged(QUARTILES, "mean", [3, 1, 0], agg_fun=np.average), [1.75, 3.5, 5.25])
    assert_allclose(averaged(QUARTILES, "vertical", agg_fun="median"), [2, 8, 9])
    assert_allclose(averaged(QUARTILES, "vertical", agg_fun="mean"), averaged(QUARTILES, "mean"))
    shares = [(list("ab"), [0.2, 0.8]), (list("ab"), [0.8, 0.2])]
    assert_allclose(averaged(shares, "mean", output_type="pmf", agg_fun=geometric), [0.5, 0.5])


def test_a_function_that_cannot_serve_is_refused():
    with pytest.raises(InputError, match="w=weights"):
        averaged(QUARTILES, "mean", [1, 2, 3], agg_fun=np.median)
    assert_allclose(averaged(QUARTILES, "mean", [1, 1, 0], agg_fun=lambda x, w: x.max()), [4, 8, 9])
    with pytest.raises(InputError, match="same result"):
        averaged(QUARTILES, "mean", [1, 2, 3], agg_fun=lambda x, w: x.max())
    with pytest.raises(InputError, match="one finite number"):
        averaged(QUARTILES, "mean", agg_fun=np.sort)
    with pytest.raises(InputError, match="Leave out method"):
        averaged(QUARTILES, "median", agg_fun="mean")
