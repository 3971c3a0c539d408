"""A round is pooled by its own designations. Rounds are Saturdays, due on the Wednesday before."""

import pandas as pd
import pytest

import densitystack as ds
from densitystack.hub import designations
from densitystack.hub.designations import BROKEN_METADATA, NOT_DESIGNATED
from densitystack.hub.layouts import open_hub
from densitystack.hub.load import load_hub
from tests.hub.test_clock import ROUNDS, TEAMS, WEEKS, commit, configure, figures, send, text

pytestmark = pytest.mark.filterwarnings("ignore::densitystack.InputWarning")
YES, NO = "designated_model: true\n", "designated_model: false\n"
LAST = TEAMS[-1]
OUT = NOT_DESIGNATED
FIRST_DAY = text(ROUNDS[0], -10)


def describe(hub, content, team=LAST, suffix="yml"):
    (hub / "model-metadata").mkdir(exist_ok=True)
    (hub / "model-metadata" / f"{team}.{suffix}").write_text(content)


def begin(hub, content, *, others=YES, day=FIRST_DAY):
    configure(hub)
    for team in TEAMS:
        for round_ in ROUNDS:
            send(hub, team, round_)
        if stated := content if team == LAST else others:
            describe(hub, stated, team)
    commit(hub, day, figures(WEEKS[-1]))


def change(hub, content, day, **more):
    describe(hub, content, **more)
    commit(hub, day)


def reasons(hub, **settings):
    """Why the last team is left out of each round, or None."""
    left_out = load_hub(open_hub(hub, **settings)).pool.left_out
    assert set(left_out["model_id"]) <= {LAST}
    found = dict(left_out[["round", "reason"]].to_numpy())
    return [found.get(text(day)) for day in ROUNDS]


@pytest.mark.parametrize(
    ("before", "after", "days", "expected"),
    [
        (YES, NO, -1, [None, OUT, OUT, OUT]),
        (YES, NO, 0, [None, None, OUT, OUT]),
        (NO, YES, 0, [OUT, OUT, None, None]),
        (YES, f"{YES}designated_targets: [other]\n", 0, [None, None, OUT, OUT]),
        ("team: [", YES, 0, [BROKEN_METADATA, BROKEN_METADATA, None, None]),
    ],
)
def test_a_change_counts_until_two_days_after_the_deadline(tmp_path, before, after, days, expected):
    begin(tmp_path, before)
    change(tmp_path, after, text(ROUNDS[1], days))
    assert reasons(tmp_path) == expected
    assert reasons(tmp_path, submissions="latest") == [expected[-1]] * 4


def test_an_uncommitted_edit_moves_only_the_rounds_that_are_open(tmp_path, monkeypatch):
    begin(tmp_path, YES)
    describe(tmp_path, NO)
    assert reasons(tmp_path) == [None, None, None, OUT]
    monkeypatch.setattr(designations, "TO_MERGE", pd.Timestamp.now() - ROUNDS[2] + pd.Timedelta(days=6))
    assert reasons(tmp_path) == [None, None, OUT, OUT]


def test_metadata_that_came_later_counts_in_its_first_version(tmp_path):
    begin(tmp_path, None)
    change(tmp_path, YES, text(ROUNDS[1]))
    change(tmp_path, NO, text(ROUNDS[2]))
    assert reasons(tmp_path) == [None, None, None, OUT]


def test_a_newcomer_does_not_bring_designations_to_rounds_that_had_none(tmp_path):
    begin(tmp_path, None, others="team_name: A team\n")
    for team in TEAMS[:-1]:
        describe(tmp_path, YES, team)
    change(tmp_path, NO, text(ROUNDS[1]))
    assert reasons(tmp_path) == [None, None, OUT, OUT]


def test_a_file_is_followed_through_a_new_suffix_and_a_deletion(tmp_path):
    begin(tmp_path, YES)
    (tmp_path / "model-metadata" / f"{LAST}.yml").unlink()
    change(tmp_path, YES, text(ROUNDS[0]), suffix="yaml")
    (tmp_path / "model-metadata" / f"{LAST}.yaml").unlink()
    commit(tmp_path, text(ROUNDS[1]))
    change(tmp_path, YES, text(ROUNDS[2]))
    assert reasons(tmp_path) == [None, None, OUT, None]


def test_a_retired_models_earlier_rounds_stay_in_the_pool(tmp_path):
    begin(tmp_path, YES)
    (tmp_path / "model-metadata" / f"{LAST}.yml").unlink()
    commit(tmp_path, text(ROUNDS[1], 1))
    pool = load_hub(open_hub(tmp_path)).pool.forecasts.to_frame()
    assert set(pool.loc[pool["model_id"] == LAST, "reference_date"]) == set(ROUNDS[:2])


def test_an_imported_history_dates_nothing(tmp_path):
    begin(tmp_path, YES, day=text(ROUNDS[-1], 30))
    change(tmp_path, NO, text(ROUNDS[-1], 40))
    assert reasons(tmp_path) == [OUT] * 4


@pytest.mark.slow
def test_a_past_rounds_ensemble_is_the_replays(tmp_path):
    begin(tmp_path, YES)
    change(tmp_path, NO, text(ROUNDS[1]))
    replayed = ds.hub_backtest(tmp_path, "median").forecasts.to_frame()
    for day, members in ((ROUNDS[1], TEAMS), (ROUNDS[2], TEAMS[:-1])):
        week = ds.hub_ensemble(tmp_path, date=text(day), method="median", importance=False)
        assert sorted(week.models["model_id"]) == members
        assert week.left_out["reason"].tolist() == [OUT] * (LAST not in members)
        values = replayed.loc[replayed["reference_date"] == day, "value"]
        assert sorted(week.forecasts.to_frame()["value"]) == pytest.approx(sorted(values))
