"""Whatever is done to one submission, the result stays or a message names the file."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import densitystack as ds
from densitystack.hub.batches import joinable_table
from densitystack.hub.paths import TableFile
from tests.hubs import make_hub, save


def in_table(change):
    def damage(file, rng):
        table = pd.read_csv(file, dtype=str)
        return save(change(table, rng), file)

    return damage


def in_cells(column, text):
    def change(table, rng):
        rows = table.index if rng.random() < 0.5 else [rng.integers(len(table))]
        return table.assign(**{column: table[column].mask(table.index.isin(rows), text)})

    return in_table(change)


def in_bytes(change):
    def damage(file, rng):
        file.write_bytes(change(file.read_bytes(), rng))
        return file

    return damage


def moved(to):
    def damage(file, _):
        (new := to(file)).parent.mkdir(exist_ok=True)
        return file.rename(new)

    return damage


def respelled(form, **options):
    def damage(file, _):
        table = pd.read_csv(file, dtype={"location": str}, parse_dates=["reference_date", "target_end_date"])
        table.to_csv(file, index=False, date_format=form, **options)
        return file

    return damage


HARMLESS = {
    "shuffled": in_table(lambda table, rng: table.sample(frac=1, random_state=rng).iloc[:, ::-1]),
    "german": respelled("%d.%m.%Y", sep=";", decimal=","),
    "tabs": respelled("%Y/%m/%d", sep="\t"),
    "american": respelled("%m/%d/%Y"),
}
DAMAGES = HARMLESS | {
    **{
        f"blank {name}": in_cells(name, "")
        for name in ("target", "location", "reference_date", "horizon", "value")
    },
    **{f"text in {name}": in_cells(name, "oops") for name in ("target", "location", "output_type", "value")},
    "huge": in_cells("value", "1.797e308"),
    "infinite": in_cells("value", "inf"),
    "another round": in_cells("reference_date", "2025-01-25"),
    "another model": in_table(lambda table, _: table.assign(model_id="z-other")),
    "a column less": in_table(lambda table, rng: table.drop(columns=rng.choice(table.columns))),
    "a column more": in_table(lambda table, _: table.assign(age=table["location"])),
    "a row twice": in_table(lambda table, _: pd.concat([table, table[:1].assign(value="5")])),
    "no rows": in_table(lambda table, _: table[:0]),
    "empty": in_bytes(lambda *_: b""),
    "cut in a row": in_bytes(lambda data, rng: data[: data.index(b"quantile", int(rng.integers(100, 500)))]),
    "noise": in_bytes(lambda _, rng: rng.bytes(300)),
    **{
        suffix: moved(lambda file, s=suffix: file.with_suffix(s))
        for suffix in (".xlsx", ".txt", ".bak", ".parquet", "")
    },
    "renamed": moved(lambda file: file.with_name("final version.csv")),
    "in a subfolder": moved(lambda file: file.parent / "new" / file.name),
    "beside the teams": moved(lambda file: file.parent.parent / file.name),
    "in another team's folder": moved(lambda file: file.parent.parent / "z-other" / file.name),
}


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    return make_hub(tmp_path_factory.mktemp("sound") / "hub")


def outcome(hub, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table = ds.read_forecasts(hub, **options).to_frame()
        except ds.InputError as error:
            return None, str(error)
    return table, " ".join(str(each.message) for each in caught)


@pytest.mark.slow
@pytest.mark.parametrize("name", DAMAGES)
def test_a_damaged_file_changes_nothing_or_is_named(sound, tmp_path, name):
    whole = outcome(sound)[0]
    for seed, options in enumerate([{}, {"skip_broken": True}, {"target": "wk inc hosp"}]):
        rng = np.random.default_rng([seed, *name.encode()])
        hub = Path(shutil.copytree(sound, tmp_path / str(seed)))
        files = sorted(hub.glob("model-output/*/*.csv"))
        damaged = DAMAGES[name](files[rng.integers(len(files))], rng)
        table, said = outcome(hub, **options)
        is_same = table is not None and table.equals(whole)
        assert is_same or damaged.name in said, said
        assert name not in HARMLESS or (
            is_same and not said and joinable_table(TableFile.at(damaged)) is not None
        )
        assert table is not None or not options.get("skip_broken"), said


@pytest.mark.slow
@pytest.mark.parametrize("name", [".xlsx", "blank target", "huge"])
def test_a_broken_member_is_left_out_by_name(sound, tmp_path, name, recwarn):
    hub = Path(shutil.copytree(sound, tmp_path / "hub"))
    damaged = DAMAGES[name](max(hub.glob("model-output/b-ensemble/*")), np.random.default_rng(0))
    week = ds.hub_ensemble(hub, method="mean", designated=False, min_models=1)
    assert "its file" in week.left_out.set_index("model_id")["reason"]["b-ensemble"]
    assert damaged.name in " ".join(week.notes)
