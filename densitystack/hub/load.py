"""A hub, loaded once. Every job and page is a function of it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError, listing, suggestion, warn
from densitystack.core.files import PathLike, check_outputs
from densitystack.core.labels import label
from densitystack.core.parallel import Progress
from densitystack.ensembles.engine.method import parse_method
from densitystack.forecasts import names
from densitystack.forecasts.clock import instants, parse_instant
from densitystack.forecasts.coerce import as_pair
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.known import reference_dates
from densitystack.forecasts.meaning import warn_of_scale
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.parsing.building import Rules
from densitystack.forecasts.selection import Selection
from densitystack.forecasts.teams import model_roles
from densitystack.hub.descriptions import (
    benchmarks_line,
    by_target,
    known_line,
    observed_until,
    pool_line,
    truth_lines,
)
from densitystack.hub.job import rounds
from densitystack.hub.late import CAME_LATE, LOST
from densitystack.hub.layouts import Hub, hub_of
from densitystack.hub.members import own_benchmarks, read_members
from densitystack.hub.notes import noted_warnings
from densitystack.hub.paths import TableFile
from densitystack.hub.pool import Pool, choose_pool
from densitystack.hub.read_forecasts import Paths, read_files
from densitystack.hub.read_observations import observe
from densitystack.hub.settings import OpenQuestion, as_paths
from densitystack.hub.subsets import check_where, keep_tasks, labels_of, passes, target_groups, targets_of
from densitystack.hub.truth.derived import derived_targets
from densitystack.hub.truth.truth import Truth
from densitystack.hub.validation.refusals import reason_for


@dataclass(eq=False)
class LoadedHub:
    """The forecasts that were `submitted` to a `hub`, and all that follows from them and its settings.

    Each part is worked out when a job first needs it. `benchmarks` are patterns of models that are never
    pooled. With `final`, the truth's earlier vintages are not sought. `round_name` is that of the only round,
    where forecasts have no dates. `notes` are the warnings so far, without this machine's folders.
    """

    hub: Hub
    submitted: Forecasts
    benchmarks: Sequence[str] = ()
    final: bool = False
    round_name: str | None = None
    notes: list[str] = field(default_factory=list)
    _observations: dict[str, Observations | None] = field(default_factory=dict)

    @contextmanager
    def noting(self) -> Iterator[None]:
        """Add the block's warnings to the notes."""
        with noted_warnings() as notes:
            yield
        self.notes[:] = dict.fromkeys([*self.notes, *map(self.hub.without_root, notes)])

    @cached_property
    def forecasts(self) -> Forecasts:
        """Every model's forecasts of the targets, output types and tasks that the settings keep."""
        settings, offered = self.hub.settings, self._offered
        is_kept = np.zeros(len(offered.tasks), bool)
        for targets in target_groups(self.hub, labels_of(offered)):
            is_of_group = targets_of(offered).fillna("").isin(targets).to_numpy()
            is_kept |= is_of_group & passes(offered, settings.rules(targets[0]).where)
        if named := settings.get("target"):
            is_kept &= targets_of(offered).isin(named).to_numpy()
        if not is_kept.any():
            raise InputError(
                "No forecast has the targets and tasks that are asked for. Check --target and --where."
            )
        return keep_tasks(offered, is_kept)

    @cached_property
    def from_others(self) -> Forecasts:
        """All that was submitted but the ensemble's own earlier output, which must not change a rerun."""
        is_other = ~pd.Index(self.submitted.models).isin(self.hub.settings.own_ensembles())
        if is_other.all():
            return self.submitted
        return self.submitted.with_blocks(
            block.take(is_other[block.model]) for block in self.submitted.blocks
        )

    @property
    def last_date(self) -> Any:
        """The date of the round that a job makes."""
        return reference_dates(self.from_others.tasks).max()

    @cached_property
    def pool(self) -> Pool:
        """Who is pooled in each round."""
        outcomes = self.observations_of if self.hub.is_a_folder else None
        return choose_pool(self.hub, self._offered, self.benchmarks, self.round_name, outcomes)

    def unread_files(self) -> list[tuple[TableFile, str]]:
        """Each file of which nothing is used, with the reason."""
        why = {path: reason_for(message) for path, message in self.submitted.skipped.items()}
        why |= {path: fate for path, fate in self.submitted.late.items() if fate in (CAME_LATE, LOST)}
        return [(self.hub.file_at(Path(path)), reason) for path, reason in why.items()]

    def members_forecasts(self) -> Forecasts:
        """The pool's part of `forecasts`."""
        pool = self.pool.forecasts
        wanted = keep_tasks(pool, targets_of(pool).fillna("").isin(labels_of(self.forecasts)).to_numpy())
        self.pool.refuse_if_empty(wanted)
        return wanted

    def refuse_to_replace(self, outputs: Sequence[Path | None], *others: Path | None) -> None:
        """No output may be a file of forecasts, members or settings, or one of `others`."""
        rosters = [self.hub.settings.rules(target).members for target in labels_of(self.submitted)]
        files = [roster for roster in rosters if isinstance(roster, Path)]
        check_outputs(outputs, [*self.submitted.sources, *files, *self.hub.settings.files, *others])

    def hub_benchmarks(self, among: Forecasts) -> list[str]:
        """The hub's own ensemble and baseline, unless they are pooled."""
        members = self.hub.settings.rules("").members
        roster = None if members is None else read_members(members, self.hub.settings.get("encoding"))
        return [model for model in own_benchmarks(among, roster) if model not in self.pool.forecasts.models]

    @cached_property
    def truth(self) -> Truth:
        return Truth(self.hub, self.submitted, final=self.final)

    @property
    def has_outcomes_in_table(self) -> bool:
        """Whether the forecasts' own column of outcomes is the truth."""
        return self.submitted.observations is not None and not self.truth.is_named()

    @cached_property
    def observed(self) -> tuple[Forecasts, Observations] | None:
        """`forecasts` and the observations of all their targets, keyed alike, or None if there are none."""
        if not self.has_outcomes_in_table:
            return observe(self.truth, self.forecasts)
        forecasts, observations = as_pair(self.forecasts, None)
        warn_of_scale(forecasts, observations)
        return forecasts, observations

    def require_observed(self) -> tuple[Forecasts, Observations]:
        if self.observed is not None:
            return self.observed
        if not self.truth.is_kept():
            raise InputError(
                "There are no observations. Give a file of them with --observed FILE, "
                "or name the column of outcomes with --column observation=NAME."
            )
        wanted, known = labels_of(self.forecasts), filter(None, self.truth.labels())
        raise InputError(
            f"No observation has the target {listing(wanted)}. {suggestion(wanted[0], known)} "
            "Name its truth with --observed, or with `observed` in the settings."
        )

    def observations_of(self, target: str) -> Observations | None:
        """What one target's ensemble learns from, with the vintages of that target alone."""
        if target not in self._observations:
            self._observations[target] = self._read_observations(target)
        return self._observations[target]

    def _read_observations(self, target: str) -> Observations | None:
        if self.round_name is not None:
            return None
        if self.has_outcomes_in_table:
            return self.require_observed()[1]
        if (checked := self._part_of_observed(target)) is not None:
            return checked
        rules, forecasts = self.hub.settings.rules(target), self._offered
        if self.hub.has_own_truth(target, "observed"):
            forecasts = keep_tasks(forecasts, (targets_of(forecasts) == target).to_numpy())
        try:
            found = observe(self.truth, forecasts, [target])
        except InputError as error:
            is_needed = (
                rules.observed is not None or rules.max_age is not None or parse_method(rules.method).learns
            )
            if is_needed or isinstance(error, OpenQuestion):
                raise
            warn(f"The account has no scores, because the hub's target data can't be read. {error}")
            return None
        return None if found is None else found[1]

    def _part_of_observed(self, target: str) -> Observations | None:
        """The target's rows of `observed`, if a job has read that and it has them unchanged."""
        found = self.truth.by_target.get(target)
        _, every = vars(self).get("observed") or (None, None)
        if found is None or every is None or names.TARGET not in every.frame:
            return None
        rows = every.frame[every.frame[names.TARGET] == target].reset_index(drop=True)
        if rows.empty or set(rows) != set(found.frame):
            return None
        return replace(every, frame=rows, sources=tuple(dict.fromkeys([*found.files, *found.other_files])))

    def warn_of_revisions(self, observations: Observations, methods: Iterable[str]) -> None:
        if not observations.has_vintages and any(parse_method(text).learns for text in methods):
            warn(
                "The observations have no vintages (a column as_of, dated snapshots or git history), so "
                "methods learn from today's figures. That may flatter them, and a revision changes a rerun."
            )

    def describe(
        self,
        members: Mapping[str, Sequence[str]],
        benchmarks: Sequence[str],
        known: Mapping[str, tuple[Forecasts, Observations | None]],
    ) -> list[str]:
        """A few lines on each target's `members` and truth, and on what the last round of its pool knew."""
        lines = by_target("Pool", {target: pool_line(models) for target, models in members.items()})
        lines.append(f"Benchmarks: {benchmarks_line(benchmarks, model_roles(self.submitted))}")
        lines += self.truth_lines(members)
        latest = {
            target: known_line(pool, observations, self.hub.settings.rules(target).lag)
            for target, (pool, observations) in known.items()
        }
        return [*lines, *by_target("Known", latest)]

    def outcome_lines(self) -> list[str]:
        """Where the outcomes came from and where they end, if anything about them was inferred."""
        forecasts, observations = self.require_observed()
        if not self.hub.is_a_folder and not any(found.steps for found in self.truth.by_target.values()):
            return []
        frame = observations.final().frame
        groups = frame.groupby(names.TARGET) if names.TARGET in frame else [("", frame)]
        latest = {str(target): observed_until(rows) for target, rows in groups}
        return [*self.truth_lines(labels_of(forecasts)), *by_target("Latest", latest)]

    def truth_lines(self, targets: Iterable[str]) -> list[str]:
        if self.has_outcomes_in_table:
            return ["Truth: the forecasts' own column of outcomes."]
        return truth_lines(self.truth, targets)

    @cached_property
    def _offered(self) -> Forecasts:
        """The forecasts of the needed targets and output types, before `where` is applied.

        All models stay known, so that a pattern or a roster may name one of another target, or whose only
        file is broken.
        """
        submitted, needed = self.submitted, _needed_targets(self.hub)
        labels = [name for name in labels_of(submitted) if not needed or name in needed]
        is_kept = {kind: np.zeros(len(submitted.tasks), bool) for kind in submitted.output_types}
        for targets in target_groups(self.hub, labels):
            rules = self.hub.settings.rules(targets[0])
            is_of_group = targets_of(submitted).fillna("").isin(targets).to_numpy()
            check_where(replace(submitted, tasks=submitted.tasks[is_of_group]), rules.where)
            for kind in is_kept.keys() & (rules.output_type or is_kept):
                is_kept[kind] |= is_of_group
        rows = [(block, is_kept[block.output_type][block.task]) for block in submitted.blocks]
        blocks = [block if kept.all() else block.take(kept) for block, kept in rows if kept.any()]
        if not blocks:
            raise InputError("No forecast has the targets and output types that the settings name.")
        offered = submitted.with_blocks(blocks)
        files = [file for file, _ in self.unread_files()]
        unread = {file.implied[names.MODEL] for file in files if file.is_submission} - set(submitted.models)
        absent = sorted({*submitted.models, *unread} - set(offered.models))
        offered = replace(offered, models=(*offered.models, *absent))
        return self.hub.described(offered) if unread else offered


