"""The rolling combination and the weighters, against `depth_combine` on windows that are cut here."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from densitystack import InputError, InputWarning, backtest, depth_combine, depth_combine_panel
from densitystack.forecasts.block import Block
from tests.panels import CATEGORIES, panel

TASK = ["location", "horizon", "reference_date"]
WEEK = pd.Timedelta(weeks=1)


def simulate(rounds=9, locations=("01", "02"), horizons=(1, 2), absent=0.2):
    """An unbalanced panel, and outcomes that come out a week late and are revised a week after that."""
    rng = np.random.default_rng(5)
    dates = pd.date_range("2024-01-06", periods=rounds + 3, freq="7D")
    index = pd.MultiIndex.from_product([locations, dates], names=["location", "target_end_date"])
    final = pd.DataFrame({"observation": rng.normal(100, 5, len(index))}, index).reset_index()
    first = final.assign(observation=final["observation"] - 4, as_of=final["target_end_date"] + WEEK)
    vintages = pd.concat([first, final.assign(as_of=first["as_of"] + WEEK)], ignore_index=True)
    levels = [locations, horizons, dates[:rounds], list("abcdef")]
    table = pd.MultiIndex.from_product(levels, names=[*TASK, "model_id"]).to_frame(index=False)
    table["target_end_date"] = table["reference_date"] + table["horizon"] * WEEK
    table = table.assign(output_type="median", value=rng.normal(100, 8, len(table)))
    return table[rng.random(len(table)) >= absent].reset_index(drop=True), final, vintages


TABLE, FINAL, VINTAGES = simulate()


def as_quantiles(table):
    parts = [table.assign(output_type_id=p, value=table["value"] + 20 * (p - 0.5)) for p in (0.1, 0.5, 0.9)]
    return pd.concat(parts).assign(output_type="quantile")


def expected_weights(known_at, window, **settings):
    weights = {}
    for (location, horizon, date), members in TABLE.groupby(TASK):
        known = known_at(date).query("location == @location").set_index("target_end_date")["observation"]
        track = TABLE[(TABLE["location"] == location) & (TABLE["horizon"] == horizon)]
        history = track.pivot(index="target_end_date", columns="model_id", values="value")
        history = history.loc[history.index.isin(known.index), members["model_id"]].tail(window)
        result = depth_combine(history, known[history.index], members["value"].to_numpy(), **settings)
        weights[location, horizon, date] = result.summary().set_index("forecaster")["weight"]
    return pd.concat(weights).sort_index().to_numpy()


def vintage_at(date):
    return VINTAGES[VINTAGES["as_of"] <= date].drop_duplicates(["location", "target_end_date"], keep="last")


def weights_of(result):
    return result.weights.sort_values([*TASK, "model_id"])["weight"].to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings", [{"trim": 0.3}, {"short_history": "shorten", "discount": "polynomial"}, {"method": "imse"}]
)
def test_training_uses_each_rounds_own_vintage(settings):
    result = depth_combine_panel(TABLE, VINTAGES, window=3, **settings)
    assert_allclose(weights_of(result), expected_weights(vintage_at, 3, **settings))
    total = (
        (result.weights["weight"] * result.weights["value"]).groupby([result.weights[k] for k in TASK]).sum()
    )
    assert_allclose(result.combined.sort_values(TASK)["forecast"], total)


@pytest.mark.slow
@pytest.mark.parametrize(("lag", "days"), [(None, 1), ("0D", 0), (2, 14)])
def test_training_without_vintages_respects_the_lag(lag, days):
    expected = expected_weights(
        lambda date: FINAL[FINAL["target_end_date"] <= date - pd.Timedelta(days=days)], 2
    )
    assert_allclose(weights_of(depth_combine_panel(TABLE, FINAL, lag=lag)), expected)


def test_later_forecasts_and_vintages_change_nothing_earlier():
    cut = TABLE["reference_date"].unique()[6]
    table = TABLE.assign(value=TABLE["value"].mask(TABLE["reference_date"] > cut, -5.0))
    vintages = VINTAGES.assign(observation=VINTAGES["observation"].mask(VINTAGES["as_of"] > cut, 1e6))
    before, after = (
        depth_combine_panel(*pair).combined.drop(columns="observation")
        for pair in ((TABLE, VINTAGES), (table, vintages))
    )
    early = before["reference_date"] <= cut
    assert_frame_equal(before[early], after[early])
    assert (before["prediction_upper"] != after["prediction_upper"])[~early].all()


@pytest.mark.slow
@pytest.mark.parametrize("table", [TABLE, as_quantiles(TABLE)], ids=["points", "quantiles"])
@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("depth(trim=0.3, discount=(1, 2, 4))+mean", {"trim": 0.3, "discount": [1, 2, 4]}),
        ("imse(window=3)+median", {"method": "imse", "window": 3}),
    ],
)
def test_weighters_agree_with_the_panel(table, method, settings):
    expected = weights_of(depth_combine_panel(table, VINTAGES, **settings))
    assert_allclose(weights_of(backtest(table, VINTAGES, [method])), expected)


@pytest.mark.slow
@pytest.mark.parametrize("combiner", ["horizontal", "vertical", "angular", "radial"])
def test_depth_works_with_any_combiner(combiner):
    table = as_quantiles(TABLE)
    result = backtest(table, FINAL, [f"depth(method=deepest)+{combiner}"]).forecasts.to_frame()
    deepest = depth_combine_panel(table, FINAL, method="deepest").combined.query("n_weighted == 1")
    both = deepest.merge(result[result["output_type_id"] == 0.5], on=TASK)
    assert len(both) > 10
    assert_allclose(both["value"], both["forecast"])


def test_a_survey_with_periods_its_own_names_and_no_horizon_column():
    week = (TABLE["reference_date"] - TABLE["reference_date"].min()).dt.days // 7
    quarters = pd.period_range("2010Q1", periods=12, freq="Q")
    survey = TABLE.merge(FINAL).assign(asked=quarters[week], about=quarters[week + TABLE["horizon"]])
    survey = survey[survey["location"] == "01"].rename(columns={"model_id": "who"})
    result = depth_combine_panel(
        survey[["who", "asked", "about", "output_type", "value", "observation"]],
        columns={"model_id": "who", "reference_date": "asked", "target_end_date": "about"},
        series=[],
    )
    expected = depth_combine_panel(TABLE, FINAL).combined.query("location == '01'")
    assert_allclose(np.sort(result.combined["forecast"]), np.sort(expected["forecast"]))
    assert len(result.plot().axes[0].lines[0].get_xdata()) == 9


def test_point_forecasts():
    def points(output_type, ids, values):
        rows = np.arange(len(values))
        block = Block(output_type, np.array(ids), rows, rows, np.array(values, float))
        return block.kind.point(block)

    nan = np.nan
    quantiles = [[1, 2, 3, 4, 9], [1, 2, nan, 8, 9], [1, nan, nan, nan, 9], [1, 2, nan, nan, nan]]
    assert_allclose(points("quantile", [0.1, 0.4, 0.5, 0.7, 0.9], quantiles), [3, 4, 5, 2])
    assert_allclose(points("quantile", [0.7, 0.9], [[8, 9]]), [8])
    assert_allclose(points("sample", [[1, 2, 3]], [[1, 9, 2]]), [2])
    assert_allclose(points("pmf", list("abc"), [[0.25, 0.25, 0.5]]), [1.25])


@pytest.mark.parametrize("kind", ["cdf", "pmf"])
def test_probabilities_without_a_point_forecast_are_judged_by_their_loss(kind):
    forecasts, observed = panel(rounds=4, locations=1, kind=kind)
    forecasts = forecasts.query("horizon == 0")
    if kind == "pmf":
        nameless = dict(zip(CATEGORIES, ["h1", "b", "other", "c", "a"], strict=True))
        forecasts, observed = forecasts.replace(nameless), observed.replace(nameless)
    rows = forecasts.merge(observed).query("reference_date == '2024-01-20'")
    ids = rows["output_type_id"]
    happened = rows["observation"] <= ids if kind == "cdf" else rows["observed_category"] == ids
    error = ((rows["value"] - happened) ** 2).groupby(rows["model_id"]).sum() ** 0.5
    expected = {"imse(window=1)": error**-2, "depth(window=1)": 1 / (1 + error / error.median())}
    weights = backtest(forecasts, observed, list(expected)).weights.query("reference_date == '2024-01-27'")
    for method, own in weights.groupby("method"):
        assert_allclose(own["weight"], (expected[method] / expected[method].sum())[own["model_id"]])


def test_a_panel_is_split_and_filtered_by_its_own_column_names():
    table = TABLE.rename(columns={"reference_date": "survey"})
    result = depth_combine_panel(table, FINAL, columns={"reference_date": "survey"})
    assert result.summary(by="survey").equals(result.summary(by="reference_date"))
    assert len(result.envelope({"trim": 0}, where={"survey": table["survey"].max()})) < len(result.combined)


def test_a_stated_point_comes_before_the_quantiles():
    table = pd.concat([as_quantiles(TABLE), TABLE.assign(output_type="mean", value=7.0)])
    assert (depth_combine_panel(table, FINAL).weights["value"] == 7).all()
    assert (depth_combine_panel(table, FINAL, output_type="quantile").weights["value"] != 7).all()


def test_summary_comparison_and_envelope():
    result = depth_combine_panel(TABLE, FINAL, trim=0.3)
    counted = result.combined.query("n_errors > 0")
    mse = {
        name: np.mean((counted[name] - counted["observation"]) ** 2) for name in ("forecast", "plain_mean")
    }
    summary = result.summary(by=[]).iloc[0]
    assert summary["mse_ratio"] == pytest.approx(mse["forecast"] / mse["plain_mean"])
    covered = counted.eval("prediction_lower <= observation <= prediction_upper")
    assert summary["prediction_coverage"] == pytest.approx(covered.mean())
    other = depth_combine_panel(TABLE, FINAL, method="imse", trim=0.3)
    assert_allclose(result.compare()["imse"], other.summary()["mse_ratio"])

    envelope = result.envelope({"window": [1, 3], "trim": 0.3})
    one, three = (depth_combine_panel(TABLE, FINAL, window=k, trim=0.3).combined for k in (1, 3))
    assert_allclose(envelope["forecast"], (one["forecast"] + three["forecast"]) / 2)
    assert_allclose(
        envelope["envelope_upper"], np.maximum(one["confidence_upper"], three["confidence_upper"])
    )
    assert len(result.envelope(where={"location": "02", "horizon": 2.0})) == 9


def test_prediction_intervals_keep_their_level_as_the_series_grows():
    table, final, _ = simulate(rounds=120, locations=list("wxyz"), horizons=[1])
    for frame, column in ((table, "value"), (final, "observation")):
        frame[column] *= 1.04 ** ((frame["target_end_date"] - final["target_end_date"].min()) / WEEK)
    summary = depth_combine_panel(table, final, level=0.8).summary().iloc[0]
    assert summary["prediction_coverage"] == pytest.approx(0.8, abs=0.04)
    assert summary["confidence_coverage"] < 0.65


@pytest.mark.slow
@pytest.mark.parametrize("rows", ["model_id == 'a'", "reference_date <= '2024-01-06'"])
def test_one_forecaster_or_one_round_is_finite(rows):
    result = depth_combine_panel(TABLE.query(rows), FINAL, lower=99)
    assert np.isfinite(result.combined.select_dtypes("number").to_numpy(float)).all()
    assert_allclose(result.combined["forecast"], result.combined["plain_mean"])
    assert result.combined["prediction_lower"].min() == 99
    for kind in ("forecasts", "ratios", "weights"):
        assert result.plot(kind).axes[0].has_data()


def test_a_target_without_a_horizon_beside_one_with():
    peak = TABLE.query("horizon == 1").assign(target="peak", horizon=None)
    result = depth_combine_panel(pd.concat([TABLE.assign(target="weekly"), peak]).merge(FINAL))
    assert result.summary()["horizon"].isna().tolist() == [True, False, False]
    assert result.plot("ratios", where={"location": "01"}).axes[0].get_title().startswith("target weekly")
    assert len(result.envelope({"trim": 0.1}, where={"horizon": 2})) == 18


def test_models_that_are_left_out_are_named():
    table = TABLE.replace({"model_id": {"a": "FluHub-baseline"}})
    result = depth_combine_panel(table, FINAL, exclude=["FluHub-*", "b"])
    assert set(result.left_out) == set(table["model_id"]) - set(result.weights["model_id"])
    assert "without 'FluHub-baseline', 'b'" in repr(result)
    assert not depth_combine_panel(table, FINAL, include=["*", "FluHub-*"]).left_out


def test_dates_that_disagree():
    with pytest.raises(InputError, match="dates and names the same way"):
        depth_combine_panel(TABLE, FINAL.assign(target_end_date=FINAL["target_end_date"] + WEEK / 7))
    with pytest.warns(InputWarning, match="2 past tasks have no observation"):
        depth_combine_panel(TABLE, FINAL.drop(index=4))
    with pytest.warns(InputWarning, match="weights are equal"):
        depth_combine_panel(TABLE, FINAL, lag="400D")


def test_bad_settings():
    result = depth_combine_panel(TABLE, FINAL)
    for call, message in [
        (lambda: depth_combine_panel(TABLE, FINAL, window=0), "at least 1"),
        (lambda: depth_combine_panel(TABLE, FINAL, window=10**9), "too many periods"),
        (lambda: depth_combine_panel(TABLE, FINAL, level=90), "below 1"),
        (lambda: depth_combine_panel(TABLE, FINAL, output_type="sample"), "these are 'median'"),
        (lambda: backtest(TABLE, FINAL, ["depth(window=3, discount=(1, 2))"]), "2 numbers for 3"),
        (lambda: result.plot("weight"), "Choose from"),
        (lambda: result.plot(where={"location": "03"}), "Choose from '01', '02'"),
        (lambda: result.summary(by="place"), "no column 'place'"),
        (lambda: result.envelope({"trims": [0.1]}), "not known"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


def test_plots_show_the_chosen_series():
    result = depth_combine_panel(TABLE, FINAL, trim=0.3)
    where = {"location": "02", "horizon": 2}
    axes = result.plot(where=where).axes[0]
    assert axes.get_title() == "location 02, horizon 2"
    assert_allclose(
        axes.lines[0].get_ydata(), result.combined.query("location == '02' & horizon == 2")["forecast"]
    )
    assert_allclose(result.plot("weights", where=where).axes[0].images[0].get_array().clip(0).sum(axis=0), 1)
    single = depth_combine([[11, 12, 16]], [10], [20, 27, 90], trim=0.34).plot()
    assert single.axes[0].lines[-1].get_xdata().tolist() == [90]
