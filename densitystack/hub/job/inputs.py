"""What went into an ensemble: each input with its hash, and the settings in force."""

import hashlib
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import pandas as pd

from densitystack.core.labels import label
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.observations import Observations
from densitystack.hub.layouts import Hub, Hubverse
from densitystack.hub.paths import tables_in


@dataclass(frozen=True)
class Restored:
    """A submission that was read as git had it earlier."""

    path: Path
    sha256: str


Input = Path | Restored | tuple[str, pd.DataFrame]
"""A file, or a table that was given, with a word for what it holds."""


def configuration_files(hub: Hub) -> list[Path]:
    return [hub.root / Hubverse.CONFIG / "tasks.json", *hub.settings.files]


def model_files(hub: Hub, forecasts: Forecasts, members: Collection[str]) -> Iterator[Input]:
    """The members' submissions, and the metadata of all who submitted."""
    for file in map(hub.file_at, forecasts.sources):
        if not file.is_submission or file.implied[names.MODEL] in members:
            yield file.path
    for path, digest in forecasts.restored.items():
        if hub.file_at(Path(path)).implied[names.MODEL] in members:
            yield Restored(Path(path), digest)
    yield from (path for model, path in sorted(hub.metadata_files().items()) if model in forecasts.models)


def each_file(inputs: Sequence[Input]) -> list[Path]:
    paths = [each for each in inputs if isinstance(each, Path)]
    files = [file for path in paths for file in (tables_in(path) if path.is_dir() else [path])]
    return [file for file in dict.fromkeys(files) if file.is_file()]


def hash_table(hub: Hub, inputs: Sequence[Input]) -> pd.DataFrame:
    """The SHA-256 of each input, by a name that is free of this machine."""
    hashes = {}
    for what, table in (each for each in inputs if isinstance(each, tuple)):
        digest = hashlib.sha256(table.to_csv(index=False, lineterminator="\n").encode()).hexdigest()
        hashes[f"a table of {what} ({digest[:8]})"] = digest
    digests = {}
    for path in each_file(inputs):
        with path.open("rb") as file:
            digests[path] = hashlib.file_digest(file, "sha256").hexdigest()
    digests |= {each.path: each.sha256 for each in inputs if isinstance(each, Restored)}
    for path, digest in digests.items():
        name = hub.name_of(path)
        is_taken = hashes.get(name, digest) != digest
        hashes[f"{name} ({digest[:8]})" if is_taken else name] = digest
    return pd.DataFrame(sorted(hashes.items()), columns=["file", "sha256"])


def settings_table(hub: Hub, targets: Sequence[str]) -> pd.DataFrame:
    """A row of text for each target."""

    def text(value: Any) -> str:
        if isinstance(value, dict):
            return "; ".join(f"{name}={text(entry)}" for name, entry in value.items())
        if isinstance(value, list):
            return ",".join(map(text, value))
        if isinstance(value, pd.DataFrame | Observations):
            return "a table"
        if isinstance(value, Path):
            return hub.name_of(value)
        return "" if value is None else label(value)

    rows = []
    for target in targets:
        rules = hub.settings.rules(target)
        values = {setting.name: getattr(rules, setting.name) for setting in fields(rules)}
        rows.append({names.TARGET: target} | {name: text(value) for name, value in values.items()})
    return pd.DataFrame(rows)
