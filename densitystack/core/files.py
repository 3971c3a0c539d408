"""The one writer. A write finishes or leaves all as it was, and one rule says what it may replace.

- An input is never replaced. A hub's truth, configuration, metadata and teams' files are inputs, read or not.
- In a hub or a folder of results, a job replaces what it wrote and nobody has changed. The rest needs force.
- So does a submission, whoever wrote it.
- A single file anywhere else is replaced.
"""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from contextvars import Context, ContextVar
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from densitystack.core import folders
from densitystack.core.errors import InputError

PathLike = str | os.PathLike[str]

_FORCE = "Choose another place, or replace it with --force or force=True."


class Protected(NamedTuple):
    """A file that counts as an input. The jobs that are its `makers` may replace it with force.

    One that `is_frozen` is kept even from the job that wrote it.
    """

    what: str
    is_submission: bool = False
    makers: tuple[str, ...] = ()
    is_frozen: bool = False


class PlaceInHub(NamedTuple):
    """A folder in a hub. If the hub's tools read it, it takes only submissions, or `is_closed` to all."""

    root: Path
    is_read: bool
    is_closed: bool = False
    has_submissions: bool = False


@dataclass(frozen=True)
class _Job:
    name: str
    force: bool
    inputs: set[Path]


_job: ContextVar[_Job | None] = ContextVar("job", default=None)
_batch: ContextVar[tuple[ExitStack, list["_Write"]] | None] = ContextVar("batch", default=None)


@contextmanager
def writing_as(
    name: str | None = None, *, force: bool = False, inputs: Iterable[PathLike] = ()
) -> Iterator[None]:
    """Name the job whose files are written inside. It shares the inputs and force of any job around it."""
    if force not in (True, False):
        raise InputError(f"force must be True or False; got {force!r}.")
    outer = _current_job()
    job = _Job(name or outer.name, bool(force or outer.force), outer.inputs)
    token = _job.set(job)
    try:
        note_inputs(inputs)
        yield
    finally:
        _job.reset(token)


def note_inputs(paths: Iterable[PathLike]) -> None:
    """The job that is running will not replace these files, or the tables in these folders."""
    _current_job().inputs.update(map(Path, paths))


def is_in_a_job() -> bool:
    return _job.get() is not None


def _current_job() -> _Job:
    return _job.get() or _Job("python", False, set())


@contextmanager
def together() -> Iterator[None]:
    """What is written inside takes its place at the end, and only if all of it may."""
    if _batch.get():
        yield
        return
    writes: list[_Write] = []
    with ExitStack() as stagings:
        token = _batch.set((stagings, writes))
        try:
            yield
        finally:
            _batch.reset(token)
        _publish(writes)


@contextmanager
def atomic_folder(folder: PathLike) -> Iterator[Path]:
    """Yield an empty folder, whose files take the place of all that this job wrote in `folder` before."""
    with _staged(_Write(Path(folder), _current_job(), is_build=True)) as staging:
        yield staging


@contextmanager
def atomic_path(path: PathLike, *, submitted_in: Path | None = None) -> Iterator[Path]:
    """Yield a path of the same name to write to, which replaces `path` on success.

    A file that is `submitted_in` a folder above it is treated as a submission in a hub is.
    """
    destination = Path(path)
    _check_place(destination)
    with _staged(_Write(destination.parent, _current_job(), submitted_in=submitted_in)) as staging:
        yield staging / destination.name


def write_text(path: PathLike, text: str) -> None:
    with atomic_path(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="\n")


