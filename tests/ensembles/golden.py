"""The stored results of every step, on every output type: tests/reference/golden/, a file a step.

The releases made them. After a deliberate correction, `python -m tests.ensembles.golden STEP` stores that
step's again.
"""

import sys
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from densitystack import backtest, read_forecasts
from tests.panels import DATES, TASK, WEEK, panel, with_vintages

FOLDER = Path(__file__).parents[1] / "reference" / "golden"
KINDS = ["quantile", "mean", "pmf", "cdf", "sample"]
EVERY_KIND = [*KINDS, "median", "parametric"]
METHODS = {
    "auto": {"auto": EVERY_KIND, "auto(builtin=False)": ["quantile", "mean"], "auto+median": ["quantile"]},
    "online": {"online": ["quantile", "mean", "sample"]},
    "skill": {"skill": KINDS, "skill(half_life=0.05, prior=2)": ["quantile"]},
    "stack": {"stack": KINDS, "stack(covariates=(horizon, location, trend, width))": ["quantile"]},
    "depth": {"depth": KINDS},
    "imse": {"imse": KINDS},
    "tail": {"tail": ["quantile"]},
    "horizontal": {"skill+horizontal": KINDS},
    "median": {"skill+median": KINDS},
    "vertical": {"equal+vertical(trim=0.2)": KINDS},
    "angular": {"skill+angular": ["quantile"], "angular(relative_angle=40)": ["quantile"]},
    "radial": {"skill+radial(by=())": ["quantile"], "radial(focal_point=(0.7, 0))": ["quantile"]},
    "conformal": {"mean+conformal": ["quantile"], "mean+conformal(half_life=3, by=())": ["quantile"]},
    "tail_map": {"mean+tail_map": ["quantile"]},
}


def ragged_panel(kind="quantile"):
    """Ten models, of which one joins late and one skips a round, and outcomes that are revised."""
    noise = {f"m{number}": 1 + number / 3 for number in range(10)}
    forecasts, observed = panel(rounds=9, noise=noise, kind=kind, slope=0.4 if kind in ("pmf", "cdf") else 2)
    model, date = forecasts["model_id"], forecasts["reference_date"]
    forecasts = forecasts[~((model == "m1") & (date < DATES[3]) | (model == "m2") & (date == DATES[5]))]
    if kind in ("pmf", "cdf"):
        return forecasts, observed
    absurd = (forecasts["model_id"] == "m3") & (forecasts["reference_date"] == DATES[7])
    return forecasts.assign(value=forecasts["value"] + 25 * absurd), with_vintages(observed)


def panel_with_history(kind="quantile"):
    """The ragged panel after 60 weeks of observations, so that the built-in member has a season to see."""
    forecasts, observed = ragged_panel({"median": "mean", "parametric": "mean"}.get(kind, kind))
    if kind in ("pmf", "cdf"):
        return forecasts, observed
    if kind == "median":
        forecasts = forecasts.assign(output_type="median")
    if kind == "parametric":
        sd = 1 + forecasts["model_id"].str[1:].astype(int) / 3
        forecasts = forecasts.drop(columns=["output_type", "output_type_id"])
        forecasts = forecasts.rename(columns={"value": "mean"}).assign(sd=sd, family="normal")
    weeks = [DATES[0] - back * WEEK for back in range(1, 61)]
    history = pd.MultiIndex.from_product([["p0", "p1", "p2"], weeks], names=["location", "target_end_date"])
    walks = 100 + np.random.default_rng(1).normal(size=(3, 60)).cumsum(axis=1)
    history = history.to_frame(index=False).assign(observation=walks.ravel())
    return forecasts, pd.concat([with_vintages(history), observed], ignore_index=True)


@cache
def _inputs(kind, has_history):
    forecasts, observed = panel_with_history(kind) if has_history else ragged_panel(kind)
    return read_forecasts(forecasts), observed


def results(method, kind):
    with warnings.catch_warnings(action="ignore"):
        result = backtest(*_inputs(kind, method.startswith("auto")), [method], start=DATES[6])
    order = [*TASK, "value" if kind == "sample" else "output_type_id"]
    return {
        f"{method} {kind} values": result.forecasts.to_frame().sort_values(order)["value"].to_numpy(),
        f"{method} {kind} weights": result.weights.sort_values([*TASK, "model_id"])["weight"].to_numpy(),
    }


if __name__ == "__main__":
    for step in sys.argv[1:]:
        cases = [results(method, kind) for method, kinds in METHODS[step].items() for kind in kinds]
        np.savez_compressed(FOLDER / step, **{name: case[name] for case in cases for name in case})
