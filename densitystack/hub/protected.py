"""What the writer must know of hubs: whether a place lies in one, and which files count as inputs."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from densitystack.core.errors import InputError
from densitystack.core.files import PlaceInHub, Protected, identity
from densitystack.forecasts import names
from densitystack.forecasts.teams import BASELINE, ENSEMBLE, team_of
from densitystack.hub.layouts import CovidHub, Hub, Hubverse, TeamFolders, find_hub
from densitystack.hub.paths import TableFile, absolute, files_in, tables_in
from densitystack.hub.settings import SETTINGS_FILE, Settings

_DEEPEST_FILE = 6
_FORECASTS = "among a hub's forecasts"


def place_in_hub(folder: Path, inputs: Collection[Path]) -> PlaceInHub | None:
    place = folder.resolve()
    for hub in _hubs([place], inputs):
        for standard, what in _standard_places(hub):
            if place.is_relative_to(standard.resolve()):
                # Any folder may happen to be called model-output.
                tables = tables_in(standard) if standard.is_dir() else ()
                is_in_use = any(TableFile.at(table).is_submission for table in tables)
                return PlaceInHub(hub.root, True, what != _FORECASTS, is_in_use)
        if place.is_relative_to(hub.root.resolve()):
            return PlaceInHub(hub.root, is_read=False)
    return None


def protected_files(targets: Iterable[Path], inputs: Collection[Path]) -> dict[object, Protected]:
    """By identity, the files of the hubs that are read or written in, and the tables of folders read."""
    places = {place for target in targets for place in (absolute(target).parent, target.resolve().parent)}
    found: dict[object, Protected] = {}
    for path in inputs:
        with suppress(InputError):
            if path.suffix == ".toml":
                found |= _each_file(_named_in(Settings().updated(path)), "named in the settings")
            elif path.is_dir() and find_hub(path) is None:
                found |= _each_file(tables_in(path), "a table in a folder of inputs")
    for hub in _hubs(places, inputs):
        found |= _files_of(hub)
    return found


def own_models(hub: Hub) -> dict[str, str]:
    """The role of each ensemble and baseline that the hub itself publishes."""
    host, roles = hub.roles()
    stated = {hub.settings.get("model_id"), hub.settings.baseline().model_id}
    return {
        model: role
        for model, role in roles.items()
        if role in (ENSEMBLE, BASELINE) and (model in stated or team_of(model) == host or "-" not in model)
    }


def _hubs(places: Iterable[Path], inputs: Collection[Path]) -> list[Hub]:
    read = [path for path in inputs if path.is_dir()]
    starts = {*places, *map(absolute, read)}
    roots = {root for start in starts for root in (start, *start.parents[:_DEEPEST_FILE])}
    hubs = [hub for root in sorted(roots, reverse=True) if (hub := _hub_at(root))]
    # Nothing marks a folder of teams' folders as a hub, but that it is read as one.
    for path in read:
        with suppress(InputError):
            if (hub := find_hub(path)) and all(absolute(hub.root) != other.root for other in hubs):
                hubs.append(hub)
    return hubs


def _hub_at(root: Path) -> Hub | None:
    """Settings that can't be read leave a hub its standard places."""
    hub: Hub | None = None
    with suppress(InputError, OSError):
        kind = next((kind for kind in (Hubverse, CovidHub, TeamFolders) if kind.is_at(root)), None)
        hub = kind(root) if kind else None
        if (root / SETTINGS_FILE).is_file():
            hub = hub or TeamFolders(root)
            hub = hub.updated(root / SETTINGS_FILE)
    return hub


def _standard_places(hub: Hub) -> list[tuple[Path, str]]:
    outputs, truths = list(hub.OUTPUTS), [name for name in hub.TRUTHS if name != "data"]
    places = [(hub.root / name, "part of a hub's truth") for name in truths]
    places += [(hub.root / name, _FORECASTS) for name in outputs]
    places += [(hub.root / Hubverse.CONFIG, "part of a hub's configuration")]
    places += [(hub.metadata_folder, "part of a hub's metadata")]
    with suppress(InputError):
        places += [(hub.output_folder, _FORECASTS)] * (hub.output_folder != hub.root)
    return places


def _files_of(hub: Hub) -> dict[object, Protected]:
    found: dict[object, Protected] = {}
    for place, what in _standard_places(hub):
        found |= _each_file([place], what)
    configuration = [*hub.root.glob("project-config.json"), *hub.location_tables(), *_named_in(hub.settings)]
    found |= _each_file(configuration, "part of a hub's configuration or truth")
    with suppress(InputError):
        found |= _each_file(tables_in(hub.truth_folder) if hub.truth_folder.is_dir() else (), "a hub's truth")
    found[identity(hub.root / SETTINGS_FILE)] = Protected("a hub's settings", makers=("init",))
    for seal in hub.shadow_folder.glob("*/*.seal"):
        files = (file for file in seal.parent.iterdir() if file.name.startswith(seal.stem))
        found |= dict.fromkeys(map(identity, files), Protected("a frozen shadow", is_frozen=True))
    roles: dict[str, str] = {}
    with suppress(InputError):
        roles = own_models(hub)
    with suppress(InputError):
        for file in hub.files:
            model = file.implied[names.MODEL]
            makers = (roles[model], "write_forecasts") if model in roles else ()
            found[identity(file.path)] = Protected(f"a submission of {model}", True, makers)
    return found


def _named_in(settings: Settings) -> Iterator[Path]:
    """The files and folders that settings name, but for the forecasts, which may be the whole hub."""
    waiting: list[Any] = [value for name, value in settings.shared.items() if name != "forecasts"]
    waiting.append(settings.targets)
    for value in waiting:
        if isinstance(value, Path):
            yield value
        elif isinstance(value, dict | list):
            waiting += value.values() if isinstance(value, dict) else value


def _each_file(paths: Iterable[Path], what: str) -> dict[object, Protected]:
    files = (file for path in paths for file in (files_in(path) if path.is_dir() else [path]))
    return dict.fromkeys(map(identity, files), Protected(what))
