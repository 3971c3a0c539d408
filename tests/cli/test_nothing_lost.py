"""Whatever --out names, no command changes a byte that it did not write."""

import os
import random
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

import densitystack as ds
from densitystack.cli.app import build_app
from densitystack.cli.outputs import OUTPUTS
from densitystack.core.folders import RECORD
from tests.hub.made_up import BIAS, DAYS, make_hub

pytestmark = pytest.mark.filterwarnings("ignore::densitystack.InputWarning")

SMALL = "--target share --encoding utf-8"
# Each command's arguments, and its inputs outside the hub.
CALLS = {
    "demo": ("", []),
    "init": ("hub", []),
    "week": ("hub --settings more.toml --no-importance", ["more.toml"]),
    "check": (f"hub --date {DAYS[2]}", []),
    "baseline": (f"hub {SMALL} --observed o.csv", ["o.csv"]),
    "ensemble": (f"hub {SMALL} --method median --no-importance --members roster.csv", ["roster.csv"]),
    "site": (f"hub {SMALL} --methods median --no-importance", []),
    "backtest": (f"hub {SMALL} --methods median --settings more.toml", ["more.toml"]),
    "combine": (f"hub {SMALL} --method median --date {DAYS[2]} --weights w.csv", ["w.csv"]),
    "score": (f"hub {SMALL} --date {DAYS[0]} --observed o.csv", ["o.csv"]),
    "tails": (f"hub {SMALL} --model a-sharp --observed o.csv", ["o.csv"]),
    "depth": (f"hub {SMALL} --observed o.csv", ["o.csv"]),
    "fit": ("hub --method median --observed o.csv", ["o.csv"]),
    "stack": ("logs.csv --formula a+b~1 --ridge 1", ["logs.csv"]),
    "predict": ("saved.json logs.csv", ["saved.json", "logs.csv"]),
}
WITHOUT_OUT = {"parity", "install-r", "round"}
IN_THE_HUB = [
    "hub/target-data/time-series.csv",
    "hub/hub-config/tasks.json",
    "hub/model-metadata/a-sharp.yml",
    "hub/auxiliary-data/locations.csv",
    f"hub/model-output/a-sharp/{DAYS[2]}-a-sharp.csv",
    f"hub/model-output/b-ensemble/{DAYS[0]}-b-ensemble.csv",
]
USUAL_NAMES = ["index.html", "report.html", "summary.csv", "weights.csv", ".checkpoint/notes.txt"]
COMMANDS = typer.main.get_command(build_app()).commands


def option(name, parameter):
    return next((each for each in COMMANDS[name].params if each.name == parameter), None)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != RECORD}


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    root = tmp_path_factory.mktemp("prepared")
    make_hub(root / "hub", weeks=3)
    files = {
        **{f"hub/model-metadata/{model}.yml": "team_name: a\n" for model in BIAS},
        "hub/auxiliary-data/locations.csv": "location,location_name\n01,North\n",
        "hub/README.md": "Ours.",
        "more.toml": 'method = "median"\ntarget = ["share"]\n',
        "roster.csv": "model_id\na-sharp\nc-low\n",
        "w.csv": "model_id,weight\na-sharp,1\nb-ensemble,1\nc-low,1\n",
        **{f"{folder}/{name}": "mine" for folder in ("used", "hub/docs") for name in USUAL_NAMES},
        "used/site/index.html": "mine",
    }
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    shutil.copy(root / IN_THE_HUB[0], root / "o.csv")
    scores = pd.DataFrame(np.random.default_rng(0).normal(-1, 0.3, (12, 2)), columns=["a", "b"])
    scores.to_csv(root / "logs.csv", index=False)
    ds.fit_stack("a + b ~ 1", scores, ridge=1).save(root / "saved.json")
    return root


@pytest.fixture
def place(prepared, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(prepared, tmp_path / "work"))
    return tmp_path / "work"


def test_every_command_that_writes_is_covered():
    assert {name for name in COMMANDS if option(name, "out")} == CALLS.keys()
    assert COMMANDS.keys() - CALLS.keys() == WITHOUT_OUT
    assert all(option(name, "force") for name in CALLS)
    assert {each.name for command in COMMANDS.values() for each in command.params} >= set(OUTPUTS)


def disguised(file, rng):
    """The file by another name."""
    alias = f"alias-{rng.getrandbits(32)}"
    match rng.randrange(5):
        case 0:
            Path(f"{alias}.csv").symlink_to(file)
            return f"{alias}.csv"
        case 1:
            os.link(file, f"{alias}.csv")
            return f"{alias}.csv"
        case 2:
            Path(alias).symlink_to(file.parent)
            return f"{alias}/{file.name}"
        case 3:
            return f"{file.parent}/../{file.parent.name}/{file.name}"
    return file


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in CALLS if option(name, "out").metavar == "FILE"])
def test_a_file_is_never_an_input_or_a_hubs(name, place, command):
    rng, (arguments, inputs) = random.Random(name), CALLS[name]
    in_the_hub = [rng.choice(IN_THE_HUB[:4]), rng.choice(IN_THE_HUB[4:])]
    for file in [*inputs, *in_the_hub]:
        # A hub that is not read is known only by where the file lies.
        out = disguised(place / file, rng) if "hub" in arguments or file in inputs else file
        before = contents(place)
        done = command(name, *arguments.split(), "--out", out, "--force")
        assert done.status == 2, (file, out, done.out)
        assert contents(place) == before
    (place / "hub" / "mine.csv").write_text("mine")
    before = contents(place)
    assert "--force" in command(name, *arguments.split(), "--out", "hub/mine.csv").err
    assert contents(place) == before
    done = command(name, *arguments.split(), "--out", "hub/mine.csv", "--force")
    assert done.status in (0, 1), done.err
    assert {path.name for path, data in contents(place).items() if before.get(path, data) != data} == {
        "mine.csv"
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in CALLS if option(name, "out").metavar == "DIR"])
def test_a_folder_in_use_keeps_its_files(name, place, command):
    rng, arguments = random.Random(name), CALLS[name][0].split()
    before = contents(place)
    done = command(name, *arguments, "--out", "used" if name == "week" else rng.choice(["used", "hub/docs"]))
    assert (done.status, contents(place)) == (2, before), done.out
    assert "--force" in done.err
    if name == "demo":
        return
    # Force has no hold on an input, under whatever name a result would take.
    linked, file = place / "linked", place / ("logs.csv" if name == "stack" else rng.choice(IN_THE_HUB))
    (linked / "site").mkdir(parents=True)
    for usual in (*USUAL_NAMES[:4], "site/index.html"):
        rng.choice([os.link, os.symlink])(file, linked / usual)
    before = contents(place)
    assert command(name, *arguments, "--out", linked, "--force").status == 2
    assert contents(place) == before
    done = command(name, *arguments, "--out", rng.choice([".", "new"] if name == "week" else [".", "hub"]))
    assert done.status == 0, done.err
    assert contents(place).items() > before.items()
