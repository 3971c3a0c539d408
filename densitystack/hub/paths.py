"""What the names of files and folders say of the tables in them."""

import os
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from densitystack.core.errors import InputError
from densitystack.forecasts import names
from densitystack.forecasts.parsing.times import date_in
from densitystack.hub.expectations import Expectations

_TABLE_SUFFIX = re.compile(
    r"(\.(gz|snappy|zstd))?\.(csv|tsv|parquet|pq|arrow|feather|xlsx)(\.(gz|bz2|xz|zip))?$", re.I
)
_DATED_NAME = re.compile(r"(\d{4}-\d\d-\d\d) *[-_] *(.+)")
_LEADING_DATE = re.compile(r"\d{4}-\d\d-\d\d(?![T\d])")
_PAPERWORK = re.compile(r"(readme|licen[cs]e)\b.*|thumbs\.db|desktop\.ini", re.IGNORECASE)


@dataclass(frozen=True)
class TableFile:
    """A file of forecasts. `implied` has what its path says of its rows, for columns that it lacks.

    A submission lies in its model's folder, so its path can be trusted to skip it unread: by its model,
    and by its date if it `is_dated_by_round`. It `is_foreign` if its hub takes no such format, and is held
    to what is `expected`. An `earlier` version of it is read in its place.
    """

    path: Path
    implied: dict[str, str] = field(default_factory=dict, compare=False)
    is_submission: bool = False
    is_dated_by_round: bool = field(default=True, compare=False)
    is_foreign: bool = field(default=False, compare=False)
    expected: Expectations | None = field(default=None, compare=False)
    earlier: Path | None = field(default=None, compare=False)

    @classmethod
    def at(cls, path: Path, *, in_model_folder: bool = False) -> "TableFile":
        stem = table_stem(path).strip()
        dated = _DATED_NAME.fullmatch(stem)
        model = dated[2] if dated else stem
        is_submission = in_model_folder or (dated is not None and model == path.parent.name)
        implied = {names.MODEL: path.parent.name if is_submission else model}
        if day := leading_date(stem):
            implied[names.REFERENCE_DATE] = day
        return cls(path, implied | partition_values(path), is_submission)


def files_in(folder: Path, skipped: Collection[str] = ()) -> Iterator[Path]:
    """The files in and below a folder, in order, without hidden ones or those in `skipped` folders."""
    return (Path(parent, name) for parent, name in names_in(folder, skipped))


def names_in(folder: Path, skipped: Collection[str] = ()) -> Iterator[tuple[str, str]]:
    """`files_in` as each file's folder and name, which is far quicker than making its path."""

    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename} can't be read: {error.strerror}.") from error

    seen = set()
    for parent, folders, files in os.walk(folder, onerror=refuse, followlinks=True):
        if (real := os.path.realpath(parent)) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not is_hidden(name) and name not in skipped)
        yield from ((parent, name) for name in sorted(files) if not is_hidden(name))


def tables_in(folder: Path, skipped: Collection[str] = ()) -> Iterator[Path]:
    return filter(is_table, files_in(folder, skipped))


def is_table(path: Path) -> bool:
    return bool(_TABLE_SUFFIX.search(path.name))


def is_hidden(name: str) -> bool:
    return name.startswith((".", "~$", "__MACOSX"))


def is_paperwork(name: str) -> bool:
    return bool(_PAPERWORK.fullmatch(name))


def table_stem(path: Path) -> str:
    return _TABLE_SUFFIX.sub("", path.name) if is_table(path) else path.stem


def partition_values(path: Path) -> dict[str, str]:
    """The columns that a partitioned data set keeps in its folders' names, as in `location=01/part.csv`."""
    values = {}
    for folder in reversed(path.parts[:-1]):
        if not (match := re.fullmatch(r"(\w+)=(.*)", folder)):
            break
        values[match[1]] = "" if match[2] == "__HIVE_DEFAULT_PARTITION__" else unquote(match[2])
    return values


def leading_date(name: str) -> str | None:
    """The day with which a name begins, as a submission's does.

    >>> leading_date("2025-01-11-team.csv"), leading_date("2025-13-01.csv"), leading_date("a-2025-01-11.csv")
    ('2025-01-11', None, None)
    """
    day = _LEADING_DATE.match(name)
    return day[0] if day and date_in(day[0]) else None


def absolute(path: Path) -> Path:
    return Path(os.path.abspath(path))  # noqa: PTH100 - resolve() would follow a link out of the hub
