"""Which of a folder's tables are the truth, and which are its earlier editions."""

import datetime
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError, warn
from densitystack.forecasts import names
from densitystack.forecasts.merging import stack_tables
from densitystack.forecasts.vintages import compare, keys_of, latest, outcome_numbers, period_ends
from densitystack.hub.expectations import all_named
from densitystack.hub.paths import date_in, partition_values, table_stem, tables_in, without_date
from densitystack.hub.truth.tables import TruthReader, is_triangle, standard_name, words

ANOMALIES = re.compile(r"anomal(y|ies)", re.IGNORECASE)
_OF_EDITIONS = words("snapshots archive history vintages versions")
_PREFERRED, _OF_THE_LATEST = words("target truth observed"), words("latest current")


@dataclass(eq=False)
class Source:
    """One table: a file, the parts of a data set, or editions of it that are dated in their names."""

    files: list[Path]
    reader: TruthReader
    dates: list[datetime.date] = field(default_factory=list)

    @property
    def path(self) -> Path:
        return self.files[-1]

    @property
    def folder(self) -> Path:
        """Above any folders that date or partition it."""
        return next(f for f in self.path.parents if "=" not in f.name and not _is_a_date(f.name))

    @property
    def name(self) -> set[str]:
        return words(without_date(table_stem(self.path))) - _OF_THE_LATEST

    @cached_property
    def table(self) -> pd.DataFrame:
        """All of its rows, or those of its newest edition."""
        for file in self.files[:0:-1] if self.dates else ():
            with suppress(InputError):  # It is reported when the vintages are read.
                return self.reader.read(file)
        tables = [self.reader.read(file) for file in (self.files[:1] if self.dates else self.files)]
        return tables[0] if len(tables) == 1 else stack_tables(tables)

    @cached_property
    def targets(self) -> set[str] | None:
        return set(self.table[names.TARGET].dropna().unique()) if names.TARGET in self.table else None

    def joined_if_parts(self) -> "Source":
        """Files may be dated by where their rows begin. They are then parts of one table, and no editions."""
        if len(self.dates) > 1:
            with suppress(InputError):
                first, second = map(self.reader.read, self.files[:2])
                ends = period_ends(first)
                is_ahead = ends is not None and ends.max() > pd.Timestamp(self.dates[0])
                own, others = outcome_numbers(first, second)
                if is_ahead and not np.isin(own, others).any():
                    return Source(self.files, self.reader)
        return self

    def observes(self, target: str) -> bool:
        """Editions whose name and rows disagree on the target observe neither."""
        is_misnamed = bool(self.dates and target) and self.reader.named_target(self.path) not in (
            None,
            target,
        )
        return (self.targets is None or not target or target in self.targets) and not is_misnamed


def tables_at(path: Path) -> list[Path]:
    if not (files := list(tables_in(path)) if path.is_dir() else [path]):
        raise InputError(
            f"{path} holds no CSV or Parquet file of observations. Name one, as --observed does."
        )
    return files


def as_sources(files: Iterable[Path], reader: TruthReader) -> list[Source]:
    groups: dict[object, list[tuple[datetime.date | None, Path]]] = {}
    for file in files:
        day = date_in(table_stem(file)) or (
            date_in(file.parent.name) if _is_a_date(file.parent.name) else None
        )
        key: tuple[object, ...]
        if partition_values(file) or (standard_name(file) and not day):
            day, key = None, (standard_name(file) or Source([file], reader).folder,)
        else:
            key = (
                Source([file], reader).folder,
                without_date(table_stem(file)) if day else file.name,
                bool(day),
            )
        groups.setdefault(key, []).append((day, file))
    return [
        Source([file for _, file in own], reader, [day for day, _ in own if day])
        for own in (
            sorted(group, key=lambda pair: (pair[0] or datetime.date.min, pair[1]))
            for group in groups.values()
        )
    ]


@dataclass(frozen=True)
class Choice:
    """A target's truth. `finals` hold different outcomes, and `oracle` overrides them."""

    finals: tuple[Source, ...] = ()
    editions: tuple[Source, ...] = ()
    triangle: Source | None = None
    oracle: Source | None = None

    def __bool__(self) -> bool:
        return bool(self.finals or self.editions or self.triangle or self.oracle)


