"""Which files of forecasts a path stands for."""

from collections.abc import Iterable
from pathlib import Path

from densitystack.core.errors import InputError
from densitystack.forecasts.parsing.findings import Findings
from densitystack.hub.hub import OTHER_FOLDERS, Hub
from densitystack.hub.layouts import find_hub
from densitystack.hub.paths import TableFile, absolute, tables_in


def find_files(paths: Iterable[Path], findings: Findings, hub: Hub | None) -> list[TableFile]:
    """The files of forecasts that the paths stand for, each once. `hub` is that of the first path."""
    files: dict[Path, TableFile] = {}
    for path in paths:
        try:
            found = _files_at(path, findings, hub)
        except OSError as error:
            raise InputError(f"{error.filename or path} can't be read: {error.strerror or error}.") from error
        if not found:
            raise InputError(f"{path} holds no CSV or Parquet file of forecasts. Check the path.")
        for file in found:
            files.setdefault(file.path.absolute(), file)
    if not files:
        raise InputError("The list of files is empty. Give a hub's folder, files or a DataFrame.")
    return list(files.values())


def _files_at(path: Path, findings: Findings, hub: Hub | None) -> list[TableFile]:
    if not path.exists():
        raise InputError(f"There is no such file or folder: {path}. Check the path.")
    if not path.is_dir():
        return [hub.file_at(path) if hub else TableFile.at(path)]
    if hub is None or not absolute(path).is_relative_to(absolute(hub.root)):
        hub = find_hub(path)
    if hub and absolute(path) == absolute(hub.root):
        return list(hub.submissions(findings))
    if hub and hub.holds(path):
        return list(hub.submissions(findings, path))
    return list(map(TableFile.at, tables_in(path, OTHER_FOLDERS)))
