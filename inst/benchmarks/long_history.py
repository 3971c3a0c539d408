"""Whether a round's cost grows with the history: 2 series, 12 horizons and 5 models, over many rounds.

Usage: long_history.py [METHOD ...]
"""

import sys

import numpy as np
import pandas as pd
from measure import best_time, report
from scipy.stats import norm

import densitystack as ds

METHODS = ["auto", "stack", "auto+conformal"]
HORIZONS, LEVELS = 12, np.arange(1, 10) / 10


def simulate(rounds: int) -> tuple[ds.Forecasts, ds.Observations]:
    rng = np.random.default_rng(0)
    truth = 500 + rng.normal(size=(2, rounds + HORIZONS)).cumsum(axis=1)
    axes = {
        "model": range(5),
        "reference_date": range(rounds),
        "place": range(2),
        "horizon": range(1, HORIZONS + 1),
    }
    table = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    table["target_end_date"] = table["reference_date"] + table["horizon"]
    sd = ((1 + table["model"] / 2) * np.sqrt(table["horizon"])).to_numpy()
    centre = truth[table["place"], table["target_end_date"]] + sd * rng.normal(size=len(table))
    table["model_id"], table["location"] = (
        "m" + table.pop("model").astype(str),
        "s" + table.pop("place").astype(str),
    )
    quantiles = {f"q{100 * level:.0f}": centre + sd * norm.ppf(level) for level in LEVELS}
    observed = pd.MultiIndex.from_product(
        [["s0", "s1"], range(truth.shape[1])], names=["location", "target_end_date"]
    )
    return ds.read_forecasts(table.assign(**quantiles)), ds.read_observations(
        observed.to_frame(index=False).assign(observation=truth.ravel())
    )


def main(methods: list[str]) -> None:
    panels = {rounds: simulate(rounds) for rounds in (100, 400, 1000, 4000, 10_000)}
    for method in methods:
        # The shortest only warms up.
        seconds = {
            rounds: best_time(lambda data=data, method=method: ds.backtest(*data, [method]), repeats=1)
            for rounds, data in panels.items()
        }
        report(f"{method}: CPU ms a round", 1000 * seconds[10_000] / 10_000)
        for few in (400, 1000):
            report(
                f"{method}: {10 * few:,} rounds over {few:,}", seconds[10 * few] / seconds[few], at_most=12
            )


if __name__ == "__main__":
    main(sys.argv[1:] or METHODS)
