"""Against the R package TailCalibration."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import gamma, norm

from densitystack import tail_calibration
from tests.calibration.simulated import long_table
from tests.support import REFERENCE

pytestmark = pytest.mark.filterwarnings("ignore::densitystack.InputWarning")


def read(name):
    path = REFERENCE / "TailCalibration" / f"{name}.csv"
    return pd.read_csv(path, dtype={"threshold": str})


SUMMARY, CURVES = read("summary"), read("curves")


def diagnose(forecast, threshold, grouped):
    data = read(f"input_{forecast.split('_')[0]}")
    if forecast == "ensemble":
        members = data.filter(regex=r"^m\d")
        tasks = data[["id", "group", "t_case"]].assign(observation=data["y"])
        table = long_table(tasks, "a", "sample", members.columns, members)
        threshold = "t_case" if threshold == "per_case" else float(threshold)
        return tail_calibration(table, ranks=False, threshold=threshold, by="group" if grouped else None)
    if forecast == "gamma":
        distribution = gamma(data["shape"], scale=data["scale"])
    else:
        distribution = norm(data["mean"], data[forecast.replace("normal", "sd")])
    threshold = data["t_case"] if threshold == "per_case" else float(threshold)
    return tail_calibration(
        distribution, data["y"], threshold=threshold, by=data["group"] if grouped else None
    )


@pytest.mark.parametrize(
    ("case", "expected"), list(SUMMARY.groupby(["forecast", "threshold", SUMMARY["group"] != "all"]))
)
def test_summary(case, expected):
    result = diagnose(*case)
    pairs = {
        "n_exceed": "n_exceed",
        "occurrence_ratio": "occurrence",
        "combined_sup": "exact_sup_combined",
        "severity_sup": "exact_sup_severity",
        "n_impossible": "n_forecast_zero_tail",
    }
    assert_allclose(result.summary[list(pairs)], expected[list(pairs.values())], rtol=0, atol=1e-9)


@pytest.mark.parametrize(("case", "expected"), list(CURVES.groupby(["forecast", "threshold"])))
def test_curves(case, expected):
    ours = diagnose(*case, grouped=False).curves[["combined", "severity"]].to_numpy()
    theirs = expected[["combined", "severity"]].to_numpy()
    if case[0] != "ensemble":
        assert_allclose(ours[1:-1], theirs, rtol=0, atol=1e-9)
        return
    # An excess PIT of 20 members can equal u exactly, and rounding decides on which side R then counts it.
    tied = np.array([any(step * members % 100 == 0 for members in range(1, 21)) for step in range(1, 100)])
    assert_allclose(ours[1:-1][~tied], theirs[~tied], rtol=0, atol=1e-9)
    assert ((ours[:-2] - 1e-9 <= theirs) & (theirs <= ours[1:-1] + 1e-9)).all()
