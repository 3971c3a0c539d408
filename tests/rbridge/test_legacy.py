"""rbridge.legacy and parity: against our own R package, and densitystackr where it is installed."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import densitystack
import rbridge
from rbridge import legacy
from rbridge.comparison import _NO_TTEST_WEIGHTS, Parity

pytestmark = pytest.mark.slow

FORMULA = "a + b ~ week"


@pytest.fixture
def data():
    week = np.tile(np.arange(12), 3)
    noise = np.random.default_rng(0).normal(0, 0.7, (3, 36))
    columns = {"a": noise[0] - week / 6, "b": noise[1] - 1, "week": week, "z": noise[2]}
    return pd.DataFrame({**columns, "season": np.repeat(["x", "y", "z"], 12)}, index=np.arange(36)[::-1])


@pytest.fixture
def parity_command(command, data, tmp_path):
    data.to_csv(tmp_path / "scores.csv", index=False)
    return lambda *flags, formula=FORMULA: command(
        "parity", tmp_path / "scores.csv", "--formula", formula, "--groups", "season", "--tol", 0.05, *flags
    )


@pytest.fixture(scope="module")
def densitystackr(has_r_package, rscript):
    # It is no dependency, so this skips even in CI.
    if not has_r_package("densitystackr"):
        pytest.skip("densitystackr is not installed")
    if subprocess.run([rscript, "-e", "quit(status = getRversion() >= '4.3')"]).returncode:
        pytest.skip("densitystackr does not run on R 4.3 or later")


@pytest.fixture
def stand_in(rscript, tmp_path, monkeypatch):
    """Install an R package called standin, made of the given code."""

    def install(code):
        (tmp_path / "standin" / "R").mkdir(parents=True)
        (tmp_path / "standin" / "DESCRIPTION").write_text("Package: standin\nVersion: 1.0\n")
        (tmp_path / "standin" / "NAMESPACE").write_text('exportPattern(".")\n')
        (tmp_path / "standin" / "R" / "code.R").write_text(code)
        (tmp_path / "library").mkdir()
        program = [Path(rscript).with_name("R"), "CMD", "INSTALL", "-l", "library", "standin"]
        subprocess.run(program, cwd=tmp_path, check=True, capture_output=True)
        monkeypatch.setenv("R_LIBS", str(tmp_path / "library"))

    return install


def test_parity_with_our_own_r_package_is_exact(with_our_package, parity_command):
    finished = parity_command("--package", "densitystack")
    assert finished.status == 0
    assert "df=10" in finished.out and "df=15" not in finished.out
    assert "fold sum: 0 " in finished.out and "weight: 0 " in finished.out and "agree" in finished.out


def test_legacy_takes_our_arguments_and_keeps_names_as_data(with_our_package, data):
    odd = data.rename(columns={"a": "quit()", "b": "é-b"})
    formula, options = "`quit()` + é-b ~ week", {"lambda_": {"week": [0.1, 1]}, "cv_nfolds": 3, "seed": 4}
    options |= {"tol": 0.05, "cv_refit": "best", "n_jobs": 1}
    ours = densitystack.density_stack(formula, odd, **options)
    theirs = legacy.density_stack(formula, odd, package="densitystack", **options)
    pd.testing.assert_frame_equal(theirs.cv_results, ours.cv_results, check_exact=True)
    pd.testing.assert_frame_equal(
        legacy.compute_model_weights(theirs, odd, log=True), ours.weights(odd, log=True), check_exact=True
    )


def test_a_boosting_search_is_extended_on_its_own_folds(with_our_package, data):
    fits = []
    for module, where in ((densitystack, {}), (legacy, {"package": "densitystack"})):
        first = module.xgbstack(FORMULA, data, cv_params={"lambda_": [1, 5]}, cv_folds="season", **where)
        fits.append(module.xgbstack(FORMULA, data, cv_params={"lambda_": [9]}, update=first, **where))
    ours, theirs = (fit.cv_results["cv_log_score_mean"].tolist() for fit in fits)
    assert len(ours) == 3 and theirs == ours


def test_an_absent_package_is_named(rscript, parity_command):
    finished = parity_command("--package", "noSuchPackage")
    assert finished.status == 2 and "noSuchPackage is not installed" in finished.err


def test_the_failure_on_recent_r_is_explained(stand_in, parity_command, monkeypatch):
    stand_in("density_stack <- function(data, ...) data$week > 0 && TRUE")
    monkeypatch.setenv("_R_CHECK_LENGTH_1_LOGIC2_", "true")
    finished = parity_command("--package", "standin")
    assert finished.status == 2 and "R 4.3 and later" in finished.err


def test_a_difference_without_a_known_cause_fails(stand_in, parity_command):
    stand_in("""
        density_stack <- function(df, ...) {
          warning("made up")
          sums <- matrix(0, nrow(df), 4, dimnames = list(NULL, paste0("cv_log_score_fold_", 1:4)))
          list(cv_results = cbind(df, sums))
        }
        compute_model_weights <- function(newdata, ...) matrix(0.5, nrow(newdata), 2)
    """)
    finished = parity_command("--package", "standin")
    assert finished.status == 1 and "no known defect" in finished.out
    assert "standin: made up" in finished.err


@pytest.mark.parametrize(("difference", "explained"), [(0, True), (1, False), (np.nan, False)])
def test_a_defect_in_the_refit_does_not_explain_fold_sums(difference, explained):
    result = Parity(
        pd.DataFrame({"difference": [0, difference]}), pd.DataFrame(), np.nan, (_NO_TTEST_WEIGHTS,)
    )
    assert not result.agree and result.explained == explained


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--df", "2,x"], "grid is numbers"),
        (["--df", "3"], "two or more"),
        (["--df=2,3", "--spar=0,1"], "one of"),
    ],
)
def test_a_bad_grid_is_refused(parity_command, flags, cause):
    finished = parity_command(*flags)
    assert finished.status == 2 and cause in finished.err


def test_parity_takes_upper_case_headers_and_refuses_a_transformation(with_our_package, data):
    loud = data.rename(columns=str.upper)
    assert rbridge.parity(FORMULA, loud, "season", df=[3, 5], tol=0.3, package="densitystack").agree
    with pytest.raises(densitystack.InputError, match="bare column names"):
        legacy.density_stack("a + b ~ log(week)", data, df=3)


def test_a_table_without_rows_is_refused(data):
    with pytest.raises(densitystack.InputError, match="no rows"):
        rbridge.parity(FORMULA, data.iloc[:0], "season")


def test_live_search_agrees(densitystackr, data):
    assert rbridge.parity(FORMULA, data, "season", df=[3, 5], tol=0.05).agree


def test_live_fixed_fit_agrees(densitystackr, data):
    options = {"smoothers": {"z": "lm", "week": "smooth.spline"}, "lambda_": 0.01, "tol": 0.05}
    theirs = legacy.density_stack_fixed_regularization("a + b ~ week + z", data, **options)
    ours = densitystack.density_stack_fixed_regularization("a + b ~ week + z", data, **options)
    np.testing.assert_allclose(legacy.compute_model_weights(theirs, data), ours.weights(data), atol=1e-6)


def test_live_defect_is_explained(densitystackr, parity_command):
    finished = parity_command("--df", "week=3,5", "--df", "z=3,4", "--tol", 0.3, formula="a + b ~ week + z")
    assert finished.status == 0 and "straight lines" in finished.out
