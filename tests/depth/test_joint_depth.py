"""Depth in several variables, and Theorem 1's variance."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from densitystack import InputError, backtest, depth_combine, depth_combine_panel
from densitystack.depth.rule import Rule, weighted_mean
from tests.panels import panel

RNG = np.random.default_rng(0)
HISTORY, OBSERVED, CURRENT = RNG.normal(size=(2, 9, 3)), RNG.normal(size=(2, 3)), RNG.normal(size=(9, 3))
DISCOUNTED = np.tensordot([1 / 6, 5 / 6], HISTORY - OBSERVED[:, None], 1)


def test_joint_depth_is_its_definition():
    result = depth_combine(HISTORY, OBSERVED, CURRENT)
    depth = 1 / (1 + np.sqrt(np.mean((DISCOUNTED / np.median(abs(DISCOUNTED), axis=0)) ** 2, axis=1)))
    assert_allclose(result.depth, depth)
    assert_allclose(result.forecast, depth @ CURRENT / depth.sum())
    assert result.summary().shape == (9, 6) and result.interval()[0].shape == (3,)


def test_projection_depth_with_the_rmse_is_the_worst_of_all_directions():
    projected = RNG.normal(size=(100_000, 3)) @ DISCOUNTED.T
    worst = (abs(projected) / np.sqrt((projected**2).mean(axis=1, keepdims=True))).max(axis=0)
    found = depth_combine(HISTORY, OBSERVED, CURRENT, scale="rmse", projection=True).depth
    assert_allclose(found, 1 / (1 + worst), rtol=1e-3)


@pytest.mark.parametrize("scale", ["mad", "rmse"])
def test_projection_depth_is_affine_invariant(scale):
    mix = RNG.normal(size=(3, 3)) * [1, 100, 1e4]
    plain, mixed = (
        depth_combine(HISTORY @ each, OBSERVED @ each, CURRENT @ each, scale=scale, projection=True).depth
        for each in (np.eye(3), mix)
    )
    assert_allclose(mixed, plain)


@pytest.mark.parametrize("projection", [False, True])
def test_one_variable_is_the_papers_depth(projection):
    joint = depth_combine(HISTORY[..., :1], OBSERVED[:, :1], CURRENT[:, :1], trim=0.3, projection=projection)
    assert_allclose(
        joint.weights, depth_combine(HISTORY[..., 0], OBSERVED[:, 0], CURRENT[:, 0], trim=0.3).weights
    )


def test_a_variable_without_a_scale_does_not_decide():
    history, observed = HISTORY.copy(), OBSERVED.copy()
    history[:, 1:, 2] = observed[:, 2] = 0
    expected = depth_combine(HISTORY[..., :2], OBSERVED[:, :2], CURRENT[:, :2]).depth
    assert_allclose(depth_combine(history, observed, CURRENT).depth, expected)


@pytest.mark.slow
def test_a_panel_and_a_backtest_share_one_depth_across_locations():
    forecasts, observed = panel(rounds=7, kind="mean")
    result = depth_combine_panel(forecasts, observed, joint="location", trim=0.3)
    spread = result.weights.groupby(["model_id", "reference_date", "horizon"])["weight"].std()
    assert_allclose(spread, 0, atol=1e-12)
    assert not np.allclose(
        result.weights["weight"], depth_combine_panel(forecasts, observed, trim=0.3).weights["weight"]
    )
    stepped = backtest(forecasts, observed, "depth(joint=location, trim=0.3)+mean").weights
    assert_allclose(stepped["weight"], result.weights["weight"])
    assert len(result.plot("methods").axes) == 6


@pytest.mark.filterwarnings("ignore:6 past tasks")
def test_the_step_forgets_an_outcome_that_is_withdrawn():
    forecasts, observed = panel(rounds=7, kind="mean")
    first = observed.assign(as_of=observed["target_end_date"])
    dates = np.sort(forecasts["reference_date"].unique())
    withdrawn = first[first["target_end_date"] == dates[3]].assign(as_of=dates[5], observation=np.nan)
    vintages = pd.concat([first, withdrawn])
    expected = depth_combine_panel(forecasts, vintages).weights["weight"]
    assert_allclose(backtest(forecasts, vintages, "depth+mean").weights["weight"], expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"power": 4},
        {"power": 4, "scale": "rmse"},
        {"trim": 0.4},
        {"threshold": 0.5},
        {"threshold": 0.5, "scale": "rmse"},
    ],
    ids=str,
)
def test_the_full_variance_is_that_over_samples_of_forecasters(settings):
    """Forecasters that erred most go on to forecast highest, so the scale and the cutoff matter."""
    rng = np.random.default_rng(1)
    errors = rng.normal(size=(1500, 1, 200))
    current, rule = 3 * np.abs(errors[:, 0]) + rng.normal(0, 0.3, (1500, 200)), Rule(**settings)
    forecast, simple = weighted_mean(rule.weigh(errors, current)[0], current)
    full = rule.full_standard_error(errors, current)
    assert np.sqrt(np.mean(full**2)) == pytest.approx(forecast.std(), rel=0.07)
    assert simple.mean() < 0.9 * forecast.std()
    one = depth_combine(errors[0], [0], current[0], variance="full", **settings)
    assert one.standard_error == pytest.approx(full[0])


@pytest.mark.parametrize(
    ("arrays", "settings", "message"),
    [
        ((HISTORY, OBSERVED, CURRENT.T), {}, "a column for each variable"),
        ((HISTORY, OBSERVED, CURRENT), {"method": "imse"}, "one variable at a time"),
        ((HISTORY, OBSERVED, CURRENT), {"variance": "full"}, "one variable at a time"),
        ((HISTORY[:, :5], OBSERVED, CURRENT[:5]), {"projection": True}, "twice as many"),
        (([[1, 2]], [1], [1, 2]), {"projection": True}, "only one"),
    ],
)
def test_bad_input_is_refused(arrays, settings, message):
    with pytest.raises(InputError, match=message):
        depth_combine(*arrays, **settings)