@contextmanager
def cache_folder(folder: Path) -> Iterator[Path]:
    """Yield a folder for work that a rerun can resume. On success, what the job wrote there is removed."""
    job = _current_job()
    is_in_use = folder.is_dir() and not all(map(folders.is_staged, folder.iterdir()))
    if is_in_use and not (job.force or (folder / folders.RECORD).is_file()):
        raise InputError(
            f"{folder} is there already, and `{job.name}` did not make it. Choose another place, or work "
            "beside its files with --force."
        )
    with _explained(folder), folders.staging_folder(folder) as staging:
        if not (folder / folders.RECORD).exists():
            folders.write_record(folder, {}, staging)
        try:
            yield folder
            with atomic_folder(folder):
                pass
        finally:
            # While another run is at work here, its staging folder keeps the record alive.
            with folders.locked(folder):
                if not folders.read_record(folder) and list(folder.glob(".partial-*")) == [staging]:
                    (folder / folders.RECORD).unlink(missing_ok=True)
    with suppress(OSError):
        folder.rmdir()


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse at once an output that is one of these inputs or another output, or that can't be a file."""
    read = [path for path in inputs if path]
    note_inputs(read)
    taken = set(map(identity, read))
    for path in filter(None, outputs):
        if identity(path) in taken:
            raise InputError(
                f"{path} is an input or another output, and would be replaced. Choose another place for it."
            )
        taken.add(identity(path))
        _check_place(path)


def check_folder(folder: Path, names: Iterable[str]) -> None:
    """Refuse at once what `atomic_folder` would refuse after minutes of work."""
    write = _Write(folder, _current_job(), is_build=True)
    with _explained(folder):
        write.check({folder / name: None for name in names})


def identity(path: Path) -> object:
    """The same for all the names of a file: links, and another case on a disk that ignores it."""
    with suppress(OSError):
        # Some network drives number no files.
        if (status := path.stat()).st_ino:
            return status.st_dev, status.st_ino
    return os.path.realpath(path).casefold()


