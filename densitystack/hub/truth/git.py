"""The earlier versions of a file, from its git history."""

import os
import shutil
import subprocess
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from densitystack.core.limits import check_limit

# A repository's own configuration must start no program, and a partial clone must fetch nothing.
_GIT = ("git", "-c", "core.fsmonitor=false", "-c", "log.showSignature=false", "-c", "protocol.allow=never")
_ENVIRONMENT = {"GIT_NO_LAZY_FETCH": "1", "GIT_TERMINAL_PROMPT": "0", "GIT_LITERAL_PATHSPECS": "1"}
_OF_ANOTHER_REPOSITORY = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE")


@dataclass(frozen=True)
class Version:
    """A file as one commit left it. `time` is when that reached the main line, in UTC.

    `blob` is empty if the commit deleted the file.
    """

    time: pd.Timestamp
    blob: str


class NoHistory(Exception):
    """The file is in a repository whose history can't be had. The message says why, and the remedy."""


def versions_of(file: Path) -> list[Version]:
    """Oldest first, through renames. There are none outside a repository."""
    folder, name = file.resolve().parent, file.resolve().name
    try:
        changes = _changes(folder, "--follow", "--", name)
    except NoHistory:  # Finding a rename reads other files, which a partial clone lacks.
        changes = _changes(folder, "--no-renames", "--", name)
    found = []
    for _, status, version in changes:
        if version.blob:
            found.append(version)
        if status.startswith("C"):  # What it was copied from is another table.
            break
    return found[::-1]


def versions_in(folder: Path) -> dict[str, list[Version]]:
    """The versions, oldest first, of every file that was ever in the folder, by its path from there."""
    found: dict[str, list[Version]] = {}
    for name, _, version in reversed(_changes(folder.resolve(), "--no-renames", "--relative", "--", ".")):
        found.setdefault(name, []).append(version)
    return found


def local_days(times: pd.DatetimeIndex, zone: str) -> pd.DatetimeIndex:
    """The day of each commit's time, in that zone."""
    return times.tz_localize("UTC").tz_convert(zone).tz_localize(None).normalize()


def _changes(folder: Path, *arguments: str) -> list[tuple[str, str, Version]]:
    """Newest first, each changed file's path, git's letter for the change, and the version that it left."""
    if not any((each / ".git").exists() for each in (folder, *folder.parents)):
        return []
    if not shutil.which("git"):
        raise NoHistory("git is not installed. Install it")
    shown = ("--format=%ct", "--raw", "--no-abbrev", "--no-ext-diff", "--no-textconv", "--no-color")
    log = ("log", "--first-parent", "-m", "--root", *shown, "--ignore-missing", "HEAD")
    found = []
    time = pd.Timestamp.max
    for line in os.fsdecode(_git(folder, "-c", "core.quotePath=false", *log, *arguments)).split("\n"):
        if line.isdigit():
            stated = pd.Timestamp(int(line), unit="s")
            time = min(time, stated)  # No commit is later than those that follow it, whatever its clock said.
        elif line.startswith(":"):
            fields, *_, name = line.split("\t")
            *_, blob, status = fields.split()
            found.append((name, status, Version(time, blob if blob.strip("0") else "")))
    if found and _git(folder, "rev-parse", "--is-shallow-repository").strip() == b"true":
        raise NoHistory("the clone is shallow. Run `git fetch --unshallow`, or check out with fetch-depth: 0")
    return found


def contents(folder: Path, versions: Sequence[Version]) -> Iterator[bytes | None]:
    """Each version's bytes, or None where the clone lacks them."""
    for version in versions:
        try:
            check_limit("decompressed bytes in one file", int(_git(folder, "cat-file", "-s", version.blob)))
            yield _git(folder, "cat-file", "blob", version.blob)
        except NoHistory:
            yield None


def _git(folder: Path, *arguments: str) -> bytes:
    inherited = {name: value for name, value in os.environ.items() if name not in _OF_ANOTHER_REPOSITORY}
    done = subprocess.run(
        [*_GIT, *arguments],
        cwd=folder,
        env=inherited | _ENVIRONMENT,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        check=False,
    )
    if done.returncode:
        raise NoHistory(f"git says {' '.join(done.stderr.decode(errors='replace').split())[:200]!r}")
    return done.stdout
