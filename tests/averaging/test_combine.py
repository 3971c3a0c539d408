import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from densitystack import InputError, InputWarning, combine_distributions, combine_forecasts
from tests.averaging.tables import HUB_LEVELS, averaged, normals, season, table_of

QUARTILES = [0.25, 0.5, 0.75]
PAIR = [(QUARTILES, [1, 2, 3]), (QUARTILES, [3, 6, 9])]


def test_members_may_have_different_levels_and_each_task_keeps_its_own():
    mixed = table_of([(QUARTILES, [1, 2, 3]), ([0.1, 0.9], [10, 18])], location="01")
    frame = combine_forecasts(pd.concat([mixed, table_of(PAIR, location="02")]), "mean").to_frame()
    first, second = (
        part.set_index("output_type_id")["value"].to_dict() for _, part in frame.groupby("location")
    )
    assert first == pytest.approx({0.1: 5.2, 0.25: 6.25, 0.5: 8, 0.75: 9.75, 0.9: 10.8})
    assert second == {0.25: 2, 0.5: 4, 0.75: 6}


@pytest.mark.slow
def test_other_output_levels_reach_the_bounds():
    assert_allclose(averaged(PAIR, "horizontal", levels=[1, 0, 0.375]), [0, 3, 8])
    for settings in ({"method": "vertical"}, {"method": "radial", "focal_points": [(20, -1)]}):
        assert_allclose(averaged(PAIR, levels=[0, 1], **settings), [0, 12], atol=1e-9)
    with pytest.raises(InputError, match="infinite"):
        averaged(PAIR, "vertical", levels=[0, 0.5], tails="normal")


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"method": "vertical"},
        {"method": "angular", "angle": 5},
        {"method": "radial", "focal_points": [(11, 0), (11, 1)]},
    ],
)
def test_normal_quantiles_with_normal_tails_average_like_the_normals(settings):
    parameters = [(10, 1), (14, 3)]
    whole = combine_distributions([norm(*each) for each in parameters], **settings).ppf(HUB_LEVELS)
    assert_allclose(
        averaged(normals(*parameters), interior="spline", tails="normal", **settings), whole, atol=0.03
    )


def test_trimming_goes_by_the_mean_and_not_the_median():
    members = [(QUARTILES, values) for values in ([1, 2, 3], [0, 1, 90], [3, 4, 5], [5, 6, 7], [-9, 5, 6])]
    assert_allclose(averaged(members, "mean", trim=0.2), [3, 4, 5])
    assert_allclose(averaged(members, "mean", trim=0.19), averaged(members, "mean"))
    assert_allclose(averaged(members, "mean", [1, 9, 0.5, 0.5, 9], trim=0.2), [2.5, 3.5, 4.5])


@pytest.mark.slow
def test_a_member_of_weight_zero_changes_nothing():
    settings = {"method": "angular", "relative_angle": 50, "trim": 0.34}
    with_outlier = averaged([*PAIR, (QUARTILES, [-900, 0, 900])], weights=[1, 1, 0], **settings)
    assert_allclose(with_outlier, averaged(PAIR, **settings))


def test_nothing_is_left_below_lower():
    members = [(QUARTILES, [-4, 2, 3]), (QUARTILES, [2, 6, 9])]
    assert_allclose(averaged(members, "mean", lower=0), [1, 4, 6])
    assert averaged(members, "vertical", lower=0, levels=[0.01]) == 0


def test_rounding_for_counts():
    members = [([0.1, 0.25, 0.5, 0.75], [-0.7, 1.9, 2.1, 7])] * 7
    assert averaged(members, "mean", rounding="outward").tolist() == [0, 1, 3, 7]
    assert averaged(members, "mean", rounding="nearest").tolist() == [0, 2, 2, 7]
    assert averaged([(["a", "b"], [0.3, 0.7])], "mean", output_type="pmf", rounding="outward").tolist() == [
        0.3,
        0.7,
    ]


