import io

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from densitystack import compare_forecasts, score_forecasts
from tests.panels import panel


@pytest.mark.slow
def test_row_numbers_and_scores_of_ones_own_do_not_keep_models_apart():
    scores = score_forecasts(*panel())
    expected = compare_forecasts(scores, "good")
    for table in (pd.read_csv(io.StringIO(scores.to_csv())), scores.assign(per_head=scores["wis"] / 7)):
        assert_frame_equal(compare_forecasts(table, "good"), expected)


def test_fractions_that_tell_tasks_apart_stay_tasks():
    scores = pd.DataFrame({"model_id": list("aabb"), "dose": [0.5, 1.5, 0.5, 2.5], "wis": [1, 9, 2, 50]})
    assert compare_forecasts(scores)["wis_relative_skill"].tolist() == pytest.approx([0.5**0.5, 2**0.5])


@pytest.mark.slow
def test_a_panels_own_names_and_numbered_forecasters_serve_in_comparisons():
    forecasts, observed = panel(noise={407: 1, 420: 2})
    table = forecasts.rename(columns={"horizon": "ahead"})
    scores = score_forecasts(table, observed, columns={"horizon": "ahead"})
    assert_frame_equal(
        compare_forecasts(scores, 407, by="ahead"), compare_forecasts(scores, "407", by="horizon")
    )


@pytest.mark.slow
def test_one_mapping_may_name_a_target_date_that_only_the_outcomes_have():
    quarters = pd.period_range("2020Q1", periods=3, freq="Q")
    forecasts = pd.DataFrame({"survey": quarters[0], "ahead": [1, 2], "gdp": 1.0})
    outcomes = pd.DataFrame({"quarter": quarters, "real": [9, 2, 4]})
    columns = {"reference_date": "survey", "horizon": "ahead", "target_end_date": "quarter"}
    scores = score_forecasts(forecasts, outcomes, columns=columns | {"value": "gdp", "observation": "real"})
    assert scores["ae_point"].tolist() == [1, 3]
