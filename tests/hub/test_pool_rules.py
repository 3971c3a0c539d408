"""Each rule that decides a pool, on both sides of its boundary."""

import numpy as np
import pandas as pd
import pytest

import densitystack as ds
from tests.hub.made_up import DAYS, observations, submission
from tests.hubs import save

pytestmark = pytest.mark.filterwarnings("ignore::densitystack.InputWarning")
WHOLE = "horizon > 0"


def small_hub(folder, rows, weeks=(0,)):
    """A model for each query of the rows that it gives, and no tasks.json."""
    for letter, query in zip("abcde", rows, strict=False):
        for week in weeks:
            table = submission("a-sharp", week, samples=False).query(f"target == 'share' and ({query})")
            ends = [DAYS[week + horizon] for horizon in table["horizon"]]
            file = folder / "model-output" / f"{letter}-x" / f"{DAYS[week]}-{letter}-x.csv"
            save(table.assign(target_end_date=ends), file)
    return folder


def ensemble(hub, **settings):
    return ds.hub_ensemble(hub, method="mean", importance=False, **settings)


def letters(week):
    return "".join(sorted(model[0] for model in week.models["model_id"]))


@pytest.mark.slow
@pytest.mark.parametrize("part", ["horizon == 1", "output_type_id != 0.975"])
@pytest.mark.parametrize(("lacking", "expected"), [(2, "ab"), (3, "abcde")])
def test_complete_asks_for_what_at_least_half_give(tmp_path, part, lacking, expected):
    hub = small_hub(tmp_path, [WHOLE] * 2 + [part] * lacking)
    assert letters(ensemble(hub, complete=True)) == expected


@pytest.mark.slow
@pytest.mark.parametrize(("lacking", "highest"), [(2, 0.975), (3, 0.75)])
def test_without_tasks_json_a_level_needs_half_of_the_models(tmp_path, lacking, highest):
    hub = small_hub(tmp_path, [WHOLE] * 2 + ["output_type_id != 0.975"] * lacking)
    assert ensemble(hub).forecasts.to_frame()["output_type_id"].max() == highest


@pytest.mark.slow
@pytest.mark.parametrize(("least", "tasks"), [(None, 4), (2, 4), (3, 2)])
def test_a_task_needs_min_models(tmp_path, least, tasks):
    hub = small_hub(tmp_path, [WHOLE, WHOLE, "age_group == 'old'"])
    assert len(ensemble(hub, min_models=least).forecasts.tasks) == tasks


@pytest.mark.slow
@pytest.mark.parametrize(("least", "needed"), [(None, 2), (3, 3)])
def test_a_target_needs_min_models(tmp_path, least, needed):
    assert len(ensemble(small_hub(tmp_path / "enough", [WHOLE] * needed), min_models=least).models) == needed
    with pytest.raises(ds.InputError, match=f": {needed - 1}, where {needed} are needed"):
        ensemble(small_hub(tmp_path / "few", [WHOLE] * (needed - 1)), min_models=least)


@pytest.mark.slow
@pytest.mark.parametrize(("max_age", "days"), [(None, 21), (10, 10)])
def test_observations_may_be_just_as_old_as_max_age(tmp_path, max_age, days):
    hub = small_hub(tmp_path, [WHOLE] * 2)

    def make(age):
        observed = observations(weeks=3).query("target == 'share'").drop(columns="as_of")
        observed["date"] -= pd.Timedelta(days=14 + age)
        return ds.hub_ensemble(hub, method="skill", observed=observed, max_age=max_age, importance=False)

    assert make(days).round_id == DAYS[0]
    with pytest.raises(ds.InputError, match=f"{days + 1} days earlier, and the limit is {days}"):
        make(days + 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "shift", "expected"),
    [("start", 0, "abc"), ("start", 1, "ab"), ("end", 0, "abc"), ("end", -1, "ab")],
)
def test_a_rosters_span_includes_its_first_and_last_day(tmp_path, column, shift, expected):
    day = pd.Timestamp(DAYS[0]) + pd.Timedelta(days=shift)
    roster = pd.DataFrame({"model_id": ["a-x", "b-x", "c-x"], column: [None, None, day]})
    assert letters(ensemble(small_hub(tmp_path, [WHOLE] * 3), members=roster)) == expected


@pytest.mark.slow
@pytest.mark.parametrize(("others", "expected"), [(1, "ab"), (2, "abcd")])
def test_a_horizons_date_is_wrong_only_if_more_models_give_another(tmp_path, others, expected):
    hub = small_hub(tmp_path, [WHOLE] * (2 + others))
    for letter in "cd"[:others]:
        file = hub / "model-output" / f"{letter}-x" / f"{DAYS[0]}-{letter}-x.csv"
        table = pd.read_csv(file)
        save(table.assign(target_end_date=np.take(DAYS, table["horizon"] + 2)), file)
    assert letters(ensemble(hub)) == expected
