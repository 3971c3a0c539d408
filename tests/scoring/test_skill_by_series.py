import io

import numpy as np
import pandas as pd
import pytest

import densitystack as ds

pytestmark = pytest.mark.filterwarnings("error", "ignore:A comparison needs care")


def skill(scores, **options):
    return (
        ds.compare_forecasts(scores, "base", **options)
        .set_index("model_id")
        .filter(like="skill_score")
        .loc["a"]
        .item()
    )


def losses(own, base):
    rows = {"model_id": np.repeat(["a", "base"], len(own)), "location": [*range(len(own))] * 2}
    return pd.DataFrame(rows | {"week": 1, "wis": [*own, *base]})


@pytest.mark.slow
@pytest.mark.parametrize("least", [0, 1e-12, 1e-4])
def test_one_series_without_loss_does_not_decide_the_skill(least):
    with pytest.warns(ds.InputWarning, match="1,000-fold"):
        assert skill(losses([least, 80], [1, 1])) == pytest.approx(100 * (1 - np.sqrt(40 * 80)), rel=1e-5)
        assert skill(losses([1, 1], [least, 80])) == pytest.approx(100 * (1 - 1 / np.sqrt(40 * 80)), rel=1e-5)
        assert skill(losses([least] * 9 + [1.1], [1] * 10)) > 80


def test_a_disaster_in_one_series_still_counts():
    with pytest.warns(ds.InputWarning, match="1,000-fold"):
        assert skill(losses([1e9, 0.9, 0.9], [1, 1, 1])) < -1000


def test_a_model_without_the_metric_is_named():
    scores = pd.concat(
        [losses([1], [2]), pd.DataFrame({"model_id": ["b"], "location": 0, "week": 1, "crps": 1})]
    )
    with pytest.warns(ds.InputWarning, match="for want of any wis: 'b'"):
        assert skill(scores) == 50


def scored(zones, **more):
    table = pd.DataFrame(
        {"model_id": ["a", "a", "base", "base"], "zone": zones * 2, "value": [1, 300, 10, 100]}
    )
    return ds.score_forecasts(
        table.assign(reference_date="2025-01-04", observation=0, **more), series=["zone"]
    )


def through_csv(scores):
    return pd.read_csv(io.StringIO(scores.to_csv(index=False)))


@pytest.mark.slow
@pytest.mark.parametrize("zones", [["north", "south"], ["NA", "EU"]])
def test_series_survive_a_file(zones):
    scores = scored(zones)
    assert skill(through_csv(scores)) == pytest.approx(skill(scores)) == pytest.approx(70)


@pytest.mark.slow
@pytest.mark.parametrize("zones, more", [([1, 2], {}), (["x", "y"], {"kind": ["u", "v"] * 2})])
def test_numbered_series_survive_a_file(zones, more):
    scores = through_csv(scored(zones, **more))
    assert skill(scores) == pytest.approx(skill(scores, series=["zone", *more]))
    assert skill(scores, series="zone") == pytest.approx(70)
