"""Tuned angular and radial steps, against choosing by hand among fixed ones."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from densitystack import InputError, backtest, combine_forecasts, ensemble_forecasts, tune_averaging
from densitystack.averaging.candidates import RelativeAngles
from tests.averaging.brute_force import Pool
from tests.averaging.tables import season

FORECASTS, OUTCOMES = season()
LAST = FORECASTS["reference_date"].max()
CURRENT, PAST = FORECASTS[FORECASTS["reference_date"] == LAST], FORECASTS[FORECASTS["reference_date"] < LAST]


def values(forecasts, location):
    return forecasts.to_frame().query("location == @location")["value"].to_numpy()


def loss_of(combined):
    frame = combined.to_frame().merge(OUTCOMES)
    excess = frame["value"] - frame["observation"]
    return (2 * ((excess > 0) - frame["output_type_id"]) * excess).mean()


def test_losses_are_those_of_the_fixed_averages():
    settings = {"weights": {"m0": 1, "m1": 2, "m2": 3, "m3": 1}, "trim": 0.25}
    losses = tune_averaging(FORECASTS, OUTCOMES, "angular", **settings).losses.set_index("relative_angle")[
        "mqs"
    ]
    for angle in (0, 37, 100):
        fixed = combine_forecasts(FORECASTS, "angular", relative_angle=angle, **settings)
        assert losses[angle] == pytest.approx(loss_of(fixed))


def test_an_inadmissible_point_takes_the_mean_of_its_projections():
    task = CURRENT.query("location == '01'")
    grid = tune_averaging(task, OUTCOMES, "radial").losses.set_index(["p", "y"])
    pool = Pool([(own["output_type_id"], own["value"]) for _, own in task.groupby("model_id")])
    floor = {p: pool.heights(pool.vertical(p)).min() for p in grid.index.unique("p")}
    assert 21 < grid["admissible"].sum() < 121
    for (p, y), row in grid.iterrows():
        assert row["admissible"] == (y <= floor[p])
        if not row["admissible"]:
            assert row["mqs"] == pytest.approx((grid["mqs"][p, 0] + grid["mqs"][1, y]) / 2)
    assert grid["mqs"][0.9, 0.1] == pytest.approx(
        loss_of(combine_forecasts(task, "radial", focal_point=(0.9, 0.1)))
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "by", "shape"),
    [
        ("angular", "location", {}),
        ("angular(by=())", (), {}),
        ("angular(tails=normal)", "location", {"tails": "normal"}),
        ("angular(lines=11)", "location", {"lines": 11}),
    ],
)
def test_the_angle_is_the_best_on_the_past_of_its_group(method, by, shape):
    issued = ensemble_forecasts(FORECASTS, OUTCOMES, method, lag="0D")
    best = tune_averaging(PAST, OUTCOMES, "angular", by=by).best
    for location, angle in zip(["01", "02"], np.resize(best["relative_angle"], 2), strict=True):
        expected = combine_forecasts(CURRENT, "angular", relative_angle=angle, **shape)
        assert_allclose(values(issued, location), values(expected, location))


def test_the_focal_point_is_the_best_that_is_admissible_now():
    issued = ensemble_forecasts(FORECASTS, OUTCOMES, "radial", lag="0D")
    past, now = (tune_averaging(each, OUTCOMES, "radial", by="location").losses for each in (PAST, CURRENT))
    for location, allowed in past[now["admissible"] == 1].groupby("location"):
        point = allowed.loc[allowed["mqs"].idxmin(), ["p", "y"]].tolist()
        expected = combine_forecasts(CURRENT.query("location == @location"), "radial", focal_point=point)
        assert_allclose(values(issued, location), values(expected, location))


def test_the_first_round_is_vertical_and_the_last_is_this_weeks_ensemble():
    frame = backtest(FORECASTS, OUTCOMES, ["radial", "angular", "vertical"], lag="0D").forecasts.to_frame()
    wide = frame.pivot_table("value", ["reference_date", "location", "output_type_id"], "model_id")
    first = wide.loc[frame["reference_date"].min()]
    assert first["radial"].equals(first["vertical"]) and first["angular"].equals(first["vertical"])
    alone = ensemble_forecasts(FORECASTS, OUTCOMES, "radial", lag="0D").to_frame()
    assert alone["value"].tolist() == wide.loc[LAST, "radial"].tolist()


def test_a_revised_outcome_replaces_the_first(monkeypatch):
    final = OUTCOMES.assign(as_of=OUTCOMES["target_end_date"])
    mistaken = final.head(1).assign(observation=500)
    vintages = pd.concat([mistaken, final.head(1).assign(as_of=LAST), final.tail(-1)])
    expected = ensemble_forecasts(FORECASTS, final, "angular").to_frame()
    averaged, quantiles = [], RelativeAngles.quantiles
    monkeypatch.setattr(RelativeAngles, "quantiles", lambda *a: averaged.append(len(a[1])) or quantiles(*a))
    frame = backtest(FORECASTS, vintages, "angular").forecasts.to_frame()
    assert sum(averaged) == 10 + 1
    assert frame.query("reference_date == @LAST")["value"].tolist() == expected["value"].tolist()


@pytest.mark.parametrize("method", ["angular", "radial"])
def test_outcomes_that_are_revised_in_every_round(method):
    dates = FORECASTS["reference_date"].unique()
    vintages = pd.concat(
        OUTCOMES[OUTCOMES["target_end_date"] <= date].assign(
            as_of=date, observation=lambda rows, date=date: rows["observation"] * (1 + (LAST - date).days)
        )
        for date in dates
    )
    rolled = backtest(FORECASTS, vintages, method).forecasts.select(start=LAST).to_frame()
    assert_allclose(
        rolled["value"], ensemble_forecasts(FORECASTS, OUTCOMES, method, lag="0D").to_frame()["value"]
    )


def test_the_choices_are_reported():
    result = backtest(FORECASTS, OUTCOMES, ["angular", "radial"], lag="0D")
    details = result.details.query("location == '01'").set_index(["method", "reference_date"])
    assert details.groupby("method").head(1)[["relative_angle", "focal_p", "focal_y"]].isna().all(axis=None)
    chosen = {
        "angular": {"relative_angle": details["relative_angle"]["angular", LAST]},
        "radial": {"focal_point": [details[name]["radial", LAST] for name in ("focal_p", "focal_y")]},
    }
    for method, settings in chosen.items():
        expected = combine_forecasts(CURRENT.query("location == '01'"), method, **settings)
        assert_allclose(
            values(result.forecasts.select(model=method, start=LAST), "01"), values(expected, "01")
        )


def test_levels_that_arrive_later_do_not_disturb_the_tuning():
    early = FORECASTS["reference_date"] < "2024-01-20"
    table = FORECASTS[~early | FORECASTS["output_type_id"].isin([0.1, 0.5, 0.9])]
    issued = backtest(table, OUTCOMES, "angular(by=())", lag="0D").forecasts.select(start=LAST)
    (angle,) = tune_averaging(table[table["reference_date"] < LAST], OUTCOMES, "angular").best[
        "relative_angle"
    ]
    assert_allclose(
        values(issued, "01"), values(combine_forecasts(CURRENT, "angular", relative_angle=angle), "01")
    )


def test_a_fixed_step_is_combine_forecasts():
    issued = ensemble_forecasts(FORECASTS, None, "radial(focal_point=(0.7, 0), trim=0.25)")
    expected = combine_forecasts(CURRENT, "radial", focal_point=(0.7, 0), trim=0.25)
    assert issued.to_frame()["value"].equals(expected.to_frame()["value"])


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ("radial(by=horizn)", "Did you mean 'horizon'"),
        ("radial(by=3)", "a name or a list of names"),
        ("angular(angle=3, by=horizon)", "was given"),
        ("radial(focal_point=(0.5, 0.9))", "location=01.*not admissible"),
    ],
)
def test_bad_steps_are_refused(method, message):
    with pytest.raises(InputError, match=message):
        ensemble_forecasts(FORECASTS, OUTCOMES, method)
