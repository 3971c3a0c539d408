"""Targets that follow from another: categories of its level, or of its change."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arguments import check_number
from densitystack.core.arrays import Booleans, Floats
from densitystack.core.errors import InputError, check_columns, listing, suggestion, warn
from densitystack.core.labels import describe_row, find_column, label
from densitystack.core.located import located
from densitystack.forecasts import names
from densitystack.forecasts.distinct import group_numbers
from densitystack.forecasts.parsing.calendar import add_months, calendar_places
from densitystack.forecasts.parsing.labels import category_labels, convert_like
from densitystack.forecasts.parsing.times import parse_time, time_kind
from densitystack.forecasts.vintages import period_ends
from densitystack.hub.layouts import Hub
from densitystack.hub.settings_model import DerivedSettings
from densitystack.io.files import read_table

_NOT_OF_A_SERIES = (*names.TIMES, names.TARGET, names.HORIZON, names.OBSERVATION, names.CATEGORY)
_POPULATION = "population"

Thresholds = dict[int | None, list[float | str]]


@dataclass(frozen=True, eq=False)
class Derived:
    """One `[derived.NAME]` of the settings, which docs/guides/week.md explains.

    `thresholds` are by horizon, or under None for all. Each is a number, or names a column of `table`.
    `earlier` has those that held up to each target date, latest first.
    """

    name: str
    source: str
    is_change: bool
    categories: tuple[str, ...]
    thresholds: Thresholds
    earlier: dict[pd.Timestamp, Thresholds]
    table: Path | None
    per: float | None
    min_change: float
    since: int
    pooled: bool
    encoding: str | None

    @property
    def has_horizons(self) -> bool:
        return self.is_change or any(None not in each for each in self._every_set)

    @property
    def _every_set(self) -> list[Thresholds]:
        return [self.thresholds, *self.earlier.values()]

    def limits(self, tasks: pd.DataFrame) -> Floats:
        """A row of rising thresholds for each task, in the source's units, or of NaN if it has none."""
        if self.has_horizons:
            check_columns([names.HORIZON], tasks.columns, f"the tasks, as {self.name!r} needs")
        horizon = tasks[names.HORIZON].to_numpy(float, na_value=np.nan) if self.has_horizons else np.nan
        columns = self._columns(tasks)
        limits = self._by_horizon(self.thresholds, np.broadcast_to(horizon, len(tasks)), columns)
        for last_day, thresholds in self.earlier.items():
            if (ends := period_ends(tasks)) is None:
                raise InputError(f"`until` of {self.name!r} needs a {names.TARGET_DATE} of dates.")
            rows = (ends <= last_day).to_numpy()
            limits[rows] = self._by_horizon(thresholds, np.broadcast_to(horizon, len(tasks)), columns)[rows]
        if (falls := (np.diff(limits, axis=1) < 0).any(axis=1)).any():
            raise InputError(f"The thresholds of {self.name!r} fall for {describe_row(tasks[falls], 0)}.")
        if self.is_change:
            limits = np.sign(limits) * np.maximum(np.abs(limits), self.min_change)
            limits[~(horizon > self.since)] = np.nan
        return np.where(np.isnan(limits).any(axis=1, keepdims=True), np.nan, limits)

    def _by_horizon(self, thresholds: Thresholds, horizon: Floats, columns: dict[str, Floats]) -> Floats:
        limits = np.full((len(horizon), len(self.categories) - 1), np.nan)
        for stated, entries in thresholds.items():
            rows = slice(None) if stated is None else horizon == stated
            for place, entry in enumerate(entries):
                if isinstance(entry, str):
                    number = columns[entry.removeprefix("-")] * (-1 if entry.startswith("-") else 1)
                else:
                    number = np.full(len(horizon), entry)
                limits[rows, place] = (number * columns[_POPULATION] / self.per if self.per else number)[rows]
        return in_decimals(limits)

    def goes_down(self, limits: Floats) -> Booleans:
        """Where a value on the threshold is in the lower category, so that falls mirror rises."""
        return (limits < 0) & self.is_change

    def start_dates(self, tasks: pd.DataFrame, observed: pd.Series) -> pd.Series:
        """The date from which each task's change is counted. `observed` are the source's dates."""
        steps = self.since - tasks[names.HORIZON].to_numpy(int, na_value=self.since)
        return shifted(tasks[names.TARGET_DATE], steps, time_step(observed))

    def outcomes(self, source: pd.DataFrame, tasks: pd.DataFrame) -> pd.DataFrame:
        """The categories that the source's observations give, with a vintage wherever one changes.

        `tasks` show which horizons there are, if the thresholds do not.
        """
        horizons = sorted(map(int, tasks.get(names.HORIZON, pd.Series()).dropna().unique()))
        source = source.drop(columns=[names.TARGET, names.CATEGORY, names.HORIZON], errors="ignore")
        if self.is_change:
            check_columns([names.TARGET_DATE], source.columns, f"the observations of {self.source!r}")
        keys = [name for name in source if name not in (names.OBSERVATION, names.AS_OF)]
        source = (
            _changes(source.sort_values(names.AS_OF, kind="stable"), keys)
            if names.AS_OF in source
            else source
        )
        listed = {horizon for each in self._every_set for horizon in each}
        stated = sorted({*(horizons if None in listed else ()), *(n for n in listed if n is not None)})
        tables = [source.assign(horizon=horizon) for horizon in stated] if self.has_horizons else [source]
        keys += [names.HORIZON] * self.has_horizons
        table = pd.concat(tables or [source.assign(horizon=0)[:0]], ignore_index=True)
        if self.is_change:
            table = _differences(table, keys, self.since, time_step(source[names.TARGET_DATE]))
        limits, value = self.limits(table), in_decimals(table[names.OBSERVATION].to_numpy(float))[:, None]
        number = np.where(self.goes_down(limits), value > limits, value >= limits).sum(axis=1)
        table[names.OBSERVATION] = np.where(np.isnan(limits + value).any(axis=1), np.nan, number)
        # A category can't be withdrawn, so one whose figures end as missing was never known.
        is_missing = table[names.OBSERVATION].isna()
        table = table[~(is_missing | is_missing.groupby(group_numbers(table[keys])).transform("last"))]
        table = _changes(table, keys)
        category = np.array(self.categories, object)[table[names.OBSERVATION].to_numpy(int)]
        return table.assign(**{names.TARGET: self.name, names.CATEGORY: category, names.OBSERVATION: np.nan})

    def _columns(self, tasks: pd.DataFrame) -> dict[str, Floats]:
        """The table's numbers for each task, matched on the columns that tell series apart."""
        entries = (entry for sets in self._every_set for each in sets.values() for entry in each)
        wanted = {entry.removeprefix("-") for entry in entries if isinstance(entry, str)}
        wanted |= {_POPULATION} if self.per else set()
        if not wanted or self.table is None or not len(tasks):
            return dict.fromkeys(wanted, np.full(len(tasks), np.nan))
        table = read_table(self.table, self.encoding)
        with located(str(self.table)):
            check_columns(wanted, table.columns, "the table")
            series = [name for name in tasks if name not in _NOT_OF_A_SERIES or name == names.HORIZON]
            keys = {name: column for name in series if (column := find_column(name, table.columns))}
            keys = {
                name: column
                for name, column in keys.items()
                if name == names.LOCATION or column not in wanted
            }
            converted = pd.DataFrame(
                {n: convert_like(table[c].rename(n), tasks[n]) for n, c in keys.items()}, table.index
            )
            number = group_numbers(pd.concat([converted, tasks[list(keys)]], ignore_index=True))
            if not (listed := pd.Index(number[: len(table)])).is_unique:
                raise InputError(f"It needs one row for each {' and '.join(keys) or names.LOCATION}.")
            try:
                numbers = {name: np.append(table[name].to_numpy(float), np.nan) for name in wanted}
            except (ValueError, TypeError) as error:
                raise InputError(f"The columns {listing(sorted(wanted))} must hold numbers.") from error
        row = listed.get_indexer(number[len(table) :])
        if (row < 0).any():
            example = describe_row(tasks.loc[row < 0, list(keys)], 0)
            warn(f"{self.table} has no row for {example}, so {self.name!r} is left out there.")
        return {name: values[row] for name, values in numbers.items()}


