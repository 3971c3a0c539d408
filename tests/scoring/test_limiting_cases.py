"""Distributions at the edge of what floating point or scipy can do."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import densitystack as ds
from densitystack.distributions.from_masses import Draws
from densitystack.distributions.from_scipy import ScipyDistribution


def scores(distribution, outcome):
    tasks = pd.DataFrame({"location": ["x"], "observation": outcome})
    forecasts = ds.forecasts_from_distributions({"a": distribution}, tasks)
    return ds.score_forecasts(forecasts, metrics=["crps", "log_score"])[["crps", "log_score"]]


@pytest.mark.slow
@pytest.mark.parametrize("size", [1e14, 1e17, 1e300])
@pytest.mark.parametrize(("mean", "outcome"), [(48, 30), (0.01, 1), (1e6, 999_000)])
def test_a_negative_binomial_of_huge_size_is_a_poisson(size, mean, outcome):
    found = scores({"family": "nbinom", "size": size, "mean": mean}, outcome)
    assert_allclose(found, scores(stats.poisson(mean), outcome), rtol=1e-5)


@pytest.mark.parametrize(
    ("family", "limit"),
    [
        (stats.t(1e17, 48, 7), stats.norm(48, 7)),
        (stats.t(np.inf, 48, 7), stats.norm(48, 7)),
        (stats.binom(1e15, 48e-15), stats.poisson(48)),
    ],
)
def test_other_families_reach_their_limits(family, limit):
    assert_allclose(scores(family, 30), scores(limit, 30), rtol=1e-5)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="this scipy has no Binomial")
@pytest.mark.parametrize("method", ["cdf", "cdf_before", "logsf", "logsf_before", "logpdf"])
def test_scipys_newer_binomial_is_its_older_one(method):
    x, newer = np.array([3, 3.5, -0.5, 10.5]), stats.Binomial(n=10, p=0.3)
    expected = getattr(ScipyDistribution(stats.binom(10, 0.3), 4), method)(x)
    for source in (newer, [newer] * 4):
        assert_allclose(getattr(ScipyDistribution(source, 4), method)(x), expected)


def test_weighted_draws_have_the_quantiles_of_their_distribution():
    draws = Draws.of(np.array([[10.0, 20, 30]]), np.array([[1.0, 2, 7]]))
    assert_allclose([draws.quantile(p)[0] for p in (0, 0.025, 0.2, 0.5, 1)], [10, 10, 20, 30, 30])
    nearly_equal = Draws.of(np.array([[10.0, 20, 30]]), np.array([[1, 1, 1 + 1e-9]]))
    assert_allclose(nearly_equal.quantile(0.3), 16)


def test_a_density_beside_a_count_forecast_is_scored_as_a_count():
    tasks = pd.DataFrame({"location": ["x"], "observation": 3})
    forecasts = ds.forecasts_from_distributions({"a": stats.norm(3, 0.1), "b": stats.poisson(3)}, tasks)
    found = ds.score_forecasts(forecasts, metrics="log_score").set_index("model_id")["log_score"]
    assert_allclose(found["a"], -np.log(1 - 2 * stats.norm.sf(5)), rtol=1e-6)
