"""Submissions as git had them before their outcomes were known."""

import hashlib
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from densitystack.core.arrays import Floats
from densitystack.core.errors import InputError, InputWarning, warn
from densitystack.core.labels import label
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.clock import Lag, release_instants
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.observations import has_outcome
from densitystack.forecasts.parsing.building import Rules
from densitystack.forecasts.parsing.horizons import complete_times
from densitystack.forecasts.selection import Selection
from densitystack.forecasts.teams import BASELINE, ENSEMBLE
from densitystack.forecasts.vintages import DAY, period_ends
from densitystack.hub.batches import in_batches, read_batch
from densitystack.hub.deadlines import TO_MERGE, WEEK, days_to_submit, deadline_of, time_zone
from densitystack.hub.expectations import all_named
from densitystack.hub.layouts import Hub
from densitystack.hub.paths import TableFile, absolute, is_table, leading_date
from densitystack.hub.truth.git import NoHistory, Version, contents, local_days, versions_in
from densitystack.hub.truth.sources import of_targets
from densitystack.hub.truth.truth import Truth

CAME_LATE = "it came after its outcomes were known"
CHANGED = "it was changed after its outcomes were known, and is taken as it was before"
DELETED = "it was deleted after its outcomes were known, and is taken as it was before"
LOST = "it was changed after its outcomes were known, and its earlier version is unsound"


def on_time(
    hub: Hub,
    files: list[TableFile],
    is_wanted: Callable[[TableFile], bool],
    rules: Rules,
    scratch: Path,
) -> tuple[list[TableFile], dict[str, str]]:
    """The files as they stood before their outcomes were known, and what became of each that was otherwise.

    A deleted file is restored if it `is_wanted`. Earlier versions are written to the folder `scratch`.
    """
    if hub.settings.get("submissions") == "latest" or not hub.output_folder.is_dir():
        return files, {}
    try:
        versions = _dated_versions(hub)
    except NoHistory as reason:
        if len({leading_date(file.path.name) for file in files}) > 1:
            warn(
                f"Submissions that came or changed after their outcomes can't be told, because {reason}. "
                'To take them as they are now, set submissions = "latest".'
            )
        return files, {}
    history = _SubmissionHistory(hub, versions, replace(rules, selection=Selection()), scratch)
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        changes = dict(history.changes(files, is_wanted))
    kept = [file for file in files if file not in changes]
    kept += [earlier for earlier, _ in changes.values() if earlier]
    late = dict(sorted((str(file.path), fate) for file, (_, fate) in changes.items()))
    if late:
        _warn_of(late)
        kept.sort(key=lambda file: file.path)
    if late and not kept:
        raise InputError(
            'Every submission came after its outcomes were known. To take them, set submissions = "latest".'
        )
    return kept, late


def restored_hashes(files: Iterable[TableFile]) -> dict[str, str]:
    """The SHA-256 of each earlier version that stands in for a file."""
    earlier = {str(file.path): file.earlier for file in files if file.earlier}
    return {path: hashlib.sha256(copy.read_bytes()).hexdigest() for path, copy in earlier.items()}


def _warn_of(late: dict[str, str]) -> None:
    verbs = {
        CAME_LATE: "came",
        CHANGED: "changed",
        DELETED: "deleted",
        LOST: "changed, and unsound before",
    }
    groups = {fate: [Path(Path(path).name) for path in late if late[path] == fate] for fate in verbs}
    counts = [
        f"{len(paths):,} {verbs[fate]} ({all_named(paths, 3)})" for fate, paths in groups.items() if paths
    ]
    warn(
        f"Submissions are taken as git had them before their outcomes were known. "
        f"Later, {'; '.join(counts)}. "
        'To take them as they are now, set submissions = "latest".'
    )


