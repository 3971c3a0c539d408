"""A model in other units stays out of every ensemble that rolls through time."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import densitystack as ds

pytestmark = pytest.mark.filterwarnings("ignore::densitystack.InputWarning")
OBSERVED = pd.DataFrame({"target_end_date": range(1, 7), "observation": 410.0})


def table(models="abc", times=1000.0, rounds=(2, 4), points=False):
    """The last model is multiplied in the given rounds."""
    levels = [np.nan] if points else [0.1, 0.5, 0.9]
    rows = pd.DataFrame(
        itertools.product(models, range(1, 5), levels),
        columns=["model_id", "reference_date", "output_type_id"],
    )
    is_wrong = (rows["model_id"] == models[-1]) & rows["reference_date"].isin(rounds)
    value = 300 + 20 * rows["model_id"].map(models.index) + 200 * rows["output_type_id"].fillna(0.5)
    rows = rows.assign(
        target_end_date=rows["reference_date"] + 1,
        output_type="mean" if points else "quantile",
        value=value * np.where(is_wrong, times, 1),
    )
    return rows, rows[~is_wrong]


def values(forecasts):
    return forecasts.to_frame()["value"]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mean", "vertical", "imse+mean"])
@pytest.mark.parametrize(("times", "points"), [(1000, False), (0.001, True)])
def test_the_ensemble_is_that_of_the_others_in_the_rounds_of_the_slip(method, times, points):
    given, sound = table(times=times, points=points)
    with pytest.warns(ds.InputWarning, match="another scale.*'c'"):
        made = ds.backtest(given, OBSERVED, [method]).forecasts
    assert_allclose(values(made), values(ds.backtest(sound, OBSERVED, [method]).forecasts))
    last = values(made.select(start=4))
    assert_allclose(values(ds.ensemble_forecasts(given, OBSERVED, method)), last)
    fit = ds.fit_ensemble(given.query("reference_date < 4"), OBSERVED, method)
    assert_allclose(values(fit.predict(given.query("reference_date == 4"))), last)


def test_a_model_that_is_never_pooled_has_its_reason():
    result = ds.backtest(table(rounds=range(5))[0], OBSERVED, ["mean"])
    assert "another scale" in result.left_out.set_index("model_id")["reason"]["c"]


def test_two_scales_with_no_majority_are_refused_unless_the_method_learns():
    given, _ = table("ab", rounds=[2])
    with pytest.raises(ds.InputError, match="'a', 'b' are on two scales"):
        ds.backtest(given, OBSERVED, ["mean"])
    fit = ds.fit_ensemble(given.query("reference_date == 1"), OBSERVED, "mean")
    with pytest.raises(ds.InputError, match="two scales"):
        fit.predict(given.query("reference_date == 2"))
    assert len(ds.backtest(given, OBSERVED, ["mean"], start=3).forecasts) == 2
    assert len(ds.backtest(given, OBSERVED, ["imse+mean"]).forecasts) == 4


@pytest.mark.parametrize(("models", "times"), [("abc", 0.01), ("ab", 0.0001)])
def test_a_lone_point_may_be_near_zero(models, times):
    given, _ = table(models, times, points=True)
    made = ds.backtest(given, OBSERVED, ["mean"]).forecasts
    assert_allclose(values(made), given.groupby("reference_date")["value"].mean())
