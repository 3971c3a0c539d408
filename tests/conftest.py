import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from densitystack.cli.app import main
from tests.support import require

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile("thorough", settings.get_profile("quick"), derandomize=False, max_examples=1000)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))

LIBRARY_PATH = os.environ.get("LD_LIBRARY_PATH", "")


@pytest.fixture(autouse=True)
def library_path_without_r():
    """rpy2 adds R's folders for good, and a Python started later may then load the system's libpython."""
    if os.environ.get("LD_LIBRARY_PATH", "") != LIBRARY_PATH:
        os.environ["LD_LIBRARY_PATH"] = LIBRARY_PATH


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("DENSITYSTACK_DATA", "")
    require(folder and Path(folder).is_dir(), "DENSITYSTACK_DATA does not name the folder of real data")
    return Path(folder)


@pytest.fixture
def quick_disk(monkeypatch):
    """A checkpoint skips saves after a slow one, which on a busy machine any might be."""
    monkeypatch.setattr("densitystack.ensembles.engine.checkpoint._SLOW_SECONDS", float("inf"))


@dataclass
class Finished:
    status: int
    out: str
    err: str


@pytest.fixture
def command(capsys):
    """Run the command line in this process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Finished(stop.value.code or 0, *capsys.readouterr())

    return run
