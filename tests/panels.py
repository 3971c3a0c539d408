"""Simulated panels of forecasters whose quality is known."""

import numpy as np
import pandas as pd
from scipy.stats import norm

LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
DATES = pd.date_range("2024-01-06", periods=60, freq="7D")
WEEK = pd.Timedelta("7D")
NOISE = {"good": 1.0, "fair": 2.0, "weak": 3.0, "poor": 5.0}
CATEGORIES = ["large_decrease", "decrease", "stable", "increase", "large_increase"]
TASK = ["reference_date", "location", "horizon", "target_end_date"]


def panel(rounds=10, locations=3, noise=NOISE, kind="quantile", seed=0, slope=0.0):
    """Forecasts, and their final observations. Each model is calibrated, with errors of sd `noise`."""
    rng = np.random.default_rng(seed)
    places = [f"p{number}" for number in range(locations)]
    index = pd.MultiIndex.from_product([places, DATES[: rounds + 1]], names=["location", "target_end_date"])
    observed = index.to_frame(index=False)
    observed["observation"] = 100 + (slope + rng.normal(size=(locations, rounds + 1))).cumsum(axis=1).ravel()
    keys = [list(noise), DATES[:rounds], places, [0, 1]]
    table = pd.MultiIndex.from_product(keys, names=["model_id", *TASK[:3]]).to_frame(index=False)
    table["target_end_date"] = table["reference_date"] + table["horizon"] * WEEK
    table = table.merge(observed)
    table["sd"] = table["model_id"].map(noise)
    table["centre"] = table.pop("observation") + table["sd"] * rng.normal(size=len(table))
    edges = np.array([-np.inf, 98, 99.5, 100.5, 102, np.inf])
    if kind == "pmf":
        ids = pd.DataFrame({"output_type_id": CATEGORIES, "low": edges[:-1], "high": edges[1:]})
        outcome = pd.cut(observed.pop("observation"), edges, labels=CATEGORIES)
        observed["observed_category"] = outcome.astype(str)
    else:
        given = {"quantile": LEVELS, "cdf": edges[1:-1], "sample": [f"s{n}" for n in range(20)]}
        ids = pd.DataFrame({"output_type_id": given.get(kind, [np.nan])})
    table = table.merge(ids, how="cross").assign(output_type=kind)
    forecast = norm(table["centre"], table["sd"])
    table["value"] = {
        "quantile": lambda: forecast.ppf(table["output_type_id"]),
        "cdf": lambda: forecast.cdf(table["output_type_id"]),
        "pmf": lambda: forecast.cdf(table["high"]) - forecast.cdf(table["low"]),
        "sample": lambda: forecast.rvs(random_state=rng),
        "mean": forecast.mean,
    }[kind]()
    return table[["model_id", *TASK, "output_type", "output_type_id", "value"]], observed


def with_vintages(observed):
    """Each week is first reported 3% low, four days after it ends, and corrected two weeks later."""
    first = observed.assign(
        as_of=observed["target_end_date"] + pd.Timedelta("4D"), observation=observed["observation"] * 0.97
    )
    return pd.concat([first, observed.assign(as_of=first["as_of"] + 2 * WEEK)], ignore_index=True)
