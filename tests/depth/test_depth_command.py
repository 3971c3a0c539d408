import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from densitystack import depth_combine_panel

NAMES = ["=1+1", "<b>$x_$</b>", "_c", "d"]


@pytest.fixture
def survey(tmp_path):
    rows = [(name, t, t + 1) for name in NAMES for t in range(8)]
    table = pd.DataFrame(rows, columns=["model_id", "reference_date", "target_end_date"])
    table = table.assign(location="<i>$y_$", output_type="mean", observation=table["target_end_date"] * 2.0)
    table["value"] = table["observation"] + np.random.default_rng(2).normal(size=len(table))
    table.to_csv(tmp_path / "survey.csv", index=False)
    return table


@pytest.mark.slow
def test_the_command_writes_what_the_function_returns(command, survey, tmp_path):
    flags = [
        "--discount",
        "1,2,4",
        "--trim",
        0.25,
        "--scale",
        "rmse",
        "--lag",
        0,
        "--level",
        0.8,
        "--envelope",
    ]
    finished = command("depth", tmp_path / "survey.csv", "--out", tmp_path / "out", *flags)
    assert finished.status == 0, finished.err
    assert "80% intervals" in finished.out
    expected = depth_combine_panel(survey, discount=[1, 2, 4], trim=0.25, scale="rmse", lag=0, level=0.8)
    for name, column in (("combined", "prediction_upper"), ("weights", "weight")):
        assert_allclose(
            pd.read_csv(tmp_path / "out" / f"{name}.csv")[column], getattr(expected, name)[column]
        )
    assert len(pd.read_csv(tmp_path / "out" / "envelope.csv")) == 8
    assert "'=1+1" in (tmp_path / "out" / "weights.csv").read_text()
    assert (tmp_path / "out" / "report.html").read_text().count("<img") == 3


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--trim", 30], "below 1"),
        (["--discount", "0.2;1"], "Choose from"),
        (["--plot", "location"], "COLUMN=VALUE"),
        (["--plot", "location=US"], "no task has location 'US'"),
    ],
)
def test_bad_flags_write_nothing(command, survey, tmp_path, flags, message):
    finished = command("depth", tmp_path / "survey.csv", "--out", tmp_path / "out", *flags)
    assert finished.status == 2
    assert message in finished.err
    assert not (tmp_path / "out").exists()
