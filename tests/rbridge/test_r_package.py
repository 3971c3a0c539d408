import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

import densitystack
from rbridge import exports, generate
from rbridge.installation import code_of, vignettes
from tests.support import ROOT, require

pytestmark = pytest.mark.slow


def test_the_generated_files_are_current():
    assert not list(generate.stale_files()), "Run: python -m rbridge.generate"


def test_a_new_function_makes_them_stale(monkeypatch):
    def brand_new(data, *, lambda_=0.5):
        """Do 100% more."""

    monkeypatch.setattr(densitystack, "brand_new", brand_new, raising=False)
    monkeypatch.setattr(densitystack, "__all__", [*densitystack.__all__, "brand_new"])
    stale = {path.name: content for path, content in generate.stale_files().items()}
    assert "brand_new <- function(data, lambda = 0.5)" in stale["exports.R"]
    assert "export(brand_new)" in stale["NAMESPACE"]
    assert r"Do 100\% more" in stale["brand_new.Rd"]


@pytest.mark.parametrize("name", exports.function_names())
def test_each_function_has_an_example_that_calls_it(name):
    assert f"{name}(" in generate.examples().get(name, ""), "Add one to rbridge/scripts/examples.R"


@pytest.fixture
def checkout(tmp_path):
    """A copy, since other tests write caches in the source while R reads it."""
    for folder in ("densitystack", "rbridge", "inst/densitystack"):
        copy = tmp_path / "checkout" / folder
        shutil.copytree(ROOT / folder, copy, symlinks=True, ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path / "checkout"


def test_the_installed_folder_needs_only_the_libraries(checkout, rscript, has_r_package, tmp_path):
    require(has_r_package("reticulate"), "the R package reticulate is not installed")
    # This Python has our libraries, but not densitystack.
    bare, libraries = tmp_path / "bare", tmp_path / "libraries"
    venv.create(bare, symlinks=True)
    libraries.mkdir()
    for library in Path(sysconfig.get_path("purelib")).iterdir():
        if not library.name.startswith(("densitystack", "rbridge")):
            (libraries / library.name).symlink_to(library)
    (tmp_path / "script.R").write_text("""
        dir.create("library")
        install.packages("checkout/inst/densitystack", "library", NULL, type = "source", quiet = TRUE,
                         INSTALL_opts = c("--no-help", "--no-byte-compile", "--no-test-load"))
        unlink("checkout", recursive = TRUE)
        library(densitystack, lib.loc = "library")
        stopifnot(distribution("norm", 3)$ppf(0.5) == 3)
        cat(reticulate::import("densitystack")$`__file__`)
    """)
    environment = {**os.environ, "RETICULATE_PYTHON": str(bare / "bin/python"), "PYTHONPATH": str(libraries)}
    ran = subprocess.run([rscript, "script.R"], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert ran.stdout.endswith("library/densitystack/python/densitystack/__init__.py"), ran.stderr


def test_r_cmd_check_is_clean_with_its_examples_and_tests(checkout, rscript, has_r_package, tmp_path):
    for needed in ("reticulate", "testthat", "tibble", "dplyr", "generics", "ggplot2", "rmarkdown"):
        require(has_r_package(needed), f"the R package {needed} is not installed")
    require(shutil.which("pandoc") and shutil.which("qpdf"), "pandoc or qpdf is not installed")
    # With these settings the check looks nothing up on the network, and no timing decides it.
    (tmp_path / "src" / "contrib").mkdir(parents=True)
    (tmp_path / "src" / "contrib" / "PACKAGES").touch()
    (tmp_path / "profile.R").write_text('options(repos = c(CRAN = Sys.getenv("NO_PACKAGES")))\n')
    environment = {
        **os.environ,
        "RETICULATE_PYTHON": sys.executable,
        "R_PROFILE_USER": str(tmp_path / "profile.R"),
        "NO_PACKAGES": tmp_path.as_uri(),
        "_R_CHECK_CRAN_INCOMING_": "false",
        "_R_CHECK_SYSTEM_CLOCK_": "false",
        "_R_CHECK_EXAMPLE_TIMING_THRESHOLD_": "600",
    }

    def r_cmd(*arguments):
        program = [Path(rscript).with_name("R"), "CMD", *arguments]
        return subprocess.run(program, cwd=tmp_path, env=environment, capture_output=True, text=True)

    built = r_cmd("build", checkout / "inst" / "densitystack")
    assert built.returncode == 0, built.stderr
    checked = r_cmd("check", "--as-cran", "--no-manual", *tmp_path.glob("*.tar.gz"))
    assert "Status: OK" in checked.stdout, checked.stdout + checked.stderr
    results = tmp_path / "densitystack.Rcheck"
    assert "[ FAIL 0 | WARN 0 | SKIP 0 |" in (results / "tests" / "testthat.Rout").read_text()
    assert "cv_log_score_mean" in (results / "densitystack-Ex.Rout").read_text()
    assert (results / "densitystack" / "python" / "rbridge" / "server.py").is_file()


def test_each_vignette_is_installed_and_runs(run_r, has_r_package, tmp_path):
    for needed in ("dplyr", "generics", "ggplot2"):
        require(has_r_package(needed), f"the R package {needed} is not installed")
    for name, vignette in vignettes().items():
        (tmp_path / f"{name}.R").write_text(code_of(vignette), encoding="utf-8")
    script = """
        stopifnot(grepl(packageVersion("densitystack"), citation("densitystack")$note))
        attached <- search()
        for (name in strsplit(Sys.getenv("VIGNETTES"), " ")[[1]]) {
          page <- vignette(name, "densitystack")
          stopifnot(file.size(file.path(page$Dir, "doc", page$PDF)) > 1000)
          source(paste0(name, ".R"), new.env(), print.eval = TRUE, encoding = "UTF-8")
          for (package in setdiff(search(), attached)) detach(package, character.only = TRUE)
        }
    """
    assert "Warning" not in run_r(script, VIGNETTES=" ".join(vignettes())).stderr


def test_the_help_is_in_rs_syntax():
    pages = "".join(text for path, text in generate.generated_files().items() if path.suffix == ".Rd")
    assert re.findall(r"\b(?:None|True|False|DataFrame)\b.{,30}|\\samp\{\w+=\\?[\[{].{,30}", pages) == []


def test_install_r_installs_where_it_is_told(command, has_r_package, tmp_path):
    require(has_r_package("reticulate"), "the R package reticulate is not installed")
    finished = command("install-r", "--library", tmp_path / "it's a $library")
    assert finished.status == 0 and "it's a $library" in finished.out
    assert (
        tmp_path / "it's a $library" / "densitystack" / "python-path"
    ).read_text().strip() == sys.executable
    assert not (tmp_path / "it's a $library" / "densitystack" / "python").exists()


def test_install_r_says_when_it_cannot_write(command, rscript, tmp_path):
    (tmp_path / "file").touch()
    finished = command("install-r", "--library", tmp_path / "file")
    assert finished.status == 2 and "--library" in finished.err


def test_install_r_says_when_there_is_no_r(command, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("R_HOME", raising=False)
    finished = command("install-r")
    assert finished.status == 2 and "R was not found" in finished.err
