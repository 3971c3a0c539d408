"""The check that a job makes of its outputs, before it writes any."""

import os
from collections.abc import Iterable
from pathlib import Path

from densitystack.core.errors import InputError


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse an output that is an input or another output, under any name, or that can't be a file."""
    taken = {_identity(path) for path in inputs if path}
    for path in filter(None, outputs):
        if _identity(path) in taken:
            raise InputError(
                f"{path} is an input or another output, and would be replaced. Choose another place for it."
            )
        taken.add(_identity(path))
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file to write, or move the folder.")
        for parent in filter(Path.is_file, path.parents):
            raise InputError(f"Could not write in {path.parent}: {parent} is a file. Choose another folder.")


def _identity(path: Path) -> object:
    # Names alone would miss a disk that ignores case. Some network drives number no files.
    status = path.stat() if path.exists() else None
    return (status.st_dev, status.st_ino) if status and status.st_ino else os.path.realpath(path)
