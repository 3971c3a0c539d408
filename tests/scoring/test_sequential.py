"""The confidence sequence."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import densitystack as ds

SIMULATION = runpy.run_path(str(Path(__file__).parents[2] / "inst/benchmarks/sequential_verdicts.py"))


@pytest.mark.parametrize(("places", "own_error"), [(1, 0.5), (5, 0.2)])
def test_equally_good_ensembles_seldom_ever_get_a_verdict(places, own_error):
    one, other = SIMULATION["simulate"](np.random.default_rng(1), 600, places, own_error)
    assert np.isfinite(SIMULATION["first_verdicts"](one, other)).mean() <= 0.05
    if places > 1:
        assert np.isfinite(SIMULATION["first_verdicts"](0.9 * one, other)).mean() > 0.9


def test_against_a_steady_baseline_it_ends_where_the_t_martingale_reaches_20():
    scores = np.random.default_rng(0).uniform(0.5, 1.2, 15)

    def martingale(mean):
        n, total, squares = 15, (scores - mean).sum(), ((scores - mean) ** 2).sum()
        return ((n + 1) * squares / ((n + 1) * squares - total**2)) ** (n / 2) / np.sqrt(n + 1)

    upper = brentq(lambda mean: martingale(mean) - 20, scores.mean(), 5)
    margin = ds.confidence_sequence(scores, np.ones(15))["ratio_upper"].iloc[-1] - scores.mean()
    # The martingale's variance has the divisor n, and ours n - 1.
    assert margin == pytest.approx((upper - scores.mean()) * np.sqrt(15 / 14))


def test_the_error_of_overlapping_rounds_is_newey_and_wests():
    baseline, scores = np.random.default_rng(0).uniform(1, 3, (2, 40))
    last = ds.confidence_sequence(scores, baseline, horizons=3).iloc[-1]
    kernel = np.maximum(1 - np.abs(np.subtract.outer(range(40), range(40))) / 5, 0)
    residuals = scores - scores.sum() / baseline.sum() * baseline
    variance = residuals @ kernel @ residuals / (baseline.sum() ** 2 - baseline @ kernel @ baseline)
    n = baseline.sum() ** 2 / (3 * baseline @ baseline)
    k = brentq(lambda k: (1 - k**2 / (n + k**2) * n / (n + 1)) ** (-n / 2) / np.sqrt(n + 1) - 20, 0, 100)
    assert last["ratio_upper"] - last["ratio"] == pytest.approx(k * np.sqrt(variance))


def test_a_row_depends_on_neither_later_rounds_nor_units():
    baseline = np.random.default_rng(0).uniform(1, 2, 40)
    scores = baseline * np.resize([1.2, 1.3, 1.25], 40)
    whole = ds.confidence_sequence(scores, baseline, horizons=4)
    early = ds.confidence_sequence(1e200 * scores[:25], 1e200 * baseline[:25], horizons=4)
    np.testing.assert_allclose(early.iloc[:, :4], whole.iloc[:25, :4])
    assert whole["verdict"][[10, 39]].tolist() == ["not yet known", "worse"]
    assert set(ds.confidence_sequence(baseline, baseline)["verdict"]) == {"not yet known"}
    assert set(ds.confidence_sequence([0, 0, 1], [0, 0, 0])["verdict"]) == {"not yet known"}
    assert ds.confidence_sequence([], []).empty


@pytest.mark.parametrize("scores", [[1, np.nan], [1, -1], [1]])
def test_losses_without_a_ratio_are_refused(scores):
    with pytest.raises(ds.InputError, match="scores and baseline must"):
        ds.confidence_sequence(scores, [1, 1])
