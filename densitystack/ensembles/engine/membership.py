"""Which models are pooled, and when."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from densitystack.averaging.scale import FEW_POINTS, OTHER_SCALE, on_one_scale, scale_faults, two_scales
from densitystack.core.arguments import as_list
from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.core.errors import InputError, listing, suggestion, warn
from densitystack.core.labels import find_column, label
from densitystack.forecasts import names
from densitystack.forecasts.clock import instants, parse_instants
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import first_rows, group_numbers
from densitystack.forecasts.known import reference_dates
from densitystack.forecasts.roster import END, INCLUDED, START, as_roster
from densitystack.forecasts.selection import Selection
from densitystack.forecasts.teams import (
    MEMBER,
    UNDECIDED,
    as_members,
    model_roles,
    team_of,
    teams_called_hub,
    teams_with_both,
)

Patterns = str | Sequence[str] | None
OWN_MODEL = "the hub's own model"
_UNLISTED = "not in the table of members"


@dataclass(frozen=True, eq=False)
class Membership:
    """`left_out` gives the reason for each model that is never pooled. Rounds before `since` only train.

    `split_rounds` has the instants of the rounds whose members are on two scales, each with its message.
    """

    pool: Forecasts
    benchmarks: Forecasts
    benchmark_order: list[str]
    left_out: dict[str, str]
    since: float = -np.inf
    split_rounds: dict[float, str] = field(default_factory=dict)

    def refuse_two_scales(self, first: float = -np.inf, last: float = np.inf) -> None:
        """For a method that can't learn which of them is right."""
        for instant, message in self.split_rounds.items():
            if first <= instant <= last:
                raise InputError(message)


@dataclass(frozen=True, eq=False)
class Eligibility:
    """Who may be pooled, by the models' names and roles and by a roster.

    `allowed` is by group of tasks and by model. `left_out` has the reason for each model that is in no pool.
    """

    allowed: Booleans
    task_group: Integers
    benchmarks: list[str]
    left_out: dict[str, str]
    since: float

    def admits(self, task: Integers, model: Integers) -> Booleans:
        return self.allowed[self.task_group[task], model]


def choose_members(
    forecasts: Forecasts,
    *,
    include: Patterns = None,
    exclude: Patterns = None,
    members: pd.DataFrame | None = None,
    benchmarks: Patterns = None,
    any_scale: bool = False,
) -> Membership:
    """Forecasts on another scale are left out, unless `any_scale`, or a hub has settled the pool."""
    models = forecasts.models
    eligible = eligibility(
        forecasts, include=include, exclude=exclude, members=members, benchmarks=benchmarks
    )
    pool = _keep(forecasts, [eligible.admits(block.task, block.model) for block in forecasts.blocks])
    if not len(pool):
        raise InputError(f"No model is left to pool, out of {listing(models)}. Check who is included.")
    unlisted = set() if members is None else set(models) - set(pool.models)
    left_out = dict.fromkeys(unlisted, _UNLISTED) | eligible.left_out
    split_rounds = {}
    if not any_scale and model_roles(forecasts) != dict.fromkeys(models, MEMBER):
        faults, candidates = scale_faults(pool), pool.models
        split_rounds = _split_rounds(pool, faults.is_split)
        if (sound := on_one_scale(pool, faults.is_off)) is not pool:
            pool = sound.with_blocks(sound.blocks)
        left_out |= dict.fromkeys(set(candidates) - set(pool.models), OTHER_SCALE)
    is_benchmark = np.isin(models, eligible.benchmarks)
    shown = _keep(forecasts, [is_benchmark[block.model] for block in forecasts.blocks])
    left_out = dict(sorted(left_out.items()))
    return Membership(as_members(pool), shown, eligible.benchmarks, left_out, eligible.since, split_rounds)


def _split_rounds(pool: Forecasts, is_split: Booleans) -> dict[float, str]:
    """The rounds in which most forecasts have as many models on one scale as on another."""
    if not is_split.any():
        return {}
    dates = reference_dates(pool.tasks)
    task = np.concatenate([block.task for block in pool.blocks])
    is_point = np.concatenate([np.full(len(block), block.kind.is_point) for block in pool.blocks])
    made, found = instants(dates, dates)[task], {}
    for instant in np.unique(made[is_split]):
        split = is_split & (made == instant)
        is_chance = is_point[split].all() and len(set(task[split])) < FEW_POINTS
        if 2 * split.sum() > (made == instant).sum() and not is_chance:
            found[float(instant)] = two_scales(pool, split)
    return found


