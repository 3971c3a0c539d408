"""Agreement with brute force, validity and equivariance, on smooth, tied, scattered and ragged members."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from densitystack.averaging.blocks import average_block
from densitystack.averaging.candidates import FocalGrid, RelativeAngles
from densitystack.averaging.curves import Curves
from densitystack.averaging.members import Members
from densitystack.averaging.settings import Averaging
from densitystack.forecasts.block import Block
from tests.averaging.brute_force import Pool
from tests.averaging.tables import HUB_LEVELS, averaged, normals

LEVELS = np.array([0.05, 0.25, 0.4, 0.5, 0.75, 0.95])
KINDS = ("smooth", "counts", "zeros", "apart", "ragged")
GEOMETRIES = [
    {"method": "horizontal"},
    {"method": "median"},
    {"method": "vertical"},
    {"method": "angular", "relative_angle": 35},
    {"method": "radial", "focal_point": (0.7, 0)},
    {"method": "radial", "focal_point": (1, 0.4)},
    {"method": "radial", "focal_point": (0.8, 0.3), "inadmissible": "lower"},
    {"method": "radial", "focal_point": (0.6, 0), "lines": 101},
    {"method": "angular", "relative_angle": 80, "lines": 51, "implementation": 1},
]


def case(kind, seed):
    """A block of one task, its weights, and the same for brute force."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    n = rng.integers(2, 6)
    values = np.sort(rng.normal(rng.normal(10, 2, (n, 1)), rng.uniform(1, 5, (n, 1)), (n, len(LEVELS))))
    if kind in ("counts", "zeros"):
        values = np.maximum(np.round(values / 3) - (3 if kind == "zeros" else 0), 0)
        values[0] *= kind == "counts"
    if kind == "apart":
        values += 60 * np.arange(n)[:, None]
    if kind == "ragged":
        values[1:][rng.random((n - 1, len(LEVELS))) < 0.4] = np.nan
        values[:, 3] = np.where(np.isnan(values).all(axis=1), 10, values[:, 3])
    weights = np.ones(n) if seed % 2 else rng.uniform(0.1, 1, n)
    pool = Pool([(LEVELS[~np.isnan(row)], row[~np.isnan(row)]) for row in values], weights)
    return Block("quantile", LEVELS, np.zeros(n, int), np.arange(n), values), weights, pool


def assert_agrees(block, weights, pool, expected, method, **settings):
    found = average_block(block, weights, Averaging(method, **settings)).values[0]
    assert_allclose(
        found, [expected(level) for level in LEVELS], rtol=0, atol=1e-8 * max(pool.b - pool.a, 1e-3)
    )


every_case = pytest.mark.parametrize(("kind", "seed"), [(kind, seed) for kind in KINDS for seed in range(4)])


@every_case
def test_parallel_lines_agree_with_brute_force(kind, seed):
    *_, pool = task = case(kind, seed)
    assert_agrees(*task, pool.horizontal, "horizontal")
    assert_agrees(*task, pool.vertical, "vertical")
    assert_agrees(*task, lambda p: pool.parallel(p, 1 / np.tan(np.radians(20))), "angular", angle=20)
    for j in (0, 7, 60, 100):
        assert_agrees(*task, lambda p, j=j: pool.relative_angle(p, j), "angular", relative_angle=j)


@pytest.mark.slow
@every_case
def test_three_focal_points_agree_with_brute_force(kind, seed):
    *_, pool = task = case(kind, seed)
    for level, share in [(0, 0), (0.3, 0), (1, 0), (1, 0.5), (1, 1), (0.7, 0.6), (0.9, 1)]:
        # Bisection leaves x a hair from a jump, on which the package puts it exactly.
        x = round(pool.vertical(level), 12) if kind in ("counts", "zeros") else pool.vertical(level)
        y = share * pool.heights(x).min()
        settings = {"focal_point": (level, y), "inadmissible": "lower"}
        assert_agrees(*task, lambda p, x=x, y=y: pool.three_points(p, x, y), "radial", **settings)


@pytest.mark.slow
@every_case
def test_any_focal_points_agree_with_brute_force(kind, seed):
    *_, pool = task = case(kind, seed)
    a, b, middle = pool.a - 0.25, pool.b + 0.25, 0.4 * pool.a + 0.6 * pool.b + 0.01
    floor, ceiling = pool.heights(middle).min(), pool.heights(middle).max()
    for points, first_is_below in [
        ([(b, 0)], True),
        ([(a, 1)], False),
        ([(b + 5, -0.7)], True),
        ([(a - 5, 1.7)], False),
        ([(middle, floor / 2 - 0.01)], True),
        ([(middle, (1 + ceiling) / 2 + 0.01)], False),
        ([(middle, 0), (middle, 1)], True),
        ([(a, 0.45), (b, 0.45)], False),
        ([(middle, -0.2), (middle, 1), (b, 1)], True),
    ]:
        expected = lambda p, points=points, side=first_is_below: pool.staircase(p, points, side)  # noqa: E731
        assert_agrees(*task, expected, "radial", focal_points=points)


