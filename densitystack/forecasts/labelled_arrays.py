"""xarray's arrays as matrices and tables. xarray itself is never imported."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arguments import as_floats
from densitystack.core.arrays import Floats
from densitystack.core.errors import InputError, listing
from densitystack.core.labels import describe_row, label, plain_name
from densitystack.forecasts import names
from densitystack.forecasts.distinct import map_distinct
from densitystack.forecasts.parsing.columns import FORECAST_ALIASES
from densitystack.forecasts.parsing.labels import as_labels
from densitystack.forecasts.parsing.leftovers import is_draw_number

# As the CF conventions, cfgrib, climpred and WeatherBench have them.
_LEADS = (names.HORIZON, "lead_time", "lead", "step", "forecast_period", "prediction_timedelta")
_STARTS = ("init_time", "init", "forecast_reference_time", "start_time")
_FIXED_UNITS: dict[str, Any] = {"seconds": "s", "minutes": "min", "hours": "h", "days": "D", "weeks": "W"}
_MONTHS = {"months": 1, "seasons": 3, "years": 12}
_TIME_ROLES = (names.HORIZON, names.REFERENCE_DATE, names.TARGET_DATE)


def is_labelled(value: object) -> bool:
    return type(value).__module__.startswith("xarray.")


def by_model(array: Any) -> dict[str, Any]:
    """One array, split along its dimension of models if it has one."""
    array = _only_variable(array)
    dimension = next((name for name in array.dims if plain_name(name) in (names.MODEL, "model")), None)
    if dimension is None:
        return {array.name or "model": array}
    return {name: array.sel({dimension: name}, drop=True) for name in array[dimension].to_numpy()}


def _only_variable(array: Any) -> Any:
    variables = list(getattr(array, "data_vars", ()))
    if len(variables) > 1:
        raise InputError(
            f"The dataset has the variables {listing(variables)}. Choose one, or if they are models, give "
            "dict(dataset)."
        )
    return array[variables[0]] if variables else array


@dataclass(frozen=True)
class LabelledArray:
    """One model's array, and which of its dimensions are of draws and which of tasks."""

    model: str
    array: Any
    members: list[str]
    cases: list[str]

    @classmethod
    def of(cls, model: str, array: Any, members: Sequence[str] | None) -> "LabelledArray":
        array = _only_variable(array)
        found = [name for name in array.dims if is_draw_number(name)] if members is None else list(members)
        if not found or not set(found) <= set(array.dims):
            raise InputError(
                f"The array of {model!r} has the dimensions {listing(array.dims)}. Name that of its draws in "
                "member=."
            )
        return cls(model, array, found, [name for name in array.dims if name not in found])

    @property
    def ids(self) -> np.ndarray:
        own = self.array[self.members[0]].to_numpy()
        count = np.prod([self.array.sizes[name] for name in self.members])
        is_named = len(self.members) == 1 and own.dtype.kind != "O" and len(set(own)) == count
        return np.array([label(each) for each in (own if is_named else range(1, count + 1))], object)

    def matrix(self, values: Any) -> Floats:
        """The draws or their weights, with a row for each task."""
        if not is_labelled(values):
            return as_floats(f"The weights of {self.model!r}", values)
        values = _only_variable(values)
        if not set(values.dims) <= set(self.array.dims):
            raise InputError(f"The weights of {self.model!r} have a dimension that its draws lack.")
        if values is not self.array:
            values = values.reindex_like(self.array).broadcast_like(self.array)
        cells = values.transpose(*self.cases, *self.members).to_numpy()
        return as_floats(f"The draws of {self.model!r}", cells).reshape(-1, len(self.ids))

    def tasks(self, given: Mapping[str, list[str]]) -> tuple[pd.DataFrame, list[str]]:
        """The tasks, and the dimensions that tell series apart. `given` are the user's roles."""
        tasks = _coordinates(self.array.isel(dict.fromkeys(self.members, 0), drop=True))
        times = _times(tasks, given)
        tasks = tasks.rename(columns={name: role for role, name in times.items()})
        tasks = _with_target_dates(tasks, self.array, times)
        others = (*times.values(), names.TARGET, *given.get(names.TARGET, ()))
        return tasks, [name for name in self.cases if times and name not in others]


def observation_table(array: Any, given: Mapping[str, list[str]]) -> tuple[pd.DataFrame, list[str]]:
    """An array of outcomes as a table by the time of validity, where it has one, and its other dimensions."""
    array = _only_variable(array)
    table = _coordinates(array)
    # A reanalysis has a lead too, of 0.
    leads = [name for name in table if plain_name(name) in _LEADS or name in given.get(names.HORIZON, ())]
    table = table.drop(columns=[name for name in leads if not table[name].to_numpy().astype(bool).any()])
    # The forecasts' `time` may be when they were made, but alone an outcome's is when it happened.
    times = _times(table, {role: own for role, own in given.items() if role != names.REFERENCE_DATE or leads})
    table = table.rename(columns={name: role for role, name in times.items()})
    table = _with_target_dates(table, array, times)
    if times.keys() == {names.REFERENCE_DATE, names.HORIZON} and table[names.HORIZON].dtype.kind == "m":
        table[names.TARGET_DATE] = table[names.REFERENCE_DATE] + table[names.HORIZON]
    if names.TARGET_DATE in table:
        table = table.drop(columns=[names.REFERENCE_DATE, names.HORIZON], errors="ignore")
    keys = [name for name in array.dims if name in table and name not in (*_TIME_ROLES, names.TARGET)]
    keys = [names.LOCATION if name in given.get(names.LOCATION, ()) else name for name in keys]
    return table.assign(**{names.OBSERVATION: array.to_numpy().ravel()}), keys