def derived_targets(hub: Hub) -> dict[str, Derived]:
    tables = hub.settings.derived()
    derived = {}
    for name, entry in tables.items():
        with located(f"{hub.settings.file}, [derived.{name!r}]"):
            derived[name] = _derived(name, entry, hub)
            if derived[name].source in tables:
                raise InputError("`from` must name a target that is observed, not a derived one.")
    return derived


def listed_categories(hub: Hub) -> dict[str, tuple[str, ...]]:
    """The hub's ordered categories, for each target that has some."""
    return {
        target.label: tuple(category_labels(task.output_types["pmf"].ids.labels))
        for task in (hub.config.model_tasks() if hub.config else ())
        for target in task.targets
        if "pmf" in task.output_types and target.type == "ordinal"
    }


def derived_comments(hub: Hub) -> str:
    """For the settings file: a table to fill in for each of the hub's targets of ordered categories."""
    lines = []
    for name, categories in listed_categories(hub).items():
        is_change = "change" in name.lower() or "trend" in name.lower()
        lines += [
            "# Categories made from another target's quantiles and observations: see docs/guides/week.md.",
            f"# [derived.{json.dumps(name)}]",
            f"# from = {json.dumps(next(iter(hub.targets), 'TARGET'))}",
            f'# kind = "{"change" if is_change else "level"}"',
            f"# thresholds = []  # {len(categories) - 1} rising numbers, between {json.dumps(categories)}",
            "# per = 100000  # if they are rates in each location's population",
            "",
        ]
    return "\n".join(lines)