def eligibility(
    forecasts: Forecasts,
    *,
    include: Patterns = None,
    exclude: Patterns = None,
    members: pd.DataFrame | None = None,
    benchmarks: Patterns = None,
) -> Eligibility:
    models = forecasts.models
    scored_only = _matching(models, benchmarks, "benchmarks", required=True)
    roles = model_roles(forecasts)
    own = {model for model, role in roles.items() if role not in (MEMBER, UNDECIDED)}
    # One of the hub's own models joins only where the user asks for it, and not through "*".
    asked_for = [p for p in _as_list(include) if p in own or p.startswith(f"{forecasts.hub_team}-")]
    own -= set(_matching(models, asked_for, "include"))
    if members is not None:
        members = as_roster(members)
        own -= set(members[names.MODEL][members[INCLUDED]])
    left_out = dict.fromkeys(own, OWN_MODEL)
    if include is not None:
        left_out = (
            dict.fromkeys(set(models) - set(_matching(models, include, "include")), "not included") | left_out
        )
    left_out |= dict.fromkeys(_matching(models, exclude, "exclude"), "excluded")
    left_out |= dict.fromkeys(scored_only, "a benchmark")

    allowed = np.array([[model not in left_out for model in models]])
    task_group, since = np.zeros(len(forecasts.tasks), int), -np.inf
    if members is not None:
        listed, task_group, trains, since = _listed(members, forecasts)
        never = set(models) - set(members[names.MODEL][members[INCLUDED]])
        left_out = dict.fromkeys(never, _UNLISTED) | left_out
        allowed = allowed & (listed | trains[:, None])
    pooled = [model for model in models if model not in left_out]
    if members is None:
        _refuse_undecided([model for model in pooled if model not in _as_list(include)], roles)
    chosen_by_hand = any(choice is not None for choice in (include, exclude, members))
    if not (chosen_by_hand or roles or forecasts.hub_team):
        for team in sorted(teams_called_hub(pooled) or teams_with_both(pooled)):
            warn(f"{team}-* look like a hub's own models, and are pooled. To keep them out, exclude them.")
    return Eligibility(allowed, task_group, scored_only, left_out, since)


def _refuse_undecided(pooled: list[str], roles: dict[str, str]) -> None:
    if undecided := [model for model in pooled if roles.get(model) == UNDECIDED]:
        teams = sorted(set(map(team_of, undecided)))
        raise InputError(
            f"The hub's own models are never pooled, and {listing(undecided)} may be among them. The host "
            f'could be {listing(teams)}. Say which in densitystack.toml, as in host = "{teams[0]}", or '
            'host = "none".'
        )


def _keep(forecasts: Forecasts, rows: list[Booleans]) -> Forecasts:
    pairs = zip(forecasts.blocks, rows, strict=True)
    return forecasts.with_blocks(block if kept.all() else block.take(kept) for block, kept in pairs)


def _as_list(patterns: Patterns) -> list[str]:
    return [] if patterns is None else [label(pattern) for pattern in as_list(patterns)]


def _matching(models: Sequence[str], patterns: Patterns, argument: str, required: bool = False) -> list[str]:
    matched = []
    for pattern in _as_list(patterns):
        found = [model for model in models if model == pattern or fnmatchcase(model, pattern)]
        if not found:
            message = f"{argument}: no model matches {pattern!r}. {suggestion(pattern, models)}"
            if required:
                raise InputError(message)
            warn(message)
        matched += found
    return matched


def _listed(members: pd.DataFrame, forecasts: Forecasts) -> tuple[Booleans, Integers, Booleans, float]:
    """Whether each model is a member for each group of tasks, each task's group, whether each group comes
    before the table begins, and the instant at which it does."""
    columns = {find_column(name, forecasts.tasks.columns): name for name in members}
    keys = {own: name for own, name in columns.items() if own and own not in names.TIMES}
    is_dated = bool({names.REFERENCE_DATE, START, END} & set(members))
    if is_dated:
        reference_dates(forecasts.tasks)
    task_group = group_numbers(forecasts.tasks[[*keys, *[names.REFERENCE_DATE] * is_dated]])
    groups = forecasts.tasks.take(first_rows(task_group))
    rounds, starts, ends = (
        np.zeros(len(groups)),
        np.full(len(members), -np.inf),
        np.full(len(members), np.inf),
    )
    if is_dated:
        like = groups[names.REFERENCE_DATE]
        rounds, (starts, ends) = instants(like, like), _spans(members, like)
    applies = (starts[:, None] <= rounds) & (rounds <= ends[:, None])

    def narrow(own: str) -> None:
        for value, rows in members.groupby(keys[own]).indices.items():
            applies[rows] &= Selection(values={own: [value]}).keeps(groups[[own]])

    if names.TARGET in keys:
        narrow(names.TARGET)
    if names.REFERENCE_DATE in members:  # A dated list holds until the next for its target.
        dates = np.broadcast_to(starts[:, None], applies.shape)
        applies &= dates == dates.max(axis=0, where=applies, initial=-np.inf)
    for own in keys.keys() - {names.TARGET}:
        narrow(own)
    position = pd.Index(forecasts.models).get_indexer(members[names.MODEL])
    included = members[INCLUDED].to_numpy()
    if (absent := (position < 0) & included).any():
        warn(f"These members have no forecasts: {listing(members[names.MODEL][absent].unique())}.")
    listed = np.zeros((len(groups), len(forecasts.models)), bool)
    # A row that says no overrides one that says yes.
    for row in np.argsort(~included, kind="stable"):
        if position[row] >= 0:
            listed[applies[row], position[row]] = included[row]
    return listed, task_group, rounds < starts.min(), float(starts.min())


def _spans(members: pd.DataFrame, like: pd.Series) -> tuple[Floats, Floats]:
    """The first and last instant of each row."""

    def times(column: str, missing: float | None) -> Floats:
        values = members.get(column, pd.Series(np.nan, members.index))
        return parse_instants(values.rename(column), like, missing)

    if names.REFERENCE_DATE not in members:
        return times(START, -np.inf), times(END, np.inf)
    return times(names.REFERENCE_DATE, None), np.full(len(members), np.inf)
