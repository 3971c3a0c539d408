import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from densitystack import InputError, InputWarning, read_forecasts
from densitystack.forecasts.coerce import as_forecasts, as_pair
from tests.hubs import ROUNDS, submission, trend_submission

pytestmark = pytest.mark.filterwarnings("error")


def quantiles(levels, values, **columns):
    return pd.DataFrame({"quantile_level": levels, "predicted": values, **columns})


def pmf(categories):
    return pd.DataFrame({"output_type": "pmf", "output_type_id": categories, "value": 1 / len(categories)})


@pytest.mark.slow
@given(
    st.dictionaries(
        st.tuples(st.sampled_from("abc"), st.integers(0, 3), st.sampled_from([0.1, 0.5, 0.7, 0.9])),
        st.floats(-1e6, 1e6),
        min_size=1,
    )
)
def test_packing_keeps_every_row_whatever_its_order_and_gaps(cells):
    rows = [(*key, value) for key, value in cells.items()]
    table = pd.DataFrame(rows, columns=["model_id", "reference_date", "quantile", "value"])
    forecasts = read_forecasts(table, crossing="keep")
    unpacked = forecasts.to_frame().drop(columns="output_type")
    assert sorted(unpacked.itertuples(index=False, name=None)) == sorted(rows)
    assert forecasts.tasks["reference_date"].is_monotonic_increasing
    for block in forecasts.blocks:
        assert (np.diff(block.task * 3 + block.model) > 0).all()
        assert (np.diff(block.ids) > 0).all()


@pytest.mark.parametrize("levels", [np.cumsum([0.05] * 19), np.arange(1, 20, dtype="f4") / 20])
def test_levels_built_by_steps_or_in_single_precision_are_snapped(levels):
    assert as_forecasts(quantiles(levels, range(19))).blocks[0].ids.tolist() == [k / 20 for k in range(1, 20)]


def test_crossing_quantiles_are_sorted_kept_or_refused_and_the_input_is_untouched():
    table = quantiles([0.25, 0.5, 0.75], [6.0, 4.0, 7.0])
    with pytest.warns(InputWarning, match="Crossing"):
        assert read_forecasts(table).blocks[0].values.tolist() == [[4, 6, 7]]
    assert read_forecasts(table, crossing="keep").blocks[0].values.tolist() == [[6, 4, 7]]
    with pytest.raises(InputError, match="crossing"):
        read_forecasts(table, crossing="error")


def test_equal_repeats_and_empty_forecasts_are_reported():
    with pytest.warns(InputWarning, match="repeat"):
        assert len(as_forecasts(quantiles([0.5, 0.5], [1, 1])).to_frame()) == 1
    with pytest.warns(InputWarning, match="no values.*model_id=b"):
        assert as_forecasts(quantiles(0.5, [1, np.nan], model=["a", "b"])).models == ("a",)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (quantiles([0.5, 0.5], [1, 2], location="x"), "location=x.* twice, as 1 and 2"),
        (quantiles([2.5, 50], [1, 2]), "not between 0 and 1"),
        (quantiles([0.1, 0.9], [1, np.nan]), "missing or infinite"),
        (quantiles([0.1, 0.9], [1, np.inf]), "missing or infinite"),
        (quantiles([0.1, 0.9], [1, "lots"]), "row 1: .*'lots'"),
        (quantiles([0.1, 0.9], [1, 2], model=["a", None]), "Row 1 has no model_id"),
        (quantiles([0.1, 0.9], [1, 2], location=[[1], [2]]), "one number, date or label"),
        (quantiles([0.1, 0.9], [1, 2], horizon=["1", "2-"]), "'2-'"),
        (quantiles([], []), "no forecasts"),
        (submission().assign(output_type="quartile"), "'quartile'"),
        (submission().assign(output_type_id=None), "has no output_type_id"),
        (submission().drop(columns="value"), "no column 'value'"),
        (pmf(["a", "b"]).assign(value=0.3), "does not sum to 1"),
        (pmf(["a", "b"]).assign(value=[1.5, -0.5]), "not between 0 and 1"),
        ("a path", "must be a DataFrame"),
    ],
)
def test_bad_tables_are_refused_with_the_cause(table, message):
    with pytest.raises(InputError, match=message):
        as_forecasts(table)


