import pytest

from tests.panels import panel

AWKWARD = {"good": "=cmd()", "fair": "<b>", "weak": "$x^$", "poor": "../x\x07"}


@pytest.fixture
def tables(tmp_path, monkeypatch):
    """Work in a folder with f.csv and o.csv, whose models and places have awkward names."""
    monkeypatch.chdir(tmp_path)
    forecasts, observed = panel(rounds=6, locations=4)
    places = dict(zip(observed["location"].unique(), AWKWARD.values(), strict=True))
    forecasts.replace({"model_id": AWKWARD, "location": places}).to_csv("f.csv", index=False)
    observed.replace({"location": places}).to_csv("o.csv", index=False)
    return tmp_path
