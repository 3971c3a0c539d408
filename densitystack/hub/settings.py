"""A hub's settings: arguments over a target's own table, over the top of the settings file."""

import os
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import pandas as pd

from densitystack.averaging.rounding import ROUNDINGS
from densitystack.core.arguments import as_list, as_names, check_flag, check_integer, check_number
from densitystack.core.errors import InputError, check_choice, suggestion
from densitystack.core.files import PathLike
from densitystack.core.limits import check_limit
from densitystack.core.tables import as_pandas
from densitystack.forecasts.clock import Lag
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.output_types import OUTPUT_TYPES
from densitystack.forecasts.parsing.columns import Naming
from densitystack.forecasts.parsing.findings import located
from densitystack.forecasts.sums import check_sum_over
from densitystack.forecasts.teams import ROLES
from densitystack.io.raw import as_utf8, read_bytes

SETTINGS_FILE = "densitystack.toml"
VERSION = 2
"""Of the settings file. Version 1 had no number, and is a subset of it."""
USUAL_MIN_MODELS = 2
LAYOUTS = ("hubverse", "covid", "teams")
VINTAGES = ("auto", "snapshots", "git", "none")
OF_THE_TRUTH = (
    *("observed", "vintages", "snapshots", "max_delay", "sum_over"),
    *("anomalies", "ignore_anomalies", "columns"),
)
_MERGED = ("where", "columns", "roles")


@dataclass(frozen=True, eq=False)
class TargetSettings:
    """How one target's truth is read and its ensemble made. docs/settings.md explains the fields."""

    method: str = "auto"
    observed: list[Path] | pd.DataFrame | Observations | None = None
    members: Path | pd.DataFrame | None = None
    designated: bool = True
    include: list[str] | None = None
    exclude: list[str] | None = None
    where: dict[str, list[Any]] = field(default_factory=dict)
    output_type: list[str] | None = None
    rounding: str = "auto"
    min_models: int | None = None
    max_age: float | None = None
    lag: Lag = None
    complete: bool = False
    vintages: str = "auto"
    snapshots: list[Path] | None = None
    max_delay: float | None = None
    sum_over: str | None = None
    anomalies: Path | bool | None = None
    ignore_anomalies: list[str] | None = None
    columns: dict[str, Any] = field(default_factory=dict)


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
        given = _checked({name: own for name, own in arguments.items() if own is not None}, _CHECKS)
        settings = replace(self, given=_overlay(self.given, given))
        if file is None:
            return settings
        path = _path("settings", file)
        with located(str(path)):
            top = _read_toml(path)
            if check_integer("version", top.pop("version", 1), at_least=1) > VERSION:
                raise InputError("A later release of densitystack wrote this file. Upgrade the package.")
            tables = _table("targets", top.pop("targets", {}))
            own = {name: _checked(_table(name, t), _OF_A_TARGET, path.parent) for name, t in tables.items()}
            shared = _checked(top, _CHECKS, path.parent)
        earlier = {
            target: {name: value for name, value in table.items() if name in _MERGED or name not in shared}
            for target, table in self.targets.items()
        }
        targets = {name: _overlay(earlier.get(name, {}), own.get(name, {})) for name in earlier | own}
        return Settings(settings.given, _overlay(self.shared, shared), targets, (*self.files, path))

    def get(self, name: str) -> Any:
        """A setting of the whole hub, or None."""
        return _overlay(self.shared, self.given).get(name)

    def rules(self, target: str) -> TargetSettings:
        chosen = _overlay(self.shared, self.targets.get(target, {}), self.given)
        return TargetSettings(**{name: own for name, own in chosen.items() if name in _OF_A_TARGET})

    def check_targets(self, known: set[str]) -> None:
        for name in self.targets.keys() - known:
            raise InputError(
                f"{self.file}: The hub has no target {name!r}, which the settings name. "
                f"{suggestion(name, sorted(known))}"
            )


def as_paths(source: object) -> list[Path]:
    paths = as_list(source)
    if not all(isinstance(path, str | os.PathLike) and str(path) and "\0" not in str(path) for path in paths):
        raise InputError(f"Give a path, a list of paths or a DataFrame; got {repr(source)[:100]}.")
    return [Path(os.path.expanduser(path)) for path in paths]  # noqa: PTH111 (Path's raises for ~name)


