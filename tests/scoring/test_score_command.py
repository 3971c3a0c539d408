import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.support import REFERENCE

CASES = REFERENCE / "scoringutils"


@pytest.mark.slow
def test_it_writes_scores_and_ranks_the_models(command, tmp_path):
    scores, board = tmp_path / "scores.csv", tmp_path / "board.parquet"
    finished = command("score", CASES / "input.csv", "--out", scores, "--leaderboard", board)
    assert (finished.status, finished.err) == (0, "")
    assert_allclose(sorted(pd.read_csv(scores)["wis"]), sorted(pd.read_csv(CASES / "scores.csv")["wis"]))
    truth = (
        pd.read_csv(CASES / "pairwise.csv")
        .groupby("model")["wis_scaled_relative_skill"]
        .first()
        .sort_values()
    )
    assert_allclose(pd.read_parquet(board)["wis_scaled_relative_skill"], truth)
    assert [line.split()[0] for line in finished.out.splitlines()[3:8]] == list(truth.index)


@pytest.mark.slow
def test_options_reach_the_scores(command, tmp_path):
    flags = ["--scale", "log1p", "--by", "horizon", "--rank-by", "crps", "--baseline", "good"]
    finished = command("score", CASES / "input.csv", "--out", tmp_path / "scores.csv", *flags)
    assert finished.out.splitlines()[1].split()[:4] == ["horizon", "model_id", "n", "crps"]
    assert "good is 1" in finished.out
    truth = pd.read_csv(CASES / "scores_log1p.csv")
    assert_allclose(sorted(pd.read_csv(tmp_path / "scores.csv")["wis"]), sorted(truth["wis"]))


@pytest.mark.slow
def test_point_forecasts_in_another_fields_table(command, tmp_path):
    table = tmp_path / "gdp.csv"
    table.write_text("quarter,who,growth,gdp\n2020Q1,a,1,-1\n2020Q2,a,2,3\n2020Q1,b,-1,-1\n2020Q2,b,2,3\n")
    roles = ["target_end_date=quarter", "model_id=who", "value=growth", "observation=gdp"]
    finished = command("score", table, *(part for role in roles for part in ("--column", role)))
    assert [line.split()[:3] for line in finished.out.splitlines()[3:5]] == [
        ["b", "2", "0.5"],
        ["a", "2", "2.5"],
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--baseline", "god"], "Did you mean 'good'"),
        (["--by", "age"], "no column 'age'"),
        (["--by", "model_id"], "task columns"),
        (["--rank-by", "bias"], "not a better"),
        (["--metrics", "crp"], "Did you mean 'crps'"),
    ],
)
def test_bad_input_writes_nothing(command, tmp_path, flags, message):
    finished = command("score", CASES / "input.csv", "--out", tmp_path / "scores.csv", *flags)
    assert finished.status == 2
    assert message in finished.err
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_it_does_not_write_over_its_input(command, tmp_path):
    table = tmp_path / "input.csv"
    table.write_bytes(original := (CASES / "input.csv").read_bytes())
    assert command("score", table, "--out", table).status == 2
    assert table.read_bytes() == original
