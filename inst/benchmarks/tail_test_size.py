"""How often the 5% tests of tail calibration reject, in simulations.

python inst/benchmarks/tail_test_size.py
"""

import warnings

import numpy as np
import pandas as pd
from scipy.stats import norm

import densitystack as ds

RUNS = 1000
P_VALUES = ["occurrence_p", "severity_p", "combined_p"]


def rates(forecasts: object, observations: object, **settings: object) -> pd.Series:
    summary = ds.tail_calibration(forecasts, observations, threshold=1.0, resamples=199, **settings).summary
    return (summary[P_VALUES] <= 0.05).mean()


def independent(deviation: float, cases: int = 500) -> pd.Series:
    rng = np.random.default_rng(0)
    mean = rng.normal(size=RUNS * cases)
    return rates(norm(mean, deviation), rng.normal(mean), by=np.arange(RUNS).repeat(cases))


def dependent_panel(weeks: int, locations: int = 10, runs: int = RUNS // 2) -> pd.DataFrame:
    """Ideal forecasts of a seasonal outcome. Errors are sums of four weeks' shocks, half of them national."""
    rng = np.random.default_rng(0)
    shape = (runs, weeks + 3, locations)
    shocks = (rng.normal(size=shape) + rng.normal(size=(*shape[:2], 1))) / np.sqrt(8)
    errors = np.lib.stride_tricks.sliding_window_view(shocks, 4, axis=1).sum(axis=-1)
    columns = ["run", "target_end_date", "location"]
    tasks = pd.MultiIndex.from_product([range(runs), range(weeks), range(locations)], names=columns).to_frame(
        False
    )
    mean = np.sin(2 * np.pi * tasks["target_end_date"] / 30)
    tasks = tasks.assign(model_id="ideal", output_type="quantile", observation=mean + errors.ravel())
    # Normal tails through two close quantiles give back the normal distribution.
    return pd.concat(tasks.assign(output_type_id=p, value=mean + norm.ppf(p)) for p in (0.49, 0.51))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ds.InputWarning)
    table = {"independent, ideal": independent(1.0), "independent, too narrow": independent(0.7)}
    for weeks in (30, 90):
        panel = ds.read_forecasts(dependent_panel(weeks), series=["run", "location"])
        for length in (0, 4, 8):
            table[f"dependent, ideal, {weeks} weeks, block_length={length}"] = rates(
                panel, None, by="run", block_length=length
            )
    print(pd.DataFrame(table).T.to_string(float_format="{:.3f}".format))
