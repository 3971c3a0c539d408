"""Which models a hub's metadata designates, today and in each past round."""

import hashlib
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from densitystack.core.arguments import as_list
from densitystack.core.errors import InputError
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.parsing.times import is_date_text
from densitystack.forecasts.teams import MEMBER, OTHER, UNDECIDED, model_roles
from densitystack.hub.deadlines import TO_MERGE, WEEK, days_to_submit, deadline_of, time_zone
from densitystack.hub.layouts import Hub
from densitystack.hub.metadata import DESIGNATED, designation, is_true, model_fields, read_fields
from densitystack.hub.truth.git import NoHistory, Version, contents, local_days, versions_in

NOT_DESIGNATED = "not designated"
BROKEN_METADATA = "its metadata can't be read, so its designation is unknown"

_Stated = Mapping[str, Any] | None
"""A model's fields, or None if its file can't be read."""


@dataclass(eq=False)
class Designations:
    """Those of the models of `forecasts`.

    A past round has them as git had them two days after its deadline, when its files had been merged and its
    ensemble was made. Submissions may come until the first outcome, but a later designation is meant for the
    next round.
    """

    hub: Hub
    forecasts: Forecasts
    _read: dict[str, _Stated] = field(default_factory=dict)

    def undesignated(self, target: str, round_: str = "") -> dict[str, str]:
        """The models without a role that are not designated, with the reason. Without a round, today's."""
        fields, newcomers = self._fields_in(round_)
        # All the hub's teams count, so that the answer does not depend on which rounds were read.
        teams = {model for model in fields if self._roles.get(model, MEMBER) in (MEMBER, UNDECIDED)}
        designates = any(DESIGNATED in (fields[model] or {}) for model in teams - newcomers or teams)

        def is_designated(model: str) -> bool:
            stated = fields.get(model) or {}
            if not designates:
                return designation(stated) != OTHER
            # The CDC's hubs let `designated_targets` narrow a model's designation.
            targets = stated.get("designated_targets") if target else None
            return bool(is_true(stated.get(DESIGNATED))) and (not targets or target in as_list(targets))

        return {
            model: BROKEN_METADATA if fields.get(model, {}) is None else NOT_DESIGNATED
            for model in self.forecasts.models
            if model not in self._roles and not is_designated(model)
        }

    def _fields_in(self, round_: str) -> tuple[dict[str, _Stated], set[str]]:
        """Each model's fields, and the models whose metadata came later, which have its first version."""
        day = pd.Timestamp(round_[:10]) if is_date_text(round_[:10]) else None
        if day is None or not self._versions or day >= self._last_round:
            return self._today, set()
        made = deadline_of(day, self._days_to_submit) + TO_MERGE
        # One early file for the next round does not close this one.
        if made.date() >= pd.Timestamp.now(time_zone(self.hub)).date():
            return self._today, set()
        fields, newcomers = dict(self._today), self._today.keys() - self._versions.keys()
        for model, versions in self._versions.items():
            stood = [version for version in versions if version.time <= made]
            if not stood:
                newcomers.add(model)
            fields[model] = self._fields_of(model, stood[-1] if stood else versions[0])
        return fields, newcomers

    def _fields_of(self, model: str, version: Version) -> _Stated:
        """Where the clone lacks the version, today's stands in."""
        if not version.blob:
            return {}
        if version.blob not in self._read:
            is_todays = version.blob == self._blobs_today.get(model)
            data = None if is_todays else next(contents(self.hub.root, [version]))
            self._read[version.blob] = self._today.get(model, {}) if data is None else self._parsed(data)
        return self._read[version.blob]

    def _parsed(self, data: bytes) -> _Stated:
        with tempfile.TemporaryDirectory() as scratch:
            copy = Path(scratch) / "metadata.yml"
            copy.write_bytes(data)
            try:
                return read_fields(copy, self.hub.settings.get("encoding"))
            except InputError:
                return None

    @cached_property
    def _versions(self) -> dict[str, list[Version]]:
        """Each model's, by their days at the hub. Those of the history's first day may be of any age."""
        hub = self.hub
        if hub.settings.get("submissions") == "latest" or not hub.is_a_folder:
            return {}
        try:
            files = versions_in(hub.metadata_folder) if hub.metadata_folder.is_dir() else {}
        except NoHistory:  # Reading the submissions has warned of that.
            return {}
        found: dict[str, list[Version]] = {}
        for name, versions in files.items():
            if Path(name).suffix in (".yml", ".yaml") and "/" not in name:
                found.setdefault(Path(name).stem, []).extend(versions)
        times = pd.DatetimeIndex(sorted({version.time for each in found.values() for version in each}))
        days = local_days(times, time_zone(hub))
        if not found or days[0] > self._last_round + WEEK:
            return {}  # No round was held in this repository, so all its history was imported.
        day_of = {time: day for time, day in zip(times, days, strict=True) if day > days[0]}
        for versions in found.values():
            # A file that changes its suffix is deleted and added at once.
            versions.sort(key=lambda version: (version.time, bool(version.blob)))
        return {
            model: [Version(day_of.get(version.time, pd.Timestamp.min), version.blob) for version in versions]
            for model, versions in found.items()
        }

    @cached_property
    def _today(self) -> dict[str, _Stated]:
        hub = self.hub
        in_files = {m: None if hub.has_broken_metadata(m) else hub.fields(m) for m in hub.metadata_files()}
        return {**model_fields(self.forecasts), **in_files}

    @cached_property
    def _blobs_today(self) -> dict[str, str]:
        """Git's name for each sound file's content, which saves asking git for what has not changed."""
        files = self.hub.metadata_files()
        texts = {model: files[model].read_bytes() for model in files if self._today[model] is not None}
        return {
            model: hashlib.sha1(b"blob %d\0%b" % (len(text), text), usedforsecurity=False).hexdigest()
            for model, text in texts.items()
        }

    @cached_property
    def _roles(self) -> dict[str, str]:
        return self.hub.roles(self.forecasts.models)[1] | model_roles(self.forecasts)

    @cached_property
    def _last_round(self) -> pd.Timestamp:
        """The hub's, whichever rounds were read."""
        return max(self.hub.round_dates(), default=pd.Timestamp.min)

    @cached_property
    def _days_to_submit(self) -> dict[str, int]:
        return days_to_submit(self.hub)
