import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr, ndtri

from densitystack import InputError, backtest, ensemble_forecasts, pit_calibration, tail_calibration
from densitystack.calibration.level_maps import conformal_shifts, shifted_quantiles
from tests.calibration.simulated import LEVELS, hub

FORECASTS, OBSERVATIONS = hub({"low": (-0.5, 0.7)}, weeks=12, horizons=2)
STEPS = ["conformal", "tail_map"]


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
    arrays(float, 5, elements=st.floats(-9, 9)),
    st.sampled_from([0.0, 0.5]),
)
def test_shifted_quantiles_are_finite_and_ordered(given_, shifts, above):
    given_ = np.where(np.isnan(given_), np.nan, np.fmax.accumulate(given_, axis=1))
    moved = shifted_quantiles(np.array([0, 0.1, 0.5, 0.9, 1]), given_, shifts, above)
    assert_array_equal(np.isfinite(moved), np.isfinite(given_))
    assert not (np.fmax.accumulate(moved, axis=1) > moved).any()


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
    assert_array_equal(values("conformal", points), values("", points))


@pytest.mark.parametrize("step", ["conformal(strength=2)", "conformal(by='place')", "tail_map(above=1)"])
def test_bad_settings(step):
    with pytest.raises(InputError, match=r"strength|no column 'place'|above"):
        values(step)
