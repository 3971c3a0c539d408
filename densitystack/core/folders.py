"""What the writer keeps in a folder: its record of what it wrote there, its lock and its unfinished work."""

import hashlib
import json
import os
import re
import secrets
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PurePosixPath

RECORD = ".densitystack-written.json"
Record = dict[str, dict[str, list[str]]]
"""For each job, its files by their names below the record's folder, with the SHA-256 that each may have."""

_STAGING = re.compile(r"\.partial-[0-9a-f]{16}")
_ABANDONED_AFTER_SECONDS = 24 * 3600


def digest(file: Path) -> str:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()


def read_record(folder: Path) -> Record:
    """A record that is absent or damaged claims nothing."""
    try:
        jobs = json.loads((folder / RECORD).read_bytes())["written"]
        return {
            job: {name: list(hashes) for name, hashes in files.items() if _stays_inside(name)}
            for job, files in jobs.items()
        }
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def write_record(folder: Path, record: Record, staging: Path) -> None:
    content = {"version": 1, "written": {job: files for job, files in record.items() if files}}
    (staging / RECORD).write_bytes(json.dumps(content, indent=1, sort_keys=True).encode() + b"\n")
    shutil.move(staging / RECORD, folder / RECORD)


def is_unchanged(file: Path, hashes: list[str]) -> bool:
    return bool(hashes) and not file.is_symlink() and file.is_file() and digest(file) in hashes


def _stays_inside(name: str) -> bool:
    return not Path(name).anchor and ".." not in (*PurePosixPath(name).parts, *Path(name).parts)


@contextmanager
def locked(folder: Path, *, wait: bool = True) -> Iterator[bool | None]:
    """Yield whether the lock is held, or None where folders can't be locked. It ends with the process."""
    with ExitStack() as stack:
        is_held = None
        if sys.platform != "win32":
            import fcntl

            # Some network drives have no locks.
            with suppress(OSError):
                descriptor = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, descriptor)
                try:
                    fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
                    is_held = True
                except BlockingIOError:
                    is_held = False
        yield is_held


def is_staged(path: Path) -> bool:
    return any(_STAGING.fullmatch(part) for part in path.parts)


@contextmanager
def staging_folder(folder: Path) -> Iterator[Path]:
    """Yield a new hidden folder in `folder`, and clear those that killed runs left there."""
    new_folders = [each for each in (folder, *folder.parents) if not each.exists()]
    # Not mkdtemp: on Windows its owner-only ACL would stay with the files when they move.
    staging = folder / f".partial-{secrets.token_hex(8)}"
    try:
        with ExitStack() as stack:
            folder.mkdir(parents=True, exist_ok=True)
            if is_staged(folder):
                # The outer staging folder is locked already, and takes this one with it.
                staging.mkdir(parents=True)
            else:
                with locked(folder):
                    _clear_abandoned(folder)
                    staging.mkdir(parents=True)
                    stack.enter_context(locked(staging))
            yield staging
    finally:
        shutil.rmtree(staging, ignore_errors=True)
        with suppress(OSError):
            for each in new_folders:
                each.rmdir()


def _clear_abandoned(folder: Path) -> None:
    for staging in folder.glob(".partial-*"):
        if _STAGING.fullmatch(staging.name) and staging.is_dir():
            with suppress(OSError), locked(staging, wait=False) as is_held:
                is_old = time.time() - staging.stat().st_mtime > _ABANDONED_AFTER_SECONDS
                if is_held or (is_held is None and is_old):
                    shutil.rmtree(staging)
