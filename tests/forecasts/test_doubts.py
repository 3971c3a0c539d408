import pandas as pd
import pytest

from densitystack import InputError, InputWarning, read_forecasts, read_observations, score_forecasts

FORECASTS = pd.DataFrame({"location": ["north", "south"], "value": [1.0, 2.0]})


@pytest.mark.slow
@pytest.mark.parametrize("column", ["quantile_level", "output_type_id", "sample_id"])
@pytest.mark.parametrize("blank", [None, "", "n/a"])
def test_a_blank_level_does_not_become_a_mean(column, blank):
    with pytest.raises(InputError, match=f"Row 1 has no {column}"):
        read_forecasts(pd.DataFrame({column: ["0.25", blank, "0.75"], "value": [1, 2, 3]}))
    assert read_forecasts(FORECASTS.assign(**{column: blank})).output_types == ("mean",)


def test_observed_labels_that_differ_only_in_case_are_warned_of(tmp_path):
    table = pd.DataFrame({"location": ["north", "North", "south"], "observation": [1, 2, 3]})
    table.to_csv(file := tmp_path / "observed.csv", index=False)
    for read in (
        read_observations,
        lambda _: read_observations(file),
        lambda t: score_forecasts(FORECASTS, t),
    ):
        with pytest.warns(InputWarning, match="location in the observations has .* only in case"):
            read(table)


def test_a_label_that_the_two_tables_case_differently_is_named():
    with pytest.warns(InputWarning) as caught:
        score_forecasts(FORECASTS, pd.DataFrame({"location": ["North", "south"], "observation": [1, 2]}))
    assert "'north' in the forecasts, so 'North' does not match" in str(caught[0].message)


def test_skip_broken_must_be_a_flag():
    with pytest.raises(InputError, match="skip_broken must be True or False"):
        read_forecasts(FORECASTS, skip_broken="no")
