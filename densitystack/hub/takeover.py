"""The settings that reproduce a hub's published ensemble in its latest rounds."""

import glob
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arrays import Booleans
from densitystack.core.errors import InputWarning
from densitystack.core.labels import label
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.selection import Selection
from densitystack.forecasts.teams import ENSEMBLE, MEMBER
from densitystack.hub.designations import Designations
from densitystack.hub.layouts import Hub
from densitystack.hub.load import load_hub
from densitystack.hub.members import ensembles_of_members
from densitystack.hub.merge_times import CHANGED, MERGED, merge_times
from densitystack.hub.paths import is_table
from densitystack.hub.pool import REASON, SCREENS
from densitystack.hub.pool_search import PublishedValues, Recipe, find_recipe
from densitystack.hub.reproduction import Match, WithoutTruth, compare, of_model
from densitystack.hub.roles import official_model
from densitystack.hub.settings import USUAL_MIN_MODELS, OpenQuestion
from densitystack.hub.subsets import labels_of, of_target

_ROUNDS = 3
# No hub asks for more, so a task with so many and no ensemble was left out for another reason.
_MANY_MODELS = 5
_ROSTER = re.compile(r"member|roster|models|eligib|inclu|designat", re.IGNORECASE)
_LINEAR_POOLS = (
    "vertical",
    "vertical(interior=spline, tails=normal, n_output_samples=10000)",
)


@dataclass(frozen=True, eq=False)
class TargetFit:
    """The nearest `settings` for a target, and how well they `match`.

    `promoted` are pooled though their metadata does not designate them. `one_off` are models that the hub
    treated otherwise in the last round alone, which the settings don't follow.
    """

    settings: dict[str, Any]
    match: Match
    promoted: list[str] = field(default_factory=list)
    one_off: list[str] = field(default_factory=list)

    @property
    def is_reproduced(self) -> bool:
        return self.match.is_reproduced(but_for_last=bool(self.one_off))


@dataclass(frozen=True, eq=False)
class Takeover:
    """What was found for the ensemble `model`.

    `unpublished` are targets that enough members forecast and it did not. `late` are files that were merged
    after it, and were not counted. `passed_over` are ensembles that were tried first.
    """

    model: str
    fits: dict[str, TargetFit]
    unpublished: list[str]
    late: list[str]
    passed_over: list[str] = field(default_factory=list)

    @property
    def is_reproduced(self) -> bool:
        return all(fit.is_reproduced for fit in self.fits.values())


def take_over(hub: Hub) -> Takeover | None:
    """The first published ensemble that can be reproduced, or else the nearest to the official one.

    It is None if the hub has published none for a dated round.
    """
    host, roles = hub.roles()
    official = None
    with suppress(OpenQuestion):
        official = official_model(roles, ENSEMBLE, host)
    ensembles = sorted((m for m in roles if roles[m] == ENSEMBLE), key=lambda m: (m != official, m))
    files = [file.implied for file in hub.files if file.implied[names.MODEL] in ensembles]
    days = sorted({file[names.REFERENCE_DATE] for file in files if names.REFERENCE_DATE in file})[-_ROUNDS:]
    if not days:
        return None
    # A file that is named for the day it was sent belongs to a round of the following week.
    end = pd.Timestamp(days[-1]) + pd.Timedelta(days=0 if hub.is_dated_by_round else 6)
    tried: list[Takeover] = []
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        # Lateness is judged against the ensemble here, so the truth's history is not needed. The settings
        # are for the rounds to come, so they are found with today's designations.
        as_now = hub.updated(submissions="latest")
        submitted = load_hub(as_now, selection=Selection.of(start=days[0], end=label(end))).submitted
        merges = merge_times(hub)
        for model in (model for model in ensembles if model in submitted.models):
            found = _take_over(as_now, submitted, model, _late_files(merges, model, days))
            if found.fits and found.is_reproduced:
                return replace(found, passed_over=[each.model for each in tried])
            tried += [found] * bool(found.fits)
    return next(iter(tried), None)