def load_hub(
    hub: Hub,
    paths: Sequence[Path] | None = None,
    *,
    selection: Selection | None = None,
    whole: bool = False,
    for_pool: bool = True,
    n_jobs: int | None = None,
    progress: Progress | None = None,
    final: bool = False,
) -> LoadedHub:
    """Read the forecasts of a hub, or those at `paths` under its settings.

    `selection` has the models and rounds to read. Targets and output types that the settings don't keep are
    read only if `whole`. A hub's broken file is left out, and `for_pool` so is one that the hub refuses.
    Outside a hub, a broken file is an error unless `skip_broken` is set.
    """
    settings, selection = hub.settings, selection or Selection()
    if not whole:
        has_own_types = any("output_type" in table for table in settings.targets.values())
        kinds = settings.given.get("output_type") if has_own_types else settings.get("output_type")
        narrowed = Selection.of(target=_needed_targets(hub), output_type=kinds)
        selection = replace(selection, values={**selection.values, **narrowed.values})
    with noted_warnings() as notes:
        rules = Rules(hub.naming(), selection)
        files = [hub.root] if paths is None else list(paths)
        # One team's fault stops nobody else.
        skips = hub.is_a_folder and (paths is None or len(files) > 1 or files[0].is_dir())
        submitted = read_files(
            files, hub, rules, skip_broken=skips, check=skips and for_pool, n_jobs=n_jobs, progress=progress
        )
    if hub.is_a_folder and settings.targets.keys() - (known := set(labels_of(submitted))):
        settings.check_targets(known | hub.all_targets())
    return LoadedHub(hub, submitted, notes=list(map(hub.without_root, notes)), final=final)