@pytest.mark.parametrize(
    "header", [["q0.025", "q0.5"], ["p2.5", "P50"], ["q025", "q500"], ["2.5%", "50%"], [0.025, 0.5]]
)
def test_a_column_a_level(header):
    forecasts = as_forecasts(pd.DataFrame([[-3, 4]], columns=header).assign(model="a", point=5))
    assert forecasts.aligned("quantile").ids.tolist() == [0.025, 0.5]
    assert forecasts.aligned("quantile").values.tolist() == [[-3, 4]]
    assert forecasts.aligned("mean").values.tolist() == [[5]]


def test_a_column_a_model_with_quarters_and_the_outcome_beside():
    table = pd.DataFrame({"when": ["2020Q2", "2020Q1"], "gdp": [-9, 1], "a": [-5, 2], "b": [np.nan, 3]})
    columns = {"target_end_date": "when", "observation": "gdp"}
    told = as_forecasts(table, columns=columns | {"model_id": ["a", "b"]})
    assert told.to_frame()["value"].tolist() == [2, 3, -5]
    assert told.tasks["target_end_date"].dtype == "period[Q-DEC]"
    assert_array_equal(told.observations.match(told.tasks), [1, -9])


def test_the_older_covid_hub_layout_puts_sunday_and_monday_in_one_round():
    table = pd.DataFrame(
        {"model": ["a", "b"], "forecast_date": ["2021-01-03", "2021-01-04"], "target": "2 wk ahead inc death"}
        | {
            "target_end_date": "2021-01-16",
            "type": ["point", "quantile"],
            "quantile": [None, 0.5],
            "value": 9,
        }
    )
    with pytest.warns(InputWarning, match="Monday"):
        forecasts = as_forecasts(table)
    assert forecasts.tasks.astype(str).to_numpy().tolist() == [
        ["2021-01-04", "wk inc death", "2", "2021-01-16"]
    ]
    assert forecasts.output_types == ("quantile", "mean")


@pytest.mark.parametrize(
    "order",
    [
        ["large_decrease", "decrease", "stable", "increase", "large_increase"],
        ["Low", "Moderate", "High", "Very High"],
        ["-1", "2", "10"],
        ["<5", "[5,10)", "[10,20)", "20+"],
        ["2024-12-28", "2025-01-04"],
    ],
)
def test_categories_take_their_natural_order(order):
    (block,) = as_forecasts(pmf(order[::-1])).blocks
    assert block.ordered
    assert block.ids.tolist() == order


def test_other_categories_are_ordered_only_by_an_ordered_categorical():
    table = trend_submission()
    assert not as_forecasts(table).blocks[0].ordered
    table["output_type_id"] = pd.Categorical(table["output_type_id"], ["worse", "alike", "better"], True)
    (block,) = as_forecasts(table).blocks
    assert block.ordered
    assert block.values[0].tolist() == [0.5, 0.3, 0.2]


def test_samples_keep_their_ids_and_a_cdf_its_thresholds():
    draws = as_forecasts(pd.DataFrame({"sample_id": ["s10", "s2"], "predicted": [1, 2]})).blocks[0]
    assert (draws.ids.tolist(), draws.values.tolist()) == ([["s2", "s10"]], [[2, 1]])
    cdf = as_forecasts(pmf(["10", "2"]).assign(output_type="cdf", value=[0.9, 0.1])).blocks[0]
    assert (cdf.ids.tolist(), cdf.values.tolist()) == ([2, 10], [[0.1, 0.9]])


