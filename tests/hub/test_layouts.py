import shutil

import pandas as pd
import pytest

import densitystack as ds
from densitystack.hub.layouts import find_hub, open_hub
from densitystack.hub.settings import OpenQuestion
from densitystack.hub.validation.peers import NOT_CHECKED
from tests.hubs import ROUNDS, make_hub, save, submission

pytestmark = pytest.mark.filterwarnings("ignore::densitystack.InputWarning")


def teams_in(folder):
    for shift, team in enumerate("ab"):
        save(submission(shift=shift), folder / team / f"{ROUNDS[0]}.csv")
    return folder


def truth_in(folder, value):
    rows = {"target": "wk inc hosp", "location": "01", "target_end_date": ROUNDS, "observation": value}
    save(pd.DataFrame(rows), folder / "counts.csv")


def answer(command, hub, line):
    assert command("init", hub).status == 0
    text = (hub / "densitystack.toml").read_text()
    assert "OPEN QUESTION" in text
    (hub / "densitystack.toml").write_text(text.replace(f"# {line}", line))


@pytest.mark.slow
def test_two_folders_of_forecasts_are_an_open_question(tmp_path, command):
    teams_in(tmp_path / "forecasts")
    (tmp_path / "submissions").mkdir()
    assert open_hub(tmp_path).output_folder == tmp_path / "forecasts"
    save(submission(), tmp_path / "submissions" / "c" / f"{ROUNDS[0]}.csv")
    with pytest.raises(OpenQuestion, match=r"'submissions', 'forecasts'.*forecasts = "):
        ds.read_forecasts(tmp_path)
    answer(command, tmp_path, 'forecasts = "forecasts"')
    assert ds.read_forecasts(tmp_path).models == ("a", "b")


@pytest.mark.slow
def test_two_folders_of_truth_are_an_open_question(tmp_path, command):
    teams_in(tmp_path / "submissions")
    truth_in(tmp_path / "data", 1)
    truth_in(tmp_path / "truth", 2)
    assert set(ds.read_observations(tmp_path).to_frame()["observation"]) == {2}
    truth_in(tmp_path / "observed", 3)
    assert ds.read_forecasts(tmp_path).models == ("a", "b")
    with pytest.raises(OpenQuestion, match="'truth', 'observed'"):
        ds.read_observations(tmp_path)
    answer(command, tmp_path, 'observed = "observed"')
    assert set(ds.read_observations(tmp_path).to_frame()["observation"]) == {3}


@pytest.mark.parametrize(("others", "is_a_hub"), [(1, True), (2, False)])
def test_a_bare_folder_is_a_hub_if_most_of_its_tables_are_teams(tmp_path, others, is_a_hub):
    teams_in(tmp_path)
    for name in "xy"[:others]:
        save(submission(), tmp_path / f"{name}.csv")
    assert (find_hub(tmp_path) is not None) == is_a_hub


@pytest.mark.slow
@pytest.mark.parametrize("has_config", [True, False])
def test_reading_and_checking_ignore_the_same_files(tmp_path, has_config):
    hub = make_hub(tmp_path / "hub")
    if not has_config:
        shutil.rmtree(hub / "hub-config")
    (hub / "model-output" / "a-one" / f"{ROUNDS[0]}-a-one.csv").write_text("broken")
    (hub / "densitystack.toml").write_text(f'ignore = ["a-one/{ROUNDS[0]}*"]')
    assert len(ds.read_forecasts(hub).sources) == 5
    for date, count in ((None, 5), (ROUNDS[0], 2)):
        problems = ds.check_forecasts(hub, reference_date=date)
        assert problems["problem"].tolist() == ([] if has_config else [NOT_CHECKED])
        assert problems.attrs["files_checked"] == count


def test_the_encoding_reaches_submissions_metadata_and_checks(tmp_path, command):
    file = tmp_path / "model-output" / "a-x" / f"{ROUNDS[0]}-a-x.csv"
    file.parent.mkdir(parents=True)
    submission().replace("US", "Łódź").to_csv(file, index=False, encoding="cp1250")
    (tmp_path / "model-metadata").mkdir()
    (tmp_path / "model-metadata" / "a-x.yml").write_text("team_name: Łódź", encoding="cp1250")
    assert "encoding" in command("check", tmp_path).out
    assert command("check", tmp_path, "--encoding", "cp1250").status == 0
    assert command("init", tmp_path, "--encoding", "cp1250").status == 0
    forecasts = ds.read_forecasts(tmp_path)
    assert "Łódź" in set(forecasts.tasks["location"]) & set(forecasts.metadata["team_name"])
    assert command("check", tmp_path).status == 0


def test_init_writes_rival_truths_under_their_target(tmp_path, command):
    teams_in(tmp_path / "submissions")
    truth_in(tmp_path / "truth" / "north", 1)
    truth_in(tmp_path / "truth" / "south", 2)
    answer(command, tmp_path, 'observed = "truth/south/counts.csv"')
    assert "observed" in open_hub(tmp_path).settings.targets["wk inc hosp"]
    assert set(ds.read_observations(tmp_path).to_frame()["observation"]) == {2}
