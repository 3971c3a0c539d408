"""`auto` against its plain reference, in every round."""

import pytest
from numpy.testing import assert_allclose

from densitystack import backtest
from tests.ensembles.golden import panel_with_history
from tests.ensembles.plain_auto import FIRST_CORRECTIONS, MEMBER, Auto
from tests.panels import DATES, TASK

# The package keeps what it issued in single precision, which limits the agreement of what it learns from.
TOLERANCE = 1e-7


def joined(observed):
    """With each place's history moved so that it ends at 100, where the panel begins."""
    is_history = observed["target_end_date"] < DATES[0]
    ends = (
        observed[is_history]
        .sort_values(["target_end_date", "as_of"])
        .groupby("location")["observation"]
        .last()
    )
    return observed["observation"] * (100 / observed["location"].map(ends)).where(is_history, 1)


@pytest.mark.slow
@pytest.mark.parametrize("builtin", [True, False])
def test_auto_follows_its_formulas(builtin):
    forecasts, observed = panel_with_history()
    # The jump from the history to the panel would be out of character.
    observed = observed.assign(observation=joined(observed))
    result = backtest(forecasts, observed, f"auto(builtin={builtin})")
    plain, tasks, shares = Auto(n_places=3, builtin=builtin), [], []
    for date, current in forecasts.groupby("reference_date"):
        tasks += plain.round(current, observed[observed["as_of"] <= date])
        shares.append(plain.shares)

    made = result.forecasts.to_frame().sort_values([*TASK, "output_type_id"])["value"]
    assert_allclose(made, [value for task in tasks for value in task.result], rtol=1e-8)
    weights = result.weights.sort_values([*TASK, "model_id"])["weight"]
    expected = [task.weights[model] for task in tasks for model in sorted(task.weights)]
    assert_allclose(weights, expected, rtol=TOLERANCE, atol=1e-8)
    recorded = result.details.groupby("reference_date").first().filter(like="share_")
    assert_allclose(recorded, shares, atol=TOLERANCE)

    # Every part has had something to do.
    assert min(weight for task in tasks for weight in task.guard.values()) < 0.1
    assert min(max(column) for column in zip(*shares, strict=True)) > 0
    if builtin:
        assert max(task.weights[MEMBER] for task in tasks) > 0.05
        assert abs(plain.corrections - FIRST_CORRECTIONS).min() > 1e-4
        assert all(plain.stretch)
