import subprocess
import sys

import numpy as np
import pytest

from densitystack.distributions import interior
from densitystack.scoring.rules import quantile

pytestmark = pytest.mark.slow


def test_interpreted_and_compiled_loops_give_the_same_bits():
    random = np.random.default_rng(0)
    levels = np.array([0.01, 0.1, 0.3, 0.7, 0.9, 0.99])
    values = np.sort(random.gamma(1, 3, (200, 6)).round(1))
    x, y = random.gamma(1, 3, (200, 4)).round(2), random.gamma(1, 3, 200).round(1)
    ends = np.where(random.random(200) < 0.3, np.nan, random.random(200))
    lacking = np.where(random.random(values.shape) < 0.1, np.nan, values)
    calls = [
        (quantile._mean_quantile_score, levels, lacking, y),
        (quantile._bias, levels, lacking, y),
        (quantile._parts, levels, np.arange(6)[::-1].copy(), lacking, y),
        (interior.spline_slopes, levels[None], values, ends, ends),
    ]
    for slopes in (np.empty((0, 0)), interior.spline_slopes(levels[None], values, ends, ends)):
        calls += [
            (interior.interior_cdf, levels[None], values, slopes, x, True),
            (interior.interior_density, levels[None], values, slopes, x),
            (interior.interior_quantile, levels[None], values, slopes, random.random(x.shape)),
            (interior.interior_crps, levels[None], values, slopes, y),
        ]
    for loop, *arguments in calls:
        with np.errstate(all="ignore"):
            np.testing.assert_array_equal(
                loop.py_func(*arguments), loop.compiled()(*arguments), loop.__name__
            )


def test_small_tables_are_scored_without_numba():
    program = """
import sys, pandas as pd, densitystack as ds
table = pd.DataFrame({"location": "x", "quantile": [0.25, 0.5, 0.75], "value": [1, 2, 4], "observation": 3})
ds.score_forecasts(table, metrics="all", interior="spline")
ds.score_paths(ds.convert_forecasts(table, "sample"), over="location")
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)
