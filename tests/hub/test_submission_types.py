import json

import pyarrow.parquet as pq
import pytest

from densitystack import InputError, read_forecasts, write_forecasts
from densitystack.hub.config import read_hub_config
from densitystack.hub.validation.conformance import as_submission
from tests.hubs import ROUNDS, submission, tasks_json


def written_ids(folder, stated, *, with_categories):
    config = tasks_json() | ({"output_type_id_datatype": stated} if stated else {})
    if not with_categories:
        config["rounds"][0]["model_tasks"].pop()
    (folder / "tasks.json").write_text(json.dumps(config))
    hub_round = read_hub_config(folder / "tasks.json").round(ROUNDS[0])
    forecasts = read_forecasts(submission())
    write_forecasts(as_submission(forecasts, hub_round), file := folder / "out.parquet", model_id=False)
    assert read_forecasts(file).to_frame().iloc[:, 1:].equals(forecasts.to_frame().iloc[:, 1:])
    return pq.read_table(file)["output_type_id"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stated", "with_categories", "first"),
    [("character", False, "0.25"), ("auto", True, "0.25"), (None, False, 0.25), ("double", False, 0.25)],
)
def test_parquet_has_the_hubs_type_of_id(tmp_path, stated, with_categories, first):
    assert written_ids(tmp_path, stated, with_categories=with_categories)[0].as_py() == first


def test_a_type_that_cannot_hold_the_ids_is_refused(tmp_path):
    with pytest.raises(InputError, match="output_type_id_datatype is 'integer'"):
        written_ids(tmp_path, "integer", with_categories=False)
    assert not (tmp_path / "out.parquet").exists()
