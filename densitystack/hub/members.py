"""Who belongs in a hub's ensemble, and which of its own models to measure it against."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from densitystack.core.arguments import as_list
from densitystack.core.arrays import Floats
from densitystack.core.errors import InputError, listing, warn
from densitystack.ensembles.engine.membership import Membership, choose_members
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import group_numbers
from densitystack.forecasts.parsing.findings import located
from densitystack.forecasts.parsing.times import date_in
from densitystack.forecasts.roster import ROLE, as_roster
from densitystack.forecasts.selection import Selection
from densitystack.forecasts.teams import BASELINE, ENSEMBLE, OTHER, model_roles
from densitystack.hub.layouts import Hub, forecasts_hub
from densitystack.hub.metadata import DESIGNATED, DESIGNATION, OF_HUB_MODELS, is_true, model_fields
from densitystack.hub.paths import tables_in
from densitystack.hub.reading import joined, labels_of, with_like_settings
from densitystack.hub.roles import hub_model
from densitystack.hub.settings import TargetSettings
from densitystack.io.files import read_table

_OF_THE_POOL = ("members", "designated", "include", "exclude", "complete")
INCOMPLETE = "its forecasts lack horizons or levels"
_FEWEST_TO_COMPARE, _MOST_TO_COMPARE = 5, 200
_NEARLY = 0.01


def read_members(source: Path | pd.DataFrame, encoding: str | None = None) -> pd.DataFrame:
    """The table of members that `backtest` takes. A folder has a file for each round, dated in its name."""
    if isinstance(source, pd.DataFrame):
        with located("The table of members"):
            return as_roster(source)
    if not source.is_dir():
        table = read_table(source, encoding)
        with located(str(source)):
            return as_roster(table)
    lists = []
    for file in tables_in(source):
        if not (day := date_in(file.name)):
            raise InputError(f"{file} has no date in its name, as each list in a folder of members needs.")
        roster = read_members(file, encoding)
        is_dated = names.REFERENCE_DATE in roster
        lists.append(roster if is_dated else roster.assign(**{names.REFERENCE_DATE: pd.Timestamp(day)}))
    if not lists:
        raise InputError(f"{source} holds no table of members. Check the path.")
    return pd.concat(lists, ignore_index=True)


def undesignated_models(forecasts: Forecasts, target: str) -> list[str]:
    """The models without a role that the metadata does not designate for the target."""
    fields, roles, hub = model_fields(forecasts), model_roles(forecasts), forecasts_hub(forecasts)
    designates = any(DESIGNATED in fields.get(model, {}) for model in forecasts.models)

    def is_designated(model: str) -> bool:
        own = fields.get(model, {})
        if not designates:
            return str(own.get(DESIGNATION)).strip().lower() != OTHER
        # The CDC's hubs let `designated_targets` narrow a model's designation.
        targets = hub.fields(model).get("designated_targets") if hub and target else None
        return bool(is_true(own.get(DESIGNATED))) and (not targets or target in as_list(targets))

    return [model for model in forecasts.models if model not in roles and not is_designated(model)]


def own_benchmarks(forecasts: Forecasts, members: pd.DataFrame | None = None) -> list[str]:
    """The hub's official ensemble and its baseline."""
    stated = dict(members[[names.MODEL, ROLE]].to_numpy()) if members is not None and ROLE in members else {}
    return [model for role in (ENSEMBLE, BASELINE) if (model := hub_model(forecasts, role, stated))]


def hub_membership(
    forecasts: Forecasts, rules: TargetSettings, target: str, benchmarks: list[str] | None = None
) -> Membership:
    """A table of members takes the place of the hub's designations."""
    members = None if rules.members is None else read_members(rules.members)
    undesignated = undesignated_models(forecasts, target) if rules.designated and members is None else []
    membership = choose_members(
        forecasts, include=rules.include, exclude=rules.exclude, members=members, benchmarks=benchmarks
    )
    pool = membership.pool
    is_kept = ~np.isin(pool.models, undesignated)
    if not is_kept.any():
        raise InputError(
            f"The hub's metadata designates no model for {target or 'its forecasts'}. "
            "Give --members, use --all-models, or choose other targets."
        )
    if not is_kept.all():
        pool = pool.with_blocks(block.take(is_kept[block.model]) for block in pool.blocks)
    left_out = dict.fromkeys(undesignated, "not designated") | membership.left_out
    if rules.complete:
        whole = complete_only(pool, rules)
        left_out |= dict.fromkeys(sorted(set(pool.models) - set(whole.models)), INCOMPLETE)
        pool = whole
    return replace(membership, pool=pool, left_out=left_out)


