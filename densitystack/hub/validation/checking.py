"""Every problem in a hub's submissions, file by file."""

import glob
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arguments import Columns, Names
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, listing
from densitystack.core.files import PathLike
from densitystack.core.parallel import Progress, parallel_map
from densitystack.core.tables import as_pandas
from densitystack.forecasts import names
from densitystack.forecasts.parsing.building import Rules
from densitystack.forecasts.parsing.columns import Naming
from densitystack.forecasts.parsing.findings import Findings
from densitystack.forecasts.parsing.times import parse_time
from densitystack.forecasts.selection import Selection
from densitystack.hub.config import read_hub_config
from densitystack.hub.expectations import Expectations
from densitystack.hub.layouts import Hub, Hubverse, find_hub, open_hub
from densitystack.hub.paths import TableFile, absolute, files_in, is_paperwork, leading_date, names_in
from densitystack.hub.read_forecasts import Paths, find_files, wanted_files, with_hub_rules
from densitystack.hub.settings import as_paths
from densitystack.hub.validation.horizons import Dating, disputed
from densitystack.hub.validation.metadata import SUFFIXES, MetadataRules
from densitystack.hub.validation.optional import OF_METADATA, OptionalChecks
from densitystack.hub.validation.peers import NOT_CHECKED
from densitystack.hub.validation.placement import Placement, parse_name
from densitystack.hub.validation.readable import file_verdicts, table_verdict
from densitystack.hub.validation.submission import WARNING, Problem
from densitystack.hub.validation.verdict import Validator, Verdict
from densitystack.io.files import parse_table
from densitystack.io.raw import check_encoding, read_bytes

_MOST_WITNESSES = 8