def _coordinates(array: Any) -> pd.DataFrame:
    """For each cell its dimensions, and those other coordinates that have a role, such as `valid_time`."""
    kept = [name for name in array.coords if name not in array.dims and _has_role(name)]
    cells = {
        name: _decoded(array[name]).broadcast_like(array).transpose(*array.dims).to_numpy().ravel()
        for name in (*array.dims, *kept)
    }
    return pd.DataFrame(cells or {"case": [1]})


def _decoded(coordinate: Any) -> Any:
    """A single-precision latitude as the decimal that was meant, and a lead with its `units` as a time."""
    values = coordinate.to_numpy()
    if values.dtype == np.float32:
        values = values.astype(str).astype(float)
    if (unit := _lead_unit(coordinate)) in _FIXED_UNITS:
        values = pd.to_timedelta(values.ravel(), _FIXED_UNITS[unit]).to_numpy().reshape(values.shape)
    return type(coordinate)(values, dims=coordinate.dims)


def _lead_unit(coordinate: Any) -> str:
    is_number = plain_name(coordinate.name) in _LEADS and coordinate.dtype.kind in "iuf"
    return str(coordinate.attrs.get("units", "")).lower().removesuffix("s") + "s" if is_number else ""


def _with_target_dates(table: pd.DataFrame, array: Any, times: Mapping[str, str]) -> pd.DataFrame:
    """Date the leads whose `units` are months or longer. The table's times have their roles' names."""
    if times.keys() != {names.REFERENCE_DATE, names.HORIZON} or table[names.REFERENCE_DATE].dtype.kind != "M":
        return table
    if not (months := _MONTHS.get(_lead_unit(array[times[names.HORIZON]]))):
        return table
    leads = table[names.HORIZON] * months
    if (leads % 1 != 0).any():
        raise InputError(f"{times[names.HORIZON]!r} is no whole number of months. Add a valid_time.")
    starts = table[names.REFERENCE_DATE].groupby(leads)
    dates = starts.transform(lambda own: own + pd.DateOffset(months=int(own.name)))
    return table.assign(**{names.TARGET_DATE: dates})


def _times(table: pd.DataFrame, given: Mapping[str, list[str]]) -> dict[str, str]:
    """Each time role's column. Beside another time, `time` is the forecast's origin, and else its target."""
    times = {role: given[role][0] for role in _TIME_ROLES if role in given and given[role][0] in table}
    taken = {name for own in given.values() for name in own} - {"time"} | set(times.values())
    free = [name for name in table if name not in taken]

    def assign(role: str, *candidates: str) -> None:
        aliases = (role, *candidates, *FORECAST_ALIASES[role])
        found = [name for alias in aliases for name in free if plain_name(name) == alias]
        if found and role not in times:
            times[role] = free.pop(free.index(found[0]))

    assign(names.HORIZON, *_LEADS)
    assign(names.TARGET_DATE)
    assign(names.REFERENCE_DATE, *_STARTS, *(["time"] if times else []))
    assign(names.TARGET_DATE, "time")
    return times


def check_order(tasks: pd.DataFrame, source: Any, what: str) -> None:
    """Refuse a Series, table or array whose own labels are the tasks' in another order.

    Values are taken by position, so they would go to the wrong tasks.
    """
    if is_labelled(source):
        source = _only_variable(source)
        cases = source.isel({name: 0 for name in source.dims if is_draw_number(name)}, drop=True)
        labels = _coordinates(cases)[[name for name in cases.dims if name in cases.coords]]
    elif isinstance(source, pd.Series | pd.DataFrame):
        labels = source.index.to_frame(index=False)
    else:
        return
    for name in (name for name in labels if name in tasks and len(labels) == len(tasks)):
        own, wanted = (map_distinct(table[name], as_labels).to_numpy(str) for table in (labels, tasks))
        if (differs := own != wanted).any() and set(own) == set(wanted):
            row = int(differs.argmax())
            raise InputError(
                f"{what} are not in the order of the tasks: they have {name}={own[row]} where the task is "
                f"{describe_row(tasks, row)}. Sort both alike."
            )


def without_times(given: Mapping[str, list[str]]) -> dict[str, list[str]]:
    """The roles that are left to assign in the tables made here."""
    return {role: own for role, own in given.items() if role not in _TIME_ROLES}


def _has_role(name: str) -> bool:
    roles = (*_TIME_ROLES, names.TARGET, names.LOCATION)
    aliases = (alias for role in roles for alias in FORECAST_ALIASES[role])
    return plain_name(name) in (*roles, *aliases, *_LEADS, *_STARTS, "time")
