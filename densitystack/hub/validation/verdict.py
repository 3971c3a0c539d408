"""A hubverse hub's verdict on files and tables: every check that hubValidations makes of a submission."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError
from densitystack.core.labels import label
from densitystack.forecasts import names
from densitystack.forecasts.parsing.building import Rules
from densitystack.forecasts.parsing.columns import FORECAST_ALIASES, Naming
from densitystack.forecasts.parsing.times import date_in
from densitystack.hub.batches import read_batch
from densitystack.hub.config import Allowed, HubRound
from densitystack.hub.expectations import NO_ROWS, Expectations
from densitystack.hub.paths import TableFile
from densitystack.hub.validation.contents import content_problems
from densitystack.hub.validation.horizons import COLUMNS, Dating, uneven
from densitystack.hub.validation.optional import OF_DATA, OptionalChecks
from densitystack.hub.validation.placement import Placement, parse_name
from densitystack.hub.validation.submission import (
    WARNING,
    Problem,
    RefusalError,
    Submission,
    read_submission,
    table_submission,
)

_ORDINARY = 1e12
_BETWEEN_SEASONS = pd.Timedelta(days=90)
# After any of these, the table's columns or values are not those that the further checks expect.
_FINAL = ("file_read", "unique_round_id", "match_round_id", "colnames", "valid_vals")


@dataclass
class Verdict:
    """`datings` are for comparing with other models', unless the hub has its own rule for them."""

    problems: list[Problem] = field(default_factory=list)
    datings: list[Dating] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Validator:
    """`rules` are those of ordinary reading. If it `forgives_seasons`, a round of an earlier season may have
    other dates as its categories than the hub now lists."""

    placement: Placement
    optional: OptionalChecks | None
    rules: Rules
    forgives_seasons: bool = False

    def of_file(self, path: Path, content: Path | None = None) -> Verdict:
        """`content` is a copy of an earlier version of the file, to be read in its place."""
        verdict = Verdict()
        round_id, model = parse_name(path.name) or ("", "")
        table = self._read(content or path, round_id)
        try:
            for problem in self.placement.problems(path, is_synced=getattr(table, "is_synced", False)):
                verdict.problems.append(problem)
        except RefusalError as refusal:
            table = refusal.problem
        if isinstance(table, Problem):
            verdict.problems.append(table)
            return verdict
        hub_round = self.placement.round(round_id)
        if self.forgives_seasons:
            hub_round = _in_its_season(hub_round, round_id, table)
        self._add_contents(verdict, table, hub_round, round_id, model)
        if (
            all(own.severity == WARNING for own in verdict.problems)
            and not _is_ordinary(table)
            and not content
        ):
            for message in read_batch(
                [replace(TableFile.at(path), expected=Expectations())], self.rules
            ).broken.values():
                cause = message.removeprefix(str(path)).lstrip(":, ")
                verdict.problems.append(
                    Problem("", f"The hub takes it, but it can't be used: {cause}", WARNING)
                )
        return verdict

    def _read(self, path: Path, round_id: str) -> Submission | Problem:
        try:
            return read_submission(path, self.placement.round(round_id))
        except RefusalError as refusal:
            return refusal.problem

    def of_table(self, table: pd.DataFrame, model: str) -> Verdict:
        """A table may hold several models and rounds, each of which is a submission."""
        verdict, several = Verdict(), names.MODEL in table and table[names.MODEL].nunique() > 1
        try:
            for name, round_id, own in self._submissions(table, model):
                hub_round, start = self.placement.round(round_id), len(verdict.problems)
                self._add_contents(verdict, table_submission(own, hub_round), hub_round, round_id, name)
                for number in range(start, len(verdict.problems)) if several else ():
                    problem = verdict.problems[number]
                    verdict.problems[number] = problem._replace(text=f"{name}: {problem.text}")
        except RefusalError as refusal:
            verdict.problems.append(refusal.problem)
        return verdict

    def _submissions(self, table: pd.DataFrame, model: str) -> Iterator[tuple[str, str, pd.DataFrame]]:
        rounds = self.placement.config.rounds
        if not len(table):
            raise RefusalError("", NO_ROWS)
        if not table.columns.is_unique:
            raise RefusalError("colnames", "The table has two columns of one name. Remove one.")
        if len(rounds) != 1 and not (rounds and all(own.id_column for own in rounds)):
            raise RefusalError("", "The round is not known. Name the file ROUND-MODEL, as submissions are.")
        column = next((own.id_column for own in rounds if own.id_column in table), rounds[0].id_column)
        if column and column not in table:
            raise RefusalError("colnames", f"The hub requires the column {column!r}.")
        if column and table[column].isna().any():
            raise RefusalError("", f"Some rows have no {column}, which gives their round. Fill it in.")
        keys = [
            table[own].astype(object).to_numpy() if own in table else np.full(len(table), usual, object)
            for own, usual in ((names.MODEL, model), (column, rounds[0].ids[0]))
        ]
        selection = self.rules.selection
        days = set(map(label, selection.values.get(names.REFERENCE_DATE, ()))) if column else set()
        kept = False
        for (name, round_id), own in table.groupby(keys, sort=False, dropna=False):
            if selection.keeps_model(label(name)) and (not days or label(round_id) in days):
                kept = True
                yield label(name), label(round_id), own.drop(columns=names.MODEL, errors="ignore")
        if not kept:
            selection.explain({}, is_empty=True)

    def _add_contents(
        self, verdict: Verdict, table: Submission, hub_round: HubRound, round_id: str, model: str
    ) -> None:
        verdict.problems += self.placement.lateness(hub_round, round_id, table)
        problems = content_problems(table, hub_round, round_id)
        verdict.problems += problems
        if any(own.check in _FINAL for own in problems):
            return
        if self.optional:
            verdict.problems += self.optional.problems(OF_DATA, table, round_id)
        if not (self.optional and self.optional.dates_horizons(round_id)):
            own = _datings(table, hub_round, model)
            verdict.problems += uneven(own, self.rules.units)
            verdict.datings += own


