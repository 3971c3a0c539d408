import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from densitystack import InputError, InputWarning, lorenz_curve, pit_calibration, tail_calibration
from densitystack.calibration.ratios import tail_ratios
from tests.calibration.simulated import LEVELS, hub, long_table

pytestmark = pytest.mark.filterwarnings("ignore:Too few exceedances")

FORECASTS, OBSERVATIONS = hub({"ideal": (0, 1), "narrow": (0, 0.5)}, horizons=2)


@given(st.lists(st.sampled_from([0, 0.5, 1]) | st.floats(0, 1), min_size=1, max_size=12), st.floats(0.5, 20))
def test_distances_equal_brute_force(pit, expected):
    ratios = tail_ratios(np.array(pit, float), np.zeros(len(pit), int), np.array([expected]))
    u = np.linspace(0, 1, 20_001)
    error = abs(np.searchsorted(np.sort(pit), u, side="right") / expected - u)
    assert ratios.combined_l1[0] == pytest.approx(error.mean(), abs=2e-3)
    assert ratios.combined_sup[0] == pytest.approx(error.max(), abs=1e-4)


@pytest.mark.parametrize(("threshold", "outcome", "pit"), [(9, 9.05, 0.3666), (50, 50.01, 0.3936)])
def test_far_tails_keep_their_precision(threshold, outcome, pit):
    row = tail_calibration(stats.norm(), [outcome], threshold=threshold).summary.iloc[0]
    assert row["mean_excess_pit"] == pytest.approx(pit, abs=1e-4)
    assert row["n_impossible"] == 0


def test_counts_are_randomised_in_every_form():
    outcomes = np.random.default_rng(0).poisson(3, 3000)
    tasks = pd.DataFrame({"location": range(len(outcomes)), "observation": outcomes})
    masses = np.tile(stats.poisson(3).pmf(np.arange(25)), (len(tasks), 1))
    direct = tail_calibration(stats.poisson(3), outcomes, threshold=4).summary
    from_pmf = tail_calibration(long_table(tasks, "a", "pmf", np.arange(25), masses), threshold=4).summary
    assert direct["severity_sup"].item() < 0.07
    assert from_pmf["severity_sup"].item() < 0.07
    assert from_pmf["occurrence_ratio"].item() == pytest.approx(direct["occurrence_ratio"].item())


def test_rounded_outcomes_need_counts():
    outcomes = np.random.default_rng(0).normal(size=5000).round()
    assert pit_calibration(stats.norm(), outcomes).summary["pit_sup"].item() > 0.15
    assert pit_calibration(stats.norm(), outcomes, counts=True).summary["pit_sup"].item() < 0.025


def test_repeated_quantiles_are_a_point_mass():
    outcomes = np.maximum(np.random.default_rng(0).normal(size=2000), 0)
    tasks = pd.DataFrame({"location": range(len(outcomes)), "observation": outcomes})
    values = np.tile(np.maximum(stats.norm.ppf(LEVELS), 0), (len(tasks), 1))
    result = pit_calibration(long_table(tasks, "a", "quantile", LEVELS, values), bins=4)
    assert_allclose(result.histogram["density"], 1, atol=0.12)
    assert result.histogram["count"].sum() == len(result.values) == len(outcomes)


def test_named_categories_take_a_category_as_threshold():
    order = ["decrease", "stable", "increase"]
    tasks = pd.DataFrame({"location": list("abcd")})
    table = long_table(tasks, "a", "pmf", order, np.tile([0.5, 0.3, 0.2], (4, 1)))
    table["output_type_id"] = pd.Categorical(table["output_type_id"], order, ordered=True)
    observed = tasks.assign(observed_category=["increase", "increase", "stable", "decrease"])
    assert tail_calibration(table, observed, threshold="stable").summary[
        "occurrence_ratio"
    ].item() == pytest.approx(2.5)
    with pytest.raises(InputError, match="is one of them"):
        tail_calibration(table, observed, threshold=1)