def memberships(
    hub: Hub, forecasts: Forecasts, benchmarks: Sequence[str] = ()
) -> list[tuple[list[str], Membership]]:
    """Each group of targets with its pool."""

    def rules(target: str) -> TargetSettings:
        is_stated = hub.settings.get("designated") is not None or "designated" in hub.settings.targets.get(
            target, {}
        )
        return (
            hub.settings.rules(target) if is_stated else replace(hub.settings.rules(target), designated=False)
        )

    apart = any(rules(name).designated for name in labels_of(forecasts))
    parts = []
    for target, own in with_like_settings(forecasts, hub, *_OF_THE_POOL, "where", apart=apart):
        # All the models stay known, so that a pattern or a roster may name those of other targets.
        everyone = _with_models(own, forecasts.models)
        parts.append(
            (labels_of(own), hub_membership(everyone, rules(target), target, list(benchmarks) or None))
        )
    return parts


def _with_models(part: Forecasts, models: tuple[str, ...]) -> Forecasts:
    position = pd.Index(models).get_indexer(list(part.models))
    return replace(
        part, models=models, blocks=tuple(replace(b, model=position[b.model]) for b in part.blocks)
    )


def membership_of(hub: Hub, forecasts: Forecasts) -> Membership:
    """The pools of all targets as one. `left_out` has those who are in none."""
    parts = [part for _, part in memberships(hub, forecasts)]
    pool = joined([part.pool for part in parts], forecasts)
    reasons = {
        model: why for part in parts for model, why in part.left_out.items() if model not in pool.models
    }
    return replace(parts[0], pool=pool, left_out=reasons)


def complete_only(pool: Forecasts, rules: TargetSettings) -> Forecasts:
    """Without a model's forecasts of a series in a round, if they lack a horizon or a level that at least
    half of the round's models give. Horizons that `where` leaves out don't count."""
    tasks = pool.tasks
    steps = [name for name in (names.HORIZON, names.TARGET_DATE) if name in tasks]
    wanted = Selection(values=rules.where).keeps(tasks[steps]) if steps else np.ones(len(tasks), bool)
    path = group_numbers(tasks.drop(columns=steps))
    round_ = group_numbers(tasks.filter([names.REFERENCE_DATE, names.TARGET]))
    step = group_numbers(tasks[steps[:1]])
    kept = []
    for output_type in pool.output_types:
        blocks = [block for block in pool.blocks if block.output_type == output_type]
        ids = [frozenset(block.ids if block.ids.ndim == 1 else ()) for block in blocks]
        rows = pd.concat(
            pd.DataFrame({"task": block.task, "model": block.model, "block": number})
            for number, block in enumerate(blocks)
        )
        task = rows.pop("task").to_numpy()
        rows = rows.assign(path=path[task], round=round_[task], step=step[task]).reset_index(drop=True)
        counted = rows[wanted[task]]
        models = counted.groupby("round")["model"].nunique()
        givers = counted.groupby(["round", "step"])["model"].nunique()
        usual = givers[2 * givers >= models.reindex(givers.index, level="round")].index
        shapes = counted[["round", "model", "block"]].drop_duplicates()
        levels = shapes.assign(level=[list(ids[number]) for number in shapes["block"]]).explode("level")
        votes = levels.groupby(["round", "level"])["model"].nunique()
        needed = votes[2 * votes >= models.reindex(votes.index, level="round")].reset_index()
        required = needed.groupby("round")["level"].agg(frozenset)
        whole = [(r, n) for r in models.index for n, own in enumerate(ids) if own >= required.get(r, set())]
        counts = pd.MultiIndex.from_frame(rows[["round", "step"]]).isin(usual) & wanted[task]
        counts &= pd.MultiIndex.from_frame(rows[["round", "block"]]).isin(whole)
        given = pd.Series(counts).groupby([rows["path"], rows["model"]]).transform("sum")
        is_whole = given >= rows["round"].map(usual.get_level_values("round").value_counts()).fillna(0)
        kept += [block.take(is_whole[rows["block"] == n].to_numpy()) for n, block in enumerate(blocks)]
    whole_pool = pool.with_blocks(kept)
    if not len(whole_pool):
        raise InputError("No model's forecasts are complete. Narrow `where`, or leave out `complete`.")
    return whole_pool


