"""The observations of a hub or of named files, target by target, with an account of where they came from."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import pandas as pd

from densitystack.core.errors import InputError, listing, warn
from densitystack.core.labels import plain_name
from densitystack.core.located import located
from densitystack.forecasts import names, vintages
from densitystack.forecasts.clock import days_to_deadline
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.meaning import check_bounds
from densitystack.forecasts.merging import with_series
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.pairing import check_labels, pair, refuse_total_through_time
from densitystack.forecasts.parsing.outcomes import build_observations, observation_table
from densitystack.forecasts.sums import ending_like, in_words, summed
from densitystack.hub.deadlines import knowledge_deadlines, time_zone
from densitystack.hub.layouts import Hub
from densitystack.hub.paths import absolute, tables_in
from densitystack.hub.settings import TargetSettings
from densitystack.hub.truth.anomalies import anomalies_file, read_anomalies
from densitystack.hub.truth.candidates import Candidates, TruthTables
from densitystack.hub.truth.derived import Derived, derived_targets
from densitystack.hub.truth.editions import Editions
from densitystack.hub.truth.observed import Observed as Observed
from densitystack.hub.truth.observed import TargetReader, rows_of
from densitystack.hub.truth.sources import of_targets, stacked
from densitystack.hub.truth.standard_names import ORACLE, TIME_SERIES
from densitystack.hub.truth.tables import TruthReader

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
    _searched: dict[object, Candidates] = field(default_factory=dict)
    _made: dict[object, Observed] = field(default_factory=dict)

    def of(self, target: str) -> Observed | None:
        """None if nothing observes it. The rows may be those of other targets as well."""
        if target not in self.by_target:
            rule = self._derived.get(target)
            observed = self._derive(rule) if rule else self._find(target)
            if observed is None:
                return None
            self.by_target[target] = observed
        return self.by_target[target]

    def table(self, targets: Iterable[str]) -> Observed | None:
        """These targets' rows together. One without vintages gets a single one, after every round."""
        groups: dict[Observed, list[str]] = {}
        for target in targets:
            if observed := self.of(target):
                groups.setdefault(observed, []).append(target)
        if not groups:
            return None
        frames = [of_targets(observed.frame, wanted) for observed, wanted in groups.items()]
        if dated := [frame for frame in frames if names.AS_OF in frame]:
            last = max(vintages.after(frame, self._rounds) for frame in dated)
            frames = [frame if names.AS_OF in frame else frame.assign(as_of=last) for frame in frames]
        files = dict.fromkeys(file for observed in groups for file in observed.files)
        others = dict.fromkeys(file for each in groups for file in each.other_files if file not in files)
        return Observed(stacked(frames), tuple(files), tuple(others))

    def labels(self) -> list[str]:
        """The targets that may be observed, or "" for observations that name none."""
        self.refuse_impossible()
        found = {target for target in self.hub.settings.targets if self._has_own_truth(target)}
        if _is_a_table(self.hub.settings.rules("")):
            found = set(self._given("").frame.get(names.TARGET, pd.Series()).dropna().unique())
        elif not found or not self._targets or self._targets - found:
            for candidates in self._candidates(""):
                found |= candidates.targets()
                if candidates.unnamed() and not self._is_an_argument:
                    found |= self._targets
        following = {name for name, rule in self._derived.items() if rule.source in found}
        return sorted(found | following) or [""]

    def is_named(self) -> bool:
        targets = ("", *self.hub.settings.targets)
        return any(self.hub.settings.rules(target).observed is not None for target in targets)

    def is_kept(self) -> bool:
        """Whether the hub or its settings have any observations."""
        return self.is_named() or self.hub.truth_folder.is_dir()

    def is_per_day(self) -> bool:
        return any(self.hub.settings.rules(name).sum_over == "none" for name in self.by_target)

    def refuse_impossible(self, target: str = "") -> None:
        """Hold one file of the oracle output to the hub's bounds, before anything large is read."""
        if self.hub.settings.rules(target).observed is None and self._oracle_sample is not None:
            file, table = self._oracle_sample
            self._check_bounds(of_targets(table, [target]), file)

    def check_fit(self, target: str) -> None:
        """Refuse a truth whose columns or labels do not fit the hub's latest submissions."""
        observed, tasks = self.of(target), of_targets(self._tasks, [target])
        if observed is None or not len(tasks):
            return
        frame = of_targets(observed.frame, [target])
        outcomes = frame[vintages.keys_of(frame)].drop_duplicates().assign(**{names.OBSERVATION: 0.0})
        tasks = tasks.dropna(axis=1, how="all").reset_index(drop=True)
        forecasts = with_series(Forecasts(tasks, (), ()), self.hub.naming().series)
        check_labels(*pair(forecasts, build_observations(outcomes)), listed_labels(self.hub))

    @cached_property
    def deadlines(self) -> dict[str, int]:
        return knowledge_deadlines(self.hub)

    def _derive(self, rule: Derived) -> Observed | None:
        source = self.of(rule.source)
        if source is None:
            return None
        frame = rule.outcomes(of_targets(source.frame, [rule.source]), self._tasks)
        return replace(source, frame=frame, steps=(f"derived from {rule.source}",))

    def _find(self, target: str) -> Observed | None:
        rules = self.hub.settings.rules(target)
        chosen: list[TruthTables] = []
        if _is_a_table(rules):
            is_unnamed = names.TARGET not in self._given(target).frame
            if is_unnamed and not self._takes_unnamed(target, None):
                return None
        else:
            self.refuse_impossible(target)
            is_unnamed = False
            for candidates in self._candidates(target):
                if candidates.unnamed() and not self._takes_unnamed(target, candidates):
                    continue
                if tables := candidates.choose(target):
                    chosen.append(tables)
                    is_unnamed |= bool(candidates.unnamed())
            if not chosen:
                return None

        # Very many targets that share their files and settings are read together.
        is_alone = is_unnamed or self.hub.has_own_truth(target) or 0 < len(self._targets) <= _FEW_TARGETS
        alone = target if is_alone else ""
        span = rules.sum_over or self.hub.sum_over(target)
        key = (*chosen, span, alone)
        if key not in self._made:
            self._made[key] = self._read(alone, chosen, rules, span)
        observed = self._made[key]
        return observed if not target or len(of_targets(observed.frame, [target])) else None

    def _takes_unnamed(self, target: str, candidates: Candidates | None) -> bool:
        """Whether tables that name no target are this one's. They are, if it is the only one they can be."""
        if not target or self._has_own_truth(target):
            return True
        possible = set(self._targets)
        if self._is_an_argument:  # It is then meant for the targets of this call.
            stated = self.hub.settings.get("target") or self._forecast_targets
            called = {target} | self._forecast_targets.intersection(stated)
            possible = called & possible or called
        if possible and target not in possible:
            return False
        if len(possible) < 2:
            refuse_total_through_time(target)
            return True
        if self._is_an_argument or candidates is None:
            raise InputError(
                "The observations have no column 'target', but the forecasts have several targets: "
                f"{listing(sorted(possible))}. Choose the one that was observed, with target=NAME or "
                "--target NAME, add that column, or give each target its `observed` in the settings."
            )
        free = [source for source in candidates.unnamed() if not self._is_another_targets(source.path)]
        if not free:
            return False
        question = f"The hub has several targets, and no table says that it observes {target!r}."
        raise candidates.question(question, "observed", [s for s in free if not s.dates] or free, target)

    def _read(
        self, target: str, chosen: Sequence[TruthTables], rules: TargetSettings, span: str | None
    ) -> Observed:
        """All that is done to the figures, in order. Without `chosen` tables, they were given as one."""
        parts = []
        for tables in chosen:
            in_hub = not self.as_one and all(self.hub.keeps_truth_in(s.path) for s in tables.finals)
            parts.append(TargetReader(target, tables, rules, self._editions, in_hub, self.final).read())
        if not chosen:
            given = self._given(target)
            parts.append(replace(given, frame=rows_of(given.frame, target)))
        files = tuple(file for part in parts for file in part.files)
        other_files = [file for part in parts for file in part.other_files]
        steps = [step for part in parts for step in part.steps]

        if span == "week":
            span = ending_like(span, of_targets(self._tasks, [target]).get(names.TARGET_DATE))
        frames = [summed(part.frame, span) for part in parts]
        if any(frame is not part.frame for frame, part in zip(frames, parts, strict=True)):
            steps.append(f"daily counts summed over each {in_words(span)}")

        frame = vintages.in_order_of_trust(frames)

        if listed := anomalies_file(self.hub, rules, search=not self.as_one):
            outcomes = read_anomalies(listed, self._reader(target), rules.ignore_anomalies or ())
            frame, count = vintages.withdrawn(frame, outcomes, self._rounds)
            other_files.append(listed)
            if count:
                steps.append(f"{count:,} anomalies of {self.hub.name_of(listed)} left unscored")
            if count > len(vintages.latest(frame)) * _MOSTLY_ANOMALIES:
                warn(
                    f"{listed} leaves {count:,} outcomes{f' of {target!r}' if target else ''} unscored. To "
                    "score some, name their reason in `ignore_anomalies`, or set `anomalies = false`."
                )

        self._check_bounds(frame, files[0] if files else None)
        if rules.vintages == "none":
            frame = vintages.latest(frame)
        return Observed(frame, files, tuple(other_files), tuple(dict.fromkeys(steps)))

    def _given(self, target: str) -> Observed:
        """The table that was given in place of files."""
        table = self.hub.settings.rules(target).observed
        if isinstance(table, Observations):
            return Observed(table.frame, table.sources)
        naming = self.hub.naming(target)
        if (key := repr(naming)) not in self._made:
            with located("The observations", table):
                self._made[key] = Observed(observation_table(table, naming))
        return self._made[key]

    def _candidates(self, target: str) -> list[Candidates]:
        """One for each place in which to look, in order of trust."""
        rules = self.hub.settings.rules(target)
        paths = rules.observed if isinstance(rules.observed, list) else [self.hub.truth_folder]
        if rules.observed is None and not paths[0].is_dir():
            return []
        found = []
        for group in [tuple(paths)] if self.as_one else [(path,) for path in paths]:
            key = (group, repr(rules.columns), repr(rules.snapshots), rules.vintages)
            if key not in self._searched:
                self._searched[key] = Candidates(self.hub, group, self._reader(target), rules)
            found.append(self._searched[key])
        return found

    def _reader(self, target: str) -> TruthReader:
        columns = set(self.hub.task_columns)
        if self.forecasts is not None:
            originals = [name for role, name in self.forecasts.original_names.items() if role in self._tasks]
            columns |= set(map(plain_name, [*self._tasks, *originals]))
        stated = {name: self.hub.truth_rules(name) for name in (TIME_SERIES, ORACLE)}
        stated[""] = {"date_col": self.hub.truth_rules("").get("date_col")}
        encoding = self.hub.settings.get("encoding")
        return TruthReader(self.hub.naming(target), self._targets, frozenset(columns), stated, encoding)

    def _check_bounds(self, frame: pd.DataFrame, file: Path | None) -> None:
        if self.hub.config:
            groups = frame.groupby(names.TARGET) if names.TARGET in frame else [("", frame)]
            with located(str(file or "The observations")):
                for target, rows in groups:
                    check_bounds(rows[names.OBSERVATION], str(target), *self.hub.bounds(str(target)))

    def _has_own_truth(self, target: str) -> bool:
        return self.hub.has_own_truth(target, "observed", "columns")

    def _is_another_targets(self, file: Path) -> bool:
        settings = self.hub.settings
        named = [settings.rules(name).observed for name in settings.targets if self._has_own_truth(name)]
        paths = [absolute(path) for paths in named if isinstance(paths, list) for path in paths]
        return any(map(absolute(file).is_relative_to, paths))

    @property
    def _is_an_argument(self) -> bool:
        return "observed" in self.hub.settings.given

    @cached_property
    def _oracle_sample(self) -> tuple[Path, pd.DataFrame] | None:
        folder = self.hub.truth_folder / ORACLE
        part = next(tables_in(folder), None) if folder.is_dir() else None
        return (part, self._reader("").read(part)) if part else None

    @cached_property
    def _derived(self) -> dict[str, Derived]:
        return derived_targets(self.hub)

    @cached_property
    def _tasks(self) -> pd.DataFrame:
        return self.hub.sample_tasks if self.forecasts is None else self.forecasts.tasks

    @cached_property
    def _forecast_targets(self) -> set[str]:
        if self.forecasts is None or names.TARGET not in self._tasks:
            return set()
        return set(self._tasks[names.TARGET].dropna().unique())

    @cached_property
    def _targets(self) -> frozenset[str]:
        """Those that are time series, as far as the hub says."""
        forecast = set() if self.hub.config else self._forecast_targets
        return frozenset({*self.hub.targets, *forecast} - self._derived.keys())

    @cached_property
    def _round_dates(self) -> pd.DatetimeIndex:
        rounds = self.hub.round_dates()
        made = None if self.forecasts is None else self._tasks.get(names.REFERENCE_DATE)
        if made is not None and made.dtype.kind == "M":
            rounds = rounds.union(pd.DatetimeIndex(made.dropna().unique()).tz_localize(None))
        return rounds

    @cached_property
    def _editions(self) -> Editions:
        return Editions(self._rounds, self._round_dates + self._to_deadline, time_zone(self.hub))

    @cached_property
    def _rounds(self) -> pd.DatetimeIndex:
        """Each round's date, or the last day that it knew if that is later."""
        return self._round_dates.where(self._to_deadline.days < 0, self._round_dates + self._to_deadline)

    @cached_property
    def _to_deadline(self) -> pd.TimedeltaIndex:
        return pd.to_timedelta(days_to_deadline(self._round_dates.to_series(), self.deadlines), unit="D")


def listed_labels(hub: Hub) -> set[str]:
    """The values that the hub's configuration takes in any task column."""
    tasks = hub.config.model_tasks() if hub.config else ()
    return {text for task in tasks for allowed in task.columns.values() for text in allowed.labels}


def _is_a_table(rules: TargetSettings) -> bool:
    return isinstance(rules.observed, pd.DataFrame | Observations)
