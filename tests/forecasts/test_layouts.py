"""Other libraries' tables, and columns that must not quietly become a task or a model."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import densitystack as ds
from densitystack.core.tables import as_pandas
from densitystack.forecasts.parsing.nixtla import as_nixtla_table


def cross_validation(frequency="h", ids=("x", "y")):
    times = pd.date_range("2024-01-31", periods=8, freq=frequency, unit="us")
    rows = [
        (own, times[at + ahead], times[at], at + ahead) for own in ids for at in (0, 3) for ahead in (1, 2, 3)
    ]
    table = pd.DataFrame(rows, columns=["unique_id", "ds", "cutoff", "y"])
    for model, bias in (("ETS", 1.0), ("Seasonal-Naive", -2.0)):
        ends = {
            f"{model}-lo-95": -3,
            f"{model}-lo-80": -1,
            model: 0,
            f"{model}-hi-80": 1,
            f"{model}-hi-95": 3,
        }
        table = table.assign(**{name: table["y"] + bias + step for name, step in ends.items()})
    return table


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("frequency", "ids"), [("h", "xy"), ("ME", (1, 2)), ("B", "x")])
def test_statsforecasts_table_is_quantiles_with_horizons_and_observations(frequency, ids):
    table = cross_validation(frequency, ids)
    forecasts = ds.read_forecasts(table)
    assert forecasts.models == ("ETS", "Seasonal-Naive") and forecasts.series == ("unique_id",)
    assert forecasts.aligned("quantile").ids.tolist() == [0.025, 0.1, 0.5, 0.9, 0.975]
    assert forecasts.tasks["horizon"].value_counts().to_dict() == dict.fromkeys([1, 2, 3], 2 * len(ids))
    scores = ds.score_forecasts(forecasts, metrics="ae_median").groupby("model_id")["ae_median"].mean()
    assert scores.tolist() == [1, 2]
    back = as_nixtla_table(forecasts.to_frame(), forecasts.original_names)
    pd.testing.assert_frame_equal(back, table.drop(columns="y"), check_like=True, check_dtype=False)


def test_it_reads_the_same_from_csv_polars_and_arrow(tmp_path):
    table = cross_validation()
    table.to_csv(tmp_path / "table.csv")
    expected = ds.score_forecasts(table)
    others = [pl.from_pandas(table), pl.from_pandas(table).lazy(), pa.table(table)]
    for source in (ds.read_forecasts(tmp_path / "table.csv"), *others):
        pd.testing.assert_frame_equal(ds.score_forecasts(source), expected)


@pytest.mark.parametrize("mark", ". _")
def test_it_reads_the_same_with_its_header_respelled(mark):
    table = cross_validation()
    respelled = table.rename(columns=lambda name: name.replace("-", mark).upper())
    assert ds.score_forecasts(respelled)["wis"].tolist() == ds.score_forecasts(table)["wis"].tolist()


def test_polars_types_arrive_whole():
    scale = pl.Enum(["low", "high"])
    table = pl.DataFrame(
        {"level": pl.Series(["high", None], dtype=scale), "text": ["a", None], "n": [1, None]}
    )
    frame = as_pandas(table)
    assert frame["level"].cat.categories.tolist() == ["low", "high"] and frame["level"][0] == "high"
    assert frame.isna().to_numpy().tolist() == [[False] * 3, [True] * 3]
    assert as_pandas(table["text"]).name == "text"


def test_new_forecasts_without_a_cutoff_follow_the_earlier_ones():
    table = cross_validation("ME")
    is_new = table["cutoff"] == table["cutoff"].max()
    joined = pd.concat([table[~is_new], table[is_new].drop(columns=["cutoff", "y"])])
    pd.testing.assert_frame_equal(ds.read_forecasts(joined).tasks, ds.read_forecasts(table).tasks)
    alone = ds.read_forecasts(table[is_new].drop(columns=["cutoff", "y"]))
    observed = table[["unique_id", "ds", "y"]]
    assert set(ds.score_forecasts(alone, observed, metrics="ae_median")["ae_median"]) == {1, 2}


def test_the_siblings_names_and_a_choice_of_models():
    names = [
        "N",
        "N-median",
        "N-lo-80.0",
        "N-loc",
        "T-q-10",
        "M_ql0.25",
        "H/Up-sample-0",
        "H/Up-sample-1",
        "P",
    ]
    table = pd.DataFrame(
        [["a", 5, 4, 3, 2, 1, 0, 0, 0, 0, 0, 0]], columns=["unique_id", "ds", "cutoff", *names]
    )
    with pytest.warns(ds.InputWarning) as caught:
        long = ds.read_forecasts(table).to_frame()
    assert {str(each.message)[-7:] for each in caught} >= {"N-loc)."}
    kinds = long.groupby(["model_id", "output_type"])["output_type_id"].agg(lambda ids: list(ids.dropna()))
    assert kinds.to_dict() == {
        ("H/Up", "sample"): ["0", "1"],
        ("M", "quantile"): [0.25],
        ("N", "mean"): [],
        ("N", "quantile"): [0.1, 0.5],
        ("P", "mean"): [],
        ("T", "quantile"): [0.1],
    }
    chosen = ds.read_forecasts(
        cross_validation().assign(**{"Z-lo-80": 0.5}), columns={"model_id": ["ETS", "Z"]}
    )
    assert chosen.models == ("ETS", "Z") and chosen.tasks.shape[1] == 4


def draws(name, numbers=(0, 1, 2)):
    return pd.DataFrame(
        {"model": "a", "station": list("pppqqq"), name: [*numbers] * 2, "value": np.arange(6.0)}
    )


@pytest.mark.parametrize("name", ["member", "number", "draw", ".draw", "realization", "Ensemble Member"])
def test_numbered_draws_are_samples(name):
    with pytest.warns(ds.InputWarning, match="draws"):
        forecasts = ds.read_forecasts(draws(name))
    assert forecasts.aligned("sample").values.tolist() == [[0, 1, 2], [3, 4, 5]]
    assert len(ds.read_forecasts(draws(name), series=["station", name]).tasks) == 6


@pytest.mark.filterwarnings("ignore::densitystack.InputWarning")
def test_draws_by_chain_in_columns_and_beside_models():
    by_chain = pd.DataFrame({"chain": [0, 0, 1, 1], "draw": [0, 1, 0, 1], "value": [1, 2, 3, 4]})
    in_columns = pd.DataFrame([["p", 1, 2, 3, 4]], columns=["station", *(f"draw_{n}" for n in range(4))])
    for table in (by_chain, in_columns):
        assert ds.read_forecasts(table).aligned("sample").values.tolist() == [[1, 2, 3, 4]]
    wide = pd.DataFrame({"draw": [1, 2], "a": [1, 2], "b": [3, 4]})
    beside = ds.read_forecasts(wide, columns={"model_id": ["a", "b"]})
    assert beside.models == ("a", "b") and beside.aligned("sample").values.tolist() == [[1, 2], [3, 4]]


def test_a_number_with_its_own_outcome_is_a_task():
    assert len(ds.read_forecasts(draws("number").assign(observed=np.arange(6))).tasks) == 6


@pytest.mark.parametrize("ends", [("Lo 80", "Hi 80"), ("lower_80", "upper_80"), ("ci80_lower", "ci80_upper")])
def test_the_ends_of_intervals_are_quantiles(ends):
    with pytest.warns(ds.InputWarning, match="as the median"):
        block = ds.read_forecasts(pd.DataFrame([[2, 1, 4]], columns=["Point Forecast", *ends])).blocks[0]
    assert block.ids.tolist() == [0.1, 0.5, 0.9] and block.values.tolist() == [[1, 2, 4]]


@pytest.mark.parametrize(
    ("table", "question"),
    [
        (draws("member", ["ecmwf", "gfs", "icon"]), "may number the draws"),
        (draws("run"), "may number the draws"),
        (pd.DataFrame({"value": [1], "lower": 0, "upper": 2}), "end of an interval"),
        (
            pd.DataFrame({"ds": ["2024-01-01"], "yhat": 1, "yhat_lower": 0, "yhat_upper": 2}),
            "end of an interval",
        ),
        (pd.DataFrame({"a": [1], "a_sd": 1, "b": 2, "b_sd": 3}), "parameter"),
        (pd.DataFrame({"value": [1], "dispersion": 2}), "parameter"),
        (pd.DataFrame({"a": [1], "b": 2, "population": 900}), "'population' may be models.*'model_id'"),
        (pd.DataFrame({"a": [1], "a-lo-80": 0, "a-hi-80": 2, "population": 900}), "'population' may be"),
        (pd.DataFrame({"unique_id": ["x"], "a": 1, "population": 900}), "may be models"),
        (pd.DataFrame(1, [0], [f"member_{number}" for number in range(12)]), "may be models"),
    ],
)
def test_unclear_columns_are_asked_about(table, question):
    with pytest.raises(ds.InputError, match=question):
        ds.read_forecasts(table)


@pytest.mark.filterwarnings("error")
def test_rows_with_an_outcome_alone_as_scoringutils_has_them(tmp_path):
    (tmp_path / "table.csv").write_text(
        "target_end_date,observed,forecast_date,quantile_level,predicted,model,horizon\n"
        "2021-01-02,3,NA,NA,NA,NA,NA\n2021-01-09,5,2021-01-04,0.5,7,a,1\n"
    )
    for source in (tmp_path / "table.csv", pd.read_csv(tmp_path / "table.csv")):
        forecasts = ds.read_forecasts(source)
        assert forecasts.models == ("a",) and forecasts.tasks["horizon"].dtype == "int64"
        assert forecasts.observations.frame["observation"].tolist() == [3, 5]


def test_binary_outcomes_that_differ_by_model_are_different_events():
    table = pd.DataFrame({"model": ["a", "b"], "location": "x", "predicted": [0.25, 0.5], "observed": [0, 1]})
    with pytest.warns(ds.InputWarning) as caught:
        assert ds.score_forecasts(table)["se_point"].tolist() == [1 / 16, 1 / 4]
    assert any("its own event" in str(each.message) for each in caught)
    with pytest.raises(ds.InputError, match="given twice"):
        ds.score_forecasts(table.assign(observed=[0, 2]))
