"""The observations of a hub or of named files, target by target, with an account of where they came from."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import pandas as pd

from densitystack.core.errors import InputError, listing, warn
from densitystack.forecasts import names, vintages
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.meaning import check_bounds
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.parsing.columns import plain_name
from densitystack.forecasts.parsing.findings import located
from densitystack.forecasts.parsing.outcomes import observation_table
from densitystack.forecasts.sums import ending_like, in_words, summed
from densitystack.hub.layouts import Hub
from densitystack.hub.paths import absolute, tables_in
from densitystack.hub.settings import TargetSettings
from densitystack.hub.truth.anomalies import read_anomalies
from densitystack.hub.truth.derived import Derived, derived_targets
from densitystack.hub.truth.editions import Editions
from densitystack.hub.truth.figures import Figures, Observed, of_targets, stacked
from densitystack.hub.truth.sources import (
    ANOMALIES,
    Catalogue,
    Choice,
    Source,
    as_sources,
    tables_at,
)
from densitystack.hub.truth.tables import ORACLE, TIME_SERIES, TruthReader

_FEW_TARGETS = 30
"""Up to so many are read one by one, so that each has its own account."""
_MOSTLY_ANOMALIES = 0.25


@dataclass(eq=False)
class Truth:
    """Finds and reads each target's observations once, as the settings of the `hub` have it.

    `forecasts` say what the targets and tasks are, where the hub does not. With `final`, earlier vintages
    are read only if they come at no cost. `as_one` takes the listed files as parts of one table, where by
    default an outcome comes from the first that has it. `by_target` has what has been read.
    """

    hub: Hub
    forecasts: Forecasts | None = None
    final: bool = False
    as_one: bool = False
    by_target: dict[str, Observed] = field(default_factory=dict)
    _catalogues: dict[object, Catalogue] = field(default_factory=dict)
    _made: dict[object, Observed] = field(default_factory=dict)

    def is_named(self) -> bool:
        named = (self.hub.settings.rules(name).observed for name in ("", *self.hub.settings.targets))
        return any(own is not None for own in named)

    def is_kept(self) -> bool:
        """Whether the hub or its settings have any observations."""
        return self.is_named() or self.hub.truth_folder.is_dir()

    def is_per_day(self) -> bool:
        return any(self.hub.settings.rules(name).sum_over == "none" for name in self.by_target)

    def labels(self) -> list[str]:
        """The targets that are observed, or "" for observations that name none."""
        self.refuse_impossible()
        if isinstance(self.hub.settings.get("observed"), pd.DataFrame | Observations) and (
            given := self.of("")
        ):
            return (
                sorted(given.frame[names.TARGET].dropna().unique()) if names.TARGET in given.frame else [""]
            )
        own = [
            name for name in self.hub.settings.targets if self.hub.has_own_truth(name, "observed", "columns")
        ]
        has_common = not own or self.hub.settings.get("observed") or self.hub.truth_folder.is_dir()
        catalogues = self._catalogues_of("") if has_common else []
        found = sorted({*own, *(name for catalogue in catalogues for name in catalogue.targets())})
        following = [name for name, rule in self._derived.items() if rule.source in found]
        return sorted({*found, *following}) or [""]

    def of(self, target: str) -> Observed | None:
        """None if nothing observes it. The rows may be those of other targets as well."""
        if target not in self.by_target and (rule := self._derived.get(target)):
            if (source := self.of(rule.source)) is None:
                return None
            frame = rule.outcomes(of_targets(source.frame, [rule.source]), self._tasks)
            self.by_target[target] = replace(source, frame=frame, steps=(f"derived from {rule.source}",))
        if target not in self.by_target:
            rules = self.hub.settings.rules(target)
            choices: list[Choice] = []
            if not isinstance(rules.observed, pd.DataFrame | Observations):
                self.refuse_impossible(target)
                if not (
                    choices := [own for each in self._catalogues_of(target) if (own := each.choose(target))]
                ):
                    return None
            span = rules.sum_over or self.hub.sum_over(target)
            # Targets that share their files and settings are read together.
            alone = target if self.hub.has_own_truth(target) or self._is_few else ""
            key = (*choices, span, alone)
            if key not in self._made:
                self._made[key] = self._read(choices, replace(rules, sum_over=span), alone)
            if target and not len(of_targets(self._made[key].frame, [target])):
                return None
            self.by_target[target] = self._made[key]
        return self.by_target[target]

    def table(self, targets: Iterable[str]) -> Observed | None:
        """These targets' rows together. One without vintages gets a single one, after every round."""
        groups: dict[Observed, list[str]] = {}
        for target in targets:
            if own := self.of(target):
                groups.setdefault(own, []).append(target)
        frames = [of_targets(own.frame, wanted) for own, wanted in groups.items()]
        nameless = [
            name for own, wanted in groups.items() if names.TARGET not in own.frame for name in wanted
        ]
        if len(nameless) > 1:
            raise InputError(
                "The observations have no column 'target', but the forecasts have several targets: "
                f"{listing(nameless)}. Choose the one that was observed, with target=NAME or --target NAME, "
                "add that column, or give each target its `observed` in the settings."
            )
        if nameless and len(frames) > 1:
            frames = [
                frame if names.TARGET in frame else frame.assign(target=nameless[0]) for frame in frames
            ]
        if not frames:
            return None
        if dated := [frame for frame in frames if names.AS_OF in frame]:
            last = max(vintages.after(frame, self._rounds) for frame in dated)
            frames = [frame if names.AS_OF in frame else frame.assign(as_of=last) for frame in frames]
        files = dict.fromkeys(file for own in groups for file in own.files)
        others = dict.fromkeys(file for own in groups for file in own.other_files if file not in files)
        return Observed(stacked(frames), tuple(files), tuple(others))

    def refuse_impossible(self, target: str | None = None) -> None:
        """Hold one file of the oracle output to the hub's bounds, before anything large is read."""
        if self._oracle_sample is not None and self.hub.settings.rules(target or "").observed is None:
            file, table = self._oracle_sample
            self._check_bounds(of_targets(table, [target or ""]), file)

    @cached_property
    def _oracle_sample(self) -> tuple[Path, pd.DataFrame] | None:
        parts = list(tables_in(folder)) if (folder := self.hub.truth_folder / ORACLE).is_dir() else []
        return (parts[0], self._reader("", self.hub.truth_folder).read(parts[0])) if parts else None

    @property
    def _is_few(self) -> bool:
        return 0 < len(self._targets) <= _FEW_TARGETS

    @cached_property
    def _derived(self) -> dict[str, Derived]:
        return derived_targets(self.hub)

    @cached_property
    def _tasks(self) -> pd.DataFrame:
        return self.hub.sample_tasks if self.forecasts is None else self.forecasts.tasks

    @cached_property
    def _targets(self) -> dict[str, str]:
        if self.hub.config:
            return self.hub.targets
        forecast = (
            () if self.forecasts is None else self._tasks.get(names.TARGET, pd.Series()).dropna().unique()
        )
        return self.hub.targets | {name: name for name in forecast}

    @cached_property
    def _rounds(self) -> pd.DatetimeIndex:
        rounds = self.hub.round_dates()
        made = None if self.forecasts is None else self._tasks.get(names.REFERENCE_DATE)
        if made is not None and made.dtype.kind == "M":
            rounds = rounds.union(pd.DatetimeIndex(made.dropna().unique()).tz_localize(None))
        return rounds

    @cached_property
    def _editions(self) -> Editions:
        return Editions(self._rounds)

    def _reader(self, target: str, folder: Path | None) -> TruthReader:
        columns, naming = set(self.hub.task_columns), self.hub.naming(target)
        if self.forecasts is not None:
            renamed = self.forecasts.original_names
            columns |= {
                *map(plain_name, self._tasks),
                *(plain_name(renamed[r]) for r in renamed if r in self._tasks),
            }
        stated = {name: self.hub.truth_rules(name) for name in (TIME_SERIES, ORACLE)}
        stated[""] = {"date_col": self.hub.truth_rules("").get("date_col")}
        is_lenient = not self.as_one and folder is not None and self.hub.keeps_truth_in(folder)
        return TruthReader(naming, self._targets, frozenset(columns), stated, folder, is_lenient)

    def _catalogues_of(self, target: str) -> list[Catalogue]:
        rules = self.hub.settings.rules(target)
        paths = rules.observed if isinstance(rules.observed, list) else [self.hub.truth_folder]
        if rules.observed is None and not paths[0].is_dir():
            return []
        groups = [tuple(paths)] if self.as_one else [(path,) for path in paths]
        keys = [(group, repr(rules.columns), repr(rules.snapshots)) for group in groups]
        for key in keys:
            if key not in self._catalogues:
                self._catalogues[key] = self._catalogue(key[0], target)
        return [self._catalogues[key] for key in keys]

    def _catalogue(self, paths: Sequence[Path], target: str) -> Catalogue:
        is_a_hubs = len(paths) == 1 and paths[0].is_dir() and self.hub.keeps_truth_in(paths[0])
        folder = paths[0] if paths[0].is_dir() else paths[0].parent
        if absolute(folder).is_relative_to(top := absolute(self.hub.truth_folder)):
            folder = Path(*folder.parts[: len(folder.parts) - len(absolute(folder).relative_to(top).parts)])
        reader = self._reader(target, folder)
        sources = as_sources(dict.fromkeys(file for path in paths for file in tables_at(path)), reader)
        if len(sources) == 1 and len(sources[0].files) == 1 and not is_a_hubs:
            sources = [Source(sources[0].files, reader)]
        return Catalogue(sources, is_a_hubs)

    def _read(self, choices: Sequence[Choice], rules: TargetSettings, target: str) -> Observed:
        parts = [self._figures(own, rules, target) for own in choices] or [self._figures(None, rules, target)]
        span = rules.sum_over
        if span == "week":
            span = ending_like(span, of_targets(self._tasks, [target]).get(names.TARGET_DATE))
        frames = [summed(part.frame, span) for part in parts]
        steps = [step for part in parts for step in part.steps]
        if any(frame is not part.frame for frame, part in zip(frames, parts, strict=True)):
            steps.append(f"daily counts summed over each {in_words(span)}")
        frame = vintages.in_order_of_trust(frames)
        files = tuple(file for part in parts for file in part.files)
        others = [file for part in parts for file in part.other_files]
        if listed := self._anomalies(rules):
            outcomes = read_anomalies(listed, self._reader(target, None), rules.ignore_anomalies or ())
            frame, count = vintages.withdrawn(frame, outcomes, self._rounds)
            steps += [f"{count:,} anomalies of {self.hub.name_of(listed)} left unscored"] * bool(count)
            others.append(listed)
            if count > len(vintages.latest(frame)) * _MOSTLY_ANOMALIES:
                warn(
                    f"{listed} leaves {count:,} outcomes{f' of {target!r}' * bool(target)} unscored. To "
                    "score some, name their reason in `ignore_anomalies`, or set `anomalies = false`."
                )
        self._check_bounds(frame, files[0] if files else None)
        if rules.vintages == "none":
            frame = vintages.latest(frame)
        return Observed(frame, files, tuple(others), tuple(dict.fromkeys(steps)))

    def _figures(self, choice: Choice | None, rules: TargetSettings, target: str) -> Observed:
        """Without a `choice`, those of the table that was given."""
        in_hub = not self.as_one and all(
            self.hub.keeps_truth_in(s.path) for s in (choice.finals if choice else ())
        )
        names_it = self.hub.has_own_truth(target, "observed", "columns")
        figures = Figures(target, rules, self._editions, names_it, in_hub, self.final)
        if choice is not None:
            return figures.read(choice)
        if isinstance(table := rules.observed, Observations):
            return Observed(figures.own(table.frame), table.sources)
        with located("The observations", table):
            return Observed(figures.own(observation_table(table, self.hub.naming(target))))

    def _anomalies(self, rules: TargetSettings) -> Path | None:
        if rules.anomalies is not None:
            return rules.anomalies if isinstance(rules.anomalies, Path) else None
        paths = rules.observed if isinstance(rules.observed, list) else []
        if self.as_one or (rules.observed is not None and not any(map(self.hub.keeps_truth_in, paths))):
            return None
        folder = self.hub.truth_folder
        near = (f for f in (tables_in(folder) if folder.is_dir() else ()) if ANOMALIES.search(f.name))
        return next((f for f in near if f.parent == folder or ANOMALIES.search(f.parent.name)), None)

    def _check_bounds(self, frame: pd.DataFrame, file: Path | None) -> None:
        if self.hub.config:
            groups = frame.groupby(names.TARGET) if names.TARGET in frame else [("", frame)]
            with located(str(file or "The observations")):
                for target, own in groups:
                    check_bounds(own[names.OBSERVATION], str(target), *self.hub.bounds(str(target)))
