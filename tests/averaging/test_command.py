"""`densitystack combine`, and the path from a fitted stack to next week's ensemble in a shell and in R."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from densitystack import combine_forecasts, load_fit
from tests.averaging.tables import normals, season, table_of
from tests.rbridge.conftest import has_r_package, r_library, rscript, run_r, with_our_package  # noqa: F401

NEXT_WEEK = pd.concat(table_of(normals((10, 1), (20, 3)), location=location) for location in ("01", "02"))
COVARIATES = pd.DataFrame({"location": ["02", "01"], "week": [28, 2]})


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Model m0 scores better early in the season, and m1 late."""
    monkeypatch.chdir(tmp_path)
    rng, week = np.random.default_rng(0), np.tile(np.arange(30), 8)
    lead = (15 - week) / 8 + rng.normal(size=len(week))
    pd.DataFrame({"early": lead - 3, "late": -lead - 3, "week": week}).to_csv("scores.csv", index=False)
    NEXT_WEEK.to_csv("next.csv", index=False)
    COVARIATES.to_csv("covariates.csv", index=False)


def assert_weighted_by_the_fit(path, fit):
    shares = load_fit(fit).weights(pd.DataFrame({"week": [2, 28]})).to_numpy()
    assert shares[0, 0] > 0.7 and shares[1, 0] < 0.3
    medians = pd.read_csv(path).query("output_type_id == 0.5").sort_values("location")["value"]
    assert_allclose(medians, shares @ [10, 20])


@pytest.mark.slow
def test_a_saved_stack_weights_next_week_in_the_shell(files, command):
    assert command("stack", "scores.csv", "--formula", "early + late ~ week", "--out", "fit").status == 0
    finished = command(
        *("combine", "next.csv", "--method", "mean", "--out", "ensemble.csv", "--weights", "fit/fit.json"),
        *("--covariates", "covariates.csv", "--model-map", "early=m0", "--model-map", "late=m1"),
    )
    assert finished.status == 0, finished.err
    assert_weighted_by_the_fit("ensemble.csv", "fit/fit.json")


@pytest.mark.slow
def test_a_saved_stack_weights_next_week_in_r(files, run_r):  # noqa: F811
    run_r("""
        library(densitystack)
        fit_stack(early + late ~ week, read.csv("scores.csv"))$save("fit.json")
        text <- c(location = "character")
        next_week <- read.csv("next.csv", colClasses = text)
        ensemble <- combine_forecasts(next_week, "mean", weights = load_fit("fit.json"),
          covariates = read.csv("covariates.csv", colClasses = text),
          model_map = c(early = "m0", late = "m1"))
        write.csv(as.data.frame(ensemble), "ensemble.csv")
        radial <- combine_forecasts(next_week, "radial", focal_point = c(0.7, 0),
          weights = c(m0 = 2, m1 = 1))
        write.csv(as.data.frame(radial), "radial.csv")
    """)
    assert_weighted_by_the_fit("ensemble.csv", "fit.json")
    radial = combine_forecasts(NEXT_WEEK, "radial", focal_point=(0.7, 0), weights={"m0": 2, "m1": 1})
    assert_allclose(pd.read_csv("radial.csv")["value"], radial.to_frame()["value"])


@pytest.mark.slow
@pytest.mark.parametrize("method", [("radial", "--focal-point", "0.7,0"), ("radial(focal_point=(0.7, 0))",)])
def test_the_command_writes_what_the_function_returns(tmp_path, command, method):
    table, weights = season(rounds=2)[0], {"m0": 1, "m1": 2, "m2": 0, "m3": 4}
    table.to_csv(tmp_path / "in.csv", index=False)
    pd.DataFrame(weights.items(), columns=["model_id", "weight"]).to_csv(
        tmp_path / "weights.csv", index=False
    )
    finished = command(
        *("combine", tmp_path / "in.csv", "--method", *method, "--weights", tmp_path / "weights.csv"),
        *(
            "--levels",
            "0.1,0.5",
            "--rounding",
            "outward",
            "--model-id",
            "ours",
            "--out",
            tmp_path / "out.csv",
        ),
    )
    assert finished.status == 0, finished.err
    written = pd.read_csv(tmp_path / "out.csv", dtype={"location": str})
    settings = {"focal_point": (0.7, 0), "levels": [0.1, 0.5], "rounding": "outward", "model_id": "ours"}
    expected = combine_forecasts(table, "radial", weights=weights, **settings).to_frame()
    columns = ["model_id", "location", "output_type_id", "value"]
    assert written[columns].to_numpy().tolist() == expected[columns].to_numpy().tolist()


@pytest.mark.slow
def test_a_hubs_own_models_stay_out(real_data, tmp_path, command):
    finished = command(
        *("combine", real_data / "flusight" / "hub_sample", "--date", "2025-01-11", "--method", "median"),
        *("--out", tmp_path / "out.parquet"),
    )
    assert finished.status == 0 and "FluSight-baseline" in finished.err
    assert {"quantile", "pmf"} <= set(pd.read_parquet(tmp_path / "out.parquet")["output_type"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--method", "radial"], "focal_point"),
        (["--method", "depth+radial"], "densitystack ensemble"),
        (["--method", "mean(trm=0.1)"], "Did you mean 'trim'"),
        (["--method", "mean(trim=0.1)", "--trim", "0.2"], "twice"),
        (["--levels", "half"], "numbers"),
        (["--weights", "covariates.csv"], "model_id"),
        (["--weights", "absent.json"], "absent.json"),
        (["--model-map", "early"], "COLUMN=MODEL"),
        (["--out", "next.csv"], "is an input"),
    ],
)
def test_bad_input_is_one_message_and_no_file(files, command, tmp_path, arguments, message):
    finished = command("combine", "next.csv", "--out", "out.csv", *arguments)
    assert finished.status == 2 and message in finished.err
    assert not (tmp_path / "out.csv").exists()
