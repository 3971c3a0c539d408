"""Many files of forecasts, read quickly.

Validating a table has a fixed cost several times that of parsing a submission, so files in the hubverse's
plain form are validated many at once. If a batch has an error, its halves are tried, down to
single files, which take the general reader. Every error therefore names its file.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa

from densitystack.core.errors import InputError
from densitystack.core.labels import plain_name
from densitystack.core.located import located
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.merging import Conflict
from densitystack.forecasts.parsing.building import Rules, build_forecasts
from densitystack.forecasts.parsing.columns import FORECAST_ALIASES
from densitystack.forecasts.parsing.findings import Findings
from densitystack.forecasts.parsing.numbers import MISSING
from densitystack.forecasts.parsing.times import is_date_text, parse_time_columns, time_kind
from densitystack.hub.expectations import NO_ROWS, check_size, is_cloud_copy
from densitystack.hub.paths import TableFile
from densitystack.io.delimited import LABELS, Column, Texts
from densitystack.io.files import is_parquet_name, parse_table, read_small_table
from densitystack.io.raw import read_bytes

_BYTES_AT_ONCE = 64 * 2**20
_TIMES = {*names.TIMES, *FORECAST_ALIASES[names.REFERENCE_DATE], *FORECAST_ALIASES[names.TARGET_DATE]}
_PLAIN_TYPES = (LABELS, pa.float64(), pa.int32(), pa.int64(), pa.date32())
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


@dataclass
class Reading:
    """What some files held. `broken` has the message for each that could not be read."""

    parts: list[tuple[list[TableFile], Forecasts]] = field(default_factory=list)
    findings: Findings = field(default_factory=Findings)
    broken: dict[str, str] = field(default_factory=dict)

    def add(self, other: "Reading") -> None:
        self.parts += other.parts
        self.findings.add(other.findings)
        self.broken |= other.broken

    def files_with(self, conflict: Conflict, rules: Rules) -> list[TableFile]:
        """The files that give the forecast in conflict."""
        suspects = (file for files, part in self.parts if conflict.is_in(part) for file in files)
        return [
            file
            for file in suspects
            if any(conflict.is_in(own) for _, own in read_batch([file], rules).parts)
        ]

    def set_aside(self, broken: dict[TableFile, str], rules: Rules) -> None:
        """Leave files out after all, by reading again those that were packed with them."""
        parts, self.parts = self.parts, []
        for files, part in parts:
            sound = [file for file in files if file not in broken]
            self.parts += [(files, part)] if sound == files else read_batch(sound, rules).parts
        self.broken |= {str(file.path): message for file, message in broken.items()}


def in_batches(files: Iterable[TableFile]) -> Iterator[list[TableFile]]:
    batch: list[TableFile] = []
    size = 0
    for file in files:
        batch.append(file)
        try:
            size += file.path.stat().st_size * (1 if file.path.suffix == ".csv" else 10)
        except OSError:
            continue
        if size >= _BYTES_AT_ONCE:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def read_batch(files: list[TableFile], rules: Rules) -> Reading:
    reading = Reading()
    alike: dict[object, list[tuple[TableFile, pa.Table]]] = {}
    for file in files:
        table = joinable_table(file, rules.encoding)
        try:
            remarks = [] if table is None else _remarks(file, table)
        except InputError:
            table = None
        if table is None:
            reading.add(read_file(file, rules))
        else:
            for what, example in remarks:
                reading.findings.note(what, 1, example)
            form = (
                tuple(table.column_names),
                tuple(table.schema.types),
                *file.implied,
                is_parquet_name(file.path),
            )
            alike.setdefault(form, []).append((file, table))
    for tables in alike.values():
        reading.add(_build_together(tables, rules))
    return reading


def joinable_table(file: TableFile, encoding: str | None = None) -> pa.Table | None:
    """The file with its columns in order of name, if no other file's rows can change what its own mean."""
    columns = None if file.is_foreign else read_small_table(file.earlier or file.path, encoding)
    if not columns or not len(columns[0].cells) or not _is_hubverse([column.name for column in columns]):
        return None
    added = _added_in_the_cloud(file, [column.name for column in columns])
    columns = [column for column in columns if column.name not in added]
    if any(column.cells.type not in _PLAIN_TYPES for column in columns):
        return None
    if not is_parquet_name(file.path):
        times = [column for column in columns if column.name in _TIMES]
        others = [column for column in columns if column.name not in _TIMES]
        dates = _iso_dates(tuple(column.texts for column in times))
        if not dates or any(_has_loose_dates(column.texts[:1000]) for column in others):
            return None
        columns = [*others, *map(Column.respelled, times, dates)]
    return pa.table({column.name: column.cells for column in sorted(columns, key=lambda column: column.name)})


def _added_in_the_cloud(file: TableFile, header: list[str]) -> list[str]:
    """A cloud hub's `round_id` repeats the file's name, and is no task column unless the hub says so."""
    is_of_the_hub = file.expected is not None and "round_id" in file.expected.filled
    return ["round_id"] if file.is_submission and is_cloud_copy(header) and not is_of_the_hub else []


def _is_hubverse(header: list[str]) -> bool:
    given = set(header)
    has_ids = {names.OUTPUT_TYPE, names.OUTPUT_ID} <= given or {"type", "quantile"} <= given
    has_row_numbers = bool({"", "x", "index"} & set(map(plain_name, header)))
    return has_ids and names.VALUE in given and len(given) == len(header) and not has_row_numbers