@pytest.mark.slow
@pytest.mark.parametrize("absent", ["reference_date", "target_end_date"])
def test_a_missing_date_follows_from_a_weekly_target(absent):
    assert_frame_equal(
        as_forecasts(submission().drop(columns=absent)).tasks, as_forecasts(submission()).tasks
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("origin", "name", "expected"),
    [
        ("2020Q4", "h", "2021Q2"),
        (7, "h", "9"),
        ("2024-03-31T00:00+01:00", "lead_hours", "2024-03-31 01:00:00+00:00"),
        ("2024-02-29", "months_ahead", "2024-04-30 00:00:00"),
        ("2024-02-29", "h", None),
        (202452, "h", "202502"),
    ],
)
def test_a_target_date_is_derived_only_when_the_unit_is_known(origin, name, expected):
    table = pd.DataFrame({"origin_date": [origin], name: 2, "value": 0})
    tasks = as_forecasts(table, columns={"horizon": name}).tasks
    assert (str(tasks["target_end_date"][0]) if "target_end_date" in tasks else None) == expected


def test_roles_and_series_are_checked():
    table = quantiles(0.5, [1, 2], zone=["n", "s"])
    assert as_forecasts(table).series == ("zone",)
    assert as_forecasts(table, series=[]).series == ()
    assert as_forecasts(table, columns={"location": "zone"}, series="zone").series == ("location",)
    with pytest.raises(InputError, match="Did you mean 'zone'"):
        as_forecasts(table, series="zoen")
    with pytest.raises(InputError, match=r"'zone' is not a role.*Did you mean \{'location': 'zone'\}"):
        as_forecasts(table, columns={"zone": "location"})
    with pytest.raises(InputError, match="no column 'price'"):
        as_forecasts(table, columns={"value": "price"})


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (quantiles(0.5, [1, 2], model=["a", "b"], sent=["Mon", "Tue"]), "No two models share"),
        (quantiles([0.1, 0.9], [1, 2], side=["lower", "upper"]), "splits one forecast"),
    ],
)
def test_a_column_that_breaks_up_tasks_is_refused_unless_it_is_a_series(table, message):
    with pytest.raises(InputError, match=message):
        as_forecasts(table)
    assert len(as_forecasts(table, series=[name for name in ("sent", "side") if name in table]).tasks) == 2


def test_select():
    parts = [submission(day).assign(model_id=model) for day in ROUNDS for model in ("a-x", "a-y", "b-x")]
    forecasts = as_forecasts(pd.concat([*parts, trend_submission().assign(model_id="b-x")]))
    chosen = forecasts.select(model="a-*", exclude="*-y", start=ROUNDS[1], horizon=1.0, location=1)
    assert chosen.models == ("a-x",)
    assert chosen.to_frame()["value"].tolist() == [1020.5, 1021.5, 1022.5]
    assert len(forecasts.select(output_type="pmf")) == len(forecasts.select(target="trend")) == 4
    assert len(forecasts.select(end=ROUNDS[0], target=["wk inc hosp"])) == 12
    with pytest.raises(InputError, match="Did you mean 'trend'"):
        forecasts.select(target="trends")
    with pytest.raises(InputError, match="no column 'age'"):
        forecasts.select(age=3)
    with pytest.warns(InputWarning, match="No forecast has model_id 'c'"):
        forecasts.select(model=["a-x", "c"])


@pytest.mark.parametrize("models", [["407", "420"], [f"p{number}" for number in range(1, 13)]])
def test_numbered_forecasters_are_no_levels_and_a_year_is_no_model(models):
    table = pd.DataFrame(0.5, range(2), models).assign(year=[2020, 2021])
    with pytest.raises(InputError, match=f"{models[-1]}' may be models"):
        as_forecasts(table)
    assert as_forecasts(table, columns={"model_id": models}).models == tuple(sorted(models))


def test_a_column_of_models_under_another_name_is_pointed_out():
    forecasts = pd.DataFrame({"source": ["a", "b"], "location": "x", "value": [1, 2]})
    with pytest.raises(InputError, match=r"columns=\{'model_id': 'source'\}"):
        as_pair(forecasts, pd.DataFrame({"location": ["x"], "observation": [1]}))