def test_an_inadmissible_point_is_told_where_it_may_lie():
    with pytest.raises(InputError, match=r"location=US.*at p = 0\.5 y may be at most 0\.25\."):
        averaged(PAIR, "radial", focal_point=(0.5, 0.4))
    lowered = averaged(PAIR, "radial", focal_point=(0.5, 0.4), inadmissible="lower")
    assert_allclose(lowered, averaged(PAIR, "radial", focal_point=(0.5, 0.25)))
    with pytest.raises(InputError, match=r"\(3, 0\.5\).*on or above every member's CDF.*at least 0\.75"):
        averaged(PAIR, "radial", focal_points=[(3, 0), (3, 0.5)])


def test_slices_and_threads_do_not_change_the_result(monkeypatch):
    table, _ = season()
    whole = combine_forecasts(table, "radial", focal_point=(0.7, 0)).to_frame()
    monkeypatch.setattr("densitystack.averaging.blocks._CELLS_A_SLICE", 300)
    assert combine_forecasts(table, "radial", focal_point=(0.7, 0), n_jobs=2).to_frame().equals(whole)


def test_a_pmf_is_pooled_and_its_median_still_sums_to_one():
    members = [(list("abc"), [0.6, 0.3, 0.1]), (list("abc"), [0.1, 0.1, 0.8]), (list("ab"), [0.2, 0.8])]
    assert_allclose(averaged(members, "vertical", output_type="pmf"), [0.3, 0.4, 0.3])
    assert_allclose(averaged(members, "median", output_type="pmf"), np.array([2, 3, 1]) / 6)
    certain = [(list("abc"), row) for row in np.eye(3)]
    assert_allclose(averaged(certain, "median", output_type="pmf"), [1 / 3] * 3)


def test_cdfs_are_pooled_where_all_members_reach():
    members = [([0, 2, 4], [0.1, 0.5, 0.9]), ([0, 1, 4, 6], [0.3, 0.5, 0.8, 1])]
    with pytest.warns(InputWarning, match="left out"):
        assert_allclose(averaged(members, "vertical", output_type="cdf"), [0.2, 0.4, 0.55, 0.85])


@pytest.mark.parametrize(
    ("output_type", "rows"),
    [
        ("cdf", [[0.9, 1, 1], [0.2, 0.5, 0.9], [0, 0.1, 0.2]]),
        ("pmf", [[1, 0, 0], [0.2, 0.5, 0.3], [0, 0, 1]]),
    ],
)
def test_probabilities_are_trimmed_by_their_means(output_type, rows):
    assert_allclose(
        averaged([([1, 2, 3], row) for row in rows], "mean", output_type=output_type, trim=0.34), rows[1]
    )


def test_samples_are_averaged_rank_by_rank():
    members = [(list("abcd"), [4, 1, 3, 2]), (list("ab"), [30, 10])]
    assert sorted(averaged(members, "horizontal", output_type="sample")) == [5.5, 6, 16.5, 17]


def test_a_geometry_needs_quantiles_or_samples():
    points = table_of([([np.nan], [1]), ([np.nan], [5])], "mean")
    with pytest.raises(InputError, match="not defined for 'mean'"):
        combine_forecasts(points, "angular", angle=3)
    with pytest.warns(InputWarning, match="weighted mean"):
        frame = combine_forecasts(pd.concat([points, table_of(PAIR)]), "angular", angle=0).to_frame()
    assert frame.groupby("output_type")["value"].agg(list).to_dict() == {"mean": [3], "quantile": [2, 4, 6]}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "diagonal"}, "Choose from"),
        ({"method": "angular"}, "either relative_angle or angle"),
        ({"method": "angular", "angle": 3, "relative_angle": 3}, "either"),
        ({"method": "angular", "angle": 91}, "at most 90"),
        ({"method": "radial", "focal_point": (40, 0)}, "focal_points"),
        ({"method": "radial", "focal_points": [(0, 0), (1,)]}, "pairs"),
        ({"method": "radial", "focal_points": [(0, 0), (0, 0.5), (0, 1)]}, "staircase"),
        ({"focal_point": (0.5, 0)}, "setting of radial"),
        ({"trim": 0.5}, "below 0.5"),
        ({"levels": [2.5, 50]}, "from 0 to 1"),
        ({"lines": 10**9}, "too many"),
        ({"lines": 101, "tails": "normal"}, "bounded"),
        ({"implementation": 1}, "lines"),
        ({"rounding": "up"}, "outward"),
        ({"model_id": ""}, "name"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        combine_forecasts(table_of(PAIR), **settings)
