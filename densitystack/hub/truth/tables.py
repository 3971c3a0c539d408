"""One file of truth, or one version of it, as a table of observations."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from densitystack.core.errors import InputError
from densitystack.core.labels import find_column, plain_name
from densitystack.core.located import located
from densitystack.forecasts import names
from densitystack.forecasts.distinct import group_numbers
from densitystack.forecasts.parsing.columns import OBSERVATION_ALIASES, Naming
from densitystack.forecasts.parsing.labels import spelled_like
from densitystack.forecasts.parsing.outcomes import observation_table
from densitystack.forecasts.vintages import DAY, period_ends
from densitystack.hub.paths import partition_values
from densitystack.hub.truth.standard_names import hubverse_name, named_target
from densitystack.hub.truth.triangles import DELAY
from densitystack.io.files import parse_table
from densitystack.io.raw import read_bytes

_DELAY_COLUMN = re.compile(r"(?:value|count|delay|lag|d)_?(>?)(-?\d+)_?(d|w|)")
_DELAYS = (DELAY, "reporting_delay")
_PLAIN_START = re.compile(rb"[^\n;\t]+,[^\n;\t]+\n[^\n]*\d{4}-\d\d-\d\d")
_OUTCOMES = {names.OBSERVATION, names.ORACLE_VALUE, names.CATEGORY, *OBSERVATION_ALIASES[names.OBSERVATION]}
_ROLES = (*names.USUAL_TASKS, names.OBSERVATION, names.CATEGORY, names.AS_OF, DELAY)


@dataclass(frozen=True, eq=False)
class Difference:
    """The rows that a version of a table adds and removes. If it `is_whole`, `added` are all its rows."""

    added: pd.DataFrame
    removed: pd.DataFrame
    is_whole: bool = False


@dataclass(frozen=True, eq=False)
class TruthReader:
    """Reads tables for forecasts that have these `targets` and `task_columns`, which are empty if unknown.

    `stated` has what the hub's target-data.json says of each data set.
    """

    naming: Naming
    targets: frozenset[str]
    task_columns: frozenset[str]
    stated: Mapping[str, Mapping[str, Any]]
    encoding: str | None

    def read(self, file: Path) -> pd.DataFrame:
        frame = self._observations(file, file_bytes(file))
        if frame is None:
            raise InputError(f"{file}: The table has no rows. Give one with observations.")
        return self._without_descriptions(frame)

    def roles(self, file: Path) -> set[str]:
        """Those that its header shows, for a table that `read` refuses."""
        table, _ = self.cells(file, file_bytes(file))
        return {role for role in OBSERVATION_ALIASES if self._has(table, role)}

    def cells(self, file: Path, data: bytes) -> tuple[pd.DataFrame, bool]:
        """The table as it is written, with the columns in its folders' names, and whether it is all text."""
        with located(str(file)):
            table, untyped = parse_table(data, self.encoding)
        partitions = {name: value for name, value in partition_values(file).items() if name not in table}
        return table.assign(**partitions), untyped

    def differences(
        self, versions: Iterable[tuple[Path, bytes | None]], like: pd.DataFrame
    ) -> Iterator[Difference | InputError]:
        """How each version differs from the last, in the columns of `like`, or what is wrong with it."""
        last_header, last_lines = b"", dict[bytes, None]()
        for file, data in versions:
            if data is None:
                yield InputError(f"{file}: the clone lacks a version of it.")
                continue
            # Versions repeat most of their lines, so of a plain CSV file only the changed ones are parsed.
            header, *rest = data.replace(b"\r", b"").split(b"\n") if _PLAIN_START.match(data) else [b""]
            lines = dict.fromkeys(filter(None, rest))
            added = [line for line in lines if line not in last_lines]
            removed = [line for line in last_lines if line not in lines]
            is_by_line = header == last_header != b"" and len(added) + len(removed) < len(lines)
            try:
                if is_by_line and all(line.count(b'"') % 2 == 0 for line in (*added, *removed)):
                    texts = (b"\n".join([header, *part, b""]) if part else None for part in (added, removed))
                    difference = Difference(*(self._version(file, text, like) for text in texts))
                else:
                    difference = Difference(self._version(file, data, like), like[:0], is_whole=True)
            except InputError as error:
                yield error
                continue
            last_header, last_lines = header, lines
            yield difference

    def _version(self, file: Path, data: bytes | None, like: pd.DataFrame) -> pd.DataFrame:
        frame = None if data is None else self._observations(file, data)
        if frame is None:
            return like[:0]
        if lacking := set(like) - set(frame) - {names.CATEGORY, names.AS_OF}:
            raise InputError(f"{file}: a version of it has no column {min(lacking)!r}.")
        return frame.filter(dict.fromkeys([*like, names.AS_OF]))

    def with_hubs_labels(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The older COVID-19 hubs write "inc death" for the target "wk inc death"."""
        if names.TARGET not in frame:
            return frame
        written = set(frame[names.TARGET].dropna().unique())
        others = pd.Index(sorted(written - self.targets))
        spelled = zip(others, spelled_like(others, self.targets), strict=True)
        renamed = {name: target for name, target in spelled if name != target}
        for name in others:
            meant = {f"wk {name}", f"day {name}"} & (self.targets - written)
            if len(meant) == 1:
                renamed[name] = meant.pop()
        return frame.assign(**{names.TARGET: frame[names.TARGET].replace(renamed)}) if renamed else frame

    def _observations(self, file: Path, data: bytes) -> pd.DataFrame | None:
        table, untyped = self.cells(file, data)
        if not len(table):
            return None
        table, naming = self._as_stated(table, self.stated.get(hubverse_name(file) or "", {}))
        with located(str(file), table):
            long, days = self._long(table)
            frame = self.with_hubs_labels(observation_table(long, naming, untyped=untyped))
        if names.TARGET not in frame and (target := named_target(file, self.targets)):
            frame.insert(0, names.TARGET, target)
        return self._with_delays(frame, days)

    def _as_stated(self, table: pd.DataFrame, stated: Mapping[str, Any]) -> tuple[pd.DataFrame, Naming]:
        """Follow a hub's target-data.json."""
        naming, date, unit = self.naming, stated.get("date_col"), stated.get("observable_unit")
        if isinstance(date, str):
            naming = replace(naming, given={names.TARGET_DATE: [date], **naming.given})
        if isinstance(others := stated.get("non_task_id_schema"), dict):
            table = table.drop(columns=[name for name in table if name in others])
        if isinstance(unit, list) and {names.OBSERVATION, names.ORACLE_VALUE} & set(table):
            kept = [*unit, date, *_OUTCOMES, names.AS_OF, names.OUTPUT_TYPE, names.OUTPUT_ID]
            table = table[[name for name in table if name in kept]]
        return table, naming

    def _has(self, table: pd.DataFrame, role: str) -> bool:
        called = (*self.naming.given.get(role, ()), role, *OBSERVATION_ALIASES.get(role, ()))
        return any(find_column(name, table.columns) for name in called)

    def _long(self, table: pd.DataFrame) -> tuple[pd.DataFrame, float | None]:
        """From a column for each delay or each target. Also the days in a delay's unit, if stated."""
        if any(self._has(table, role) for role in (names.VALUE, *_OUTCOMES)):
            return table, None
        delays = {name: m for name in table if (m := _DELAY_COLUMN.fullmatch(str(name).strip().lower()))}
        if len(delays) > 1:
            steps = {name: str(int(match[2]) + bool(match[1])) for name, match in delays.items()}
            unit = next(iter(delays.values()))[3]
            return _melted(table, steps, DELAY), {"d": 1, "w": 7}.get(unit)
        of_column = {plain_name(target): target for target in self.targets}
        targets = {name: of_column[plain_name(name)] for name in table if plain_name(name) in of_column}
        if targets and not self._has(table, names.TARGET):
            return _melted(table, targets, names.TARGET), None
        return table, None

    def _with_delays(self, frame: pd.DataFrame, days: float | None) -> pd.DataFrame:
        """A triangle's `delay` as a duration. Without a stated unit, it counts steps of the series."""
        name = next((name for name in frame if plain_name(name) in _DELAYS), None)
        ends = period_ends(frame)
        if name is None or ends is None or names.AS_OF in frame or plain_name(name) in self.task_columns:
            return frame
        if frame[name].nunique() < 2:
            return frame.drop(columns=name)
        if frame[name].dtype.kind not in "iu":
            return frame
        step = days * DAY if days else ends.drop_duplicates().sort_values().diff().min()
        if pd.isna(step):
            raise InputError("One date does not show the unit of the delays. Name them as in value_2w.")
        return frame.drop(columns=name).assign(**{DELAY: frame[name].astype("int64") * step})

    def _without_descriptions(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Without the columns that the forecasts lack, if those tell no two outcomes apart."""
        wanted = {*_ROLES, *self.task_columns, *map(plain_name, self.naming.series or ())}
        others = [name for name in frame if plain_name(name) not in wanted] if self.task_columns else []
        if not others:
            return frame
        keys = frame.drop(columns=[names.OBSERVATION, names.CATEGORY], errors="ignore")
        outcome = group_numbers(keys.drop(columns=others))
        if outcome.max() == group_numbers(keys).max():
            return frame.drop(columns=others)
        return frame.drop(columns=[n for n in others if frame[n].groupby(outcome).nunique().max() < 2])


def file_bytes(file: Path) -> bytes:
    with located(str(file)):
        return read_bytes(file)


def _melted(table: pd.DataFrame, labels: Mapping[str, str], column: str) -> pd.DataFrame:
    keys = table.drop(columns=list(labels))
    parts = [
        keys.assign(**{column: label, names.OBSERVATION: table[name].astype(object)})
        for name, label in labels.items()
    ]
    return pd.concat(parts, ignore_index=True)