@every_case
@pytest.mark.parametrize("candidates", [RelativeAngles(), FocalGrid()], ids=["angles", "grid"])
def test_each_candidate_is_the_average_with_its_settings(kind, seed, candidates):
    block, weights, pool = case(kind, seed)
    together = candidates.quantiles(Members.weighted(block, weights).polylines(), LEVELS)[0]
    for found, settings in list(zip(together, candidates.settings, strict=True))[seed::4]:
        if np.isnan(found).all():
            level, height = settings["focal_point"]
            assert height > pool.heights(pool.vertical(level)).min()
        else:
            how = Averaging("radial" if "focal_point" in settings else "angular", **settings)
            assert_allclose(found, average_block(block, weights, how).values[0], atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_solver_for_any_shape_agrees_with_the_one_for_polylines(kind):
    block, weights, _ = case(kind, 0)
    fast = Members.weighted(block, weights).polylines()
    general = Curves(fast.members, fast.ends, fast.weights, fast.starts)
    assert_allclose(FocalGrid().quantiles(general, LEVELS), FocalGrid().quantiles(fast, LEVELS), atol=1e-7)


@pytest.mark.parametrize("settings", GEOMETRIES, ids=str)
@pytest.mark.parametrize(("shift", "scale"), [(1e4, 1), (0, 2.0**-40), (-7, 1e9)])
def test_shifting_and_scaling_the_members_does_the_same_to_the_average(settings, shift, scale):
    for kind in KINDS:
        block, weights, _ = case(kind, 2)
        moved = Block("quantile", LEVELS, block.task, block.model, shift + scale * block.values)
        plain, found = (average_block(each, weights, Averaging(**settings)).values for each in (block, moved))
        assert_allclose((found - shift) / scale, plain, atol=1e-6)


wild = st.one_of(st.integers(0, 3), st.floats(-1e3, 1e3), st.sampled_from([1e-300, 1e15, -1e15, 1e200]))
wild_members = st.lists(st.lists(wild, min_size=6, max_size=6).map(sorted), min_size=1, max_size=5)


@pytest.mark.slow
@pytest.mark.parametrize("settings", GEOMETRIES, ids=str)
@given(members=wild_members, weight=st.sampled_from([1, 0.3, 1e-12, 1e12]))
@example(
    members=[[0, 0, 0, 0, 1, 1]] * 2 + [[0, 0, 0, 7.322442602835289e-18, 1, 1], [-1e15, -1e15, -1, 0, 1, 1]],
    weight=1e12,
)
def test_every_average_is_a_distribution_among_its_members(settings, members, weight):
    values, n = np.array(members, float), len(members)
    block = Block("quantile", LEVELS, np.zeros(n, int), np.arange(n), values)
    found = average_block(block, np.append(weight, np.ones(n - 1)), Averaging(**settings)).values[0]
    assert np.isfinite(found).all() and (np.diff(found) >= 0).all()
    if "lines" not in settings:
        low, high = values.min(axis=0), values.max(axis=0)
        slack = 1e-12 * np.maximum(abs(low), abs(high))
        assert ((low - slack <= found) & (found <= high + slack)).all()


@pytest.mark.parametrize("settings", GEOMETRIES[:7], ids=str)
def test_a_lone_member_and_all_zero_members_come_back_unchanged(settings):
    (member,) = normals((10, 3))
    assert_allclose(averaged([member], **settings), member[1], rtol=1e-14)
    assert (averaged([(HUB_LEVELS, np.zeros(23))] * 3, **settings) == 0).all()


def test_a_level_in_a_gap_between_members_gets_the_start_of_the_gap():
    members = [([0.25, 0.75], [1 + 100 * m, 2 + 100 * m]) for m in range(10)]
    assert_allclose(averaged(members, "vertical", levels=np.arange(1, 10) / 10), 3 + 100 * np.arange(9))


@pytest.mark.slow
@pytest.mark.parametrize("implementation", [1, 2])
@pytest.mark.parametrize("settings", [*GEOMETRIES[2:7], GEOMETRIES[0]], ids=str)
def test_the_papers_approximations_converge_to_the_exact_average(settings, implementation):
    members = normals((10, 1), (12, 3), (9, 2))
    exact = averaged(members, **settings)
    rough, fine = (
        abs(averaged(members, **settings, lines=lines, implementation=implementation) - exact).max()
        for lines in (12, 4001)
    )
    assert fine < 0.01 < rough


def test_method_2_copes_with_an_outlier_better_than_method_1(monkeypatch):
    # This outlier is so far out that it would be taken for a slip in units.
    monkeypatch.setattr("densitystack.averaging.combine.on_one_scale", lambda forecasts, is_off: forecasts)
    members = normals((10, 1), (12, 3), (9, 2), (11, 2), (3000, 1500))
    exact, first, second = (
        averaged(members, "angular", relative_angle=90, **settings)[3:15]
        for settings in ({}, {"lines": 101, "implementation": 1}, {"lines": 101})
    )
    assert abs(second - exact).max() < abs(first - exact).max() / 10
