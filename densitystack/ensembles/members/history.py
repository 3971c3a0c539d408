"""The known observations of a round's series, on a regular grid of time steps."""

from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.core.limits import check_limit
from densitystack.ensembles.members.grid import CALENDAR_SPAN, Grid, usual_step
from densitystack.forecasts import names
from densitystack.forecasts.clock import instants, is_count
from densitystack.forecasts.distinct import first_rows, number_rows
from densitystack.forecasts.known import Known, read_only
from densitystack.forecasts.parsing.labels import convert_like
from densitystack.forecasts.parsing.weeks import are_year_weeks, consecutive

# So that a round's cost is bounded. It holds seven weeks of hours, or three years of days.
MOST_STEPS = 1200
# A few negative values among counts are corrections, and don't make a series signed.
_MOST_CORRECTIONS = 0.05
# Enough for three weeks of minutes.
_MOST_TIMES = 30_240
_LEAST_SEASONAL_CORRELATION = 0.2
_MONTHS, _WEEKS, _PLAIN = range(3)


@dataclass(frozen=True, eq=False)
class History:
    """`values` has a row for each series and a column for each time step, with NaN in the gaps.

    Task i forecasts row `series[i]` at column `column[i]`, which as a rule lies beyond the last. Its series
    is -1 if nothing of it is known. `step` is in microseconds, or None where the times are integers.
    `periods` are the seasons' lengths in steps: the two shortest of a day, a week and a year that hold two
    steps. Column j is step `start + j` of the grid numbered `grid`, in every round that has that grid.
    """

    values: Floats
    series: Integers
    column: Integers
    step: float | None = None
    periods: tuple[float, ...] = ()
    start: int = 0
    grid: int = 0

    @cached_property
    def last(self) -> Integers:
        """Each series' last column with a value."""
        return self.values.shape[1] - 1 - np.argmax(~np.isnan(self.values[:, ::-1]), axis=1)

    @cached_property
    def latest(self) -> Floats:
        return self.values[np.arange(len(self.values)), self.last]

    @cached_property
    def ahead(self) -> Integers:
        """How many steps each task lies beyond its series' last value, and 0 if it has no series."""
        return np.where(self.series >= 0, self.column - np.append(self.last, 0)[self.series], 0)

    @cached_property
    def signed(self) -> Booleans:
        """Whether each series takes negative values as a matter of course."""
        return (self.values < 0).sum(axis=1) > _MOST_CORRECTIONS * (~np.isnan(self.values)).sum(axis=1)

    @cached_property
    def floor(self) -> Floats:
        """The least value that each series should be forecast to take."""
        return np.where(self.signed, -np.inf, 0)

    @cached_property
    def filled(self) -> Floats:
        return bridged(self.values)

    def of_tasks(self, tasks: Integers) -> "History":
        return replace(self, series=self.series[tasks], column=self.column[tasks])

    def tasks_by_series(self) -> list[tuple[int, Integers]]:
        order = np.argsort(self.series, kind="stable")
        numbers, starts = np.unique(self.series[order], return_index=True)
        parts = zip(numbers.tolist(), np.split(order, starts[1:]), strict=True)
        return [(series, tasks) for series, tasks in parts if series >= 0]


