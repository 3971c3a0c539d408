"""Simulate the two tables of the first tutorial. Run it in the folder where they belong."""

import numpy as np
import pandas as pd

Z_90 = 1.2816
# Each model's bias, its own error and the spread that it claims, as shares of the expected sales.
MODELS = {"regression": (0, 0.03, 0.06), "smoothing": (-0.04, 0.06, 0.08), "planners": (0.15, 0.05, 0.04)}
STORES = {"north": 400, "south": 150}

rng = np.random.default_rng(1)
weeks = pd.date_range("2024-01-07", periods=42, freq="7D")
forecasts, sales = [], []
for store, size in STORES.items():
    expected = size * (1 + 0.25 * np.sin(np.arange(len(weeks)) / 4))
    sold = np.round(expected * rng.normal(1, 0.05, len(weeks))).astype(int)
    sales += [(store, week, units) for week, units in zip(weeks[:-2], sold, strict=False)]
    for now, made_on in enumerate(weeks[:-2]):
        for ahead in (now + 1, now + 2):
            for model, (bias, error, spread) in MODELS.items():
                centre = expected[ahead] * rng.normal(1 + bias, error)
                quantiles = [round(centre * (1 + z * spread)) for z in (-Z_90, 0, Z_90)]
                forecasts.append((model, store, made_on, weeks[ahead], *quantiles))

table = pd.DataFrame(forecasts, columns=["model", "store", "made_on", "week", "p10", "p50", "p90"])
table.to_csv("forecasts.csv", index=False)
pd.DataFrame(sales, columns=["store", "week", "sold"]).to_csv("sales.csv", index=False)
