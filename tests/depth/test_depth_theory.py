"""What the paper claims of forecast depth (section 3.1 and Theorem 1), and the intervals' coverage."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from scipy import integrate, stats

from densitystack import InputError, depth_combine
from densitystack.depth.intervals import conformal_multiplier
from densitystack.depth.rule import Rule, weighted_mean

panels = st.tuples(st.integers(1, 4), st.integers(3, 9)).flatmap(
    lambda shape: arrays(float, shape, elements=st.integers(-50, 50))
)
scales = st.sampled_from(["mad", "rmse"])


def depths(errors, **settings):
    return depth_combine(errors, np.zeros(len(errors)), np.zeros(errors.shape[1]), **settings).depth


@given(panels, scales, st.sampled_from([-4.0, 2.0**-900, 2.0**900]), st.integers(-99, 99))
def test_affine_invariance(errors, scale, factor, shift):
    moved = depth_combine(
        factor * (errors + shift), np.full(len(errors), factor * shift), errors[0], scale=scale
    )
    assert_allclose(moved.depth, depths(errors, scale=scale))


@given(panels, scales)
def test_maximality_at_the_centre(errors, scale):
    errors[:, 0] = 0
    depth = depths(errors, scale=scale)
    assert depth[0] == 1
    assert np.all((depth >= 0) & (depth <= 1))


@given(panels, scales)
def test_monotonicity_along_a_ray(errors, scale):
    others = errors[:, 1:]
    path = [depths(np.c_[step * errors[:, 0], others], scale=scale)[0] for step in (0, 0.5, 1, 3, 100)]
    assert np.all(np.diff(path) <= 1e-12)


def test_vanishing_at_infinity_needs_the_mad():
    errors = np.array([[1e200, 1, -2, 3]])
    assert depths(errors, scale="mad")[0] < 1e-199
    assert depths(errors, scale="rmse")[0] == pytest.approx(1 / (1 + np.sqrt(4)))


@pytest.mark.parametrize("size", [1e3, 1e9, 1e300])
@pytest.mark.parametrize("trimming", [{"trim": 0.5}, {"threshold": 0.2}])
def test_an_exploding_minority_leaves_the_result_bounded(size, trimming):
    rng = np.random.default_rng(1)
    history, current = rng.normal(size=(3, 21)), rng.normal(size=21)
    history[:, :10] = current[:10] = size * rng.uniform(1, 2, 10)
    result = depth_combine(history, np.zeros(3), current, **trimming)
    assert not result.weights[:10].any()
    assert current[10:].min() < result.interval()[0] < result.interval()[1] < current[10:].max()
    assert depth_combine(history, np.zeros(3), current, scale="rmse").forecast > size / 10


def test_depth_cannot_see_a_wild_forecast_after_a_clean_past():
    assert depth_combine([[0.1, 1, -2, 3]], [0], [1e9, 1, 2, 3], trim=0.5).forecast > 1e8


@given(panels, st.sampled_from(["depth", "imse", "mahalanobis"]), st.floats(0, 0.99))
def test_weights_sum_to_one_whatever_the_order_of_forecasters(errors, method, trim):
    def weights(panel):
        return depth_combine(panel, np.zeros(len(panel)), panel[0], method=method, trim=trim).weights

    assert weights(errors).sum() == pytest.approx(1)
    assert_allclose(weights(errors[:, ::-1]), weights(errors)[::-1], atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("dependence", [0.0, 2.0])
def test_normal_limit_of_theorem_1(dependence):
    """Training errors u are standard normal; the next error is `dependence` x u^2 plus normal noise."""
    n, repeats, tau = 1000, 2000, 0.4
    edge = (1 - tau) / tau

    def integral(function):
        return 2 * integrate.quad(lambda u: function(u) * stats.norm.pdf(u), 0, edge)[0]

    mass = integral(lambda u: 1 / (1 + u))
    theta = integral(lambda u: dependence * u**2 / (1 + u)) / mass
    # The scale is estimated, which moves the depths (phi 2) and both edges of the trimming (phi 3).
    through_scale = integral(lambda u: (dependence * u**2 - theta) * u / (1 + u) ** 2)
    through_scale += 2 * edge * tau * (dependence * edge**2 - theta) * stats.norm.pdf(edge)

    rng = np.random.default_rng(7)
    past = rng.normal(size=(repeats, n))
    following = dependence * past**2 + rng.normal(size=(repeats, n))
    own = (following - theta) * (np.abs(past) <= edge) / (1 + np.abs(past))
    sigma = np.std((own + through_scale * (past**2 - 1) / 2) / mass)

    weights, _ = Rule(scale="rmse", threshold=tau).weigh(past[:, None, :], following)
    forecast, standard_error = weighted_mean(weights, following)
    standardised = np.sqrt(n) * (forecast - theta) / sigma
    assert stats.kstest(standardised, "norm").pvalue > 0.01
    assert standardised.std() == pytest.approx(1, abs=0.05)
    if not dependence:
        assert np.mean(np.abs(forecast) <= 1.96 * standard_error) == pytest.approx(0.95, abs=0.015)


def test_conformal_rank_and_adaptation():
    misses, scales = np.arange(1.0, 20)[None], np.full((1, 19), 2.0)

    def multiplier(missed):
        radii = np.where(np.arange(19) < missed, 0, 99.0)[None]
        return conformal_multiplier(misses, radii, scales, 0.8)[0]

    # The working level is 0.8 + 0.01 (missed - 3.8), and the rank 20 times that, rounded up.
    assert multiplier(0) == 16 / 2
    assert multiplier(10) == 18 / 2
    assert multiplier(19) == pytest.approx(19.04 / 2)


def test_prediction_interval_covers_the_outcome_where_equation_20_does_not():
    rng = np.random.default_rng(3)
    forecasts = rng.normal(size=(130, 1)) * 3 + rng.normal(size=(130, 30))
    results = [depth_combine(forecasts[t - 2 : t], [0, 0], forecasts[t]) for t in range(2, 130)]
    errors = [result.forecast for result in results]
    outcome = [np.prod(results[t].prediction_interval(errors[:t], 0.8)) < 0 for t in range(8, 128)]
    assert np.mean(outcome) == pytest.approx(0.8, abs=0.06)
    assert np.mean([np.prod(result.interval(0.8)) < 0 for result in results]) < 0.2
    with pytest.raises(InputError, match="at least one earlier error"):
        results[0].prediction_interval([])
