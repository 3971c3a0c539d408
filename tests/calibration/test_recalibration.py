import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr, ndtri

from densitystack import (
    InputError,
    InputWarning,
    backtest,
    ensemble_forecasts,
    pit_calibration,
    read_observations,
    tail_calibration,
)
from densitystack.calibration.level_maps import LevelMap, scale_of, shifted
from densitystack.forecasts.block import Block
from tests.calibration.simulated import LEVELS, hub, long_table

FORECASTS, OBSERVATIONS = hub({"low": (-0.5, 0.7)}, weeks=12, horizons=2)
STEPS = ["conformal", "tail_map"]


def conformal_shifts(levels, ranges, weights):
    return LevelMap.of(ndtri(ranges), weights).shifts(levels)


def values(step, forecasts=FORECASTS, observations=OBSERVATIONS, **options):
    return (
        backtest(forecasts, observations, f"mean+{step}" if step else "mean", **options)
        .forecasts.blocks[0]
        .values
    )


def test_a_low_and_narrow_forecaster_is_repaired():
    forecasts, observations = hub({"low": (-0.5, 0.7)}, weeks=45, locations=60)
    methods = ["mean", "mean+conformal(strength=1)", "mean+tail_map(strength=1)"]
    made = backtest(forecasts, observations, methods, start="2024-06-01").forecasts
    occurrence = tail_calibration(made, observations).summary.set_index("model_id")["occurrence_ratio"]
    distance = pit_calibration(made, observations).summary.set_index("model_id")["pit_l1"]
    before, whole, tail = occurrence[methods]
    assert before > 1.5
    assert abs(whole - 1) < 0.15
    assert 0.9 < tail < 1.3
    assert distance[methods[1]] < 0.03 < 0.12 < distance["mean"]


def test_conformal_levels_cover_as_they_say_in_small_samples():
    rng, levels = np.random.default_rng(0), np.array([0.1, 0.9])
    pits = rng.beta(3, 0.8, size=(3000, 10))
    shifts = [conformal_shifts(levels, np.column_stack([past, past]), np.ones(9)) for past in pits[:, 1:]]
    assert_allclose((pits[:, :1] <= ndtr(ndtri(levels) + shifts)).mean(axis=0), levels, atol=0.02)


def test_a_point_mass_that_is_right_moves_nothing():
    pit = (np.arange(500) + 0.5) / 1000 + 0.5
    ranges = np.vstack([np.tile([0, 0.5], (500, 1)), np.column_stack([pit, pit])])
    assert_allclose(conformal_shifts(np.array([0.25, 0.5, 0.9]), ranges, np.ones(1000)), 0, atol=0.005)


@given(
    arrays(float, (3, 5), elements=st.sampled_from([np.nan, 0.0, 1.0]) | st.floats(-1e6, 1e6)),
    arrays(float, 5, elements=st.floats(-90, 90)),
    st.sampled_from([0.0, 0.5]),
)
def test_shifted_quantiles_are_finite_and_ordered(given_, shifts, above):
    given_ = np.where(np.isnan(given_), np.nan, np.fmax.accumulate(given_, axis=1))
    block = Block("quantile", np.array([0, 0.1, 0.5, 0.9, 1]), np.arange(3), np.zeros(3, int), given_)
    moved = shifted(scale_of(block), shifts, above)
    assert_array_equal(np.isfinite(moved), np.isfinite(given_))
    assert not (np.fmax.accumulate(moved, axis=1) > moved).any()


@pytest.mark.slow
@pytest.mark.parametrize("step", STEPS)
def test_units_do_not_matter(step):
    forecasts = FORECASTS.assign(value=FORECASTS["value"] * 1e-3 - 7)
    observations = OBSERVATIONS.assign(observation=OBSERVATIONS["observation"] * 1e-3 - 7)
    assert_allclose((values(step, forecasts, observations) + 7) * 1e3, values(step), atol=1e-6)


def test_counts_stay_non_negative():
    forecasts, observations = hub({"high": (1.5, 0.4)}, weeks=20, locations=2)
    forecasts["value"] = forecasts["value"].clip(lower=0)
    observations["observation"] = observations["observation"].clip(lower=0).round()
    moved, before = values("conformal", forecasts, observations), values("", forecasts, observations)
    assert moved.min() == 0
    assert ((moved == 0) & (before > 0)).any()


def test_the_tail_map_leaves_the_lower_half():
    moved, before = values("tail_map"), values("")
    assert_array_equal(moved[:, LEVELS <= 0.5], before[:, LEVELS <= 0.5])
    assert (moved[-1, LEVELS > 0.5] > before[-1, LEVELS > 0.5]).all()


@pytest.mark.slow
@pytest.mark.parametrize("step", [*STEPS, "conformal(half_life=0.01, by='location')"])
@pytest.mark.filterwarnings("ignore:No outcome")
def test_only_the_past_is_used(step):
    date = "2024-03-02"
    changed = OBSERVATIONS.assign(
        observation=OBSERVATIONS["observation"].where(OBSERVATIONS["target_end_date"] < date, 99)
    )
    made = ensemble_forecasts(FORECASTS, changed, f"mean+{step}", date=date).blocks[0].values
    assert_array_equal(made, values(step, end=date)[-len(made) :])
    assert_array_equal(values(step, end="2024-01-06"), values("", end="2024-01-06"))


