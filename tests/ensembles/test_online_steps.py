"""What the engine promises a step."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.stats import norm

from densitystack import (
    InputWarning,
    backtest,
    convert_forecasts,
    ensemble_forecasts,
    forecasts_from_distributions,
    register_step,
)
from densitystack.forecasts.output_types.base import HUB_LEVELS
from tests.panels import DATES, LEVELS, TASK, WEEK, panel, with_vintages

CALLS = []


class Counter:
    """Written for the first release, whose steps were not meant to keep state."""

    def __init__(self):
        self.calls = 0

    def weights(self, now):
        CALLS.append(now.round)
        self.calls += 1
        return 1.0 + self.calls * now.current.model


class Unsavable(Counter):
    def __init__(self):
        self.calls, self.function = 0, lambda: None


def step(name, **members):
    register_step(name, type(name, (), members))
    return name


def assert_same(one, other):
    assert_frame_equal(one.to_frame(), other.to_frame(), check_exact=True)


def test_a_step_with_state_gives_the_same_in_one_round_alone():
    register_step("counter", Counter)
    data = panel(rounds=5)
    whole = backtest(*data, "counter+mean").forecasts
    assert_same(ensemble_forecasts(*data, "counter+mean"), whole.select(start=DATES[4]))


def test_a_step_that_fails_before_the_start_stops_the_backtest_unless_it_skips_rounds():
    def weights(self, now):
        return np.full(len(now.current), now.past.values.max())

    data = panel(rounds=3)
    with pytest.raises(ValueError, match="set skips_rounds = True"):
        backtest(*data, step("impatient", weights=weights), start=DATES[1])
    result = backtest(*data, step("impatient", weights=weights, skips_rounds=True), start=DATES[1])
    assert_allclose(result.weights["weight"], 0.25)


def test_changes_add_up_to_what_is_known():
    forecasts, observed = panel(rounds=8)
    withdrawn = observed.iloc[[1]].assign(observation=np.nan, as_of=DATES[5])
    told, kinds = {}, set()

    def weights(self, now):
        for task, new, old in zip(now.changes.tasks, now.changes.observed, now.changes.previous, strict=True):
            assert_allclose(told.get(task, np.nan), old)
            told[task] = new
            kinds.add((np.isnan(old), np.isnan(new)))
        assert_allclose([told.get(task, np.nan) for task in range(len(now.tasks))], now.past_observed)
        return np.ones(len(now.current))

    backtest(forecasts, pd.concat([with_vintages(observed), withdrawn]), step("listens", weights=weights))
    assert len(kinds) == 3


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "replayed"), [(Counter, [5]), (Unsavable, [0, 1, 2, 3, 4, 5])])
def test_a_checkpoint_goes_on_with_new_rounds(tmp_path, kind, replayed):
    register_step("counter", kind)
    forecasts, observed = panel(rounds=6)
    observed, methods = with_vintages(observed), ["counter+mean", "auto+conformal", "stack(covariates=trend)"]
    earlier = forecasts[forecasts["reference_date"] < DATES[5]], observed[observed["as_of"] <= DATES[4]]
    backtest(*earlier, methods, checkpoint=tmp_path)
    CALLS.clear()
    resumed = backtest(forecasts, observed, methods, checkpoint=tmp_path)
    assert replayed == CALLS
    assert_same(resumed.forecasts, backtest(forecasts, observed, methods).forecasts)


def test_a_daily_job_only_does_the_new_day(tmp_path):
    register_step("counter", Counter)
    forecasts, observed = panel(rounds=5)
    CALLS.clear()
    for date in DATES[2:5]:
        known = forecasts[forecasts["reference_date"] <= date], observed[observed["target_end_date"] < date]
        today = ensemble_forecasts(*known, "counter+mean", checkpoint=tmp_path)
    assert CALLS == [0, 1, 2, 3, 4]
    assert_same(today, ensemble_forecasts(forecasts, observed, "counter+mean"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*is damaged")
def test_no_flipped_bit_in_a_checkpoint_changes_the_result(tmp_path):
    data = panel(rounds=2, locations=1)
    first = backtest(*data, "skill+mean", checkpoint=tmp_path).forecasts
    (path,) = tmp_path.iterdir()
    saved = path.read_bytes()
    for place in [*range(0, 40, 4), *range(40, len(saved), len(saved) // 4), len(saved) - 1]:
        path.write_bytes(saved[:place] + bytes([saved[place] ^ 65]) + saved[place + 1 :])
        assert_same(backtest(*data, "skill+mean", checkpoint=tmp_path).forecasts, first)


@pytest.mark.parametrize("combiner", ["horizontal", "median"])
def test_weights_may_differ_by_level(combiner):
    forecasts, observed = panel(rounds=2, noise={"a": 1, "b": 1})
    forecasts["value"] += 100 * (forecasts["model_id"] == "b")
    name = step("halves", weights=lambda self, now: (now.current.ids > 0.5) == now.current.model[:, None])
    result = backtest(forecasts, observed, [f"{name}+{combiner}"])
    chosen = forecasts[(forecasts["output_type_id"] > 0.5) == (forecasts["model_id"] == "b")]
    order = [*TASK, "output_type_id"]
    assert_allclose(*(each.sort_values(order)["value"] for each in (result.forecasts.to_frame(), chosen)))
    assert_allclose(result.level_weights.query("model_id == 'b'")["weight"], np.tile(LEVELS > 0.5, 12))
    assert_allclose(result.weights.query("model_id == 'b'")["weight"], 3 / 7)


def test_builtin_members_join_the_pool_and_details_are_kept():
    def members(self, now):
        return {"builtin-zero": np.full((len(now.current.tasks), len(LEVELS)), 0 if now.round else np.nan)}

    def weights(self, now):
        now.record(rows=len(now.forecasts), place=now.current_tasks["location"])
        return np.ones(len(now.current))

    data = panel(rounds=3, locations=2)
    result = backtest(*data, [step("adds", builtin_members=members, weights=weights) + "+mean", "mean"])
    values = result.forecasts.to_frame().pivot_table("value", [*TASK, "output_type_id"], "model_id")
    assert_allclose(values["adds+mean"] / values["mean"], np.repeat([1, 0.8, 0.8], 28))
    assert result.weights.query("model_id == 'builtin-zero'")["weight"].tolist() == [0.2] * 8
    assert result.details["rows"].unique().tolist() == [16, 36, 56]
    assert result.details["place"].tolist() == result.details["location"].tolist()


def test_a_step_says_what_it_cannot_act_on():
    name = step("picky", acts_on=("quantile",), recalibrate=lambda self, now: now.current.values)
    with pytest.warns(InputWarning, match="picky does nothing to the pmf forecasts"):
        backtest(*panel(rounds=2, kind="pmf"), f"mean+{name}")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "depth", "stack", "skill+median", "vertical+conformal"])
def test_paths_stay_whole(method):
    result = backtest(*panel(rounds=5, kind="sample"), [method], start=DATES[3]).forecasts.to_frame()
    assert set(result.groupby(["reference_date", "location", "output_type_id"])["horizon"].nunique()) == {2}


def normals():
    forecasts, observed = panel(rounds=5, kind="mean")
    wide = forecasts.pivot_table("value", TASK, "model_id")
    made = {name: norm(wide[name], sd) for name, sd in {"good": 1, "fair": 2, "weak": 3, "poor": 5}.items()}
    return forecasts_from_distributions(made, wide.index.to_frame(index=False)), observed, wide


@pytest.mark.slow
def test_parametric_forecasts_are_backtested_beside_their_members():
    forecasts, observed, wide = normals()
    methods = ["mean", "auto", "stack", "depth+angular", "vertical+conformal", "tail"]
    result = backtest(forecasts, observed, methods, benchmarks="poor")
    made = result.forecasts.select(model="mean").to_frame().sort_values([*TASK, "output_type_id"])
    assert_allclose(
        made["value"], norm.ppf(HUB_LEVELS, wide.drop(columns="poor").mean(axis=1).values[:, None], 2).ravel()
    )
    board = result.summary(members=True, builtin=False).set_index("model_id")
    assert board["ratio"].notna().all() and set(board["n"]) == {30}
    assert board.loc["auto", "wis"] < board.loc["fair", "wis"] < board.loc["poor", "wis"]


@pytest.mark.slow
def test_one_teams_distributions_or_samples_join_anothers_quantiles():
    distributions, observed, _ = normals()
    quantiles = panel(rounds=5)[0]
    expected = backtest(quantiles, observed, "mean").forecasts.to_frame()["value"]
    others = quantiles[quantiles["model_id"] != "good"]
    mixed = pd.concat([others, distributions.select(model="good").to_frame()])
    assert_allclose(backtest(mixed, observed, "mean").forecasts.to_frame()["value"], expected)
    draws = convert_forecasts(distributions.select(model="good"), "sample", at=400).to_frame()
    with pytest.warns(InputWarning, match="pooled apart"):
        backtest(pd.concat([others, draws]), observed, "mean")
    joined = convert_forecasts(pd.concat([others, draws]), "quantile", at=LEVELS)
    assert_allclose(backtest(joined, observed, "mean").forecasts.to_frame()["value"], expected, atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["vertical", "skill+mean"])
def test_later_quantiles_do_not_change_an_earlier_round_of_parametric_forecasts(method):
    distributions, observed, _ = normals()
    late = panel(rounds=5, noise={"late": 2})[0]
    n_levels = late["reference_date"].map({DATES[2]: 3, DATES[3]: 3, DATES[4]: 7})
    late = late[(late["output_type_id"].rank(method="dense") - 4).abs() < n_levels / 2]
    table = pd.concat([distributions.to_frame(), late])
    result = backtest(table, observed, method)
    made = result.forecasts.to_frame()
    assert made.groupby("reference_date")["output_type_id"].nunique().tolist() == [23, 23, 3, 3, 7]
    assert result.summary(builtin=False)["n"].sum() == 30
    for date in DATES[[1, 3]]:
        then = backtest(table[table["reference_date"] <= date], observed, method).forecasts
        assert_same(then, result.forecasts.select(end=date))


@pytest.mark.slow
@pytest.mark.parametrize("as_of", [None, DATES[20]])
def test_an_outcome_that_is_still_forecast_is_unknown_unless_a_lag_is_given(as_of):
    forecasts, observed = panel(rounds=5)
    forecasts = forecasts.assign(reference_date=forecasts["reference_date"] + WEEK / 7 * 2)
    observed = observed if as_of is None else observed.assign(as_of=as_of)
    other = observed.assign(
        observation=observed["observation"] + 9 * (observed["target_end_date"] == DATES[4])
    )
    one, two = (ensemble_forecasts(forecasts, each, "skill") for each in (observed, other))
    assert_same(one, two)
    one, two = (backtest(forecasts, each, "skill", lag="1D") for each in (observed, other))
    assert not np.allclose(one.weights["weight"], two.weights["weight"])
    (said,) = backtest(forecasts, observed, "skill").assumptions
    assert "still forecast it (as they did in 5 of 5 rounds)" in said
    assert backtest(forecasts, observed, "mean").assumptions == ()
