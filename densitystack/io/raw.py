"""A file's bytes, decompressed within the limits, and its text."""

import bz2
import codecs
import gzip
import lzma
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

from densitystack.core.errors import InputError
from densitystack.core.files import note_inputs
from densitystack.core.limits import check_limit

_BYTES, _RATIO = "decompressed bytes in one file", "decompressed bytes for each stored byte"
_ALWAYS_ALLOWED, _CHUNK = 2**26, 2**24
_NAME_THE_ENCODING = (
    "Save it as UTF-8, or give its encoding, such as cp1252 or utf-16, with encoding=, --encoding or the "
    "setting encoding."
)


def read_bytes(path: Path) -> bytes:
    """The content of a file, decompressed if its name ends in .gz, .bz2, .xz or .zip."""
    note_inputs([path])
    try:
        check_limit(_BYTES, path.stat().st_size, "The file")
        if not (path.is_file() or path.is_fifo()):
            raise InputError("This is not a file. Give a CSV or Parquet file.")
        with path.open("rb") as file:
            if path.is_file():
                refuse_lfs_pointer(file.peek())
            if decompress := _DECOMPRESSORS.get(path.suffix.lower()):
                return _read_compressed(decompress, file)
            return file.read() if path.is_file() else _read_pipe(file)
    except (FileNotFoundError, NotADirectoryError) as error:
        raise InputError("There is no such file. Check the path.") from error
    except OSError as error:
        raise InputError(f"The file can't be read: {error.strerror or error}.") from error


def refuse_lfs_pointer(data: bytes) -> None:
    if data.startswith(b"version https://git-lfs."):
        raise InputError(
            "This is a Git LFS pointer, and not the file itself. Run `git lfs pull` to fetch it."
        )


def read_text(path: Path, encoding: str | None = None) -> str:
    return decode_text(read_bytes(path), encoding)


def decode_text(data: bytes, encoding: str | None = None) -> str:
    """The text, from UTF-8 or the encoding given, without its byte-order mark."""
    name = check_encoding(encoding)
    if data.startswith(codecs.BOM_UTF8) and not name.startswith("utf-8"):
        raise InputError(f"The file is marked as UTF-8, but the encoding given is {encoding}. Give none.")
    try:
        text = data.decode(name)
    except UnicodeError as error:
        raise InputError(f"The file is not text in {encoding or 'UTF-8'}. {_NAME_THE_ENCODING}") from error
    if "\0" in text:
        raise InputError(f"The file holds NUL bytes, as no text does. {_NAME_THE_ENCODING}")
    return text.removeprefix("\ufeff")


def check_encoding(encoding: str | None) -> str:
    """Python's own name for the encoding."""
    name = "utf-8" if encoding is None else encoding
    try:
        # Unlike a look-up, this refuses codecs that are not for text, such as zip.
        "a".encode(name)
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"encoding={encoding!r} is not known. Give one such as cp1252 or utf-16.") from error
    return codecs.lookup(name).name


def check_expansion(size: int, stored: int) -> None:
    check_limit(_BYTES, size, "The file")
    if size > _ALWAYS_ALLOWED:
        check_limit(_RATIO, size / max(stored, 1), "The file")


def _read_pipe(pipe: IO[bytes]) -> bytes:
    data = bytearray()
    while chunk := pipe.read(_CHUNK):
        data += chunk
        check_limit(_BYTES, len(data), "The file")
    return bytes(data)


def _read_compressed(decompress: Any, file: IO[bytes]) -> bytes:
    try:
        stream: IO[bytes] = decompress(file)
        # Measure first, so that a file past the limit is refused without filling the memory.
        while stream.read(_CHUNK):
            check_expansion(stream.tell(), file.tell())
        stream.seek(0)
        return stream.read()
    except InputError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.error) as error:
        raise InputError(f"The compressed file is damaged ({error}). Get it again.") from error


def _open_zip(file: IO[bytes]) -> IO[bytes]:
    archive = zipfile.ZipFile(file)
    members = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    if len(members) != 1:
        raise InputError(f"This is an archive of {len(members)} files. Unpack it first.")
    return archive.open(members[0])


_DECOMPRESSORS = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open, ".zip": _open_zip}
