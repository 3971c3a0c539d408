import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from densitystack import InputWarning, backtest, ensemble_forecasts
from tests.panels import DATES, NOISE, TASK, panel

KINDS = ["quantile", "mean", "pmf", "cdf", "sample"]
ALIKE = {"a": 2, "b": 2, "c": 2, "d": 2, "e": 2}


def weights(forecasts, observed, method="auto", **options):
    return backtest(forecasts, observed, [method], **options).weights


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", ["auto", "skill", "stack"])
def test_better_models_get_more_weight_and_the_ensemble_gains(kind, method):
    result = backtest(*panel(locations=8, kind=kind), [method, "vertical"], start=DATES[4])
    given = result.weights[result.weights["method"] == method].groupby("model_id")["weight"].mean()
    assert given["good"] > given["fair"] > given["poor"]
    assert result.summary().set_index("model_id").loc[method, "ratio"] < 0.9


def test_with_no_outcomes_the_weights_are_equal_and_a_warning_says_so():
    forecasts, _ = panel(rounds=3, noise={"a": 1, "b": 1}, slope=5)
    with pytest.warns(InputWarning, match="equal weights"):
        assert_allclose(weights(forecasts, None)["weight"], 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["quantile", "mean", "sample"])
@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (1.8, -500)])
def test_a_change_of_units_changes_no_weight(kind, scale, shift):
    forecasts, observed = panel(kind=kind, slope=1)
    other = (
        forecasts.assign(value=scale * forecasts["value"] + shift),
        observed.assign(observation=scale * observed["observation"] + shift),
    )
    skill = [weights(*data, "skill")["weight"] for data in (other, (forecasts, observed))]
    assert_allclose(*skill, atol=1e-9)
    # The built-in member treats a series that is never negative as a count.
    method = "auto(builtin=False)" if shift else "auto"
    assert_allclose(
        weights(*other, method)["weight"], weights(forecasts, observed, method)["weight"], atol=1e-9
    )


ABSURD = {
    "a thousand times too high": lambda rows: rows["value"] * 1000,
    "ten times too low": lambda rows: rows["value"] / 10,
    "all zero": lambda rows: rows["value"] * 0,
    "astronomic": lambda rows: rows["value"] * 1e200,
    "negative": lambda rows: rows["value"] - 1e6,
    "only the top quantile": lambda rows: rows["value"].mask(~(rows["output_type_id"] < 0.95), 1e9),
    "only one place": lambda rows: rows["value"].mask(rows["location"] == "p1", rows["value"] * 100),
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", ABSURD)
@pytest.mark.parametrize("kind", ["quantile", "mean"])
@pytest.mark.parametrize("models", [2, 3, 4])
@pytest.mark.parametrize("method", ["auto", "auto(builtin=False)"])
def test_an_absurd_file_from_the_best_model_does_no_harm(fault, kind, models, method):
    forecasts, observed = panel(locations=8, kind=kind, noise=dict(list(NOISE.items())[:models]))
    bad = (forecasts["model_id"] == "good") & (forecasts["reference_date"] == DATES[7])
    given = weights(forecasts, observed, method, start=DATES[7])
    submitted = given.groupby("model_id")["weight"].mean().drop("builtin-ar", errors="ignore")
    assert submitted["good"] > 0.7 * submitted.sum()
    spoilt = forecasts.assign(value=forecasts["value"].mask(bad, ABSURD[fault](forecasts)))
    with_it, without_it = (
        backtest(table, observed, method, start=DATES[7]).scores for table in (spoilt, forecasts[~bad])
    )
    loss = "wis" if kind == "quantile" else "ae_point"
    that_week = with_it["reference_date"] == DATES[7]
    assert with_it[loss][that_week].mean() < 1.05 * without_it[loss][that_week].mean()
    assert with_it[loss][~that_week].mean() < without_it[loss][that_week].mean() * 1.5


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "auto(builtin=False)"])
def test_a_model_may_disagree_with_a_pool_that_keeps_being_wrong(method):
    forecasts, observed = panel(locations=8, noise=ALIKE)
    forecasts["value"] += 50 * (forecasts["model_id"] != "a")
    given = weights(forecasts, observed, method, start=DATES[5])
    assert given[given["model_id"].isin(list("bcde"))].groupby(TASK)["weight"].sum().mean() < 0.1
    if method == "auto(builtin=False)":
        assert given.loc[given["model_id"] == "a", "weight"].min() > 0.9


