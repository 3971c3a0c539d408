"""A hub's settings: arguments over a target's own table, over the top of the settings file."""

import inspect
import json
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

from densitystack.core.arguments import as_list, check_integer
from densitystack.core.errors import InputError, listing, suggestion
from densitystack.core.files import PathLike
from densitystack.core.limits import check_limit
from densitystack.core.located import located
from densitystack.hub.settings_model import OF_THE_TRUTH as OF_THE_TRUTH
from densitystack.hub.settings_model import (
    BaselineSettings,
    DerivedSettings,
    HubSettings,
    checked,
    definitions,
)
from densitystack.hub.settings_model import TargetSettings as TargetSettings
from densitystack.io.raw import read_bytes

Result = TypeVar("Result")

SETTINGS_FILE = "densitystack.toml"
VERSION = 2
"""Of the settings file. Version 1 had no number, and is a subset of it."""
USUAL_MIN_MODELS = 2
_MERGED = ("where", "columns", "roles")


class OpenQuestion(InputError):
    """Something that the hub's files leave open, and that a setting settles.

    A job stops at it, and `init` writes it into the settings file. `candidates` are values of the `setting`,
    which belongs under `target` if there is one. A path among them starts at the hub's folder.

    >>> print(OpenQuestion("Two teams could be the host.", "host", ["a", "b"]))
    Two teams could be the host. The candidates are 'a', 'b'. Say which in densitystack.toml, as in host = "a"
    """

    def __init__(self, question: str, setting: str, candidates: Iterable[str] = (), target: str = "") -> None:
        self.question = question
        self.setting = setting
        self.candidates = list(candidates)
        self.target = target
        super().__init__(question, setting, self.candidates, target)

    def __str__(self) -> str:
        place = SETTINGS_FILE + (f", under [targets.{quoted(self.target)}]" if self.target else "")
        if not self.candidates:
            return f"{self.question} Set `{self.setting}` in {place}."
        listed = listing(self.candidates, most=20)
        return f"{self.question} The candidates are {listed}. Say which in {place}, as in {self.answers[0]}"

    @property
    def answers(self) -> list[str]:
        """A line of the settings file for each candidate."""
        if self.setting == "roles":
            return [f'roles.{quoted(model)} = "other"' for model in self.candidates]
        return [f"{self.setting} = {quoted(candidate)}" for candidate in self.candidates]


@dataclass(frozen=True, eq=False)
class Settings:
    """Checked settings, by name: those `given` as arguments, the `shared` ones at the top of the `files`,
    and the tables of `targets`."""

    given: dict[str, Any] = field(default_factory=dict)
    shared: dict[str, Any] = field(default_factory=dict)
    targets: dict[str, dict[str, Any]] = field(default_factory=dict)
    files: tuple[Path, ...] = ()

    @property
    def file(self) -> Path | None:
        return self.files[-1] if self.files else None

    def updated(self, file: PathLike | None = None, **arguments: Any) -> "Settings":
        """These settings, overridden by a file's and then by the arguments that are not None."""
        settings = replace(self, given=_overlay(self.given, checked(_stated(arguments), HubSettings)))
        if file is None:
            return settings
        if not isinstance(file, str | os.PathLike):
            raise InputError(f"settings must be a path; got {repr(file)[:100]}.")
        path = as_paths(file)[0]
        with located(str(path)):
            shared, tables = _read_file(path)
        # The top of the new file overrides the earlier files' tables, too.
        earlier = {
            target: {name: value for name, value in table.items() if name in _MERGED or name not in shared}
            for target, table in self.targets.items()
        }
        targets = {name: _overlay(earlier.get(name, {}), tables.get(name, {})) for name in earlier | tables}
        return Settings(settings.given, _overlay(self.shared, shared), targets, (*self.files, path))

    def get(self, name: str) -> Any:
        """A setting of the whole hub, or None if it is not stated."""
        return _overlay(self.shared, self.given).get(name)

    def rules(self, target: str) -> TargetSettings:
        chosen = _overlay(self.shared, self.targets.get(target, {}), self.given)
        return TargetSettings(**{name: chosen[name] for name in chosen.keys() & definitions(TargetSettings)})

    def own_ensembles(self) -> list[str]:
        """The names of the ensembles that the hub's jobs make."""
        return [name for name in (self.get("model_id"), *(self.get("ensembles") or ())) if name]

    def default_method(self, targets: Iterable[str]) -> str | None:
        """The method of any of these targets for which none is stated."""
        unstated = (name for name in targets if "method" not in self.targets.get(name, {}))
        return None if self.get("method") else next((self.rules(name).method for name in unstated), None)

    def method_is_for(self) -> tuple[str, ...]:
        """The ensembles that the files name beside their method. There are none if any name may have it."""
        if "method" in self.given or not (named := self.shared.get("model_id")):
            return ()
        return (named, *(self.get("ensembles") or ()))

    def baseline(self, **arguments: Any) -> BaselineSettings:
        """The table `[baseline]`, overridden by the arguments that are not None."""
        return BaselineSettings(
            **(self.get("baseline") or {}) | checked(_stated(arguments), BaselineSettings)
        )

    def derived(self) -> dict[str, DerivedSettings]:
        return {target: DerivedSettings(**table) for target, table in (self.get("derived") or {}).items()}

    def check_targets(self, known: set[str]) -> None:
        for name in self.targets.keys() - known:
            raise InputError(
                f"{self.file}: The hub has no target {name!r}, which the settings name. "
                f"{suggestion(name, sorted(known))}"
            )


