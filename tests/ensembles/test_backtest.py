import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from densitystack import InputError, InputWarning, backtest, ensemble_forecasts, register_step
from densitystack.ensembles.engine.protocol import Combiner, Recalibrator, Weighter
from densitystack.ensembles.engine.registry import _BUILT_IN, find_step
from tests.panels import DATES, TASK, WEEK, panel, with_vintages


def steps(kind):
    return [name for name in _BUILT_IN if issubclass(find_step(name), kind)]


EVERY_STEP = [
    *_BUILT_IN,
    "skill+radial",
    "depth+angular(by=())+conformal",
    "stack(covariates=(horizon, location, trend, width))",
]


@pytest.mark.slow
@pytest.mark.parametrize("vintages", [False, True])
def test_nothing_unknown_at_a_date_moves_its_forecasts(vintages):
    forecasts, observed = panel(rounds=12, locations=12, slope=1)
    observed = with_vintages(observed) if vintages else observed
    date, rng = DATES[8], np.random.default_rng(1)
    unknown = observed["as_of"] > date if vintages else observed["target_end_date"] >= date
    other_observed = observed.copy()
    other_observed.loc[unknown, "observation"] = rng.normal(-500, 100, unknown.sum())
    later = forecasts["reference_date"] > date
    newcomer = forecasts[later & (forecasts["model_id"] == "good")].assign(model_id="a newcomer")
    newcomer["output_type_id"] += 0.001
    other = pd.concat(
        [forecasts.assign(value=forecasts["value"].mask(later, lambda x: 7 * x - 900)), newcomer]
    )

    one, two = (
        backtest(*data, EVERY_STEP, start=date).forecasts.to_frame().set_index("reference_date")
        for data in [(forecasts, observed), (other, other_observed)]
    )
    assert set(one.loc[date, "model_id"]) == set(EVERY_STEP)
    order = ["model_id", "location", "horizon", "output_type_id"]
    assert_frame_equal(one.loc[date].sort_values(order), two.loc[date].sort_values(order), check_exact=True)


@pytest.mark.slow
def test_what_is_known_at_a_date_does_move_its_forecasts():
    forecasts, observed = panel()
    newest = observed["target_end_date"] == DATES[8]
    other = observed.assign(observation=observed["observation"] + 5 * newest)
    one, two = (ensemble_forecasts(forecasts, each, "auto").to_frame() for each in (observed, other))
    assert not np.allclose(one["value"], two["value"])


@pytest.mark.slow
def test_the_latest_round_alone_equals_the_backtests():
    forecasts, observed = panel(rounds=8, locations=12, slope=1)
    observed = with_vintages(observed)
    whole = backtest(forecasts, observed, EVERY_STEP).forecasts.select(start=DATES[7]).to_frame()
    for method, own in whole.groupby("model_id"):
        alone = ensemble_forecasts(forecasts, observed, method).to_frame()
        assert_frame_equal(alone, own.reset_index(drop=True), check_exact=True, obj=method)


@pytest.mark.slow
def test_every_weighter_works_with_every_combiner_on_a_ragged_panel():
    forecasts, observed = panel(rounds=6, locations=2)
    model, date = forecasts["model_id"], forecasts["reference_date"]
    joins_late = (model == "good") & (date < DATES[3])
    skips = (model == "fair") & (date == DATES[4])
    fewer_levels = (model == "weak") & forecasts["output_type_id"].isin([0.1, 0.9])
    combiners = [name for name in steps(Combiner) if name != "auto"]
    methods = [f"{weighter}+{combiner}" for weighter in steps(Weighter) for combiner in combiners]
    methods += [f"skill+vertical(trim=0.25)+{last}" for last in steps(Recalibrator)]
    result = backtest(forecasts[~(joins_late | skips | fewer_levels)], observed, methods, start=DATES[2])
    assert len(result.forecasts) == len(result.scores) == len(methods) * 4 * 2 * 2
    assert_allclose(result.weights.groupby(["method", *TASK])["weight"].sum(), 1)
    assert all((np.diff(block.values) >= 0).all() for block in result.forecasts.blocks)


@pytest.mark.slow
def test_forecasts_scores_and_summary_agree_with_pandas():
    forecasts, observed = panel()
    result = backtest(forecasts, with_vintages(observed), ["mean"], start=DATES[4], benchmarks="poor")
    rounds = forecasts[forecasts["reference_date"] >= DATES[4]]
    pool, poor = (rounds[(rounds["model_id"] == "poor") == flag] for flag in (False, True))
    expected = pool.groupby([*TASK, "output_type_id"])["value"].mean().reset_index()
    made = result.forecasts.to_frame().sort_values([*TASK, "output_type_id"])
    assert_allclose(made["value"], expected["value"])

    def wis(table):
        table = table.merge(observed)
        error = table["observation"] - table["value"]
        return 2 * (error * (table["output_type_id"] - (error < 0))).mean()

    board = result.summary().set_index("model_id")
    assert_allclose(board.loc[["mean", "poor"], "wis"], [wis(expected), wis(poor)])
    ratio = wis(expected) / wis(poor)
    assert board.loc["mean", "ratio"] == pytest.approx(ratio)
    assert board.loc["mean", "ratio_lower"] < ratio < board.loc["mean", "ratio_upper"] < 1
    assert len(result.summary("mean", by="horizon", builtin=False)) == 4
    assert "poor" not in set(result.weights["model_id"])


