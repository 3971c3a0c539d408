"""`check` and the writers against the recorded verdicts of hubValidations, the hubverse's validator."""

import shutil

import pandas as pd
import pyarrow.feather
import pyarrow.parquet
import pytest

import densitystack as ds
from tests.hub import submission_cases as cases
from tests.support import REFERENCE

FOLDER = REFERENCE / "hubValidations"
FAILED = pd.read_csv(FOLDER / "cases.csv", keep_default_na=False, index_col="case")["failed_checks"]
# hubValidations can't check any file of a hub that has a column for which no model task lists a value.
WITHOUT_A_VERDICT = {"csv: unused column", "parquet: unused column string"}
# Where it stops on one of these, the same fault may go by another's name.
ALIKE = {"file_read", "valid_vals", "valid_round_id_col", "match_round_id", "req_vals"}


def failed_checks(file):
    problems = ds.check_forecasts(file)
    errors = problems["problem"][problems["severity"] == "error"]
    return {problem.rpartition("[")[2].removesuffix("]") for problem in errors}


@pytest.mark.slow
@pytest.mark.parametrize("part", range(8))
def test_check_agrees_on_every_made_up_case(tmp_path, part):
    assert set(FAILED.index) == set(cases.CASES)
    differing = {}
    for number, name in enumerate(sorted(cases.CASES.keys() - WITHOUT_A_VERDICT)[part::8]):
        ours, theirs = (
            failed_checks(cases.write_case(name, tmp_path / str(number))),
            set(FAILED[name].split()),
        )
        is_unread = theirs & {"file_read", "valid_round_id_col"} or (theirs & ALIKE and ours <= ALIKE)
        if bool(ours) != bool(theirs) or not (ours <= theirs or is_unread):
            differing[name] = ours, theirs
    assert not differing


def test_check_agrees_on_the_small_hubs():
    for row in pd.read_csv(FOLDER / "verdicts.csv").itertuples():
        expected = set() if row.accepted else {row.failed_check}
        assert failed_checks(FOLDER / row.hub / "model-output" / row.file) == expected, row


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["csv", "parquet", "arrow"])
@pytest.mark.parametrize(
    "name", ["e01-two-sample-targets", "e03-integer-parquet", "e05-signed-categories", "c09-named-round"]
)
@pytest.mark.filterwarnings("ignore::densitystack.InputWarning")
def test_the_hub_accepts_the_ensemble(tmp_path, name, suffix):
    hub = shutil.copytree(FOLDER / name, tmp_path / "hub")
    (hub / "hub-config" / "admin.json").write_text("{}")
    (hub / "model-metadata" / "hub-all.yml").write_text("designated_model: false")
    week = ds.hub_ensemble(hub, method="mean", min_models=1, designated=False)
    file = week.write(hub / "model-output" / "hub-all" / f"{{round}}-hub-all.{suffix}")[0]
    assert ds.check_forecasts(file).empty


def read_case(name, folder):
    """A case's forecasts, a second copy of its hub, and their empty place there."""
    forecasts = ds.read_forecasts(cases.write_case(name, folder / "source"))
    file = cases.write_case(name, hub := folder / "hub")
    file.unlink()
    return forecasts, hub, file


@pytest.mark.slow
@pytest.mark.parametrize("name", ["parquet: whole values as int32", "spelling: number 2, flag true"])
@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".arrow"])
def test_what_was_read_is_written_as_the_hub_takes_it(tmp_path, name, suffix):
    forecasts, hub, file = read_case(name, tmp_path)
    ds.write_forecasts(forecasts, file := file.with_suffix(suffix), hub=hub)
    assert ds.check_forecasts(file).empty
    if suffix != ".csv":
        file.unlink()
        ds.write_forecasts(forecasts, file, model_id=False)
        read = pyarrow.parquet.read_table if suffix == ".parquet" else pyarrow.feather.read_table
        assert str(read(file).schema.field("value").type) == ("int32" if "whole" in name else "double")


def test_small_thresholds_are_spelled_as_the_hub_wants(tmp_path):
    forecasts, hub, file = read_case("spelling: character thresholds 1e-04 1 1e+05", tmp_path)
    ds.write_forecasts(forecasts, file, hub=hub)
    assert set(pd.read_csv(file, dtype=str)["output_type_id"]) == {"0.0001", "1", "100000"}


def test_a_refused_submission_is_not_written(tmp_path):
    file = cases.write_case("sound", tmp_path)
    before, table = file.read_bytes(), pd.read_csv(file, dtype={"location": str})
    with pytest.raises(ds.InputError, match=r"lacks the output_type_id '0\.5'"):
        ds.write_forecasts(table[table["output_type_id"] != 0.5], file, hub=tmp_path)
    assert file.read_bytes() == before
    file.unlink()
    with pytest.warns(ds.InputWarning, match="within the hub's bounds"):
        ds.write_forecasts(table.replace({"value": {1: -1}}), file, hub=tmp_path)


def test_only_the_hubs_own_labels_escape_the_guard_for_spreadsheets(tmp_path):
    table = pd.DataFrame({"output_type": "pmf", "output_type_id": ["-5 or less", "=A1"], "value": 0.5})
    ds.write_forecasts(table, tmp_path / "own.csv")
    assert set(pd.read_csv(tmp_path / "own.csv")["output_type_id"]) == {"'-5 or less", "'=A1"}