def test_all_zero_forecasts_and_a_lone_model_give_valid_ensembles():
    forecasts, observed = panel(rounds=4)
    zeros = ensemble_forecasts(forecasts.assign(value=0.0), observed.assign(observation=0.0))
    assert (zeros.to_frame()["value"] == 0).all()
    lone = forecasts[forecasts["model_id"] == "good"]
    both = lone.merge(
        backtest(lone, observed, "auto(builtin=False)").forecasts.to_frame(),
        on=[*TASK, "output_type_id"],
        how="left",
    )
    assert_allclose(both["value_y"], both["value_x"])


def test_skill_by_hand():
    table = pd.DataFrame(
        {"model_id": list("abc") * 2, "reference_date": [1] * 3 + [2] * 3, "value": [1.0, 2, 4] * 2}
    ).assign(target_end_date=lambda t: t["reference_date"], output_type="median", observation=0.0)
    # Errors 1, 2, 4 are ratios 1/2, 1, 2. The pool erred by 2 and expected 1, so the task counts 6 / 4.
    ratio, count = np.array([0.5, 1, 2]), 1.5
    lasting = (count * ratio + 1.1) / (count + 1)
    expected = ((count * ratio + lasting) / (count + 1)) ** -2.0
    given = weights(table, None, "skill(prior=1, power=2)", start=2)["weight"]
    assert_allclose(given, expected / expected.sum())


@pytest.mark.slow
def test_skill_follows_a_change_of_leader_and_differs_by_series():
    forecasts, observed = panel(rounds=16, locations=30, noise={"a": 1, "b": 4, "c": 4})
    swapped = forecasts["model_id"].map({"a": "b", "b": "a", "c": "c"})
    late = forecasts.assign(
        model_id=swapped.where(forecasts["reference_date"] >= DATES[10], forecasts["model_id"])
    )
    leader = (
        weights(late, observed, "skill").pivot_table("weight", "reference_date", "model_id").idxmax(axis=1)
    )
    assert (leader[DATES[9]], leader[DATES[15]]) == ("a", "b")
    local = forecasts.assign(model_id=swapped.where(forecasts["location"] == "p0", forecasts["model_id"]))
    by_place = weights(local, observed, "skill", start=DATES[15]).pivot_table(
        "weight", "location", "model_id"
    )
    assert by_place["b"].idxmax() == "p0"


def test_stack_finds_the_weights_of_the_stacking_solver():
    from densitystack import score_forecasts
    from densitystack.stacking.constant import constant_weights

    forecasts, observed = panel(rounds=6)
    forecasts = forecasts[(forecasts["model_id"] != "fair") | (forecasts["reference_date"] != DATES[2])]
    known = forecasts[forecasts["target_end_date"] < DATES[5]]
    scores = score_forecasts(known, observed, metrics="log_density").pivot(
        index=TASK, columns="model_id", values="log_density"
    )
    age = (DATES[4] - scores.index.get_level_values("target_end_date")).days / 7
    floored = scores.clip(lower=scores.max(axis=1) - 20, axis=0)
    expected = constant_weights(floored, case_weights=0.5 ** (age / 2), ridge=1)
    given = (
        weights(forecasts, observed, "stack(ridge=1)", start=DATES[5]).groupby("model_id")["weight"].mean()
    )
    assert_allclose(given, expected, atol=1e-3)


def test_stack_learns_from_covariates():
    forecasts, observed = panel(locations=12, noise={"a": 1, "b": 6})
    swapped = forecasts["model_id"].map({"a": "b", "b": "a"})
    forecasts["model_id"] = swapped.where(forecasts["horizon"] == 1, forecasts["model_id"])
    for covariate in ("horizon", "width"):
        given = weights(forecasts, observed, f"stack(ridge=1, covariates={covariate})", start=DATES[9])
        table = given.pivot_table("weight", "horizon", "model_id")
        assert min(table.loc[0, "a"], table.loc[1, "b"]) > 0.8, covariate


def test_stack_learns_who_is_good_after_a_rise():
    forecasts, observed = panel(rounds=20, locations=12, noise={"a": 1, "b": 6})
    rose = observed.groupby("location")["observation"].diff() > 0
    news = observed.assign(rose=rose, reference_date=observed["target_end_date"] + pd.Timedelta("7D"))
    news = news[["location", "reference_date", "rose"]]
    after_rise = forecasts.merge(news, how="left")["rose"].eq(True)
    forecasts["model_id"] = forecasts["model_id"].where(
        after_rise, forecasts["model_id"].map({"a": "b", "b": "a"})
    )
    given = weights(forecasts, observed, "stack(ridge=1, covariates=trend)", start=DATES[15]).merge(news)
    table = given.pivot_table("weight", "rose", "model_id")
    assert min(table.loc[True, "a"], table.loc[False, "b"]) > 0.7
