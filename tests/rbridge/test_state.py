import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import densitystack
from densitystack import InputError, Observations, QuantileDistribution, combine_distributions, fit_stack
from densitystack.core import codec, limits
from densitystack.ensembles.engine import registry
from rbridge import exports, state
from rbridge.state import freeze, thaw


def stored(name, fields, version=state.VERSION):
    return codec.to_bytes(codec.Record(name, fields), version, pytest.fail)


@pytest.fixture
def in_another_process(monkeypatch):
    def reopen(value):
        frozen = freeze(value)
        monkeypatch.setattr(state, "_held", {})
        return thaw(frozen)

    return reopen


def test_a_distribution_is_kept_by_name(in_another_process):
    assert in_another_process(stats.gamma(2, scale=np.array([1, 3]))).mean().tolist() == [2, 6]


@pytest.mark.parametrize("values", [[1, 2, 4], [[1, 2, 4]]])
def test_a_distribution_from_quantiles_outlives_the_process(in_another_process, values):
    forecast = QuantileDistribution([0.25, 0.5, 0.75], values, interior="spline", tails="cauchy", lower=0)
    points = [[-1, 3, 9]]
    np.testing.assert_array_equal(in_another_process(forecast).cdf(points), forecast.cdf(points), strict=True)
    assert in_another_process(forecast).rvs(2).shape == forecast.rvs(2).shape


@pytest.mark.parametrize(
    ("method", "lines"), [("angular", {"angle": 20}), ("radial", {"focal_point": (0.7, 0)})]
)
def test_an_average_keeps_its_lines(in_another_process, method, lines):
    average = combine_distributions([stats.uniform(0, 1), stats.uniform(2, 5)], method, **lines)
    assert in_another_process(average).ppf(0.3) == average.ppf(0.3)


def test_a_fit_is_its_saved_file_and_its_training_rows(in_another_process):
    fit = fit_stack("a + b ~ 1", {"a": [0, -1], "b": [-2, 0]}, ridge=1)
    assert codec.Reader(freeze(fit)).value().fields["json"] == fit.to_json()
    assert in_another_process(fit).fitted().equals(fit.fitted())


def test_a_fit_that_is_too_large_to_save_still_works_in_its_process(monkeypatch):
    fit = fit_stack("a + b ~ 1", {"a": [0, -1], "b": [-2, 0]}, ridge=1)
    monkeypatch.setitem(limits.LIMITS, "bytes in a saved fit or settings file", 100)
    with pytest.warns(densitystack.InputWarning, match="only in this R process"):
        assert thaw(freeze(fit)) is fit


def test_a_function_lasts_only_as_long_as_the_process(in_another_process):
    assert thaw(freeze([len])) == [len]
    with pytest.raises(InputError, match="make it again"):
        in_another_process([len])


def test_damage_is_named():
    with pytest.raises(InputError, match="damaged"):
        thaw(freeze(Observations(pd.DataFrame({"observation": [1.0]}), ()))[:-1])
    with pytest.raises(InputError, match=r"damaged \('table' is missing or unknown"):
        thaw(stored("Observations", {"table": None}))


def test_an_object_of_a_later_version_asks_for_an_upgrade():
    with pytest.raises(InputError, match="later version"):
        thaw(stored("LorenzCurve", {}, state.VERSION + 1))


@pytest.mark.parametrize("name", ["Path", "write_forecasts", "InputError", "Covariate", "__name__"])
def test_only_results_are_built(name):
    with pytest.raises(InputError, match="not a result"):
        thaw(stored(name, {}))


def test_no_result_has_two_fields_that_are_stored_under_one_name():
    for name in exports.result_classes():
        keys = [each.name.strip("_") for each in dataclasses.fields(getattr(densitystack, name))]
        assert len(set(keys)) == len(keys), name


def test_a_held_round_records_in_its_run_and_keeps_no_history(monkeypatch):
    class Recorder:
        def weights(self, now):
            again = thaw(freeze(now))
            again.record(outcomes=len(again.observed))
            return np.ones(len(again.current))

    table = pd.DataFrame({"reference_date": [1, 2] * 2, "model_id": list("aabb"), "value": [1, 2, 3, 4]})
    table = table.assign(target_end_date=table["reference_date"], output_type="mean", observation=1)
    monkeypatch.setitem(registry._registered, "recorder", Recorder)
    result = densitystack.backtest(table, methods="recorder+mean", lag=1)
    assert result.details["outcomes"].tolist() == [1, 2]
    rounds = [each for each in state._held.values() if isinstance(each, densitystack.Round)]
    assert rounds and not any("observed" in vars(each) for each in rounds)
