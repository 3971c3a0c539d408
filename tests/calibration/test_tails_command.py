import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from densitystack import InputError, lorenz_curve, pit_calibration, tail_calibration, train_for_tails
from tests.calibration.simulated import hub, long_table

AWKWARD = "=_$a_$<b>"
FORECASTS, OBSERVATIONS = hub({"ideal": (0, 1), AWKWARD: (-0.7, 0.6)}, weeks=30, locations=10, horizons=2)


@pytest.fixture
def files(tmp_path):
    FORECASTS.to_parquet(tmp_path / "forecasts.parquet")
    OBSERVATIONS.to_csv(tmp_path / "observed.csv", index=False)
    return [
        "tails",
        tmp_path / "forecasts.parquet",
        "--observed",
        tmp_path / "observed.csv",
        "--out",
        tmp_path / "out",
    ]


@pytest.mark.slow
def test_the_command_writes_a_summary_a_page_and_a_sentence_a_model(command, files):
    finished = command(*files, "--resamples", 99)
    assert finished.status == 0
    said = dict(line.split(": ", 1) for line in finished.out.splitlines() if ": Exceedances" in line)
    assert "chance not ruled out" in said["ideal"]
    assert "beyond chance" in said[AWKWARD]
    summary = pd.read_csv(files[-1] / "summary.csv")
    expected = tail_calibration(FORECASTS, OBSERVATIONS, threshold_quantile=[0.5, 0.75, 0.9]).summary
    assert_allclose(summary["occurrence_ratio"], expected["occurrence_ratio"])
    assert not summary["model_id"].str.startswith("=").any()
    page = (files[-1] / "report.html").read_text(encoding="utf-8")
    assert "<b>" not in re.sub(r"(?s)<script>.*?</script>", "", page)


def test_a_threshold_that_nothing_passes_still_gives_a_page(command, files):
    finished = command(*files, "--threshold", 1e6, "--model", "ideal", "--resamples", 9)
    assert finished.status == 0
    assert "No exceedances" in finished.err
    assert "too few to judge" in (files[-1] / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("flags", [["--threshold-quantile", 2], ["--by", "nothing"], ["--tails", "thick"]])
def test_bad_flags_write_nothing(command, files, flags):
    finished = command(*files, *flags)
    assert (finished.status, finished.err[:6]) == (2, "Error:")
    assert not files[-1].exists()


@pytest.mark.slow
def test_plots_show_the_results():
    result = tail_calibration(FORECASTS, OBSERVATIONS, by="horizon")
    own = result.summary.query("model_id == 'ideal'")
    assert_allclose(result.plot(models="ideal").axes[2].lines[-1].get_ydata(), own["occurrence_ratio"])
    assert len(result.plot("reliability").axes) == 2
    with pytest.raises(InputError, match="Did you mean 'ideal'"):
        result.plot(models="idael")
    pit = pit_calibration(norm(), [-1, 1, 2], bins=2)
    assert_allclose(pit.plot().axes[0].patches[0].get_data().values, [2 / 3, 4 / 3])
    assert_allclose(lorenz_curve([1, 3]).plot().axes[1].lines[-1].get_ydata(), [0, 0.25, 1])
    training = train_for_tails(FORECASTS, OBSERVATIONS, gamma=[0, 1])
    assert_allclose(training.plot().axes[0].lines[0].get_ydata(), training.tradeoff["relative_crps"][:2])


@pytest.mark.slow
def test_ten_thousand_series_give_the_pooled_result_and_each_excess_pit(command, tmp_path):
    rng = np.random.default_rng(0)
    tasks = pd.DataFrame({"location": np.char.add("s", np.arange(10_000).astype(str))})
    tasks["observation"] = rng.normal(size=10_000)
    quartiles = np.tile(norm.ppf([0.25, 0.75]), (10_000, 1))
    one = long_table(tasks, "", "quantile", [0.25, 0.75], quartiles)
    pd.concat(one.assign(model_id=f"m{n}") for n in range(21)).to_parquet(tmp_path / "f.parquet", index=False)
    flags = ["--threshold", 1, "--resamples", 0, "--values", "--out", tmp_path / "out"]
    assert command("tails", tmp_path / "f.parquet", *flags).status == 0
    summary, values = (pd.read_csv(tmp_path / "out" / f"{name}.csv") for name in ("summary", "values"))
    assert_allclose(summary["occurrence_ratio"], np.full(21, (tasks["observation"] > 1).mean() / norm.sf(1)))
    assert len(values) == 210_000 and values["excess_pit"].count() == summary["n_exceed"].sum()
