import pandas as pd

from densitystack.hub.settings import takes_settings
from rbridge.arguments import call_with


def test_the_names_of_a_vector_count_only_for_a_setting_that_is_a_table():
    @takes_settings("target", "min_models", "rounding", "where")
    def job(**overrides):
        return overrides

    given = {"target": "flu", "min_models": 3, "rounding": "none", "where": 1}
    named = {name: pd.Series([value], ["horizon"]) for name, value in given.items()}
    assert call_with(job, [], named) == {**given, "target": ["flu"], "where": {"horizon": 1}}
