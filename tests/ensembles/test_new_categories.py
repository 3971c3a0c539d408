"""A category that first appears in a later round changes no earlier round."""

import numpy as np
import pandas as pd
import pytest

import densitystack as ds

pytestmark = pytest.mark.filterwarnings("ignore::densitystack.InputWarning")
LEVELS = ["low", "medium", "high"]
OBSERVED = pd.DataFrame({"target_end_date": range(2, 7), "observed_category": (LEVELS * 2)[:5]})


def table(last):
    random = np.random.default_rng(0)
    rows = [
        (model, day, day + 1, "pmf", category, chance)
        for day, categories in enumerate([LEVELS] * 4 + [last], 1)
        for model in "abc"
        for category, chance in zip(categories, random.dirichlet(np.ones(len(categories))), strict=True)
    ]
    columns = ["model_id", "reference_date", "target_end_date", "output_type", "output_type_id", "value"]
    return pd.DataFrame(rows, columns=columns)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["skill", "auto"])
@pytest.mark.parametrize("last", [[*LEVELS, "unknown"], ["medium", "high", "very_high"]])
def test_earlier_rounds_keep_their_order_weights_and_scores(method, last):
    given = table(last)
    whole = ds.backtest(given, OBSERVED, method)
    before = ds.backtest(given.query("reference_date < 5"), OBSERVED, method)
    pd.testing.assert_frame_equal(whole.forecasts.select(end=4).to_frame(), before.forecasts.to_frame())
    np.testing.assert_allclose(whole.scores.query("reference_date < 5")["rps"], before.scores["rps"])
    weights = whole.weights.query("reference_date == 5")["weight"]
    np.testing.assert_allclose(ds.fit_ensemble(given, OBSERVED, method).weights["weight"], weights)
