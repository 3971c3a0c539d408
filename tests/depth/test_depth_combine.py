"""Cases worked out on paper, the stated answers for degenerate input, and refusals."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import trim_mean

from densitystack import InputError, depth_combine

nan = np.nan
# With discounts 1/4 and 3/4 the errors come to 1, -2, 0 and 6, so the MAD is 1.5.
HISTORY = np.array([[11, 8, 13, 10], [21, 18, 19, 28]], float)
OBSERVED = [10, 20]
CURRENT = np.array([30, 26, 32, 50], float)
DEPTH = np.array([3 / 5, 3 / 7, 1, 1 / 5])


def combine(**settings):
    return depth_combine(HISTORY, OBSERVED, CURRENT, **{"discount": [1, 3], **settings})


def normalised(values):
    return np.asarray(values, float) / np.sum(values)


def test_depth_weights_forecast_and_interval():
    result = combine()
    assert_allclose(result.depth, DEPTH)
    assert_allclose(result.weights, np.array([21, 15, 35, 7]) / 78)
    assert result.forecast == pytest.approx(2490 / 78)
    radius = 1.959963985 * math.sqrt(np.sum((result.weights * (CURRENT - 2490 / 78)) ** 2))
    assert_allclose(result.interval(0.95), (2490 / 78 - radius, 2490 / 78 + radius))


def test_rmse_scale():
    assert_allclose(combine(scale="rmse").depth, 1 / (1 + np.array([1, 2, 0, 6]) / math.sqrt(41 / 4)))


@pytest.mark.parametrize(
    ("settings", "weights"),
    [
        ({"trim": 0.24}, DEPTH),
        ({"trim": 0.49}, DEPTH * [1, 1, 1, 0]),
        ({"trim": 0.5}, DEPTH * [1, 0, 1, 0]),
        ({"threshold": 0.6}, DEPTH * [1, 0, 1, 0]),
        ({"method": "deepest"}, [0, 0, 1, 0]),
        ({"power": 2}, DEPTH**2),
        ({"power": 1e6}, [0, 0, 1, 0]),
        ({"power": 0, "trim": 0.25}, [1, 1, 1, 0]),
        ({"weight_function": np.sqrt}, DEPTH**0.5),
        ({"weight_function": math.sqrt}, DEPTH**0.5),
        ({"weight_function": lambda d: 1 if d > 0.5 else 0.5}, [2, 1, 2, 1]),
        ({"weight_function": lambda d: 0, "trim": 0.25}, [1, 1, 1, 0]),
        ({"threshold": 0.5, "smoothing": 1e9}, DEPTH * [1, 0, 1, 0]),
        ({"threshold": 0, "smoothing": 2}, DEPTH),
    ],
)
def test_trimming_and_weight_functions(settings, weights):
    assert_allclose(combine(**settings).weights, normalised(weights))


@pytest.mark.parametrize("cutoff", [{"threshold": 0.6}, {"trim": 0.5}])
def test_smooth_trimming(cutoff):
    fade = (np.exp(-3 * (1 - DEPTH / 0.6) ** 2) - np.exp(-3)) / (1 - np.exp(-3))
    assert_allclose(
        combine(smoothing=3, **cutoff).weights, normalised(DEPTH * np.where(DEPTH < 0.6, fade, 1))
    )


def test_share_is_floored_without_rounding_error():
    assert np.sum(depth_combine([np.arange(100)], [0], np.ones(100), trim=0.29).weights == 0) == 29


@pytest.mark.parametrize(
    ("discount", "parameter", "numbers"),
    [
        ("geometric", None, [0.04, 0.2, 1]),
        ("geometric", 0.5, [1, 2, 4]),
        ("polynomial", None, [1, 16, 81]),
        ("boxcox", 1, [0, 1, 2]),
        ("boxcox", 0, np.log([1, 2, 3])),
        ("boxcox", None, np.sqrt([1, 2, 3]) - 1),
        ("equal", None, [1, 1, 1]),
        ("inverse_mse", None, [1 / 14, 1 / 21, 1 / 11]),
        (lambda u: u * u, None, [1, 4, 9]),
    ],
)
def test_named_discounts(discount, parameter, numbers):
    errors = np.array([[1, 2, -3], [4, -1, 2], [1, 1, 3]])
    distance = np.abs(normalised(numbers) @ errors)
    result = depth_combine(errors, [0, 0, 0], [1, 2, 3], discount=discount, discount_parameter=parameter)
    assert_allclose(result.depth, 1 / (1 + distance / np.median(distance)))


@pytest.mark.parametrize("discount", ["geometric", "polynomial", "boxcox", "equal", "inverse_mse", 7])
def test_one_period_needs_no_discount(discount):
    assert_allclose(depth_combine([1, 2, 6], 0, [1, 2, 3], discount=discount).depth, [2 / 3, 1 / 2, 1 / 4])


def test_comparisons():
    def forecast(method, **settings):
        return depth_combine(HISTORY, OBSERVED, CURRENT, method=method, **settings)

    assert forecast("equal").forecast == 34.5
    assert forecast("median").forecast == 31
    assert_allclose(forecast("imse").weights, normalised([1, 1 / 4, 1 / 5, 1 / 32]))
    assert_allclose(forecast("imse", trim=0.5).weights, [0.8, 0.2, 0, 0])
    errors = HISTORY - np.array(OBSERVED)[:, None]
    distance = [e @ np.linalg.solve(errors @ errors.T / 4, e) for e in errors.T]
    assert_allclose(forecast("mahalanobis").depth, 1 / (1 + np.array(distance)))


@pytest.mark.parametrize("count", [1, 2, 7, 10])
def test_median_and_trimmed_mean_agree_with_scipy(count):
    values = np.random.default_rng(count).normal(size=count)
    current = np.append(nan, values)
    assert depth_combine(None, None, current, method="median").forecast == pytest.approx(np.median(values))
    trimmed = depth_combine(None, None, current, method="trimmed_mean", trim=0.4)
    assert trimmed.forecast == pytest.approx(trim_mean(values, 0.2))


def test_unbalanced_panel_both_ways():
    history = [[3, nan, 6, nan, 1], [3, 3, nan, nan, 1], [3, 6, 12, nan, 1]]
    arrays = (history, [0, 0, 0], [1, 2, 3, 4, nan])
    dropped = depth_combine(*arrays)
    assert_allclose(dropped.weights, [1, 0, 0, 0, 0])
    assert_allclose(dropped.depth, [0.5, nan, nan, nan, nan])
    # Two errors get the discounts 1/3 and 2/3, so that the distances are 3, 5 and 10.
    shortened = depth_combine(*arrays, discount="polynomial", discount_parameter=1, short_history="shorten")
    assert_allclose(shortened.depth, [5 / 8, 1 / 2, 1 / 3, nan, nan])
    assert_allclose(shortened.weights, normalised([5 / 8, 1 / 2, 1 / 3, 0, 0]))
    by_period = depth_combine(*arrays, discount=[1, 1, 2], short_history="shorten")
    assert_allclose(by_period.depth, shortened.depth)


@pytest.mark.parametrize("method", ["depth", "deepest", "imse", "mahalanobis"])
@pytest.mark.parametrize(
    ("history", "observed", "current", "weights"),
    [
        ([], [], [1, 3], [0.5, 0.5]),
        (np.empty((0, 3)), [], [1, nan, 3], [0.5, 0, 0.5]),
        ([[nan, nan]], [1], [1, 3], [0.5, 0.5]),
        ([[nan, 5], [2, nan]], [1, 1], [1, 3], [0.5, 0.5]),
        ([[5], [9]], [1, 2], [7], [1]),
        ([[1, 1], [2, 2]], [1, 2], [1, 3], [0.5, 0.5]),
        ([[0, 2]], [1], [1, 3], [0.5, 0.5]),
    ],
)
def test_degenerate_panels(method, history, observed, current, weights):
    result = depth_combine(history, observed, current, method=method)
    assert_allclose(result.weights, weights)
    assert np.isfinite([result.forecast, *result.interval()]).all()


def test_zero_scale_and_perfect_forecasters():
    arrays = ([[5, 5, 9]], [5], [1, 3, 100])
    assert_allclose(depth_combine(*arrays).depth, [1, 1, 0])
    assert depth_combine(*arrays).forecast == depth_combine(*arrays, method="imse").forecast == 2
    assert_allclose(
        depth_combine([[1, 1], [2, 4]], [1, 1], [0, 1], discount="inverse_mse").depth, [2 / 3, 0.4]
    )


def test_ties_at_the_cutoff_all_stay():
    assert_allclose(depth_combine([[0, 2, -2, 9]], [0], [1, 2, 3, 4], trim=0.5).weights, [0.5, 0.25, 0.25, 0])


@pytest.mark.parametrize("unit", [1, 0.1, 0.3, 7.7])
def test_rounding_error_splits_no_ties_and_hides_no_zeros(unit):
    tied = np.array([[0, 5, 10, 15, -5], [1, 0, -1, -2, 2]]) * unit
    assert_allclose(depth_combine(tied, [0, 0], range(5), trim=0.8).weights, 0.2)
    cancelling = np.array([[5, 15, 35, 0], [-1, -3, -7, 1]]) * unit
    assert_allclose(depth_combine(cancelling, [0, 0], range(4)).depth, [1, 1, 1, 0])


def test_threshold_that_nobody_reaches_keeps_the_deepest():
    assert depth_combine([[1, 2, 3]], [0], [7, 8, 9], threshold=0.99).forecast == 7


def test_labels_name_the_forecasters_and_must_agree():
    dates = pd.date_range("2024-01-06", periods=2, freq="7D")
    history = pd.DataFrame(HISTORY, dates, list("abcd"))
    observed, current = pd.Series(OBSERVED, dates), pd.Series(CURRENT, list("abcd"))
    summary = depth_combine(history, observed, current, discount=[1, 3]).summary()
    assert_allclose(summary.set_index("forecaster")["depth"][list("abcd")], DEPTH)
    with pytest.raises(InputError, match="rows of history and observed have different labels"):
        depth_combine(history, observed.shift(1, freq="7D"), current)
    with pytest.raises(InputError, match="columns of history and current have different labels"):
        depth_combine(history, observed, current[::-1])
    with pytest.raises(InputError, match="oldest first"):
        depth_combine(history[::-1], observed[::-1], current)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"observed": [1, 2, 3]}, "row for each of the 3 values"),
        ({"history": HISTORY.T}, r"shape is \(4, 2\)"),
        ({"history": [[1, 2], [3]]}, "rows of one length"),
        ({"current": [1, 2]}, "each of the 2 values of current"),
        ({"current": [nan] * 4}, "no forecast"),
        ({"current": [1, 2, 3, np.inf]}, "infinite"),
        ({"current": list("abcd")}, "only numbers"),
        ({"current": [[1, 2], [3, 4]]}, "must be a vector"),
        ({"observed": [1, nan]}, "missing value"),
        ({"discount": [1, 2, 3]}, "3 numbers for 2 training periods"),
        ({"discount": [0, 0]}, "not all zero"),
        ({"discount": [-1, 2]}, "none negative"),
        ({"discount": "geometrical"}, "Choose from"),
        ({"discount": lambda u: 0 * u}, "zero at all"),
        ({"discount": "equal", "discount_parameter": 2}, "Leave it out"),
        ({"discount_parameter": 2}, "at most 1"),
        ({"scale": "sd"}, "scale='sd'"),
        ({"trim": 1}, "below 1"),
        ({"trim": 0.1, "threshold": 0.2}, "not both"),
        ({"smoothing": 0}, "above 0"),
        ({"weight_function": lambda d: -d}, "not negative"),
        ({"weight_function": "sqrt"}, "must be a function"),
        ({"method": "median", "trim": 0.2}, "no effect"),
        ({"method": "mahalanobis", "short_history": "shorten"}, "no effect"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        depth_combine(**{"history": HISTORY, "observed": OBSERVED, "current": CURRENT, **change})
