"""The bounds that the data show: 0 for amounts, and 1 or 100 for shares."""

import numpy as np

from densitystack.core.arrays import Booleans, Floats
from densitystack.ensembles.members.history import History
from densitystack.forecasts.block import Block

_LEAST_VALUES = 8
# Shares are sometimes reported a little over their bound, and once in a while far over.
_SHARE_OVER, _MOST_OVER, _A_LITTLE = 0.05, 2, 1.05
# Data show a bound of 1 by themselves when so large a part of them lies just under it.
_SHARE_NEAR, _NEAR = 0.05, 0.9


def find_bounds(history: History, submitted: Block, lower: float | None, upper: float | None) -> Floats:
    """Two rows, the least and the greatest value of each task. The user's bounds replace the data's."""
    n_tasks = len(submitted.by_task)
    floor = _floor(history, submitted) if lower is None else np.full(n_tasks, lower)
    ceiling = _ceiling(history, submitted) if upper is None else np.full(n_tasks, upper)
    if lower is None:
        floor[floor >= ceiling] = -np.inf
    ceiling[floor >= ceiling] = np.inf
    return np.array([floor, ceiling])


def _floor(history: History, submitted: Block) -> Floats:
    """0 where the series has never been negative, or seldom and no model is.

    If every model's middle is below 0 and the series has never reached 0, it may be a first frost.
    """
    by_task, values = submitted.by_task, history.values
    least = np.fmin.reduce(values, axis=1, initial=np.inf)
    least[(~np.isnan(values)).sum(axis=1) < _LEAST_VALUES] = np.nan
    least = np.append(least, np.nan)[history.series]
    is_expected = by_task.max(submitted.kind.point(submitted)) < 0
    by_data = (least == 0) | ((least > 0) & ~is_expected)
    by_models = by_task.min(np.fmin.reduce(submitted.values, axis=1)) >= 0
    return np.where(by_data | (by_models & ~_of_tasks(history, history.signed)), 0, -np.inf)


def _ceiling(history: History, submitted: Block) -> Floats:
    """1 or 100 where the series and all models keep to it, and 1 where all the data press against it."""
    highest = np.full(len(history.values) + 1, -np.inf)
    np.fmax.at(
        highest, history.series[submitted.by_task.run_of_row], np.fmax.reduce(submitted.values, axis=1)
    )
    ceiling = np.full(len(history.series), np.inf)
    for bound in (100, 1):
        keeps = _keeps_to(history, bound)
        if bound == 1 and keeps.all() and _is_pressing(history.values):
            return np.ones(len(ceiling))
        ceiling[_of_tasks(history, keeps & (highest[:-1] <= bound))] = bound
    return ceiling


def _keeps_to(history: History, bound: float) -> Booleans:
    values = history.values
    n_over, n_far_over = (values > bound).sum(axis=1), (values > _A_LITTLE * bound).sum(axis=1)
    allowed = np.maximum(_MOST_OVER, _SHARE_OVER * (~np.isnan(values)).sum(axis=1))
    return np.asarray((n_over <= allowed) & (n_far_over <= 1) & ~(history.latest > _A_LITTLE * bound))


def _is_pressing(values: Floats) -> bool:
    n_near = ((values >= _NEAR) & (values < 1)).sum()
    return bool(n_near >= max(_LEAST_VALUES, _SHARE_NEAR * (~np.isnan(values)).sum()))


def _of_tasks(history: History, by_series: Booleans) -> Booleans:
    return np.append(by_series, False)[history.series]