@lru_cache(maxsize=256)
def _has_loose_dates(texts: Texts) -> bool:
    return any(is_date_text(text) and not _ISO_DATE.fullmatch(text) for text in texts)


@lru_cache(maxsize=1024)
def _iso_dates(columns: tuple[Texts, ...]) -> list[Texts] | None:
    """One file's times as YYYY-MM-DD, if they are dates and settle their own order of day and month."""
    if all(text in ("", "NA") or _ISO_DATE.fullmatch(text) for texts in columns for text in texts):
        return list(columns)
    try:
        parsed = parse_time_columns(dict(enumerate(map(pd.Series, columns)))).values()
    except InputError:
        return None
    if any(
        time_kind(times) != "dates" or not pd.DatetimeIndex(times.dropna()).is_normalized for times in parsed
    ):
        return None
    return [tuple(times.dt.strftime("%Y-%m-%d").fillna("")) for times in parsed]


def read_file(file: TableFile, rules: Rules) -> Reading:
    findings = Findings()
    try:
        with located(str(file.path)):
            if file.is_foreign:
                raise InputError(
                    f"The hub takes no {file.path.suffix or 'such'} file. Save it as CSV or Parquet."
                )
            table, untyped = parse_table(read_bytes(file.earlier or file.path), rules.encoding)
        table = table.drop(columns=_added_in_the_cloud(file, list(table.columns)))
        with located(str(file.path), table):
            part = build_forecasts(table, rules, findings, implied=file.implied, untyped=untyped)
            remarks = _remarks(file, table)
            if file.expected:
                check_size(part)
    except InputError as error:
        return Reading(broken={str(file.path): str(error)})
    findings.changes = {
        what: (n, f"{file.path}: {example}") for what, (n, example) in findings.changes.items()
    }
    for what, example in remarks:
        findings.note(what, 1, example)
    if not len(table):
        findings.note("Files without rows were left out", 1, str(file.path))
    return Reading([([file], part)], findings)


def _remarks(file: TableFile, table: pa.Table | pd.DataFrame) -> list[tuple[str, str]]:
    def cells(name: str) -> list[object]:
        if isinstance(table, pd.DataFrame):
            return [None if pd.isna(value) else value for value in table[name].unique()]
        column = table[name]
        if column.type == LABELS and not column.null_count and not is_parquet_name(file.path):
            return [text for chunk in column.chunks for text in chunk.dictionary.to_pylist()]
        return list(column.unique().to_pylist())

    if file.expected is None:
        return []
    if file.expected.round_step and _is_blank(table):
        raise InputError(NO_ROWS)
    implied = file.implied if file.is_dated_by_round else {names.MODEL: file.implied[names.MODEL]}
    header = list(table.columns) if isinstance(table, pd.DataFrame) else table.column_names
    return [(what, f"{file.path}: {own}") for what, own in file.expected.remarks(header, cells, implied)]


def _is_blank(table: pa.Table | pd.DataFrame) -> bool:
    is_arrow = isinstance(table, pa.Table)
    if not len(table) or names.VALUE not in (table.column_names if is_arrow else table):
        return not len(table)
    values = table[names.VALUE].to_numpy()
    return all(pd.isna(value) or value in MISSING for value in values)


def _in_its_file(example: str, files: list[TableFile]) -> str:
    """Put the file's name before an example that gives its model and round."""
    own = [file for file in files if f"{names.MODEL}={file.implied[names.MODEL]}," in f"{example},"]
    dated = [
        f for f in own if re.search(f"{names.REFERENCE_DATE}={f.implied.get(names.REFERENCE_DATE)}", example)
    ]
    found = files if len(files) == 1 else dated or own
    return f"{found[0].path}: {example}" if len(found) == 1 else example


def _build_together(tables: list[tuple[TableFile, pa.Table]], rules: Rules) -> Reading:
    files = [file for file, _ in tables]
    frame = (
        pa.concat_tables(table for _, table in tables)
        .unify_dictionaries()
        .to_pandas(use_threads=False, date_as_object=False)
    )
    lengths = [len(table) for _, table in tables]
    implied = {
        name: _repeated([file.implied[name] for file in files], lengths)
        for name in files[0].implied
        if name not in frame
    }
    findings = Findings()
    try:
        part = build_forecasts(
            frame, rules, findings, implied=implied, untyped=not is_parquet_name(files[0].path)
        )
        if any(file.expected for file in files):
            check_size(part)
    except InputError:
        pass
    else:
        findings.changes = {
            what: (n, _in_its_file(own, files)) for what, (n, own) in findings.changes.items()
        }
        return Reading([(files, part)], findings)
    if len(tables) == 1:
        return read_file(files[0], rules)
    del frame, implied
    reading = _build_together(tables[: len(tables) // 2], rules)
    reading.add(_build_together(tables[len(tables) // 2 :], rules))
    return reading


def _repeated(labels: list[str], lengths: list[int]) -> pd.Series:
    own = pd.Categorical(labels)
    return pd.Series(
        pd.Categorical.from_codes(np.repeat(own.codes, lengths), dtype=own.dtype, validate=False)
    )