def _dated_versions(hub: Hub) -> dict[Path, list[Version]]:
    """Each submission's versions, by their days at the hub. Those that git can't date are the earliest."""
    found = {
        Path(name): versions
        for name, versions in versions_in(hub.output_folder).items()
        if leading_date(Path(name).name) and is_table(Path(name))
    }
    times = pd.DatetimeIndex(sorted({version.time for each in found.values() for version in each}))
    day_of = dict(zip(times, local_days(times, time_zone(hub)), strict=True))
    if not any(day_of[each[0].time] <= _day(path) + WEEK for path, each in found.items()):
        return {}  # No round was held in this repository, so all its history was imported.
    first_seen: dict[tuple[pd.Timestamp, str], pd.Timestamp] = {}
    for path, versions in found.items():
        day = _day(path)
        for version in versions:
            first_seen[day, version.blob] = min(
                first_seen.get((day, version.blob), version.time), version.time
            )
    dated, first_day, folder = {}, day_of[times[0]], absolute(hub.output_folder)
    for path, (first, *later) in found.items():
        # What the first day brought may be older, and so may what the first week brought of earlier rounds.
        imported_until = first_day + WEEK if _day(path) + WEEK < first_day else first_day
        # A file that was renamed is as old as its content.
        versions = [Version(first_seen[_day(path), first.blob], first.blob), *later]
        dated[folder / path] = [
            Version(day_of[each.time] if day_of[each.time] > imported_until else pd.Timestamp.min, each.blob)
            for each in versions
        ]
    return dated


@dataclass(eq=False)
class _SubmissionHistory:
    hub: Hub
    versions: dict[Path, list[Version]]
    rules: Rules
    scratch: Path
    _released: dict[str, pd.Series] = field(default_factory=dict)

    def changes(
        self, files: list[TableFile], is_wanted: Callable[[TableFile], bool]
    ) -> Iterator[tuple[TableFile, tuple[TableFile | None, str]]]:
        """Each file that is not as it stood, with the file to read in its place, if any, and the reason."""
        doubtful = [file for file in files if self._changed_after_merging(absolute(file.path))]
        deleted = list(self._deleted(is_wanted))
        for file, known_from in self._outcomes_known([*doubtful, *deleted]):
            versions = self.versions[absolute(file.path)]
            last_day = max(self._deadline(file.path) + TO_MERGE, known_from - DAY)
            stood = [version for version in versions if version.time <= last_day][-1:]
            blob = stood[0].blob if stood else ""
            if blob == versions[-1].blob:
                continue
            if not blob:
                if file.implied[names.MODEL] not in self._hubs_own:
                    yield file, (None, CAME_LATE)
                continue
            earlier = self._as_of(file, stood[0])
            before = self._read(earlier)
            now = self._read(replace(file, earlier=None)) if versions[-1].blob else None
            if before is not None and now is not None and _have_same_values(before, now):
                continue
            if before is not None and _can_stand_in(before, now, file):
                yield file, (earlier, CHANGED if versions[-1].blob else DELETED)
            elif versions[-1].blob:
                yield file, (None, LOST)

    def _deadline(self, path: Path) -> pd.Timestamp:
        return deadline_of(_day(path), self._days_to_submit)

    def _changed_after_merging(self, path: Path) -> bool:
        return path in self.versions and self.versions[path][-1].time > self._deadline(path) + TO_MERGE

    def _deleted(self, is_wanted: Callable[[TableFile], bool]) -> Iterator[TableFile]:
        """The submissions that were deleted late, and not just renamed, in their last versions."""
        first = {(_day(path), each[0].blob) for path, each in self.versions.items() if each[-1].blob}
        folder = self.hub.output_folder
        for path, versions in self.versions.items():
            if (
                versions[-1].blob
                or len(versions) < 2
                or not self._changed_after_merging(path)
                or path.exists()
            ):
                continue
            file = self.hub.file_at(folder / path.relative_to(absolute(folder)))
            is_renamed = (_day(path), versions[-2].blob) in first
            if file.is_submission and not is_renamed and not self.hub.ignores(path) and is_wanted(file):
                yield self._as_of(file, versions[-2])

    def _as_of(self, file: TableFile, version: Version) -> TableFile:
        """Where the clone lacks the version, the result can't be read."""
        copy = self.scratch / f"{version.blob}-{file.path.name}"
        if (data := next(contents(self.hub.output_folder, [version]))) is not None:
            copy.write_bytes(data)
        return replace(file, earlier=copy)

    def _read(self, file: TableFile) -> Forecasts | None:
        parts = read_batch([file], self.rules).parts
        return parts[0][1] if parts else None

    def _outcomes_known(self, files: list[TableFile]) -> Iterator[tuple[TableFile, pd.Timestamp]]:
        """Each file of which an outcome has come out since its deadline, with the day of the first."""
        for batch in in_batches(files):
            reading = read_batch(batch, self.rules)
            # Of a file that is broken now, the first version shows the outcomes.
            broken = [file for file in batch if str(file.path) in reading.broken and not file.earlier]
            first = [self._as_of(file, self.versions[absolute(file.path)][0]) for file in broken]
            for alike, part in [*reading.parts, *read_batch(first, self.rules).parts]:
                releases = self._releases(part)
                for file in alike:
                    if (days := releases.get(file.implied[names.MODEL])) is None:
                        continue
                    its_round = days.index[days.index >= _day(file.path)].min()
                    days = days[(days.index == its_round) & (days > self._deadline(file.path))]
                    if len(days):
                        yield file, days.min()

    def _releases(self, part: Forecasts) -> dict[str, pd.Series]:
        """For each model, the days on which its outcomes came out, indexed by their rounds."""
        try:
            tasks = complete_times(part.tasks, units=self.rules.units)
        except InputError:
            return {}
        ends, rounds = period_ends(tasks), tasks.get(names.REFERENCE_DATE)
        if ends is None or rounds is None or rounds.dtype.kind != "M" or not part.blocks:
            return {}
        targets = tasks.get(names.TARGET, pd.Series("", tasks.index)).fillna("")
        days = pd.Series(pd.NaT, tasks.index, "datetime64[us]")
        for target, of_target in ends.groupby(targets):
            days[of_target.index] = self._first_releases(str(target)).reindex(of_target).to_numpy()
        table = pd.DataFrame({"round": rounds.dt.tz_localize(None), "day": days})
        rows = pd.concat([table.take(block.task).assign(model=block.model) for block in part.blocks])
        rows = rows.dropna().drop_duplicates().set_index("round")
        return {part.models[int(str(model))]: each for model, each in rows.groupby("model")["day"]}

    def _first_releases(self, target: str) -> pd.Series:
        """The day on which the hub first had each period of a target, by the period's last day."""
        if target not in self._released:
            self._released[target] = pd.Series(index=pd.DatetimeIndex([]), dtype="datetime64[us]")
            with suppress(InputError):  # A job that needs this truth reports what is wrong with it.
                if (observed := self._truth.of(target)) is not None:
                    frame = of_targets(observed.frame, [target])
                    self._released[target] = _first_releases(frame, self.hub.settings.rules(target).lag)
        return self._released[target]

    @cached_property
    def _truth(self) -> Truth:
        return Truth(self.hub)

    @cached_property
    def _days_to_submit(self) -> dict[str, int]:
        return days_to_submit(self.hub)

    @cached_property
    def _hubs_own(self) -> set[str]:
        """A hub may fill in its ensemble and baseline for past rounds, from what was known in them."""
        return {model for model, role in self.hub.roles()[1].items() if role in (ENSEMBLE, BASELINE)}


