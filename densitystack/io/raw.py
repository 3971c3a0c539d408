"""A file's bytes: decompressed within the limits, and as UTF-8."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
import zlib
from pathlib import Path
from typing import Any

from densitystack.core.errors import InputError
from densitystack.core.limits import check_limit

_BYTES = "decompressed bytes in one file"
_CHUNK = 2**24
_ALWAYS_ALLOWED = 2**26
_KEPT_UNCOUNTED = 2**28
_MARKS = (
    *((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32")),
    *((codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")),
)


def read_bytes(path: Path) -> bytes:
    """The content of a file, which may be compressed with gzip, bzip2, xz or zip whatever its name."""
    try:
        check_limit(_BYTES, path.stat().st_size, "The file")
        if not (path.is_file() or path.is_fifo()):
            raise InputError("This is not a file. Give a CSV or Parquet file.")
        data = path.read_bytes() if path.is_file() else _read_pipe(path)
    except (FileNotFoundError, NotADirectoryError) as error:
        raise InputError("There is no such file. Check the path.") from error
    except OSError as error:
        raise InputError(f"The file can't be read: {error.strerror or error}.") from error
    try:
        return _decompress(data)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(f"The compressed file is damaged ({error}). Get it again.") from error


def as_utf8(data: bytes) -> bytes:
    """Text in UTF-8 without a byte-order mark, from UTF-8, UTF-16, UTF-32 or Windows' Western encoding."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:40].count(0) >= min(len(data), 40) // 2 > 0:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        if encoding:
            data = data.decode(encoding).encode()
        data = data.removeprefix(codecs.BOM_UTF8)
        if not (data.isascii() or _is_utf8(data)):
            data = data.decode("cp1252").encode()
    except UnicodeError as error:
        raise InputError("The text's encoding is not known. Save it as CSV in UTF-8.") from error
    if b"\0" in data:
        raise InputError("The file holds NUL bytes, so it is neither CSV nor Parquet. Save it as one.")
    return data


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _read_pipe(path: Path) -> bytes:
    data = bytearray()
    with path.open("rb") as pipe:
        while chunk := pipe.read(_CHUNK):
            data += chunk
            check_limit(_BYTES, len(data), "The file")
    return bytes(data)


def _decompress(data: bytes) -> bytes:
    stored = io.BytesIO(data)
    stream = _open_compressed(stored)
    if stream is None:
        return data
    chunks, size = [], 0
    while chunk := stream.read(_CHUNK):
        size += len(chunk)
        _check_expansion(size, stored.tell())
        if size <= _KEPT_UNCOUNTED:
            chunks.append(chunk)
        else:
            # Only count from here on, so that a file past the limit is refused without filling the memory.
            chunks.clear()
    return b"".join(chunks) if size <= _KEPT_UNCOUNTED else _open_compressed(io.BytesIO(data)).read()


def _check_expansion(size: int, stored: int) -> None:
    check_limit(_BYTES, size, "The file")
    if size > _ALWAYS_ALLOWED:
        check_limit("decompressed bytes for each stored byte", size / max(stored, 1), "The file")


def _open_compressed(stored: io.BytesIO) -> Any:
    data = stored.getvalue()
    if data.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=stored)
    if data.startswith(b"BZh") and data[4:10] == b"1AY&SY":
        return bz2.BZ2File(stored)
    if data.startswith(b"\xfd7zXZ"):
        return lzma.LZMAFile(stored)
    if data.startswith(b"PK\x03\x04"):
        return _open_zip(stored)
    return None


def _open_zip(stored: io.BytesIO) -> Any:
    try:
        archive = zipfile.ZipFile(stored)
        members = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
        if len(members) == 1:
            return archive.open(members[0])
        if "xl/workbook.xml" in members:
            size = sum(member.file_size for member in archive.infolist())
            _check_expansion(size, len(stored.getvalue()))
            return None
    except InputError:
        raise
    except ValueError as error:
        raise zipfile.BadZipFile(error) from error
    raise InputError("This is an archive of several files, or a workbook that is not .xlsx. Save it as CSV.")