class Recorder:
    """Keeps the history of the series forecast so far, from what is new in each round.

    All observations are read again only when a series is new, or to find the time step and the seasons anew.
    That happens when the history has doubled, or new times lie off the grid or show another calendar.
    """

    def __init__(self) -> None:
        self._keys: dict[str, NDArray[Any]] = {}
        self._values = np.empty((0, 1))
        # Column j is step start + j of the grid. The times are the latest that have a value in any series.
        self._origin, self._step, self._is_open = 0.0, 0.0, np.ones(1, bool)
        self._start, self._times = 0, np.empty(0)
        self._periods: tuple[float, ...] = ()
        self._numbering = _MONTHS
        self._n_grids, self._seen, self._seen_for_grid, self._width_for_grid = 0, 0, 0, 0

    @property
    def _grid(self) -> Grid | None:
        """The state itself is plain numbers, so that it can be saved."""
        return Grid(self._origin, self._step, self._is_open) if self._step else None

    def update(self, now: Known) -> History:
        """To be called once in every round."""
        tasks, news = now.current_tasks, now.new_observations
        if names.TARGET_DATE not in news or names.TARGET_DATE not in tasks:
            return History(np.empty((0, 1)), np.full(len(tasks), -1), np.zeros(len(tasks), int))
        times, n_before = tasks[names.TARGET_DATE], len(self._values)
        series = self._enrol(tasks, [name for name in tasks if name in news and name not in names.TASK_TIMES])
        if len(self._values) > n_before and now.round:
            news = now.observations
        is_renumbered = self._numbering != _PLAIN and self._follow_numbering(
            now, [times, news[names.TARGET_DATE]]
        )
        if is_renumbered:
            self._step, self._seen_for_grid = 0.0, 0
        row, time, value = self._read(news, times)
        self._seen += len(time)
        is_off_grid = self._enter(row, time, value, times)
        has_doubled = self._values.shape[1] >= 2 * self._width_for_grid > 0
        may_fit_now = is_off_grid and self._seen > 1.25 * self._seen_for_grid
        if (
            has_doubled
            or is_renumbered
            or may_fit_now
            or self._has_new_calendar(time[~np.isnan(value)], times)
        ):
            self._new_grid(now, times)
        return self._history(series, times)

    def _history(self, series: Integers, times: pd.Series) -> History:
        grid = self._grid or Grid(0.0, 1.0)
        places, _ = grid.places(self._instants(times, times), _zone(times))
        column = np.rint(places) - self._start
        usable = (column >= 0) & (column < self._values.shape[1] + MOST_STEPS)
        usable &= (~np.isnan(self._values)).sum(axis=1)[series] > 0
        series, column = np.where(usable, series, -1), np.where(usable, column, 0).astype(int)
        step = None if is_count(times) or self._grid is None else grid.step
        values = read_only(self._values)
        return History(values, series, column, step, self._periods, self._start, self._n_grids)

    def _follow_numbering(self, now: Known, columns: list[pd.Series]) -> bool:
        """Integers such as 202412 are months until one can't be, and then weeks. True if that changed."""
        before = self._numbering
        if not are_year_weeks(pd.Series([now.date])):
            self._numbering = _PLAIN
            return self._grid is not None
        given = [times.dropna() for times in columns if times.notna().any()]
        found = [_WEEKS * (times % 100 > 12).any() if are_year_weeks(times) else _PLAIN for times in given]
        self._numbering = int(max([before, *found]))
        return self._numbering != before and self._grid is not None

    def _instants(self, times: pd.Series, like: pd.Series) -> Floats:
        plain = instants(times, like)
        return (
            plain if self._numbering == _PLAIN else consecutive(plain, are_months=self._numbering == _MONTHS)
        )

    def _enrol(self, tasks: pd.DataFrame, columns: list[str]) -> Integers:
        """Each task's row, after adding rows for new series."""
        self._keys = {
            name: _keys_like(self._keys.get(name, np.empty(0, object)), tasks[name]) for name in columns
        }
        rows, known = self._rows(tasks), len(self._values)
        if rows.max(initial=-1) >= known:
            first = first_rows(rows)[known:]
            for name in columns:
                self._keys[name] = np.append(
                    self._keys[name], tasks[name].to_numpy(object, na_value=None)[first]
                )
            self._values = np.pad(self._values, ((0, len(first)), (0, 0)), constant_values=np.nan)
        return rows

    def _rows(self, table: pd.DataFrame) -> Integers:
        """Series that have no row are numbered after those that have."""
        if not self._keys:
            return np.zeros(len(table), int)
        both = (np.append(old, table[name].to_numpy(object)) for name, old in self._keys.items())
        codes = (pd.factorize(each, use_na_sentinel=False)[0] for each in both)
        return number_rows(codes, len(self._values) + len(table))[len(self._values) :]

    def _read(self, observations: pd.DataFrame, like: pd.Series) -> tuple[Integers, Floats, Floats]:
        """The row, instant and value of each that belongs here. NaN withdraws a value."""
        row, time = self._rows(observations), self._instants(observations[names.TARGET_DATE], like)
        value = observations[names.OBSERVATION].to_numpy(float, na_value=np.nan)
        kept = (row < len(self._values)) & np.isfinite(time)
        if names.CATEGORY in observations:
            kept &= ~np.isnan(value) | observations[names.CATEGORY].isna().to_numpy()
        return row[kept], time[kept], value[kept]

    def _enter(self, row: Integers, time: Floats, value: Floats, like: pd.Series) -> bool:
        """Put the values in their columns. True if there is no grid, or over a quarter lie off it."""
        if self._grid is None:
            return True
        old, old_start = self._values, self._start
        places, is_open = self._grid.places(time, _zone(like))
        steps = np.rint(places).astype(int)
        # A time that is listed without a value may lie far ahead.
        is_valued = is_open & ~np.isnan(value)
        stop = int(steps[is_valued].max(initial=old_start + old.shape[1] - 1)) + 1
        self._start = max(old_start, stop - MOST_STEPS)
        check_limit("cells in one array", len(old) * (stop - self._start))
        self._values = np.full((len(old), stop - self._start), np.nan)
        kept = old[:, self._start - old_start :]
        self._values[:, : kept.shape[1]] = kept
        fits = is_open & (steps >= self._start) & (steps < stop)
        self._values[row[fits], steps[fits] - self._start] = value[fits]
        return bool((np.abs(places - steps)[is_valued] > 0.25).sum() > is_valued.sum() / 4)

    def _has_new_calendar(self, time: Floats, like: pd.Series) -> bool:
        if self._grid is None or is_count(like) or not len(time):
            return False
        self._keep_times(np.union1d(self._times, time))
        return self._grid.revised(self._times, _zone(like)) is not None

    def _keep_times(self, times: Floats) -> None:
        self._times = times[times > times[-1] - CALENDAR_SPAN][-_MOST_TIMES:]

    def _new_grid(self, now: Known, like: pd.Series) -> None:
        row, time, value = self._read(now.observations, like)
        is_known = ~np.isnan(value)
        row, time, value = row[is_known], time[is_known], value[is_known]
        order = np.lexsort((time, row))
        distances = np.diff(time[order])[np.diff(row[order]) == 0]
        step = usual_step(*np.unique(distances[distances > 0], return_counts=True))
        self._seen_for_grid = self._seen
        if step is None:
            self._width_for_grid = MOST_STEPS
            return
        if is_count(like):
            grid = Grid(float(time.max()), step)
        else:
            self._keep_times(np.unique(time))
            grid = Grid.of(self._times, step, _zone(like))
        self._origin, self._step, self._is_open = grid.origin, grid.step, grid.is_open
        self._n_grids += 1
        first, _ = grid.places(time.min(keepdims=True), _zone(like))
        self._start = max(round(first[0]), 1 - MOST_STEPS)
        self._values = np.empty((len(self._values), 0))
        self._enter(row, time, value, like)
        self._width_for_grid = self._values.shape[1]
        self._periods = _evident_period(bridged(self._values)) if is_count(like) else grid.periods


