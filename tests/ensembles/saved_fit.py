"""Writes the stored fits of this format version. Once a version is released, its files never change."""

from pathlib import Path

from densitystack import fit_ensemble
from densitystack.ensembles.engine.fit_file import VERSION
from tests.panels import DATES, panel, with_vintages

FOLDER = Path(__file__).parent / "saved"
METHODS = {
    "auto": "auto",
    "online": "online+conformal",
    "skill": "skill+angular",
    "stack": "stack",
    "depth": "depth",
}


def tables():
    """The past, the observations by then, the next round, and all observations."""
    forecasts, observed = panel(rounds=13, locations=2)
    observed, is_past = with_vintages(observed), forecasts["reference_date"] < DATES[12]
    return forecasts[is_past], observed[observed["as_of"] <= DATES[11]], forecasts[~is_past], observed


if __name__ == "__main__":
    past, known, new, observed = tables()
    for name, method in METHODS.items():
        fit = fit_ensemble(past, known, method)
        fit.save(FOLDER / f"{name}-{VERSION}.fit")
        fit.update(new, observed).weights[["model_id", "weight"]].to_csv(
            FOLDER / f"{name}-{VERSION}.csv", index=False
        )