@documented()
def check_forecasts(
    source: Paths | pd.DataFrame,
    *,
    hub: PathLike | None = None,
    model: Names | None = None,
    exclude: Names | None = None,
    reference_date: Any = None,
    deadline: Any = False,
    columns: Columns | None = None,
    series: Names | None = None,
    encoding: str | None = None,
    n_jobs: int | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """List the problems of a hub's submissions, of files or of a table.

    Under a hubverse hub's rules, a file has an error where the hub's validator, hubValidations, would
    refuse it. That includes the standard optional checks of `validations.yml`, and model metadata against
    its schema. A hub's own checks are R code, and a warning names them as not run. Elsewhere, an error
    stops a file from being read. In both cases, so does a horizon that most other models date differently.

    Parameters
    ----------
    source : path, list of paths or DataFrame
        A hub's folder, a folder of tables, files of forecasts or of model metadata, or a table.
    hub : path, optional
        The hub's folder or its `tasks.json`, for a table or for files that lie outside it.
    model : str or list of str, optional
        Patterns of the models to check.
    {exclude}
    reference_date : date or list of dates, optional
        The rounds to check. Files of other rounds are not opened.
    deadline : bool or time
        True refuses a file whose round is not open now. A time stands in for now, and is in the hub's time
        zone unless it has its own.
    {columns}
    {series}
    encoding : str, optional
        The encoding of text files that are not UTF-8. A hubverse hub's rules take UTF-8 alone.
    {n_jobs}
    {progress}

    Returns
    -------
    DataFrame
        A row a problem, with `file`, `severity` ("error" or "warning") and `problem`. A problem that
        hubValidations finds too ends with its name for the check, as in "[req_vals]".

    See Also
    --------
    read_forecasts : To use the forecasts.

    Notes
    -----
    With a tasks.json of schema 2 to 6, these are checked, under hubValidations' names:

    - `file_name`, `file_location`, `round_id_valid`, `file_format`, `file_n`: a model has one file for a
      round, at TEAM-MODEL/ROUND-TEAM-MODEL, in a format that the hub takes.
    - `metadata_exists`: the model has a file in model-metadata. For a file outside the hub, this is a
      warning.
    - `file_read`, `colnames`, `col_types`: CSV is UTF-8 with commas, and the columns and types are the
      round's.
    - `unique_round_id`, `match_round_id`: the rows are of the round in the file's name.
    - `valid_vals`, `derived_task_id_vals`, `rows_unique`: each label is spelled as listed, so 0.50 is not
      0.5, and no row comes twice.
    - `req_vals`: each forecast has the required ids, and comes with every required value of each column.
    - `value_col_valid`, `value_col_non_desc`, `value_col_sum1`: values have the type and bounds, rise with
      their ids, and as probabilities sum to 1 within 1.5e-8.
    - `spl_*`: samples are as joint as `compound_taskid_set` asks, cover the same tasks, number the same
      throughout the file, and share no id across model tasks.
    - `metadata_*`: each metadata file fits the hub's schema, and gives its own name.
    - `submission_time`: on request, the time lies in `submissions_due`, in the hub's time zone.
    - `opt_check_tbl_horizon_timediff`, `opt_check_tbl_col_timediff`, `opt_check_tbl_counts_lt_popn` and
      `opt_check_metadata_team_max_model_n`, where validations.yml asks for them. An `!expr` there is
      understood if it holds only lists, texts, numbers and lubridate's periods.

    hubValidations refuses some sound files, and so does this function. A date that follows from a required
    horizon must be in `derived_task_ids`, and a derived column may not be empty. Values must rise in the
    order of the hub's list, where optional ids follow required ones. Before schema 4, an optional output type
    can't be given for a task whose values are all required. In CSV, the label NA is missing.

    Beyond the hub's rules, there are warnings for horizons that are not evenly spaced, for a value such as
    infinity that no method can use, and for sample ids of another type or length than the hub asks. If the
    models are evenly split on a horizon's date, that is a warning too. Without tasks.json, there are warnings
    for what reading mends, for a label that no other team and no observation has, and for a negative value
    where the truth has none. tasks.json and the target data are not checked against their own schemas.

    Examples
    --------
    >>> table = pd.DataFrame({"quantile_level": [0.25, 0.75], "predicted": [6, 4]})
    >>> check_forecasts(table)[["severity", "problem"]].to_numpy().tolist()
    [['warning', 'Crossing quantiles were sorted (model_id=model).']]
    """
    source = as_pandas(source)
    paths = [] if isinstance(source, pd.DataFrame) else as_paths(source)
    stated = None if hub is None else as_paths(hub)[0]
    home = _hub_of(paths[0]) if paths and stated is None else _stated_hub(stated)
    config = read_hub_config(stated) if stated and stated.is_file() else home.config if home else None
    naming, sent = Naming.of(columns, series), _time_sent(deadline)
    selection = Selection.of(model, exclude, reference_date=reference_date)
    check_encoding(encoding)
    if home:
        naming, encoding = home.naming(given=naming), encoding or home.settings.get("encoding")
    rules = with_hub_rules(Rules(naming, selection, encoding=encoding), config)
    if config is None and sent is not None:
        raise InputError("A deadline is only known from a hub's hub-config/tasks.json. Name the hub.")
    run = _Run(home, rules, n_jobs, progress)
    if config is not None:
        optional = OptionalChecks(home) if home else None
        run.against(Validator(Placement(config, home, sent), optional, rules), source)
    elif isinstance(source, pd.DataFrame):
        run.verdicts[""] = table_verdict(source, rules)
    else:
        run.read(paths)
    return run.as_table()


class _Run:
    """`verdicts` are by file, and `others` are the datings of files that were read only for comparison."""

    def __init__(self, hub: Hub | None, rules: Rules, n_jobs: int | None, progress: Progress | None) -> None:
        self.hub, self.rules, self.n_jobs, self.progress = hub, rules, n_jobs, progress
        self.verdicts: dict[str, Verdict] = {}
        self.general: list[tuple[str, Problem]] = []
        self.others: list[Dating] = []

    def as_table(self) -> pd.DataFrame:
        problems = [(file, own) for file, verdict in self.verdicts.items() for own in verdict.problems]
        wrong = disputed([*(own for each in self.verdicts.values() for own in each.datings), *self.others])
        for file, verdict in self.verdicts.items() if wrong else ():
            found = sorted(filter(wrong.__contains__, verdict.datings), key=lambda own: wrong[own].severity)
            problems += {own.model: (file, wrong[own]) for own in reversed(found)}.values()
        rows = [(file, own.severity, str(own)) for file, own in problems + self.general]
        table = pd.DataFrame(sorted(rows, key=lambda row: row[:2]), columns=["file", "severity", "problem"])
        table.attrs["files_checked"] = len(self.verdicts)
        return table

    def read(self, paths: list[Path]) -> None:
        findings = Findings()
        hub = self.hub
        if hub and hub.output_folder != hub.root and paths == [hub.root]:
            paths = _of_rounds(hub, hub.output_folder, self.rules.selection) or paths
        files = find_files(paths, findings, hub)
        if not (files := wanted_files(files, self.rules.selection, findings)):
            self.rules.selection.explain(findings.seen, is_empty=True)
        if hub:
            expected = Expectations(round_step=hub.round_step)
            files = [replace(file, expected=expected) if file.is_submission else file for file in files]
            self.general.append(("", Problem("", NOT_CHECKED, WARNING)))
        verdicts = file_verdicts(files, hub, self.rules, self.n_jobs, self.progress)
        self.verdicts = {str(file.path): verdicts.get(file, Verdict()) for file in files}
        self.general += [("", Problem("", message, WARNING)) for message in findings.messages()]
        if self.hub and self.hub.metadata_folder.is_dir():
            models = {file.implied[names.MODEL] for file in files if file.is_submission}
            if lacking := sorted(models - self.hub.metadata_files().keys()):
                text = f"There is no metadata for {listing(lacking)}."
                self.general.append((str(self.hub.metadata_folder), Problem("", text, WARNING)))

    def against(self, validator: Validator, source: Paths | pd.DataFrame) -> None:
        if isinstance(source, pd.DataFrame):
            self.verdicts[""] = validator.of_table(source, "model")
        else:
            paths = as_paths(source)
            metadata = [file for path in paths for file in self._metadata_in(path)]
            files = self._selected([f for path in paths for f in self._files_in(path, validator.placement)])
            if not files and not metadata:
                self.rules.selection.explain({}, is_empty=True)
            work = [(validator, file) for file in files]
            verdicts = parallel_map(_of_file, work, n_jobs=self.n_jobs, progress=self.progress)
            self.verdicts = dict(zip(map(str, files), verdicts, strict=True))
            self._add_metadata(validator, metadata, {absolute(path) for path in paths})
        self._add_witnesses(validator)
        unlisted = sum(
            own.check == "round_id_valid" for each in self.verdicts.values() for own in each.problems
        )
        if 2 * unlisted > len(self.verdicts) > _MOST_WITNESSES:
            text = "Most files are of rounds that tasks.json does not list, so it may be out of date."
            self.general.append(("", Problem("", text, WARNING)))
        if validator.optional and validator.optional.not_run:
            text = f"These checks were not run, since they need R: {listing(validator.optional.not_run, 50)}."
            self.general.append((str(validator.optional.file), Problem("", text, WARNING)))

    def _metadata_in(self, path: Path) -> list[Path]:
        if self.hub is None or not path.exists():
            return []
        if absolute(path).is_relative_to(absolute(self.hub.metadata_folder)) or path.suffix in SUFFIXES:
            files = files_in(path) if path.is_dir() else [path]
            return [file for file in files if not is_paperwork(file.name)]
        return []

    def _files_in(self, path: Path, placement: Placement) -> list[Path]:
        """In a hub's folder of forecasts, every file counts as a submission, whatever its name."""
        if self._metadata_in(path):
            return []
        if self.hub and absolute(path) == absolute(self.hub.root):
            path = self.hub.output_folder
        if not (self.hub and path.is_dir() and placement.holds(path)):
            return [file.path for file in find_files([path], Findings(), find_hub(path))]
        files = _of_rounds(self.hub, path, self.rules.selection) or [
            file for file in files_in(path) if not (is_paperwork(file.name) or self.hub.ignores(file))
        ]
        if not files:
            raise InputError(f"{path} holds no CSV or Parquet file of forecasts. Check the path.")
        return files

    def _selected(self, paths: list[Path]) -> list[Path]:
        """Without the submissions of other models and rounds, by their names and folders."""
        selection, kept = self.rules.selection, []
        days = {day for path in paths if (day := leading_date(path.name))}
        other_days = days - _wanted_days(days, selection)
        seen: dict[str, None] = {}
        for path in {absolute(path): path for path in paths if path.name[:10] not in other_days}.values():
            named = parse_name(path.name)
            is_submission = named or (self.hub and self.hub.holds(path))
            seen[model := named[1] if named else path.parent.name] = None
            if not is_submission or selection.keeps_model(model):
                kept.append(path)
        if paths and not kept:
            selection.explain({names.MODEL: seen}, is_empty=True)
        return kept

    def _add_metadata(self, validator: Validator, files: list[Path], given: set[Path]) -> None:
        """With a whole hub, its metadata is checked too: all of it, or that of the files that were chosen."""
        if self.hub is None:
            return
        rules, selection = MetadataRules(self.hub), self.rules.selection
        if absolute(self.hub.root) in given and rules.file.is_file():
            models = {Path(file).parent.name for file in self.verdicts}
            every = self._metadata_in(self.hub.metadata_folder)
            files = [*files, *(file for file in every if not selection.values or file.stem in models)]
        for file in (file for file in files if selection.keeps_model(file.stem)):
            problems = list(rules.problems(file))
            if validator.optional and not problems:
                problems += validator.optional.problems(OF_METADATA, file)
            self.verdicts[str(file)] = Verdict(problems)

    def _add_witnesses(self, validator: Validator) -> None:
        """A few other models' files of each round, where too few were checked to outvote a wrong date."""
        models: dict[str, set[str]] = {}
        for own in (own for verdict in self.verdicts.values() for own in verdict.datings):
            models.setdefault(own.start, set()).add(own.model)
        few = {start: own for start, own in models.items() if len(own) < _MOST_WITNESSES}
        if self.hub is None or not few:
            return
        checked = {absolute(Path(file)) for file in self.verdicts}
        for file in _submissions(self.hub, list(few)):
            start, model = parse_name(file.name) or ("", "")
            if start in few and model not in few[start] and len(few[start]) < _MOST_WITNESSES:
                few[start].add(model)
                self.others += [] if absolute(file) in checked else validator.of_file(file).datings


def _of_rounds(hub: Hub, folder: Path, selection: Selection) -> list[Path]:
    """The files that are dated for the wanted rounds, by their names alone.

    There are none if all rounds are wanted, or if names have no dates. Where files are dated by the day they
    were sent, a round's are those of its day and the six before.
    """
    if names.REFERENCE_DATE not in selection.values:
        return []
    listed = list(names_in(folder))
    days = set(filter(None, map(leading_date, {name[:10] for _, name in listed})))
    wanted = _wanted_days(days, selection, early=0 if hub.is_dated_by_round else 6)
    if days and not wanted:
        selection.explain({}, is_empty=True)
    files = (Path(parent, name) for parent, name in listed if name[:10] in wanted)
    return [file for file in files if not hub.ignores(file)]


def _wanted_days(days: set[str], selection: Selection, early: int = 0) -> set[str]:
    """Those that are a wanted round's, or at most `early` days before it."""
    texts = pd.Series(sorted(days), dtype=object)
    dates = texts.astype("datetime64[us]")
    is_wanted = [selection.keeps_days(dates + pd.Timedelta(days=delay)) for delay in range(early + 1)]
    return set(texts[np.any(is_wanted, axis=0)])


def _submissions(hub: Hub, days: list[str]) -> Iterator[Path]:
    folders = (hub.output_folder / name for name in hub.model_names())
    return (
        file for folder in folders for day in days for file in sorted(folder.glob(f"{glob.escape(day)}-*"))
    )


def _of_file(validator: Validator, path: Path) -> Verdict:
    """A file outside the hub that is not named for a round is a table of any models and rounds."""
    file = None if validator.placement.holds(path) or parse_name(path.name) else TableFile.at(path)
    if file is None or names.REFERENCE_DATE in file.implied:
        return validator.of_file(path)
    try:
        table, _ = parse_table(read_bytes(path), validator.rules.encoding)
    except InputError as error:
        return Verdict([Problem("file_read", str(error))])
    return validator.of_table(table, file.implied[names.MODEL])


def _hub_of(path: Path) -> Hub | None:
    """The hub that the path is, or in whose forecasts or metadata it lies."""
    inside = absolute(path)
    for folder in (inside, *inside.parents[:2]):
        if folder.name == Hub.METADATA and Hubverse.is_at(folder.parent):
            return find_hub(folder.parent)
    return find_hub(path)


def _stated_hub(path: Path | None) -> Hub | None:
    if path is None or path.is_file():
        is_in_hub = path and path.name == "tasks.json" and absolute(path).parent.name == Hubverse.CONFIG
        return find_hub(absolute(path).parents[1]) if path and is_in_hub else None
    hub = open_hub(path)
    if hub.config is None:
        raise InputError(f"{path} has no {Hubverse.CONFIG}/tasks.json, so it has no rules to check against.")
    return hub


def _time_sent(deadline: Any) -> pd.Timestamp | None:
    if deadline is None or pd.api.types.is_bool(deadline):
        return pd.Timestamp.now("UTC") if deadline else None
    if not isinstance(sent := parse_time(deadline, "deadline"), pd.Timestamp):
        raise InputError(
            f"deadline must be True, False or a time such as '2025-01-08 17:00'; got {deadline!r}."
        )
    return sent