def test_pooled_thresholds_follow_the_definition():
    forecasts = FORECASTS[FORECASTS["reference_date"] < "2024-07-01"]
    first_reports = OBSERVATIONS.assign(as_of=pd.Timestamp("2025-01-01"), observation=0.0)
    vintages = pd.concat([first_reports, OBSERVATIONS.assign(as_of=pd.Timestamp("2025-02-01"))])
    result = tail_calibration(forecasts, vintages, threshold_quantile=0.8, by="horizon")

    in_weeks = OBSERVATIONS[OBSERVATIONS["target_end_date"].isin(forecasts["target_end_date"])]
    thresholds = in_weeks.groupby("location")["observation"].quantile(0.8)
    assert_allclose(result.thresholds["threshold"], thresholds)
    cases = forecasts.query("model_id == 'ideal' and horizon == 1 and output_type_id == 0.5").merge(
        OBSERVATIONS
    )
    threshold = cases["location"].map(thresholds)
    row = result.summary.query("model_id == 'ideal' and horizon == 1").iloc[0]
    assert (row["n"], row["n_exceed"]) == (len(cases), (cases["observation"] > threshold).sum())
    assert row["n_expected"] == pytest.approx(stats.norm.sf(threshold, cases["value"]).sum(), rel=0.005)
    top = cases["value"] + stats.norm.ppf(0.99)
    assert row["n_extrapolated"] == (np.maximum(threshold, cases["observation"]) > top).sum()
    assert "extrapolated" in result.notes[-1]

    for given_ in (thresholds, thresholds.to_dict(), thresholds.reset_index(name="threshold")):
        same = tail_calibration(forecasts, vintages, threshold=given_, by="horizon")
        assert_allclose(same.summary["combined_l1"], result.summary["combined_l1"])


def test_each_target_has_its_own_rows_and_thresholds():
    def both(table, column):
        return pd.concat([table.assign(target="a"), table.assign(target="b", **{column: table[column] * 10})])

    summary = tail_calibration(both(FORECASTS, "value"), both(OBSERVATIONS, "observation")).summary
    by_target = summary.pivot(index="model_id", columns="target", values="combined_l1")
    assert_allclose(by_target["a"], by_target["b"])


def test_new_style_scipy_distributions():
    outcomes = np.random.default_rng(0).normal(size=200)
    if not hasattr(stats, "Normal"):
        pytest.skip("This scipy has only frozen distributions")
    forecasts = {"old": stats.norm(0, 2), "new": stats.Normal(mu=0, sigma=2)}
    distances = tail_calibration(forecasts, outcomes, threshold=0).summary["combined_l1"]
    assert distances[0] == pytest.approx(distances[1])


def test_no_exceedances_are_stated():
    with pytest.warns(InputWarning, match="No exceedances"):
        result = tail_calibration(stats.norm(), [0.0, 1.0], threshold=2, resamples=20)
    row = result.summary.iloc[0]
    assert (row["n"], row["occurrence_ratio"], row["combined_l1"], row["combined_sup"]) == (2, 0, 0.5, 1)
    assert np.isnan(row["severity_l1"])
    assert "too few to judge" in result.describe()["sentence"].item()


def test_impossible_exceedances_count():
    with pytest.warns(InputWarning, match="impossible"):
        result = tail_calibration(stats.uniform(0, [1, 4, 1]), [3, 3, 0.5], threshold=2, resamples=20)
    row = result.summary.iloc[0]
    assert (row["n_exceed"], row["n_impossible"], row["occurrence_ratio"]) == (2, 1, 4)
    assert row["mean_excess_pit"] == pytest.approx(0.75)
    with pytest.warns(InputWarning, match="impossible"):
        result = tail_calibration(stats.uniform(), [3.0] * 9, threshold=2, resamples=99, block_length=2)
    assert result.summary[["occurrence_ratio", "combined_l1"]].eq(np.inf).all(axis=None)
    assert result.summary["occurrence_p"].item() == 0.01


