"""`auto` against its plain reference, in every round."""

import pytest
from numpy.testing import assert_allclose

from densitystack import backtest
from tests.ensembles.golden import panel_with_history
from tests.ensembles.plain_auto import MEMBER, Auto
from tests.panels import TASK

# The package keeps what it issued in single precision, which limits the agreement of what it learns from.
TOLERANCE = 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("builtin", [True, False])
def test_auto_follows_its_formulas(builtin):
    forecasts, observed = panel_with_history()
    result = backtest(forecasts, observed, f"auto(builtin={builtin})")
    plain, tasks, shares, leans = Auto(n_places=3, builtin=builtin), [], [], []
    for date, current in forecasts.groupby("reference_date"):
        tasks += plain.round(current, observed[observed["as_of"] <= date])
        shares.append(plain.shares)
        leans.append(plain.lean)

    made = result.forecasts.to_frame().sort_values([*TASK, "output_type_id"])["value"]
    assert_allclose(made, [value for task in tasks for value in task.result], rtol=1e-8)
    weights = result.weights.sort_values([*TASK, "model_id"])["weight"]
    expected = [task.weights[model] for task in tasks for model in sorted(task.weights)]
    assert_allclose(weights, expected, rtol=TOLERANCE, atol=1e-8)
    recorded = result.details.groupby("reference_date").first().filter(like="share_")
    assert_allclose(recorded, shares, atol=TOLERANCE)

    # Every part has had something to do.
    assert max(leans) > 0.1
    assert min(weight for task in tasks for weight in task.guard.values()) < 0.1
    assert min(max(column) for column in zip(*shares, strict=True)) > 0
    if builtin:
        assert max(task.weights[MEMBER] for task in tasks) > 0.05
        assert abs(plain.shifts[2]) > 0.001
        assert all(plain.stretch)
