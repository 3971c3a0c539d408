import os
import subprocess
import sys
from importlib.util import find_spec

import pytest

import rbridge
from rbridge.installation import find_rscript
from tests.support import require


@pytest.fixture(scope="session")
def rscript():
    require(find_rscript(), "R is not installed")
    return find_rscript()


@pytest.fixture(scope="session")
def has_r_package(rscript):
    def check(name):
        probe = "quit(status = !nzchar(system.file(package = commandArgs(TRUE))))"
        return subprocess.run([rscript, "-e", probe, name]).returncode == 0

    return check


@pytest.fixture(scope="session")
def r_library(has_r_package, tmp_path_factory):
    """R_LIBS for an R that has this checkout's package."""
    require(has_r_package("reticulate"), "the R package reticulate is not installed")
    library = rbridge.install_r_package(tmp_path_factory.mktemp("r") / "a library")
    return os.pathsep.join(filter(None, [str(library), os.environ.get("R_LIBS")]))


@pytest.fixture
def with_our_package(r_library, monkeypatch):
    monkeypatch.setenv("R_LIBS", r_library)
    monkeypatch.delenv("RETICULATE_PYTHON", raising=False)


@pytest.fixture(scope="session")
def rpy2(rscript):
    require(find_spec("rpy2"), "rpy2 is not installed")


@pytest.fixture
def run_r(request, tmp_path):
    """Run an R script in a new process and an empty folder, by either route."""

    def run(script, route="reticulate", **environment):
        if isinstance(script, str):
            (tmp_path / "script.R").write_text(script, encoding="utf-8")
            script = tmp_path / "script.R"
        if route == "rpy2":
            request.getfixturevalue("rpy2")
            program = [sys.executable, "-c", "import rbridge, sys; rbridge.run_script(sys.argv[1])"]
        else:
            request.getfixturevalue("with_our_package")
            program = [request.getfixturevalue("rscript")]
        finished = subprocess.run(
            [*program, script],
            cwd=tmp_path,
            env={**os.environ, **environment},
            capture_output=True,
            encoding="utf-8",
            timeout=600,
        )
        assert finished.returncode == 0, finished.stdout + finished.stderr
        return finished

    return run
