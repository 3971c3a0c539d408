"""Files that are sound one by one, but do not agree with the others."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import pandas as pd

from densitystack.core.errors import listing
from densitystack.core.labels import label, plain_name
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import encode
from densitystack.forecasts.parsing.findings import Findings
from densitystack.forecasts.parsing.times import time_kind
from densitystack.hub.paths import TableFile

Parts = Sequence[tuple[list[TableFile], Forecasts]]


def odd_files(parts: Parts) -> dict[TableFile, str]:
    """Files whose times are of another kind than most, and submissions with other columns than their round.

    Joined as they are, their tasks would match nobody's, or would change the type of everybody's.
    """
    stated = (file.expected for files, _ in parts for file in files[:1] if file.expected)
    listed = {name for own in stated for name in (*own.listed, *own.filled)}
    optional = _optional_columns([part for _, part in parts]).keys() - listed
    votes: dict[tuple[str, str], list[tuple[TableFile, str]]] = defaultdict(list)
    for files, part in parts:
        if len(part):
            kinds = list(_kinds(part.tasks))
            columns = listing(sorted(set(map(plain_name, part.tasks.columns)) - optional), most=20)
            for file in files:
                for name, kind in kinds:
                    votes[f"Its column {name!r} holds", ""].append((file, kind))
                if file.is_submission:
                    votes["Its task columns are", file.implied.get(names.REFERENCE_DATE, "")].append(
                        (file, columns)
                    )
    odd = {}
    for (subject, _), cast in votes.items():
        usual = Counter(vote for _, vote in cast).most_common(1)[0][0]
        for file, vote in cast:
            if vote != usual:
                odd[file] = f"{subject} {vote}, where other files have {usual}. Make them agree."
    return odd


def without_optional_columns(parts: Sequence[Forecasts], findings: Findings) -> list[Forecasts]:
    """Without each column, such as a scenario, that some of a round's files lack and that has one value."""
    optional = _optional_columns(parts)
    for name, value in optional.items():
        findings.note(
            "A column that some files lack, and that has one value, was left out", 1, f"{name}={value}"
        )

    def without(part: Forecasts) -> Forecasts:
        kept = [name for name in part.tasks if plain_name(name) not in optional]
        return replace(part, tasks=part.tasks[kept], series=tuple(filter(kept.__contains__, part.series)))

    return list(map(without, parts) if optional else parts)


def _optional_columns(parts: Sequence[Forecasts]) -> dict[str, str]:
    tables = [{plain_name(name): own for name, own in part.tasks.items()} for part in parts if len(part)]
    optional = {}
    for name in sorted({name for table in tables for name in table} - set(names.USUAL_TASKS)):
        if len(columns := [table[name] for table in tables if name in table]) < len(tables):
            values = {label(value) for column in columns for value in encode(column)[1]}
            given, lacking = (_rounds(own for own in tables if (name in own) == has) for has in (True, False))
            if (
                len(values) <= 1
                and given & lacking
                and all(own.notna().all() or own.isna().all() for own in columns)
            ):
                optional[name] = next(iter(values), "NA")
    return optional


def _rounds(tables: Iterable[dict[str, pd.Series]]) -> set[object]:
    dates = (table.get(names.REFERENCE_DATE, pd.Series([""])) for table in tables)
    return {label(date) for own in dates for date in encode(own)[1]}


def _kinds(tasks: pd.DataFrame) -> Iterator[tuple[str, str]]:
    for name in (names.REFERENCE_DATE, names.TARGET_DATE, names.HORIZON):
        if name in tasks and tasks[name].notna().any():
            column = tasks[name]
            if isinstance(column.dtype, pd.PeriodDtype):
                yield name, f"periods of frequency {column.array.freqstr}"
            else:
                yield name, time_kind(column) if column.dtype.kind in "iufM" else "text"
