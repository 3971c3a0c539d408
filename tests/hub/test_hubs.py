import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from densitystack import InputError, InputWarning, read_forecasts, read_observations
from densitystack.forecasts.coerce import as_pair
from densitystack.hub import batches
from densitystack.hub.load import load_selected
from tests.hubs import ROUNDS, TRENDS, make_hub, save, submission, submit, trend_submission

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def hub(tmp_path):
    return make_hub(tmp_path / "hub")


def test_a_hub_with_stray_files(hub):
    (hub / "model-output" / "README.md").write_text("Hello")
    (hub / "model-output" / "a-one" / "README.md").write_text("Hello")
    (hub / "model-output" / "a-one" / "._2025-01-11-a-one.csv").write_bytes(b"\0\5")
    forecasts = read_forecasts(hub)
    assert (len(forecasts), len(forecasts.sources), forecasts.hub_team) == (24, 6, "WardCast")
    designated = forecasts.metadata.set_index("model_id")["designated_model"]
    assert designated.to_dict() == {"WardCast-baseline": False, "a-one": True, "b-ensemble": False}
    save(pd.DataFrame({"weight": [1]}), hub / "model-output" / "a-one" / "weights.csv")
    with pytest.warns(InputWarning, match="weights.csv"):
        assert len(read_forecasts(hub)) == 24


@pytest.mark.slow
def test_every_way_to_name_the_files_and_any_batches_give_one_result(hub, tmp_path, monkeypatch):
    whole = read_forecasts(hub)
    for file in whole.sources:
        save(pd.read_csv(file).iloc[::-1, ::-1], tmp_path / "plain" / file.name)
    whole.to_frame().to_parquet(tmp_path / "parts", partition_cols=["model_id", "location"])
    for source in (hub / "model-output", list(whole.sources)[::-1], tmp_path / "plain", tmp_path / "parts"):
        assert_frame_equal(read_forecasts(source).to_frame(), whole.to_frame())
    monkeypatch.setattr(batches, "_BYTES_AT_ONCE", 1)
    assert_frame_equal(read_forecasts(hub, n_jobs=2).to_frame(), whole.to_frame())


def test_filters_skip_files_unread(hub):
    (hub / "model-output" / "a-one" / f"{ROUNDS[0]}-a-one.csv").write_bytes(b"\0broken")
    assert len(read_forecasts(hub, exclude="a-*").sources) == 4
    assert len(read_forecasts(hub, start=ROUNDS[1]).sources) == 3
    assert read_forecasts(hub, model="b-*", reference_date=ROUNDS[0]).hub_team == "WardCast"
    with pytest.raises(InputError, match="Did you mean 'b-ensemble'"):
        read_forecasts(hub, model="b-ensembel")


@pytest.mark.slow
def test_a_broken_submission_is_named_and_on_request_skipped(hub):
    broken = submit(hub, "c-new", pd.concat([submission(), submission(shift=1)]))
    with pytest.raises(InputError, match=r"c-new.csv: .*horizon=0.*twice.*skip_broken"):
        read_forecasts(hub)
    with pytest.warns(InputWarning, match="Skipped .*c-new.csv"):
        forecasts = read_forecasts(hub, skip_broken=True)
    assert (len(forecasts), list(forecasts.skipped), len(forecasts.sources)) == (24, [str(broken)], 6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "table",
    [
        submission().assign(reference_date=3, target_end_date=4),
        submission().assign(reference_date="2025-01-11T00:00Z"),
        submission().assign(horizon="soon"),
        submission().drop(columns="location")[:3],
        submission().assign(age=lambda table: table["location"]),
    ],
)
def test_one_teams_other_columns_or_types_do_not_spoil_the_rest(hub, table):
    expected = read_forecasts(hub).to_frame()
    submit(hub, "A-first", table)
    with pytest.raises(InputError, match=r"A-first\.csv"):
        read_forecasts(hub)
    with pytest.warns(InputWarning, match="Skipped .*A-first.csv"):
        assert_frame_equal(read_forecasts(hub, skip_broken=True).to_frame(), expected)


