import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from densitystack import (
    InputError,
    InputWarning,
    ranked_probability_score,
    score_forecasts,
    weighted_interval_score,
)

LEVELS = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])
PARTS = ["overprediction", "underprediction", "dispersion"]


def table(ids, values, output_type="quantile", **columns):
    labels = {"model_id": "a", "location": "x", "output_type": output_type}
    return pd.DataFrame(labels | {"output_type_id": ids, "value": values} | columns)


def observed(value, column="observation"):
    return pd.DataFrame({"location": ["x"], column: [value]})


def score(ids, values, outcome, output_type="quantile", **options):
    return score_forecasts(table(ids, values, output_type), observed(outcome), **options).iloc[0]


def test_levels_built_by_repeated_steps():
    metrics = ["interval_coverage_50", "interval_width_50", "dispersion", "bias"]
    result = score(np.cumsum([0.05] * 19), np.arange(1, 20), 10, metrics=metrics)
    assert result[["interval_coverage_50", "interval_width_50", "bias"]].tolist() == [1, 10, 0]
    assert result["dispersion"] > 0


def test_levels_zero_and_one():
    result = score([0, 0.25, 0.5, 0.75, 1], [1, 3, 5, 7, 9], 5, metrics="all")
    assert_allclose([result["wis"], result["dispersion"], result["interval_width_100"]], [0.4, 0.4, 8])
    assert_allclose([result["crps"], result["log_score"]], [8 / 12, np.log(8)])


def test_levels_without_partners_have_a_score_but_no_parts():
    result = score([0.1, 0.25, 0.5], [1, 2, 4], 5)
    assert_allclose(result["wis"], 1.1)
    assert result[[*PARTS, "interval_coverage_50"]].isna().all()


def test_crossing_quantiles():
    assert_allclose(weighted_interval_score([0.25, 0.5, 0.75], [6, 4, 7], 5), 7 / 6)
    with pytest.warns(InputWarning, match="ross"):
        assert_allclose(score([0.25, 0.5, 0.75], [6, 4, 7], 5)["wis"], 5 / 6)


@pytest.mark.slow
@given(st.lists(st.integers(-5, 5), min_size=4, max_size=4), st.integers(-6, 6))
@example(values=[0, 1, 5, 5], outcome=3)
def test_parts_sum_to_the_score_without_a_median(values, outcome):
    result = score([0.1, 0.3, 0.7, 0.9], sorted(values), outcome, metrics=["default", "quantile_score"])
    assert_allclose([result[PARTS].sum(), result.filter(like="quantile_score_").mean()], result["wis"])
    assert np.sign(result["bias"]) == np.sign(np.median(values) - outcome)
    assert np.isnan(result["ae_median"])


def test_a_lacking_level_is_left_out_of_the_mean():
    scores = weighted_interval_score([0.25, 0.5], [[np.nan, 1], [np.nan, np.nan], [1, 1]], [4, 4, np.nan])
    assert_allclose(scores, [3, np.nan, np.nan])


@pytest.mark.slow
@pytest.mark.parametrize("output_type", ["quantile", "sample"])
def test_scores_of_a_normal_forecast(output_type):
    levels = LEVELS if output_type == "quantile" else (np.arange(20_000) + 0.5) / 20_000
    ids = levels if output_type == "quantile" else np.arange(len(levels))
    options = {"metrics": ["crps", "log_score", "log_density", "interval_width_90"], "interior": "spline"}
    result = score(ids, stats.norm(1, 2).ppf(levels), 2.4, output_type, **options)
    z = 0.7
    crps = 2 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))
    assert_allclose([result["crps"], result["interval_width_90"]], [crps, 4 * 1.644854], rtol=1e-3)
    assert_allclose([result["log_density"], -result["log_score"]], stats.norm(1, 2).logpdf(2.4), rtol=5e-3)


@pytest.mark.slow
def test_the_log_score_of_a_count_is_its_probability_on_either_scale():
    forecast = ([0.2, 0.4, 0.6, 0.8], [0, 0, 1, 3], 0)
    for scale in ("natural", "log1p"):
        assert_allclose(score(*forecast, metrics="log_score", scale=scale)["log_score"], -np.log(0.5))
    assert_allclose(score(*forecast, metrics="log_score", counts=False)["log_score"], -np.log(0.4))


def test_each_target_is_a_count_or_not_by_its_own_observations():
    both = [table([0.2, 0.8], [0, 0.5], target=name, observation=y) for name, y in (("n", 0), ("p", 0.25))]
    scores = score_forecasts(pd.concat(both), metrics="log_density")
    assert_allclose(np.exp(scores["log_density"]), [0.8, 1.2])


@pytest.mark.slow
@given(st.lists(st.integers(0, 9), min_size=1, max_size=9), st.integers(0, 12))
def test_sample_scores_against_brute_force(draws, outcome):
    draws = np.array(draws)
    result = score(np.arange(len(draws)), draws, outcome, "sample", metrics=["default", "log_score"])
    crps = np.abs(draws - outcome).mean() - np.abs(draws - draws[:, None]).mean() / 2
    assert_allclose([result["crps"], result[PARTS].sum()], crps, atol=1e-12)
    assert_allclose(result["bias"], 1 - (draws <= outcome).mean() - (draws <= outcome - 1).mean(), atol=1e-12)
    assert_allclose(result["ae_median"], abs(np.median(draws) - outcome))
    assert_allclose(result["se_mean"], (draws.mean() - outcome) ** 2)
    assert 0 <= result["log_score"] < np.inf


