"""`auto` and `online` aim at what is forecast, in any units, and within its bounds."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from densitystack import InputError, InputWarning, backtest
from densitystack.ensembles.engine.method import parse_method
from tests.ensembles.golden import panel_with_history
from tests.panels import DATES, LEVELS, TASK, panel

pytestmark = pytest.mark.slow


def tables(values, outcomes, output_type="quantile", levels=(np.nan,)):
    """`values` is (model, series, round, level), for the last of the `outcomes`, which are (series, time)."""
    model, series, round, level = np.indices(values.shape).reshape(4, -1)
    time = round + outcomes.shape[1] - values.shape[2]
    forecasts = pd.DataFrame(
        {
            "model_id": np.array(list("abcde"))[model],
            "location": series,
            "reference_date": time,
            "target_end_date": time,
            "output_type": output_type,
            "output_type_id": np.array(levels)[level],
            "value": values.ravel(),
        }
    )
    series, time = np.indices(outcomes.shape).reshape(2, -1)
    return forecasts, pd.DataFrame(
        {"location": series, "target_end_date": time, "observation": outcomes.ravel()}
    )


def made(result):
    return result.forecasts.blocks[0].values


def intermittent(rng, shape):
    return (rng.random(shape) < 0.2) * (1.0 + rng.poisson(2, shape))


SKEWED = {
    "intermittent": intermittent,
    "lognormal": lambda rng, shape: 0.6 * rng.lognormal(-0.72, 1.2, shape),
}


@pytest.mark.parametrize("demand", SKEWED)
@pytest.mark.parametrize("bias", [(1, 1, 1), (1, 0.2, 0.3)], ids=["all unbiased", "two near the median"])
@pytest.mark.parametrize("method", ["auto", "online"])
def test_means_stay_means(demand, bias, method):
    rng = np.random.default_rng(0)
    outcomes = SKEWED[demand](rng, (60, 70))
    values = 0.6 * np.reshape(bias, (3, 1, 1, 1)) * rng.gamma(25, 1 / 25, (3, 60, 30, 1))
    result = backtest(*tables(values, outcomes, "mean"), method, start=55)
    assert made(result).mean() == pytest.approx(0.6, rel=0.1)


@pytest.mark.parametrize("levels", [(0.9,), (0.1,), (0.99,), (0.8, 0.95), (0.5, 0.9)])
@pytest.mark.parametrize("method", ["auto", "auto(builtin=False)", "online"])
def test_at_one_sided_levels_the_true_model_gets_the_weight(levels, method):
    rng = np.random.default_rng(0)
    centres = rng.normal(0, 20, (20, 30))
    offsets = np.sign(levels[-1] - 0.5) * np.array([0, 2, 3]).reshape(3, 1, 1, 1)
    values = centres[:, :, None] + offsets + norm.ppf(levels)
    data = tables(values, centres + rng.normal(size=centres.shape), levels=levels)
    result = backtest(*data, [method, "mean"], start=15)
    weights = result.weights[result.weights["method"] == method].groupby("model_id")["weight"].mean()
    assert weights["a"] > 0.7
    losses = result.scores.groupby("model_id")["wis"].mean()
    assert losses[method] < 0.85 * losses["mean"]


@pytest.mark.parametrize("fault", [0, 1000])
def test_at_one_level_an_absurd_forecast_is_still_held_back(fault):
    rng = np.random.default_rng(0)
    values = 101.3 + rng.normal(0, 0.3, (3, 5, 12, 1))
    values[0, :, -1] *= fault
    result = backtest(*tables(values, 100 + rng.normal(size=(5, 12)), levels=[0.9]), start=11)
    assert_allclose(made(result), 101.3, atol=1)


@pytest.mark.parametrize("kind", ["quantile", "mean"])
@pytest.mark.parametrize("method", ["auto", "online", "auto(weights=size)"])
def test_the_units_of_one_series_move_no_other_unless_size_is_to_count(kind, method):
    forecasts, observed = panel_with_history(kind)
    scaled = [
        table.assign(**{column: table[column] * np.where(table["location"] == "p0", 1e4, 1)})
        for table, column in ((forecasts, "value"), (observed, "observation"))
    ]
    before, after = (
        backtest(*data, method).forecasts.select(location=["p1", "p2"]).to_frame()["value"]
        for data in ((forecasts, observed), scaled)
    )
    assert np.allclose(before, after, rtol=1e-7) == ("size" not in method)


def test_the_series_that_the_user_weights_decide():
    forecasts, observed = panel(rounds=15, locations=4, noise={"a": 1, "b": 3, "c": 3})
    swapped = forecasts["model_id"].map({"a": "b", "b": "a", "c": "c"})
    forecasts["model_id"] = swapped.where(forecasts["location"] == "p0", forecasts["model_id"])
    methods = ["auto", 'auto(weights={"p0": 20})']
    weights = backtest(forecasts, observed, methods, start=DATES[14]).weights
    leaders = (
        weights.query("model_id != 'builtin-ar'").pivot_table("weight", "method", "model_id").idxmax(axis=1)
    )
    assert leaders[methods].tolist() == ["a", "b"]
    with pytest.warns(InputWarning, match="weights names none of the series"):
        backtest(forecasts, observed, "auto(weights={q0: 2})", start=DATES[14])


def around(outcomes, rounds, sd):
    """Three models with normal intervals around the last value."""
    last = outcomes[:, -rounds - 1 : -1, None]
    return last + np.reshape([1, 1.5, 2], (3, 1, 1, 1)) * sd * norm.ppf(LEVELS)


@pytest.mark.parametrize("bound", [1, 100])
@pytest.mark.parametrize("old_figure", [1, 1.02, 97])
def test_shares_keep_to_their_bound_despite_an_old_figure_above_it(bound, old_figure):
    shares = np.clip(np.random.default_rng(0).normal(0.93, 0.06, (4, 50)), 0, 1)
    shares[0, 3] = old_figure
    values = np.clip(around(shares, 12, 0.05), 0, 1)
    assert made(backtest(*tables(bound * values, bound * shares, levels=LEVELS))).max() == bound


@pytest.mark.parametrize(("usual", "is_bounded"), [(0.93, True), (0.5, False)])
def test_only_data_that_press_against_1_overrule_the_models(usual, is_bounded):
    shares = np.clip(np.random.default_rng(0).normal(usual, 0.06, (4, 50)), 0, 1)
    highest = made(backtest(*tables(around(shares, 3, 0.3), shares, levels=LEVELS))).max()
    assert highest == 1 if is_bounded else highest > 1


@pytest.mark.parametrize("method", ["auto", "auto(builtin=False)"])
def test_demand_is_never_negative_though_the_models_are(method):
    demand = intermittent(np.random.default_rng(0), (10, 40))
    assert made(backtest(*tables(around(demand, 6, 1), demand, levels=LEVELS), method)).min() == 0


def test_a_series_may_go_below_0_if_it_has_before_or_every_model_expects_it():
    outcomes = np.random.default_rng(0).normal(3, 0.5, (3, 30))
    outcomes[1, 4] = -1
    values = around(outcomes, 1, 3)
    values[:, 2] -= 4
    with pytest.warns(InputWarning, match="can't learn"):
        lowest = made(backtest(*tables(values, outcomes, levels=LEVELS)))[:, 0]
    assert lowest[0] == 0 and (lowest[1:] < 0).all()


def test_the_empirical_member_leads_on_sparse_counts_and_joins_no_other_series():
    outcomes = intermittent(np.random.default_rng(0), (30, 60))
    outcomes[0] += 5
    weights = backtest(*tables(around(outcomes, 12, 1), outcomes, levels=LEVELS), start=59).weights
    empirical = weights[weights["model_id"] == "builtin-empirical"]
    assert set(empirical["location"].astype(int)) == set(range(1, 30))
    assert weights.groupby("model_id")["weight"].sum().idxmax() == "builtin-empirical"


@pytest.mark.parametrize("kind", ["quantile", "mean", "sample"])
def test_the_users_bounds_hold(kind):
    result = backtest(*panel(kind=kind, locations=6), "auto(lower=99, upper=101.5)")
    values = result.forecasts.to_frame().sort_values(TASK)["value"]
    assert (values.min(), values.max()) == (99, 101.5)


@pytest.mark.parametrize(
    "settings",
    [
        "lower=2, upper=2",
        "lower=low",
        "max_weight=0",
        "max_weight={a: 2}",
        "weights=big",
        "weights={a: -1}",
        "builtin=False, members=flat",
        "builtin=False, pretrained='a/b'",
    ],
)
def test_a_bad_setting_is_named(settings):
    with pytest.raises(InputError, match=r"(?i): .*(upper|lower|weight|builtin=False)"):
        parse_method(f"auto({settings})")
