"""What `auto` and its built-in member learn."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from densitystack import InputError, backtest, baseline_forecasts, ensemble_forecasts
from densitystack.ensembles.engine.method import parse_method
from densitystack.ensembles.members.autoregression import _Ridge
from tests.panels import DATES, LEVELS, panel

pytestmark = pytest.mark.filterwarnings("ignore::densitystack.InputWarning")


def autoregressive(series=6, steps=80, momentum=0.0, season=0, level=200, seed=0):
    changes = np.random.default_rng(seed).normal(size=(series, steps))
    for step in range(1, steps):
        changes[:, step] += momentum * changes[:, step - 1]
    return (
        level + changes.cumsum(axis=1) + (8 * np.sin(2 * np.pi * np.arange(steps) / season) if season else 0)
    )


def hub(values, first, times=None, spread=(2.0, 3.0), every=1):
    """The models repeat the last value for three steps, from step `first` on."""
    times = pd.Index(np.arange(values.shape[1]) if times is None else times)
    series, time = np.indices(values.shape).reshape(2, -1)
    observed = pd.DataFrame(
        {"location": series, "target_end_date": times[time], "observation": values.ravel()}
    )
    rounds = np.arange(first, values.shape[1] - 2, every)
    model, series, round, ahead, level = np.indices((len(spread), len(values), len(rounds), 3, 7)).reshape(
        5, -1
    )
    last = pd.DataFrame(values.T).ffill().to_numpy()[rounds[round] - 1, series]
    forecasts = pd.DataFrame(
        {
            "model_id": np.array(list("abcd"))[model],
            "location": series,
            "reference_date": times[rounds[round]],
            "horizon": ahead,
            "target_end_date": times[rounds[round] + ahead],
            "output_type": "quantile",
            "output_type_id": LEVELS[level],
            "value": last + np.array(spread)[model] * np.sqrt(ahead + 1) * norm.ppf(LEVELS)[level],
        }
    )
    return forecasts, observed.dropna()


def values_of(forecasts):
    return forecasts.blocks[0].values


def mean_wis(forecasts, observed, methods, **options):
    return backtest(forecasts, observed, methods, **options).scores.groupby("model_id")["wis"].mean()


@pytest.mark.parametrize(
    "setting",
    [
        "version=1",
        "version=2",
        "half_life=2",
        "power=5",
        "prior=80",
        "guard=True",
        "growth=0",
        "median_share=0",
    ],
)
def test_an_earlier_releases_setting_is_refused_with_the_way_to_keep_it(setting):
    with pytest.raises(InputError, match=r"auto has no setting .* pin the package to a commit"):
        parse_method(f"auto({setting})")


def test_builtin_is_a_flag():
    with pytest.raises(InputError, match="builtin"):
        parse_method("auto(builtin=2)")


@pytest.mark.slow
def test_the_ridge_is_statsmodels_weighted_fit():
    from statsmodels.api import WLS

    rng = np.random.default_rng(0)
    x, y, weight = rng.normal(size=(1, 3, 5, 8)), rng.normal(size=(1, 5, 8)), rng.random((1, 5, 8))
    ridge, penalty, prior = _Ridge(), np.array([1.0, 2, 3]), np.array([0, 0.5, 1])
    for half in (slice(4), slice(4, 8)):
        ridge.add(x[..., half], y[..., half], weight[..., half], 0.5, penalty, prior)
    weight[..., :4] *= 0.5
    rows = np.vstack([x[0].reshape(3, -1).T, np.eye(3)])
    expected = WLS(np.append(y, prior), rows, np.append(weight, penalty)).fit().params
    assert_allclose(ridge.coefficients[0], expected)


@pytest.mark.slow
def test_the_member_is_near_the_true_model_and_calibrated():
    values = autoregressive(series=30, steps=120, momentum=0.7, level=-500)
    forecasts, observed = hub(values, 90)
    member = values_of(baseline_forecasts(observed, forecasts, "ar"))
    tasks = baseline_forecasts(observed, forecasts, "flat").tasks
    series, origin = tasks["location"].astype(int).to_numpy(), tasks["reference_date"].to_numpy() - 1
    ahead = tasks["horizon"].to_numpy(int)
    change = values[series, origin] - values[series, origin - 1]
    best = values[series, origin] + change * np.cumsum(0.7 ** np.arange(1, 4))[ahead]
    outcome = values[series, origin + 1 + ahead]
    assert np.abs(outcome - member[:, 3]).mean() < 1.06 * np.abs(outcome - best).mean()
    assert 0.91 < ((member[:, 0] < outcome) & (outcome < member[:, -1])).mean() < 0.98


def test_the_member_expects_the_usual_revision():
    values = autoregressive(steps=50)
    forecasts, final = hub(values, 20)
    final["as_of"] = final["target_end_date"] + 2
    first = final.assign(as_of=final["as_of"] - 1, observation=0.8 * final["observation"])
    member = baseline_forecasts(pd.concat([first, final]), forecasts, "ar")
    assert_allclose(values_of(member)[-18:, 3].mean(), values[:, -3:].mean(), rtol=0.04)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("times", "season", "level"),
    [
        (None, 6, 200),
        (pd.date_range("2024-01-01", periods=200, freq="h"), 24, 0),
        (pd.date_range("2024-01-01", periods=200, freq="D"), 7, 200),
        (pd.period_range("2000-01", periods=200, freq="M"), 12, -200),
    ],
)
@pytest.mark.parametrize("series", [1, 4])
def test_a_weak_pool_is_mended_at_any_time_step(times, season, level, series):
    values = autoregressive(series, 200, season=season, level=level)
    values[0, [30, 31, 90, 170]] = np.nan
    forecasts, observed = hub(values, 160, times, every=3)
    lag = {24: "1h", 7: "1D"}.get(season, 1)
    wis = mean_wis(forecasts, observed, ["auto", "auto(builtin=False)"], lag=lag)
    assert wis["auto"] < 0.7 * wis["auto(builtin=False)"]


def test_the_member_is_named_and_stays_out_of_short_and_stale_series():
    values = autoregressive(series=4, steps=24)
    values[1, :15], values[2, 12:], values[3] = np.nan, np.nan, 0
    result = backtest(*hub(values, 20), ["auto", "auto(builtin=False)"])
    member = result.weights[result.weights["model_id"] == "builtin-ar"]
    assert set(member["method"]) == {"auto"} and set(member["location"].astype(int)) == {0, 3}


@pytest.mark.slow
@pytest.mark.parametrize("fault", [1e12, 2000, -1e6])
def test_an_absurd_observation_does_not_drag_the_ensemble_along(fault):
    values = autoregressive(series=3, steps=32, momentum=0.5)
    forecasts, observed = hub(values, 24)
    spoilt = observed["observation"].mask(
        (observed["target_end_date"] == 26) & (observed["location"] == 0), fault
    )
    clean, result = (
        mean_wis(forecasts, each, "auto", start=27)
        for each in (observed, observed.assign(observation=spoilt))
    )
    assert result["auto"] < 1.3 * clean["auto"]


def test_shares_stay_between_0_and_1():
    values = np.clip(autoregressive(steps=40, level=0) / 5 + 0.5, 0, 1)
    forecasts, observed = hub(values, 25, spread=(0.2, 0.3))
    made = values_of(backtest(forecasts.assign(value=forecasts["value"].clip(0, 1)), observed).forecasts)
    assert made.min() == 0 and made.max() == 1


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "online"])
def test_nothing_of_the_future_moves_a_forecast(method):
    """Neither later outcomes and revisions, nor later models, series and levels."""
    forecasts, observed = hub(autoregressive(steps=40, momentum=0.5), 24, spread=(1, 2, 3))
    observed["as_of"] = observed["target_end_date"] + 1
    later = forecasts["reference_date"] > 32
    forecasts = forecasts[later | ((forecasts["model_id"] != "c") & (forecasts["location"] != 5))]
    forecasts = forecasts[later[forecasts.index] | (forecasts["output_type_id"] != 0.1)]
    revised = observed.assign(as_of=np.maximum(observed["as_of"], 33), observation=-7.0)
    whole = backtest(forecasts, pd.concat([observed[observed["as_of"] < 33], revised]), method).forecasts
    cut = backtest(forecasts[~later[forecasts.index]], observed[observed["as_of"] < 33], method).forecasts
    assert_allclose(whole.select(end=32).to_frame()["value"], cut.to_frame()["value"], rtol=1e-12)


@pytest.mark.slow
def test_one_round_alone_is_the_backtests():
    forecasts, observed = hub(autoregressive(steps=36), 24)
    alone = ensemble_forecasts(forecasts, observed, "auto")
    assert_array_equal(values_of(alone), values_of(backtest(forecasts, observed).forecasts)[-18:])


@pytest.mark.slow
def test_the_memory_is_long_where_skill_lasts_and_short_where_it_changes():
    forecasts, observed = panel(rounds=50, locations=20, noise={"a": 1, "b": 3, "c": 3})
    swapped = forecasts["model_id"].map({"a": "b", "b": "a", "c": "c"})
    shares = []
    for where in (
        forecasts["location"] < "p18",
        forecasts["reference_date"].isin(DATES[np.arange(60) % 20 > 9]),
    ):
        pool = forecasts.assign(model_id=swapped.where(where, forecasts["model_id"]))
        last = backtest(pool, observed, "auto(builtin=False)", start=DATES[49]).details.iloc[-1]
        shares.append(last["share_lasting"])
    assert shares[0] > 0.8 and shares[1] < 0.3