def _overlay(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Later layers win. The tables among the settings are merged entry by entry."""
    merged: dict[str, Any] = {}
    for name, value in (entry for layer in layers for entry in layer.items()):
        merged[name] = merged.get(name, {}) | value if name in _MERGED else value
    return merged


def _read_toml(path: Path) -> dict[str, Any]:
    data = read_bytes(path)
    check_limit("bytes in a saved fit or settings file", len(data), "The file")
    try:
        return tomllib.loads(as_utf8(data).decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"This is not valid TOML: {error}. Correct it.") from error


def _checked(entries: Mapping[str, Any], known: Mapping[str, Any], folder: Path = Path()) -> dict[str, Any]:
    """A relative path starts at `folder`."""

    def placed(value: Any) -> Any:
        if isinstance(value, list):
            return [placed(own) for own in value]
        return folder / value if isinstance(value, Path) else value

    checked = {}
    for written, value in entries.items():
        name = written.replace("-", "_")
        if name not in known:
            advice = "Put it at the top of the file." if name in _CHECKS else suggestion(name, known)
            raise InputError(f"There is no setting {written!r} here. {advice}")
        checked[name] = placed(_CHECKS[name](name, as_pandas(value)))
    return checked


def _path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be a path; got {repr(value)[:100]}.")
    return as_paths(value)[0]


def _paths(name: str, value: Any) -> list[Path]:
    return [_path(name, own) for own in (value if isinstance(value, list | tuple) and value else [value])]


def _table(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must be a table of names and values; got {repr(value)[:100]}.")
    return dict(value)


def _where(name: str, value: Any) -> dict[str, list[Any]]:
    where = {str(column): as_list(own) for column, own in _table(name, value).items()}
    for column, values in where.items():
        if not values or not all(map(pd.api.types.is_scalar, values)):
            raise InputError(f"where needs one value or a list of them for {column!r}; got {values!r}.")
    return where


def _roles(name: str, value: Any) -> dict[str, str]:
    for model in _table(name, value).keys() & _CHECKS.keys():
        if value[model] not in ROLES:
            raise InputError(f"{model!r} stands in the table [roles]. Put it at the top of the file.")
    return {model: check_choice(f"roles.{model}", role, ROLES) for model, role in value.items()}


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise InputError(f"{name} must be text; got {value!r}.")
    return value


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "method": _text,
    "observed": lambda name, own: own if isinstance(own, pd.DataFrame | Observations) else _paths(name, own),
    "members": lambda name, value: value if isinstance(value, pd.DataFrame) else _path(name, value),
    "designated": check_flag,
    "include": as_names,
    "exclude": as_names,
    "where": _where,
    "output_type": lambda name, value: [check_choice(name, own, OUTPUT_TYPES) for own in as_list(value)],
    "rounding": lambda name, value: check_choice(name, value, ("auto", *ROUNDINGS)),
    "min_models": lambda name, value: check_integer(name, value, at_least=1),
    "max_age": lambda name, value: check_number(name, value, at_least=0),
    "lag": lambda _, value: value,
    "complete": check_flag,
    "vintages": lambda name, value: check_choice(name, value, VINTAGES),
    "snapshots": _paths,
    "max_delay": lambda name, value: check_number(name, value, at_least=0),
    "sum_over": lambda _, value: check_sum_over(value),
    "anomalies": lambda name, value: value if value is False else _path(name, value),
    "ignore_anomalies": as_names,
    "columns": lambda _, value: Naming.of(value, None).given,
    "target": as_names,
    "model_id": _text,
    "skip_broken": check_flag,
    "layout": lambda name, value: check_choice(name, value, LAYOUTS),
    "forecasts": _path,
    "ignore": as_names,
    "roles": _roles,
    "series": lambda _, value: list(Naming.of(None, value).series or ()),
    "derived": _table,
    "baseline": _table,
}
_OF_A_TARGET = {each.name: each for each in fields(TargetSettings)}