def takes_settings(
    *names: str, baseline: Iterable[str] = ()
) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """Give a function these settings as keyword arguments, which it receives in its `**` parameter.

    Their entries take the place of the docstring's line `{overrides}`, so this goes below `documented`.
    `baseline` names settings of that table.
    """
    named = [(HubSettings, name) for name in names] + [(BaselineSettings, name) for name in baseline]
    hints = {model: get_type_hints(model) for model in (HubSettings, BaselineSettings)}
    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [inspect.Parameter(n, keyword, default=None, annotation=hints[m][n]) for m, n in named]
    settings = [definitions(model)[name] for model, name in named]
    entries = "\n".join(f"{each.name} : {each.form}, optional\n    {each.help}" for each in settings)

    def add_settings(function: Callable[..., Result]) -> Callable[..., Result]:
        signature = inspect.signature(function)
        *declared, _ = signature.parameters.values()
        signature = signature.replace(parameters=[*declared, *parameters])

        @wraps(function)
        def call(*positional: Any, **keywords: Any) -> Result:
            signature.bind(*positional, **keywords)
            return function(*positional, **keywords)

        call.__signature__ = signature  # type: ignore[attr-defined]
        call.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("{overrides}", entries)
        return call

    return add_settings


def as_paths(source: object) -> list[Path]:
    paths = as_list(source)
    if not all(isinstance(path, str | os.PathLike) and str(path) and "\0" not in str(path) for path in paths):
        raise InputError(f"Give a path, a list of paths or a DataFrame; got {repr(source)[:100]}.")
    for path in paths:
        # A Path has already made the two slashes one.
        if address := re.match(r"s3:/+(.*)", str(path), re.IGNORECASE):
            raise InputError(
                f"s3://{address[1]} is in the cloud, and only local files are read. Copy it "
                f"with `aws s3 sync s3://{address[1]} FOLDER --no-sign-request`, and give the folder."
            )
    return [Path(os.path.expanduser(path)) for path in paths]  # noqa: PTH111 (Path's raises for ~name)


def quoted(text: str) -> str:
    """Text as TOML has it. JSON's strings are TOML's, but for the delete character."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _stated(arguments: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}


def _overlay(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Later layers win. The tables among the settings are merged entry by entry."""
    merged: dict[str, Any] = {}
    for name, value in (entry for layer in layers for entry in layer.items()):
        merged[name] = merged.get(name, {}) | value if name in _MERGED else value
    return merged


def _read_file(path: Path) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """The settings at its top, and those of each target."""
    data = read_bytes(path)
    check_limit("bytes in a saved fit or settings file", len(data), "The file")
    try:
        top = tomllib.loads(data.decode("utf-8-sig"))
    except UnicodeDecodeError as error:
        raise InputError("This is not UTF-8, as TOML must be. Save it as UTF-8.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"This is not valid TOML: {error}. Correct it.") from error
    if check_integer("version", top.pop("version", 1), at_least=1) > VERSION:
        raise InputError("A later release of densitystack wrote this file. Upgrade the package.")
    tables = top.pop("targets", {})
    if not isinstance(tables, dict):
        raise InputError(f"targets must be a table for each target; got {repr(tables)[:100]}.")
    targets = {
        target: checked(table, TargetSettings, path.parent, table=f"targets.{target!r}")
        for target, table in tables.items()
    }
    return checked(top, HubSettings, path.parent), targets
