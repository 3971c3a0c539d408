"""Which column plays which role."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import pandas as pd

from densitystack.core.arguments import Columns, Names, as_list
from densitystack.core.errors import InputError, check_choice, check_columns, suggestion
from densitystack.core.labels import find_column, label, plain_name
from densitystack.core.limits import check_limit
from densitystack.core.located import UnreadableCell
from densitystack.forecasts import names
from densitystack.forecasts.distinct import encode, map_distinct
from densitystack.forecasts.parsing.labels import as_labels
from densitystack.forecasts.parsing.numbers import MISSING
from densitystack.forecasts.parsing.times import is_date_text, parse_times, time_kind
from densitystack.forecasts.parsing.weeks import CALENDARS, WHICH_WEEKS, YEAR_WEEK, week_period

LEVEL, SAMPLE, LABEL, IGNORE = "quantile_level", "sample_id", "predicted_label", "ignore"
WEEKS, SERIES_ID = "weeks", "unique_id"

_TARGET_DATES = ("target_date", "target_time", "target_period", "valid_time", "week_end_date", "date")
_WEEK_ENDS = ("week_ending_date", "weekendingdate", "week_ending", "week_end", "end_date")
_OUTCOMES = ("observed", "true_value", "truth", "actual", "realised", "realized", "outcome")
FORECAST_ALIASES: dict[str, tuple[str, ...]] = {
    names.MODEL: ("model", "forecaster", "model_name"),
    names.TARGET_DATE: _TARGET_DATES,
    names.REFERENCE_DATE: (
        *(
            "origin_date",
            "forecast_date",
            "nowcast_date",
            "issue_date",
            "issue_time",
            "origin",
            "as_of",
            "date",
        ),
    ),
    names.TARGET: ("target_variable",),
    names.LOCATION: (),
    names.HORIZON: (),
    names.OUTPUT_TYPE: ("type",),
    names.OUTPUT_ID: ("type_id",),
    LEVEL: ("quantile",),
    SAMPLE: ("sample",),
    LABEL: (),
    names.WEIGHT: (),
    names.VALUE: ("predicted", "prediction", "forecast"),
    names.OBSERVATION: _OUTCOMES,
}
OBSERVATION_ALIASES: dict[str, tuple[str, ...]] = {
    **{role: FORECAST_ALIASES[role] for role in (names.TARGET, names.LOCATION, names.HORIZON)},
    names.TARGET_DATE: (*_TARGET_DATES, "truth_date", *_WEEK_ENDS, "time_value"),
    names.AS_OF: ("vintage", "issue_date", "release_date"),
    names.REFERENCE_DATE: ("origin_date", "forecast_date", "nowcast_date"),
    names.OUTPUT_TYPE: (),
    names.OUTPUT_ID: (),
    names.CATEGORY: (),
    names.ORACLE_VALUE: (),
    names.OBSERVATION: (*_OUTCOMES, "value"),
}
_ROLE_OF = {
    **{alias: role for role, aliases in reversed(FORECAST_ALIASES.items()) for alias in aliases},
    **{role: role for role in (*FORECAST_ALIASES, *OBSERVATION_ALIASES, IGNORE, WEEKS)},
    "level": LEVEL,
}
_BESIDE_DS = {names.TARGET_DATE: "ds", names.REFERENCE_DATE: "cutoff", names.OBSERVATION: "y"}
_YEAR_OR_WEEK = re.compile(r"(?:iso|mmwr|epi)?_?(year|week)")
_BOOKKEEPING = re.compile(r"(note|remark|comment)s?|\.mv_group_id")
_UNNAMED = re.compile(r"|x|unnamed:_\d+|\.\.\.\d+|__index_level_\d+__|index")


@dataclass(frozen=True)
class Naming:
    """What the user said about a table's columns: `columns={role: name}` and `series=[...]`."""

    given: dict[str, list[str]]
    series: tuple[str, ...] | None

    @classmethod
    def of(cls, columns: Columns | None, series: Names | None) -> "Naming":
        if columns is not None and not isinstance(columns, Mapping):
            raise InputError(f"columns must map roles to names, as in {{'value': 'price'}}; got {columns!r}.")
        given = {}
        for key, value in (columns or {}).items():
            role = _ROLE_OF.get(plain_name(key))
            if role is None:
                advice = suggestion(key, [*FORECAST_ALIASES, names.AS_OF, IGNORE])
                if isinstance(value, str) and plain_name(value) in _ROLE_OF:
                    advice = f"Did you mean {{{value!r}: {key!r}}}?"
                raise InputError(f"{key!r} is not a role: columns maps each role to your name. {advice}")
            given[role] = [str(name) for name in as_list(value)]
            is_year_and_week = role in names.TIMES and len(given[role]) == 2
            if len(given[role]) != 1 and role not in (names.MODEL, IGNORE) and not is_year_and_week:
                raise InputError(f"columns must name one column for {key!r}; got {value!r}.")
        if WEEKS in given:
            given[WEEKS] = [check_choice(WEEKS, given[WEEKS][0].lower(), CALENDARS)]
        return cls(given, None if series is None else tuple(dict.fromkeys(map(str, as_list(series)))))

    def assign(
        self, header: Sequence[str], aliases: Mapping[str, Sequence[str]], optional: Iterable[str] = ()
    ) -> dict[str, str]:
        """Each role's column. A given name may be absent if its role is `optional`."""
        given = {role: own[0] for role, own in self.given.items() if role in aliases and len(own) == 1}
        found = {role: column for role, name in given.items() if (column := find_column(name, header))}
        if repeated := [name for name, count in Counter(found.values()).items() if count > 1]:
            raise InputError(f"columns gives {repeated[0]!r} two roles. Give it one.")
        free = {plain_name(name): name for name in header if name not in found.values()}
        for role in aliases:
            if role not in found and role in free:
                found[role] = free.pop(role)
        for name in (*(self.series or ()), *self.given.get(names.MODEL, ())):
            free.pop(plain_name(name), None)
        for role, others in aliases.items():
            if role not in found and (alias := next((name for name in others if name in free), None)):
                found[role] = free.pop(alias)
        is_history = found.get(names.TARGET_DATE) == "ds" and names.VALUE not in aliases
        if is_history or ("ds" in free and names.TARGET_DATE not in found):
            absent = (role for role in _BESIDE_DS if role not in found and _BESIDE_DS[role] in free)
            found |= {role: free[_BESIDE_DS[role]] for role in absent}
        if names.VALUE not in aliases and names.OBSERVATION not in found and _is_autogluon(found, free):
            found[names.OBSERVATION] = found.pop(names.TARGET)
            found.setdefault(names.TARGET_DATE, free.get("timestamp", ""))
        # One mapping serves forecasts and observations, which may name a task column differently.
        excused = {*optional, *(role for role in names.USUAL_TASKS if role in found)}
        needed = (
            name for role, name in given.items() if role not in excused and not find_column(name, header)
        )
        check_columns(needed, header, "the table")
        return found