def _late_files(merges: pd.DataFrame, ensemble: str, days: list[str]) -> list[tuple[str, pd.Timestamp]]:
    """The models and rounds that came after the ensemble. Where most did, the history was imported."""
    late = []
    for day in map(pd.Timestamp, days):
        files = merges[merges[names.REFERENCE_DATE] == day]
        published = files.loc[files[names.MODEL] == ensemble, CHANGED].max()
        after = files.loc[files[MERGED] > published, names.MODEL]
        if 2 * len(after) < len(files):
            late += [(model, day) for model in after]
    return late


def _take_over(hub: Hub, submitted: Forecasts, model: str, late: list[tuple[str, pd.Timestamp]]) -> Takeover:
    rounds = of_model(submitted, model).tasks[names.REFERENCE_DATE].unique()
    blocks = []
    for block in submitted.blocks:
        files = submitted.labels(block)[[names.MODEL, names.REFERENCE_DATE]]
        is_late = pd.MultiIndex.from_frame(files).isin(late) if late else np.False_
        blocks.append(block.take(files[names.REFERENCE_DATE].isin(rounds).to_numpy() & ~is_late))
    submitted = submitted.with_blocks(blocks)
    published = labels_of(of_model(submitted, model))
    searches = [_TargetSearch(hub, submitted, model, target) for target in published]
    searches = [search for search in searches if search.kinds]
    # A role holds for every target, so each must know whom the others promote.
    promoted = sorted({name for search in searches for name in search.promoted})
    fits = {search.target: search.fit(promoted) for search in searches}
    pooled = labels_of(WithoutTruth(hub, submitted).pool.forecasts)
    unpublished = [target for target in pooled if target not in published]
    roles = hub.roles()[1]
    teams_late = [f"{label(day)}-{name}" for name, day in late if roles.get(name) != ENSEMBLE]
    return Takeover(model, fits, unpublished, teams_late)


