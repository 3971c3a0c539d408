"""statsmodels' exponential smoothing, fitted to each series alone."""

import warnings

import numpy as np
import pandas as pd
from scipy.special import ndtri

from densitystack.core.arrays import Floats
from densitystack.ensembles.members.history import History

_LEAST_VALUES = 10
# A longer season has more initial states than the optimiser can fit.
_LONGEST_SEASON = 24


class ExponentialSmoothing:
    def quantiles(self, history: History, levels: Floats) -> Floats:
        """Additive errors, a damped trend and, given three seasons of up to 24 steps, an additive season."""
        from statsmodels.tsa.exponential_smoothing.ets import ETSModel

        result = np.full((len(history.series), len(levels)), np.nan)
        for series, tasks in history.tasks_by_series():
            known = np.flatnonzero(~np.isnan(history.values[series]))
            tasks = tasks[history.ahead[tasks] > 0]
            if len(known) < _LEAST_VALUES or not len(tasks):
                continue
            values = history.filled[series, known[0] : known[-1] + 1]
            origin, unit = values[-1], np.abs(np.diff(values)).mean()
            if unit == 0:
                result[tasks] = origin
                continue
            seasons = [
                p for p in map(round, history.periods) if p <= _LONGEST_SEASON and len(values) >= 3 * p
            ]
            season = {"seasonal": "add", "seasonal_periods": seasons[0]} if seasons else {}
            ahead = history.ahead[tasks]
            with warnings.catch_warnings(action="ignore"):
                model = ETSModel(
                    pd.Series((values - origin) / unit), trend="add", damped_trend=True, **season
                )
                prediction = model.fit(disp=False).get_prediction(len(values), len(values) + ahead.max() - 1)
            mean = np.asarray(prediction.predicted_mean)[ahead - 1, None]
            deviation = np.sqrt(np.asarray(prediction.forecast_variance))[ahead - 1, None]
            scores = ndtri(np.clip(levels, 1e-6, 1 - 1e-6))
            result[tasks] = np.maximum(origin + unit * (mean + deviation * scores), history.floor[series])
        return result
