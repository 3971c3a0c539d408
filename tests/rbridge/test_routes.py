"""Whole R scripts in new processes, through reticulate and through rpy2."""

import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import densitystack
from tests.support import ROOT

pytestmark = pytest.mark.slow


def vignette_numbers(data):
    formula, folds = "a + b + c ~ d", [np.flatnonzero(data["d"] % 4 == fold) for fold in range(4)]
    fits = [
        densitystack.density_stack_splines_fixed_regularization(formula, data, lambda_=1, tol=1e-4),
        densitystack.density_stack(formula, data, df={"d": [3, 6, 9]}, tol=1e-3, cv_folds=folds),
        densitystack.density_stack(formula, data, df=5, tol=1e-3),
        densitystack.xgbstack(formula, data, lambda_=10, cv_params={"max_depth": [1, 2]}, cv_folds=folds),
    ]
    for fit in fits:
        yield from densitystack.compute_model_weights(fit, data).to_numpy().T.ravel()
        if fit.cv_results is not None:
            yield from fit.cv_results.filter(like="cv_log_score").to_numpy().T.ravel()
        yield from [smoother.df for smoother in getattr(fit, "spline_fits", [])[:1]]


@pytest.mark.filterwarnings("ignore::densitystack.DifferenceNotice")
def test_the_vignettes_calls_give_pythons_numbers_also_in_mclapply(run_r, tmp_path):
    written = []
    for route in ("reticulate", "rpy2"):
        run_r(Path(__file__).with_name("vignette_calls.R"), route)
        written.append([np.fromfile(tmp_path / name) for name in ("data.bin", "numbers.bin")])
        (tmp_path / "numbers.bin").unlink()
    data = pd.DataFrame(written[0][0].reshape(4, -1).T, columns=list("abcd"))
    expected = list(vignette_numbers(data))
    for _, numbers in written:
        np.testing.assert_array_equal(numbers, expected)


def test_results_saved_on_one_route_work_in_a_new_session_on_the_other(run_r):
    use = """
        use <- function(saved) c(
          lapply(saved$fits, predict, data.frame(week = 1:3)),
          list(as.data.frame(saved$result$forecasts), summary(saved$result), saved$average$cdf(1))
        )
    """
    run_r(
        use
        + """
        scores <- simulated_scores(3)
        hub <- simulated_hub(4)
        saved <- list(
          fits = list(
            density_stack(early + late ~ week, scores, df = list(x = 3:4), cv_folds = "season", tol = 0.1),
            fit_stack(early + late ~ s(week), scores, groups = "season"),
            xgbstack(early + late ~ week, scores)
          ),
          result = backtest(hub$forecasts, hub$observations, "median"),
          average = combine_distributions(list(distribution("norm"), distribution("t", 3)))
        )
        saveRDS(list(saved, use(saved)), "saved.rds")
        """,
        "rpy2",
    )
    run_r(use + 'library(densitystack); x <- readRDS("saved.rds"); stopifnot(identical(use(x[[1]]), x[[2]]))')


def test_the_vignette_runs(run_r, tmp_path):
    assert "cv_log_score_mean" in run_r(ROOT / "vignettes" / "from_r.R").stdout
    assert (tmp_path / "weights.png").stat().st_size > 10_000


def test_text_is_exact_in_the_c_locale(run_r):
    script = """
        library(densitystack)
        name <- rawToChar(as.raw(c(0x5a, 0xc3, 0xbc)))
        scores <- setNames(data.frame(c(0, -1), c(-1, 0)), c(name, "b"))
        fit <- fit_stack(eval(call("~", call("+", as.name(name), quote(b)), 1)), scores)
        stopifnot(identical(charToRaw(names(predict(fit, scores))[1]), charToRaw(name)))
    """
    run_r(script, LC_ALL="C")


def test_a_wrong_python_is_named_with_the_remedy(run_r, tmp_path):
    script = """
        library(densitystack)
        stopifnot(!densitystack_available())
        tryCatch(distribution("norm"), densitystack_setup_error = print)
    """
    said = run_r(script, RETICULATE_PYTHON=str(tmp_path / "absent")).stdout
    assert "absent" in said and "densitystack install-r" in said


def test_py_require_leaves_the_choice_of_python_to_reticulate(run_r):
    script = """
        chosen <- function(...) {
          assignInNamespace("declared_requirements", function() c(...), "densitystack")
          densitystack:::find_python()
        }
        library(densitystack)
        stopifnot(is.null(chosen("polars", "densitystack-1-py3-none-any.whl")), file.exists(chosen("polars")))
        Sys.setenv(RETICULATE_PYTHON = "managed")
        stopifnot(is.null(chosen()))
    """
    run_r(script)


def test_a_python_is_passed_over_for_another_version_or_a_checkout_in_the_working_folder(run_r, tmp_path):
    (tmp_path / "densitystack.py").write_text("__version__ = '0.0.1'")
    script = """
        stopifnot(densitystack:::has_package(Sys.getenv("PYTHON")))
        options(densitystack.version = "0.0.1")
        stopifnot(!densitystack:::has_package(Sys.getenv("PYTHON")))
    """
    run_r(script, PYTHON=sys.executable)


def test_reticulate_is_asked_for_the_libraries_and_never_for_our_name(run_r):
    script = """
        record <- function(packages, python_version) writeLines(c(python_version, packages))
        assignInNamespace("py_require_if_any", function() record, asNamespace("densitystack"))
        densitystack:::declare_requirements()
    """
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    version, *packages = run_r(script).stdout.splitlines()
    assert version == project["requires-python"]
    assert [each for each in packages if not each.startswith("xgboost")] == project["dependencies"]
    assert any(each.startswith("xgboost") for each in packages)


def test_importing_rbridge_starts_no_r():
    check = "import sys, rbridge; rbridge.legacy, rbridge.expose; sys.exit('rpy2' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