def _is_autogluon(found: Mapping[str, str], free: Mapping[str, str]) -> bool:
    """AutoGluon and Chronos take a history whose numbers are in `target`, beside an id and a `timestamp`."""
    if found.get(names.TARGET) != "target" or found.keys() - {names.TARGET, names.TARGET_DATE, names.AS_OF}:
        return False
    time = found.get(names.TARGET_DATE, free.get("timestamp"))
    has_no_covariate = free.keys() <= {"item_id", "id", "timestamp"}
    return bool(time) and (
        has_no_covariate or (time == "timestamp" and bool(free.keys() & {"item_id", "id"}))
    )


def in_usual_order(columns: Iterable[str]) -> list[str]:
    """Task columns in one order, whichever a file had: the hubverse's usual ones, then the alphabet's."""
    own = set(columns)
    usual = [name for name in names.USUAL_TASKS if name in own]
    return usual + sorted(own - set(usual), key=lambda name: (name.lower(), name))


def tidy_table(table: pd.DataFrame, naming: Naming) -> pd.DataFrame:
    """Make a named index into columns, and leave out row numbers, remarks and the columns to ignore."""
    check_limit("rows", len(table))
    check_limit("columns", table.shape[1])
    if isinstance(table.columns, pd.MultiIndex):
        raise InputError("The table has several rows of column names. Give it one.")
    if levels := [name for name in table.index.names if name is not None and name not in table.columns]:
        table = table.reset_index(levels)
    if table.index.name is None and isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex):
        table = table.reset_index(names="", allow_duplicates=True)
    table = table.set_axis([str(name).strip() for name in table.columns], axis=1)
    if repeated := [name for name, count in Counter(map(plain_name, table.columns)).items() if count > 1]:
        raise InputError(f"The table has two columns called {repeated[0]!r}. Rename or remove one.")
    ignored = {plain_name(name) for name in naming.given.get(IGNORE, ())}
    named = {*(naming.series or ()), *(name for own in naming.given.values() for name in own)}
    unwanted = [
        name
        for name in table.columns
        if plain_name(name) in ignored or (name not in named and _identifies_nothing(table[name]))
    ]
    table = table.drop(columns=unwanted) if unwanted else table
    if dated := [name for name in table.columns if is_date_text(name) and name not in named]:
        raise InputError(f"The date {dated[0]!r} names a column. Put dates in a column, with a row for each.")
    unnamed = [name for name in table.columns if _UNNAMED.fullmatch(plain_name(name)) and name not in named]
    if unnamed and _holds_times(table[unnamed[0]]) and not find_column("date", table.columns):
        table = table.rename(columns={unnamed[0]: "date"})
    return _with_weeks(table, naming)


