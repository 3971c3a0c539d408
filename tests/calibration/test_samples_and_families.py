"""Diagnostics and training on samples and parametric forecasts, and each case's own values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from densitystack import (
    InputWarning,
    backtest,
    pit_calibration,
    score_tails,
    tail_calibration,
    train_for_tails,
)
from tests.calibration.simulated import hub, long_table

pytestmark = pytest.mark.filterwarnings("ignore::densitystack.InputWarning")

RNG = np.random.default_rng(0)
MEAN = RNG.normal(size=4000)
DRAWS = RNG.normal(MEAN[:, None], size=(4000, 11))
TASKS = pd.DataFrame({"case": range(4000), "observation": DRAWS[:, 0]})


@pytest.mark.parametrize("digits", [9, 0])
def test_an_ideal_ensemble_of_ten_has_a_flat_rank_histogram(digits):
    draws = DRAWS.round(digits)
    table = long_table(TASKS.assign(observation=draws[:, 0]), "a", "sample", list("abcdefghij"), draws[:, 1:])
    result = pit_calibration(table, bins=11, resamples=200)
    assert result.summary["pit_p"].item() > 0.05
    assert_allclose(result.histogram["density"], 1, atol=0.15)
    if digits:
        assert_array_equal(result.histogram["count"], np.bincount((draws < draws[:, :1]).sum(axis=1)))
        assert pit_calibration(table, ranks=False, resamples=200).summary["pit_p"].item() < 0.01


def test_an_ideal_ensemble_has_a_calibrated_tail_by_rank():
    table = long_table(TASKS, "a", "sample", list("abcdefghij"), DRAWS[:, 1:])
    plain = tail_calibration(table, threshold=1.5, resamples=200, ranks=False)
    by_rank = tail_calibration(table, threshold=1.5, resamples=200)
    assert plain.summary["severity_p"].item() < 0.01 < 0.05 < by_rank.summary["severity_p"].item()
    assert plain.summary["occurrence_ratio"].item() == by_rank.summary["occurrence_ratio"].item()
    assert any("ranks=True" in note for note in plain.notes) and not by_rank.notes
    with pytest.warns(InputWarning) as caught:
        tail_calibration(table, threshold=1.5, ranks=False)
    assert any("ranks=True" in str(each.message) for each in caught)


@pytest.mark.slow
def test_parametric_forecasts_are_judged_as_scipys_distributions():
    table = long_table(TASKS, "a", "parametric", ["norm.loc", "norm.scale"], np.c_[MEAN, np.full(4000, 0.7)])
    given = norm(MEAN, 0.7), DRAWS[:, 0]
    found, expected = tail_calibration(table, threshold=1), tail_calibration(*given, threshold=1)
    assert_allclose(found.curves["combined"], expected.curves["combined"])
    assert_allclose(score_tails(table, threshold=1)["twcrps"], score_tails(*given, threshold=1)["twcrps"])


def test_each_case_has_its_excess_pit():
    forecast, y = norm(MEAN, 0.7), DRAWS[:, 0]
    values = tail_calibration(forecast, y, threshold=[0, 1]).values
    for t in (0, 1):
        own = values[values["threshold"] == t]
        assert_allclose(own["excess_pit"], np.where(y > t, 1 - forecast.sf(y) / forecast.sf(t), np.nan))
        assert_allclose(own["probability"], forecast.sf(t))


def test_thresholds_say_which_horizons_set_them_and_can_be_held():
    forecasts, observed = hub({"a": (0, 1)}, weeks=8, locations=3, horizons=4)
    whole = tail_calibration(forecasts, observed, by="horizon")
    nearest = forecasts[forecasts["horizon"] == 0]
    assert "from 2024-01-06 to 2024-03-16, at horizon 0 to 3" in whole.notes[-2]
    assert "to 2024-02-24, at horizon 0." in " ".join(tail_calibration(nearest, observed).notes)
    held = tail_calibration(nearest, observed, threshold=whole.thresholds)
    assert held.summary["occurrence_ratio"].item() == pytest.approx(whole.summary["occurrence_ratio"][0])


@pytest.mark.slow
@pytest.mark.parametrize("output_type", ["sample", "parametric"])
def test_training_finds_the_calibrated_model(output_type):
    tasks = TASKS[:600].assign(reference_date=np.arange(600) // 50, location=np.arange(600) % 50)
    tasks = tasks.drop(columns="case").assign(target_end_date=tasks["reference_date"])

    def model(name, spread):
        if output_type == "sample":
            ids, cells = list(map(str, range(40))), RNG.normal(MEAN[:600, None], spread, (600, 40))
        else:
            ids, cells = ["norm.loc", "norm.scale"], np.c_[MEAN[:600], np.full(600, spread)]
        return long_table(tasks, name, output_type, ids, cells)

    table = pd.concat([model("narrow", 0.2), model("right", 1)])
    assert train_for_tails(table, gamma=1, threshold=1).weights["weight"][1] > 0.75
    weights = backtest(table, None, "tail+vertical", start=11).weights
    assert (weights.loc[weights["model_id"] == "right", "weight"] > 0.75).all()
