"""Which files of forecasts a path stands for."""

from collections.abc import Iterable
from pathlib import Path

from densitystack.core.errors import InputError
from densitystack.forecasts.parsing.findings import Findings
from densitystack.hub.hub import Hub
from densitystack.hub.layouts import find_hub, plain_tables
from densitystack.hub.paths import TableFile, absolute


def find_files(
    paths: Iterable[Path], findings: Findings, hub: Hub | None = None
) -> tuple[list[TableFile], Hub | None]:
    """The files of forecasts that the paths stand for, each once, and the first path's hub, if not given."""
    files: dict[Path, TableFile] = {}
    for number, path in enumerate(paths):
        try:
            if not path.exists():
                raise InputError(f"There is no such file or folder: {path}. Check the path.")
            hub = hub or (None if number else find_hub(path))
            if path.is_dir():
                is_inside = hub and absolute(path).is_relative_to(absolute(hub.root))
                found = _in_folder(path, hub if is_inside else find_hub(path), findings)
            else:
                found = [hub.file_at(path) if hub else TableFile.at(path)]
        except OSError as error:
            raise InputError(f"{error.filename or path} can't be read: {error.strerror or error}.") from error
        if not found:
            raise InputError(f"{path} holds no CSV or Parquet file of forecasts. Check the path.")
        for file in found:
            files.setdefault(file.path.absolute(), file)
    if not files:
        raise InputError("The list of files is empty. Give a hub's folder, files or a DataFrame.")
    return list(files.values()), hub


def _in_folder(folder: Path, hub: Hub | None, findings: Findings) -> list[TableFile]:
    if hub and absolute(folder) == absolute(hub.root):
        return list(hub.submissions(findings))
    if hub and absolute(folder).is_relative_to(absolute(hub.output_folder)):
        return list(hub.submissions(findings, folder))
    return list(map(TableFile.at, plain_tables(folder)))
