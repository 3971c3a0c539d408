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
from densitystack.hub.late import on_time, restored_hashes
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

    See Also
    --------
    read_observations : For what happened.
    check_forecasts : Lists every problem, where reading stops at the first error.

    Notes
    -----
    Columns are renamed to their roles on entry. Case, spaces and hyphens in a name don't matter, and these
    other names are recognised:

    - `model_id`: model, forecaster and model_name. Otherwise the file's folder or name gives it.
    - `reference_date`: origin_date, forecast_date, nowcast_date, issue_date, issue_time, origin and as_of.
      Otherwise the date in the file's name gives it.
    - `target_end_date`: target_date, target_time, target_period, valid_time, week_end_date, date, or an
      unnamed index of times.
    - `target`: target_variable. `output_type`: type. `value`: predicted, prediction and forecast.
    - `output_type_id`: type_id. The names quantile_level, quantile, sample_id, sample and predicted_label
      also give the type. Without a type or a level, a value is a mean.
    - `observation`: observed, true_value, truth, actual, realised, realized and outcome.

    Row numbers, notes, remarks, comments and location_name are ignored. The columns team, team_abbr,
    model_abbr, designated_model and `is_*` go to `metadata` if they are constant for each model. Other
    columns are part of the task. The series are `location`, any other column of text, and any column of
    numbers without which tasks would merge, unless it is named for a time or a lead. A spare column that only
    looks like a draw's number, a parameter or an interval's end, such as run, sigma or lower, is an error
    that asks what it is.

    **Other layouts.** These are read as they are, and `to_frame(layout=...)` gives the last four back.

    - A column for each level, such as q0.025, 0.025, p10, q975 or 90%, gives quantiles. Columns mean, median
      and point beside them are point forecasts, and an empty cell is no forecast.
    - The ends of intervals, such as lower_95, Lo 80 or ci90_upper, give quantiles, with the point forecast as
      their median.
    - Draws are numbered by a column such as draw, member or number, or stand in columns such as draw_1 and
      draw_2. Without a column `model_id`, columns such as member_1 may be models, so reading stops and asks.
    - Columns mean and sd, or family and its parameters, give distributions. See
      `forecasts_from_distributions`.
    - In the US COVID-19 Hub's files, "2 wk ahead inc death" is horizon 2 of "wk inc death", a point is a
      mean, and a weekly forecast is dated by its round's Monday.
    - In statsforecast's tables, a model's own column is its median. Horizons count steps from the cutoff, and
      what was observed at the cutoff is known. Levels may be written -lo-80, -q-10 or -q-0.1.
    - AutoGluon's tables give quantiles and a mean. Add a column model for several models, and cutoff for
      several rounds. Its history serves as observations.
    - Chronos' tables are read likewise, and their predictions are the median.
    - In fable's tables each `.id` of a cross-validation is a round. From R, a fable's distributions give the
      median, or 13 quantiles if it has no intervals.

    **Times** are read in the same way in tables, arguments and flags, so 01.06.2009 is always the first of
    June. A time is a date, a timestamp, a period (2025Q1, 2025-03, 2025-W02) or a whole number. Text with an
    offset or a zone becomes UTC, and a zoned time is never compared with an unzoned one. A week may also be
    202451, or two columns, as in `columns={"target_end_date": ["year", "week"]}`. Where ISO and MMWR weeks
    would differ, say which with `columns={"weeks": "iso"}` or "mmwr".

    If one of the two dates is absent, it is worked out from the other and the horizon, provided that the
    horizon's unit is known. That is the target's `time_unit` in the hub's configuration, or else a word such
    as wk or hours in the name of the horizon's column or of the target, or else the even spacing of the
    dates. Days keep the time on the wall if the zone has a name.

    **Categories** are put in their natural order. It comes from the hub's configuration, from an ordered
    Categorical, or from labels that are numbers, dates, intervals or a usual scale such as low to very high.
    Otherwise they are unordered.

    **Mended, with a warning:** crossing quantiles and a falling cdf are sorted. A pmf whose sum is off by
    more than 1e-6 is rescaled. A row given twice is read once. Labels that differ only in case are read as
    one, unless one model forecasts both for a task. A forecast with no values, or a missing draw, is left
    out.

    **Refused:** a pmf whose sum is off by more than 0.05; two values for one forecast; any other missing or
    infinite value; a blank level among filled ones; a submission with other columns or kinds of time than the
    rest of its round; and a column that keeps all models' tasks apart or splits a forecast's levels, unless
    it is listed in `series`. With `skip_broken`, two files that contradict each other are both left out.

    **Files.** A workbook needs the extra `xlsx`, one sheet of data and no cell that shows an error. A CSV
    file whose name ends in .gz, .bz2, .xz or .zip is decompressed. Semicolons, tabs, bars, decimal commas,
    thousands separators, title rows, blank rows, a repeated header, percent signs and the usual spellings of
    dates are understood. What is ambiguous is an error that names the value: 01/02/2024 when no date in the
    file has a day above 12, 1,234 when no number shows the decimal mark, a row of totals, or a spreadsheet's
    serial numbers for dates. The bins of the FluSight challenges before 2020 are not read.

    Locations are text. 1 is read as 01 if another row or table spells it so, or if all locations are US codes
    and the table has US or a column `target`. NA is a label in a column of places, or where another table has
    it as one, and elsewhere it is missing.

    **A hub's folder** has one of three layouts. A hub in the cloud must first be copied, with
    `aws s3 sync s3://BUCKET FOLDER --no-sign-request`.

    - "hubverse" has model-output/MODEL/ROUND-MODEL.csv, or Parquet or Arrow, and its truth in target-data.
    - "covid" has data-processed or data-forecasts, and its truth in data-truth.
    - "teams" has a subfolder for each model, in submissions, forecasts or the folder itself. Folders above
      the models' name the target, so submissions/agi/are/MODEL forecasts "agi-are". Its truth may also be in
      truth, observations or data.

    Every file among the forecasts is read or named in a warning, except hidden files, READMEs and licences. A
    submission is broken if it can't be parsed, has a format that hubs don't take, leaves a required task
    column blank, or has a value beyond 1e150.

    **Late submissions.** In a git clone, a file that was rewritten or deleted after its round's first outcome
    was known is read as it stood the day before. One that was added after that is left out, unless it is the
    hub's own ensemble or baseline. Renaming a file, or saving the same values again, changes nothing, and two
    days after the deadline are always allowed for merging. Git does not date what is uncommitted, nor what
    was imported: the submissions of the history's first day, and those of earlier rounds in its first week.
    It dates nothing if the clone is shallow, or if no submission was committed within a week of its round.

    **The host** is the team whose ensembles and baselines stay out of the pool. Unless the setting `host`
    names it, it is the only team that shows one of these signs. If several teams show a sign, the later signs
    choose among them.

    - Its metadata has a `team_model_designation` that begins with "hub_".
    - Its name is a word of the hub's name in admin.json, and it has a model called an ensemble or a baseline.
    - Its name ends in "hub", and it has such a model.
    - It has both TEAM-ensemble and TEAM-baseline.
    - Its metadata has the designation "ensemble".

    While that question is open, forecasts can be read and scored but not pooled. Of a host's several
    ensembles, the official one is the only one with "ensemble" in its name, or else HOST-ensemble. If that
    does not settle it, give all but one the role "other". The same holds for baselines.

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
        restored = restored_hashes(file for file in files if str(file.path) not in forecasts.skipped)
    if not hub:
        return forecasts
    return replace(forecasts, deadlines=knowledge_deadlines(hub), late=late, restored=restored)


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
