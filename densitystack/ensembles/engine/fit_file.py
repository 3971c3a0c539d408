"""The file of a saved ensemble: a line that names the format, and then plain data, compressed.

The data are what `core.codec` writes: JSON and raw arrays, with a checksum and a version. Nothing in them
names a class or a function. They hold the method and its settings, the observations, and for each target and
output type the kept tasks and forecasts, the round at which each outcome was released, and each step's
attributes by name. An attribute that still has its first value, such as a constant, is not stored.

A new attribute of a built-in step needs nothing: an older file leaves it at its first value. If you rename
one, change its meaning, or add one with a row for each task, raise `VERSION` and convert the older data in
`EnsembleFit.__post_init__`, through which files and R's objects both pass. Keep the old version's file in
tests/ensembles/saved/, and add the new one with `python -m tests.ensembles.saved_fit`.
"""

import zlib
from pathlib import Path
from typing import Any, NoReturn

from densitystack import __version__
from densitystack.core import codec
from densitystack.core.errors import InputError
from densitystack.core.files import PathLike, atomic_path
from densitystack.core.limits import LIMITS, check_limit

VERSION = 1
FIRST_LINE = b"densitystack ensemble\n"
_SIZE_LIMIT = "decompressed bytes in one file"


def write(
    path: PathLike, content: dict[str, Any], first_line: bytes = FIRST_LINE, compression: int = 3
) -> None:
    body = codec.to_bytes(content, VERSION, _refuse)
    check_limit(_SIZE_LIMIT, len(body), "The fit")
    with atomic_path(path) as partial:
        partial.write_bytes(first_line + zlib.compress(body, compression))


def is_ensemble(path: PathLike) -> bool:
    try:
        with Path(path).open("rb") as file:
            return file.read(len(FIRST_LINE)) == FIRST_LINE
    except (OSError, TypeError, ValueError):
        return False


def read(path: PathLike, first_line: bytes = FIRST_LINE) -> dict[str, Any]:
    try:
        stream = zlib.decompressobj()
        body = stream.decompress(Path(path).read_bytes().removeprefix(first_line), LIMITS[_SIZE_LIMIT])
        if not stream.eof or stream.unused_data:
            raise ValueError("it is cut short, or has been added to")
        reader = codec.Reader(body)
        check_version(reader.version, str(path))
        return dict(reader.value())
    except InputError:
        raise
    except (*codec.DAMAGE, zlib.error, OSError) as error:
        raise damaged(str(path), error) from None


def check_version(version: int, source: str) -> None:
    if version > VERSION:
        raise InputError(
            f"{source} has format version {version}, which is newer than the {VERSION} that densitystack "
            f"{__version__} reads. Upgrade densitystack."
        )


def damaged(source: str, error: Exception) -> InputError:
    reason = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)[:200]
    return InputError(f"{source} is damaged ({reason}). Restore it, or fit and save again.")


def _refuse(value: Any) -> NoReturn:
    raise InputError(f"A step holds a {type(value).__name__}, which is not plain data. Give it get_state().")