def _keys_like(keys: NDArray[Any], column: pd.Series) -> NDArray[Any]:
    """One new name among a saved ensemble's numbered series makes their whole column text."""
    if column.dtype.kind != "O" or pd.api.types.infer_dtype(keys) not in ("integer", "floating"):
        return keys
    return convert_like(pd.Series(keys.tolist(), name=column.name), column).to_numpy(object, na_value=None)


def _zone(times: pd.Series) -> tzinfo | None:
    return getattr(times.dtype, "tz", None)


def bridged(values: Floats) -> Floats:
    """With straight lines across each row's gaps, and level before its first value and after its last."""
    filled, columns, missing = values.copy(), np.arange(values.shape[1]), np.isnan(values)
    for row in np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1)):
        filled[row] = np.interp(columns, columns[~missing[row]], filled[row, ~missing[row]])
    return filled


def _evident_period(filled: Floats) -> tuple[int, ...]:
    """Integers have no calendar, so the season is the lag at which the changes are most alike, if any is."""
    changes = np.nan_to_num(np.diff(filled, axis=1))
    longest = changes.shape[1] // 3
    if longest < 2:
        return ()
    size = np.abs(changes).max(axis=1, keepdims=True)
    changes = changes / np.where(size > 0, size, 1)
    changes -= changes.mean(axis=1, keepdims=True)
    covariance = np.fft.irfft(np.abs(np.fft.rfft(changes, 2 * changes.shape[1])) ** 2)[:, : longest + 2]
    varying = covariance[covariance[:, 0] > 0]
    sums = (varying / varying[:, :1]).sum(axis=0)
    if not sums[0]:
        return ()
    correlation = sums / sums[0]
    # A season's lag comes after a dip, unlike the short lags of a smooth series.
    rise = np.minimum(correlation, correlation - np.minimum.accumulate(correlation))[: longest + 1]
    least = max(_LEAST_SEASONAL_CORRELATION, 4 / np.sqrt(sums[0] * changes.shape[1]))
    return (int(rise.argmax()),) if rise.max() > least else ()
