"""`auto` when the data are stale, revised, out of character or on another scale, and its caps."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from densitystack import InputError, InputWarning, backtest, ensemble_forecasts, fit_ensemble, load_fit
from densitystack.ensembles.members.history import History
from densitystack.ensembles.steps.auto.guard import capped
from densitystack.ensembles.steps.auto.safeguards import describe_safeguards
from densitystack.ensembles.steps.auto.trust import DataCheck
from densitystack.forecasts.block import Block
from tests.panels import DATES, LEVELS, TASK, WEEK, panel

pytestmark = pytest.mark.slow

WEEKS = pd.date_range("2022-01-01", periods=110, freq="7D")
SCORES = np.array([-1.96, -1.28, -0.67, 0, 0.67, 1.28, 1.96])


@cache
def waves(places=6):
    """Smooth yearly waves with a little noise, as (place, week). They peak in week 91."""
    rng, week = np.random.default_rng(0), np.arange(len(WEEKS))
    noise = 0.03 * rng.normal(size=(places, len(WEEKS)))
    return rng.uniform(50, 500, (places, 1)) * np.exp(1.2 * np.sin(2 * np.pi * (week - 26) / 52) + noise)


def weak_hub(rounds, truth=None, error=0.2):
    """Three calibrated models that are much worse than the built-in member. A week is known a week later."""
    truth = waves() if truth is None else truth
    rounds = np.array(rounds)
    shape = (3, len(truth), len(rounds), 2)
    errors = np.random.default_rng(1).normal(size=shape)
    model, place, round, horizon, level = np.indices((*shape, len(LEVELS))).reshape(5, -1)
    week = rounds[round] + horizon
    forecasts = pd.DataFrame(
        {
            "model_id": np.array(list("abc"))[model],
            "location": [f"p{each}" for each in place],
            "reference_date": WEEKS[rounds[round]],
            "horizon": horizon,
            "target_end_date": WEEKS[week],
            "output_type": "quantile",
            "output_type_id": LEVELS[level],
            "value": truth[place, week]
            * np.exp(error * (errors[model, place, round, horizon] + SCORES[level])),
        }
    )
    place, week = np.indices(truth.shape).reshape(2, -1)
    observed = pd.DataFrame(
        {
            "location": [f"p{each}" for each in place],
            "target_end_date": WEEKS[week],
            "observation": truth.ravel(),
            "as_of": WEEKS[week] + WEEK,
        }
    )
    return forecasts, observed


def last_round(forecasts, observed, method="auto"):
    return backtest(forecasts, observed, [method, "median"], start=forecasts["reference_date"].max())


def builtin_weights(result):
    weights = result.weights[result.weights["method"] != "median"]
    builtin = weights["weight"] * weights["model_id"].str.startswith("builtin-")
    return builtin.groupby(weights["location"]).sum() / weights.groupby("location")["weight"].sum()


def reasons(result):
    return result.details.groupby("location")["distrust"].first().dropna().to_dict()


def assert_near_the_models(result, forecasts):
    made = result.forecasts.select(model="auto").to_frame()
    ranges = forecasts.groupby(TASK)["value"].agg(["min", "max"]).reset_index()
    both = made.merge(ranges)
    assert len(both) == len(made)
    assert ((both["value"] > 0.85 * both["min"]) & (both["value"] < 1.15 * both["max"])).all()


def test_on_fresh_and_ordinary_data_the_member_leads_a_weak_pool():
    result = last_round(*weak_hub(range(66, 80)))
    assert builtin_weights(result).min() > 0.7
    assert "distrust" not in result.details


@pytest.mark.parametrize(
    ("rounds", "known_until"),
    [([*range(66, 80), 105], 79), ([*range(66, 80), 105], 90), (range(66, 85), 79), ([104, 105], 79)],
    ids=["no data over the break", "data for half of it", "the rounds go on without data", "from the start"],
)
@pytest.mark.parametrize("places", [["p0"], [f"p{number}" for number in range(6)]])
def test_the_member_stays_out_of_stale_series(rounds, known_until, places):
    forecasts, observed = weak_hub(rounds)
    is_late = observed["location"].isin(places) & (observed["target_end_date"] > WEEKS[known_until])
    result = last_round(forecasts, observed[~is_late])
    assert reasons(result) == dict.fromkeys(places, "stale data")
    assert list(builtin_weights(result).loc[lambda each: each == 0].index) == places
    if len(places) > 1:
        assert_near_the_models(result, forecasts)


def history_of(values, ahead=1):
    return History(np.array([values], float), np.zeros(1, int), np.array([len(values) - 1 + ahead]), grid=1)


def test_trust_falls_with_each_step_of_staleness_and_a_lasting_lag_becomes_usual():
    check, values = DataCheck(), [10, 11] * 10
    assert [check.trust(history_of(values, ahead))[0][0] for ahead in range(2, 8)] == [1, 1, 0.5, 0.25, 0, 0]
    later = [check.trust(history_of(values + [10] * n, 7))[0][0] for n in range(1, 5)]
    assert later == [0, 0.25, 0.5, 1]


@pytest.mark.parametrize(("change", "trust"), [(1.99, 1), (2.01, 0), (-1.99, 1), (-2.01, 0)])
def test_a_change_is_unusual_from_twice_the_series_large_ones(change, trust):
    values = [-5, -4] * 30
    assert DataCheck().trust(history_of([*values, -4 + change]))[0] == trust
    check = DataCheck()
    check.trust(history_of(values))
    revised = [*values[:-1], -4 + change]
    assert check.trust(history_of([*revised, revised[-1] + 0.1]))[0] == trust


def test_a_count_in_a_sparse_series_is_not_unusual():
    assert DataCheck().trust(history_of([0] * 40 + [3] + [0] * 40 + [4]))[0] == 1


@pytest.mark.parametrize("factor", [10, 3, 0.1, 0])
def test_a_wrong_first_report_does_not_carry_the_ensemble_off(factor):
    forecasts, final = weak_hub(range(66, 82))
    is_wrong = (final["location"] == "p0") & (final["target_end_date"] == WEEKS[78])
    first = final.assign(observation=final["observation"].mask(is_wrong, factor * final["observation"]))
    observed = pd.concat([first, final[is_wrong].assign(as_of=WEEKS[80])])
    result = backtest(forecasts, observed, ["auto", "median"], start=WEEKS[79])
    losses = result.scores.query("location == 'p0'").pivot_table("wis", "reference_date", "model_id")
    assert (losses["auto"][:2].sum() / losses["median"][:2].sum()) < 1.15
    assert losses["auto"].iloc[2] < losses["median"].iloc[2]
    noted = result.details.dropna(subset="distrust").drop_duplicates("reference_date")
    assert noted[["location", "distrust"]].to_numpy().tolist() == [
        ["p0", "unusual data"],
        ["p0", "revised data"],
    ]


def test_a_real_jump_is_trusted_once_the_next_value_bears_it_out():
    truth = waves().copy()
    truth[0, 78:] *= 5
    weights = backtest(*weak_hub(range(66, 81), truth), start=WEEKS[79]).weights
    has_member = weights.query("location == 'p0' and model_id == 'builtin-ar'")["reference_date"]
    assert set(has_member) == {WEEKS[80]}


@pytest.mark.parametrize("factor", [7, 2, 1 / 4])
@pytest.mark.parametrize("method", ["auto", "auto(builtin=False)"])
def test_observations_on_another_scale_are_refused(factor, method):
    forecasts, observed = weak_hub(range(70, 78), error=0.1)
    with pytest.raises(
        InputError, match=r"are about .* times what the models forecast, in nearly all series"
    ):
        ensemble_forecasts(forecasts, observed.assign(observation=factor * observed["observation"]), method)


@pytest.mark.parametrize("factor", [7, 2, 1 / 4])
@pytest.mark.parametrize("since", [0, 76])
def test_before_a_refusal_the_ensemble_keeps_to_the_models(factor, since):
    forecasts, observed = weak_hub(range(76 if since == 0 else 66, 79))
    is_scaled = observed["target_end_date"] >= WEEKS[since]
    observed["observation"] *= np.where(is_scaled, factor, 1)
    result = last_round(forecasts, observed)
    assert set(reasons(result).values()) == {"data on another scale"}
    assert_near_the_models(result, forecasts)


@pytest.mark.parametrize(
    ("n_off", "is_distrusted"), [([7, 0], False), ([8, 0], True), ([10, 0, 6], True), ([10, 0, 5], False)]
)
def test_the_share_of_series_off_the_scale_that_ends_trust_and_restores_it(n_off, is_distrusted):
    truth = np.vstack([waves(10), np.zeros((10, len(WEEKS)))])
    forecasts, observed = weak_hub(range(70, 70 + len(n_off)), truth, error=0.01)
    for week, count in enumerate(n_off, 70):
        is_off = (forecasts["reference_date"] == WEEKS[week]) & (
            forecasts["location"].str[1:].astype(int) < count
        )
        forecasts.loc[is_off, "value"] /= 2
    assert ("distrust" in last_round(forecasts, observed).details) == is_distrusted


def test_one_model_on_the_observations_scale_or_a_mended_fault_is_no_refusal():
    forecasts, observed = weak_hub(range(66, 78), error=0.1)
    scaled = observed.assign(observation=7 * observed["observation"])
    one_right = forecasts.assign(value=forecasts["value"] * np.where(forecasts["model_id"] == "a", 7, 1))
    weights = last_round(one_right, scaled).weights.query("method == 'auto'")
    assert weights.groupby("model_id")["weight"].mean()["a"] > 0.9
    mended = pd.concat(
        [scaled[scaled["as_of"] < WEEKS[75]], observed.assign(as_of=observed["as_of"].clip(WEEKS[75]))]
    )
    assert_near_the_models(last_round(forecasts, mended), forecasts)


def test_models_that_keep_missing_a_surge_are_not_refused():
    truth = np.tile(2.0 ** np.arange(len(WEEKS)).clip(60, 80), (8, 1))
    forecasts, observed = weak_hub(range(70, 78), truth, error=0.05)
    forecasts["value"] /= 2 ** (1 + forecasts["horizon"])
    assert len(ensemble_forecasts(forecasts, observed).tasks) == 16


@pytest.mark.parametrize(("wait", "skipped"), [(4, 0), (5, 4), (27, 26)])
@pytest.mark.parametrize("method", ["auto", "online"])
def test_records_age_over_a_gap(wait, skipped, method):
    forecasts, observed = panel(rounds=50, locations=8, noise={"a": 1, "b": 1.5, "c": 1.5})
    results = [
        last_round(forecasts[forecasts["reference_date"].isin([*DATES[:20], last])], observed, method)
        for last in (DATES[20], DATES[19 + wait])
    ]
    if method == "auto":
        assert results[1].details.get("rounds_skipped", pd.Series([0])).max() == skipped
    if skipped > 20:
        shares = [
            each.weights.query("method != 'median'").groupby("model_id")["weight"].sum() for each in results
        ]
        before, after = (each["a"] / each[["a", "b", "c"]].sum() for each in shares)
        assert 1 / 3 < after < before - (0.05 if method == "auto" else 0)


@pytest.mark.parametrize(
    ("rounds", "horizons", "is_gap"),
    [
        ([202450, 202451, 202452, 202501], 1, False),
        ([202410, 202411, 202412, 202501], 1, False),
        ([202418, 202419, 202420, 202440], 1, True),
        ([1, 2, 3, 15], 12, False),
        ([1, 2, 3, 16], 12, True),
    ],
)
def test_neither_a_new_year_nor_a_wait_that_was_forecast_is_a_gap(rounds, horizons, is_gap):
    index = pd.MultiIndex.from_product([["a", "b"], rounds, range(horizons)], names=["model_id", *TASK[::2]])
    forecasts = index.to_frame(index=False).assign(output_type="mean", value=1.0)
    with pytest.warns(InputWarning, match="can't learn"):
        assert ("rounds_skipped" in backtest(forecasts).details) == is_gap


@pytest.mark.parametrize("cap", ["0.4", '{"builtin-ar": 0.4}'])
def test_a_cap_holds_and_is_recorded(cap):
    result = last_round(*weak_hub(range(66, 80)), f"auto(max_weight={cap})")
    weights = result.weights.query("method != 'median'")
    assert 0.3 < weights["weight"].max() <= 0.4 + 1e-12
    assert set(result.details["capped"]) == {"builtin-ar"}


def test_the_safeguards_are_put_in_words():
    forecasts, observed = weak_hub([*range(76, 80), 105])
    is_late = (observed["location"] == "p2") & (observed["target_end_date"] > WEEKS[79])
    details = last_round(forecasts, observed[~is_late], 'auto(max_weight={"builtin-ar": 0.1})').details
    assert describe_safeguards(details, ["location"]) == (
        "The built-in members were held back in 'p2', because of stale data. "
        "The records were aged for a gap of 25 rounds. The weight of 'builtin-ar' was capped."
    )


def test_a_cap_of_0_leaves_the_models_alone_and_a_wrong_name_is_reported():
    forecasts, observed = weak_hub(range(76, 80))
    assert (
        builtin_weights(last_round(forecasts, observed, 'auto(max_weight={"builtin-ar": 0})')).max() < 1e-99
    )
    with pytest.warns(InputWarning, match="max_weight names 'd'"):
        last_round(forecasts, observed, "auto(max_weight={d: 0.1})")


@pytest.mark.parametrize(
    ("weights", "cap", "confidence", "expected"),
    [
        ([0.7, 0.2, 0.1], 0.5, [1, 1, 1], [0.5, 1 / 3, 1 / 6]),
        ([0.7, 0.25, 0.05], 0.4, [1, 1, 1], [0.4, 0.4, 0.2]),
        ([0.7, 0.2, 0.1], 0.2, [1, 1, 1], [1 / 3] * 3),
        ([1, 0, 0], 0.5, [1, 1, 1], [0.5, 0.25, 0.25]),
        ([0.9, 0.1, 0], 0.4, [1, 1, 1e-9], [0.5, 0.5, 0]),
    ],
)
def test_capping_by_hand(weights, cap, confidence, expected):
    members = Block("mean", np.array([np.nan]), np.zeros(3, int), np.arange(3), np.zeros((3, 1)))
    result = capped(members, np.array(weights, float), np.full(3, cap), np.array(confidence))
    assert_allclose(result, expected, atol=1e-12)


def test_what_the_safeguards_know_survives_a_checkpoint_and_a_saved_fit(tmp_path):
    forecasts, observed = weak_hub([*range(74, 82), 105])
    observed = observed[(observed["location"] != "p2") | (observed["target_end_date"] < WEEKS[78])]
    method = 'auto(max_weight={"builtin-ar": 0.3}, weights={"p0": 2}, lower=1)'
    whole = backtest(forecasts, observed, method)
    backtest(forecasts, observed, method, end=WEEKS[81], checkpoint=tmp_path)
    pd.testing.assert_frame_equal(
        backtest(forecasts, observed, method, checkpoint=tmp_path).details, whole.details
    )

    is_past = forecasts["reference_date"] <= WEEKS[81]
    fit_ensemble(forecasts[is_past], observed[observed["as_of"] <= WEEKS[81]], method).save(
        tmp_path / "a.fit"
    )
    made = load_fit(tmp_path / "a.fit").predict(
        forecasts[~is_past], observed[observed["as_of"] <= WEEKS[105]]
    )
    expected = whole.forecasts.select(start=WEEKS[105])
    assert_allclose(made.to_frame()["value"], expected.to_frame()["value"], rtol=1e-9)


@pytest.mark.parametrize(
    ("count", "ahead", "expected"), [(50, 25, 1), (49, 25, 0), (10, 5, 1), (9, 5, 0), (7, 4, 1)]
)
def test_a_far_horizon_needs_two_values_for_each_step(count, ahead, expected):
    values = np.tile([48.0, 52.0], 25)[None, :count]
    trust, reasons = DataCheck().trust(History(values, np.array([0]), np.array([count - 1 + ahead])))
    assert (trust[0], reasons[0]) == (expected, None if expected else "a short history")
