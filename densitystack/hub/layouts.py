"""The ways in which hubs lay out their folders, and which of them a path lies in."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

from densitystack.core.errors import InputError
from densitystack.core.files import PathLike
from densitystack.core.labels import plain_name
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.parsing.columns import FORECAST_ALIASES, Naming
from densitystack.hub.config import HubConfig, read_hub_config, read_json
from densitystack.hub.hub import OTHER_FOLDERS, ROUND_NAME
from densitystack.hub.hub import Hub as Hub
from densitystack.hub.paths import (
    TableFile,
    absolute,
    is_table,
    table_stem,
    tables_in,
)
from densitystack.hub.settings import SETTINGS_FILE, as_paths
from densitystack.io.files import parse_table
from densitystack.io.raw import read_bytes

_DEEPEST_FILE = 6


class Hubverse(Hub):
    """The layout of hubverse.io, with its configuration in JSON."""

    layout = "hubverse"
    round_step = 1
    CONFIG, OUTPUT, TRUTH = "hub-config", "model-output", "target-data"
    OUTPUTS, TRUTHS = (OUTPUT,), (TRUTH,)

    @classmethod
    def is_at(cls, root: Path) -> bool:
        return (root / cls.CONFIG).is_dir() or super().is_at(root)

    @cached_property
    def admin(self) -> dict[str, Any]:
        return self._stated("admin.json")

    @cached_property
    def config(self) -> HubConfig | None:
        return read_hub_config(self.root) if (self.root / self.CONFIG / "tasks.json").is_file() else None

    @property
    def names(self) -> list[str]:
        repository = self.admin.get("repository")
        own = repository.get("name") if isinstance(repository, dict) else self.admin.get("repository_url")
        return [str(name) for name in (self.admin.get("name"), own) if name]

    @cached_property
    def output_folder(self) -> Path:
        stated = str(self.admin.get("model_output_dir") or "")
        is_inside = re.fullmatch(r"\w[\w -]{0,99}(/\w[\w -]{0,99}){0,9}/?", stated)
        usual = [*([stated] if is_inside else []), self.OUTPUT, *CovidHub.OUTPUTS]
        return self.settings.get("forecasts") or self._first_folder(usual)

    def truth_rules(self, dataset: str) -> dict[str, Any]:
        stated = self._stated("target-data.json")
        own = stated.get(dataset)
        return stated | (own if isinstance(own, dict) else {})

    def naming(self, target: str = "", given: Naming | None = None) -> Naming:
        naming, stated = super().naming(target, given), self.truth_rules("").get("date_col")
        # A hub may date its target data by the round's own column, which is then no target date.
        taken = {*FORECAST_ALIASES[names.REFERENCE_DATE], names.REFERENCE_DATE} - {"date"}
        if self.config and isinstance(stated, str) and plain_name(stated) in self.task_columns - taken:
            return replace(naming, given={names.TARGET_DATE: [stated], **naming.given})
        return naming

    @cached_property
    def task_columns(self) -> set[str]:
        if self.config is None:
            return super().task_columns
        return {plain_name(name) for own in self.config.rounds for name in own.task_columns}

    @cached_property
    def targets(self) -> list[str]:
        if self.config is None:
            return super().targets
        labels = (
            target.label
            for task in self.config.model_tasks()
            for target in task.targets
            if target.keys and target.is_step_ahead and target.type in ("continuous", "discrete")
        )
        return list(dict.fromkeys(labels))

    def bounds(self, target: str) -> tuple[float, float]:
        rules = [
            rule
            for task in (self.config.model_tasks() if self.config else ())
            if not target or names.TARGET not in task.columns or target in task.columns[names.TARGET].labels
            for name, rule in task.output_types.items()
            if name not in ("pmf", "cdf")
        ]
        if not rules:
            return super().bounds(target)
        return min(rule.minimum for rule in rules), max(rule.maximum for rule in rules)

    def _stated(self, name: str) -> dict[str, Any]:
        file = self.root / self.CONFIG / name
        return read_json(file) if file.is_file() else {}


class CovidHub(Hub):
    """The COVID-19 hubs that came before the hubverse, and FluSight's of those years.

    A file is dated by the day it was sent, which may be before its round, and truth is often daily.
    """

    layout = "covid"
    OUTPUTS, TRUTHS = ("data-processed", "data-forecasts"), ("data-truth", "target-data")
    is_dated_by_round = False

    @cached_property
    def admin(self) -> dict[str, Any]:
        return read_json(file) if (file := self.root / "project-config.json").is_file() else {}

    @property
    def names(self) -> list[str]:
        return [str(name)] if (name := self.admin.get("shortname")) else []

    def sum_over(self, target: str) -> str | None:
        return "week-saturday" if target.startswith("wk inc ") else None

    def metadata_files(self) -> dict[str, Path]:
        beside = sorted(self.output_folder.glob("*/metadata-*.txt"))
        return {file.parent.name: file for file in beside} | super().metadata_files()

    def _stated_roles(self) -> dict[str, str]:
        stated = {role: self.admin.get(role) for role in ("ensemble", "baseline")}
        return {
            str(own["name"]): role for role, own in stated.items() if isinstance(own, dict) and "name" in own
        }


class TeamFolders(Hub):
    """Any folder with a subfolder for each team. Folders above the teams' own name the target."""

    layout = "teams"
    takes_workbooks = True
    OUTPUTS = ("submissions", "forecasts")
    TRUTHS = ("target-data", "data-truth", "truth", "truth-data", "observations", "observed", "data")

    @classmethod
    def is_at(cls, root: Path) -> bool:
        return any(_holds_teams(root / name) for name in cls.OUTPUTS)

    @cached_property
    def output_folder(self) -> Path:
        folder = super().output_folder
        return folder if folder.is_dir() or self.settings.get("forecasts") else self.root

    @cached_property
    def truth_folder(self) -> Path:
        """A folder called data may hold anything, so it counts only where there is no other."""
        named = [name for name in self.TRUTHS if name != "data" and (self.root / name).is_dir()]
        if len(named) < 2 or all(
            self.settings.rules(name).observed is not None for name in self.targets or [""]
        ):
            return super().truth_folder
        return self._only_folder(named, "observed")

    def model_names(self) -> list[str]:
        return sorted({file.implied[names.MODEL] for file in self.files})

    def _submission(self, path: Path, parts: tuple[str, ...]) -> TableFile | None:
        if self.output_folder == self.root and parts[0] in self.TRUTHS:
            return None
        if len(parts) == 1 or not (is_table(path) or super()._submission(path, parts[-2:])):
            return None
        if not _is_a_teams(path) and not re.search(r"\d", table_stem(path)):
            return None
        file = TableFile.at(path, in_model_folder=True)
        above = [part for part in parts[:-2] if not ROUND_NAME.fullmatch(part)]
        return replace(file, implied=file.implied | ({names.TARGET: "-".join(above)} if above else {}))


