"""Small tables of forecasts."""

import numpy as np
import pandas as pd
from scipy.stats import norm

from densitystack import combine_forecasts

HUB_LEVELS = np.round([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99], 3)


def table_of(members, output_type="quantile", **task):
    """`members` are (ids, values), and the models are named m0, m1, ..."""
    task = task or {"location": "US"}
    rows = [
        {
            "model_id": f"m{m}",
            **task,
            "output_type": output_type,
            "output_type_id": each,
            "value": float(value),
        }
        for m, (ids, values) in enumerate(members)
        for each, value in zip(ids, values, strict=True)
    ]
    return pd.DataFrame(rows)


def averaged(members, method, weights=None, output_type="quantile", **settings):
    named = None if weights is None else {f"m{m}": weight for m, weight in enumerate(weights)}
    table = table_of(members, output_type)
    return combine_forecasts(table, method, weights=named, **settings).to_frame()["value"].to_numpy()


def normals(*parameters):
    return [(HUB_LEVELS, norm(*each).ppf(HUB_LEVELS)) for each in parameters]


def season(rounds=6, locations=("01", "02"), seed=0):
    """Weekly forecasts of four biased models, a week ahead, and what happened."""
    rng = np.random.default_rng(seed)
    tables, outcomes = [], []
    for date in pd.date_range("2024-01-06", periods=rounds, freq="7D"):
        for size, location in enumerate(locations, start=1):
            task = {"location": location, "target_end_date": date + pd.Timedelta(days=7)}
            members = normals(*zip(size * rng.normal(50, 6, 4), size * rng.uniform(4, 15, 4), strict=True))
            tables.append(table_of(members, reference_date=date, horizon=1, **task))
            outcomes.append({**task, "observation": size * rng.normal(50, 8)})
    return pd.concat(tables, ignore_index=True), pd.DataFrame(outcomes)
