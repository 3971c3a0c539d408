"""Rolling training windows: which earlier forecasts judge a model, and their errors as then known."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from densitystack.core.arrays import Floats, Integers
from densitystack.core.errors import check_columns
from densitystack.core.limits import check_limit
from densitystack.ensembles.engine.history import Growing
from densitystack.ensembles.engine.protocol import Round
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.scoring.losses import forecast_losses


@dataclass(frozen=True, eq=False)
class Windows:
    """For each of `tasks`, the latest earlier tasks of its track whose outcomes were known.

    `earlier` and `observed` are (tasks, periods), oldest first, padded at the start with -1 and NaN.
    """

    tasks: Integers
    track: Integers
    earlier: Integers
    observed: Floats

    def take(self, rows: slice | Integers) -> "Windows":
        return Windows(self.tasks[rows], self.track[rows], self.earlier[rows], self.observed[rows])

    def latest(self, periods: int) -> "Windows":
        return Windows(self.tasks, self.track, self.earlier[:, -periods:], self.observed[:, -periods:])


class RollingWindows:
    """Each track's latest `periods` tasks with a known outcome, kept up to date round by round.

    A track is one target, series and horizon. Where that leaves several tasks in a round, as without a
    horizon column, the nearest forms one track, the second nearest another, and so on.
    """

    unsaved = ("_latest",)

    def __init__(self, periods: int) -> None:
        self._columns: list[str] | None = None
        self._keys = np.empty(0, np.int64)
        self._track = Growing(dtype=int, per="task")
        self._latest = Growing((periods,), int)

    def update(self, now: Round) -> None:
        """To be called once in every round."""
        self._track.append(self._tracks_of(now))
        check_limit("cells in one array", len(self._keys) * self._latest.values.shape[1])
        is_restored = not len(self._latest)
        self._latest.fill_to(len(self._keys), -1)
        track, latest = self._track.values, self._latest.values
        new = now.changes.tasks[np.isnan(now.changes.previous)]
        if is_restored or np.isnan(now.changes.observed).any():
            # Where an outcome was withdrawn, an older one may come back into a window.
            latest[:] = -1
            new = np.flatnonzero(~np.isnan(now.past_observed))
        while len(new):
            rows, first = np.unique(track[new], return_index=True)
            latest[rows] = np.sort(np.column_stack([latest[rows], new[first]]), axis=1)[:, 1:]
            new = np.delete(new, first)

    def latest_of(self, tasks: Integers) -> Integers:
        """Of these tasks, each track's latest `periods`."""
        age = pd.Series(tasks).groupby(self._track.values[tasks]).cumcount(ascending=False)
        return tasks[age.to_numpy() < self._latest.values.shape[1]]

    def current(self, now: Round) -> Windows:
        tasks = now.current.tasks
        track = self._track.values[tasks]
        earlier = self._latest.values[track]
        observed = np.full(earlier.shape, np.nan)
        observed[earlier >= 0] = now.observed_at(earlier[earlier >= 0])
        return Windows(tasks, track, earlier, observed)

    def _tracks_of(self, now: Round) -> Integers:
        tasks = now.current.tasks
        if self._columns is None:
            self._columns = track_columns(now.tasks, now.series)
        keys = now.groups(self._columns)[tasks].astype(np.int64)
        if len(np.unique(keys)) < len(keys):
            keys += _places_in_round(now.tasks.iloc[tasks], keys) << 32
        found = pd.Index(self._keys).get_indexer(keys)
        is_new = found < 0
        found[is_new] = len(self._keys) + np.arange(is_new.sum())
        self._keys = np.append(self._keys, keys[is_new])
        return found


def _places_in_round(tasks: pd.DataFrame, slots: Integers) -> Integers:
    """0 for the nearest of the tasks that share a slot, 1 for the next, and so on."""
    order = tasks[names.TARGET_DATE].rank().fillna(0).to_numpy() if names.TARGET_DATE in tasks else slots
    return pd.Series(order).groupby(slots).rank(method="first").to_numpy(np.int64) - 1


def track_columns(tasks: pd.DataFrame, series: tuple[str, ...]) -> list[str]:
    return [name for name in dict.fromkeys((names.TARGET, *series, names.HORIZON)) if name in tasks]


def joint_columns(tasks: pd.DataFrame, series: tuple[str, ...], joint: Sequence[str]) -> list[str]:
    """The columns in which the tasks of one round agree if they are the variables of one forecast."""
    columns = track_columns(tasks, series)
    check_columns(joint, columns, "the target, series and horizon, which joint may name")
    return [name for name in columns if name not in joint]


def training_errors(block: Block, windows: Windows, models: int) -> tuple[Floats, Floats]:
    """The errors, (tasks, periods, models), and the point forecasts to combine, (tasks, models).

    A cdf or a pmf without order has no point forecast. Its error is the root of its loss, which is a sum of
    squared errors of probabilities, and 0 stands for each forecast that there is to combine.
    """
    check_limit("cells in one array", (windows.earlier.size + len(windows.tasks)) * models)
    wanted = np.column_stack([windows.earlier, windows.tasks])
    distinct, position = np.unique(wanted, return_inverse=True)
    starts, stops = (np.searchsorted(block.task, distinct, side=side) for side in ("left", "right"))
    counts = stops - starts
    rows = np.arange(counts.sum()) + np.repeat(stops - np.cumsum(counts), counts)
    forecasts = block.take(rows)

    def by_task(values: Floats) -> Floats:
        table = np.full((len(distinct), models), np.nan)
        table[np.repeat(np.arange(len(distinct)), counts), forecasts.model] = values
        return table[position.reshape(wanted.shape)]

    if not block.kind.has_point(block):
        outcomes = np.full(len(distinct), np.nan)
        outcomes[position.reshape(wanted.shape)[:, :-1]] = windows.observed
        errors = by_task(np.sqrt(forecast_losses(forecasts, np.repeat(outcomes, counts))))
        return errors[:, :-1], by_task(np.zeros(len(rows)))[:, -1]
    points = by_task(forecasts.kind.point(forecasts))
    return points[:, :-1] - windows.observed[:, :, None], points[:, -1]