@pytest.mark.slow
def test_files_that_disagree_are_both_named(hub):
    again = hub / "model-output" / "a-one" / f"{ROUNDS[0]}-a-one.parquet"
    submission().to_parquet(again)
    with pytest.warns(InputWarning, match="repeat"):
        assert len(read_forecasts(hub)) == 24
    submission(shift=5).to_parquet(again)
    with pytest.raises(InputError, match=r"a-one\.\w+ and .*a-one\.\w+: .*location=01.* twice"):
        read_forecasts(hub)
    with pytest.warns(InputWarning, match="Skipped"):
        forecasts = read_forecasts(hub, skip_broken=True)
    assert (len(forecasts), len(forecasts.skipped)) == (20, 2)


def test_each_file_settles_its_own_order_of_day_and_month(hub):
    for model, form in (("c-us", "%m/%d/%Y"), ("d-eu", "%d/%m/%Y")):
        table = submission()
        for name in ("reference_date", "target_end_date"):
            table[name] = pd.to_datetime(table[name]).dt.strftime(form)
        submit(hub, model, table)
    assert len(read_forecasts(hub).tasks) == 8


def test_the_configuration_orders_categories_and_names_the_observed_target(hub):
    submit(hub, "c-trend", trend_submission())
    with pytest.warns(InputWarning, match="1/410 of the forecasts"):
        forecasts, observations = load_selected(hub, None, {}, dates=[ROUNDS[0]]).require_observed()
    assert forecasts.aligned("pmf").ids.tolist() == TRENDS
    assert_array_equal(observations.match(forecasts.tasks), [float("nan")] * 4 + [1, 3, 2, 4])


def test_a_hubs_time_series_and_oracle_output_are_read_together(hub):
    task = {"target_end_date": ROUNDS[0], "location": "01"}
    series = task | {"target": "wk inc hosp", "as_of": ["2025-01-15", "2025-01-22"], "observation": [5, 6]}
    oracle = task | {"target": ["wk inc hosp", "trend"], "horizon": 0, "output_type": ["quantile", "pmf"]}
    oracle |= {"output_type_id": [None, "worse"], "oracle_value": [6, 1]}
    save(pd.DataFrame(series), hub / "target-data" / "time-series.csv")
    save(pd.DataFrame(oracle), hub / "target-data" / "oracle-output.csv")
    forecasts, observations = as_pair(pd.concat([submission(), trend_submission()]), read_observations(hub))
    assert observations.has_vintages
    assert observations.match_category(forecasts.tasks)[0] == "worse"
    assert observations.match(forecasts.tasks)[4] == 6


@pytest.mark.parametrize("read", [read_forecasts, read_observations])
def test_paths_that_hold_nothing(tmp_path, read):
    for source, message in (
        (tmp_path / "x.csv", "no such file"),
        (tmp_path, "holds no"),
        ([], "empty"),
        (3, "path"),
    ):
        with pytest.raises(InputError, match=message):
            read(source)


@pytest.mark.slow
def test_the_flusight_sample_reads_whole(real_data):
    hub = real_data / "flusight" / "hub_sample"
    forecasts, observations = as_pair(read_forecasts(hub), read_observations(hub))
    files = [file for file in hub.glob("model-output/*/*") if file.suffix in (".csv", ".parquet")]
    tables = [
        pd.read_csv(file, usecols=["value"])
        if file.suffix == ".csv"
        else pd.read_parquet(file, columns=["value"])
        for file in files
    ]
    assert sorted(forecasts.sources) == sorted(files)
    assert_allclose(np.sort(forecasts.to_frame()["value"]), np.sort(pd.concat(tables)["value"]), rtol=1e-12)
    assert forecasts.hub_team == "FluSight"
    seen = pd.notna(observations.match(forecasts.tasks))
    assert set(forecasts.tasks["target"][seen]) == {"wk inc flu hosp"}


def test_parquet_submissions_read_as_their_csv_twins(hub):
    expected = read_forecasts(hub)
    for number, file in enumerate(expected.sources[:4]):
        table = pd.read_csv(file, parse_dates=["reference_date"])
        table["reference_date"] = table["reference_date"].dt.date
        table.astype({"output_type_id": str if number % 2 else float}).to_parquet(
            file.with_suffix(".parquet")
        )
        file.unlink()
    assert_frame_equal(read_forecasts(hub).to_frame(), expected.to_frame())
