"""What decides a comparison is said beside it, with the result without."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import densitystack as ds
from densitystack.report.verdicts import verdict
from densitystack.scoring.comparison.leaderboard import leaderboards


def scores(places=("EE", "FI", "LV", "SE"), weeks=20):
    """`a` scores 8 and `base` 10 on every task."""
    keys = {"model_id": ["a", "base"], "location": places, "reference_date": range(weeks), "horizon": [1, 2]}
    table = pd.MultiIndex.from_product(keys.values(), names=list(keys)).to_frame(index=False)
    return table.assign(
        target_end_date=table["reference_date"] + table["horizon"],
        output_type="quantile",
        wis=np.where(table["model_id"] == "a", 8.0, 10.0),
    )


def changed(table, where, value):
    return table.assign(wis=table["wis"].mask(table.eval(where), value))


def caveat(table, pairwise=False):
    [board] = leaderboards(table, ["base"], pairwise=pairwise)
    return board.table.set_index("model_id")["caveat"]["a"]


@pytest.mark.slow
@pytest.mark.parametrize("pairwise", [False, True])
@pytest.mark.parametrize("loss", [1e5, 1e79])
def test_one_absurd_outcome_is_named_with_its_series(pairwise, loss):
    text = caveat(changed(scores(), "location == 'LV' and target_end_date == 7", loss), pairwise)
    assert "One series decides this (location LV)" in text
    assert "One outcome decides this (location LV, target_end_date 7)" in text
    assert text.count("Without it, a scores 0.800 times base.") == 2


def test_outcomes_in_several_series_are_all_left_out():
    text = caveat(changed(scores(), "location != 'EE' and target_end_date == 7", 1e5))
    assert text.startswith("3 outcomes decide this (target_end_date 7, location FI, LV, SE)")
    assert text.endswith("Without them, a scores 0.800 times base.")


@pytest.mark.parametrize(("factor", "is_named"), [(4.9, False), (5.1, True)])
def test_one_of_four_series_decides_with_five_eighths_of_the_loss(factor, is_named):
    table = scores()
    assert bool(caveat(changed(table, "location == 'LV'", table["wis"] * factor))) == is_named


def test_a_series_that_makes_the_whole_lead_decides():
    table = changed(scores(), "model_id == 'a'", 10.1)
    text = caveat(changed(table, "model_id == 'a' and location == 'FI'", 2.0))
    assert "(location FI)" in text
    assert "a scores 1.010 times base" in text


@pytest.mark.parametrize(("loss", "is_named"), [(190, False), (440, True)])
def test_an_outsized_outcome_that_moves_the_ratio_by_a_tenth_decides(loss, is_named):
    table = changed(scores(), "model_id == 'a'", 5.0)
    text = caveat(changed(table, "location == 'LV' and target_end_date == 1", loss))
    assert text.endswith("Without it, a scores 0.500 times base.") == is_named


@pytest.mark.slow
def test_noise_decides_nothing():
    table, rng = scores(), np.random.default_rng(1)
    assert not any(caveat(table.assign(wis=rng.exponential(size=len(table)))) for _ in range(8))


def test_a_comparison_that_a_third_model_narrows_gives_the_whole():
    table = changed(scores(), "model_id == 'a' and reference_date >= 10", 16.0)
    third = table.query("model_id == 'a' and reference_date < 10").assign(model_id="third")
    assert caveat(pd.concat([table, third], ignore_index=True)) == (
        "This covers 80 of the 160 tasks that either forecast (50%). "
        "On all 160 that both forecast, a scores 1.200 times base."
    )


@pytest.mark.parametrize("compare", [ds.compare_forecasts, ds.pairwise_comparisons])
def test_comparisons_say_it_aloud(compare):
    with warnings.catch_warnings(action="error"):
        assert (compare(scores())["caveat"] == "").all()
    with pytest.warns(ds.InputWarning, match="location LV"):
        compare(changed(scores(), "location == 'LV' and target_end_date == 7", 1e5))


def test_the_verdict_has_the_caveat():
    [board] = leaderboards(changed(scores(), "location == 'LV' and target_end_date == 7", 1e5), ["base"])
    assert verdict(replace(board, methods=("a",))).endswith("Without it, a scores 0.800 times base.")


@pytest.mark.parametrize(
    ("a", "base", "decides"),
    [(90, 100, False), (125, 100, True), (105, 100, False), (200, 260, False), (240, 300, True)],
)
def test_a_series_that_is_merely_the_largest_gives_no_warning(a, base, decides):
    table = changed(scores(), "location == 'LV' and model_id == 'a'", a)
    table = changed(table, "location == 'LV' and model_id == 'base'", base)
    with warnings.catch_warnings(record=True, action="always") as caught:
        ds.compare_forecasts(table, "base")
    assert bool(caught) == decides
    assert f"One series {'decides this' if decides else 'weighs most'} (location LV)" in caveat(table)
