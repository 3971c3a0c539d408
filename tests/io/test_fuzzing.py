"""Whatever the input, the only outcomes are a result and an InputError."""

import contextlib
import datetime
import json
import os
import random

import numpy as np
import pandas as pd
import pytest

from densitystack import InputError, check_forecasts, read_forecasts, read_observations, write_forecasts
from densitystack.forecasts.coerce import as_pair
from densitystack.io.files import read_table
from tests.hubs import ROUNDS, make_hub, submission, tasks_json, trend_submission

pytestmark = pytest.mark.filterwarnings("ignore::densitystack.InputWarning")

SEEDS = range(int(os.environ.get("DENSITYSTACK_FUZZ_CASES", 20)))
TABLES = [
    pd.concat([submission(), trend_submission()], ignore_index=True),
    pd.DataFrame({"model": ["a", "b"], "origin": "2020Q1", "horizon": 1, "q10": 1.5, "q90": 2, "actual": 3}),
    pd.DataFrame({"date": ROUNDS, "location": "01", "as_of": "2025-02-01", "value": [1.5, 2]}),
    pd.DataFrame({"forecast_date": ROUNDS, "target": "1 wk ahead x", "sample_id": [1, 2], "predicted": 4}),
    trend_submission().rename(columns={"value": "oracle_value"}).assign(oracle_value=[1, 0, 0] * 4),
]
TEXTS = [
    *(
        "",
        " ",
        "NA",
        "inf",
        "-1",
        "0",
        "1e400",
        "9" * 30,
        "1,5",
        "1.234",
        "5%",
        "²",
        "é",
        "x",
        "[0,1)",
        "True",
    ),
    *(
        "0001-01-01",
        "9999-12-31",
        "1/2/3",
        "31/12/99",
        "2020Q1",
        "2020-W53",
        "2020-01-01T25:00",
        "2025-01-11T01:00Z",
    ),
    *(
        "mean",
        "pmf",
        "cdf",
        "sample",
        "value",
        "date",
        "model",
        "observed",
        "as_of",
        "q0.5",
        "type",
        "horizon",
    ),
]
OBJECTS = [
    *(None, np.nan, pd.NA, True, -1, 2**70, 1e308, 0.5, 1j, b"\xff", [1], {}, (1, 2)),
    *(pd.Timedelta("1D"), pd.Period("2020"), datetime.date.max, pd.Timestamp("2020", tz="UTC")),
]


def attempt(work, *arguments, **options):
    with contextlib.suppress(InputError):
        return work(*arguments, **options)


def damaged_bytes(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(data) + 1)
        insert = rng.choice(
            [b"", b",", b";", b'"', b"\n", b"\r", b"\0", rng.randbytes(2), rng.choice(TEXTS).encode()]
        )
        data[start : start + rng.choice([0, 1, len(insert), len(insert), 40, 10**6])] = insert
    return bytes(data)


def damaged_table(rng, cells):
    table = rng.choice(TABLES).copy()
    for _ in range(rng.randint(1, 2)):
        place, cell, way = rng.randrange(table.shape[1]), rng.choice(cells), rng.random()
        if way < 0.15:
            table = table.drop(columns=table.columns[place])
        elif way < 0.35:
            table = table.rename(columns={table.columns[place]: rng.choice(TEXTS)})
        else:
            own = table.iloc[:, place].tolist()
            own = [cell] * len(own) if way < 0.7 else [cell, *own[1:]]
            table.isetitem(place, pd.Series(own, dtype=object if rng.random() < 0.3 else None))
    return table


def use(source, tmp_path):
    forecasts, observations = attempt(read_forecasts, source), attempt(read_observations, source)
    for pair in (attempt(as_pair, forecasts, TABLES[2]), attempt(as_pair, TABLES[0], observations)):
        if pair:
            assert len(pair[1].match(pair[0].tasks)) == len(pair[1].match_category(pair[0].tasks))
    if forecasts:
        assert np.isfinite(forecasts.to_frame()["value"]).all()
        attempt(as_pair, forecasts, None)
        attempt(forecasts.select, start=ROUNDS[0], horizon=1)
        attempt(write_forecasts, forecasts, tmp_path / "out.parquet")
        attempt(write_forecasts, forecasts, tmp_path / "out.csv")


@pytest.fixture(scope="module")
def hub(tmp_path_factory):
    return make_hub(tmp_path_factory.mktemp("fuzz") / "hub")


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_files(hub, tmp_path, seed):
    rng = random.Random(seed)
    table = rng.choice(TABLES)
    text = table.to_csv(index=False).encode()
    sound = rng.choice([text, text, text.replace(b",", b";"), table.astype(str).to_parquet()])
    data = damaged_bytes(sound, rng) if seed % 2 else damaged_table(rng, TEXTS).to_csv(index=False).encode()
    file = hub / "model-output" / "a-one" / f"{ROUNDS[0]}-a-one.csv"
    file.write_bytes(data)
    attempt(read_table, file)
    use(file, tmp_path)
    check_forecasts(file)
    assert len(read_forecasts(hub, skip_broken=True)) >= 20


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_data_frames(tmp_path, seed):
    table = damaged_table(random.Random(seed), TEXTS + OBJECTS * 2)
    use(table, tmp_path)


def damaged_json(node, rng):
    if not isinstance(node, dict | list) or not node or rng.random() < 0.12:
        return rng.choice([None, [], {}, "x", 1, -0.5, True, [None], [[1]], 1e999, ["x"], {"required": 1}])
    key = rng.choice(list(node) if isinstance(node, dict) else range(len(node)))
    if rng.random() < 0.1:
        del node[key]
    else:
        node[key] = damaged_json(node[key], rng)
    return node


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_configuration_and_metadata(tmp_path, seed):
    rng = random.Random(seed)
    hub = make_hub(tmp_path / "hub")
    (hub / "hub-config" / "tasks.json").write_text(json.dumps(damaged_json(tasks_json(), rng)))
    metadata = b"designated_model: true\nday: 2020-01-01\nn: !!int 3\nteam: &t [a, {b: c}]\nagain: *t\n"
    (hub / "model-metadata" / "a-one.yml").write_bytes(damaged_bytes(metadata, rng))
    for work in (read_forecasts, check_forecasts):
        attempt(work, hub, model="a-one", reference_date=ROUNDS[0])
    attempt(read_observations, hub)
