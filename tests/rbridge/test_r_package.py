import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import densitystack
from rbridge import exports, generate
from rbridge.installation import code_of, package_folder, vignettes
from tests.support import require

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


def test_r_cmd_check_is_clean_with_its_examples_and_testthat_tests(rscript, has_r_package, tmp_path):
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

    built = r_cmd("build", package_folder())
    assert built.returncode == 0, built.stderr
    checked = r_cmd("check", "--as-cran", "--no-manual", *tmp_path.glob("*.tar.gz"))
    assert "Status: OK" in checked.stdout, checked.stdout + checked.stderr
    results = tmp_path / "densitystack.Rcheck"
    assert "[ FAIL 0 | WARN 0 | SKIP 0 |" in (results / "tests" / "testthat.Rout").read_text()
    assert "cv_log_score_mean" in (results / "densitystack-Ex.Rout").read_text()


@pytest.mark.parametrize("name", list(vignettes()))
def test_each_vignette_is_installed_and_runs(name, run_r, has_r_package):
    for needed in ("dplyr", "generics", "ggplot2"):
        require(has_r_package(needed), f"the R package {needed} is not installed")
    installed = f"""
        page <- vignette("{name}", "densitystack")
        stopifnot(file.size(file.path(page$Dir, "doc", page$PDF)) > 1000)
        stopifnot(grepl(packageVersion("densitystack"), citation("densitystack")$note))
    """
    assert "Warning" not in run_r(installed + code_of(vignettes()[name])).stderr


def test_the_help_is_in_rs_syntax():
    pages = "".join(text for path, text in generate.generated_files().items() if path.suffix == ".Rd")
    assert re.findall(r"\b(?:None|True|False|DataFrame)\b.{,30}|\\samp\{\w+=\\?[\[{].{,30}", pages) == []


def test_install_r_installs_where_it_is_told(command, r_library, tmp_path):
    finished = command("install-r", "--library", tmp_path / "it's a $library")
    assert finished.status == 0 and "it's a $library" in finished.out
    assert (
        tmp_path / "it's a $library" / "densitystack" / "python-path"
    ).read_text().strip() == sys.executable


def test_install_r_says_when_it_cannot_write(command, rscript, tmp_path):
    (tmp_path / "file").touch()
    finished = command("install-r", "--library", tmp_path / "file")
    assert finished.status == 2 and "--library" in finished.err


def test_install_r_says_when_there_is_no_r(command, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("R_HOME", raising=False)
    finished = command("install-r")
    assert finished.status == 2 and "R was not found" in finished.err
