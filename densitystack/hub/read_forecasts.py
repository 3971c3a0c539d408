"""Forecasts from a hub, files or a DataFrame."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NoReturn

import pandas as pd

from densitystack.core.arguments import Columns, Names, check_flag
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, warn
from densitystack.core.files import PathLike
from densitystack.core.limits import check_limit
from densitystack.core.parallel import Progress, parallel_map
from densitystack.core.tables import as_pandas
from densitystack.forecasts import names
from densitystack.forecasts.coerce import as_forecasts, finish_forecasts, table_forecasts
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.labelled_arrays import is_labelled
from densitystack.forecasts.merging import Conflict
from densitystack.forecasts.parsing.building import Rules
from densitystack.forecasts.parsing.columns import Naming
from densitystack.forecasts.parsing.findings import Findings
from densitystack.forecasts.selection import Selection
from densitystack.hub.batches import Reading, in_batches, read_batch
from densitystack.hub.config import HubConfig
from densitystack.hub.deadlines import knowledge_deadlines
from densitystack.hub.expectations import Expectations
from densitystack.hub.hub import OTHER_FOLDERS
from densitystack.hub.late import on_time
from densitystack.hub.layouts import Hub, find_hub
from densitystack.hub.paths import TableFile, absolute, tables_in
from densitystack.hub.settings import as_paths
from densitystack.hub.validation.agreement import odd_files, without_optional_columns
from densitystack.hub.validation.refusals import refused_files
from densitystack.io.raw import check_encoding

Paths = PathLike | Sequence[PathLike]


@documented()
def read_forecasts(
    source: Paths | pd.DataFrame | Forecasts,
    *,
    target: Names | None = None,
    model: Names | None = None,
    exclude: Names | None = None,
    reference_date: Any = None,
    start: Any = None,
    end: Any = None,
    output_type: Names | None = None,
    columns: Columns | None = None,
    series: Names | None = None,
    crossing: str = "sort",
    skip_broken: bool = False,
    submissions: str | None = None,
    encoding: str | None = None,
    n_jobs: int | None = None,
    progress: Progress | None = None,
) -> Forecasts:
    """Read and validate forecasts from a hub's folder, a folder of tables, files or a DataFrame.

    A hub's folder may be a hubverse hub, one of the older COVID-19 hubs, or a subfolder for each team. Its
    `densitystack.toml` is followed, and its files of other models and dates are not opened.

    Parameters
    ----------
    source : path, list of paths, DataFrame or Forecasts
        A hub's folder, a folder of tables, or CSV, Parquet, Arrow or .xlsx files.
    target : str or list of str, optional
        The targets to keep.
    model : str or list of str, optional
        Patterns of the models to keep, such as "FluSight-*".
    {exclude}
    reference_date : date or list of dates, optional
        The rounds to keep.
    start, end : date, optional
        The first and the last `reference_date` to keep.
    output_type : str or list of str, optional
        The output types to keep.
    {columns}
    {series}
    crossing : {"sort", "error", "keep"}
        What to do with quantiles that cross. Sorting gives a warning.
    skip_broken : bool
        Leave out a file that can't be read, with a warning. The result's `skipped` says why.
    submissions : {"on-time", "latest"}, optional
        By default a hub's folder gives each submission as git had it before its outcomes were known, and the
        result's `late` lists those that differ. "latest" gives the files as they are.
    {encoding}
    {n_jobs}
    {progress}

    Returns
    -------
    Forecasts
        `to_frame()` is the hubverse's table. Of a hub, `metadata` has each model's fields and `hub_role`.

    Examples
    --------
    >>> table = pd.DataFrame({"quarter": "2025Q1", "bank": ["a", "b"], "q10": [-1, 0], "q90": [2, 3]})
    >>> read_forecasts(table, columns={"model_id": "bank", "target_end_date": "quarter"}).to_frame()
      model_id target_end_date output_type  output_type_id  value
    0        a          2025Q1    quantile             0.1   -1.0
    1        a          2025Q1    quantile             0.9    2.0
    2        b          2025Q1    quantile             0.1    0.0
    3        b          2025Q1    quantile             0.9    3.0
    """
    skip_broken = check_flag("skip_broken", skip_broken)
    filters = {names.TARGET: target, names.REFERENCE_DATE: reference_date, names.OUTPUT_TYPE: output_type}
    source = (
        as_forecasts(source, columns=columns, series=series) if is_labelled(source) else as_pandas(source)
    )
    if isinstance(source, Forecasts):
        return as_forecasts(source, series=series).select(
            model=model, exclude=exclude, start=start, end=end, **filters
        )
    check_encoding(encoding)
    selection = Selection.of(model, exclude, start, end, **filters)
    rules = Rules(Naming.of(columns, series), selection, crossing, encoding=encoding)
    if isinstance(source, pd.DataFrame):
        return table_forecasts(source, rules)
    paths = as_paths(source)
    hub = find_hub(paths[0]) if paths else None
    if hub and submissions is not None:
        hub = hub.updated(submissions=submissions)
    return read_files(paths, hub, rules, skip_broken=skip_broken, n_jobs=n_jobs, progress=progress)


def read_files(
    paths: list[Path],
    hub: Hub | None,
    rules: Rules,
    *,
    skip_broken: bool = False,
    check: bool = False,
    n_jobs: int | None = None,
    progress: Progress | None = None,
) -> Forecasts:
    """`read_forecasts` of files, as the settings of their `hub` have it.

    With `check`, a team's file that the hub refuses counts as broken.
    """
    findings = Findings()
    files = find_files(paths, findings, hub)
    if hub:
        skip_broken = skip_broken or bool(hub.settings.get("skip_broken"))
        rules = replace(with_hub_rules(rules, hub.config), naming=hub.naming(given=rules.naming))
        rules = replace(rules, encoding=rules.encoding or hub.settings.get("encoding"))
    files = wanted_files(files, rules.selection, findings)
    late: dict[str, str] = {}
    with TemporaryDirectory() as scratch:
        if hub and hub.is_a_folder and all(path.is_dir() for path in paths):
            is_wanted = partial(_is_wanted, paths, rules.selection)
            files, late = on_time(hub, files, is_wanted, rules, Path(scratch))
        reading = Reading(findings=findings)
        if hub and hub.is_a_folder:
            expected = replace(Expectations.of(hub.config), round_step=hub.round_step if check else None)
            files = [replace(file, expected=expected) if file.is_submission else file for file in files]
            reading.broken |= refused_files(hub, files, rules, n_jobs) if check else {}
        forecasts = _read(files, hub, rules, reading, skip_broken, n_jobs, progress)
    return replace(forecasts, deadlines=knowledge_deadlines(hub), late=late) if hub else forecasts


def _is_wanted(folders: list[Path], selection: Selection, file: TableFile) -> bool:
    is_inside = any(absolute(file.path).is_relative_to(absolute(folder)) for folder in folders)
    return is_inside and bool(wanted_files([file], selection, Findings()))


def _read(
    files: list[TableFile],
    hub: Hub | None,
    rules: Rules,
    reading: Reading,
    skip_broken: bool,
    n_jobs: int | None,
    progress: Progress | None,
) -> Forecasts:
    unread = [file for file in files if str(file.path) not in reading.broken]
    for batch in parallel_map(
        read_batch, [(own, rules) for own in in_batches(unread)], n_jobs=n_jobs, progress=progress
    ):
        reading.add(batch)
        check_limit("rows", sum(block.values.size for _, part in reading.parts for block in part.blocks))
        if reading.broken and not skip_broken:
            _refuse(reading, has_others=len(files) > 1)
    forecasts = _finish(reading, rules, skip_broken)
    present = [file.path for file in files if file.earlier is None or file.path.exists()]
    sources = tuple(path for path in present if str(path) not in reading.broken)
    forecasts = replace(forecasts, skipped=dict(sorted(reading.broken.items())), sources=sources)
    return hub.described(forecasts) if hub else forecasts


def find_files(paths: list[Path], findings: Findings, hub: Hub | None) -> list[TableFile]:
    """The files of forecasts that the paths stand for, each once. `hub` is that of the first path."""
    files: dict[Path, TableFile] = {}
    for path in paths:
        try:
            found = _files_at(path, findings, hub)
        except OSError as error:
            raise InputError(f"{error.filename or path} can't be read: {error.strerror or error}.") from error
        if not found:
            raise InputError(f"{path} holds no CSV or Parquet file of forecasts. Check the path.")
        for file in found:
            files.setdefault(file.path.absolute(), file)
    if not files:
        raise InputError("The list of files is empty. Give a hub's folder, files or a DataFrame.")
    return list(files.values())


def _files_at(path: Path, findings: Findings, hub: Hub | None) -> list[TableFile]:
    if not path.exists():
        raise InputError(f"There is no such file or folder: {path}. Check the path.")
    if not path.is_dir():
        return [hub.file_at(path) if hub else TableFile.at(path)]
    if hub is None or not absolute(path).is_relative_to(absolute(hub.root)):
        hub = find_hub(path)
    if hub and absolute(path) == absolute(hub.root):
        return list(hub.submissions(findings))
    if hub and hub.holds(path):
        return list(hub.submissions(findings, path))
    return list(map(TableFile.at, tables_in(path, OTHER_FOLDERS)))


def with_hub_rules(rules: Rules, config: HubConfig | None) -> Rules:
    return replace(rules, orders=config.category_orders(), units=config.horizon_units()) if config else rules


def wanted_files(files: list[TableFile], selection: Selection, findings: Findings) -> list[TableFile]:
    """The files whose paths do not rule them out."""
    named = pd.DataFrame([file.implied for file in files], columns=[names.MODEL, names.REFERENCE_DATE])
    trusted = pd.Series([file.is_submission for file in files])
    findings.seen[names.MODEL] = dict.fromkeys(named[names.MODEL][trusted])
    wanted = selection.keeps(named[[names.MODEL]]) | ~trusted
    dated = trusted & named[names.REFERENCE_DATE].notna() & pd.Series(f.is_dated_by_round for f in files)
    if dated.any():
        days = named.loc[dated, [names.REFERENCE_DATE]].astype("datetime64[us]")
        wanted[dated] &= selection.keeps_days(days[names.REFERENCE_DATE])
    return [file for file, keep in zip(files, wanted, strict=True) if keep]


def _refuse(reading: Reading, *, has_others: bool) -> NoReturn:
    advice = " To go on without this file, use skip_broken=True or --skip-broken." * has_others
    raise InputError(next(iter(reading.broken.values())) + advice)


def _finish(reading: Reading, rules: Rules, skip_broken: bool) -> Forecasts:
    """Join the files' forecasts, after refusing or setting aside those that disagree with the others."""
    odd = odd_files(reading.parts)
    reading.set_aside({file: f"{file.path}: {problem}" for file, problem in odd.items()}, rules)
    while not reading.broken or (skip_broken and reading.parts):
        parts = without_optional_columns([part for _, part in reading.parts], reading.findings)
        try:
            forecasts = finish_forecasts(parts, rules, reading.findings)
        except Conflict as conflict:
            culprits = reading.files_with(conflict, rules)
            if not culprits:
                raise
            message = f"{' and '.join(str(file.path) for file in culprits[:4])}: {conflict}"
            reading.set_aside(dict.fromkeys(culprits, message), rules)
        else:
            for message in dict.fromkeys(reading.broken.values()):
                warn(f"Skipped {message}")
            return forecasts
    _refuse(reading, has_others=bool(reading.parts))
