"""The tables of statsforecast and its siblings: mlforecast, neuralforecast, hierarchicalforecast, TimeGPT."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError, listing
from densitystack.core.labels import label
from densitystack.forecasts import names
from densitystack.forecasts.distinct import group_numbers
from densitystack.forecasts.parsing.calendar import calendar_places
from densitystack.forecasts.parsing.columns import IGNORE, SERIES_ID, Naming
from densitystack.forecasts.parsing.findings import Findings
from densitystack.forecasts.parsing.leftovers import end_level
from densitystack.forecasts.parsing.times import parse_time_columns

_NUMBER = r"\d+(?:\.\d+)?"
_PART = re.compile(
    rf"(?P<model>.+?)(?:-(?P<end>lo|hi)-(?P<coverage>{_NUMBER})|-q-(?P<q>{_NUMBER})"
    rf"|_ql(?P<level>0\.\d+)|-sample-(?P<draw>\d+)|-median)"
)
# As read.csv, janitor or a person respells ETS-lo-80.
_RESPELLED = re.compile(rf"(.+?)[-_. ](lo|hi)[-_. ]({_NUMBER})", re.IGNORECASE)
_PARAMETER = re.compile(r"(.+)-(loc|scale|df|mu|log_mu|std|lambda|total_count|logits|weight)(-\d+)?")
_TIMES = {names.TARGET_DATE: "ds", names.REFERENCE_DATE: "cutoff"}
_OF_OTHER_LIBRARIES = {"timestamp", "target_name", ".model"}


class Meaning(NamedTuple):
    """What a column of a wide table holds."""

    model: str | None
    output_type: str
    id: float = np.nan


def has_model_parts(header: Sequence[str]) -> bool:
    return bool(_parts(header))


def _parts(header: Sequence[str]) -> dict[str, re.Match[str]]:
    models = {name.lower(): name for name in header} | {name: name for name in header}
    parts = {}
    for name in header:
        end = _RESPELLED.fullmatch(name)
        model = end and models.get(end[1], models.get(end[1].lower()))
        if part := _PART.fullmatch(f"{model}-{end[2].lower()}-{end[3]}" if end and model else name):
            parts[name] = part
    return parts


def model_meanings(numeric: Sequence[str], findings: Findings) -> dict[str, Meaning]:
    """A model's own column is its median beside intervals, unless it has another, and otherwise its mean."""
    parts = _parts(numeric)
    # TimeGPT writes the level 0.1 as -q-10, and TimesFM as -q-0.1.
    in_percent = {part["model"] for part in parts.values() if float(part["q"] or 0) >= 1}
    meanings = {name: _meaning(part, part["model"] in in_percent) for name, part in parts.items()}
    levels = {(own.model, own.id) for own in meanings.values() if own.output_type == "quantile"}
    with_levels, with_parts = {model for model, _ in levels}, {own.model for own in meanings.values()}
    for name in (name for name in numeric if name not in meanings):
        if (parameter := _PARAMETER.fullmatch(name)) and parameter[1] in with_parts:
            meanings[name] = Meaning(name, IGNORE)
            findings.note("Columns of parameters were left out, beside their model's quantiles", 1, name)
        elif name in with_levels and (name, 0.5) not in levels:
            meanings[name] = Meaning(name, "quantile", 0.5)
        else:
            meanings[name] = Meaning(name, "mean")
            if name not in with_parts:
                findings.note("Columns without intervals were read as models' point forecasts", 1, name)
    return meanings


def _meaning(part: re.Match[str], in_percent: bool) -> Meaning:
    if part["draw"]:
        return Meaning(part["model"], "sample", int(part["draw"]))
    if part["end"]:
        return Meaning(part["model"], "quantile", end_level(float(part["coverage"]), part["end"] == "lo"))
    level = float(part["q"]) / (100 if in_percent else 1) if part["q"] else float(part["level"] or 0.5)
    return Meaning(part["model"], "quantile", level)


def with_horizons(table: pd.DataFrame, series: Sequence[str]) -> pd.DataFrame:
    """Count each time's steps from its cutoff. Rows without a cutoff start one step after theirs."""
    if names.HORIZON in table or table.empty:
        return table
    given = parse_time_columns({name: table[name] for name in _TIMES if name in table})
    target, own = given[names.TARGET_DATE].array, group_numbers(table[list(series)])
    cutoff = pd.Series(given.get(names.REFERENCE_DATE, target.take([-1] * len(own), allow_fill=True)).copy())
    cutoff = cutoff.reset_index(drop=True)
    if (blank := cutoff.isna().to_numpy()).any():
        if (step := _step(pd.Series(target), own)) is None:
            return table
        first = pd.Series(target).where(blank).groupby(own).transform("min")[blank]
        cutoff = pd.concat([cutoff[~blank], first - step] if not blank.all() else [first - step]).sort_index()
    both = pd.concat([pd.Series(target), cutoff])
    times = pd.Series(pd.factorize(both, sort=True)[0])
    place = times.where(times >= 0).groupby(np.tile(own, 2)).rank(method="dense").to_numpy()
    horizon = place[: len(own)] - place[len(own) :]
    # Counting the times present suits days that skip holidays, and the calendar suits rows left out.
    if (steps := _calendar_steps(both)) is not None:
        leads = steps[: len(own)] - steps[len(own) :]
        horizon = leads if len(np.unique(leads)) <= len(np.unique(horizon)) else horizon
    return table.assign(**{names.REFERENCE_DATE: cutoff.array, names.HORIZON: horizon})


