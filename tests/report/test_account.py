from dataclasses import replace

import pytest

import densitystack as ds
from densitystack.report.pages.account import account_page
from tests.report.panel import HOSTILE


@pytest.mark.slow
def test_the_account_names_the_leaders_and_the_built_in_members_share(tmp_path):
    week = ds.hub_ensemble(ds.example_hub(tmp_path, rounds=2), method="mean")
    models = week.models.assign(
        model_id=[HOSTILE, "builtin-a", "b-c", "builtin-b"],
        weight=[0.5, 0.25, 0.15, 0.1],
        importance=[-1.0, 0.0, 2.0, 1.0],
    )
    page = account_page(replace(week, models=models))
    assert (
        f"The largest weight, 50.0%, went to {HOSTILE}. The ensemble would have missed b-c most. "
        "Built-in members hold 35.0% of the weight (builtin-a, builtin-b)."
    ) in " ".join(part.get("text", "") for part in page.parts)
    assert "<img" not in page.html()
    assert "Pool: 4 models" in page.html()
