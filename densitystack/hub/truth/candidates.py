"""Which tables are a target's truth, and which its earlier editions. What has two answers is a question."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from densitystack.core.errors import InputError, warn
from densitystack.forecasts import names
from densitystack.forecasts.vintages import compare, latest
from densitystack.hub.expectations import all_named
from densitystack.hub.layouts import Hub
from densitystack.hub.settings import OpenQuestion, TargetSettings
from densitystack.hub.truth.sources import Source, of_targets, sources_at
from densitystack.hub.truth.standard_names import (
    ORACLE,
    hubverse_name,
    is_covid_name,
    is_covid_truth,
    named_target,
)
from densitystack.hub.truth.tables import TruthReader
from densitystack.hub.truth.triangles import is_triangle


@dataclass(frozen=True)
class TruthTables:
    """A target's truth. The `finals` hold different outcomes, and the `oracle` overrides them."""

    finals: tuple[Source, ...]
    snapshots: tuple[Source, ...]
    triangle: Source | None
    oracle: Source | None


@dataclass(eq=False)
class Candidates:
    """The tables at some `paths`. Only a hub's folder may hold more than the truth, such as raw data or
    rival sources. Elsewhere every table counts."""

    hub: Hub
    paths: Sequence[Path]
    reader: TruthReader
    rules: TargetSettings
    _left_out: list[Source] = field(default_factory=list)

    @cached_property
    def sources(self) -> list[Source]:
        found = sources_at(self.paths, self.reader)
        if self._is_hubs_folder:
            found = [source for source in found if "anomal" not in source.name]
            return self._standard(found) if _has_standard_names(found) else self._of_observations(found)
        if len(found) == 1 and len(found[0].files) == 1:  # A date in its name makes it no snapshot.
            return [Source(found[0].files, self.reader)]
        found = [source.joined_if_parts() for source in found]
        _check_same_columns(found)
        return found

    def targets(self) -> set[str]:
        return {target for source in self.sources for target in source.targets or ()}

    def unnamed(self) -> list[Source]:
        """The tables that do not say what they observe."""
        return [source for source in self.sources if source.targets is None]

    def choose(self, target: str) -> TruthTables | None:
        """None if no table observes it. `target` is "" for forecasts that have none."""
        observing = [source for source in self.sources if source.observes(target)]
        if not observing:
            if self._left_out and self.rules.observed is None and target in self.reader.targets:
                question = f"No table says that it observes {target!r}, and some name no target."
                raise self.question(question, "observed", self._left_out, target)
            return None
        oracle = next((source for source in observing if hubverse_name(source.path) == ORACLE), None)
        others = [source for source in observing if source is not oracle]
        finals = [source for source in others if not source.dates and not is_triangle(source.table)]
        editions = [source for source in others if source not in finals]
        if self._is_hubs_folder:
            finals = self._without_rivals(finals, target)
        if finals and self.rules.snapshots:
            editions = [source for source in self._stated_editions if source.observes(target)]
        elif finals and self._is_hubs_file:
            editions = [source for source in self._snapshots_beside if source.observes(target)]

        triangles = [source for source in editions if is_triangle(source.table)]
        snapshots = [source for source in editions if source.dates and source not in triangles]
        if finals and (self._is_hubs_folder or self.rules.snapshots):
            snapshots = self._snapshots_of(finals, snapshots, target)
        elif self._is_hubs_folder:
            snapshots = self._without_rivals(snapshots, target)
        if len(triangles) > 1:
            question = "Several reporting triangles could give the vintages."
            raise self.question(question, "snapshots" if finals else "observed", triangles, target)
        return TruthTables(tuple(finals), tuple(snapshots), next(iter(triangles), None), oracle)

    def question(self, text: str, setting: str, sources: Sequence[Source], target: str) -> OpenQuestion:
        places = [source.path if len(source.files) == 1 else source.folder for source in sources]
        return OpenQuestion(text, setting, dict.fromkeys(map(self.hub.name_of, places)), target)

    @cached_property
    def _is_hubs_folder(self) -> bool:
        return len(self.paths) == 1 and self.paths[0].is_dir() and self.hub.keeps_truth_in(self.paths[0])

    @property
    def _is_hubs_file(self) -> bool:
        return len(self.paths) == 1 and self.paths[0].is_file() and self.hub.keeps_truth_in(self.paths[0])

    @cached_property
    def _stated_editions(self) -> list[Source]:
        found = sources_at(self.rules.snapshots or (), self.reader)
        if dated := [source for source in found if source.dates]:
            return dated
        if triangles := [source for source in found if is_triangle(source.table)]:
            return triangles
        raise InputError(
            f"`snapshots` names {found[0].path}, which is neither dated nor a reporting triangle. Correct it."
        )

    @cached_property
    def _snapshots_beside(self) -> list[Source]:
        final = self.sources[0]
        near = sources_at([final.folder], self.reader)
        return [
            source
            for source in near
            if source.dates and source.name == final.name and source.files != final.files
        ]

    def _standard(self, sources: list[Source]) -> list[Source]:
        """The tables of a standard layout, with their snapshots. Nothing beside them is opened."""
        undated = [source for source in sources if not source.dates]
        finals = [source for source in undated if hubverse_name(source.path)]
        if not finals:
            # A COVID-19 hub keeps other sources' figures beside its own truth.
            target = {s: named_target(s.path, self.reader.targets) for s in undated if is_covid_name(s.path)}
            settled = {target[source] for source in target if is_covid_truth(source.path)}
            finals = [s for s in target if is_covid_truth(s.path) or target[s] not in settled]
            finals = [source for source in finals if target[source] or not self.reader.targets]
        return finals + [s for s in sources if s.dates and any(s.name == final.name for final in finals)]

    def _of_observations(self, sources: list[Source]) -> list[Source]:
        """Without look-up tables, which have no dates, and those that name no target where others do."""
        roles = {source: self._roles(source) for source in sources}
        timed = [source for source in sources if roles[source] & {names.TARGET_DATE, names.REFERENCE_DATE}]
        kept = [source for source in timed or sources if names.TARGET in roles[source]] or timed or sources
        self._left_out = [source for source in timed if source not in kept and not source.dates]
        if unused := [self.hub.name_of(s.path) for s in sources if s not in kept and not s.dates]:
            warn(f"Tables that observe none of the hub's targets were left out ({all_named(unused, 3)}).")
        return [source.joined_if_parts() for source in kept]

    def _roles(self, source: Source) -> set[str]:
        try:
            return set(source.table)
        except InputError:
            pass
        try:
            is_named = named_target(source.path, self.reader.targets)
            return self.reader.roles(source.path) | ({names.TARGET} if is_named else set())
        except InputError as error:
            raise InputError(f"{error} If it is not the truth, name the truth in `observed`.") from error

    def _without_rivals(self, sources: Sequence[Source], target: str) -> list[Source]:
        """Tables join if they hold different outcomes. One that only repeats figures of a table beside or
        above it adds nothing. Any other overlap is a question."""
        several = f"Several tables could be the truth{f' of {target!r}' if target else ''}"
        if len({source.name for source in sources if source.targets is None}) > 1:
            raise self.question(f"{several}.", "observed", sources, target)
        rows = {source: of_targets(source.table, [target]) for source in sources}
        kept: list[Source] = []
        for source in sorted(sources, key=lambda source: (len(source.folder.parts), -len(rows[source]))):
            for other in kept:
                if set(rows[source]) != set(rows[other]):
                    raise self.question(f"{several}, and their columns differ.", "observed", sources, target)
                overlap = compare(rows[other], latest(rows[source]))
                if not overlap.shared:
                    continue
                if len(overlap.revised):
                    difference = f"they differ ({overlap.example})"
                    raise self.question(f"{several}, and {difference}.", "observed", sources, target)
                if overlap.new[names.OBSERVATION].count() or not source.folder.is_relative_to(other.folder):
                    raise self.question(f"{several}, and they overlap.", "observed", sources, target)
                break
            else:
                kept.append(source)
        return kept

    def _snapshots_of(self, finals: Sequence[Source], dated: Sequence[Source], target: str) -> list[Source]:
        """Those that have a final table's name, or no name but their date, or else those that were stated."""
        final_names = {"", *(final.name for final in finals)}
        if named := [source for source in dated if source.name in final_names]:
            return named
        if self.rules.snapshots or (self.rules.vintages == "snapshots" and len(dated) == 1):
            return list(dated)
        if dated and self.rules.vintages in ("auto", "snapshots"):
            question = (
                f"Dated files of another name may be earlier editions of {self.hub.name_of(finals[0].path)}. "
                "If none is, name that file in `observed`."
            )
            raise self.question(question, "snapshots", dated, target)
        return []


def _has_standard_names(sources: Sequence[Source]) -> bool:
    return any(hubverse_name(s.path) or is_covid_name(s.path) for s in sources if not s.dates)


def _check_same_columns(sources: Sequence[Source]) -> None:
    undated = [source for source in sources if not source.dates and not hubverse_name(source.path)]
    for column, among in ((names.TARGET, sources), (names.AS_OF, undated), (names.TARGET_DATE, sources)):
        lacking = [source for source in among if column not in source.table]
        if 0 < len(lacking) < len(among):
            raise InputError(
                f"{lacking[0].path} has no column {column!r}, as other files do. Name the one to use."
            )
