from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from densitystack import InputError, QuantileDistribution
from densitystack.distributions.from_quantiles import INTERIORS, TAILS

LEVELS = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])
UNBOUNDED = [name for name in TAILS if name != "bounded"]
COUNTS = [
    [0] * 23,
    [7] * 23,
    [0] * 22 + [1],
    [0] * 22 + [1e-9],
    [0] * 10 + [1] * 8 + [2] * 5,
    stats.poisson(30).ppf(LEVELS),
    [np.nan] * 11 + [4] + [np.nan] * 11,
]


@pytest.mark.parametrize(
    ("tails", "truth"),
    [
        ("normal", stats.norm(3, 2)),
        ("lognormal", stats.lognorm(0.5, scale=4)),
        ("cauchy", stats.cauchy(1, 2)),
        ("exponential", stats.laplace(1, 2)),
        ("pareto", stats.genpareto(0.3, scale=2)),
    ],
)
def test_a_tail_recovers_its_own_family(tails, truth):
    fitted = QuantileDistribution(LEVELS, truth.ppf(LEVELS), tails=tails)
    probability = np.array([5e-3, 1e-6, 1e-30])
    far = truth.isf(probability)
    assert_allclose(fitted.sf(far), probability, rtol=1e-8)
    assert_allclose(fitted.isf(probability), far, rtol=1e-8)
    assert_allclose(fitted.logpdf(far), truth.logpdf(far), rtol=1e-8)
    if tails != "pareto":
        assert_allclose(fitted.cdf(truth.ppf(probability)), probability, rtol=1e-8)
        assert_allclose(fitted.ppf(probability), truth.ppf(probability), rtol=1e-8)


def test_log_forms_hold_where_probabilities_underflow():
    fitted = QuantileDistribution(LEVELS, stats.norm.ppf(LEVELS))
    assert_allclose([fitted.logsf(200), fitted.logcdf(-200)], stats.norm.logsf(200), rtol=1e-12)
    wide = QuantileDistribution(LEVELS, stats.norm(0, 10).ppf(LEVELS))
    assert_allclose(wide.log_count_mass([-2000, 2000]), stats.norm.logsf(199.95), rtol=1e-11)


def test_bounded_tails_end_one_gap_out():
    fitted = QuantileDistribution([0.2, 0.5, 0.9], [1, 3, 4], tails="bounded")
    assert_allclose(fitted.ppf([0, 0.1, 0.95, 1]), [-1, 0, 4.5, 5])
    assert_allclose(fitted.cdf([-2, 0, 4.5, 6]), [0, 0.1, 0.95, 1])
    assert_allclose(np.exp(fitted.logpdf([-2, 0, 2, 6])), [0, 0.1, 0.15, 0])


def test_repeated_quantiles_at_zero_with_lognormal_tails():
    fitted = QuantileDistribution(LEVELS, COUNTS[4], interior="spline", tails="lognormal")
    assert_array_equal(fitted.ppf([0.2, 0.6, 0.95]), [0, 1, 2])
    assert_allclose(fitted.cdf([-1, 0, 1, 2, 3]), [0, 0.4, 0.8, 1, 1])
    assert_allclose(fitted.cdf_before([0, 1, 2]), [0, 0.45, 0.85])
    assert_allclose(np.exp(fitted.logpdf([0, 1, 2])), [0.4, 0.35, 0.15])


def test_probability_below_the_lower_bound_moves_onto_it():
    truth = stats.norm(3, 1)
    fitted = QuantileDistribution(LEVELS, truth.ppf(LEVELS), lower=0)
    assert_allclose(fitted.cdf([-1e-9, 0, 0.2]), [0, truth.cdf(0), truth.cdf(0.2)])
    assert fitted.cdf_before(0) == fitted.ppf(1e-5) == 0
    assert_allclose(fitted.logpdf([-1, 0]), [-np.inf, truth.logcdf(0)])


@pytest.mark.parametrize("tails", UNBOUNDED)
@pytest.mark.parametrize("interior", INTERIORS)
def test_every_count_has_a_probability_and_they_sum_to_one(interior, tails):
    fitted = QuantileDistribution(LEVELS, COUNTS, interior=interior, tails=tails, lower=0)
    masses = fitted.log_count_mass(np.arange(4000)[None])
    assert np.isfinite(masses).all()
    assert_allclose(
        special.logsumexp(masses, axis=1), 0, atol=1e-3 if tails in ("cauchy", "lognormal") else 1e-9
    )
    assert masses[0, 0] > np.log(0.99)
    assert masses[3, 5] > -30
    assert (fitted.log_count_mass(-1) == -np.inf).all()


def test_the_mass_of_a_count_is_the_probability_within_half_of_it():
    fitted = QuantileDistribution(LEVELS, stats.nbinom(4, 0.1).ppf(LEVELS))
    counts = np.arange(-5, 150)
    assert_allclose(np.exp(fitted.log_count_mass(counts)), fitted.sf(counts - 0.5) - fitted.sf(counts + 0.5))
    vast = QuantileDistribution([0.25, 0.75], [0, 1e15])
    assert_allclose(vast.log_count_mass(5e14), np.log(0.5e-15))


