"""Chooses the parts of `auto` with one hub left out in turn, and scores each choice on the hub left out.

DENSITYSTACK_DATA=... python inst/replication/choose_auto.py

Each change below is tried alone, with the shift's coefficients starting from 0. For a hub, every change
that helps on the other hubs is then made, and the coefficients start from the mean of those that the other
hubs ended with. The form of the method and its other constants were chosen looking at all the panels.
"""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from panels import HUBS, Panel, geometric_mean, show

import densitystack as ds
from densitystack.ensembles.steps.auto.step import Auto, Constants

CHANGES = {
    "no lean": {"lean": 0},
    "no long memory": {"lasting": Constants().recent},
    "no shift": {"shift_penalty": 1e9},
    "no stretch of the tails": {"tail_gain": 0},
    "member without seasons": {"seasonal": False},
    "member without revisions": {"nowcast": False},
}
SHIFTS = ["gap", "level", "error", "member"]


class Variant(Auto):
    def __init__(self, *, changes: tuple[str, ...] = (), shifts: tuple[float, ...] = (0, 0, 0, 0)) -> None:
        constants = Constants(shifts=shifts)
        for name, value in (item for change in changes for item in CHANGES[change].items()):
            if hasattr(constants, name):
                constants = replace(constants, **{name: value})
            else:
                constants = replace(constants, member=replace(constants.member, **{name: value}))
        self.constants = constants
        super().__init__()

    def weights(self, now: ds.Round) -> np.ndarray:
        now.record(**dict(zip(SHIFTS, self.correction.regression.coefficients, strict=True)))
        return super().weights(now)


def main() -> None:
    ds.register_step("variant", Variant)
    panels, hub = {name: Panel(name) for name in HUBS}, pd.Series(HUBS)
    ratios, ended = pd.DataFrame(index=hub.index), pd.DataFrame(columns=SHIFTS, dtype=float)
    for name, panel in panels.items():
        figures, result = panel.measure("variant")
        ratios.loc[name, "all parts"], ended.loc[name] = figures["ratio"], result.details[SHIFTS].iloc[-1]
        for change in CHANGES:
            ratios.loc[name, change] = panel.measure(f"variant(changes=[{change!r}])")[0]["ratio"]
    show("Total WIS over the official ensemble's", ratios.T.assign(mean=geometric_mean(ratios)))
    show("The shift's last coefficients", ended.T.assign(mean=ended.mean()))
    left_out = {}
    for name, panel in panels.items():
        others = hub != hub[name]
        means = geometric_mean(ratios[others])
        changes = list(means.index[means < means["all parts"]])
        method = f"variant(changes={changes}, shifts={ended[others].mean().round(3).tolist()})"
        left_out[name] = panel.measure(method)[0] | {"changes": ", ".join(changes)}
    table = pd.DataFrame.from_dict(left_out, orient="index")
    show("With each hub left out of the choosing", table)
    print(f"Geometric mean: {geometric_mean(table['ratio']):.3f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ds.InputWarning)
    main()