def test_a_samples_counts_have_probabilities_that_sum_to_one():
    tasks = [table(range(5), [0, 0, 1, 1, 6], "sample", location=f"L{y}", observation=y) for y in range(15)]
    assert_allclose(np.exp(score_forecasts(pd.concat(tasks), metrics="log_density")["log_density"]).sum(), 1)


def test_scores_of_categories():
    forecast = table(["decrease", "stable", "increase"], [0.2, 0.5, 0.3], "pmf")
    result = score_forecasts(forecast, observed("increase", "observed_category")).iloc[0]
    assert_allclose(result[["rps", "log_score", "brier_score"]].tolist(), [0.53, -np.log(0.3), 0.39])
    with pytest.warns(InputWarning, match="don't list.*'large_increase'"):
        result = score_forecasts(forecast, observed("large_increase", "observed_category")).iloc[0]
    assert_allclose(result[["rps", "log_score", "brier_score"]].tolist(), [np.nan, np.inf, 0.69])


def test_a_number_is_not_an_outcome_for_named_categories():
    with pytest.raises(InputError, match="name its categories"):
        score(["decrease", "increase"], [0.5, 0.5], 120, "pmf")


def test_leaving_out_a_category_is_giving_it_no_probability():
    full = table(["decrease", "stable", "increase"], [0.4, 0, 0.6], "pmf")
    both = pd.concat([full, full[full["value"] > 0].assign(model_id="b")])
    assert_allclose(score_forecasts(both, observed("stable", "observed_category"))["rps"], [0.52, 0.52])


@pytest.mark.slow
def test_numbers_as_categories_and_thresholds():
    for output_type, values in (("pmf", [0.2, 0.5, 0.3]), ("cdf", [0.2, 0.7, 1])):
        result = score([2, 9, 10], values, 9, output_type)
        assert_allclose(result[["rps", "log_score"]].tolist(), [0.13, np.log(2)])
    assert_allclose(score([2, 9], [0.2, 0.7], 9.5, "cdf")["log_score"], -np.log(0.3))


def test_an_unknown_outcome_has_no_ranked_probability_score():
    assert_allclose(ranked_probability_score([[0.5, np.nan, 0.5]] * 2, [1, -1]), [0.5, np.nan])
    with pytest.raises(InputError, match="column's number"):
        ranked_probability_score([[0.5, 0.5]], [2])


def test_point_errors():
    assert score([None], [-1], -4, "mean")[["ae_point", "se_point", "ape"]].tolist() == [3, 9, 0.75]
    assert_allclose(score([None], [-3], 1, "median", scale="log1p", lower=0)["ae_point"], np.log(2))


def test_output_types_share_one_table():
    mixed = pd.concat([table([0.5], [3]), table([None], [4], "mean"), table([0.2], [1], model_id="b")])
    scores = score_forecasts(mixed, observed(5)).set_index(["model_id", "output_type"]).sort_index()
    assert_allclose(scores[["wis", "se_point"]], [[np.nan, 1], [2, np.nan], [1.6, np.nan]])
    assert score_forecasts(mixed, observed(5), metrics="wis", n_jobs=2)["wis"].tolist() == [2, 1.6]


def test_each_output_type_keeps_its_own_defaults():
    mixed = pd.concat([table([0.5], [3]), table([1], [3], "sample")])
    scores = score_forecasts(mixed, observed(5)).set_index("output_type")
    assert_allclose(scores.loc[["quantile", "sample"], "crps"], [np.nan, 2])


def test_forecasts_without_an_observation_are_counted():
    forecasts = pd.concat([table([0.5], [3]), table([0.5], [3], location="y")])
    with pytest.warns(InputWarning, match="1 of 2 forecasts have no observation.*location y"):
        scores = score_forecasts(forecasts, observed(5))
    assert (len(scores), scores.attrs["unobserved"]) == (1, 1)
    with pytest.raises(InputError):
        score_forecasts(forecasts, observed(np.nan))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metrics": "wiss"}, "Did you mean 'wis'"),
        ({"metrics": "rps"}, "does not suit"),
        ({"metrics": []}, "nothing to compute"),
        ({"metrics": [1]}, "list of names"),
        ({"metrics": "quantile_score_90"}, "too large"),
        ({"scale": "logit"}, "Choose from"),
        ({"scale": "log1p"}, "above -1"),
        ({"counts": "yes"}, "True or False"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        score([0.5], [-2], 1, **options)


@pytest.mark.parametrize(
    ("known", "overdue"),
    [([1, 2, 3], None), ([1, 2, 3, 4], None), ([1, 2], 3), ([1, 3], 2), ([1, 2, 3, 5], 4)],
)
@pytest.mark.parametrize("as_time", [int, lambda day: f"2025-01-0{day + 1}"])
def test_outcomes_that_are_still_to_come_give_no_warning(known, overdue, as_time):
    forecasts = pd.concat(
        table([0.5], [3], reference_date=as_time(day), target_end_date=as_time(day + ahead))
        for day in range(4)
        for ahead in (1, 2)
    )
    outcomes = pd.DataFrame({"location": "x", "target_end_date": map(as_time, known), "observation": 3})
    with warnings.catch_warnings(record=True, action="always") as caught:
        scores = score_forecasts(forecasts, outcomes)
    assert scores.attrs["unobserved"] == 8 - len(scores) > 0
    assert len(caught) == (overdue is not None)
    for warning in caught:
        assert f"target_end_date {as_time(overdue)}" in str(warning.message)
        assert warning.filename == __file__
