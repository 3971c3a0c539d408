import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from densitystack import InputError, combine_forecasts
from tests.averaging.tables import table_of

TABLE = pd.concat(
    table_of([([0.5], [value]) for value in values], location=location, reference_date="2025-01-11")
    for location, values in {"01": [0, 10, 100], "02": [0, 10]}.items()
)


class Ramp:
    """A fit whose weights are x, 1 - x and 0."""

    models = ("first", "m1", "m2")

    def weights(self, data):
        return pd.DataFrame({"first": data["x"], "m1": 1 - data["x"], "m2": 0.0})


def medians(**settings):
    return combine_forecasts(TABLE, "mean", **settings).to_frame()["value"].tolist()


def test_weights_are_renormalised_over_the_models_present():
    assert_allclose(medians(weights={"m0": 1, "m1": 3, "m2": 4, "absent": 9}), [53.75, 7.5])


def test_a_table_is_matched_however_its_task_columns_are_typed():
    weights = pd.DataFrame({"model_id": ["m1", "m0", "m2", "m0", "m1"], "location": [1, 1, 1, 2, 2]})
    weights = weights.assign(reference_date="2025-01-11", weight=[1, 1, 0, 1, 4], note="ignored")
    assert_allclose(medians(weights=weights), [5, 8])
    assert_allclose(medians(weights=weights.rename(columns=str.upper)), [5, 8])


def test_a_fit_gets_its_covariates_by_task():
    covariates = pd.DataFrame({"location": ["02", "03", "01"], "x": [0.2, 0.5, 0.9]})
    assert_allclose(medians(weights=Ramp(), covariates=covariates, model_map={"first": "m0"}), [1, 8])


def listed(weight, **columns):
    return pd.DataFrame({"model_id": ["m0", "m1", "m2"], "weight": weight, **columns})


FIT = {"weights": Ramp(), "model_map": {"first": "m0"}}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"weights": {"m0": 1, "m1": 1}}, "no weight for 'm2'"),
        ({"weights": {"m0": 1, "m1": -1, "m2": 1}}, "weight of 'm1'.*at least 0"),
        ({"weights": {"m0": 0, "m1": 0, "m2": 1}}, "location=02.* weight 0"),
        ({"weights": [1, 1, 1]}, "name the models"),
        ({"weights": listed([1, -1, 1])}, "not negative; got -1 for model_id=m1"),
        ({"weights": listed([1, np.nan, 1])}, "finite"),
        ({"weights": listed(["1", "much", "1"])}, "much"),
        ({"weights": listed(1, location="01")}, "no weight for 'm0', 'm1', as in location=02"),
        ({"weights": pd.concat([listed(1, locaton="01"), listed(2, locaton="02")])}, "several weights"),
        ({"weights": listed(1).drop(columns="weight")}, "no column 'weight'"),
        ({"covariates": pd.DataFrame({"x": [1]})}, "stacking fit"),
        ({"weights": Ramp()}, "no weight for 'm0'.*model_map"),
        ({"weights": Ramp(), "model_map": {"frist": "m0"}}, "Did you mean 'first'"),
        ({"weights": Ramp(), "model_map": {"first": "m1"}}, "same model"),
        (
            {**FIT, "covariates": pd.DataFrame({"location": ["01"], "x": [1]})},
            "no row for the task.*location=02",
        ),
        ({**FIT, "covariates": pd.DataFrame({"x": [0, 1]})}, "several rows"),
    ],
)
def test_bad_weights_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        medians(**settings)
