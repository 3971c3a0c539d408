"""Vintages from a table's earlier editions: dated snapshots, or the versions in git."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError, warn
from densitystack.forecasts import names
from densitystack.forecasts.distinct import first_rows, group_numbers
from densitystack.forecasts.merging import stack_tables
from densitystack.forecasts.parsing.findings import Findings
from densitystack.forecasts.vintages import changes_only, keys_of, period_ends
from densitystack.hub.truth.git import NoHistory, contents, local_days, versions_in, versions_of
from densitystack.hub.truth.sources import Source
from densitystack.hub.truth.tables import Difference, file_bytes

_READ_IN_FULL = 150
_LONGEST_DELAY = pd.Timedelta(days=28)


@dataclass(eq=False)
class Editions:
    """Reads each source's history once. Of very many editions, only the last by each of the `cutoffs`.

    Those are the last days that the `rounds` knew. `zone` is the one in which the hub counts its days.
    """

    rounds: pd.DatetimeIndex
    cutoffs: pd.DatetimeIndex
    zone: str
    _read: dict[tuple[Source, object], pd.DataFrame | None] = field(default_factory=dict)

    def snapshots(self, source: Source) -> pd.DataFrame | None:
        """A file's date is its `as_of`."""
        if (source, "") not in self._read:
            dates = pd.DatetimeIndex(source.dates)
            kept = self._worth_reading(dates)
            files = [source.files[number] for number in kept]
            self._read[source, ""] = _history(source, files, map(file_bytes, files), dates[kept])
        return self._read[source, ""]

    def as_released(self, source: Source, history: pd.DataFrame, finals: Sequence[Source]) -> pd.DataFrame:
        """The snapshots' `history`, with each that is named for its last period dated by git instead.

        One that was committed with a later one, or after a month, was imported and keeps its name's date.
        """
        ends, as_of = period_ends(history), history[names.AS_OF]
        if ends is None or as_of.dtype.kind != "M" or as_of.dt.tz is not None:
            return history
        last = ends.groupby(as_of).max()
        is_named_so = last >= last.index
        if not is_named_so.any():
            return history
        committed = self._first_committed(source, finals)
        moved, following = {}, pd.Timestamp.max
        for name in last.index[::-1]:
            day = committed.get(name, name)
            is_release = is_named_so[name] and name < day <= name + _LONGEST_DELAY and day < following
            following = moved[name] = day if is_release else name
        return history.assign(**{names.AS_OF: as_of.map(moved).astype(as_of.dtype)})

    def _first_committed(self, source: Source, finals: Sequence[Source]) -> dict[pd.Timestamp, pd.Timestamp]:
        """By each snapshot's date, the day on which git first had it, there or as one of the `finals`."""
        found, folder = {}, source.folder
        with suppress(NoHistory):
            by_file = versions_in(folder)
            histories = [*by_file.values(), *(versions_of(final.path) for final in finals)]
            versions = sorted((each for history in histories for each in history), key=lambda v: v.time)
            first = {version.blob: version.time for version in reversed(versions)}
            for date, file in zip(source.dates, source.files, strict=True):
                if history := by_file.get(file.relative_to(folder).as_posix()):
                    time = pd.DatetimeIndex([first[history[0].blob]])
                    found[pd.Timestamp(date)] = local_days(time, self.zone)[0]
        return found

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
        if (ends.dropna() == ends.dropna().dt.normalize()).all():
            times = local_days(times, self.zone)
        if since is None and (len(versions) < 2 or (len(self.rounds) and times[0] > self.rounds.max())):
            return None
        kept = [n for n in self._worth_reading(times) if since is None or times[n] > since]
        data = contents(source.path.resolve().parent, [versions[number] for number in kept])
        return _history(source, [source.path] * len(kept), data, times[kept])

    def _worth_reading(self, times: pd.DatetimeIndex) -> list[int]:
        kept = np.flatnonzero(~times.duplicated(keep="last"))
        if len(kept) > _READ_IN_FULL and len(self.rounds) and times.is_normalized:
            before = times[kept].searchsorted(self.cutoffs, side="right") - 1
            kept = kept[np.unique([0, *before[before >= 0], len(kept) - 1])]
        return kept.tolist()


def _history(
    source: Source, files: Sequence[Path], versions: Iterable[bytes | None], times: pd.DatetimeIndex
) -> pd.DataFrame | None:
    editions, findings = [], Findings()
    differences = source.reader.differences(zip(files, versions, strict=True), source.table)
    for time, difference in zip(times, differences, strict=True):
        if isinstance(difference, InputError):
            example = f"that of {time:%Y-%m-%d}, {difference}"
            findings.note("Vintages that can't be read were left out", 1, example)
        elif len(difference.added) or len(difference.removed):
            editions.append((time, difference))
    findings.warn()
    if not editions:
        return None
    tables, last_stated = [], None
    withdrawals = _withdrawals([difference for _, difference in editions], keys_of(source.table))
    for (time, difference), withdrawn in zip(editions, withdrawals, strict=True):
        added = difference.added
        as_of = time
        if names.AS_OF in added and len(added):
            as_of = stated = added[names.AS_OF].max()
            # A correction that keeps the date of its release is known only from its own.
            if stated == last_stated and isinstance(stated, pd.Timestamp):
                as_of = max(stated, time.tz_localize(stated.tz))
                added = added.assign(**{names.AS_OF: added[names.AS_OF].replace(stated, as_of)})
            last_stated = stated
        tables.append(added if names.AS_OF in added else added.assign(**{names.AS_OF: as_of}))
        tables.append(withdrawn.assign(**{names.OBSERVATION: np.nan, names.AS_OF: as_of}))
    return changes_only(stack_tables([table for table in tables if len(table)]))


def _withdrawals(differences: Sequence[Difference], keys: list[str]) -> Iterator[pd.DataFrame]:
    """For each edition, the keys of the outcomes that it no longer has. One that begins later than the last
    edition withdraws nothing before its beginning."""
    parts = [part[keys] for each in differences for part in (each.added, each.removed)]
    every_row = stack_tables([part for part in parts if len(part)])
    outcome = group_numbers(every_row)
    outcomes = every_row.take(first_rows(outcome))
    numbers = np.split(outcome, np.cumsum([len(part) for part in parts])[:-1])
    ends = period_ends(outcomes)
    row_counts = np.zeros(len(outcomes), int)
    for difference, added, removed in zip(differences, numbers[::2], numbers[1::2], strict=True):
        was_given = row_counts > 0
        if difference.is_whole:
            row_counts[:] = 0
        np.add.at(row_counts, added, 1)
        np.subtract.at(row_counts, removed, 1)
        is_gone = was_given & (row_counts <= 0)
        if ends is not None:
            is_gone &= (ends >= ends[row_counts > 0].min()).to_numpy()
        yield outcomes[is_gone]
