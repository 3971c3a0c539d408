"""Writes the stored fits of this format version, and the weights that each stored fit gives a round later.

Once a version is released its fits never change. If a step then gives other numbers, add `--weights-only`.
"""

import sys
from pathlib import Path

from densitystack import fit_ensemble, load_fit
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
    if "--weights-only" not in sys.argv:
        for name, method in METHODS.items():
            fit_ensemble(past, known, method).save(FOLDER / f"{name}-{VERSION}.fit")
    for path in FOLDER.glob("*.fit"):
        weights = load_fit(path).update(new, observed).weights
        weights[["model_id", "weight"]].to_csv(path.with_suffix(".csv"), index=False)
