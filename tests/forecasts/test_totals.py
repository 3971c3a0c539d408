"""Sums and reconciliation, against pandas, hand calculation and hierarchicalforecast."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from densitystack import (
    InputError,
    InputWarning,
    convert_forecasts,
    reconcile_forecasts,
    score_forecasts,
    sum_forecasts,
)
from densitystack.hub.load import load_selected

REFERENCE = Path(__file__).parents[1] / "reference" / "hierarchicalforecast"
NESTED = {"all": ["east", "west"], "east": ["a", "b"], "west": ["c", "d", "e"]}
PAIR = {"t": ["a", "b"]}


def means(**values):
    table = pd.DataFrame({"location": list(values), "value": list(values.values())})
    return table.assign(model_id="m", output_type="mean")


def paths(locations="abcde"):
    """Shuffled, so that only its name says which path a draw is of."""
    keys = {
        "model_id": ["m", "n"],
        "location": list(locations),
        "horizon": [1, 2],
        "output_type_id": range(6),
    }
    table = pd.MultiIndex.from_product(keys.values(), names=list(keys)).to_frame(index=False)
    table["value"] = np.random.default_rng(0).normal(50, 9, len(table))
    return table.assign(output_type="sample").sample(frac=1, random_state=1)


def wide(table, column="location"):
    table = table.astype({"output_type_id": int})
    index = [name for name in ("model_id", "location", "horizon", "output_type_id") if name != column]
    return table.pivot(index=index, columns=column, values="value")


def rounds():
    table = pd.read_csv(REFERENCE / "input.csv").rename(columns={"time": "target_end_date"})
    table = table.assign(reference_date=table["target_end_date"], model_id="m", output_type="mean")
    return table.drop(columns="observation"), table[["target_end_date", "location", "observation"]]


def by_round(forecasts):
    return forecasts.to_frame().pivot(index="target_end_date", columns="location", values="value")


def test_nested_totals_are_the_sums_of_each_path():
    made, given = wide(sum_forecasts(paths(), NESTED).to_frame()), wide(paths())
    assert_allclose(made[list("abcde")], given)
    assert_allclose(made["all"], given.sum(axis=1))
    assert_allclose(made["east"], given["a"] + given["b"])


def test_a_total_through_time_is_a_target_of_its_own():
    made = sum_forecasts(paths().assign(target="sales"), {"both": [2, 1]}, over="horizon")
    total = wide(made.select(target="sales, sum over both").to_frame(), "horizon")
    assert_allclose(total[2], wide(paths(), "horizon").sum(axis=1))


@pytest.mark.parametrize(("over", "parts"), [("location", ["a", "b"]), ("horizon", [1, 2])])
def test_a_total_is_scored_against_the_sum_of_the_outcomes(over, parts):
    table = pd.concat([means(a=1, b=2).assign(horizon=1), means(a=4, b=8).assign(horizon=2)])
    table = table.assign(reference_date=0, target_end_date=table["horizon"], observation=10 * table["value"])
    scores = score_forecasts(sum_forecasts(table, {"t": parts}, over=over))
    totals = [30, 120] if over == "location" else [50, 100]
    assert sorted(scores["observation"]) == sorted([10, 20, 40, 80, *totals])
    assert_allclose(scores["ae_point"], 0.9 * scores["observation"])


def test_a_total_through_time_is_never_scored_against_one_period():
    table = means(a=1, b=2).assign(location="a", horizon=[1, 2], reference_date=0, target_end_date=[1, 2])
    observed = table[["location", "target_end_date"]].assign(observation=5)
    with pytest.raises(InputError, match="several targets"):
        score_forecasts(sum_forecasts(table, {"t": [1, 2]}, over="horizon"), observed)


@pytest.mark.parametrize(("named", "target"), [({}, "sum over t"), ({"target": "y"}, "y, sum over t")])
def test_a_total_through_time_alone_needs_observations_that_name_it(named, target, tmp_path):
    table = means(a=1, b=2).assign(location="a", horizon=[1, 2], reference_date=0, target_end_date=[1, 2])
    observed = table[["location", "target_end_date"]].assign(observation=5)
    total = sum_forecasts(table.assign(**named), {"t": [1, 2]}, over="horizon").select(target=target)
    for given in (total, total.to_frame()):
        with pytest.raises(InputError, match="total through time"):
            score_forecasts(given, observed)
    assert score_forecasts(total, observed.assign(target=target))["ae_point"].tolist() == [2]
    total.to_frame().to_csv(tmp_path / "total.csv", index=False)
    observed.to_csv(tmp_path / "observed.csv", index=False)
    loaded = load_selected(tmp_path / "total.csv", None, {"observed": tmp_path / "observed.csv"})
    with pytest.raises(InputError, match="total through time"):
        loaded.require_observed()


def test_codes_match_however_they_are_written():
    made = sum_forecasts(means(**{"01": 3, "02": 4}), {"US": [1, 2]})
    assert made.select(location="US").to_frame()["value"].tolist() == [7]


def test_a_missing_part_gives_no_total():
    table = pd.concat([means(a=1, b=2), means(a=5).assign(model_id="short")])
    with pytest.warns(InputWarning, match="'t' lacks its part 'b' for model_id=short"):
        totals = sum_forecasts(table, PAIR).select(location="t").to_frame()
    assert totals[["model_id", "value"]].to_numpy().tolist() == [["m", 3]]
    table = pd.concat([means(a=1, b=2, t=6), means(a=5, t=9).assign(model_id="short")])
    with pytest.warns(InputWarning, match="'t' lacks its part 'b' for model_id=short"):
        made = reconcile_forecasts(table, PAIR)
    assert made.select(model="short").to_frame()["value"].tolist() == [5]
    assert_allclose(made.select(model="m").to_frame()["value"], [2, 3, 5])


@pytest.mark.parametrize("function", [sum_forecasts, reconcile_forecasts])
@pytest.mark.parametrize(
    ("totals", "message"),
    [
        ({"t": ["a", "t"]}, "'t' is its own part"),
        ({"t": ["a", "u"], "u": ["b", "t"]}, "'[tu]' is its own part, through '[tu]'"),
        ({"t": ["a", "u"], "u": ["a", "b"]}, "'t' counts 'a' twice"),
        ({"t": ["a", "z"]}, "No forecast has the location 'z'"),
        ({"t": []}, "needs a list"),
        (["a", "b"], "each total's name"),
    ],
)
def test_bad_totals_are_named(function, totals, message):
    with pytest.raises(InputError, match=message):
        function(means(a=1, b=2), totals)


def test_each_function_points_to_the_other():
    with pytest.raises(InputError, match="reconcile_forecasts"):
        sum_forecasts(means(a=1, b=2, t=3), PAIR)
    with pytest.raises(InputError, match="sum_forecasts"):
        reconcile_forecasts(means(a=1, b=2), PAIR)


@pytest.mark.parametrize("function", [sum_forecasts, reconcile_forecasts])
@pytest.mark.parametrize(("output_type", "level"), [("quantile", 0.5), ("median", np.nan)])
def test_quantiles_and_medians_are_refused(function, output_type, level):
    with pytest.raises(InputError, match="convert_forecasts"):
        function(means(a=1, b=2).assign(output_type=output_type, output_type_id=level), PAIR)


@pytest.mark.parametrize(("function", "places"), [(sum_forecasts, "ab"), (reconcile_forecasts, "abt")])
def test_draws_that_are_not_paths_are_refused(function, places):
    table = paths(places)
    is_b = table["location"] == "b"
    renamed = table.assign(output_type_id=table["output_type_id"] + is_b)
    reweighted = table.assign(sample_weight=1 + (table["output_type_id"] == is_b))
    for broken in (renamed, reweighted):
        with pytest.raises(InputError, match="not paths"):
            function(broken, PAIR)


def test_the_way_through_paths_gives_the_sum_of_independent_normals():
    table = pd.concat(
        means(a=10 + 3 * z, b=20 + 4 * z).assign(output_type="quantile", output_type_id=level)
        for level, z in [(0.49, -0.025069), (0.5, 0), (0.51, 0.025069)]
    )
    total = sum_forecasts(convert_forecasts(table, "sample", 4000), PAIR).select(location="t").to_frame()
    assert_allclose([total["value"].mean(), total["value"].std()], [30, 5], rtol=0.03)


def test_reconciliation_matches_hierarchicalforecast():
    forecasts, observed = rounds()
    expected = pd.read_csv(REFERENCE / "output.csv").pivot(index="time", columns="location")
    assert_allclose(by_round(reconcile_forecasts(forecasts, NESTED)), expected["ols"], rtol=1e-8)
    learned = by_round(reconcile_forecasts(forecasts, NESTED, observed))
    assert_allclose(learned.loc[:5], expected["ols"].loc[:5], rtol=1e-8)
    assert_allclose(learned.loc[6:], expected["mint_shrink"].loc[6:], rtol=1e-8)


def test_only_known_errors_of_the_same_model_and_horizon_count():
    forecasts, observed = rounds()
    bottom = observed[observed["location"].str.len() == 1]
    expected = by_round(reconcile_forecasts(forecasts, NESTED, observed, lag=3))
    changed = bottom.assign(observation=bottom["observation"] + 99 * (bottom["target_end_date"] > 12))
    wild = forecasts.assign(value=forecasts["value"][::-1].to_numpy())
    farther = wild.assign(target_end_date=wild["target_end_date"] + 1, horizon=1)
    table = pd.concat([forecasts.assign(horizon=0), wild.assign(model_id="n", horizon=0), farther])
    made = by_round(reconcile_forecasts(table, NESTED, changed, lag=3).select(model="m", horizon=0))
    assert_allclose(made.loc[:15], expected.loc[:15])
    assert not np.allclose(made.loc[16], expected.loc[16])


def test_a_series_that_never_erred_stays_put():
    forecasts, observed = rounds()
    forecasts["value"] = forecasts["value"].mask(forecasts["location"] == "a", observed["observation"])
    made = by_round(reconcile_forecasts(forecasts, NESTED, observed))
    assert_allclose(made["a"].loc[6:], observed.query("location == 'a'")["observation"].iloc[5:])
    assert_allclose(made["all"], made[list("abcde")].sum(axis=1))


def test_outcomes_that_do_not_add_up_are_reported():
    forecasts, observed = rounds()
    with pytest.warns(InputWarning, match="'west' are not the sums"):
        reconcile_forecasts(forecasts, {"west": ["c", "d"]}, observed)


def test_each_path_is_reconciled_and_other_series_are_not():
    given = wide(paths("abtx"))
    made = wide(reconcile_forecasts(paths("abtx"), PAIR).to_frame())
    share = (given["t"] - given["a"] - given["b"]) / 3
    assert_allclose(made, given + np.outer(share, [1, 1, -1, 0]))