def in_decimals(values: Floats) -> Floats:
    """Without the error of binary arithmetic, by which 0.3 - 0.2 falls short of 0.1.

    >>> in_decimals(np.array([0.3 - 0.2, 1000.3 - 1000.2, 0, 3e-12 - 2e-12])).tolist()
    [0.1, 0.1, 0.0, 1e-12]
    """
    distinct, place = np.unique(values, return_inverse=True)
    rounded = np.array(
        [value if value.is_integer() else float(f"{value:.9g}") for value in distinct.tolist()]
    )
    return rounded[place].reshape(values.shape)


def time_step(times: pd.Series) -> pd.Timedelta | int:
    """The usual distance between times: a duration, or a number of months or of periods."""
    distinct = times.dropna().drop_duplicates().sort_values()
    if len(distinct) < 2:
        raise InputError("The observations have one date, which does not show their time step.")
    if times.dtype.kind != "M":
        return 1 if time_kind(times) == "periods" else int(distinct.diff().mode().iloc[0])
    _, unit, places = calendar_places(distinct)
    if unit == "months":
        return int(pd.Series(places).diff().mode().iloc[0])
    return distinct.diff().mode().iloc[0]


def shifted(times: pd.Series, steps: Any, step: pd.Timedelta | int) -> pd.Series:
    """Each time, so many steps later."""
    steps = np.broadcast_to(steps, len(times))
    if times.dtype.kind != "M" or not isinstance(step, int):
        return (times + steps * step).astype(times.dtype)
    later = times.copy()
    for count in np.unique(steps):
        later[steps == count] = add_months(times, count * step)[steps == count]
    return later


