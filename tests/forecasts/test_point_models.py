"""In statsforecast's layout, a spare column of numbers is not taken for a model."""

from pathlib import Path

import pandas as pd
import pytest

import densitystack as ds

pytestmark = pytest.mark.filterwarnings("ignore::densitystack.InputWarning")
DATA = Path(__file__).parents[2] / "vignettes" / "data"
MODELS = ["AutoETS", "AutoTheta", "Naive", "SeasonalNaive"]


@pytest.fixture(params=["cross_validation", "forecast"])
def with_intervals(request):
    return pd.read_csv(DATA / f"{request.param}.csv").groupby("unique_id").head(12)


@pytest.fixture(params=[True, False])
def table(request, with_intervals):
    return with_intervals if request.param else with_intervals.filter(regex=r"^[^-]*$")


@pytest.mark.parametrize("spare", [{"population": 8e6}, {"promotion": 0}])
def test_a_column_on_another_scale_is_asked_about(table, spare):
    with pytest.raises(ds.InputError, match=f"values of '{next(iter(spare))}' don't look"):
        ds.read_forecasts(table.assign(**spare))
    named = ds.read_forecasts(table.assign(**spare), columns={"model_id": MODELS})
    assert sorted(named.models) == MODELS


def test_point_models_are_read_by_a_librarys_name_or_by_their_values(table):
    given = table.assign(ZeroModel=0.0, CrostonSBA=1e-3, my_alias=table["Naive"] * 1.5)
    assert sorted(ds.read_forecasts(given).models) == sorted([*MODELS, "ZeroModel", "CrostonSBA", "my_alias"])


def test_a_column_that_never_moves_between_cutoffs_is_asked_about():
    table = pd.read_csv(DATA / "cross_validation.csv").groupby("unique_id").head(48)
    with pytest.raises(ds.InputError, match="values of 'capacity' don't look"):
        ds.read_forecasts(table.assign(capacity=table.groupby("unique_id")["y"].transform("max")))
