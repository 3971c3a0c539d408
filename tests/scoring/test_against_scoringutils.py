import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from densitystack import compare_forecasts, pairwise_comparisons, score_forecasts
from tests.support import REFERENCE

UNIT = ["model_id", "week", "location", "horizon"]


def reference(name):
    return pd.read_csv(REFERENCE / "scoringutils" / f"{name}.csv", dtype={"location": str})


def assert_same(ours, theirs, keys, columns=None):
    theirs = theirs.rename(columns={"model": "model_id"})
    both = theirs.merge(ours, on=keys, suffixes=("_r", ""), validate="many_to_one")
    assert len(both) == len(theirs)
    for name in columns or theirs.columns.drop(keys):
        assert_allclose(both[name], both[f"{name}_r"].astype(float), rtol=1e-9, atol=1e-12, err_msg=name)


@pytest.fixture(scope="module")
def scores():
    return score_forecasts(reference("input"))


def test_scores(scores):
    assert len(scores) == 206
    assert_same(scores, reference("scores"), UNIT)


def test_scores_on_the_log_scale():
    assert_same(score_forecasts(reference("input"), scale="log1p"), reference("scores_log1p"), UNIT)


def test_coverage():
    metrics = ["interval_coverage", "interval_coverage_0", "quantile_coverage"]
    means = score_forecasts(reference("input"), metrics=metrics).groupby("model_id").mean(numeric_only=True)
    for row in reference("coverage").itertuples():
        ours = means.loc[row.model]
        assert_allclose(ours[f"interval_coverage_{row.interval_range:g}"], row.interval_coverage, rtol=1e-9)
        assert_allclose(ours[f"quantile_coverage_{row.quantile_level:g}"], row.quantile_coverage, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "by"), [("pairwise", []), ("pairwise_by_horizon", ["horizon"])])
def test_pairwise_comparisons(scores, name, by):
    theirs = reference(name)
    skills = ["wis_relative_skill", "wis_scaled_relative_skill"]
    assert_same(compare_forecasts(scores, "baseline", by=by), theirs, ["model_id", *by], skills)
    theirs = theirs[theirs["model"] != theirs["compare_against"]]
    ours = pairwise_comparisons(scores, by=by, test="wilcoxon")
    assert len(ours) == len(theirs)
    assert_same(ours, theirs, ["model_id", "compare_against", *by], ["mean_scores_ratio", "pval", "adj_pval"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*no observation")
def test_a_flusight_season(real_data):
    folder = real_data / "flusight"
    forecasts = pd.read_parquet(folder / "quantiles" / "2024-25.parquet")
    metrics = ["default", "log_score"]
    scores = score_forecasts(forecasts, pd.read_parquet(folder / "observed.parquet"), metrics=metrics)
    assert np.isfinite(scores["log_score"]).all()
    theirs = pd.read_csv(folder / "scoringutils_2024_25_summary.csv")
    board = compare_forecasts(scores, "FluSight-baseline").set_index("model_id")
    means = scores.groupby("model_id").mean(numeric_only=True).drop(columns="wis")
    assert len(board) == len(theirs) == 51
    assert_same(board.join(means).reset_index(), theirs, ["model_id"])
