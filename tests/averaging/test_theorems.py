"""Yu, Taylor and Meng's Theorems 1 to 3 and Proposition 1, on whole distributions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.stats import beta, laplace, logistic, norm

from densitystack import InputError, combine_distributions

UNBOUNDED = [norm(0, 1), logistic(1, 1.5)]
X = np.array([-2.5, -0.7, 0.4, 1.3, 3.2])
STAIRCASES = {
    "H-V": [(4, 0)],
    "V-H": [(-3, 1)],
    "H-V-H": [(0.5, 0), (0.5, 1)],
    "V-H-V": [(-2, 0.5), (3, 0.5)],
    "three": [(-6, 0.2), (2, 0.2), (2, 1)],
    "inside": [(2, 0.3)],
    "outside": [(6, -0.5)],
}


@pytest.mark.slow
@pytest.mark.parametrize("points", STAIRCASES.values(), ids=STAIRCASES)
def test_theorem_1_the_average_is_a_distribution_with_the_density_of_proposition_1(points):
    average = combine_distributions(UNBOUNDED, "radial", focal_points=points, weights=[2, 1])
    low, *heights, high = average.cdf([-60, *X, 60])
    assert low < 1e-12 and high > 1 - 1e-12 and (np.diff(heights) > 0).all()
    assert_allclose(average.ppf(heights), X, atol=1e-8)
    below, above = average.cdf([X - 1e-4, X + 1e-4])
    assert_allclose(average.pdf(X), (above - below) / 2e-4, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("family", [norm, laplace])
def test_theorem_2_hvh_is_sharper_than_horizontal(family):
    members = [family(2, scale) for scale in (1, 4)]
    radial = combine_distributions(members, "radial", focal_points=[(2, 0), (2, 1)])
    horizontal = family(2, 2.5)
    levels = np.array([0.001, 0.2, 0.45, 0.5, 0.55, 0.8, 0.999])
    assert np.sign(np.round(radial.ppf(levels) - horizontal.ppf(levels), 9)).tolist() == [
        1,
        1,
        1,
        0,
        -1,
        -1,
        -1,
    ]
    assert radial.var() < horizontal.var()


def test_theorem_3_vhv_is_less_sharp_than_vertical():
    members = [norm(0, 1), norm(0, 3)]
    radial = combine_distributions(members, "radial", focal_points=[(-1.2, 0.5), (1.2, 0.5)])
    x = np.array([-3, -1.2, -0.6, 0, 0.6, 1.2, 3])
    vertical = (members[0].cdf(x) + members[1].cdf(x)) / 2
    assert np.sign(np.round(radial.cdf(x) - vertical, 10)).tolist() == [0, 0, 1, 0, -1, 0, 0]
    assert radial.var() > 5 == combine_distributions(members, "vertical").var()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("point", "limit"),
    [
        ((1e6, -1e6 * np.tan(0.3)), {"method": "angular", "angle": np.degrees(0.3)}),
        ((-1e6, 1e6 * np.tan(0.3)), {"method": "angular", "angle": np.degrees(0.3)}),
        ((1e6, 0), {"method": "horizontal"}),
        ((10, -1e7), {"method": "vertical"}),
    ],
)
def test_proposition_1_far_focal_points_give_the_other_averages(point, limit):
    radial = combine_distributions(UNBOUNDED, "radial", focal_points=[point])
    other = combine_distributions(UNBOUNDED, **limit)
    assert_allclose(radial.cdf(X), other.cdf(X), atol=1e-5)
    assert_allclose(radial.pdf(X), other.pdf(X), atol=1e-5)


def test_horizontal_and_vertical_have_their_closed_forms():
    members, weights = [norm(0, 1), norm(4, 3)], [0.75, 0.25]
    horizontal, vertical = (combine_distributions(members, m, weights=weights) for m in ("mean", "vertical"))
    for function in ("cdf", "sf", "pdf"):
        assert_allclose(getattr(horizontal, function)(X), getattr(norm(1, 1.5), function)(X))
        assert_allclose(
            getattr(vertical, function)(X), np.dot(weights, [getattr(m, function)(X) for m in members])
        )
    assert_allclose([horizontal.mean(), horizontal.std(), vertical.var()], [1, 1.5, 6])


@pytest.mark.slow
def test_an_angular_average_keeps_the_mean_even_across_a_gap():
    average = combine_distributions([beta(2, 5), beta(3, 2, loc=6)], "angular", angle=45, weights=[1, 2])
    assert average.mean() == pytest.approx((2 / 7 + 2 * 6.6) / 3, abs=1e-7)
    assert average.pdf([-1, 3, 8]).tolist() == [0, 0, 0]
    assert average.ppf([0, 1]).tolist() == [0, 7]


def test_draws_follow_the_distribution_and_the_seed():
    average = combine_distributions([beta(2, 5), beta(5, 2)], "radial", focal_point=(0.7, 0))
    draws = average.rvs(500, seed=1)
    assert stats.kstest(draws, average.cdf).pvalue > 0.01
    assert average.rvs(seed=1) == pytest.approx(draws[0])


def test_trimming_drops_the_outermost_means():
    members = [norm(50, 1), norm(1, 1), norm(-50, 1), norm(3, 1)]
    assert combine_distributions(members, "horizontal", trim=0.25).ppf(0.5) == 2


def test_moments_that_do_not_exist_are_not_invented():
    assert combine_distributions([norm(), stats.t(2)], "horizontal").var() == np.inf
    assert np.isnan(combine_distributions([norm(), stats.cauchy()], "horizontal").mean())


@pytest.mark.parametrize(
    ("members", "settings", "message"),
    [
        (UNBOUNDED, {"method": "radial", "focal_points": [(0, 0.4)]}, r"at most 0\.339.*at least 0\.5"),
        (UNBOUNDED, {"method": "radial", "focal_points": [(0, 0), (1, 1)]}, "staircase"),
        (UNBOUNDED, {"method": "angular", "relative_angle": 40}, "lower bound"),
        (UNBOUNDED, {"method": "median"}, "combine_forecasts"),
        (UNBOUNDED, {"weights": [1, -1]}, "not negative"),
        (UNBOUNDED, {"weights": [1]}, "one weight"),
        ([norm(0, -1)], {}, "valid"),
        ([], {}, "must be a list"),
    ],
)
def test_bad_input_is_refused(members, settings, message):
    with pytest.raises(InputError, match=message):
        combine_distributions(members, **settings)