class LooseFiles(Hub):
    """Tables that lie in no hub. Only settings can say anything of them."""

    layout = "none"
    OUTPUTS = TRUTHS = ("",)
    is_a_folder = False

    def described(self, forecasts: Forecasts) -> Forecasts:
        return (
            super().described(forecasts)
            if self.settings.get("roles") or self.settings.get("host")
            else forecasts
        )


_LAYOUTS: dict[str, type[Hub]] = {kind.layout: kind for kind in (Hubverse, CovidHub, TeamFolders)}


def find_hub(path: Path, *, fresh: bool = False) -> Hub | None:
    """The hub that the path is, or in whose forecasts or truth it lies, and unless `fresh` its settings."""
    inside = absolute(path)
    try:
        for root in (inside, *list(inside.parents)[:_DEEPEST_FILE]):
            kind = next((kind for kind in _LAYOUTS.values() if kind.is_at(root)), None)
            file = root / SETTINGS_FILE
            has_file = file.is_file() and not fresh
            if kind or has_file:
                root = path if root == inside else root
                hub = (kind or TeamFolders)(root).updated(root / SETTINGS_FILE if has_file else None)
                truths = (absolute(root / name) for name in hub.TRUTHS)
                if root == path or any(map(inside.is_relative_to, truths)) or hub.holds(path):
                    return hub
                break
        return TeamFolders(path) if _holds_teams(path) else None
    except OSError as error:
        raise InputError(f"{error.filename or path} can't be read: {error.strerror or error}.") from error


def open_hub(
    folder: PathLike, settings: PathLike | None = None, *, fresh: bool = False, **arguments: Any
) -> Hub:
    """The hub in a folder: its own settings file, under the file `settings`, under the `arguments`."""
    path = as_paths(folder)[0]
    if not os.path.isdir(path):  # noqa: PTH112 (Path's raises for a name that is too long)
        raise InputError(f"{path} is not a hub's folder. Check the path.")
    found = find_hub(path, fresh=fresh)
    hub = (found or TeamFolders(path)).updated(settings, **arguments)
    if found is None and not hub.files:
        raise InputError(
            f"{path} is not a hub's folder: it has no model-output, no data-processed and no subfolder for "
            "each team. For other tables, use `densitystack combine`, or ensemble_forecasts."
        )
    return hub


def hub_of(paths: Sequence[Path], settings: PathLike | None = None, **arguments: Any) -> Hub:
    """`open_hub` for any paths, of which the first says which hub they belong to, if any."""
    hub = find_hub(paths[0]) if paths else None
    if hub is None and settings is not None and paths and paths[0].is_dir():
        own = TeamFolders(paths[0]).updated(settings, **arguments)
        if own.settings.get("layout") or own.settings.get("forecasts"):
            return own
    return (hub or LooseFiles(Path(os.devnull))).updated(settings, **arguments)


def _is_a_teams(path: Path) -> bool:
    """Whether the file is named for a round, alone or with its folder's name."""
    stem, team = table_stem(path).strip(), path.parent.name
    if "=" in team or ROUND_NAME.fullmatch(team):
        return False
    return bool(ROUND_NAME.fullmatch(stem) or (team in stem and ROUND_NAME.search(stem.replace(team, ""))))


def _holds_teams(folder: Path) -> bool:
    """Whether most tables lie in subfolders that are named for their models, since they do not say."""
    if not folder.is_dir():
        return False
    tables = list(islice(tables_in(folder, (*OTHER_FOLDERS, *TeamFolders.TRUTHS)), 200))
    own = [path for path in tables if path.parent != folder and _is_a_teams(path)]
    if 2 * len(own) <= len(tables):
        return False
    with suppress(InputError):
        header = set(map(plain_name, parse_table(read_bytes(own[0]))[0].columns))
        return not header & {names.MODEL, *FORECAST_ALIASES[names.MODEL]}
    return True
