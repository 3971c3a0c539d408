"""Distributions, draws and their tables."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import densitystack as ds
from densitystack import forecasts_from_distributions, forecasts_from_draws

pytestmark = pytest.mark.filterwarnings("error")
TASKS = pd.DataFrame({"location": ["south", "north", "east"], "observation": [3.0, 8, 5]})


def by_task(forecasts, metric, **options):
    scores = ds.score_forecasts(forecasts, metrics=metric, **options)
    return scores.pivot(index="location", columns="model_id", values=metric).loc[TASKS["location"]]


def test_every_way_of_giving_a_family_keeps_each_tasks_own_parameters():
    shape, rate = np.array([2.0, 3, 4]), np.array([0.5, 0.4, 1])
    forms = {
        "frozen": stats.gamma(shape, scale=1 / rate),
        "named": {"family": "Gamma", "shape": shape, "rate": rate},
        "moments": {"family": "gamma", "mean": shape / rate, "sd": np.sqrt(shape) / rate},
        "listed": [stats.gamma(a, 0, 1 / b) for a, b in zip(shape, rate, strict=True)],
    }
    found = by_task(forecasts_from_distributions(forms, TASKS), "log_density")
    for model in forms:
        np.testing.assert_allclose(found[model], forms["frozen"].logpdf(TASKS["observation"]), rtol=1e-12)


def test_scipys_newer_classes_and_a_list_of_mixed_families():
    mixed = [stats.norm(3, 2), stats.poisson(7), stats.norm(4, 1)]
    forecasts = forecasts_from_distributions(
        {"new": stats.Normal(mu=[1, 2, 3], sigma=2), "mixed": mixed}, TASKS
    )
    found = by_task(forecasts, "log_density", counts=False)
    np.testing.assert_allclose(found["new"], stats.norm([1, 2, 3], 2).logpdf([3, 8, 5]))
    np.testing.assert_allclose(found["mixed"], [mixed[0].logpdf(3), mixed[1].logpmf(8), mixed[2].logpdf(5)])


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_parameters_survive_a_table_and_a_file(tmp_path, suffix):
    given = {
        "a": stats.t(4, [1 / 3, 2, 3], 2),
        "b": stats.nbinom([3, 4, 5], 0.3),
        "c": stats.hypergeom(20, 7, 12),
    }
    forecasts = forecasts_from_distributions(given, TASKS)
    ds.write_forecasts(forecasts, tmp_path / f"f.{suffix}")
    for source in (forecasts.to_frame(), tmp_path / f"f.{suffix}"):
        pd.testing.assert_frame_equal(ds.read_forecasts(source).to_frame(), forecasts.to_frame())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "message"),
    [
        (stats.norm(0, [1, -2, 1]), "model_id=a, location=north.*scale=-2"),
        (stats.norm([0, np.nan, 1], 1), "model_id=a, location=north.*missing"),
        (stats.norm([0, 1], 1), "'a' has 2 values of loc.*none for model_id=a, location=east"),
        ({"family": "nromal", "mean": 1, "sd": 1}, "model_id=a, location=south.*Did you mean 'normal'"),
        ({"family": "norm", "mean": 1}, "model_id=a.*needs the parameter 'scale'"),
        ({"family": "gamma", "mean": 1, "sd": -1}, "model_id=a.*does not allow"),
        (stats.rv_histogram(([1, 2], [0, 1, 2]))(), "'a'.*not one of scipy's named"),
        (stats.norm(np.ones((3, 2))), "'a'.*vector"),
    ],
)
def test_bad_distributions_name_the_model_and_task(given, message):
    with pytest.raises(ds.InputError, match=message):
        forecasts_from_distributions({"a": given}, TASKS)


@pytest.mark.slow
@pytest.mark.parametrize("centre, spread", [("mean", "sd"), ("mu", "sigma"), ("forecast", "Std Dev")])
def test_a_mean_and_sd_are_a_normal_forecast(tmp_path, centre, spread):
    table = TASKS.assign(model="a", **{centre: [1.5, 2, 3], spread: [1, 2, 0.5]})
    table.to_csv(tmp_path / "f.csv", index=False)
    for source in (table, tmp_path / "f.csv"):
        with pytest.warns(ds.InputWarning, match="read as normal"):
            forecasts = ds.read_forecasts(source)
        assert list(forecasts.tasks) == ["location"]
        expected = stats.norm([1.5, 2, 3], [1, 2, 0.5]).logpdf([3, 8, 5])
        np.testing.assert_allclose(by_task(forecasts, "log_density")["a"], expected)


def test_a_table_of_several_families_wide_or_long():
    wide = TASKS.assign(
        model="a",
        family=["normal", "nbinom", "lognormal"],
        mean=[2, 6, None],
        sd=[3, None, None],
        size=[None, 4, None],
        meanlog=[None, None, 1],
        sdlog=[None, None, 0.5],
    )
    long = wide.melt([*TASKS, "model", "family"], var_name="parameter").dropna()
    expected = [
        stats.norm(2, 3).logpdf(3),
        stats.nbinom(4, 0.4).logpmf(8),
        stats.lognorm(0.5, 0, np.e).logpdf(5),
    ]
    for table in (wide, long):
        np.testing.assert_allclose(by_task(table, "log_density", counts=False)["a"], expected)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"family": "norm", "mean": 1, "sd": [1, None, 1]}, "location=north.*missing"),
        ({"family": "gamma", "shape": 1, "scale": 2, "loc": [1, None, 1]}, "location=north.*missing"),
        ({"family": "nromal", "mean": 1, "sd": 1}, "model_id=a.*none of scipy's"),
        ({"family": ["norm", None, "norm"], "mean": 1, "sd": 1}, "location=north.*no family"),
        ({"family": "t", "mean": 1, "sd": 1, "df": 3}, "t has no parameter 'sd'"),
        ({"family": "gamma", "alpha": 1, "beta": 2}, "gamma has no parameter 'alpha'"),
        ({"mean": 1, "size": 2}, "looks like a parameter"),
        ({"mean": 1, "sd": 1, "skew": 0.5}, "looks like a parameter"),
        ({"mean": 1, "sd": 1, "df": 3}, "looks like a parameter"),
        ({"mean": 1, "median": 1, "sd": 1}, "looks like a parameter"),
        ({"output_type": "mean", "value": 1, "sd": 2}, "looks like a parameter"),
    ],
)
def test_tables_with_doubtful_parameters_are_refused(columns, message):
    with pytest.raises(ds.InputError, match=message):
        ds.read_forecasts(TASKS.assign(model="a", **columns))


@pytest.mark.parametrize("families", [["bread", "eggs"], ["gaussian", "poisson"]])
def test_a_family_without_parameters_stays_a_task(families):
    table = pd.DataFrame({"model": "a", "family": families, "value": [1, 2]})
    assert list(ds.read_forecasts(table).tasks["family"]) == families


def test_a_missing_draw_is_left_out_with_a_warning():
    one = pd.DataFrame({"location": ["x"], "observation": 6})
    long = one.merge(pd.DataFrame({"sample_id": [1, 2, 3], "value": [4, 8, np.nan]}), how="cross")
    wide = one.assign(draw_1=4, draw_2=8, draw_3=np.nan)
    for read in (
        lambda: forecasts_from_draws({"a": [[4, 8, np.nan]]}, one),
        lambda: ds.read_forecasts(long),
        lambda: ds.read_forecasts(wide),
    ):
        with pytest.warns(ds.InputWarning) as caught:
            forecasts = read()
        assert any("Draws with no value" in str(each.message) for each in caught)
        assert ds.score_forecasts(forecasts)["crps"].tolist() == [1]


@pytest.mark.slow
def test_weighted_draws_score_as_repeated_ones_and_survive_a_file(tmp_path):
    draws = np.random.default_rng(0).normal(5, 2, (3, 4))
    given = {"weighted": draws, "repeated": draws[:, [0, 1, 1, 1, 3, 3]]}
    forecasts = forecasts_from_draws(given, TASKS, weights={"weighted": [1, 3, 0, 2]})
    table = forecasts.to_frame().merge(TASKS).sample(frac=1, random_state=0)
    ds.write_forecasts(forecasts, tmp_path / "f.csv")
    for source in (forecasts, table, ds.read_forecasts(tmp_path / "f.csv").to_frame().merge(TASKS)):
        for metric in ("crps", "bias", "dss"):
            found = by_task(source, metric)
            np.testing.assert_allclose(found["weighted"], found["repeated"], atol=1e-12)


@pytest.mark.parametrize("name, weights", [("weight", [3, 1]), (".log_weight", np.log([3, 1]) - 900)])
def test_a_column_of_weights_beside_numbered_draws(name, weights):
    table = pd.DataFrame(
        {"model": "a", "location": "x", "draw": ["1.0", "2.0"], "value": [0, 4], name: weights}
    )
    with pytest.warns(ds.InputWarning):
        (block,) = ds.read_forecasts(table).blocks
    np.testing.assert_allclose(block.kind.mean(block), [1])


def test_the_column_of_weights_may_be_named():
    table = pd.DataFrame({"location": "x", "sample_id": [1, 2], "value": [0, 4], "w": [3, 1]})
    assert ds.read_forecasts(table, columns={"sample_weight": "w"}).blocks[0].weights.tolist() == [[3, 1]]


@pytest.mark.parametrize(
    ("draws", "options", "message"),
    [
        ([[1, 2], [1], [1, 2]], {}, "ragged: model_id=a, location=north"),
        (np.ones((5, 3)), {}, "'a' have 5 rows.*Transpose"),
        ([[1, 2], [1, np.inf], [1, 2]], {}, "model_id=a, location=north.*infinite"),
        (np.ones((3, 2)), {"weights": {"a": [[1, 1], [1, 1], [1, -1]]}}, "location=east.*negative"),
        (np.ones((3, 2)), {"weights": {"a": [np.nan, np.nan]}}, "weight is missing"),
        (np.ones((3, 2)), {"weights": {"a": [1, 2, 3]}}, "weights of 'a' have the shape"),
        (np.ones((3, 2)), {"weights": {"b": [1, 2]}}, "weights names 'b'"),
        (np.ones((3, 2)), {"observations": [1, 2]}, "each of the 3 tasks"),
    ],
)
def test_bad_draws_name_the_model_and_task(draws, options, message):
    with pytest.raises(ds.InputError, match=message):
        forecasts_from_draws({"a": draws}, TASKS, **options)


def test_tasks_must_differ_and_are_counted_by_default():
    with pytest.raises(ds.InputError, match="twice"):
        forecasts_from_draws({"a": np.ones((2, 3))}, pd.DataFrame({"location": ["x", "x"]}))
    forecasts = forecasts_from_draws({"a": [[1, 1], [5, 5]]}, observations=[2, 2])
    assert ds.score_forecasts(forecasts).set_index("case")["crps"].to_dict() == {1: 1, 2: 3}


@pytest.mark.parametrize(
    "tasks", [{"x": [2, 1]}, pd.Index(["b", "a"]), pd.date_range("2025", periods=2)[::-1]]
)
def test_tasks_of_one_column(tasks):
    forecasts = forecasts_from_draws({"a": [[1, 1], [5, 5]]}, tasks, observations=[2, 2])
    assert ds.score_forecasts(forecasts)["crps"].tolist() == [3, 1]


def test_draws_of_any_name_survive_statsforecasts_layout():
    tasks = pd.DataFrame({"unique_id": "x", "ds": [1, 2], "cutoff": 0})
    repeated = ds.convert_forecasts(forecasts_from_draws({"a": [[1, 2], [3, 4]]}, tasks), "sample", 4)
    (block,) = ds.read_forecasts(repeated.to_frame("statsforecast")).blocks
    assert block.values.tolist() == [[1, 1, 2, 2], [3, 3, 4, 4]]


@pytest.mark.slow
def test_a_weather_ensemble_meets_the_observation_at_its_valid_time():
    days = pd.date_range("2025-01-01", periods=6)
    leads = pd.to_timedelta([24, 48], "h")
    truth = xr.DataArray(np.arange(12.0).reshape(6, 2), {"time": days, "latitude": [50.25, 50.5]})
    values = np.stack([truth[1:5], truth[2:6]])[..., None] + [-1, 0, 1]
    coordinates = {"step": leads, "time": days[:4], "latitude": truth.latitude, "number": [0, 1, 2]}
    ensemble = xr.DataArray(values, coordinates).transpose("number", "time", ...)
    for array in (ensemble, ensemble.assign_coords(valid_time=ensemble.time + ensemble.step, height=2)):
        forecasts = forecasts_from_draws({"a": array, "b": array[:2, 1:] + 0.5}, observations=truth)
        assert list(forecasts.tasks) == ["reference_date", "horizon", "target_end_date", "latitude"]
        assert forecasts.series == ("latitude",)
        scores = ds.score_forecasts(forecasts)
        assert len(scores) == 16 + 12 and not scores["se_mean"].any()
    # One lead has the observations' dimensions, and a reanalysis has a lead of its own.
    reanalysis = truth.assign_coords(step=pd.Timedelta(0), number=0)
    for observed in (
        truth,
        reanalysis,
        reanalysis.assign_coords(valid_time=truth.time),
        ensemble.mean("number"),
    ):
        for array in (ensemble, ensemble.isel(step=1)):
            errors = ds.score_forecasts(array, observed)["se_mean"]
            assert len(errors) == array.size / 3 and not errors.any()
    renamed = ensemble.rename(step="ahead", latitude="place")
    roles = {"horizon": "ahead", "reference_date": "time", "location": "place"}
    errors = ds.score_forecasts(renamed, truth.rename(latitude="place"), columns=roles)["se_mean"]
    assert len(errors) == 16 and not errors.any()
    with pytest.raises(ds.InputError):
        ds.score_forecasts(ensemble.isel(step=1), truth.to_dataframe("observation"), series="latitude")


def test_chains_and_draws_and_a_dimension_of_models():
    values = np.random.default_rng(0).normal(size=(2, 2, 5, 3))
    array = xr.DataArray(values, {"model": ["a", "b"]}, ["model", "chain", "draw", "obs"])
    observed = xr.DataArray([0.0, 1, 2], dims="obs")
    for forecasts in (forecasts_from_draws(array, observations=observed), forecasts_from_draws(array, TASKS)):
        assert forecasts.models == ("a", "b") and forecasts.blocks[0].values.shape == (6, 10)
    found = by_task(forecasts, "se_mean")
    np.testing.assert_allclose(found.T, (values.mean(axis=(1, 2)) - [3, 8, 5]) ** 2)
    with pytest.raises(ds.InputError, match="member="):
        forecasts_from_draws({"a": array.isel(model=0, chain=0).rename(draw="k")})


def test_statsforecasts_layout_comes_back():
    table = pd.DataFrame({"unique_id": "x", "ds": pd.to_datetime(["2025-01-02", "2025-01-03"])})
    table = table.assign(
        cutoff=table["ds"][0] - pd.Timedelta(days=1), **{"A-lo-80": 1.0, "A": 2.0, "A-hi-80": 4.0}
    )
    pd.testing.assert_frame_equal(ds.read_forecasts(table).to_frame("statsforecast"), table, check_like=True)