def warn_of_pool(pool: Forecasts, target: str = "") -> None:
    """Point out a pool of one, and a member that is an ensemble of the others."""
    of_target = f" for {target!r}" if target else ""
    if len(pool.models) == 1:
        warn(f"The pool{of_target} has one model, {pool.models[0]}, so there is nothing to combine.")
    remedy = (
        'so they count twice. To keep it out, give it the role "ensemble" in the settings, or exclude it.'
    )
    fields = model_fields(pool)
    stated = {model for model in pool.models if is_true(fields.get(model, {}).get(OF_HUB_MODELS))}
    found = _averages_of_others(pool)
    for model in sorted(found):
        warn(f"{model} is pooled{of_target}, and its forecasts are the {found[model]}, {remedy}")
    if stated := stated - found.keys():
        warn(f"By its metadata, {listing(sorted(stated))} is an ensemble of the hub's models, {remedy}")


def _averages_of_others(pool: Forecasts) -> dict[str, str]:
    """The models whose quantiles, in the last rounds that they forecast, are to within rounding the median
    of all the others' or a weighted mean of some."""
    blocks = [block for block in pool.blocks if block.kind.has_levels]
    if not blocks or len(pool.models) < 3:
        return {}
    block, found = max(blocks, key=len), {}
    round_ = group_numbers(pool.tasks.filter([names.REFERENCE_DATE]))
    for model in np.unique(block.model):
        own = block.task[block.model == model]
        tasks = own[round_[own] == round_[own[-1]]][-_MOST_TO_COMPARE:]
        tasks = tasks if len(tasks) >= _FEWEST_TO_COMPARE else own[-_FEWEST_TO_COMPARE:]
        rows = block.take(np.isin(block.task, tasks))
        values = np.full((len(pool.models), len(tasks), rows.values.shape[1]), np.nan)
        values[rows.model, np.searchsorted(tasks, rows.task)] = rows.values
        if len(tasks) >= _FEWEST_TO_COMPARE and (how := _as_average(values, model, pool.models)):
            found[pool.models[model]] = how
    return found


def _as_average(values: Floats, model: int, models: tuple[str, ...]) -> str | None:
    """`values` are by model, task and level."""
    from scipy.optimize import nnls

    is_given = ~np.isnan(values[:, :, 0])
    is_given[model] = False
    if (is_given.sum(axis=0) < 2).any():
        return None
    own, others = values[model], np.where(is_given[:, :, None], values, np.nan)
    gaps = np.abs(others - own).mean(axis=2)
    typical = np.nanmedian(gaps, axis=0)
    if not (typical > 0).all():
        return None
    if np.median(np.abs(np.nanmedian(others, axis=0) - own).mean(axis=1) / typical) < _NEARLY:
        return "median of the others'"
    whole = np.flatnonzero(is_given.all(axis=1))
    if len(whole) < 2 or own.size < 4 * len(whole):
        return None
    # Each row asks that the weighted departures from the model cancel, and the last that weights sum to 1.
    departures = ((others[whole] - own) / typical[:, None]).reshape(len(whole), -1).T.clip(-1e6, 1e6)
    design = np.vstack([departures / np.sqrt(own.size), np.ones(len(whole))])
    weights, error = nnls(design, np.append(np.zeros(own.size), 1), maxiter=100 * len(whole))
    parts = [models[number] for number in whole[weights > 0.02]]
    is_no_copy = np.sqrt((departures**2).mean(axis=0)).min() > 10 * error
    return f"mean of {', '.join(parts)}" if error < _NEARLY and len(parts) > 1 and is_no_copy else None