def has_cutoffs(tasks: pd.DataFrame, roles: dict[str, str], naming: Naming) -> bool:
    """Whether the table has these libraries' own times, and forecasts only what follows its cutoffs."""
    is_theirs = all(roles.get(role, name).lower() == name for role, name in _TIMES.items())
    has_no_other_origin = roles.get(names.REFERENCE_DATE, "cutoff") == "cutoff"
    is_theirs |= has_no_other_origin and bool(_OF_OTHER_LIBRARIES & set(map(str.lower, roles.values())))
    is_counted = names.TARGET_DATE in roles and names.HORIZON in tasks and names.HORIZON not in roles
    is_named = bool(naming.given.keys() & _TIMES.keys())
    return is_theirs and is_counted and not is_named and bool((tasks[names.HORIZON] > 0).all())


def _calendar_steps(times: pd.Series) -> np.ndarray | None:
    """Each time's place on the coarsest grid that holds them all: of months, working days or a duration."""
    if times.isna().any() or times.dtype.kind not in "Miu":
        return None
    if times.dtype.kind == "M":
        distinct, unit, places = calendar_places(times)
        if unit == "days" and set(distinct.day_of_week) == set(range(5)):
            days = places.astype("datetime64[D]")
            places = np.busday_count(days[0], days)
        places = places[distinct.get_indexer(times)]
    else:
        places = times.to_numpy(np.int64)
    places = places - places.min()
    return np.asarray(places / max(np.gcd.reduce(places), 1))


def _step(times: pd.Series, series: np.ndarray) -> object:
    """The step that the latest times of the longest series show, if they show one."""
    own = pd.Index(times[series == np.bincount(series).argmax()].dropna().unique()).sort_values()
    if not isinstance(own, pd.DatetimeIndex):
        return 1
    for latest in (own, own[-24:], own[-7:], own[-3:]):
        if len(latest) > 2 and (step := pd.DatetimeIndex(latest, freq="infer").freq):
            return step
    return None


def as_nixtla_table(long: pd.DataFrame, original_names: dict[str, str]) -> pd.DataFrame:
    """A hubverse table, with a row for each task and columns such as `ETS`, `ETS-lo-80` and `ETS-hi-80`."""
    kinds = long[names.OUTPUT_TYPE]
    if other := set(kinds) - {"quantile", "mean", "median", "sample"}:
        raise InputError(f"This layout has no place for {listing(other)} forecasts. Convert them first.")
    parts = [names.MODEL, names.OUTPUT_TYPE, names.OUTPUT_ID]
    tasks = long.drop(columns=[*parts, names.VALUE, "sample_weight"], errors="ignore")
    if "sample_weight" in long:
        raise InputError("This layout has no place for the weights of draws. Give them equal weights first.")
    row, column = group_numbers(tasks), group_numbers(long[parts])
    wide = np.full((row.max(initial=-1) + 1, column.max(initial=-1) + 1), np.nan)
    wide[row, column] = long[names.VALUE]
    with_means = set(long[names.MODEL][kinds == "mean"])
    header = [
        _column_name(*own, has_mean=own[0] in with_means) for own in long[parts].drop_duplicates().to_numpy()
    ]
    if len(set(header)) < len(header):
        raise InputError("A model has both a median and a quantile 0.5, which share a column. Select one.")
    tasks = tasks.drop_duplicates(ignore_index=True)
    times = [name for name in _TIMES if name in tasks]
    if len(times) == 2 and names.HORIZON not in original_names:
        tasks = tasks.drop(columns=names.HORIZON, errors="ignore")
    keys = [name for name in tasks if name not in times]
    if len(keys) == 1 and keys != [names.HORIZON]:
        tasks, keys = tasks.rename(columns={keys[0]: SERIES_ID}), [SERIES_ID]
    table = pd.concat([tasks[[*keys, *times]], pd.DataFrame(wide, columns=header)], axis=1)
    return table.sort_values([*keys, *times[::-1]], ignore_index=True).rename(columns=_TIMES)


def _column_name(model: str, output_type: str, id: float, *, has_mean: bool) -> str:
    if output_type == "sample":
        return f"{model}-sample-{label(id)}"
    if output_type == "quantile" and id != 0.5:
        return f"{model}-{'lo' if id < 0.5 else 'hi'}-{abs(200 * id - 100):.10g}"
    return f"{model}-median" if has_mean and output_type != "mean" else model
