"""The hubs' usual baseline: the last value, widened by the series' past changes and their negatives."""

import numpy as np

from densitystack.core.arrays import Floats, Integers
from densitystack.ensembles.members.history import History

_DRAWS = 4000


class Flat:
    def quantiles(self, history: History, levels: Floats) -> Floats:
        """A row for each task, with NaN where its series has no two values in a row.

        k steps ahead, the error is the sum of k independent changes. It is simulated from evenly spaced
        quantiles of the changes, shuffled anew for each step. It is symmetric about the last value.
        """
        result = np.full((len(history.series), len(levels)), np.nan)
        grid = np.linspace(0, 1, _DRAWS)
        rng = np.random.default_rng(0)
        orders = [rng.permutation(_DRAWS).astype(np.int16) for _ in range(history.ahead.max(initial=0))]
        for series, tasks, changes in _changes_by_series(history):
            ahead = history.ahead[tasks]
            steps = _quantiles(changes, grid)
            errors = np.zeros(_DRAWS)
            spread = np.zeros((max(ahead.max(), 1) + 1, len(levels)))
            for step in range(1, ahead.max() + 1):
                errors += steps[orders[step - 1]]
                if step in ahead:
                    sizes = np.sort(np.abs(errors))
                    spread[step] = _quantiles(np.concatenate([-sizes[::-1], sizes]), levels)
            spread[1] = _quantiles(changes, levels)
            spread[:, levels == 0.5] = 0
            result[tasks] = _centre(history, series, tasks)[:, None] + spread[np.maximum(ahead, 0)]
            result[tasks] = np.maximum(result[tasks], history.floor[series])
        return result

    def paths(self, history: History, path: Integers, rng: np.random.Generator) -> Floats:
        """Random walks. `path` numbers each task's draws, and equal numbers in a series are one walk."""
        result = np.full(path.shape, np.nan)
        for series, tasks, changes in _changes_by_series(history):
            ahead = np.maximum(history.ahead[tasks], 0)
            numbers, walk = np.unique(path[tasks], return_inverse=True)
            # One draw from each stratum, so that a hundred paths hold the tails too.
            strata = rng.permuted(np.tile(np.arange(len(numbers)), (ahead.max(), 1)), axis=1)
            steps = _quantiles(changes, (strata + rng.random(strata.shape)) / len(numbers))
            walks = np.vstack([np.zeros(len(numbers)), steps.cumsum(axis=0)])
            errors = walks[ahead[:, None], walk.reshape(len(tasks), -1)]
            result[tasks] = np.maximum(
                _centre(history, series, tasks)[:, None] + errors, history.floor[series]
            )
        return result


def _changes_by_series(history: History) -> list[tuple[int, Integers, Floats]]:
    """Each series that has any, its tasks, and its sorted changes with their negatives."""
    found = []
    for series, tasks in history.tasks_by_series():
        changes = np.diff(history.values[series])
        changes = changes[~np.isnan(changes)]
        if len(changes):
            found.append((series, tasks, np.sort(np.concatenate([changes, -changes]))))
    return found


def _centre(history: History, series: int, tasks: Integers) -> Floats:
    """The last value, or for a time that has passed, what was reported of it."""
    return history.filled[series, np.minimum(history.column[tasks], history.last[series])]


def _quantiles(ordered: Floats, levels: Floats) -> Floats:
    return np.interp(levels * (len(ordered) - 1), np.arange(len(ordered)), ordered)
