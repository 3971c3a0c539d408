from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import integrate, stats

from densitystack import (
    InputError,
    QuantileDistribution,
    score_tails,
    tail_calibration,
    threshold_weighted_crps,
)
from tests.panels import panel

pytestmark = pytest.mark.filterwarnings("ignore::densitystack.InputWarning")

OUTCOMES = np.array([-2.0, 0.0, 1.0, 3.0, 12.0])


@pytest.mark.parametrize("threshold", [-np.inf, 0.5, 4])
@pytest.mark.parametrize("forecast", [stats.norm(1, 0.5), stats.gamma(2), stats.t(3), stats.uniform(0, 2)])
def test_a_continuous_distribution_scores_as_the_integral_says(forecast, threshold):
    def integral(y):
        ends = np.unique(np.maximum([-np.inf, 0, 2, y, np.inf], threshold))
        return sum(
            integrate.quad(lambda x: (forecast.cdf(x) - (y <= x)) ** 2, *own)[0] for own in pairwise(ends)
        )

    scores = score_tails(forecast, OUTCOMES, threshold=threshold)
    assert_allclose(scores["twcrps"], [integral(y) for y in OUTCOMES], rtol=1e-7, atol=1e-9)


def test_a_distribution_of_counts_scores_as_the_sum_says():
    means, counts = np.array([0.2, 1, 3, 9, 40]), np.arange(2, 300)[:, None]
    expected = ((stats.poisson(means).cdf(counts) - (counts >= OUTCOMES)) ** 2).sum(axis=0)
    assert_allclose(score_tails(stats.poisson(means), OUTCOMES, threshold=2)["twcrps"], expected, atol=1e-9)


def test_a_quantile_distribution_keeps_its_tails_and_counts_what_they_carry():
    levels, values = [0.1, 0.5, 0.9], np.tile([-1.0, 0, 2], (5, 1))
    forecast = QuantileDistribution(levels, values, tails="exponential")
    result = tail_calibration(forecast, OUTCOMES, threshold=0.5)
    assert result.summary["n_extrapolated"].item() == 2
    assert "(exponential) tails" in result.notes[-1]
    expected = threshold_weighted_crps(levels, values, OUTCOMES, 0.5, tails="exponential")
    assert_allclose(score_tails(forecast, OUTCOMES, threshold=0.5)["twcrps"], expected)


def test_a_list_of_distributions_and_a_column_of_outcomes_are_taken():
    expected = tail_calibration(stats.norm(np.arange(5)), OUTCOMES, threshold=0.5).summary
    each = [stats.norm(mean) for mean in range(5)]
    assert_frame_equal(tail_calibration(each, OUTCOMES[:, None], threshold=0.5).summary, expected)
    with pytest.raises(InputError, match="each of the 5 observations"):
        tail_calibration(each[:3], OUTCOMES, threshold=0.5)


def test_thresholds_find_their_locations_and_dates_however_spelled():
    tables = [table.replace({"p0": "01", "p1": "US"}) for table in panel(locations=2)]
    expected = tail_calibration(*tables, threshold=100).summary["n_exceed"].tolist()
    by_date = pd.DataFrame(
        {"target_end_date": tables[1]["target_end_date"].astype(str).unique(), "threshold": 100}
    )
    for threshold in ({1: 100, "US": 100}, by_date):
        assert tail_calibration(*tables, threshold=threshold).summary["n_exceed"].tolist() == expected


def test_a_table_of_thresholds_may_use_the_forecasts_own_names():
    tables = [table.rename(columns={"location": "zone"}) for table in panel(locations=2)]
    table = pd.DataFrame({"zone": ["p0", "p1"], "threshold": [-1e6, 1e6]})
    summary = tail_calibration(*tables, threshold=table, columns={"location": "zone"}).summary
    assert (summary["n_exceed"] == summary["n"] / 2).all()


def test_counts_must_be_a_flag():
    with pytest.raises(InputError, match="counts must be True or False"):
        tail_calibration(stats.norm(), OUTCOMES, counts="no")