@dataclass(eq=False)
class Catalogue:
    """The tables of a folder or a list. Only a hub's folder may hold more than the truth, such as the raw
    data or rival sources; elsewhere every table counts."""

    sources: list[Source]
    is_a_hubs: bool
    _broken: dict[Source, InputError] = field(default_factory=dict)

    def choose(self, target: str) -> Choice:
        """`target` is "" for forecasts that have none."""
        own = [source for source in self.usable if source.observes(target)]
        oracle = next((source for source in own if standard_name(source.path) == "oracle-output"), None)
        triangles = sorted((s for s in own if is_triangle(s.table)), key=lambda s: _rank(s, target))
        others = [source for source in own if source is not oracle and source not in triangles]
        finals, dated = [s for s in others if not s.dates], [s for s in others if s.dates]
        if self.is_a_hubs:
            self._refuse_broken(target, finals)
            finals = _without_rivals(finals, target)
            dated = editions_of(finals, dated) if finals else _without_rivals(dated, target)
        return Choice(tuple(finals), tuple(dated), triangles[0] if triangles else None, oracle)

    @cached_property
    def usable(self) -> list[Source]:
        """Without look-up tables, and in a hub those that name no target where others do."""
        if not self.is_a_hubs:
            return _agreeing([source.joined_if_parts() for source in self.sources])
        sources = [source for source in self.sources if not ANOMALIES.search(source.path.name)]
        if standard := [source for source in sources if standard_name(source.path) and not source.dates]:
            named = [s for s in sources if s.dates and any(s.name == own.name for own in standard)]
            return [*standard, *named]
        problems: list[tuple[Source, InputError]] = []
        named = [source for source in sources if source.reader.may_name_a_target(source.path)]
        readable = _readable(named, problems)
        if not any(source.targets for source in readable):
            readable = _readable(sources, problems)
        timed = [
            source for source in readable if {names.TARGET_DATE, names.REFERENCE_DATE} & set(source.table)
        ]
        usable = [source for source in timed or readable if source.targets] or timed or readable
        if not usable and problems:
            raise problems[0][1]
        self._broken = dict(problems)
        unused = [source for source in sources if source not in usable and not source.dates]
        if shown := [
            str(self._broken.get(s, s.reader.inside(s.path))) for s in unused if not self._may_be_truth(s)
        ]:
            warn(f"Tables that observe none of the hub's targets were left out ({all_named(shown, 3)}).")
        return [source.joined_if_parts() for source in usable]

    def targets(self) -> set[str]:
        found = {name for source in self.usable for name in source.targets or ()}
        return found | {name for s in self._broken if (name := s.reader.named_target(s.path))}

    def _may_be_truth(self, source: Source) -> bool:
        return source in self._broken and bool(
            source.reader.named_target(source.path) or _is_final_by_name(source)
        )

    def _refuse_broken(self, target: str, finals: list[Source]) -> None:
        """A table that can't be read stops a target if it may be a likelier truth than those that can."""
        for source, error in self._broken.items():
            named = source.reader.named_target(source.path)
            is_its = self._may_be_truth(source) and (named == target or not target or not (named or finals))
            if is_its and not any(_rank(final, target) < _rank(source, target) for final in finals):
                raise error


def editions_of(finals: Sequence[Source], dated: Sequence[Source]) -> list[Source]:
    """The dated tables beside or below the final ones. Those of the same name come first."""
    near = [s for s in dated if any(s.folder.is_relative_to(final.folder) for final in finals)] or [
        s for s in dated if words(s.folder.name) & _OF_EDITIONS
    ]
    alike = [source for source in near if any(source.name == final.name for final in finals)]
    return alike or [source for source in near if words(source.folder.name) & _OF_EDITIONS] or near


def _readable(sources: Iterable[Source], problems: list[tuple[Source, InputError]]) -> list[Source]:
    readable = []
    for source in sources:
        try:
            readable += [source] * bool(len(source.table))
        except InputError as error:
            problems.append((source, error))
    return readable


def _is_final_by_name(source: Source) -> bool:
    return not source.dates and bool(words(table_stem(source.path)) & (_PREFERRED | _OF_THE_LATEST))


def _agreeing(sources: list[Source]) -> list[Source]:
    undated = [source for source in sources if not source.dates and not standard_name(source.path)]
    for column, among in ((names.TARGET, sources), (names.AS_OF, undated), (names.TARGET_DATE, sources)):
        lacking = [source for source in among if column not in source.table]
        if 0 < len(lacking) < len(among):
            raise InputError(
                f"{lacking[0].path} has no column {column!r}, as other files do. Name the one to use."
            )
    return sources


def _rank(source: Source, target: str) -> tuple[int, int, int]:
    """Lower is likelier to be the truth: near the top, called so, and in a folder named for nothing else."""
    inside = source.reader.inside(source.folder)
    called = words(table_stem(source.path))
    name = 0 if called & _PREFERRED else 1 if called & _OF_THE_LATEST else 2
    strange = words(str(inside)) - words(source.reader.targets.get(target, target))
    return len(inside.parts), name, len(strange)


def _without_rivals(sources: Sequence[Source], target: str) -> list[Source]:
    """Of tables that share outcomes, the likeliest. Equally likely ones must agree."""

    def rows(source: Source) -> pd.DataFrame:
        table = source.table
        return table[table[names.TARGET] == target] if target and source.targets else table

    chosen: list[Source] = []
    passed_over: dict[Path, list[str]] = {}
    for source in sorted(sources, key=lambda own: _rank(own, target)):
        for other in chosen:
            is_comparable = set(keys_of(other.table)) == set(keys_of(source.table))
            both = compare(rows(other), latest(rows(source))) if is_comparable else None
            if both and not both.shared:
                continue
            is_tie = _rank(source, target) == _rank(other, target)
            differ = f"differ ({both.example})" if both else "have different columns"
            what = f"{other.path} and {source.path} both observe {target or 'the target'}, and {differ}."
            if both is None or len(both.revised):
                if is_tie:
                    raise InputError(f"{what} Name the truth with --observed, or `observed` in the settings.")
                passed_over.setdefault(other.path, []).append(str(source.reader.inside(source.path)))
            elif is_tie:
                continue
            elif more := both.new[names.OBSERVATION].count():
                warn(
                    f"{other.path} is taken as truth, and lacks {more:,} outcomes that {source.path} has. "
                    "List both in `observed` to score those."
                )
            break
        else:
            chosen.append(source)
    for path, others in passed_over.items():
        warn(f"{path} is taken as truth, though {all_named(others, 3)} differs. `observed` chooses another.")
    return chosen


def _is_a_date(name: str) -> bool:
    return "=" not in name and date_in(name) is not None
