"""Which of the hub's rules a round's files are held to."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import densitystack as ds
from tests.hub.test_clock import ROUNDS, TEAMS, file_of, hold, text, values_at


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::densitystack.InputWarning")
def test_an_unreadable_file_does_not_revive_a_rule_that_all_the_others_depart_from(tmp_path):
    hub, day = hold(tmp_path, "column", ROUNDS[:1]), ROUNDS[0]
    files = [file_of(hub, team, day) for team in TEAMS]
    expected = sum(values_at(ds.read_forecasts(file), day) for file in files[1:]) / 2
    for file in files:
        # The hub wants dates, and these are stored as text.
        pd.read_csv(file, dtype={"location": str}).to_parquet(file.with_suffix(".parquet"))
        file.unlink()
    files[0].with_suffix(".parquet").write_bytes(b"PAR1 cut short")
    made = ds.hub_ensemble(hub, date=text(day), method="mean", rounding="none", importance=False)
    assert_allclose(values_at(made.forecasts, day), expected)
    assert len(ds.hub_baseline(hub, date=text(day)).forecasts) == 4
