"""What each part of `auto` gains, with one hub left out of the choice in turn.

DENSITYSTACK_DATA=... python inst/replication/choose_auto.py

Each part is taken away alone. For a hub, the part is kept only if it helps on the other hubs, and its gain is
that of the geometric mean under those choices. The method's form and constants were chosen on all the panels.
"""

import warnings
from dataclasses import replace

import pandas as pd
from panels import HUBS, Panel, geometric_mean, show

import densitystack as ds
from densitystack.ensembles.steps.auto.settings import Constants
from densitystack.ensembles.steps.auto.step import Auto

# A penalty that keeps a coefficient where it starts.
FIXED = 1e9
WITHOUT = {
    "the lasting record": {"lasting": Constants().recent},
    "the median": {"shares": (0.5, 0.5, 0), "share_penalty": (0.05, 0.05, FIXED)},
    "the shifts": {"level_shift": (0, FIXED), "gap_shift": (0, FIXED)},
    "the pull": {"pull": (0, FIXED)},
    "the stretch": {"tail_gain": 0},
}


class Without(Auto):
    def __init__(self, *, part: str) -> None:
        self.constants = replace(Constants(), **WITHOUT[part])
        super().__init__()


def main() -> None:
    ds.register_step("without", Without)
    methods = {"nothing": "auto"} | {part: f"without(part={part!r})" for part in WITHOUT}
    figures = {}
    for name in HUBS:
        panel = Panel(name)
        figures |= {(name, part): panel.measure(method) for part, method in methods.items()}
    table = pd.DataFrame.from_dict(figures, orient="index")
    ratios, hub = table["ratio"].unstack().loc[list(HUBS), list(methods)], pd.Series(HUBS)
    chosen = ratios.copy()
    for name in HUBS:
        others = geometric_mean(ratios[hub != hub[name]])
        chosen.loc[name, others > others["nothing"]] = ratios.loc[name, "nothing"]
    summary = {
        "mean": geometric_mean(ratios),
        "gain, hub left out": geometric_mean(ratios) - geometric_mean(chosen),
        "worst round": table["worst round"].unstack().max(),
        "least coverage": table["coverage"].unstack().min(),
    }
    show("Total WIS over the official ensemble's, without", ratios.T.assign(**summary))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ds.InputWarning)
    main()
