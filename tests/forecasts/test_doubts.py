import pandas as pd
import pytest

from densitystack import InputError, read_forecasts, score_forecasts

FORECASTS = pd.DataFrame({"location": ["north", "south"], "value": [1.0, 2.0]})


@pytest.mark.slow
@pytest.mark.parametrize("column", ["quantile_level", "output_type_id", "sample_id"])
@pytest.mark.parametrize("blank", [None, "", "n/a"])
def test_a_blank_level_does_not_become_a_mean(column, blank):
    with pytest.raises(InputError, match=f"Row 1 has no {column}"):
        read_forecasts(pd.DataFrame({column: ["0.25", blank, "0.75"], "value": [1, 2, 3]}))
    assert read_forecasts(FORECASTS.assign(**{column: blank})).output_types == ("mean",)


def test_observed_labels_that_differ_only_in_case_may_not_disagree():
    table = pd.DataFrame({"location": ["north", "North", "south"], "observation": [1, 2, 3]})
    with pytest.raises(InputError, match="north is given twice"):
        score_forecasts(FORECASTS, table)


def test_a_label_that_the_two_tables_case_differently_matches():
    observed = pd.DataFrame({"location": ["North", "south"], "observation": [4, 2]})
    assert score_forecasts(FORECASTS, observed)["observation"].tolist() == [4, 2]


def test_a_label_that_could_be_either_of_two_is_refused():
    forecasts = FORECASTS.assign(location=["a b", "a_b"])
    with pytest.raises(InputError, match="'A B' could be any of 'a b', 'a_b'"):
        score_forecasts(forecasts, pd.DataFrame({"location": ["A B"], "observation": [1]}))


def test_skip_broken_must_be_a_flag():
    with pytest.raises(InputError, match="skip_broken must be True or False"):
        read_forecasts(FORECASTS, skip_broken="no")
