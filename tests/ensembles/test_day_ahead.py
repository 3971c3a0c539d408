"""Hourly prices that are published on the day before."""

import numpy as np
import pandas as pd

from densitystack import read_forecasts, read_observations
from densitystack.forecasts.known import Timeline


def test_a_price_is_known_from_its_publication_and_not_from_its_hour():
    hours = pd.date_range("2024-01-01", periods=72, freq="h")
    noon = hours.floor("D") - pd.Timedelta("12h")
    forecasts = read_forecasts(
        pd.DataFrame({"reference_date": noon, "target_end_date": hours, "value": 1.0}).assign(
            model_id="a", output_type="mean"
        )
    )
    prices = pd.DataFrame({"target_end_date": hours, "observation": 2.0, "as_of": noon + pd.Timedelta("1h")})
    timeline = Timeline.of(forecasts, read_observations(prices), None)
    assert [np.isfinite(timeline.known(round).observed).sum() for round in range(3)] == [0, 24, 48]
