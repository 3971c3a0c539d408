"""One file of truth, or one version of it, as a table of observations."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from densitystack.core.errors import InputError, warn
from densitystack.forecasts import names
from densitystack.forecasts.distinct import group_numbers
from densitystack.forecasts.parsing.columns import OBSERVATION_ALIASES, Naming, find_column, plain_name
from densitystack.forecasts.parsing.findings import located
from densitystack.forecasts.parsing.numbers import UnreadableCell
from densitystack.forecasts.parsing.outcomes import observation_table
from densitystack.forecasts.vintages import DAY, DELAY, period_ends
from densitystack.hub.paths import partition_values, table_stem, without_date
from densitystack.io.files import parse_table
from densitystack.io.raw import read_bytes

TIME_SERIES, ORACLE = "time-series", "oracle-output"

_DELAY_COLUMN = re.compile(r"(?:value|count|delay|lag|d)_?(>?)(-?\d+)_?(d|w|)")
_DELAYS = (DELAY, "reporting_delay")
_PLAIN_START = re.compile(rb"[^\n;\t]+,[^\n;\t]+\n[^\n]*\d{4}-\d\d-\d\d")
_OUTCOMES = {names.OBSERVATION, names.ORACLE_VALUE, names.CATEGORY, *OBSERVATION_ALIASES[names.OBSERVATION]}
_ROLES = (*names.USUAL_TASKS, names.OBSERVATION, names.CATEGORY, names.AS_OF, DELAY)
_SYNONYMS = {"admi": "hosp", "inci": "inc", "cumu": "cum", "infl": "flu", "week": "wk", "dail": "day"}
_FEW_CELLS, _FEW_ROWS = 5, 0.1
_PEEK = 2**14


def words(text: str) -> set[str]:
    """Four letters of each word, so that "hospital admissions" and "hospitalizations" agree."""
    return {_SYNONYMS.get(word[:4], word[:4]) for word in re.findall(r"[a-z]+|\d+", text.lower())}


_GENERIC = words("target data observed truth latest value reporting triangle snapshot time series")
_OF_THE_STEP = words("wk day ahead")


@dataclass(frozen=True, eq=False)
class TruthReader:
    """What is known of the forecasts when their truth is read.

    `targets` has the words that describe each target, and `task_columns` the plain names of the columns
    that can key an outcome; both are empty if unknown. `stated` has a hub's rules for each data set.
    If it `is_lenient`, a few rows that can't be read are left out with a warning.
    """

    naming: Naming
    targets: Mapping[str, str] = field(default_factory=dict)
    task_columns: frozenset[str] = frozenset()
    stated: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    folder: Path | None = None
    is_lenient: bool = False

    def read(self, file: Path) -> pd.DataFrame:
        with located(str(file)):
            data = read_bytes(file)
        if (frame := self._parse(file, data)) is None:
            raise InputError(f"{file}: The table has no rows. Give one with observations.")
        return self._without_descriptions(frame)

    def editions(
        self, versions: Iterable[tuple[Path, bytes | None]], like: pd.DataFrame
    ) -> Iterator[pd.DataFrame | InputError | None]:
        """The rows that each version adds to the last, in the columns of `like`, or what is wrong with it."""
        header, lines = b"", set[bytes]()
        for file, data in versions:
            if data is None:
                yield InputError(f"{file}: the clone lacks a version of it.")
                continue
            first, *own = data.replace(b"\r", b"").split(b"\n") if _PLAIN_START.match(data) else [b""]
            if (
                first
                and first == header
                and all(line.count(b'"') % 2 == 0 for line in own if line not in lines)
            ):
                added = [line for line in own if line not in lines]
                data = b"\n".join([first, *added, b""]) if any(added) else None
            try:
                frame = None if data is None else self._parse(file, data)
            except InputError as error:
                yield error
                continue
            header, lines = first, set(own)
            if frame is not None and (lacking := set(like) - set(frame) - {names.CATEGORY, names.AS_OF}):
                header = b""
                yield InputError(f"{file}: a version of it has no column {min(lacking)!r}.")
            else:
                yield None if frame is None else frame.filter(dict.fromkeys([*like, names.AS_OF]))

    def may_name_a_target(self, file: Path) -> bool:
        """Whether its name or its first rows can say what it observes, without reading it all."""
        if self.named_target(file) or names.TARGET in partition_values(file) or file.suffix != ".csv":
            return True
        with suppress(InputError, OSError), file.open("rb") as stream:
            table = self._long(parse_table(stream.read(_PEEK).rpartition(b"\n")[0])[0])[0]
            return self._has_target(table)
        return True

    def named_target(self, file: Path) -> str | None:
        """The target whose description has every word of the file's name, but for those of its folders."""
        own = words(without_date(table_stem(file))) - _GENERIC
        folders = words(without_date(str(self.inside(file.parent)))) - _GENERIC
        return self._described_by(own or folders) or self._described_by(own - folders)

    def inside(self, path: Path) -> Path:
        """The part of a path that lies below the truth's folder."""
        return path.relative_to(self.folder) if self.folder and self.folder in path.parents else Path()

    def hubs_labels(self, frame: pd.DataFrame) -> pd.DataFrame:
        """With "inc death" as the forecasts' "wk inc death", where they have no target of the first name."""
        if names.TARGET not in frame or not self.targets:
            return frame
        own = set(frame[names.TARGET].dropna().unique())
        renamed = {}
        for name in own - self.targets.keys():
            alike = [t for t in self.targets.keys() - own if _tokens(t) - {"wk", "day"} == _tokens(name)]
            if len(alike) == 1:
                renamed[name] = alike[0]
        return frame.assign(**{names.TARGET: frame[names.TARGET].replace(renamed)}) if renamed else frame

    def _described_by(self, own: set[str]) -> str | None:
        matches = [name for name, text in self.targets.items() if own and own <= words(text)]
        if len(matches) > 1:
            matches = [name for name in matches if words(name) - _OF_THE_STEP == own - _OF_THE_STEP]
        return matches[0] if len(matches) == 1 else None

    def _parse(self, file: Path, data: bytes) -> pd.DataFrame | None:
        with located(str(file)):
            table, untyped = parse_table(data)
            if not len(table):
                return None
        table = table.assign(
            **{name: own for name, own in partition_values(file).items() if name not in table}
        )
        table, naming = self._as_stated(table, self.stated.get(standard_name(file) or "", {}))
        with located(str(file), table):
            long, days = self._long(table)
            frame = self.hubs_labels(self._typed(file, long, naming, untyped))
        if names.TARGET not in frame and (target := self.named_target(file)):
            frame.insert(0, names.TARGET, target)
        return self._with_delays(frame, days)

    def _typed(self, file: Path, table: pd.DataFrame, naming: Naming, untyped: bool) -> pd.DataFrame:
        kept, errors = table, list[UnreadableCell]()
        while True:
            try:
                frame = observation_table(kept, naming, untyped=untyped)
            except UnreadableCell as error:
                errors.append(error)
                is_bad = kept.astype(str).apply(lambda own: own.str.strip()).eq(error.text).any(axis=1)
                kept = kept[~is_bad]
                is_few = len(errors) <= _FEW_CELLS and len(table) - len(kept) <= _FEW_ROWS * len(table)
                if not (self.is_lenient and is_bad.any() and is_few):
                    raise errors[0] from None
            else:
                if errors:
                    rows = ", ".join(map(str, table.index.difference(kept.index)[:_FEW_CELLS]))
                    warn(f"{file}: rows that can't be read were left out ({rows}). {errors[0]}")
                return frame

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

    def _has_target(self, table: pd.DataFrame) -> bool:
        called = (*self.naming.given.get(names.TARGET, ()), names.TARGET, *OBSERVATION_ALIASES[names.TARGET])
        return any(find_column(name, table.columns) for name in called)

    def _long(self, table: pd.DataFrame) -> tuple[pd.DataFrame, float | None]:
        """From a column for each delay or each target. Also the days in a delay's unit, if stated."""
        given = (
            name for role in (names.OBSERVATION, names.VALUE) for name in self.naming.given.get(role, ())
        )
        if any(find_column(name, table.columns) for name in (*given, *_OUTCOMES)):
            return table, None
        delays = {name: m for name in table if (m := _DELAY_COLUMN.fullmatch(str(name).strip().lower()))}
        if len(delays) > 1:
            steps = {name: str(int(match[2]) + bool(match[1])) for name, match in delays.items()}
            return _melted(table, steps, DELAY), {"d": 1, "w": 7}.get(next(iter(delays.values()))[3])
        if self._has_target(table):
            return table, None
        columns: dict[str, list[str]] = {}
        for name in table:
            is_key = plain_name(name) in (*self.task_columns, "date", "week", "day", "year", "month")
            own = words(str(name)) - _GENERIC
            if not is_key and own - _OF_THE_STEP - {"inc", "cum"} and (target := self._described_by(own)):
                columns.setdefault(target, []).append(name)
        measures = {own[0]: target for target, own in columns.items() if len(own) == 1}
        return (_melted(table, measures, names.TARGET) if measures else table), None

    def _with_delays(self, frame: pd.DataFrame, days: float | None) -> pd.DataFrame:
        """A triangle's `delay` as a duration. Without a stated unit, it counts steps of the series."""
        name = next((name for name in frame if plain_name(name) in _DELAYS), None)
        ends = period_ends(frame)
        if name is None or ends is None or names.AS_OF in frame or plain_name(name) in self.task_columns:
            return frame
        if frame[name].dtype.kind not in "iu" or frame[name].nunique() < 2:
            return frame.drop(columns=name) if frame[name].nunique() < 2 else frame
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


def is_triangle(frame: pd.DataFrame) -> bool:
    return DELAY in frame and frame[DELAY].dtype.kind == "m"


def standard_name(path: Path) -> str | None:
    """Which of the hubverse's two data sets the file is, or is part of."""
    above = [folder.name for folder in path.parents if "=" not in folder.name]
    folders = above[: above.index("target-data")] if "target-data" in above else above[:1]
    return next((name for name in (TIME_SERIES, ORACLE) if name in (table_stem(path), *folders)), None)


def _tokens(text: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", str(text).lower()))


def _melted(table: pd.DataFrame, labels: Mapping[str, str], column: str) -> pd.DataFrame:
    keys = table.drop(columns=list(labels))
    parts = [
        keys.assign(**{column: own, names.OBSERVATION: table[name].astype(object)})
        for name, own in labels.items()
    ]
    return pd.concat(parts, ignore_index=True)