class _TargetSearch:
    """The settings for one target. Arrays by model follow `self.forecasts.models`."""

    def __init__(self, hub: Hub, submitted: Forecasts, ensemble: str, target: str) -> None:
        self.hub = hub
        self.ensemble = ensemble
        self.target = target
        self.forecasts = of_target(submitted, target, list(names.OUTPUT_TYPES))
        self.models = np.array(self.forecasts.models)
        self.published = of_model(self.forecasts, ensemble)
        self.kinds = [block.output_type for block in self.published.blocks if not block.kind.has_draws]
        self.kinds = list(dict.fromkeys(self.kinds))
        roles = hub.roles()[1]
        self.is_candidate = np.array([roles.get(model) != ENSEMBLE for model in self.models])
        is_team = np.array([roles.get(model, MEMBER) == MEMBER for model in self.models])
        self.is_ordinary = is_team & ~np.isin(self.models, list(ensembles_of_members(hub, self.forecasts)))
        self.is_undesignated = np.isin(
            self.models, list(Designations(hub, self.forecasts).undesignated(target))
        )
        self.is_usual = self.is_ordinary & ~self.is_undesignated

    def fit(self, promoted: list[str]) -> TargetFit:
        hub = self.hub.updated(roles=dict.fromkeys(promoted, MEMBER)) if promoted else self.hub
        recipe, one_off = self._recipe
        exceptions = self._pool_settings(recipe.pool, promoted)
        fits = []
        for settings in self._candidates(recipe, exceptions):
            match = compare(hub.updated(**settings), self.forecasts, self.ensemble, self.target)
            is_roster = "members" in settings
            fits.append(TargetFit(settings, match, [] if is_roster else promoted, one_off))
            if fits[-1].is_reproduced:
                return fits[-1]
        return max(fits, key=lambda fit: fit.match.share)

    def _candidates(self, recipe: Recipe, exceptions: dict[str, Any]) -> Iterator[dict[str, Any]]:
        """A roster goes before a list of exceptions, but after the designations, which need no upkeep."""
        form = self._form_settings(recipe)
        rosters = [{"members": path} for path in _rosters(self.hub)]
        is_plain = np.array_equal(recipe.pool, self.is_usual)
        for pool in [exceptions, *rosters] if is_plain else [*rosters, exceptions]:
            yield {"method": recipe.method} | form | pool
        if screened := self._screened(recipe.pool):
            yield {"method": recipe.method} | form | exceptions | {"unscreened": screened}
        usual = self._form_settings(replace(recipe, pool=self.is_usual))
        # Where many values match, the method is right and something else is not.
        is_another_method = np.mean(self._values.errors(recipe) == 0) < 0.5
        for method in _LINEAR_POOLS if is_another_method and "quantile" in self.kinds else ():
            yield {"method": method} | usual
            if self.is_undesignated.any():
                yield {"method": method} | usual | {"designated": False}

    def _screened(self, pool: Booleans) -> list[str]:
        """The members that would lose forecasts for their dates or their scale."""
        hub = self.hub.updated(designated=False, include=self.models[pool].tolist())
        left_out = WithoutTruth(hub, self.forecasts).pool.left_out
        return sorted(set(left_out.loc[left_out[REASON].isin(SCREENS), names.MODEL]))

    @cached_property
    def _recipe(self) -> tuple[Recipe, list[str]]:
        """The recipe, and the models that only the last round departs from it by."""
        values = self._values
        recipe = find_recipe(values, [self.is_usual, self.is_ordinary])
        reproduced = values.are_reproduced(recipe)
        if len(reproduced) == _ROUNDS and reproduced[-1] and not reproduced[:-1].any():
            earlier = values.take(values.round < _ROUNDS - 1)
            lasting = find_recipe(earlier, [self.is_usual, self.is_ordinary])
            # A change that the metadata shows is no accident.
            differs = lasting.pool != recipe.pool
            is_unexplained = (recipe.pool != self.is_usual)[differs].any()
            if lasting.method == recipe.method and earlier.are_reproduced(lasting).all() and is_unexplained:
                return lasting, self.models[differs].tolist()
        return recipe, []

    @property
    def promoted(self) -> list[str]:
        pool = self._recipe[0].pool
        is_promoted = pool & self.is_undesignated & (not self._pools_undesignated(pool))
        return (
            list(self.models[is_promoted].tolist())
            if self._values.are_reproduced(self._recipe[0]).any()
            else []
        )

    def _pools_undesignated(self, pool: Booleans) -> bool:
        """Whether the hub disregards designations. One model is too few to tell."""
        is_undesignated = self.is_undesignated & self.is_ordinary
        return bool(is_undesignated.sum() > 1 and pool[is_undesignated].all())

    def _pool_settings(self, pool: Booleans, promoted: list[str]) -> dict[str, Any]:
        settings: dict[str, Any] = {}
        is_admitted = self.is_usual | (self.is_ordinary & np.isin(self.models, promoted))
        if self._pools_undesignated(pool):
            settings["designated"] = False
            is_admitted = self.is_ordinary
        if asked_for := self.models[pool & ~self.is_ordinary].tolist():
            settings["include"] = ["*", *asked_for]
        if dropped := self.models[is_admitted & ~pool].tolist():
            settings["exclude"] = list(map(glob.escape, dropped))
        return settings

    def _form_settings(self, recipe: Recipe) -> dict[str, Any]:
        """All but the method and the pool."""
        settings: dict[str, Any] = {"rounding": recipe.rounding} if recipe.rounding != "none" else {}
        if recipe.complete:
            settings["complete"] = True
        where, least = self._limits(recipe.pool)
        if where:
            settings["where"] = where
        if least != USUAL_MIN_MODELS:
            settings["min_models"] = least
        if set(self.published.output_types) != set(self.forecasts.output_types) - {"sample"}:
            settings["output_type"] = list(self.published.output_types)
        return settings

    def _limits(self, pool: Booleans) -> tuple[dict[str, list[Any]], int]:
        """`where` and `min_models`, from the tasks that members forecast and the ensemble did not."""
        block, tasks = self.forecasts.aligned(self.kinds[0]), self.forecasts.tasks
        counts = np.bincount(block.task[pool[block.model]], minlength=len(tasks))
        is_published = np.isin(np.arange(len(tasks)), block.task[self.models[block.model] == self.ensemble])
        fewest = int(min(counts[is_published & (counts > 0)], default=USUAL_MIN_MODELS))
        is_missing = ~is_published & (counts >= min(fewest, USUAL_MIN_MODELS))
        where = {}
        for column in tasks.columns.difference([names.TARGET, names.REFERENCE_DATE, names.TARGET_DATE]):
            is_never = ~tasks[column].isin(tasks[column][is_published]).to_numpy()
            dropped = (
                tasks[column][is_missing & is_never & (counts >= min(fewest, _MANY_MODELS))].dropna().unique()
            )
            if len(dropped):
                where[column] = self._all_but(column, set(map(label, dropped)))
                is_missing &= ~tasks[column].isin(dropped).to_numpy()
        too_few = counts[is_missing & (counts < min(fewest, _MANY_MODELS))]
        return where, int(too_few.max()) + 1 if len(too_few) else min(fewest, USUAL_MIN_MODELS)

    def _all_but(self, column: str, dropped: set[str]) -> list[Any]:
        """A place that nobody forecast in these rounds stays in, if the hub lists it."""
        sent = self.forecasts.tasks[column].dropna()
        listed = [
            value
            for task in (self.hub.config.model_tasks() if self.hub.config else ())
            if column in task.columns and column != names.HORIZON
            for value in task.columns[column].labels
        ]
        kept = sorted({*map(label, sent.unique()), *listed} - dropped)
        return sorted(map(int, kept)) if pd.api.types.is_integer_dtype(sent) else kept

    @cached_property
    def _values(self) -> PublishedValues:
        everyone = ["*", *self.models[self.is_candidate].tolist()]
        where = self._limits(self.is_usual)[0]
        open_to_all = self.hub.updated(
            designated=False, include=everyone, min_models=1, where=where, unscreened=everyone
        )
        complete = WithoutTruth(open_to_all.updated(complete=True), self.forecasts).pool.forecasts
        dates = self.forecasts.tasks[names.REFERENCE_DATE].to_numpy()
        parts = []
        for kind in self.kinds:
            block = self.forecasts.aligned(kind)
            sent = np.full((len(dates), len(block.ids), len(self.models)), np.nan)
            sent[block.task, :, block.model] = block.values
            is_complete = np.zeros((len(dates), len(self.models)), bool)
            if kind in complete.output_types:
                rows = self.forecasts.labels(block)
                passed = rows.merge(complete.labels(complete.aligned(kind)), how="left", indicator=True)
                is_complete[block.task, block.model] = passed["_merge"] == "both"
            published = sent[:, :, self.forecasts.models.index(self.ensemble)].copy()
            sent[:, :, ~self.is_candidate] = np.nan
            task, column = np.nonzero(~np.isnan(published))
            level = block.ids[column] if block.kind.has_levels else np.full(len(task), np.nan)
            parts.append((published[task, column], level, dates[task], sent[task, column], is_complete[task]))
        published, level, days, sent, is_complete = map(np.concatenate, zip(*parts, strict=True))
        return PublishedValues(published, level, np.unique(days, return_inverse=True)[1], sent, is_complete)


def _rosters(hub: Hub) -> list[Path]:
    """The tables, and folders of them, whose names suggest a list of members."""
    places = [path for folder in (hub.root, hub.auxiliary_folder) for path in sorted(folder.glob("*"))]
    named = [path for path in places if _ROSTER.search(path.name)]
    return [path for path in named if path.is_dir() or is_table(path)]
