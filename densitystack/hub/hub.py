"""What a hub is, whatever its layout: submissions, models with their roles, targets and settings."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from densitystack.core.errors import InputError, suggestion, warn
from densitystack.core.labels import plain_name
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.parsing.building import Rules, build_forecasts
from densitystack.forecasts.parsing.columns import Naming
from densitystack.forecasts.parsing.findings import Findings
from densitystack.forecasts.teams import BASELINE, ENSEMBLE, team_of
from densitystack.hub.config import HubConfig
from densitystack.hub.expectations import all_named
from densitystack.hub.metadata import metadata_table, model_fields, read_fields
from densitystack.hub.paths import (
    TableFile,
    absolute,
    files_in,
    is_hidden,
    is_paperwork,
    is_table,
    partition_values,
    table_stem,
    tables_in,
)
from densitystack.hub.roles import NO_HOST, find_host, infer_roles
from densitystack.hub.settings import OF_THE_TRUTH, SETTINGS_FILE, OpenQuestion, Settings
from densitystack.io.files import parse_table
from densitystack.io.raw import read_bytes

ROUND_NAME = re.compile(r"(round|week|wk|forecasts?)?[ _-]?\d[\d _.wq-]*", re.IGNORECASE)
_ABOUT_A_MODEL = re.compile(r"(metadata|citation|changelog)\b", re.IGNORECASE)
OTHER_FOLDERS = ("hub-config", "target-data", "data-truth", "model-metadata", "auxiliary-data")


@dataclass(frozen=True, eq=False)
class Hub:
    """A hub's folder, as its settings have it. A subclass says where one layout keeps each thing."""

    root: Path
    settings: Settings = field(default_factory=Settings)

    layout: ClassVar[str]
    OUTPUTS: ClassVar[tuple[str, ...]]
    TRUTHS: ClassVar[tuple[str, ...]]
    METADATA: ClassVar[str] = "model-metadata"
    AUXILIARY: ClassVar[str] = "auxiliary-data"
    LOCATIONS: ClassVar[tuple[str, ...]] = ("auxiliary-data", "supporting-files", "data-locations")
    is_dated_by_round: ClassVar[bool] = True
    round_step: ClassVar[int] = 7
    """A file may be named for the day it was sent, but not for a day that is whole weeks from its round."""
    is_a_folder: ClassVar[bool] = True
    takes_workbooks: ClassVar[bool] = False

    @classmethod
    def is_at(cls, root: Path) -> bool:
        return any((root / name).is_dir() for name in cls.OUTPUTS)

    def updated(self, file: Any = None, **arguments: Any) -> "Hub":
        """The same folder under further settings, which may name another layout."""
        settings = self.settings.updated(file, **arguments)
        layout = settings.get("layout") if self.is_a_folder else None
        kind = next((own for own in Hub.__subclasses__() if own.layout == layout), type(self))
        return kind(self.root, settings)

    @property
    def admin(self) -> dict[str, Any]:
        return {}

    @property
    def config(self) -> HubConfig | None:
        return None

    @property
    def names(self) -> list[str]:
        """What the hub calls itself."""
        return []

    @cached_property
    def output_folder(self) -> Path:
        return self.settings.get("forecasts") or self._only_folder(self.OUTPUTS, "forecasts")

    @property
    def truth_folder(self) -> Path:
        return self._first_folder(self.TRUTHS)

    @property
    def metadata_folder(self) -> Path:
        return self.root / self.METADATA

    @property
    def auxiliary_folder(self) -> Path:
        return self.root / self.AUXILIARY

    @property
    def shadow_folder(self) -> Path:
        return self.auxiliary_folder / "shadows"

    def location_tables(self) -> list[Path]:
        return [file for name in self.LOCATIONS for file in sorted((self.root / name).glob("locations*.csv"))]

    def keeps_truth_in(self, path: Path) -> bool:
        return absolute(path).is_relative_to(absolute(self.truth_folder))

    def has_own_truth(self, target: str, *among: str) -> bool:
        """Whether the target's own table has any of these settings, or by default any of truth."""
        own = self.settings.targets.get(target, {}).keys() - self.settings.given.keys()
        return bool(own & set(among or OF_THE_TRUTH))

    def all_targets(self) -> set[str]:
        """With those that are no time series, and those that the settings derive."""
        tasks = self.config.model_tasks() if self.config else ()
        stated = (target.label for task in tasks for target in task.targets)
        return {*self.targets, *stated, *(self.settings.get("derived") or ())}

    def truth_rules(self, dataset: str) -> dict[str, Any]:
        """What the hub states about a set of its target data."""
        return {}

    def sum_over(self, target: str) -> str | None:
        """The span over which hubs of this layout sum daily counts for the target."""
        return None

    def name_of(self, path: Path) -> str:
        """A name for a file that is free of this machine."""
        path, root = absolute(path), absolute(self.root)
        return path.relative_to(root).as_posix() if path.is_relative_to(root) else path.name

    def without_root(self, message: str) -> str:
        """A message whose paths start inside the hub."""
        for folder in (absolute(self.root), self.root):
            message = (
                re.sub(rf"(?<![\w./-]){re.escape(f'{folder}{os.sep}')}", "", message)
                if folder.parts
                else message
            )
        return message

    def naming(self, target: str = "", given: Naming | None = None) -> Naming:
        """What the settings say of the columns, under what the caller has `given`."""
        given = given or Naming.of(None, None)
        series = self.settings.get("series") if given.series is None else given.series
        return Naming.of(self.settings.rules(target).columns | given.given, series)

    def submissions(self, findings: Findings, folder: Path | None = None) -> Iterator[TableFile]:
        """The submissions in the folder of forecasts, or in a part of it. All else there is noted.

        A file that is named as a submission is one, whatever its format: reading it says what is wrong.
        """
        top = folder or self.output_folder
        if not top.is_dir():
            return
        strays: dict[str, list[Path]] = defaultdict(list)
        for path in files_in(top, OTHER_FOLDERS):
            if self.ignores(path):
                continue
            if file := self._submission(path, self._parts(path)):
                is_workbook = path.suffix.lower() == ".xlsx"
                is_foreign = not is_table(path) or (is_workbook and not self.takes_workbooks)
                yield replace(file, is_dated_by_round=self.is_dated_by_round, is_foreign=is_foreign)
                if self._is_misplaced(file):
                    findings.note("Files named for another model were taken as their folder's", 1, str(path))
            elif any(absolute(path).is_relative_to(place) for place in self._places_without_forecasts):
                continue
            elif is_table(path):
                strays["Tables not named ROUND-MODEL, as submissions are, were left out"].append(path)
            elif not (is_paperwork(path.name) or _ABOUT_A_MODEL.match(path.name)):
                strays["Files that are neither tables nor submissions were left out"].append(path)
        for what, paths in strays.items():
            findings.note(what, 1, all_named(paths))

    def holds(self, path: Path) -> bool:
        """Whether the path is the folder of forecasts, or lies in it."""
        return absolute(path).parts[: len(self._output_parts)] == self._output_parts

    def ignores(self, path: Path) -> bool:
        """Whether the setting `ignore` matches a file among the forecasts, or a folder above it."""
        patterns = self.settings.get("ignore") or ()
        parts = self._parts(path) if patterns else ()
        return any(fnmatchcase(text, pattern) for pattern in patterns for text in ("/".join(parts), *parts))

    def file_at(self, path: Path) -> TableFile:
        """A file that the user names, with what its place in the hub says of it."""
        file = self._submission(path, self._parts(path)) if self.holds(path) else None
        return replace(file or TableFile.at(path), is_dated_by_round=self.is_dated_by_round)

    @cached_property
    def files(self) -> list[TableFile]:
        return list(self.submissions(Findings()))

    def model_names(self) -> list[str]:
        folder = self.output_folder
        folders = [path.name for path in folder.iterdir() if path.is_dir()] if folder.is_dir() else []
        return sorted(name for name in folders if not is_hidden(name))

    def round_dates(self) -> pd.DatetimeIndex:
        """The days in the submissions' names."""
        days = {file.implied.get(names.REFERENCE_DATE) for file in self.files}
        return pd.DatetimeIndex(sorted(day for day in days if day))

    @cached_property
    def sample_tasks(self) -> pd.DataFrame:
        """The tasks of each model's last file, which show the hub's columns and targets."""
        latest = {
            file.path.parent: file for file in self.files if not file.is_foreign and file.path.is_file()
        }
        tables = []
        for file in latest.values():
            with suppress(InputError):
                table, untyped = parse_table(read_bytes(file.path), self.settings.get("encoding"))
                rules = Rules(self.naming(), crossing="keep")
                part = build_forecasts(table, rules, Findings(), implied=file.implied, untyped=untyped)
                tables.append(part.tasks.astype(object))
        return pd.concat(tables, ignore_index=True).infer_objects() if tables else pd.DataFrame()

    @cached_property
    def task_columns(self) -> set[str]:
        return set(map(plain_name, self.sample_tasks.columns))

    @cached_property
    def targets(self) -> list[str]:
        """Those that are time series."""
        labels = self.sample_tasks.get(names.TARGET, pd.Series()).dropna().unique()
        return sorted(labels)

    def bounds(self, target: str) -> tuple[float, float]:
        """The least and the greatest outcome that a forecast of the target may give."""
        return -float("inf"), float("inf")

    def metadata_files(self) -> dict[str, Path]:
        return {file.stem: file for file in sorted(self.metadata_folder.glob("*.y*ml"), reverse=True)}

    def fields(self, model: str) -> dict[str, Any]:
        return self._metadata[0].get(model, {})

    def has_broken_metadata(self, model: str) -> bool:
        return model in self._metadata[1]

    def roles(self, models: Iterable[str] = ()) -> tuple[str | None, dict[str, str]]:
        """The host's team, and the role of each model that has one. `models` are any without a folder."""
        everyone = sorted({*self.model_names(), *models})
        host, possible_hosts = self._host(everyone)
        written = {self.settings.get("model_id"): ENSEMBLE, self.settings.baseline().model_id: BASELINE}
        stated = self._stated_roles() | {name: role for name, role in written.items() if name in everyone}
        stated |= self.settings.get("roles") or {}
        return host, infer_roles(everyone, host, self._metadata[0], stated, possible_hosts)

    def described(self, forecasts: Forecasts) -> Forecasts:
        """The forecasts with their models' metadata and roles."""
        fields, findings = self._metadata[0], Findings()
        for model in sorted(self._metadata[1].keys() & forecasts.models):
            findings.note("Model metadata that can't be read was left out", 1, self._metadata[1][model])
        findings.warn()
        everyone = {*self.model_names(), *forecasts.models}
        for pattern in self.settings.get("roles") or ():
            if not any(name == pattern or fnmatchcase(name, pattern) for name in everyone):
                warn(f"{self.settings.file}: no model matches {pattern!r} in [roles].")
        host, roles = self.roles(forecasts.models)
        if not fields.keys() & forecasts.models and forecasts.metadata is not None:
            fields = model_fields(forecasts)
        return replace(
            forecasts, metadata=metadata_table(forecasts.models, fields, roles, host), hub_team=host
        )

    @cached_property
    def _metadata(self) -> tuple[dict[str, dict[str, Any]], dict[str, str]]:
        """Each model's fields, and what is wrong with each file that can't be read."""
        fields, problems = {}, {}
        for model, file in self.metadata_files().items():
            try:
                fields[model] = read_fields(file, self.settings.get("encoding"))
            except InputError as error:
                problems[model] = f"{file}: {error}"
        return fields, problems

    def _host(self, models: list[str]) -> tuple[str | None, list[str]]:
        """The host if it is stated or settled, and otherwise the teams that it could be."""
        if stated := self.settings.get("host"):
            teams = sorted(set(map(team_of, models)))
            if self.is_a_folder and stated not in (*teams, NO_HOST):
                advice = suggestion(stated, [*teams, NO_HOST])
                raise InputError(f"{self.settings.file}: No model is of the host {stated!r}. {advice}")
            return (None if stated == NO_HOST else stated), []
        # Whoever makes an ensemble need not be the host, so its name counts only where nothing else does.
        others = [model for model in models if model != self.settings.get("model_id")]
        found = find_host(others, self.names, self._metadata[0])
        return found if any(found) else find_host(models, self.names, self._metadata[0])

    def _stated_roles(self) -> dict[str, str]:
        return {}

    @cached_property
    def _places_without_forecasts(self) -> list[Path]:
        """Where the teams' folders lie at the top, the truth and the settings lie among them."""
        if self.output_folder != self.root:
            return []
        rules = [self.settings.rules(target) for target in ("", *self.settings.targets)]
        named = [own for rule in rules if isinstance(rule.observed, list) for own in rule.observed]
        places = (
            self.root / SETTINGS_FILE,
            *self.settings.files,
            *named,
            *(self.root / name for name in self.TRUTHS),
        )
        return [absolute(place) for place in places]

    def _is_misplaced(self, file: TableFile) -> bool:
        named = TableFile.at(file.path).implied
        is_of_a_model = names.REFERENCE_DATE in named and not ROUND_NAME.fullmatch(named[names.MODEL])
        return file.is_submission and is_of_a_model and file.implied[names.MODEL] not in named[names.MODEL]

    def _first_folder(self, candidates: Iterable[str]) -> Path:
        folders = [self.root / name for name in candidates]
        return next((folder for folder in folders if folder.is_dir()), folders[0])

    def _only_folder(self, candidates: Sequence[str], setting: str) -> Path:
        """The one of these folders that holds tables. If several do, the setting must choose."""
        filled = [name for name in candidates if _holds_tables(self.root / name)]
        if len(filled) > 1:
            what = "observations" if setting == "observed" else setting
            raise OpenQuestion(f"Several folders could hold the hub's {what}.", setting, filled)
        return self._first_folder(filled or candidates)

    @cached_property
    def _output_parts(self) -> tuple[str, ...]:
        return absolute(self.output_folder).parts

    def _parts(self, path: Path) -> tuple[str, ...]:
        """Those of a path below the folder of forecasts."""
        return absolute(path).parts[len(self._output_parts) :]

    def _submission(self, path: Path, parts: tuple[str, ...]) -> TableFile | None:
        stem = table_stem(path).strip()
        is_dated = re.match(r"\d{4}-\d\d-\d\d", stem)
        in_model_folder = len(parts) == 2 and "=" not in parts[0]
        is_its_folders = stem.endswith(path.parent.name)
        if is_table(path):
            is_a_round = in_model_folder and ROUND_NAME.fullmatch(stem)
            is_named = any((is_dated, is_its_folders, partition_values(path), is_a_round))
        else:
            is_named = all((is_dated, in_model_folder, is_its_folders))
        return TableFile.at(path, in_model_folder=in_model_folder) if is_named else None


def _holds_tables(folder: Path) -> bool:
    return folder.is_dir() and any(tables_in(folder))
