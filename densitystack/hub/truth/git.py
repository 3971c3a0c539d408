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
    """A file as one commit left it. `time` is when that reached the main line, in UTC."""

    time: pd.Timestamp
    blob: str


class NoHistory(Exception):
    """The file is in a repository whose history can't be had. The message says why, and the remedy."""


def versions_of(file: Path) -> list[Version]:
    """Oldest first, through renames. There are none outside a repository."""
    if not any((folder / ".git").exists() for folder in file.resolve().parents):
        return []
    if not shutil.which("git"):
        raise NoHistory("git is not installed. Install it")
    shown = ("--format=%ct", "--raw", "--no-abbrev", "--no-ext-diff", "--no-textconv", "--no-color")
    log = ("log", "--first-parent", "-m", "--root", *shown, "--ignore-missing", "HEAD")
    try:
        lines = _git(file, *log, "--follow", "--", file.resolve().name)
    except NoHistory:  # Finding a rename reads other files, which a partial clone lacks.
        lines = _git(file, *log, "--no-renames", "--", file.resolve().name)
    found: list[Version] = []
    time = pd.Timestamp.max
    for line in lines.decode(errors="replace").splitlines():
        if line.isdigit():
            stated = pd.Timestamp(int(line), unit="s")
            time = min(time, stated)  # No commit is later than those that follow it, whatever its clock said.
        elif line.startswith(":"):
            *_, blob, status = line.partition("\t")[0].split()
            if blob.strip("0"):
                found.append(Version(time, blob))
            if status.startswith("C"):  # What it was copied from is another table.
                break
    if found and _git(file, "rev-parse", "--is-shallow-repository").strip() == b"true":
        raise NoHistory("the clone is shallow. Run `git fetch --unshallow`, or check out with fetch-depth: 0")
    return found[::-1]


def contents(file: Path, versions: Sequence[Version]) -> Iterator[bytes | None]:
    """Each version's bytes, or None where the clone lacks them."""
    for version in versions:
        try:
            check_limit("decompressed bytes in one file", int(_git(file, "cat-file", "-s", version.blob)))
            yield _git(file, "cat-file", "blob", version.blob)
        except NoHistory:
            yield None


def _git(file: Path, *arguments: str) -> bytes:
    inherited = {name: value for name, value in os.environ.items() if name not in _OF_ANOTHER_REPOSITORY}
    done = subprocess.run(
        [*_GIT, *arguments],
        cwd=file.resolve().parent,
        env=inherited | _ENVIRONMENT,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        check=False,
    )
    if done.returncode:
        raise NoHistory(f"git says {' '.join(done.stderr.decode(errors='replace').split())[:200]!r}")
    return done.stdout
