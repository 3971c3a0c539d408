"""The hub's checks of a submission's name, place and time."""

import datetime
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import pandas as pd

from densitystack.core.errors import InputError, listing
from densitystack.hub.config import HubConfig, HubRound
from densitystack.hub.layouts import Hub
from densitystack.hub.paths import absolute
from densitystack.hub.validation.submission import ERROR, WARNING, Problem, RefusalError, Submission

FORMATS = ("csv", "parquet", "arrow")
_NAME = re.compile(
    r"(?P<round>\d{4}-\d\d-\d\d|\w+)-(?P<model>\w+-\w+)(\.(snappy|gzip|gz|brotli|zstd|lz4|lzo|bz2))?\.[^\W_]+",
    re.ASCII,
)


def parse_name(name: str) -> tuple[str, str] | None:
    """The round and the model of a well-formed name.

    >>> parse_name("2025-01-11-team-model.gz.parquet"), parse_name("2025-01-11-my-own-model.csv")
    (('2025-01-11', 'team-model'), None)
    """
    match = _NAME.fullmatch(name)
    return (match["round"], match["model"]) if match else None


@dataclass(frozen=True, eq=False)
class Placement:
    """Checks files against a hub's folder, each of whose subfolders is listed once.

    Without `hub`, only its configuration is known. With `sent`, a file must be due at that time.
    """

    config: HubConfig
    hub: Hub | None
    sent: pd.Timestamp | None = None
    _rounds_in: dict[Path, dict[tuple[str, str] | None, list[str]]] = field(default_factory=dict)

    def holds(self, path: Path) -> bool:
        return self.hub is not None and self.hub.holds(path)

    def problems(self, path: Path, *, is_synced: bool = False) -> Iterator[Problem]:
        """Raises `RefusalError` if the file's contents can't be checked.

        A file that `is_synced` from the cloud is Parquet, whatever the team sent.
        """
        if (named := parse_name(path.name)) is None:
            raise RefusalError(
                "file_name",
                "The hub expects the file to be named ROUND-TEAM-MODEL, with only letters, digits and "
                "underscores in the names of the team and the model.",
            )
        round_id, model = named
        is_inside, folder = self.holds(path), absolute(path).parent
        if self.hub and is_inside and folder != (top := absolute(self.hub.output_folder)) / model:
            yield Problem("file_location", f"By its name, the file belongs in {top.name}/{model}.")
        hub_round = self.round(round_id)
        if path.suffix[1:] not in (formats := hub_round.file_formats or FORMATS) and not is_synced:
            raise RefusalError("file_format", f"The hub takes only {listing(formats)} files.")
        if is_inside and (others := [name for name in self._listed(folder)[named] if name != path.name]):
            yield Problem("file_n", f"The round is given twice: see {listing(others)}. Keep one file.")
        if self.hub and model not in self._described and (is_inside or self._described):
            text = f"There is no metadata for {model!r}. Add {self.hub.metadata_folder.name}/{model}.yml."
            yield Problem("metadata_exists", text, ERROR if is_inside else WARNING)

    def round(self, round_id: str) -> HubRound:
        try:
            return self.config.round(round_id)
        except InputError as error:
            raise RefusalError("round_id_valid", str(error)) from error

    def lateness(self, hub_round: HubRound, round_id: str, table: Submission) -> Iterator[Problem]:
        """A window runs from the start of its first day to the end of its last, in the hub's time zone.

        It is counted from the date in the column `relative_to`, which need not be the round's.
        """
        if self.sent is None:
            return
        column = hub_round.due.get("relative_to")
        is_other = column != hub_round.id_column and column in table.columns
        origin = min(filter(None, table.columns[str(column)].texts if is_other else ()), default=round_id)
        zone = str((self.hub.admin.get("timezone") if self.hub else None) or "UTC")
        try:
            first, last = (_day(hub_round.due, end, origin) for end in ("start", "end"))
            sent = self.sent.tz_convert(ZoneInfo(zone)) if self.sent.tz else self.sent
        except (KeyError, TypeError, ValueError, OverflowError, ZoneInfoNotFoundError) as error:
            raise InputError(
                f"The deadline of round {round_id} is not known ({error!r}). Correct submissions_due in "
                "tasks.json, or timezone in admin.json."
            ) from error
        if not first <= sent.date() <= last:
            yield Problem(
                "submission_time",
                f"The round takes files from {first} to {last} ({zone}), and not at {sent:%Y-%m-%d %H:%M}.",
            )

    @cached_property
    def _described(self) -> set[str]:
        return set(self.hub.metadata_files()) if self.hub else set()

    def _listed(self, folder: Path) -> dict[tuple[str, str] | None, list[str]]:
        if folder not in self._rounds_in:
            listed = defaultdict(list)
            for name in sorted(os.listdir(folder) if folder.is_dir() else ()):  # noqa: PTH208 (much quicker than making paths)
                listed[parse_name(name)].append(name)
            self._rounds_in[folder] = listed
        return self._rounds_in[folder]


def _day(due: dict[str, Any], end: str, origin: str) -> datetime.date:
    if due.get("relative_to"):
        return datetime.date.fromisoformat(origin) + datetime.timedelta(due[end])
    return datetime.date.fromisoformat(due[end])
