"""`baseline_forecasts`, against enumeration and statsmodels."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from densitystack import InputError, InputWarning
from densitystack.ensembles.members.baseline import baseline_forecasts
from densitystack.ensembles.members.history import MOST_STEPS, Recorder
from densitystack.forecasts.coerce import as_pair
from densitystack.forecasts.known import Timeline

MODELS = ("flat", "ets", "ar", "empirical")
LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]
WALK = 100 + np.random.default_rng(1).normal(size=60).cumsum()


def observed(values, times=None):
    times = np.arange(len(values)) if times is None else times[: len(values)]
    return pd.DataFrame({"target_end_date": times, "observation": values})


def like(reference, targets, kind="quantile", ids=LEVELS):
    table = pd.DataFrame(itertools.product(targets, ids), columns=["target_end_date", "output_type_id"])
    return table.assign(reference_date=reference, model_id="a", output_type=kind, value=0.0)


def values(*arguments, **settings):
    return baseline_forecasts(*arguments, **settings).blocks[0].values


def test_flat_quantiles_are_those_of_sums_of_symmetrised_changes():
    changes = np.concatenate([np.diff(WALK), -np.diff(WALK)])
    result = values(observed(WALK), like(60, [59, 60, 61, 62]), lag=1) - WALK[-1]
    assert (result[0] == 0).all() and (result[:, 2] == 0).all()
    np.testing.assert_allclose(result[1], np.quantile(changes, LEVELS), atol=1e-12)
    changes = np.quantile(changes, (np.arange(120) + 0.5) / 120)
    two = np.add.outer(changes, changes)
    np.testing.assert_allclose(result[2], np.quantile(two, LEVELS), rtol=0.04, atol=1e-12)
    np.testing.assert_allclose(
        result[3], np.quantile(np.add.outer(two, changes), LEVELS), rtol=0.04, atol=1e-12
    )


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS[:3])
def test_draws_of_one_name_are_a_path_with_the_models_quantiles(model):
    form = like(60, [60, 61, 62, 63], "sample", [f"s{n}" for n in range(2000)])
    draws = values(observed(WALK), form, model)
    expected = values(observed(WALK), like(60, [60, 61, 62, 63]), model)
    np.testing.assert_allclose(np.quantile(draws, LEVELS, axis=1).T, expected, atol=0.3)
    assert np.corrcoef(draws)[0, 3] == pytest.approx(0.5, abs=0.07)
    assert (draws == values(observed(WALK), form, model)).all()


def test_ets_is_statsmodels():
    from statsmodels.tsa.exponential_smoothing.ets import ETSModel

    fit = ETSModel(pd.Series(WALK), trend="add", damped_trend=True).fit(disp=False)
    table = fit.get_prediction(60, 62).summary_frame(alpha=0.1)[["pi_lower", "mean", "pi_upper"]]
    np.testing.assert_allclose(
        values(observed(WALK), like(60, [60, 61, 62]), "ets")[:, ::2], table, atol=0.05
    )


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_changing_the_future_moves_nothing(model):
    form = pd.concat([like(50, [50, 51]), like(55, [55, 56])])
    changed = WALK + 40 * (np.arange(60) >= 50)
    before, after = (values(observed(series), form, model) for series in (WALK, changed))
    assert (before[:2] == after[:2]).all() and (before[2:, -1] != after[2:, -1]).all()
    first = observed(WALK).assign(as_of=np.arange(60) + 1)
    revised = pd.concat([first, observed(WALK[:50] * 2).assign(as_of=51)])
    assert (
        values(revised.drop_duplicates(["target_end_date", "as_of"]), form, model)[:2] == before[:2]
    ).all()


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_only_a_signed_series_gets_negative_forecasts(model):
    counts = np.random.default_rng(0).poisson(1, 60) * (np.arange(60) < 58)
    assert values(observed(counts), like(60, [61]), model).min() == 0
    assert values(observed(WALK - 200), like(60, [61]), model).max() < -80


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("constant", [0, 7.5, -3])
def test_a_constant_series_is_forecast_to_stay(model, constant):
    assert (values(observed(np.full(40, constant)), like(40, [40, 43]), model) == constant).all()


@pytest.mark.parametrize(
    ("series", "target", "reason"),
    [
        (np.ones(7), 40, "Too little of the series was known"),
        (np.ones(40), 39, "had already been observed"),
        (np.arange(40.0) - 20, 40, "too regular"),
    ],
)
def test_a_forecast_that_is_left_out_has_its_true_reason(series, target, reason):
    with pytest.raises(InputError, match=reason):
        baseline_forecasts(observed(series), like(40, [target]), "ar", lag=1)


def test_a_series_that_stopped_is_named_so():
    both = pd.concat([observed(WALK).assign(location="a"), observed(np.ones(55)).assign(location="b")])
    form = pd.concat([like(60, [60]).assign(location=place) for place in "ab"])
    with pytest.warns(InputWarning, match="stopped too long before the others for 'ar' in 1 of 2"):
        baseline_forecasts(both, form, "ar")


@pytest.mark.parametrize(
    ("times", "periods"),
    [
        (pd.date_range("2024-03-29", periods=70, freq="h", tz="Europe/Berlin"), (24, 168)),
        (pd.date_range("2024-03-01", periods=70, freq="D", tz="Europe/Berlin"), (7, 365)),
        (pd.date_range("2024-01-06", periods=70, freq="7D"), (52,)),
        (pd.date_range("2020-01-06", periods=70, freq="28D"), (13,)),
        (pd.date_range("2018-01-31", periods=70, freq="ME"), (12,)),
        (pd.period_range("2000Q1", periods=70, freq="Q"), (4,)),
        (pd.date_range("1950-01-01", periods=70, freq="YS"), ()),
        (np.arange(70) * 5, ()),
    ],
)
def test_any_time_step_gives_the_same_grid(times, periods):
    gaps = observed(WALK, times).drop(index=[3, 20, 21])
    history = recorded(gaps, like(times[60], times[[60, 69]]))
    np.testing.assert_array_equal(history.values[0], gaps["observation"].reindex(range(60)))
    assert history.ahead.tolist() == [1, 10] and tuple(map(round, history.periods)) == periods


def recorded(observations, form):
    forecasts, observations = as_pair(form, observations)
    return Recorder().update(Timeline(forecasts.tasks, observations, lag=0).known(0))


def test_a_season_is_found_among_integer_times_and_a_long_history_is_cut():
    time = np.arange(2000)
    series = 5 * np.sin(2 * np.pi * time / 24) + norm.rvs(size=2000, random_state=0) / 2
    history = recorded(observed(series), like(2000, [2000]))
    assert history.periods == (24,) and (history.values[0] == series[-MOST_STEPS:]).all()


def test_what_cannot_be_forecast_is_named():
    with pytest.warns(InputWarning, match="1 of 2 forecasts"):
        result = baseline_forecasts(observed(WALK), pd.concat([like(1, [1]), like(9, [9])]))
    assert result.models == ("builtin-flat",) and result.tasks["reference_date"].tolist() == [9]
    with pytest.raises(InputError, match="Too little"):
        baseline_forecasts(observed(WALK), like(1, [1]))
    with pytest.raises(InputError, match="like has 'cdf'"):
        baseline_forecasts(observed(WALK), like(9, [9], "cdf"))
    with pytest.raises(InputError, match="'flat'"):
        baseline_forecasts(observed(WALK), like(9, [9]), "falt")


WEEKS = [*range(202301, 202353), *range(202401, 202413)]
MONTHS = [100 * year + month for year in range(2019, 2025) for month in range(1, 13)]


# A counter shows itself only at 200054, and `ar` then learns afresh.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("times", "model"), [*itertools.product([WEEKS, MONTHS], ["flat", "ar"]), (range(200001, 200065), "flat")]
)
def test_numbered_weeks_and_months_follow_on_across_new_year(times, model):
    def forecasts(times):
        form = pd.concat([like(times[now], times[now : now + 3]) for now in (10, 11, 50, 52, 53, 59)])
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            return values(observed(WALK, times), form, model)[-12:]

    np.testing.assert_allclose(forecasts(list(times)), forecasts(list(range(64))))
