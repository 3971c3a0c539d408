"""The step `online`, against plain loops written from the papers' formulas."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from densitystack import InputError, backtest
from densitystack.ensembles.steps.online.rules import RULES, Regrets
from tests.panels import DATES, panel

LEVELS = [0.1, 0.5, 0.9]


def table(quantiles, outcomes):
    """From (round, model, level), with NaN for an absent model."""
    round, model, level = np.nonzero(~np.isnan(quantiles))
    forecasts = pd.DataFrame(
        {
            "model_id": [f"m{number}" for number in model],
            "reference_date": round,
            "target_end_date": round,
            "output_type": "quantile",
            "output_type_id": np.array(LEVELS)[level],
            "value": quantiles[round, model, level],
        }
    )
    return forecasts, pd.DataFrame({"target_end_date": range(len(outcomes)), "observation": outcomes})


def plain(rule, experts, outcomes, level, keep, delay):
    """One level's forecasts. An outcome arrives `delay` rounds after its forecast."""
    n = experts.shape[1]
    total, squares, largest, issued = [0.0] * n, [0.0] * n, [0.0] * n, []

    def rate(k):
        return min(1 / (2 * largest[k]), math.sqrt(math.log(n) / squares[k]))

    for t, now in enumerate(experts):
        if (s := t - delay) >= 0:
            slope = (issued[s] > outcomes[s]) - level
            for k in range(n):
                regret = 0 if np.isnan(experts[s, k]) else slope * (issued[s] - experts[s, k])
                squares[k] = keep * squares[k] + regret**2
                largest[k] = max(keep * largest[k], abs(regret))
                total[k] = keep * total[k] + regret - (rate(k) * regret**2 if rule == "boa" else 0)
        if s < 0:
            weights = np.ones(n)
        elif rule == "boa":
            weights = np.array([rate(k) * math.exp(rate(k) * total[k]) for k in range(n)])
        elif rule == "mlpol":
            weights = np.array([max(total[k], 0) / (max(largest) ** 2 + squares[k]) for k in range(n)])
        else:
            weights = np.exp(2 * math.sqrt(math.log(n) / max(squares)) * np.array(total))
        awake = ~np.isnan(now)
        issued.append(np.average(now[awake], weights=weights[awake] if weights[awake].any() else None))
    return issued


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(("forget", "delay", "absent"), [(0, 1, False), (0.1, 3, True)])
def test_it_matches_a_plain_loop(rule, forget, delay, absent):
    rng = np.random.default_rng(0)
    outcomes = rng.normal(size=30)
    centres = outcomes[:, None] + rng.normal([0, 1, -1], [1, 0.5, 2], (30, 3))
    quantiles = centres[:, :, None] + np.outer([1, 2, 0.5], [-1.3, 0, 1.3])
    if absent:
        quantiles[[5, 6, 17], 0] = quantiles[10:14, 2] = np.nan
    method = f"online(rule={rule}, share=False, forget={forget}, smooth=0, guard=False)"
    result = backtest(*table(quantiles, outcomes), method, lag=delay).forecasts.blocks[0].values
    expected = [plain(rule, quantiles[:, :, j], outcomes, p, 1 - forget, delay) for j, p in enumerate(LEVELS)]
    assert_allclose(result, np.sort(np.transpose(expected)), atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("sequence", ["against the leader", "one is best", "the best changes"])
def test_the_regret_stays_within_its_bound(rule, sequence):
    """Losses are in [0, 1]. Equal weights, or following the leader, would have a regret in the hundreds."""
    rng, n, rounds = np.random.default_rng(1), 4, 3000
    regrets, total, squares = Regrets(rule, (n, 1)), np.zeros(n), np.zeros(n)
    for t in range(1, rounds + 1):
        logs = regrets.log_weights(n)[:, 0]
        weights = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
        best = 0 if sequence == "one is best" or t < rounds / 3 else 1
        losses = 0.7 * rng.random(n) + 0.3 * (np.arange(n) != best)
        if sequence == "against the leader":
            losses = 1.0 * (np.arange(n) == weights.argmax())
        regret = weights @ losses - losses
        regrets.add(regret[:, None], n)
        total, squares = total + regret, squares + regret**2
        if rule == "mlpol":
            bound = np.sqrt(n * (1 + np.log(1 + t)) * (1 + squares))
        else:
            own = squares if rule == "boa" else squares.max()
            bound = 4 * np.sqrt(np.log(n) * own) + 4 * (np.log(n) + np.log(1 + np.log(1 + t)))
        assert (total <= bound).all()
    assert bound.min() < 160


def loss(result, name):
    return (
        result.scores[result.scores["model_id"] == name].filter(["wis", "crps", "ae_point"]).iloc[:, 0].mean()
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["quantile", "mean", "sample"])
def test_it_beats_equal_weights(kind):
    result = backtest(*panel(rounds=14, locations=6, kind=kind), ["online", "mean"], start=DATES[6])
    assert loss(result, "online") < 0.85 * loss(result, "mean")


@pytest.mark.slow
def test_each_level_finds_its_own_model():
    outcomes = np.random.default_rng(2).normal(size=200)
    quantiles = np.broadcast_to([[-1.28, 0, 5], [-5, 0, 1.28]], (200, 2, 3))
    last = backtest(*table(quantiles, outcomes), "online", start=199).forecasts.blocks[0].values[0]
    assert_allclose(last, [-1.28, 0, 1.28], atol=0.6)


@pytest.mark.slow
def test_the_forgetting_is_chosen_by_the_data():
    forecasts, observed = panel(rounds=40, locations=6, noise={"a": 0.5, "b": 4, "c": 4})
    swapped = forecasts["model_id"].map({"a": "b", "b": "a", "c": "c"})
    forecasts["model_id"] = swapped.where(forecasts["reference_date"] >= DATES[25], forecasts["model_id"])
    result = backtest(forecasts, observed, ["online", "online(forget=0)"], start=DATES[30])
    assert loss(result, "online") < 0.9 * loss(result, "online(forget=0)")


def test_a_revision_takes_back_what_was_learned():
    quantiles = np.broadcast_to([[-1.0, 0, 1], [9, 10, 11]], (8, 2, 3))
    forecasts, first = table(quantiles, np.full(8, 10.0))
    first = first.assign(as_of=first["target_end_date"] + 1)[:6]
    revised = pd.concat([first, first.assign(as_of=7, observation=0.0)])
    before, after = (
        backtest(forecasts, each, "online(rule=ewa, guard=False)", start=7).forecasts.blocks[0].values[0, 1]
        for each in (first, revised)
    )
    assert before > 8 and after < 5


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
def test_an_absurd_file_harms_neither_its_round_nor_the_later_ones(rule):
    forecasts, observed = panel(locations=4)
    bad = (forecasts["model_id"] == "good") & (forecasts["reference_date"] == DATES[6])
    spoilt = forecasts.assign(value=forecasts["value"].mask(bad, forecasts["value"] * 1e200))
    with_it, without_it = (
        backtest(each, observed, f"online(rule={rule})", start=DATES[6]).scores["wis"]
        for each in (spoilt, forecasts[~bad])
    )
    assert with_it.mean() < 1.1 * without_it.mean()


@pytest.mark.parametrize("setting", ["rule=hedge", "forget=1", "smooth=-1", "share=2"])
def test_a_bad_setting_is_named(setting):
    with pytest.raises(InputError, match=setting.split("=")[0]):
        backtest(*panel(rounds=2), f"online({setting})")