def test_few_exceedances_and_missing_outcomes_warn():
    with pytest.warns(InputWarning) as caught:
        result = tail_calibration(stats.norm(), [3, np.nan, 0], threshold=2)
    assert [str(each.message)[:14] for each in caught] == ["1 of 3 forecas", "Too few exceed"]
    assert result.summary[["n", "too_few"]].to_numpy().tolist() == [[2, True]]


def test_bins_of_the_forecast():
    forecasts, outcomes = stats.norm(np.arange(9.0), 1), np.arange(9) + 0.5
    equal = tail_calibration(forecasts, outcomes, threshold=-5, forecast_bins=3, bin_by="median").summary
    assert equal[["bin", "bin_from", "bin_to"]].to_numpy().tolist() == [[1, 0, 2], [2, 3, 5], [3, 6, 8]]
    at_edges = tail_calibration(forecasts, outcomes, threshold=0.2, forecast_bins=[0.5]).summary
    assert at_edges["n"].tolist() == [1, 8]


def test_reliability_of_the_exceedance_probability():
    rng = np.random.default_rng(0)
    mean = rng.normal(size=20_000)
    table = tail_calibration(stats.norm(mean), rng.normal(mean), threshold=0).reliability
    assert table["n"].sum() == len(mean)
    assert_allclose(table["frequency"], table["probability"], atol=0.035)


def test_sentences_say_which_way():
    forecasts, observations = hub({"low": (-0.5, 0.7), "high": (0.7, 1.5)})
    result = tail_calibration(forecasts, observations, resamples=99)
    said = result.describe().set_index("model_id")["sentence"]
    assert all(words in said["low"] for words in ("often", "beyond chance", "larger than forecast"))
    assert all(words in said["high"] for words in ("less often", "smaller than forecast"))


def test_lorenz_curve():
    values = np.random.default_rng(0).lognormal(size=50)
    result = lorenz_curve(pd.DataFrame({"location": range(50), "observation": values}))
    assert result.gini == pytest.approx(abs(values - values[:, None]).mean() / (2 * values.mean()))
    assert result.top_tenth == pytest.approx(np.sort(values)[-5:].sum() / values.sum())
    with pytest.raises(InputError, match="not negative"):
        lorenz_curve([1, -1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"threshold": 1, "threshold_quantile": 0.5}, "not both"),
        ({"threshold": np.nan}, "finite number"),
        ({"threshold": []}, "flat list"),
        ({"threshold": {"00": 1}}, "no threshold for location '01'"),
        ({"threshold": "location_"}, "Did you mean 'location'"),
        ({"threshold_quantile": 75}, "at most 1"),
        ({"by": "horizn"}, "Did you mean 'horizon'"),
        ({"forecast_bins": [0.5, 0.2]}, "must rise"),
        ({"resamples": 10**9}, "too many"),
        ({"counts": True}, "whole observations"),
        ({"output_type": "pmf"}, "only 'quantile'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        tail_calibration(FORECASTS, OBSERVATIONS, **arguments)


@pytest.mark.parametrize(
    ("forecasts", "outcomes", "arguments", "message"),
    [
        (stats.norm([0, 1]), [1, 2, 3], {}, "each of the 3 observations"),
        (stats.norm(0, [1, -1]), [1, 2], {}, "NaN at position 1"),
        (stats.norm(), [1, np.inf], {}, "finite numbers"),
        (stats.norm(), None, {}, "No forecast has an observation"),
        (stats.norm(), [1, 2], {"by": "horizon"}, "a label for each"),
        (stats.norm(), [1, 2], {"by": {"n": [1, 2]}}, "a column 'n' of its own"),
    ],
)
def test_bad_distributions(forecasts, outcomes, arguments, message):
    with pytest.raises(InputError, match=message):
        tail_calibration(forecasts, outcomes, **arguments)
