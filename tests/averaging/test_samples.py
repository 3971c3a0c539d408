"""Pools of samples lose no draw and break no path."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from densitystack import InputError, InputWarning, backtest, combine_forecasts
from tests.averaging.tables import table_of

IDS, DRAWS = [f"s{k}" for k in range(20)], np.arange(20.0)
BY_HORIZON = pd.DataFrame({"model_id": ["m0", "m1"] * 2, "horizon": [0, 0, 1, 1], "weight": [3, 1, 1, 0]})


def paths(result, values="value"):
    return result.to_frame().pivot(index="output_type_id", columns="horizon", values=values)


def two_horizons():
    """A path gains 0.1 from one horizon to the next, and the second horizon lists its draws backwards."""
    tables = [
        table_of([(IDS, DRAWS + h / 10), (IDS, 100 + DRAWS + h / 10)], "sample", horizon=h) for h in (0, 1)
    ]
    return pd.concat([tables[0], tables[1][::-1]])


def test_a_pool_keeps_every_draw_with_its_weight():
    members = [(list(map(str, range(n))), range(n)) for n in (50, 20)]
    pooled = combine_forecasts(table_of(members, "sample")).to_frame()
    assert len(pooled) == 70
    assert pooled.loc[pooled["value"] > 48.5, "sample_weight"].sum() == pytest.approx(0.01)
    again = combine_forecasts(pd.concat([pooled, table_of([(["a"], [99])], "sample")])).to_frame()
    assert again.loc[again["value"] > 48.5, "sample_weight"].sum() == pytest.approx(0.505)


def test_draws_that_count_equally_get_no_weights():
    pooled = combine_forecasts(two_horizons()).to_frame()
    assert "sample_weight" not in pooled and sorted(pooled["value"]) == sorted(two_horizons()["value"])


def test_a_path_stays_whole_where_its_model_has_no_weight():
    pooled = combine_forecasts(two_horizons(), weights=BY_HORIZON)
    values, weights = paths(pooled), paths(pooled, "sample_weight")
    assert_allclose(values[1] - values[0], np.full(40, 0.1))
    assert_allclose(weights[values[0] < 100].sum(), [0.75, 1])
    assert len(paths(combine_forecasts(two_horizons(), weights={"m0": 1, "m1": 0}))) == 20


@pytest.mark.parametrize("count", [8, 16, 200])
def test_a_chosen_number_of_whole_paths(count):
    values = paths(combine_forecasts(two_horizons(), weights=BY_HORIZON, n_output_samples=count))
    assert_allclose(values[1] - values[0], np.full(count, 0.1))
    assert (values[0] < 100).sum() == count * 7 / 8
    assert values[0].nunique() == min(count, 40)


def test_the_seed_and_not_the_order_of_the_draws_chooses():
    table = two_horizons()
    first, same, other = (
        sorted(paths(combine_forecasts(each, n_output_samples=10, seed=seed))[0])
        for each, seed in ((table, 0), (table.sample(frac=1, random_state=1), 0), (table, 1))
    )
    assert first == same != other


def test_short_paths_are_not_drawn():
    table = two_horizons()
    short = table[(table["model_id"] == "m0") | (table["horizon"] == 0)]
    with pytest.warns(InputWarning, match="lack some of their tasks"):
        assert (paths(combine_forecasts(short, n_output_samples=10)) < 100).all(axis=None)
    alone = paths(combine_forecasts(short, n_output_samples=10, compound_taskid_set="horizon"))
    assert (alone[0] >= 100).sum() == 5
    later = table[table["model_id"] == "m1"].assign(horizon=lambda rows: rows["horizon"] + 1)
    with pytest.raises(InputError, match=r"whole path of .*horizon"):
        combine_forecasts(pd.concat([table[table["model_id"] == "m0"], later]), n_output_samples=10)


def test_draws_that_are_no_paths_are_drawn_task_by_task():
    table = two_horizons()
    table["output_type_id"] += table["horizon"].astype(str).radd("-")
    pooled = combine_forecasts(table, n_output_samples=10).to_frame()
    assert pooled.groupby(["horizon", pooled["value"] < 100]).size().tolist() == [5] * 4


@pytest.mark.parametrize("method", ["horizontal", "median"])
@pytest.mark.parametrize("correlation", [-0.8, 0, 0.8])
def test_averages_by_rank_keep_the_members_dependence(method, correlation):
    rng, ids = np.random.default_rng(0), list(map(str, range(400)))
    draws = rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], (2, 400))
    draws[1] = 50 + 3 * draws[1]
    table = pd.concat(table_of([(ids, each[:, h]) for each in draws], "sample", horizon=h) for h in (0, 1))
    values = paths(combine_forecasts(table, method))
    assert_allclose(np.sort(values, axis=0), np.sort(draws, axis=1).mean(axis=0))
    assert values[0].corr(values[1]) == pytest.approx(correlation, abs=0.12)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::densitystack.InputWarning")
@pytest.mark.parametrize("method", ["auto", "depth", "depth(trim=0.4)", "vertical(trim=0.34)", "imse+median"])
def test_paths_stay_whole_through_a_backtest(method):
    rng = np.random.default_rng(0)
    table = pd.concat(
        table_of(
            [(IDS, rng.normal(rng.normal(20, 2), 1, 20)) for _ in range(3)],
            "sample",
            reference_date=round_,
            horizon=h,
            target_end_date=round_ + h,
        )
        for round_ in range(6)
        for h in (1, 2, 3)
    )
    observed = pd.DataFrame({"target_end_date": range(10), "observation": rng.normal(20, 1, 10)})
    result = backtest(table, observed, [method], lag=0).forecasts.to_frame()
    assert set(result.groupby(["reference_date", "output_type_id"]).size()) == {3}
