"""The tests pass those who deserve it, and fail the others."""

from dataclasses import dataclass

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scipy.signal import lfilter
from scipy.stats import norm

from densitystack import InputWarning, pit_calibration, tail_calibration
from tests.calibration.simulated import hub

P_VALUES = ["occurrence_p", "severity_p", "combined_p"]


def rejection_rates(deviation, runs, seed):
    rng = np.random.default_rng(seed)
    mean = rng.normal(size=runs * 400)
    run = np.arange(runs).repeat(400)
    result = tail_calibration(norm(mean, deviation), rng.normal(mean), threshold=1.0, by=run, resamples=99)
    return (result.summary[P_VALUES] <= 0.1).mean()


@pytest.mark.slow
def test_an_ideal_forecaster_passes_at_the_nominal_rate():
    assert rejection_rates(1.0, runs=400, seed=0).between(0.055, 0.145).all()


def test_a_narrow_forecaster_fails():
    assert (rejection_rates(0.5, runs=30, seed=1) > 0.8).all()


@dataclass
class Unfocused:
    mean: np.ndarray
    coin: np.ndarray

    def cdf(self, x):
        return (norm.cdf(x, self.mean) + norm.cdf(x, self.mean + self.coin)) / 2


def test_the_unfocused_forecaster_passes_the_pit_but_fails_a_partition():
    rng = np.random.default_rng(0)
    mean, coin = rng.normal(size=8000), rng.choice([-1, 1], 8000)
    forecasts, outcomes = Unfocused(mean, coin), rng.normal(mean)
    assert pit_calibration(forecasts, outcomes, resamples=199).summary["pit_p"].item() > 0.1
    by_coin = tail_calibration(forecasts, outcomes, threshold=1, by=coin, resamples=199).summary
    assert (by_coin["combined_p"] < 0.01).all()
    by_itself = tail_calibration(forecasts, outcomes, threshold=0, forecast_bins=3, resamples=199).summary
    assert by_itself["combined_p"].min() < 0.01


@pytest.mark.slow
def test_dependent_cases_need_the_block_bootstrap():
    runs, periods = 100, 400
    noise = np.random.default_rng(0).normal(size=(runs, periods + 50))
    outcomes = lfilter([0.6], [1, -0.8], noise)[:, 50:].ravel()
    settings = {"threshold": 0.0, "by": np.arange(runs).repeat(periods), "resamples": 99}
    naive = tail_calibration(norm(), outcomes, **settings).summary
    blocks = tail_calibration(norm(), outcomes, block_length=25, **settings).summary
    assert (naive["occurrence_p"] <= 0.05).mean() > 0.25
    assert (blocks[P_VALUES] <= 0.05).mean().max() < 0.12
    assert (blocks["occurrence_upper"] >= naive["occurrence_upper"]).all()


def test_tables_are_resampled_by_date_and_reproducibly():
    tables = hub({"a": (0, 1), "b": (0, 2)}, weeks=30, horizons=5)
    summary = tail_calibration(*tables, resamples=50).summary
    assert (summary["block_length"] == 10).all()
    assert_frame_equal(summary, tail_calibration(*tables, resamples=50, n_jobs=2).summary)
    with pytest.warns(InputWarning, match="too few periods"):
        assert not tail_calibration(*tables, resamples=50, block_length=20).summary["block_length"].any()
