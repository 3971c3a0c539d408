"""A reader at a site of two targets, with zeros, an absurd model, and gaps in the hub's ensemble."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from densitystack.hub.job.site import hub_site
from tests.hubs import save

pytestmark = pytest.mark.slow

LEVELS = [0.025, 0.25, 0.5, 0.75, 0.975]
SPREAD = np.array([-20, -5, 0, 5, 20])
WEEKS = pd.date_range("2024-11-02", periods=9, freq="7D")
ROUNDS = WEEKS[4:8]
OFFICIAL = "AHub-ensemble"
# Each place's figure in every week, and how far above it the hub's ensemble is centred.
PLACES = {
    "Alabama": (300, -25),
    "California": (200, 2.5),
    "Colorado": (150, 0),
    "Guam": (0, 0),
    "US": (100, 12.5),
}
MODELS = {OFFICIAL: 0, "a-near": 1, "b-far": 9, "c-other": -3, "d-absurd": 1e24}
NAMES = {"wk inc hosp": ("hospital admissions", "count"), "wk prop": ("share of visits", "proportion")}


def forecasts():
    rows = [
        (model, day, target, place, horizon, day + pd.Timedelta(weeks=horizon), "quantile", level, value)
        for model, bias in MODELS.items()
        for day in ROUNDS
        for target in NAMES
        for place, (figure, shift) in PLACES.items()
        for horizon in (0, 1)
        if (model, place) != (OFFICIAL, "Colorado") or day < ROUNDS[2]
        for level, value in zip(LEVELS, np.maximum(figure + shift + bias + SPREAD, 0), strict=True)
    ]
    tasks = ["reference_date", "target", "location", "horizon", "target_end_date"]
    return pd.DataFrame(rows, columns=["model_id", *tasks, "output_type", "output_type_id", "value"])


def tasks_json(table):
    columns = table.columns[1:6]
    values = table.astype({"reference_date": str, "target_end_date": str})
    described = [
        {"target_id": key, "target_name": name, "target_units": units, "target_keys": {"target": key}}
        | {"target_type": "continuous", "is_step_ahead": True, "time_unit": "week"}
        for key, (name, units) in NAMES.items()
    ]
    task = {
        "task_ids": {
            name: {"required": None, "optional": values[name].unique().tolist()} for name in columns
        },
        "output_type": {"quantile": {"output_type_id": {"required": LEVELS}, "value": {"type": "double"}}},
        "target_metadata": described,
    }
    entry = {"round_id_from_variable": True, "round_id": "reference_date", "model_tasks": [task]}
    return json.dumps({"rounds": [entry]})


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    root, table = tmp_path_factory.mktemp("states") / "hub", forecasts()
    for (model, day), rows in table.groupby(["model_id", "reference_date"]):
        save(rows.drop(columns="model_id"), root / "model-output" / model / f"{day.date()}-{model}.csv")
    observed = [
        (target, place, week, week, figure)
        for target in NAMES
        for place, (figure, _) in PLACES.items()
        for week in WEEKS[:7]
    ]
    columns = ["target", "location", "target_end_date", "as_of", "observation"]
    save(pd.DataFrame(observed, columns=columns), root / "target-data" / "time-series.csv")
    (root / "hub-config").mkdir()
    (root / "hub-config" / "tasks.json").write_text(tasks_json(table))
    with pytest.warns(UserWarning):
        return Path(hub_site(root, root.parent / "site", methods="median,mean", importance=False))


def test_it_opens_on_the_published_outlook_for_the_whole(visitor, index):
    visitor.page.clock.set_fixed_time("2024-12-24T12:00Z")
    text = visitor.open(index).text
    # The latest figure lies halfway between the quantiles at 2.5% and 25%.
    assert (
        "US: Hospital admissions\n\nThe latest figure is 100, for the week ending 14 Dec 2024. For the week "
        "ending 28 Dec 2024, the forecast is about 113, and likely 92.5 to 133. The chance of a rise from "
        "the latest figure is about 85%."
    ) in text
    assert f"Published by the hub as {OFFICIAL}. The forecast is dated 21 Dec 2024, 3 days ago." in text
    # Two rounds have an outcome a week ahead, and Alabama's range misses it.
    assert "it has held 80% of 10 outcomes, and 2 of 2 for US" in text
    names = visitor.page.locator(".glance strong")
    assert names.all_inner_texts() == ["US", "California", "Guam", "Alabama", "Colorado"]
    visitor.page.locator(".glance a").nth(3).click()
    assert "is under 5%" in visitor.settled().text
    assert "This forecast is out of date" in visitor.open(index, place="Colorado").text
    visitor.page.clock.set_fixed_time("2024-12-29T12:00Z")
    assert "This forecast is out of date" in visitor.open(index).text


def test_the_public_reads_no_codes(visitor, index):
    for view in ("outlook", "forecasts", "leaderboard", "calibration", "weights"):
        text = visitor.open(index, view=view).page.text_content("main")
        assert [code for code in ("wk inc", "Horizon 0", "too_few", "share_") if code in text] == []
    assert visitor.page.locator("#target option").all_inner_texts() == [
        "Hospital admissions",
        "Share of visits",
    ]


def test_typing_chooses_in_a_menu(visitor, index):
    for view in ("outlook", "forecasts", "leaderboard"):
        visitor.open(index, view=view).page.focus("#place")
        # A browser forgets what was typed after a second, which a busy machine may take to draw.
        visitor.page.evaluate("window.menu = document.activeElement")
        assert visitor.press("C").address["place"] == "California"
        assert visitor.page.evaluate("window.menu === document.activeElement")
    visitor.open(index, view="models").open(index).page.focus("#place")
    assert visitor.press(*"Cal").address["place"] == "California"


def test_choices_last_across_targets_views_and_reloads(visitor, index):
    chosen = {"place": "Guam", "round": "2024-12-07", "model": "b-far", "from": "2024-12-07", "find": "a"}
    page = visitor.open(index, view="forecasts", **chosen).page
    page.fill("#find", "far")
    page.select_option("#target", "Share of visits")
    for view in ("leaderboard", "outlook", "forecasts"):
        visitor.settled().page.click(f"[data-view={view}]")
        assert visitor.settled().page.input_value("#place") == "Guam"
    page.reload()
    assert visitor.settled().address == chosen | {"view": "forecasts", "target": "wk prop", "find": "far"}
    assert page.input_value("#round") == "2024-12-07"
    assert page.locator(".choices label:visible").all_inner_texts() == ["b-far"]
    assert page.locator("[role=alert]").count() == 0


def test_a_place_opens_on_its_latest_forecast_which_is_marked_if_old(visitor, index):
    text = visitor.open(index, view="forecasts", place="Colorado", model=OFFICIAL).text
    assert "Colorado, round of 2024-12-07" in text
    assert "it is old" in text


def test_a_models_page_and_the_leaderboard_count_the_same_tasks(visitor, index):
    board = visitor.open(index, view="leaderboard").download("leaderboard").set_index("model_id")
    # Five rounds and horizons have an outcome in each of five places. The hub's ensemble lacks one of them.
    assert board["tasks"].tolist() == board["shared_tasks"].tolist() == [24] * len(board)
    page = visitor.open(index, view="models", name="b-far").download("horizons")
    assert page["tasks"].sum() == 24
    assert_allclose(np.average(page["mean"], weights=page["tasks"]), board.loc["b-far", "mean"], rtol=1e-6)


def test_an_absurd_model_is_marked_and_flattens_nothing(visitor, index):
    board = visitor.open(index, view="leaderboard").download("leaderboard").set_index("model_id")
    assert set(board.index[board["pairwise_skill"].isna()]) == {"d-absurd", "mean"}
    assert_allclose(board["pairwise_skill"].dropna(), board["ratio"].drop(["d-absurd", "mean"]), rtol=1e-6)
    for address, axis, most in [
        ({"view": "overview"}, "xaxis", 3),
        ({"view": "forecasts", "model": ["d-absurd", "a-near"]}, "yaxis", 201),
        ({"view": "models", "name": "d-absurd"}, "yaxis", 12),
    ]:
        chart = visitor.open(index, **address).page.locator(".chart").nth(-1 if axis == "xaxis" else 0)
        assert chart.evaluate(f"(chart) => chart.layout.{axis}.range[1]") < most
        assert "off the scale" in visitor.text


def test_colours_stay_and_zeros_show_on_a_log_scale(visitor, index):
    def colours():
        return visitor.page.evaluate("[...document.querySelectorAll('.key')].map((key) => key.style.color)")

    visitor.open(index, view="forecasts", place="Guam", scale="log", model=["a-near", "b-far"])
    before = colours()
    visitor.page.uncheck("label:has-text('a-near') input")
    visitor.settled()
    assert colours() == before[1:]
    assert visitor.page.evaluate("document.querySelector('.chart').data.at(-1).y") == [2] * 7


def test_the_models_view_names_the_ensemble_of_its_weights(visitor, index):
    weights = visitor.open(index, view="weights", method="mean").download("weights")
    visitor.page.click("[data-view=models]")
    models = visitor.settled().download("models").set_index("model_id")["mean_weight"].dropna()
    assert_allclose(models, weights.groupby("model_id")["weight"].mean()[models.index], rtol=1e-6)
    assert "that of mean (replayed)" in visitor.text