def _check_place(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write, or move the folder.")
    if path.name == folders.RECORD or (path.exists() and not path.is_file()):
        raise InputError(f"{path} is not an ordinary file. Give the name of a file to write.")
    for parent in filter(Path.is_file, path.parents):
        raise InputError(f"Could not write in {path.parent}: {parent} is a file. Choose another folder.")


@contextmanager
def _explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Could not write in {folder}: {error.strerror or error}.") from error


@contextmanager
def _staged(write: "_Write") -> Iterator[Path]:
    if folders.is_staged(write.folder):
        # The rule applies when the outer write takes its place.
        with _explained(write.folder), folders.staging_folder(write.folder) as write.staging:
            yield write.staging
            write.move(write.staged_files())
        return
    with together(), _explained(write.folder):
        stagings, writes = _batch.get() or (ExitStack(), [])
        write.staging = stagings.enter_context(folders.staging_folder(write.folder))
        yield write.staging
        writes.append(write)


def _publish(writes: list["_Write"]) -> None:
    files = [write.staged_files() for write in writes]
    check_outputs([target for each in files for target in each], [])
    with ExitStack() as locks:
        # One order for all, so that two runs never wait for each other.
        for home in sorted({write.home for write in writes}):
            locks.enter_context(folders.locked(home))
        for write, staged in zip(writes, files, strict=True):
            with _explained(write.folder):
                write.check(staged)
        for write, staged in zip(writes, files, strict=True):
            with _explained(write.folder):
                write.publish(staged)


def _is_there(target: Path, new: Path) -> bool:
    return folders.is_unchanged(target, [folders.digest(new)])


@dataclass
class _Write:
    """Files on their way from `staging` to `folder`: one, or if it `is_build` all that the job has there."""

    folder: Path
    job: _Job
    is_build: bool = False
    submitted_in: Path | None = None
    staging: Path = field(init=False)

    def staged_files(self) -> dict[Path, Path]:
        """By their targets. The deepest come first, so that an index is never without its data."""
        files = sorted(filter(Path.is_file, self.staging.rglob("*")), key=lambda f: (-len(f.parts), f))
        return {self.folder / file.relative_to(self.staging): file for file in files}

    def check(self, files: Mapping[Path, Path | None]) -> None:
        """Refuse unless each target may be replaced by its new file, which may be yet to be made."""
        from densitystack.hub.protected import protected_files

        for target in files:
            _check_place(target)
        taken = list(filter(os.path.lexists, files))
        # What is read to find this out is no input of the job, so it has a context of its own.
        protected = Context().run(protected_files, taken, self.job.inputs) if taken else {}
        for target in taken:
            self._apply_rule(target, files[target], protected.get(identity(target)))
        if (
            files
            and self._in_hub
            and (self._in_hub.is_closed or (self.is_build and self._in_hub.has_submissions))
        ):
            raise InputError(
                f"What lies in {self.folder} is read as part of the hub. Choose another place for results."
            )

    def _apply_rule(self, target: Path, new: Path | None, protected: Protected | None) -> None:
        is_own = folders.is_unchanged(target, self._earlier.get(self._name(target), []))
        is_own = is_own and not (protected and protected.is_frozen)
        is_submission = bool(self.submitted_in or (protected and protected.is_submission))
        # A job that makes a hub's file again has read the earlier one with all the others.
        is_remade = (is_own and is_submission) or (protected and self.job.name in protected.makers)
        if identity(target) in self._inputs and not is_remade:
            raise InputError(f"{target} is an input, and would be replaced. Choose another place.")
        if is_own and (self.is_build or not is_submission):
            return
        if new and _is_there(target, new):
            return
        if protected and not is_remade:
            raise InputError(f"{target} is {protected.what}, and is never replaced. Choose another place.")
        if self.job.force:
            return
        if is_submission:
            raise InputError(f"{target} is a submission that is there already. {_FORCE}")
        if self._is_guarded:
            raise InputError(f"{target} is there already, and is not as this command left it. {_FORCE}")

    def publish(self, files: dict[Path, Path]) -> None:
        if not self._is_guarded and not (self.home / folders.RECORD).is_file():
            self.move(files)
            return
        earlier = dict(self._earlier)
        # A team's file that was there with the same bytes is still the team's.
        written = {
            self._name(target): [folders.digest(new)]
            for target, new in files.items()
            if self.is_build or self._name(target) in earlier or not _is_there(target, new)
        }
        # After a kill, each file is the earlier or the new one, and the next run knows both.
        self._record(earlier | {name: earlier.get(name, []) + new for name, new in written.items()})
        self.move(files)
        below = PurePosixPath(self._name(self.folder))
        stale = [
            name
            for name in earlier.keys() - written.keys()
            if self.is_build and PurePosixPath(name).is_relative_to(below)
        ]
        for name in stale:
            file = self.home / name
            if folders.is_unchanged(file, earlier.pop(name)) and identity(file) not in self._inputs:
                file.unlink()
        self._record(earlier | written)

    def move(self, files: dict[Path, Path]) -> None:
        for target, new in files.items():
            with new.open("rb+") as written:
                os.fsync(written.fileno())
            target.parent.mkdir(parents=True, exist_ok=True)
        for target, new in files.items():
            new.replace(target)

    @cached_property
    def home(self) -> Path:
        """The record's folder, which is none that a hub's validator reads."""
        if self._in_hub and self._in_hub.is_read:
            return self._in_hub.root.resolve()
        return (self.submitted_in or self.folder).resolve()

    @property
    def _is_guarded(self) -> bool:
        return bool(self.is_build or self.submitted_in or self._in_hub)

    @cached_property
    def _in_hub(self) -> PlaceInHub | None:
        from densitystack.hub.protected import place_in_hub

        return Context().run(place_in_hub, self.folder, self.job.inputs)

    @cached_property
    def _inputs(self) -> set[object]:
        return set(map(identity, self.job.inputs))

    def _name(self, path: Path) -> str:
        resolved = self.folder.resolve() / path.relative_to(self.folder)
        return Path(os.path.relpath(resolved, self.home)).as_posix()

    @cached_property
    def _earlier(self) -> dict[str, list[str]]:
        return folders.read_record(self.home).get(self.job.name, {})

    def _record(self, files: dict[str, list[str]]) -> None:
        folders.write_record(self.home, folders.read_record(self.home) | {self.job.name: files}, self.staging)