def _first_releases(frame: pd.DataFrame, lag: Lag) -> pd.Series:
    """The first vintage dates none of its figures, so those come out as they would without vintages."""
    frame = frame[has_outcome(frame)]
    if (ends := period_ends(frame)) is None:
        raise InputError("The observations have no dates.")
    days = pd.Series(ends.dropna().unique())
    released = pd.Series(pd.to_datetime(release_instants(days, days, lag), unit="us"), pd.DatetimeIndex(days))
    if names.AS_OF in frame and frame[names.AS_OF].dtype.kind == "M":
        as_of = frame[names.AS_OF].dt.tz_localize(None).dt.normalize()
        first = as_of.groupby(ends).min()
        first = first[first > as_of.min()]
        released[first.index] = np.maximum(first.to_numpy(), (first.index + DAY).to_numpy())
    return released


def _can_stand_in(before: Forecasts, now: Forecasts | None, file: TableFile) -> bool:
    """An earlier version needs today's columns, and may hold no other round, of which it would be late."""
    rounds = set(map(label, before.tasks.get(names.REFERENCE_DATE, pd.Series()).unique()))
    if file.is_dated_by_round and rounds - {label(_day(file.path))}:
        return False
    return now is None or set(before.tasks) == set(now.tasks)


def _have_same_values(one: Forecasts, other: Forecasts) -> bool:
    """A file that was only saved in another form has not changed."""
    return np.array_equal(_sorted_values(one.blocks), _sorted_values(other.blocks), equal_nan=True)


def _sorted_values(blocks: Sequence[Block]) -> Floats:
    return np.sort(np.concatenate([np.empty(0), *(block.values.ravel() for block in blocks)]))


def _day(path: Path) -> pd.Timestamp:
    return pd.Timestamp(path.name[:10])
