"""A backtest's summary and `model_importance`, against pandas, a linear program and brute force."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from densitystack import InputError, InputWarning, backtest, score_forecasts
from densitystack.ensembles.hindsight import BEST_MEMBER, BEST_WEIGHTS
from densitystack.ensembles.importance import model_importance
from tests.panels import DATES, LEVELS, TASK, panel, with_vintages

METRICS = {"quantile": "wis", "mean": "se_point", "pmf": "rps", "cdf": "rps", "sample": "crps"}


@pytest.mark.slow
def test_every_figure_is_on_the_tasks_that_all_rows_share():
    forecasts, observed = panel()
    sparse = (forecasts["model_id"] == "poor") & (forecasts["location"] == "p0")
    result = backtest(forecasts[~sparse], observed, ["mean", "vertical"], benchmarks=["weak", "poor"])
    scores = result.scores.query("location != 'p0'")
    with pytest.warns(InputWarning, match="covers 40 of the 60 tasks"):
        board = result.summary(builtin=False).set_index("model_id").sort_index()
    means = scores.groupby("model_id")[["wis", "interval_coverage_50"]].mean()
    assert_allclose(board[list(means)], means)
    assert_allclose(board["ratio"], means["wis"] / means["wis"]["weak"])
    assert set(board["n"]) == {40}
    winners = scores.pivot_table("wis", "reference_date", "model_id", aggfunc="sum").idxmin(axis=1)
    assert_allclose(
        board["rounds_won"], winners.value_counts(normalize=True).reindex(board.index, fill_value=0)
    )


@pytest.mark.slow
def test_a_benchmark_that_shares_no_task_costs_the_others_nothing():
    forecasts, observed = panel()
    forecasts = forecasts[(forecasts["model_id"] == "poor") == (forecasts["location"] == "p0")]
    result = backtest(forecasts, observed, ["mean", "horizontal"], benchmarks=["weak", "poor"])
    board = result.summary(builtin=False).set_index("model_id")
    assert board["n"].to_dict() == {"mean": 40, "horizontal": 40, "weak": 40, "poor": 0}
    assert board.loc["mean", "rounds_won"] == board.loc["horizontal", "rounds_won"] > 0.3


@pytest.mark.slow
def test_the_best_fixed_weights_solve_the_linear_program():
    forecasts, observed = panel(rounds=6)
    wide = forecasts.merge(observed).pivot_table(
        "value", [*TASK, "output_type_id", "observation"], "model_id"
    )
    level, outcome = (wide.index.get_level_values(name).to_numpy() for name in wide.index.names[-2:])
    n, m = wide.shape
    program = linprog(
        np.r_[np.zeros(m), 2 * level, 2 - 2 * level] / n,
        A_eq=np.block([[wide.to_numpy(), np.eye(n), -np.eye(n)], [np.ones(m), np.zeros(2 * n)]]),
        b_eq=np.r_[outcome, 1],
    )
    result = backtest(forecasts, observed, "mean")
    board = result.summary(members=True).set_index("model_id")
    assert board.loc[BEST_WEIGHTS, "wis"] == pytest.approx(program.fun, rel=1e-4)
    assert_allclose(result.hindsight["weight"], program.x[:m], atol=0.01)
    assert board.loc["mean", "ratio_to_best_weights"] == pytest.approx(
        board["wis"]["mean"] / program.fun, 1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", METRICS)
def test_members_are_compared_and_stay_in_the_pool(kind):
    forecasts, observed = panel(rounds=5, kind=kind)
    result, metric = backtest(forecasts, observed, "mean", start=DATES[1]), METRICS[kind]
    own = score_forecasts(forecasts[forecasts["reference_date"] >= DATES[1]], observed)
    own = own.groupby("model_id")[metric].mean()
    board = result.summary(members=True, builtin=False).set_index("model_id")
    assert_allclose(board.loc[own.index, metric], own)
    assert board.loc[BEST_MEMBER, metric] == pytest.approx(own.min())
    assert board.loc[BEST_WEIGHTS, metric] <= board[metric].drop(BEST_WEIGHTS).min() * 1.001
    (short,) = result.summary(builtin=False).to_dict("records")
    assert short["best_member"] == own.idxmin()
    assert short["ratio_to_best_member"] == pytest.approx(short[metric] / own.min())
    against = result.summary("fair", builtin=False).set_index("model_id")
    assert against["ratio"].to_dict() == pytest.approx({"fair": 1, "mean": short[metric] / own["fair"]})
    assert result.weights["model_id"].nunique() == 4


@pytest.mark.slow
def test_a_brief_or_absurd_member_does_not_decide_the_bests():
    forecasts, observed = panel(noise={"good": 1, "fair": 2, "weak": 3, "mean": 0.01, "wild": 1})
    model, is_first = forecasts["model_id"], forecasts["reference_date"] == DATES[0]
    forecasts = forecasts.assign(value=forecasts["value"] + 1e30 * ((model == "wild") & is_first))
    result = backtest(forecasts[(model != "mean") | is_first], observed, ["median", "mean"])
    board = result.summary("median", members=True).set_index("model_id")
    assert set(board["best_member"]) == {"good"}
    assert board.loc[BEST_WEIGHTS, "wis"] < board.loc["good", "wis"]
    brief = board.loc["mean (member)"]
    assert (brief["n"], np.isnan(brief["wis"]), brief["ratio"] < 0.1) == (6, True, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "method"),
    [
        ("quantile", "mean"),
        ("quantile", "median"),
        ("mean", "median"),
        ("quantile", "auto"),
        ("quantile", "skill+mean+conformal"),
        ("sample", "vertical"),
        ("pmf", "skill"),
    ],
)
def test_importance_equals_brute_force(kind, method):
    forecasts, observed = panel(rounds=6, kind=kind)
    model, date = forecasts["model_id"], forecasts["reference_date"]
    # One model is alone in a round, one joins late, and one alone has the outer levels.
    gaps = (model != "weak") & (date == DATES[3]) | (model == "good") & (date < DATES[2])
    gaps |= (model != "fair") & forecasts["output_type_id"].isin(LEVELS[[0, -1]])
    data = forecasts[~gaps], observed if kind == "pmf" else with_vintages(observed)

    def losses(**left_out):
        return backtest(*data, [method], start=DATES[1], **left_out).scores.set_index(TASK)[METRICS[kind]]

    found = model_importance(*data, method, start=DATES[1], by="horizon").set_index(["model_id", "horizon"])
    whole = losses()
    for name in model.unique():
        gain = (losses(exclude=name) - whole).dropna()
        expected = pd.concat([gain, whole[gain.index]], axis=1).groupby("horizon").mean()
        assert_allclose(found.loc[name, ["importance", "loss"]].sort_index(), expected, rtol=1e-9, atol=1e-12)
        assert found.loc[name, "n"].sum() == len(gain)


def test_importance_needs_outcomes_and_company():
    forecasts, observed = panel(rounds=2)
    with pytest.raises(InputError, match="Give observations"):
        model_importance(forecasts)
    (alone,) = model_importance(forecasts, observed, "mean", include="good").to_dict("records")
    assert alone["n"] == 0 and np.isnan(alone["importance"])