def load_round(
    hub: Hub, date: Any, *, whole: bool = False, n_jobs: int | None = None, progress: Progress | None = None
) -> LoadedHub:
    """The hub up to the round that a job makes, by default the last. Only if `whole` is the ensemble's own
    earlier output read."""
    unread = None if whole else hub.settings.get("model_id")
    reading: dict[str, Any] = {"whole": whole, "n_jobs": n_jobs, "progress": progress}
    if undated := rounds.undated_round(hub, date):
        name, files = undated
        loaded = load_hub(hub, files, selection=Selection.of(exclude=unread), **reading)
        tasks = loaded.submitted.tasks.assign(**{names.REFERENCE_DATE: 1})
        return replace(loaded, submitted=replace(loaded.submitted, tasks=tasks), round_name=name)
    date = rounds.checked_date(hub, date)
    loaded = load_hub(hub, selection=Selection.of(exclude=unread, end=date), **reading)
    dates = reference_dates(loaded.from_others.tasks)
    _refuse_lost_round(loaded, date)
    if date is not None and parse_instant("date", date, dates) != instants(dates, dates).max():
        raise InputError(
            f"No model has a forecast at {date}. The last round before it is {label(dates.max())}. "
            "Update the hub's folder, or choose another date."
        )
    return loaded