def _with_weeks(table: pd.DataFrame, naming: Naming) -> pd.DataFrame:
    """Make periods of a year's and a week's columns, and of numbered weeks whose calendar was given."""
    (calendar,) = naming.given.get(WEEKS, [""])
    given = {role: naming.given.get(role, ()) for role in names.TIMES}
    pairs = {role: [find_column(name, table.columns) for name in own] for role, own in given.items()}
    time_names = {*names.TIMES, *OBSERVATION_ALIASES[names.TARGET_DATE], *OBSERVATION_ALIASES[names.AS_OF]}
    time_names |= {
        *FORECAST_ALIASES[names.REFERENCE_DATE],
        *(plain_name(name) for own in given.values() for name in own),
    }
    if calendar and not time_names & set(map(plain_name, table.columns)):
        parts = {own[1]: name for name in table if (own := _YEAR_OR_WEEK.fullmatch(plain_name(name)))}
        pairs[names.TARGET_DATE] = [parts.get("year"), parts.get("week")]
    pairs = {role: pair for role, pair in pairs.items() if len(pair) == 2 and all(pair)}
    periods = {}
    for role, pair in pairs.items():
        stated = calendar or next((own for own in CALENDARS if own in plain_name(pair[1])), "")
        if not stated:
            raise InputError(f"The weeks in {pair[1]!r} may be ISO or MMWR. {WHICH_WEEKS}.")
        year, week = (map_distinct(table[name], as_labels) for name in pair)
        numbered = (year + "-W" + week).rename(" and ".join(map(str, pair)))
        periods[role] = _week_periods(numbered, stated)
    _refuse_one_year_for_two(pairs, periods)
    if pairs:
        table = table.drop(columns=[name for pair in pairs.values() for name in pair]).assign(**periods)
    for name in table.columns if calendar else ():
        texts = (label(value) for value in encode(table[name])[1]) if plain_name(name) in time_names else ()
        if any(map(YEAR_WEEK.fullmatch, texts)):
            table = table.assign(**{name: _week_periods(table[name], calendar)})
    return table


def _refuse_one_year_for_two(pairs: Mapping[str, list[str | None]], periods: Mapping[str, pd.Series]) -> None:
    """A round and its target may share a column of years, unless New Year falls between them."""
    made, due = names.REFERENCE_DATE, names.TARGET_DATE
    if made in pairs and due in pairs and pairs[made][0] == pairs[due][0]:
        lead = periods[due].dt.start_time - periods[made].dt.start_time
        if (lead < -pd.Timedelta(weeks=26)).any():
            raise InputError(
                f"{pairs[made][0]!r} is the year of both the round and the target, but some targets are in "
                "the year after their round. Give each its own column of years."
            )


def _week_periods(column: pd.Series, calendar: str) -> pd.Series:
    def period(text: str) -> pd.Period | None:
        if text in MISSING:
            return None
        with suppress(ValueError):
            if match := YEAR_WEEK.fullmatch(text):
                return week_period(int(match[1]), int(match[2]), calendar)
        raise UnreadableCell(column.name, text, f"is no {calendar.upper()} week. Correct it")

    frequency = week_period(2000, 1, calendar).freq
    return map_distinct(column, lambda own: pd.PeriodIndex([period(label(v)) for v in own], freq=frequency))


def rename_roles(table: pd.DataFrame, roles: Mapping[str, str]) -> pd.DataFrame:
    """Call each column by its role. One that had that name without the role gets an underscore."""
    displaced = {name: f"{name}_" for name in roles if name in table.columns}
    return table.rename(columns={**displaced, **{name: role for role, name in roles.items()}})


def _identifies_nothing(column: pd.Series) -> bool:
    return bool(_BOOKKEEPING.fullmatch(plain_name(column.name))) or is_row_number(column)


def is_row_number(column: pd.Series) -> bool:
    """Whether the column is the index that pandas or R writes beside a table."""
    if not _UNNAMED.fullmatch(name := plain_name(column.name)) or _holds_times(column):
        return False
    values = encode(column)[1]
    is_whole = values.dtype.kind in "iu" or all(label(value).isdigit() for value in values)
    is_unique = len(values) == len(column)
    return is_whole and is_unique if name in ("x", "index") else is_whole or is_unique


def _holds_times(column: pd.Series) -> bool:
    try:
        return time_kind(parse_times(column.iloc[:100], "")) != "numbers" and column.iloc[:100].notna().any()
    except InputError:
        return is_date_text(str(column.iloc[0]))