def _changes(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Without the rows that repeat an outcome's previous vintage."""
    value = table[names.OBSERVATION].fillna(np.inf)
    return table[value != value.groupby(group_numbers(table[keys])).shift()]


def _differences(table: pd.DataFrame, keys: list[str], since: int, step: pd.Timedelta | int) -> pd.DataFrame:
    """Each figure less that of its start date, anew whenever either of them is revised."""
    figure = table.pop(names.OBSERVATION).fillna(np.inf)
    later = shifted(table[names.TARGET_DATE], table[names.HORIZON].to_numpy() - since, step)
    both = pd.concat([table.assign(end=figure), table.assign(start=figure, target_end_date=later)])
    both = (both.sort_values(names.AS_OF, kind="stable") if names.AS_OF in both else both).reset_index(
        drop=True
    )
    known = both[["end", "start"]].groupby(group_numbers(both[keys])).ffill().replace(np.inf, np.nan)
    both = both[list(table)].assign(**{names.OBSERVATION: known["end"] - known["start"]})
    return both[~both.duplicated(list(table), keep="last")].reset_index(drop=True)


def _derived(name: str, stated: DerivedSettings, hub: Hub) -> Derived:
    source = stated.source
    if source is None or (hub.config and source not in hub.targets):
        raise InputError(
            f"`from` must name the target that it follows from. {suggestion(source, hub.targets)}"
        )
    listed = listed_categories(hub).get(name, ())
    categories = tuple(category_labels(list(map(label, stated.categories or listed))))
    if len(set(categories)) != len(categories) or len(categories) < 2:
        raise InputError("Give `categories`: at least two, from lowest to highest.")
    if listed and set(categories) != set(listed):
        raise InputError(f"The hub's categories are {listing(listed)}. Give those, or none.")
    thresholds = _thresholds(stated.thresholds, len(categories) - 1)
    earlier = {
        _day(text): _thresholds(each, len(categories) - 1) for text, each in (stated.until or {}).items()
    }
    table = stated.table or next(iter(hub.location_tables()), None)
    lists = [entries for each in (thresholds, *earlier.values()) for entries in each.values()]
    names_a_column = any(isinstance(entry, str) for entries in lists for entry in entries)
    if table is None and (stated.per or names_a_column):
        raise InputError("The hub has no locations.csv. Name a file with a row for each location in `table`.")
    is_change = stated.kind == "change"
    if not is_change and (stated.since is not None or stated.min_change):
        raise InputError(f'`{"min_change" if stated.min_change else "since"}` is for kind = "change".')
    return Derived(
        name,
        source,
        is_change,
        categories,
        thresholds,
        dict(sorted(earlier.items(), reverse=True)),
        table,
        stated.per,
        stated.min_change,
        _before_first(hub) if stated.since is None else stated.since,
        stated.pooled,
        hub.settings.get("encoding"),
    )


def _day(text: str) -> pd.Timestamp:
    day = parse_time(text, "until")
    if not isinstance(day, pd.Timestamp):
        raise InputError(f"The names in `until` must be dates, such as 2024-06-30; got {text!r}.")
    return day


def _before_first(hub: Hub) -> int:
    """The horizon of the last step that a round has seen."""
    if hub.config:
        listed = [
            task.columns[names.HORIZON].labels
            for task in hub.config.model_tasks()
            if names.HORIZON in task.columns
        ]
        return -1 if any("0" in labels for labels in listed) else 0
    return -1 if 0 in set(hub.sample_tasks.get(names.HORIZON, pd.Series()).dropna()) else 0


def _thresholds(entry: Any, count: int) -> Thresholds:
    try:
        lists = (
            {int(key): entries for key, entries in entry.items()}
            if isinstance(entry, Mapping)
            else {None: entry}
        )
    except ValueError as error:
        raise InputError("The names in a table of `thresholds` must be horizons, such as 0.") from error
    for entries in lists.values() or [None]:
        if not isinstance(entries, list) or len(entries) != count:
            raise InputError(
                f"`thresholds` must list {count} numbers or columns: one between two categories."
            )
    checked: Thresholds = {
        horizon: [each if isinstance(each, str) else check_number("thresholds", each) for each in entries]
        for horizon, entries in lists.items()
    }
    for entries in checked.values():
        if (np.diff([each for each in entries if not isinstance(each, str)]) <= 0).any():
            raise InputError(f"`thresholds` must rise; got {entries}.")
    return checked