def _refuse_lost_round(loaded: LoadedHub, date: Any) -> None:
    """If all the files of the wanted round are left out, an earlier round must not be made in its place.

    Where no date is given, one stray file does not make a round.
    """
    last = label(loaded.last_date)
    later = {
        file.path.name: reason
        for file, reason in loaded.unread_files()
        if file.is_dated_by_round and file.implied.get(names.REFERENCE_DATE, "") > last
    }
    if len(later) > (date is None):
        reasons = " ".join(f"{name}: {later[name].rstrip('.')}." for name in sorted(later)[-3:])
        raise InputError(f"No file after {last} can be used. {reasons} Correct them, or use --date {last}.")


def load_history(
    source: Paths,
    settings: PathLike | None,
    overrides: Mapping[str, Any],
    *,
    since: Any,
    until: Any,
    n_jobs: int | None,
) -> LoadedHub:
    """Every model's rounds from `since` to `until`, for a replay. `source` is a hub's folder, or tables."""
    paths = as_paths(source)
    hub = hub_of(paths, settings, **overrides)
    Truth(hub).refuse_impossible()
    return load_hub(hub, paths, selection=Selection.of(start=since, end=until), n_jobs=n_jobs)


def load_selected(
    source: Paths,
    settings: PathLike | None,
    overrides: Mapping[str, Any],
    *,
    dates: Any = None,
    since: Any = None,
    until: Any = None,
    n_jobs: int | None = None,
    final: bool = False,
    for_pool: bool = False,
) -> LoadedHub:
    """As `load_history`, but the overrides `include` and `exclude` say which models are read at all."""
    paths, include, exclude = as_paths(source), overrides.get("include"), overrides.get("exclude")
    hub = hub_of(paths, settings, **{**overrides, "exclude": None})
    if "observed" in overrides:
        Truth(hub).refuse_impossible()
    selection = Selection.of(include, exclude, since, until, reference_date=dates or None)
    return load_hub(hub, paths, selection=selection, for_pool=for_pool, n_jobs=n_jobs, final=final)


def _needed_targets(hub: Hub) -> list[str] | None:
    """The targets that the settings name, with those from which they are derived, or None for all."""
    if not (named := hub.settings.get("target")):
        return None
    derived = derived_targets(hub) if hub.settings.get("derived") else {}
    return [*named, *(derived[name].source for name in named if name in derived)]
