"""What ordinary reading finds in files to which no hub's rules apply."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError, listing
from densitystack.core.located import located
from densitystack.core.parallel import Progress, parallel_map
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import first_rows, group_numbers
from densitystack.forecasts.merging import Conflict, merge_forecasts
from densitystack.forecasts.parsing.building import Rules, build_forecasts
from densitystack.forecasts.parsing.findings import Findings
from densitystack.forecasts.selection import Selection
from densitystack.hub.batches import in_batches, read_batch
from densitystack.hub.expectations import NO_ROWS
from densitystack.hub.layouts import Hub
from densitystack.hub.paths import TableFile
from densitystack.hub.validation.agreement import odd_files
from densitystack.hub.validation.horizons import Dating, datings
from densitystack.hub.validation.peers import peer_problems, series_table
from densitystack.hub.validation.submission import WARNING, Problem
from densitystack.hub.validation.verdict import Verdict

_NO_ROWS = Problem("", NO_ROWS)


@dataclass
class _Batch:
    """`samples` have a few tasks of each part that was read, which show its columns, types and rounds."""

    verdicts: dict[TableFile, Verdict] = field(default_factory=lambda: defaultdict(Verdict))
    samples: list[tuple[list[TableFile], Forecasts]] = field(default_factory=list)
    series: list[pd.DataFrame] = field(default_factory=list)


def table_verdict(table: pd.DataFrame, rules: Rules) -> Verdict:
    findings = Findings()
    try:
        with located(None, table):
            forecasts = build_forecasts(table, rules, findings, implied=None, untyped=False)
    except InputError as error:
        return Verdict([Problem("", str(error))])
    mended = [Problem("", message, WARNING) for message in findings.messages()]
    return Verdict(mended if len(table) else [_NO_ROWS], datings(forecasts))


def file_verdicts(
    files: list[TableFile], hub: Hub | None, rules: Rules, n_jobs: int | None, progress: Progress | None
) -> dict[TableFile, Verdict]:
    whole = _Batch()
    work = [(own, rules) for own in in_batches(files)]
    for batch in parallel_map(_read, work, n_jobs=n_jobs, progress=progress):
        whole.verdicts |= batch.verdicts
        whole.samples += batch.samples
        whole.series += batch.series
    odd = odd_files(whole.samples)
    read = [file for own, _ in whole.samples for file in own if file not in odd]
    for file, problem in [
        *((file, Problem("", text)) for file, text in odd.items()),
        *_conflicts(read, rules),
        *(_against_peers(hub, read, whole.series, rules) if hub and read else ()),
    ]:
        whole.verdicts[file].problems.append(problem)
    return whole.verdicts


def _read(files: list[TableFile], rules: Rules) -> _Batch:
    reading, batch = read_batch(files, rules), _Batch()
    # Those hubs take files of any day before the round.
    reading.findings.changes.pop("Forecasts were dated by their round's Monday", None)
    if len(files) > 1 and (reading.findings.changes or not all(own.is_submission for own in files)):
        # Only a file that is read alone can be named with all that was mended in it.
        for alone in (_read([file], rules) for file in files):
            batch.verdicts |= alone.verdicts
            batch.samples += alone.samples
            batch.series += alone.series
        return batch
    for file in files:
        if message := reading.broken.get(str(file.path)):
            batch.verdicts[file].problems.append(
                Problem("", message.removeprefix(str(file.path)).lstrip(":, "))
            )
    for message in reading.findings.messages():
        problem = Problem("", message.replace(f"{files[0].path}: ", ""), WARNING)
        batch.verdicts[files[0]].problems.append(_NO_ROWS if "without rows" in message else problem)
    for own, part in reading.parts:
        if len(part):
            batch.samples.append((own, _sample(part)))
            batch.series += [series_table(part)] if own[0].expected else []
            for file, dating in _sources(own, datings(part)):
                batch.verdicts[file].datings.append(dating)
    return batch


def _against_peers(
    hub: Hub, files: list[TableFile], series: list[pd.DataFrame], rules: Rules
) -> Iterator[tuple[TableFile, Problem]]:
    """The other teams' files of the same days are read too, where they were not asked for."""
    by_model = {file.implied[names.MODEL]: file for file in files}
    by_round = {(file.implied[names.MODEL], file.implied.get(names.REFERENCE_DATE)): file for file in files}
    days = {day for _, day in by_round}
    others = [
        file
        for file in hub.files
        if file.implied[names.MODEL] not in by_model and file.implied.get(names.REFERENCE_DATE) in days
    ]
    parts = read_batch(others, replace(rules, selection=Selection())).parts
    series = [*series, *(series_table(part) for _, part in parts if len(part))]
    for model, day, problem in peer_problems(hub, pd.concat(series, ignore_index=True)) if series else ():
        if model in by_model:
            yield by_round.get((model, day), by_model[model]), problem


def _sample(part: Forecasts) -> Forecasts:
    others = part.tasks.drop(columns=list(names.USUAL_TASKS), errors="ignore")
    rounds = first_rows(group_numbers(part.tasks.filter([names.REFERENCE_DATE])))
    tasks = part.tasks.take(np.union1d(first_rows(group_numbers(others))[:2], rounds))
    return replace(part, tasks=tasks, blocks=(part.blocks[0].take(np.zeros(1, int)),), observations=None)


def _sources(files: list[TableFile], found: list[Dating]) -> Iterator[tuple[TableFile, Dating]]:
    by_model = {file.implied[names.MODEL]: file for file in files}
    by_round = {(file.implied[names.MODEL], file.implied.get(names.REFERENCE_DATE)): file for file in files}
    for own in found:
        yield by_round.get((own.model, own.start)) or by_model.get(own.model, files[0]), own


def _conflicts(files: list[TableFile], rules: Rules) -> Iterator[tuple[TableFile, Problem]]:
    """Files that give one forecast twice. Of submissions, only one model's for one round are compared."""
    groups: dict[object, list[TableFile]] = defaultdict(list)
    for file in files:
        groups[tuple(file.implied.values()) if file.is_submission else None].append(file)
    for alike in (own for own in groups.values() if len(own) > 1):
        group = [(file, part) for file in alike for _, part in read_batch([file], rules).parts]
        while len(group) > 1:
            findings = Findings()
            try:
                merge_forecasts([part for _, part in group], findings)
            except InputError as error:
                own = [file for file, part in group if not isinstance(error, Conflict) or error.is_in(part)]
                own = own or [file for file, _ in group]
                yield own[0], Problem("", f"{error} See also {listing(f.path for f in own[1:])}.")
                group = [(file, part) for file, part in group if file not in own]
            else:
                yield from ((group[0][0], Problem("", text, WARNING)) for text in findings.messages())
                break