@pytest.mark.slow
@pytest.mark.parametrize("tails", TAILS)
@pytest.mark.parametrize("interior", INTERIORS)
def test_density_and_crps_agree_with_the_distribution_function(interior, tails):
    fitted = QuantileDistribution([0.1, 0.3, 0.5, 0.8, 0.9], [1, 2, 2, 5, 9], interior=interior, tails=tails)
    x = np.array([0.4, 1.3, 3.1, 7.7, 11.0])
    assert_allclose(np.exp(fitted.logpdf(x)), (fitted.cdf(x + 1e-6) - fitted.cdf(x - 1e-6)) / 2e-6, rtol=1e-6)
    for y in (-3, 4, 40):
        ends = sorted([-np.inf, 0, 1, 2, 5, 9, 13, np.inf, y])
        pieces = [
            integrate.quad(lambda x, side=fitted.cdf if b <= y else fitted.sf: side(x) ** 2, a, b)[0]
            for a, b in pairwise(ends)
        ]
        assert_allclose(fitted.crps(y), sum(pieces), rtol=1e-6)


def test_crps_with_a_lower_bound():
    fitted = QuantileDistribution([0.3, 0.7], [1, 4], lower=0)
    x = np.arange(-3, 40, 1e-4) + 5e-5
    for y in (-2, 0.5):
        assert_allclose(fitted.crps(y), ((fitted.cdf(x) - (x >= y)) ** 2).sum() * 1e-4, rtol=1e-6)


@pytest.mark.slow
@given(
    st.lists(st.sampled_from([np.nan, -3, 0, 0, 1e-9, 1, 1, 2.5, 1e6]), min_size=7, max_size=7),
    st.sampled_from([0, 0.01]),
    st.sampled_from(INTERIORS),
    st.sampled_from([None, 0]),
)
def test_any_quantiles_give_a_valid_distribution(values, outermost, interior, lower):
    levels = np.array([outermost, 0.1, 0.3, 0.5, 0.7, 0.9, 1 - outermost])
    present = ~np.isnan(values)
    x, p = np.sort([*np.linspace(-9, 9, 73), 1e-9, -np.inf, 1e6, 2e6, np.inf]), np.linspace(0.001, 0.999, 50)
    for tails in TAILS:
        settings = {"interior": interior, "tails": tails, "lower": lower}
        fitted = QuantileDistribution(levels, values, **settings)
        if not present.any():
            assert np.isnan(fitted.cdf(x)).all()
            continue
        given_values = np.sort(np.array(values)[present]).clip(lower)
        assert_array_equal(fitted.ppf(levels[present]), given_values)
        steps = np.column_stack([fitted.cdf_before(x), fitted.cdf(x)]).ravel()
        assert steps[0] == 0
        assert steps[-1] == 1
        assert (np.diff(steps) > -1e-15).all()
        assert_allclose(fitted.cdf(x) + fitted.sf(x), 1)
        assert (fitted.cdf_before(fitted.ppf(p)) < p + 1e-6).all()
        assert (fitted.cdf(fitted.ppf(p)) > p - 1e-6).all()
        assert not np.isnan([fitted.logpdf(x[1:-1]), fitted.log_count_mass(x[1:-1])]).any()
        assert_array_equal(
            QuantileDistribution(levels[present], given_values, **settings).cdf(x), fitted.cdf(x)
        )


def test_draws_follow_the_distribution_and_the_seed():
    fitted = QuantileDistribution(LEVELS, [stats.norm.ppf(LEVELS), COUNTS[4]], interior="spline")
    draws = fitted.rvs(5000, seed=1)
    assert stats.kstest(draws[0], "norm").pvalue > 0.01
    assert abs((draws[1] == 0).mean() - 0.4) < 0.02
    assert_array_equal(draws, fitted.rvs(5000.0, seed=1))
    assert fitted.rvs().shape == (2,)


def test_points_may_be_shared_or_missing():
    fitted = QuantileDistribution([0.75, 0.25], [[2, 0], [4, 0]])
    assert_allclose(fitted.cdf(1), [0.5, 0.375])
    assert_allclose(fitted.cdf([[1, np.nan]]), [[0.5, np.nan], [0.375, np.nan]])
    assert QuantileDistribution([0.25, 0.75], np.empty((0, 2))).cdf([]).shape == (0,)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: QuantileDistribution([25, 75], [1, 2]), "from 0 to 1"),
        (lambda: QuantileDistribution([0.5, 0.5], [1, 2]), "distinct"),
        (lambda: QuantileDistribution([0.5], [1, 2]), "a column for each level"),
        (lambda: QuantileDistribution([0.5], [np.inf]), "finite"),
        (lambda: QuantileDistribution([0.5], ["a"]), "numbers"),
        (lambda: QuantileDistribution([0.5], [1], tails="gamma"), "Choose from"),
        (lambda: QuantileDistribution([0.5], [1]).ppf(2), "from 0 to 1"),
        (lambda: QuantileDistribution([0.5], [[1], [2]]).cdf([1, 2, 3]), "each of 2 forecasts"),
        (lambda: QuantileDistribution([0.5], [1]).rvs(1e12), "too many"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
