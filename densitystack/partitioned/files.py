"""A panel too large for one process, kept as files that each hold some of the series."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from densitystack.core.arguments import Columns, Names, as_names
from densitystack.core.errors import InputError, listing
from densitystack.core.files import PathLike, atomic_folder, atomic_path, writing_as
from densitystack.core.labels import label
from densitystack.core.parallel import Progress, default_threads, parallel_map
from densitystack.forecasts import names
from densitystack.forecasts.coerce import as_pair
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.known import of_series
from densitystack.forecasts.observations import Observations
from densitystack.hub.read_forecasts import read_forecasts
from densitystack.hub.read_observations import read_observations

Partitions = PathLike | Sequence[PathLike]

PARAMETERS = """
partitions : path or list of paths
    A folder in which each file or subfolder holds all the forecasts of some series, or a list of such.
observations : path or list of paths, optional
    One table that every worker reads, or partitions like the forecasts': a list in the same order, or a
    folder with the same names. By default, the observations in the forecasts' own tables.
out : path
    A new or empty folder that every worker can write in.
"""


@dataclass(frozen=True)
class Partition:
    """What a worker needs to read its own share."""

    number: int
    forecasts: Path
    observations: Path | None
    columns: Columns | None
    series: Names | None

    def read(self) -> tuple[Forecasts, Observations | None]:
        reading: dict[str, Any] = {"columns": self.columns, "series": self.series}
        forecasts = read_forecasts(self._source(self.forecasts), **reading)
        if self.observations is None and forecasts.observations is None:
            return forecasts, None
        given = self.observations and read_observations(self._source(self.observations), **reading)
        forecasts, observations = as_pair(forecasts, given, **reading)
        observations = of_series(observations, forecasts.tasks, forecasts.series)
        return replace(forecasts, observations=None), observations

    def _source(self, path: Path) -> Path | pd.DataFrame:
        """In Hive's layout, as in location=US/, the files lack the column that they are split by."""
        column, is_hive, value = path.name.partition("=")
        known = [names.LOCATION, *as_names("series", self.series or ()), *(self.columns or {}).values()]
        if not (is_hive and path.is_dir() and column in known):
            return path
        table = pq.read_table(path, partitioning=None).to_pandas()
        return table if column in table else table.assign(**{column: unquote(value)})

    def write(self, folder: Path, table: pd.DataFrame) -> None:
        with atomic_path(folder / f"part-{self.number:05}.parquet") as partial:
            pq.write_table(pa.Table.from_pandas(table, preserve_index=False), partial)


def find_partitions(
    partitions: Partitions, observations: Partitions | None, columns: Columns | None, series: Names | None
) -> list[Partition]:
    paths = _listed(partitions, "partitions")
    if observations is None:
        observed: Sequence[Path | None] = [None] * len(paths)
    elif len(given := _listed(observations, "observations")) == 1:
        observed = given * len(paths)
    elif isinstance(observations, list | tuple):
        if len(given) != len(paths):
            raise InputError(
                f"There are {len(paths)} partitions of forecasts, but {len(given)} of observations."
            )
        observed = given
    else:
        by_name = {path.name: path for path in given}
        observed = [by_name.get(path.name) for path in paths]
        if None in observed:
            observed = [given[0].parent] * len(paths)
    pairs = enumerate(zip(paths, observed, strict=True))
    return [Partition(number, *pair, columns, series) for number, pair in pairs]


def _listed(given: Partitions, argument: str) -> list[Path]:
    """Absolute, since a worker has a working folder of its own."""
    items: list[Any] = list(given) if isinstance(given, list | tuple) else [given]
    if not all(isinstance(item, str | Path) for item in items):
        raise InputError(
            f"{argument} must be a path or a list of paths, since each worker reads its own share."
        )
    paths = [Path(item).expanduser().absolute() for item in items]
    if missing := [str(path) for path in paths if not path.exists()]:
        raise InputError(f"There is no file or folder {listing(missing)}.")
    if not isinstance(given, list | tuple) and paths[0].is_dir():
        paths = sorted(path for path in paths[0].iterdir() if not path.name.startswith((".", "_")))
    if not paths:
        raise InputError(f"{argument} holds no file.")
    return paths


@contextmanager
def output_folder(out: PathLike) -> Iterator[Path]:
    """Yield a folder for the workers to write in, whose files move to `out` once all are written."""
    folder = Path(out).expanduser().absolute()
    # The parts of an earlier job would be read as part of this one.
    is_empty = folder.is_dir() and all(each.name.startswith(".") for each in folder.iterdir())
    if folder.exists() and not is_empty:
        raise InputError(f"{folder} is not an empty folder. Give a new one, or remove what it holds.")
    with writing_as("partitions"), atomic_folder(folder) as staging:
        yield staging
        # A worker that was killed may have left half a file.
        for unfinished in list(staging.rglob(".*")):
            shutil.rmtree(unfinished)


def map_partitions(
    job: Callable[..., Any], partitions: list[Partition], n_jobs: int | None, progress: Progress | None
) -> tuple[Sequence[Any], list[str]]:
    """The results of `job(partition, forecasts, observations)`, and the models of all the partitions."""
    work = [(job, partition) for partition in partitions]
    contents, results = zip(*parallel_map(_run, work, n_jobs=n_jobs, progress=progress), strict=True)
    _check_split_by_series(contents)
    return results, sorted({model for each in contents for model in each.models})


def _run(job: Callable[..., Any], partition: Partition) -> tuple["Contents", Any]:
    try:
        # The partitions are the parallel work.
        with default_threads(1):
            forecasts, observations = partition.read()
            return Contents.of(partition, forecasts), job(partition, forecasts, observations)
    except InputError as error:
        raise InputError(f"In the partition {partition.forecasts}: {error}") from error


@dataclass(frozen=True)
class Contents:
    """What the partitions must agree on, and the series that they must not share."""

    path: Path
    columns: tuple[str, ...]
    series: tuple[str, ...]
    models: tuple[str, ...]
    values: frozenset[tuple[str, ...]]

    @classmethod
    def of(cls, partition: Partition, forecasts: Forecasts) -> "Contents":
        tasks = forecasts.tasks
        distinct = tasks[[*tasks.columns.intersection([names.TARGET]), *forecasts.series]].assign(_=0)
        values = frozenset(tuple(map(label, row[:-1])) for row in distinct.drop_duplicates().to_numpy())
        return cls(partition.forecasts, tuple(tasks), forecasts.series, forecasts.models, values)


def _check_split_by_series(parts: Sequence[Contents]) -> None:
    first, seen = parts[0], dict[tuple[str, ...], Path]()
    for part in parts:
        if (part.columns, part.series) != (first.columns, first.series):
            raise InputError(
                f"{part.path} has the task columns {list(part.columns)} and the series {list(part.series)}, "
                f"but {first.path} has {list(first.columns)} and {list(first.series)}. Make them agree."
            )
        if shared := sorted(part.values & seen.keys()):
            what = f"the series {', '.join(shared[0])}" if shared[0] else "the only series"
            raise InputError(
                f"Both {seen[shared[0]]} and {part.path} hold {what}. A partition must hold all the rounds "
                "and models of its series. If their column is not recognised, name it in series."
            )
        seen |= dict.fromkeys(part.values, part.path)
