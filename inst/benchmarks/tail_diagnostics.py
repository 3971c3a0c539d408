"""The time of tail diagnostics against that of scoring the same forecasts, and how it grows.

DENSITYSTACK_DATA=... python inst/benchmarks/tail_diagnostics.py
"""

import warnings
from functools import partial

import numpy as np
from measure import best_time, data_folder, report
from scipy.stats import norm

import densitystack as ds

LEVELS = [0.5, 0.6, 0.75, 0.9, 0.95]


def against_scoring() -> None:
    folder = data_folder() / "flusight"
    forecasts = ds.read_forecasts(folder / "quantiles" / "2024-25.parquet")
    observations = ds.read_observations(folder / "observed.parquet")
    score = partial(ds.score_forecasts, forecasts, observations)
    diagnose = partial(ds.tail_calibration, forecasts, observations, threshold_quantile=LEVELS)
    # In turns, so that a change in the machine's load meets both.
    scoring, diagnosing = np.min([[best_time(score, 1), best_time(diagnose, 1)] for _ in range(8)], axis=0)
    print(f"{forecasts}: scoring {scoring:.2f} CPU s, diagnostics at five thresholds {diagnosing:.2f} CPU s")
    report("diagnostics over scoring", diagnosing / scoring, at_most=5)


def growth(small: int = 100_000, large: int = 1_600_000) -> None:
    times = []
    for size in (small, large):
        rng = np.random.default_rng(0)
        mean = rng.normal(size=size)
        times.append(
            best_time(partial(ds.tail_calibration, norm(mean), rng.normal(mean), threshold_quantile=LEVELS))
        )
    allowed = large * np.log(large) / (small * np.log(small))
    report(f"time for {large:,} cases over that for {small:,}", times[1] / times[0], at_most=allowed)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ds.InputWarning)
    against_scoring()
    growth()
