"""The site that `week` writes, beside the same week's account, submission and shadow."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import densitystack as ds
from tests.hub.made_up import DAYS, edit_config, file_of, make_hub, observations, submission
from tests.hubs import save

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::densitystack.InputWarning")]

LAST = 5
OFFICIAL = "WardHub-ensemble"
SETTINGS = """
method = "skill+horizontal"
complete = true
rounding = "none"
[ensembles.WardHub-trial]
shadow = true
method = "mean"
"""
FAULTS = {
    "d-undesignated": lambda table: table,
    "e-incomplete": lambda table: table.query("horizon == 1"),
    "f-misdated": lambda table: table.assign(target_end_date=DAYS[-1]),
    "g-blank": lambda table: table[:0],
    "h-broken": lambda table: table.assign(value="a private word"),
}


def write_hub(root):
    hub = make_hub(root, weeks=0)
    ends = {"target_end_date": {"required": None, "optional": DAYS}}
    edit_config(hub, lambda entry: [task["task_ids"].update(ends) for task in entry["model_tasks"]])
    edit_config(hub, lambda entry: entry.update(derived_task_ids=["target_end_date"]))
    (hub / "model-metadata").mkdir()
    for model in ["a-sharp", "b-ensemble", "c-low", *FAULTS, OFFICIAL]:
        (hub / "model-metadata" / f"{model}.yml").write_text(f"designated_model: {model != 'd-undesignated'}")
        for week in range(LAST + (model != OFFICIAL)):
            table = submission(model, week, samples=False)
            table["target_end_date"] = [DAYS[week + horizon] for horizon in table["horizon"]]
            is_faulty = week == LAST and model in FAULTS
            save(FAULTS[model](table) if is_faulty else table, file_of(hub, model, week))
    (hub / "densitystack.toml").write_text(SETTINGS)
    return hub


def test_the_site_agrees_with_the_weeks_account_submission_and_shadow(command, visitor, tmp_path):
    hub = write_hub(tmp_path / "hub")
    for week in (1, 2, LAST):
        save(observations(week + 1), hub / "target-data" / "time-series.csv")
        flags = () if week == LAST else ("--shadow-only", "--no-site")
        done = command("week", hub, "--out", hub, "--date", DAYS[week], "--no-importance", *flags)
        assert done.status == 0, done.err
    index = hub / "site" / "index.html"

    [account] = hub.glob("auxiliary-data/ensemble-accounts/*.html")
    visitor.page.goto(account.as_uri())
    tables = visitor.page.locator(".card:has(h2:text-is('cases')) tbody")
    weights, reasons = (
        dict(row.split("\t")[:2] for row in text.strip().splitlines()) for text in tables.all_inner_texts()
    )
    assert (set(weights), set(reasons)) == ({"a-sharp", "b-ensemble", "c-low"}, set(FAULTS))
    assert len(set(reasons.values())) == len(FAULTS)
    for model in [*weights, *reasons]:
        rounds = visitor.open(index, view="models", target="cases", name=model).download("rounds")
        status, weight = rounds.set_index("reference_date").loc[DAYS[LAST], ["status", "weight"]]
        assert status == (f"left out: {reasons[model]}" if model in reasons else "pooled")
        assert pd.isna(weight) if model in reasons else round(100 * weight, 1) == float(weights[model])
        assert "a private word" not in visitor.text

    shown = visitor.open(index, target="cases").download("outlooks").query("output_type == 'quantile'")
    sent = pd.read_csv(file_of(hub, OFFICIAL, LAST)).query("target == 'cases'")
    assert set(shown["reference_date"]) == {DAYS[LAST]}
    assert_allclose(sorted(shown["value"]), sorted(sent["value"]), rtol=1e-9)
    assert f"Published by the hub as {OFFICIAL}" in visitor.text

    visitor.open(index, view="overview", target="cases").check_downloads()
    visitor.check_accessibility()
    record = pd.read_csv(hub / "auxiliary-data/shadows/record.csv").query("target == 'cases'")
    assert_allclose(visitor.download("shadow-1")["ratio"], record["ratio"])
    assert "shadow WardHub-trial against the published ensemble: not yet known" in visitor.text
    ratio = ds.hub_backtest(hub, "skill+horizontal").summary().query("target == 'cases'")
    ratio = ratio.set_index("model_id").loc["skill+horizontal", "ratio"]
    assert_allclose(visitor.download("gain")["gain"].sum(), 1 - ratio, rtol=1e-6)
