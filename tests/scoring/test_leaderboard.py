"""Which score and which baseline each target's leaderboard has, on cases small enough to do by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from densitystack.scoring.comparison.leaderboard import leaderboard_table, leaderboards

SCORES = pd.DataFrame(
    [
        ("trend", "a", 1, 1.0, 9.0),
        ("trend", "a", 2, 3.0, 9.0),
        ("trend", "a", 3, 50.0, 9.0),
        ("trend", "my-baseline", 1, 4.0, 1.0),
        ("trend", "my-baseline", 2, 4.0, 1.0),
        ("variant", "a", 1, np.nan, 1.0),
        ("variant", "b", 1, np.nan, 4.0),
    ],
    columns=["target", "model_id", "reference_date", "rps", "log_score"],
).assign(output_type="pmf")


@pytest.mark.slow
@pytest.mark.parametrize(("pairwise", "ratio"), [(False, "ratio"), (True, "mean_scores_ratio")])
def test_each_target_has_its_main_score_and_the_first_baseline_that_it_has(pairwise, ratio):
    boards = leaderboards(SCORES, ["my-baseline", "b", "a"], pairwise=pairwise)
    assert [(board.target, board.metric, board.baseline) for board in boards] == [
        ("trend", "rps", "my-baseline"),
        ("variant", "log_score", "b"),
    ]
    table = leaderboard_table(boards)
    assert_allclose(table[ratio], [0.5, 1, 0.25, 1])
    assert table["n"].tolist() == [3 if pairwise else 2, 2, 1, 1]


def test_no_baseline_is_guessed_from_a_name():
    assert [board.baseline for board in leaderboards(SCORES, [], pairwise=True)] == [None, None]
