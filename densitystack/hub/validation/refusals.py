"""The submissions that a hub's rules refuse, and that are therefore not pooled."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path

import pandas as pd

from densitystack.core.errors import InputError
from densitystack.core.parallel import parallel_map
from densitystack.forecasts import names
from densitystack.forecasts.parsing.building import Rules
from densitystack.forecasts.teams import MEMBER, UNDECIDED
from densitystack.hub.config import HubConfig, config_of_text
from densitystack.hub.expectations import NO_ROWS, OTHER_ROUND
from densitystack.hub.job.rounds import rules_at
from densitystack.hub.layouts import Hub, Hubverse
from densitystack.hub.notes import unquoted
from densitystack.hub.paths import TableFile
from densitystack.hub.truth.git import NoHistory, Version, contents, versions_in, versions_of
from densitystack.hub.validation.optional import OptionalChecks
from densitystack.hub.validation.placement import Placement
from densitystack.hub.validation.submission import ERROR, Problem
from densitystack.hub.validation.verdict import Validator

REFUSED = "the hub refuses its file"
BLANK = "its file is blank"
MISNAMED = "its rows are of another round than its file's name"
UNREADABLE = "its file can't be read"
# The other checks compare a file with lists and formats, which hubs write over from season to season.
_ALWAYS = (
    "unique_round_id",
    "match_round_id",
    "rows_unique",
    "file_n",
    "file_location",
    "value_col_valid",
    "value_col_non_desc",
)
_REFUSAL = ": The hub refuses it. "
_WEEK = pd.Timedelta(weeks=1)


def refused_files(hub: Hub, files: list[TableFile], rules: Rules, n_jobs: int | None) -> dict[str, str]:
    """A message for each team's file in which `check` finds an error.

    A file is not held to rules that came after it. So it stands if it passes the tasks.json that git has for
    its round, and a list does not count if every file of the round departs from it.
    """
    if hub.config is None:
        return {}
    # Where tasks.json lists few of the rounds that were held, it is out of date for the others.
    is_ruled = cache(lambda day: rules_at(hub, day) is not None)
    files = [file for file in files if is_ruled(_day(file))]
    roles = hub.roles()[1]
    teams = [
        file
        for file in files
        if hub.holds(file.path) and roles.get(file.implied[names.MODEL], MEMBER) in (MEMBER, UNDECIDED)
    ]
    validator = Validator(Placement(hub.config, hub), OptionalChecks(hub), rules, forgives_seasons=True)
    found = parallel_map(_errors, [(validator, file) for file in teams], n_jobs=n_jobs)
    errors = dict(zip(teams, found, strict=True))
    failed: dict[str, list[set[str]]] = {}
    for file in teams:
        failed.setdefault(_day(file), []).append({each.check for each in errors[file]})

    def is_outdated(file: TableFile, check: str) -> bool:
        if check == "metadata_exists" and (not has_metadata or history.retired_later(file)):
            return True
        # A file that can't be read has not passed the checks that it never reached.
        judged = [checks for checks in failed[_day(file)] if check in checks or "file_read" not in checks]
        return len(judged) > 1 and all(check in checks for checks in judged)

    has_metadata = bool(hub.metadata_files())
    history, refused = _History(hub, validator), {}
    for file, problems in errors.items():
        day = _day(file)
        problems = [each for each in problems if each.check in _ALWAYS or not is_outdated(file, each.check)]
        if problems and all(_errors(earlier, file) for earlier in history.validators(day)):
            refused[str(file.path)] = f"{file.path}{_REFUSAL}{problems[0]}"
    return refused


def reason_for(message: str) -> str:
    """Why a model is left out, from its file's entry in `Forecasts.skipped`."""
    if NO_ROWS in message:
        return BLANK
    if OTHER_ROUND in message:
        return MISNAMED
    problem = message.partition(_REFUSAL)[2]
    return UNREADABLE if not problem or problem.endswith("[file_read]") else f"{REFUSED}: {unquoted(problem)}"


def _day(file: TableFile) -> str:
    return file.implied.get(names.REFERENCE_DATE) or file.path.name.partition("-")[0]


def _errors(validator: Validator, file: TableFile) -> list[Problem]:
    problems = validator.of_file(file.path, file.earlier).problems
    return [problem for problem in problems if problem.severity == ERROR]


class _History:
    """The earlier versions of tasks.json and the metadata, sought only once a file fails today's."""

    def __init__(self, hub: Hub, current: Validator) -> None:
        self.hub, self.current = hub, current
        self.file = hub.root / Hubverse.CONFIG / "tasks.json"
        self.configs: dict[Version, HubConfig | None] = {}

    def validators(self, day: str) -> Iterator[Validator]:
        """Those of the version that was in force a week before the round, and of any up to a week after."""
        date = pd.to_datetime(day, format="%Y-%m-%d", errors="coerce")
        before = [version for version in self.versions if version.time < date - _WEEK]
        during = [version for version in self.versions if abs(version.time - date) <= _WEEK]
        for version in [*before[-1:], *during]:
            if version != self.versions[-1] and (config := self._config(version)):
                yield replace(self.current, placement=Placement(config, self.hub))

    def retired_later(self, file: TableFile) -> bool:
        """Whether the model's metadata was deleted only after the file's round."""
        date = pd.to_datetime(_day(file), format="%Y-%m-%d", errors="coerce")
        return any(
            Path(name).stem == file.implied[names.MODEL] and not last.blob and last.time > date
            for name, (*_, last) in self.metadata_versions.items()
        )

    @cached_property
    def metadata_versions(self) -> dict[str, list[Version]]:
        with suppress(NoHistory):
            return versions_in(self.hub.metadata_folder)
        return {}

    @cached_property
    def versions(self) -> list[Version]:
        with suppress(NoHistory):
            return versions_of(self.file)
        return []

    def _config(self, version: Version) -> HubConfig | None:
        if version not in self.configs:
            self.configs[version] = None
            with suppress(InputError):
                text = next(contents(self.file.parent, [version])) or b""
                self.configs[version] = config_of_text(text.decode(errors="replace"), self.file)
        return self.configs[version]
