"""The demo's data: six textbook forecasters of growth in the US economy, each using only the past.

The series are the Federal Reserve Bank of St. Louis's, from 1959 to 2009, as they stood in December 2009.
They are in the public domain, and come with statsmodels.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from densitystack.core.arrays import Floats

HORIZONS = (1, 2, 3, 4)
# Investment is left out: its swings are so large that it alone would decide a total score.
_INDICATORS = {
    "realgdp": "Real GDP",
    "realcons": "Consumer spending",
    "realgovt": "Federal spending",
    "realdpi": "Disposable income",
    "cpi": "Consumer prices",
    "m1": "Money stock",
}
_RECENT = 12
_LAGS = 4
_QUARTERS_TO_1980 = 83


def load_growth() -> pd.DataFrame:
    """Each indicator's growth in a quarter, in percent a year, indexed by the quarter's last day."""
    from statsmodels.datasets import macrodata

    levels = macrodata.load_pandas().data[list(_INDICATORS)].rename(columns=_INDICATORS)
    levels.index = pd.date_range("1959-03-31", periods=len(levels), freq="QE")
    return (400 * levels.apply(np.log).diff()).iloc[1:].round(2)


def forecast_growth(growth: pd.DataFrame, rounds: int) -> pd.DataFrame:
    """Each model's normal forecasts, made at the end of each of the last `rounds` quarters."""
    values, rows = growth.to_numpy(), []
    dates = list(pd.date_range(growth.index[0], periods=len(growth) + max(HORIZONS), freq="QE"))
    for known in range(len(values) - rounds + 1, len(values) + 1):
        for horizon in HORIZONS:
            task = (dates[known - 1], horizon, dates[known - 1 + horizon])
            for column, indicator in enumerate(growth):
                for name, model in MODELS.items():
                    rows.append((name, indicator, *task, *model(values[:known], column, horizon)))
    columns = ["model_id", "indicator", "reference_date", "horizon", "target_end_date", "mean", "sd"]
    return pd.DataFrame(rows, columns=columns)


def _no_change(past: Floats, column: int, horizon: int) -> tuple[float, float]:
    series = past[:, column]
    return series[-1], np.sqrt(np.mean((series[horizon:] - series[:-horizon]) ** 2))


def _long_run_mean(past: Floats, column: int, horizon: int) -> tuple[float, float]:
    return past[:, column].mean(), past[:, column].std(ddof=1)


def _recent_mean(past: Floats, column: int, horizon: int) -> tuple[float, float]:
    return _long_run_mean(past[-_RECENT:], column, horizon)


def _autoregression(past: Floats, column: int, horizon: int, rows: int | None = None) -> tuple[float, float]:
    """A regression on the series' last four quarters, fitted to its first `rows` or to all."""
    lagged = np.lib.stride_tricks.sliding_window_view(past[:, column], _LAGS)
    response = past[:rows, column][_LAGS - 1 + horizon :]
    return _regress(lagged[: len(response)], response, lagged[-1])


def _never_refitted(past: Floats, column: int, horizon: int) -> tuple[float, float]:
    return _autoregression(past, column, horizon, _QUARTERS_TO_1980)


def _all_indicators(past: Floats, column: int, horizon: int) -> tuple[float, float]:
    """A regression on every series' last quarter."""
    return _regress(past[:-horizon], past[horizon:, column], past[-1])


def _regress(predictors: Floats, response: Floats, latest: Floats) -> tuple[float, float]:
    design = np.column_stack([np.ones(len(response)), predictors])
    slopes, squares, rank, _ = np.linalg.lstsq(design, response)
    return slopes[0] + latest @ slopes[1:], np.sqrt(squares[0] / (len(response) - rank))


MODELS: dict[str, Callable[[Floats, int, int], tuple[float, float]]] = {
    "no_change": _no_change,
    "long_run_mean": _long_run_mean,
    "recent_mean": _recent_mean,
    "autoregression": _autoregression,
    "never_refitted": _never_refitted,
    "all_indicators": _all_indicators,
}
