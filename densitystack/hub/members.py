"""Who belongs in a hub's ensemble, and which of its own models to measure it against."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from densitystack.core.arrays import Floats
from densitystack.core.errors import InputError, warn
from densitystack.core.folders import read_record
from densitystack.core.located import located
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import group_numbers
from densitystack.forecasts.parsing.times import date_in
from densitystack.forecasts.roster import ROLE, as_roster
from densitystack.forecasts.teams import BASELINE, ENSEMBLE
from densitystack.hub.layouts import Hub
from densitystack.hub.metadata import OF_HUB_MODELS, is_true, model_fields
from densitystack.hub.paths import tables_in
from densitystack.hub.roles import hub_model
from densitystack.io.files import read_table

OF_THE_OTHERS = "by its metadata, an ensemble of the hub's models"
OUR_OUTPUT = "densitystack made it from this hub"

_FEWEST_TO_COMPARE, _MOST_TO_COMPARE = 5, 200
_NEARLY = 0.01
_ACCOUNT = re.compile(r"(\d{4}-\d\d-\d\d|\w+)-(?P<model>.+)-account\.json")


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


def ensembles_of_members(hub: Hub, forecasts: Forecasts) -> dict[str, str]:
    """The models that are made from the hub itself, each with the reason for thinking so."""
    fields = model_fields(forecasts)
    found = {model: OF_THE_OTHERS for model in fields if is_true(fields[model].get(OF_HUB_MODELS))}
    return found | dict.fromkeys(_written_here(hub) if hub.is_a_folder else (), OUR_OUTPUT)


def _written_here(hub: Hub) -> set[str]:
    """The models that have an ensemble's account in the hub, or a file in its record of what a job wrote."""
    record = read_record(hub.root)
    paths = [hub.root / name for job in ("ensemble", "combine", "baseline") for name in record.get(job, ())]
    accounts = (_ACCOUNT.fullmatch(file.name) for file in hub.auxiliary_folder.glob("ensemble-accounts/*"))
    models = {hub.file_at(path).implied[names.MODEL] for path in paths if hub.holds(path)}
    return models | {account["model"] for account in accounts if account}


def own_benchmarks(forecasts: Forecasts, members: pd.DataFrame | None = None) -> list[str]:
    """The hub's official ensemble and its baseline."""
    stated = dict(members[[names.MODEL, ROLE]].to_numpy()) if members is not None and ROLE in members else {}
    return [model for role in (ENSEMBLE, BASELINE) if (model := hub_model(forecasts, role, stated))]


def warn_of_pool(pool: Forecasts, target: str = "") -> None:
    """Point out a pool of one, and a member that is an ensemble of the others."""
    of_target = f" for {target!r}" if target else ""
    if len(pool.models) == 1:
        warn(f"The pool{of_target} has one model, {pool.models[0]}, so there is nothing to combine.")
    remedy = (
        'so they count twice. To keep it out, give it the role "ensemble" in the settings, or exclude it.'
    )
    found = _averages_of_others(pool)
    for model in sorted(found):
        warn(f"{model} is pooled{of_target}, and its forecasts are the {found[model]}, {remedy}")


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
