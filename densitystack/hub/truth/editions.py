"""Vintages from a table's earlier editions: dated snapshots, or the versions in git."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError, warn
from densitystack.forecasts import names
from densitystack.forecasts.merging import stack_tables
from densitystack.forecasts.parsing.findings import Findings
from densitystack.forecasts.vintages import DAY, changes_only, outcome_numbers, period_ends
from densitystack.hub.truth.git import NoHistory, contents, versions_of
from densitystack.hub.truth.sources import Source
from densitystack.hub.truth.tables import file_bytes

_READ_IN_FULL = 150


@dataclass(eq=False)
class Editions:
    """Reads each source's history once. Of very many editions, only the last before each of the `rounds`."""

    rounds: pd.DatetimeIndex
    _read: dict[tuple[Source, object], pd.DataFrame | None] = field(default_factory=dict)

    def snapshots(self, source: Source) -> pd.DataFrame | None:
        """A file's date is its `as_of`."""
        if (source, "") not in self._read:
            dates = pd.DatetimeIndex(source.dates)
            kept = self._worth_reading(dates)
            files = [source.files[number] for number in kept]
            history = _history(source, files, map(file_bytes, files), dates[kept])
            self._read[source, ""] = None if history is None else _not_on_the_day(history, source)
        return self._read[source, ""]

    def in_git(self, source: Source, since: pd.Timestamp | None = None) -> pd.DataFrame | None:
        """A version is known from the day of its commit. None if the history says nothing of any round."""
        if (source, since) not in self._read:
            self._read[source, since] = self._from_git(source, since)
        return self._read[source, since]

    def _from_git(self, source: Source, since: pd.Timestamp | None) -> pd.DataFrame | None:
        ends = period_ends(source.table)
        if ends is None or len(source.files) > 1:
            return None
        try:
            versions = versions_of(source.path)
        except NoHistory as reason:
            if since is None:
                warn(f"{source.path} has no vintages from its history, because {reason}.")
            return None
        times = pd.DatetimeIndex([version.time for version in versions])
        times = times.normalize() if (ends.dropna() == ends.dropna().dt.normalize()).all() else times
        if since is None and (len(versions) < 2 or (len(self.rounds) and times[0] > self.rounds.max())):
            return None
        kept = [n for n in self._worth_reading(times) if since is None or times[n] > since]
        data = contents(source.path, [versions[number] for number in kept])
        return _history(source, [source.path] * len(kept), data, times[kept])

    def _worth_reading(self, times: pd.DatetimeIndex) -> list[int]:
        kept = np.flatnonzero(~times.duplicated(keep="last"))
        if len(kept) > _READ_IN_FULL and len(self.rounds) and times.is_normalized:
            before = times[kept].searchsorted(self.rounds, side="right") - 1
            kept = kept[np.unique([0, *before[before >= 0], len(kept) - 1])]
        return kept.tolist()


def _history(
    source: Source, files: Sequence[Path], versions: Iterable[bytes | None], times: pd.DatetimeIndex
) -> pd.DataFrame | None:
    tables, findings = [], Findings()
    added = source.reader.added_rows(zip(files, versions, strict=True), source.table)
    for time, table in zip(times, added, strict=True):
        if isinstance(table, InputError):
            findings.note("Vintages that can't be read were left out", 1, f"that of {time:%Y-%m-%d}, {table}")
        elif table is not None:
            tables.append(table if names.AS_OF in table else table.assign(**{names.AS_OF: time}))
    findings.warn()
    return changes_only(stack_tables(tables)) if tables else None


def _not_on_the_day(history: pd.DataFrame, source: Source) -> pd.DataFrame:
    """A name may give the first or the last period that the file covers, which was not known on that day."""
    ends = period_ends(history)
    if ends is None or names.AS_OF in source.table:
        return history
    as_of = history[names.AS_OF]
    newest = ends.where(history[names.OBSERVATION].notna()).groupby(as_of).transform("max")
    if (newest >= as_of).groupby(as_of).first().mean() <= 0.5:
        return history
    warn(
        f"Files such as {source.path} hold observations of the date in their name or later, so each is taken "
        "as known a day after its last one. If it came later still, date the files by their release."
    )
    later = as_of.mask(newest >= as_of, newest + DAY)
    last_of_its_day = as_of.groupby([later, outcome_numbers(history)[0]]).transform("max")
    return history.assign(**{names.AS_OF: later})[as_of == last_of_its_day]
