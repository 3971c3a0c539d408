import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from densitystack import (
    InputError,
    InputWarning,
    compare_forecasts,
    mean_difference_test,
    pairwise_comparisons,
    quantile_skill_scores,
)


def scores_of(metric="wis", location="x", **models):
    parts = [
        pd.DataFrame({"model_id": name, "location": location, "week": range(len(values)), metric: values})
        for name, values in models.items()
    ]
    return pd.concat(parts, ignore_index=True)


def test_a_group_with_one_model_does_not_stop_the_others():
    scores = pd.concat([scores_of(A=[1], B=[2], base=[4]), scores_of(location="y", A=[3])])
    with pytest.warns(InputWarning, match=r"Not comparable.*A \(location y\)"):
        board = compare_forecasts(scores, "base", by="location")
    assert board["location"].tolist() == ["x", "x", "x", "y"]
    assert_allclose(board["wis_relative_skill"], [0.5, 1, 2, np.nan])
    assert_allclose(board["wis_scaled_relative_skill"], [0.25, 0.5, 1, np.nan])


def test_one_model_against_a_baseline():
    board = compare_forecasts(scores_of(A=[1, 3], base=[4, 4]), baseline="base")
    assert_allclose(board["wis_scaled_relative_skill"], [0.5, 1])


def test_only_shared_tasks_count():
    board = compare_forecasts(scores_of(A=[1, 100], base=[2]), "base").iloc[0]
    assert board[["n", "wis", "n_shared", "mean_scores_ratio", "difference"]].tolist() == [
        2,
        50.5,
        1,
        0.5,
        -1,
    ]


@pytest.mark.slow
def test_skill_scores_weigh_small_and_large_series_alike():
    def scores(metric):
        small, large = scores_of(metric, A=[1, 1], base=[2, 6]), scores_of(metric, "y", A=[900], base=[900])
        return pd.concat([small, large])

    assert_allclose(compare_forecasts(scores("wis"), "base")["wis_skill_score"], [50, 0])
    pooled = compare_forecasts(scores("wis"), "base", series=[])
    assert_allclose(pooled["wis_skill_score"], [100 * 6 / 908, 0])
    levels = scores("quantile_score_0.1").assign(**{"quantile_score_0": 1.0, "quantile_score_0.9": 1.0})
    assert_allclose(quantile_skill_scores(levels, "base")["qss"], [0, 50, 0, 0, 0, 0])


def test_the_test_groups_locations_by_round_and_covers_overlapping_horizons():
    index = pd.MultiIndex.from_product(
        [["A", "base"], range(20), ["x", "y"], range(9)],
        names=["model_id", "reference_date", "location", "h"],
    )
    scores = index.to_frame(index=False).assign(wis=np.random.default_rng(0).random(len(index)))
    scores["target_end_date"] = scores["reference_date"] + scores["h"]
    own, base = scores["wis"].to_numpy().reshape(2, -1)
    truth = mean_difference_test(own - base, scores["reference_date"][:360], lags=8)
    shuffled = scores.sample(frac=1, random_state=0)
    board = compare_forecasts(shuffled, "base").set_index("model_id")
    columns = ["difference_lower", "difference_upper", "pval"]
    assert_allclose(board.loc["A", columns].tolist(), [truth.lower, truth.upper, truth.pval])
    mirrored = [[truth.lower, truth.upper, truth.pval], [-truth.upper, -truth.lower, truth.pval]]
    assert_allclose(pairwise_comparisons(shuffled)[columns], mirrored)


def test_an_infinite_or_perfect_model_leaves_the_others_comparable():
    scores = scores_of("log_score", A=[1, 1], B=[4, 4], rash=[0, np.inf], oracle=[0, 0])
    with pytest.warns(InputWarning, match="'rash' is infinite"):
        board = compare_forecasts(scores, "B")
    assert board["model_id"].tolist() == ["oracle", "A", "B", "rash"]
    assert_allclose(board["log_score_relative_skill"], [0, 0.5, 2, np.inf])


def test_negative_scores_have_differences_but_no_ratios():
    with pytest.warns(InputWarning, match="negative"):
        board = compare_forecasts(scores_of("log_score", A=[-1, -3], base=[1, 2]), "base")
    assert board["log_score_relative_skill"].isna().all()
    assert board["difference"].tolist() == [-3.5, 0]


def test_without_a_time_there_is_no_test():
    scores = scores_of(A=[1, 2, 2], base=[4, 3, 5]).rename(columns={"week": "issue"})
    with pytest.warns(InputWarning, match="time="):
        assert compare_forecasts(scores, "base")["pval"].isna().all()
    assert compare_forecasts(scores, "base", time="issue")["pval"].notna().tolist() == [True, False]


def test_a_users_own_scores():
    scores = scores_of("cost", A=[1, 2], base=[4, 4]).assign(other=[0.1, 0.2, 0.3, 0.4])
    board = compare_forecasts(scores, "base", metric="cost", tasks="week")
    assert_allclose(board["cost_scaled_relative_skill"], [3 / 8, 1])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda scores: scores, {"baseline": "bse"}, "Did you mean 'base'"),
        (lambda scores: scores, {"by": "horizon"}, "no column 'horizon'"),
        (lambda scores: scores, {"by": "model_id"}, "task columns"),
        (lambda scores: scores, {"metric": "location"}, "must hold numbers"),
        (lambda scores: scores.assign(bias=0), {"metric": "bias"}, "not a better"),
        (lambda scores: scores.drop(columns="wis"), {}, "metric="),
        (lambda scores: scores.drop(columns="week"), {}, "more than one score"),
        (lambda scores: scores.to_numpy(), {}, "must be a table"),
    ],
)
def test_bad_input_is_named(change, options, message):
    with pytest.raises(InputError, match=message):
        compare_forecasts(change(scores_of(A=[1, 3], base=[4, 4])), **options)
