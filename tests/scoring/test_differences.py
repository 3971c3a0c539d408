import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

from densitystack import InputError, mean_difference_test


def test_without_lags_it_is_the_paired_t_test():
    differences = np.random.default_rng(0).normal(0.3, 1, 15)
    ours, theirs = mean_difference_test(differences, lags=0), stats.ttest_1samp(differences, 0)
    assert_allclose([ours.pval, ours.lower, ours.upper], [theirs.pvalue, *theirs.confidence_interval()])


def test_against_the_matrices():
    generator = np.random.default_rng(1)
    periods, differences = generator.permutation(np.arange(50) % 12), generator.normal(size=50)
    kernel = np.maximum(1 - np.abs(np.arange(12) - np.arange(12)[:, None]) / 4, 0)
    centred = (np.eye(12) - 1 / 12) @ kernel
    deviations = differences - differences.mean()
    variance = deviations @ kernel[np.ix_(periods, periods)] @ deviations / 50**2 * 12 / centred.trace()
    result = mean_difference_test(differences, np.datetime64("2025-01-04") + 7 * periods, lags=3.0)
    assert_allclose(result.std_error**2, variance)
    assert_allclose(result.degrees_of_freedom, centred.trace() ** 2 / (centred @ centred).trace())


@pytest.mark.slow
def test_it_keeps_its_size_where_the_t_test_does_not():
    generator = np.random.default_rng(2)
    ours, naive = [], []
    for _ in range(400):
        shared = signal.lfilter([1, 1, 1], [1], generator.normal(size=42))[2:]
        differences = (shared[:, None] + generator.normal(size=(40, 20))).ravel()
        ours.append(mean_difference_test(differences, np.repeat(np.arange(40), 20)).pval)
        naive.append(abs(differences.mean()) / differences.std() * np.sqrt(800) > 1.96)
    assert 0.02 < np.mean(np.array(ours) < 0.05) < 0.1
    assert np.mean(naive) > 0.5


def test_degenerate_differences():
    assert mean_difference_test([0, 0, 0]).pval == 1
    assert mean_difference_test([1, np.nan, 3]).n == 2
    for result in (
        mean_difference_test([]),
        mean_difference_test([1, 2], [7, 7]),
        mean_difference_test([1, np.inf]),
    ):
        assert np.isnan(result.pval)
    with pytest.raises(InputError, match="one length"):
        mean_difference_test([1, 2], [1])
    with pytest.raises(InputError, match="missing"):
        mean_difference_test([1, 2], [1, np.nan])