def test_revisions_replace_first_reports():
    first = OBSERVATIONS.assign(as_of=OBSERVATIONS["target_end_date"] + pd.Timedelta("1D"), observation=-50.0)
    revised = OBSERVATIONS.assign(as_of=pd.Timestamp("2024-03-22")).query("target_end_date < as_of")
    vintages = pd.concat([first.query("as_of < '2024-03-22'"), revised])
    assert_allclose(values("conformal", observations=vintages)[-24:], values("conformal")[-24:])


def test_point_forecasts_pass_unchanged():
    points = FORECASTS.query("output_type_id == 0.5").assign(output_type="mean", output_type_id=np.nan)
    with pytest.warns(InputWarning, match="conformal does nothing to the mean"):
        assert_array_equal(values("conformal", points), values("", points))


@pytest.mark.parametrize("step", ["conformal(strength=2)", "conformal(by='place')", "tail_map(above=1)"])
def test_bad_settings(step):
    with pytest.raises(InputError, match=r"strength|no column 'place'|above"):
        values(step)


@pytest.mark.slow
@pytest.mark.parametrize("width", [0.2, 0.01])
def test_full_strength_repairs_a_forecast_that_is_far_too_narrow(width):
    forecasts, observations = hub({"narrow": (0, width)}, weeks=40, locations=100)
    made = backtest(forecasts, observations, "mean+conformal(strength=1)", start="2024-03-01").forecasts
    observed = read_observations(observations).match(made.tasks)[:, None]
    assert_allclose(
        (observed <= made.blocks[0].values).mean(axis=0)[[2, 11, 20]], [0.05, 0.5, 0.95], atol=0.02
    )


def ensemble(spread, members=20, weeks=20, locations=300):
    """Each draw is a path through two horizons."""
    forecasts, observations = hub({"a": (0, 1)}, weeks, locations, horizons=2)
    medians = forecasts.query("output_type_id == 0.5").reset_index(drop=True)
    draws = medians[["value"]].to_numpy() + np.random.default_rng(1).normal(
        0, spread, (len(medians), members)
    )
    tasks = medians.drop(columns=["model_id", "output_type", "output_type_id", "value"])
    return long_table(tasks, "a", "sample", list(map(str, range(members))), draws), observations


@pytest.mark.slow
@pytest.mark.parametrize("spread", [0.2, 1])
def test_samples_are_recalibrated_and_keep_their_ranks(spread):
    forecasts, observations = ensemble(spread)
    before, after = (
        backtest(forecasts, observations, method, start="2024-03-01").forecasts
        for method in ("vertical", "vertical+conformal(strength=1)")
    )
    distance = [pit_calibration(each, observations).summary["pit_l1"].item() for each in (before, after)]
    assert distance[1] < 0.015 and (distance[0] > 0.15) == (spread < 1)
    assert_array_equal(before.blocks[0].ids, after.blocks[0].ids)
    assert_array_equal(before.blocks[0].values.argsort(), after.blocks[0].values.argsort())
    assert after.blocks[0].values.std(axis=1).mean() == pytest.approx(0.95, abs=0.15)


@pytest.mark.slow
def test_autos_weighted_draws_are_recalibrated():
    narrow, observations = ensemble(0.3, weeks=12, locations=20)
    forecasts = pd.concat([narrow, narrow.assign(model_id="b", value=narrow["value"] + 0.3)])
    before, after = (
        backtest(forecasts, observations, method, start="2024-03-01").forecasts.blocks[0]
        for method in ("auto", "auto+conformal")
    )
    assert_array_equal(before.weights, after.weights)
    assert (after.values.std(axis=1) > 1.3 * before.values.std(axis=1)).all()
    assert_array_equal(before.values.argsort(), after.values.argsort())


def test_an_ideal_sample_of_counts_is_hardly_moved():
    rng = np.random.default_rng(0)
    counts = rng.poisson(1.5, (20_000, 11)).astype(float)
    block = Block("sample", np.zeros((20_000, 10)), np.arange(20_000), np.zeros(20_000, int), counts[:, 1:])
    ranges = scale_of(block).pit_ranges(counts[:, 0])
    ranges = ranges[~np.isnan(ranges[:, 0])]
    assert_allclose(LevelMap.of(ranges, np.ones(len(ranges))).shifts(np.arange(1, 11) / 11), 0, atol=0.03)


@pytest.mark.slow
def test_a_long_history_is_relearned_when_enough_of_it_is_new(monkeypatch):
    always = values("conformal")
    monkeypatch.setattr("densitystack.ensembles.steps.recalibrators._STALE_SHARE", 0.3)
    seldom = values("conformal")
    assert_array_equal(seldom[:48], always[:48])
    assert 0 < np.abs(seldom - always).mean() < 0.2 * np.abs(values("") - always).mean()
    last = ensemble_forecasts(FORECASTS, OBSERVATIONS, "mean+conformal").blocks[0].values
    assert_array_equal(last, seldom[-len(last) :])
