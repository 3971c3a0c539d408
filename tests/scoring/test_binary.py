import numpy as np
import pandas as pd
import pytest
from scipy import stats

import densitystack as ds
from densitystack import forecasts_from_distributions, reliability_diagram

pytestmark = pytest.mark.filterwarnings("error")
RANDOM = np.random.default_rng(0)
P = RANDOM.uniform(0.05, 0.95, 60).round(1).clip(0.1, 0.9)
Y = RANDOM.random(60) < P**2
TABLE = pd.DataFrame({"model": "a", "case": range(60), "predicted": P, "observed": Y})


@pytest.mark.slow
@pytest.mark.parametrize("spelling", [(0, 1), (False, True), ("FALSE", "TRUE"), ("no", "yes")])
def test_probabilities_of_events_get_the_brier_and_log_scores(spelling):
    scores = ds.score_forecasts(TABLE.assign(observed=np.where(Y, *spelling[::-1])))
    np.testing.assert_allclose(scores["brier_score"], (P - Y) ** 2)
    np.testing.assert_allclose(scores["log_score"], -stats.bernoulli(P).logpmf(Y))


def test_other_means_are_no_probabilities():
    with pytest.raises(ds.InputError, match="does not suit"):
        ds.score_forecasts(TABLE.assign(observed=2 * Y), metrics="brier_score")
    with pytest.raises(ds.InputError, match=r"model_id=a, case=0 is not between 0 and 1"):
        reliability_diagram(TABLE.assign(predicted=100 * P))


@pytest.mark.slow
def test_the_curve_is_the_min_max_of_block_means_and_the_parts_add_up():
    levels = np.unique(P)
    curve = [
        max(min(Y[(low <= P) & (high >= P)].mean() for high in levels[at:]) for low in levels[: at + 1])
        for at in range(len(levels))
    ]
    fitted = np.interp(P, levels, curve)
    pmf = pd.concat(
        [TABLE.assign(predicted_label="yes"), TABLE.assign(predicted_label="no", predicted=1 - P)]
    )
    pmf["observed"] = np.where(pmf["observed"], "yes", "no")
    normal = forecasts_from_distributions({"a": stats.norm(3 + stats.norm.ppf(P))}, observations=3.0 + Y)
    for source, event in ((TABLE, {}), (pmf, {}), (pmf, {"category": "yes"}), (normal, {"threshold": 3})):
        result = reliability_diagram(source, resamples=0, **event)
        np.testing.assert_allclose(result.curves["frequency"], curve, atol=1e-12)
        (row,) = result.summary.itertuples()
        assert row.miscalibration == pytest.approx(np.mean((P - Y) ** 2 - (fitted - Y) ** 2))
        assert row.uncertainty == pytest.approx(Y.var())
        assert row.brier_score == pytest.approx(row.miscalibration - row.discrimination + row.uncertainty)


def test_the_band_of_one_probability_is_the_binomials():
    result = reliability_diagram(TABLE.assign(predicted=0.3), resamples=3000)
    band = result.curves[["lower", "upper"]].iloc[0]
    np.testing.assert_allclose(band, stats.binom(60, 0.3).ppf([0.05, 0.95]) / 60, atol=1.01 / 60)
    assert result.plot().axes[0].lines[-1].get_xydata().tolist() == [[0.3, Y.mean()]]


def test_a_reliability_curve_is_of_one_target():
    table = pd.DataFrame({"model_id": "a", "target": ["rain", "frost"], "value": 0.5, "observation": [0, 1]})
    with pytest.raises(ds.InputError, match="would share each curve"):
        reliability_diagram(table)
    assert reliability_diagram(table[:1]).summary["miscalibration"].item() == 0.25