def _in_its_season(hub_round: HubRound, round_id: str, table: Submission) -> HubRound:
    """Where the listed peak weeks begin long after the round, the table's own stand in for them."""
    tasks = list(hub_round.model_tasks)
    for number, task in enumerate(tasks):
        rule = task.output_types.get("pmf")
        if not (rule and rule.ids.values and any(target.type == "date" for target in task.targets)):
            continue
        first = min(rule.ids.labels)
        is_dated = date_in(first) and date_in(round_id) and names.OUTPUT_ID in table.columns
        if is_dated and pd.Timestamp(first) - pd.Timestamp(round_id) > _BETWEEN_SEASONS:
            weeks = tuple(text for text in table.columns[names.OUTPUT_ID].texts if text and date_in(text))
            given = replace(rule, ids=Allowed(weeks)) if weeks else rule
            tasks[number] = replace(task, output_types=task.output_types | {"pmf": given})
    return replace(hub_round, model_tasks=tuple(tasks))


def _is_ordinary(table: Submission) -> bool:
    """False for values that the hub's checks let through, and that may make no forecast."""
    kinds = table.columns[names.OUTPUT_TYPE]
    chances = table.values[np.array([text in ("pmf", "cdf") for text in kinds.texts], bool)[kinds.codes]]
    return bool(np.abs(table.values).max(initial=0) < _ORDINARY and ((chances >= 0) & (chances <= 1)).all())


def _datings(table: Submission, hub_round: HubRound, model: str) -> list[Dating]:
    roles = _roles(hub_round.task_columns)
    if not set(COLUMNS[1:]) <= roles.keys():
        return []
    start = [] if names.TARGET in roles else [""]
    rows = table.distinct([roles[role] for role in COLUMNS if role in roles])
    return [Dating(model, *start, *map(str, texts)) for _, texts in rows if all(texts)]


@cache
def _roles(columns: tuple[str, ...]) -> dict[str, str]:
    try:
        return Naming.of(None, None).assign(columns, FORECAST_ALIASES)
    except InputError:
        return {}
