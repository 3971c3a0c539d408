import io

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import densitystack as ds
from densitystack.report.plots.skill import TILES
from tests.averaging.tables import HUB_LEVELS, averaged, normals, season, table_of

HOSTILE = r"_$\frac{$"


def drawn(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure.axes[0]


def line_called(axes, label):
    return next(line for line in axes.lines if line.get_label() == label)


def test_the_drawn_average_is_the_average():
    members = normals((10, 1), (12, 3))
    axes = drawn(
        ds.plot_average(table_of(members, location=HOSTILE), "radial", focal_points=[(11, 0), (11, 1)])
    )
    curve = line_called(axes, "average")
    at_levels = pd.Series(curve.get_xdata(), curve.get_ydata())[HUB_LEVELS]
    assert_allclose(at_levels, averaged(members, "radial", focal_points=[(11, 0), (11, 1)]))
    assert line_called(axes, "focal point").get_xydata().tolist() == [[11, 0], [11, 1]]
    with pytest.raises(ds.InputError, match="one task"):
        ds.plot_average(season()[0])


def test_a_whole_distribution_is_averaged_along_its_angle():
    axes = drawn(ds.combine_distributions([norm(0, 1), norm(2, 1)], "angular", angle=45).plot())
    (x0, y0), (x1, y1) = line_called(axes, "averaged along").get_xydata()
    assert (y1 - y0) / (x1 - x0) == pytest.approx(-1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "columns"), [("angular", ["relative_angle", "mqs"]), ("radial", ["p", "y"])]
)
def test_the_best_candidate_is_starred(method, columns):
    result = ds.tune_averaging(*season(), method, by="location")
    assert_allclose(line_called(drawn(result.plot()), "best").get_xydata()[0], result.best[columns].iloc[0])


def scores_at(places):
    return pd.DataFrame({"model_id": [HOSTILE, "base"] * len(places), "wis": [3, 4] * len(places)}).assign(
        location=[place for place in places for _ in range(2)]
    )


@pytest.mark.slow
def test_states_get_a_map_and_other_places_get_bars():
    codes = [code for code in TILES if code.isdigit()]
    assert len(codes) == len({TILES[code][1:] for code in codes}) == 56
    assert "CA\n25" in [
        text.get_text() for text in drawn(ds.plot_skill_by_location(scores_at(codes), "base")).texts
    ]
    bars = drawn(ds.plot_skill_by_location(scores_at(["01", HOSTILE]), "base")).patches
    assert [bar.get_width() for bar in bars] == pytest.approx([25, 25])


def test_skill_and_coverage_by_level():
    scores = scores_at(["a", "b"]).assign(
        **{"quantile_score_0.1": [1, 2, 1, 2], "quantile_coverage_0.1": [0, 1, 1, 1]}
    )
    axes = drawn(ds.plot_skill_by_level(scores, "base"))
    assert_allclose(axes.lines[-1].get_xydata(), [[0.1, 50]])
    assert [text.get_text() for text in axes.get_legend().get_texts()] == [HOSTILE]
    assert [line.get_ydata()[0] for line in drawn(ds.plot_reliability(scores)).lines[1:]] == [0.5, 1]
