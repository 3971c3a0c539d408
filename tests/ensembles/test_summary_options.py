"""A summary's built-in benchmarks, scaled scores and weights, and the plots through time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from densitystack import InputError, backtest, baseline_forecasts, score_forecasts
from tests.panels import DATES, panel

pytestmark = pytest.mark.slow
BUILTIN = ["builtin-ar", "builtin-empirical", "builtin-flat"]


def sparse_demand():
    """Sales are mostly 0, and both models are sure of about 3."""
    sold = np.random.default_rng(0).binomial(1, 0.15, (2, 60)) * 4
    keys = {"location": ["x", "y"], "target_end_date": range(60)}
    observed = pd.MultiIndex.from_product(keys.values(), names=list(keys)).to_frame(index=False)
    observed["observation"] = sold.ravel()
    levels = pd.DataFrame({"model_id": list("aaabbb"), "output_type_id": [0.25, 0.5, 0.75] * 2})
    levels = levels.assign(output_type="quantile", value=[2, 3, 4, 1, 3, 5])
    tasks = observed.loc[observed["target_end_date"] >= 50, list(keys)]
    return tasks.assign(reference_date=tasks["target_end_date"] - 1).merge(levels, how="cross"), observed


@pytest.mark.parametrize("lag", [0, 7])
def test_the_benchmarks_know_what_the_methods_did(lag):
    forecasts, observed = sparse_demand()
    board = backtest(forecasts, observed, "mean", lag=lag).summary().set_index("model_id")
    assert sorted(board.index) == [*BUILTIN, "mean"]
    assert board.loc["builtin-empirical", "ratio"] < 0.5 < board.loc["mean", "ratio"] == 1
    for name in BUILTIN:
        made = baseline_forecasts(observed, forecasts, name.removeprefix("builtin-"), lag=lag)
        assert board.loc[name, "wis"] == pytest.approx(score_forecasts(made, observed)["wis"].mean())


def test_the_benchmarks_change_nothing_for_the_methods():
    result = backtest(*panel(), ["mean", "median"])
    board = result.summary().set_index("model_id")
    assert 0 < board.loc["builtin-flat", "n"] < board.loc["mean", "n"]
    alone = result.summary(builtin=False).set_index("model_id")
    assert_frame_equal(board.drop(BUILTIN, errors="ignore"), alone)
    assert result.summary("builtin-flat").set_index("model_id").loc["builtin-flat", "ratio"] == 1


def test_a_summary_of_weighted_scaled_scores():
    forecasts, observed = sparse_demand()
    result = backtest(forecasts, observed, ["mean", "median"])
    weights = pd.DataFrame({"location": ["x", "y"], "weight": [1, 9]})
    for metric in ("mase", "scaled_wis"):
        board = result.summary(metric=metric, season=2, weights=weights, builtin=False).set_index("model_id")
        names = [metric, "interval_coverage_50"]
        scores = score_forecasts(result.forecasts, observed, metrics=names, season=2).merge(weights)
        scores = scores[scores["model_id"] == "mean"]
        expected = np.average(scores[names], weights=scores["weight"], axis=0)
        assert_allclose(board.loc["mean", names].to_numpy(float), expected)


def test_the_weights_through_time_are_each_rounds_means():
    result = backtest(*panel(), ["skill", "mean"])
    [axes] = result.plot("weights", method="skill", location="p1").axes
    weights = result.weights.query("method == 'skill' and location == 'p1' and model_id == 'good'")
    assert axes.get_legend().get_texts()[-1].get_text() == "good"
    heights = axes.collections[0].get_paths()[0].vertices[:, 1]
    expected = weights.groupby("reference_date")["weight"].mean()
    assert_allclose(np.unique(heights[heights > 0].round(9)), np.unique(expected.round(9)))


def test_the_fans_are_of_the_chosen_series():
    forecasts, observed = panel()
    result = backtest(forecasts, observed, "mean", start=DATES[3])
    [axes] = result.plot("fans", location="p1", horizon=1).axes
    made = result.forecasts.select(location="p1", horizon=1).to_frame()
    median, outcomes = axes.lines
    assert_allclose(median.get_ydata(), made.loc[made["output_type_id"] == 0.5, "value"])
    known = observed[
        (observed["location"] == "p1") & (observed["target_end_date"] <= made["target_end_date"].max())
    ]
    assert_allclose(outcomes.get_ydata(), known["observation"])
    with pytest.raises(InputError, match="kind='weights' or 'fans'"):
        result.plot(location="p1")