def test_targets_learn_apart():
    one, observed = panel()
    two = one.assign(model_id=one["model_id"].map({"good": "poor", "poor": "good"}).fillna(one["model_id"]))
    both = pd.concat([one.assign(target="x"), two.assign(target="y")])
    outcomes = pd.concat([observed.assign(target=name) for name in "xy"])
    weights = backtest(both, outcomes, "skill", start=DATES[9]).weights
    assert weights.pivot_table("weight", "model_id", "target").idxmax().to_dict() == {
        "x": "good",
        "y": "poor",
    }


@pytest.mark.slow
def test_quarterly_point_forecasts_with_their_own_names():
    quarters = pd.period_range("2015Q1", periods=30, freq="Q")
    rng = np.random.default_rng(0)
    growth = rng.normal(size=30)
    table = pd.concat(
        pd.DataFrame({"who": who, "survey": quarters - 1, "quarter": quarters, "actual": growth}).assign(
            guess=growth + rng.normal(0, sd, 30)
        )
        for who, sd in {"a": 0.1, "b": 2, "c": 2}.items()
    )
    roles = ["model_id", "reference_date", "target_end_date", "observation", "value"]
    columns = dict(zip(roles, table.columns, strict=True))
    result = backtest(table, methods=["auto", "mean"], start="2018Q1", columns=columns, series=[])
    assert result.forecasts.tasks["reference_date"].iloc[0] == pd.Period("2018Q1")
    assert result.summary().set_index("model_id").loc["auto", "ratio"] < 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (lambda n: np.ones(n + 1), "shape"),
        (lambda n: -np.ones(n), "negative"),
        (lambda n: np.full(n, np.nan), "missing"),
        (lambda n: np.zeros(n), "no weight to any"),
    ],
)
def test_a_users_faulty_weighter_is_named(weights, message):
    register_step("faulty", type("Faulty", (), {"weights": lambda self, now: weights(len(now.current))}))
    with pytest.raises(InputError, match=f"'faulty'.*{message}"):
        backtest(*panel(rounds=2), "faulty")


def test_a_step_cannot_change_the_forecasts():
    register_step("vandal", type("Vandal", (), {"weights": lambda self, now: now.current.values.fill(0)}))
    with pytest.raises(ValueError, match="read-only"):
        backtest(*panel(rounds=2), "vandal")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"start": "2030-01-01"}, "reference dates run from"),
        ({"start": "soon"}, "start='soon'"),
        ({"methods": []}, "at least one"),
        ({"methods": ["mean", "mean"]}, "only once"),
        ({"benchmarks": "goood"}, "Did you mean 'good'"),
        ({"exclude": "*"}, "No model is left"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        backtest(*panel(rounds=2), **arguments)


def pooled(result):
    return result.weights.groupby("reference_date")["model_id"].agg(lambda ids: sorted(set(ids))).tolist()


@pytest.mark.slow
def test_patterns_choose_the_members():
    result = backtest(*panel(rounds=1), "mean", include=["*oo*", "fair"], exclude="p*")
    assert pooled(result) == [["fair", "good"]]
    assert dict(result.left_out.to_numpy()) == {"poor": "excluded", "weak": "not included"}
    with pytest.warns(InputWarning, match="no model matches 'x'"):
        backtest(*panel(rounds=1), "mean", exclude="x")


def test_a_hubs_own_models_stay_out_unless_asked_for():
    from dataclasses import replace

    from densitystack import read_forecasts

    forecasts, observed = panel(rounds=1, noise={"Hub-ensemble": 1, "Hub-baseline": 2, "Team-ensemble": 3})
    hub = replace(read_forecasts(forecasts), hub_team="Hub")
    assert pooled(backtest(hub, observed, "mean", include="*")) == [["Team-ensemble"]]
    asked = backtest(hub, observed, "mean", include=["*", "Hub-baseline"])
    assert pooled(asked) == [["Hub-baseline", "Team-ensemble"]]
    assert dict(asked.left_out.to_numpy()) == {"Hub-ensemble": "the hub's own model"}


def test_a_list_of_members_holds_until_the_next():
    members = pd.DataFrame(
        {"reference_date": DATES[[1, 1, 3]].astype(str), "model_id": ["good", "fair", "weak"]}
    )
    result = backtest(*panel(rounds=5), "skill", members=members)
    assert pooled(result) == [["fair", "good"]] * 2 + [["weak"]] * 2
    assert result.weights["weight"].iloc[0] != 0.5, "the round before the first list should have trained"


def test_members_may_have_spans():
    members = pd.DataFrame(
        {"model_id": ["good", "fair"], "start": [None, DATES[1]], "end": [DATES[1] + WEEK / 2, None]}
    )
    assert pooled(backtest(*panel(rounds=3), "mean", members=members)) == [
        ["good"],
        ["fair", "good"],
        ["fair"],
    ]
