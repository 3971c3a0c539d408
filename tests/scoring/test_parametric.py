"""Parametric forecasts and the scores of samples, against scoringrules and the definitions."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import scoringrules as sr
from scipy import integrate, stats

import densitystack as ds
from densitystack import forecasts_from_distributions, forecasts_from_draws

pytestmark = pytest.mark.filterwarnings("error")
Y = np.array([0.3, 2.5, 11.0])
COUNTS = np.array([0.0, 3, 25])
A = np.array([1.5, 2.0, 7.0])


def score(distribution, observed, metric="crps", **options):
    forecasts = forecasts_from_distributions(
        {"a": distribution}, pd.DataFrame({"case": range(len(observed)), "observation": observed})
    )
    return ds.score_forecasts(forecasts, metrics=metric, **options)[metric].to_numpy()


def integral(function, *cuts):
    ends = np.unique([-np.inf, *cuts, np.inf])
    return sum(integrate.tanhsinh(function, a, b, rtol=1e-13, atol=1e-15).integral for a, b in pairwise(ends))


def crps_by_definition(one, y, slope=np.ones_like, start=-np.inf):
    @np.errstate(all="ignore")
    def squared(x):
        return np.where(x > start, np.where(x < y, one.cdf(x), one.sf(x)) ** 2 * slope(x), 0)

    return integral(squared, y, start, one.median(), *one.support())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("distribution", "observed", "peer"),
    [
        (stats.norm(A, 2), Y, lambda: sr.crps_normal(Y, A, 2.0)),
        (stats.t(A, 1, 2), Y, lambda: sr.crps_t(Y, A, 1.0, 2.0)),
        (stats.logistic(A, 2), Y, lambda: sr.crps_logistic(Y, A, 2.0)),
        (stats.laplace(A, 2), Y, lambda: sr.crps_laplace(Y, A, 2.0)),
        (stats.lognorm(0.7, scale=A), Y, lambda: sr.crps_lognormal(Y, np.log(A), 0.7)),
        (stats.gamma(A, scale=2), Y, lambda: sr.crps_gamma(Y, A, 0.5)),
        (stats.expon(scale=A), Y, lambda: sr.crps_exponential(Y, 1 / A)),
        (stats.beta(A, 3, scale=12), Y, lambda: sr.crps_beta(Y, A, 3.0, 0.0, 12.0)),
        (stats.uniform(1, A), Y, lambda: sr.crps_uniform(Y, 1.0, 1 + A)),
        (stats.genextreme(-0.2, A, 2), Y, lambda: sr.crps_gev(Y, 0.2, A, 2.0)),
        (stats.genpareto(0.3, 0, A), Y, lambda: sr.crps_gpd(Y, 0.3, 0.0, A)),
        (stats.poisson(A), COUNTS, lambda: sr.crps_poisson(COUNTS, A)),
        (stats.nbinom(A, 0.3), COUNTS, lambda: sr.crps_negbinom(COUNTS, A, 0.3)),
    ],
    ids=lambda given: getattr(getattr(given, "dist", None), "name", ""),
)
def test_the_crps_is_scoringrules(distribution, observed, peer):
    np.testing.assert_allclose(score(distribution, observed), peer(), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "one",
    [
        stats.cauchy(1, 2),
        stats.t(0.8, 1, 2),
        stats.weibull_min(0.6, 1, 2),
        stats.gamma(0.1, 1),
        stats.lognorm(2, 1),
        stats.beta(2, 3, 1, 3),
        stats.fisk(1.5, 1),
    ],
    ids=lambda one: one.dist.name,
)
def test_the_crps_of_heavy_tails_and_of_outcomes_outside_the_support(one):
    np.testing.assert_allclose(score(one, Y), [crps_by_definition(one, y) for y in Y], rtol=1e-9)


@pytest.mark.parametrize(
    "one", [stats.binom(40, 0.2), stats.nbinom(1e4, 0.999), stats.poisson(900, -890), stats.geom(0.02)]
)
def test_the_crps_of_counts_is_a_sum_of_squares(one):
    k = np.arange(-900, 3000)[:, None]
    np.testing.assert_allclose(score(one, COUNTS), ((one.cdf(k) - (k >= COUNTS)) ** 2).sum(axis=0), rtol=1e-9)


def test_a_score_that_diverges_is_pointed_out():
    with pytest.warns(ds.ConvergenceWarning, match="heavy"):
        score(stats.t(0.4, 0, 1), Y)


@pytest.mark.slow
def test_other_scales_and_a_floor():
    one = stats.norm(2, 3)
    expected = [crps_by_definition(one, y, lambda x: 0.5 / np.sqrt(x), 0) for y in Y]
    for scale in ("sqrt", lambda x: -np.sqrt(x)):
        np.testing.assert_allclose(score(one, Y, scale=scale, lower=0), expected, rtol=1e-9)
    np.testing.assert_allclose(
        score(one, Y, lower=0), [crps_by_definition(one, y, start=0) for y in Y], rtol=1e-9
    )
    for metric in ("crps", "log_score", "dss", "bias", "overprediction", "interval_width_50"):
        logged = score(stats.lognorm(0.7, scale=A), Y, metric, scale="log")
        np.testing.assert_allclose(logged, score(stats.norm(np.log(A), 0.7), np.log(Y), metric), rtol=1e-9)


@pytest.mark.slow
def test_the_log_score_dss_and_bias():
    gamma, poisson = stats.gamma(A, scale=2), stats.poisson(A)
    np.testing.assert_allclose(score(gamma, Y, "log_score"), sr.logs_gamma(Y, A, 0.5), rtol=1e-12)
    np.testing.assert_allclose(score(gamma, Y, "dss"), (Y - 2 * A) ** 2 / (4 * A) + np.log(4 * A), rtol=1e-12)
    np.testing.assert_allclose(score(poisson, COUNTS, "log_score"), sr.logs_poisson(COUNTS, A), rtol=1e-12)
    np.testing.assert_allclose(score(poisson, COUNTS, "bias"), poisson.sf(COUNTS) - poisson.cdf(COUNTS - 1))
    masses = gamma.cdf(COUNTS + 0.5) - gamma.cdf(COUNTS - 0.5)
    np.testing.assert_allclose(score(gamma, COUNTS, "log_density", counts=True), np.log(masses))


@pytest.mark.slow
@pytest.mark.parametrize("family", [lambda a: stats.t(a / 1.6, 1, 2), lambda a: stats.geom(0.1 / a**2)])
def test_a_forecasts_score_does_not_depend_on_the_others(family):
    alone = [score(family(a), [y])[0] for a, y in zip(A, COUNTS, strict=True)]
    assert score(family(A), COUNTS).tolist() == alone


def test_the_scores_of_samples():
    draws = np.random.default_rng(0).gamma(2, 2, (3, 9))
    forecasts = forecasts_from_draws({"a": draws}, observations=Y)
    found = ds.score_forecasts(forecasts, metrics=["crps", "crps_fair", "dss"])
    np.testing.assert_allclose(
        found["crps"], sr.crps_ensemble(Y, draws, estimator="nrg", backend="numpy"), rtol=1e-12
    )
    np.testing.assert_allclose(
        found["crps_fair"], sr.crps_ensemble(Y, draws, estimator="fair", backend="numpy"), rtol=1e-12
    )
    np.testing.assert_allclose(
        found["dss"], sr.dssuv_ensemble(Y, draws, bias=True, backend="numpy"), rtol=1e-12
    )
    aliased = ds.score_forecasts(forecasts, metrics=["fair_crps", "dawid_sebastiani"])
    np.testing.assert_array_equal(aliased[["fair_crps", "dawid_sebastiani"]], found[["crps_fair", "dss"]])
    cubed = ds.score_forecasts(forecasts, metrics="crps", scale=np.cbrt)["crps"]
    np.testing.assert_allclose(
        cubed, sr.crps_ensemble(np.cbrt(Y), np.cbrt(draws), estimator="nrg", backend="numpy")
    )
    with pytest.raises(ds.InputError, match="monotone"):
        ds.score_forecasts(forecasts, scale=np.sin)
