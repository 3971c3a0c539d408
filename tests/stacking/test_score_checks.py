"""Tables that would give wrong weights: losses, covariates among the models, and models with no score."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm, poisson

import densitystack as ds
from densitystack import InputError

MODELS = ["a", "b", "c"]
STACKERS = {
    "constant": lambda table: ds.constant_weights(table),
    "array": lambda table: ds.constant_weights(table.to_numpy()),
    "pseudo-BMA": lambda table: ds.pseudo_bma_weights(table),
    "beside": lambda table: ds.fit_stack("~ 1", {"x": range(len(table))}, log_scores=table, ridge=1),
    "formula": lambda table: ds.fit_stack("good + bad ~ 1", table, ridge=1),
    "densitystackr": lambda table: ds.xgbstack(
        "good + bad ~ x", table.assign(x=range(len(table))), nrounds=1
    ),
}


def forecasts(scale=1.0, rows=200):
    outcomes = np.random.default_rng(0).normal(0, scale, rows)
    members = {"good": norm(0, scale), "bad": norm(1.5 * scale, 2 * scale)}
    tasks = pd.DataFrame({"location": [f"p{row}" for row in range(rows)]})
    return ds.forecasts_from_distributions(members, tasks, observations=outcomes)


def wide(metric, scale):
    scores = ds.score_forecasts(forecasts(scale), metrics=metric)
    return scores.pivot(index="location", columns="model_id", values=metric).reset_index(drop=True)


@pytest.mark.slow
@pytest.mark.parametrize("scale", [0.001, 0.2, 1, 1000])
@pytest.mark.parametrize("stacker", STACKERS)
def test_the_metric_log_score_is_refused_and_log_density_is_not(stacker, scale):
    with pytest.raises(InputError, match=r"like losses|or a loss"):
        STACKERS[stacker](wide("log_score", scale))
    STACKERS[stacker](wide("log_density", scale))


def test_the_losses_of_counts_are_refused_whatever_their_tail():
    means = np.r_[[0.01] * 10, [50] * 90][:, None]
    counts = np.random.default_rng(0).poisson(means)
    with pytest.raises(InputError, match="look like losses"):
        ds.constant_weights(-poisson.logpmf(counts, means * [1, 1.1]))


@pytest.mark.parametrize("metric", ["log_score", "log_density"])
def test_a_long_table_of_scores_is_sent_to_log_densities(metric):
    with pytest.raises(InputError, match=r"Make that with log_densities\("):
        ds.constant_weights(ds.score_forecasts(forecasts(), metrics=metric))
    assert ds.constant_weights(ds.log_densities(forecasts()))["good"] > 0.9


def test_scores_that_only_look_like_losses_have_a_way_in():
    scores = pd.DataFrame(np.random.default_rng(0).exponential(size=(100, 2)), columns=["a", "b"])
    loos = {name: {"elpd": column} for name, column in scores.items()}
    shifted = scores.sub(scores.max(axis=1), axis=0)
    assert_allclose(ds.constant_weights(shifted), ds.constant_weights(loos))
    fit = ds.fit_stack("~ 1", {"x": range(100)}, log_scores=loos, ridge=1)
    assert_allclose(fit.mean_weights, ds.constant_weights(loos))


@pytest.mark.parametrize("stacker", ["constant", "pseudo-BMA", "beside"])
@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("week", np.arange(100) % 52 + 1),
        ("t", np.arange(100) % 5 - 1),
        ("lag", -(np.arange(100) % 4)),
        ("holiday", np.arange(100) % 7 == 0),
        ("people", np.geomspace(0.5, 4e7, 100)),
        ("Observation", np.linspace(-3, 3, 100)),
    ],
)
def test_a_covariate_is_not_taken_for_a_model(small, stacker, name, values):
    with pytest.raises(InputError, match=f"Which columns are the models.*'{name}'"):
        STACKERS[stacker](small[MODELS].assign(**{name: values}))


def test_a_column_added_to_log_densities_is_not_taken_for_a_model():
    with pytest.raises(InputError, match="but 'week' looks"):
        ds.constant_weights(ds.log_densities(forecasts()).assign(week=3))


def test_a_model_at_the_floor_in_every_row_is_still_a_model(small):
    assert ds.constant_weights(small[MODELS].assign(d=-10)).idxmin() == "d"


@pytest.mark.parametrize("stacker", ["constant", "array", "formula"])
def test_a_model_with_no_score_gets_no_weight(small, stacker):
    with pytest.raises(InputError, match="has no score in any row"):
        STACKERS[stacker](pd.DataFrame({"good": small["a"], "bad": np.nan}))


def test_forecasts_of_one_date_are_held_out_together():
    dates = pd.date_range("2024-01-06", periods=20, freq="7D")
    tasks = pd.DataFrame({"horizon": np.repeat([1, 2, 3], 20), "target_end_date": np.tile(dates[::-1], 3)})
    outcomes = np.tile(np.random.default_rng(0).normal(size=20), 3)
    given = ds.forecasts_from_distributions({"a": norm(0, 1), "b": norm(1, 2)}, tasks, observations=outcomes)
    table = ds.log_densities(given).sample(frac=1, random_state=0)
    fortnights = (table["target_end_date"] - dates[0]).dt.days // 14
    expected = ds.fit_stack("a + b ~ horizon", table, groups=fortnights).held_out.folds
    for found in (ds.fit_stack("~ horizon", given), ds.fit_stack("a + b ~ horizon", table)):
        assert not found.held_out.random
        assert_allclose(np.sort(found.held_out.folds["equal"]), np.sort(expected["equal"]))
    assert ds.fit_stack("~ horizon", given, ridge=1).held_out is None


def test_densities_without_their_log_are_told_to_take_it():
    with pytest.raises(InputError, match="take their log"):
        ds.constant_weights(np.exp(wide("log_density", 1)))
