from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from densitystack import QuantileDistribution, score_forecasts, score_tails, threshold_weighted_crps
from tests.calibration.simulated import hub, long_table

LEVELS = [0.05, 0.25, 0.5, 0.6, 0.9, 0.95]


def integrate(function, breaks):
    nodes, weights = np.polynomial.legendre.leggauss(200)
    return sum((b - a) / 2 * weights @ function(a + (b - a) * (1 + nodes) / 2) for a, b in pairwise(breaks))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"interior": "spline"}, {"tails": "bounded"}, {"tails": "exponential"}, {"lower": 0.5}]
)
@pytest.mark.parametrize("values", [[1, 2, 3, 3, 6, 7], [1, 1, 3, np.nan, 6, np.nan]])
def test_crps_equals_its_integral(values, options):
    one = QuantileDistribution(LEVELS, values, **options)
    pairs = np.array([(y, t) for y in (-1, 2.5, 9) for t in (-3, 0.7, 3, 4.5, 7.5)])
    expected = [
        integrate(
            lambda x, y=y: (one.cdf(x) - (x >= y)) ** 2,
            np.unique(np.maximum([t, y, 0, 0.5, 1, 2, 3, 6, 7, 8, 9, 60], t)),
        )
        for y, t in pairs
    ]
    scores = threshold_weighted_crps(LEVELS, np.tile(values, (len(pairs), 1)), *pairs.T, **options)
    assert_allclose(scores, expected, atol=1e-5)


def test_without_a_threshold_the_scores_are_the_usual_ones():
    tables = hub({"a": (0.3, 0.7)}, weeks=3)
    usual = score_forecasts(*tables, metrics=["crps", "wis"])
    assert_allclose(score_tails(*tables, threshold=-np.inf)[["twcrps", "twwis"]], usual[["crps", "wis"]])


def test_samples_are_scored_after_raising_them_to_the_threshold():
    draws = np.random.default_rng(0).normal(size=(5, 9))
    tasks = pd.DataFrame({"location": list("abcde"), "observation": [-2, -0.5, 0, 1, 3]})
    scores = score_tails(long_table(tasks, "a", "sample", np.arange(9), draws), threshold=-0.2)
    x, y = np.maximum(draws, -0.2), np.maximum(tasks[["observation"]].to_numpy(), -0.2)
    assert_allclose(scores["twcrps"], abs(x - y).mean(1) - abs(x[:, None] - x[..., None]).mean((1, 2)) / 2)


def test_a_pmf_gets_the_upper_part_of_its_ranked_probability_score():
    tasks = pd.DataFrame({"location": ["a"], "observation": [2]})
    scores = score_tails(long_table(tasks, "a", "pmf", [0, 1, 2, 3], [0.1, 0.2, 0.3, 0.4]), threshold=1)
    assert scores["twcrps"].item() == pytest.approx(0.3**2 + 0.4**2)
