import tracemalloc

import numpy as np
import pandas as pd
import pytest

import densitystack as ds
from densitystack import forecasts_from_draws, score_paths

pytestmark = pytest.mark.filterwarnings("error")
ALL = ["energy_score", "variogram_score", "energy_score_fair"]
RANDOM = np.random.default_rng(0)
OBSERVED = RANDOM.uniform(1, 9, (2, 3, 4))
TASKS = (
    pd.MultiIndex.from_product(
        [[10, 20], ["x", "y", "z"], [1, 2, 3, 4]], names=["reference_date", "location", "horizon"]
    )
    .to_frame(index=False)
    .assign(observation=OBSERVED.ravel())
)


def brute_force(paths, y, weights, p=0.5):
    w = weights / weights.sum()
    pairs = np.outer(w, w)
    distances = np.linalg.norm(paths[:, :, None] - paths[:, None], axis=0)
    miss = w @ np.linalg.norm(paths - y[:, None], axis=0)
    variogram = ((np.abs(y[:, None] - y) ** p - np.abs(paths[:, None] - paths) ** p @ w) ** 2).sum()
    fair = np.average(distances, weights=pairs - np.diag(w**2))
    return miss - (pairs * distances).sum() / 2, variogram, miss - fair / 2


@pytest.mark.slow
@pytest.mark.parametrize("size", [5, 300])
@pytest.mark.parametrize("weighted", [False, True])
def test_scores_match_brute_force_over_horizons_series_and_both(size, weighted):
    draws = RANDOM.uniform(1, 9, (2, 3, 4, size))
    weights = RANDOM.random(size) if weighted else np.ones(size)
    forecasts = forecasts_from_draws({"a": draws.reshape(24, -1)}, TASKS, weights={"a": weights})
    for over, axes, steps in (
        ("horizon", (0, 1, 2), 4),
        ("series", (0, 2, 1), 3),
        (["horizon", "location"], (0, 1, 2), 12),
    ):
        paths, y = (
            draws.transpose(*axes, 3).reshape(-1, steps, size),
            OBSERVED.transpose(axes).reshape(-1, steps),
        )
        expected = [
            brute_force(np.sqrt(own), np.sqrt(each), weights, 0.7) for own, each in zip(paths, y, strict=True)
        ]
        found = score_paths(forecasts, over=over, metrics=ALL, order=0.7, scale="sqrt")
        np.testing.assert_allclose(found[ALL], expected, rtol=1e-10)
        assert set(found["n_steps"]) == {steps}


def test_paths_go_by_name_and_models_may_differ_in_size():
    draws = {"a": RANDOM.uniform(1, 9, (24, 3)), "b": RANDOM.uniform(1, 9, (24, 7))}
    forecasts = forecasts_from_draws(draws, TASKS.assign(rain=RANDOM.random(24)))
    shuffled = []
    for block in forecasts.blocks:
        order = RANDOM.random(block.values.shape).argsort()
        ids, values = (np.take_along_axis(each, order, 1) for each in (block.ids, block.values))
        shuffled.append(type(block)("sample", ids, block.task, block.model, values))
    found = score_paths(forecasts.with_blocks(shuffled), metrics=ALL, n_jobs=2)
    assert list(found)[:4] == ["model_id", "reference_date", "location", "n_steps"]
    for row, own in enumerate(draws.values()):
        expected = brute_force(own[:4], OBSERVED[0, 0], np.ones(own.shape[1]))
        np.testing.assert_allclose(found[ALL].iloc[row], expected, rtol=1e-10)
    board = ds.compare_forecasts(found, "a")
    assert list(board["n_shared"]) == [6, 6] and "energy_score_relative_skill" in board


def test_one_step_is_the_crps():
    forecasts = forecasts_from_draws({"a": RANDOM.normal(size=(24, 6))}, TASKS).select(horizon=1)
    expected = ds.score_forecasts(forecasts, metrics=["crps", "crps_fair"])[["crps", "crps_fair"]]
    np.testing.assert_allclose(score_paths(forecasts, metrics=ALL)[ALL[::2]], expected, rtol=1e-12)


@pytest.mark.slow
def test_a_path_that_lacks_a_draw_is_left_out():
    draws = np.random.default_rng(0).normal(size=(24, 3))
    table = forecasts_from_draws(dict.fromkeys("ab", draws), TASKS).to_frame().merge(TASKS)
    path = ["model_id", "location", "reference_date", "output_type_id"]
    without = table[(table[path] != table.loc[10, path]).any(axis=1)]
    with pytest.warns(ds.InputWarning, match="1 sample paths lack a step"):
        pd.testing.assert_frame_equal(score_paths(table.drop(index=10)), score_paths(without))
    with pytest.raises(ds.InputError, match=r"ragged.*model_id=a"):
        score_paths(table.assign(output_type_id=range(len(table))))


def test_unobserved_steps_and_paths_are_left_out_with_a_warning():
    observed = OBSERVED.copy()
    observed[..., 3] = observed[1, 0, 0] = np.nan
    forecasts = forecasts_from_draws({"a": np.ones((24, 3))}, TASKS.assign(observation=observed.ravel()))
    with pytest.warns(match="never observed"), pytest.warns(match="1 paths lack"):
        assert list(score_paths(forecasts)["n_steps"]) == [3] * 5


def test_models_with_other_steps_are_pointed_out():
    table = forecasts_from_draws(dict.fromkeys("ab", np.ones((24, 3))), TASKS).to_frame().merge(TASKS)
    with pytest.warns(match="Paths of 'b' lack steps"):
        score_paths(table.query("model_id == 'a' or horizon < 4"))


@pytest.mark.slow
def test_memory_does_not_grow_with_the_square_of_the_draws():
    forecasts = forecasts_from_draws({"a": RANDOM.normal(size=(4, 4000))}, TASKS[:4])
    tracemalloc.start()
    score_paths(forecasts)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000**2 * 8 / 20
