"""Files grouped into tables: one file, the parts of a data set, or a series of dated snapshots."""

import datetime
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError
from densitystack.forecasts import names
from densitystack.forecasts.merging import stack_tables
from densitystack.forecasts.parsing.times import date_in
from densitystack.forecasts.vintages import outcome_numbers, period_ends
from densitystack.hub.paths import partition_values, table_stem, tables_in
from densitystack.hub.truth.standard_names import hubverse_name, is_covid_name, named_target, undated_name
from densitystack.hub.truth.tables import TruthReader


@dataclass(eq=False)
class Source:
    """One table. With `dates`, its files are snapshots, oldest first."""

    files: list[Path]
    reader: TruthReader
    dates: list[datetime.date] = field(default_factory=list)

    @property
    def path(self) -> Path:
        return self.files[-1]

    @property
    def folder(self) -> Path:
        return _folder_of(self.path)

    @property
    def name(self) -> str:
        return undated_name(self.path)

    @cached_property
    def table(self) -> pd.DataFrame:
        """All of its rows, or those of its newest snapshot."""
        if not self.dates:
            return stacked([self.reader.read(file) for file in self.files])
        for file in self.files[:0:-1]:
            with suppress(InputError):  # It is reported when the vintages are read.
                return self.reader.read(file)
        return self.reader.read(self.files[0])

    @cached_property
    def targets(self) -> set[str] | None:
        """None if it does not say what it observes."""
        # These files can be huge, so each is read for its own target alone.
        if is_covid_name(self.path) and (target := named_target(self.path, self.reader.targets)):
            return {target}
        return set(self.table[names.TARGET].dropna().unique()) if names.TARGET in self.table else None

    def observes(self, target: str) -> bool:
        return not target or self.targets is None or target in self.targets

    def joined_if_parts(self) -> "Source":
        """Files may be dated by where their rows begin. They are then parts of one table."""
        if len(self.dates) > 1:
            with suppress(InputError):
                first, second = map(self.reader.read, self.files[:2])
                ends = period_ends(first)
                is_ahead = ends is not None and ends.max() > pd.Timestamp(self.dates[0])
                earlier, later = outcome_numbers(first, second)
                if is_ahead and not np.isin(earlier, later).any():
                    return Source(self.files, self.reader)
        return self


def sources_at(paths: Iterable[Path], reader: TruthReader) -> list[Source]:
    """The tables in these files and folders."""
    groups: dict[object, list[tuple[datetime.date | None, Path]]] = {}
    for file in dict.fromkeys(file for path in paths for file in _tables_at(path)):
        day = date_in(table_stem(file)) or _date_of(file.parent)
        key: object
        if partition_values(file) or (hubverse_name(file) and not day):
            day = None
            key = hubverse_name(file) or _folder_of(file)
        else:
            key = (_folder_of(file), undated_name(file)) if day else file
        groups.setdefault(key, []).append((day, file))
    sources = []
    for group in groups.values():
        group.sort()
        sources.append(Source([file for _, file in group], reader, [day for day, _ in group if day]))
    return sources


def stacked(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return frames[0] if len(frames) == 1 else stack_tables(frames)


def of_targets(frame: pd.DataFrame, targets: Sequence[str]) -> pd.DataFrame:
    """All the rows, if the table or the forecasts have no target."""
    return frame[frame[names.TARGET].isin(targets)] if names.TARGET in frame and all(targets) else frame


def _tables_at(path: Path) -> list[Path]:
    files = list(tables_in(path)) if path.is_dir() else [path]
    if not files:
        raise InputError(
            f"{path} holds no CSV or Parquet file of observations. Name one, as --observed does."
        )
    return files


def _folder_of(file: Path) -> Path:
    """Above any folders that date or partition it."""
    return next(folder for folder in file.parents if "=" not in folder.name and not _date_of(folder))


def _date_of(folder: Path) -> datetime.date | None:
    return None if "=" in folder.name else date_in(folder.name)
